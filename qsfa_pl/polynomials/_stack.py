"""The polynomials of the stack construction, each made from one of the other targets."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qsfa_pl.polynomials._inverse import PEAK, InverseTarget
from qsfa_pl.polynomials._polynomial import Polynomial, interpolated
from qsfa_pl.polynomials._series import Array
from qsfa_pl.polynomials._sign import SignTarget
from qsfa_pl.polynomials._step import WeightedStepTarget
from qsfa_pl.polynomials._target import FREE_BOUND, Target


@dataclass(frozen=True)
class Ridged(Target):
    """An odd target as if `ridge` were added to the square of each singular value ``s``.

    With ``u**2 = (s**2 + ridge) / (1 + ridge)``, the plain target's ``P(u) / u`` is a polynomial in
    ``s**2``. So ``P(u) s / sqrt(s**2 + ridge)`` has the same degree and the same relative error.
    """

    ridge: float = 0.0

    @property
    def boost(self) -> float:
        """The factor by which the polynomial is enlarged, where the ridge leaves room for that."""
        return 1.0

    def ideal(self, x: ArrayLike) -> Array:
        """The plain target at ``u``, with the factor above."""
        return self._of(super().ideal, np.asarray(x))  # type: ignore[safe-super]

    def _design(self) -> Polynomial:
        if not self.ridge:
            return super()._design()
        plain = replace(self, ridge=0.0).polynomial()
        return interpolated(lambda x: self._of(plain, x), plain.degree)

    def _of(self, function: Any, x: Array) -> Array:
        raised = np.sqrt(np.square(x) + self.ridge).clip(np.finfo(float).tiny)
        return self.boost * x / raised * function(raised / math.sqrt(1 + self.ridge))


@dataclass(frozen=True)
class RidgedSign(Ridged, SignTarget):
    """``s / sqrt(s**2 + ridge)``, which is the sign function if there is no ridge."""


@dataclass(frozen=True)
class RidgedInverse(Ridged, InverseTarget):
    """``scale * s / (s**2 + ridge)``. It must be odd, with ``high=1``."""

    @property
    def boost(self) -> float:
        """Up to 2.5. Storing the ridge as rows of noise would forgo this much amplitude."""
        least = self.low**2 * (1 + self.ridge)
        square = max(least - self.ridge, 0.0)  # of the smallest singular value that is inverted
        top = max(square, self.ridge)  # the square at which the function is highest
        peak = PEAK * (1 + self.epsilon) * math.sqrt(top * least) / (top + self.ridge)
        # Below `low` the plain polynomial is only known to be at most 1.
        return max(1.0, FREE_BOUND / max(peak, math.sqrt(square / least)))

    @property
    def scale(self) -> float:
        """The factor in front."""
        return self.boost * PEAK * self.low * math.sqrt(1 + self.ridge)


@dataclass(frozen=True)
class LevellingTarget(InverseTarget):
    """The sign function over ``s``: an even `InverseTarget` that need not be 0 at 0.

    With `floor`, it is multiplied by a `WeightedStepTarget` of ``sqrt(1 - s**2)`` that never falls.
    """

    floor: float | None = None
    _through_zero = False
    _minimax_epsilon = 0.0  # Each degree costs a whole sign polynomial, so the exchange pays.

    @property
    def weights(self) -> WeightedStepTarget | None:
        """That second factor."""
        return None if self.floor is None else WeightedStepTarget(self.floor, 1, 2, self.epsilon)

    @property
    def degree_estimate(self) -> int:
        """Of both factors."""
        return super().degree_estimate + (self.weights.degree_estimate if self.weights else 0)

    def ideal(self, x: ArrayLike) -> Array:
        """Both factors."""
        return super().ideal(x) * (self.weights.ideal(_cosine(x)) if self.weights else 1)

    def error_when_lowered(self, share: float) -> float:
        """The first factor's relative error, if singular values may be too low by this share."""
        plain = replace(self, floor=None)
        moved = plain._departure(self.low, -share, lambda x: PEAK * self.low / x, PEAK)
        return max(self.epsilon, moved)

    def _design(self) -> Polynomial:
        if self.weights is None:
            return super()._design()
        first, second = replace(self, floor=None).polynomial(), self.weights.polynomial()
        return interpolated(lambda x: first(x) * second(_cosine(x)), first.degree + second.degree)


def _cosine(x: Any) -> Array:
    return np.sqrt((1 - x) * (1 + x))
