"""Which columns of a table are numbers, categories, the label, or left out."""

import re
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import NotRequired, TypedDict

from qsfa_pl.datasets.tables.body import Body
from qsfa_pl.datasets.tables.cells import is_number, quote, trimmed
from qsfa_pl.datasets.tables.header import HEAD_ROWS, locate, name_key
from qsfa_pl.datasets.tables.numbers import column_signs
from qsfa_pl.errors import DataError

_UNNAMED = re.compile(r"(Unnamed: \d+(\.\d+)?)?")


class Layout(TypedDict):
    """How a table's columns became features. Model files hold it as JSON.

    Before version 4 they lack `percent` and `match_case`: no column held percentages, and the case
    of a category counted.
    """

    names: list[str] | None
    roles: list[str]
    categories: list[list[str] | None]
    percent: NotRequired[list[bool]]
    match_case: NotRequired[bool]


@dataclass(frozen=True)
class Request:
    """What the caller of `read_table` said about the columns."""

    label: str | None
    columns: list[str] | None
    ignore: list[str]
    one_hot: bool
    categorical: list[str]
    layout: Layout | None
    keep: list[str]
    match_case: bool

    @property
    def names(self) -> list[str]:
        """The names that the header must have; not what may be a column's number."""
        chosen = [self.label, *self.ignore, *self.categorical, *self.keep]
        return [*(self.columns or []), *(n for n in chosen if n is not None and not n.isdecimal())]

    @property
    def has_remarks(self) -> bool:
        """Whether some column is left out, and so may be empty in any row."""
        return bool(self.ignore) or (self.layout is not None and "ignored" in self.layout["roles"])


@dataclass(frozen=True)
class Columns:
    """Positions in a row, from 0. `categorical` is a part of `features`, and `stated` of that.

    `kept` are the features that the user has vouched for, so that they never count as IDs.
    """

    features: list[int]
    categorical: list[int]
    stated: list[int]
    label: int | None
    ignored: list[int]
    kept: list[int]

    @property
    def numeric(self) -> list[int]:
        """The features that are no categories."""
        return [position for position in self.features if position not in self.categorical]

    def without(self, positions: list[int]) -> "Columns":
        """The same, with some features left out."""
        return replace(
            self,
            features=[position for position in self.features if position not in positions],
            categorical=[position for position in self.categorical if position not in positions],
            ignored=self.ignored + positions,
        )

    def roles(self) -> list[str]:
        """What each column is for, from left to right, without the empty ones and an index."""
        roles = dict.fromkeys(self.features, "feature") | dict.fromkeys(self.ignored, "ignored")
        if self.label is not None:
            roles[self.label] = "label"
        return [roles[position] for position in sorted(roles)]


def choose_columns(body: Body, request: Request) -> Columns:
    """Find the columns that `request` names or implies."""
    label = None if request.label is None else _position(body, request.label, "--label")
    ignored = [_position(body, name, "--ignore") for name in request.ignore]
    stated = [_position(body, name, "--category") for name in request.categorical]
    kept = stated + [_position(body, name, "--keep") for name in request.keep]
    if label in ignored:
        raise DataError(f"{body.grid.source}: the label cannot be ignored. Change --ignore.")
    if request.layout is None:
        refuse_spare_names(body, ignored)
    if request.columns is None:
        features = _remaining(body, {label, *ignored})
    else:
        features = _named(body, request.columns)
    if request.layout is not None and request.columns is None:
        features = _as_in_training(body, features, ignored, request.layout["roles"])
    for position in features:
        if position == label or position in ignored:
            raise DataError(
                f"{body.grid.source}: column {body.title(position)} is a feature, so it cannot be "
                "the label or ignored too. Change --label or --ignore."
            )
    if not set(kept) <= set(features):
        raise DataError(f"{body.grid.source}: --keep and --category must name a feature.")
    if request.layout is not None:
        lists = zip(features, request.layout["categories"], strict=True)
        found = [position for position, categories in lists if categories is not None]
    else:
        found = text_columns(body, features) if request.one_hot else []
    return Columns(features, sorted({*stated, *found}), stated, label, ignored, kept)


