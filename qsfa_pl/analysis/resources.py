"""What a model's circuits cost: in queries, in gates, and beside the classical method."""

import copy
import warnings
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
import pennylane as qp
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline

from qsfa_pl._progress import report
from qsfa_pl._sampling import spread_rows
from qsfa_pl.analysis.cost.formulas import measured_parameters, running_time
from qsfa_pl.analysis.cost.gates import compare_expansions, compiled_gates
from qsfa_pl.analysis.cost.lookup import Pricing, lookup_cost
from qsfa_pl.analysis.cost.physical import SurfaceCode
from qsfa_pl.analysis.cost.record import Resources
from qsfa_pl.analysis.reproduction import paper
from qsfa_pl.backends import Backend
from qsfa_pl.circuits.qfd import DistanceTests
from qsfa_pl.circuits.qsfa import registers_for
from qsfa_pl.circuits.tomography import Tomography, noise_of_one_shot
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.errors import IgnoredSettingWarning, NoSuccessError
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.inputs import checked_rows
from qsfa_pl.estimators.qsfa import QSFA
from qsfa_pl.estimators.training.slow_model import SlowModel
from qsfa_pl.linalg.derived import TriangularFactor
from qsfa_pl.polynomials import SignTarget
from qsfa_pl.presets import LEAN
from qsfa_pl.qram.class_stack import LabelledRows
from qsfa_pl.series.monitor import SlowMonitor
from qsfa_pl.series.temporal import TemporalQSFA
from qsfa_pl.templates import Amplify, ClassScores, FrobeniusTest
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.data.lookup import Shape, checked_width

_MOST_POINTS = 50  # On MNIST their mean cost then has a standard error of about 5%.
# With adaptive shots, the few points near a boundary take many times the usual number. On MNIST
# this many points fix the mean to about 3%, where 1,000 leave 10%.
_MOST_DIRECT_POINTS = 5000
# The share of a feature's variance that shot noise may take by default. A correlation of 0.99
# allows 2%, and the noise of a single run scatters up to about three times its mean.
_NOISE = 0.02 / 3
_MORE_SHOTS = 4  # halves the noise
_MOST_SHOTS = 10**15  # What fails with these lacks a direction, not shots.


def estimate_resources(
    model: Any,
    X: Any = None,
    *,
    lookup_width: int | None = None,
    error_rate: float = SurfaceCode.error_rate,
    cycle_time: float = SurfaceCode.cycle_time,
) -> Resources:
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
        most 0.001, and the seconds of one surface-code cycle. These need the extra ``qdk``.

    Returns
    -------
    Resources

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


def _count(model: Any, X: Any, pricing: Pricing) -> Resources:
    match model:
        case Pipeline(steps=steps):  # its last step with circuits, on the rows that reach that
            ours = [place for place, (_, step) in enumerate(steps) if isinstance(step, Estimator)]
            place = max(ours, default=len(model) - 1)
            if place and X is not None and is_classifier(model[place]):
                X = model[:place].transform(X)
            return _count(model[place], X, pricing)
        case QSFAClassifier():
            return _of_distances(model, _spread(model, X, _MOST_POINTS), pricing)
        case DirectClassifier():
            return _of_votes(model, _spread(model, X, _MOST_DIRECT_POINTS), pricing)
        case QSFA() | TemporalQSFA():
            return _of_tomography(model, pricing)
        case SlowMonitor():
            return _count(model._fitted().estimator, X, pricing)
    raise TypeError(
        "model must be a fitted QSFAClassifier, DirectClassifier, QSFA, TemporalQSFA or "
        f"SlowMonitor, or a Pipeline with one, not {type(model).__name__}."
    )


def _spread(model: Any, X: Any, most: int) -> np.ndarray:
    """At most this many rows, from all over `X`."""
    if X is None:
        raise ValueError("A classifier's shots depend on the points. Pass some as X.")
    X = checked_rows(model, X)
    return np.asarray(X[spread_rows(X.shape[0], most)])


def borrowed(estimator: Any) -> SlowModel:
    """The estimator's model. Only coherent mode keeps its matrices, so the others lend a copy."""
    model = estimator._fitted().model
    return model if getattr(estimator, "mode", None) == "coherent" else model.unbuilt()


def _of_distances(fitted: QSFAClassifier, points: np.ndarray, pricing: Pricing) -> Resources:
    """What it takes to classify one of `points` in coherent mode, on average."""
    twin = copy.copy(fitted).set_params(mode="coherent", device="qsfa.emulator")
    twin._keep(replace(fitted._fitted(), model=borrowed(fitted)))
    if twin.shots is None and twin.eta is None:
        twin.eta = paper.ETA
    coherent = twin._predictor()
    run = coherent.classify(points).report

    report("Counting")
    with quietly():
        op = twin.template()
    signs = [f.counted_degree for f in op.projection.functions() if isinstance(f, SignTarget)]
    extracted = copy.copy(twin).set_params(mode="extracted")._predictor()
    tests, plain = (next(mode.tests(mode.backend(), points)) for mode in (coherent, extracted))
    alone, p = _typical(plain), measured_parameters(twin)
    n, d, K = (int(p[name]) for name in ("n", "d", "K"))
    repeats = twin.n_votes * K / p["eta"] ** (1 if twin.estimation == "amplitude" else 2)
    return Resources.of(
        [_typical(tests)],
        op.template,
        run.qram_queries / len(points),
        pricing,
        construction=op.construction,
        shots=run.shots / len(points),
        classical_training=n * d**2 + d**3,
        classical_prediction=(d + K) * twin.n_components_,
        whitening_degree=op.whitening.function.counted_degree,
        projection_degree=op.projection.function.counted_degree,
        sign_degree=max(signs, default=0),
        whitening_rounds=tests.stage.rounds,
        paper_formula=repeats * running_time(p),
        book_formula=repeats * running_time(p, p["kappa"] + p["kappa_Xdot"]),
        parameters=p,
        extracted_qubits=len(alone.wires),
        extracted_gates=compiled_gates([alone]),
    )


