"""Centre, optionally reduce by PCA, and scale the raw columns, reading them in pieces."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from qsfa_pl._limits import require_memory
from qsfa_pl._sampling import spread_rows
from qsfa_pl.linalg.graded import centred_factor, covariance_factor, graded_svd
from qsfa_pl.linalg.matrices import SMALL, row_slices
from qsfa_pl.linalg.threads import map_in_threads, one_thread_if

# A spread below this share of a column's values is rounding. In double precision that allows for
# a sum of a thousand terms. Single precision has no digits to spare, so it allows for a few.
_DOUBLE_ROUNDING = 32 * float(np.finfo(np.float64).eps)
_SINGLE_ROUNDING = 2 * float(np.finfo(np.float32).eps)
# A principal component below this share of the spread of its own columns is an error of the PCA.
_PCA_ROUNDING = 1e-13
# The covariance's eigenvalues are squares, so down to this share of the first component they give
# a component's spread to four digits. Smaller components need the slower `graded_svd`.
_SMALLEST_PLAIN = 1e-6
# A mean that is so many standard errors out is no accident, given enough rows to show the error.
_STANDARD_ERRORS, _FEWEST_JUDGED_ROWS = 4, 8
# 8 MB of rows are enough to judge by.
_MOST_JUDGED_ENTRIES = 1 << 20
# Among the columns of a table, one that holds most of the variance has a larger unit if it has at
# least twice a typical column's spread. So have a few that share it, each with a tenth or more and
# ten times that spread. No pixel holds as much: one of 8 x 8 digits holds 4%. These are pairs of a
# share of the whole variance and a ratio to a typical column's.
_LARGER_UNIT = (0.5, 2**2), (0.1, 10**2)

HEAD_ROWS = 64
"""The first rows, in which `rounding_of` looks for columns that may be in single precision."""

_FEWEST_HEAD_ROWS = 16  # Fewer values could all be round numbers by chance.


def rounding_of(X: Any) -> np.ndarray:
    """For each column, the share of its values that is rounding error.

    A column that was converted from single precision keeps those errors, and is recognised by
    its values. Whole numbers are taken as exact.
    """
    is_single = np.full(X.shape[1], X.dtype.kind == "f" and X.dtype.itemsize <= 4)
    if X.dtype == np.float64 and len(X) >= _FEWEST_HEAD_ROWS:
        is_single[:] = True
        # The first rows rule out nearly every column in double precision, but one may start idle.
        for rows in (slice(HEAD_ROWS), *row_slices(*X.shape)):
            if not len(columns := np.flatnonzero(is_single)):
                break
            part = np.asarray(X[rows])
            part = part if is_single.all() else part[:, columns]
            with np.errstate(over="ignore", invalid="ignore"):
                is_single[columns] = ~(np.abs(part.astype(np.float32) - part) > 0).any(axis=0)
                if rows.start is None:  # which spares pixels and counts a pass over all rows
                    is_single &= (np.abs(part - part.round()) > 0).any(axis=0)
    return np.where(is_single, _SINGLE_ROUNDING, _DOUBLE_ROUNDING)


def _judged_rows(X: Any) -> np.ndarray:
    return spread_rows(len(X), max(HEAD_ROWS, _MOST_JUDGED_ENTRIES // X.shape[1]))


def has_unlike_units(X: Any, labels: Any) -> bool:
    """Whether a few columns would fill a PCA by their units alone.

    That is judged within the classes, since a column that spreads the classes far apart deserves
    its place. `X` and `labels` may be Dask arrays, of which a sample is read.
    """
    chosen = _judged_rows(X)
    rows, labels = np.asarray(X[chosen]).astype(float), np.asarray(labels)[chosen]
    with np.errstate(over="ignore", invalid="ignore"):  # The PCA refuses such values.
        noise = np.square(rounding_of(rows) * rows.mean(axis=0))
        for label in np.unique(labels):
            rows[labels == label] -= rows[labels == label].mean(axis=0)
        variances = np.sort((found := rows.var(axis=0))[found > noise])
        if len(variances) < 2:
            return False
        typical, largest = variances[(len(variances) - 1) // 2], variances[-1]
        return any(largest > max(s * variances.sum(), r * typical) for s, r in _LARGER_UNIT)


@dataclass(frozen=True)
class ColumnSums:
    """Count, sums and squares (or all products) of rows less a common origin. They add."""

    count: int
    sums: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, X: np.ndarray, origin: np.ndarray, covariance: bool) -> "ColumnSums":
        """The sums over the rows of `X`."""
        p = len(origin)
        if covariance:
            require_memory(40 * p * p, f"PCA of {p:,} columns", "Reduce the columns first.")

        def of_piece(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            with np.errstate(over="ignore", invalid="ignore"):
                piece = X[rows] - origin
                own = piece.T @ piece if covariance else np.einsum("ij,ij->j", piece, piece)
                return piece.sum(axis=0), own

        sums, products = np.zeros(p), np.zeros((p, p) if covariance else p)
        # A large covariance is left to the threads of BLAS, which share one result.
        work = len(X) * products.size if products.size <= SMALL**2 else 0
        with np.errstate(over="ignore", invalid="ignore"):
            for own_sums, own_products in map_in_threads(of_piece, row_slices(*X.shape), work):
                sums += own_sums
                products += own_products
        _require_finite(products)
        return cls(len(X), sums, products)

    def __add__(self, other: "ColumnSums") -> "ColumnSums":
        return ColumnSums(
            self.count + other.count, self.sums + other.sums, self.products + other.products
        )


@dataclass(frozen=True)
class Reduction:
    """``(X - centre) @ axes``; without PCA, `axes` is a vector of scales.

    Polynomials of these variables span the same space as those of the raw ones, but their moments
    stay accurate however far the data lies from the origin. Each variable has unit variance. A
    column or a component that is constant, or varies only by rounding, becomes exactly zero.
    """

    centre: np.ndarray
    axes: np.ndarray
    spreads: np.ndarray | None = None
    """Of the principal components before they were scaled, where that is known."""
    scales: np.ndarray | None = None
    """The factors on the columns before the PCA, where they are known."""

    @classmethod
    def fit(cls, X: Any, n_pca: int | None, standardize: bool = False) -> "Reduction":
        """The reduction of an array or a memory map. `standardize` scales before the PCA."""
        origin, rounding = np.array(X[0], dtype=float), rounding_of(X)
        if n_pca is None or X.shape[0] >= X.shape[1]:
            sums = ColumnSums.of(X, origin, n_pca is not None)
            return cls.from_sums(
                sums, origin, n_pca, standardize, rounding, partial(centred_factor, X)
            )
        columns = _Columns.of(ColumnSums.of(X, origin, False), origin, rounding)
        scales, centred = columns.scales(standardize), X - columns.centre
        centred -= centred.mean(axis=0)  # or the rounding of the centre would be a component
        centred *= scales / np.sqrt(len(X))
        _, spreads, axes = scipy.linalg.svd(centred, full_matrices=False)
        return columns.principal(scales, spreads[:n_pca], axes[:n_pca].T, lambda: centred)

    @classmethod
    def from_sums(
        cls,
        sums: ColumnSums,
        origin: np.ndarray,
        n_pca: int | None,
        standardize: bool = False,
        rounding: Any = _DOUBLE_ROUNDING,
        factor: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> "Reduction":
        """The reduction of the rows behind `sums`, whose `rounding` is as from `rounding_of`.

        ``factor(centre)`` is the rows' `centred_factor`. It is called only if a component is too
        small for the covariance. Without it, a component is lost if it is below 1e-7 of the very
        columns that it is made of, such as the difference of two nearly equal columns.
        """
        columns = _Columns.of(sums, origin, rounding)
        if n_pca is None:
            return cls(columns.centre, columns.scales(True))
        p, shift, scales = len(origin), sums.sums / sums.count, columns.scales(standardize)
        covariance = sums.products / sums.count - np.outer(shift, shift)
        covariance *= np.outer(scales, scales)
        with one_thread_if(p <= SMALL):
            variance, axes = scipy.linalg.eigh(covariance, subset_by_index=(p - n_pca, p - 1))

        def root() -> np.ndarray:
            if factor is None:
                return covariance_factor(covariance)
            return factor(columns.centre) * (scales / np.sqrt(sums.count))

        return columns.principal(scales, np.sqrt(variance[::-1].clip(0)), axes[:, ::-1], root)

    def including(self, earlier: ColumnSums, X: np.ndarray) -> "Reduction":
        """Without PCA: the reduction of the raw rows `X` together with earlier ones.

        `earlier` has the sums and squares of the earlier rows' reduced variables.
        """
        origin = np.array(X[0], dtype=float)
        new = _Columns.of(ColumnSums.of(X, origin, False), origin, rounding_of(X))
        old = _Columns.of(earlier, np.zeros(len(origin)), 0.0)
        share, units = len(X) / (earlier.count + len(X)), self._units
        with np.errstate(over="ignore"):
            gap = (new.centre - self.centre) - old.centre * units
            variance = (1 - share) * (old.variance * units**2 + share * gap**2)
            variance += share * new.variance
        _require_finite(variance)
        both = _Columns(self.centre + (old.centre * units + share * gap), variance, new.rounding)
        return Reduction(both.centre, both.scales(True))

    @property
    def is_standardized(self) -> bool | None:
        """Whether the columns were scaled before a PCA; None if a model's file does not say."""
        if self.scales is None:
            return None if self.axes.ndim == 2 else False
        return not np.isin(self.scales, (0, 1)).all()

    def misses(self, X: np.ndarray) -> bool:
        """Whether the rows `X` lie off the PCA's axes, in a direction that it should have kept.

        Two equal groups of rows whose means are ``gap`` apart have the variance ``gap**2 / 4``
        along that line. A PCA of both would prefer that to any component of a smaller variance.
        """
        if self.scales is None or self.spreads is None or len(X) < _FEWEST_JUDGED_ROWS:
            return False
        scales = self.scales if self.is_standardized else np.ones(len(self.scales))
        axes = self.axes * self.spreads / np.where(scales > 0, scales, 1)[:, None]
        rows = (X[_judged_rows(X)] - self.centre) * scales
        lost = rows - rows @ axes @ axes.T
        gap = np.linalg.norm(mean := lost.mean(axis=0))
        if gap <= (least := 2 * max(self.spreads[-1], _SMALLEST_PLAIN * self.spreads[0])):
            return False
        # The noise of a mean has its usual length, and scatters as its largest component does.
        errors = scipy.linalg.svdvals(lost - mean) / (len(lost) - 1)
        return bool(gap > np.hypot(least, np.linalg.norm(errors) + _STANDARD_ERRORS * errors[0]))

    def from_other(self, other: "Reduction") -> tuple[np.ndarray, np.ndarray]:
        """Without PCA: ``scale`` and ``shift`` with ``self(X) == scale * other(X) + shift``."""
        return self.axes * other._units, (other.centre - self.centre) * self.axes

    def converted(self, rows: np.ndarray, other: "Reduction") -> np.ndarray:
        """Rows that `other` reduced, in these variables. A PCA never changes between batches."""
        if self.axes.ndim == 2 or other is self:
            return rows
        scale, shift = self.from_other(other)
        return rows * scale + shift

    def restored(self, rows: np.ndarray) -> np.ndarray:
        """Without PCA: the raw rows of reduced ones. A constant column gets its mean."""
        return self.centre + rows * self._units

    @property
    def _units(self) -> np.ndarray:
        """The raw length of each variable's unit; 0 for a constant column."""
        return 1 / np.where(self.axes != 0, self.axes, np.inf)

    @property
    def n_variables(self) -> int:
        """The number of columns that come out."""
        return self.axes.shape[-1]

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """The reduced rows."""
        out = np.empty((len(X), self.n_variables))

        def fill(rows: slice) -> None:
            if self.axes.ndim == 2:
                out[rows] = (X[rows] - self.centre) @ self.axes
            else:
                np.subtract(X[rows], self.centre, out=out[rows])
                out[rows] *= self.axes

        list(map_in_threads(fill, row_slices(*X.shape), len(X) * self.axes.size))
        return out


