"""The time series that a command was given, their unit of time, and the models saved for them."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import isclose, isfinite
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl.cli.checks import is_model
from qsfa_pl.cli.options import flag_of
from qsfa_pl.cli.series_options import SeriesFileOptions, TemporalOptions
from qsfa_pl.cli.summary import Summary, describe_inputs, describe_run
from qsfa_pl.datasets import Series, read_series, write_csv
from qsfa_pl.datasets.tables.header import listing
from qsfa_pl.series.temporal import TemporalQSFA
from qsfa_pl.storage.reading import read

# Steps that differ by less than this share are the same step, printed with rounding.
_SAME_STEP = 0.01
_ROWS_AT_ONCE = 10_000
_NO_UNIT = "time units"
_COMMANDS = {"TemporalQSFA": "qsfa slow --model", "SlowMonitor": "qsfa monitor --model"}


@dataclass(frozen=True)
class Recordings:
    """Series with the same variables. `step` is None if their rows have no common time step."""

    series: list[Series]
    splits_at_gaps: bool
    step: float | None
    unit: str

    @classmethod
    def read(
        cls, paths: Sequence[Path], file: SeriesFileOptions, splits: bool, like: dict[str, Any]
    ) -> "Recordings":
        """Read the files. `like` is the `record` of the training data, or empty."""
        options = like.get("options", {}) | file.given() | {"allow_gaps": splits}
        layout, series = like.get("layout"), list[Series]()
        if layout and file.columns and like.get("is_saved"):
            layout = _renamed(layout, read_series(paths[0], **options)[0])
        for path in paths:
            if is_model(path):
                raise ValueError(f"{path} is a model, not a series. Give it with --model.")
            series += read_series(path, layout=layout, **options)
            layout = layout or series[0].layout
        steps = [(one.clock.step, one.clock.unit) for one in series if one.clock]
        if stated := file.time_step():
            steps = [stated]
        elif like.get("step"):
            steps.append((like["step"], like["unit"]))
        return cls(series, splits, *_common_step(steps))

    def record(self, file: SeriesFileOptions) -> dict[str, Any]:
        """What a model file keeps, so that later files are read alike."""
        kept = {name: v for name, v in file.given().items() if name in ("time", "day_first")}
        unit = None if self.unit == _NO_UNIT else self.unit
        return {"layout": self.series[0].layout, "step": self.step, "unit": unit, "options": kept}

    @property
    def columns(self) -> list[str]:
        """The variables' names or numbers."""
        return self.series[0].columns

    def pieces(self) -> list[np.ndarray]:
        """Stretches of consecutive rows, to fit on."""
        return [piece for one in self.series for piece in self._cut(one)]

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        """`function` of each stretch, joined again to one array for each series."""
        return [np.concatenate(list(map(function, self._cut(one)))) for one in self.series]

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
        result = {"n_series": len(self.series), "n_rows": n_rows, "columns": self.columns}
        result |= {"time_column": first.clock and first.clock.name}
        return result | {"time_step": self.step, "time_unit": self.unit}, lines

    def write_csv(self, path: Path, names: list[str], values: Iterable[Sequence[Any]]) -> None:
        """Write one row for each row of the series. `values` has each series' columns."""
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

        write_csv(sys.stdout if str(path) == "-" else path, header, rows())

    def _cut(self, one: Series) -> list[np.ndarray]:
        return np.split(one.X, one.clock.breaks) if self.splits_at_gaps and one.clock else [one.X]


def _renamed(layout: Any, chosen: Series) -> Any:
    """The layout for a saved model, if ``--columns`` says where its variables are in a new file."""
    if len(chosen.columns) != (needed := len(layout["positions"])):
        raise ValueError(
            f"--columns chooses {len(chosen.columns)} variables, and the model takes {needed}. "
            "Leave it out, to use the columns of the training data."
        )
    # The model's own names keep the model's order, however they were typed.
    return layout if set(chosen.columns) == set(layout["names"] or ()) else chosen.layout


def _common_step(steps: list[tuple[float, str | None]]) -> tuple[float | None, str]:
    if not steps:
        return None, "rows"
    step, unit = steps[0][0], next(filter(None, (own for _, own in steps)), None)
    for other, own in steps:
        if not isclose(other, step, rel_tol=_SAME_STEP) or own not in (None, unit):
            warnings.warn(
                f"The time steps differ between the series, or from the training data's: "
                f"{step:g} {unit or ''} and {other:g} {own or ''}. The lag counts rows, so it "
                "means different times in them. Resample them to one step.",
                stacklevel=2,
            )
            return None, "rows"
    return step, unit or _NO_UNIT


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
    # The reader matches the columns by name, and hands on plain arrays.
    warnings.filterwarnings("ignore", "X does not have valid feature names")
    if "series" in source:
        return model, source["series"] | {"is_saved": True}
    width, names = model.n_features_in_, getattr(model, "feature_names_in_", None)
    layout = {"names": None if names is None else list(names), "positions": list(range(width))}
    return model, {"layout": layout | {"width": width}, "is_saved": True}


def new_model(options: TemporalOptions, recordings: Recordings) -> Any:
    """An unfitted `TemporalQSFA`. Where the data has just one feature, that is the default."""
    model = TemporalQSFA(random_state=0).set_params(**options.given())
    n_inputs = model.n_pca or len(recordings.columns) * model.delays
    if options.n_components is None and n_inputs == model.degree == 1:
        model.n_components = 1
    return model


def temporal_summary(model: Any, verbose: bool) -> Summary:
    """A fitted `TemporalQSFA`, for JSON and as lines of text."""
    names = "lag", "delays", "degree", "n_pca", "construction"
    result = {name: getattr(model, name) for name in names}
    result |= {"n_components": model.n_components_, "n_pairs": model.n_pairs_}
    result |= {"theta": model.theta_, "delta": model.delta_, **vars(model.fit_report_)}
    result |= {"delta_values": model.delta_values_.tolist()}
    text = f"{model.n_components_} slow feature{'s' * (model.n_components_ > 1)} of "
    text += describe_inputs(model) + (f", with {model.delays} delays" if model.delays > 1 else "")
    lines = {"Model": f"{text}, at lag {model.lag}"}
    if verbose:
        lines["Fit"] = (
            f"{model.components_.shape[1]:,} features from {model.n_pairs_:,} pairs of rows, "
            f"threshold theta {model.theta_:.3g}, width delta {model.delta_:.2g}"
        )
    return result, lines | {"Training": describe_run(model.fit_report_, verbose)}


def finite(values: np.ndarray) -> list[float | None]:
    """Numbers for JSON, which has no infinity."""
    return [value if isfinite(value) else None for value in values.tolist()]
