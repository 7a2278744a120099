"""The gates of a circuit with its QRAM compiled, counted without building it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pennylane as qp

from qsfa_pl.backends.compile.lowering import lowered_counts
from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates import QRAMBlockEncode, SingularValueTransform, TensorClassScores
from qsfa_pl.templates.base import Parts, quietly
from qsfa_pl.templates.data.lookup import Shape
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.walk import Walk


def compiled_gates(operators: Sequence[Any], estimate: bool = False) -> dict[str, int]:
    """The RX, RY, RZ, CNOT and Hadamard gates, with every query compiled to gates too."""
    return dict(_Compiled(estimate).total(operators).most_common())


class _Compiled(Walk):
    def of_gate(self, gate: Any) -> Counter[str]:
        return lowered_counts(gate)

    def opened(self, template: Any) -> tuple[Counter[str], Parts]:
        own, parts = Counter[str](), []
        for part, times in template.parts(self.estimate):
            if isinstance(template, SingularValueTransform) and part.name == "MultiControlledX":
                # The two controlled X gates around a phase are lowered together with its RZ,
                # which is counted as a part of its own.
                with quietly():
                    pair = lowered_counts(part, qp.RZ(0.0, part.wires[-1]), part) - Counter(RZ=1)
                own.update({name: count * (times // 2) for name, count in pair.items()})
            else:
                parts.append((part, times))
        return own, parts


@dataclass(frozen=True)
class EncodingCost:
    """The numbers in the QRAM, and the qubits, queries and compiled gates of one encoding."""

    qram_numbers: int
    qubits: int
    queries: int
    gates: int

    @classmethod
    def of(cls, encoding: BlockTemplate, qram_numbers: int) -> "EncodingCost":
        """Without the final swaps, which the direct circuit leaves out."""
        op, _ = encoding.unswapped()
        gates = sum(compiled_gates([op]).values())
        return cls(qram_numbers, len(op.wires), op.queries, gates)


def compare_expansions(scores: BlockTemplate, n_features: int) -> dict[str, EncodingCost]:
    """A tensor encoding in `scores`, and those of `ClassScores` on the expanded features."""
    if not isinstance(scores, TensorClassScores):
        return {}
    (n, width), n_classes, d = scores.rows.members.shape, scores.shape[0], n_features
    costs = {"tensor": EncodingCost.of(scores.encoding, n * width)}
    for name, height, numbers in (("rows", n, n * d), ("triangular", d, d * (d + 1) // 2)):
        with quietly():  # the class means come first, padded to a power of two
            encoding = QRAMBlockEncode(Shape(((1 << qubits(n_classes)) + height, d)))
        costs[f"classical, {name}"] = EncodingCost.of(encoding, n_classes * d + numbers)
    return costs
