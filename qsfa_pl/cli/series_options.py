"""The options that ``qsfa slow`` and ``qsfa monitor`` share."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qsfa_pl.cli.destinations import MODEL, SERIES_TABLE
from qsfa_pl.cli.groups import Group
from qsfa_pl.cli.options import (
    Construction,
    Degree,
    Delta,
    Device,
    Epsilon,
    Int,
    Journal,
    KappaT,
    MaxCost,
    Names,
    Pca,
    Report,
    Seed,
    Shots,
    Str,
    Switch,
    TableOptions,
    Theta,
)

_READING = "How to read the data"
_STEP = re.compile(r"\s*(\d*\.?\d+(?:[eE][+-]?\d+)?)\s*([^\W\d]+)?\s*")


@dataclass
class SeriesFileOptions(TableOptions):
    """How to read the data."""

    columns: Annotated[
        Names,
        Option(
            metavar="LIST",
            help="The variables to use, as names, numbers from 1, ranges or patterns, such as "
            "phi,psi or 1-22,42-52 or 'dist*'. Default: all but times, run numbers and biases.",
        ),
    ] = None
    time: Annotated[
        Str,
        Option(metavar="COLUMN", help="The column of times or dates, or none. Default: found."),
    ] = None
    step: Annotated[
        Str, Option(help="The time between two rows, such as 2ps, if the file does not give it.")
    ] = None
    day_first: Annotated[
        Switch,
        Option("--day-first/--month-first", help="How to read a date such as 01/02/2024."),
    ] = None
    transpose: Annotated[
        Switch,
        Option("--transpose", help="In a file with more columns than rows, rows are variables."),
    ] = None

    def given(self) -> dict[str, Any]:
        """The arguments of `read_series` that the user set."""
        options = super().given()
        options.pop("step", None)
        return options | {"time": False} if self.time == "none" else options

    def time_step(self) -> tuple[float, str | None] | None:
        """The size and unit of ``--step``."""
        if self.step is None:
            return None
        if not (found := _STEP.fullmatch(self.step)) or not float(found[1]):
            raise ValueError(f"--step must be like 0.5 or 2ps, not {self.step!r}.")
        return float(found[1]), found[2]

    def check(self) -> None:
        """Refuse a bad value before the slow imports."""
        super().check()
        self.time_step()


@dataclass
class TemporalOptions(Group):
    """Common options.

    These are the parameters of `TemporalQSFA`.
    """

    n_components: Annotated[
        Int, Option("--components", min=1, help="The number of slow features. Default: 2.")
    ] = None
    lag: Annotated[
        Int, Option(min=1, help="Measure slowness between rows this far apart. Default: 1.")
    ] = None
    delays: Annotated[
        Int, Option(min=1, help="Stack this many consecutive rows into one. Default: 1.")
    ] = None
    degree: Degree = None
    n_pca: Pca = None
    gaps: Annotated[
        Str,
        Option(
            rich_help_panel=_READING,
            metavar="raise|split",
            help="Refuse missing values and words such as Bad (default), or cut the series there.",
        ),
    ] = None
    periodic: Annotated[
        Names,
        Option(
            rich_help_panel=_READING,
            metavar="LIST",
            help="Angles, to use as their sine and cosine, such as phi,psi or 'chi*'. Another "
            "period follows the name, as in x=4.2 or x=none. PLUMED's files state their own.",
        ),
    ] = None
    device: Device = None
    shots: Shots = None
    random_state: Seed = None
    construction: Construction = None
    epsilon: Epsilon = None
    theta: Theta = None
    delta: Delta = None
    kappa_t: KappaT = None
    max_cost: MaxCost = None
    journal: Journal = None

    def check(self) -> None:
        """Refuse a bad value before the slow imports."""
        if self.gaps not in (None, "raise", "split"):
            raise ValueError(f"--gaps must be raise or split, not {self.gaps!r}.")
        super().check()


@dataclass
class SeriesPaths:
    """Common options.

    These are the model to start from, and the files to write.
    """

    model: Annotated[
        Path | None, Option(help="Apply a model from --save, instead of fitting one.")
    ] = None
    save: Annotated[Path | None, Option(help="Save the model to this file."), MODEL] = None
    report: Report = None


ResultsPath = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="PATH",
        help="Write the result for each row to this CSV, npy or npz file; - prints CSV.",
    ),
    SERIES_TABLE,
]
