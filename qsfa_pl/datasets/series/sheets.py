"""Tables and arrays behind one interface: columns, from which a series takes what it needs.

A sheet has a `source`, its `names` or None, and the `periods` that the file states. Its `columns`
may end with an index, which is not among the `width` that have a position.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl.datasets import guards
from qsfa_pl.datasets.npz import read_npz
from qsfa_pl.datasets.series import dates
from qsfa_pl.datasets.series.roles import Column
from qsfa_pl.datasets.tables.body import Body
from qsfa_pl.datasets.tables.cells import Row, is_error_value, is_number, parse_number, quote
from qsfa_pl.datasets.tables.header import HEAD_ROWS, listing
from qsfa_pl.datasets.tables.numbers import column_signs, read_numbers
from qsfa_pl.errors import DataError

_TIME_ARRAYS = ("t", "time", "times")
_INTEGER = re.compile(r"[+-]?\d{1,19}")
# Text without a digit, or with a word in front of it, as in "Error 12". "12 kg" is a mistake.
_STATUS = re.compile(r"\D*|(\[-?\d+\])?[^\w<>]*[^\W\d].*")
_OVERFLOW = re.compile(r"[+-]?(inf(inity)?|over(flow)?|ovf|[\d.]+e\+?\d{3,})", re.IGNORECASE)
_PLUMED_BOUND = re.compile(r"#!\s*SET\s+(min|max)_(\S+)\s+([+-]?)([\d.e+-]*)\*?(pi)?\s*")
# Campbell's loggers write a row of units, and one that says how each value was averaged.
_MOST_UNIT_ROWS = 2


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


class BodyWithUnits(Body):
    """The data rows, without the rows of `units` that loggers put under the header."""

    def __post_init__(self) -> None:
        super().__post_init__()
        head = list(islice(super().rows(), _MOST_UNIT_ROWS + 1)) if self.has_header else []
        count = next((k for k, row in enumerate(head) if not _holds_units(row)), 0)
        self._n_units = count
        self.units = [cell.strip("()[] ") for cell in head[0].cells] if count else None

    def rows(self) -> Iterator[Row]:
        return islice(super().rows(), self._n_units, None)


def _holds_units(row: Row) -> bool:
    """Whether a row has words, but no reading and no time. A ratio has the unit 1."""
    cells = [row.cells[0], *(cell for cell in row.cells[1:] if cell != "1")]
    is_data = any(is_number(c) or dates.has_date(c) or dates.is_time_of_day(c) for c in cells)
    # These are what sensors give that have not answered yet.
    words = {cell for cell in cells if cell.lower() not in ("", "nan", "na", "n/a", "null", "bad")}
    return not is_data and not all(map(is_error_value, words))


@dataclass
class Cells:
    """A text table or a worksheet."""

    body: BodyWithUnits
    decimal: str | None

    def __post_init__(self) -> None:
        body = self.body
        self.source, self.width = body.grid.source, len(body.first.cells)
        self.names = body.names if body.has_header else None
        if not (head := [row.cells for row in islice(body.rows(), HEAD_ROWS)]):
            raise DataError(f"{self.source} has no rows of data below row {body.first.number}.")
        self.periods = _plumed_periods(body.grid.remarks)
        self.columns = []
        for p, cells in enumerate(zip(*head, strict=True)):
            name = self.names[p] if self.names else None
            unit = body.units[p] if body.units else None
            first = typed(list(cells), self.decimal or ".,")
            read = partial(self._column, p, first.dtype.kind)
            self.columns.append(Column(name, name or str(p + 1), first, read, unit or None))

    def numbers(self, positions: list[int], allow_gaps: bool) -> np.ndarray:
        """These columns, with NaN for a missing value."""
        other, signs = partial(self._gap, allow_gaps), column_signs(self.body, positions)
        return read_numbers(self.body, positions, self.decimal, other, signs)

    def _column(self, position: int, kind: str) -> np.ndarray:
        if kind != "f":
            cells = [row.cells[position] for row in self.body.rows()]
            if (values := np.array(cells, str) if kind == "U" else typed(cells)).dtype.kind == kind:
                return values
        return self.numbers([position], allow_gaps=True)[:, 0]

    def _gap(self, allow_gaps: bool, row: Row, position: int) -> float:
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
        raise self.body.error(row, position, problem)


def _plumed_periods(remarks: tuple[str, ...]) -> dict[str, float]:
    """From PLUMED's lines such as ``#! SET min_psi -pi``."""
    bounds: dict[str, dict[str, float]] = {"min": {}, "max": {}}
    for found in filter(None, map(_PLUMED_BOUND.fullmatch, remarks)):
        end, name, sign, number, pi = found.groups()
        with suppress(ValueError):
            bounds[end][name] = float(sign + (number or "1")) * (math.pi if pi else 1)
    low, high = bounds.values()
    return {name: high[name] - low[name] for name in high if high[name] > low.get(name, math.inf)}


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


