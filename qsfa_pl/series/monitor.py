"""Process monitoring with slow features."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from qsfa_pl.errors import TimescaleWarning
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.fitted import State
from qsfa_pl.estimators.parameters import between, check_parameters, one_of
from qsfa_pl.qram.saved import Arrays, require, saved_array
from qsfa_pl.series.charts import STATISTICS, Chart, charts_of
from qsfa_pl.series.inputs import Series, checked_series, like_input
from qsfa_pl.series.streaming import FrameMap
from qsfa_pl.series.temporal import TemporalQSFA
from qsfa_pl.series.timing import warn_of_timing
from qsfa_pl.storage.steps import step_in, step_out

# On the training series the slow features' mean is 0 but for rounding. On any other series it is
# about one over the root of their length, and so far above this.
_TRAINING_MEAN = 1e-7
_CLASSICAL_STEPS = ("the remaining features, from the covariances", "statistics and their limits")


@dataclass(frozen=True)
class MonitorState(State):
    """A fitted `SlowMonitor`. After `calibrate` it has `limits`, for a rate of `false_alarms`."""

    estimator: TemporalQSFA
    limits: dict[str, float] | None = None
    false_alarms: float | None = None

    @cached_property
    def charts(self) -> dict[str, Chart]:
        """The four statistics."""
        return charts_of(self.estimator._fitted().model)

    def attributes(self) -> dict[str, Any]:
        report = self.estimator._fitted().model.report
        report = replace(report, classical_steps=report.classical_steps + _CLASSICAL_STEPS)
        own = {"estimator_": self.estimator, "fit_report_": report, "limits_": self.limits}
        return super().attributes() | own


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
    `TemporalQSFA`, and a list gives a list of results.

    Parameters
    ----------
    estimator : TemporalQSFA
        It is cloned. Its `scaling` has no effect here.
    statistic : {"t2", "t2_rest", "s2", "s2_rest"}
        The one that `predict` uses. It may be changed without fitting or calibrating again.
    false_alarms : float
        The share of the calibration rows that lie above each limit.

    Attributes
    ----------
    estimator_ : TemporalQSFA
    limits_ : dict of str to float, or None
        For each statistic; None until `calibrate` is called.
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
        "statistic": one_of(*STATISTICS),
        "false_alarms": (between(0, 1), "between 0 and 1"),
    }

    def __init__(
        self, estimator: TemporalQSFA, *, statistic: str = "t2", false_alarms: float = 0.01
    ) -> None:
        self.estimator = estimator
        self.statistic = statistic
        self.false_alarms = false_alarms

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the slow features of normal data, and forget any limits. `y` is ignored."""
        check_parameters(self)
        with warnings.catch_warnings():
            # A monitor often keeps fast features too, and makes no use of their timescales.
            warnings.filterwarnings("ignore", "Slow feature", TimescaleWarning)
            estimator = clone(self.estimator).fit(X)
        fitted = estimator._fitted()
        if len(constant := fitted.model.statistics.constant_columns):
            names = constant if fitted.columns.names is None else fitted.columns.names[constant]
            warnings.warn(
                f"The columns {names.tolist()} are constant in the training data, so no statistic "
                "will react if they change. Watch them separately.",
                stacklevel=2,
            )
        return self._keep(MonitorState(fitted.columns, fitted.seed, estimator))

    def calibrate(self, X: Any) -> Self:
        """Set the limit of each statistic on normal data that `fit` has not seen."""
        check_parameters(self)
        state, series, rate = self._fitted(), self._series(X), float(self.false_alarms)
        warn_of_timing(X)
        model = state.estimator._fitted().model
        moments = model.slow_pairing().moments(series)
        if moments.count < (needed := ceil(1 / rate)):
            raise ValueError(
                f"A limit for false_alarms={rate:g} needs at least {needed} rows with their "
                f"history, and X has {moments.count}. Give more, or raise false_alarms."
            )
        is_as_long = moments.count == model.statistics.linear.count
        if is_as_long and np.abs(moments.mean).max() < _TRAINING_MEAN:
            warnings.warn(
                "This is the data that fit has seen, on which the statistics are too low. Limits "
                "from it raise too many false alarms, so calibrate on other normal data.",
                stacklevel=2,
            )
        limits = {
            name: float(np.nanquantile(np.vstack(_results(chart.values(), series)), 1 - rate))
            for name, chart in state.charts.items()
        }
        return self._keep(replace(state, limits=limits, false_alarms=rate))

    def statistics(self, X: Any) -> Any:
        """A dict of the four statistics, each with shape (n_frames,).

        A row without its full history is NaN: for T^2 the first ``delays - 1`` rows of a series,
        and for S^2 `lag` more.
        """
        series, charts = self._series(X), self._fitted().charts
        found = [[rows[:, 0] for rows in _results(c.values(), series)] for c in charts.values()]
        return like_input(
            X, [dict(zip(charts, one, strict=True)) for one in zip(*found, strict=True)]
        )

    def predict(self, X: Any) -> Any:
        """-1 for each row whose `statistic` is above its limit, and otherwise 1.

        A row without its full history raises no alarm. To judge the newest row of a running
        process, pass the last ``lag + delays`` rows and take the last result.
        """
        chart, state = self._chart(self.statistic), self._fitted()
        if state.limits is None or state.false_alarms != self.false_alarms:
            raise NotFittedError(
                f"This SlowMonitor has no limits for false_alarms={self.false_alarms}. Call "
                "calibrate on normal data that fit has not seen."
            )
        mapping, limit = chart.values(), state.limits[self.statistic]
        found = _results(mapping, self._series(X))
        if any(np.isnan(values).all() for values in found):
            raise ValueError(
                f"No row of a series can be judged: {self.statistic} needs {mapping.history + 1} "
                "consecutive frames without a gap. Pass the earlier frames too."
            )
        return like_input(X, [np.where(values[:, 0] > limit, -1, 1) for values in found])

    def contributions(self, X: Any, statistic: str | None = None) -> Any:
        """Each column's part of a statistic, with shape (n_frames, n_columns).

        The parts are not negative, and each row sums to the statistic, by default the one that
        `predict` uses. A column's share follows how much nearer to normal the row comes if that
        column alone is corrected, with its delayed copies. A fault in one column also raises the
        shares of those that are correlated with it, so read the result as a ranking.
        """
        chart = self._chart(self.statistic if statistic is None else statistic)
        return like_input(X, _results(chart.contributions(), self._series(X)))

    def _live_params(self) -> tuple[str, ...]:
        return "statistic", "false_alarms"

    def _chart(self, name: str) -> Chart:
        check_parameters(self)
        if name not in STATISTICS:
            raise ValueError(f"statistic must be one of {STATISTICS}, not {name!r}.")
        if not len((chart := self._fitted().charts[name]).white.weights):
            raise ValueError(
                f"All features are slow ones, so {name} is always 0. Lower n_components, or use "
                f"{name.removesuffix('_rest')!r}."
            )
        return chart

    def _series(self, X: Any) -> list[Series]:
        split = self._fitted().estimator.gaps == "split"
        return checked_series(self, X, split)[0]

    def _write_state(self) -> tuple[dict[str, Any], Arrays]:
        state = self._fitted()
        inner, arrays = step_out(state.estimator)
        if state.limits is not None:
            arrays |= {"limits": np.array([state.limits[name] for name in STATISTICS])}
        return {"monitor": {"estimator": inner, "false_alarms": state.false_alarms}}, arrays

    @classmethod
    def _read_state(cls, common: State, entry: dict[str, Any], arrays: Arrays) -> MonitorState:
        saved = entry["monitor"]
        estimator = step_in(saved["estimator"], arrays)
        require(isinstance(estimator, TemporalQSFA), "estimator")
        require(estimator.n_features_in_ == common.columns.count, "n_features")
        state = MonitorState(common.columns, common.seed, estimator)
        if saved["false_alarms"] is None:
            return state
        limits = saved_array(arrays, "limits", len(STATISTICS)).tolist()
        by_name = dict(zip(STATISTICS, limits, strict=True))
        return replace(state, limits=by_name, false_alarms=float(saved["false_alarms"]))


def _results(mapping: FrameMap, series: list[Series]) -> list[np.ndarray]:
    return [np.asarray(mapping(one)) for one in series]
