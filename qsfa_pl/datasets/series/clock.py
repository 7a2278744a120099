"""The times of a series' rows: their unit, their usual step, and where they jump."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qsfa_pl.datasets.series.dates import DAY
from qsfa_pl.errors import DataError

_UNITS = (
    r"[fpnuµm]?s|secs?|(?:milli|micro|nano|pico)?seconds?|min(?:ute)?s?|h|hrs?|hours?|days?|weeks?"
    r"|months?|years?"
)
# A name such as "time", "Time (ps)", "t_ms" or "elapsed hours".
_TIME_NAME = re.compile(
    rf"#?(?:(?:elapsed|sim|simulation)[ _]?)?(?:time ?stamp|date[ _]?time|time|date|elapsed|t)"
    rf"(?:\s*[(\[]\s*(.+?)\s*[)\]]|[ _/]+(?:in[ _])?({_UNITS}))?"
    r"|(seconds?|minutes?|hours?|days?|years?)",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(r"#|#?(step|frame|index|sample|row|Unnamed: \d+)?", re.IGNORECASE)
_DATE_PART = re.compile(r"year|yr|month|day|doy|hour", re.IGNORECASE)
_YEAR = 365.25 * DAY
_CALENDAR = {"years": _YEAR, "months": _YEAR / 12}
_SECONDS = {"days": DAY, "hours": 3600, "minutes": 60, "seconds": 1}
# Times are printed rounded, and loggers jitter. A step this near the usual one counts as even.
_TOLERANCE = 0.05
# From this many usual steps, at least one row is missing.
_GAP = 1.5
# A clock rises in at least this share of its steps; a restart may turn it back now and then.
_MOSTLY = 0.9
# In fewer rows, a real variable may rise by chance.
_FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Clock:
    """The time column of a series.

    Attributes
    ----------
    name : str
        The column's name, or its number from 1.
    times : ndarray of shape (n_rows,)
        Numbers as in the file, or ``datetime64`` for dates.
    labels : sequence
        Each row's time, with dates as they were typed.
    step : float
        The usual time between two rows, in `unit`.
    unit : str or None
        None if the file does not state it.
    breaks : ndarray of int
        The rows, counted from 0, before which time jumps ahead, stands still or turns back.
    """

    name: str
    times: np.ndarray
    labels: Sequence[object] | np.ndarray
    step: float
    unit: str | None
    breaks: np.ndarray


def is_named_time(name: str, head: np.ndarray) -> bool:
    """Whether a column is the time, judged by its name and its first values."""
    if not _TIME_NAME.fullmatch(name):
        return False
    if name.startswith("T") and not name[1:2].isalpha():
        return rises_evenly(head)  # or else it is a temperature
    is_sure = re.search("time|date", name, re.IGNORECASE) and not np.isnan(head).all()
    return bool(is_sure or (len(head) > 1 and np.mean(np.diff(head) > 0) > _MOSTLY))


def is_counter(name: str, head: np.ndarray) -> bool:
    """Whether a column only numbers the rows, and its name says so."""
    return bool(_COUNTER_NAME.fullmatch(name) and len(head) > 1 and (np.diff(head) > 0).all())


def is_part_of_date(name: str, head: np.ndarray) -> bool:
    """Whether a column holds the year, the month or the like, as in many climate records."""
    return bool(_DATE_PART.fullmatch(name) and (head % 1 == 0).all())


def rises_evenly(head: np.ndarray) -> bool:
    """Whether a column's first values are those of a clock."""
    steps = np.diff(head)
    if len(head) < _FEWEST_ROWS or not (steps > 0).all():
        return False
    # Rounded times stay near one straight line; a smooth variable with steady steps bends away.
    line = np.linspace(head[0], head[-1], len(head))
    return bool(np.abs(head - line).max() <= _TOLERANCE * steps.mean())


def jumps(times: np.ndarray) -> np.ndarray:
    """The rows before which time jumps ahead, stands still or turns back."""
    steps = np.diff(times).astype(float)
    return _after_jumps(steps / (_middle(steps) or np.inf))


def clock_of_numbers(name: str, times: np.ndarray, place: str) -> Clock:
    """For a column of numbers, whose name may give their unit."""
    if not np.isfinite(times).all():
        row = int(np.isfinite(times).argmin()) + 1
        raise DataError(f"{place}, data row {row}: the time is missing. Fill it or remove the row.")
    found = _TIME_NAME.fullmatch(name)
    unit = next(filter(None, found.groups()), None) if found else None
    step, breaks = _usual_step(times, place, _TOLERANCE)
    return Clock(name, times, times, step, unit, breaks)


def clock_of_dates(name: str, seconds: np.ndarray, labels: Sequence[str], place: str) -> Clock:
    """For dates, given as seconds since 1970. The unit is the largest that the step fills."""
    typical = abs(float(np.median(np.diff(seconds))))
    times = (seconds * 1e6).round().astype("datetime64[us]")
    for unit, length in _CALENDAR.items():
        count = round(typical / length)
        # February is 8% shorter than the mean month, and four weeks are no month.
        if count and abs(typical / length - count) < 0.04:
            return Clock(name, times, labels, count, unit, _usual_step(seconds, place, 0.11)[1])
    step, breaks = _usual_step(seconds, place, _TOLERANCE)
    unit = next((unit for unit, length in _SECONDS.items() if step >= length), "seconds")
    return Clock(name, times, labels, step / _SECONDS[unit], unit, breaks)


def _middle(steps: np.ndarray) -> float:
    """The median, or the lower of the two middle steps, so that it is a step that occurs."""
    return float(np.sort(steps)[(len(steps) - 1) // 2])


def _after_jumps(ratios: np.ndarray) -> np.ndarray:
    """`jumps`, from each step over the usual one."""
    return np.flatnonzero((ratios <= 0) | (ratios >= _GAP)) + 1


def _usual_step(times: np.ndarray, place: str, tolerance: float) -> tuple[float, np.ndarray]:
    """The usual size of a step, and the rows after a gap. Uneven steps get a warning."""
    steps = np.diff(times.astype(float))
    if not (usual := _middle(steps)):
        raise DataError(
            f"{place}: most rows have the same time as the row before. Give each series a file of "
            "its own, or leave the column out with --ignore."
        )
    ratios = steps / usual
    is_even = np.abs(ratios - 1) <= tolerance
    if usual < 0:
        warnings.warn(f"{place}: time runs backwards. Put the oldest row first.", stacklevel=2)
    if not is_even.all():
        first = int(is_even.argmin())
        warnings.warn(
            f"{place}: the time steps are uneven. {(~is_even).sum():,} of {len(steps):,} differ "
            f"from the usual one; the first, before data row {first + 2}, is {ratios[first]:.3g} "
            "times as long. With --gaps split the series is cut where time jumps. All other "
            "steps count as equal.",
            stacklevel=2,
        )
    # Averaging, and then rounding to ten digits, undoes the rounding of the printed times.
    step = float(f"{abs(steps[is_even].mean()):.10g}")
    return step, _after_jumps(ratios)
