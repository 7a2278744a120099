"""Text tables: find the delimiter, set the remarks aside, and split the rows."""

import codecs
import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path
from statistics import multimode

import webencodings

from qsfa_pl.datasets import guards
from qsfa_pl.datasets.tables.body import Body, Form
from qsfa_pl.datasets.tables.cells import Row, is_error_value, is_number, trimmed
from qsfa_pl.datasets.tables.header import name_key, refuse_other_columns
from qsfa_pl.errors import DataError

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
# On a tie the earlier wins: a comma may be a decimal mark, and the others cannot.
_DELIMITERS = "\t;|, "
# Enough of a file to show its delimiter, and quick to split in five ways.
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 100, 2000
# Formats that look like tables, each known by one of its first lines, and a way to convert it.
_LOOKALIKES = {
    r"@relation\s": "an ARFF file, which is not read. Convert it with scipy.io.arff.loadarff",
    r"@(problemName|univariate|timeStamps)\s": (
        "a .ts file of sktime, which is not read. Load it with sktime"
    ),
    r"[-+\d.,e]+(\s+qid:\d+)?(\s+\d+:[-+\d.e]+)+\s*(#.*)?$": (
        "a LIBSVM file, which is not read. Convert it with sklearn.datasets.load_svmlight_file"
    ),
}
# A time of day, as in "1 09:30", has the form of LIBSVM's index and value.
_CLOCK = re.compile(r"\S+(\s+\d\d?:[0-5]\d)+\s*")
_MARKS = ("#", "@", "%")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PLUMED_FIELDS = re.compile(r"#!\s*FIELDS\s")
_PLUMED_BOUND = re.compile(r"#!\s*SET\s+(min|max)_(\S+)\s+([+-]?)([\d.e+-]*)\*?(pi)?\s*")
_XVG_COMMAND = re.compile(r"@\s*(title|[xy]axis|TYPE|s\d+\s+legend|legend)\b")
_XVG_NAME = re.compile(
    r'@\s*(?:([xy])axis\s+label|s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"'
)


def read_delimited(path: Path, form: Form) -> Body:
    """The rows of a CSV, TSV or similar file, numbered by the line on which each starts."""
    data = _as_utf8(_contents(path), form.encoding or "utf-8", path)
    if (zero := data.find(b"\0")) >= 0:
        raise DataError(
            f"{path}, row {_last_row(data[:zero])}: there is a NUL byte, so the file is damaged or "
            "is no CSV, TSV, xlsx, npz or IDX. Save it again, or name its encoding with --encoding."
        )
    # Joined files have byte-order marks inside, and old DOS programs end a file with Ctrl-Z.
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a")

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), "utf-8")

    declared = _DECLARATION.fullmatch(next(lines(), "").rstrip("\n"))
    sample = list(islice(filter(str.strip, lines()), _SAMPLE_ROWS))
    _refuse_lookalikes(lines(), path)
    source, delimiter = str(path), declared[1] if declared else _find_delimiter(sample, form)
    if not declared and (delimiter == " " or any(map(_is_marked, sample))):
        unmarked = (line for line in lines() if not _is_preamble(line))
        rows = list(islice(unmarked, _SAMPLE_ROWS))
        above = [line.strip() for line in takewhile(_is_preamble, lines())]
        is_simulated = any(_PLUMED_FIELDS.match(line) or _XVG_COMMAND.match(line) for line in above)
        if is_simulated or _find_delimiter(rows or sample, form) == " ":
            remarks = _Remarks(rows)
            names = remarks.header(lines(), form)

            def spaced() -> Iterator[Row]:
                return _split(remarks.blanked(lines(), names, source), " ", 0, source)

            return Body(source, spaced, form, " ", names, _plumed_periods(above))
    if delimiter == '"':
        raise DataError(f"{path}, row 1: a quote cannot be the delimiter. Correct the sep= line.")
    skip = 1 if declared else 0
    return Body(source, lambda: _split(lines(), delimiter, skip, source), form, delimiter)


def _contents(path: Path) -> bytes:
    """The bytes of a file, unpacked if it is gzipped."""
    with guards.open_binary(path) as stream:
        size = path.stat().st_size
        if (contents := guards.unpacked(stream)) is not stream:
            # Only unpacking shows the true size, so it is measured before anything is kept.
            size = contents.seek(guards.MAX_TEXT_BYTES + 1)
            contents.seek(0)
        guards.require_size(size, guards.MAX_TEXT_BYTES, path)
        return contents.read()


