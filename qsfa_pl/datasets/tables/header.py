"""Find a table's header, and match its names with those that the user asks for."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median_high, multimode

from qsfa_pl.datasets.tables.cells import Row, is_number, parse_number, quote
from qsfa_pl.errors import DataError

# The header is looked for in this many filled rows.
HEAD_ROWS = 100
_MISSING = {"", "?", "-", "NA", "N/A", "NaN", "nan", "null"}
# A row of data may read 0, 1, 2, ... by chance, like the header that pandas writes. With six
# columns of six possible values, only one row in 47,000 does.
_SURE_COUNT = 6
# A value is far from the column below it if it lies this many times the column's range outside it.
# With only three rows below, real data does so in about one column of twenty, so the first row is
# doubted only if most of its columns are far.
_FAR, _FEWEST_ROWS = 3, 3
# In this many rows, a column of a few classes has shown each of them twice.
_ROWS_TO_SHOW_CLASSES = 20


def name_key(name: str) -> str:
    """A column's name without letter case, spacing, underscores and invisible characters."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in folded if c.isprintable() and c not in " _")


def find_name(names: Sequence[str], name: str) -> int | None:
    """The place of exactly that name, or else of the only one that differs in case and spacing."""
    for key in (str, name_key):
        matches = [place for place, own in enumerate(names) if own and key(own) == key(name)]
        if len(matches) == 1:
            return matches[0]
    return None


def unique_names(cells: list[str]) -> list[str]:
    """The header's names, a repeated one numbered as pandas does: ``a``, ``a.1``."""
    taken, names = set(cells), []
    seen: Counter[str] = Counter()
    for cell in cells:
        name = str(cell)
        while cell and seen[cell] and name in taken:
            name = f"{cell}.{seen[cell]}"
            seen[cell] += name in taken
        seen[cell] = max(seen[cell], 1)
        taken.add(name)
        names.append(name)
    return names


def no_column(
    source: str, names: list[str], missing: list[str], remedy: str, taken: Collection[str] = ()
) -> DataError:
    """The error for `missing` columns. It suggests a similar name that is not `taken`."""
    close = difflib.get_close_matches(missing[0], set(names) - set(taken), n=1, cutoff=0.8)
    known = f"It has {listing(names)}." if names else "Its columns have no names."
    hint = f"Is it {quote(close[0])}?" if close else known
    return DataError(f"{source} has no column {listing(missing)}. {hint} {remedy}")


def listing(names: list[str]) -> str:
    """Some names for a message; of a long list, the first few and the last."""
    shown = [quote(name) for name in names if name]
    if len(shown) > 8:
        shown[5:-1] = [f"{len(shown) - 6:,} more"]
    return ", ".join(shown)


def is_comment(row: Row) -> bool:
    """Whether a row is a ``#`` remark or a code fence, and no data with a label like ``#1``."""
    return row.cells[0].startswith(("#", "```")) and not any(map(is_number, row.cells[1:]))


def uncommented(row: Row) -> Row:
    """The header without the ``# `` that numpy.savetxt puts before it."""
    first, *rest = row.cells
    return Row(row.number, [first.removeprefix("# "), *rest])


def refuse_other_columns(source: str, header: Row, remark: Row, is_header: bool = False) -> None:
    """A joined file or a restarted run repeats its header in a remark, and may change it."""
    is_header = is_header or sorted(remark.cells) == sorted(header.cells)
    if is_header and remark.cells != header.cells:
        raise DataError(
            f"{source}, row {remark.number}: the columns change here from those of row "
            f"{header.number}. Split the file at this row."
        )


