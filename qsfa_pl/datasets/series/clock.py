"""The times of a series' rows: their unit, their usual step, and where they jump."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import isclose
from typing import NamedTuple

import numpy as np

from qsfa_pl.datasets.series import dates
from qsfa_pl.datasets.series.roles import Column
from qsfa_pl.datasets.tables.cells import quote
from qsfa_pl.errors import DataError
from qsfa_pl.linalg.time_steps import DAY, FEWEST_ROWS, Spacing, advances, codes_of, spacing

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
    """All that a fit needs to know of the times. The default is for rows without any.

    Attributes
    ----------
    order, breaks, is_even
        The rows in the order of time, or None; the places in it where a new stretch starts; and
        whether the steps are many and alike.
    step : Step or None
    ends : tuple of float, or None
        The first and last time, in seconds if the unit is known.
    """

    order: np.ndarray | None = None
    breaks: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    step: Step | None = None
    is_even: bool = False
    ends: tuple[float, float] | None = None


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
        The rows, counted from 0 in the order of time, before which time jumps ahead, stands still
        or turns back, or another run starts.
    """

    name: str
    times: np.ndarray
    labels: Sequence[object] | np.ndarray
    step: float
    unit: str | None
    breaks: np.ndarray


def read_times(
    columns: list[Column], roles: list[str | None], source: str, day_first: bool | None = None
) -> tuple[Timing, Clock | None]:
    """From the columns that are no variables, with their `roles_of`."""
    pairs = list(zip(columns, roles, strict=True))
    # Of two dates, one may be that of the last service. The time is the one with more values.
    ranked = sorted(pairs, key=lambda pair: -len(np.unique(pair[0].head)))
    first = {role: column for column, role in reversed(ranked)}
    labels = codes_of([c.values for c, role in pairs if role == "label"])
    used, times = _times(first, source, day_first)
    if times is None or (len(times) >= FEWEST_ROWS and (times == times[0]).all()):
        found = Spacing(None, np.empty(0, int)) if labels is None else spacing(None, labels)
        return Timing(found.order, found.breaks), None
    name = " and ".join(column.title for column in used)
    try:
        found = spacing(times, labels)
    except ValueError as error:
        raise DataError(
            f"{source}, column {quote(name)}: {error}. Give each series on its own, or name it in "
            "a column called run. If the rows are one series in order, leave this column out."
        ) from None
    is_dated = times.dtype.kind in "mM"
    step = _in_best_unit(found.step) if is_dated else Step(found.step, used[0].time_unit)
    ends = times[[0, -1] if found.order is None else found.order[[0, -1]]]
    seconds = ends.astype(f"{ends.dtype.kind}8[us]").astype(float) / 1e6 if is_dated else None
    start, end = (ends.astype(float) * step.factor if seconds is None else seconds).tolist()
    timing = Timing(found.order, found.breaks, None, found.is_even, (start, end))
    if not found.step:
        return timing, None
    clock = Clock(name, times, _as_typed(used, times), *step, found.breaks)
    return replace(timing, step=step), clock


def _times(
    first: dict[str | None, Column], source: str, day_first: bool | None
) -> tuple[list[Column], np.ndarray | None]:
    """The columns that give the time, and that time. `first` has one column of each role."""

    def read(column: Column) -> np.ndarray:
        if column.is_text:
            return dates.of_texts(
                column.values, f"{source}, column {quote(column.title)}", day_first
            )
        return _dated(column) if column.head.dtype.kind in "iuf" else column.values

    parts = {
        role: first[role].values
        for role in dates.PARTS
        if role in first and dates.is_part(role, first[role].values)
    }
    daily = [first[role] for role in ("hour", "minute", "second") if role in parts]
    for column in filter(None, map(first.get, ("date", "time"))):
        times = read(column)
        if times.dtype.kind != "M" or (times.astype("M8[D]") < times).any():
            return [column], times
        if (
            not ("daytime" in first or daily or advances(times))
            and first.get("time", column) is not column
        ):
            continue  # the day of a log whose rows have a time of their own
        if "daytime" in first:
            clock = read(first["daytime"])
            clock = clock if clock.dtype.kind == "m" else clock - clock.astype("M8[D]")
            return [column, first["daytime"]], times + clock
        return [column, *daily], times + dates.since_midnight(parts)
    if "year" in parts and len(parts) > 1 and advances(times := dates.of_parts(parts)):
        return [first[role] for role in parts], times
    for column in filter(None, map(first.get, ("daytime", "counter", "clock"))):
        return [column], read(column)
    # A year or a day that only rises counts the rows, but an hour that starts again is no restart.
    for role, values in parts.items():
        if len(values) > 1 and (np.diff(values) > 0).all():
            return [first[role]], values
    return [], None


def _dated(column: Column) -> np.ndarray:
    """A column of numbers, as dates if it spells them in the compact form or is Excel's."""
    values = column.values
    if column.time_unit or np.isnan(values).any():
        return values
    found = dates.of_compact(values)
    if found is None and column.name:
        found = dates.of_excel(values, "date" in column.name.lower())
    return values if found is None else found


def _as_typed(used: list[Column], times: np.ndarray) -> Sequence[object] | np.ndarray:
    if len(used) == 1 and used[0].head.dtype.kind not in "mM":
        return used[0].values
    if all(column.is_text for column in used):
        return list(map(" ".join, zip(*(column.values for column in used), strict=True)))
    return times.astype(str)


def _in_best_unit(seconds: float) -> Step:
    """A step between dates, in the largest unit that it fills."""
    for unit, length in _CALENDAR.items():
        # Four weeks are 8% short of the mean month, and are no month.
        if (count := round(seconds / length)) and abs(seconds / length - count) < 0.04:
            return Step(count, unit)
    # Jitter may leave the mean step just short of the unit.
    unit = next((name for name, size in _PLAIN.items() if seconds > 0.99 * size), "seconds")
    return Step(seconds / _PLAIN[unit], unit)
