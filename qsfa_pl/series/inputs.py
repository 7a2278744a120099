"""Check one time series or a list of them, and turn each into `Frames`.

A series may be an array, a data frame or what `read_series` gave.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.validation import validate_data

from qsfa_pl.datasets.series.clock import Column, read_times, roles_of
from qsfa_pl.datasets.series.reading import Series
from qsfa_pl.datasets.series.sheets import array_columns, in_place_of_reading, typed, whole_column
from qsfa_pl.datasets.tables.cells import parse_number, quote
from qsfa_pl.estimators.inputs import Columns
from qsfa_pl.estimators.training import distributed
from qsfa_pl.linalg.arrays import as_frame, is_dask, table_like
from qsfa_pl.linalg.time_steps import Step, Timing, index_levels
from qsfa_pl.series.frames import Frames, Variables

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
    return isinstance(X[0], Series) or len(getattr(X[0], "shape", None) or np.shape(X[0])) == 2


def first_series(
    estimator: Any, X: Any, gaps: str, periodic: Mapping[Any, Any]
) -> tuple[list[Frames], Columns, Variables]:
    """The series with which a fit begins, their columns, and the variables that those give."""
    if getattr(X, "ndim", 2) == 3 and X.shape[2] > X.shape[1]:
        raise ValueError(
            f"X has the shape {X.shape}, with more columns than frames. If that is (series, "
            "variables, times), pass X.transpose(0, 2, 1). If it is as meant, pass list(X)."
        )
    scratch = copy.copy(estimator)  # scikit-learn records the columns in the estimator
    # The longest series shows best which column is a clock.
    longest = (
        max(X, key=lambda one: len(one.X if isinstance(one, Series) else one)) if is_list(X) else X
    )
    variables = _frames_of(scratch, longest, "X", gaps, None, periodic).variables
    return later_series(scratch, X, gaps, variables, None), Columns.of(scratch), variables


def later_series(
    estimator: Any, X: Any, gaps: str, variables: Variables, step: Step | None
) -> list[Frames]:
    """Each series of `X`, which needs the estimator's columns, and this `step` if it has one."""
    if not is_list(X):
        series = [_frames_of(estimator, X, "X", gaps, variables)]
    else:
        series = []
        for number, one in enumerate(X):
            try:
                series.append(_frames_of(estimator, one, f"series {number}", gaps, variables))
            except ValueError as error:
                raise ValueError(f"Series {number} of the list: {error}") from None
    step = step or common_step(series)
    return [one if step is None else _at_step(one, step) for one in series]


def common_step(series: list[Frames]) -> Step | None:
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


def _at_step(series: Frames, step: Step) -> Frames:
    """The series, in which no two rows are consecutive unless they are one `step` apart."""
    require_step(series.name, series.timing, step)
    if series.timing.step is None or series.timing.step.matches(step, _LOOSE_STEP):
        return series
    return replace(series, timing=replace(series.timing, breaks=np.arange(1, len(series))))


def _frames_of(
    estimator: Any,
    X: Any,
    name: str,
    gaps: str,
    variables: Variables | None,
    periodic: Mapping[Any, Any] | None = None,
) -> Frames:
    """`X`, checked against the estimator's columns, which give these `variables`.

    If that is None, the variables are found, and the columns are recorded in the estimator.
    """
    if isinstance(X, Series):  # the reader has already set the variables apart
        values, titles, timing, name = X.X, X.columns, X.timing, X.name
        is_named, periods = bool(X.layout["names"]), X.periods
        kept: Sequence[int] = range(len(titles))
        variables = variables and _of_file(X, variables)
        if variables is None:
            validate_data(estimator, values, skip_check_array=True)
    else:
        known, periods = variables.kept if variables else None, {}
        values, titles, is_named, kept, timing = _table(estimator, X, known, gaps != "raise")
    if variables is None:
        stated = periods | _by_position(periodic or {}, titles)
        every = tuple(sorted({*kept, *stated}))
        names = tuple(titles[column] for column in every) if is_named else None
        variables = Variables(len(titles), every, {c: p for c, p in stated.items() if p}, names)
    frames = values if timing.order is None else values[timing.order]
    shown = list(map(repr, titles)) if is_named else titles
    return Frames(frames, variables, gaps, name, shown, timing)


