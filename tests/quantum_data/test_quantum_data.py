"""Circuits and block encodings in place of matrices, as gates against SciPy."""

import numpy as np
import pennylane as qp
import pennylane.estimator as qre
import pytest
import scipy.linalg

from qsfa_pl.backends import lower
from qsfa_pl.circuits import fuse
from qsfa_pl.templates import (
    ClassScores,
    CustomEncoding,
    EvolutionEncoding,
    FrobeniusTest,
    MatrixInverse,
    PolarFactor,
    QRAMBlockEncode,
    Registers,
    SlowFeatureMap,
    SlowProjection,
    StackedEncoding,
    StateEncoding,
    TensorBlockEncode,
    TensorClassScores,
    Whitening,
    layout,
)
from qsfa_pl.templates.plumbing.walk import QueryCounter
from tests.libraries import assert_follows, captured, heavy

W = ["a", "b"]
RNG = np.random.default_rng(0)
VECTOR = np.array([0.5, -0.5j, 0.1 + 0.7j, 0])
CIRCUITS = [
    [],
    qp.StatePrep(VECTOR, W),
    [qp.H("b"), qp.S("b"), qp.CNOT(["b", "a"]), qp.GlobalPhase(0.4), qp.Z("a")],
    lambda: (qp.X("a"), qp.IsingXX(0.9, W), qp.PauliRot(1.1, "IY", W), qp.Rot(1, 2, 3, "a")),
    qp.evolve(qp.X("a") + qp.Y("a") @ qp.Z("b") + qp.X("b"), 1.0),
]


def ket(circuit, wires=W):
    """The state that default.qubit prepares."""
    gates = qp.tape.make_qscript(circuit)().operations if callable(circuit) else circuit
    tape = qp.tape.QuantumScript(gates if isinstance(gates, list) else [gates], [qp.state()])
    return qp.execute([tape], qp.device("default.qubit", wires=wires))[0]


KETS = np.array([ket(circuit) for circuit in CIRCUITS])
ROWS = KETS.conj()


def states():
    return StateEncoding(CIRCUITS, W)


def matrix_of(op, transform=fuse):
    """A block template's matrix, from its gates on Lightning."""
    (n, d), width = op.shape, len(op.wires)
    op = op.on(range(width))

    @transform
    @qp.qnode(qp.device("lightning.qubit", wires=width))
    def column(j):
        for wire in range(width):
            if j >> (width - 1 - wire) & 1:
                qp.X(wire)
        qp.apply(op)
        return qp.state()

    return op.normalisation * np.array([column(j)[:n] for j in range(d)]).T


def check(op, expected, atol=1e-9):
    np.testing.assert_allclose(matrix_of(op), expected, atol=atol)
    np.testing.assert_allclose(op.normalisation * op.block(), expected, atol=atol)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_row_i_is_the_bra_of_state_i(n):
    check(StateEncoding(CIRCUITS[:n], W), ROWS[:n])


def test_states_survive_lowering_for_other_vendors():
    np.testing.assert_allclose(matrix_of(states(), lower), ROWS, atol=1e-7)


@pytest.mark.parametrize("n_steps", [2, 5, np.uint8(7)])
def test_an_evolution_and_its_differences(n_steps):
    step = qp.matrix(qp.tape.QuantumScript(CIRCUITS[2]), wire_order=W)
    rows = np.conj([np.linalg.matrix_power(step, t) @ VECTOR for t in range(n_steps)])
    op = EvolutionEncoding(CIRCUITS[1], CIRCUITS[2], n_steps, W)
    check(op, rows)
    check(op.differences(), np.diff(rows, axis=0))


@pytest.mark.parametrize("short_half", ["top", "bottom"])
def test_a_stack_of_encodings_of_different_heights(short_half):
    M = RNG.normal(size=(2, 4))
    order = 1 if short_half == "top" else -1
    top, bottom = (np.pad(m, ((0, 8 - len(m)), (0, 0))) for m in (M, ROWS)[::order])
    check(StackedEncoding(*(M, states())[::order], weight=0.6), np.vstack([top, 0.6 * bottom]))


LEAST = scipy.linalg.svdvals(ROWS)[-1]


@pytest.mark.parametrize("smallest", [None, 0.9 * LEAST])
def test_whitening_of_complex_states(smallest):
    expected = np.linalg.inv(scipy.linalg.sqrtm(ROWS.conj().T @ ROWS))
    check(Whitening(states(), smallest=smallest, epsilon=1e-3), expected, atol=1e-3 / LEAST)


