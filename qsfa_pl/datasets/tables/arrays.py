"""Features and labels from files that hold arrays: npz and IDX."""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from qsfa_pl._files import StrPath
from qsfa_pl._limits import require_memory
from qsfa_pl.datasets.guards import read_npz
from qsfa_pl.datasets.idx import find_idx, read_idx, read_idx_labels
from qsfa_pl.datasets.tables.columns import Table
from qsfa_pl.datasets.tables.header import find_name, listing
from qsfa_pl.datasets.tables.labels import one_spelling
from qsfa_pl.errors import DataError


def read_npz_table(path: Path, label: str | None, ignore: list[str], match_case: bool) -> Table:
    """The array of features, and the array named `label`."""
    arrays = read_npz(path)
    contents = f"It has {listing(list(arrays)) or 'none'}."

    def take(wanted: str, option: str) -> tuple[str, np.ndarray]:
        if (name := _find(arrays, wanted)) is None:
            raise DataError(f"{path} has no array {wanted!r}. {contents} Name one with {option}.")
        return name, arrays.pop(name)

    for unwanted in ignore:
        take(unwanted, "--ignore")
    name, y = (None, None) if label is None else take(label, "--label")
    if (source := _features_name(arrays, name, path)) is None:
        raise DataError(
            f"{path} has no array 'X' of features. {contents} Leave out all but the features and "
            "the labels with --ignore."
        )
    table = _as_table(arrays[source], f"{path}, array {source!r}")
    n_rows = len(table.X)
    if y is not None:
        if y.shape not in ((n_rows,), (n_rows, 1)) or y.dtype.kind not in "biufSU":
            raise DataError(
                f"{path}, array {name!r}: {y.dtype} values of shape {y.shape} are not one number "
                f"or text for each of the {n_rows:,} rows. Name the labels with --label."
            )
        y = y.ravel()
        if y.dtype.kind == "f":
            _require_finite(y[:, None], f"{path}, array {name!r}")
        elif y.dtype.kind == "U":
            y = one_spelling(y.tolist(), "labels", match_case, table.choices)
    return replace(table, y=y, label_name=name)


def _features_name(arrays: dict[str, np.ndarray], label: str | None, path: Path) -> str | None:
    """``X``; else ``x_train`` for ``y_train`` and the like; else the only array of rows."""
    partner = re.sub(r"^y(?=_?t)|(?<=_)y$", "x", label or "", flags=re.IGNORECASE)
    for name in ("X", partner, partner.replace("labels", "images")):
        if found := _find(arrays, name):
            return found
    tables = [name for name, array in arrays.items() if array.ndim > 1] or list(arrays)
    if len(tables) == 1:
        return tables[0]
    if label is None and (found := _find(arrays, "x_test")):
        warnings.warn(
            f"{path} has several arrays of features, and {found!r} is read. For another, leave "
            "this one out with --ignore.",
            stacklevel=2,
        )
        return found
    return None


def npz_labels(path: Path, label: str | None) -> tuple[str, str | None]:
    """The arrays of training labels, ``y`` or ``y_train`` by default, and of any test labels."""
    with ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
    label = label or _find(names, "y") or _find(names, "y_train") or "y"
    test = label.lower().replace("train", "test")
    has_own_test = test != label.lower() and _find(names, "X") is None
    return label, _find(names, test) if has_own_test else None


def read_idx_table(path: Path, label: str | None, labels_path: StrPath | None) -> Table:
    """The images of an IDX file and, if asked for, the labels that go with them."""
    table = _as_table(read_idx(path), str(path), keep_bytes=True)
    if label is None and labels_path is None:
        return table
    if labels_path is None:
        name = path.name.removesuffix(".gz")
        sibling = re.sub(r"images([-.])idx\d", r"labels\1idx1", name)
        if sibling == name or (labels_path := find_idx(path.parent, sibling)) is None:
            raise DataError(f"No labels file lies beside {path}. Name one with --labels.")
    return replace(table, y=read_idx_labels(labels_path, len(table.X), path), label_name=label)


def _find(names: Collection[str], name: str) -> str | None:
    return None if (place := find_name(list(names), name)) is None else list(names)[place]


def _as_table(X: np.ndarray, source: str, keep_bytes: bool = False) -> Table:
    if X.ndim == 4 and X.shape[3] == 1:
        X = X[..., 0]
    if X.ndim < 2 or X.size == 0 or X.dtype.kind not in "biuf":
        raise DataError(
            f"{source}: {X.dtype} values of shape {X.shape} are not features. They must be real "
            "numbers of shape (rows, features) or (images, height, width)."
        )
    rows = X.reshape(len(X), -1)
    if not (keep_bytes and X.dtype == np.uint8):
        require_memory(8 * X.size, f"Reading {source}", "Split it into smaller files.")
        rows = rows.astype(np.float64, copy=False)
        _require_finite(rows, source)
    return Table(rows, image_shape=(X.shape[1], X.shape[2]) if X.ndim == 3 else None)


def _require_finite(values: np.ndarray, source: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        row, column = np.unravel_index(finite.argmin(), finite.shape)
        raise DataError(
            f"{source}, row {row + 1}, column {column + 1} (counting from 1): "
            f"{values[row, column]} is not a finite number. Correct it or remove the row."
        )
