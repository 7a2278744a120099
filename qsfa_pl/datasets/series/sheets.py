"""Tables and arrays in one form: columns, from which a series takes what it needs."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl.datasets import guards
from qsfa_pl.datasets.series import dates
from qsfa_pl.datasets.series.clock import Column
from qsfa_pl.datasets.tables.body import Body
from qsfa_pl.datasets.tables.cells import Row, is_error_value, is_number, parse_number, quote
from qsfa_pl.datasets.tables.header import HEAD_ROWS, listing
from qsfa_pl.errors import DataError

_TIME_ARRAYS = ("t", "time", "times")
_INTEGER = re.compile(r"[+-]?\d{1,19}")
# Text without a digit, or with a word in front of it, as in "Error 12". "12 kg" is a mistake.
_STATUS = re.compile(r"\D*|(\[-?\d+\])?[^\w<>]*[^\W\d].*")
_OVERFLOW = re.compile(r"[+-]?(inf(inity)?|over(flow)?|ovf|[\d.]+e\+?\d{3,})", re.IGNORECASE)
# Campbell's loggers write a row of units, and one that says how each value was averaged.
_MOST_UNIT_ROWS = 2


@dataclass(frozen=True)
class Sheet:
    """A table or an array, with its `names` or None, and the `periods` that its file states.

    The `columns` may end with an index, which is not among the `width` that have a position.
    `numbers` gives the values at some positions.
    """

    source: str
    width: int
    names: list[str] | None
    columns: list[Column]
    numbers: Callable[[list[int]], np.ndarray]
    periods: dict[str, float] = field(default_factory=dict)


def in_place_of_reading(cell: str) -> float | None:
    """Infinity for an overflow, NaN for an empty cell or a status such as "Bad", or else None."""
    if _OVERFLOW.fullmatch(cell):
        return math.inf
    return math.nan if _STATUS.fullmatch(cell) or is_error_value(cell) else None


def typed(cells: list[str], marks: str = ".,") -> np.ndarray:
    """Cells as exact integers, as floats with NaN for any text, or else, if most are, as text."""
    if all(map(_INTEGER.fullmatch, cells)):
        with suppress(OverflowError):
            return np.array(list(map(int, cells)), dtype=np.int64)
    readings = ([parse_number(cell, mark) for cell in cells] for mark in marks)
    best = min(readings, key=lambda values: values.count(None))
    is_numeric = 2 * (len(cells) - best.count(None)) > sum(map(bool, cells))
    return np.array(best, dtype=float) if is_numeric else np.array(cells, dtype=str)


def table_sheet(body: Body, allow_gaps: bool) -> Sheet:
    """A text table or a worksheet, without the rows of units that loggers put under the header."""
    top = body.head()[: _MOST_UNIT_ROWS + 1] if body.has_header else []
    body.n_skipped = next((k for k, cells in enumerate(top) if not _holds_units(cells)), 0)
    body.refuse_spare_names([])

    def numbers(positions: list[int], has_gaps: bool = allow_gaps) -> np.ndarray:
        return body.numbers(positions, body.signs(positions), partial(_gap, body, has_gaps))

    def read(position: int, kind: str) -> np.ndarray:
        if kind != "f":
            cells = [row.cells[position] for row in body.rows()]
            if (values := np.array(cells, str) if kind == "U" else typed(cells)).dtype.kind == kind:
                return values
        return numbers([position], has_gaps=True)[:, 0]

    columns = []
    for p, cells in enumerate(zip(*body.head(), strict=True)):
        name = body.name(p) if body.has_header else None
        unit = top[0][p].strip("()[] ") if body.n_skipped else None
        head = typed(list(cells), body.form.decimal or ".,")
        whole = partial(read, p, head.dtype.kind)
        columns.append(Column(name, name or str(p + 1), head, whole, unit or None))
    return Sheet(body.source, body.width, body.names or None, columns, numbers, body.periods)


def _holds_units(row: list[str]) -> bool:
    """Whether a row has words, but no reading and no time. A ratio has the unit 1."""
    cells = [row[0], *(cell for cell in row[1:] if cell != "1")]
    is_data = any(is_number(c) or dates.has_date(c) or dates.is_time_of_day(c) for c in cells)
    # These are what sensors give that have not answered yet.
    words = {cell for cell in cells if cell.lower() not in ("", "nan", "na", "n/a", "null", "bad")}
    return not is_data and not all(map(is_error_value, words))


def _gap(body: Body, allow_gaps: bool, row: Row, position: int) -> float:
    """The value of a cell that is no number, if it marks a gap and gaps are allowed."""
    if (value := in_place_of_reading(cell := row.cells[position])) is None:
        problem = (
            f"{quote(cell)} has another decimal mark than the rest. Check --decimal."
            if is_number(cell)
            else f"{quote(cell)} is not a number. Correct it, or --ignore the column."
        )
    elif allow_gaps:
        return value
    else:
        found = f"{quote(cell)} is no reading" if cell else "the value is missing"
        problem = f"{found}. Cut the series there with --gaps split, or --ignore the column."
    raise body.error(row.number, position, problem)


def array_columns(
    values: Any, positions: Sequence[int], names: list[str] | None = None, first: int = 1
) -> list[Column]:
    """Some columns of an array, a memory map or a Dask array, numbered from `first`."""

    def read(position: int) -> np.ndarray:
        return np.asarray(values[:, position])

    head = np.asarray(values[:HEAD_ROWS]) if positions else values
    titles = [names[p] if names else str(p + first) for p in positions]
    return [
        Column(title if names else None, title, head[:, p], partial(read, p))
        for p, title in zip(positions, titles, strict=True)
    ]


def whole_column(name: str | None, title: str, values: np.ndarray) -> Column:
    """A column that is in memory."""
    return Column(name, title, values[:HEAD_ROWS], lambda: values)


def array_sheet(
    source: str, values: np.ndarray, names: list[str] | None = None, times: np.ndarray | None = None
) -> Sheet:
    """An array, which may be a memory map, and any times that were stored beside it."""
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.size or values.dtype.kind not in "biuf":
        raise DataError(
            f"{source}: {values.dtype} values of shape {values.shape} are not a series. Save real "
            "numbers of shape (rows, variables), one array for each series."
        )

    def numbers(positions: list[int]) -> np.ndarray:
        """Gaps are left for the estimator to find, which saves a pass over a large file."""
        if positions == list(range(positions[0], positions[-1] + 1)):
            return values[:, positions[0] : positions[-1] + 1]  # a memory map stays one
        size = len(values) * len(positions) * values.itemsize
        require_memory(size, f"Reading {source}", "Save only the wanted columns.")
        return values[:, positions]

    columns = array_columns(values, range(values.shape[1]), names)
    index = [] if times is None else [whole_column("time", "time", np.ravel(times))]
    return Sheet(source, len(columns), names, columns + index, numbers)


def npy_sheet(path: Path) -> Sheet:
    """A ``.npy`` file, mapped into memory and not read."""
    with guards.open_binary(path), warnings.catch_warnings(action="ignore"):
        return array_sheet(str(path), np.load(path, mmap_mode="r", allow_pickle=False))


def npz_sheets(
    path: Path, ignore: list[str], time: str | bool | None
) -> tuple[list[Sheet], list[str]]:
    """The series of an archive, and those entries of `ignore` that name no array.

    Each array is a series. But one-dimensional arrays of equal length are the columns of one,
    unless they are numbered as ``arr_0`` and ``arr_1`` are.
    """
    every = guards.read_npz(path)
    arrays = {name: array for name, array in every.items() if name not in ignore}
    ignore = [name for name in ignore if name not in every]
    if not arrays:
        raise DataError(f"{path} has no arrays to read. Check the file and --ignore.")
    clocks = [n for n in arrays if n == time or (not time and n.lower() in _TIME_ARRAYS)]
    times = arrays.pop(clocks[0]) if clocks and len(arrays) > 1 else None
    sheets = [array_sheet(f"{path}:{name}", array, times=times) for name, array in arrays.items()]
    shapes, stems = {a.shape for a in arrays.values()}, {re.sub(r"\d+$", "", n) for n in arrays}
    if len(shapes) == len(min(shapes)) == 1 < len(stems):
        values = np.column_stack(list(arrays.values()))
        sheets = [array_sheet(str(path), values, list(arrays), times=times)]
    if len({sheet.width for sheet in sheets}) > 1:
        raise DataError(
            f"{path}: the arrays {listing(list(arrays))} differ in their number of columns. Leave "
            "out those that are no series with --ignore."
        )
    lengths = {array.shape[:1] for array in arrays.values()}
    if times is not None and (lengths != {times.shape} or times.dtype.kind not in "iufM"):
        raise DataError(
            f"{path}: {clocks[0]!r} is not one time for each row. Leave it out with --ignore."
        )
    return sheets, ignore