def test_pennylanes_encodings_and_a_threshold():
    A = np.array([[0.6, 0], [0, -0.05]])
    check(Whitening(qp.BlockEncode(A, [0, 1]), kappa_t=3, epsilon=1e-3), [[5 / 3, 0], [0, 0]], 2e-3)


@pytest.mark.parametrize("degree", [None, 2])
def test_class_scores_are_the_least_squares_fit(degree):
    X, y = RNG.normal(size=(4, 2)), np.array([0, 1, 1, 1])
    X /= np.linalg.norm(X, axis=1)[:, None]
    encoding = StateEncoding([qp.RY(2 * np.arctan2(b, a), 0) for a, b in X], [0])
    if degree:
        X = np.array([np.kron(row, row) for row in X])
        check(TensorBlockEncode(encoding, degree=2), X)
        op = TensorClassScores(encoding, y, degree=2, depth=301)
    else:
        op = ClassScores(encoding, y, depth=101)
    check(op, (np.linalg.pinv(X) @ np.eye(2)[y]).T, atol=0.02)


def distance(x, rows, T=None):
    x, rows = (x, rows) if T is None else (T @ x, rows @ T.T)
    squares = np.linalg.norm(rows) ** 2 + len(rows) * np.linalg.norm(x) ** 2
    return np.linalg.norm(rows - x) ** 2 / (2 * squares)


ARRAY, MAP = RNG.normal(size=(3, 4)), RNG.normal(size=(4, 4))
POINTS = {"circuit": (CIRCUITS[3], KETS[3]), "array": (ARRAY[0] + 1, ARRAY[0] + 1)}
CLASSES = {
    "circuits": (lambda: CIRCUITS, KETS),
    "one circuit": (lambda: CIRCUITS[1:2], KETS[1:2]),
    "array": (lambda: ARRAY, ARRAY),
    "states": (states, KETS),
    "any encoding": (lambda: StackedEncoding(StateEncoding(CIRCUITS[1:3], W), ARRAY[:2]), None),
}


@pytest.mark.parametrize("mapped", [False, True])
@pytest.mark.parametrize("rows", CLASSES)
@pytest.mark.parametrize("point", POINTS)
def test_the_frobenius_distance(point, rows, mapped):
    (x, vector), (make, vectors) = POINTS[point], CLASSES[rows]
    vectors = np.vstack([KETS[1:3], ARRAY[:2]]) if vectors is None else vectors
    r = Registers(W, work=range(6), flag="flag", test="test", index="ijk")

    @fuse
    @qp.qnode(qp.device("lightning.qubit"))
    def test():
        FrobeniusTest(x, make(), r, feature_map=QRAMBlockEncode(MAP) if mapped else None)
        return qp.probs(["flag", "test"])

    probs = test()[2:] if mapped or rows in ("states", "any encoding") else test()[:2]
    assert probs[1] / probs.sum() == pytest.approx(
        distance(vector, vectors, MAP if mapped else None)
    )


@pytest.mark.parametrize(("x", "expected"), [(qp.X(1), 0), (qp.X(2), 0.5), ([], 0.5)])
def test_a_point_may_stand_on_the_wires_of_the_rows(x, expected):
    rows = StateEncoding([qp.X(1)], [1, 2])
    r = layout(rows)
    tape = qp.tape.QuantumScript([FrobeniusTest(x, rows, r)], [qp.probs(r.test)])
    assert qp.execute([tape], qp.device("lightning.qubit"))[0][1] == pytest.approx(expected)


@pytest.mark.parametrize("library", ["autograd", *heavy("torch64", "jit64")])
def test_circuits_may_stand_on_any_wires_and_be_trained(library):
    @qp.qnode(qp.device("default.qubit"))
    def test(angles):
        FrobeniusTest(qp.RY(angles[0], "q"), [qp.RX(angles[1], "q"), []])
        return qp.probs(0)

    def formula(angles):
        a, b = angles / 2
        return (2 - np.cos(a) * np.cos(b) - np.cos(a)) / 4

    assert_follows(library, lambda angles: test(angles)[1], formula, np.array([0.7, 1.9]))


