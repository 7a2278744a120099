"""What a template does on success: its block, its metric, or its output for given vectors.

A metric is the block up to a rotation of its output. Success probabilities and distances depend
only on the lengths of mapped vectors and on their inner products. No rotation changes those, so the
emulator need not compute the map itself. Each kind of template registers its own rules.
"""

from dataclasses import dataclass, field
from functools import partial, reduce, singledispatch
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError
from qsfa_pl.linalg.arrays import is_traced
from qsfa_pl.linalg.derived import IdentityMatrix, TriangularFactor
from qsfa_pl.linalg.matrices import Span, StoredMatrix, squares_and_products
from qsfa_pl.templates import (
    EncodingProduct,
    QRAMBlockEncode,
    QRAMStatePrep,
    SingularValueTransform,
    Whitening,
)
from qsfa_pl.templates.plumbing.block import AdjointBlock, BlockTemplate
from qsfa_pl.templates.plumbing.tensors import is_complex, pad, product, together, unit_rows
from qsfa_pl.templates.transforms.heralded import Flagged

# An amplitude below this is what the rounding of gates leaves of 0.
_ROUNDING = 1e-12
# A gain below this share of the map's size is what rounding leaves of zero. It enters a probability
# squared, so leaving it out changes no digit.
_NEGLIGIBLE = 1e-10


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

    @staticmethod
    def of_block(block: Any) -> "Metric":
        """The map that a real matrix is."""
        return Metric(Basis(block), np.ones(len(block)))

    @property
    def rest_gain(self) -> float:
        """The gain of the span's last coordinate, which stands for all directions outside it."""
        span = self.basis.span
        if span is None or not span.n_rest:
            return 0.0
        sizes = np.linalg.norm(self.basis.vectors * self.gains[:, None], axis=0)
        return float(sizes[-1]) if sizes[-1] > _NEGLIGIBLE * sizes.max() else 0.0

    def __call__(self, rows: Any) -> Any:
        """``T x`` for each row ``x``. The rows or the map may be traced."""
        is_constant = not (is_traced(rows) or is_traced(self.basis.vectors))
        return self._of_constants(rows) if is_constant else self._of_traced(rows)

    def _of_traced(self, rows: Any) -> Any:
        span = self.basis.span
        inside = rows if span is None else product(rows, span.vectors.T)
        images, gains = together(product(inside, qp.math.T(self.basis.vectors)), self.gains)
        if span is None or not self.rest_gain:
            return images * gains
        rows, used = together(rows, span.used.astype(float))
        rest = rows * used - product(inside, span.vectors)
        return qp.math.concatenate([images * gains, self.rest_gain * rest], axis=-1)

    def _of_constants(self, rows: np.ndarray) -> np.ndarray:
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


@singledispatch
def block_of(op: BlockTemplate, how: Evaluation) -> np.ndarray:
    """The block, with its polynomials evaluated as `how` says, which must not be ``"auto"``.

    A template without a rule gives its plain ``block()``, which has neither targets nor noise.
    """
    if how != Evaluation() and any(op.functions()):
        raise UnsupportedError(f"{op.name} with ideal targets or noise")
    return op.block()


@block_of.register
def _product(op: EncodingProduct, how: Evaluation) -> np.ndarray:
    return reduce(product, (block_of(factor, how) for factor in op.factors))


@block_of.register
def _adjoint(op: AdjointBlock, how: Evaluation) -> np.ndarray:
    return qp.math.conj(qp.math.T(block_of(op.base, how)))


@block_of.register
def _transform(op: SingularValueTransform, how: Evaluation) -> np.ndarray:
    return op.transformed(block_of(op.encoding, how), partial(how, op.function))


@singledispatch
def metric_of(op: BlockTemplate, how: Evaluation) -> Metric:
    """The block up to a rotation of its output. A rule for this need never form the block."""
    block = block_of(op, how)
    if is_complex(block):  # on real vectors, its two parts act like two real maps
        block = qp.math.concatenate([qp.math.real(block), qp.math.imag(block)], axis=0)
    return Metric.of_block(block)


@metric_of.register
def _heralded_metric(op: Flagged, how: Evaluation) -> Metric:
    return metric_of(op.template, how)


@singledispatch
def images_of(template: BlockTemplate, rows: Any, how: Evaluation) -> Any:
    """The block times each of `rows`. A rule for this need never form the block."""
    return product(rows, qp.math.T(block_of(template, how)))


@images_of.register
def _heralded_images(op: Flagged, rows: Any, how: Evaluation) -> Any:
    return images_of(op.template, rows, how)


@singledispatch
def amplitudes_of(preparation: Operator, op: Flagged, how: Evaluation) -> Any:
    """The output of `op` on success, with shape ``(batch, rows of the block)``."""
    if not holds_vector(preparation):
        raise UnsupportedError(preparation.name)
    return outputs(op, unit_rows(preparation.data[0]), how)


def holds_vector(op: Operator) -> bool:
    """Whether the operator's data is the state that it prepares."""
    return isinstance(op, QRAMStatePrep) or (isinstance(op, qp.StatePrep) and not op.is_sparse)


def outputs(op: Flagged, x: Any, how: Evaluation) -> Any:
    """What the block inside `op` makes of each row of amplitudes on its feature wires."""
    x, how = as_input(x, op.template), how.settled(op.template)
    if not is_complex(x):
        return images_of(op, x, how)
    # The rules take real vectors, and the map is linear.
    return images_of(op, qp.math.real(x), how) + 1j * images_of(op, qp.math.imag(x), how)


def as_input(x: Any, template: BlockTemplate) -> Any:
    """The amplitudes on the feature wires, one vector a row, with as many as the block takes."""
    d = template.shape[1]
    if x.shape[1] <= d:
        return pad(x, d)
    if not _removes_padding(template):
        padding = qp.math.abs(x[:, d:])
        if qp.math.is_abstract(padding) or qp.math.any(padding > _ROUNDING):
            raise UnsupportedError(f"{template.name} on amplitudes beyond its {d} features")
    return x[:, :d]


def _removes_padding(op: BlockTemplate) -> bool:
    """Whether the amplitudes beyond the block's columns are known never to succeed."""
    if isinstance(op, EncodingProduct):
        return _removes_padding(op.factors[-1])
    if isinstance(op, SingularValueTransform):
        return (op.is_odd or isinstance(op, Whitening)) and _removes_padding(op.encoding)
    return isinstance(op, QRAMBlockEncode)
