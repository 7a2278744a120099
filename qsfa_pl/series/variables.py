"""From columns to variables: times are left out, and angles give a sine and a cosine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from qsfa_pl.qram.saved import require


@dataclass(frozen=True)
class Variables:
    """The `kept` ones among `n_columns` columns, and the `periods` of some, by their position.

    `names` are those of the kept columns, where they have any.
    """

    n_columns: int
    kept: tuple[int, ...]
    periods: Mapping[int, float] = field(default_factory=dict)
    names: tuple[str, ...] | None = None

    @classmethod
    def plain(cls, n_columns: int) -> "Variables":
        """Each column as it is."""
        return cls(n_columns, tuple(range(n_columns)))

    @cached_property
    def sources(self) -> np.ndarray:
        """The column of each variable."""
        return np.repeat(self.kept, [1 + (column in self.periods) for column in self.kept])

    def titles(self, names: Any = None) -> list[str]:
        """Each variable's name, from the `names` of all columns if it has none of its own."""
        own = self.names or [f"x{p}" if names is None else names[p] for p in self.kept]
        forms = (("sin({})", "cos({})") if p in self.periods else ("{}",) for p in self.kept)
        return [form.format(name) for name, both in zip(own, forms, strict=True) for form in both]

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        """The variables of some rows. An infinite angle stays infinite."""
        if not self.periods:
            return frames if len(self.kept) == self.n_columns else frames[:, self.kept]
        values = np.array(frames[:, self.sources], dtype=float)
        for column, period in self.periods.items():
            both = values[:, (first := self.sources.searchsorted(column)) : first + 2]
            is_finite = np.isfinite(both[:, 0])
            angle = both[is_finite, 0] * (2 * np.pi / period)
            both[is_finite] = np.column_stack([np.sin(angle), np.cos(angle)])
        return values

    def restored(self, values: Any) -> Any:
        """The columns that give these variables, with NaN for those that were left out."""
        if len(self.sources) == len(self.kept) == self.n_columns:
            return values
        columns = [np.nan * values[:, 0]] * self.n_columns
        for column, first in zip(self.kept, self.sources.searchsorted(self.kept), strict=True):
            columns[column] = values[:, first]
            if column in self.periods:
                angle = np.arctan2(values[:, first], values[:, first + 1])
                columns[column] = angle * (self.periods[column] / (2 * np.pi))
        return np.stack(columns, axis=1)

    def written(self) -> dict[str, Any]:
        """The entry of a model file."""
        return {"kept": self.kept, "periods": list(self.periods.items()), "names": self.names}

    @classmethod
    def read(cls, entry: dict[str, Any] | None, n_columns: int) -> "Variables":
        """What `written` wrote, checked. Before version 4, each column was a variable."""
        if entry is None:
            return cls.plain(n_columns)
        kept, periods, names = tuple(entry["kept"]), dict(entry["periods"]), entry["names"]
        require(list(kept) == sorted(set(kept) & set(range(n_columns))), "kept")
        require(are_periods(periods) and periods.keys() <= set(kept), "periods")
        require(names is None or len(names) == len(kept), "names")
        return cls(n_columns, kept, periods, names and tuple(map(str, names)))


def are_periods(value: Any) -> bool:
    """Whether a value maps columns to positive numbers or None."""
    return isinstance(value, Mapping) and all(
        isinstance(column, str | Integral)
        and (period is None or (isinstance(period, Real) and 0 < float(period) < np.inf))
        for column, period in value.items()
    )


def by_position(periodic: Mapping[Any, Any], names: list[str]) -> dict[int, float | None]:
    """The parameter ``periodic``, for a table whose columns have these names."""
    found = {}
    for column, period in periodic.items():
        if column not in (names if isinstance(column, str) else range(len(names))):
            raise ValueError(
                f"periodic names the column {column!r}, which X does not have. Give a name, or a "
                f"position from 0 to {len(names) - 1}."
            )
        position = names.index(column) if isinstance(column, str) else int(column)
        found[position] = period and float(period)
    return found
