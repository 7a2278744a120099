"""Logical qubits and T gates of a circuit, with its QRAM built from gates.

A QRAM of exact angles is priced by the leading terms that Clader et al. (arXiv:2206.03505) give for
the block encoding of a dense matrix. docs/algorithms/counting.md has the assumptions.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, log2, sqrt
from typing import Any, NamedTuple

from qsfa_pl.analysis.cost.lookup import (
    CLIFFORD,
    T_A_BIT,
    LookupCost,
    Pricing,
    lookup_cost,
    lookup_text,
)
from qsfa_pl.analysis.cost.physical import SHOT_ERROR
from qsfa_pl.analysis.cost.text import number_text, table
from qsfa_pl.backends.compile.gates import ROTATIONS
from qsfa_pl.backends.compile.lowering import lowered_counts
from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates import FrobeniusTest, QRAMBlockEncode, QRAMNorms, QRAMRows, QRAMStatePrep
from qsfa_pl.templates.base import Parts, Template
from qsfa_pl.templates.plumbing.walk import Walk, unwrap

_TOFFOLI_COUNT, _TOFFOLI_DEPTH = 7, 3  # the textbook circuit, which needs no measurement


@dataclass(frozen=True)
class LogicalCost:
    """Logical qubits, T gates, and layers of T gates."""

    qubits: int
    t_count: float
    t_depth: float


@dataclass(frozen=True)
class FaultTolerantCost:
    """Estimates from a paper's leading terms, and for rounded angles the counts of our loader.

    Attributes
    ----------
    least_depth, least_count : LogicalCost
        Of one shot, with the QRAM designed for the least T-depth or, at large sizes, T-count.
    shots : float
        How many such shots make as many queries as it takes to classify one point.
    precision : float
        The error allowed to each encoding and rotation.
    lookup : LookupCost or None
        For a model with ``angle_bits``: its circuit, with the data loaded by table lookup.
    lookup_training_rows : LookupCost or None
        For the direct classifier, the same with the training rows in place of their triangular
        factor, so that the circuit does the whole training. It is counted from the shape, with
        the model's own depth and shots.
    """

    least_depth: LogicalCost
    least_count: LogicalCost
    shots: float
    precision: float
    lookup: LookupCost | None = None
    lookup_training_rows: LookupCost | None = None

    def text(self, classical: int, task: str = "one point") -> str:
        """A table, beside the operations of a trained `classical` model for one point."""
        forms = {"this model": self.lookup, "training rows": self.lookup_training_rows}
        lookups = {name: cost for name, cost in forms.items() if cost is not None}
        first, second = self.least_depth, self.least_count
        rows: list[tuple[Any, ...]] = [
            ("Fault-tolerant estimate", "min-depth QRAM", "min-count QRAM"),
            ("  Logical qubits", first.qubits, second.qubits),
        ]
        for name, shots in (("one shot", 1), (task, self.shots)):
            rows.append((f"  T-count, {name}", first.t_count * shots, second.t_count * shots))
            rows.append((f"  T-depth, {name}", first.t_depth * shots, second.t_depth * shots))
        return "\n".join(
            [
                *table(rows, 24, 17, 19),
                "A query is no time step. Nobody has built a QRAM, so these rows make one of",
                "gates, by the leading terms of Clader et al. (arXiv:2206.03505). A trained",
                f"classical model needs {number_text(classical)} operations for a point.",
                *(["", *lookup_text(lookups)] if lookups else []),
            ]
        )


def least_depth_encoding(side: float, bits: float) -> LogicalCost:
    """One encoding of a square matrix to an error of ``2**-bits``, with pre-rotated qubits."""
    return LogicalCost(ceil(4 * side**2), 12 * side**2 * bits, 10 * log2(side) + 24 * bits)


def least_count_encoding(side: float, bits: float) -> LogicalCost:
    """The same, with angles that are looked up as numbers of fixed precision."""
    rotations = 12 * log2(side) * bits**2
    return LogicalCost(ceil(side * bits), 16 * side * bits + rotations, 8 * side + rotations)


def fault_tolerant_cost(
    operators: Sequence[Any], shots: float, estimate: bool, pricing: Pricing | None = None
) -> FaultTolerantCost:
    """The cost of one shot of `operators`. With `estimate`, no polynomial is designed."""
    steps = _Steps(estimate).total(operators)
    inexact = sum(times for step, times in steps.items() if step.kind != "controls")
    precision = SHOT_ERROR / inexact
    n_wires = len({wire for op in operators for wire in op.wires})
    least_depth, least_count = (
        _total(steps, n_wires, encoding, -log2(precision))
        for encoding in (least_depth_encoding, least_count_encoding)
    )
    lookup = lookup_cost(operators, shots, pricing or Pricing(), estimate)
    return FaultTolerantCost(least_depth, least_count, shots, precision, lookup)


class _Step(NamedTuple):
    """An access to `size` stored ``entries``, an X with `size` ``controls``, or a ``rotation``."""

    kind: str
    size: int = 0


class _Steps(Walk):
    def of_gate(self, gate: Any) -> dict[_Step, int]:
        if gate.name == "MultiControlledX":
            return {_Step("controls", len(gate.wires) - 1): 1}
        if gate.name in CLIFFORD:
            return {}
        counts = lowered_counts(gate)
        return {_Step("rotation"): sum(counts[name] for name in ROTATIONS)}

    def opened(self, template: Any) -> tuple[Counter[_Step], Parts]:
        accesses = Counter(_Step("entries", size) for size in _stored_entries(template))
        parts = template.parts(self.estimate)
        if accesses:  # Its plain gates are the compiled form of these accesses.
            parts = [part for part in parts if _is_further_template(unwrap(part[0])[0])]
        return accesses, parts


def _is_further_template(op: Any) -> bool:
    return isinstance(op, Template) and not str(op.name).startswith("QRAM")


def _stored_entries(op: Template) -> list[int]:
    """The padded size of each matrix or vector that a template reads itself.

    An encoding holds a preparation of the norms and one of the rows, so its price bounds each.
    """
    if isinstance(op, QRAMBlockEncode):
        return [1 << sum(map(qubits, op.shape))]
    if isinstance(op, FrobeniusTest) and not op.shown_as:
        n, d = map(qubits, op.rows_shape)
        return [1 << (n + d), 1 << d]
    return [1 << len(op.wires)] if isinstance(op, QRAMStatePrep | QRAMNorms | QRAMRows) else []


def _total(
    steps: Counter[_Step],
    n_wires: int,
    encoding: Callable[[float, float], LogicalCost],
    bits: float,
) -> LogicalCost:
    """The steps run one after another, and share the extra qubits of the widest."""
    widest, t_count, t_depth = 0, 0.0, 0.0
    for (kind, size), times in steps.items():
        if kind == "entries":
            cost = encoding(sqrt(size), bits)
        elif kind == "controls":
            # A ladder of Toffoli gates up and down, on clean qubits. One control is a CNOT.
            toffolis = max(2 * size - 3, 0)
            cost = LogicalCost(
                max(size - 2, 0), _TOFFOLI_COUNT * toffolis, _TOFFOLI_DEPTH * toffolis
            )
        else:
            cost = LogicalCost(0, T_A_BIT * bits, T_A_BIT * bits)
        widest = max(widest, cost.qubits)
        t_count += times * cost.t_count
        t_depth += times * cost.t_depth
    return LogicalCost(n_wires + widest, t_count, t_depth)
