"""Transforms that need a lower bound on the singular values, and how they find it.

They are the whitening of the data (Algorithm 1, step 2), matrix inversion and the polar factor.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from qsfa_pl.errors import TooLargeError
from qsfa_pl.linalg.conditioning import Conditioning, conditioning
from qsfa_pl.linalg.matrices import DenseMatrix, StoredMatrix
from qsfa_pl.polynomials import PEAK, InverseTarget, Polynomial, SignTarget
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.templates.base import is_circuit
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode, as_encoding
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.block import AdjointBlock, BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, placed
from qsfa_pl.templates.plumbing.walk import HIGHEST_GATE_DEGREE, too_long_to_design
from qsfa_pl.templates.transforms.singular_value_transform import SingularValueTransform

# Simulating an encoding on every input takes this many amplitudes at most: 67 MB, and seconds.
_MOST_AMPLITUDES = 1 << 22


class MatrixInverse(SingularValueTransform):
    r"""Apply :math:`M^{-1}` on success: :math:`|x\rangle \to |M^{-1}x\rangle` (Theorems 1 and 2).

    An odd polynomial near :math:`1/x` transforms the adjoint of the encoding. A singular matrix
    gets its pseudo-inverse. The paper takes the condition number as known. State it with
    `smallest`; otherwise the matrix is formed, and its singular values are computed classically.

    Parameters
    ----------
    encoding : block template
        Of a square matrix, or a product that is square.
    {registers}
    epsilon : float
        The relative error of each inverted singular value.
    {kappa_t smallest wires}

    Examples
    --------
    >>> op = MatrixInverse(QRAMBlockEncode([[2, 1], [0, 2]]), epsilon=1e-3)
    >>> print((op.normalisation * qp.matrix(op)[:2, :2].real).round(2) + 0)
    [[ 0.5  -0.25]
     [ 0.    0.5 ]]
    """

    _transposed = True

    def __init__(
        self,
        encoding: BlockTemplate,
        registers: Placement = None,
        *,
        epsilon: float = 1e-5,
        kappa_t: float | None = None,
        smallest: float | None = None,
        wires: Placement = None,
    ) -> None:
        encoding = require_block(encoding, "encoding")
        if encoding.shape[0] != encoding.shape[1]:
            raise ValueError(f"Only a square matrix can be inverted, not {encoding.shape}.")
        kept = block_conditioning(encoding, kappa_t, smallest)
        target = inverse_target(kept, 1.0, epsilon, odd=True)
        self._transform(encoding, target, placed(registers, wires))

    @property
    def normalisation(self) -> float:
        """The block is the inverse divided by this."""
        return 1 / (PEAK * self.function.low * self.encoding.normalisation)


class Whitening(SingularValueTransform):
    r"""Apply :math:`B^{-1/2} = (X^T X)^{-1/2}` on success (Algorithm 1, step 2).

    An even polynomial near :math:`0.8\, s_{min} / s` transforms the encoding of ``X``. It is 0 at
    0, so null directions and padding are removed. The paper takes the extreme singular values as
    known. They are computed classically, unless you state `smallest`.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features), QRAM or block encoding
        Used as it is: centre it first. A block encoding may be complex, and then gets
        :math:`(X^\dagger X)^{-1/2}`.
    {registers}
    epsilon : float
        The relative error in each direction.
    {kappa_t}
        The degree grows with the inverse of the gap at the cut.
    {smallest}
        Any that lie below it are whitened only in part. A block encoding needs it, unless it is
        small enough to be simulated in a moment.
    {encoding mu wires}

    Examples
    --------
    >>> op = Whitening([[2, 0], [0, 4], [0, 3]], epsilon=1e-3)
    >>> print((op.normalisation * qp.matrix(op)[:2, :2].real).round(2) + 0)
    [[0.5 0. ]
     [0.  0.2]]
    """

    _shows_encoding = False

    def __init__(
        self,
        X: Any,
        registers: Placement = None,
        *,
        epsilon: float = 1e-5,
        kappa_t: float | None = None,
        smallest: float | None = None,
        encoding: str = "triangular",
        mu: str | float | Sequence[float] = "frobenius",
        wires: Placement = None,
    ) -> None:
        if is_circuit(X) or smallest is not None:
            matrix, stored = None, as_encoding(X, "X", encoding=encoding, mu=mu)
            kept = encoded_bounds(stored, kappa_t, smallest)
        else:
            matrix = as_matrix(X, "X")
            stored = as_encoding(matrix, "X", encoding=encoding, mu=mu)
            kept = conditioning(matrix, kappa_t)
        target = inverse_target(kept, stored.normalisation, epsilon, odd=False)
        self._transform(stored, target, placed(registers, wires), X=matrix, rank=kept.rank)

    @classmethod
    def of_encoding(
        cls, stored: BlockTemplate, X: StoredMatrix | None, kept: Conditioning, epsilon: float
    ) -> "Whitening":
        """The whitening of a matrix whose encoding and bounds are known, on wires ``0, 1, ...``."""
        op = cls.__new__(cls)
        target = inverse_target(kept, stored.normalisation, epsilon, odd=False)
        op._transform(stored, target, None, X=X, rank=kept.rank)
        return op

    @property
    def X(self) -> StoredMatrix:
        """The whitened matrix, or None if only its block encoding is known."""
        return self.hyperparameters["X"]

    @property
    def normalisation(self) -> float:
        r"""The block is :math:`B^{-1/2}` divided by this."""
        return 1 / (PEAK * self.function.low * self.encoding.normalisation)

    def block(self) -> np.ndarray:
        """The block. A stored matrix may not have kept its rows, so its Gram matrix is used."""
        if self.X is None:
            return super().block()
        values, vectors = self.X.spectrum
        gains = self._polynomial((values / self.encoding.normalisation).clip(0, 1))
        return (vectors * gains) @ vectors.T


class PolarFactor(SingularValueTransform):
    r"""Apply :math:`U V^T` on success, for a block of :math:`M = U \Sigma V^T`.

    That is :math:`M (M^T M)^{-1/2}`: the isometry nearest to :math:`M`, and for data the whitened
    rows. An odd polynomial near the sign function gives it with normalisation 1, so a state outside
    the null space succeeds with a probability of at least ``(1 - epsilon)**2``. Null directions and
    padding are removed.

    Parameters
    ----------
    encoding : block template
        Of a matrix of any shape.
    {registers}
    epsilon : float
        Each singular value ends in [1 - `epsilon`, 1].
    {kappa_t}
        Those that are removed end below `epsilon`.
    {smallest wires}

    Examples
    --------
    >>> op = PolarFactor(QRAMBlockEncode([[3, -8], [4, 6]]), epsilon=1e-3)
    >>> print((qp.matrix(op)[:2, :2].real).round(2) + 0)
    [[ 0.6 -0.8]
     [ 0.8  0.6]]
    """

    def __init__(
        self,
        encoding: BlockTemplate,
        registers: Placement = None,
        *,
        epsilon: float = 1e-5,
        kappa_t: float | None = None,
        smallest: float | None = None,
        wires: Placement = None,
    ) -> None:
        encoding = require_block(encoding, "encoding")
        kept = block_conditioning(encoding, kappa_t, smallest)
        low, _, cut = scaled_bounds(kept, 1.0) if smallest is None else kept[:3]
        self._transform(encoding, SignTarget(low, epsilon, cut), placed(registers, wires))


def inverse_target(kept: Conditioning, scale: float, epsilon: float, odd: bool) -> InverseTarget:
    """The target that inverts the kept singular values of a matrix encoded over `scale`."""
    low, high, cut = scaled_bounds(kept, scale)
    return InverseTarget(low, high, epsilon, cut, odd)


def scaled_bounds(kept: Conditioning, scale: float) -> list[float]:
    """``low``, ``high`` and ``cut`` for a matrix encoded over `scale`."""
    # The margin keeps a singular value that rounding puts just below `low` in the kept range.
    return (np.minimum([kept.low * (1 - 1e-9), kept.high, kept.cut], scale) / scale).tolist()


def encoded_bounds(X: BlockTemplate, kappa_t: float | None, smallest: float | None) -> Conditioning:
    """Bounds on the singular values of the matrix that a block encoding stands for."""
    is_quick = isinstance(X, QRAMBlockEncode) or X.shape[1] << len(X.wires) <= _MOST_AMPLITUDES
    if smallest is None and not is_quick:
        raise smallest_needed(X)
    *bounds, rank = block_conditioning(X, kappa_t, smallest)
    low, high, cut = (float(bound * X.normalisation) for bound in bounds)
    return Conditioning(low, high, cut, rank)


def block_conditioning(
    op: BlockTemplate, kappa_t: float | None, smallest: float | None
) -> Conditioning:
    """Bounds on the singular values of a block: from the `smallest` that is stated, or computed."""
    if smallest is None:
        try:
            block = _known_block(op)
        except TooLargeError:
            raise smallest_needed(op) from None
        kept = conditioning(DenseMatrix(_as_real(block)), kappa_t)
        return kept._replace(rank=kept.rank // 2) if np.iscomplexobj(block) else kept
    if kappa_t is not None:
        raise ValueError("Give either kappa_t or smallest, not both.")
    if not 0 < smallest <= op.normalisation:
        raise ValueError(
            "smallest must be positive, and no singular value exceeds the normalisation "
            f"{op.normalisation:g}, so it cannot be {smallest}."
        )
    return Conditioning(float(smallest / op.normalisation), 1.0, 0.0, min(op.shape))


def smallest_needed(op: BlockTemplate) -> TooLargeError:
    """The error for a block whose singular values cannot be computed."""
    return TooLargeError(
        f"This encoding acts on {len(op.wires)} wires, which is too many to form its matrix and "
        "find the singular values. Give smallest=, a lower bound on those that are not 0."
    )


def _as_real(block: np.ndarray) -> np.ndarray:
    """A real matrix with the same singular values; those of a complex block come twice."""
    if not np.iscomplexobj(block):
        return block
    return np.block([[block.real, -block.imag], [block.imag, block.real]])


def _known_block(op: BlockTemplate) -> np.ndarray:
    """The block. A polynomial too long for gates is replaced by the function that it follows."""
    if isinstance(op, EncodingProduct):
        return reduce(np.matmul, map(_known_block, op.factors))
    if isinstance(op, AdjointBlock):
        return _known_block(op.base).conj().T
    if isinstance(op, SingularValueTransform) and too_long_to_design(op, HIGHEST_GATE_DEGREE):
        function = op.function if isinstance(op.function, Polynomial) else op.function.ideal
        return op.transformed(_known_block(op.encoding), function)
    return op.block()
