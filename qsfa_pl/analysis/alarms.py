"""What a monitor found in one series: its alarms, and the variables behind them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qsfa_pl.datasets import Series
from qsfa_pl.series.limits import verdicts


@dataclass(frozen=True, eq=False)
class Verdict:
    """The `statistics` of each row, and each variable's `contributions` to the `chosen` one."""

    series: Series
    statistics: dict[str, np.ndarray]
    contributions: np.ndarray
    chosen: str
    limits: dict[str, float]

    @property
    def deciding(self) -> list[str]:
        """The statistics that raise alarms."""
        return list(self.limits) if self.chosen == "any" else [self.chosen]

    @cached_property
    def marks(self) -> np.ndarray:
        """For each row, what `SlowMonitor.predict` gives."""
        values = np.column_stack([self.statistics[name] for name in self.deciding])
        return verdicts(values, [self.limits[name] for name in self.deciding])

    @cached_property
    def alarms(self) -> np.ndarray:
        """Whether each row raises an alarm."""
        return np.asarray(self.marks == -1)

    @property
    def n_judged(self) -> int:
        """The rows that have values and their history."""
        return int(np.count_nonzero(self.marks))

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
