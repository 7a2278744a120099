"""Process monitoring with slow features."""

import copy
import warnings
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import NotFittedError

from qsfa_pl.errors import TimescaleWarning
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.fitted import State
from qsfa_pl.estimators.parameters import between, check_parameters, one_of
from qsfa_pl.estimators.saved import Arrays, require, saved_array
from qsfa_pl.series.charts import STATISTICS, Charts
from qsfa_pl.series.frames import Frames
from qsfa_pl.series.inputs import later_series, like_input
from qsfa_pl.series.limits import Baseline, joint_limits, own_limits, verdicts
from qsfa_pl.series.temporal import TemporalQSFA
from qsfa_pl.storage.steps import step_in, step_out

# Calibration data may overlap the training data in this share of its rows, as at a seam.
_MOST_SEEN = 0.1
_CLASSICAL_STEPS = ("the remaining features, from the covariances", "statistics and their limits")


@dataclass(frozen=True)
class MonitorState(State):
    """A fitted `SlowMonitor`.

    `calibrate` gives the arrays of `limits` for a rate of `false_alarms`: "limits" for each
    statistic on its own, and "joint_limits". A monitor saved before version 4 has only the former.
    """

    estimator: TemporalQSFA
    charts: Charts
    baseline: Baseline
    limits: Arrays = field(default_factory=dict)
    false_alarms: float | None = None

    def attributes(self) -> dict[str, Any]:
        report = self.estimator._fitted().model.report
        report = replace(report, classical_steps=report.classical_steps + _CLASSICAL_STEPS)
        return super().attributes() | {"estimator_": self.estimator, "fit_report_": report}


