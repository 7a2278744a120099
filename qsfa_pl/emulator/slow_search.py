"""Find the slowest directions by Lanczos iteration, or else by a full eigendecomposition."""

from collections.abc import Callable

import numpy as np

from qsfa_pl.emulator.metric import Basis
from qsfa_pl.linalg import lanczos
from qsfa_pl.linalg.matrices import Span, eigh, require_eigh_memory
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
