"""The expansion inside the circuit: gates, the emulator and explicit Kronecker powers agree."""

import numpy as np
import pennylane as qp
import pytest
from sklearn.kernel_ridge import KernelRidge

from qsfa_pl import QRAM
from qsfa_pl.templates import (
    QRAMStatePrep,
    ReadOut,
    SingularValueTransform,
    TensorBlockEncode,
    TensorClassScores,
    TensorStatePrep,
    layout,
)
from qsfa_pl.templates.plumbing.walk import QueryCounter
from tests.direct_oracles import filtered_least_squares
from tests.kernel_oracles import explicit_powers, unit
from tests.libraries import LIBRARIES, assert_follows
from tests.oracles import corner

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(7, 3)), np.array(["b", "a", "b", "c", "b", "a", "c"])
POINTS = RNG.normal(size=(2, 3))


def amplitudes(prepare, op):
    """The first amplitudes of the state: those with every ancilla 0."""

    @qp.qnode(qp.device("lightning.qubit", wires=op.wires))
    def circuit():
        prepare(op.feature_wires)
        qp.apply(op)
        return qp.state()

    return circuit()[..., : op.shape[0]]


def read_out(device, prepare, template):
    op = ReadOut(template)

    @qp.qnode(device)
    def circuit():
        prepare(op.template.feature_wires)
        qp.apply(op)
        return qp.probs([op.flag, *op.index_wires])

    return circuit()


@pytest.mark.parametrize(("length", "degree"), [(1, 2), (2, 1), (3, 3), (5, 2)])
def test_the_state_is_the_kronecker_power(length, degree):
    points = np.random.default_rng(length).normal(size=(3, length))
    expected = explicit_powers(unit(points), degree)

    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        TensorStatePrep(points, range(int(np.log2(expected.shape[1]))), degree=degree)
        return qp.state()

    np.testing.assert_allclose(circuit(), expected, atol=1e-12)


