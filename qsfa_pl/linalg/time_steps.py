"""Which rows of a series follow one another, judged by their times."""

from dataclasses import dataclass, field
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from qsfa_pl.linalg.arrays import as_frame

DAY = 86_400
FEWEST_ROWS = 10
"""In fewer rows, a variable may rise by chance, and no step is the usual one."""

# A clock advances in at least this share of its steps. The others are restarts and repeats.
_MOSTLY = 0.9
# The share of a step by which the rounding of printed times may move them.
_ROUNDING = 0.05
# A step is a jump if it is off by five standard deviations of the jitter, which are 7.4 median
# deviations. Off by under half a step no row is missing, and off by three some surely are.
_DEVIATIONS, _LEAST_JUMP, _SURE_JUMP = 7.4, 0.5, 3
# Shuffled times fall in half of their steps. Those that fall in under this share are restarts.
_SHUFFLED = 0.4
# Times that are printed to little less than their step advance by one last digit or by two. If
# under this share of the steps differ from the usual one, they are missing rows instead.
_FEWEST_ROUNDED = 0.02
# The rows that show a clock, without reading a long column.
_HEAD_ROWS = 100
_YEAR = 365.25 * DAY
# The units in which dates are measured, longest first.
_CALENDAR = {"years": _YEAR, "months": _YEAR / 12}
_PLAIN = {"days": DAY, "hours": 3600, "minutes": 60, "seconds": 1}
# The seconds in each unit, by its name without a final s.
_SECONDS = {name[:-1]: length for name, length in (_CALENDAR | _PLAIN).items()}
_SECONDS |= {"week": 7 * DAY, "d": DAY, "h": 3600, "hr": 3600, "min": 60, "sec": 1, "": 1}
_SECONDS |= {"m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SECONDS |= {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9, "picosecond": 1e-12}
# The mean step of a short record with jitter may be off by this share.
_SAME_STEP = 0.1


class Step(NamedTuple):
    """The time between two rows. The unit is None if nothing states it."""

    size: float
    unit: str | None

    def __str__(self) -> str:
        return f"{self.size:.6g} {self.unit or 'time units'}"

    @property
    def factor(self) -> float:
        """The seconds in the unit, or 1 if it is not known."""
        return _SECONDS.get((self.unit or "").lower().removesuffix("s"), 1)

    def matches(self, other: "Step", tolerance: float = _SAME_STEP) -> bool:
        """Whether both are the same step. A bare number may be seconds, or in the other's unit."""
        if not (self.unit and other.unit) and isclose(self.size, other.size, rel_tol=tolerance):
            return True
        if (self.unit or other.unit) and (1, None) in (self, other):
            return True  # one only counts the rows
        return isclose(self.size * self.factor, other.size * other.factor, rel_tol=tolerance)


@dataclass(frozen=True, eq=False)
class Timing:
    """How the rows of a table lie in time. The default is for rows without any times.

    Attributes
    ----------
    order : ndarray of int, or None
        The rows, series by series and oldest first. None if they stand like that.
    breaks : ndarray of int
        The places in that order, from 0, at which a new stretch of consecutive rows starts.
    step : Step or None
        The mean time between consecutive rows.
    is_even : bool
        Whether the steps are many and alike, so that `step` is the rate at which they were logged.
    ends : tuple of float, or None
        The first and last time, in seconds if the unit is known.
    """

    order: np.ndarray | None = None
    breaks: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    step: Step | None = None
    is_even: bool = False
    ends: tuple[float, float] | None = None


def advances(values: np.ndarray) -> bool:
    """Whether nearly all steps of a column go the same way."""
    steps = np.diff(elapsed(values))
    return len(steps) > 0 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= _MOSTLY)


def is_clock(values: np.ndarray) -> bool:
    """Whether a column of numbers goes in equal steps, but for a few jumps."""
    if len(values) < FEWEST_ROWS or not advances(head := values[:_HEAD_ROWS]):
        return False
    steps = np.diff(elapsed(head))
    usual = np.nanmedian(steps)
    even = steps[np.abs(steps - usual) <= _ROUNDING * abs(usual)]
    if len(even) < _MOSTLY * len(steps):
        return False
    # Rounded times stay near one straight line; a smooth variable with steady steps bends away.
    drift = np.abs(np.cumsum(even - even.mean())).max()
    if drift > _ROUNDING * abs(usual) * (1 + len(steps) - len(even)):
        return False
    # A slow variable may start like a clock, but does not keep to whole steps. Large times are
    # rounded more coarsely than the first ones, so a quarter of a step is allowed.
    multiples = np.diff(elapsed(values)) / usual
    return bool(np.mean(np.abs(multiples - multiples.round()) < 0.25) >= _MOSTLY)


