"""The polar factor of a block: every singular value raised to 1."""

from collections.abc import Hashable, Iterable

from qsfa_pl.polynomials import SignTarget
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, placed
from qsfa_pl.templates.transforms.singular_value_transform import SingularValueTransform
from qsfa_pl.templates.transforms.whitening import block_conditioning, scaled_bounds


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
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...``.
    epsilon : float
        Each singular value ends in [1 - `epsilon`, 1].
    kappa_t : float, optional
        The condition threshold. Above 1, singular values below ``s_max / kappa_t`` are removed; up
        to 1, it is the share to keep. Those that are removed end below `epsilon`.
    smallest : float, optional
        A lower bound on the singular values of :math:`M` that are not 0, instead of `kappa_t`.
        Without it, they are computed classically.
    wires : iterable, optional
        Instead of `registers`: the work wires, then the feature wires.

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
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        encoding = require_block(encoding, "encoding")
        kept = block_conditioning(encoding, kappa_t, smallest)
        low, _, cut = scaled_bounds(kept, 1.0) if smallest is None else kept[:3]
        self._transform(encoding, SignTarget(low, epsilon, cut), placed(registers, wires))
