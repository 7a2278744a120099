"""The work of ``qsfa monitor``: get a calibrated monitor, and judge series with it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl.analysis.alarms import Verdict
from qsfa_pl.cli.recordings import Recordings, new_model, saved_model, temporal_summary
from qsfa_pl.cli.series_options import SeriesFileOptions, TemporalOptions
from qsfa_pl.cli.summary import Summary, describe_classical
from qsfa_pl.datasets import Series
from qsfa_pl.datasets.tables.cells import quote
from qsfa_pl.series.monitor import SlowMonitor

# Without other normal data, this share of the training rows sets the limits. A limit at the 99th
# percentile needs hundreds of rows, and the fit needs more.
_HELD_OUT = 1 / 3
_NAMED_VARIABLES = 3


@dataclass
class Watch:
    """A calibrated monitor, the `record` of its training data, and where its limits came from."""

    monitor: Any
    record: dict[str, Any]
    calibration: str
    data: Recordings | None = None
    verdicts: list[Verdict] = field(default_factory=list)

    @classmethod
    def trained(
        cls,
        train: list[Path],
        calibrate: list[Path],
        options: TemporalOptions,
        params: dict[str, Any],
        file: SeriesFileOptions,
    ) -> "Watch":
        """Fit on the `train` files, and set the limits on the others."""
        data = Recordings.read(train, file, options.gaps == "split", {})
        record, fitted = data.record(file), data.series
        if calibrate:
            normal = Recordings.read(calibrate, file, options.gaps == "split", record).series
            origin = _names(calibrate)
        else:
            parts = [_split(one) for one in data.series]
            fitted, normal = ([p[k] for p in parts if len(p[k].X)] for k in range(2))
            origin = f"the last third of {_names(train)}, which the fit left out"
        monitor = SlowMonitor(new_model(options, data), **params).fit(fitted)
        return cls(monitor.calibrate(normal), record, origin)

    @classmethod
    def saved(
        cls,
        path: Path,
        calibrate: list[Path],
        options: TemporalOptions,
        params: dict[str, Any],
        file: SeriesFileOptions,
    ) -> "Watch":
        """Load a monitor, and set new limits if there are files to `calibrate` on."""
        monitor, record = saved_model(path, SlowMonitor, options)
        rate = monitor.false_alarms
        monitor.set_params(**params)
        if calibrate:
            splits = monitor.estimator_.gaps == "split"
            monitor.calibrate(Recordings.read(calibrate, file, splits, record).series)
        elif monitor.limits_ is None or monitor.false_alarms != rate:
            raise ValueError(
                f"{path} has no limits for --statistic {monitor.statistic} and --false-alarms "
                f"{monitor.false_alarms:g}. Give normal data to set them, with --calibrate FILE."
            )
        return cls(monitor, record, _names(calibrate) or f"the data that {path} was calibrated on")

    def judge(self, paths: list[Path], file: SeriesFileOptions) -> None:
        """Read the series to watch, and find their alarms."""
        if not paths:
            return
        monitor, data = self.monitor, Recordings.read(paths, file, True, self.record)
        for series in data.series:
            found = monitor.statistics(series), monitor.contributions(series)
            verdict = Verdict(series, *found, monitor.statistic, monitor.limits_)
            if not verdict.n_judged:
                raise ValueError(
                    f"{series.name} is too short or too empty: no row has values and the earlier "
                    "rows that its statistic needs. Include them in the file."
                )
            self.verdicts.append(verdict)
        self.data = data

    def write_tables(self, table: Path | None, contributions: Path | None) -> None:
        """Write the statistics and the contributions of each row."""
        if self.data and table:
            names = [*self.monitor.limits_, "alarm", "top_variable"]
            self.data.write(table, names, map(_columns, self.verdicts))
        if self.data and contributions:
            parts = (list(verdict.contributions.T) for verdict in self.verdicts)
            self.data.write(contributions, self.data.columns, parts)

    def summary(self, verbose: bool) -> Summary:
        """The alarms and the model, for JSON and as lines of text."""
        monitor, chosen = self.monitor, self.monitor.statistic
        result: dict[str, Any] = {"series": [_fields(verdict) for verdict in self.verdicts]}
        result |= {"statistic": chosen, "false_alarms": monitor.false_alarms}
        result |= {"limits": monitor.limits_, "calibration": self.calibration}
        lines = {"Alarms": "\n".join(map(_describe, self.verdicts))} if self.verdicts else {}
        limits = (
            monitor.limits_ if verbose or chosen == "any" else {chosen: monitor.limits_[chosen]}
        )
        lines["Limit"] = (
            ", ".join(f"{name} above {limit:.4g}" for name, limit in limits.items())
            + f", set for {100 * monitor.false_alarms:g}% false alarms on {self.calibration}"
        )
        about = [self.data.summary()] if self.data else []
        for fields, more in (*about, temporal_summary(monitor.estimator_, verbose)):
            result, lines = result | fields, lines | more
        result["classical_steps"] = steps = monitor.fit_report_.classical_steps
        return result, lines | describe_classical(steps, verbose)


def _split(series: Series) -> list[Series]:
    """The earlier rows of a series, and those that are held out."""
    timing, end = series.timing, round((1 - _HELD_OUT) * len(series.X))
    X = series.X if timing.order is None else series.X[timing.order]
    return [
        replace(series, X=rows, timing=replace(timing, order=None, breaks=timing.breaks - start))
        for start, rows in ((0, X[:end]), (end, X[end:]))
    ]


def _names(paths: list[Path]) -> str:
    return f"{len(paths)} files" if len(paths) > 2 else " and ".join(map(str, paths))


def _columns(verdict: Verdict) -> list[np.ndarray]:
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
