"""Save a classifier with a record of its training file, and read new rows and pictures alike."""

import warnings
from contextlib import suppress
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl.cli.checks import is_model
from qsfa_pl.cli.options import FileOptions
from qsfa_pl.cli.sources import Source
from qsfa_pl.datasets import read_digit, read_table
from qsfa_pl.datasets.guards import open_binary
from qsfa_pl.datasets.idx import is_emnist
from qsfa_pl.datasets.tables.table import find_kind
from qsfa_pl.errors import DataError
from qsfa_pl.linalg.images import SMALLEST_SIDE
from qsfa_pl.storage.files import read, write
from qsfa_pl.storage.steps import levels_of

_PICTURE_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff")
_OTHER_PICTURES = (".bmp", ".gif", ".heic", ".tif", ".tiff", ".webp")
# A file with another name may be a damaged model, which the reader explains better.
_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz", ".png", ".jpg", ".jpeg", *_OTHER_PICTURES)
# Full ink in scikit-learn's 8 x 8 digits and in MNIST, as models before version 4 assume it.
_INK_OF_SMALL_DIGITS, _INK = 16, 255


def steps_of(model: Any) -> list[Any]:
    """The steps of a pipeline, or else the model alone."""
    return [step for _, step in getattr(model, "steps", [("", model)])]


def save_classifier(model: Any, path: Path, source: Source, file: FileOptions) -> None:
    """Write a model that was fitted on `source`, which was read with these options."""
    if source.columns is not None:
        steps_of(model)[0].feature_names_in_ = np.array(source.columns, dtype=object)
    options: dict[str, Any] = {}
    if file.header is False:  # a header is found again by its names, so only this is kept
        options["header"] = False
    if file.transpose is not None:
        options["transpose"] = file.transpose
    if file.transpose and source.image_shape is not None:
        options["image_shape"] = source.image_shape[::-1]
    about = {"label": source.label_name, "image_shape": source.image_shape}
    write(model, path, about | {"layout": source.layout, "options": options})


def read_classifier(path: Path, levels: dict[str, float] | None) -> tuple[Any, dict[str, Any]]:
    """A saved model that labels rows, and the record of its training file with any `levels`."""
    if path.is_file() and path.suffix.lower() in _DATA_SUFFIXES and not is_model(path):
        raise ValueError(f"{path} is not a model. Give the model first, and then the rows.")
    model, source = read(path)
    if not hasattr(last := steps_of(model)[-1], "classify"):
        raise ValueError(
            f"{path} holds a {type(last).__name__}, which labels nothing. A model of time series "
            "goes to `qsfa slow --model` or `qsfa monitor --model`."
        )
    # `read_input` matches the columns by name, and hands on plain arrays.
    warnings.filterwarnings("ignore", "X does not have valid feature names")
    return model, source | (levels or {})


def read_input(path: Path, model: Any, source: dict[str, Any], file: FileOptions) -> np.ndarray:
    """The rows of a table, or the one row of a picture. `source` comes from the model's file."""
    with open_binary(path) as stream:
        is_picture = path.is_file() and stream.read(4).startswith(_PICTURE_SIGNATURES)
    if is_picture:
        return _picture(path, model, source)
    if path.suffix.lower() in _OTHER_PICTURES:
        raise DataError(f"{path}: only PNG and JPEG pictures are read. Save it as one of those.")
    X, n = _rows(path, model, source, file), model.n_features_in_
    if X.shape[1] != n:
        raise ValueError(
            f"{path} has {X.shape[1]} columns, and the model takes {n}. Leave out the label and "
            "any other extra column with --ignore COLUMN."
        )
    return X


def _picture(path: Path, model: Any, source: dict[str, Any]) -> np.ndarray:
    n, first = model.n_features_in_, steps_of(model)[0]
    shape = source.get("image_shape") or getattr(first, "image_shape_", (isqrt(n),) * 2)
    if shape[0] * shape[1] != n or min(shape) < SMALLEST_SIDE:
        raise ValueError(f"{path} is a picture, but the model takes {n} columns of a table.")
    if "paper" in source:  # from --levels, or from `qsfa fit` in version 3
        paper, ink = source["paper"], source["ink"]
    elif levels := levels_of(first):
        paper, ink = levels
    else:
        paper, ink = 0, source.get("ink", _INK_OF_SMALL_DIGITS if n == SMALLEST_SIDE**2 else _INK)
        warnings.warn(
            "This model does not record how its training images looked, so pictures are given to "
            f"it with paper at 0 and ink at {ink:g}. Confirm or correct that with --levels "
            f"0,{ink:g}.",
            stacklevel=2,
        )
    return paper + read_digit(path, (shape[0], shape[1])).reshape(1, n) * (ink - paper)


def _rows(path: Path, model: Any, source: dict[str, Any], file: FileOptions) -> np.ndarray:
    options = _as_at_fit(path, source, file) | file.given()
    if layout := source.get("layout"):
        return read_table(path, layout=layout, **options).X
    names, label = getattr(model, "feature_names_in_", None), source.get("label") or ""
    if names is None and label.isdecimal() and not file.ignore:
        # A model of format 1 knows only the number of the label's column.
        with suppress(DataError):
            X = read_table(path, ignore=[label], **options).X
            if X.shape[1] == model.n_features_in_:
                return X
    table = read_table(path, columns=names, **options)
    if table.layout is not None and any(table.layout["percent"]):
        raise DataError(
            f"{path} has percentages, and the model does not record whether it takes 7% as 7 or as "
            "0.07. Write them as its training rows had them."
        )
    return table.X


def _as_at_fit(path: Path, source: dict[str, Any], file: FileOptions) -> dict[str, Any]:
    """The options that `qsfa fit` was given, as far as they apply to this file."""
    options = dict(source.get("options", {}))
    if find_kind(path) in ("npz", "IDX"):
        options.pop("header", None)
    if source and "options" not in source and is_emnist(path) and file.transpose is None:
        warnings.warn(
            f"{path} is read as stored, as the release that fitted this model read EMNIST. If the "
            "model was fitted on upright images, add --transpose.",
            stacklevel=2,
        )
        options["transpose"] = False
    return options
