"""The product of block encodings."""

from collections.abc import Hashable
from functools import reduce
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates.base import Template, flip_if, is_circuit
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, is_placement, placed, take
from qsfa_pl.templates.plumbing.tensors import product


class EncodingProduct(BlockTemplate):
    r"""Apply blocks one after another, the last one first (Theorem 2).

    .. math:: |x\rangle \to \frac{M_1 M_2 \cdots M_n}{\mu_1 \mu_2 \cdots \mu_n} |x\rangle

    The factors share their work wires. :math:`\lceil \log_2 n \rceil` more count how many of them
    have failed, so that no later factor can turn a failure into a success.

    Parameters
    ----------
    left, right, *more : block encodings
        The factors, one or more, in the order of the matrix product. Each is a block template, one
        of PennyLane's encodings, a `SlowFeatureMap` or other `Heralded` block, or ``qp.adjoint`` of
        any of those. Their own wires do not matter, and they are taken out of the circuit.
    registers : Registers or dict, optional
        The wires by role. They may also follow the last factor. Default: wires ``0, 1, ...``.
    {wires}

    Examples
    --------
    >>> A, B = QRAMBlockEncode([[1, 2], [3, 4]]), QRAMBlockEncode([[0, 1], [-1, 1]])
    >>> op = EncodingProduct(qp.adjoint(B), A, B)
    >>> print((op.normalisation * qp.matrix(op)[:2, :2].real).round(6))
    [[ 4. -7.]
     [-6. 10.]]
    """

    def __init__(
        self,
        left: Any,
        right: Any = None,
        *more: Any,
        registers: Placement = None,
        wires: Placement = None,
    ) -> None:
        given = [left, *more] if right is None else [left, right, *more]
        if len(given) > 1 and is_placement(given[-1]) and not is_circuit(given[-1]):
            registers = placed(given.pop(), registers)
        factors = [require_block(op, "Each factor", trainable=True) for op in given]
        for first, second in pairwise(factors):
            if first.shape[1] != second.shape[0]:
                raise ValueError(
                    f"Cannot multiply blocks of shapes {first.shape} and {second.shape}: "
                    "the left one needs as many columns as the right one has rows."
                )
        feature = len(factors[-1].feature_wires)
        work = qubits(len(factors)) + max(len(op.wires) for op in factors) - feature
        labels = take(placed(registers, wires), work=work, feature=feature)
        shape = factors[0].shape[0], factors[-1].shape[1]
        super().__init__(wires=labels, shape=shape, factors=tuple(factors))

    @property
    def factors(self) -> tuple[BlockTemplate, ...]:
        """The templates from left to right, on their wires."""
        return tuple(map(self._on_last_wires, self.inner("factors")))

    @property
    def normalisation(self) -> float:
        """The product of the normalisations."""
        return prod(op.normalisation for op in self.inner("factors"))

    def block(self) -> np.ndarray:
        """The product of the blocks."""
        return reduce(product, (op.block() for op in self.factors))

    def unswapped(self) -> tuple[BlockTemplate, list[Hashable]]:
        """The product with the left factor's cheaper form."""
        left, ancillas = self.factors[0].unswapped()
        op = self.replace(factors=(left.on(range(len(left.wires))), *self.inner("factors")[1:]))
        return op, [*self.wires[: -len(left.wires)], *ancillas]

    def _wrapped(self) -> list[Template]:
        return list(self.inner("factors"))

    def _gates(self) -> list[Operator]:
        last, *earlier = self.factors
        counter = list(self.wires[: qubits(1 + len(earlier))])
        gates: list[Operator] = []
        for op in reversed(earlier):
            gates += op, *_count_failure(op.ancillas, counter)
        return [*gates, last]


def _count_failure(ancillas: list[Hashable], counter: list[Hashable]) -> list[Operator]:
    """Take 1 from the counter where the ancillas are 0, and then add 1 everywhere."""
    lowest, *higher = counter
    down = [flip_if([*ancillas, *counter[:bit]], wire) for bit, wire in enumerate(counter)]
    carries = [flip_if(counter[:bit], wire, 1) for bit, wire in enumerate(higher, 1)]
    return [*down[::-1], *carries[::-1], qp.X(lowest)]
