"""Read MNIST and users' tables, time series and pictures, and write CSV."""

from typing import TYPE_CHECKING

import lazy_loader

__all__ = ["Series", "Table", "load_mnist", "read_digit", "read_series", "read_table", "write_csv"]

if TYPE_CHECKING:
    from qsfa_pl.datasets.export import write_csv
    from qsfa_pl.datasets.mnist import load_mnist
    from qsfa_pl.datasets.pictures import read_digit
    from qsfa_pl.datasets.series.reading import Series, read_series
    from qsfa_pl.datasets.tables.table import Table, read_table

# Imported on first use, so that opening a model does not load the readers of tables.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "export": ["write_csv"],
        "mnist": ["load_mnist"],
        "pictures": ["read_digit"],
        "series.reading": ["Series", "read_series"],
        "tables.table": ["Table", "read_table"],
    },
)
