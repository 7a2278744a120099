"""Columns of cells as an array of numbers, for tables and for time series alike."""

import re
from collections.abc import Callable
from itertools import islice

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report
from qsfa_pl.datasets.tables.body import Body
from qsfa_pl.datasets.tables.cells import (
    DecimalMark,
    Row,
    Stored,
    is_number,
    parse_number,
    parse_numbers,
)
from qsfa_pl.datasets.tables.header import HEAD_ROWS
from qsfa_pl.errors import DataError

_SIGN = re.compile(r"[%$€£¥]")
_ROWS_BETWEEN_REPORTS = 1000


def read_numbers(
    body: Body,
    positions: list[int],
    decimal: str | None,
    other: Callable[[Row, int], float],
    signs: dict[int, str],
) -> np.ndarray:
    """The numbers in some columns, with one row for each row of data.

    A cell that is no number goes to ``other(row, position)``, which raises an error or gives a
    value, such as NaN. `signs` gives the percent or currency sign of some columns.
    """
    grid, n_rows, activity = body.grid, 0, f"Reading {body.grid.source}"
    signed = {i: signs[p] for i, p in enumerate(positions) if p in signs}

    def cells_of(row: Row) -> list[str]:
        cells = [row.cells[position] for position in positions]
        for index, sign in signed.items():
            cells[index] = _without(sign, cells[index])
        return cells

    marks = DecimalMark(grid, [body.title(position) for position in positions])
    report(activity)
    for row in body.rows():
        n_rows += 1
        if decimal is None:
            marks.observe(row.number, cells_of(row))
    if not n_rows:
        raise DataError(f"{grid.source} has no rows of data below row {body.first.number}.")
    mark = decimal or marks.decide()
    require_memory(8 * n_rows * len(positions), activity, "Split it into smaller files.")
    X = np.empty((n_rows, len(positions)))
    for index, row in enumerate(body.rows()):
        cells = cells_of(row)
        is_text = grid.delimiter is not None
        values = parse_numbers(cells, mark) if is_text else [parse_number(c, mark) for c in cells]
        if None in values:
            pairs = zip(positions, values, strict=True)
            values = [other(row, position) if v is None else v for position, v in pairs]
        X[index] = values
        if (index + 1) % _ROWS_BETWEEN_REPORTS == 0:
            report(activity, index + 1, n_rows)
    report(activity, n_rows, n_rows)
    X[:, [index for index, sign in signed.items() if sign == "%"]] /= 100
    return X


def sign_of(cell: str) -> str:
    """The sign of a percentage or a price; empty for any other cell."""
    found = _SIGN.search(cell)
    return found[0] if found and is_number(cell.replace(found[0], "", 1).strip()) else ""


def column_signs(body: Body, positions: list[int]) -> dict[int, str]:
    """The sign of each column that starts with percentages or prices, and with no other text."""
    head, signs = [row.cells for row in islice(body.rows(), HEAD_ROWS)], {}
    for position in positions:
        column = [cells[position] for cells in head if cells[position]]
        sign = next(filter(None, map(sign_of, column)), "")
        if sign and all(sign_of(cell) or is_number(cell) for cell in column):
            signs[position] = sign
    return signs


def _without(sign: str, cell: str) -> str:
    """A cell less its sign. Among percentages, a bare 7 may be 7% or 700%, so it is no number."""
    if isinstance(cell, Stored):  # a sheet holds 7% as 0.07
        return Stored(cell, cell.value * (100 if sign == "%" else 1))
    if sign == "%" and sign not in cell and cell.strip("0.,"):
        return ""
    return cell.replace(sign, "", 1).strip()
