import tracemalloc

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

from qsfa_pl import QSFAClassifier
from qsfa_pl.emulator import Emulator
from qsfa_pl.templates import (
    FrobeniusTest,
    Heralded,
    QRAMStatePrep,
    SlowFeatureMap,
    Whitening,
    layout,
)
from tests.oracles import blobs, frobenius_distance, small_problem

ROWS, POINT = [[1, 0], [0, 1]], [1, 0.5]
F = frobenius_distance(POINT, ROWS)


def run(measure, shots=None, x=POINT, **options):
    def circuit():
        FrobeniusTest(x, ROWS)
        return measure()

    return qp.QNode(circuit, qp.device("qsfa.emulator", **options), shots=shots)()


def test_shots_are_seeded_and_binomial():
    first, again, other = (run(lambda: qp.probs(0), 100, [POINT] * 2000, seed=s) for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()
    assert first[:, 1].mean() == pytest.approx(F, abs=4e-3)
    assert first[:, 1].var() == pytest.approx(F * (1 - F) / 100, rel=0.15)


def test_other_measurements():
    mean, variance, idle = run(lambda: (qp.expval(qp.Z(0)), qp.var(qp.Z(0)), qp.probs("idle")))
    assert (mean, variance) == pytest.approx((1 - 2 * F, 4 * F * (1 - F)))
    assert idle.tolist() == pytest.approx([1, 0])
    few, many = run(lambda: qp.counts(wires=0), (10, 20_000), seed=0)
    assert sum(few.values()) == 10
    assert many["1"] / 20_000 == pytest.approx(F, abs=0.01)
    assert run(lambda: qp.sample(wires=[0, 1]), 7).shape == (7, 2)


@pytest.mark.parametrize(
    "measure", [qp.state, qp.probs, lambda: qp.expval(qp.X(2)), lambda: qp.probs([2, 0])]
)
@pytest.mark.parametrize("wires", [None, 4])
def test_the_rest_falls_back_to_a_state_vector(measure, wires):
    def circuit():
        FrobeniusTest(POINT, ROWS)
        return measure()

    expected = qp.QNode(circuit, qp.device("default.qubit", wires=wires))()
    np.testing.assert_allclose(run(measure, wires=wires), expected, atol=1e-12)


def test_a_layer_after_the_templates_trains():
    def circuit(angle):
        QRAMStatePrep([3, 4], 3)
        Heralded(Whitening(np.diag([1, 2]), epsilon=0.1))
        qp.RY(angle, 3)
        return qp.expval(qp.Projector([1], 0) @ qp.Z(3))

    angle = qp.numpy.array(0.3)
    ours, theirs = (
        qp.grad(qp.QNode(circuit, qp.device(d)))(angle) for d in ("qsfa.emulator", "default.qubit")
    )
    assert abs(theirs) > 0.1
    assert ours == pytest.approx(theirs, abs=1e-10)


def test_an_operation_that_fits_neither_way_is_named():
    X = np.random.default_rng(0).normal(size=(600, 512))
    registers = layout(X, n_rows=600)

    @qp.qnode(qp.device("qsfa.emulator"))
    def circuit():
        FrobeniusTest(X[0], X, registers, feature_map=SlowFeatureMap(X, X, theta=1))
        qp.SX(registers.test)
        return qp.probs(registers.test)

    with pytest.raises(DeviceError, match=r"SX.*34 qubits"):
        circuit()


def success(device, X, epsilon=1e-3):
    def circuit():
        QRAMStatePrep(np.eye(len(X.T)), layout(X).feature)
        Heralded(Whitening(X, epsilon=epsilon), layout(X))
        return qp.probs(1)

    return qp.QNode(circuit, device)()[:, 1]


def test_ideal_targets_are_within_epsilon_and_say_so():
    X, exact, ideal = (
        small_problem(0)[0],
        Emulator(polynomials="exact"),
        Emulator(polynomials="ideal"),
    )
    expected = 0.64 * np.linalg.eigvalsh(X.T @ X)[0] * np.diag(np.linalg.inv(X.T @ X))
    np.testing.assert_allclose(success(ideal, X), expected, rtol=1e-8)
    assert 1e-6 < np.abs(success(exact, X) / expected - 1).max() < 2.1e-3
    assert (exact.polynomials_used, ideal.polynomials_used) == (
        {"exact polynomials"},
        {"ideal targets"},
    )


def test_noise_on_the_singular_values_is_a_seeded_truncated_gaussian():
    values = np.linspace(1, 2, 1000)

    def errors(seed):
        device = Emulator(polynomials="ideal", noise=0.01, seed=seed)
        return (0.8 / np.sqrt(success(device, np.diag(values))) - values) / (0.01 * 2)

    first = errors(0)
    assert 0.98 < np.abs(first).max() <= 1 + 1e-6
    assert first.std() == pytest.approx(0.5396, abs=0.02)  # a uniform error would have 0.577
    np.testing.assert_array_equal(first, errors(0))
    assert np.abs(first - errors(1)).max() > 1


def test_the_expanded_matrix_is_never_held():
    X, y = blobs(sizes=(100_000, 100_000), d=10)
    tracemalloc.start()
    model = QSFAClassifier(degree=3, mode="coherent", polynomials="ideal").fit(X, y)
    accuracy = model.score(X[:100], y[:100])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy > 0.9
    assert peak < 0.6 * 8 * 200_000 * 285


@pytest.mark.parametrize("options", [{"polynomials": "fast"}, {"noise": -1}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        qp.device("qsfa.emulator", **options)