def find_header(
    head: list[Row], wanted: list[str], header: bool | None, source: str
) -> tuple[Row, bool, bool]:
    """The table's first row, whether it is a header, and whether it would pass as data.

    The rows above it are titles and notes. `header` is what the user said, if anything.
    """
    width = max(multimode(len(row.cells) for row in head[len(head) // 2 :]))
    start = _first_of_numbers(head, width)
    named = None if header is False else _by_name(head, wanted, width, start)
    index = _first_of_table(head, width, start) if named is None else named
    first = uncommented(head[index])
    below = [row for row in head[index + 1 :] if row.cells != first.cells]
    verdict = (_numbers_are_header if index == start else _words_are_header)(first, below)
    if header is None:
        header = True if named is not None else verdict
    if header is None:
        raise DataError(
            f"{source}, row {first.number}: {listing(first.cells)} may be the columns' names "
            "or a row of data. Say which, with --header or --no-header."
        )
    return first, header, not verdict and all(map(is_number, first.cells))


def _first_of_numbers(head: list[Row], width: int) -> int:
    """The index of the first row with about the usual count of numbers, or one past the last."""
    counts = [sum(map(is_number, row.cells)) for row in head]
    usual = median_high([count for count in counts if count] or [0])
    return next(
        (i for i, row in enumerate(head) if 2 * counts[i] > usual and len(row.cells) >= width - 1),
        len(head),
    )


def _first_of_table(head: list[Row], width: int, start: int) -> int:
    """The index of the table's first row: the widest above the numbers, or else their first.

    A wide row above the numbers is a header or damaged data, and neither may be skipped.
    """
    above = [
        (min(len(row.cells), width), not is_comment(row), -i)
        for i, row in enumerate(head[:start])
        if 2 * len(row.cells) > width and (width == 1 or sum(map(bool, row.cells)) > 1)
    ]
    if above:
        return -max(above)[2]
    return start if start < len(head) else 0


def _by_name(head: list[Row], wanted: list[str], width: int, start: int) -> int | None:
    """The index of the row with the most wanted names.

    Any row of data may hold a number, so such names count only all together, and only in a row
    with no data above it.
    """
    keys = set(map(name_key, wanted))
    words = {key for key in keys if not is_number(key)}
    ranks = []
    for i, row in enumerate(head if keys else []):
        found = keys.intersection(map(name_key, unique_names(uncommented(row).cells)))
        if found & words or (found == keys and len(keys) > 1 and i <= start):
            filled = sum(map(bool, row.cells)) > 1
            ranks.append((len(found), min(len(row.cells), width), filled, not is_comment(row), -i))
    return -max(ranks)[-1] if ranks else None


def _words_are_header(row: Row, below: list[Row]) -> bool | None:
    """Whether a row with few numbers or none is a header; None if it could also be data."""
    known = _MISSING.union(*(other.cells for other in below))
    if any(map(is_number, row.cells)) and all(is_number(c) or c in known for c in row.cells):
        return False  # data with gaps
    recurring = [cell in column for cell, column in _words(row, below)]
    if 2 * sum(recurring) > len(recurring):
        return False
    return None if any(recurring) else True


def _numbers_are_header(row: Row, below: list[Row]) -> bool | None:
    """Whether a row that is mostly numbers is a header; None if it could also be data.

    Only pandas' 0, 1, 2, ... is ever taken for a header unasked. Years, wavelengths and 1, 2, 3
    are a doubt where they do not resemble the numbers below.
    """
    words = _words(row, below)
    if any(cell in column for cell, column in words):
        return False
    pairs = [
        (value, [v for v in map(_value, _column(below, position)) if v is not None])
        for position, cell in enumerate(row.cells)
        if (value := _value(cell)) is not None
    ]
    far = _mostly([_is_far(value, column) for value, column in pairs])
    whole = _mostly([_is_only_whole(value, column) for value, column in pairs])
    count = _count_from_zero([cell for cell in row.cells if is_number(cell)])
    if count > 2:
        has_index = not row.cells[0] and any(_column(below, 0))
        return True if count >= _SURE_COUNT or far or whole or has_index else None
    if any(_is_stray(column) for _, column in words):
        return None
    rising = len(pairs) > 2 and all(a < b for (a, _), (b, _) in pairwise(pairs))
    stands_apart = far or (whole and (rising or count == 2))
    return None if stands_apart and len(below) >= _FEWEST_ROWS else False


def _column(rows: list[Row], position: int) -> list[str]:
    return [row.cells[position] for row in rows if position < len(row.cells)]


def _words(row: Row, below: list[Row]) -> list[tuple[str, list[str]]]:
    """Each cell of text, with the column below it."""
    return [
        (cell, _column(below, position))
        for position, cell in enumerate(row.cells)
        if cell not in _MISSING and not is_number(cell)
    ]


def _value(cell: str) -> float | None:
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if value is None else value


def _mostly(votes: list[bool]) -> bool:
    """Whether most columns agree, and at least two, since one odd cell is just an outlier."""
    return sum(votes) > max(1, len(votes) / 2)


def _is_far(value: float, column: list[float]) -> bool:
    if not column:
        return False
    low, high = min(column), max(column)
    return max(low - value, value - high) > _FAR * (high - low)


def _is_only_whole(value: float, column: list[float]) -> bool:
    """Whether a whole number stands over a column of fractions. Rounded data has a few of both."""
    return value.is_integer() and 2 * sum(map(float.is_integer, column)) < len(column)


def _is_stray(column: list[str]) -> bool:
    """Whether a word that the column lacks is out of place over it."""
    if column and all(map(is_number, column)):
        return True
    return len(column) >= _ROWS_TO_SHOW_CLASSES and min(Counter(column).values()) > 1


def _count_from_zero(numbers: list[str]) -> int:
    """The length of the longer run, if the row is 0, 1, 2, ... once or twice; else 0.

    Two runs are what pandas writes for unnamed features joined with unnamed labels.
    """
    second = numbers.index("0", 1) if "0" in numbers[1:] else len(numbers)
    runs = numbers[:second], numbers[second:]
    counts = all(run == [str(i) for i in range(len(run))] for run in runs)
    return max(map(len, runs)) if counts else 0
