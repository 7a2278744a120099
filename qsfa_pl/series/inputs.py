"""Check one time series or a list of them, and put their rows in the order of time."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qsfa_pl.datasets.series.clock import Step, Timing
from qsfa_pl.datasets.series.reading import Series as FileSeries
from qsfa_pl.estimators.inputs import Columns
from qsfa_pl.series.tables import table_of
from qsfa_pl.series.variables import Variables, by_position

# A few rows cannot show their rate. Their steps are jumps if they are off by this share.
_LOOSE_STEP = 0.4


@dataclass(frozen=True)
class Series:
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

    def part(self, start: int, stop: int) -> "Series":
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


def is_list(X: Any) -> bool:
    """Whether `X` holds several series. A list of rows is one series, as in scikit-learn."""
    if isinstance(X, Iterator):
        raise ValueError("X is an iterator. Pass list(X), or give each item to partial_fit.")
    if not isinstance(X, list | tuple):
        return getattr(X, "ndim", 2) == 3
    if not X:
        return False
    if getattr(X[0], "ndim", None) == 1 and (len(X[0]) > len(X) or len(set(map(np.size, X))) > 1):
        raise ValueError(
            "X is a list of vectors, which could be rows or series. For series of one column, pass "
            "[x[:, None] for x in X]; for the rows of one series, pass np.array(X)."
        )
    return isinstance(X[0], FileSeries) or len(getattr(X[0], "shape", None) or np.shape(X[0])) == 2


def first_series(
    estimator: Any, X: Any, gaps: str, periodic: Mapping[Any, Any]
) -> tuple[list[Series], Columns, Variables]:
    """The series with which a fit begins, their columns, and the variables that those give."""
    if getattr(X, "ndim", 2) == 3 and X.shape[2] > X.shape[1]:
        raise ValueError(
            f"X has the shape {X.shape}, with more columns than frames. If that is (series, "
            "variables, times), pass X.transpose(0, 2, 1). If it is as meant, pass list(X)."
        )
    scratch = copy.copy(estimator)  # scikit-learn records the columns in the estimator
    # The longest series shows best which column is a clock.
    longest = (
        max(X, key=lambda one: len(one.X if isinstance(one, FileSeries) else one))
        if is_list(X)
        else X
    )
    table = table_of(scratch, longest, None, gaps != "raise")
    stated = table.periods | by_position(periodic, table.titles)
    kept = tuple(sorted({*table.kept, *stated}))
    periods = {column: period for column, period in stated.items() if period}
    names = tuple(table.titles[column] for column in kept) if table.is_named else None
    variables = Variables(len(table.titles), kept, periods, names)
    return later_series(scratch, X, gaps, variables, None), Columns.of(scratch), variables


def later_series(
    estimator: Any, X: Any, gaps: str, variables: Variables, step: Step | None
) -> list[Series]:
    """Each series of `X`, which needs the estimator's columns, and this `step` if it has one."""
    if not is_list(X):
        series = [_series(estimator, X, "X", gaps, variables)]
    else:
        series = []
        for number, one in enumerate(X):
            try:
                series.append(_series(estimator, one, f"series {number}", gaps, variables))
            except ValueError as error:
                raise ValueError(f"Series {number} of the list: {error}") from None
    step = step or common_step(series)
    return [one if step is None else _at_step(one, step) for one in series]


def common_step(series: list[Series]) -> Step | None:
    """The time between rows, from the first series that is long enough to show it."""
    return next((one.timing.step for one in series if one.timing.is_even), None)


def like_input(X: Any, results: list[Any]) -> Any:
    """A list with a result for each series if `X` is a list, and otherwise the one result."""
    return results if is_list(X) else results[0]


def require_step(name: str, timing: Timing, step: Step) -> None:
    """Refuse a series that was evidently logged at another rate."""
    if timing.step and timing.is_even and not timing.step.matches(step):
        raise ValueError(
            f"The time steps differ: {timing.step} in {name}, and {step} in the training data. "
            "The lag counts rows, so resample to one step, or fit a model for each."
        )


def _series(estimator: Any, X: Any, name: str, gaps: str, variables: Variables) -> Series:
    table = table_of(estimator, X, variables.kept, gaps != "raise")
    if isinstance(X, FileSeries):
        name, variables, known = X.name, variables.of_kept(), list(variables.names or ())
        if table.titles != known and sorted(table.titles) == sorted(known):
            raise ValueError(f"{name} has its columns in another order. Read it with layout=.")
    titles = list(map(repr, table.titles)) if table.is_named else table.titles
    order = table.timing.order
    frames = table.values if order is None else table.values[order]
    return Series(frames, variables, gaps, name, titles, table.timing)


def _at_step(series: Series, step: Step) -> Series:
    """The series, in which no two rows are consecutive unless they are one `step` apart."""
    require_step(series.name, series.timing, step)
    if series.timing.step is None or series.timing.step.matches(step, _LOOSE_STEP):
        return series
    return replace(series, timing=replace(series.timing, breaks=np.arange(1, len(series))))
