"""Matrix inversion."""

from collections.abc import Hashable, Iterable
from functools import reduce

import numpy as np

from qsfa_pl.errors import TooLargeError
from qsfa_pl.linalg.conditioning import Conditioning, conditioning
from qsfa_pl.linalg.matrices import DenseMatrix
from qsfa_pl.polynomials import PEAK, InverseTarget, Polynomial
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.block import AdjointBlock, BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, placed
from qsfa_pl.templates.plumbing.walk import HIGHEST_GATE_DEGREE, too_long_to_design
from qsfa_pl.templates.transforms.singular_value_transform import SingularValueTransform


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
