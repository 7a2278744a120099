"""The polynomial of the polar construction's projection."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qsfa_pl.polynomials._series import Array, Band, Edge, divide_by_x, shape_for
from qsfa_pl.polynomials._step import StepTarget
from qsfa_pl.polynomials._target import FREE_BOUND, MINIMAX_DEGREE, Target

# The secant keeps growing while the step begins to fall. Their product peaks at no more than 2%
# above the secant a quarter of the way through the fall, for any width and epsilon.
_PEAK_PLACE = 0.25
_PEAK = 0.95


@dataclass(frozen=True)
class SecantStepTarget(Target):
    """An even step whose top is ``height / sqrt(1 - x**2)``, the secant of the angle arcsin(x).

    Parameters
    ----------
    low, high : float
        The ends of the fall, with 0 <= low < high < 1.
    epsilon : float, default=1e-5
        The relative error on [0, low], from 1e-10 to 0.3.
    leak : float, default=1e-5
        The magnitude on [high, 1] is at most ``leak * height``. It has the same range.

    Examples
    --------
    >>> target = SecantStepTarget(0.6, 0.8)
    >>> abs(target.polynomial()([0.0, 0.6, 0.8]) / target.height).round(3).tolist()
    [1.0, 1.25, 0.0]
    """

    low: float
    high: float
    epsilon: float = 1e-5
    leak: float = 1e-5

    def __post_init__(self) -> None:
        self._store_numbers("low", "high", "leak")
        self._require_error("leak")
        if not 0 <= self.low < self.high < 1:
            raise ValueError(
                f"A secant step needs 0 <= low < high < 1, not low={self.low}, high={self.high}."
            )

    @property
    def height(self) -> float:
        """The value at 0, which keeps the polynomial under 1."""
        low, high = math.asin(self.low), math.asin(self.high)
        return _PEAK * math.cos(low + _PEAK_PLACE * (high - low))

    def ideal(self, x: ArrayLike) -> Array:
        """The secant, times a `StepTarget` in the angle."""
        x = np.minimum(x, self.high)
        fall = StepTarget(math.asin(self.low), math.asin(self.high), self._mean_error)
        return self._secant(x) * fall.ideal(np.arcsin(x))

    def _secant(self, x: Array) -> Array:
        return self.height / np.sqrt((1 - x) * (1 + x))

    @property
    def _mean_error(self) -> float:
        """A minimax step's degree depends on its two errors through their geometric mean."""
        return max(math.sqrt(self.epsilon * self.leak), min(self.epsilon, self.leak))

    def _bands(self) -> list[Band]:
        def tube(x: Array) -> tuple[Array, Array]:
            secant = self._secant(x)
            lower, upper = secant * (1 - self.epsilon), np.minimum(secant * (1 + self.epsilon), 1)
            return (upper + lower) / 2, (upper - lower) / 2

        leak = self.leak * self.height
        return [Band(0, self.low, tube), Band.between(self.high, 1, -leak, leak)]

    def _free_bands(self) -> list[Band]:
        return [Band.between(self.low, self.high, -FREE_BOUND, FREE_BOUND)]

    def _edge(self, tightening: float = 1) -> Edge:
        """The edge, in the angle arccos(x), on which ``sqrt(1 - x**2) P(x)`` rises from 0."""
        start, stop = math.acos(self.high), math.acos(self.low)
        # The division by sin(angle) magnifies the ripple, most at the start of the edge. A third
        # of each error leaves room for the ripples of the edge's two nearest mirror images.
        ripple = min(self.epsilon, self.leak * math.sin(start)) / 3
        return Edge(start, stop, shape_for(ripple / tightening))

    def _windowed(self, tightening: float) -> Array:
        harmonics = self.height * divide_by_x(self._edge(tightening).rise(1), 1)
        coefficients = np.zeros(2 * len(harmonics) - 1)
        coefficients[::2] = harmonics  # cos(2j arccos x) is T_2j(x)
        return coefficients

    def _windowed_degree(self) -> float:
        return self._edge().bandwidth - 2

    def _is_minimax(self) -> bool:
        # Each degree of this step costs a whole sign polynomial, so it is worth the exchange at
        # any epsilon.
        return self._minimax_degree() <= MINIMAX_DEGREE

    def _minimax_degree(self) -> float:
        return StepTarget(self.low, self.high, self._mean_error)._minimax_degree()
