import numpy as np
import pennylane as qp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qsfa_pl.templates import (
    Amplify,
    FrobeniusTest,
    Heralded,
    QRAMBlockEncode,
    QRAMStatePrep,
    SlowFeatureMap,
    layout,
)
from tests.oracles import frobenius_distance, on_gates, seeds, small_problem


def prepared(x, n_wires):
    return on_gates(lambda: (QRAMStatePrep(x, range(n_wires)), qp.state())[1])


@given(seeds, st.integers(1, 20))
def test_state_is_the_normalised_vector(seed, size):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size) * (rng.random(size) < 0.6) * 10.0 ** rng.integers(-200, 200)
    x[rng.integers(size)] = -np.abs(x).max() or -1
    expected = np.pad(x / np.abs(x).max(), (0, 32 - size))
    np.testing.assert_allclose(prepared(x, 5), expected / np.linalg.norm(expected), atol=1e-14)


@pytest.mark.parametrize("x", [[3, -4], (3, -4), np.array([3, -4]), np.float32([3, -4])])
def test_lists_integers_and_float32(x):
    np.testing.assert_allclose(prepared(x, 1), [0.6, -0.8], atol=1e-15)


def test_batch():
    np.testing.assert_allclose(prepared([[3, -4], [0, -1]], 1), [[0.6, -0.8], [0, -1]], atol=1e-15)


@pytest.mark.parametrize(
    ("x", "message"),
    [([0, 0], "zero vector"), ([[1, 0], [0, 0]], "zero vector"), ([1, 2, 3], "need 2 wires")],
)
def test_what_is_no_state_is_refused(x, message):
    with pytest.raises(ValueError, match=message):
        QRAMStatePrep(x, [0])


def test_preparation_and_adjoint_leave_no_phase_under_a_control():
    def pair():
        QRAMStatePrep([0.4, -0.1, -0.7], [1, 2])
        qp.adjoint(QRAMStatePrep([0.4, -0.1, -0.7], [1, 2]))

    np.testing.assert_allclose(qp.matrix(qp.ctrl(pair, 0), range(3))(), np.eye(8), atol=1e-14)


def test_no_more_cnots_than_mottonen():
    x = np.random.default_rng(0).random(64)
    theirs = qp.MottonenStatePreparation(x / np.linalg.norm(x), range(6)).decomposition()
    assert QRAMStatePrep(x, range(6)).gate_counts()["CNOT"] <= sum(g.name == "CNOT" for g in theirs)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "qsfa.emulator"])
def test_gradient_in_the_vector(device):
    @qp.qnode(qp.device(device))
    def circuit(x):
        QRAMStatePrep(x, [0, 1])
        return qp.expval(qp.Z(1))

    x, signs = qp.numpy.array([0.4, -0.1, -0.7]), np.array([1, -1, 1])
    expected = 2 * x * (signs - (signs * x**2).sum() / (x @ x)) / (x @ x)
    np.testing.assert_allclose(qp.grad(circuit)(x), expected, atol=1e-9)


@given(seeds, st.integers(1, 6), st.integers(1, 5), st.booleans())
def test_frobenius_test_measures_the_papers_distance(seed, n, d, at_origin):
    rng = np.random.default_rng(seed)
    x, rows = rng.normal(size=d) * (not at_origin), rng.normal(size=(n, d))
    rows[1:2] = 0
    probs = on_gates(lambda: (FrobeniusTest(x, rows), qp.probs(0))[1])
    assert probs[1] == pytest.approx(frobenius_distance(x, rows), abs=1e-13)


def test_frobenius_test_after_the_map_measures_the_distance_in_slow_space():
    X, Xdot, projector = small_problem(1, d=2)
    x, registers = np.array([0.5, -0.2]), layout(X, n_rows=2)

    def circuit():
        op = SlowFeatureMap(X, Xdot, theta=0.3, delta=5, epsilon=1e-3)
        FrobeniusTest(x, X[:2], registers, feature_map=op)
        return qp.probs([registers.flag, registers.test])

    values, vectors = np.linalg.eigh(X.T @ X)
    slow = (vectors / np.sqrt(values)) @ vectors.T @ projector
    zero, one = on_gates(circuit)[2:]
    assert one / (zero + one) == pytest.approx(frobenius_distance(x @ slow, X[:2] @ slow), abs=3e-3)


@pytest.mark.parametrize("rounds", [0, 1, 2, 3])
def test_amplification_turns_towards_the_output_state(rounds):
    M, x = np.array([[0.2, -0.1], [0.1, 2.0]]), np.array([1.0, 0.1])
    registers, y = layout(M), M @ x / np.linalg.norm(M) / np.linalg.norm(x)

    def circuit():
        op = Heralded(QRAMBlockEncode(M), registers)
        steps = [QRAMStatePrep(x, registers.feature), op]
        Amplify(steps, {registers.flag: 1}, rounds=rounds)
        return qp.state()

    # The wires come in order of use: feature, flag, work.
    good = on_gates(circuit).reshape(2, 2, 2)[:, 1, 0]
    length = np.sin((2 * rounds + 1) * np.arcsin(np.linalg.norm(y)))
    np.testing.assert_allclose(good, length * y / np.linalg.norm(y), atol=1e-12)


@pytest.mark.parametrize("probability", [1e-4, 0.02, 0.2, 0.5, 0.9, 1.0])
def test_chosen_rounds_make_success_likely(probability):
    def circuit():
        step = QRAMStatePrep(np.sqrt([1 - probability, probability]), 0)
        Amplify([step], {0: 1}, probability=probability)
        return qp.probs(0)

    assert on_gates(circuit)[1] >= max(probability, 1 - probability) - 1e-12
