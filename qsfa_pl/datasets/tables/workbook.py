"""Excel workbooks: choose the sheet, and read its cells as their author sees them."""

import datetime
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from qsfa_pl.datasets import guards
from qsfa_pl.datasets.tables.body import Body, Form
from qsfa_pl.datasets.tables.cells import Row, Stored, is_error_value, is_number, trimmed
from qsfa_pl.datasets.tables.header import HEAD_ROWS, find_name, name_key
from qsfa_pl.errors import DataError

_MAX_ROWS = 1 << 20  # Excel's own limit
_FIXED_FORMAT = re.compile(r"(0{1,30})(?:\.(0{1,30}))?")


def read_workbook(path: Path, form: Form) -> Body:
    """The rows of one sheet: that given, or the only one with a table of the wanted columns."""
    import openpyxl

    with guards.open_binary(path) as stream, warnings.catch_warnings(action="ignore"):
        with ZipFile(stream) as archive:
            guards.check_archive(archive, guards.MAX_WORKBOOK_BYTES, path)
            _refuse_entities(archive, path)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets, name = book.worksheets, form.sheet
        chosen = _only(sheets, form.wanted, path) if name is None else _named(sheets, name, path)
        rows = list(_rows(chosen, path))
    return Body(f"{path}, sheet {chosen.title!r}", lambda: iter(rows), form)


def _refuse_entities(archive: ZipFile, path: Path) -> None:
    """XML entities would let a part grow beyond the size that was checked."""
    for member in archive.infolist():
        if member.filename.endswith((".xml", ".rels")):
            with archive.open(member) as part:
                if b"<!DOCTYPE" in part.read(1 << 16).replace(b"\0", b""):
                    raise guards.damaged(path, f"{member.filename!r} declares a document type")


def _named(sheets: list[Any], sheet: str | int, path: Path) -> Any:
    if (place := find_name([one.title for one in sheets], str(sheet))) is not None:
        return sheets[place]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(sheets):
        return sheets[int(sheet) - 1]
    raise DataError(f"{path} has no sheet {sheet!r}. Give --sheet one of {_titles(sheets)}.")


def _only(sheets: list[Any], wanted: list[str], path: Path) -> Any:
    ranks = []
    for sheet in sheets:
        cells = [cell for row in islice(_rows(sheet, path), HEAD_ROWS) for cell in row.cells]
        has_names = set(map(name_key, wanted)) <= set(map(name_key, cells))
        visible = bool(cells) and sheet.sheet_state == "visible"
        ranks.append((any(map(is_number, cells)), has_names, visible))
    best = [sheet for sheet, rank in zip(sheets, ranks, strict=True) if rank == max(ranks)]
    if len(best) > 1 and max(ranks)[0]:
        raise DataError(f"{path} has several tables. Give --sheet one of {_titles(best)}.")
    return best[0]


def _titles(sheets: list[Any]) -> str:
    return ", ".join(repr(sheet.title) for sheet in sheets)


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and openpyxl would pad or cut to it.
    sheet.reset_dimensions()
    n_cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        n_cells += len(row)
        if n_cells > guards.MAX_WORKBOOK_CELLS or number > _MAX_ROWS:
            raise DataError(
                f"{path} is over the limit of {guards.MAX_WORKBOOK_CELLS:,} cells or "
                f"{_MAX_ROWS:,} rows a sheet. Save the table as CSV."
            )
        if cells := trimmed([_shown(cell) for cell in row]):
            yield Row(number, cells)


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e" and not is_error_value(value):
        return "#ERROR!"  # a newer kind of error must not pass for a label
    if isinstance(value, bool):
        return Stored(str(value).upper())
    if isinstance(value, int | float):
        text = str(value).removesuffix(".0")
        # A format such as 000 or 0.0 is how a sheet keeps 007 or 1.0; one that rounds is ignored.
        if fixed := _FIXED_FORMAT.fullmatch(cell.number_format or ""):
            padded = f"{value:0{len(fixed[0])}.{len(fixed[2] or '')}f}"
            text = padded if float(padded) == value else text
        return Stored(text)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).strip()
