"""A time series as the estimators read it: its variables, in the order of time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from qsfa_pl.estimators.saved import require
from qsfa_pl.linalg.time_steps import Timing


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


@dataclass(frozen=True)
class Frames:
    """Frames in the order of time, with what is needed to name a missing value.

    Attributes
    ----------
    frames : ndarray, memory map or Dask array of shape (n_frames, n_columns)
    gaps : {"raise", "split", "keep"}
        Whether a row with NaN is an error or a gap between two series. With ``"keep"``, NaN and
        infinity pass, and only a row without any value is a gap.
    name, titles : str, list of str
        What messages call the series and its columns.
    start : int
        The number of the first row in the whole series, to which `timing` refers.
    """

    frames: Any
    variables: Variables
    gaps: str = "raise"
    name: str = "X"
    titles: list[str] | None = None
    timing: Timing = field(default_factory=Timing)
    start: int = 0

    def __len__(self) -> int:
        return int(self.frames.shape[0])

    def part(self, start: int, stop: int) -> "Frames":
        """A view of some rows."""
        return replace(self, frames=self.frames[start:stop], start=self.start + start)

    def title(self, column: int) -> str:
        """A column as the user knows it."""
        return str(column) if self.titles is None else self.titles[column]

    def place(self, row: int) -> str:
        """A row as the user knows it."""
        number = (
            self.start + row if self.timing.order is None else self.timing.order[self.start + row]
        )
        return f"Row {number} of {self.name} (counting from 0)"

    def read(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The variables, and for each row how many rows before it lead up to it without a break.

        That is -1 in a gap. If there is neither a gap nor a jump in time, it is None for all.
        """
        values = self.variables(np.asarray(self.frames))
        gaps, breaks = self._gaps(values), self.timing.breaks
        first, last = breaks.searchsorted([self.start + 1, self.start + len(self)])
        if gaps is None and first >= last:
            return values, None
        numbers = np.arange(len(self))
        starts = np.zeros_like(numbers)
        starts[breaks[first:last] - self.start] = breaks[first:last] - self.start
        if gaps is not None:
            starts[gaps] = numbers[gaps] + 1
        return values, numbers - np.maximum.accumulate(starts)

    def in_given_order(self, results: Any) -> Any:
        """A result for each frame, in the order in which the caller had the rows."""
        return results if self.timing.order is None else results[np.argsort(self.timing.order)]

    def _gaps(self, values: np.ndarray) -> np.ndarray | None:
        if (finite := np.isfinite(values)).all():
            return None
        if self.gaps == "keep":
            return np.asarray(np.isnan(values).all(axis=1))
        refused = np.isinf(values) if self.gaps == "split" else ~finite
        if refused.any():
            row, variable = divmod(int(refused.argmax()), refused.shape[1])
            place, column = self.place(row), self.title(self.variables.sources[variable])
            if np.isinf(values[row, variable]):
                raise ValueError(
                    f"{place} holds infinity in column {column}. Replace or remove it."
                )
            raise ValueError(
                f"{place} holds NaN in column {column}. Fill the gap, or set gaps='split' to end "
                "the series before each gap and start a new one after it."
            )
        return np.asarray(~finite.all(axis=1))


def are_periods(value: Any) -> bool:
    """Whether a value maps columns to positive numbers or None."""
    return isinstance(value, Mapping) and all(
        isinstance(column, str | Integral)
        and (period is None or (isinstance(period, Real) and 0 < float(period) < np.inf))
        for column, period in value.items()
    )
