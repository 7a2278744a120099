"""Read a model file of any version."""

import json
from pathlib import Path
from typing import Any

from sklearn.pipeline import Pipeline

from qsfa_pl._files import StrPath
from qsfa_pl.datasets.guards import read_npz
from qsfa_pl.errors import DataError
from qsfa_pl.storage.format import FORMAT, VERSION
from qsfa_pl.storage.steps import step_in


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
