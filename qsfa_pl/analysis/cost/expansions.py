"""One block encoding with the expansion inside the circuit, beside that of expanded rows."""

from dataclasses import astuple, dataclass

from qsfa_pl.analysis.cost.gates import compiled_gates
from qsfa_pl.analysis.cost.text import table
from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates import QRAMBlockEncode, TensorClassScores
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.data.loads import Shape
from qsfa_pl.templates.plumbing.block import BlockTemplate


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


def expansions_table(costs: dict[str, EncodingCost]) -> list[str]:
    """The lines that compare them, and a blank one; none without costs."""
    header = "One encoding", "QRAM numbers", "qubits", "queries", "compiled gates"
    rows = [(f"  {name}", *astuple(cost)) for name, cost in costs.items()]
    return [*table([header, *rows], 24, 13, 8, 9, 16), ""] if costs else []