def elapsed(times: np.ndarray) -> np.ndarray:
    """Times as floats: dates in seconds, and integers from the first, which keeps them exact."""
    if times.dtype.kind in "mM":
        return np.asarray((times - times[np.isnat(times).argmin()]) / np.timedelta64(1, "s"))
    if times.dtype.kind in "iu":
        return (times.astype(np.int64) - times[:1].astype(np.int64)).astype(float)
    return np.where(np.isfinite(times), times, np.nan).astype(float)


def timing_of(
    times: np.ndarray | None, labels: np.ndarray | None = None, unit: str | None = None
) -> Timing:
    """For rows with these `times`, in the series that the integer `labels` tell apart.

    Either may be None. Numbers are in `unit`. Times that cannot be put in order raise a ValueError.
    """
    order = None
    if labels is not None and 2 * np.count_nonzero(np.diff(labels)) > len(labels):
        order = np.argsort(labels, kind="stable")  # the series take turns
    if times is None:
        changes = np.diff([] if labels is None else _ordered(labels, order))
        return Timing(order, np.flatnonzero(changes) + 1)
    is_dated = times.dtype.kind == "M"
    ticks = _without_days_off(elapsed(times)) if is_dated else elapsed(times)
    steps = _steps(ticks, labels, order)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    is_long = len(ticks) >= FEWEST_ROWS
    is_shuffled = is_long and min(rises, falls) > _SHUFFLED * (rises + falls)
    if is_shuffled:
        order = np.lexsort([ticks] if labels is None else [ticks, labels])
    elif falls > rises:
        order = _ordered(np.arange(len(ticks)), order)[::-1]
    steps = _steps(ticks, labels, order)
    forward, n_repeats = steps[steps > 0], np.count_nonzero(steps == 0)
    if is_long and n_repeats > len(forward) * (1 - _MOSTLY if is_shuffled else 1):
        raise ValueError("many rows have the same time, and nothing tells their series apart")
    ends = times[[0, -1] if order is None else order[[0, -1]]]
    if has_seconds := times.dtype.kind in "mM":
        start, end = (ends.astype(f"{ends.dtype.kind}8[us]").astype(float) / 1e6).tolist()
    else:
        start, end = (ends.astype(float) * Step(1, unit).factor).tolist()
    if not len(forward):
        return Timing(order, np.arange(1, len(ticks)), ends=(start, end))
    is_jump, is_even = _jumps(steps, forward)
    if is_shuffled and not (is_even or is_dated):
        raise ValueError("the times are in no order, and sorting them gives no even steps")
    # Ten digits undo the rounding of the printed times.
    size = float(f"{steps[~is_jump].mean():.10g}")
    step = _in_best_unit(size) if has_seconds else Step(size, unit)
    return Timing(order, np.flatnonzero(is_jump) + 1, step, is_even and is_long, (start, end))


def index_levels(frame: Any) -> list[tuple[Any, np.ndarray]]:
    """The name and the values of each level of a pandas index. Dates are in UTC."""
    index: Any = getattr(frame, "index", None)
    levels = [index.get_level_values(k) for k in range(getattr(index, "nlevels", 0))]
    dated = (level.to_timestamp() if hasattr(level, "to_timestamp") else level for level in levels)
    return [(level.name, np.asarray(level.values)) for level in dated]


def codes_of(columns: list[np.ndarray]) -> np.ndarray | None:
    """One integer for each distinct row of these columns, or None if there are none."""
    if not columns:
        return None
    plain = (column.astype(str) if column.dtype == object else column for column in columns)
    codes = [np.unique(column, return_inverse=True)[1] for column in plain]
    return np.ravel_multi_index(codes, [code.max() + 1 for code in codes])


