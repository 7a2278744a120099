"""From the columns of a table to features and labels, or to the cell that prevents it."""

import re
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import NoReturn, NotRequired, TypedDict

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl.datasets.tables import identifiers
from qsfa_pl.datasets.tables.body import Body, sign_of
from qsfa_pl.datasets.tables.cells import Row, is_error_value, is_number, quote
from qsfa_pl.datasets.tables.header import name_key
from qsfa_pl.datasets.tables.labels import appearance, indicators, one_spelling
from qsfa_pl.errors import DataError

_UNNAMED = re.compile(r"(Unnamed: \d+(\.\d+)?)?")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_ROUNDED_TOTAL = 1e-3  # a sheet may sum exact values and save rounded ones


class Layout(TypedDict):
    """How a table's columns became features. Model files hold it as JSON.

    Before version 4 they lack `percent` and `match_case`: no column held percentages, and the case
    of a category counted.
    """

    names: list[str] | None
    roles: list[str]
    categories: list[list[str] | None]
    percent: NotRequired[list[bool]]
    match_case: NotRequired[bool]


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


@dataclass
class Columns:
    """What the caller of `read_table` said about the columns of `body`, which `read` reads."""

    body: Body
    label: str | None
    names: list[str] | None
    ignore: list[str]
    keep: list[str]
    categorical: list[str]
    one_hot: bool
    match_case: bool
    earlier: Layout | None

    def __post_init__(self) -> None:
        """Find the positions, from 0, of the columns that are named or implied."""
        body, roles = self.body, self.earlier["roles"] if self.earlier else []
        if self.ignore or "ignored" in roles:
            body.widen()
        self._label = None if self.label is None else _position(body, self.label, "--label")
        self._ignored = [_position(body, name, "--ignore") for name in self.ignore]
        self._stated = [_position(body, name, "--category") for name in self.categorical]
        # The user has vouched for these, so they never count as IDs.
        self._kept = self._stated + [_position(body, name, "--keep") for name in self.keep]
        if self._label in self._ignored:
            raise DataError(f"{body.source}: the label cannot be ignored. Change --ignore.")
        if self.earlier is None:
            body.refuse_spare_names(self._ignored)
        taken = {self._label, *self._ignored}
        if self.names:
            remedy = "Every feature of the model is needed, under its name in a header."
            features = body.locate(self.names, remedy)
        elif self.earlier:
            features = _as_in_training(body, _remaining(body, taken), self._ignored, roles)
        else:
            features = _remaining(body, taken)
        if both := [position for position in features if position in taken]:
            raise DataError(
                f"{body.source}: column {body.title(both[0])} is a feature, so it cannot be the "
                "label or ignored too. Change --label or --ignore."
            )
        if not set(self._kept) <= set(features):
            raise DataError(f"{body.source}: --keep and --category must name a feature.")
        self._features, self._choices = features, list[str]()

    def read(self) -> Table:
        """The numeric columns in their order, and after them the indicators of each category."""
        body, earlier, label = self.body, self.earlier, self._label
        known = dict(zip(self._features, earlier["categories"], strict=True)) if earlier else {}
        textual = _text_columns(body, self._features) if self.one_hot else []
        categorical = {*self._stated, *textual, *filter(known.get, known)}
        # New rows have no labels, and must keep the columns that a model takes.
        may_drop = label is not None and self.names is None and earlier is None
        suspects = [p for p in self._features if may_drop and p not in self._kept]
        named = _text_columns(body, [p for p in suspects if identifiers.is_id_name(body.name(p))])
        texts, last = _read_texts(body, label, [*sorted(categorical), *named])
        self._leave_out([p for p in named if identifiers.are_id_texts(texts[p])])
        numeric = [p for p in self._features if p not in categorical]
        signs = self._signs(numeric)
        X = body.numbers(numeric, signs, partial(_refuse_cell, body, numeric, signs))
        _refuse_total(body, last, X)
        X = self._without_ids(X, numeric, set(suspects))
        encoded = [p for p in self._features if p in categorical]
        # A saved model decides which categories exist, and warns of any other.
        for position in [] if earlier else encoded:
            _refuse_bad_values(body, position, texts[position], is_label=False)
        categories = {p: known.get(p) or self._categories(p, texts[p]) for p in encoded}
        layout = self._layout(categories, signs)
        if categories:
            # The parts, and the copy that joins them.
            size = 16 * len(X) * (X.shape[1] + sum(map(len, categories.values())))
            require_memory(size, f"Encoding {body.source}", "Leave out a column with --ignore.")
            encode = partial(indicators, match_case=layout["match_case"])
            X = np.hstack([X, *(encode(texts[p], categories[p], body.place(p)) for p in encoded)])
        y, names, label_name = None, None, self.label
        if label is not None:
            _refuse_bad_values(body, label, texts[label], is_label=True)
            y = one_spelling(texts[label], "labels", self.match_case, self._choices)
            label_name = body.name(label) if body.has_header else self.label
        if layout["names"]:
            name = dict(zip(self._features, layout["names"], strict=True))
            names = [name[p] for p in self._features if p not in categorical]
            names += [f"{name[p]}_{category}" for p in encoded for category in categories[p]]
        return Table(X, y, names, label_name, layout=layout, choices=self._choices)

    def _without_ids(self, X: np.ndarray, numeric: list[int], suspects: set[int]) -> np.ndarray:
        """`X`, which holds the `numeric` columns, less those `suspects` that are IDs."""
        ids = []
        for position, column in zip(numeric, X.T, strict=True):
            if position not in suspects:
                continue
            if identifiers.are_id_numbers(column, self.body.name(position)):
                ids.append(position)
            elif identifiers.follows_the_rows(column):
                choice = "sorted, and kept as a feature; --ignore it if it is an ID"
                self._choices.append(f"column {self.body.title(position)}: {choice}")
        self._leave_out(ids)
        return X.compress(np.isin(numeric, self._features), axis=1) if ids else X

    def _leave_out(self, ids: list[int]) -> None:
        """Leave out some features, unless none would be left."""
        for position in ids if len(ids) < len(self._features) else []:
            self._features.remove(position)
            self._ignored.append(position)
            title = self.body.title(position)
            self._choices.append(f"column {title}: left out as an ID; --keep keeps it")

    def _signs(self, numeric: list[int]) -> dict[int, str]:
        """The columns' signs. New rows have percentages just where the training rows had them."""
        signs = self.body.signs(numeric)
        if self.earlier is None:
            return signs
        had = zip(self._features, self.earlier.get("percent", ()), strict=False)
        percent = {position: "%" for position, is_percent in had if is_percent}
        return {position: sign for position, sign in signs.items() if sign != "%"} | percent

    def _categories(self, position: int, cells: list[str]) -> list[str]:
        """The values of a column. Where most occur once, they would only memorise the rows."""
        title = f"column {self.body.title(position)}"
        found = np.unique(one_spelling(cells, title, self.match_case, self._choices))
        is_judged = position not in self._stated and len(cells) >= identifiers.ROWS_TO_TELL_AN_ID
        if is_judged and 2 * len(found) > len(cells):
            raise DataError(
                f"{self.body.place(position)}: {len(found):,} different texts in {len(cells):,} "
                "rows look like IDs, dates or remarks. Leave the column out with --ignore, or "
                "encode it all the same with --category."
            )
        return found.tolist()

    def _layout(self, categories: dict[int, list[str]], signs: dict[int, str]) -> Layout:
        """Its roles go from left to right, without the empty columns and an index."""
        body, features, earlier = self.body, self._features, self.earlier
        roles = dict.fromkeys(features, "feature") | dict.fromkeys(self._ignored, "ignored")
        if self._label is not None:
            roles[self._label] = "label"
        return Layout(
            names=(self.names or list(map(body.name, features))) if body.has_header else None,
            roles=[roles[position] for position in sorted(roles)],
            categories=[categories.get(position) for position in features],
            percent=[signs.get(position) == "%" for position in features],
            match_case=self.match_case or bool(earlier and earlier.get("match_case", True)),
        )


