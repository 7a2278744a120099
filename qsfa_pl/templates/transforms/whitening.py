"""Matrix inversion, and with it the whitening of the data (Algorithm 1, step 2)."""

from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from qsfa_pl.errors import TooLargeError
from qsfa_pl.linalg.conditioning import Conditioning, conditioning
from qsfa_pl.linalg.matrices import DenseMatrix, StoredMatrix
from qsfa_pl.polynomials import PEAK, InverseTarget, Polynomial
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.templates.base import Template, is_circuit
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
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...``.
    epsilon : float
        The relative error of each inverted singular value.
    kappa_t : float, optional
        The condition threshold. Above 1, singular values below ``s_max / kappa_t`` are removed; up
        to 1, it is the share to keep.
    smallest : float, optional
        A lower bound on the singular values of :math:`M` that are not 0, instead of `kappa_t`.
    wires : iterable, optional
        Instead of `registers`: the work wires, then the feature wires.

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
        wires: Iterable[Hashable] | None = None,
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


def inverse_target(kept: Conditioning, scale: float, epsilon: float, odd: bool) -> InverseTarget:
    """The target that inverts the kept singular values of a matrix encoded over `scale`."""
    low, high, cut = scaled_bounds(kept, scale)
    return InverseTarget(low, high, epsilon, cut, odd)


def scaled_bounds(kept: Conditioning, scale: float) -> list[float]:
    """``low``, ``high`` and ``cut`` for a matrix encoded over `scale`."""
    # The margin keeps a singular value that rounding puts just below `low` in the kept range.
    return (np.minimum([kept.low * (1 - 1e-9), kept.high, kept.cut], scale) / scale).tolist()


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
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...``.
    epsilon : float
        The relative error in each direction.
    kappa_t : float, optional
        The condition threshold. Above 1, singular values below ``s_max / kappa_t`` are removed; up
        to 1, it is the share to keep. The degree grows with the inverse of the gap at the cut.
    smallest : float, optional
        A lower bound on the singular values of ``X`` that are not 0, instead of `kappa_t`. Any
        that lie below it are whitened only in part. A block encoding needs it, unless it is small
        enough to be simulated in a moment.
    encoding : {"triangular", "rows"}
        Store the square factor ``R`` of an array ``M = QR``, which takes fewer qubits, or its rows.
    mu : "frobenius", "best", float or sequence of floats
        The normalisation of a stored array: its Frobenius norm; the smallest of that and
        :math:`\mu_p` for several ``p``; or :math:`\mu_p` for one ``p``.
    wires : iterable, optional
        Instead of `registers`: the work wires, then the feature wires.

    Examples
    --------
    >>> op = Whitening([[2, 0], [0, 4], [0, 3]], epsilon=1e-3)
    >>> print((op.normalisation * qp.matrix(op)[:2, :2].real).round(2) + 0)
    [[0.5 0. ]
     [0.  0.2]]
    """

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
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        if is_circuit(X) or smallest is not None:
            given = as_encoding(X, "X", encoding=encoding, mu=mu)
            kept = encoded_bounds(given, kappa_t, smallest)
            self._invert(given, None, kept, epsilon, placed(registers, wires))
            return
        matrix = as_matrix(X, "X")
        stored = QRAMBlockEncode(matrix, encoding=encoding, mu=mu).nested()
        kept = conditioning(matrix, kappa_t)
        self._invert(stored, matrix, kept, epsilon, placed(registers, wires))

    @classmethod
    def of_encoding(
        cls, stored: BlockTemplate, X: StoredMatrix | None, kept: Conditioning, epsilon: float
    ) -> "Whitening":
        """The whitening of a matrix whose encoding and bounds are known, on wires ``0, 1, ...``."""
        op = cls.__new__(cls)
        op._invert(stored, X, kept, epsilon, None)
        return op

    def _invert(
        self,
        stored: BlockTemplate,
        X: StoredMatrix | None,
        kept: Conditioning,
        epsilon: float,
        registers: Placement,
    ) -> None:
        target = inverse_target(kept, stored.normalisation, epsilon, odd=False)
        self._transform(stored, target, registers, X=X, rank=kept.rank)

    @property
    def is_stored(self) -> bool:
        """Whether the matrix is known, and is not only given by a block encoding."""
        return self.hyperparameters["X"] is not None

    @property
    def X(self) -> StoredMatrix:
        """The whitened matrix, if it `is_stored`."""
        return self.hyperparameters["X"]

    @property
    def normalisation(self) -> float:
        r"""The block is :math:`B^{-1/2}` divided by this."""
        return 1 / (PEAK * self.function.low * self.encoding.normalisation)

    def _wrapped(self) -> list[Template]:
        return []

    def block(self) -> np.ndarray:
        """The block. A stored matrix may not have kept its rows, so its Gram matrix is used."""
        if not self.is_stored:
            return super().block()
        values, vectors = self.X.spectrum
        gains = self._polynomial((values / self.encoding.normalisation).clip(0, 1))
        return (vectors * gains) @ vectors.T


def encoded_bounds(X: BlockTemplate, kappa_t: float | None, smallest: float | None) -> Conditioning:
    """Bounds on the singular values of the matrix that a block encoding stands for."""
    is_quick = isinstance(X, QRAMBlockEncode) or X.shape[1] << len(X.wires) <= _MOST_AMPLITUDES
    if smallest is None and not is_quick:
        raise smallest_needed(X)
    *bounds, rank = block_conditioning(X, kappa_t, smallest)
    low, high, cut = (float(bound * X.normalisation) for bound in bounds)
    return Conditioning(low, high, cut, rank)
