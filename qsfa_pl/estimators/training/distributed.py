"""Dask arrays: each chunk is reduced where it lies, and the statistics add."""

import operator
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite

from qsfa_pl.linalg.arrays import is_dask
from qsfa_pl.linalg.graded import centred_factor, joined_factor
from qsfa_pl.linalg.monomials import monomials
from qsfa_pl.linalg.reduction import HEAD_ROWS, ColumnSums, Reduction, rounding_of
from qsfa_pl.qram.training_set import TrainingSet

_CLOUDPICKLE_FOR_PYTHON_3_14 = (3, 1, 2)


def by_rows(X: Any) -> Any:
    """`X` with whole rows in each chunk."""
    if X.ndim != 2 or np.isnan(X.shape).any() or X.dtype.kind not in "biuf":
        raise ValueError(
            f"X must be a real 2-D array of known shape, not {X.dtype} {X.shape}. "
            "For unknown chunk sizes, call X.compute_chunk_sizes()."
        )
    _require_pickling(X)
    return X.rechunk({1: -1})


def _require_pickling(X: Any) -> None:
    """Refuse worker processes that would crash. Threads pickle nothing, so they always work."""
    import cloudpickle
    import dask.base
    import dask.threaded

    version = tuple(map(int, re.findall(r"\d+", cloudpickle.__version__)[:3]))
    if sys.version_info < (3, 14) or version >= _CLOUDPICKLE_FOR_PYTHON_3_14:
        return
    if dask.base.get_scheduler(collections=[X]) not in (dask.threaded.get, dask.get):
        raise ValueError(
            f"Dask's worker processes crash on Python 3.14 and later with cloudpickle "
            f"{cloudpickle.__version__}, which Amazon's Braket SDK pins. Run `pip install "
            "'cloudpickle>=3.1.2'` wherever Dask runs; pip reports a conflict, but only Braket's "
            "hybrid jobs use cloudpickle. Or use Python 3.13, or Dask's threaded scheduler."
        )


def distinct_labels(y: Any) -> np.ndarray:
    """The sorted labels."""
    import dask

    blocks = y.to_delayed().ravel() if is_dask(y) else [np.asarray(y)]
    return np.unique(np.concatenate(dask.compute(*map(dask.delayed(np.unique), blocks))))


def fit_reduction(X: Any, n_pca: int | None, standardize: bool) -> Reduction:
    """One pass for the means and the covariance, and one more if a component is very small."""
    import dask

    head, blocks = X[:HEAD_ROWS].compute(), X.to_delayed().ravel()
    origin = np.asarray(head[0], dtype=float)
    sums = [dask.delayed(ColumnSums.of)(block, origin, n_pca is not None) for block in blocks]

    def factor(centre: np.ndarray) -> np.ndarray:
        factors = [dask.delayed(centred_factor)(block, centre) for block in blocks]
        return _total(factors, joined_factor).compute()

    total = _total(sums).compute()
    return Reduction.from_sums(total, origin, n_pca, standardize, rounding_of(head), factor)


def class_totals(X: Any, y: Any, classes: np.ndarray, statistic: Callable[..., Any]) -> Any:
    """The sum of ``statistic(rows, labels, classes)`` over the chunks."""
    import dask
    import dask.array

    chunks = (X.chunks[0],)
    y = y.rechunk(chunks) if is_dask(y) else dask.array.from_array(np.asarray(y), chunks)
    task = dask.delayed(partial(statistic, classes=classes), traverse=False, pure=False)
    blocks = zip(X.to_delayed().ravel(), y.to_delayed(), strict=True)
    return _total([task(rows, labels) for rows, labels in blocks]).compute()


def training_set(
    X: Any, y: Any, classes: np.ndarray, reduction: Reduction, degree: int, keep_rows: bool
) -> TrainingSet:
    """One pass for the moments of each class, or else to collect the reduced rows."""
    if not keep_rows:
        moments = class_totals(X, y, classes, partial(_moments, reduction, degree))
        return TrainingSet(reduction, degree, moments=moments)
    rows = map_rows(X, lambda chunk, _: reduction(chunk), (reduction.n_variables,), float)
    return TrainingSet(reduction, degree, rows.compute(), classes.searchsorted(np.asarray(y)))


def _moments(
    reduction: Reduction, degree: int, X: np.ndarray, y: np.ndarray, classes: np.ndarray
) -> np.ndarray:
    basis, rows = monomials(reduction.n_variables, degree), reduction(X)
    return np.array([basis.moments(rows[y == label]) for label in classes])


def _total(parts: list[Any], add: Callable[[Any, Any], Any] = operator.add) -> Any:
    """A delayed sum in a fixed tree, so that the result does not depend on the schedule."""
    import dask

    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=False)
        parts = [dask.delayed(add)(*pair) for pair in pairs] + parts[len(parts) // 2 * 2 :]
    return parts[0]


def map_rows(
    X: Any, method: Callable[[np.ndarray, int], np.ndarray], tail: tuple[int, ...], dtype: Any
) -> Any:
    """A lazy array of ``method(chunk, number)``, whose rows have the shape `tail`.

    `method` runs later, so it must hold frozen settings and state, and not the estimator.
    """
    import dask
    import dask.array

    shared = dask.delayed(partial(_on_finite, method), traverse=False, pure=False)
    blocks = enumerate(zip(X.to_delayed().ravel(), X.chunks[0], strict=True))
    return dask.array.concatenate(
        [
            dask.array.from_delayed(shared(block, number), (n, *tail), dtype)
            for number, (block, n) in blocks
            if n
        ]
    )


def _on_finite(
    method: Callable[[np.ndarray, int], np.ndarray], rows: np.ndarray, number: int
) -> np.ndarray:
    assert_all_finite(rows, input_name="X")
    return method(rows, number)
