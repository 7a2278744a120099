"""Read the slow features off a map by tomography, and refuse or flag what shot noise has spoilt."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits.tomography import extract, extract_whitened, noise_of_one_shot, whitening_axes
from qsfa_pl.errors import NoGapWarning, NoSuccessError, ShotNoiseWarning
from qsfa_pl.linalg.matrices import SMALL, StoredMatrix
from qsfa_pl.templates import SlowFeatureMap

# Tomography and the success probability measure the variance of the slow features independently.
# Sampled tomography that is off by more than this factor, either way, has fitted its own noise.
_VARIANCE_AGREEMENT = 1.25
# The share of a feature's variance that may come from fast directions. Above the first value its
# correlation with the true feature is below 0.99, and above the second it is mostly fast.
_NOTABLE_LEAK, _FATAL_LEAK = 0.02, 0.5
# A delta value that is too high by this share makes a timescale about as much too short.
_NOTABLE_BIAS = 0.1
# Delta values below this count as zero: the threshold search does not resolve them either.
_LEAST_DELTA_VALUE = 1e-8
# The noise of a single run scatters around its mean, so the advice asks for this many times more.
_SHOT_MARGIN = 3
# The delta value of white noise, which is about what a leak adds for each unit of its variance.
_FAST_DELTA_VALUE = 2.0
# On the logistic map one step finds half of the noise, and four find nearly all of it.
_KRYLOV_STEPS = 4
# Entries above this share of the largest are large. It is clear of 1, where symmetric data ties.
_LARGE = 0.7

_WHITENED_STEP = "solving with the triangular factor of X, after tomography in whitened coordinates"
_CHECK_STEP = "estimating the shot noise in the features from the Gram matrices"


class SlowFeatures(NamedTuple):
    """Weights and delta values, slowest first, and the classical steps that reading them added."""

    weights: np.ndarray
    delta_values: np.ndarray
    classical_steps: list[str]


@dataclass(frozen=True)
class Tomography:
    """The read-out of a map `op` of `Xdot`, which passes `rank` directions.

    Attributes
    ----------
    variance : float
        The total variance of the map's output, from its measured success probability.
    stop : float
        The delta value at which the stop band begins.
    """

    runner: Backend
    op: SlowFeatureMap
    Xdot: StoredMatrix
    rank: int
    shots: int | None
    variance: float
    stop: float
    kappa_t: float | None

    def read(self, amplify: bool, whitened: bool = False) -> SlowFeatures:
        """The slow features, by the first way of measuring them that gives a sound result.

        With `whitened` there is one way. Otherwise the weights are measured as they are, with plain
        shots unless `amplify` is set, then with amplified ones, and last in whitened coordinates.
        """
        if self.shots is None:
            return self._exact(whitened)
        ways = list(self._ways(amplify, whitened))
        for way in ways:
            if (found := self._sampled(self.shots, *way)) is not None:
                return found
        # A feature of delta value 0 must stay below the stop band in spite of its leak.
        leak = min(_NOTABLE_LEAK, self.stop / _FAST_DELTA_VALUE)
        needed = noise_of_one_shot(self.op.X, self.rank, self.kappa_t, ways[-1][1]) / leak
        raise NoSuccessError(
            f"Tomography with {self.shots:,} shots is mostly noise, or gives a feature from the "
            "stop band. Raise shots (in QSFAClassifier, sfa_shots) to about "
            f"{_advised(max(needed, self.shots)):,}."
        )

    def _ways(self, amplify: bool, whitened: bool) -> Iterator[tuple[bool, bool]]:
        """Whether to amplify, and whether to measure in whitened coordinates, for each try."""
        if not whitened:
            if not amplify:
                yield False, False
            yield True, False
        # A paid device's budget has no room for a further try, and with many features the try
        # would need an eigendecomposition that the rest of the fit avoids.
        if whitened or (not self.runner.paid and self.op.X.shape[1] <= SMALL):
            yield True, True

    def _measure(self, amplify: bool, whitened: bool) -> tuple[SlowFeatures, float]:
        """The features, and their total variance."""
        common = self.runner, self.op, self.rank, self.shots, np.random.default_rng(0)
        weights = extract_whitened(*common, self.kappa_t) if whitened else extract(*common, amplify)
        weights, delta_values, variance = _ordered(weights, self.op.X, self.Xdot)
        return SlowFeatures(weights, delta_values, [_WHITENED_STEP] * whitened), variance

    def _exact(self, whitened: bool) -> SlowFeatures:
        try:
            found, _ = self._measure(False, whitened)
        except NoSuccessError as error:
            raise NoSuccessError(f"{error} Raise theta.") from None
        if (fastest := found.delta_values.max()) > self._lenient_stop:
            warnings.warn(
                f"A feature has the delta value {fastest:.3g}, in the stop band from "
                f"{self.stop:.3g}, so the polynomials let fast directions through. Lower epsilon.",
                NoGapWarning,
                stacklevel=2,
            )
        return found

    def _sampled(self, shots: int, amplify: bool, whitened: bool) -> SlowFeatures | None:
        """The result of one try, or None if noise has spoilt it."""
        try:
            found, variance = self._measure(amplify, whitened)
        except (NoSuccessError, np.linalg.LinAlgError):
            return None
        agrees = 1 / _VARIANCE_AGREEMENT < variance / self.variance < _VARIANCE_AGREEMENT
        if not agrees or found.delta_values.max() > self._lenient_stop:
            return None
        if not whitened and self.op.X.shape[1] > SMALL:
            return found
        leak, bias = _noise(found.weights, whitening_axes(self.op.X, self.kappa_t), self.Xdot)
        if leak > _FATAL_LEAK:
            return None
        # Both errors fall as 1 / shots. Only the whitened read-out can afford to meet the second.
        if (excess := max(leak / _NOTABLE_LEAK, whitened * bias / _NOTABLE_BIAS)) > 1:
            warnings.warn(
                f"With {shots:,} shots, about {leak:.2%} of a slow feature's variance comes from "
                f"fast directions, and a delta value is {bias:.0%} too high. Raise the shots of "
                f"QSFA to about {_advised(excess * shots):,}.",
                ShotNoiseWarning,
                stacklevel=2,
            )
        return found._replace(classical_steps=[*found.classical_steps, _CHECK_STEP])

    @property
    def _lenient_stop(self) -> float:
        """`stop`, with room for the error by which the whitening moves each singular value."""
        return self.stop * (1 + 2 * self.op.whitening.function.epsilon) ** 2


def _advised(shots: float) -> int:
    """`shots` with a margin, rounded up to one digit."""
    unit = 10 ** floor(log10(_SHOT_MARGIN * shots))
    return ceil(_SHOT_MARGIN * shots / unit) * unit


def _noise(weights: np.ndarray, axes: np.ndarray, Xdot: StoredMatrix) -> tuple[float, float]:
    """The largest share of fast variance in a feature, and the largest relative excess of a delta.

    Exact slow features span an invariant subspace of the whitened derivatives' Gram matrix. A few
    Krylov steps from the measured span show how far it is from one. Their result is only compared
    with, and never returned. `axes` are the whitening's.
    """
    slowness = Xdot.gram_times(axes.T) @ axes
    measured = np.linalg.qr(np.linalg.lstsq(axes, weights.T, rcond=None)[0])[0]
    rank, wider = measured.shape[1], measured
    for _ in range(_KRYLOV_STEPS):
        wider = scipy.linalg.orth(np.hstack([measured, slowness @ wider]))
    better, vectors = np.linalg.eigh(wider.T @ slowness @ wider)
    cosines = scipy.linalg.svdvals(measured.T @ wider @ vectors[:, :rank])
    excess = np.linalg.eigvalsh(measured.T @ slowness @ measured) - better[:rank]
    bias = excess / better[:rank].clip(_LEAST_DELTA_VALUE)
    return float(1 - cosines.min() ** 2), float(bias.max())


def _ordered(
    weights: np.ndarray, X: StoredMatrix, Xdot: StoredMatrix
) -> tuple[np.ndarray, np.ndarray, float]:
    """Rotate extracted features so that the slowest comes first; distances do not change.

    Also gives their delta values and their total variance.
    """
    a, b = (matrix.gram_times(weights) @ weights.T for matrix in (Xdot, X))
    rotation = np.linalg.qr(scipy.linalg.eigh(a, b)[1])[0].T
    a, b = (np.diag(rotation @ matrix @ rotation.T) for matrix in (a, b))
    return with_fixed_signs(rotation @ weights), (a / b).clip(0), float(b.sum())


def with_fixed_signs(weights: np.ndarray) -> np.ndarray:
    """Each row with its first large entry positive. The very largest may tie with its opposite."""
    large = np.abs(weights) > _LARGE * np.abs(weights).max(axis=1, keepdims=True)
    return weights * np.sign(weights[np.arange(len(weights)), large.argmax(axis=1)])[:, None]
