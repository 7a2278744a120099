"""Loaders fused by address, held to their plain decompositions."""

import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import block_diag

from qsfa_pl._progress import listening
from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits import fuse
from qsfa_pl.circuits.addressed import AddressedUnitary, by_address, prepared
from qsfa_pl.circuits.fusion import fused_tape
from qsfa_pl.circuits.size import check_size
from qsfa_pl.errors import TooLargeError
from qsfa_pl.templates import (
    CustomEncoding,
    EncodingProduct,
    QRAMBlockEncode,
    QRAMRows,
    QRAMStatePrep,
    StackedEncoding,
    TensorBlockEncode,
    TensorStatePrep,
)
from tests.oracles import flat


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def has_sparse_matrices(tape):
    return not all(gate.has_matrix for gate in tape.operations)


ENCODINGS = {
    "rows": lambda: QRAMBlockEncode(normal(20, 13)),
    "triangular": lambda: QRAMBlockEncode(normal(40, 20), encoding="triangular"),
    "mu_p": lambda: QRAMBlockEncode(normal(9, 12), mu=0.25),
    "rounded": lambda: QRAMBlockEncode(normal(20, 13), angle_bits=4),
    "stacked": lambda: StackedEncoding(normal(9, 12), normal(5, 12), weight=2),
    "tensor": lambda: TensorBlockEncode(normal(24, 7), degree=2),
    "product": lambda: EncodingProduct(*(QRAMBlockEncode(normal(n, 12)) for n in (11, 12))),
    "fable": lambda: CustomEncoding(
        qp.FABLE(np.tanh(normal(16, 16)), range(9)), feature_wires=range(5, 9)
    ),
    "query": lambda: QRAMRows(normal(20, 13)),
    "state": lambda: QRAMStatePrep(normal(500), range(9)),
}


@pytest.mark.parametrize("name", ENCODINGS)
def test_every_encoding_is_fused_on_lightning_and_equals_its_plain_gates(name):
    with qp.QueuingManager.stop_recording():
        op = ENCODINGS[name]()
        steps = [qp.adjoint(op), op]
    wires = list(range(13))

    def circuit():
        for step in steps:
            for wire in wires:
                qp.RZ(wire, wire)
                qp.RY(1.0 + wire, wire)
            qp.apply(step)
        return qp.probs(wires)

    tape = qp.tape.make_qscript(circuit)()
    plain = tape.copy(operations=flat(tape.operations))
    expected = qp.device("lightning.qubit", wires=wires).execute(plain)

    assert any(isinstance(gate, AddressedUnitary) for gate in fused_tape(tape, True).operations)
    np.testing.assert_allclose(Backend("lightning").probs([circuit], None)[0], expected, atol=1e-14)
    own = fuse(qp.QNode(circuit, qp.device("lightning.qubit")))
    [sent], _ = qp.workflow.construct_batch(own, level="device")()
    assert len(sent.operations) < len(plain.operations) / 5
    np.testing.assert_allclose(own(), expected, atol=1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_any_runs_of_ry_and_cnot_multiply_to_their_matrix(seed):
    rng, gates = np.random.default_rng(seed), []
    for target in (2, 0, 3, 0, 1):
        for control in rng.choice(5, 12).tolist():
            is_turn = control == target or rng.random() < 0.3
            gates.append(qp.RY(rng.normal(), target) if is_turn else qp.CNOT([control, target]))
    blocks = by_address(gates)
    assert len(blocks) == 3
    dense = [qp.QubitUnitary(block_diag(*block.data[0]), block.wires) for block in blocks]
    found, expected = (qp.matrix(qp.tape.QuantumScript(ops), range(5)) for ops in (dense, gates))
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_the_state_of_a_loader_is_its_normalised_vector():
    x = normal(3, 6)
    units = np.pad(x / np.linalg.norm(x, axis=1, keepdims=True), ((0, 0), (0, 2)))
    np.testing.assert_allclose(prepared(QRAMStatePrep(x, list("abc"))), units, atol=1e-14)
    squares = [np.kron(unit, unit) for unit in units]
    np.testing.assert_allclose(
        prepared(TensorStatePrep(x, range(6), degree=2)), squares, atol=1e-14
    )


@pytest.mark.parametrize("diff_method", ["best", "parameter-shift"])
def test_a_fused_qnode_on_lightning_keeps_its_gradient(diff_method):
    op = QRAMBlockEncode(normal(30, 13))

    def circuit(angle):
        for wire in range(12):
            qp.RY(angle if wire == 7 else 1.0 + wire, wire)
        qp.apply(op)
        return qp.expval(qp.Z(0) @ qp.X(7))

    plain = qp.QNode(circuit, qp.device("lightning.qubit"))
    fused = fuse(qp.QNode(circuit, qp.device("lightning.qubit"), diff_method=diff_method))
    angle = qp.numpy.array(0.4)
    [sent], _ = qp.workflow.construct_batch(fused, level="user")(angle)
    assert has_sparse_matrices(sent) == (diff_method == "parameter-shift")
    expected = (plain(0.4 + np.pi / 2) - plain(0.4 - np.pi / 2)) / 2
    assert abs(expected) > 1e-3
    assert qp.grad(fused)(angle) == pytest.approx(expected, abs=1e-12)


def test_other_devices_get_no_sparse_matrices():
    op = QRAMBlockEncode(normal(20, 13))
    qnode = qp.QNode(lambda: (qp.apply(op), qp.probs(range(16)))[1], qp.device("default.qubit"))
    [sent], _ = qp.workflow.construct_batch(fuse(qnode), level="user")()
    assert not has_sparse_matrices(sent)


def repeated(op, times):
    return qp.tape.QuantumScript([op] * times, [qp.probs(op.wires)])


def test_the_time_limit_follows_the_fusion():
    tapes, lightning = [repeated(QRAMBlockEncode(np.eye(512)), 1000)], {"device_name": "it"}
    check_size(tapes, fused=True, addressed=True, **lightning)  # about 20 seconds
    with pytest.raises(TooLargeError, match="hours on it"):
        check_size(tapes, fused=True, **lightning)
    with pytest.raises(TooLargeError, match="hours on it"):
        check_size(tapes, fused=True, addressed=True, repeats=1000, **lightning)


def test_a_loader_whose_gates_do_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("qsfa_pl._limits.machine_memory", lambda: 10**9)
    with pytest.raises(TooLargeError, match=r"loaders of 8.4e\+06 gates would need 5"):
        fused_tape(repeated(QRAMBlockEncode(np.eye(2048)), 1), addressed=True)


def test_a_long_circuit_shows_its_progress():
    def circuit():
        for place in range(1100):
            qp.CNOT([place % 18, (place + 1) % 18])
        return qp.probs(range(18))

    heard = []
    with listening(lambda *news: heard.append(news)):
        Backend("lightning.qubit").probs([circuit], None)
    assert [news[1:] for news in heard if "Gates" in news[0]] == [(0, 2), (1, 2), (2, 2)]
