"""What a monitor found in one series: its alarms, and the variables behind them."""

from typing import Any

import numpy as np

from qsfa_pl.datasets import Series
from qsfa_pl.datasets.tables.cells import quote
from qsfa_pl.series.limits import verdicts

_NAMED_VARIABLES = 3


class Verdict:
    """The `statistics` of each row, and each variable's `contributions` to the `chosen` one.

    For each row, `marks` has what `SlowMonitor.predict` gives, and `alarms` whether that is one.
    """

    def __init__(self, monitor: Any, series: Series) -> None:
        self.series, self.chosen, self.limits = series, monitor.statistic, monitor.limits_
        self.statistics = monitor.statistics(series)
        self.contributions = monitor.contributions(series)
        deciding = list(self.limits) if self.chosen == "any" else [self.chosen]
        values = np.column_stack([self.statistics[name] for name in deciding])
        self.marks = verdicts(values, [self.limits[name] for name in deciding])
        self.alarms = self.marks == -1
        self.n_alarms, self.n_judged = int(self.alarms.sum()), int(np.count_nonzero(self.marks))
        if not self.n_judged:
            raise ValueError(
                f"{series.name} is too short or too empty: no row has values and the earlier rows "
                "that its statistic needs. Include them in the file."
            )

    def rates(self) -> dict[str, float]:
        """For each statistic, the share of the rows with their history that are above its limit."""
        judged = {name: values[~np.isnan(values)] for name, values in self.statistics.items()}
        return {name: float(np.mean(v > self.limits[name])) for name, v in judged.items() if len(v)}

    def runs(self) -> list[list[int]]:
        """The first and last row, counted from 1, of each stretch of alarms."""
        edges = np.flatnonzero(np.diff(self.alarms, prepend=False, append=False))
        return (edges.reshape(-1, 2) + np.array([1, 0])).tolist()

    def shares(self) -> dict[str, float]:
        """Each variable's mean share of the statistic in the rows with an alarm, largest first."""
        if not len(parts := self.contributions[self.alarms]):
            return {}
        is_infinite = np.isinf(parts)  # an overflow, or a resting column that moved
        parts = np.where(is_infinite.any(axis=1, keepdims=True), is_infinite, parts)
        shares = (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0)
        return {self.series.columns[k]: float(shares[k]) for k in np.argsort(-shares)}

    def columns(self) -> list[np.ndarray]:
        """The four statistics; 1 for an alarm, or NaN if a row was not judged; and its variable."""
        top = np.array(self.series.columns)[np.nan_to_num(self.contributions).argmax(axis=1)]
        marks = np.array([np.nan, 0, 1], dtype=object)[self.marks]
        return [*self.statistics.values(), marks, np.where(self.alarms, top, "")]

    def fields(self) -> dict[str, Any]:
        """The findings, for JSON."""
        fields = {"name": self.series.name, "n_rows": len(self.marks), "n_alarms": self.n_alarms}
        fields |= {"n_judged": self.n_judged, "alarm_rate": self.n_alarms / self.n_judged}
        fields |= {"alarm_runs": self.runs(), "contributions": self.shares(), "rates": self.rates()}
        return fields

    def __str__(self) -> str:
        series, count, n_judged = self.series, self.n_alarms, self.n_judged
        text = f"{series.name}: {count:,} of {n_judged:,} rows ({count / n_judged:.1%})"
        if skipped := len(self.marks) - n_judged:
            text += f", and {skipped:,} could not be judged"
        if not count:
            return text
        first, last = max(self.runs(), key=lambda run: run[1] - run[0])
        text += f"; the longest run is rows {first:,} to {last:,}"
        if series.clock:
            text += f", from time {series.clock.labels[first - 1]}"
        leading = list(self.shares().items())[:_NAMED_VARIABLES]
        names = ", ".join(f"{quote(name)} ({share:.0%})" for name, share in leading)
        return f"{text}\n  most of all from the columns {names}"