def refuse_spare_names(body: Body, ignored: list[int]) -> None:
    """Between spaces, a name of two words would shift all the names after it."""
    if body.grid.delimiter != " " or not body.has_header:
        return
    width = max((len(trimmed(row.cells[:])) for row in islice(body.rows(), HEAD_ROWS)), default=0)
    if width and not set(range(width, len(body.names))) <= set(ignored):
        raise DataError(
            f"{body.grid.source}, row {body.first.number}: it has {len(body.names)} names, and the "
            f"rows below have {width} cells. Give each column one name, in quotes if it has spaces."
        )


def text_columns(body: Body, positions: list[int]) -> list[int]:
    """Those of `positions` with some text and no number. Percentages and prices are numbers."""
    filled: set[int] = set()
    signs = column_signs(body, positions)
    positions = [position for position in positions if position not in signs]
    for _, cells in body.rows():
        positions = [position for position in positions if not is_number(cells[position])]
        filled.update(position for position in positions if cells[position])
        if not positions:
            break
    return [position for position in positions if position in filled]


def _position(body: Body, name: str, option: str) -> int:
    """The column of that name or, where none has it, of that number."""
    width = len(body.first.cells)
    is_name = name_key(name) in map(name_key, body.names)
    if not is_name and name.isdecimal() and 1 <= int(name) <= width:
        return int(name) - 1
    remedy = f"Give {option} a column's name, or its number from 1 to {width}."
    if body.has_header:
        return locate(body.grid, body.first, [name], remedy)[0]
    raise DataError(
        f"{body.grid.source} has no column {quote(name)}: row {body.first.number} is read as "
        f"data, not a header. If it is one, add --header. {remedy}"
    )


def _named(body: Body, names: list[str]) -> list[int]:
    if not body.has_header:
        raise DataError(
            f"{body.grid.source} has no column {quote(names[0])}: row {body.first.number} is read "
            "as data, not a header. Add a header with the names that the model was fitted on."
        )
    return locate(body.grid, body.first, names, "Every feature of the model is needed.")


def _remaining(body: Body, taken: set[int | None]) -> list[int]:
    positions = [position for position in range(len(body.first.cells)) if position not in taken]
    unnamed = [p for p in positions if _UNNAMED.fullmatch(body.first.cells[p])]
    spare = _spare_columns(body, unnamed) if unnamed else set()
    if not (positions := [position for position in positions if position not in spare]):
        raise DataError(
            f"{body.grid.source} has no feature columns. Separate the cells by commas, semicolons "
            "or tabs."
        )
    return positions


def _spare_columns(body: Body, unnamed: list[int]) -> set[int]:
    """Of the unnamed columns, those that are empty or, at the left, only name the rows."""
    spare = set(unnamed)
    leading = min(set(range(len(body.first.cells) + 1)) - spare)
    for number, cells in body.rows():
        for position in unnamed:
            if not (cell := cells[position]):
                continue
            if not body.has_header:
                spare.discard(position)
            elif position > leading or (is_number(cell) and not cell.isdecimal()):
                raise body.grid.error(
                    number,
                    str(position + 1),
                    f"{quote(cell)} is in a column with no name. Name the column, or leave it out "
                    f"with --ignore {position + 1}.",
                )
    return spare


def _as_in_training(
    body: Body, filled: list[int], ignored: list[int], roles: list[str]
) -> list[int]:
    """The features of a file with every training column, with all but the label, or with no other.

    Without names, only the number of columns tells these apart. But an empty column may stand for
    the label or a remark, and cannot be seen at the end of the rows. So each reading is tried.
    """
    every = [position for position in range(len(body.first.cells)) if position not in ignored]
    readings = set()
    for positions, absent in product((filled, every), ((), ("label",), ("label", "ignored"))):
        present = [role for role in roles if role not in absent]
        found = [p for p, role in zip(positions, present, strict=False) if role == "feature"]
        is_whole = len(found) == roles.count("feature") and set(found) <= set(filled)
        if is_whole and len(positions) <= len(present):
            readings.add(tuple(found))
    if len(readings) == 1:
        return list(readings.pop())
    raise DataError(
        f"{body.grid.source} has {len(filled):,} columns, but the training file had "
        f"{len(roles):,}, and it is not clear which are the {roles.count('feature'):,} features. "
        "Give the same columns, or leave out all but the features with --ignore."
    )
