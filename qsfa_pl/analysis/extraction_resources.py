"""What it costs to measure slow features, for the estimators that classify nothing."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from qsfa_pl._progress import report
from qsfa_pl.analysis.cost.lookup import Pricing
from qsfa_pl.analysis.cost.record import CircuitCost
from qsfa_pl.analysis.cost.text import gates_text, number_text, table
from qsfa_pl.backends import Backend
from qsfa_pl.circuits.qsfa import registers_for
from qsfa_pl.circuits.queries import QueryCounter, too_long_to_design
from qsfa_pl.circuits.tomography import extract_whitened, noise_of_one_shot
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.linalg.derived import TriangularFactor
from qsfa_pl.templates import Amplify, FrobeniusTest
from qsfa_pl.templates.base import quietly

# The share of a feature's variance that shot noise may take by default. A correlation of 0.99
# allows 2%, and the noise of a single run scatters up to about three times its mean.
_NOISE = 0.02 / 3
_MORE_SHOTS = 4  # halves the noise
_MOST_SHOTS = 10**15  # What fails with these lacks a direction, not shots.


@dataclass(frozen=True)
class ExtractionResources(CircuitCost):
    """The result of `estimate_resources` for `QSFA`, `TemporalQSFA` and `SlowMonitor`.

    These measure their slow features once, by tomography, and then apply them classically. Print
    the result for a table.

    Attributes
    ----------
    qubits, rounds, qram_queries, gates
        Of one shot of a tomography circuit, with the mean rounds of amplification.
    map_queries : int
        The QRAM queries of one Frobenius test with the QSFA map.
    preparations, total_queries : float
        How often the whole read-out runs that test, and the queries that it makes.
    fault_tolerant : FaultTolerantCost
        Its ``shots`` are those of the whole read-out.
    circuits, shots : int
        The circuits of the read-out, and the shots of each. They are more than the model's own if
        this read-out finds too few directions with those.
    degrees : tuple of int
        Of the map's polynomials, from the lowest.
    designed : bool
        False if they are too long to design, and the counts are estimates to about 30%.
    fit_queries : int
        The queries that the model's own fit made, its threshold search included; 0 if it used
        exact probabilities.
    classical_training, classical_prediction : int
        Multiply-adds of classical SFA: ``n d**2 + d**3`` once, then ``d m`` for each row, with
        ``m`` slow features. The extracted features take the same ``d m``.
    """

    circuits: int
    shots: int
    degrees: tuple[int, ...]
    designed: bool
    fit_queries: int
    classical_training: int
    classical_prediction: int

    def __str__(self) -> str:
        source = "designed" if self.designed else "estimated to about 30%, and so are the counts"
        rows: list[tuple[Any, ...]] = [
            ("", "our QRAM queries", "classical operations"),
            ("One map", self.map_queries),
            ("x amplification, shots", self.preparations / self.circuits),
            ("x circuits", self.circuits),
            ("= the slow features", self.total_queries, self.classical_training),
            ("Each row afterwards", 0, self.classical_prediction),
        ]
        own = f" The model's own fit made {number_text(self.fit_queries)} queries in all."
        return "\n".join(
            [
                f"One shot of a tomography circuit, of {self.shots:,} for each circuit",
                f"  Qubits                {self.qubits}",
                f"  Polynomial degrees    {', '.join(map(str, self.degrees))} ({source})",
                f"  Amplification rounds  {self.rounds:,}",
                f"  QRAM queries          {number_text(self.qram_queries)}",
                f"  Compiled gates        {gates_text(self.gates)}",
                "",
                *table(rows, 24, 17, 23),
                "",
                self.fault_tolerant.text(self.classical_prediction, "all shots"),
                "",
                "Not counted: threshold search, loading the QRAM, error correction."
                + own * bool(self.fit_queries),
            ]
        )


def extraction_resources(
    model: Any, fitted: Any, n_rows: int, pricing: Pricing
) -> ExtractionResources:
    """Count the tomography, in whitened coordinates, of the `fitted` map of a `model`."""
    with quietly():
        op = fitted.template()
    (rank, d), kappa_t = fitted.weights.shape, fitted.settings.kappa_t
    shots = model.shots or ceil(noise_of_one_shot(op.X, rank, kappa_t, True) / _NOISE)
    shots, usage = _read_out(op, rank, kappa_t, shots)
    report("Counting")
    registers = registers_for(op, d)
    with quietly():
        test = FrobeniusTest(np.ones(d), TriangularFactor(op.X), registers, feature_map=op)
        calls = usage.qram_queries / usage.shots / QueryCounter()(test)
        shot = Amplify([test], {registers.flag: 1}, rounds=round((calls - 1) / 2))
    estimate = too_long_to_design(op.template)
    return ExtractionResources(
        **vars(CircuitCost.of([shot], usage.qram_queries, pricing, estimate)),
        circuits=usage.circuits,
        shots=shots,
        degrees=tuple(sorted({function.counted_degree for function in op.template.functions()})),
        designed=not estimate,
        fit_queries=model.fit_report_.qram_queries,
        classical_training=n_rows * d**2 + d**3,
        classical_prediction=d * rank,
    )


def _read_out(op: Any, rank: int, kappa_t: float | None, shots: int) -> tuple[int, Any]:
    """The shots, raised if need be until tomography finds all directions, and what it then used.

    With many slow features, noise can hide one of them from the first, random probes.
    """
    while True:
        emulator = Backend("qsfa.emulator", seed=0)
        try:
            extract_whitened(emulator, op, rank, shots, np.random.default_rng(0), kappa_t)
        except NoSuccessError:
            if (shots := shots * _MORE_SHOTS) > _MOST_SHOTS:
                raise
        else:
            return shots, emulator.usage