@dataclass(frozen=True)
class _Columns:
    """The mean and variance of each column, and the share of its values that is rounding."""

    centre: np.ndarray
    variance: np.ndarray
    rounding: np.ndarray

    @classmethod
    def of(cls, sums: ColumnSums, origin: np.ndarray, rounding: Any) -> "_Columns":
        shift = sums.sums / sums.count
        squares = sums.products if sums.products.ndim == 1 else sums.products.diagonal()
        return cls(origin + shift, (squares / sums.count - np.square(shift)).clip(0), rounding)

    def scales(self, standardize: bool) -> np.ndarray:
        """1, or the inverse standard deviation; 0 for a column that varies only by rounding."""
        spreads = np.sqrt(self.variance)
        varies = spreads > self.rounding * np.abs(self.centre)
        return varies / np.where(varies & standardize, spreads, 1)

    def principal(
        self,
        scales: np.ndarray,
        spreads: np.ndarray,
        axes: np.ndarray,
        root: Callable[[], np.ndarray],
    ) -> Reduction:
        """The PCA with these components of the scaled columns, with unit variance and fixed signs.

        If the last is very small, all are found again from ``root()``, a factor of the covariance.
        """
        count = len(spreads)
        if spreads[-1] < _SMALLEST_PLAIN * spreads[0]:
            spreads, axes = graded_svd(root())
            spreads, axes = spreads[:count], axes[:, :count]
        signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(count)])
        axes = scales[:, None] * axes
        noise = self.rounding * np.abs(self.centre)
        noise += np.maximum(self.rounding, _PCA_ROUNDING) * np.sqrt(self.variance)
        real = spreads > np.hypot.reduce(np.abs(axes) * noise[:, None], axis=0)
        axes *= real * signs / np.where(real, spreads, 1)
        return Reduction(self.centre, axes, spreads, scales)


def _require_finite(squares: np.ndarray) -> None:
    if not np.isfinite(squares).all():
        raise ValueError("X contains NaN, infinity or values above 1e150. Impute or rescale.")
