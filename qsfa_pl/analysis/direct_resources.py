"""What the direct classifier costs, in its circuit and classically."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl._progress import report
from qsfa_pl.analysis.cost.expansions import EncodingCost, compare_expansions, expansions_table
from qsfa_pl.analysis.cost.fault_tolerant import FaultTolerantCost
from qsfa_pl.analysis.cost.lookup import Pricing, lookup_cost
from qsfa_pl.analysis.cost.record import CircuitCost
from qsfa_pl.analysis.cost.text import gates_text, number_text, table
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM
from qsfa_pl.presets.lean import LEAN
from qsfa_pl.qram.class_stack import LabelledRows
from qsfa_pl.templates import ClassScores
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.data.loads import Shape


@dataclass(frozen=True)
class DirectResources:
    """The result of `estimate_resources` for a `DirectClassifier`. Print it for a table.

    Attributes
    ----------
    qubits, depth, rounds, qram_queries : int
        Of one shot for a typical point and all classes, amplification included.
    gates : dict
        The RX, RY, RZ, CNOT and Hadamard gates of that shot, with the QRAM compiled to gates.
    map_queries : int
        The QRAM queries of one state preparation and one `ClassScores`.
    shots, preparations : float
        The mean for one point, failed shots included: of shots, and of those pairs.
    total_queries : float
        For one point: ``map_queries * preparations``.
    classical_training, classical_prediction : int
        Multiply-adds of classical least squares: ``n d**2 + d**3`` once, or with fewer rows than
        features ``d n**2 + n**3``; then ``d K`` for each point. For the tensor expansion of
        rows of length ``r``, those of the kernel method: ``r n**2 + n**3``, then ``n (r + K)``.
    encodings : dict
        For the tensor expansion, the ``qram_numbers``, ``qubits``, ``queries`` and ``gates`` of one
        block encoding, beside those of the classical expansion. Otherwise empty.
    fault_tolerant : FaultTolerantCost
        Logical qubits, T-count and T-depth, with the QRAM built from gates.
    """

    qubits: int
    depth: int
    rounds: int
    qram_queries: int
    gates: dict[str, int]
    map_queries: int
    shots: float
    preparations: float
    total_queries: float
    classical_training: int
    classical_prediction: int
    encodings: dict[str, EncodingCost]
    fault_tolerant: FaultTolerantCost

    def __str__(self) -> str:
        first = self.classical_training + self.classical_prediction
        rows: list[tuple[Any, ...]] = [
            ("", "our QRAM queries", "classical operations"),
            ("One map", self.map_queries),
            ("x amplification", self.preparations / self.shots),
            ("x shots", self.shots),
            ("= the first point", self.total_queries, first),
            ("Each further point", self.total_queries, self.classical_prediction),
        ]
        return "\n".join(
            [
                "One shot of the direct circuit, for one point and all classes",
                f"  Qubits                {self.qubits}",
                f"  Polynomial degree     {self.depth:,}",
                f"  Amplification rounds  {self.rounds:,}",
                f"  QRAM queries          {number_text(self.qram_queries)}",
                f"  Compiled gates        {gates_text(self.gates)}",
                "",
                *expansions_table(self.encodings),
                *table(rows, 20, 19, 23),
                "",
                f"This is {DIRECT_ALGORITHM}.",
                "",
                self.fault_tolerant.text(self.classical_prediction),
                "",
                "Not counted: choosing the depth, loading the QRAM, error correction.",
            ]
        )


def direct_resources(
    model: DirectClassifier, points: np.ndarray, pricing: Pricing
) -> DirectResources:
    """Count what it takes to classify one of `points`, on average.

    The emulator spends the shots, whatever the model's device. The circuit that is counted is the
    one that a gate device gets, with the median rounds of amplification.
    """
    twin = copy.copy(model).set_params(device="qsfa.emulator")
    if twin.shots is None:
        twin.set_params(**LEAN["direct"])
    voter, scorer = twin._predictor(), model._fitted().model
    run = voter.classify(points).report
    report("Counting")
    circuit, rounds = (
        voter.score_circuit(read_out=False),
        int(np.median(voter.first_rounds(points))),
    )

    def shot(scores: Any) -> list[Any]:
        function = replace(circuit, scores=scores)(twin.encode(points[:1])[0], rounds)
        return qp.tape.make_qscript(function)().operations

    cost = CircuitCost.of(shot(circuit.scores), run.qram_queries / len(points), pricing)
    if (lookup := (logical := cost.fault_tolerant).lookup) is not None:
        rows = _on_training_rows(circuit.scores, scorer.training.counts, lookup.angle_bits)
        of_rows = lookup_cost(shot(rows), logical.shots, pricing)
        cost = replace(cost, fault_tolerant=replace(logical, lookup_training_rows=of_rows))
    training, prediction = scorer.classical_operations
    return DirectResources(
        **vars(cost),
        depth=model.depth_,
        shots=run.shots / len(points),
        classical_training=training,
        classical_prediction=prediction,
        encodings=compare_expansions(circuit.scores, scorer.n_features),
    )


def _on_training_rows(scores: Any, counts: np.ndarray, bits: int) -> ClassScores:
    """`scores` with ``encoding="rows"``, for counting only: a model need not keep its rows."""
    n = int(counts.sum())
    rows = LabelledRows(Shape((n, scores.shape[1])), np.zeros(scores.shape), counts / n, None)
    with quietly():
        return ClassScores(rows, depth=scores.depth, encoding="rows", angle_bits=bits)
