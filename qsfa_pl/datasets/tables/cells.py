"""The cells of a text table or a worksheet, and the numbers that people type in them."""

import math
import re
import unicodedata
from typing import NamedTuple

_PLAIN = {mark: re.compile(rf"[0-9eE+\-{mark}]*") for mark in ".,"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([ '{group}])(?:\d{{2,3}}\1)*\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'") | _FULL_WIDTH
_ACCOUNTING = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_TRUTH = {"true": 1.0, "false": 0.0}
# What Excel and LibreOffice show, and export to CSV, where a formula fails: in English, and the
# commonest ones in German, French, Spanish, Portuguese, Italian and Dutch.
_ERROR_VALUE = re.compile(
    r"#(N/[ABD]|NV|GETTING_DATA|#{4,}|¿?(NAME|NOM|NOMBRE|NOME|NAAM)\?|¡?(DIV/0|NULL|NUM|REF|VALUE"
    r"|SPILL|CALC|FIELD|BLOCKED|BUSY|CONNECT|UNKNOWN|ERROR|BEZUG|WERT|ZAHL|VALEUR|VALOR|VALORE|RIF"
    r"|VERW|WAARDE)!)|Err:5\d\d"
)


class Stored(str):
    """A worksheet cell that holds a number. Its text is exact, and its decimal mark is a point."""

    __slots__ = ()


class Row(NamedTuple):
    """A row's number as its author sees it, and its trimmed cells up to the last filled one."""

    number: int
    cells: list[str]


def quote(cell: str) -> str:
    """A cell as a message shows it: short, on one line."""
    return repr(str(cell) if len(cell) <= 40 else f"{cell[:37]}...")


def is_error_value(cell: str) -> bool:
    """Whether a cell holds a spreadsheet's error, such as ``#N/A``."""
    return _ERROR_VALUE.fullmatch(cell) is not None


def trimmed(cells: list[str]) -> list[str]:
    """`cells`, with the empty ones at the end removed in place."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str, mark: str) -> float | None:
    """The finite number in a cell, with `mark` as the decimal mark, or None."""
    if isinstance(cell, Stored):
        mark = "."
    if not cell.isascii():
        # Not NFKC throughout, which would read a superscript as one more digit.
        kinds = {"Zs": " ", "Cf": ""}
        cell = "".join(kinds.get(unicodedata.category(c), c) for c in cell).translate(_LOOKALIKES)
    # Spreadsheets mark a number kept as text by '5 or ="5".
    text = cell.lower().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if negative := _ACCOUNTING.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if not (match := _NUMBER[mark].fullmatch(text)):
        return _TRUTH.get(text)
    value = float((text.replace(match[1], "") if match[1] else text).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def parse_numbers(cells: list[str], mark: str) -> list[float | None]:
    """`parse_number` of each cell; several times as fast on plain numbers."""
    if _PLAIN[mark].fullmatch("".join(cells)):
        try:
            plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
            values = list(map(float, plain))
        except ValueError:
            pass
        else:
            if math.isfinite(sum(values)):
                return list(values)
    return [parse_number(cell, mark) for cell in cells]
