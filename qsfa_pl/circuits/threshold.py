"""Find the threshold by binary search on measured success probabilities.

Whitened data has the same weight in every direction. So the success probability of the map on
``|X>`` is a known constant times the number of directions that pass, and no eigenvalue of
``Zdot`` is ever computed.

A *step* is a polynomial that falls from 1 to 0 between two singular values, and a *count* is the
measured number of directions that it passes. The *bracket* is the interval that is known to hold
the gap between the wanted directions and the rest.
"""

from collections.abc import Callable
from math import ceil, exp, log
from typing import NamedTuple

Count = Callable[[float, float], float]
"""``count(low, high)``: the measured number of directions passed by a step from low to high."""

TOLERANCE = 0.2
"""A count may be this far off. The final step lies halfway between the two that were measured, so
a direction that they passed or stopped to this tolerance is wholly on its side of the final one."""

# Singular values closer than this share count as tied. The degree grows as its inverse.
NARROWEST_BRACKET = 4e-3
# A singular value below this counts as 0: its delta value is 1e-8, the root of double precision.
_SMALLEST = 1e-4
LEAST_SQUARE = _SMALLEST**2
# If all pairs weigh the same, a delta value is at most about 4. The first bracket ends at its root.
_FIRST_TOP = 2.0
# Far above any singular value of whitened differences: the counts must be noise.
_HOPELESS = 1e6
# The two measured steps take a quarter of the bracket, so each round still cuts it to 5/8 or less.
_STEPS_IN_BRACKET = 8
# The relative width at which widening a step stops, since each further stride costs a circuit.
_WIDE_ENOUGH = 0.2
# How often one end of the step may be moved outwards. The gap lies within the bracket, whose half
# takes this many of the smallest moves, counting two that fail. Only shot noise could ask for more.
_MOST_STRIDES = _STEPS_IN_BRACKET + 2
# The degree of the weighted step grows as theta / floor. Weights in this ratio already let the
# slowest direction outweigh the last one 4,000 times in a squared distance.
LARGEST_WEIGHT_RATIO = 64
# The step that tests whether any singular value lies below a floor, in units of that floor. It
# starts 10% above it, as a margin for the whitening's error. It is wide, for a low degree, but ends
# well below the floor that was tried before, which was twice as high and had a value below it.
_FLOOR_STEP = (1.1, 1.6)
# The polar step's degree is inversely proportional to the gap's logarithmic width, log(high / low).
# Each end is found to this share of that width.
_PRECISION = 0.05
# The search stops at these factors below and above the first point found in the gap. The polar step
# acts on the arctangent of a singular value, so a still wider gap would hardly lower its degree.
_FARTHEST_BELOW, _FARTHEST_ABOVE = 16, 4
# A trial step falls across the middle fifth of the interval in which an end may lie. Whatever it
# measures, 60% of that interval remains.
_GAP_STEP = (0.4, 0.6)


class Threshold(NamedTuple):
    """A step from `theta` to ``(1 + delta) theta``, and whether it lies in a gap."""

    theta: float
    delta: float
    in_gap: bool


Widen = Callable[[Count, int, float, float], Threshold]
"""``widen(count, wanted, middle, width)``: the final step, from two that lie in the gap."""


def find_threshold(
    count: Count, wanted: int, delta: float | None, widen: Widen | None = None
) -> Threshold:
    """A step that passes the `wanted` slowest directions and no other.

    Two adjoining steps that both pass `wanted` directions lie in a gap. Otherwise each tells on
    which side the gap is. Without a given `delta`, the steps are as wide as the search allows,
    which keeps the degree low. Where directions tie, the result passes all of them.
    """
    low, high = 0.0, float("inf")
    while high - low > NARROWEST_BRACKET * low and high > _SMALLEST:
        top = max(_FIRST_TOP, 4 * low) if high == float("inf") else high
        middle, width = (low + top) / 2, (top - low) / _STEPS_IN_BRACKET
        if delta is not None and (asked := middle * delta / (1 + delta / 2)) < width:
            width = asked
        excess = count(middle - width, middle) - wanted
        if excess > TOLERANCE:
            high = middle
        elif excess < -TOLERANCE:
            low = middle - width
        elif count(middle, middle + width) - wanted > TOLERANCE:
            high = middle + width
        elif delta is None:
            return (widen or _widest)(count, wanted, middle, width)
        else:
            theta = middle / (1 + delta / 2)
            measured = width >= delta * theta * (1 - 1e-9)
            in_gap = measured or abs(count(theta, (1 + delta) * theta) - wanted) <= TOLERANCE
            return Threshold(theta, delta, in_gap)
        if low > _HOPELESS:
            raise RuntimeError(f"The circuits never passed {wanted} directions. Raise shots.")
    return Threshold(max(high, _SMALLEST), delta or NARROWEST_BRACKET, False)


