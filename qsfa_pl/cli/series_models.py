"""Get the model of time series that the options describe, and sum up what it found."""

from dataclasses import replace
from fnmatch import fnmatchcase
from math import isfinite, tau
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl.analysis.alarms import Verdict
from qsfa_pl.cli.options import SeriesFileOptions, TemporalOptions
from qsfa_pl.cli.recordings import Recordings
from qsfa_pl.cli.summary import Summary, counted, slow_features
from qsfa_pl.datasets import Series
from qsfa_pl.datasets.tables.cells import parse_number, quote
from qsfa_pl.datasets.tables.header import listing, name_key
from qsfa_pl.series.monitor import SlowMonitor
from qsfa_pl.series.temporal import TemporalQSFA
from qsfa_pl.storage.files import read

_COMMANDS = {"TemporalQSFA": "qsfa slow --model", "SlowMonitor": "qsfa monitor --model"}
# Printed angles may overshoot a turn by this factor.
_ROUNDED_TURN = 1.001
# Smaller values above one turn in radians may be a winding angle, or a place in a box.
_FEWEST_DEGREES = 45
# Without other normal data, this share of the training rows sets the limits.
_HELD_OUT, _MOST_HELD_OUT = 1 / 3, 1 / 2
# A limit with k rows above it misses its rate by about 1 / sqrt(k) of that rate. So more rows are
# held out if fewer than this would be above it.
_ROWS_ABOVE = 5
# More timescales than this would wrap the line; --verbose and --json give all.
_MOST_SHOWN = 6


def saved_model(path: Path, kind: str, options: TemporalOptions) -> tuple[Any, dict[str, Any]]:
    """A model of the class named `kind`, and the record of its training data."""
    if fixed := [name for name in options.given() if name != "gaps"]:
        flag = options.flag(fixed[0])
        raise ValueError(f"{flag} is for fitting, and --model is fitted. Leave one of them out.")
    model, source = read(path)
    if (found := type(model).__name__) != kind:
        raise ValueError(
            f"{path} holds a {found}. Use it with {_COMMANDS.get(found, 'qsfa predict')}."
        )
    temporal = getattr(model, "estimator_", model).set_params(**options.given())
    if "series" in source:
        return model, source["series"] | {"is_saved": True}
    seen = temporal._fitted().statistics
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


def calibrated(
    saved: Path | None,
    train: list[Path],
    calibrate: list[Path],
    options: TemporalOptions,
    params: dict[str, Any],
    file: SeriesFileOptions,
) -> tuple[Any, dict[str, Any], str]:
    """A monitor with limits, the record of its training data, and where the limits came from."""
    if saved is None:
        data = Recordings.read(train, file, options.gaps, {})
        monitor = SlowMonitor(new_model(options, data), **params)
        if calibrate:  # A bad file is refused before the fit, which may cost money.
            normal = Recordings.read(calibrate, file, options.gaps, data.record).series
            return monitor.fit(data.series).calibrate(normal), data.record, _names(calibrate)
        wanted = _ROWS_ABOVE / monitor.false_alarms / sum(len(one.X) for one in data.series)
        share = min(max(wanted, _HELD_OUT), _MOST_HELD_OUT)
        parts = [_split(one, share) for one in data.series]
        fitted, normal = ([p[k] for p in parts if len(p[k].X)] for k in range(2))
        part = "third" if share == _HELD_OUT else f"{share:.0%}"
        origin = f"the last {part} of {_names(train)}, which the fit left out"
        return monitor.fit(fitted).calibrate(normal), data.record, origin
    monitor, record = saved_model(saved, "SlowMonitor", options)
    rate = monitor.false_alarms
    monitor.set_params(**params)
    if calibrate:
        monitor.calibrate(Recordings.read(calibrate, file, monitor.estimator_.gaps, record).series)
    elif monitor.limits_ is None or monitor.false_alarms != rate:
        raise ValueError(
            f"{saved} has no limits for --statistic {monitor.statistic} and --false-alarms "
            f"{monitor.false_alarms:g}. Give normal data to set them, with --calibrate FILE."
        )
    return monitor, record, _names(calibrate) or f"the data that {saved} was calibrated on"


