"""QSFA on the covariances of a time series, and the fitted model that it gives."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from qsfa_pl.circuits.tomography import with_fixed_signs
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.reports import RunReport, report_of
from qsfa_pl.estimators.saved import (
    Arrays,
    features_in,
    model_in,
    model_out,
    report_in,
    require,
    saved_array,
)
from qsfa_pl.estimators.settings import SlowSettings
from qsfa_pl.estimators.training.slow_model import Problem, SlowModel, solve
from qsfa_pl.linalg.matrices import SMALL
from qsfa_pl.linalg.threads import one_thread_if
from qsfa_pl.qram.training_matrices import Features
from qsfa_pl.qram.training_set import TooLittleDataError
from qsfa_pl.series.frames import Frames
from qsfa_pl.series.statistics import Statistics
from qsfa_pl.series.streaming import FrameMap, Pairing


@dataclass(frozen=True)
class TemporalModel(SlowModel):
    """Slow features of time series, which are uncorrelated and have unit variance.

    Attributes
    ----------
    statistics : Statistics
        The series that the model has seen.
    loadings : ndarray of shape (n_components, n_variables)
        The covariance of each slow feature with each variable of the newest frame.
    """

    statistics: Statistics
    loadings: np.ndarray
    report: RunReport

    @classmethod
    def solved(
        cls, statistics: Statistics, settings: SlowSettings, device: DeviceSettings, seed: int
    ) -> "TemporalModel":
        """Run the circuits of Algorithm 1 on `device`."""
        problem, backend = Problem(statistics.training_set()), device.open(seed)
        if (n_pairs := statistics.linear.count) <= (d := np.count_nonzero(problem.features.scale)):
            raise TooLittleDataError(
                f"With {n_pairs} pairs of frames for {d} features, noise alone gives a feature "
                "that never changes. Give more frames, lower degree or delays, or set n_pca. If "
                "each row is a variable, transpose X."
            )
        X, Xdot = problem.X, problem.Xdot
        with one_thread_if(backend.is_emulator and X.shape[1] <= SMALL / 2):
            found, steps = solve(backend, problem, settings, default=1, whitened=True)
            # The measured features are white only to the error of the polynomials and the shots.
            a, b = (matrix.gram_times(found.weights) @ found.weights.T for matrix in (Xdot, X))
            delta_values, mix = scipy.linalg.eigh(a, b)
            weights = with_fixed_signs(mix.T @ found.weights)
            loadings = _loadings(statistics, found.features, X.gram_times(weights))
        steps.insert(steps.index("standardisation"), "covariances of the lagged pairs")
        if statistics.embedding.delays > 1:
            steps.insert(0, "stacking delayed frames")
        report = report_of(backend, [*steps, "making the measured features exactly white"])
        found = replace(found, weights=weights, delta_values=delta_values.clip(0)).unbuilt()
        return cls(**vars(found), statistics=statistics, loadings=loadings, report=report)

    @property
    def mean(self) -> np.ndarray:
        """Of each variable of the newest frame."""
        return self.statistics.linear.mean[: self.loadings.shape[1]]

    @property
    def eigenvalues(self) -> np.ndarray:
        """The autocorrelation of each feature at the lag."""
        return 1 - self.delta_values / 2

    @property
    def timescales(self) -> np.ndarray:
        """The frames over which each autocorrelation falls by a factor of e."""
        with np.errstate(divide="ignore"):
            rates = np.abs(np.log(np.abs(self.eigenvalues).clip(max=1)))
            return self.statistics.embedding.lag / rates

    @property
    def resolved(self) -> np.ndarray:
        """Whether each timescale lies between the lag and the length of the record."""
        is_short = self.eigenvalues < np.exp(-1)
        return ~is_short & (self.timescales <= self.statistics.linear.count)

    def each_frame(self, function: Any, width: int, series: list[Frames]) -> list[Any]:
        """`function` of each frame's stack of delays, for each series."""
        if max(map(len, series)) < (delays := self.statistics.embedding.delays):
            raise ValueError(f"X has fewer than delays={delays} rows. Pass the earlier frames too.")
        mapping = FrameMap(function, width, width, delays, delays - 1, fills=True)
        return [one.in_given_order(mapping(one)) for one in series]

    def slow_pairing(self) -> Pairing:
        """Forms pairs of the slow features, to score them on other series."""
        return replace(self.statistics.pairing, width=len(self.weights), features=self.extracted)

    def written(self) -> tuple[dict[str, Any], Arrays]:
        """The entry and the arrays of a model file."""
        (entry, arrays), (seen, moments) = model_out(self), self.statistics.written("seen.")
        entry |= {"seen": seen, "report": asdict(self.report)}
        return entry, arrays | moments | {"loadings": self.loadings}

    @classmethod
    def read(cls, entry: dict[str, Any], arrays: Arrays, n_columns: int) -> "TemporalModel":
        """What `written` wrote, checked."""
        statistics = Statistics.read(entry["seen"], arrays, "seen.", n_columns)
        embedding, width = statistics.embedding, len(statistics.variables.sources)
        features = features_in(arrays, width * embedding.delays, embedding.degree)
        require(len(features.mean) == embedding.n_features(width), "mean")
        found = model_in(entry, arrays, Problem(statistics.training_set()), features)
        loadings = saved_array(arrays, "loadings", len(found.weights), width)
        report = report_in(entry["report"])
        return cls(**vars(found), statistics=statistics, loadings=loadings, report=report)


def _loadings(statistics: Statistics, features: Features, covariances: np.ndarray) -> np.ndarray:
    """The slow features' covariances with the newest frame, from those with all the features.

    The first features are the reduced variables, and regression on those gives the frame.
    """
    n_variables, linear = features.reduction.n_variables, statistics.linear.covariance
    axes = features.reduction.axes
    axes = (np.diag(axes) if axes.ndim == 1 else axes) * features.scale[:n_variables]
    with_frame = axes.T @ linear
    regression = np.linalg.lstsq(with_frame @ axes, covariances[:, :n_variables].T, rcond=None)[0]
    return regression.T @ with_frame[:, : len(statistics.rounding)]
