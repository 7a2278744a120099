import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits import fuse
from qsfa_pl.errors import TooLargeError
from qsfa_pl.templates import Amplify, FrobeniusTest, QRAMBlockEncode, SlowFeatureMap, layout
from tests.oracles import blobs, flat, iris, on_gates, small_problem


def test_fused_blocks_give_the_state_of_the_flat_gates():
    X, Xdot, _ = small_problem(0)
    r = layout(X, n_rows=2, labels="abcdefghijk")

    def circuit():
        op = SlowFeatureMap(X, Xdot, theta=0.4, delta=4, epsilon=0.2)
        qp.adjoint(Amplify([FrobeniusTest(X[0], X[1:3], r, feature_map=op)], {r.flag: 1}, rounds=1))
        qp.adjoint(qp.RY(0.3, r.test))
        return qp.state()

    tape = qp.tape.make_qscript(circuit)()
    [fused], _ = fuse(tape)
    assert len(fused.operations) < len(flat(tape.operations)) / 4
    state = qp.device("lightning.qubit", wires=tape.wires).execute(fused)
    np.testing.assert_allclose(state, on_gates(circuit), atol=1e-11)


@pytest.mark.parametrize("shape", [(40, 20), pytest.param((9, 130), marks=pytest.mark.slow)])
def test_a_wide_encoding_fused_by_address_gives_the_probabilities_of_its_gates(shape):
    op = QRAMBlockEncode(np.random.default_rng(0).normal(size=shape))

    def circuit():
        for step in (op, qp.adjoint(op)):
            for wire in op.wires:
                qp.RY(1.0 + wire, wire)
            qp.apply(step)
        return qp.probs(op.wires)

    expected, device = on_gates(circuit), qp.device("lightning.qubit")
    with qp.Tracker(device):  # which makes the backend go through the device's own `execute`
        for backend in (Backend("lightning.qubit"), Backend(device)):
            np.testing.assert_allclose(backend.probs([circuit], None)[0], expected, atol=1e-13)
            assert backend.usage.method == "gates, repeated blocks fused"


def test_too_many_qubits_are_refused_before_the_fit():
    X, y = blobs(d=30)
    with pytest.raises(TooLargeError, match=r"44 qubits.*gates.*qsfa\.emulator"):
        QSFAClassifier(degree=3, mode="coherent", device="lightning.qubit").fit(X, y)


def test_too_many_gates_are_refused_before_they_are_built():
    X, y = iris()
    model = QSFAClassifier(degree=2, mode="coherent", device="lightning.qubit").fit(X, y)
    with pytest.raises(TooLargeError, match=r"qubits and about .* gates.*hours.*epsilon"):
        model.set_params(shots=10).predict(X)


def test_the_time_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("QSFA_MAX_HOURS", "1e-9")
    with pytest.raises(TooLargeError, match="QSFA_MAX_HOURS"):
        QFDClassifier("lightning.qubit").fit(*iris()).predict(iris()[0])
