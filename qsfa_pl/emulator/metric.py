"""A linear map known only up to a rotation of its output.

Success probabilities and distances depend only on the lengths of mapped vectors and on their inner
products. No rotation changes those, so the emulator need not compute the map itself.
"""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from qsfa_pl.linalg.derived import IdentityMatrix, TriangularFactor
from qsfa_pl.linalg.matrices import Span, StoredMatrix, squares_and_products

# A gain below this share of the map's size is what rounding leaves of zero. It enters a probability
# squared, so leaving it out changes no digit.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Basis:
    """Row vectors ``b``, and a cache of ``|M b|**2`` for each matrix ``M`` that was asked about.

    That sum of squares, called the energy, takes a pass over the data. With a `span`, which is the
    subspace that the rows of wide data lie in, the vectors are in its coordinates.
    """

    vectors: np.ndarray
    span: Span | None = None
    _energies: WeakKeyDictionary[StoredMatrix, np.ndarray] = field(
        default_factory=WeakKeyDictionary
    )

    def energies(self, matrix: StoredMatrix) -> np.ndarray:
        """``|M b|**2`` for each vector ``b``. The matrix must share any span."""
        same = matrix.source if isinstance(matrix, TriangularFactor) else matrix
        if (energies := self._energies.get(same)) is None:
            own = matrix if self.span is None else matrix.narrow
            energies = self._energies[same] = own.energies(self.vectors)
        return energies

    def record(self, matrix: StoredMatrix, energies: np.ndarray) -> None:
        """Fill the cache for a matrix whose `energies` are already known."""
        self._energies[matrix] = energies


@dataclass(frozen=True, eq=False)
class Metric:
    """The map ``T = diag(gains) @ basis``. Maps that differ only in threshold share the basis.

    If the basis has a span, ``T`` also multiplies what lies outside it by `rest_gain`.
    """

    basis: Basis
    gains: np.ndarray

    @property
    def rest_gain(self) -> float:
        """The gain of the span's last coordinate, which stands for all directions outside it."""
        span = self.basis.span
        if span is None or not span.n_rest:
            return 0.0
        sizes = np.linalg.norm(self.basis.vectors * self.gains[:, None], axis=0)
        return float(sizes[-1]) if sizes[-1] > _ROUNDING * sizes.max() else 0.0

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """``T x`` for each row ``x``."""
        if (span := self.basis.span) is None:
            return (rows @ self.basis.vectors.T) * self.gains
        # An ideal step keeps only a few directions. Taking those out of the span's coordinates is
        # cheaper than taking all the rows into them.
        images, passed = np.zeros((len(rows), len(self.gains))), np.flatnonzero(self.gains)
        factors = [rows, span.vectors.T, self.basis.vectors[passed].T]
        images[:, passed] = np.linalg.multi_dot(factors) * self.gains[passed]
        if not (gain := self.rest_gain):
            return images
        return np.hstack([images, gain * span.rest(rows)])

    def energy(self, matrix: StoredMatrix) -> float:
        """The sum of ``|T x|**2`` over the rows of `matrix`."""
        span = self.basis.span
        if span is not None and matrix.span is not span:
            return float(self.by_row(matrix, self(np.empty((0, matrix.shape[1]))))[0].sum())
        energy = float(np.square(self.gains) @ self.basis.energies(matrix))
        if span is not None:
            energy += self.rest_gain**2 * span.n_rest * matrix.narrow.dense[-1, -1]
        return energy

    def by_row(self, matrix: StoredMatrix, mapped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``|T x|**2`` for each row ``x``, and the product of ``T x`` with each row of `mapped`."""
        if not isinstance(matrix, IdentityMatrix):
            return squares_and_products(map(self, matrix.pieces()), mapped)
        span, passed = self.basis.span, np.flatnonzero(self.gains)
        columns = self.basis.vectors[passed] * self.gains[passed, None]
        if span is not None:
            columns = columns @ span.vectors
        squares, products = _column_squares(columns), mapped[:, passed] @ columns
        if span is not None and (gain := self.rest_gain):
            squares += gain**2 * (span.used - _column_squares(span.vectors))
            products += gain * mapped[:, len(self.gains) :]
        return squares, products


def _column_squares(array: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", array, array)
