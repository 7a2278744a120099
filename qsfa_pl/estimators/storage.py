"""Model files: a NumPy archive of plain arrays and one JSON header. See docs/formats.md."""

import json
import os
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from qsfa_pl import __version__
from qsfa_pl._files import atomic_write
from qsfa_pl.backends.backend import Backend
from qsfa_pl.datasets.guards import MAX_ARRAY_BYTES
from qsfa_pl.datasets.npz import read_npz
from qsfa_pl.errors import DataError
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.qfd import QFDClassifier
from qsfa_pl.estimators.qsfa import QSFA
from qsfa_pl.estimators.state import fitted_state, restore_state
from qsfa_pl.preprocessing import Deskew, GradientFeatures

FORMAT, VERSION = "qsfa-pl model", 1
StrPath = str | os.PathLike[str]

_KINDS = {
    kind.__name__: kind for kind in (QSFA, QFDClassifier, QSFAClassifier, Deskew, GradientFeatures)
}
# A file from someone else must not be able to spend money or name files to write.
_NEVER_SAVED = ("max_cost", "journal")


def save(model: Any, path: StrPath) -> None:
    """Write a fitted estimator of this package, or a ``Pipeline`` of them, atomically.

    The file holds no pickle, credentials, budget or journal path. A device object is saved by its
    name. The file may hold the training rows, after PCA if there is one.
    """
    write(model, path, {})


def load(path: StrPath) -> Any:
    """Read a model that `save`, in this or any earlier release, has written.

    Raises
    ------
    DataError
        If the file is damaged, is no model, or comes from a newer release.
    """
    return read(path)[0]


def write(model: Any, path: StrPath, source: dict[str, Any]) -> None:
    """`save`, with what the command line knows about the training file."""
    is_pipeline = isinstance(model, Pipeline)
    steps = []
    arrays: dict[str, np.ndarray] = {}
    for number, (name, step) in enumerate(model.steps if is_pipeline else [("model", model)]):
        if type(step) not in _KINDS.values():
            raise ValueError(f"Cannot save a {type(step).__name__}. Known: {', '.join(_KINDS)}.")
        check_is_fitted(step)
        state, own = fitted_state(step)
        arrays |= {f"{number}.{key}": value for key, value in own.items()}
        steps.append({"name": name, "kind": type(step).__name__, "params": _params(step), **state})
    if (size := sum(array.nbytes for array in arrays.values())) > 0.99 * MAX_ARRAY_BYTES:
        raise ValueError(
            f"This model takes {size / 1e9:.1f} GB, more than a file may. Lower n_pca."
        )
    header = {"format": FORMAT, "version": VERSION, "release": __version__}
    header |= {"pipeline": is_pipeline, "source": source, "steps": steps}
    arrays["header"] = np.frombuffer(json.dumps(header, default=_plain).encode(), np.uint8)
    with atomic_write(path) as stream:
        np.savez(stream, allow_pickle=False, **arrays)


def read(path: StrPath) -> tuple[Any, dict[str, Any]]:
    """`load`, with what the command line knew about the training file."""
    arrays = read_npz(path)
    try:
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT or not int(header["version"]) >= 1:
            raise KeyError("format")
    except (KeyError, TypeError, ValueError, RecursionError):
        raise DataError(
            f"{path} is not a qsfa-pl model. Make one with qsfa fit or save()."
        ) from None
    if int(header["version"]) > VERSION:
        raise DataError(
            f"{path} has format version {header['version']}, from a newer release of qsfa-pl; "
            f"this one reads up to version {VERSION}. Upgrade qsfa-pl."
        )
    try:
        steps = []
        for number, entry in enumerate(header["steps"]):
            params = {k: v for k, v in entry["params"].items() if k not in _NEVER_SAVED}
            if isinstance(params.get("image_shape"), list):
                params["image_shape"] = tuple(params["image_shape"])
            step, prefix = _KINDS[entry["kind"]](**params), f"{number}."
            own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            restore_state(step, entry, own)
            steps.append((entry["name"], step))
        return Pipeline(steps) if header["pipeline"] else steps[0][1], dict(header["source"])
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {error}). Restore it, or fit again."
        ) from error


def _params(step: Any) -> dict[str, Any]:
    params = {k: v for k, v in step.get_params(deep=False).items() if k not in _NEVER_SAVED}
    for name in {"device", "sfa_device"} & set(params):
        device = params[name]
        named = isinstance(device, str | os.PathLike)
        params[name] = os.fspath(device) if named else Backend(device).name
    if not isinstance(params.get("random_state"), Integral | None):
        params["random_state"] = step._seed
    return params


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise ValueError(f"Cannot save {value!r}: labels and parameters must be numbers or text.")
