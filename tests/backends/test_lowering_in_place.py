"""`lower` leaves each gate on its wire, and changes no result of a quantum function."""

import numpy as np
import pennylane as qp
import pytest
from braket.circuits import Gate, Noise
from braket.circuits.noise_model import GateCriteria, NoiseModel

from qsfa_pl.backends import lower
from qsfa_pl.templates import QRAMStatePrep


def part():
    QRAMStatePrep([1, 2, 3, 4], [2, 1])
    qp.Y(1)


def result(*steps, measure, wires=3):
    def circuit():
        for step in steps:
            step()
        return measure()

    return lambda transform: np.hstack(
        qp.QNode(transform(circuit), qp.device("default.qubit", wires=wires))()
    )


@pytest.mark.parametrize("wires", [3, None])
@pytest.mark.parametrize("measure", [qp.state, qp.probs, lambda: (qp.probs(0), qp.probs([2, 1]))])
def test_a_whole_function(measure, wires):
    run = result(part, qp.Snapshot, measure=measure, wires=wires)
    np.testing.assert_allclose(run(lower), run(lambda circuit: circuit), atol=1e-12)


def test_a_part_keeps_its_wires_and_its_phase_under_a_control():
    found, expected = (
        result(lambda: qp.H(0), qp.ctrl(inner, 0), measure=qp.state)(lambda circuit: circuit)
        for inner in (lower(part), part)
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("function", [lambda: qp.probs([1, 2, 0]), lambda: qp.measure(0)])
def test_what_needs_the_whole_circuit_is_refused(function):
    with pytest.raises(ValueError, match="QNode"):
        lower(function)()


def flips():
    for wire in range(3):
        qp.RX(np.pi, wire)
    return qp.probs([1, 2, 0])


def test_braket_noise_meets_the_wire_that_it_names():
    model = NoiseModel().add_noise(Noise.BitFlip(0.3), GateCriteria(Gate.Rx, qubits=[0]))
    device = qp.device("braket.local.qubit", wires=3, backend="braket_dm", noise_model=model)
    np.testing.assert_allclose(lower(qp.QNode(flips, device))(), [0] * 6 + [0.3, 0.7], atol=1e-12)


@pytest.mark.parametrize("measure", [lambda: qp.probs(["b", 5]), qp.probs])
def test_a_device_without_wires_keeps_the_labels_that_its_noise_names(measure):
    def circuit():
        qp.RX(np.pi, "b")
        qp.RX(np.pi, 5)
        return measure()

    model = qp.NoiseModel({qp.noise.wires_in([5]): qp.noise.partial_wires(qp.BitFlip, 0.3)})
    node = qp.QNode(circuit, qp.add_noise(qp.device("default.mixed"), model))
    np.testing.assert_allclose(lower(node)(), [0, 0, 0.3, 0.7], atol=1e-12)
    assert lower(node).device is node.device


def test_a_cz_takes_one_cnot():
    [tape], _ = lower(qp.tape.QuantumScript([qp.CZ([1, 0])]))
    assert [gate.name for gate in tape].count("CNOT") == 1
    np.testing.assert_allclose(qp.matrix(tape, [0, 1]), np.diag([1, 1, 1, -1]), atol=1e-12)
