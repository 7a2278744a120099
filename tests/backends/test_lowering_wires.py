"""Our transforms against the untouched circuit, over measurements, labels and orders."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings

from qsfa_pl.backends import lower
from qsfa_pl.circuits import fuse
from qsfa_pl.templates import QRAMStatePrep, Whitening
from tests.oracles import seeds
from tests.random_circuits import assert_same_results, random_case


@settings(max_examples=40)
@given(seeds)
def test_lowering_changes_no_result(seed):
    circuit, wires = random_case(seed)
    qnode = qp.QNode(circuit, qp.device("default.qubit", wires=wires))
    assert_same_results(lower(qnode)(), qnode())


@pytest.mark.parametrize(("wires", "expected"), [(None, [0, 1]), (["c", "b", "a"], [0, 1, 0])])
def test_samples_of_all_wires_keep_their_columns(wires, expected):
    @lower
    @qp.qnode(qp.device("default.qubit", wires=wires), shots=2)
    def circuit():
        QRAMStatePrep([0, 1, 0, 0], ["a", "b"])
        return qp.sample()

    np.testing.assert_array_equal(circuit(), [expected] * 2)


def test_fusing_keeps_the_order_of_labelled_wires():
    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        qp.adjoint(Whitening([[2, 1, 0], [0, 1, 1], [1, 0, 3]], epsilon=0.1, wires=list("abcde")))
        return qp.state()

    gates = qp.workflow.construct_tape(fuse(circuit))().operations
    assert "QubitUnitary" in {gate.name for gate in gates}
    np.testing.assert_allclose(fuse(circuit)(), circuit(), atol=1e-10)


@pytest.mark.parametrize("name", ["braket.local.qubit", "reference.qubit"])
def test_a_tracker_sees_a_qnode_that_was_lowered_before_it(name):
    device = qp.device(name, wires=3)
    qnode = lower(lower(qp.QNode(lambda: (qp.X(0), qp.probs([1, 2, 0]))[1], device)))
    for tracked in (device, qnode.device):
        with qp.Tracker(tracked) as tracker:
            assert qnode().argmax() == 0b001
        assert tracker.totals["executions"] == 1
