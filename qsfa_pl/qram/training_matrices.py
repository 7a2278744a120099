"""The matrices X, Xdot and X_k that the templates store for a training set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qsfa_pl.linalg.matrices import Span, StoredMatrix, row_slices
from qsfa_pl.linalg.monomials import monomials
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.linalg.threads import Keeper, kept, map_in_threads
from qsfa_pl.qram.derivatives import Deviations, Differences, scatter_weights
from qsfa_pl.qram.training_set import TooLittleDataError, TrainingSet

# A variance below this share of the mean square is the rounding error of their difference.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Features:
    """Raw rows to what the QRAM stores: reduction, polynomial expansion, standardisation."""

    reduction: Reduction
    degree: int
    mean: np.ndarray
    scale: np.ndarray
    """Inverse standard deviations; 0 for a constant feature."""

    @classmethod
    def standardised(
        cls, reduction: Reduction, degree: int, mean: np.ndarray, variance: np.ndarray
    ) -> "Features":
        """For monomials with this mean and variance."""
        varies = variance > _ROUNDING * (variance + np.square(mean))
        if not varies.any():
            raise TooLittleDataError(
                "Every column of X is constant, so there are no features to find."
            )
        return cls(reduction, degree, mean, varies / np.sqrt(np.where(varies, variance, 1)))

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """The features of raw rows."""
        return self.of_reduced(self.reduction(X))

    def of_reduced(self, rows: np.ndarray) -> np.ndarray:
        """The features of reduced rows."""
        expanded = _expanded(rows, self.degree)
        expanded -= self.mean
        expanded *= self.scale
        return expanded

    def project(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``of_reduced(rows) @ weights.T``, a few rows at a time."""
        scaled = weights * self.scale
        affine = np.column_stack([-scaled @ self.mean, scaled])
        basis, out = monomials(rows.shape[1], self.degree), np.empty((len(rows), len(weights)))

        def fill(piece: slice) -> None:
            out[piece] = basis.evaluate(affine, rows[piece])

        list(map_in_threads(fill, row_slices(len(rows), basis.size), len(rows) * affine.size))
        return out


def _expanded(rows: np.ndarray, degree: int) -> np.ndarray:
    """The monomials of each row but the constant, in a new array."""
    return rows.copy() if degree == 1 else monomials(rows.shape[1], degree).expand(rows)[1:].T


class Pooled(NamedTuple):
    """What all classes' moments add up to. Only classes of many rows use `total` and `within`."""

    total: np.ndarray
    within: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    squares: np.ndarray
    weights: np.ndarray
    """Of each class's scatter matrix in `within`."""


class Matrices(Keeper):
    """The matrices of a training set in standardised features.

    ``X`` is divided by the root of its number of rows, and ``Xdot`` by that of its number of pairs.
    Their Gram matrices are then the paper's ``B`` and ``A``, in the precision `dtype`. Those of
    wide data come from the rows, and all share one span.
    """

    def __init__(
        self, training: TrainingSet, pair_weights: str = "equal", dtype: str = "float64"
    ) -> None:
        self.training, self._pair_weights, self._dtype = training, pair_weights, dtype
        self._pooled = pooled = _pool(training, pair_weights, dtype)
        n = pooled.counts.sum()
        mean = pooled.counts @ pooled.means / n
        second = pooled.squares.sum(axis=0) / n
        variance = second - np.square(mean)
        if not np.isfinite(variance).all():
            raise ValueError(f"Powers up to {2 * training.degree} overflow. Lower the degree.")
        self.features = Features.standardised(training.reduction, training.degree, mean, variance)
        scale = self.features.scale
        self.cancellation = float((second * np.square(scale)).max())
        """The most by which centring magnifies the rounding of a moment."""
        self._deviations = (pooled.means - mean) * scale
        scatter = pooled.squares - pooled.counts[:, None] * np.square(pooled.means)
        self._scatter = (scatter @ np.square(scale)).clip(0)

    def _rows(self, numbers: np.ndarray | slice) -> np.ndarray:
        return self.features.of_reduced(self.training.require_rows()[numbers])

    @kept
    def span(self) -> Span:
        """Of the rows of wide data."""
        shape = int(self.training.counts.sum()), len(self.features.mean)
        return Span(self._rows, shape)

    def X(self) -> StoredMatrix:
        """The data."""
        n, size = self.training.counts.sum(), float(np.sqrt(np.count_nonzero(self.features.scale)))
        return _Matrix(self, n, size, self._x, self._short_x, self._b)

    def _x(self, rows: slice) -> np.ndarray:
        return self._rows(rows) * self._row_scale(rows)

    def _short_x(self) -> np.ndarray:
        return self.span.rows * self._row_scale(slice(None))

    def _row_scale(self, rows: slice) -> np.ndarray:
        weights = 1 if self.training.row_weights is None else self.training.row_weights[rows, None]
        return np.sqrt(weights / self._pooled.counts.sum())

    def _standardised(self, covariance: np.ndarray) -> Symmetric:
        scale = self.features.scale
        return Symmetric.of((covariance * scale * scale[:, None]).astype(self._dtype, copy=False))

    def _b(self) -> Symmetric:
        if self.training.lagged is not None:
            return self._standardised(self.training.lagged.covariance)
        root, features = np.sqrt(self._pooled.counts.sum()), self.features
        shift = root * features.mean[None]
        return self.training.basis.gram(
            self._pooled.total, shift, features.scale / root, self._dtype
        )

    def Xdot(self) -> StoredMatrix:
        """The derivatives."""
        training = self.training
        if training.pairs is not None:
            span = self.span if training.is_wide else None
            return Differences(self._rows, *training.pairs, span=span)
        square = self._pooled.weights @ self._scatter
        if training.lagged is not None:
            square = training.lagged.step_covariance.diagonal() @ np.square(self.features.scale)
        n, size = training.counts.sum(), float(np.sqrt(square))
        return _Matrix(self, n, size, self._xdot, self._short_xdot, self._a)

    def _xdot(self, rows: slice) -> np.ndarray:
        self.training.require_rows()
        labels = np.asarray(self.training.labels)
        return Deviations(self._rows, labels, self._deviations, self._pair_weights).piece(rows)

    def _short_xdot(self) -> np.ndarray:
        labels, means = np.asarray(self.training.labels), self.span.coordinates(self._deviations)
        return Deviations(self.span.rows.__getitem__, labels, means, self._pair_weights).rows()

    def _a(self) -> Symmetric:
        if self.training.lagged is not None:
            return self._standardised(self.training.lagged.step_covariance)
        pooled = self._pooled
        shifts = np.sqrt(pooled.weights * pooled.counts)[:, None] * pooled.means
        return self.training.basis.gram(pooled.within, shifts, self.features.scale, self._dtype)

    def of_class(self, k: int) -> StoredMatrix:
        """The rows of class `k`, not divided by anything."""
        n, mean = self.training.counts[k], self._deviations[k]
        size = float(np.sqrt(self._scatter[k] + n * mean @ mean))
        piece, short = partial(self._xk, k), partial(self._short_xk, k)
        gram, project = partial(self._gram_k, k), partial(self.project_class, k)
        matrix = _Matrix(self, n, size, piece, short, gram, project)
        matrix.mean = mean
        return matrix

    def project_class(self, k: int, weights: np.ndarray) -> np.ndarray:
        """The rows of class `k` times ``weights.T``."""
        return self.features.project(self.training.class_rows(k), weights)

    def _xk(self, k: int, rows: slice) -> np.ndarray:
        return self.features.of_reduced(self.training.class_rows(k)[rows])

    def _short_xk(self, k: int) -> np.ndarray:
        return self.span.rows[self.training.labels == k]

    def _gram_k(self, k: int) -> Symmetric:
        training, root = self.training, np.sqrt(self.training.counts[k])
        shift, offset = root * self._pooled.means[k : k + 1], root * self._deviations[k]
        gram = training.basis.gram(training.class_moments(k), shift, self.features.scale)
        gram.add_gram(offset[None])
        return gram


