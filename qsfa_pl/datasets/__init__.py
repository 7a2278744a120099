"""Read MNIST and users' tables, time series and pictures, and write CSV."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from qsfa_pl.datasets.export import write_csv as write_csv
    from qsfa_pl.datasets.mnist import load_mnist as load_mnist
    from qsfa_pl.datasets.pictures import read_digit as read_digit
    from qsfa_pl.datasets.series.reading import Series as Series
    from qsfa_pl.datasets.series.reading import read_series as read_series
    from qsfa_pl.datasets.tables.table import Table as Table
    from qsfa_pl.datasets.tables.table import read_table as read_table

# Imported on first use, so that opening a model does not load the readers of tables.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "export": ["write_csv"],
        "mnist": ["load_mnist"],
        "pictures": ["read_digit"],
        "series.reading": ["Series", "read_series"],
        "tables.table": ["Table", "read_table"],
    },
)
