"""`postselect` against amplitudes that are selected by hand."""

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl.backends import lower
from qsfa_pl.circuits import postselect
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.templates import Heralded, QRAMStatePrep, Whitening, layout

VECTOR = np.array([1.0, 2, -3, 4, 5, -1, 2, 7])
# The state of the wires 0 and 2, given 1 on wire 1.
KEPT = VECTOR.reshape(2, 2, 2)[:, 1].ravel() / np.sqrt(78)
SUM = 0.5 * qp.X(0) @ qp.Z(2) - 2 * qp.Z(0) + qp.X(2) + 3 * qp.I(0)


def qnode(measure, device="default.qubit", x=VECTOR, shots=None, **options):
    def circuit():
        QRAMStatePrep(x, range(3))
        return measure()

    return qp.QNode(circuit, qp.device(device, wires=3, **options), shots=shots)


def mean(observable):
    return (KEPT @ qp.matrix(observable, wire_order=[0, 2]) @ KEPT).real


@pytest.mark.parametrize(
    "device", ["lightning.qubit", "qsfa.emulator", "braket.local.qubit", "cirq.simulator"]
)
def test_probabilities_and_expectations(device):
    def measure():
        return qp.probs([2, 0]), qp.expval(SUM), qp.var(qp.X(0)), qp.probs(op=qp.Z(2)), qp.probs()

    probs, total, variance, last, everything = postselect(qnode(measure, device), {1: 1})()
    squares = (KEPT**2).reshape(2, 2)
    np.testing.assert_allclose(probs, squares.T.ravel(), atol=1e-6)
    np.testing.assert_allclose(last, squares.sum(axis=0), atol=1e-6)
    np.testing.assert_allclose(everything, np.stack([0 * squares, squares], 1).ravel(), atol=1e-6)
    assert (total, variance) == pytest.approx((mean(SUM), 1 - mean(qp.X(0)) ** 2), abs=1e-5)


@pytest.mark.parametrize(
    "device", ["default.qubit", "qsfa.emulator", "braket.local.qubit", "qiskit.aer"]
)
def test_samples_and_counts_hold_the_successful_shots(device):
    def measure():
        return qp.sample(wires=[2, 0]), qp.counts(wires=[2, 0]), qp.sample(qp.Z(0)), qp.probs(0)

    x = [0, 5, 0, 0, 0, 0, 5, 0]  # |001> fails, and |110> succeeds
    bits, counts, values, probs = postselect(qnode(measure, device, x, shots=200), {1: 1})()
    assert 50 < len(bits) < 150
    np.testing.assert_array_equal(bits, [[0, 1]] * len(bits))
    np.testing.assert_array_equal(values, [-1] * len(bits))
    assert counts == {"01": len(bits)}
    np.testing.assert_array_equal(probs, [0, 1])


def test_batches_and_shot_vectors():
    x = [[0, 5, 0, 0, 0, 0, 5, 0], [0, 0, 0, 1, 0, 0, 0, 0]]
    node = qnode(lambda: (qp.probs(0), qp.counts(wires=0)), x=x, shots=[40, 60], seed=0)
    (probs, few), (_, many) = postselect(node, given={1: 1})()
    np.testing.assert_array_equal(probs, [[0, 1], [1, 0]])
    assert (list(few[0]), few[1], many[1]) == (["1"], {"0": 40}, {"0": 60})


@pytest.mark.parametrize("method", ["backprop", "parameter-shift"])
def test_the_gradient(method):
    @postselect(given={1: 1})
    @qp.qnode(qp.device("default.qubit"), diff_method=method)
    def circuit(angle):  # given success, wire 0 is 1 with the probability s / (1 + s)
        qp.H(0)
        qp.ctrl(qp.X(1), 0, 0)
        qp.CRY(angle, [0, 1])
        return qp.expval(qp.Projector([1], 0))

    s = np.sin(0.45) ** 2
    assert qp.grad(circuit)(qp.numpy.array(0.9)) == pytest.approx(np.sin(0.9) / 2 / (1 + s) ** 2)


def test_lower_may_come_before_or_after():
    def circuit():
        QRAMStatePrep([1, 2, 3, 4], [0, 2])
        qp.CNOT([2, 1])  # no measurement of the circuit itself sees this gate
        return qp.probs(0)

    node = qp.QNode(circuit, qp.device("braket.local.qubit", wires=3))
    for both in postselect(lower(node), {1: 1}), lower(postselect(node, {1: 1})):
        np.testing.assert_allclose(both(), [0.2, 0.8])


@pytest.mark.parametrize("shots", [None, 100_000])
def test_the_emulator_conditions_the_features_without_gates(shots):
    X = np.diag(np.linspace(1, 2, 200))
    r, device = layout(X), qp.device("qsfa.emulator", seed=0)

    @postselect(given={r.flag: 1})
    @qp.qnode(device, shots=shots)
    def circuit():
        QRAMStatePrep(np.ones(200), r.feature)
        Heralded(Whitening(X), r)
        return qp.probs(r.feature[0])

    weights = np.diag(X) ** -2
    assert circuit()[0] == pytest.approx(weights[:128].sum() / weights.sum(), abs=0.01)
    assert device.polynomials_used == {"exact polynomials"}


@pytest.mark.parametrize(
    ("measure", "shots", "message"),
    [(qp.probs, None, "never"), (qp.probs, 10, "No shot"), (qp.counts, 10, "No shot")],
)
def test_no_success_is_said(measure, shots, message):
    x = [VECTOR, [1, 1, 0, 0, 1, 1, 0, 0]]
    node = qnode(lambda: measure(wires=0), x=x, shots=shots, seed=0)
    with pytest.raises(NoSuccessError, match=rf"{message}.*points \[1\]"):
        postselect(node, {1: 1})()


@pytest.mark.parametrize(
    ("measure", "given", "message"),
    [
        (qp.state, {1: 1}, "not state"),
        (qp.probs, {7: 1}, "given must"),
        (qp.probs, {1: 2}, "given must"),
        (lambda: qp.expval(qp.X(1)), {1: 1}, "cannot be measured together"),
    ],
)
def test_what_cannot_be_conditioned_is_refused(measure, given, message):
    with pytest.raises(ValueError, match=message):
        postselect(qnode(measure), given)()


def test_a_quantum_function_is_refused():
    with pytest.raises(TypeError, match="QNode"):
        postselect(given={0: 1})(lambda: qp.probs(1))
