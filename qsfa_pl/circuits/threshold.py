"""Find the threshold by binary search on measured success probabilities.

Whitened data has the same weight in every direction. So the success probability of the map on
``|X>`` is a known constant times the number of directions that pass, and no eigenvalue of
``Zdot`` is ever computed.
"""

from collections.abc import Callable
from typing import NamedTuple

Count = Callable[[float, float], float]
"""``count(low, high)``: the measured number of directions passed by a step from low to high."""

_NARROWEST_BRACKET = 4e-3
_SMALLEST = 1e-4


class Threshold(NamedTuple):
    """A step from `theta` to ``(1 + delta) theta``, and whether it lies in a gap."""

    theta: float
    delta: float
    in_gap: bool


def find_threshold(count: Count, wanted: int, tolerance: float, delta: float | None) -> Threshold:
    """A step that passes the `wanted` slowest directions and no other.

    Two adjoining steps that both pass `wanted` directions lie in a gap. Otherwise each tells on
    which side the gap is. Without a given `delta`, the steps are as wide as the search allows,
    which keeps the degree low. Where directions tie, the result passes all of them.
    """
    low, high = 0.0, float("inf")
    while high - low > _NARROWEST_BRACKET * low and high > _SMALLEST:
        top = max(2.0, 4 * low) if high == float("inf") else high
        middle, width = (low + top) / 2, (top - low) / 8
        if delta is not None and (asked := middle * delta / (1 + delta / 2)) < width:
            width = asked
        excess = count(middle - width, middle) - wanted
        if excess > tolerance:
            high = middle
        elif excess < -tolerance:
            low = middle - width
        elif count(middle, middle + width) - wanted > tolerance:
            high = middle + width
        else:
            theta = middle - width / 2
            if delta is None or delta <= width / theta * (1 + 1e-9):
                return Threshold(theta, width / theta, True)
            return _widened(count, wanted, tolerance, middle / (1 + delta / 2), delta)
        if low > 1e6:
            raise RuntimeError(f"The circuits never passed {wanted} directions. Raise shots.")
    return Threshold(max(high, _SMALLEST), delta or _NARROWEST_BRACKET, False)


def _widened(count: Count, wanted: int, tolerance: float, theta: float, delta: float) -> Threshold:
    """The step of a given width around a point of the gap, which may be narrower than it."""
    return Threshold(theta, delta, abs(count(theta, (1 + delta) * theta) - wanted) <= tolerance)


def find_floor(count: Count, theta: float, tolerance: float) -> float:
    """A bound below all singular values, but no lower than ``theta / 64``."""
    floor = theta / 2
    while floor > theta / 60 and count(floor, 1.5 * floor) > tolerance:
        floor /= 2
    return floor