@dataclass
class Array:
    """An array, which may be a memory map, and any times that were stored beside it."""

    source: str
    values: np.ndarray
    names: list[str] | None = None
    times: np.ndarray | None = field(default=None, kw_only=True)
    periods: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.values.ndim == 1:
            self.values = self.values[:, None]
        values = self.values
        if values.ndim != 2 or not values.size or values.dtype.kind not in "biuf":
            raise DataError(
                f"{self.source}: {values.dtype} values of shape {values.shape} are not a series. "
                "Save real numbers of shape (rows, variables), one array for each series."
            )
        self.width = values.shape[1]
        self.columns = array_columns(values, range(self.width), self.names)
        if self.times is not None:
            self.columns.append(whole_column("time", "time", np.ravel(self.times)))

    def numbers(self, positions: list[int], allow_gaps: bool) -> np.ndarray:
        """Gaps are left for the estimator to find, which saves a pass over a large file."""
        if positions == list(range(positions[0], positions[-1] + 1)):
            return self.values[:, positions[0] : positions[-1] + 1]  # a memory map stays one
        size = len(self.values) * len(positions) * self.values.itemsize
        require_memory(size, f"Reading {self.source}", "Save only the wanted columns.")
        return self.values[:, positions]


Sheet = Cells | Array


def npy_sheet(path: Path) -> Array:
    """A ``.npy`` file, mapped into memory and not read."""
    with guards.open_binary(path), warnings.catch_warnings(action="ignore"):
        return Array(str(path), np.load(path, mmap_mode="r", allow_pickle=False))


def npz_sheets(
    path: Path, ignore: list[str], time: str | bool | None
) -> tuple[list[Array], list[str]]:
    """The series of an archive, and those entries of `ignore` that name no array.

    Each array is a series. But one-dimensional arrays of equal length are the columns of one,
    unless they are numbered as ``arr_0`` and ``arr_1`` are.
    """
    every = read_npz(path)
    arrays = {name: array for name, array in every.items() if name not in ignore}
    ignore = [name for name in ignore if name not in every]
    if not arrays:
        raise DataError(f"{path} has no arrays to read. Check the file and --ignore.")
    clocks = [n for n in arrays if n == time or (not time and n.lower() in _TIME_ARRAYS)]
    times = arrays.pop(clocks[0]) if clocks and len(arrays) > 1 else None
    sheets = [Array(f"{path}:{name}", array, times=times) for name, array in arrays.items()]
    shapes, stems = {a.shape for a in arrays.values()}, {re.sub(r"\d+$", "", n) for n in arrays}
    if len(shapes) == len(min(shapes)) == 1 < len(stems):
        values = np.column_stack(list(arrays.values()))
        sheets = [Array(str(path), values, list(arrays), times=times)]
    if len({sheet.width for sheet in sheets}) > 1:
        raise DataError(
            f"{path}: the arrays {listing(list(arrays))} differ in their number of columns. Leave "
            "out those that are no series with --ignore."
        )
    lengths = {(len(sheet.values),) for sheet in sheets}
    if times is not None and (lengths != {times.shape} or times.dtype.kind not in "iufM"):
        raise DataError(
            f"{path}: {clocks[0]!r} is not one time for each row. Leave it out with --ignore."
        )
    return sheets, ignore
