"""Check one time series or a list of them, and put their rows in the order of time."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qsfa_pl.datasets.series.reading import Series as FileSeries
from qsfa_pl.estimators.inputs import Columns
from qsfa_pl.linalg.time_steps import Step, Timing
from qsfa_pl.series.tables import Series, series_of
from qsfa_pl.series.variables import Variables

# A few rows cannot show their rate. Their steps are jumps if they are off by this share.
_LOOSE_STEP = 0.4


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
    variables = series_of(scratch, longest, "X", gaps, None, periodic).variables
    return later_series(scratch, X, gaps, variables, None), Columns.of(scratch), variables


def later_series(
    estimator: Any, X: Any, gaps: str, variables: Variables, step: Step | None
) -> list[Series]:
    """Each series of `X`, which needs the estimator's columns, and this `step` if it has one."""
    if not is_list(X):
        series = [series_of(estimator, X, "X", gaps, variables)]
    else:
        series = []
        for number, one in enumerate(X):
            try:
                series.append(series_of(estimator, one, f"series {number}", gaps, variables))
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


def _at_step(series: Series, step: Step) -> Series:
    """The series, in which no two rows are consecutive unless they are one `step` apart."""
    require_step(series.name, series.timing, step)
    if series.timing.step is None or series.timing.step.matches(step, _LOOSE_STEP):
        return series
    return replace(series, timing=replace(series.timing, breaks=np.arange(1, len(series))))
