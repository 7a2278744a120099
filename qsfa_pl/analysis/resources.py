"""What the paper's classifier costs: by its formula, in our circuits, and classically."""

import copy
import warnings
from dataclasses import dataclass, replace
from functools import singledispatch
from math import log, sqrt
from typing import Any

import numpy as np
import pennylane as qp
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline

from qsfa_pl._progress import report
from qsfa_pl._sampling import spread_rows
from qsfa_pl.analysis.cost.fault_tolerant import FaultTolerantCost
from qsfa_pl.analysis.cost.lookup import Pricing
from qsfa_pl.analysis.cost.physical import SurfaceCode
from qsfa_pl.analysis.cost.record import CircuitCost, compiled_gates
from qsfa_pl.analysis.cost.text import gates_text, number_text, table
from qsfa_pl.analysis.direct_resources import DirectResources, direct_resources
from qsfa_pl.analysis.extraction_resources import ExtractionResources, extraction_resources
from qsfa_pl.analysis.fitted import borrowed
from qsfa_pl.analysis.measures import smallest_kept
from qsfa_pl.analysis.reproduction import paper
from qsfa_pl.circuits.qfd import DistanceTests
from qsfa_pl.circuits.queries import too_long_to_design
from qsfa_pl.circuits.readout.amplitude import FAILURE
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.errors import IgnoredSettingWarning
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.inputs import checked_rows
from qsfa_pl.estimators.qsfa import QSFA
from qsfa_pl.linalg.conditioning import spectral_norm
from qsfa_pl.polynomials import SignTarget
from qsfa_pl.series.monitor import SlowMonitor
from qsfa_pl.series.temporal import TemporalQSFA
from qsfa_pl.templates import QRAMBlockEncode, SlowFeatureMap
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.data.lookup import checked_width

_MOST_POINTS = 50  # On MNIST their mean cost then has a standard error of about 5%.
# With adaptive shots, the few points near a boundary take many times the usual number. On MNIST
# this many points fix the mean to about 3%, where 1,000 leave 10%.
_MOST_DIRECT_POINTS = 5000
# Why our count is above the paper's formula, by what each step of the projection runs.
_WHITENING_IN_EACH_STEP = (
    "The formula adds the whitening to the projection, and drops constants. Our\n"
    "projection runs the whitening in each of its steps, so the two degrees multiply,\n"
    "and the amplification must also make up for the whitening's normalisation.\n"
    "The polar construction gives the same distances for less."
)
_SIGN_IN_EACH_STEP = (
    "The formula adds the whitening to the projection, and drops constants. Our\n"
    "projection runs the sign polynomial in each of its steps, and our whitening is\n"
    "repeated by its own amplification."
)


