"""The time series that a command was given, their unit of time, and the models saved for them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from math import tau
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl._files import atomic_write
from qsfa_pl.cli.checks import is_model
from qsfa_pl.cli.options import flag_of
from qsfa_pl.cli.series_options import SeriesFileOptions, TemporalOptions
from qsfa_pl.cli.summary import Summary, describe_classical, describe_inputs, describe_run
from qsfa_pl.datasets import Series, read_series, write_csv
from qsfa_pl.datasets.series.clock import Step
from qsfa_pl.datasets.tables.cells import parse_number, quote
from qsfa_pl.datasets.tables.header import listing, name_key
from qsfa_pl.series.inputs import require_step
from qsfa_pl.series.temporal import TemporalQSFA
from qsfa_pl.storage.reading import read

# Printed angles may overshoot a turn by this factor.
_ROUNDED_TURN = 1.001
# Smaller values above one turn in radians may be a winding angle, or a place in a box.
_FEWEST_DEGREES = 45
_ROWS_AT_ONCE = 10_000
_NO_UNIT = "time units"
_COMMANDS = {"TemporalQSFA": "qsfa slow --model", "SlowMonitor": "qsfa monitor --model"}


@dataclass(frozen=True)
class Recordings:
    """Series with the same variables. `step` is None if their rows have no time step."""

    series: list[Series]
    step: float | None
    unit: str

    @classmethod
    def read(
        cls, paths: Sequence[Path], file: SeriesFileOptions, allows_gaps: bool, like: dict[str, Any]
    ) -> "Recordings":
        """Read the files. `like` is the `record` of the training data, or empty."""
        options = like.get("options", {}) | file.given() | {"allow_gaps": allows_gaps}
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
        if stated := file.time_step():
            changes: Any = {"step": Step(*stated), "is_even": True}
            series = [replace(one, timing=replace(one.timing, **changes)) for one in series]
        steps = [one.timing.step for one in series if one.timing.step]
        if like.get("step"):
            steps.insert(0, Step(like["step"], like["unit"]))
            for one in series:
                require_step(one.name, one.timing, steps[0])
        if not steps:
            return cls(series, None, "rows")
        units = (step.unit for step in steps if np.isclose(step.size, steps[0].size))
        return cls(series, steps[0].size, next(filter(None, units), _NO_UNIT))

    def record(self, file: SeriesFileOptions) -> dict[str, Any]:
        """What a model file keeps, so that later files are read alike."""
        kept = {name: v for name, v in file.given().items() if name in ("time", "day_first")}
        unit = None if self.unit == _NO_UNIT else self.unit
        return {"layout": self.series[0].layout, "step": self.step, "unit": unit, "options": kept}

    @property
    def columns(self) -> list[str]:
        """The variables' names or numbers."""
        return self.series[0].columns

    def summary(self) -> Summary:
        """The data, for JSON and as lines of text."""
        n_rows, first = sum(len(one.X) for one in self.series), self.series[0]
        count = len(self.columns)
        where = first.name if len(self.series) == 1 else f"{len(self.series)} series"
        names = f": {listing(self.columns)}" if first.layout["names"] else ""
        lines = {
            "Data": f"{where}, {n_rows:,} rows of {count:,} variable{'s' * (count > 1)}{names}"
        }
        if first.clock:
            lines["Time"] = f"column {first.clock.name!r}"
            if self.step:
                unit = "no unit given" if self.unit == _NO_UNIT else self.unit
                lines["Time"] += f", in steps of {self.step:.6g} ({unit})"
        if n_breaks := sum(len(one.timing.breaks) for one in self.series):
            lines["Cuts"] = f"{n_breaks:,}, where the time jumps or another run starts"
        timed = first.clock.name.split(" and ") if first.clock else []
        if left_out := [name for name in first.left_out if name and name not in timed]:
            lines["Left out"] = f"{listing(left_out)}; --columns chooses the variables"
        result = {"n_series": len(self.series), "n_rows": n_rows, "columns": self.columns}
        result |= {"left_out": left_out, "n_cuts": n_breaks}
        result |= {"time_column": first.clock and first.clock.name}
        return result | {"time_step": self.step, "time_unit": self.unit}, lines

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