class SlowMonitor(Estimator[MonitorState]):
    """Raise an alarm where a process leaves its normal operation.

    `fit` finds the slow features of normal data. The remaining features are all that is
    uncorrelated with them. Four statistics then describe each row (Shang et al., doi
    10.1002/aic.14888):

    - ``"t2"`` and ``"t2_rest"`` are the sums of the squared slow and remaining features. They rise
      when the process is in an unusual *state*.
    - ``"s2"`` and ``"s2_rest"`` sum the squared changes of those features over the lag, each
      divided by its delta value. They rise when the process *moves* in an unusual way.

    `calibrate` sets the limits on other normal data. The textbook limits assume independent rows
    and a model without estimation error, and raise far too many false alarms.

    Only the slow features come from circuits. Every `X` is a series or a list of them, as in
    `TemporalQSFA`, and a list gives a list of results. The estimator's `gaps` concerns `fit` and
    `calibrate`. Elsewhere, a row with missing values is judged by its other columns.

    Parameters
    ----------
    estimator : TemporalQSFA
        A copy of it is fitted. Its `scaling` has no effect here.
    statistic : {"any", "t2", "t2_rest", "s2", "s2_rest"}
        What raises an alarm. It may be changed without fitting or calibrating again.
    false_alarms : float
        The share of new, normal rows that may raise an alarm. With ``"any"`` that is the rate of
        all four statistics together.

    Attributes
    ----------
    estimator_ : TemporalQSFA
    fit_report_ : RunReport

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> noise = np.random.default_rng(0).normal(size=(3, 2000, 2))
    >>> train, normal, faulty = lfilter([1], [1, -0.8], noise, axis=1)
    >>> faulty[1000:, 1] += 20
    >>> monitor = SlowMonitor(TemporalQSFA(2)).fit(train).calibrate(normal)
    >>> alarms = monitor.predict(faulty) == -1
    >>> bool(alarms[:1000].mean() < 0.03), bool(alarms[1000:].all())
    (True, True)
    >>> int(monitor.contributions(faulty)[1000].argmax())
    1
    """

    _rules: ClassVar = {
        "estimator": (lambda value: isinstance(value, TemporalQSFA), "a TemporalQSFA"),
        "statistic": one_of("any", *STATISTICS),
        "false_alarms": (between(0, 1), "between 0 and 1"),
    }

    def __init__(
        self, estimator: TemporalQSFA, *, statistic: str = "any", false_alarms: float = 0.01
    ) -> None:
        self.estimator = estimator
        self.statistic = statistic
        self.false_alarms = false_alarms

    @property
    def limits_(self) -> dict[str, float] | None:
        """The limit of each statistic, or None until `calibrate` is called.

        With ``statistic="any"`` they share the false alarms, and so are higher.
        """
        limits = self._fitted().limits.get("joint_limits" if self.statistic == "any" else "limits")
        return None if limits is None else dict(zip(STATISTICS, limits.tolist(), strict=True))

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the slow features of normal data, and forget any limits. `y` is ignored."""
        check_parameters(self)
        with warnings.catch_warnings():
            # A monitor often keeps fast features too, and makes no use of their timescales.
            warnings.filterwarnings("ignore", "Slow feature", TimescaleWarning)
            estimator = copy.copy(self.estimator).fit(X)
        fitted = estimator._fitted()
        baseline = Baseline.of(charts := Charts(fitted.model), estimator._series(X))
        return self._keep(MonitorState(fitted.columns, fitted.seed, estimator, charts, baseline))

    def calibrate(self, X: Any) -> Self:
        """Set the limits on normal data that `fit` has not seen.

        A stretch that is unlike anything in the training data is left out, with a warning.
        """
        check_parameters(self)
        state, rate = self._fitted(), float(self.false_alarms)
        values = self._normal_values(self._series(X, state.estimator.gaps), ceil(1 / rate))
        joint = joint_limits(values, rate, state.baseline.landmarks)
        limits = {"limits": own_limits(values, rate), "joint_limits": joint}
        return self._keep(replace(state, limits=limits, false_alarms=rate))

    def statistics(self, X: Any) -> Any:
        """A dict of the four statistics, each with shape (n_frames,).

        A row without its full history is NaN: for T^2 the first ``delays - 1`` rows of a series,
        and for S^2 `lag` more. A reading that overflows makes all four infinite, and movement in a
        column that rested in training does so for ``"t2_rest"``.
        """
        charts = self._fitted().charts
        found = (one.in_given_order(charts.values(one)) for one in self._series(X))
        return like_input(X, [dict(zip(STATISTICS, one.T, strict=True)) for one in found])

    def predict(self, X: Any) -> Any:
        """For each row, -1 for an alarm, 1 if it is normal, and 0 if it could not be judged.

        A row cannot be judged if it has no values, or lacks its history. To judge the newest row of
        a running process, pass the last ``lag + delays`` rows and take the last result.
        """
        names, state, limits = self._names(self.statistic), self._fitted(), self.limits_
        if limits is None or state.false_alarms != self.false_alarms:
            raise NotFittedError(
                f"This SlowMonitor has no limits for statistic={self.statistic!r} and "
                f"false_alarms={self.false_alarms}. Call calibrate on normal data that fit has not "
                "seen."
            )
        found = []
        for one in self._series(X):
            values = one.in_given_order(state.charts.values(one, names))
            found.append(verdicts(values, [limits[name] for name in names]))
        if not any(map(np.any, found)):
            raise ValueError(
                f"No row can be judged: {names[0]} needs {state.charts.history(names[0]) + 1} "
                "consecutive frames without a gap. Pass the earlier frames too."
            )
        return like_input(X, found)

    def contributions(self, X: Any, statistic: str | None = None) -> Any:
        """Each column's part of a statistic, with shape (n_frames, n_columns).

        The parts are not negative, and each row sums to the statistic, by default the one that
        `predict` uses; for ``"any"``, to the sum of the four. A column's share follows how much
        nearer to normal the row comes if that column alone is corrected, with its delayed copies. A
        fault in one column also raises the shares of those that are correlated with it, so read the
        result as a ranking.
        """
        names = self._names(self.statistic if statistic is None else statistic)
        parts = self._fitted().charts.contributions
        return like_input(X, [one.in_given_order(parts(one, names)) for one in self._series(X)])

    def _live_params(self) -> tuple[str, ...]:
        return "statistic", "false_alarms"

    def _names(self, statistic: str) -> tuple[str, ...]:
        """The statistics that a value of `statistic` stands for."""
        check_parameters(self)
        if statistic == "any":
            return STATISTICS
        if statistic not in STATISTICS:
            raise ValueError(f"statistic must be 'any' or one of {STATISTICS}, not {statistic!r}.")
        if not len(self._fitted().charts.weights[statistic]):
            raise ValueError(
                f"All features are slow ones, so {statistic} is always 0. Lower n_components, or "
                f"use {statistic.removesuffix('_rest')!r}."
            )
        return (statistic,)

    def _series(self, X: Any, gaps: str = "keep") -> list[Frames]:
        seen = self._fitted().estimator._fitted().statistics
        return later_series(self, X, gaps, seen.variables, seen.step)

    def _normal_values(self, series: list[Frames], needed: int) -> np.ndarray:
        """The statistics of those rows that may set the limits, of which so many are `needed`."""
        state = self._fitted()
        charts, baseline = state.charts, state.baseline
        values = np.vstack([charts.values(one) for one in series])
        if (count := np.count_nonzero(~np.isnan(values).any(axis=1))) < needed:
            raise ValueError(
                f"A limit for false_alarms={self.false_alarms:g} needs at least {needed} rows with "
                f"their history, and there are {count}. Give more, or raise false_alarms."
            )
        distances = np.vstack([charts.distances(one) for one in series])
        if baseline.share_seen(distances) * state.estimator.n_pairs_ > _MOST_SEEN * count:
            raise ValueError(
                "These rows hold data that the fit has seen, on which the statistics are too low. "
                "Their limits would raise too many false alarms, so calibrate on other normal data."
            )
        is_judged = ~np.isnan(values).all(axis=1)
        is_out = is_judged & (baseline.abnormal(charts, distances) | np.isinf(values).any(axis=1))
        if is_out.any():
            parts = np.vstack([charts.contributions(one, STATISTICS) for one in series])[is_out]
            column = series[0].title(int(np.bincount(parts.argmax(axis=1)).argmax()))
            finding = (
                f"{is_out.sum():,} of the {is_judged.sum():,} rows for the limits are unlike "
                f"anything in the training data, most of all in column {column}."
            )
            if 2 * is_out.sum() > is_judged.sum():
                raise ValueError(f"{finding} Calibrate on other rows, or fit on some of these too.")
            warnings.warn(f"{finding} They are left out.", stacklevel=3)
        return np.asarray(values[is_judged & ~is_out])

    def _write_state(self) -> tuple[dict[str, Any], Arrays]:
        state = self._fitted()
        inner, arrays = step_out(state.estimator)
        arrays |= state.baseline.written() | state.limits
        return {"monitor": {"estimator": inner, "false_alarms": state.false_alarms}}, arrays

    @classmethod
    def _read_state(cls, common: State, entry: dict[str, Any], arrays: Arrays) -> MonitorState:
        saved = entry["monitor"]
        estimator = step_in(saved["estimator"], arrays)
        require(isinstance(estimator, TemporalQSFA), "estimator")
        require(estimator.n_features_in_ == common.columns.count, "n_features")
        charts, baseline = Charts(estimator._fitted().model), Baseline.read(arrays)
        state = MonitorState(common.columns, common.seed, estimator, charts, baseline)
        if saved["false_alarms"] is None:
            return state
        names = ["limits", "joint_limits"] if "joint_limits" in arrays else ["limits"]
        limits = {name: saved_array(arrays, name, len(STATISTICS)) for name in names}
        return replace(state, limits=limits, false_alarms=float(saved["false_alarms"]))