def _pool(training: TrainingSet, pair_weights: str, dtype: str) -> Pooled:
    counts = training.counts
    weights = scatter_weights(counts, pair_weights) if training.pairs_classes else 0.0 * counts
    if (lagged := training.lagged) is not None:
        squares = counts[:, None] * (lagged.covariance.diagonal() + np.square(lagged.mean))
        return Pooled(np.empty(0), np.empty(0), counts, lagged.mean[None], squares, weights)
    basis = training.basis
    total, within = np.zeros((2, 0 if training.is_wide else basis.n_moments))
    sums, squares = np.zeros((2, len(counts), basis.size))
    if training.is_wide:
        for k in range(len(counts)):
            sums[k], squares[k] = _sums_and_squares(training, k)
    else:
        for k, moments in enumerate(training.each_class(dtype)):
            sums[k], squares[k] = basis.sums(moments), basis.squares(moments)
            total += moments
            within += weights[k] * moments
    return Pooled(total, within, sums[:, 0], sums[:, 1:] / sums[:, :1], squares[:, 1:], weights)


def _sums_and_squares(training: TrainingSet, k: int) -> np.ndarray:
    """Of each monomial over one class, without its other moments."""
    rows, found = training.class_rows(k), np.zeros((2, training.basis.size))
    weights = np.ones(len(rows)) if training.row_weights is None else training.row_weights
    found[:, 0] = weights.sum()
    for piece in row_slices(len(rows), training.basis.size):
        expanded = _expanded(rows[piece], training.degree)
        found[0, 1:] += weights[piece] @ expanded
        found[1, 1:] += weights[piece] @ np.square(expanded, out=expanded)
    return found


class _Matrix(StoredMatrix):
    """One of the `owner`'s matrices, whose Gram matrix takes no pass over its expanded rows.

    For wide data, `short` gives the rows in the coordinates of their span. For any other, `gram`
    comes from the moments, and `project` multiplies the rows by a few vectors.
    """

    def __init__(
        self,
        owner: Matrices,
        n_rows: int,
        frobenius: float,
        piece: Callable[[slice], np.ndarray],
        short: Callable[[], np.ndarray],
        gram: Callable[[], Symmetric],
        project: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        super().__init__((int(n_rows), len(owner.features.mean)))
        self._owner, self._in_span = owner, owner.training.is_wide
        self._piece, self._short, self._gram, self._project = piece, short, gram, project
        self.has_rows, self.frobenius = owner.training.rows is not None, frobenius

    def piece(self, rows: slice) -> np.ndarray:
        return self._piece(rows)

    def new_gram(self) -> Symmetric:
        return super().new_gram() if self._in_span else self._gram()

    def energies(self, basis: np.ndarray) -> np.ndarray:
        if self._in_span:
            return super().energies(basis)
        if self.has_rows and self._project is not None:
            return np.square(self._project(basis)).sum(axis=0)
        # Not kept: there is one for each class.
        return np.einsum("ij,ij->i", self.new_gram().times(basis), basis)

    @kept
    def span(self) -> Span | None:
        return self._owner.span if self._in_span else None

    def _narrow_gram(self, span: Span) -> np.ndarray:
        rows = self._short()
        return rows.T @ rows
