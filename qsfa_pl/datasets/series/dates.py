"""Dates and times of day, as loggers and spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

import numpy as np

from qsfa_pl.datasets.tables.cells import is_number, quote
from qsfa_pl.errors import DataError
from qsfa_pl.linalg.time_steps import DAY

_EPOCH = datetime(1970, 1, 1)
_TIME_OF_DAY = re.compile(
    r"(?:^|,? +|T)(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *([AP]M)? *(?:Z|UTC|([+-]\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d.%m.%Y", "%d.%m.%y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y"),
    *("%b %d, %Y", "%B %d, %Y", "%Y%m%d"),
)
# A compact time of day after a compact date, as in 20240131T0930 or 20240131 093000.
_COMPACT_TIME = re.compile(r"(?<=^\d{8})[T_ ](\d\d)(\d\d)(\d\d)?(?=Z?$)")
# The lowest and highest value of each part of a date. Some loggers end the day at hour 24.
PARTS = {
    **{"year": (1600, 2400), "month": (1, 12), "day": (1, 31), "doy": (1, 366)},
    **{"hour": (0, 24), "minute": (0, 59), "second": (0, 60)},
}
# Excel counts days from the end of 1899, and these are its numbers for 1954 and 2119.
_EXCEL_EPOCH, _EXCEL_RANGE = np.datetime64("1899-12-30", "us"), (20_000, 80_000)
# The seconds at which loggers are set to write. As days, none is a round number, such as the step
# of a simulation would be.
_LOGGER_MINUTES = np.array([1, 2, 3, 5, 6, 10, 15, 20, 30, 60, 120, 240, 480])
_LOGGER_STEPS = np.r_[1, 2, 5, 10, 15, 20, 30, 60 * _LOGGER_MINUTES]


def _split(cell: str) -> tuple[str, float]:
    """The text of the date, which may be empty, and the seconds since its midnight in UTC."""
    cell = _COMPACT_TIME.sub(lambda time: " " + ":".join(filter(None, time.groups())), cell)
    if not (found := _TIME_OF_DAY.search(cell)):
        return cell, 0.0
    hours, minutes, seconds, half, zone_hours, zone_minutes = found.groups("")
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    offset = 60 * int(zone_hours) + int(zone_hours[0] + (zone_minutes or "0")) if zone_hours else 0
    since = 60 * (60 * hour + int(minutes) - offset) + float(seconds.replace(",", ".") or 0)
    return cell[: found.start()], since


def _midnights(dates: Iterable[str], form: str) -> dict[str, float]:
    """The seconds at which each date begins, up to the first that does not have this `form`."""
    found = {}
    with suppress(ValueError):
        for date in dates:
            found[date] = (datetime.strptime(date, form) - _EPOCH).total_seconds()
    return found


def has_date(cell: str) -> bool:
    """Whether a cell holds a date, with or without a time of day."""
    date = _split(cell)[0]
    return not is_number(cell) and any(_midnights([date], form) for form in _FORMATS)


def is_time_of_day(cell: str) -> bool:
    """Whether a cell holds a time such as 09:30, and no date."""
    return bool(cell) and not _split(cell)[0]


def of_parts(parts: dict[str, np.ndarray]) -> np.ndarray:
    """The dates with these `PARTS`, of which the year is needed."""
    whole = {name: values.astype(np.int64) for name, values in parts.items()}
    months = 12 * (whole["year"] - 1970) + whole.get("month", 1) - 1
    if "day" not in whole and "doy" in whole:
        months, whole["day"] = 12 * (whole["year"] - 1970), whole["doy"]
    days = (whole.get("day", 1) - 1) * np.timedelta64(1, "D")
    return np.asarray(months.astype("datetime64[M]") + days + since_midnight(whole))


def since_midnight(parts: dict[str, np.ndarray]) -> np.ndarray:
    """The hour, minute and second among these `PARTS`, as a duration."""
    seconds = 3600 * parts.get("hour", 0) + 60 * parts.get("minute", 0) + parts.get("second", 0)
    return np.asarray(np.asarray(seconds, np.int64) * np.timedelta64(1_000_000, "us"))


def of_compact(values: np.ndarray) -> np.ndarray | None:
    """Numbers such as 202401310930 as dates, if they all are."""
    if not (values % 1 == 0).all() or (digits := len(f"{values[0]:.0f}")) not in range(6, 15, 2):
        return None
    parts, rest = {}, values.astype(np.int64)
    for name in reversed(["month", "day", "hour", "minute", "second"][: digits // 2 - 2]):
        rest, parts[name] = np.divmod(rest, 100)
    parts["year"] = rest
    return of_parts(parts) if all(is_part(name, part) for name, part in parts.items()) else None


def is_part(name: str, values: np.ndarray) -> bool:
    """Whether numbers can be this one of the `PARTS` of a date."""
    low, high = PARTS[name]
    return bool(((values % 1 == 0) & (values >= low) & (values <= high)).all())


def of_excel(values: np.ndarray, is_called_date: bool) -> np.ndarray | None:
    """Excel's serial numbers as dates, if their column's name or their step shows what they are."""
    if not ((values > _EXCEL_RANGE[0]) & (values < _EXCEL_RANGE[1])).all():
        return None
    steps = DAY * np.abs(np.diff(values))
    # Serial numbers are printed to a second or so, and their mean step is far more exact.
    alike = steps[np.abs(steps - np.median(steps)) < 1] if len(steps) else steps
    if is_called_date or (len(alike) and np.isclose(alike.mean(), _LOGGER_STEPS, 0.002).any()):
        return np.asarray(_EXCEL_EPOCH + (DAY * values).round().astype("timedelta64[s]"))
    return None


def of_texts(cells: np.ndarray, place: str, day_first: bool | None) -> np.ndarray:
    """Dates, or times of day from the first midnight of 1970 on. An empty cell gives NaT."""
    seconds = np.full(len(cells), np.nan)
    seconds[cells != ""] = _seconds(cells[cells != ""].tolist(), place, day_first)
    return (seconds * 1e6).round().astype("datetime64[us]")


def _seconds(cells: list[str], place: str, day_first: bool | None) -> np.ndarray:
    dates, seconds = zip(*map(_split, cells), strict=True)
    if not any(dates):
        # A clock that falls back by over half a day has passed midnight.
        return np.array(seconds) + DAY * np.cumsum(np.diff(seconds, prepend=0) < -DAY / 2)
    unwanted = {None: (), True: ("%m/%d", "%m-%d"), False: ("%d/%m", "%d-%m")}[day_first]
    distinct = list(dict.fromkeys(dates))
    found = [_midnights(distinct, form) for form in _FORMATS if not form.startswith(unwanted)]
    if (n_read := max(map(len, found))) < len(distinct):
        raise DataError(
            f"{place}: {quote(cells[dates.index(distinct[n_read])])} is not a date like the "
            "others. Correct it, or leave the column out."
        )
    readings = [np.array([one[d] for d in dates]) + seconds for one in found if len(one) == n_read]
    return _likeliest(readings, place, cells)


def _likeliest(readings: list[np.ndarray], place: str, cells: list[str]) -> np.ndarray:
    """Of day-first and month-first, the reading with fewer jumps. A tie is refused."""
    steps = [np.diff(reading) for reading in readings]
    if all(np.array_equal(step, steps[0]) for step in steps):
        return readings[0]
    # Months differ in length by up to a tenth, so only a larger difference is a jump.
    jumps = [int((np.abs(step - np.median(step)) > 0.15 * np.median(step)).sum()) for step in steps]
    if jumps.count(min(jumps)) > 1:
        raise DataError(
            f"{place}: dates such as {quote(cells[-1])} may have the day or the month first. Say "
            "which, with --day-first or --month-first, or convert a data frame's column to dates."
        )
    return readings[int(np.argmin(jumps))]
