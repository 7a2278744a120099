"""Columns that only identify their rows. In a table sorted by class, they give the class away."""

import re

import numpy as np

# In fewer rows, real categories may all differ, and a real feature may count up by chance.
ROWS_TO_TELL_AN_ID = 20

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|#")
# A name that ends in one of the first words is an ID's, and so is one of the second on its own.
_LAST_WORDS = {"id", "uid", "uuid", "idx", "key", "no", "nr", "name", "#"}
_WHOLE_NAMES = re.compile(
    r"(index|row|line|record|case|sample|subject|patient|participant|customer|client|user|serial"
    r"|order|item|account|obs|observation)(id|num|number|code|index)?"
)


def is_id_name(name: str) -> bool:
    """Whether a column has a name such as ``id``, ``PassengerId`` or ``Sample no.``."""
    words = [word.lower() for word in _WORD.findall(name)]
    return bool(words) and (
        words[-1] in _LAST_WORDS or bool(_WHOLE_NAMES.fullmatch("".join(words)))
    )


def are_id_numbers(column: np.ndarray, name: str) -> bool:
    """Whole numbers that all differ, and that have an ID's name or count the rows in any order.

    Removed rows may have left gaps in the count. Measurements that lie so close would repeat.
    """
    head = column[:ROWS_TO_TELL_AN_ID]  # a quick test, which most columns fail
    if len(np.unique(head)) < ROWS_TO_TELL_AN_ID or (column % 1).any():
        return False
    with np.errstate(over="ignore"):
        gaps = np.diff(np.sort(column))
    return bool(gaps.all() and (is_id_name(name) or 2 * (gaps == 1).sum() > len(gaps)))


def follows_the_rows(column: np.ndarray) -> bool:
    """Whole numbers that only rise, or only fall: IDs with gaps, or what the table is sorted by."""
    earlier, later = column[:-1], column[1:]
    is_sorted = (later > earlier).all() or (later < earlier).all()
    return bool(len(column) >= ROWS_TO_TELL_AN_ID and is_sorted and not (column % 1).any())


def are_id_texts(cells: list[str]) -> bool:
    """Texts that all differ. Without an ID's name, they may still be numbers with a unit."""
    return len(set(cells)) == len(cells) >= ROWS_TO_TELL_AN_ID