def _widest(count: Count, wanted: int, middle: float, width: float) -> Threshold:
    """Move the ends of a narrow step apart, for as long as a step centred on each is in the gap."""
    ends = [middle - width / 2, middle + width / 2]
    for side, sign in enumerate((-1, 1)):
        stride = width
        for _ in range(_MOST_STRIDES):
            if stride < width / 2 or ends[1] >= (1 + _WIDE_ENOUGH) * ends[0]:
                break
            end = ends[side] + sign * stride
            if abs(count(end - width / 2, end + width / 2) - wanted) <= TOLERANCE:
                ends[side] = end
            else:
                stride /= 2
    return Threshold(ends[0], ends[1] / ends[0] - 1, True)


def whole_gap(count: Count, wanted: int, middle: float, width: float, ceiling: float) -> Threshold:
    """The step from the last slow direction to the first fast one, each found by bisection.

    The steps of this `width` to either side of `middle` are known to pass `wanted` directions. No
    step is measured above `ceiling`, unless those were.
    """
    # If those two steps fell evenly, no singular value could lie within half a width of `middle`. A
    # polar step falls early in its interval, so only a quarter is sure to be inside the gap.
    sure = [log(middle - width / 4), log(middle + width / 4)]
    highest = max(min(_FARTHEST_ABOVE * middle, ceiling), middle + width)
    beyond = [log(middle / _FARTHEST_BELOW), log(highest)]
    while True:
        unknown = [abs(far - near) for near, far in zip(sure, beyond, strict=True)]
        if max(unknown) <= _PRECISION * (sure[1] - sure[0]):
            return Threshold(exp(sure[0]), exp(sure[1] - sure[0]) - 1, True)
        side = unknown.index(max(unknown))
        near, far = (sure[side] + share * (beyond[side] - sure[side]) for share in _GAP_STEP)
        if abs(count(exp(min(near, far)), exp(max(near, far))) - wanted) <= TOLERANCE:
            sure[side] = near
        else:
            beyond[side] = far


def find_floor(count: Count, theta: float) -> float:
    """A bound below all singular values, but no lower than ``theta / 64``."""
    floor, (low, high) = theta / 2, _FLOOR_STEP
    while floor > theta / LARGEST_WEIGHT_RATIO and count(low * floor, high * floor) > TOLERANCE:
        floor /= 2
    return floor


# The least ``width / middle`` with which `find_threshold` starts to widen a step.
_NARROWEST_STEP = NARROWEST_BRACKET / (_STEPS_IN_BRACKET * (1 + NARROWEST_BRACKET))

MOST_GAP_COUNTS = 2 * ceil(
    log(_PRECISION * _NARROWEST_STEP / 2 / log(_FARTHEST_BELOW), _GAP_STEP[1])
)
"""How often `whole_gap` can measure: it bisects for each end, down to `_PRECISION`."""

MOST_FLOOR_COUNTS = ceil(log(LARGEST_WEIGHT_RATIO / 2, 2))
"""How often `find_floor` can measure."""


def most_counts(widening: int = 2 * _MOST_STRIDES) -> int:
    """How often `find_threshold` can measure, whatever it finds, if its `widen` takes so many."""
    cut = 1 / 2 + 1 / _STEPS_IN_BRACKET  # the largest share of the bracket that a round leaves
    # Until an upper end is found, the top is four times the low end, which grows by this factor.
    rise = 1 + 3 * (1 - cut)
    falling = log(_SMALLEST / _FIRST_TOP, cut)
    rising = 1 + log(_HOPELESS / (_FIRST_TOP * (1 - cut)), rise)
    # After either, the bracket is at most three times its low end.
    closing = log(NARROWEST_BRACKET / 3, cut)
    return 2 * (ceil(max(falling, rising)) + ceil(closing)) + widening
