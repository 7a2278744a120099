"""What a model's circuits cost, and the table that shows it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, Self

from qsfa_pl.analysis.cost.fault_tolerant import FaultTolerantCost, fault_tolerant_cost
from qsfa_pl.analysis.cost.gates import EncodingCost, compiled_gates
from qsfa_pl.analysis.cost.lookup import Pricing
from qsfa_pl.analysis.cost.text import number_text, table
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM
from qsfa_pl.polynomials import Polynomial
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.walk import QueryCounter, too_long_to_design

# How each construction's count relates to the paper's formula, which drops all constants.
_BESIDE_THE_FORMULA = {
    "nested": "The formula adds the whitening to the projection. This projection runs the\n"
    "whitening in each of its steps, so the two degrees multiply.",
    "polar": "The formula adds the whitening to the projection. This projection runs the sign\n"
    "polynomial in each of its steps, and the whitening is amplified on its own.",
    "stack": "The formula is that of the paper's threshold projection, which the class stack\n"
    "replaces by a short sign polynomial.",
}


@dataclass(frozen=True)
class Resources:
    """The result of `estimate_resources`. Print it for a table.

    The *task* is to classify one point or, for a model that classifies nothing, to measure its slow
    features by tomography. A figure that does not apply to the model is None.

    Attributes
    ----------
    construction : str
        The model's, or ``"direct"``.
    qubits, rounds, qram_queries : int
        Of one typical shot, with its rounds of amplification.
    gates : dict
        The RX, RY, RZ, CNOT and Hadamard gates of that shot, with the QRAM compiled to gates.
    degrees : tuple of int
        Of its polynomials, from the lowest.
    designed : bool
        False above degree two million, where the degrees and counts are estimates to about 30%.
    map_queries : int
        The QRAM queries of what is amplified, which the shot runs ``2 * rounds + 1`` times.
    shots : float
        The mean for one point, failed ones included; for tomography, the shots of each circuit.
    preparations, total_queries : float
        How often the task runs what is amplified, and the queries that it then makes.
    fault_tolerant : FaultTolerantCost
        Logical qubits, T-count and T-depth, with the QRAM built from gates.
    classical_training, classical_prediction : int
        The multiply-adds of the classical method: once, and then for each point.
    whitening_degree, projection_degree, sign_degree, whitening_rounds : int
        For `QSFAClassifier`: its polynomials by name, and the rounds that amplify the whitening on
        its own; 0 for what the construction lacks.
    paper_formula, book_formula : float
        For one point: Theorem 3 on `parameters`, times ``K / eta**2``, or ``K / eta`` for amplitude
        estimation, with hidden factors taken as 1. Luongo's *Quantum algorithms for data analysis*
        multiplies its projection term by ``kappa + kappa_Xdot``.
    parameters : dict
        The measured inputs of those formulas, for ``X`` and ``Xdot`` of spectral norm 1. Its
        ``"theta"`` is on that scale too, unlike the model's, and prints as ``theta_scaled``.
    extracted_qubits, extracted_gates
        Of the QFD circuit alone, once the slow features have been extracted.
    depth : int
        For `DirectClassifier`: the degree of its polynomial.
    encodings : dict
        For the tensor expansion, the ``qram_numbers``, ``qubits``, ``queries`` and ``gates`` of one
        block encoding, beside those of the classical expansion. Otherwise empty.
    circuits, fit_queries : int
        For tomography: its circuits; and the queries that the model's own fit made, its threshold
        search included, or 0 with exact probabilities.
    """

    construction: str
    qubits: int
    rounds: int
    qram_queries: int
    gates: dict[str, int]
    degrees: tuple[int, ...]
    designed: bool
    map_queries: int
    shots: float
    preparations: float
    total_queries: float
    fault_tolerant: FaultTolerantCost
    classical_training: int
    classical_prediction: int
    whitening_degree: int | None = None
    projection_degree: int | None = None
    sign_degree: int | None = None
    whitening_rounds: int | None = None
    paper_formula: float | None = None
    book_formula: float | None = None
    parameters: dict[str, float] | None = None
    extracted_qubits: int | None = None
    extracted_gates: dict[str, int] | None = None
    depth: int | None = None
    encodings: dict[str, EncodingCost] = field(default_factory=dict)
    circuits: int | None = None
    fit_queries: int | None = None

    @classmethod
    def of(
        cls, shot: Sequence[Any], inner: BlockTemplate, total: float, pricing: Pricing, **own: Any
    ) -> Self:
        """Count a `shot`, whose polynomials are in `inner`, of a task with `total` queries."""
        rounds, queries = getattr(shot[0], "rounds", 0), sum(map(QueryCounter(), shot))
        map_queries, estimate = queries // (2 * rounds + 1), too_long_to_design(inner)
        functions = inner.functions()
        degrees = {f.degree if isinstance(f, Polynomial) else f.counted_degree for f in functions}
        return cls(
            qubits=len({wire for op in shot for wire in op.wires}),
            rounds=rounds,
            qram_queries=queries,
            gates=compiled_gates(shot, estimate),
            degrees=tuple(sorted(degrees)),
            designed=not estimate,
            map_queries=map_queries,
            preparations=total / map_queries,
            total_queries=total,
            fault_tolerant=fault_tolerant_cost(shot, total / queries, estimate, pricing),
            **own,
        )

    def __str__(self) -> str:
        task = "all shots" if self.circuits else "one point"
        parts = [
            "\n".join(self._shot()),
            "\n".join(self._encodings()),
            "\n".join(self._task()),
            f"This is {DIRECT_ALGORITHM}." if self.depth else self._formulas(),
            self.fault_tolerant.text(self.classical_prediction, task),
            "Not counted: the fit's searches, filling the QRAM, error correction.",
        ]
        return "\n\n".join(filter(None, parts))

    def _shot(self) -> list[str]:
        """The lines about one shot."""
        names = {"whitening": self.whitening_degree, "projection": self.projection_degree}
        named = [f"{name} {n:,}" for name, n in (names | {"sign": self.sign_degree}).items() if n]
        degrees, rounds = ", ".join(named or map("{:,}".format, self.degrees)), f"{self.rounds:,}"
        if not self.designed:
            degrees += " (estimated to about 30%, and so are the counts)"
        if self.whitening_rounds:
            rounds += f", around {self.whitening_rounds:,} on the whitening alone"
        purpose = "one point and all classes" if self.depth else "one point and class"
        return [
            f"One shot of the {self.construction} circuit, for "
            + (f"tomography in {self.circuits:,} circuits" if self.circuits else purpose),
            f"  Qubits                {self.qubits}",
            f"  Polynomial degrees    {degrees}",
            f"  Amplification rounds  {rounds}",
            f"  QRAM queries          {number_text(self.qram_queries)}",
            f"  Compiled gates        {_gates_text(self.gates)}",
        ]

    def _encodings(self) -> list[str]:
        """The table of a tensor encoding beside those of the classical expansion."""
        header = "One encoding", "QRAM numbers", "qubits", "queries", "compiled gates"
        rows = [(f"  {name}", *astuple(cost)) for name, cost in self.encodings.items()]
        return table([header, *rows], 24, 13, 8, 9, 16) if rows else []

    def _task(self) -> list[str]:
        """The table from one map to the whole task, beside the classical method."""
        shots, total = self.shots * (self.circuits or 1), self.total_queries
        once, each = self.classical_training, self.classical_prediction
        rows: list[tuple[Any, ...]] = [
            ("", "our QRAM queries", "classical operations"),
            ("One map", self.map_queries),
            ("x amplification", self.preparations / shots),
            ("x shots", shots),
        ]
        if self.circuits:
            rows += ("= the slow features", total, once), ("Each row afterwards", 0, each)
        else:
            rows += ("= the first point", total, once + each), ("Each further point", total, each)
        if self.fit_queries:
            rows.append(("The model's own fit", self.fit_queries))
        return table(rows, 20, 19, 23)

    def _formulas(self) -> str:
        """The published running times, and QFD alone."""
        if self.parameters is None or self.extracted_gates is None:
            return ""
        measured = ", ".join(f"{name} {number_text(v)}" for name, v in self.parameters.items())
        paper, book = (number_text(count or 0) for count in (self.paper_formula, self.book_formula))
        return (
            f"The paper's formula gives {paper} queries a point, and Luongo's later book {book}.\n"
            f"{_BESIDE_THE_FORMULA[self.construction]}\n"
            f"Measured classically: {measured.replace('theta', 'theta_scaled')}\n"
            f"QFD alone, after extraction: {self.extracted_qubits} qubits, gates "
            f"{_gates_text(self.extracted_gates)}"
        )


def _gates_text(counts: dict[str, int]) -> str:
    total, cnots = sum(counts.values()), counts.get("CNOT", 0)
    return f"{number_text(total)}, of which {number_text(cnots)} CNOT"
