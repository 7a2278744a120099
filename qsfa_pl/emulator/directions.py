"""The singular vectors of ``Zdot``, from the two Gram matrices alone.

The slowest come from Lanczos iteration where that pays, or else from a full eigendecomposition.
"""

from collections.abc import Callable

import numpy as np

from qsfa_pl.emulator.blocks import Basis
from qsfa_pl.emulator.evaluation import remembered
from qsfa_pl.linalg import lanczos
from qsfa_pl.linalg.conditioning import removed_directions
from qsfa_pl.linalg.matrices import SMALL, GramOnly, Span, StoredMatrix, eigh, require_eigh_memory
from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.linalg.threads import Keeper, kept

# Vectors in the first block. A product with so few costs little more than reading the matrix.
_WIDTH = 16
# Iteration gives up at this many vectors for each feature, over all its blocks, so that it costs
# less than the eigendecomposition that then follows.
_VECTORS_A_FEATURE = 1 / 3
# On a small matrix it may still use this many, so that the first block can take all its steps.
_LEAST_VECTORS = 640


class Search(Keeper):
    """The lowest eigenpairs of ``P.T A P``, where `whiten` is ``P`` and `transposed` is ``P.T``.

    The rows of `without` are left out of the whitened space.
    """

    def __init__(
        self,
        gram: Symmetric,
        whiten: Callable[[np.ndarray], np.ndarray],
        transposed: Callable[[np.ndarray], np.ndarray],
        without: np.ndarray,
        span: Span | None,
        dtype: np.dtype,
    ) -> None:
        def operator(block: np.ndarray) -> np.ndarray:
            return transposed(gram.times(whiten(block)))

        self._gram, self._whiten, self._transposed = gram, whiten, transposed
        self._without, self._span, self._tolerance = without, span, lanczos.tolerance(dtype)
        self._iterations: dict[int, lanczos.LowestPairs] = {}
        width, size = _WIDTH, without.shape[1]
        while lanczos.worthwhile(width, size - len(without)):
            self._iterations[width] = lanczos.LowestPairs(operator, size, width, without)
            width *= 2

    def below(self, limit: float) -> tuple[np.ndarray, Basis]:
        """At least the singular values below `limit`, and their features."""
        return self._iterated(limit) or self._decomposed(limit)

    def _iterated(self, limit: float) -> tuple[np.ndarray, Basis] | None:
        """None if the values below `limit` do not stand apart from the others."""
        spare = max(_LEAST_VECTORS, int(_VECTORS_A_FEATURE * self._gram.size))
        for width, iteration in self._iterations.items():
            if not lanczos.worthwhile(width, spare):
                break
            for ritz in iteration:
                values, residuals = ritz.values, ritz.residuals
                count = int(np.searchsorted(values, limit**2))
                if count >= width:
                    break  # A full block may hide more of them, so try a wider one.
                apart = values[count] - residuals[count] > limit**2
                if apart and (residuals[:count] < self._tolerance).all():
                    return self._first(count, values, ritz.vectors, (width, ritz.size))
                if ritz.size > spare:
                    return None
            else:
                return None
            spare -= ritz.size
        return None

    def _decomposed(self, limit: float) -> tuple[np.ndarray, Basis]:
        values, vectors = self._eigenpairs
        # A power of two of them, so that the steps of one threshold search share a few bases.
        count = 1 << int(np.searchsorted(values, limit**2)).bit_length()
        return self._first(min(count, len(values)), values, vectors, None)

    def _first(
        self, count: int, values: np.ndarray, vectors: np.ndarray, source: tuple[int, int] | None
    ) -> tuple[np.ndarray, Basis]:
        """The first `count` singular values, and the `Basis` of their features.

        The basis is cached, because it stores each matrix's squared norm along its vectors, and
        computing those takes a pass over the training data.
        """

        def features() -> tuple[np.ndarray, Basis]:
            return np.sqrt(values[:count].clip(0)), Basis(self._whiten(vectors[:count]), self._span)

        return self.once((source, count), features)

    @kept
    def _eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """All eigenvalues, and their vectors as rows."""
        require_eigh_memory(self._gram.size)
        matrix, without = self._transposed(self._transposed(self._gram.dense()).T), self._without
        if len(without):
            # The directions that are left out become eigenvectors above all others.
            matrix = lanczos.outside(lanczos.outside(matrix, without).T, without)
            matrix += (1 + 2 * np.linalg.norm(matrix)) * without.T @ without
        values, vectors = eigh(matrix)
        count = len(values) - len(without)
        return values[:count], vectors.T[:count]