def _typical(tests: DistanceTests) -> Any:
    """The one operator of a test against the widest class, with the median number of rounds."""
    k = int(np.argmax([rows.shape[0] if rows.frobenius > 0 else 0 for rows in tests.classes]))
    rounds, chosen = tests.rounds(), np.zeros(tests.shape, dtype=bool)
    chosen[np.argsort(rounds[:, k])[len(rounds) // 2], k] = True
    [(_, _, circuit)] = tests.circuits(chosen, rounds, single=True)
    [op] = qp.tape.make_qscript(circuit)().operations
    return op


def _of_votes(model: DirectClassifier, points: np.ndarray, pricing: Pricing) -> Resources:
    """What it takes the direct circuit to classify one of `points`, on average."""
    twin = copy.copy(model).set_params(device="qsfa.emulator")
    if twin.shots is None:
        twin.set_params(**LEAN["direct"])
    voter, scorer = twin._predictor(), model._fitted().model
    run = voter.classify(points).report
    report("Counting")
    circuit = voter.score_circuit(read_out=False)
    rounds = int(np.median(voter.first_rounds(points)))

    def shot(scores: Any) -> list[Any]:
        function = replace(circuit, scores=scores)(twin.encode(points[:1])[0], rounds)
        return qp.tape.make_qscript(function)().operations

    training, prediction = scorer.classical_operations
    cost = Resources.of(
        shot(circuit.scores),
        circuit.scores,
        run.qram_queries / len(points),
        pricing,
        construction="direct",
        shots=run.shots / len(points),
        classical_training=training,
        classical_prediction=prediction,
        depth=model.depth_,
        encodings=compare_expansions(circuit.scores, scorer.n_features),
    )
    if (lookup := (logical := cost.fault_tolerant).lookup) is None:
        return cost
    rows = _on_training_rows(circuit.scores, scorer.training.counts, lookup.angle_bits)
    of_rows = lookup_cost(shot(rows), logical.shots, pricing)
    return replace(cost, fault_tolerant=replace(logical, lookup_training_rows=of_rows))


def _on_training_rows(scores: Any, counts: np.ndarray, bits: int) -> ClassScores:
    """`scores` with ``encoding="rows"``, for counting only: a model need not keep its rows."""
    n = int(counts.sum())
    rows = LabelledRows(Shape((n, scores.shape[1])), np.zeros(scores.shape), counts / n, None)
    with quietly():
        return ClassScores(rows, depth=scores.depth, encoding="rows", angle_bits=bits)


def _of_tomography(model: QSFA | TemporalQSFA, pricing: Pricing) -> Resources:
    """What it takes to measure the slow features, in whitened coordinates."""
    fitted = borrowed(model)
    with quietly():
        op = fitted.template()
    (rank, d), kappa_t = fitted.weights.shape, fitted.settings.kappa_t
    shots = model.shots or ceil(noise_of_one_shot(op.X, rank, kappa_t, True) / _NOISE)
    shots, usage = _read_out(op, rank, kappa_t, shots)
    report("Counting")
    registers = registers_for(op, d)
    with quietly():
        test = FrobeniusTest(np.ones(d), TriangularFactor(op.X), registers, feature_map=op)
        calls = usage.qram_queries / usage.shots / test.queries
        shot = Amplify([test], {registers.flag: 1}, rounds=round((calls - 1) / 2))
    return Resources.of(
        [shot],
        op.template,
        usage.qram_queries,
        pricing,
        construction=op.construction,
        shots=shots,
        classical_training=int(fitted.training.counts.sum()) * d**2 + d**3,
        classical_prediction=d * rank,
        circuits=usage.circuits,
        fit_queries=model.fit_report_.qram_queries,
    )


def _read_out(op: Any, rank: int, kappa_t: float | None, shots: int) -> tuple[int, Any]:
    """The shots, raised if need be until tomography finds all directions, and what it then used.

    With many slow features, noise can hide one of them from the first, random probes.
    """
    while True:
        emulator = Backend("qsfa.emulator", seed=0)
        try:
            Tomography(emulator, op, rank, shots, kappa_t).whitened()
        except NoSuccessError:
            if (shots := shots * _MORE_SHOTS) > _MOST_SHOTS:
                raise
        else:
            return shots, emulator.usage
