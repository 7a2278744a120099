"""The data rows of a table, between its header and any notes below."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from qsfa_pl.datasets.tables.cells import Grid, Row, is_error_value, is_number, quote
from qsfa_pl.datasets.tables.header import HEAD_ROWS, is_comment, uncommented, unique_names
from qsfa_pl.errors import DataError


@dataclass
class Body:
    """The data rows of a grid. Without a header, columns go by their number, from 1."""

    grid: Grid
    first: Row
    has_header: bool
    # If the header could pass for data, a later row that equals it is data and not a repeat.
    may_be_data: bool
    # If a column of remarks is left out, the first row of data may end before the last column.
    has_remarks: bool = False

    def __post_init__(self) -> None:
        self.names = unique_names(self.first.cells) if self.has_header else []
        head = list(islice(self.grid.rows(), HEAD_ROWS))
        self._has_numbers = any(is_number(cell) for row in head for cell in row.cells)
        if self.has_remarks and not self.has_header:
            below = (r for r in head if r.number > self.first.number and not is_comment(r))
            self.first = _padded(self.first, max((len(row.cells) for row in below), default=0))

    def name(self, position: int) -> str:
        """A column's name in the header; empty if it has none."""
        return self.names[position] if position < len(self.names) else ""

    def title(self, position: int) -> str:
        """A column as a message names it."""
        return quote(self.name(position)) if self.name(position) else str(position + 1)

    def error(self, row: Row, position: int, problem: str) -> DataError:
        """The error for one cell."""
        return self.grid.error(row.number, self.title(position), problem)

    def rows(self) -> Iterator[Row]:
        """Each data row, as wide as the first row. Remarks, repeated headers and notes are left."""
        width, previous = len(self.first.cells), self.first.number
        is_wide = sum(map(bool, self.first.cells)) > 1
        notes: list[Row] = []
        for row in self.grid.rows():
            if row.number < self.first.number + self.has_header:
                continue
            apart, previous = row.number > previous + 1, row.number
            is_repeat = self.has_header and not self.may_be_data and row.cells == self.first.cells
            if is_repeat:
                continue
            if self._is_remark(row):
                self._refuse_reordering(uncommented(row))
                continue
            # Text set apart below the table is a note, unless more data follows it.
            if (apart or notes) and is_wide and _is_note(row, width):
                notes.append(row)
                continue
            for kept in (*notes, row):
                number, cells = kept
                if len(cells) > width:
                    raise DataError(
                        f"{self.grid.source}, row {number}: it has {len(cells)} cells, but row "
                        f"{self.first.number} has {width}. Name every column, and quote any "
                        "cell that contains the delimiter."
                    )
                yield _padded(kept, width)
            notes.clear()

    def _refuse_reordering(self, remark: Row) -> None:
        """Joined files repeat their header, and the second may order its columns differently."""
        names = self.first.cells
        if self.has_header and remark.cells != names and sorted(remark.cells) == sorted(names):
            raise DataError(
                f"{self.grid.source}, row {remark.number}: the columns change here from those of "
                f"row {self.first.number}. Split the file at this row."
            )

    def _is_remark(self, row: Row) -> bool:
        if not self._has_numbers and len(row.cells) == len(self.first.cells) > 1:
            return False  # in a table of text, it is a row with an ID such as #1
        # Spreadsheet errors such as #N/A are bad cells, not remarks.
        return is_comment(row) and not is_error_value(row.cells[0])


def _padded(row: Row, width: int) -> Row:
    return Row(row.number, row.cells + [""] * (width - len(row.cells)))


def _is_note(row: Row, width: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) < width and not any(map(is_number, filled))