@dataclass(frozen=True)
class Resources:
    """The result of `estimate_resources`. Print it for a table.

    Attributes
    ----------
    qubits, rounds, qram_queries : int
        Of one shot of the coherent circuit for a point and a class, amplification included.
    gates : dict
        The RX, RY, RZ, CNOT and Hadamard gates of that shot, with the QRAM compiled to gates.
    whitening_degree, projection_degree : int
    designed : bool
        True if the polynomials were designed, which makes the counts exact. Above degree two
        million the degrees come from a formula, to about 30%.
    map_queries : int
        The QRAM queries of one state preparation and one QSFA map, with its `whitening_rounds`.
    preparations : float
        How often those run to classify one point: over all classes, shots, rounds and retries.
    paper_formula : float
        For one point: Theorem 3 on `parameters`, times ``K / eta**2``, or ``K / eta`` for amplitude
        estimation, with the factors that its O-notation hides taken as 1.
    total_queries : float
        For one point: ``map_queries * preparations``.
    classical_training, classical_prediction : int
        Multiply-adds of classical SFA: ``n d**2 + d**3`` once, then ``(d + K) m`` for each point,
        with ``m`` slow features.
    extracted_qubits : int
    extracted_gates : dict
        Of the QFD circuit alone, once the slow features have been extracted.
    parameters : dict
        The measured inputs of the paper's formula, for ``X`` and ``Xdot`` of spectral norm 1.
        Its ``"theta"`` is on that scale too, unlike the model's, and prints as ``theta_scaled``.
    book_formula : float
        `paper_formula` as Luongo's *Quantum algorithms for data analysis* restates it, with the
        projection's term times ``kappa + kappa_Xdot``.
    construction : str
    sign_degree, whitening_rounds : int
        For the polar construction, else 0: the degree of the polynomial inside the projection, and
        the rounds that amplify the whitening on its own.
    fault_tolerant : FaultTolerantCost
        Logical qubits, T-count and T-depth, with the QRAM built from gates.
    """

    qubits: int
    rounds: int
    qram_queries: int
    gates: dict[str, int]
    whitening_degree: int
    projection_degree: int
    designed: bool
    map_queries: int
    preparations: float
    paper_formula: float
    total_queries: float
    classical_training: int
    classical_prediction: int
    extracted_qubits: int
    extracted_gates: dict[str, int]
    parameters: dict[str, float]
    book_formula: float = 0.0
    construction: str = "nested"
    sign_degree: int = 0
    whitening_rounds: int = 0
    fault_tolerant: FaultTolerantCost | None = None

    def __str__(self) -> str:
        p, calls = self.parameters, 2 * self.rounds + 1
        source = "designed" if self.designed else "estimated to about 30%, and so are the counts"
        shown = {"theta_scaled" if name == "theta" else name: value for name, value in p.items()}
        measured = ", ".join(f"{name} {number_text(value)}" for name, value in shown.items())
        degrees = f"whitening {self.whitening_degree:,}, projection {self.projection_degree:,}"
        rounds = f"{self.rounds:,}"
        if self.sign_degree:
            degrees += f", sign {self.sign_degree:,}"
            rounds += f", around {self.whitening_rounds:,} on the whitening alone"
        one_map, ratio, formula = _paper_map(p), p["projection_ratio"], self.paper_formula
        first = self.classical_training + self.classical_prediction
        rows: list[tuple[Any, ...]] = [
            ("", "paper's formula", "our QRAM queries", "classical operations"),
            ("One map", one_map, self.map_queries),
            ("x amplification", ratio, calls),
            ("x classes and shots", formula / (one_map * ratio), self.preparations / calls),
            ("= the first point", formula, self.total_queries, first),
            ("Each further point", formula, self.total_queries, self.classical_prediction),
        ]
        logical = []
        if self.fault_tolerant is not None:
            logical = ["", self.fault_tolerant.text(self.classical_prediction)]
        return "\n".join(
            [
                f"One shot of the {self.construction} coherent circuit, for one point and class",
                f"  Qubits                {self.qubits}",
                f"  Polynomial degrees    {degrees} ({source})",
                f"  Amplification rounds  {rounds}",
                f"  QRAM queries          {number_text(self.qram_queries)}",
                f"  Compiled gates        {gates_text(self.gates)}",
                "",
                *table(rows, 20, 17, 19, 23),
                "",
                _SIGN_IN_EACH_STEP if self.sign_degree else _WHITENING_IN_EACH_STEP,
                "With the condition numbers on the projection, as in Luongo's later book, the",
                f"formula gives {number_text(self.book_formula)}.",
                *logical,
                "",
                f"Measured classically: {measured}",
                f"QFD alone, after extraction: {self.extracted_qubits} qubits, gates "
                f"{gates_text(self.extracted_gates)}",
                "Not counted: threshold search, tomography, loading the QRAM, error correction.",
            ]
        )