def _position(body: Body, name: str, option: str) -> int:
    """The column of that name or, where none has it, of that number."""
    is_name = name_key(name) in map(name_key, body.names)
    if not is_name and name.isdecimal() and 1 <= int(name) <= body.width:
        return int(name) - 1
    remedy = f"Give {option} a column's name, or its number from 1 to {body.width}."
    return body.locate([name], remedy)[0]


def _remaining(body: Body, taken: set[int | None]) -> list[int]:
    positions = [position for position in range(body.width) if position not in taken]
    first = body.first.cells
    unnamed = [p for p in positions if p >= len(first) or _UNNAMED.fullmatch(first[p])]
    spare = _spare_columns(body, unnamed) if unnamed else set()
    if not (positions := [position for position in positions if position not in spare]):
        raise DataError(
            f"{body.source} has no feature columns. Separate the cells by commas, semicolons "
            "or tabs."
        )
    return positions


def _spare_columns(body: Body, unnamed: list[int]) -> set[int]:
    """Of the unnamed columns, those that are empty or, at the left, only name the rows."""
    spare = set(unnamed)
    leading = min(set(range(body.width + 1)) - spare)
    for number, cells in body.rows():
        for position in unnamed:
            if not (cell := cells[position]):
                continue
            if not body.has_header:
                spare.discard(position)
            elif position > leading or (is_number(cell) and not cell.isdecimal()):
                raise DataError(
                    f"{body.source}, row {number}, column {position + 1}: {quote(cell)} is in a "
                    "column with no name. Name the column, or leave it out with --ignore "
                    f"{position + 1}."
                )
    return spare


