"""The labelled data that a command names: a bundled set, MNIST, or a file."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl.cli.checks import DATA_SETS
from qsfa_pl.cli.options import DataOptions, FileOptions
from qsfa_pl.datasets import Table, read_table
from qsfa_pl.datasets.mnist import read_idx_set
from qsfa_pl.datasets.tables.arrays import npz_labels
from qsfa_pl.datasets.tables.cells import parse_number
from qsfa_pl.datasets.tables.header import listing, name_key
from qsfa_pl.datasets.tables.identifiers import ROWS_TO_TELL_AN_ID
from qsfa_pl.datasets.tables.labels import one_spelling
from qsfa_pl.datasets.tables.table import find_kind

# MNIST gets the paper's best size. The digits get one that fits in a second and scores over 98%.
_DEFAULTS = {"digits": {"n_pca": 20, "degree": 2}, "mnist": {"n_pca": 36, "degree": 3}}
# Half stars and doses may be classes. Fractions with more values than this are a measurement.
_MOST_FRACTIONS = 20


@dataclass(frozen=True, eq=False)
class Source(Table):
    """Training data, any test data that comes with it, and the settings that suit it."""

    y: np.ndarray
    X_test: np.ndarray | None = None
    y_test: np.ndarray | None = None
    defaults: dict[str, Any] = field(default_factory=dict)

    def split(self, share: float | None, seed: int) -> "Source":
        """Hold out a share of each class, a quarter by default, unless there is a test set."""
        if self.X_test is not None:
            if share is not None:
                raise ValueError("This data has its own test set. Leave out --test-size.")
            return self
        order = np.random.default_rng(seed).permutation(len(self.y))
        _, labels, counts = np.unique(self.y[order], return_inverse=True, return_counts=True)
        held = np.zeros(len(order), dtype=bool)
        for k, count in enumerate(counts):
            held[np.flatnonzero(labels == k)[: min(count - 1, round((share or 0.25) * count))]] = 1
        if not held.any():
            raise ValueError(
                f"{len(order)} rows in {len(counts)} classes leave none to test on. Check --label, "
                "add rows, or raise --test-size."
            )
        train, test = order[~held], order[held]
        return replace(
            self, X=self.X[train], y=self.y[train], X_test=self.X[test], y_test=self.y[test]
        )

    def test_set(self, limit: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The first test rows and their labels, after `split`."""
        return np.asarray(self.X_test)[:limit], np.asarray(self.y_test)[:limit]


def load_source(name: str, data: DataOptions, file: FileOptions) -> Source:
    """Read ``digits``, ``iris``, ``wine``, ``mnist`` or a file."""
    if name in DATA_SETS:
        return built_in(name, data.data)
    return _from_file(Path(name).expanduser(), data, file)


def built_in(name: str, mnist_folder: Path | None) -> Source:
    """One of `DATA_SETS`."""
    if name == "mnist":
        X, y, X_test, y_test = read_idx_set(mnist_folder)
        flat, flat_test = X.reshape(len(X), -1), X_test.reshape(len(X_test), -1)
        source = Source(flat, y, image_shape=X.shape[1:], defaults=_DEFAULTS[name])
        return replace(source, X_test=flat_test, y_test=y_test)
    import sklearn.datasets

    bunch = getattr(sklearn.datasets, f"load_{name}")()
    labels, shape = bunch.target_names[bunch.target], (8, 8) if name == "digits" else None
    return Source(bunch.data, labels, image_shape=shape, defaults=_DEFAULTS.get(name, {}))


def _from_file(path: Path, data: DataOptions, file: FileOptions) -> Source:
    kind, label, test_label = find_kind(path), data.label, None
    if kind == "npz":
        label, test_label = npz_labels(path, label)
    elif kind == "IDX":
        label = label or "labels"
    if label is None and data.labels is None:
        raise ValueError(f"Say which column of {path} holds the classes, with --label COLUMN.")
    named = data.categorical or []
    categorical = [name for name in named if name_key(name) != name_key(label or "")]
    options: dict[str, Any] = file.given() | {"categorical": categorical, "keep": data.keep or ()}
    options |= {"one_hot": bool(data.one_hot), "match_case": bool(data.match_case)}
    source = Source(**vars(read_table(path, label, labels_path=data.labels, **options)))
    if categorical == named:
        _require_classes(source.y, label or "labels")
    if test_label is None or test_label in (file.ignore or ()):
        return source
    test = read_table(path, test_label, **options)
    if test.X.shape[1] != source.X.shape[1]:
        raise ValueError(f"The training and test rows of {path} differ in length. Save it again.")
    y_test = np.asarray(test.y)
    if source.y.dtype.kind == "U":  # the two sets may spell a class differently
        both = [*source.y.tolist(), *map(str, y_test)]
        spelled = one_spelling(both, "labels", bool(data.match_case), source.choices)
        source, y_test = replace(source, y=spelled[: len(source.y)]), spelled[len(source.y) :]
    return replace(source, X_test=test.X, y_test=y_test)


def _require_classes(labels: np.ndarray, name: str) -> None:
    """Refuse a measurement or an ID as the label."""
    values = [str(value) for value in np.unique(labels)]
    numbers = [parse_number(value.replace(",", "."), ".") for value in values]
    is_measured = sum(bool(number and number % 1) for number in numbers) > _MOST_FRACTIONS
    if is_measured or 2 * len(values) > len(labels) >= ROWS_TO_TELL_AN_ID:
        raise ValueError(
            f"--label {name} has {len(values):,} different values in {len(labels):,} rows "
            f"({listing(values[:3])}), so it is a measurement or an ID. Name the column of "
            f"classes or, if these are the classes, add --category {name}."
        )
