"""A stack of block encodings whose matrices are not known."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.stacked import half_height
from qsfa_pl.templates.base import flip_if
from qsfa_pl.templates.data.block_encode import as_encoding
from qsfa_pl.templates.data.stacked_encoding import check_weight
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_same_features
from qsfa_pl.templates.plumbing.registers import Placement, placed, take
from qsfa_pl.templates.plumbing.subcircuit import Selected
from qsfa_pl.templates.plumbing.tensors import pad, together


class EncodedStack(BlockTemplate):
    """What `StackedEncoding` gives if a half is a block encoding.

    The first work wire is rotated by the weights of the halves, and selects which encoding runs. A
    swap then makes it the first output wire.
    """

    shown_as = "StackedEncoding"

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
        check_weight(weight)
        refuse_angle_bits(angle_bits)
        top = as_encoding(top, "top", trainable=True, encoding=encoding, mu=mu)
        bottom = as_encoding(bottom, "bottom", trainable=True, encoding=encoding, mu=mu)
        require_same_features(top, bottom, "top", "bottom")
        uneven = len(top.output_wires) != len(bottom.output_wires)
        work, feature = 1 + uneven + max(top.n_work, bottom.n_work), len(top.feature_wires)
        labels = take(placed(registers, wires), work=work, feature=feature)
        super().__init__(wires=labels, top=top, bottom=bottom, weight=float(weight))

    @property
    def halves(self) -> list[BlockTemplate]:
        """The two encodings, on their wires."""
        return [op.on(self.wires[-len(op.wires) :]) for op in map(self.inner, ("top", "bottom"))]

    @property
    def shape(self) -> tuple[int, int]:
        """Both halves are padded to the same power of two."""
        top, bottom = self.halves
        return 2 * half_height(top.shape[0], bottom.shape[0]), top.shape[1]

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


def refuse_angle_bits(angle_bits: int | None) -> None:
    """A block encoding that the user gives has no stored angles."""
    if angle_bits is not None:
        raise ValueError(
            "angle_bits rounds the stored angles of an array, and this template was given a block "
            "encoding. Round that encoding itself, or leave angle_bits out."
        )
