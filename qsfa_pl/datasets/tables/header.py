"""Find a table's header, and match its names with those that the user asks for."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice
from statistics import median_high, multimode

from qsfa_pl.datasets.tables.cells import Grid, Row, is_number, quote
from qsfa_pl.datasets.tables.first_row import numbers_are_header, words_are_header
from qsfa_pl.errors import DataError

# The header is looked for in this many filled rows.
HEAD_ROWS = 100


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


def is_comment(row: Row) -> bool:
    """Whether a row is a ``#`` remark or a code fence, and no data with a label like ``#1``."""
    return row.cells[0].startswith(("#", "```")) and not any(map(is_number, row.cells[1:]))


def find_header(grid: Grid, wanted: list[str], header: bool | None) -> tuple[Row, bool, bool]:
    """The table's first row, whether it is a header, and whether it would pass as data.

    The rows above it are titles and notes. `header` is what the user said, if anything.
    """
    head = list(islice(grid.rows(), HEAD_ROWS))
    if not head:
        raise DataError(f"{grid.source} is empty. Check that it was saved.")
    if grid.header is not None and header is not False:
        return grid.header, True, False
    width = max(multimode(len(row.cells) for row in head[len(head) // 2 :]))
    start = _first_of_numbers(head, width)
    named = None if header is False else _by_name(head, wanted, width, start)
    index = _first_of_table(head, width, start) if named is None else named
    first = uncommented(head[index])
    below = [row for row in head[index + 1 :] if row.cells != first.cells]
    verdict = (numbers_are_header if index == start else words_are_header)(first, below)
    if header is None:
        header = True if named is not None else verdict
    if header is None:
        raise DataError(
            f"{grid.source}, row {first.number}: {listing(first.cells)} may be the columns' names "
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


def uncommented(row: Row) -> Row:
    """The header without the ``# `` that numpy.savetxt puts before it."""
    first, *rest = row.cells
    return Row(row.number, [first.removeprefix("# "), *rest])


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


def locate(grid: Grid, header: Row, wanted: list[str], remedy: str) -> list[int]:
    """The position of each wanted name: an exact match, or else the only loose one."""
    names, asked = unique_names(header.cells), set(wanted)
    exact = {name: position for position, name in enumerate(names)}
    repeats = Counter(header.cells)
    loose: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        if name not in asked:
            loose.setdefault(name_key(name), []).append(position)
    positions, missing = [], []
    for name in wanted:
        matches = [exact[name]] if name in exact else loose.pop(name_key(name), [])
        if len(matches) > 1 or (repeats[name] > 1 and f"{name}.1" not in asked):
            raise DataError(
                f"{grid.source}, row {header.number}: more than one column is called "
                f"{quote(name)}. Rename or remove the others."
            )
        positions += matches
        missing += [] if matches else [name]
    if missing:
        raise no_column(grid.source, names, missing, remedy, asked)
    return positions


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
