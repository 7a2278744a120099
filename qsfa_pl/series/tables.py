"""An array, a data frame or what `read_series` gave, as numbers with their times."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from qsfa_pl.datasets.series.clock import Timing, read_times
from qsfa_pl.datasets.series.reading import Series as FileSeries
from qsfa_pl.datasets.series.roles import Column, roles_of
from qsfa_pl.datasets.series.sheets import array_columns, in_place_of_reading, typed, whole_column
from qsfa_pl.datasets.tables.cells import parse_number, quote
from qsfa_pl.estimators.training import distributed
from qsfa_pl.linalg.arrays import as_frame, is_dask, table_like
from qsfa_pl.linalg.time_steps import index_levels


@dataclass(frozen=True)
class Table:
    """One series as it was given.

    Attributes
    ----------
    values : ndarray, memory map or Dask array of shape (n_rows, n_columns)
        A column that is not `kept` may hold anything.
    titles : list of str
        Each column's name, or else its number.
    kept : tuple of int
        The columns that are variables.
    periods : dict of int to float
        Those that the file states.
    """

    values: Any
    titles: list[str]
    is_named: bool
    kept: tuple[int, ...]
    timing: Timing
    periods: dict[int, float] = field(default_factory=dict)


def table_of(estimator: Any, X: Any, kept: tuple[int, ...] | None, allows_gaps: bool) -> Table:
    """`X`, checked against the estimator's columns, of which these are `kept`.

    If that is None, the variables are found and the columns are recorded in the estimator.
    """
    if isinstance(X, FileSeries):
        return _of_file(estimator, X, kept)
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
    return Table(values, titles, is_named, kept, read_times(columns + index, roles, "X")[0])


def _of_file(estimator: Any, series: FileSeries, kept: tuple[int, ...] | None) -> Table:
    """The reader has already set the variables apart, so there are no other columns."""
    width = series.X.shape[1]
    if kept is None:
        validate_data(estimator, series.X, skip_check_array=True)
    elif width != len(kept):
        raise ValueError(f"{series.name} has {width} variables, and the model takes {len(kept)}.")
    is_named = series.layout["names"] is not None
    every = tuple(range(width))
    return Table(series.X, series.columns, is_named, every, series.timing, series.periods)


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
    return bool(dtype.is_numeric() or dtype.is_boolean())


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