def saved_model(path: Path, kind: Any, options: TemporalOptions) -> tuple[Any, dict[str, Any]]:
    """A model of this `kind`, and the record of its training data."""
    if fixed := [name for name in options.given() if name != "gaps"]:
        flag = flag_of(fixed[0]) or f"--{fixed[0]}"
        raise ValueError(f"{flag} is for fitting, and --model is fitted. Leave one of them out.")
    model, source = read(path)
    if not isinstance(model, kind):
        found = type(model).__name__
        raise ValueError(
            f"{path} holds a {found}. Use it with {_COMMANDS.get(found, 'qsfa predict')}."
        )
    if options.gaps is not None:
        getattr(model, "estimator_", model).set_params(gaps=options.gaps)
    if "series" in source:
        return model, source["series"] | {"is_saved": True}
    seen = getattr(model, "estimator_", model)._fitted().statistics
    kept, names = list(seen.variables.kept), getattr(model, "feature_names_in_", None)
    names = seen.variables.names if names is None else names[kept]
    layout = {"names": None if names is None else list(names), "positions": kept}
    record = {"layout": layout | {"width": model.n_features_in_}, "is_saved": True}
    return model, record | dict(zip(("step", "unit"), seen.step or (None, None), strict=True))


def new_model(options: TemporalOptions, recordings: Recordings) -> Any:
    """An unfitted `TemporalQSFA`. Where the data has just one feature, that is the default."""
    model = TemporalQSFA(random_state=0).set_params(**options.given())
    model.periodic = _periods(options.periodic, recordings) if options.periodic else None
    is_periodic = any((model.periodic or recordings.series[0].periods).values())
    n_inputs = model.n_pca or (len(recordings.columns) + is_periodic) * model.delays
    if options.n_components is None and n_inputs == model.degree == 1:
        model.n_components = 1
    return model


def _periods(entries: list[str], recordings: Recordings) -> dict[int, float | None]:
    """The value of ``--periodic``. Without a period, the range tells radians from degrees."""
    periods, columns = {}, recordings.columns
    for entry in (part for e in entries for part in ([e] if e in columns else e.split(","))):
        name, has_period, text = (entry, "", "") if entry in columns else entry.partition("=")
        found = [
            position
            for position, own in enumerate(columns)
            if name_key(own) == name_key(name) or fnmatchcase(own, name.strip())
        ]
        if not found:
            raise ValueError(
                f"--periodic names {quote(name)}. The variables are {listing(columns)}."
            )
        period = tau if text.lower() == "2pi" else parse_number(text, ".")
        if has_period and text.lower() != "none" and not (period and period > 0):
            raise ValueError(f"--periodic takes a period such as 360, or none, not {text!r}.")
        for position in found:
            periods[position] = period if has_period else _turn(recordings, position)
    return periods


def _turn(recordings: Recordings, position: int) -> float:
    values = np.concatenate([one.X[:, position] for one in recordings.series])
    largest = np.nanmax(np.abs(values))
    if largest <= _ROUNDED_TURN * tau:
        return tau
    if _FEWEST_DEGREES <= largest <= _ROUNDED_TURN * 360:
        return 360.0
    name = recordings.columns[position]
    raise ValueError(
        f"The range of column {quote(name)} does not show its period. Give it, as in "
        f"--periodic {name}=360 or {name}=2pi."
    )


def with_model(own: Summary, data: Recordings | None, fitted: Any, verbose: bool) -> Summary:
    """A command's `own` summary, and then that of its data and its `TemporalQSFA` or monitor."""
    model, steps = getattr(fitted, "estimator_", fitted), fitted.fit_report_.classical_steps
    about, told = data.summary() if data else ({}, {})
    names = "lag", "delays", "degree", "n_pca", "construction"
    result = {name: getattr(model, name) for name in names}
    result |= {"n_components": model.n_components_, "n_pairs": model.n_pairs_}
    result |= {"theta": model.theta_, "delta": model.delta_, **vars(model.fit_report_)}
    result |= {"delta_values": model.delta_values_.tolist()}
    text = f"{model.n_components_} slow feature{'s' * (model.n_components_ > 1)} of "
    text += describe_inputs(model) + (f", with {model.delays} delays" if model.delays > 1 else "")
    lines = {"Model": f"{text}, at lag {model.lag}"}
    if count := len(model._fitted().statistics.variables.periods):
        lines["Model"] += f", with {count} periodic column{'s' * (count > 1)} as sine and cosine"
    if verbose:
        lines["Fit"] = (
            f"{model.components_.shape[1]:,} features from {model.n_pairs_:,} pairs of rows, "
            f"threshold theta {model.theta_:.3g}, width delta {model.delta_:.2g}"
        )
    lines |= {"Training": describe_run(model.fit_report_, verbose)}
    lines |= describe_classical(steps, verbose)
    return own[0] | about | result | {"classical_steps": steps}, own[1] | told | lines