def test_the_state_is_differentiable():
    @qp.qnode(qp.device("default.qubit"))
    def all_zero(x):
        TensorStatePrep(x, range(3), degree=3)
        return qp.expval(qp.Projector([0, 0, 0], range(3)))

    x = qp.numpy.array([0.8, -0.5])
    expected = qp.grad(lambda x: (x[0] ** 2 / (x @ x)) ** 3)(x)
    np.testing.assert_allclose(qp.grad(all_zero)(x), expected, atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("rows", [X[:1], X[:3] * [[1], [0], [2]], X[:5, :2]], ids=["1", "3", "5"])
def test_the_encoding_is_that_of_the_explicit_powers(rows, degree):
    op, powers = TensorBlockEncode(rows, degree=degree), explicit_powers(rows, degree)
    n, d = powers.shape
    assert op.shape == (n, d)
    assert op.normalisation == pytest.approx(np.linalg.norm(powers))
    np.testing.assert_allclose(op.normalisation * op.block(), powers, atol=1e-12)
    vector = unit(np.random.default_rng(1).normal(size=d))
    found = amplitudes(lambda wires: qp.StatePrep(vector, wires), op)
    np.testing.assert_allclose(found, powers @ vector / np.linalg.norm(powers), atol=1e-12)


def test_the_encoding_nests_in_other_templates():
    block = explicit_powers(X[:3, :2], 2)
    block /= np.linalg.norm(block)
    op = SingularValueTransform(TensorBlockEncode(X[:3, :2], degree=2), [0, 0, 1])
    np.testing.assert_allclose(qp.matrix(op)[:4, :4], block.T @ block, atol=1e-9)


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_powers_beyond_the_range_of_floats_are_still_encoded(scale):
    expected = explicit_powers(X, 3)
    block = TensorBlockEncode(scale * X, degree=3).block()
    np.testing.assert_allclose(block, expected / np.linalg.norm(expected), atol=1e-12)


@pytest.mark.parametrize(
    ("n", "columns", "degree", "depth"), [(7, 3, 2, 5), (7, 2, 3, 7), (2, 3, 1, 1), (4, 1, 1, 3)]
)
def test_scores_are_those_of_the_explicit_powers(n, columns, degree, depth):
    rows, y, points = X[:n, :columns], Y[:n], POINTS[:, :columns]
    op = TensorClassScores(rows, y, degree=degree, depth=depth)
    weights = filtered_least_squares(explicit_powers(rows, degree), y, depth)
    expected = explicit_powers(unit(points), degree) @ weights.T / op.normalisation

    def prepare(wires):
        TensorStatePrep(points, wires, degree=degree)

    np.testing.assert_allclose(op.normalisation * op.block(), weights, atol=1e-9)
    np.testing.assert_allclose(amplitudes(prepare, op), expected, atol=1e-9)
    emulator = qp.device("qsfa.emulator")
    probs = read_out(emulator, prepare, op).reshape(2, 2, -1)
    np.testing.assert_allclose(probs[:, 1, : len(weights)], expected**2, atol=1e-9)
    assert emulator.polynomials_used == {"exact polynomials"}


@pytest.mark.parametrize("state", ["copies", "any vector"])
@pytest.mark.parametrize("kind", ["encoding", "scores"])
def test_the_emulator_equals_the_gates(kind, state):
    if kind == "encoding":
        op = TensorBlockEncode(X[:3, :2], degree=2)
    else:
        op = TensorClassScores(X[:4, :2], Y[:4], degree=2, depth=3)

    def prepare(wires):
        if state == "copies":
            return TensorStatePrep(POINTS[0, :2], wires, degree=2)
        return QRAMStatePrep([1, -2, 0.5, 3], wires)

    emulator = qp.device("qsfa.emulator")
    expected = read_out(qp.device("lightning.qubit"), prepare, op)
    np.testing.assert_allclose(read_out(emulator, prepare, op), expected, atol=1e-9)
    assert "gates on a state vector" not in emulator.polynomials_used


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_emulator_differentiates_the_scores(library):
    op = ReadOut(TensorClassScores(X, Y, degree=3, depth=3))
    weights = filtered_least_squares(explicit_powers(X, 3), Y, 3) / op.template.normalisation

    @qp.qnode(qp.device("qsfa.emulator"))
    def circuit(x):
        TensorStatePrep(x, op.template.feature_wires, degree=3)
        qp.apply(op)
        return qp.probs(op.flag)

    def success(x):
        return np.sum((explicit_powers(unit(x), 3) @ weights.T) ** 2)

    assert_follows(library, lambda x: circuit(x)[1], success, X[2] + [0.5, -0.6, 0.7])


def test_the_ideal_target_is_kernel_ridge_regression_and_says_so():
    rows, depth = unit(X), 21
    op = TensorClassScores(rows, Y, degree=12, depth=depth)
    emulator = qp.device("qsfa.emulator", polynomials="ideal")
    probs = read_out(emulator, lambda wires: TensorStatePrep(POINTS, wires, degree=12), op)
    ridge = 3 * len(rows) / (((depth + 3) // 2) ** 2 - 1)
    oracle = KernelRidge(alpha=ridge, kernel="poly", degree=12, gamma=1, coef0=0)
    scores = oracle.fit(rows, Y[:, None] == np.unique(Y)).predict(unit(POINTS))
    np.testing.assert_allclose(probs[:, 4:7] * op.normalisation**2, scores**2, atol=1e-12)
    assert emulator.polynomials_used == {"ideal targets"}


def test_a_row_query_is_one_query_for_each_copy():
    count = QueryCounter()
    assert count(TensorStatePrep(X[0], range(10), degree=5)) == 5
    assert count(TensorBlockEncode(X, degree=5)) == 5 + 1
    assert count(TensorClassScores(X, Y, degree=5, depth=9)) == 9 * (5 + 1) + 1


def test_layout_has_room_and_a_qram_keeps_its_order_of_classes():
    qram = QRAM(X, Y)
    registers = layout(qram, degree=2, labels="abcdefghijklmnopqrstuvwxyz")
    op = TensorClassScores(qram, None, registers, degree=2, depth=5)
    assert op.feature_wires == list(registers.feature)
    assert TensorBlockEncode(X, layout(X, degree=2), degree=2).shape == (7, 16)
    weights = filtered_least_squares(explicit_powers(X, 2), Y, 5)
    np.testing.assert_allclose(op.normalisation * op.block(), weights[[1, 0, 2]], atol=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TensorStatePrep([1, 2, 3], range(3), degree=2), "need 4 wires"),
        (lambda: TensorStatePrep([0, 0], range(2), degree=2), "zero vector"),
        (lambda: TensorBlockEncode(X, degree=0), "at least 1"),
        (lambda: TensorBlockEncode(X, degree=1.5), "integer"),
        (lambda: TensorBlockEncode(0 * X, degree=2), "zero matrix"),
        (lambda: TensorBlockEncode(X, degree=40).block(), "would need"),
        (lambda: TensorClassScores(X, Y[:3], degree=2, depth=3), "one label for each"),
        (lambda: TensorClassScores(X, Y, degree=2, depth=4), "odd"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_rounded_angles_give_the_rounded_block():
    X = np.random.default_rng(0).normal(size=(3, 2))
    exact, op = TensorBlockEncode(X, degree=2), TensorBlockEncode(X, degree=2, angle_bits=4)
    np.testing.assert_allclose(corner(op), op.block(), atol=1e-10)
    assert 1e-3 < np.abs(op.block() - exact.block()).max() < 0.1
    # A row (cos t, sin t) has the RY angle 2 t, and its square is (cos^2 t, ., ., sin^2 t).
    angles = 2 * np.arctan(np.sqrt(op.block()[:, 3] / op.block()[:, 0])) / (2 * np.pi / 16)
    np.testing.assert_allclose(angles, angles.round(), atol=1e-9)