@pytest.mark.parametrize("library", heavy("torch64"))
def test_a_rotation_may_mix_trained_and_constant_angles(library):
    @qp.qnode(qp.device("qsfa.emulator"))
    def overlap(angles):
        return qp.probs(StateEncoding([qp.Rot(0.3, *angles, 0), []], [0]).wires)

    def formula(angles):
        return np.cos(angles[0] / 2) ** 2 / 2

    assert_follows(library, lambda angles: overlap(angles)[0], formula, np.array([0.7, 1.9]))


@pytest.mark.frameworks
def test_circuits_as_data_are_captured_as_one_operator():
    def build():
        rows = StateEncoding([qp.X(0), lambda: qp.RY(0.3, 0)], [0])
        single = StateEncoding([qp.H(0)], [0])
        FrobeniusTest([qp.H(0), qp.S(0)], rows, feature_map=Whitening(single, epsilon=0.3))

    with captured() as jax:
        program = jax.make_jaxpr(build)()
        [op] = qp.tape.plxpr_to_tape(program.jaxpr, program.consts).operations
    [expected] = qp.tape.make_qscript(build)().operations
    np.testing.assert_allclose(qp.matrix(op), qp.matrix(expected), atol=1e-5)


@pytest.mark.parametrize("construction", ["nested", pytest.param("polar", marks=pytest.mark.slow)])
def test_qsfa_on_a_spin_chain_against_exact_diagonalisation(construction):
    bonds = [(qp.X, 1), (qp.Y, 1), (qp.Z, 0.5)]
    H = qp.sum(*(c * P(i) @ P(i + 1) for i in range(3) for P, c in bonds))
    energies, eigenstates = np.linalg.eigh(qp.matrix(H, wire_order=range(4)))
    phases = np.exp(-0.7j * np.outer(np.arange(16), energies))
    rows = ((phases * eigenstates[0b1000].conj()) @ eigenstates.T).conj()
    # The whitened rows, and then the direction in which they change least.
    left, _, right = scipy.linalg.svd(rows)
    whitened, right = left[:, :4], right[:4]  # the one flipped spin can be in four places
    slowest = scipy.linalg.svd(np.diff(whitened, axis=0))[2][-1].conj() @ right.conj()

    X = EvolutionEncoding(qp.X(0), qp.TrotterProduct(H, -0.7, n=2, order=4), 16, range(4))
    r = layout(X, X.differences())
    settings = {"theta": 0.75, "delta": 0.25, "smallest": 1.1, "epsilon": 0.02}

    @fuse
    @qp.qnode(qp.device("lightning.qubit"))
    def qsfa():
        qp.X(r.feature[0])
        SlowFeatureMap(X, X.differences(), r, construction=construction, **settings)
        return qp.density_matrix([r.flag, *r.feature])

    kept = qsfa()[16:, 16:]
    overlaps = [(v.conj() @ kept @ v).real / kept.trace().real for v in (slowest, *eigenstates.T)]
    assert overlaps[0] > (0.999 if construction == "nested" else 0.99)
    assert max(overlaps[1:]) > 0.9
    reached = energies[np.abs(eigenstates[0b1000]) > 1e-6]
    assert energies[np.argmax(overlaps[1:])] == min(reached, key=abs)


ON_CIRCUITS = {
    FrobeniusTest: ((qp.X(0), [qp.H(0)]), {}),
    StackedEncoding: ((states(), ARRAY), {}),
    TensorBlockEncode: ((states(),), {"degree": 2}),
    ClassScores: ((states(), [0, 0, 1, 1, 1]), {"depth": 3}),
    TensorClassScores: ((states(), [0, 0, 1, 1, 1]), {"depth": 3, "degree": 2}),
}


@pytest.mark.parametrize("kind", ON_CIRCUITS)
def test_a_template_on_circuits_is_an_instance_of_its_own_class_alone(kind):
    args, settings = ON_CIRCUITS[kind]
    op = kind(*args, **settings)
    assert [other for other in ON_CIRCUITS if isinstance(op, other)] == [kind]


def test_the_emulator_runs_a_test_on_circuits():
    test = FrobeniusTest(qp.X(0), [qp.H(0)])
    tape = qp.tape.QuantumScript([test], [qp.probs(0)])
    [probs] = qp.execute([tape], qp.device("qsfa.emulator"))
    assert probs[1] == pytest.approx((1 - 0.5**0.5) / 2)
    assert test != FrobeniusTest([0, 1], [[1, 1]]) != test


