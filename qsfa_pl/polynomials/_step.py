"""The polynomial of the projection below a threshold."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qsfa_pl.polynomials._series import Array, Band, Edge, from_harmonics, shape_for
from qsfa_pl.polynomials._target import Target


@dataclass(frozen=True)
class StepTarget(Target):
    """An even step: 1 up to `low`, 0 from `high` on, and a smooth fall between.

    The polynomial lies in [1 - epsilon, 1] on [0, low], and in [-epsilon, epsilon] on [high, 1].
    If the middle of the fall is at 1 or beyond, it is the constant 1.

    Parameters
    ----------
    low, high : float
        The ends of the fall, with 0 <= low < high. Either may exceed 1.
    epsilon : float, default=1e-5
        The error outside the fall, from 1e-10 to 0.3.

    Examples
    --------
    >>> step = StepTarget(0.3, 0.4, epsilon=1e-3).polynomial()
    >>> abs(step([0.0, 0.3, 0.4, 1.0])).round(2)
    array([1., 1., 0., 0.])
    """

    low: float
    high: float
    epsilon: float = 1e-5

    def __post_init__(self) -> None:
        self._store_numbers("low", "high")
        if not 0 <= self.low < self.high:
            raise ValueError(f"A step needs 0 <= low < high, not low={self.low}, high={self.high}.")

    def ideal(self, x: ArrayLike) -> Array:
        """1 up to `low` and 0 from `high` on, joined by an error function."""
        # The window's kernel is close to the Gaussian exp(-shape u^2 / 2).
        steepness = math.sqrt(shape_for(self._ripple) / 2)
        inside = np.clip(np.asarray(x, dtype=float), self.low, self.high)
        position = 2 * (inside - self.low) / (self.high - self.low) - 1
        return (1 - special.erf(steepness * position) / special.erf(steepness)) / 2

    def error_when_moved(self, share: float) -> float:
        """A bound on the error at points of the two bands that have moved by up to `share`."""
        passed = self._departure(self.low, share, lambda x: 1.0, 1.0)
        return max(self.epsilon, passed, self._departure(self.high, -share, lambda x: 0.0, 1.0))

    @property
    def _falls(self) -> bool:
        return self.low + self.high < 2 or self.high == 1

    @property
    def _ripple(self) -> float:
        """The top has a radius of epsilon / 2, and holds the ripples of two mirror-image edges."""
        return self.epsilon / 5

    def _bands(self) -> list[Band]:
        if not self._falls:
            return [Band.between(0, 1, 1 - self.epsilon, 1 + self.epsilon)]
        return [
            Band.between(0, self.low, 1 - self.epsilon, 1),
            Band.between(min(self.high, 1), 1, -self.epsilon, self.epsilon),
        ]

    def _free_bands(self) -> list[Band]:
        return []  # A minimax step has no extremum to spare, so it falls monotonically.

    def _edge(self, ripple: float) -> Edge:
        return Edge(math.asin(self.low), math.asin(min(self.high, 1)), shape_for(ripple))

    def _windowed(self, tightening: float) -> Array:
        if not self._falls:
            return np.ones(1)
        harmonics = -self._edge(self._ripple / tightening).rise(0)
        harmonics[0] += 1
        return from_harmonics((1 - self.epsilon / 2) * harmonics, 0)

    def _windowed_degree(self) -> float:
        return self._edge(self._ripple).bandwidth - 1 if self._falls else 0

    def _is_minimax(self) -> bool:
        return self._falls and super()._is_minimax()

    def _minimax_degree(self) -> float:
        # A blend of two limits. Between wide bands, Kaiser's rule for equiripple filters gives a
        # degree linear in the precision, with the slope 1.87; 1.85 and -1.25 fit our two radii.
        # Where a band is only a point, Dolph's polynomial needs arccosh(1 / epsilon), which is the
        # precision plus about 0.6. The two weigh alike when a band is a tenth of the gap.
        low, high = math.asin(self.low), math.asin(min(self.high, 1))
        gap = max(high - low, 1e-300)
        narrow = gap / (gap + 10 * min(low, math.pi / 2 - high))
        precision = -math.log(self.epsilon)
        return ((1 - narrow) * (1.85 * precision - 1.25) + narrow * (precision + 0.6)) / gap
