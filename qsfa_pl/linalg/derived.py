"""Matrices that stand in for another, because they share the statistics that a circuit sees."""

import numpy as np
import scipy.linalg

from qsfa_pl._limits import require_memory
from qsfa_pl.linalg.matrices import GramOnly, Span, StoredMatrix, eigh, energies_from_gram
from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.linalg.threads import kept


class IdentityMatrix(StoredMatrix):
    """The identity. As a state, it leaves the feature register totally mixed."""

    def __init__(self, size: int) -> None:
        super().__init__((size, size), f"identity-{size}")
        self.frobenius = float(np.sqrt(size))

    def piece(self, rows: slice) -> np.ndarray:
        return np.eye(rows.stop - rows.start, self.shape[1], rows.start)

    def against(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(self.shape[0]), points


class TriangularFactor(StoredMatrix):
    """The square ``R`` of ``M = QR``, which has the singular values and right vectors of ``M``."""

    def __init__(self, source: StoredMatrix) -> None:
        super().__init__((source.shape[1], source.shape[1]), f"{source.key}-triangular")
        self.source = source
        self.frobenius = source.frobenius

    def piece(self, rows: slice) -> np.ndarray:
        source = self.source
        if source.cholesky is not None:
            return source.cholesky.columns(rows)
        return source.once("singular triangular factor", self._singular_factor)[rows]

    def _singular_factor(self) -> np.ndarray:
        values, vectors = self.source.spectrum
        d = len(vectors)
        require_memory(16 * d * d, f"A triangular factor of {d:,} features", "Use encoding='rows'.")
        factor = scipy.linalg.qr((vectors * values).T, mode="r")[0]
        return np.pad(factor, ((0, d - len(values)), (0, 0)))

    def new_gram(self) -> Symmetric:
        return self.source.new_gram()

    def energies(self, basis: np.ndarray) -> np.ndarray:
        return energies_from_gram(self.source, basis)

    @kept
    def span(self) -> Span | None:
        return self.source.span

    @kept
    def narrow(self) -> GramOnly:
        return self.source.narrow


class MomentRows(StoredMatrix):
    """``2d`` rows ``m +- sqrt(d) L_j`` with the mean ``m`` and covariance ``L L^T`` of a class."""

    def __init__(self, source: StoredMatrix) -> None:
        n, d = source.shape
        super().__init__((2 * d, d), f"{source.key}-moments")
        self._source = source
        self._ratio = 2 * d / n
        self.mean = source.mean
        self.frobenius = source.frobenius * float(np.sqrt(self._ratio))

    def piece(self, rows: slice) -> np.ndarray:
        return self._rows[rows]

    @kept
    def _rows(self) -> np.ndarray:
        n, d = self._source.shape
        values, vectors = eigh(self._source.new_gram().dense() / n - np.outer(self.mean, self.mean))
        spread = (vectors * np.sqrt(d * values.clip(0))).T
        return self.mean + np.vstack([spread, -spread])

    def new_gram(self) -> Symmetric:
        gram = self._source.new_gram()
        gram.scale(self._ratio)
        return gram

    def _narrow_gram(self, span: Span) -> np.ndarray:
        return self._source.narrow.dense * self._ratio

    def energies(self, basis: np.ndarray) -> np.ndarray:
        return self._source.energies(basis) * self._ratio

    @kept
    def span(self) -> Span | None:
        return self._source.span


class Shrunk(StoredMatrix):
    """A matrix with rows appended, so that its Gram matrix is ``(1 - share) G + share diag(t)``."""

    def __init__(self, source: StoredMatrix, share: float, target: np.ndarray) -> None:
        n, d = source.shape
        super().__init__((n + d, d))
        self._source = source
        self._own_share = 1 - share
        self._diagonal = share * target

    def piece(self, rows: slice) -> np.ndarray:
        n, d = self._source.shape
        first, last = max(rows.start - n, 0), max(rows.stop - n, 0)
        added = np.eye(last - first, d, first) * np.sqrt(self._diagonal)
        if rows.start >= n:
            return added
        own = self._source.piece(slice(rows.start, min(rows.stop, n)))
        return np.vstack([np.sqrt(self._own_share) * own, added])

    def new_gram(self) -> Symmetric:
        gram = self._source.new_gram()
        gram.scale(self._own_share)
        gram.add_diagonal(self._diagonal)
        return gram

    @kept
    def frobenius(self) -> float:
        return float(np.sqrt(self._own_share * self._source.frobenius**2 + self._diagonal.sum()))

    def _narrow_gram(self, span: Span) -> np.ndarray:
        noise = self._diagonal.max() * np.eye(span.size)
        return self._own_share * self._source.narrow.dense + noise

    def energies(self, basis: np.ndarray) -> np.ndarray:
        return energies_from_gram(self, basis)

    @kept
    def span(self) -> Span | None:
        span, diagonal = self._source.span, self._diagonal
        alike = span is not None and np.array_equal(diagonal, diagonal.max() * span.used)
        return span if alike else None
