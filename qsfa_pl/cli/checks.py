"""Refuse a bad command at once, before PennyLane, SciPy and scikit-learn are imported."""

import difflib
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from qsfa_pl.backends.profiles import find_profile, is_path
from qsfa_pl.cli.groups import DATA_SETS
from qsfa_pl.cli.options import DataOptions, FileOptions
from qsfa_pl.storage import format as models


def require_plugin(devices: Any) -> None:
    """Refuse the ``device`` of a group of options if its plugin is missing."""
    if devices.device is not None and not is_path(devices.device):
        find_profile(devices.device).require_installed()


def require_source(name: str, data: DataOptions, file: FileOptions) -> None:
    """Refuse data that does not exist, and options that do not apply to it."""
    if name not in DATA_SETS and not Path(name).expanduser().exists():
        close = difflib.get_close_matches(Path(name).stem.lower(), DATA_SETS, n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise ValueError(
            f"There is no file {name}, and no built-in data set of that name.{hint} The built-in "
            f"ones are {', '.join(DATA_SETS)}."
        )
    if name not in DATA_SETS and Path(name).expanduser().is_dir():
        raise ValueError(
            f"{name} is a folder. Name a file in it or, for a set of IDX files like MNIST's, give "
            f"mnist --data {name}."
        )
    if is_model(name):
        raise ValueError(
            f"{name} is a saved model, not data. Use it with: qsfa predict {name} FILE."
        )
    if data.data is not None and name != "mnist":
        raise ValueError("--data names the folder of an IDX set. Use it with: mnist --data DIR.")
    if name in DATA_SETS and (any(vars(replace(data, data=None)).values()) or file.given()):
        raise ValueError(
            f"Options for reading a file do not apply to {name}. For a file, use ./{name}."
        )


def is_model(name: str | Path) -> bool:
    """Whether a file is a saved model, as opposed to data."""
    return str(name) not in DATA_SETS and models.is_model(Path(name).expanduser())


def parse_levels(text: str | None) -> dict[str, float]:
    """The value of ``--levels``, as a model's file records it."""
    if text is None:
        return {}
    with suppress(ValueError):
        paper, ink = map(float, text.split(","))
        if paper != ink and math.isfinite(paper - ink):
            return {"paper": paper, "ink": ink}
    raise ValueError(f"--levels must be two different numbers, such as 255,0, not {text!r}.")


def require_files(*paths: Path) -> None:
    """Refuse a path at which there is nothing."""
    for path in paths:
        if not path.expanduser().exists():
            raise ValueError(f"There is no file {path}. Check the path.")


def steps_of(model: Any) -> list[Any]:
    """The steps of a pipeline, or else the model alone."""
    return [step for _, step in getattr(model, "steps", [("", model)])]