def _as_in_training(
    body: Body, filled: list[int], ignored: list[int], roles: list[str]
) -> list[int]:
    """The features of a file with every training column, with all but the label, or with no other.

    Without names, only the number of columns tells these apart. But an empty column may stand for
    the label or a remark, and cannot be seen at the end of the rows. So each reading is tried.
    """
    every = [position for position in range(body.width) if position not in ignored]
    readings = set()
    for positions, absent in product((filled, every), ((), ("label",), ("label", "ignored"))):
        present = [role for role in roles if role not in absent]
        found = [p for p, role in zip(positions, present, strict=False) if role == "feature"]
        is_whole = len(found) == roles.count("feature") and set(found) <= set(filled)
        if is_whole and len(positions) <= len(present):
            readings.add(tuple(found))
    if len(readings) == 1:
        return list(readings.pop())
    raise DataError(
        f"{body.source} has {len(filled):,} columns, but the training file had "
        f"{len(roles):,}, and it is not clear which are the {roles.count('feature'):,} features. "
        "Give the same columns, or leave out all but the features with --ignore."
    )


def _text_columns(body: Body, positions: list[int]) -> list[int]:
    """Those of `positions` with some text and no number. Percentages and prices are numbers."""
    filled: set[int] = set()
    signs = body.signs(positions)
    positions = [position for position in positions if position not in signs]
    for _, cells in body.rows():
        positions = [position for position in positions if not is_number(cells[position])]
        filled.update(position for position in positions if cells[position])
        if not positions:
            break
    return [position for position in positions if position in filled]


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
    require_memory(size, f"Reading {body.source}", "Split it into smaller files.")
    return texts, last


def _refuse_bad_values(body: Body, position: int, cells: list[str], is_label: bool) -> None:
    """A failed formula, or an empty label, would become a class or a category of its own."""
    bad = {c for c in set(cells) if is_error_value(c) or (is_label and not appearance(c))}
    if bad:
        row = next(row for row in body.rows() if row.cells[position] in bad)
        problem = "the label is empty. Fill it or remove the row."
        if is_error_value(cell := row.cells[position]):
            problem = f"{quote(cell)} is a spreadsheet's error. Correct it or remove the row."
        raise body.error(row.number, position, problem)


def _refuse_cell(
    body: Body, numeric: list[int], signs: dict[int, str], row: Row, position: int
) -> NoReturn:
    """Say why a cell is no number."""
    cell, sign = row.cells[position], signs.get(position, "")
    if not cell:
        is_text = body.delimiter is not None
        formula = "" if is_text else " If it is a formula, save the workbook from a spreadsheet."
        problem = f"the cell is empty. Fill it, remove the row or --ignore the column.{formula}"
    elif sign_of(cell) != sign and (sign_of(cell) or (sign == "%" and is_number(cell))):
        problem = (
            f"{quote(cell)} has another unit than the rest of the column, or than the training "
            f"rows, which have {f'the sign {sign}' if sign else 'no sign'}. Write them alike."
        )
    elif is_number(cell) or sign_of(cell):
        problem = f"{quote(cell)} has another decimal mark than expected. Check --decimal."
    elif is_error_value(cell) or position not in (texts := _text_columns(body, numeric)):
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
    raise body.error(row.number, position, problem)


def _refuse_total(body: Body, last: Row, X: np.ndarray) -> None:
    """A row of sums under the table would otherwise become a class of one."""
    if len(X) > 2 and any(map(_TOTAL.fullmatch, last.cells)):
        with np.errstate(all="ignore"):
            is_sum = np.isclose(X[:-1].sum(axis=0), X[-1], rtol=_ROUNDED_TOTAL) & (X[-1] != 0)
        if is_sum.any():
            raise DataError(
                f"{body.source}, row {last.number}: it holds the totals of the rows above. "
                "Remove it."
            )