def _is_marked(line: str) -> bool:
    """Whether a line starts as remarks do."""
    return line.lstrip().startswith(_MARKS)


def _is_preamble(line: str) -> bool:
    return _is_marked(line) or not line.strip()


def _refuse_lookalikes(lines: Iterable[str], path: Path) -> None:
    """Name a format by the marked lines at the top of the file, or by the first line below them."""
    for line in lines:
        for pattern, what in _LOOKALIKES.items():
            if re.match(pattern, line.strip(), re.IGNORECASE) and not _CLOCK.fullmatch(line):
                raise DataError(f"{path} is {what}, and save the rows as CSV or npz.")
        if not _is_preamble(line):
            return


def _as_utf8(data: bytes, encoding: str, path: Path) -> bytes:
    """Text in the encoding that its byte-order mark states, or else in `encoding`, as UTF-8."""
    try:
        stated = webencodings.Encoding(encoding, codecs.lookup(encoding))
        return webencodings.decode(data, stated, "strict")[0].encode()
    except UnicodeDecodeError as error:
        raise DataError(
            f"{path}, row {_last_row(error.object[: error.start])}: the text is not "
            f"{error.encoding.upper().replace('CHARMAP', encoding)}. Name its encoding, as in "
            "--encoding cp1252, or save the file as UTF-8."
        ) from error
    except (AttributeError, LookupError, TypeError, ValueError) as error:  # as from hex or rot13
        raise DataError(
            f"{encoding!r} is not a text encoding. Give --encoding a name such as cp1252 or utf-16."
        ) from error


def _last_row(data: bytes) -> int:
    return 1 + (data.count(b"\n") or data.count(b"\r"))


def _find_delimiter(sample: list[str], form: Form) -> str:
    """The delimiter that lays bare a header with the wanted names, and the most numbers."""
    scores: dict[str, tuple[bool, int]] = {}
    keys = set(map(name_key, form.wanted))
    for delimiter in _DELIMITERS:
        present = [delimiter in line.strip("\n ") for line in sample]
        if not any(present) or (delimiter == " " and scores):
            continue
        if delimiter == form.decimal and not any('"' in line for line in sample):
            continue
        rows: list[Row] = []
        with suppress(DataError):
            rows.extend(_split((line[:_SAMPLE_CHARACTERS] for line in sample), delimiter, 0, ""))
        widths = Counter(len(row.cells) for row in rows)
        # A title may hold the wanted names too, but only a header is as wide as other rows.
        headers = (row.cells for row in rows if len(row.cells) > 1 and widths[len(row.cells)] > 1)
        has_names = bool(keys) and any(keys <= set(map(name_key, cells)) for cells in headers)
        # Notes may outnumber a short table's rows, so a delimiter in the last two lines counts too.
        if has_names or 2 * sum(present) >= len(sample) or all(present[-2:]):
            scores[delimiter] = has_names, sum(is_number(c) for row in rows for c in row.cells)
    return max(scores, key=scores.__getitem__, default="\t")


