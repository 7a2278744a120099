"""The time series that a command was given, with their unit of time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl._files import atomic_write
from qsfa_pl.cli.checks import is_model
from qsfa_pl.cli.options import SeriesFileOptions
from qsfa_pl.cli.summary import Summary, counted
from qsfa_pl.datasets import Series, read_series, write_csv
from qsfa_pl.datasets.tables.header import listing
from qsfa_pl.linalg.time_steps import Step
from qsfa_pl.series.inputs import require_step

_ROWS_AT_ONCE = 10_000
_NO_UNIT = "time units"


@dataclass(frozen=True)
class Recordings:
    """Series with the same variables. `step` is None if their rows have no time step.

    The `record` of the training data is what a model file keeps, so that later files are read
    alike.
    """

    series: list[Series]
    step: float | None
    unit: str
    record: dict[str, Any]

    @classmethod
    def read(
        cls, paths: Sequence[Path], file: SeriesFileOptions, gaps: str | None, like: dict[str, Any]
    ) -> "Recordings":
        """Read the files. `like` is the `record` of the training data, or else empty."""
        options = like.get("options", {}) | file.given() | {"allow_gaps": gaps == "split"}
        layout, series = like.get("layout"), list[Series]()
        if layout and file.columns and like.get("is_saved"):
            layout = _renamed(layout, read_series(paths[0], **options)[0])
        for path in paths:
            if is_model(path):
                raise ValueError(f"{path} is a model, not a series. Give it with --model.")
            series += read_series(path, layout=layout, **options)
            layout = layout or series[0].layout
        if not like and not (file.transpose or file.columns):
            _refuse_wide(series)
        if file.step:
            changes: Any = {"step": Step(*file.step), "is_even": True}
            series = [replace(one, timing=replace(one.timing, **changes)) for one in series]
        steps = [one.timing.step for one in series if one.timing.step]
        if like.get("step"):
            steps.insert(0, Step(like["step"], like["unit"]))
            for one in series:
                require_step(one.name, one.timing, steps[0])
        units = (step.unit for step in steps if np.isclose(step.size, steps[0].size))
        size, unit = (steps[0].size, next(filter(None, units), None)) if steps else (None, "rows")
        kept = {name: options[name] for name in ("time", "day_first") if name in options}
        record = like or {"layout": layout, "step": size, "unit": unit, "options": kept}
        return cls(series, size, unit or _NO_UNIT, record)

    @property
    def columns(self) -> list[str]:
        """The variables' names or numbers."""
        return self.series[0].columns

    def describe(self, summary: Summary) -> None:
        """Add the data to a summary."""
        n_rows, first = sum(len(one.X) for one in self.series), self.series[0]
        where = first.name if len(self.series) == 1 else f"{len(self.series)} series"
        names = f": {listing(self.columns)}" if first.layout["names"] else ""
        variables = counted(len(self.columns), "variable")
        summary.say("Data", f"{where}, {n_rows:,} rows of {variables}{names}")
        if first.clock:
            unit = "no unit given" if self.unit == _NO_UNIT else self.unit
            steps = f", in steps of {self.step:.6g} ({unit})" if self.step else ""
            summary.say("Time", f"column {first.clock.name!r}{steps}")
        if n_cuts := sum(len(one.timing.breaks) for one in self.series):
            summary.say("Cuts", f"{n_cuts:,}, where the time jumps or another run starts")
        timed = first.clock.name.split(" and ") if first.clock else []
        if left_out := [name for name in first.left_out if name and name not in timed]:
            summary.say("Left out", f"{listing(left_out)}; --columns chooses the variables")
        summary.fields |= {"n_series": len(self.series), "n_rows": n_rows, "n_cuts": n_cuts}
        summary.fields |= {"columns": self.columns, "left_out": left_out}
        summary.fields |= {"time_step": self.step, "time_unit": self.unit}
        summary.fields["time_column"] = first.clock and first.clock.name

    def write(self, path: Path, names: list[str], values: Iterable[Sequence[Any]]) -> None:
        """Write one row for each row of the series. `values` has each series' columns.

        An npz file gets an array for each series, and an npy file one for all. Neither holds text.
        """
        if (suffix := path.suffix.lower()) in (".npy", ".npz"):
            arrays = [np.array([c for c in own if c.dtype.kind != "U"], float).T for own in values]
            with atomic_write(path) as stream:
                if suffix == ".npz":
                    np.savez(stream, *arrays)
                else:
                    np.save(stream, np.vstack(arrays))
            return
        has_times = any(one.clock for one in self.series)
        header = ["series", "row", *["time"] * has_times, *names]

        def rows() -> Iterator[Sequence[Any]]:
            for one, columns in zip(self.series, values, strict=True):
                times = one.clock.labels if one.clock else np.full(len(one.X), np.nan)
                every = [np.arange(len(one.X)) + 1, *[times] * has_times, *columns]
                for start in range(0, len(one.X), _ROWS_AT_ONCE):
                    part = (np.asarray(c[start : start + _ROWS_AT_ONCE]).tolist() for c in every)
                    # NaN, which alone differs from itself, becomes an empty cell.
                    for row in zip(*part, strict=True):
                        yield [one.name, *(cell if cell == cell else None for cell in row)]

        write_csv(path, header, rows())


def _refuse_wide(series: list[Series]) -> None:
    """Refuse unnamed columns that outnumber the rows, since the rows may be the variables."""
    first = max(series, key=lambda one: len(one.X))
    if first.layout["names"] is None and len(first.X) < (width := first.layout["width"]):
        raise ValueError(
            f"{first.name} has {len(first.X):,} rows and {width:,} columns. If its rows are the "
            f"variables, add --transpose. If they are moments in time, add --columns 1-{width}."
        )


def _renamed(layout: Any, chosen: Series) -> Any:
    """The layout for a saved model, if ``--columns`` says where its variables are in a new file."""
    if len(chosen.columns) != (needed := len(layout["positions"])):
        raise ValueError(
            f"--columns chooses {len(chosen.columns)} variables, and the model takes {needed}. "
            "Leave it out, to use the columns of the training data."
        )
    # The model's own names keep the model's order, however they were typed.
    return layout if set(chosen.columns) == set(layout["names"] or ()) else chosen.layout
