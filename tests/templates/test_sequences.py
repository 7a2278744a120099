"""Steps in sequence are right or refused, and registers may come from PennyLane."""

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg

from qsfa_pl.templates import (
    Amplify,
    CustomEncoding,
    EncodingProduct,
    FrobeniusTest,
    Heralded,
    QRAMBlockEncode,
    QRAMStatePrep,
    ReadOut,
    Registers,
    SlowFeatureMap,
    SlowProjection,
    Whitening,
)
from tests.oracles import corner, small_problem

A, B = np.array([[1.0, 2.0], [-0.5, 1.0]]), np.array([[0.3, -1.0], [2.0, 0.4]])
POINT = np.array([0.6, -0.8])
R = Registers(feature=[3], work=[2], flag=1, index=[0])


def a(r=R):
    return QRAMBlockEncode(A, r)


def b(r=R):
    return QRAMBlockEncode(B, r)


def trained(M):
    return QRAMBlockEncode(qp.numpy.array(M), R)


def heralded(M, flag=1):
    return Heralded(QRAMBlockEncode(M), Registers(feature=[3], work=[2], flag=flag))


def run(steps, wires):
    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        QRAMStatePrep(POINT, R.feature)
        steps()
        return qp.probs(wires)

    return circuit()


COLLISIONS = {
    "two blocks": lambda: (a(), b()),
    "one block twice": lambda: (a(), a()),
    "another block's adjoint": lambda: (a(), qp.adjoint(b())),
    "the adjoint of other trainable data": lambda: (trained(A), qp.adjoint(trained(B))),
    "a power": lambda: (QRAMStatePrep(POINT, R), a() ** 2),
    "a gate on the features": lambda: (a(), qp.Z(3), b()),
    "a barrier": lambda: (a(), qp.Barrier([2, 3]), b()),
    "a measurement without a reset": lambda: (a(), qp.measure(2), b()),
    "a product of operators": lambda: b() @ a(),
    "a controlled block": lambda: (a(), qp.ctrl(b(), 0)),
    "one flag": lambda: (heralded(A), heralded(B)),
    "a flag left at 1": lambda: (heralded(A), qp.measure(1, postselect=1), heralded(B)),
    "a read-out": lambda: (a(), ReadOut(QRAMBlockEncode(B), R)),
    "inside Amplify": lambda: Amplify([a(), b()], {2: 0}, rounds=1),
    "inside a function of Amplify": lambda: Amplify(lambda: (qp.H(3), a(), b()), {2: 0}, rounds=1),
    "after Amplify": lambda: (Amplify([a()], {2: 0}, rounds=1), b()),
    "inside CustomEncoding": lambda: CustomEncoding([a(), b()], feature_wires=[3]),
}


@pytest.mark.parametrize("steps", COLLISIONS.values(), ids=COLLISIONS)
def test_a_block_on_wires_in_use_is_refused_when_the_circuit_is_built(steps):
    with pytest.raises(ValueError, match="EncodingProduct"):
        qp.tape.make_qscript(steps)()


BOTH = (B @ A @ POINT / np.linalg.norm(A) / np.linalg.norm(B)) ** 2


def test_circuits_that_mean_it_give_the_product():
    two_flags = run(lambda: (heralded(A), heralded(B, flag=0)), [0, 1, 3])
    np.testing.assert_allclose(two_flags[6:], BOTH, atol=1e-12)
    recorded = run(lambda: (a(), qp.CNOT([2, 0]), b()), [0, 2, 3])
    np.testing.assert_allclose(recorded[:2], BOTH, atol=1e-12)
    nested = run(lambda: EncodingProduct(b(), a(), wires=[0, 2, 3]), [0, 2, 3])
    np.testing.assert_allclose(nested[:2], BOTH, atol=1e-12)
    reset = run(lambda: (heralded(A), qp.measure(1, True, postselect=1), heralded(B)), [1, 3])
    np.testing.assert_allclose(reset[2:] / reset[2:].sum(), BOTH / BOTH.sum(), atol=1e-12)


def test_a_block_may_meet_its_adjoint_and_a_reflection():
    undone = run(lambda: (a(), qp.adjoint(a()), b()), [2, 3])
    np.testing.assert_allclose(undone[:2], (B @ POINT) ** 2 / np.sum(B**2), atol=1e-12)
    chebyshev = run(lambda: (a(), qp.Z(2), qp.adjoint(a())), [2, 3])
    expected = (2 * A.T @ A / np.sum(A**2) - np.eye(2)) @ POINT
    np.testing.assert_allclose(chebyshev[:2], expected**2, atol=1e-12)