def estimate_resources(
    model: Any,
    X: Any = None,
    *,
    lookup_width: int | None = None,
    error_rate: float = SurfaceCode.error_rate,
    cycle_time: float = SurfaceCode.cycle_time,
) -> Any:
    """Count what a model's circuits take: to classify a point, or to measure the slow features.

    No gate is built. The shots, retries included, are those that ``qsfa.emulator`` spends, whatever
    the model's own device. A `QSFAClassifier` is counted in coherent mode, whatever its own.

    Parameters
    ----------
    model : fitted estimator, or a Pipeline with one
        A `QSFAClassifier`, `DirectClassifier`, `QSFA`, `TemporalQSFA` or `SlowMonitor`. It is not
        changed. Without ``shots`` or ``eta``, the first takes the paper's ``eta=0.1``, the second
        the shots of ``--preset lean``, and the others enough for a correlation of 0.99.
    X : array-like of shape (n_samples, n_features)
        For a classifier, points to classify; a sample of up to 50 is used (direct: 5,000). The
        circuit that is counted has the median number of rounds, and tests the class with the most
        rows.
    lookup_width : int, optional
        For a model with ``angle_bits``, the qubits that a table lookup may use. More of them save
        Toffoli gates. Default: as many as keep the circuit within 1,000 logical qubits.
    error_rate, cycle_time : float
        For such a model's physical qubits and hours: the error rate of a physical operation, at
        most 0.001, and the seconds of one surface-code cycle.

    Returns
    -------
    Resources, DirectResources or ExtractionResources

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from qsfa_pl import DirectClassifier
    >>> X, y = load_wine(return_X_y=True)
    >>> cost = estimate_resources(DirectClassifier(depth=15, angle_bits=5).fit(X, y), X)
    >>> cost.qubits, cost.map_queries, cost.fault_tolerant.lookup.qubits < 1000
    (10, 31, True)
    """
    width = None if lookup_width is None else checked_width(lookup_width)
    pricing = Pricing(width, SurfaceCode(error_rate, cycle_time))
    cost = _count(model, X, pricing)
    if pricing != Pricing() and cost.fault_tolerant.lookup is None:
        warnings.warn(
            "lookup_width, error_rate and cycle_time have no effect: they price a loader of "
            "rounded angles. Fit a classifier with angle_bits.",
            IgnoredSettingWarning,
            stacklevel=2,
        )
    return cost


@singledispatch
def _count(model: Any, X: Any, pricing: Pricing) -> Any:
    raise TypeError(
        "model must be a fitted QSFAClassifier, DirectClassifier, QSFA, TemporalQSFA or "
        f"SlowMonitor, or a Pipeline with one, not {type(model).__name__}."
    )


@_count.register(Pipeline)
def _of_pipeline(model: Any, X: Any, pricing: Pricing) -> Any:
    """Of the last step that has circuits, on the rows as it receives them."""
    ours = [place for place, (_, step) in enumerate(model.steps) if isinstance(step, Estimator)]
    place = max(ours, default=len(model) - 1)
    if place and X is not None and is_classifier(model[place]):
        X = model[:place].transform(X)
    return _count(model[place], X, pricing)


@_count.register
def _of_direct(model: DirectClassifier, X: Any, pricing: Pricing) -> DirectResources:
    return direct_resources(model, _spread(model, X, _MOST_DIRECT_POINTS), pricing)


@_count.register
def _of_qsfa(model: QSFA, X: Any, pricing: Pricing) -> ExtractionResources:
    slow = borrowed(model)
    return extraction_resources(model, slow, int(slow.training.counts.sum()), pricing)


@_count.register
def _of_series(model: TemporalQSFA, X: Any, pricing: Pricing) -> ExtractionResources:
    slow = model._fitted().model
    return extraction_resources(model, slow, slow.statistics.linear.count, pricing)


@_count.register
def _of_monitor(model: SlowMonitor, X: Any, pricing: Pricing) -> ExtractionResources:
    return _count(model._fitted().estimator, X, pricing)


def _spread(model: Any, X: Any, most: int) -> np.ndarray:
    """At most this many rows, from all over `X`."""
    if X is None:
        raise ValueError("A classifier's shots depend on the points. Pass some as X.")
    X = checked_rows(model, X)
    return np.asarray(X[spread_rows(X.shape[0], most)])


