"""Write and read a model file: a NumPy archive of plain arrays and one JSON header."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from qsfa_pl import __version__
from qsfa_pl._files import StrPath, atomic_write, is_stream
from qsfa_pl.datasets.guards import MAX_ARRAY_BYTES, read_npz
from qsfa_pl.errors import DataError
from qsfa_pl.storage.format import FORMAT, VERSION, is_model
from qsfa_pl.storage.steps import step_in, step_out

# The rest of the reader's limit is left for the header and the archive's own records.
_MOST_ARRAY_BYTES = 0.99 * MAX_ARRAY_BYTES


def save(model: Any, path: StrPath) -> None:
    """Write a fitted estimator of this package, or a ``Pipeline`` of them, atomically.

    The file holds no pickle, credentials, budget or journal path. A device object is saved by its
    name. The path ``-`` is the standard output.

    The file holds training rows, after any PCA, only where a prediction needs them:

    - with ``compact=False``, whose circuits prepare the rows or their slow features;
    - in coherent mode and for `DirectClassifier`, with ``encoding="rows"``, `n_derivatives` or
      ``expansion="tensor"``, or where the features are so many that their moments would be larger;
    - for `StateClassifier`, which holds its training circuits.

    A `TemporalQSFA` keeps its last few frames, and the moments of a class of very few rows give
    those rows away.

    Raises
    ------
    DataError
        If `path` cannot be written, or holds a file that is not a model.
    """
    file = Path(path).expanduser()
    if not is_stream(file) and file.is_file() and file.stat().st_size and not is_model(file):
        raise DataError(
            f"{path} exists and is not a model, so it is left alone. Choose another name, or "
            "remove the file."
        )
    write(model, path, {})


def write(model: Any, path: StrPath, source: dict[str, Any]) -> None:
    """`save`, with what the command line knows about the training file."""
    is_pipeline = isinstance(model, Pipeline)
    steps = []
    arrays: dict[str, np.ndarray] = {}
    for number, (name, step) in enumerate(model.steps if is_pipeline else [("model", model)]):
        entry, own = step_out(step)
        arrays |= {f"{number}.{key}": value for key, value in own.items()}
        steps.append({"name": name, **entry})
    if (size := sum(array.nbytes for array in arrays.values())) > _MOST_ARRAY_BYTES:
        raise ValueError(
            f"This model takes {size / 1e9:.1f} GB, more than a file may. Lower n_pca."
        )
    header = {"format": FORMAT, "version": VERSION, "release": __version__}
    header |= {"pipeline": is_pipeline, "source": source, "steps": steps}
    arrays["header"] = np.frombuffer(json.dumps(header, default=_plain).encode(), np.uint8)
    with atomic_write(path) as stream:
        np.savez(stream, allow_pickle=False, **arrays)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise ValueError(f"Cannot save {value!r}: labels and parameters must be numbers or text.")


def load(path: StrPath) -> Any:
    """Read a model that `save`, in this or any earlier release, has written.

    Raises
    ------
    DataError
        If the file is damaged, is no model, or comes from a newer release.
    """
    return read(path)[0]


def read(path: StrPath) -> tuple[Any, dict[str, Any]]:
    """`load`, with what the command line knew about the training file."""
    arrays = read_npz(Path(path).expanduser())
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
            prefix = f"{number}."
            own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            steps.append((entry["name"], step_in(entry, own)))
        return Pipeline(steps) if header["pipeline"] else steps[0][1], dict(header["source"])
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {error}). Restore it, or fit again."
        ) from error
