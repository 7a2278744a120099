"""QSFA on the covariances of a time series, and the fitted model that it gives."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from qsfa_pl.circuits.tomography import with_fixed_signs
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.reports import RunReport, report_of
from qsfa_pl.estimators.saved import model_in, model_out, report_in
from qsfa_pl.estimators.settings import SlowSettings
from qsfa_pl.estimators.training.slow_model import SlowModel, solve
from qsfa_pl.linalg.matrices import SMALL, GramOnly
from qsfa_pl.linalg.threads import Keeper, kept, one_thread_if
from qsfa_pl.qram.saved import Arrays, features_in, require, saved_array
from qsfa_pl.qram.training_matrices import Features
from qsfa_pl.qram.training_set import TooLittleDataError
from qsfa_pl.series.lagged import LaggedMoments
from qsfa_pl.series.statistics import Statistics
from qsfa_pl.series.streaming import FrameMap, Pairing
from qsfa_pl.series.tables import Series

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

    @property
    def features(self) -> Features:
        """From stacks of delayed frames to what the circuits load."""
        return self.standardised[0]

    @property
    def classical_steps(self) -> list[str]:
        """How frames became the two Gram matrices."""
        return self.statistics.embedding.classical_steps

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
class TemporalModel(SlowModel[Covariances]):
    """Slow features of time series, which are uncorrelated and have unit variance.

    Attributes
    ----------
    loadings : ndarray of shape (n_components, n_variables)
        The covariance of each slow feature with each variable of the newest frame.
    """

    loadings: np.ndarray
    report: RunReport

    @classmethod
    def solved(
        cls, statistics: Statistics, settings: SlowSettings, device: DeviceSettings, seed: int
    ) -> "TemporalModel":
        """Run the circuits of Algorithm 1 on `device`."""
        problem, backend = Covariances(statistics), device.open(seed)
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
        report = report_of(backend, [*steps, "making the measured features exactly white"])
        unbuilt = Covariances(statistics)  # the matrices can be built again
        found = replace(found, problem=unbuilt, weights=weights, delta_values=delta_values.clip(0))
        return cls(**vars(found), loadings=loadings, report=report)

    @property
    def statistics(self) -> Statistics:
        """The series that the model has seen."""
        return self.problem.statistics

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

    def each_frame(self, function: Any, width: int, series: list[Series]) -> list[Any]:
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
        found = model_in(entry, arrays, Covariances(statistics), features)
        loadings = saved_array(arrays, "loadings", len(found.weights), width)
        return cls(**vars(found), loadings=loadings, report=report_in(entry["report"]))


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
