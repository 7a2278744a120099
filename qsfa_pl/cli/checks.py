"""Read options' values and refuse bad ones, before PennyLane, SciPy and scikit-learn are imported.

A parser's error goes between the option's flag and its value.
"""

import codecs
import math
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from qsfa_pl.storage import format as models

DATA_SETS = ("digits", "iris", "wine", "mnist")

Priors = str | list[float] | dict[str, float]

# A label may hold commas and equals signs, so an entry ends at the first "=NUMBER," in the text.
_PRIOR = re.compile(r"(.+?)=\s*([\d.eE+-]+)\s*(?:,|$)")
_DURATION = re.compile(r"\s*(\d*\.?\d+(?:[eE][+-]?\d+)?)\s*([^\W\d]+)?\s*")


def one_of(*words: str) -> Callable[[str], str]:
    """The parser for a choice among words."""

    def parse(text: str) -> str:
        if text not in words:
            *others, last = (word if word.isidentifier() else repr(word) for word in words)
            raise ValueError(f"must be {', '.join(others)} or {last}")
        return text

    return parse


def parse_share(number: float) -> float:
    """A share of some rows."""
    if not 0 < number < 1:
        raise ValueError("must lie between 0 and 1")
    return number


def parse_encoding(text: str) -> str:
    """The name of a text encoding."""
    try:
        codecs.lookup(text or "utf-8")
    except LookupError:
        raise ValueError("must be a text encoding such as cp1252") from None
    return text


def parse_count_or_word(text: str) -> int | str:
    """The estimator's own rule then says which words it takes."""
    return int(text) if text.isdecimal() else text


def parse_shape(text: str) -> tuple[int, int]:
    """The height and width of an image."""
    if not (sides := re.fullmatch(r"([1-9]\d*)[x,]([1-9]\d*)", text.lower())):
        raise ValueError("must be like 28x28")
    return int(sides[1]), int(sides[2])


def parse_levels(text: str) -> dict[str, float]:
    """The values of paper and ink, as a model's file records them."""
    with suppress(ValueError):
        paper, ink = map(float, text.split(","))
        if paper != ink and math.isfinite(paper - ink):
            return {"paper": paper, "ink": ink}
    raise ValueError("must be two different numbers, such as 255,0")


def parse_duration(text: str) -> tuple[float, str | None]:
    """The size and any unit of the time between two rows."""
    if not (found := _DURATION.fullmatch(text)) or not float(found[1]):
        raise ValueError("must be like 0.5 or 2ps")
    return float(found[1]), found[2]


def parse_priors(text: str) -> Priors:
    """A word, or the weights as they were typed: in order, or by label."""
    if text in ("none", "empirical", "auto"):
        return text
    with suppress(ValueError):
        entries = list(_PRIOR.finditer(text))
        if not entries:
            return [float(weight) for weight in text.split(",")]
        weights = {entry[1].strip(): float(entry[2]) for entry in entries}
        if "".join(entry[0] for entry in entries) == text and len(weights) == len(entries):
            return weights
    raise ValueError(
        "must be none, empirical, or one weight a class, like cat=0.9,dog=0.1 or 0.9,0.1"
    )


def is_model(name: str | Path) -> bool:
    """Whether a file is a saved model, as opposed to data."""
    return str(name) not in DATA_SETS and models.is_model(Path(name).expanduser())


def require_files(*paths: Path | None) -> None:
    """Refuse a path at which there is nothing."""
    for path in paths:
        if path is not None and not path.exists():
            raise ValueError(f"There is no file {path}. Check the path.")
