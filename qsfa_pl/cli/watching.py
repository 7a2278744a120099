"""The work of ``qsfa monitor``: get a calibrated monitor, and judge series with it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl.analysis.alarms import Verdict
from qsfa_pl.cli.recordings import Recordings, new_model, saved_model, with_model
from qsfa_pl.cli.series_options import SeriesFileOptions, TemporalOptions
from qsfa_pl.cli.summary import Summary
from qsfa_pl.datasets import Series
from qsfa_pl.datasets.tables.cells import quote
from qsfa_pl.series.monitor import SlowMonitor

# Without other normal data, this share of the training rows sets the limits.
_HELD_OUT, _MOST_HELD_OUT = 1 / 3, 1 / 2
# A limit with k rows above it misses its rate by about 1 / sqrt(k) of that rate. So more rows are
# held out if fewer than this would be above it.
_ROWS_ABOVE = 5
_NAMED_VARIABLES = 3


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
        data = Recordings.read(train, file, options.gaps == "split", {})
        monitor, record = SlowMonitor(new_model(options, data), **params), data.record(file)
        if not calibrate:
            wanted = _ROWS_ABOVE / monitor.false_alarms / sum(len(one.X) for one in data.series)
            share = min(max(wanted, _HELD_OUT), _MOST_HELD_OUT)
            parts = [_split(one, share) for one in data.series]
            fitted, normal = ([p[k] for p in parts if len(p[k].X)] for k in range(2))
            part = "third" if share == _HELD_OUT else f"{share:.0%}"
            origin = f"the last {part} of {_names(train)}, which the fit left out"
            return monitor.fit(fitted).calibrate(normal), record, origin
        # A bad file is refused before the fit, which may cost money.
        normal = Recordings.read(calibrate, file, options.gaps == "split", record).series
        return monitor.fit(data.series).calibrate(normal), record, _names(calibrate)
    monitor, record = saved_model(saved, SlowMonitor, options)
    rate = monitor.false_alarms
    monitor.set_params(**params)
    if calibrate:
        splits = monitor.estimator_.gaps == "split"
        monitor.calibrate(Recordings.read(calibrate, file, splits, record).series)
    elif monitor.limits_ is None or monitor.false_alarms != rate:
        raise ValueError(
            f"{saved} has no limits for --statistic {monitor.statistic} and --false-alarms "
            f"{monitor.false_alarms:g}. Give normal data to set them, with --calibrate FILE."
        )
    return monitor, record, _names(calibrate) or f"the data that {saved} was calibrated on"


def judge(monitor: Any, series: Series) -> Verdict:
    """The alarms in one series."""
    found = monitor.statistics(series), monitor.contributions(series)
    verdict = Verdict(series, *found, monitor.statistic, monitor.limits_)
    if not verdict.n_judged:
        raise ValueError(
            f"{series.name} is too short or too empty: no row has values and the earlier rows that "
            "its statistic needs. Include them in the file."
        )
    return verdict


def monitor_summary(
    monitor: Any, origin: str, data: Recordings | None, verdicts: list[Verdict], verbose: bool
) -> Summary:
    """The alarms and the model, for JSON and as lines of text."""
    chosen, limits = monitor.statistic, monitor.limits_
    result: dict[str, Any] = {"series": list(map(_fields, verdicts)), "statistic": chosen}
    result |= {"false_alarms": monitor.false_alarms, "limits": limits, "calibration": origin}
    lines = {"Alarms": "\n".join(map(_describe, verdicts))} if verdicts else {}
    shown = limits if verbose or chosen == "any" else [chosen]
    lines["Limit"] = (
        ", ".join(f"{name} above {limits[name]:.4g}" for name in shown)
        + f", set for {100 * monitor.false_alarms:g}% false alarms on {origin}"
    )
    return with_model((result, lines), data, monitor, verbose)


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


def columns_of(verdict: Verdict) -> list[np.ndarray]:
    """The four statistics; 1 for an alarm, or NaN if the row was not judged; and its variable."""
    top = np.array(verdict.series.columns)[np.nan_to_num(verdict.contributions).argmax(axis=1)]
    marks = np.array([np.nan, 0, 1], dtype=object)[verdict.marks]
    return [*verdict.statistics.values(), marks, np.where(verdict.alarms, top, "")]


def _fields(verdict: Verdict) -> dict[str, Any]:
    count = int(verdict.alarms.sum())
    fields = {"name": verdict.series.name, "n_rows": len(verdict.alarms), "n_alarms": count}
    fields |= {"n_judged": verdict.n_judged}
    fields |= {"alarm_rate": count / verdict.n_judged, "alarm_runs": verdict.runs()}
    return fields | {"contributions": verdict.shares(), "rates": verdict.rates()}


def _describe(verdict: Verdict) -> str:
    series, count = verdict.series, int(verdict.alarms.sum())
    text = f"{series.name}: {count:,} of {verdict.n_judged:,} rows ({count / verdict.n_judged:.1%})"
    if skipped := len(verdict.alarms) - verdict.n_judged:
        text += f", and {skipped:,} could not be judged"
    if not count:
        return text
    first, last = max(verdict.runs(), key=lambda run: run[1] - run[0])
    text += f"; the longest run is rows {first:,} to {last:,}"
    if series.clock:
        text += f", from time {series.clock.labels[first - 1]}"
    leading = list(verdict.shares().items())[:_NAMED_VARIABLES]
    names = ", ".join(f"{quote(name)} ({share:.0%})" for name, share in leading)
    return f"{text}\n  most of all from the columns {names}"