def test_a_trainable_block_may_meet_its_own_adjoint():
    undone = run(lambda: (trained(A), qp.adjoint(trained(A))), [2, 3])
    np.testing.assert_allclose(undone[:2], POINT**2, atol=1e-12)


def test_controlled_blocks_may_share_their_work_wires():
    mixed = run(lambda: (qp.H(0), qp.ctrl(a(), 0), qp.ctrl(b(), 0, 0), qp.H(0)), [0, 2, 3])
    expected = (A / np.linalg.norm(A) + B / np.linalg.norm(B)) @ POINT / 2
    np.testing.assert_allclose(mixed[:2], expected**2, atol=1e-12)


@pytest.mark.parametrize(("count", "n_work"), [(1, 2), (2, 3), (3, 4), (4, 4), (5, 5)])
def test_a_product_of_any_number_of_factors_and_adjoints(count, n_work):
    rng = np.random.default_rng(count)
    matrices = [rng.normal(size=(3, 2)) for _ in range(count)]
    factors = [QRAMBlockEncode(M) for M in matrices]
    factors[1::2], matrices[1::2] = map(qp.adjoint, factors[1::2]), [M.T for M in matrices[1::2]]
    op, expected = EncodingProduct(*factors), np.linalg.multi_dot([np.eye(3), *matrices])
    assert len(op.wires) == n_work + 1
    np.testing.assert_allclose(corner(op) * op.normalisation, expected, atol=1e-11)
    np.testing.assert_allclose(op.block() * op.normalisation, expected, atol=1e-11)


def test_the_adjoint_of_a_complex_factor_is_conjugated():
    turn = CustomEncoding([qp.RX(0.7, 0), qp.S(0)], feature_wires=[0])
    expected = (qp.matrix(qp.S(0)) @ qp.matrix(qp.RX(0.7, 0))).conj().T @ A / np.linalg.norm(A)
    op = EncodingProduct(qp.adjoint(turn), QRAMBlockEncode(A))
    np.testing.assert_allclose([qp.matrix(op)[:2, :2], op.block()], [expected] * 2, atol=1e-12)


@pytest.mark.parametrize("device", ["qsfa.emulator", "lightning.qubit"])
def test_algorithm_1_step_by_step_and_as_a_factor(device):
    X, Xdot, projector = small_problem(1, d=2)
    step = {"theta": 0.3, "delta": 5, "epsilon": 0.01}
    slow = projector @ scipy.linalg.fractional_matrix_power(X.T @ X, -0.5)
    products = [
        (slow, EncodingProduct(SlowProjection(X, Xdot, **step), Whitening(X, epsilon=0.01))),
        (A.T @ slow, EncodingProduct(qp.adjoint(a()), SlowFeatureMap(X, Xdot, **step))),
    ]
    for matrix, op in products:
        wires = qp.registers({"flag": 1, **op.register_sizes})

        def circuit(op=op, wires=wires):
            QRAMStatePrep(POINT, wires)
            Heralded(op, wires)
            return qp.probs(wires["flag"])

        success = qp.QNode(circuit, qp.device(device))()[1] * op.normalisation**2
        assert success == pytest.approx(np.sum((matrix @ POINT) ** 2), rel=0.06)


def test_a_product_takes_its_released_arguments():
    r, plain = Registers(feature=["x"], work=["u", "v"]), EncodingProduct(a(), b())
    for op in EncodingProduct(a(), b(), r), EncodingProduct(left=a(), right=b(), registers=r):
        assert op == plain.map_wires({0: "u", 1: "v", 2: "x"})


def test_pennylanes_registers_name_the_same_wires():
    wires = qp.registers({"other": 2, "test": 1, "flag": 1, "index": 1, "work": 3, "feature": 1})
    roles = {role: own for role, own in wires.items() if role != "other"}
    assert Registers(**roles) == Registers([8], [5, 6, 7], 3, 2, [4])
    op = FrobeniusTest(POINT, A, wires, feature_map=QRAMBlockEncode(B))
    assert op.wires.tolist() == [2, 3, 4, 7, 8]
    assert Amplify([op], {wires["flag"]: 1}, rounds=1).good == {3: 1}
    with pytest.raises(ValueError, match=r"qp.registers\({'flag': 1, 'work': 1, 'feature': 1}\)"):
        Heralded(a(), qp.registers({"work": 1, "feature": 1}))
    with pytest.raises(ValueError, match="flag is one wire"):
        Heralded(a(), qp.registers({"flag": 2, "work": 1, "feature": 1}))
