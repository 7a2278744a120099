"""A block encoding of two matrices, one above the other."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.stacked import Stacked, half_height
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.templates.base import Template
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_same_features
from qsfa_pl.templates.plumbing.registers import Placement, check_encoding
from qsfa_pl.templates.plumbing.tensors import is_trainable, pad, stacked, together


class StackedEncoding(QRAMBlockEncode):
    r"""Apply :math:`[M_1; c M_2] / \mu` on success. The first output wire tells the half.

    Zero rows pad both halves to the same power of two. The two matrices lie in one QRAM, under a
    new root of the tree of norms, and `weight` changes that root's angle alone. So the encoding is
    two queries, like any other; two separate QRAMs would each take two controlled queries.

    Parameters
    ----------
    top, bottom : array-like of shape (n_rows, n_features), QRAM or block encoding
        With the same features, and any numbers of rows. If one is a block encoding, each half runs
        under a control wire, and :math:`\mu^2 = \mu_1^2 + c^2 \mu_2^2`.
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...``.
    weight : float
        The factor :math:`c` on `bottom`.
    encoding : {"rows", "triangular"}
        Stack the rows of two arrays, or the square factors ``R`` of ``M = QR``.
    mu : "frobenius", "best", float or sequence of floats
        The normalisation of a stored array: its Frobenius norm; the smallest of that and
        :math:`\mu_p` for several ``p``; or :math:`\mu_p` for one ``p``.
    angle_bits : int, optional
        Round every RY angle of the rows to a multiple of ``2 pi / 2**angle_bits``, so that
        `by_lookup` can load them from tables.
    wires : iterable, optional
        Instead of `registers`: the work wires, then the feature wires.

    Examples
    --------
    >>> op = StackedEncoding([[1, 2]], [[3, 0], [0, 1]], weight=2)
    >>> (op.normalisation * qp.matrix(op)[:4, :2].real).round(6) + 0
    array([[1., 2.],
           [0., 0.],
           [6., 0.],
           [0., 2.]])
    """

    for_circuits = "qsfa_pl.templates.data.composed:EncodedStack"
    data_arguments = ("top", "bottom")

    def __init__(
        self,
        top: Any,
        bottom: Any,
        registers: Placement = None,
        *,
        weight: float = 1.0,
        encoding: str = "rows",
        mu: str | float | Sequence[float] = "frobenius",
        angle_bits: int | None = None,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        check_encoding(encoding)
        check_weight(weight)
        top, bottom = stacked(top), stacked(bottom)
        if is_trainable(top) or is_trainable(bottom):
            upper, lower = together(_entries(top, encoding), _entries(bottom, encoding))
            require_same_features(upper, lower, "top", "bottom")
            half = half_height(len(upper), len(lower))
            M = qp.math.concatenate([pad(upper, half, axis=0), weight * pad(lower, half, axis=0)])
        else:
            upper, lower = as_matrix(top, "top"), as_matrix(bottom, "bottom")
            require_same_features(upper, lower, "top", "bottom")
            M = Stacked(upper, lower, float(weight), encoding == "triangular")
        super().__init__(M, registers, mu=mu, angle_bits=angle_bits, wires=wires)

    @classmethod
    def of_stack(cls, stack: Stacked, mu: str | float | Sequence[float]) -> "StackedEncoding":
        """The encoding of a stack that is already made, on wires ``0, 1, ...``."""
        op = cls.__new__(cls)
        QRAMBlockEncode.__init__(op, stack, mu=mu)
        return op


class LowerHalf(BlockTemplate):
    """The lower half of a block whose height is a power of two, on that block's wires.

    An X on the first output wire turns it into one more ancilla.
    """

    def __init__(self, whole: BlockTemplate) -> None:
        super().__init__(wires=whole.wires, whole=whole.nested())

    @property
    def whole(self) -> BlockTemplate:
        """The block with both halves, on its wires."""
        return self.inner("whole").on(self.wires)

    @property
    def shape(self) -> tuple[int, int]:
        """Half the rows."""
        n, d = self.inner("whole").shape
        return n // 2, d

    def block(self) -> np.ndarray:
        """The last rows of the whole block."""
        return self.whole.block()[self.shape[0] :]

    def _wrapped(self) -> list[Template]:
        return [self.whole]

    def _gates(self) -> list[Operator]:
        whole = self.whole
        return [whole, qp.X(whole.output_wires[0])]


def _entries(matrix: Any, encoding: str) -> Any:
    """The rows that an encoding of `matrix` stores, still trainable if they were."""
    op = QRAMBlockEncode(matrix, encoding=encoding).nested()
    return op.data[0] if op.data else op.block() * op.normalisation


def check_weight(weight: float) -> None:
    """Refuse a weight that the lower half of a stack cannot have."""
    if not 0 < weight < np.inf:
        raise ValueError(f"weight must be positive, not {weight}.")
