"""A block encoding of two matrices, one above the other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.stacked import Stacked, half_height
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.templates.base import Template, flip_if, is_circuit
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode, as_encoding, refuse_angle_bits
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_same_features
from qsfa_pl.templates.plumbing.registers import Placement, check_encoding, placed, take
from qsfa_pl.templates.plumbing.subcircuit import Selected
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
    {registers}
    weight : float
        The factor :math:`c` on `bottom`.
    encoding : {"rows", "triangular"}
        Stack the rows of two arrays, or the square factors ``R`` of ``M = QR``.
    {mu angle_bits wires}

    Examples
    --------
    >>> op = StackedEncoding([[1, 2]], [[3, 0], [0, 1]], weight=2)
    >>> (op.normalisation * qp.matrix(op)[:4, :2].real).round(6) + 0
    array([[1., 2.],
           [0., 0.],
           [6., 0.],
           [0., 2.]])
    """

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
        wires: Placement = None,
    ) -> None:
        check_encoding(encoding)
        if not 0 < weight < np.inf:
            raise ValueError(f"weight must be positive, not {weight}.")
        if is_circuit([top, bottom]):
            refuse_angle_bits(angle_bits)
            top = as_encoding(top, "top", trainable=True, encoding=encoding, mu=mu)
            bottom = as_encoding(bottom, "bottom", trainable=True, encoding=encoding, mu=mu)
            self._substitute = EncodedStack(top, bottom, weight, placed(registers, wires))
            return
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


class EncodedStack(BlockTemplate):
    """What `StackedEncoding` gives if a half is a block encoding.

    The first work wire is rotated by the weights of the halves, and selects which encoding runs. A
    swap then makes it the first output wire.
    """

    shown_as = stands_for = "StackedEncoding"

    def __init__(
        self, top: BlockTemplate, bottom: BlockTemplate, weight: float, place: Placement
    ) -> None:
        require_same_features(top, bottom, "top", "bottom")
        uneven = len(top.output_wires) != len(bottom.output_wires)
        work, feature = 1 + uneven + max(top.n_work, bottom.n_work), len(top.feature_wires)
        shape = 2 * half_height(top.shape[0], bottom.shape[0]), top.shape[1]
        wires = take(place, work=work, feature=feature)
        super().__init__(wires=wires, shape=shape, halves=(top, bottom), weight=float(weight))

    @property
    def halves(self) -> list[BlockTemplate]:
        """The two encodings, on their wires."""
        return list(map(self._on_last_wires, self.inner("halves")))

    @property
    def normalisation(self) -> float:
        """The root of the sum of the halves' squared normalisations."""
        return sum(size**2 for size in self._sizes()) ** 0.5

    def block(self) -> np.ndarray:
        """The two weighted blocks, one above the other."""
        pairs, height = zip(self.halves, self._sizes(), strict=True), self.shape[0] // 2
        blocks = together(*(pad(op.block() * size, height, axis=0) for op, size in pairs))
        return qp.math.concatenate(blocks) / self.normalisation

    def _sizes(self) -> tuple[Any, Any]:
        top, bottom = self.halves
        return top.normalisation, self.hyperparameters["weight"] * bottom.normalisation

    def _gates(self) -> list[Operator]:
        choice, rows = self.wires[0], self.output_wires[1:]
        top, bottom = self._sizes()
        gates = [qp.RY(2 * qp.math.arctan(bottom / top), choice)]
        for value, op in enumerate(self.halves):
            gates.append(Selected(op, [choice], [value]))
            if padding := rows[: -len(op.output_wires)]:
                # The shorter half's failures would land in its padding rows. This wire marks them.
                mark = self.wires[1]
                gates.append(flip_if([choice], mark, value))
                gates.append(flip_if([choice, *padding], mark, [value, *[0] * len(padding)]))
        return [*gates, qp.SWAP([choice, self.output_wires[0]])]


class LowerHalf(BlockTemplate):
    """The lower half of a block whose height is a power of two, on that block's wires.

    An X on the first output wire turns it into one more ancilla.
    """

    def __init__(self, whole: BlockTemplate) -> None:
        n, d = whole.shape
        super().__init__(wires=whole.wires, shape=(n // 2, d), whole=whole.nested())

    @property
    def whole(self) -> BlockTemplate:
        """The block with both halves, on its wires."""
        return self.inner("whole").on(self.wires)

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
