"""From a file to its series: which columns are variables, and which one is the time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypedDict

import numpy as np

from qsfa_pl._files import StrPath
from qsfa_pl.datasets import guards
from qsfa_pl.datasets.series.clock import Clock, Column, read_times, roles_of
from qsfa_pl.datasets.series.sheets import (
    Sheet,
    array_sheet,
    in_place_of_reading,
    npy_sheet,
    npz_sheets,
    table_sheet,
)
from qsfa_pl.datasets.tables.body import Form
from qsfa_pl.datasets.tables.cells import is_number, quote
from qsfa_pl.datasets.tables.header import find_name, no_column
from qsfa_pl.datasets.tables.table import as_names, find_kind, read_body, require_apt
from qsfa_pl.errors import DataError
from qsfa_pl.linalg.time_steps import Timing

_NUMBERS = re.compile(r"(\d+)(?:-(\d+))?")
_TIMES = ("date", "daytime", "time")
_Roles = dict[int, str | None]  # by the column's position


class SeriesLayout(TypedDict):
    """Where a file of `width` columns had its variables. Model files hold it as JSON."""

    names: list[str] | None
    positions: list[int]
    width: int


@dataclass(frozen=True, eq=False)
class Series:
    """One time series that `read_series` found.

    `TemporalQSFA` and `SlowMonitor` take it as it is, with its times and periods.

    Attributes
    ----------
    X : ndarray of shape (n_rows, n_variables)
        From a ``.npy`` file it is a memory map, unless scattered columns were chosen.
    name : str
        The file, and the array in it.
    columns : list of str
        The variables' names, or where the file has none their numbers from 1.
    clock : Clock or None
        The time column: its ``times``, their usual ``step`` and its ``unit``.
    layout : dict
        Pass it to `read_series` to read the same variables from another file.
    periods : dict of int to float
        The period of each variable that PLUMED's header calls periodic, by its position in `X`.
    left_out : list of str
        The columns that were no variables, such as the time, a calendar, a run's number or a bias.
    timing : Timing
        The order of the rows and where they are cut, which the estimators read.
    """

    X: np.ndarray
    name: str
    columns: list[str]
    clock: Clock | None
    layout: SeriesLayout
    periods: dict[int, float] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    timing: Timing = field(default_factory=Timing)


def read_series(
    path: StrPath,
    *,
    columns: Sequence[str] = (),
    ignore: Sequence[str] = (),
    time: str | bool | None = None,
    layout: SeriesLayout | None = None,
    allow_gaps: bool = False,
    transpose: bool = False,
    day_first: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
) -> list[Series]:
    """Read the time series in a text table, an xlsx, npy or npz file, or PLUMED's or GROMACS's.

    Parameters
    ----------
    path : path
    columns : sequence of str, optional
        The variables, each as a name, a number from 1, a range such as ``"1-22"``, or a pattern
        such as ``"phi*"``. By default, every column but times, calendars, the numbers of runs,
        PLUMED's biases, and those that hold only words.
    ignore : sequence of str, optional
        Columns, in the same forms, or arrays of an npz file to leave out.
    time : str or False, optional
        The time column, or False for none. By default it is a column of dates, or one with a name
        such as ``time``, or else one that rises in even steps.
    layout : dict, optional
        The `Series.layout` of another file, instead of `columns`.
    allow_gaps : bool, default=False
        Read a table's empty cells, and words such as "Bad", as NaN instead of refusing them.
    transpose : bool, default=False
        If the file has more columns than rows, read each row as one variable.
    day_first : bool, optional
        Whether 01/02/2024 is in February, where the dates leave that open.
    encoding : str, optional
        The text's encoding, such as ``"cp1252"``, if it is not UTF-8 and has no byte-order mark.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it open.
    sheet : str or int, optional
        The worksheet's name, or its number from 1.
    header : bool, optional
        Whether the first row names the columns, where the rows leave that open.

    Returns
    -------
    list of Series
        One for each array of an npz file, and otherwise just one.

    Raises
    ------
    DataError
        If the file is missing, damaged or ambiguous, or a cell is bad.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tank.csv")
    ...     _ = path.write_text("time (min),level\\n0,4.5\\n15,4.25\\n30,5\\n")
    ...     [series] = read_series(path)
    >>> series.columns, series.X.tolist(), series.clock.step, series.clock.unit
    (['level'], [[4.5], [4.25], [5.0]], 15.0, 'min')
    """
    file = Path(path).expanduser()
    columns, ignore = as_names(columns), as_names(ignore)
    with guards.open_binary(file) as stream:
        kind = "npy" if file.is_file() and stream.read(6) == b"\x93NUMPY" else find_kind(file)
    if kind == "IDX":
        raise DataError(f"{file} holds IDX images, not a time series.")
    asked = (layout and layout["names"]) or [*columns, *ignore]
    wanted = [name for name in asked if not _NUMBERS.fullmatch(name) and "*" not in name]
    form = Form(encoding, decimal, sheet, header, wanted)
    require_apt(file, kind, form)
    if kind == "npz":
        sheets, ignore = npz_sheets(file, ignore, time)
    elif kind == "npy":
        sheets = [npy_sheet(file)]
    else:
        sheets = [table_sheet(read_body(file, kind, form), allow_gaps)]
    series = []
    for one in map(_turned, sheets) if transpose else sheets:
        ignored = _positions(one, ignore, "--ignore")
        if layout is None:
            chosen = _positions(one, columns, "--columns")
            roles = _roles(one, ignored, chosen, time)
            chosen = [p for p in chosen or range(one.width) if p not in roles and p not in ignored]
        else:
            chosen = _as_before(one, layout, ignore)
            roles = _roles(one, ignored + chosen, chosen, time)
        series.append(_series(one, chosen, roles, day_first))
    return series


def _turned(sheet: Sheet) -> Sheet:
    """`sheet` with its longer side as the time."""
    if len(sheet.columns[0].head) >= sheet.width:
        return sheet
    values = sheet.numbers(list(range(sheet.width)))
    return array_sheet(sheet.source, values.T) if len(values) < sheet.width else sheet


def _series(sheet: Sheet, chosen: list[int], roles: _Roles, day_first: bool | None) -> Series:
    """The `chosen` variables, at the times that the columns with `roles` give."""
    if not chosen:
        raise DataError(f"{sheet.source} has no variables beside the time. Check --columns.")
    X, names = sheet.numbers(chosen), [sheet.columns[position].title for position in chosen]
    is_named = all(sheet.columns[position].name for position in chosen)
    layout = SeriesLayout(names=names if is_named else None, positions=chosen, width=sheet.width)
    others = [sheet.columns[position] for position in roles]
    timing, clock = read_times(others, list(roles.values()), sheet.source, day_first)
    periods = {k: sheet.periods[name] for k, name in enumerate(names) if name in sheet.periods}
    left_out = [column.title for column in others]
    return Series(X, sheet.source, names, clock, layout, periods, left_out, timing)


def _roles(sheet: Sheet, taken: list[int], chosen: list[int], time: str | bool | None) -> _Roles:
    """The columns that are no variables. Those that are `taken` are not looked at."""
    free = sorted(set(range(len(sheet.columns))) - set(taken))
    found = dict(zip(free, roles_of([sheet.columns[p] for p in free]), strict=True))
    if not chosen:
        found |= {p: "spare" for p in free if not found[p] and _holds_only_words(sheet.columns[p])}
    # Only the time outranks the user's choice of a column as a variable.
    roles = {p: r for p, r in found.items() if r and (p not in chosen or r in _TIMES)}
    if time is False or (sheet.width == 1 and roles.get(0) == "clock"):
        # Numbers become variables, which dates and an index cannot.
        spare = (p for p, role in roles.items() if role == "spare" or sheet.columns[p].is_text)
        return dict.fromkeys([*spare, *range(sheet.width, len(sheet.columns))], "spare")
    if isinstance(time, str) and sheet.width == len(sheet.columns):
        named = _positions(sheet, [time], "--time")
        roles = {p: role if role == "label" else "spare" for p, role in roles.items()}
        # Several columns keep their roles, such as the date and the time of day.
        roles |= {p: (found.get(p) if len(named) > 1 else None) or "time" for p in named}
    return dict(roles)


def _holds_only_words(column: Column) -> bool:
    """Whether a column has no reading at all, as one of remarks, or of a sensor that is off."""
    return column.is_text and not any(
        is_number(cell) or in_place_of_reading(cell) is None for cell in set(column.values.tolist())
    )


def _positions(sheet: Sheet, entries: list[str], option: str) -> list[int]:
    """The columns that the entries name. An entry that is no name may list several with commas."""
    names, found = sheet.names or [], list[int]()
    for entry in entries:
        is_name = find_name(names, entry) is not None
        for part in [entry] if is_name else map(str.strip, entry.split(",")):
            if (place := find_name(names, part)) is not None:
                found.append(place)
            elif matches := _numbered(sheet, part) or [
                p for p, name in enumerate(names) if fnmatchcase(name, part)
            ]:
                found += matches
            else:
                remedy = f"Give {option} names, or numbers from 1 to {sheet.width}."
                raise no_column(sheet.source, names, [part], remedy)
    return list(dict.fromkeys(found))


def _numbered(sheet: Sheet, text: str) -> list[int]:
    if not (ends := _NUMBERS.fullmatch(text)):
        return []
    first, last = int(ends[1]), int(ends[2] or ends[1])
    return list(range(first - 1, last)) if 1 <= first <= last <= sheet.width else []


def _as_before(sheet: Sheet, layout: SeriesLayout, ignore: list[str]) -> list[int]:
    """The variables by name; without names, by their places, or all if there is nothing else."""
    names, positions = layout["names"], layout["positions"]
    if names and sheet.names:
        places = [find_name(sheet.names, name) for name in names]
        if None in places:
            remedy = "Every file needs the same variables."
            raise no_column(sheet.source, sheet.names, [names[places.index(None)]], remedy)
        positions = [place for place in places if place is not None]
    elif sheet.width != layout["width"]:
        if sheet.width != len(positions):
            raise DataError(
                f"{sheet.source} has {sheet.width:,} columns, but the training data had "
                f"{layout['width']:,}. Give the same columns, or add --transpose if its rows are "
                "variables."
            )
        positions = list(range(sheet.width))
    titles = (sheet.columns[position].title for position in positions)
    if sheet.names and (needed := [title for title in titles if title in ignore]):
        raise DataError(
            f"{sheet.source}: the model takes column {quote(needed[0])}, so it cannot be ignored. "
            "Change --ignore, or fit again without it."
        )
    return positions