def _table(
    estimator: Any, X: Any, kept: Sequence[int] | None, allows_gaps: bool
) -> tuple[Any, list[str], bool, Sequence[int], Timing]:
    """The numbers, the columns' titles, whether those are names, the variables, and the times."""
    reset, frame = kept is None, as_frame(X)
    is_mixed = frame is not None and not all(map(_is_number, frame.schema.values()))
    if is_mixed:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    else:
        values = _array(estimator, X, reset, allows_gaps)
    width = estimator.n_features_in_
    is_named = frame is not None and all(isinstance(name, str) for name in frame.columns)
    titles = list(map(str, range(width) if frame is None else frame.columns))
    spare = sorted(set(range(width)) - set(kept or ()))
    if frame is None:
        columns = array_columns(values, spare, first=0)
    else:
        columns = [_column(titles[p] if is_named else None, titles[p], frame[:, p]) for p in spare]
    index = [_level(name, level) for name, level in index_levels(X)]
    roles = roles_of(columns + index)
    if kept is None:
        if roles[:width] == ["clock"]:  # a ramp is all that there is to fit
            roles[0] = None
        if not (kept := tuple(p for p in range(width) if not roles[p])):
            raise ValueError(f"X has no variables beside the time: its columns are {titles}.")
    if is_mixed:
        values = np.zeros((len(frame), width))
        for p in kept:
            values[:, p] = _numbers(frame[:, p], titles[p], allows_gaps)
    roles[len(columns) :] = _roles_in_index(index, roles[len(columns) :])
    return values, titles, is_named, kept, read_times(columns + index, roles, "X")[0]


def _of_file(series: Series, variables: Variables) -> Variables:
    """A model's variables, in a series that has no other columns."""
    width, known = len(series.columns), list(variables.names or ())
    if width != (needed := len(variables.kept)):
        raise ValueError(f"{series.name} has {width} variables, and the model takes {needed}.")
    if series.columns != known and sorted(series.columns) == sorted(known):
        raise ValueError(f"{series.name} has its columns in another order. Read it with layout=.")
    periods = {variables.kept.index(column): p for column, p in variables.periods.items()}
    return replace(Variables.plain(width), periods=periods, names=variables.names)


def _array(estimator: Any, X: Any, reset: bool, allows_gaps: bool) -> Any:
    if is_dask(X):
        X = distributed.by_rows(X)
        validate_data(estimator, np.zeros((1, X.shape[1])), reset=reset)
        return X
    if allows_gaps and np.ma.is_masked(X):
        X = X.astype(np.result_type(X.dtype, np.float32)).filled(np.nan)
    # The values are checked as they are read, so that a memory map is read only once.
    return validate_data(estimator, table_like(X, "X"), reset=reset, ensure_all_finite=False)


def _is_number(dtype: Any) -> bool:
    return bool(dtype.is_numeric() or dtype == nw.Boolean)


def _cells(column: Any) -> list[str]:
    pairs = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return ["" if is_null else str(value).strip() for value, is_null in pairs]


def _column(name: str | None, title: str, column: Any) -> Column:
    values = column.to_numpy()
    return whole_column(
        name, title, values if values.dtype.kind in "biufmM" else typed(_cells(column))
    )


def _level(name: Any, values: np.ndarray) -> Column:
    """A level of an index. Integers without a name only number the rows."""
    if values.dtype.kind not in "biufmM":
        values = typed(list(map(str, values)))
    own = str(name) if name is not None else None if values.dtype.kind == "f" else ""
    return whole_column(own, own or "the index", values)


def _roles_in_index(levels: list[Column], roles: list[str | None]) -> list[str | None]:
    """Of several levels, the last is the time if no other is. The rest tell the series apart."""
    if len(levels) < 2:
        return roles
    others = None, "spare", "clock", "counter"
    found: list[str | None] = ["label" if role in others else role for role in roles]
    if set(found) == {"label"} and roles[-1] != "label":
        found[-1] = None if levels[-1].is_text else "counter"
    return found


def _numbers(column: Any, title: str, allows_gaps: bool) -> np.ndarray:
    """A variable of a data frame. Among numbers, a status such as "Bad" is a missing value."""
    if column.dtype.is_numeric():
        return np.asarray(column.to_numpy(), dtype=float)
    cells = _cells(column)
    values = [parse_number(cell, ".") for cell in cells]
    has_numbers = values.count(None) < len(values)
    for row, cell in enumerate(cells):
        if values[row] is None:
            values[row] = in_place_of_reading(cell)
            if cell and (values[row] is None or not allows_gaps or not has_numbers):
                is_status = has_numbers and values[row] is not None
                remedy = "Set gaps='split' to cut the series there." if is_status else "Drop it."
                raise ValueError(
                    f"The column {title!r} of X is not numeric: it holds {quote(cell)}. {remedy}"
                )
    return np.array(values, dtype=float)


def _by_position(periodic: Mapping[Any, Any], names: list[str]) -> dict[int, float | None]:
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