def stretch_lengths(X: Any) -> list[int] | None:
    """The rows between the jumps in the index of a data frame, or of each one in a list.

    The last level of the index is the time, and any others tell series apart. None if `X` is no
    data frame.
    """
    frames = X if isinstance(X, list | tuple) else [X]
    if not frames or any(as_frame(frame) is None for frame in frames):
        return None
    remedy = "TemporalQSFA reads such a table as it is."
    lengths = []
    for frame in filter(len, frames):
        for column in as_frame(frame).iter_columns() if frame.shape[1] > 1 else ():
            if column.dtype.is_numeric() and is_clock(x := column.to_numpy()) and advances(x):
                raise ValueError(f"The column {column.name!r} is a clock. Drop it. {remedy}")
        *outer, (name, times) = index_levels(frame) or [(None, np.arange(len(frame)))]
        # Plain row numbers are no times.
        is_timed = times.dtype.kind in ("mMf" if name is None else "mMfiu")
        try:
            found = timing_of(times if is_timed else None, codes_of([v for _, v in outer]))
        except ValueError as error:
            raise ValueError(f"In the index of X, {error}. Drop the index.") from None
        if found.order is not None:
            raise ValueError(f"The rows are out of order. Sort them by unit and time. {remedy}")
        lengths += np.diff([0, *found.breaks, len(frame)]).tolist()
    return lengths


def _ordered(values: Any, order: np.ndarray | None) -> np.ndarray:
    return np.asarray(values if order is None else values[order])


def _steps(ticks: np.ndarray, labels: np.ndarray | None, order: np.ndarray | None) -> np.ndarray:
    """From each row to the next, and NaN between two series."""
    steps = np.diff(_ordered(ticks, order))
    if labels is not None:
        steps[np.diff(_ordered(labels, order)) != 0] = np.nan
    return steps


def _without_days_off(seconds: np.ndarray) -> np.ndarray:
    """Daily times with the one or two weekdays closed up on which there is never a row."""
    days = np.round(seconds / DAY)
    # Summer time moves a date by an hour.
    if len(days) < FEWEST_ROWS or not (np.abs(seconds - DAY * days) <= 3600).all():
        return seconds
    weekdays = np.unique(days % 7)
    if len(weekdays) not in (5, 6):
        return seconds
    return np.asarray(DAY * (days // 7 * len(weekdays) + np.searchsorted(weekdays, days % 7)))


def _jumps(steps: np.ndarray, forward: np.ndarray) -> tuple[np.ndarray, bool]:
    """Which steps end a stretch, and whether the others are alike. `forward` are those above 0."""
    shortest, middle = np.quantile(forward, [1 - _MOSTLY, 0.5], method="lower")
    # If all steps are multiples of a common one, the longer ones lack rows, however many they are.
    multiples = forward / shortest
    is_grid = np.mean(np.abs(multiples - multiples.round()) <= _ROUNDING) >= _MOSTLY
    # Whole days are not rounded: a step of two is a holiday.
    if is_grid and shortest < DAY and _are_rounded(multiples[multiples < 2.5]):
        return ~((steps > 0) & (steps < 2.5 * shortest)), True
    usual = shortest if is_grid else middle
    jitter = 0.0 if is_grid else float(np.median(np.abs(forward / usual - 1)))
    off = np.where(steps > 0, steps / usual - 1, np.nan)
    is_jump = ~(np.abs(off) < np.clip(_DEVIATIONS * jitter, _LEAST_JUMP, _SURE_JUMP))
    # One late row gives a long step and then a short one, and no row is missing.
    is_made_up = np.abs(off[:-1] + off[1:]) < _LEAST_JUMP
    is_jump[:-1] &= ~is_made_up
    is_jump[1:] &= ~is_made_up
    return is_jump, jitter < _LEAST_JUMP / 2


def _are_rounded(steps: np.ndarray) -> bool:
    """Whether steps of 1 and 2 take turns so evenly that the times stay on one straight line."""
    n_odd = np.count_nonzero(np.abs(steps / np.median(steps) - 1) > 0.4)
    is_frequent = n_odd >= max(FEWEST_ROWS, _FEWEST_ROUNDED * len(steps))
    return bool(is_frequent and np.ptp(np.cumsum(steps - steps.mean())) < 2)


def _in_best_unit(seconds: float) -> Step:
    """A step between dates, in the largest unit that it fills."""
    for unit, length in _CALENDAR.items():
        # Four weeks are 8% short of the mean month, and are no month.
        if (count := round(seconds / length)) and abs(seconds / length - count) < 0.04:
            return Step(count, unit)
    # Jitter may leave the mean step just short of the unit.
    unit = next((name for name, size in _PLAIN.items() if seconds > 0.99 * size), "seconds")
    return Step(seconds / _PLAIN[unit], unit)
