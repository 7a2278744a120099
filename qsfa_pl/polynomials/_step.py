"""The polynomials of a projection: a step, one that weights by slowness, and the polar one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy import special

from qsfa_pl.polynomials._series import Array, Band, Edge, divide_by_x, from_harmonics, shape_for
from qsfa_pl.polynomials._target import FREE_BOUND, Target

WEIGHTED_PEAK = 0.5
"""The value of a `WeightedStepTarget` at `floor`. Below it, the target levels off under 1."""

_CORNER_START = 0.06  # As a share of the floor. The plateau is 2 WEIGHTED_PEAK / (1 + this).
# The secant keeps growing while the step begins to fall. Their product peaks at no more than 2%
# above the secant a quarter of the way through the fall, for any width and epsilon.
_PEAK_PLACE = 0.25
_SECANT_PEAK = 0.95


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
        # A minimax step has no extremum to spare, so it falls monotonically without a free band.
        if not self._falls:
            return [Band.between(0, 1, 1 - self.epsilon, 1 + self.epsilon)]
        return [
            Band.between(0, self.low, 1 - self.epsilon, 1),
            Band.between(min(self.high, 1), 1, -self.epsilon, self.epsilon),
        ]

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


@dataclass(frozen=True)
class WeightedStepTarget(Target):
    """An even step whose top is ``WEIGHTED_PEAK * floor / x``, levelling off below `floor`.

    The polynomial follows `ideal` to a relative error `epsilon` on all of [0, low]. On [high, 1]
    its magnitude is at most ``epsilon * WEIGHTED_PEAK * floor / low``.

    Parameters
    ----------
    floor : float
        The smallest singular value that gets its exact weight, with 0 < floor <= low. Above 1,
        all singular values lie below it, and the weights level off from 1.
    low, high : float
        The ends of the fall, with low < high. Either may exceed 1.
    epsilon : float, default=1e-5
        The relative error, from 1e-10 to 0.3.

    Examples
    --------
    >>> weights = WeightedStepTarget(0.1, 0.4, 0.6).polynomial()
    >>> abs(weights([0.1, 0.2, 0.4, 0.6])).round(3)
    array([0.5  , 0.25 , 0.125, 0.   ])
    """

    floor: float
    low: float
    high: float
    epsilon: float = 1e-5

    def __post_init__(self) -> None:
        self._store_numbers("floor", "low", "high")
        if not 0 < self.floor <= self.low < self.high:
            raise ValueError(
                "A weighted step needs 0 < floor <= low < high, not "
                f"floor={self.floor}, low={self.low}, high={self.high}."
            )

    def ideal(self, x: ArrayLike) -> Array:
        """The weight at `x`, times the `StepTarget` from `low` to `high`."""
        x = np.asarray(x, dtype=float)
        return self._weight(x) * self._step.ideal(x)

    def error_when_moved(self, share: float) -> float:
        """A bound on the relative error at points of [floor, low] and [high, 1] that have moved."""

        def weight(x: Array) -> Array:
            return WEIGHTED_PEAK * self._knee / x

        return max(
            self.epsilon,
            self._departure(self._knee, -share, weight, WEIGHTED_PEAK),
            self._departure(self.low, share, weight, self._lowest_weight),
            self._departure(self.high, -share, lambda x: 0.0, self._lowest_weight),
        )

    @property
    def _knee(self) -> float:
        """Where the weights start to level off."""
        return min(self.floor, 1.0)

    @property
    def _step(self) -> StepTarget:
        return StepTarget(self.low, self.high, self.epsilon)

    @property
    def _corner(self) -> Edge:
        """The edge on which x P(x) turns from a ramp into a constant."""
        stop = math.asin(self._knee)
        # `ideal` shares this shape, so it cannot be tightened later. It must cover the worst case,
        # in which the ripples of the corner's mirror images about x = 0 and x = 1 all add up.
        return Edge(_CORNER_START * stop, stop, shape_for(self.epsilon / 7))

    def _weight(self, x: Array) -> Array:
        start, stop, shape = self._corner
        x = np.maximum(x, 1e-9 * self._knee)  # The weight is flat near 0, and this avoids 0 / 0.
        angle = np.arcsin(np.minimum(x, self._knee))
        middle, half = (stop + start) / 2, (stop - start) / 2
        bend = _rounded_corner(shape)(np.clip((angle - middle) / half, -1, 1))
        ramp = (angle - np.where(angle > start, half * bend, 0)) / middle
        return WEIGHTED_PEAK * self._knee / x * np.where(x < self._knee, ramp, 1)

    @property
    def _lowest_weight(self) -> float:
        return WEIGHTED_PEAK * self._knee / self.low

    def _bands(self) -> list[Band]:
        ranges = (0, self._knee), (self._knee, min(self.low, 1))
        bands = [_relative_band(start, stop, self._weight, self.epsilon) for start, stop in ranges]
        if self._step._falls:
            leak = self.epsilon * self._lowest_weight
            bands.append(Band.between(min(self.high, 1), 1, -leak, leak))
        return bands

    def _free_bands(self) -> list[Band]:
        low, high = min(self.low, 1), min(self.high, 1)
        centre = replace(self, high=high).ideal if self._step._falls else self._weight
        # Left free, a minimax fall can turn back up. With 8% of room it still falls as a step.
        radius = (0.08 + self.epsilon) * self._lowest_weight
        return [Band(low, high, lambda x: (centre(x), radius))]

    def _fall(self, tightening: float = 1) -> Edge:
        # Near 0 the division by x magnifies the ripple by its frequency, about 2 shape / low. The
        # 2.5 is the plain step's allowance for two edges, in a band of twice its radius.
        magnified = shape_for(self.epsilon) * self._knee / self.low
        return self._step._edge(self.epsilon / (2.5 + 2 * magnified) / tightening)

    def _windowed(self, tightening: float) -> Array:
        product = self._corner.ramp()
        if self._step._falls:
            fall = self._fall(tightening).rise(1)
            product = np.pad(product, (0, max(0, len(fall) - len(product))))
            product[: len(fall)] -= fall
        return from_harmonics(WEIGHTED_PEAK * self._knee * divide_by_x(product, 1), 0)

    def _windowed_degree(self) -> float:
        return max(self._corner.bandwidth, self._fall().bandwidth if self._step._falls else 0) - 2

    def _minimax_degree(self) -> float:
        # The sharper of the corner and the fall sets the degree. A corner is smoother than a jump,
        # so it needs less than a step's 1.85 for each unit of precision. The numbers are an
        # empirical fit to the exchange's degrees, held to 30% by the tests of random targets.
        precision = -math.log(self.epsilon)
        corner = max(1.26 * precision - 0.55, 1.1) / math.asin(self._knee)
        if not self._step._falls:
            return corner
        fall = (0.6 + 0.06 * precision) * self._step._minimax_degree()
        return max(fall, corner * (1 - self._knee / min(self.high, 1) / 3))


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
    _minimax_epsilon = 0.0  # Each degree costs a whole sign polynomial, so the exchange pays.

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
        return _SECANT_PEAK * math.cos(low + _PEAK_PLACE * (high - low))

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
        top = _relative_band(0, self.low, self._secant, self.epsilon)
        leak = self.leak * self.height
        return [top, Band.between(self.high, 1, -leak, leak)]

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

    def _minimax_degree(self) -> float:
        return StepTarget(self.low, self.high, self._mean_error)._minimax_degree()


def _relative_band(start: float, stop: float, top: Callable[[Array], Array], error: float) -> Band:
    """Within a relative `error` of the function `top`, and no higher than 1."""

    def tube(x: Array) -> tuple[Array, Array]:
        values = top(x)
        lower, upper = values * (1 - error), np.minimum(values * (1 + error), 1)
        return (upper + lower) / 2, (upper - lower) / 2

    return Band(start, stop, tube)


@lru_cache(maxsize=64)
def _rounded_corner(shape: float) -> Chebyshev:
    """max(u, 0) on [-1, 1], smoothed by the main lobe of the Kaiser window's kernel."""

    def kernel(u: Array) -> Array:
        root = np.sqrt(1 - u**2)
        return np.sinh(shape * root) / root

    # The kernel is entire, and degree 64 resolves it to rounding at the largest shape, 23.
    rise = Chebyshev.interpolate(kernel, 64).integ(lbnd=-1)
    return (rise / rise(1)).integ(lbnd=-1)
