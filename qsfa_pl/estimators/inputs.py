"""Check the data that an estimator is given, without changing the estimator."""

import copy
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from qsfa_pl.linalg.arrays import as_frame, is_dask, picture_levels, table_like
from qsfa_pl.qram.training_set import TooLittleDataError


@dataclass(frozen=True)
class Columns:
    """The number of input columns, their names if they had any, and their `picture_levels`."""

    count: int
    names: np.ndarray | None
    levels: tuple[float, float] | None = None

    @classmethod
    def of(cls, estimator: Any, X: Any = None) -> "Columns":
        """What a scikit-learn estimator has recorded, and the levels of its training rows `X`."""
        names = getattr(estimator, "feature_names_in_", None)
        return cls(estimator.n_features_in_, names, None if X is None else picture_levels(X))

    def attributes(self) -> dict[str, Any]:
        """The same, under scikit-learn's names."""
        if self.names is None:
            return {"n_features_in_": self.count}
        return {"n_features_in_": self.count, "feature_names_in_": self.names}


@dataclass(frozen=True)
class Labelled:
    """Checked training data.

    Attributes
    ----------
    X : ndarray, memory map or Dask array
    classes : ndarray
        The sorted labels.
    labels : ndarray or Dask array
        Each row's class number; with a Dask `X`, its label as it was given.
    """

    X: Any
    classes: np.ndarray
    labels: Any
    columns: Columns

    @property
    def is_dask(self) -> bool:
        """Whether the rows lie in chunks."""
        return is_dask(self.X)


def checked_rows(estimator: Any, X: Any) -> Any:
    """`X` as a real, finite matrix with the fitted columns. A memory map is not copied."""
    return _validated(estimator, X, reset=False)


def unlabelled(estimator: Any, X: Any) -> tuple[Any, Columns]:
    """Training rows, and their columns."""
    scratch = copy.copy(estimator)  # scikit-learn records the columns in the estimator
    return _validated(scratch, X, reset=True), Columns.of(scratch)


def joined_series(X: Any, lengths: Any = None) -> tuple[Any, Any]:
    """A list of time series as one table, and their lengths. Anything else passes unchanged."""
    is_list = isinstance(X, list | tuple) and len(X) > 0 and np.ndim(X[0]) == 2
    if not (is_list or (isinstance(X, np.ndarray) and X.ndim == 3)):
        return X, lengths
    if lengths is not None:
        raise ValueError("X is a list of time series, which have their lengths. Leave out lengths.")
    columns = {(np.shape(series)[1:], tuple(getattr(series, "columns", ()))) for series in X}
    if len(columns) > 1:
        raise ValueError("The time series in X differ in their columns. Give all the same ones.")
    lengths = [len(series) for series in X if len(series)]
    if as_frame(X[0]) is not None:
        frames = [as_frame(table_like(series, "X")) for series in X]
        if any(frame.schema != frames[0].schema for frame in frames):
            frames = [frame.select(nw.all().cast(nw.Float64)) for frame in frames]
        return nw.concat(frames).to_native(), lengths
    return np.vstack([table_like(series, "X") for series in X]), lengths


def labelled(estimator: Any, X: Any, y: Any, *, reset: bool = True) -> Labelled:
    """Training rows and labels. Without `reset`, the columns must be the fitted ones."""
    scratch = copy.copy(estimator)
    if is_dask(X):
        from qsfa_pl.estimators.training import distributed

        y = y if is_dask(y) else table_like(y, "y")
        X, classes = _validated(scratch, X, reset), distributed.distinct_labels(y)
        if np.shape(y) != X.shape[:1]:
            raise ValueError(f"y must have shape {X.shape[:1]}, not {np.shape(y)}.")
        # Repeated, because scikit-learn warns of labels that are nearly all different.
        check_classification_targets(np.repeat(classes, 3))
        return Labelled(X, classes, y, Columns.of(scratch, X))
    X, y = validate_data(scratch, table_like(X, "X"), table_like(y, "y"), reset=reset)
    check_classification_targets(y)
    classes, labels = np.unique(y, return_inverse=True)
    return Labelled(X, classes, labels, Columns.of(scratch, X))


def one_row(estimator: Any, x: Any) -> np.ndarray:
    """A vector, a series or a matrix of one row, as a checked matrix."""
    if np.ndim(x := table_like(x, "x")) != 2:
        x = x.to_frame().T if hasattr(x, "iloc") else np.atleast_2d(x)
    if len(row := checked_rows(estimator, x)) != 1:
        raise ValueError(f"circuit takes one row, not {len(row)}.")
    return row


def require_two_classes(classes: np.ndarray) -> None:
    """Refuse labels that are all the same."""
    if len(classes) < 2:
        raise TooLittleDataError(
            f"y has only one class, {classes.tolist()[0]!r}. Give at least two."
        )


def _validated(estimator: Any, X: Any, reset: bool) -> Any:
    if not is_dask(X):
        return validate_data(estimator, table_like(X, "X"), reset=reset)
    from qsfa_pl.estimators.training import distributed

    X = distributed.by_rows(X)
    validate_data(estimator, np.zeros((1, X.shape[1])), reset=reset)
    return X
