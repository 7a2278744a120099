"""The polynomial of the polar factor: the sign's minimax one, to 2% of its error, in closed form.

With poles ``u_j = (j + 1/2) h``, ``tanh(pi x / h)`` is the sum of ``(2h / pi) x / (x^2 + u_j^2)``,
and for a small ``h`` it is 1 on [low, 1]. Take any polynomial ``w``, and multiply term ``j`` by
``1 - w(x^2) / w(-u_j^2)``. That cancels its poles, so the sum becomes an odd polynomial.

Its error on [low, 1] is ``w(x^2)`` times a smooth factor, which is close to a multiple of
``1 / sqrt(x^2 + offset)``. So ``w`` is taken to be the Bernstein-Szego polynomial whose ripples
have the height ``sqrt(x^2 + offset)``. The error then alternates at a nearly constant level, which
is what marks a minimax polynomial. The work is O(degree log degree); Remez's exchange is cubic.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize

from qsfa_pl.polynomials._series import Array, Band, Edge, from_harmonics
from qsfa_pl.polynomials._step import StepTarget
from qsfa_pl.polynomials._target import Target

# The ripple fills 90% of the band's radius of epsilon / 2. The check needs the rest at high
# degree, and phase angles are slow to find for a polynomial that touches 1.
_RIPPLE = 0.45
_N_POLES = 400  # The last lies beyond 50 low, where 1 / w has fallen far below any error.
_TANH_SHARE = 1e-3  # Of the error, this much is left to tanh's distance from 1.
_HIGHEST_LOW = 0.9  # Nearer to 1 the degree is so low that 1 / w does not fall fast enough.
_LOWEST_LOW = 1e-100  # Squares do not underflow, and degree * low has long reached its limit.
_LARGEST_EXPONENT = 600.0  # Keeps cosh finite. A pole that reaches it has no weight.


@dataclass(frozen=True)
class SignTarget(Target):
    """The sign function: an odd polynomial that lies in [1 - epsilon, 1] on [low, 1].

    Without `cut` it is minimax at any size: no polynomial of its degree has a ripple 2% lower.

    Parameters
    ----------
    low : float
        The smallest singular value that is raised to 1, with 0 < low <= 1.
    epsilon : float, default=1e-5
        The error on [low, 1], from 1e-10 to 0.3.
    cut : float, default=0.0
        Up to here the magnitude is at most `epsilon`. It must be below `low`.

    Examples
    --------
    >>> sign = SignTarget(0.1, epsilon=1e-3).polynomial()
    >>> sign.degree, sign([-0.5, 0.1, 1.0]).round(2).tolist()
    (65, [-1.0, 1.0, 1.0])
    """

    low: float
    epsilon: float = 1e-5
    cut: float = 0.0
    odd = _through_zero = True

    def __post_init__(self) -> None:
        self._store_numbers("low", "cut")
        self._round_to_one("low")
        if not 0 <= self.cut < self.low <= 1:
            raise ValueError(
                f"A sign needs 0 <= cut < low <= 1, not cut={self.cut}, low={self.low}."
            )

    def ideal(self, x: ArrayLike) -> Array:
        """1 above the midpoint of `cut` and `low`, and 0 below it."""
        return np.where(np.asarray(x) > (self.cut + self.low) / 2, 1.0, 0.0)

    def _bands(self) -> list[Band]:
        bands = [Band.between(self.low, 1, 1 - self.epsilon, 1)]
        if self.cut:
            bands.append(Band.between(0, self.cut, -self.epsilon, self.epsilon))
        return bands

    @property
    def _step(self) -> StepTarget:
        """With a cut, the rise is this step upside down."""
        return StepTarget(self.cut, self.low, self.epsilon)

    def _edge(self, tightening: float = 1) -> Edge:
        return self._step._edge(self._step._ripple / tightening)

    def _windowed(self, tightening: float) -> Array:
        if self.cut:
            unscaled = from_harmonics(self._edge(tightening).rise(1), 1)
        else:
            unscaled = _coefficients(self.low, _RIPPLE * self.epsilon / tightening)
        return (1 - self.epsilon / 2) * unscaled

    def _windowed_degree(self) -> float:
        if self.cut:
            return self._edge().bandwidth - 1
        return _degree(self.low, _RIPPLE * self.epsilon)

    def _is_minimax(self) -> bool:
        return self.cut > 0 and super()._is_minimax()

    def _minimax_degree(self) -> float:
        return self._step._minimax_degree()


@lru_cache(maxsize=256)
def _degree(low: float, error: float) -> int:
    """The lowest odd degree at which the polynomial is within `error` of 1 on [low, 1]."""
    edge = min(max(low, _LOWEST_LOW), _HIGHEST_LOW)
    rate = math.atanh(edge)

    def excess(decay: float) -> float:
        return math.log(_Design(edge, decay / rate, error).largest_error() / error)

    # The error is a little under exp(-degree * rate), which brackets that exponent.
    if excess(rate) <= 0:
        return 1
    degree = optimize.brentq(excess, rate, 2 - math.log(error), xtol=1e-9) / rate
    return 2 * math.ceil((degree * max(1, edge / max(low, 1e-290)) - 1) / 2) + 1


def _coefficients(low: float, error: float) -> Array:
    """The Chebyshev coefficients of the polynomial of degree `_degree`."""
    degree = _degree(low, error)
    count = (degree + 1) // 2
    x = np.sin((np.arange(count)[::-1] + 0.5) * np.pi / (2 * count))
    coefficients = np.zeros(degree + 1)
    coefficients[1::2] = fft.dct(_Design(min(low, _HIGHEST_LOW), degree, error)(x), type=4) / count
    return coefficients


class _Design:
    """The sum for one degree, which need not be whole for `largest_error`."""

    def __init__(self, low: float, degree: float, error: float) -> None:
        self._low, self._degree, self._span = low, degree, 1 - low**2
        self._spacing = 2 * math.pi * low / math.log(2 / (_TANH_SHARE * error))
        self._squares = np.square((np.arange(_N_POLES) + 0.5) * self._spacing)
        # The offset that makes the error as large at `low` as at 1. It barely changes the weights,
        # so a few passes settle it.
        self._offset = 0.0
        for _ in range(3):
            at_low, at_one = self._factor(np.array([low, 1.0]))
            ratio = (at_one / at_low / low) ** 2
            self._offset = low**2 * (ratio - 1) / (1 - ratio * low**2)

    def __call__(self, x: Array) -> Array:
        """The polynomial at `x` in [0, 1]."""
        below = x < self._low
        w = np.concatenate([self._ripples(x[~below]), self._growth(np.square(x[below]))])
        return np.tanh(np.pi * x / self._spacing) - w * self._factor(x)

    def largest_error(self) -> float:
        """The height of the highest ripple on [low, 1]."""
        x = np.minimum(self._low * np.append(np.geomspace(1, 30, 24), np.inf), 1)
        heights = np.sqrt((np.square(x) + self._offset) / self._span)
        return float((heights * self._factor(x)).max())

    def _factor(self, x: Array) -> Array:
        """What multiplies ``w(x^2)`` in the error."""
        weights = 1 / self._growth(-self._squares)
        felt = weights > np.finfo(float).eps * weights[0]
        total = np.zeros(len(x))
        for weight, square in zip(weights[felt], self._squares[felt], strict=True):
            total += weight / (np.square(x) + square)
        return 2 * self._spacing / np.pi * x * total

    def _mix(self) -> tuple[float, float]:
        """The shares of the cosine and the sine wave in ``w``."""
        square = (self._low**2 + self._offset) / self._span
        return math.sqrt(square), math.sqrt(1 + square)

    def _ripples(self, x: Array) -> Array:
        """``w(x^2)`` for `x` in [low, 1]."""
        angle = np.arctan2(np.sqrt((x - self._low) * (x + self._low)), np.sqrt((1 - x) * (1 + x)))
        (cosine, sine), phase = self._mix(), self._degree * angle
        return cosine * np.cos(angle) * np.cos(phase) - sine * np.sin(angle) * np.sin(phase)

    def _growth(self, squares: Array) -> Array:
        """``w`` below ``low**2``, where the angle of `_ripples` is imaginary."""
        angle = np.arcsinh(np.sqrt((self._low**2 - squares) / self._span))
        (cosine, sine), phase = self._mix(), np.minimum(self._degree * angle, _LARGEST_EXPONENT)
        return cosine * np.cosh(angle) * np.cosh(phase) + sine * np.sinh(angle) * np.sinh(phase)