def _split(lines: Iterable[str], delimiter: str, skip: int, source: str) -> Iterator[Row]:
    record: list[str] = []

    def feed() -> Iterator[str]:
        for line in islice(lines, skip, None):
            record.append(line)
            yield line

    number = skip + 1
    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if len(record) > 1:
                # A stray quote swallows the rows after it; only a strict reading notices.
                next(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
            if cells := trimmed(list(map(str.strip, cells))):
                yield Row(number, cells)
            number += len(record)
            record.clear()
    except csv.Error as error:
        raise DataError(
            f"{source}, row {number}: a quote is never closed, or a cell is over "
            f"{csv.field_size_limit():,} characters long. Correct that row."
        ) from error


class _Remarks:
    """Remark lines among space-separated columns, as NumPy, PLUMED and GROMACS write them.

    Between commas, a remark is one cell. Between spaces, each of its words would pass for a column,
    so such lines are taken out before the rows are split, and the columns' names are looked for in
    them. The `sample` of unmarked lines tells them from rows with labels such as ``#1``.
    """

    def __init__(self, sample: list[str]) -> None:
        rows = [_words(line) for line in sample[len(sample) // 2 :]]
        self.width = max(multimode(map(len, rows)), default=0)
        firsts = [row[0] for row in rows if len(row) == self.width]
        self.starts_with_numbers = bool(firsts) and all(map(is_number, firsts))
        self.counts_rows = all(map(str.isdecimal, firsts))

    def is_remark(self, line: str) -> bool:
        """Whether a line is no row of data."""
        if not _is_marked(line):
            return False
        first, *rest = _words(line)
        if is_error_value(first):
            return False
        if self.starts_with_numbers:
            return True
        if 1 + len(rest) == self.width or not self.width:
            return first in _MARKS and not any(map(is_number, rest))
        return not first[1:].isdecimal()

    def header(self, lines: Iterable[str], form: Form) -> Row | None:
        """The columns' names, if the remarks above the first row give them."""
        above: list[tuple[int, str]] = []
        first_row: list[str] = []
        for number, line in enumerate(lines, 1):
            if self.is_remark(line):
                above.append((number, line.strip()))
            elif first_row := _words(line):
                break
        for number, line in reversed(above):
            if _PLUMED_FIELDS.match(line):
                return Row(number, _names(line))
        if any(_XVG_COMMAND.match(line) for _, line in above):
            return Row(above[-1][0], self._xvg_names(line for _, line in above))
        if 2 * sum(map(is_number, first_row)) < len(first_row) and self.starts_with_numbers:
            return None  # the first row is a header itself
        worded = [(number, line) for number, line in above if any(map(str.isalnum, line))]
        keys = {name_key(name) for name in form.wanted}
        rows = [Row(number, self._as_header(line)) for number, line in reversed(worded)]
        for row in rows:
            if len(row.cells) == self.width and keys & set(map(name_key, row.cells)):
                return row
        # Any sentence may have as many words as the table has columns, so only the last counts.
        if not rows or len(rows[0].cells) != self.width or not any(map(is_number, first_row)):
            return None
        return rows[0] if form.header or not any(map(is_number, rows[0].cells)) else None

    def _as_header(self, line: str) -> list[str]:
        words = _words(line)
        # "#" may be the name of a column of row numbers, and "#id" a name as it stands.
        is_name = self.counts_rows if words[0] == "#" else words[0][1:2].isalnum()
        return words if is_name and len(words) == self.width else _names(line)

    def _xvg_names(self, lines: Iterable[str]) -> list[str]:
        """The label of the x axis and each curve's legend; a column with none gets its number."""
        names = [str(number) for number in range(1, self.width + 1)]
        for found in filter(None, map(_XVG_NAME.match, lines)):
            axis, curve, text = found[1], found[2] or found[3], found[4].strip()
            position = "xy".index(axis) if axis else int(curve) + 1
            if text and position < self.width and (axis != "y" or self.width == 2):
                names[position] = text
        return names

    def blanked(self, lines: Iterable[str], header: Row | None, source: str) -> Iterator[str]:
        """The lines with the remarks emptied, so that each row keeps its line's number."""
        ended = 0
        for number, line in enumerate(lines, 1):
            if self.is_remark(line):
                if header is not None and number > header.number:
                    is_header = bool(_PLUMED_FIELDS.match(line.strip()))
                    refuse_other_columns(source, header, Row(number, _names(line)), is_header)
                yield "\n"
            elif line.strip() == "&":  # ends a data set in an xvg file
                ended = number
                yield "\n"
            elif ended and line.strip():
                raise DataError(
                    f"{source}, row {ended}: '&' starts another data set. Save each one in a "
                    "file of its own."
                )
            else:
                yield line.replace("\t", " ")


def _words(line: str) -> list[str]:
    return [quoted or plain for quoted, plain in _WORD.findall(line)]


def _names(line: str) -> list[str]:
    """The words of a remark, without its mark."""
    text = line.strip()
    fields = _PLUMED_FIELDS.match(text)
    words = _words(text[fields.end() :] if fields else text.lstrip("#@%!"))
    return [word.removesuffix(",") for word in words]


def _plumed_periods(remarks: list[str]) -> dict[str, float]:
    """From PLUMED's lines such as ``#! SET min_psi -pi``."""
    bounds: dict[str, dict[str, float]] = {"min": {}, "max": {}}
    for found in filter(None, map(_PLUMED_BOUND.fullmatch, remarks)):
        end, name, sign, number, pi = found.groups()
        with suppress(ValueError):
            bounds[end][name] = float(sign + (number or "1")) * (math.pi if pi else 1)
    low, high = bounds.values()
    return {name: high[name] - low[name] for name in high if high[name] > low.get(name, math.inf)}
