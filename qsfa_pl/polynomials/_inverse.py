"""The polynomial of whitening and of matrix inversion."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qsfa_pl.polynomials._series import Array, Band, Edge, divide_by_x, from_harmonics, shape_for
from qsfa_pl.polynomials._target import FREE_BOUND, Target

PEAK = 0.8
"""The value of an `InverseTarget` at `low`. The room up to 1 lets the polynomial turn round."""

_ROUNDING = 1e-13  # A long series cannot be summed more exactly in double precision.


@dataclass(frozen=True)
class InverseTarget(Target):
    """The function ``PEAK * low / x``, to a relative error on [low, high].

    The polynomial is 0 at 0, so null directions are removed. Outside [0, cut] and [low, high] it
    is only bounded by 1.

    Parameters
    ----------
    low, high : float
        The range of the singular values to invert, with 0 < low <= high <= 1.
    epsilon : float, default=1e-5
        The relative error on [low, high], from 1e-10 to 0.3.
    cut : float, default=0.0
        Up to here the magnitude is at most ``epsilon * PEAK * low / high``, or 1e-13 if that is
        more. It must be below `low`.
    odd : bool, default=False
        An even polynomial whitens a matrix, and an odd one inverts it.

    Examples
    --------
    >>> whitening = InverseTarget(0.1, 0.9, epsilon=1e-3).polynomial()
    >>> whitening([0.1, 0.2, 0.8]).round(2)
    array([0.8, 0.4, 0.1])
    """

    low: float
    high: float
    epsilon: float = 1e-5
    cut: float = 0.0
    odd: bool = False
    _through_zero = True

    def __post_init__(self) -> None:
        self._store_numbers("low", "high", "cut")
        self._round_to_one("low", "high")
        if not 0 <= self.cut < self.low <= self.high <= 1:
            raise ValueError(
                "An inverse needs 0 <= cut < low <= high <= 1, not "
                f"cut={self.cut}, low={self.low}, high={self.high}."
            )
        if self.odd not in (False, True):
            raise ValueError(f"odd must be True or False, not {self.odd!r}.")
        object.__setattr__(self, "odd", bool(self.odd))

    def ideal(self, x: ArrayLike) -> Array:
        """``PEAK * low / x`` above the midpoint of `cut` and `low`, at most 1, and 0 below it."""
        x = np.asarray(x, dtype=float)
        scale = PEAK * self.low
        return np.where(x >= (self.cut + self.low) / 2, scale / np.maximum(x, scale), 0.0)

    @property
    def leak(self) -> float:
        """The largest magnitude on [0, cut]."""
        return max(self.epsilon * PEAK * self.low / self.high, _ROUNDING)

    def _bands(self) -> list[Band]:
        def tube(x: Array) -> tuple[Array, Array]:
            return PEAK * self.low / x, self.epsilon * PEAK * self.low / x

        bands = [Band(self.low, self.high, tube)]
        if self.cut:
            bands.append(Band.between(0, self.cut, -self.leak, self.leak))
        return bands

    def _free_bands(self) -> list[Band]:
        gaps = ((self.cut, self.low), (self.high, 1))
        return [Band.between(start, stop, -FREE_BOUND, FREE_BOUND) for start, stop in gaps]

    def _edge(self, tightening: float = 1) -> Edge:
        """The edge on which x P(x) rises from 0 to its constant value."""
        # A third of each error leaves room for the ripples of the edge's two mirror images.
        ripple = self.epsilon / 3
        if self.cut:
            # Dividing by x magnifies the ripple by its frequency, except very close to 0. That is
            # 2 shape / width, with a quarter to spare; the shape is guessed from a tenfold
            # magnification of the third.
            waves = 2.5 * shape_for(self.leak / 30)
            magnified = waves * min(1, waves * self.cut / self.low)
            ripple = min(ripple, self.leak / 3 / max(magnified, 1e-300))
        shape = shape_for(ripple / tightening)
        # A steep edge must start late, or its shoulder would lift the polynomial above 1. The
        # shoulder's width goes as 1 / sqrt(shape); the two numbers are an empirical fit.
        start = max(0.0, 0.62 - 1.45 / math.sqrt(shape))
        stop = math.asin(self.low)
        return Edge(max(start * stop, math.asin(self.cut)), stop, shape)

    def _windowed(self, tightening: float) -> Array:
        edge = self._edge(tightening)
        harmonics = PEAK * self.low * divide_by_x(edge.rise(1 - self.odd), 1 - self.odd)
        if not self.odd:
            # The window's own kernel cancels P(0), and has died away before `low`.
            bump = edge.window(0)[1][: len(harmonics)]
            bump[0] /= 2
            harmonics -= harmonics.sum() / bump.sum() * bump
        return from_harmonics(harmonics, self.odd)

    def _windowed_degree(self) -> float:
        return self._edge().bandwidth - 2

    def _minimax_degree(self) -> float:
        # Each band costs the logarithm of its precision, and less if it is narrow beside the gap;
        # the turn from 0 to PEAK costs the rest, and more if P must also be even. The numbers are
        # an empirical fit to the degrees that the exchange finds. They only start its search and
        # size circuits, and test_random_targets_keep_their_promises holds them to 30%.
        cut, low, high = math.asin(self.cut), math.asin(self.low), math.asin(self.high)
        gap = max(low - cut, 1e-300)
        above, below = (high - low) / gap + 1e-12, cut / gap
        precision = 1 / self.epsilon - 3
        inverse = math.log1p(0.68 * min(above, 6) * precision) / (1 + 0.13 * math.log1p(1 / above))
        reach = min(1, 2.4 * below) ** (2 - self.odd)
        removal = math.log1p(0.88 * reach * self.high / self.low * precision)
        turn = ((0.82 if self.odd else 1.79) + 0.21 * below) / (1 + below)
        return (turn + 0.84 * inverse + 0.65 * removal) / gap