@_count.register
def _of_classifier(fitted: QSFAClassifier, X: Any, pricing: Pricing) -> Resources:
    points = _spread(fitted, X, _MOST_POINTS)
    twin = copy.copy(fitted).set_params(mode="coherent", device="qsfa.emulator")
    twin._keep(replace(fitted._fitted(), model=borrowed(fitted)))
    if twin.shots is None and twin.eta is None:
        twin.eta = paper.ETA
    coherent = twin._predictor()
    total = coherent.classify(points).report.qram_queries / len(points)

    report("Counting")
    with quietly():
        feature_map = twin.template()
    estimate = too_long_to_design(feature_map.template)
    whitening, projection = feature_map.whitening, feature_map.projection
    signs = [f.counted_degree for f in projection.functions() if isinstance(f, SignTarget)]
    extracted = copy.copy(twin).set_params(mode="extracted")._predictor()
    tests, plain = (next(mode.tests(mode.backend(), points)) for mode in (coherent, extracted))
    alone = _typical(plain)

    p = _parameters(twin, feature_map)
    n, d, K = (int(p[name]) for name in ("n", "d", "K"))
    repeats = twin.n_votes * K / p["eta"] ** (1 if twin.estimation == "amplitude" else 2)
    return Resources(
        **vars(CircuitCost.of([_typical(tests)], total, pricing, estimate)),
        whitening_degree=whitening.function.counted_degree,
        projection_degree=projection.function.counted_degree,
        designed=not estimate,
        paper_formula=_paper_map(p) * p["projection_ratio"] * repeats,
        classical_training=n * d**2 + d**3,
        classical_prediction=(d + K) * twin.n_components_,
        extracted_qubits=len(alone.wires),
        extracted_gates=compiled_gates([alone], estimate),
        parameters=p,
        book_formula=_paper_map(p, p["kappa"] + p["kappa_Xdot"]) * p["projection_ratio"] * repeats,
        construction=feature_map.construction,
        sign_degree=max(signs, default=0),
        whitening_rounds=tests.stage.rounds,
    )


def _typical(tests: DistanceTests) -> Any:
    """The one operator of a test against the widest class, with the median number of rounds."""
    k = int(np.argmax([rows.shape[0] if rows.frobenius > 0 else 0 for rows in tests._classes]))
    rounds, chosen = tests.rounds(), np.zeros(tests.shape, dtype=bool)
    chosen[np.argsort(rounds[:, k])[len(rounds) // 2], k] = True
    [(_, _, circuit)] = tests.circuits(chosen, rounds, single=True)
    [op] = qp.tape.make_qscript(circuit)().operations
    return op


def _parameters(classifier: QSFAClassifier, feature_map: SlowFeatureMap) -> dict[str, float]:
    model = classifier._fitted().model
    problem, settings = model.problem, model.settings
    top, top_dot = spectral_norm(problem.X), spectral_norm(problem.Xdot)
    with quietly():
        mu, mu_dot = (
            QRAMBlockEncode(matrix, encoding=settings.encoding, mu=settings.mu).normalisation
            for matrix in (problem.X, problem.Xdot)
        )
    rank = feature_map.whitening.hyperparameters["rank"]
    return {
        "n": int(problem.training.counts.sum()),
        "d": problem.X.shape[1],
        "K": len(classifier.classes_),
        "kappa": top / smallest_kept(problem.X, settings.kappa_t),
        "kappa_Xdot": top_dot / smallest_kept(problem.Xdot, settings.kappa_t),
        "mu_X": mu / top,
        "mu_Xdot": mu_dot / top_dot,
        "theta": settings.theta * top / top_dot,
        "delta": settings.delta,
        "epsilon": settings.epsilon,
        "eta": classifier.eta or sqrt(log(2 / FAILURE) / (2 * (classifier.shots or 1))),
        "projection_ratio": sqrt(rank / classifier.n_components_),
    }


def _paper_map(p: dict[str, float], on_projection: float = 1.0) -> float:
    """The first factor of Theorem 3, with a factor on its second term."""
    whitening = p["kappa"] * p["mu_X"] * log(1 / p["epsilon"])
    return whitening + on_projection * (p["mu_X"] + p["mu_Xdot"]) / (p["delta"] * p["theta"])
