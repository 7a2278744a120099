"""Text tables: find the delimiter, and split the rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path

import webencodings

from qsfa_pl.datasets import guards
from qsfa_pl.datasets.tables.cells import Grid, Row, is_number, trimmed
from qsfa_pl.datasets.tables.header import name_key
from qsfa_pl.datasets.tables.remarks import Remarks, is_from_simulation, is_marked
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


def read_delimited(
    path: Path, encoding: str | None, decimal: str | None, wanted: list[str], header: bool | None
) -> Grid:
    """The rows of a CSV, TSV or similar file, numbered by the line on which each starts."""
    data = _as_utf8(_contents(path), encoding or "utf-8", path)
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
    delimiter = declared[1] if declared else _find_delimiter(sample, decimal, wanted)
    if not declared and (delimiter == " " or any(map(is_marked, sample))):
        unmarked = (line for line in lines() if line.strip() and not is_marked(line))
        rows = list(islice(unmarked, _SAMPLE_ROWS))
        is_spaced = _find_delimiter(rows or sample, decimal, wanted) == " "
        above = tuple(filter(None, map(str.strip, takewhile(_is_preamble, lines()))))
        if is_spaced or any(map(is_from_simulation, above)):
            remarks = Remarks.beside(rows, source := str(path))
            names = remarks.header(lines(), wanted, is_stated=bool(header))

            def spaced() -> Iterator[Row]:
                return _split(remarks.blanked(lines(), names), " ", 0, source)

            return Grid(source, spaced, " ", names, above)
    if delimiter == '"':
        raise DataError(f"{path}, row 1: a quote cannot be the delimiter. Correct the sep= line.")
    skip = 1 if declared else 0
    return Grid(str(path), lambda: _split(lines(), delimiter, skip, str(path)), delimiter)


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


def _is_preamble(line: str) -> bool:
    return is_marked(line) or not line.strip()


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


def _find_delimiter(sample: list[str], decimal: str | None, wanted: list[str]) -> str:
    """The delimiter that lays bare a header with the `wanted` names, and the most numbers."""
    scores: dict[str, tuple[bool, int]] = {}
    keys = set(map(name_key, wanted))
    for delimiter in _DELIMITERS:
        present = [delimiter in line.strip("\n ") for line in sample]
        if not any(present) or (delimiter == " " and scores):
            continue
        if delimiter == decimal and not any('"' in line for line in sample):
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
