"""Turn the cells of a table into features and labels, or name the cell that prevents it."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report
from qsfa_pl.datasets.tables.body import Body
from qsfa_pl.datasets.tables.cells import (
    DecimalMark,
    Grid,
    Row,
    is_error_value,
    is_number,
    parse_number,
    parse_numbers,
    quote,
)
from qsfa_pl.datasets.tables.columns import Columns, Layout, Request, choose_columns, text_columns
from qsfa_pl.datasets.tables.labels import appearance, indicators, one_spelling
from qsfa_pl.errors import DataError

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_UNIT_SIGN = re.compile(r"[%$€£¥]")
_ROUNDED_TOTAL = 1e-3  # a sheet may sum exact values and save rounded ones
# In fewer rows, real categories may all differ, and a real feature may count up by chance.
_ROWS_TO_TELL_AN_ID = 20
_ROWS_BETWEEN_REPORTS = 1000


@dataclass(frozen=True)
class Values:
    """The features and their names, the labels and their name, and how they were found."""

    X: np.ndarray
    y: np.ndarray | None
    names: list[str] | None
    label_name: str | None
    layout: Layout


def read_values(body: Body, request: Request, decimal: str | None) -> Values:
    """The numeric columns in their order, and after them the indicators of each category."""
    columns = choose_columns(body, request)
    numeric = [position for position in columns.features if position not in columns.categorical]
    X, texts = _read_cells(body, columns, numeric, decimal)
    # A saved model decides which categories exist, and warns of any other.
    _refuse_error_values(body, texts, [columns.label] if request.layout else list(texts))
    if request.columns is None and request.layout is None:
        _warn_of_row_numbers(body, numeric, X)
    if request.layout is None:
        lists = [
            _categories(body, position, texts[position], position in columns.stated)
            if position in columns.categorical
            else None
            for position in columns.features
        ]
    else:
        lists = request.layout["categories"]
    categories = {p: c for p, c in zip(columns.features, lists, strict=True) if c is not None}
    if categories:
        # The parts, and the copy that joins them.
        size = 16 * len(X) * (len(numeric) + sum(map(len, categories.values())))
        require_memory(size, f"Encoding {body.grid.source}", "Leave out a column with --ignore.")
        parts = [indicators(texts[p], c, _place(body, p)) for p, c in categories.items()]
        X = np.hstack([X, *parts])
    y = None if columns.label is None else one_spelling(texts[columns.label], body.grid.source)
    layout = Layout(names=None, roles=columns.roles(), categories=lists)
    if not body.has_header:
        return Values(X, y, None, request.label, layout)
    titles = request.columns or [body.name(position) for position in columns.features]
    layout["names"], name = titles, dict(zip(columns.features, titles, strict=True))
    names = [name[position] for position in numeric]
    names += [f"{name[p]}_{category}" for p in categories for category in categories[p]]
    return Values(X, y, names, None if columns.label is None else body.name(columns.label), layout)


def _place(body: Body, position: int) -> str:
    return f"{body.grid.source}, column {body.title(position)}"


def _read_cells(
    body: Body, columns: Columns, numeric: list[int], decimal: str | None
) -> tuple[np.ndarray, dict[int, list[str]]]:
    """The numbers, and the text of the label's and the categories' columns by position."""
    grid, label = body.grid, columns.label
    texts: dict[int, list[str]] = {p: [] for p in [*columns.categorical, label] if p is not None}
    marks, n_rows = DecimalMark(grid, [body.title(position) for position in numeric]), 0
    report(f"Reading {grid.source}")
    for number, cells in body.rows():
        n_rows += 1
        if decimal is None:
            marks.observe(number, [cells[position] for position in numeric])
        for position, column in texts.items():
            grid.require_decoded(number, cells[position])
            column.append(cells[position])
    if not n_rows:
        raise DataError(f"{grid.source} has no rows of data below row {body.first.number}.")
    mark = decimal or marks.decide()
    # NumPy gives every text of a column four bytes for each character of the longest.
    characters = sum(max(map(len, column)) for column in texts.values())
    size = n_rows * (8 * len(numeric) + 4 * characters)
    require_memory(size, f"Reading {grid.source}", "Split it into smaller files.")
    blanks = set() if label is None else {t for t in set(texts[label]) if not appearance(t)}
    X = np.empty((n_rows, len(numeric)))
    for index, row in enumerate(body.rows()):
        X[index] = _numbers(body, row, numeric, mark)
        if label is not None and row.cells[label] in blanks:
            raise grid.error(
                row.number, body.title(label), "", "the label is empty. Fill it or remove the row."
            )
        if (index + 1) % _ROWS_BETWEEN_REPORTS == 0:
            report(f"Reading {grid.source}", index + 1, n_rows)
    report(f"Reading {grid.source}", n_rows, n_rows)
    _refuse_total(grid, row, X)
    return X, texts


def _refuse_error_values(
    body: Body, texts: dict[int, list[str]], positions: Sequence[int | None]
) -> None:
    """A failed formula among the labels or categories would become a class of its own."""
    for position, cells in texts.items():
        if position in positions and any(map(is_error_value, set(cells))):
            row = next(row for row in body.rows() if is_error_value(row.cells[position]))
            cell = row.cells[position]
            problem = f"{quote(cell)} is a spreadsheet's error. Correct it or remove the row."
            raise body.grid.error(row.number, body.title(position), cell, problem)


def _numbers(body: Body, row: Row, numeric: list[int], mark: str) -> list[float | None]:
    cells = [row.cells[position] for position in numeric]
    is_text = body.grid.delimiter is not None
    values = parse_numbers(cells, mark) if is_text else [parse_number(c, mark) for c in cells]
    if None not in values:
        return values
    position = numeric[values.index(None)]
    cell = row.cells[position]
    if not cell:
        formula = "" if is_text else " If it is a formula, save the workbook from a spreadsheet."
        problem = f"the cell is empty. Fill it, remove the row or --ignore the column.{formula}"
    elif is_number(cell):
        problem = f"{quote(cell)} is no number with the decimal mark {mark!r}. Check --decimal."
    elif _is_quantity(cell):
        problem = (
            f"{quote(cell)} is a number with a percent or currency sign. Remove the signs from the "
            "column, or save it from the spreadsheet as plain numbers."
        )
    elif is_error_value(cell) or position not in (texts := text_columns(body, numeric)):
        problem = (
            f"{quote(cell)} is not a finite number. Correct it or remove the row. If the column "
            "holds no quantity, name it with --category or --ignore."
        )
    else:
        others = f" ({len(texts)} columns hold text)" if len(texts) > 1 else ""
        problem = (
            f"{quote(cell)} is not a number, nor is the rest of the column{others}. Encode "
            "categories with --one-hot, leave out an ID or a remark with --ignore COLUMN or, if "
            "it is the label, name it with --label."
        )
    raise body.grid.error(row.number, body.title(position), cell, problem)


def _is_quantity(cell: str) -> bool:
    """Whether a cell is a percentage or a price."""
    return bool(_UNIT_SIGN.search(cell)) and is_number(_UNIT_SIGN.sub("", cell).strip())


def _categories(body: Body, position: int, cells: list[str], is_stated: bool) -> list[str]:
    """The values of a column. Where most occur once, they would only memorise the rows."""
    found = np.unique(one_spelling(cells, _place(body, position), "categories")).tolist()
    if not is_stated and any(found) and all(map(_is_quantity, filter(None, found))):
        warnings.warn(
            f"{_place(body, position)} holds percentages or prices, and is read as "
            f"{len(found):,} unrelated categories. Remove the signs to have it read as numbers, or "
            "confirm the categories with --category.",
            stacklevel=2,
        )
    if not is_stated and len(cells) >= _ROWS_TO_TELL_AN_ID and 2 * len(found) > len(cells):
        raise DataError(
            f"{_place(body, position)}: {len(found):,} different texts in {len(cells):,} rows "
            "look like IDs, dates or remarks. Leave the column out with --ignore, or encode it "
            "all the same with --category."
        )
    return found


def _warn_of_row_numbers(body: Body, numeric: list[int], X: np.ndarray) -> None:
    """In a table that is sorted by class, a row's number gives its class away."""
    if len(X) < _ROWS_TO_TELL_AN_ID:
        return
    for position, column in zip(numeric, X.T, strict=True):
        if _are_ids(column[:_ROWS_TO_TELL_AN_ID]) and _are_ids(column):  # The head is a quick test.
            warnings.warn(
                f"{_place(body, position)} counts the rows or follows their order, and is read as "
                "a feature. If it is an ID, leave it out with --ignore.",
                stacklevel=2,
            )


def _are_ids(column: np.ndarray) -> bool:
    """Whole numbers that only rise, or only fall. Removed rows may have left gaps among them."""
    earlier, later = column[:-1], column[1:]
    return bool((column % 1 == 0).all() and ((later > earlier).all() or (later < earlier).all()))


def _refuse_total(grid: Grid, last: Row, X: np.ndarray) -> None:
    """A row of sums under the table would otherwise become a class of one."""
    if len(X) > 2 and any(map(_TOTAL.fullmatch, last.cells)):
        with np.errstate(all="ignore"):
            is_sum = np.isclose(X[:-1].sum(axis=0), X[-1], rtol=_ROUNDED_TOTAL) & (X[-1] != 0)
        if is_sum.any():
            raise DataError(
                f"{grid.source}, row {last.number}: it holds the totals of the rows above. "
                "Remove it."
            )
