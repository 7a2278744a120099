"""QSFA on the covariances of a time series, and the fitted model that it gives."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from qsfa_pl.circuits.constructions import SLOW_MAPS, SlowMap
from qsfa_pl.circuits.qsfa import find_slow_features
from qsfa_pl.circuits.tomography import with_fixed_signs
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.reports import RunReport, report_of
from qsfa_pl.estimators.saved import report_in
from qsfa_pl.estimators.settings import SlowSettings
from qsfa_pl.linalg.kept import Keeper, kept
from qsfa_pl.linalg.matrices import SMALL, GramOnly
from qsfa_pl.linalg.threads import one_thread_if
from qsfa_pl.qram.saved import Arrays, features_in, features_out, require, saved_array
from qsfa_pl.qram.training_matrices import Features
from qsfa_pl.series.inputs import Series
from qsfa_pl.series.lagged import LaggedMoments
from qsfa_pl.series.statistics import Statistics
from qsfa_pl.series.streaming import FrameMap, Pairing
from qsfa_pl.templates import Registers, SlowFeatureMap

# The zero matrix has no block encoding. So series that never change get derivatives of this
# variance, which is far below any threshold.
_LEAST_STEP_VARIANCE = 1e-12
# Summing a covariance leaves errors of some hundred times the machine precision, or of d times if
# that is more. Directions with less variance are dependent monomials, and the whitening drops them.
_ROUNDING_STEPS = 500


class Covariances(Keeper):
    """The standardised features' moments, and the matrices ``X`` and ``Xdot`` that have them."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics = statistics

    @kept
    def standardised(self) -> tuple[Features, LaggedMoments]:
        """The features, and their moments."""
        return self.statistics.standardised()

    @kept
    def X(self) -> GramOnly:
        """A matrix whose Gram matrix is ``B``."""
        return _stored(self.standardised[1].covariance)

    @kept
    def Xdot(self) -> GramOnly:
        """A matrix whose Gram matrix is ``A``."""
        gram = self.standardised[1].step_covariance
        return _stored(gram if gram.trace() > 0 else _LEAST_STEP_VARIANCE * self.X.dense)


def _stored(gram: np.ndarray) -> GramOnly:
    return GramOnly(gram, max(len(gram), _ROUNDING_STEPS) * float(np.finfo(float).eps))


@dataclass(frozen=True)
class TemporalModel:
    """Slow features of time series.

    Attributes
    ----------
    features : Features
        From stacks of delayed frames to what the circuits load.
    settings : SlowMap
        The keyword arguments of the fitted `SlowFeatureMap`.
    weights : ndarray of shape (n_components, d)
        On those features, slowest first. The results are uncorrelated and have unit variance.
    loadings : ndarray of shape (n_components, n_columns)
        The covariance of each slow feature with each column of the newest frame.
    """

    covariances: Covariances
    features: Features
    settings: SlowMap
    weights: np.ndarray
    delta_values: np.ndarray
    loadings: np.ndarray
    report: RunReport

    @classmethod
    def solved(
        cls, statistics: Statistics, settings: SlowSettings, device: DeviceSettings, seed: int
    ) -> "TemporalModel":
        """Run the circuits of Algorithm 1 on `device`."""
        covariances, backend = Covariances(statistics), device.open(seed)
        features, X, Xdot = covariances.standardised[0], covariances.X, covariances.Xdot
        with one_thread_if(X.shape[1] <= SMALL / 2):
            found = find_slow_features(backend, X, Xdot, settings, default=1, whitened=True)
            # The measured features are white only to the error of the polynomials and the shots.
            a, b = (matrix.gram_times(found.weights) @ found.weights.T for matrix in (Xdot, X))
            delta_values, mix = scipy.linalg.eigh(a, b)
            weights = with_fixed_signs(mix.T @ found.weights)
            loadings = _loadings(statistics, features, X.gram_times(weights))
        steps = [*statistics.embedding.classical_steps, *found.classical_steps]
        report = report_of(backend, [*steps, "making the measured features exactly white"])
        parts = features, found.settings, weights, delta_values.clip(0), loadings, report
        return cls(Covariances(statistics), *parts)  # without the matrices that can be built again

    @property
    def statistics(self) -> Statistics:
        """The series that the model has seen."""
        return self.covariances.statistics

    @property
    def mean(self) -> np.ndarray:
        """Of each column of the newest frame."""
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

    def template(self, registers: Registers | None = None) -> SlowFeatureMap:
        """The map."""
        return self.settings.template(self.covariances.X, self.covariances.Xdot, registers)

    def each_frame(self, function: Any, width: int, series: list[Series]) -> list[Any]:
        """`function` of each frame's stack of delays, for each series."""
        if max(map(len, series)) < (delays := self.statistics.embedding.delays):
            raise ValueError(f"X has fewer than delays={delays} rows. Pass the earlier frames too.")
        return list(map(FrameMap(function, width, delays, delays - 1, fills=True), series))

    def slow_pairing(self) -> Pairing:
        """Forms pairs of the slow features, to score them on other series."""
        slow = Projection(self.features, self.weights)
        return replace(self.statistics.pairing, width=len(self.weights), features=slow)

    def written(self) -> tuple[dict[str, Any], Arrays]:
        """The entry and the arrays of a model file."""
        seen, arrays = self.statistics.written("seen.")
        entry = {"seen": seen, "map": self.settings.keywords(), "report": asdict(self.report)}
        arrays |= {name: getattr(self, name) for name in ("weights", "delta_values", "loadings")}
        return entry, arrays | features_out(self.features)

    @classmethod
    def read(cls, entry: dict[str, Any], arrays: Arrays, n_columns: int) -> "TemporalModel":
        """What `written` wrote, checked."""
        statistics = Statistics.read(entry["seen"], arrays, "seen.", n_columns)
        embedding = statistics.embedding
        features = features_in(arrays, n_columns * embedding.delays, embedding.degree)
        require(len(features.mean) == embedding.n_features(n_columns), "mean")
        weights = saved_array(arrays, "weights", None, len(features.mean))
        keywords = dict(entry["map"])
        return cls(
            Covariances(statistics),
            features,
            SLOW_MAPS[keywords.pop("construction")](**keywords),
            weights,
            saved_array(arrays, "delta_values", len(weights)),
            saved_array(arrays, "loadings", len(weights), n_columns),
            report_in(entry["report"]),
        )


@dataclass(frozen=True)
class Projection:
    """Stacks of delayed frames to weighted sums of their features. It holds no training data."""

    features: Features
    weights: np.ndarray

    def __call__(self, stacks: np.ndarray) -> np.ndarray:
        return self.features.project(self.features.reduction(stacks), self.weights)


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