def test_queries_under_a_control_wire_are_counted():
    count = QueryCounter()
    assert count(states()) == 0
    assert count(StackedEncoding(QRAMBlockEncode(MAP), ARRAY)) == 2 + 2
    assert count(FrobeniusTest(qp.X(0), ARRAY)) == 2  # the norms and the rows
    assert count(qp.ctrl(QRAMBlockEncode(MAP), "c")) == 2


def wide():
    """(3 I + X on each of 30 wires) / 4, whose singular values are 1 and 1/2."""
    mix = [qp.RY(np.pi / 3, "a"), *(qp.CNOT(["a", w]) for w in range(30)), qp.RY(-np.pi / 3, "a")]
    return CustomEncoding(mix, feature_wires=range(30))


def ring():
    return EvolutionEncoding(qp.X(0), [qp.IsingXX(1, [w, w + 1]) for w in range(29)], 9, range(30))


WIDE = {
    "inverse": lambda **known: MatrixInverse(wide(), **known),
    "polar factor": lambda **known: PolarFactor(ring(), **known),
    "whitening": lambda **known: Whitening(ring(), **known),
    "projection": lambda **known: SlowProjection(ring(), wide(), theta=1, delta=1, **known),
    "polar map": lambda **known: SlowFeatureMap(
        ring(), ring().differences(), theta=1, delta=1, construction="polar", **known
    ),
}


@pytest.mark.parametrize("name", WIDE)
def test_thirty_feature_wires_are_built_drawn_and_counted(name):
    with pytest.raises(ValueError, match="smallest="):
        WIDE[name]()
    op = WIDE[name](smallest=0.5, epsilon=0.1)
    assert len(qp.drawer.tape_text(qp.tape.QuantumScript([op])).splitlines()) == len(op.wires) > 30
    assert op.gate_counts().total() > 100
    assert qre.estimate(op).total_gates > 100
    if name == "inverse":
        assert op.gate_counts()["CNOT"] == 30 * op.degree


@pytest.mark.parametrize("degree", [None, 2])
def test_layout_has_room_for_every_template_on_encodings(degree):
    X, y = EvolutionEncoding([], qp.RY(1, 0), 40, [0]), np.arange(40) % 5
    r = layout(X, X.differences(), n_classes=5, degree=degree)
    if degree:
        ops = [TensorClassScores(X, y, r, degree=2, depth=3)]
    else:
        short = EvolutionEncoding([], qp.RY(1, 0), 33, [0])
        polar = SlowFeatureMap(short, short.differences(), theta=1, construction="polar")
        nested = SlowFeatureMap(X, X.differences(), theta=1)
        ops = [FrobeniusTest([1, 0], X.differences(), r, feature_map=m) for m in (polar, nested)]
        ops.append(ClassScores(X, y, r, depth=3))
    assert all(set(op.wires) <= set(r.wires) for op in ops)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: StateEncoding([qp.X(0), qp.X(1)], [0]), r"preparations\[1\] acts on the wires"),
        (lambda: StateEncoding(qp.X(0), [0]), "list of circuits"),
        (lambda: StateEncoding([], [0]), "at least one"),
        (lambda: EvolutionEncoding([], qp.StatePrep([0, 1], 0), 2, [0]), "step must be a unitary"),
        (lambda: EvolutionEncoding([], qp.X(0), 0, [0]), "n_steps"),
        (lambda: EvolutionEncoding([], qp.X(0), 1, [0]).differences(), "at least two"),
        (lambda: FrobeniusTest(qp.X("c"), states()), r"act on the wires \['c'\]"),
        (lambda: FrobeniusTest(qp.X(2), ARRAY), r"act on the wires \[2\]"),
        (lambda: FrobeniusTest([1, 0], states()), "numbers of features"),
        (lambda: FrobeniusTest(lambda: qp.measure(0), [qp.X(0)]), "x must be unitary"),
        (lambda: CustomEncoding(lambda: qp.probs(0), feature_wires=[0]), "must not measure"),
        (lambda: CustomEncoding(2 * qp.X(0), feature_wires=[0]), "must be unitary"),
        (lambda: ClassScores(states(), [0, 1], depth=3), "each of the 5 rows"),
        (lambda: StackedEncoding(states(), ARRAY, angle_bits=5), "angle_bits"),
        (lambda: Whitening(states(), smallest=3), "exceeds the normalisation"),
        (
            lambda: SlowFeatureMap(states(), ARRAY, theta=1, construction="polar", kappa_t=3),
            "nested",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
