"""Turn the cells of a table into features and labels, or name the cell that prevents it."""

import re
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl.datasets.tables import identifiers
from qsfa_pl.datasets.tables.body import Body
from qsfa_pl.datasets.tables.cells import Grid, Row, is_error_value, is_number, quote
from qsfa_pl.datasets.tables.columns import Columns, Layout, Request, choose_columns, text_columns
from qsfa_pl.datasets.tables.labels import appearance, indicators, one_spelling
from qsfa_pl.datasets.tables.numbers import column_signs, read_numbers, sign_of
from qsfa_pl.errors import DataError

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_ROUNDED_TOTAL = 1e-3  # a sheet may sum exact values and save rounded ones


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` found.

    Attributes
    ----------
    X : ndarray of shape (n_rows, n_features)
        Finite ``float64`` values; ``uint8`` pixels of an IDX file stay ``uint8``.
    y : ndarray of shape (n_rows,) or None
        The labels as typed, in strings; from npz and IDX, in the stored type.
    columns : list of str or None
        The features' names, if the file has any. A category's is ``COLUMN_VALUE``.
    label_name : str or None
        The label's column or array, as the file spells it.
    image_shape : (int, int) or None
        Height and width, if each row is an image.
    layout : dict or None
        How the columns of a text table or a sheet became `X`, in a form that JSON can hold. Pass it
        to `read_table` to read new rows alike.
    choices : list of str
        What the reader decided unasked: the IDs that it left out, and the spellings that it joined.
    """

    X: np.ndarray
    y: np.ndarray | None = None
    columns: list[str] | None = None
    label_name: str | None = None
    image_shape: tuple[int, int] | None = None
    layout: Layout | None = field(default=None, kw_only=True)
    choices: list[str] = field(default_factory=list, kw_only=True)


def read_values(body: Body, request: Request, decimal: str | None) -> Table:
    """The numeric columns in their order, and after them the indicators of each category."""
    choices: list[str] = []
    columns, earlier = choose_columns(body, request), request.layout
    # New rows have no labels, and must keep the columns that a model takes.
    may_drop = columns.label is not None and request.columns is None and earlier is None
    named = [p for p in columns.features if identifiers.is_named_as_id(body.name(p))]
    suspects = text_columns(body, named) if may_drop else []
    texts, last = _read_texts(body, columns.label, [*columns.categorical, *suspects])
    ids = [p for p in suspects if identifiers.are_id_texts(texts[p], body.name(p))]
    columns = _without_ids(body, columns, ids, choices)
    numeric = columns.numeric
    signs = _signs(body, columns, earlier)
    X = read_numbers(body, numeric, decimal, partial(_refuse_cell, body, numeric, signs), signs)
    _refuse_total(body.grid, last, X)
    if may_drop:
        found = {p: column for p, column in zip(numeric, X.T, strict=True) if p not in columns.kept}
        ids = [p for p in found if identifiers.are_id_numbers(found[p], body.name(p))]
        choices += [
            f"column {body.title(p)}: sorted, and kept as a feature; --ignore it if it is an ID"
            for p in found
            if p not in ids and identifiers.follows_the_rows(found[p])
        ]
        columns = _without_ids(body, columns, ids, choices)
        X = X.compress(np.isin(numeric, columns.features), axis=1) if ids else X
    for position, cells in texts.items():
        # A saved model decides which categories exist, and warns of any other.
        if position == columns.label or (position in columns.categorical and not earlier):
            _refuse_bad_values(body, position, cells, position == columns.label)
    layout = Layout(names=None, roles=columns.roles(), categories=[])
    layout["percent"] = [signs.get(position) == "%" for position in columns.features]
    layout["match_case"] = request.match_case or bool(earlier and earlier.get("match_case", True))
    layout["categories"] = (earlier and earlier["categories"]) or [
        _categories(body, p, texts[p], p in columns.stated, request.match_case, choices)
        if p in columns.categorical
        else None
        for p in columns.features
    ]
    categories = {p: c for p, c in zip(columns.features, layout["categories"], strict=True) if c}
    if categories:
        # The parts, and the copy that joins them.
        size = 16 * len(X) * (X.shape[1] + sum(map(len, categories.values())))
        require_memory(size, f"Encoding {body.grid.source}", "Leave out a column with --ignore.")
        encode = partial(indicators, match_case=layout["match_case"])
        X = np.hstack([X, *(encode(texts[p], c, _place(body, p)) for p, c in categories.items())])
    y = None
    if columns.label is not None:
        y = one_spelling(texts[columns.label], "labels", request.match_case, choices)
    if not body.has_header:
        return Table(X, y, None, request.label, layout=layout, choices=choices)
    titles = request.columns or [body.name(position) for position in columns.features]
    layout["names"], name = titles, dict(zip(columns.features, titles, strict=True))
    names = [name[position] for position in columns.numeric]
    names += [f"{name[p]}_{category}" for p in categories for category in categories[p]]
    label = None if columns.label is None else body.name(columns.label)
    return Table(X, y, names, label, layout=layout, choices=choices)


def _place(body: Body, position: int) -> str:
    return f"{body.grid.source}, column {body.title(position)}"


def _without_ids(body: Body, columns: Columns, ids: list[int], choices: list[str]) -> Columns:
    """Leave out those `ids` that the user has not vouched for, unless no feature would be left."""
    ids = [position for position in ids if position not in columns.kept]
    if len(ids) == len(columns.features):
        return columns
    choices += [f"column {body.title(p)}: left out as an ID; --keep keeps it" for p in ids]
    return columns.without(ids)


def _signs(body: Body, columns: Columns, earlier: Layout | None) -> dict[int, str]:
    """The columns' signs. New rows have percentages just where the training rows had them."""
    signs = column_signs(body, columns.numeric)
    if earlier is None:
        return signs
    had = zip(columns.features, earlier.get("percent", ()), strict=False)
    percent = {position: "%" for position, is_percent in had if is_percent}
    return {position: sign for position, sign in signs.items() if sign != "%"} | percent


def _read_texts(
    body: Body, label: int | None, others: list[int]
) -> tuple[dict[int, list[str]], Row]:
    """The cells of the label's column and of some others by position, and the last row."""
    texts: dict[int, list[str]] = {p: [] for p in [*others, label] if p is not None}
    last = body.first
    for last in body.rows():
        for position, column in texts.items():
            column.append(last.cells[position])
    # NumPy gives every text of a column four bytes for each character of the longest.
    size = sum(4 * len(column) * max(map(len, column), default=0) for column in texts.values())
    require_memory(size, f"Reading {body.grid.source}", "Split it into smaller files.")
    return texts, last


def _refuse_bad_values(body: Body, position: int, cells: list[str], is_label: bool) -> None:
    """A failed formula, or an empty label, would become a class or a category of its own."""
    bad = {c for c in set(cells) if is_error_value(c) or (is_label and not appearance(c))}
    if bad:
        row = next(row for row in body.rows() if row.cells[position] in bad)
        problem = "the label is empty. Fill it or remove the row."
        if is_error_value(cell := row.cells[position]):
            problem = f"{quote(cell)} is a spreadsheet's error. Correct it or remove the row."
        raise body.error(row, position, problem)


def _refuse_cell(
    body: Body, numeric: list[int], signs: dict[int, str], row: Row, position: int
) -> NoReturn:
    """Say why a cell is no number."""
    cell, sign = row.cells[position], signs.get(position, "")
    if not cell:
        is_text = body.grid.delimiter is not None
        formula = "" if is_text else " If it is a formula, save the workbook from a spreadsheet."
        problem = f"the cell is empty. Fill it, remove the row or --ignore the column.{formula}"
    elif sign_of(cell) != sign and (sign_of(cell) or (sign == "%" and is_number(cell))):
        problem = (
            f"{quote(cell)} has another unit than the rest of the column, or than the training "
            f"rows, which have {f'the sign {sign}' if sign else 'no sign'}. Write them alike."
        )
    elif is_number(cell) or sign_of(cell):
        problem = f"{quote(cell)} has another decimal mark than expected. Check --decimal."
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
    raise body.error(row, position, problem)


def _categories(
    body: Body,
    position: int,
    cells: list[str],
    is_stated: bool,
    match_case: bool,
    choices: list[str],
) -> list[str]:
    """The values of a column. Where most occur once, they would only memorise the rows."""
    found = np.unique(one_spelling(cells, f"column {body.title(position)}", match_case, choices))
    is_judged = not is_stated and len(cells) >= identifiers.ROWS_TO_TELL_AN_ID
    if is_judged and 2 * len(found) > len(cells):
        raise DataError(
            f"{_place(body, position)}: {len(found):,} different texts in {len(cells):,} rows "
            "look like IDs, dates or remarks. Leave the column out with --ignore, or encode it "
            "all the same with --category."
        )
    return found.tolist()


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
