"""Circuits that a vendor's plugin gets wrong in silence, or cannot run, come out right here."""

import numpy as np
import pennylane as qp
import pytest
from qiskit_aer import AerSimulator

from qsfa_pl.backends import Backend, lower
from tests.backends.circuits import coins


def cyclic():
    qp.X(0)
    return qp.probs([1, 2, 0])


def first_is_one():
    qp.X(0)
    return qp.probs([0, 1])


def test_braket_permutes_cyclic_wires():
    [probs] = Backend("braket.local").probs([cyclic], None)
    np.testing.assert_allclose(probs, np.eye(8)[0b001], atol=1e-12)
    for wires in (3, [2, 0, 1]):
        node = lower(qp.QNode(cyclic, qp.device("braket.local.qubit", wires=wires)))
        np.testing.assert_allclose(node(), np.eye(8)[0b001], atol=1e-12)


def test_qiskit_remote_swaps_reversed_wires():
    device = qp.device("qiskit.remote", wires=[1, 0], backend=AerSimulator())
    backend = Backend(device)
    np.testing.assert_array_equal(backend.probs([first_is_one], 10)[0], [0, 0, 1, 0])
    assert (backend.paid, backend.usage.method) == (False, "gates")
    with pytest.raises(ValueError, match="wires=2"):
        lower(qp.QNode(first_is_one, device))


@pytest.mark.parametrize(
    "make",
    [
        lambda: "ibm.fake",
        lambda: "qiskit.basicsim",
        lambda: qp.device("qiskit.aer", wires=3),
        lambda: qp.device("qiskit.remote", wires=3, backend=AerSimulator()),
    ],
)
def test_qiskit_samples_when_asked_for_exact_results(make):
    with pytest.raises(ValueError, match=r"can only sample.*shots="):
        Backend(make()).probs([coins], None)


def test_aer_by_name_is_exact_even_for_a_small_rotation():
    def circuit():
        qp.RY(1e-6, 0)
        qp.Hadamard(0)
        return qp.probs(0)

    [probs] = Backend("qiskit.aer").probs([circuit], None)
    assert probs[0] == pytest.approx((1 + 1e-6) / 2, abs=1e-12)


def test_braket_loses_the_global_phase_of_a_state():
    @lower
    @qp.qnode(qp.device("braket.local.qubit", wires=1))
    def circuit():
        qp.X(0)
        qp.GlobalPhase(0.4)
        return qp.state()

    np.testing.assert_allclose(circuit(), [0, np.exp(-0.4j)], atol=1e-12)


@pytest.mark.parametrize("name", ["braket.local", "qiskit.aer", "cirq"])
@pytest.mark.parametrize("graph", [False, True])
def test_operators_that_make_plugins_raise(name, graph):
    def circuit():
        qp.Hadamard(0)
        qp.RY(np.float32(0.5), 1)
        qp.adjoint(qp.prod(qp.GlobalPhase(0.3), qp.RX(0.2, 1)))
        encoding = qp.BlockEncode(np.array([[0.3]]), [1])
        qp.ctrl(qp.QSVT(encoding, [qp.PCPhase(a, 1, [1]) for a in (0.1, 0.7)]), 0)
        qp.Hadamard(0)
        return qp.probs([1, 0])

    expected = qp.QNode(circuit, qp.device("default.qubit"))()
    if graph:
        qp.decomposition.enable_graph()
    try:
        [probs] = Backend(name).probs([circuit], None)
    finally:
        qp.decomposition.disable_graph()
    np.testing.assert_allclose(probs, expected, atol=1e-7)