def narrowed(X: StoredMatrix, Xdot: StoredMatrix) -> tuple[StoredMatrix, StoredMatrix, Span | None]:
    """For wide data, both matrices in the coordinates of the span of its rows, and that span.

    The slow features are the same there, and the matrices are small. Other data is left as it is.
    """
    if (span := X.span) is None:
        return X, Xdot, None
    if Xdot.span is span:
        return X.narrow, Xdot.narrow, span
    if X.narrow.singular_values[0] > 0 and span.n_rest:
        return X, Xdot, None
    # The whitening removes all that is outside the span, so it does not matter where Xdot moves.
    inside = remembered(X, "Xdot in the span", Xdot.key, lambda: GramOnly.within(span, Xdot))
    return X.narrow, inside, span


def last_gains(gains: np.ndarray, matrix: StoredMatrix) -> np.ndarray:
    """`gains`, cut or padded with zeros in front to the length of the spectrum of `matrix`.

    Both are in ascending order of the singular values, and a narrowed matrix has fewer of those.
    """
    count = len(matrix.spectrum[0])
    return np.concatenate([np.zeros(count), gains])[-count:]


def all_directions(
    X: StoredMatrix, Xdot: StoredMatrix, gains: np.ndarray
) -> tuple[np.ndarray, Basis]:
    """Singular values of ``Xdot P``, and ``V.T P`` for its right vectors ``V``.

    ``P`` multiplies the right singular vectors of `X` by `gains`.
    """
    small, small_dot, span = narrowed(X, Xdot)

    def directions() -> tuple[np.ndarray, Basis]:
        (values, right), own = small.spectrum, last_gains(gains, small)
        whitening = right * own
        squares, vectors = eigh(small_dot.gram_times(whitening.T) @ whitening)
        basis = Basis(vectors.T @ whitening.T, span)
        # The whitened data has orthogonal columns, so its energies need no product with the basis.
        basis.record(X, np.einsum("i,ij,ij->j", np.square(values * own), vectors, vectors))
        return np.sqrt(squares.clip(0)), basis

    return remembered(small, "all directions", (small_dot.key, gains.tobytes()), directions)


def slow_directions(
    X: StoredMatrix, Xdot: StoredMatrix, rank: int, limit: float
) -> tuple[np.ndarray, Basis]:
    """`all_directions` for an exact whitening of the leading `rank` directions of `X`.

    Singular values above `limit` may be left out.
    """
    small, small_dot, span = narrowed(X, Xdot)
    removed = removed_directions(small, min(rank, small.shape[1]))
    if removed is not None and (factor := small.cholesky) is not None:

        def search() -> Search:
            # A feature L^-T z has no part in a removed direction u if z has none in L^-1 u.
            without = np.linalg.qr(factor.solve(removed).T)[0].T
            whitening = factor.solve_transposed, factor.solve
            return Search(small_dot.gram, *whitening, without, span, factor.dtype)

        return remembered(small, "slow directions", (Xdot.key, rank), search).below(limit)
    return all_directions(X, Xdot, 1 / X.singular_values[-rank:])


def slow_directions_under(
    X: StoredMatrix, Xdot: StoredMatrix, gains: np.ndarray, limit: float
) -> tuple[np.ndarray, Basis]:
    """`all_directions`, of which those with singular values above `limit` may be left out."""
    if X.shape[1] > SMALL and X.span is None:
        first = np.flatnonzero(gains)[0]
        vectors, own = X.spectrum[1][:, first:], gains[first:]

        def search() -> Search:
            whitening = (lambda z: (z * own) @ vectors.T), (lambda w: (w @ vectors) * own)
            return Search(Xdot.gram, *whitening, np.empty((0, len(own))), None, Xdot.gram.dtype)

        return remembered(X, "slow directions", (Xdot.key, gains.tobytes()), search).below(limit)
    return all_directions(X, Xdot, gains)
