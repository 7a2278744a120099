"""The time of a series' rows, from the columns that only keep the books.

Those are the time, the calendar, the run, and PLUMED's bias. Files and data frames are judged by
the same rules.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qsfa_pl.datasets.series import dates
from qsfa_pl.datasets.tables.cells import quote
from qsfa_pl.errors import DataError
from qsfa_pl.linalg.time_steps import FEWEST_ROWS, Timing, advances, codes_of, is_clock, timing_of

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
# Such a word in a longer name, as in "unix_time", counts only if the values advance.
_TIME_WORD = re.compile(r"time|date|stamp|epoch|clock|^ts$", re.IGNORECASE)
_COUNTER = re.compile(r"#|#?(step|frame|index|sample|row|cycle|id|Unnamed: \d+)?", re.IGNORECASE)
_LABEL = re.compile(
    r"(sim(ulation)?[ _]?)?(run|walker|replica|traj(ectory)?|series|unit|batch|subject|engine|id)"
    r"([ _]?(id|nr|no|number))?",
    re.IGNORECASE,
)
# The short names count only beside a year, since "hr" may be a heart rate.
_SHORT_PARTS = {"mo": "month", "mm": "month", "mon": "month", "dy": "day", "dd": "day"}
_SHORT_PARTS |= {"hr": "hour", "hh": "hour", "min": "minute", "mn": "minute", "sec": "second"}
_LONG_PARTS = {name: name for name in dates.PARTS} | {"yr": "year", "yyyy": "year"}
_LONG_PARTS |= {"dayofyear": "doy", "hourofday": "hour"}
# These may also be a minimum, or the second of two variables. They need the next larger part.
_BESIDE = {"min": "hour", "mn": "hour", "sec": "minute", "second": "minute"}
# These are calendar columns too, but say nothing that the others do not.
_CYCLES = ("weekday", "dayofweek", "week", "weekofyear", "quarter")
# What PLUMED's biases print beside LABEL.bias.
_BIAS = re.compile(r"(.+)\.(r?bias|\w+_bias|force2|rct|work|zed|neff|nker|acc|maxbias)")


@dataclass(eq=False)
class Column:
    """One column, whose values are numbers, dates or text. Only its `head` is at hand.

    Attributes
    ----------
    name : str or None
        Empty for a blank in a header, and None if there is no header.
    title : str
        What messages call it.
    unit : str or None
        From a row of units.
    """

    name: str | None
    title: str
    head: np.ndarray
    read: Callable[[], np.ndarray]
    unit: str | None = None

    @cached_property
    def values(self) -> np.ndarray:
        """All of them."""
        return self.read()

    @property
    def is_text(self) -> bool:
        """Whether most cells are no numbers."""
        return self.head.dtype.kind == "U"

    @property
    def first_text(self) -> str:
        """The first filled cell of a column of text."""
        return next(filter(None, self.head.tolist()), "") if self.is_text else ""

    @property
    def time_unit(self) -> str | None:
        """The unit that the name or the row of units gives."""
        found = _TIME_NAME.fullmatch(self.name or "")
        return (next(filter(None, found.groups()), None) if found else None) or self.unit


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


def roles_of(columns: list[Column]) -> list[str | None]:
    """What each column is for, or None for a variable.

    The roles are "date", "daytime", "time" (by name), "counter", "clock" (by its even steps),
    "label" (of a series), "spare", and the names in `dates.PARTS`.
    """
    keys = [re.sub(r"[ _]", "", (column.name or "").lower()) for column in columns]
    has_year = any(_LONG_PARTS.get(key) == "year" for key in keys)
    parts = _LONG_PARTS | (_SHORT_PARTS if has_year else {})
    for key, larger in _BESIDE.items():
        if larger not in map(parts.get, keys):
            parts.pop(key, None)
    names = {column.name for column in columns}
    roles: list[str | None] = []
    for column, key in zip(columns, keys, strict=True):
        is_numeric, bias = column.head.dtype.kind in "iuf", _BIAS.fullmatch(column.name or "")
        if is_numeric and key in parts and dates.is_part(parts[key], column.head):
            roles.append(parts[key])
        elif (key in _CYCLES and not (is_numeric and (column.head % 1 > 0).any())) or (
            bias and f"{bias[1]}.bias" in names
        ):
            roles.append("spare")
        else:
            roles.append(_of_numbers(column) if is_numeric else _of_others(column))
    return [
        None if role == "clock" and _is_sawtooth(column.values, "date" in roles) else role
        for column, role in zip(columns, roles, strict=True)
    ]


def _of_numbers(column: Column) -> str | None:
    name, head = column.name or "", column.head
    if _is_sure_time(name) and not np.isnan(head).all():
        return "time"
    if _LABEL.fullmatch(name) and (head % 1 == 0).all() and _repeats(column.values):
        return "label"
    if advances(head) and (role := _of_advancing(column)) and advances(column.values):
        return role
    if not _TIME_NAME.fullmatch(name):
        return None
    # The rows may be shuffled, or belong to short series, or to several that take turns.
    values = column.values
    only_restarts = ((values[1:] >= values[:-1]) | (values[1:] == values.min())).all()
    is_short_name = name[0] in "te" and len(values) >= FEWEST_ROWS and np.ptp(values) > 0
    return "time" if is_clock(np.sort(values)) or (is_short_name and only_restarts) else None


def _of_advancing(column: Column) -> str | None:
    name, head = column.name or "", column.head
    is_temperature = name.startswith("T") and not name[1:2].isalpha()
    if _TIME_NAME.fullmatch(name) and (not is_temperature or is_clock(head)):
        return "time"
    is_long = len(head) >= FEWEST_ROWS
    if is_long and (_TIME_WORD.search(name) or dates.of_compact(head) is not None):
        return "time"
    if column.name is not None and _COUNTER.fullmatch(name) and (head % 1 == 0).all():
        return "counter" if name else "spare"  # a data frame's row numbers are no times
    return "clock" if is_clock(head) and is_clock(column.values) else None


def _of_others(column: Column) -> str | None:
    if column.head.dtype.kind == "M" or dates.has_date(column.first_text):
        return "date"
    if column.head.dtype.kind == "m" or dates.is_time_of_day(column.first_text):
        return "daytime"
    if not column.name and column.is_text and not column.first_text:
        return "spare"
    return "label" if _LABEL.fullmatch(column.name or "") and _repeats(column.values) else None


def _is_sure_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name) and re.search("time|date", name, re.IGNORECASE))


def _repeats(values: np.ndarray) -> bool:
    """Whether a column's values could each name a series of several rows."""
    return 2 * len(np.unique(values)) <= len(values)


def _is_sawtooth(values: np.ndarray, has_dates: bool) -> bool:
    """Whether a ramp that starts again is a signal, such as a phase, and no time of several runs.

    Runs need no such time beside dates, do not start below 0, and start on the same grid of steps.
    """
    starts, step = values[1:][values[1:] < values[:-1]], abs(float(values[1]) - float(values[0]))
    if not 0 < 2 * len(starts) < len(values):
        return False
    return bool(has_dates or starts.max() < 0 or step / 4 < np.ptp(starts) < step)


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
        return timing_of(None, labels), None
    name = " and ".join(column.title for column in used)
    try:
        timing = timing_of(times, labels, used[0].time_unit)
    except ValueError as error:
        raise DataError(
            f"{source}, column {quote(name)}: {error}. Give each series on its own, or name it in "
            "a column called run. If the rows are one series in order, leave this column out."
        ) from None
    if timing.step is None:
        return timing, None
    return timing, Clock(name, times, _as_typed(used, times), *timing.step, timing.breaks)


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
