"""Check one time series or a list of them, without reading their values."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from qsfa_pl.estimators.inputs import Columns
from qsfa_pl.estimators.training import distributed
from qsfa_pl.linalg.arrays import table_like
from qsfa_pl.linalg.reduction import HEAD_ROWS, rounding_of


@dataclass(frozen=True)
class Series:
    """Consecutive frames, with what is needed to name a missing one.

    Attributes
    ----------
    frames : ndarray, memory map or Dask array of shape (n_frames, n_columns)
    split : bool
        Whether a row with NaN is a gap between two series. Otherwise it is an error.
    name, start : str, int
        What the caller knows the series as, and the number that its first row has there.
    """

    frames: Any
    split: bool
    name: str = "X"
    start: int = 0

    def __len__(self) -> int:
        return int(self.frames.shape[0])

    def part(self, start: int, stop: int) -> "Series":
        """A view of some rows."""
        return Series(self.frames[start:stop], self.split, self.name, self.start + start)

    def rounding(self) -> np.ndarray:
        """For each column, the share of its values that is rounding error."""
        head = np.asarray(self.frames[:HEAD_ROWS])
        return rounding_of(head[np.isfinite(head).all(axis=1)])

    def gaps(self) -> np.ndarray | None:
        """Which rows are gaps, or None if none is. Other values must be finite."""
        finite = np.isfinite(self.frames)
        if finite.all():
            return None
        refused = np.isinf(self.frames) if self.split else ~finite
        if refused.any():
            row, column = divmod(int(refused.argmax()), refused.shape[1])
            place = f"Row {self.start + row} of {self.name} (counting from 0)"
            if np.isinf(self.frames[row, column]):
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
    return (X[0].ndim if hasattr(X[0], "ndim") else np.ndim(X[0])) == 2


def checked_series(
    estimator: Any, X: Any, split: bool, *, reset: bool = False
) -> tuple[list[Series], Columns]:
    """Each series of `X`, and their columns. Without `reset` these must be the fitted ones."""
    scratch = copy.copy(estimator)  # scikit-learn records the columns in the estimator
    if not is_list(X):
        return [Series(_frames(scratch, X, reset), split)], Columns.of(scratch)
    series = []
    for number, one in enumerate(X):
        try:
            frames = _frames(scratch, one, reset and not number)
        except ValueError as error:
            raise ValueError(f"Series {number} of the list: {error}") from None
        series.append(Series(frames, split, f"series {number}"))
    return series, Columns.of(scratch)


def like_input(X: Any, results: list[Any]) -> Any:
    """A list with a result for each series if `X` is a list, and otherwise the one result."""
    return results if is_list(X) else results[0]


def _frames(estimator: Any, X: Any, reset: bool) -> Any:
    if not distributed.is_dask(X):
        # The values are checked as they are read, so that a memory map is read only once.
        return validate_data(estimator, table_like(X, "X"), reset=reset, ensure_all_finite=False)
    X = distributed.by_rows(X)
    validate_data(estimator, np.zeros((1, X.shape[1])), reset=reset)
    return X
