"""The one record of what a circuit costs. The public results of `estimate_resources` show it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import pennylane as qp

from qsfa_pl.analysis.cost.fault_tolerant import FaultTolerantCost, fault_tolerant_cost
from qsfa_pl.analysis.cost.lookup import Pricing
from qsfa_pl.backends.compile.lowering import lowered_counts
from qsfa_pl.circuits.queries import QueryCounter
from qsfa_pl.templates import SingularValueTransform
from qsfa_pl.templates.base import Parts, quietly
from qsfa_pl.templates.plumbing.walk import Walk


@dataclass(frozen=True)
class CircuitCost:
    """One typical shot, and all the shots of one task, such as classifying a point.

    Attributes
    ----------
    qubits, rounds, qram_queries, gates
        Of the shot, with its `rounds` of amplification.
    map_queries : int
        The queries of what is amplified, which the shot runs ``2 * rounds + 1`` times.
    preparations, total_queries : float
        How often the task runs that, and the queries that it then makes.
    """

    qubits: int
    rounds: int
    qram_queries: int
    gates: dict[str, int]
    map_queries: int
    preparations: float
    total_queries: float
    fault_tolerant: FaultTolerantCost

    @classmethod
    def of(
        cls, shot: Sequence[Any], total_queries: float, pricing: Pricing, estimate: bool = False
    ) -> Self:
        """Count the operators of a `shot`. With `estimate`, no polynomial is designed."""
        rounds, queries = getattr(shot[0], "rounds", 0), sum(map(QueryCounter(), shot))
        map_queries = queries // (2 * rounds + 1)
        return cls(
            qubits=len({wire for op in shot for wire in op.wires}),
            rounds=rounds,
            qram_queries=queries,
            gates=compiled_gates(shot, estimate),
            map_queries=map_queries,
            preparations=total_queries / map_queries,
            total_queries=total_queries,
            fault_tolerant=fault_tolerant_cost(shot, total_queries / queries, estimate, pricing),
        )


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
