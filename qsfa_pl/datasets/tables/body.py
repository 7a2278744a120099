"""The data rows of a table, between its header and any notes below, and the numbers in them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report
from qsfa_pl.datasets.tables import header
from qsfa_pl.datasets.tables.cells import (
    Row,
    Stored,
    is_error_value,
    is_number,
    parse_number,
    parse_numbers,
    quote,
    trimmed,
)
from qsfa_pl.errors import DataError

_SIGN = re.compile(r"[%$€£¥]")
_ROWS_BETWEEN_REPORTS = 1000


@dataclass(frozen=True)
class Form:
    """What the user said where a file leaves it open, and the names `wanted` in its header."""

    encoding: str | None
    decimal: str | None
    sheet: str | int | None
    header: bool | None
    wanted: list[str]


@dataclass
class Body:
    """A text table or a worksheet. Without a header, columns go by their number, from 1.

    `filled` starts a new pass over the rows that are not empty. Where spaces separate the cells,
    the remarks are not among them, and may give a row of names (`remarked`) and `periods`.
    """

    source: str
    filled: Callable[[], Iterator[Row]]
    form: Form
    delimiter: str | None = None
    remarked: Row | None = None
    periods: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._top = list(islice(self.filled(), header.HEAD_ROWS))
        if not self._top:
            raise DataError(f"{self.source} is empty. Check that it was saved.")
        if self.remarked is None or self.form.header is False:
            found = header.find_header(self._top, self.form.wanted, self.form.header, self.source)
        else:
            found = self.remarked, True, False
        # If the header could pass for data, a later row that equals it is data and not a repeat.
        self.first, self.has_header, self._may_be_data = found
        self.width = len(self.first.cells)
        self.names = header.unique_names(self.first.cells) if self.has_header else []
        self.n_skipped = 0  # rows under the header that are no data, such as one of units
        self._has_numbers = any(is_number(cell) for row in self._top for cell in row.cells)

    def widen(self) -> None:
        """Allow for a column of remarks, before which the first row of data may end."""
        for row in [] if self.has_header else self._top:
            if row.number > self.first.number and not header.is_comment(row):
                self.width = max(self.width, len(row.cells))

    def name(self, position: int) -> str:
        """A column's name in the header; empty if it has none."""
        return self.names[position] if position < len(self.names) else ""

    def title(self, position: int) -> str:
        """A column as a message names it."""
        return quote(self.name(position)) if self.name(position) else str(position + 1)

    def place(self, position: int) -> str:
        """The file and a column, for a message."""
        return f"{self.source}, column {self.title(position)}"

    def error(self, row: int, position: int, problem: str) -> DataError:
        """The error for one cell."""
        return DataError(f"{self.source}, row {row}, column {self.title(position)}: {problem}")

    def locate(self, wanted: list[str], remedy: str) -> list[int]:
        """The position of each wanted name: an exact match, or else the only loose one."""
        if not self.has_header:
            raise DataError(
                f"{self.source} has no column {quote(wanted[0])}: row {self.first.number} is read "
                f"as data, not a header. If it is one, add --header. {remedy}"
            )
        asked, repeats = set(wanted), Counter(self.first.cells)
        exact = {name: position for position, name in enumerate(self.names)}
        loose: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            if name not in asked:
                loose.setdefault(header.name_key(name), []).append(position)
        positions, missing = [], []
        for name in wanted:
            matches = [exact[name]] if name in exact else loose.pop(header.name_key(name), [])
            if len(matches) > 1 or (repeats[name] > 1 and f"{name}.1" not in asked):
                raise DataError(
                    f"{self.source}, row {self.first.number}: more than one column is called "
                    f"{quote(name)}. Rename or remove the others."
                )
            positions += matches
            missing += [] if matches else [name]
        if missing:
            raise header.no_column(self.source, self.names, missing, remedy, asked)
        return positions

    def refuse_spare_names(self, ignored: list[int]) -> None:
        """Between spaces, a name of two words would shift all the names after it."""
        width = max(map(len, map(trimmed, self.head()))) if self.delimiter == " " else self.width
        if not set(range(width, len(self.names))) <= set(ignored):
            raise DataError(
                f"{self.source}, row {self.first.number}: it has {self.width} names, and the rows "
                f"below have {width} cells. Give each column one name, in quotes if it has spaces."
            )

    def rows(self) -> Iterator[Row]:
        """Each data row, padded to the `width`. Remarks, repeated headers and notes are left."""
        return islice(self._below_header(), self.n_skipped, None)

    def _below_header(self) -> Iterator[Row]:
        previous, is_wide = self.first.number, sum(map(bool, self.first.cells)) > 1
        notes: list[Row] = []
        for row in self.filled():
            if row.number < self.first.number + self.has_header:
                continue
            apart, previous = row.number > previous + 1, row.number
            if self.has_header and not self._may_be_data and row.cells == self.first.cells:
                continue
            if self._is_remark(row):
                if self.has_header:
                    header.refuse_other_columns(self.source, self.first, header.uncommented(row))
                continue
            # Text set apart below the table is a note, unless more data follows it.
            if (apart or notes) and is_wide and _is_note(row, self.width):
                notes.append(row)
                continue
            for number, cells in (*notes, row):
                if len(cells) > self.width:
                    raise DataError(
                        f"{self.source}, row {number}: it has {len(cells)} cells, but row "
                        f"{self.first.number} has {self.width}. Name every column, and quote any "
                        "cell that contains the delimiter."
                    )
                yield Row(number, cells + [""] * (self.width - len(cells)))
            notes.clear()

    def head(self) -> list[list[str]]:
        """The cells of the first data rows, of which there must be one."""
        if not (head := [row.cells for row in islice(self.rows(), header.HEAD_ROWS)]):
            raise DataError(f"{self.source} has no rows of data below row {self.first.number}.")
        return head

    def signs(self, positions: list[int]) -> dict[int, str]:
        """The sign of each column that starts with percentages or prices, and no other text."""
        head, signs = self.head(), {}
        for position in positions:
            column = [cells[position] for cells in head if cells[position]]
            sign = next(filter(None, map(sign_of, column)), "")
            if sign and all(sign_of(cell) or is_number(cell) for cell in column):
                signs[position] = sign
        return signs

    def numbers(
        self, positions: list[int], signs: dict[int, str], other: Callable[[Row, int], float]
    ) -> np.ndarray:
        """The numbers in some columns, with one row for each row of data.

        `signs` gives the percent or currency sign of some columns. A cell that is no number goes to
        ``other(row, position)``, which raises an error or gives a value, such as NaN.
        """
        signed = {i: signs[p] for i, p in enumerate(positions) if p in signs}

        def cells_of(row: Row) -> list[str]:
            cells = [row.cells[position] for position in positions]
            for index, sign in signed.items():
                cells[index] = _without(sign, cells[index])
            return cells

        activity = f"Reading {self.source}"
        report(activity)
        n_rows, mark = self._survey(positions, cells_of)
        require_memory(8 * n_rows * len(positions), activity, "Split it into smaller files.")
        X = np.empty((n_rows, len(positions)))
        for index, row in enumerate(self.rows()):
            values = parse_numbers(cells_of(row), mark)
            if None in values:
                pairs = zip(positions, values, strict=True)
                values = [other(row, position) if v is None else v for position, v in pairs]
            X[index] = values
            if (index + 1) % _ROWS_BETWEEN_REPORTS == 0:
                report(activity, index + 1, n_rows)
        report(activity, n_rows, n_rows)
        X[:, [index for index, sign in signed.items() if sign == "%"]] /= 100
        return X

    def _survey(self, columns: list[int], cells_of: Callable[[Row], list[str]]) -> tuple[int, str]:
        """The number of rows, and the decimal mark that is given or that their cells prove."""
        proofs: dict[str, tuple[int, int, str]] = {}
        doubts: dict[str, tuple[int, int, str]] = {}
        n_rows = 0
        for row in self.rows():
            n_rows += 1
            cells = [] if self.form.decimal else cells_of(row)
            for sign in ".,":
                if sign in proofs or sign not in "".join(cells):
                    continue
                for position, cell in zip(columns, cells, strict=True):
                    if sign in cell and not isinstance(cell, Stored):
                        fits = [mark for mark in ".," if parse_number(cell, mark) is not None]
                        if len(fits) == 1:
                            proofs.setdefault(fits[0], (row.number, position, cell))
                        elif fits:
                            doubts.setdefault(sign, (row.number, position, cell))
        if len(proofs) == 2:
            (number, _, cell), (later, position, other) = sorted(proofs.values())
            found = f"{quote(other)} and {quote(cell)} in row {number} have different decimal marks"
            raise self.error(later, position, f"{found}. Use one throughout.")
        # A point is a thousands mark mostly where the locale also separates by semicolons.
        doubt = doubts.get(",") or (self.delimiter == ";" and doubts.get("."))
        if doubt and not proofs:
            number, position, cell = doubt
            problem = (
                f"{quote(cell)} may be {parse_number(cell, '.'):g} or {parse_number(cell, ','):g}. "
                "Name the decimal mark: --decimal . or --decimal ,"
            )
            raise self.error(number, position, problem)
        return n_rows, self.form.decimal or next(iter(proofs), ".")

    def _is_remark(self, row: Row) -> bool:
        if not self._has_numbers and len(row.cells) == self.width > 1:
            return False  # in a table of text, it is a row with an ID such as #1
        # Spreadsheet errors such as #N/A are bad cells, not remarks.
        return header.is_comment(row) and not is_error_value(row.cells[0])


def _is_note(row: Row, width: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) < width and not any(map(is_number, filled))


def sign_of(cell: str) -> str:
    """The sign of a percentage or a price; empty for any other cell."""
    found = _SIGN.search(cell)
    return found[0] if found and is_number(cell.replace(found[0], "", 1).strip()) else ""


def _without(sign: str, cell: str) -> str:
    """A cell less its sign. Among percentages, a bare 7 may be 7% or 700%, so it is no number."""
    if isinstance(cell, Stored):  # a sheet holds 7% as 0.07
        value = parse_number(cell, ".")
        return Stored(100 * value) if value and sign == "%" else cell
    if sign == "%" and sign not in cell and cell.strip("0.,"):
        return ""
    return cell.replace(sign, "", 1).strip()