def _split(series: Series, share: float) -> list[Series]:
    """The earlier rows of a series, and the `share` that is held out."""
    timing, end = series.timing, round((1 - share) * len(series.X))
    X = series.X if timing.order is None else series.X[timing.order]
    return [
        replace(series, X=rows, timing=replace(timing, order=None, breaks=timing.breaks - start))
        for start, rows in ((0, X[:end]), (end, X[end:]))
    ]


def _names(paths: list[Path]) -> str:
    return f"{len(paths)} files" if len(paths) > 2 else " and ".join(map(str, paths))


def slow_summary(model: Any, data: Recordings, saved: Path | None) -> Summary:
    """The timescales of a `TemporalQSFA`, which was fitted on `data` unless it was `saved`."""
    # A fit's own score follows from its eigenvalues, which saves a pass over the data.
    score = float(model.score(data.series) if saved else 1 + sum(model.eigenvalues_**2))
    timescales = model.timescales_ * (data.step or 1)
    summary = Summary(timescales=_finite(timescales), timescales_in_rows=_finite(model.timescales_))
    summary.fields |= {"scaling": model.scaling, "resolved": model.resolved_}
    summary.fields |= {"eigenvalues": model.eigenvalues_, "score": score}
    texts = [
        (f"{t:,.0f}" if t >= 1000 else f"{t:.4g}") + ("" if is_resolved else " (not resolved)")
        for t, is_resolved in zip(timescales, model.resolved_, strict=True)
    ]
    short, full = (f"{', '.join(shown)} {data.unit}" for shown in (texts[:_MOST_SHOWN], texts))
    if len(texts) > _MOST_SHOWN:
        short += f", and {len(texts) - _MOST_SHOWN} shorter ones"
    origin = f", as fitted in {saved}" if saved else ""
    summary.say("Timescales", short + origin, full + origin)
    summary.full["Score"] = f"{score:.4f} on this data (VAMP-2; higher is better)"
    if saved:
        summary.short["Score"] = summary.full["Score"]
    data.describe(summary)
    _add_model(summary, model)
    return summary


def _finite(values: np.ndarray) -> list[float | None]:
    """Numbers for JSON, which has no infinity."""
    return [value if isfinite(value) else None for value in values.tolist()]


def monitor_summary(
    monitor: Any, origin: str, data: Recordings | None, verdicts: list[Verdict]
) -> Summary:
    """The alarms in `data`, and the limits, which were set on the data that `origin` names."""
    chosen, rate = monitor.statistic, monitor.false_alarms
    summary = Summary(series=[one.fields() for one in verdicts], statistic=chosen)
    summary.fields |= {"false_alarms": rate, "limits": monitor.limits_, "calibration": origin}
    if verdicts:
        summary.say("Alarms", "\n".join(map(str, verdicts)))
    limits = {name: f"{name} above {limit:.4g}" for name, limit in monitor.limits_.items()}
    every, how = ", ".join(limits.values()), f"set for {100 * rate:g}% false alarms on {origin}"
    summary.say("Limit", f"{limits.get(chosen, every)}, {how}", f"{every}, {how}")
    if data:
        data.describe(summary)
    _add_model(summary, monitor)
    return summary


def _add_model(summary: Summary, fitted: Any) -> None:
    """Describe a `TemporalQSFA`, or the one in a monitor."""
    model = getattr(fitted, "estimator_", fitted)
    summary.fields |= {name: getattr(model, name) for name in ("lag", "delays", "degree", "n_pca")}
    summary.fields |= {"n_components": model.n_components_, "n_pairs": model.n_pairs_}
    summary.fields |= vars(model.fit_report_)
    text = slow_features(model) + (f", with {model.delays} delays" if model.delays > 1 else "")
    text += f", at lag {model.lag}"
    if count := len(model._fitted().statistics.variables.periods):
        text += f", with {counted(count, 'periodic column')} as sine and cosine"
    summary.say("Model", text)
    summary.add_map(model, f"from {model.n_pairs_:,} pairs of rows")
    summary.add_run("Training", model.fit_report_)
    summary.add_classical(fitted.fit_report_.classical_steps)
