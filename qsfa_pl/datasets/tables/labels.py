"""Classes and categories: texts that look the same, or differ only in case, are one value."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from qsfa_pl.datasets.tables.cells import parse_number
from qsfa_pl.datasets.tables.header import listing

# Unicode's other decompositions change the look: a superscript 2 is not a 2.
_SAME_LOOK = ("<compat>", "<noBreak>", "<wide>", "<narrow>")
# Cyrillic and Greek letters that fonts draw as these Latin ones.
_TWINS = str.maketrans(
    "\u0410\u0412\u0415\u041a\u041c\u041d\u041e\u0420\u0421\u0422\u0425\u0405\u0406\u0408"
    "\u0430\u0435\u043e\u0440\u0441\u0443\u0445\u0455\u0456\u0458"
    "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a5\u03a7\u03bf",
    "ABEKMHOPCTXSIJaeopcyxsijABEZHIKMNOPTYXo",
)
# Word processors put these for a typed hyphen and a typed apostrophe.
_TYPESET = str.maketrans("\u2010\u2011\u2212\u2019", "---'")
# Between two digits a space counts, since "s1 11" is not "s11 1".
_SPACING = re.compile(r"(?<!\d) | (?!\d)")
# Codes such as y/n and grades from A to F have at most this many values. In a larger set, single
# letters are characters, whose two cases are different classes.
_MOST_CODES = 6


def appearance(text: str) -> str:
    """What is left of `text` on screen: equal for two texts that a reader cannot tell apart."""
    return _visible(text).translate(_TWINS)


def _visible(text: str) -> str:
    shown = "".join(map(_shown, unicodedata.normalize("NFD", text))).translate(_TYPESET)
    return unicodedata.normalize("NFD", " ".join(shown.split()))


def _shown(character: str) -> str:
    if character.isspace():
        return " "
    is_selector = "VARIATION SELECTOR" in unicodedata.name(character, "")
    if is_selector or unicodedata.category(character) in ("Cc", "Cf"):
        return ""
    if unicodedata.decomposition(character).startswith(_SAME_LOOK):
        return unicodedata.normalize("NFKD", character)
    return character


def one_spelling(
    texts: Sequence[str], source: str, match_case: bool, choices: list[str]
) -> np.ndarray:
    """`texts`, with each value in one spelling. `choices` is told of spellings that were joined.

    Look-alikes take the first spelling that hides no character, and other cases the commonest.
    """
    spelling: dict[str, str] = {}
    for group in _grouped(dict.fromkeys(map(str, texts)), appearance):
        chosen = min(group, key=lambda text: not text.isprintable() or text != text.strip())
        spelling |= dict.fromkeys(group, chosen)
        if len(set(map(_visible, group))) > 1:
            choices.append(f"{source}: {', '.join(map(ascii, group))} look alike and count as one")
    counts = Counter(spelling[text] for text in texts)
    groups = [] if match_case else _grouped(counts, _caseless(counts))
    if len(groups) < 2:  # then the case is all that tells the values apart, as in AA, Aa and aa
        groups = []
    joined = [group for group in groups if len(group) > 1]
    usual = {text: max(group, key=counts.__getitem__) for group in joined for text in group}
    if joined:
        more = f", and {len(joined) - 1:,} more such groups," if len(joined) > 1 else ""
        choices.append(
            f"{source}: {listing(joined[0])}{more} count as one; --match-case keeps them apart"
        )
    return np.array([usual.get(spelling[text], spelling[text]) for text in texts], dtype=str)


def _grouped(texts: Collection[str], key: Callable[[str], str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(key(text), []).append(text)
    return list(groups.values())


def _caseless(values: Collection[str]) -> Callable[[str], str]:
    """The key under which words among `values` lose case, spaces, underscores and a full stop."""
    are_characters = len({value.casefold() for value in values}) > _MOST_CODES

    def key(text: str) -> str:
        text = _visible(text)
        is_letter = len(unicodedata.normalize("NFC", text)) == 1
        if not any(map(str.isalpha, text)) or (is_letter and are_characters):
            return text
        return _SPACING.sub("", text.casefold().replace("_", " ")).rstrip(".")

    return key


def reading_order(labels: Sequence[object] | np.ndarray) -> list[int]:
    """The positions of `labels` as people sort them: numbers by value, and then text."""

    def key(position: int) -> tuple[bool, float, str]:
        text = str(labels[position])
        value = parse_number(text, ".") if any(map(str.isdigit, text)) else None
        return value is None, value or 0.0, text

    return sorted(range(len(labels)), key=key)


def indicators(
    cells: Sequence[str], categories: list[str], source: str, match_case: bool
) -> np.ndarray:
    """A column of 0 and 1 for each category. Any other cell gets zeros, and a warning."""
    spelling = {cell: str(cell) for cell in dict.fromkeys(cells)}
    for key in [appearance] if match_case else [appearance, _caseless(categories)]:
        known = {key(group[0]): group[0] for group in _grouped(categories, key) if len(group) == 1}
        spelling = {cell: known.get(key(text), text) for cell, text in spelling.items()}
    if unseen := [text or "(empty)" for text in sorted(set(spelling.values()) - set(categories))]:
        warnings.warn(
            f"{source}: {listing(unseen)} did not occur in training, so such a row counts as none "
            "of the column's categories.",
            stacklevel=2,
        )
    codes = {category: code for code, category in enumerate(categories)}
    return np.equal.outer([codes.get(spelling[cell], -1) for cell in cells], range(len(categories)))
