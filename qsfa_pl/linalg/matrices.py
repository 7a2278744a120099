"""Matrices as the templates see them: described at once, and materialised only on demand."""

import hashlib
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report, track
from qsfa_pl.linalg.arrays import real_array
from qsfa_pl.linalg.symmetric import Cholesky, Symmetric
from qsfa_pl.linalg.threads import Keeper, kept

_PIECE_ENTRIES = 1 << 19  # Making a piece takes a few copies of it, which add to the fit's peak.
SMALL = 1024
"""Up to this many features a full eigendecomposition is cheap, and is always used."""
_CHUNK_ENTRIES = 1 << 22


def is_wide(n_rows: int, n_columns: int) -> bool:
    """Whether the span pays. Up to two columns a row, finding it costs more than it saves."""
    return 2 * n_rows < n_columns


class Span:
    """An orthonormal basis that holds the rows that `piece` gives, and one direction more.

    A wide Gram matrix, even with shrinkage, is a small matrix on the span, one number on all the
    rest of the columns in use, and zero on the columns that are never used. So one direction from
    the rest stands for all of it, and is the last coordinate of the span.

    Attributes
    ----------
    vectors : ndarray of shape (size, n_columns)
    rows : ndarray of shape (n_rows, size)
        The coordinates of the given rows.
    used : ndarray of shape (n_columns,)
        Which columns are not all zero.
    n_rest : int
        How many further directions the last vector stands for.
    """

    def __init__(self, piece: Callable[[slice], np.ndarray], shape: tuple[int, int]) -> None:
        n, d = shape
        require_memory(24 * n * d, f"The span of {n:,} rows of {d:,} features", "Use fewer.")
        report("Spanning the rows")
        packed, step = np.zeros((n + 1, d)), max(1, _PIECE_ENTRIES // d)
        for start in range(0, n, step):
            rows = slice(start, min(start + step, n))
            packed[rows] = piece(rows)
        self.used = np.asarray(packed.any(axis=0))
        self.used[0] |= not self.used.any()  # even the zero matrix needs one coordinate
        if not self.used.all():
            packed = packed.compress(self.used, axis=1)
        # Householder's basis is orthonormal whatever the rank, so the zero row adds a direction.
        basis, triangle = scipy.linalg.qr(
            packed.T, overwrite_a=True, mode="economic", check_finite=False
        )
        self.rows, self.size = triangle.T[:n], basis.shape[1]
        self.n_rest = len(basis) - self.size
        self.vectors = basis.T
        if not self.used.all():
            self.vectors = np.zeros((self.size, d))
            self.vectors[:, self.used] = basis.T

    def coordinates(self, rows: np.ndarray) -> np.ndarray:
        """The part of each row that lies in the span."""
        return rows @ self.vectors.T

    def rest(self, rows: np.ndarray) -> np.ndarray:
        """The part of each row that lies outside the span, in the columns in use."""
        return rows * self.used - self.coordinates(rows) @ self.vectors

    def times(self, rows: np.ndarray, small: np.ndarray) -> np.ndarray:
        """`rows` times the wide symmetric matrix that `small` stands for."""
        inside, on_rest = self.coordinates(rows), small[-1, -1]
        return (inside @ small - on_rest * inside) @ self.vectors + rows * (on_rest * self.used)


def row_slices(n_rows: int, n_columns: int) -> list[slice]:
    """Cut the rows into pieces of a few tens of megabytes."""
    step = max(1, _CHUNK_ENTRIES // max(1, n_columns))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


class StoredMatrix(Keeper, ABC):
    """An immutable real matrix that hands out its rows piece by piece.

    Subclasses give `piece`, and override the statistics that they know more cheaply. Two matrices
    are equal if their keys are. Each method chooses its way from sizes alone, so that no result
    depends on what was asked before.
    """

    has_rows = True

    def __init__(self, shape: tuple[int, int], key: str | None = None) -> None:
        self.shape = shape
        self.key = key or uuid.uuid4().hex

    @abstractmethod
    def piece(self, rows: slice) -> np.ndarray:
        """A run of rows."""

    def pieces(self) -> Iterator[np.ndarray]:
        """All rows, a few at a time."""
        return map(self.piece, row_slices(*self.shape))

    def rows(self) -> np.ndarray:
        """The whole matrix."""
        n, d = self.shape
        require_memory(16 * n * d, f"A {n:,} x {d:,} matrix", "Use fewer rows or features.")
        return self.piece(slice(0, n))

    def new_gram(self) -> Symmetric:
        """``M.T @ M`` as a new object, which the caller may change."""
        n, d = self.shape
        gram = Symmetric.zeros(d)
        for piece in track(self.pieces(), "Gram matrix", len(row_slices(n, d))):
            gram.add_gram(piece)
        return gram

    @kept
    def gram(self) -> Symmetric:
        """``M.T @ M``, kept."""
        return self.new_gram()

    @kept
    def frobenius(self) -> float:
        """The Frobenius norm."""
        return float(scipy.linalg.norm([scipy.linalg.norm(p.ravel("K")) for p in self.pieces()]))

    @kept
    def mean(self) -> np.ndarray:
        """The mean row."""
        return np.sum([piece.sum(axis=0) for piece in self.pieces()], axis=0) / self.shape[0]

    def against(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squared norm of each row, and the product of each of `points` with each row."""
        return squares_and_products(self.pieces(), points)

    def sketch(self, mix: np.ndarray) -> np.ndarray:
        """``mix @ R``, for some square ``R`` with ``R.T @ R == M.T @ M``."""
        if self.span is not None:
            values, vectors = self.narrow.spectrum
            return self.span.times(mix, (vectors * values) @ vectors.T)
        if self.shape[1] > SMALL and self.cholesky is not None:
            return self.cholesky.times(mix)
        values, vectors = self.spectrum
        return ((mix @ vectors) * values) @ vectors.T

    def gram_times(self, vectors: np.ndarray) -> np.ndarray:
        """``vectors @ M.T @ M``."""
        if self.span is not None:
            return self.span.times(vectors, self.narrow.dense)
        return self.gram.times(vectors)

    def energies(self, basis: np.ndarray) -> np.ndarray:
        """``|M b|**2`` for each row ``b`` of `basis`."""
        return np.sum([np.square(piece @ basis.T).sum(axis=0) for piece in self.pieces()], axis=0)

    @kept
    def span(self) -> Span | None:
        """A span outside which the Gram matrix is a multiple of the identity, if that is small."""
        return Span(self.piece, self.shape) if self.is_wide else None

    @kept
    def narrow(self) -> "GramOnly":
        """This matrix in the coordinates of its `span`."""
        if self.span is None:
            raise ValueError("Only a matrix with a span has a narrow form.")
        return GramOnly(self._narrow_gram(self.span), self.null_tolerance)

    def _narrow_gram(self, span: Span) -> np.ndarray:
        """A subclass that takes its span from elsewhere must override this."""
        return span.rows.T @ span.rows

    @kept
    def cholesky(self) -> Cholesky | None:
        """Lower ``L`` with ``L @ L.T == M.T @ M``, or None if that matrix is singular."""
        return None if self.is_wide else self.gram.cholesky()

    @kept
    def singular_values(self) -> np.ndarray:
        """The values of `spectrum`. In a span they need no vector."""
        if self.span is None:
            return self.spectrum[0]
        values = self.narrow.spectrum[0]
        count = self.shape[0] if self.is_wide else self.shape[1]
        # Nothing in the span is smaller than the rest, which only shrinkage fills.
        rest = np.full(self.span.n_rest, values[0])
        return np.concatenate([np.zeros(count), rest, values])[-count:]

    @kept
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Ascending singular values and right vectors (columns).

        Null directions have the value 0, or are left out if the matrix is wide.
        """
        if self.is_wide:
            _, values, right = scipy.linalg.svd(self.rows(), full_matrices=False)
            squares, vectors = np.square(values[::-1]), right[::-1].T.copy()
        else:
            squares, vectors = eigh(self.gram)
        squares[squares <= self.null_tolerance * squares[-1]] = 0
        return np.sqrt(squares), vectors

    @property
    def is_wide(self) -> bool:
        """Whether its rows are at hand, and far fewer than its columns."""
        return self.has_rows and is_wide(*self.shape)

    @property
    def null_tolerance(self) -> float:
        """Squared singular values below this share of the largest are rounding errors."""
        return max(self.shape[1], 500) * float(np.finfo(float).eps)

    def __deepcopy__(self, memo: dict[int, Any]) -> "StoredMatrix":
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StoredMatrix) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __repr__(self) -> str:
        return f"<{self.shape[0]} x {self.shape[1]} matrix {self.key[:12]}>"


def squares_and_products(
    pieces: Iterator[np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`StoredMatrix.against` for any stream of rows."""
    parts = [(np.square(piece).sum(axis=1), points @ piece.T) for piece in pieces]
    return np.concatenate([part[0] for part in parts]), np.hstack([part[1] for part in parts])


def energies_from_gram(matrix: StoredMatrix, basis: np.ndarray) -> np.ndarray:
    """`StoredMatrix.energies` for a matrix whose rows cost more than its Gram matrix."""
    return np.einsum("ij,ij->i", matrix.gram_times(basis), basis)


def require_eigh_memory(d: int) -> None:
    """Refuse an eigendecomposition for which, with the products around it, there is no room."""
    require_memory(
        56 * d * d,
        f"The full eigendecomposition for {d:,} features",
        "Use fewer features, or polynomials='ideal' without noise.",
    )


def eigh(symmetric: np.ndarray | Symmetric) -> tuple[np.ndarray, np.ndarray]:
    """All eigenpairs, ascending. Overwrites an array."""
    require_eigh_memory(symmetric.size if isinstance(symmetric, Symmetric) else len(symmetric))
    report("Eigendecomposition")
    array = symmetric.dense() if isinstance(symmetric, Symmetric) else symmetric
    return scipy.linalg.eigh(array.T, overwrite_a=True, check_finite=False, driver="evd")


class GramOnly(StoredMatrix):
    """A small matrix of which only the Gram matrix, `dense`, is known."""

    has_rows = False

    def __init__(self, dense: np.ndarray, null_tolerance: float) -> None:
        super().__init__((len(dense), len(dense)))
        self.dense, self._null_tolerance = dense, null_tolerance
        self.frobenius = float(np.sqrt(np.trace(dense)))

    @classmethod
    def within(cls, span: Span, matrix: StoredMatrix) -> "GramOnly":
        """The part of `matrix` in `span`. It counts as null what `matrix` would."""
        if matrix.span is span:
            return matrix.narrow
        gram = np.zeros((span.size, span.size))
        for rows in map(span.coordinates, matrix.pieces()):
            gram += rows.T @ rows
        return cls(gram, matrix.null_tolerance)

    def piece(self, rows: slice) -> np.ndarray:
        values, vectors = self.spectrum
        return (vectors * values).T[rows]

    def new_gram(self) -> Symmetric:
        return Symmetric.of(self.dense)

    def energies(self, basis: np.ndarray) -> np.ndarray:
        return energies_from_gram(self, basis)

    @property
    def null_tolerance(self) -> float:
        return self._null_tolerance


class DenseMatrix(StoredMatrix):
    """A private copy of an array."""

    def __init__(self, values: Any, name: str = "The matrix") -> None:
        array = np.ascontiguousarray(real_array(values, name))
        if array.ndim != 2 or array.size == 0:
            raise ValueError(f"{name} must have shape (n_rows, n_features), not {array.shape}.")
        array.flags.writeable = False
        digest = hashlib.sha256(repr(array.shape).encode())
        digest.update(array.data)
        super().__init__((array.shape[0], array.shape[1]), digest.hexdigest())
        self._array = array

    def piece(self, rows: slice) -> np.ndarray:
        return self._array[rows]
