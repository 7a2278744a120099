"""Write CSV that a spreadsheet opens without running any of it."""

import codecs
import os
import re
import sys
from collections.abc import Iterable
from itertools import chain
from numbers import Number
from typing import TextIO, cast

from qsfa_pl._files import StrPath, atomic_write, is_stdout

# The ASCII signs that start a formula, and their full-width forms.
_FORMULA_SIGNS = "=+\\-@\uff1d\uff0b\uff0d\uff20"
_FORMULA = re.compile(rf"\s*[{_FORMULA_SIGNS}]|[\t\r]")
# A spreadsheet that splits at semicolons or tabs starts a new cell in the middle of ours.
_INNER_FORMULA = re.compile(rf'(?<=[;\t\r\n])(?![+-][0-9.]*\Z)(?=[ "]*[{_FORMULA_SIGNS}])')
_HARMLESS = re.compile(r"[+-]+|[+-]([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # which a terminal would obey
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^\s|\s$')


def write_csv(
    stream_or_path: TextIO | StrPath, header: Iterable[object], rows: Iterable[Iterable[object]]
) -> None:
    """Write a table in which text stays text.

    Text that a spreadsheet would run as a formula gets an apostrophe before it. Numbers, negative
    ones too, and all other text are written unchanged, and ``None`` as an empty cell.

    Parameters
    ----------
    stream_or_path : text stream or path
        A path is written in UTF-8, whole or not at all. ``-`` is the standard output.
    header : iterable
    rows : iterable of iterables

    Examples
    --------
    >>> import sys
    >>> write_csv(sys.stdout, ["label", "score"], [["=1+1", -0.5], ["-1", 2]])
    label,score
    '=1+1,-0.5
    -1,2
    """
    if isinstance(stream_or_path, str | os.PathLike):
        if is_stdout(stream_or_path):
            write_csv(sys.stdout, header, rows)
        else:
            with atomic_write(stream_or_path) as stream:
                write_csv(cast(TextIO, codecs.getwriter("utf-8")(stream)), header, rows)
        return
    # The csv module cannot be told to quote semicolons, nor a lone carriage return.
    is_terminal = stream_or_path.isatty()
    for row in chain([header], rows):
        line = ",".join(map(_field, row)) or '""'
        stream_or_path.write((_CONTROLS.sub("?", line) if is_terminal else line) + "\n")


def _field(value: object) -> str:
    if isinstance(value, Number):
        return str(value)
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    text = "" if value is None else str(value)
    if _FORMULA.match(text) and not _HARMLESS.fullmatch(text):
        text = f"'{text}"
    text = _INNER_FORMULA.sub("'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
