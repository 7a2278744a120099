"""What every template must do as a PennyLane operator."""

from collections import Counter

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QRAM, templates
from qsfa_pl.templates import (
    Amplify,
    ClassScores,
    CustomEncoding,
    EncodingProduct,
    EvolutionEncoding,
    FrobeniusTest,
    Heralded,
    MatrixInverse,
    PolarFactor,
    QRAMBlockEncode,
    QRAMNorms,
    QRAMRows,
    QRAMStatePrep,
    ReadOut,
    Registers,
    SingularValueTransform,
    SlowFeatureMap,
    SlowProjection,
    StackedEncoding,
    StateEncoding,
    TensorBlockEncode,
    TensorClassScores,
    TensorStatePrep,
    ThresholdProjection,
    Whitening,
    layout,
)
from tests.oracles import flat

M = np.array([[0.9, -0.2], [0.1, 1.0]])
TALL = np.array([[1.0, -2.0], [0.0, 0.0], [-0.5, 0.3]])
XDOT = np.array([[0.05, 1.0]])
LOOSE = {"theta": 0.15, "delta": 6.0, "epsilon": 0.3}
BUILDERS = {
    "QRAMStatePrep": lambda r: QRAMStatePrep([0.4, -0.1, -0.7], r.index),
    "QRAMNorms": lambda r: QRAMNorms(TALL, r),
    "QRAMRows": lambda r: QRAMRows(QRAM(TALL, [1, 0, 1]), r),
    "QRAMBlockEncode": lambda r: QRAMBlockEncode(TALL, r),
    "QRAMBlockEncode-mu": lambda r: QRAMBlockEncode(TALL, r, mu=0.5),
    "CustomEncoding": lambda r: CustomEncoding(
        [qp.RY(0.4, "a"), qp.CNOT(["a", "x"]), qp.RZ(0.3, "x"), qp.H("a")], r, feature_wires=["x"]
    ),
    "EncodingProduct": lambda r: EncodingProduct(QRAMBlockEncode(TALL), QRAMBlockEncode(M), r),
    "SingularValueTransform": lambda r: SingularValueTransform(
        QRAMBlockEncode(M), [0, 0.5, 0, -1], r
    ),
    "MatrixInverse": lambda r: MatrixInverse(QRAMBlockEncode(M), r, epsilon=0.3),
    "ThresholdProjection": lambda r: ThresholdProjection(QRAMBlockEncode(TALL), r, **LOOSE),
    "Whitening": lambda r: Whitening(M, r, epsilon=0.3),
    "SlowProjection": lambda r: SlowProjection(M, XDOT, r, **LOOSE),
    "SlowFeatureMap": lambda r: SlowFeatureMap(M, XDOT, r, **LOOSE),
    "SlowFeatureMap-polar": lambda r: SlowFeatureMap(M, XDOT, r, construction="polar", **LOOSE),
    "StackedEncoding": lambda r: StackedEncoding(M, XDOT, r, weight=0.5),
    "PolarFactor": lambda r: PolarFactor(QRAMBlockEncode(M), r, epsilon=0.1),
    "ClassScores": lambda r: ClassScores(TALL, [1, 0, 1], r, depth=3),
    "ClassScores-rows": lambda r: ClassScores(
        QRAM(TALL, [2, 0, 1]), None, r, depth=3, encoding="rows"
    ),
    "TensorStatePrep": lambda r: TensorStatePrep([0.4, -0.7], r.index, degree=2),
    "TensorBlockEncode": lambda r: TensorBlockEncode(TALL, degree=2, wires=r.work[:4]),
    "TensorClassScores": lambda r: TensorClassScores(
        [[1, -2], [0.3, 1], [-0.5, 0.3]], [1, 0, 1], degree=2, depth=3, wires=r.work[:5]
    ),
    "ReadOut": lambda r: ReadOut(QRAMBlockEncode(TALL), r),
    "Heralded": lambda r: Heralded(QRAMBlockEncode(M), r),
    "FrobeniusTest": lambda r: FrobeniusTest([0.3, -1.0], TALL, r),
    "FrobeniusTest-map": lambda r: FrobeniusTest([0.3, -1.0], M, r, feature_map=QRAMBlockEncode(M)),
    "StateEncoding": lambda r: StateEncoding(circuits(*r.feature), r),
    "EvolutionEncoding": lambda r: evolution(r),
    "EvolutionEncoding-differences": lambda r: evolution(r).differences(r),
    "StackedEncoding-encodings": lambda r: StackedEncoding(evolution(r), M, r, weight=0.5),
    "Whitening-encoding": lambda r: Whitening(evolution(r), r, smallest=0.7, epsilon=0.3),
    "ClassScores-encoding": lambda r: ClassScores(evolution(r), [1, 0, 1], r, depth=1),
    "TensorBlockEncode-encoding": lambda r: TensorBlockEncode(
        evolution(r), degree=2, wires=r.work[:6]
    ),
    "FrobeniusTest-circuits": lambda r: FrobeniusTest(qp.RY(0.2, 0), circuits(0), r),
    "FrobeniusTest-encoding": lambda r: FrobeniusTest([0.3, -1.0], QRAMBlockEncode(M), r),
    "Amplify": lambda r: Amplify(
        [QRAMStatePrep([1.0, -2.0], r.feature), Heralded(QRAMBlockEncode(M), r)],
        {r.flag: 1},
        rounds=1,
    ),
}
LABELS = ["t", 7, "i", -1, "aux", 3, 0, "w", 12, "z", 1, "x", "y", 5]
NO_TEMPLATES = {"Registers", "layout", "by_lookup"}


def circuits(wire):
    return [qp.X(wire), [qp.RY(0.4, wire), qp.RZ(0.9, wire)], lambda: qp.RY(-1.0, wire)]


def evolution(r):
    return EvolutionEncoding([], qp.RY(1.9, r.feature[0]), 3, r)


@pytest.fixture(params=BUILDERS)
def build(request):
    registers = layout(TALL, n_rows=4, encoding="rows", labels=LABELS)
    return lambda: BUILDERS[request.param](registers)


def state(circuit, wires, device="lightning.qubit"):
    def function():
        for angle, wire in enumerate(wires, 1):
            qp.RY(angle, wire)
        circuit()
        return qp.state()

    return qp.QNode(function, qp.device(device, wires=wires))()


def test_every_template_is_covered():
    covered = {name.split("-")[0] for name in BUILDERS}
    assert covered == set(templates.__all__) - NO_TEMPLATES


def test_is_a_valid_operator(build):
    qp.ops.functions.assert_valid(build())


def test_draws_as_one_box(build):
    tape = qp.tape.make_qscript(build)()
    assert len(tape.operations) == 1
    drawing = qp.drawer.tape_text(tape, decimals=2, show_matrices=False)
    assert drawing.count(tape[0].label()) == len(tape.wires) == len(drawing.splitlines())


def test_gate_counts_are_those_of_the_decomposition(build):
    op = build()
    assert op.gate_counts() == Counter(gate.name for gate in flat([op]))


def test_adjoint_undoes_it(build):
    wires = build().wires
    there_and_back = state(lambda: (build(), qp.adjoint(build())), wires)
    np.testing.assert_allclose(there_and_back, state(lambda: None, wires), atol=1e-11)


def test_control_applies_it_in_one_branch_with_no_phase(build):
    wires = build().wires.tolist()
    off, on = state(lambda: qp.ctrl(build(), "c"), [*wires, "c"]).reshape(-1, 2).T
    half = (len(wires) + 1) / 2
    np.testing.assert_allclose(off, np.cos(half) * state(lambda: None, wires), atol=1e-11)
    np.testing.assert_allclose(on, np.sin(half) * state(build, wires), atol=1e-11)


def test_graph_decomposition_gives_the_same_state(build):
    wires = build().wires
    expected = state(build, wires)
    qp.decomposition.enable_graph()
    try:
        actual = state(build, wires, "default.qubit")
    finally:
        qp.decomposition.disable_graph()
    np.testing.assert_allclose(actual, expected, atol=1e-11)


def test_operators_on_different_data_differ():
    assert Whitening(M) == Whitening(M.tolist())
    assert Whitening(M) != Whitening(2 * M)
    long = np.ones(4096)
    assert hash(QRAMStatePrep(long, range(12))) != hash(
        QRAMStatePrep(np.arange(4096) != 99, range(12))
    )


def test_later_changes_to_the_array_do_not_reach_the_template():
    matrix = M.copy()
    op = QRAMBlockEncode(matrix)
    matrix[0, 0] = 5
    np.testing.assert_allclose(op.block() * op.normalisation, M)


def test_layout_is_exactly_what_the_full_circuit_uses():
    X = np.random.default_rng(0).normal(size=(9, 5))
    registers = layout(X, X, n_rows=9)
    op = FrobeniusTest(X[0], X, registers, feature_map=SlowFeatureMap(X, X, theta=1))
    assert op.wires.tolist() == registers.wires == list(range(16))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Registers([0], work=[0]), "repeats a label"),
        (lambda: layout(M, labels="ab"), "need 8 wire labels"),
        (lambda: Whitening(M, Registers([0], work=[1])), "needs 2 work"),
        (lambda: FrobeniusTest([1, 0], TALL, layout(TALL)), "n_rows"),
        (lambda: FrobeniusTest([1, 0, 0], TALL), "x has 3 features"),
        (lambda: FrobeniusTest([0, 0], [[0, 0]]), "zero vector"),
        (lambda: QRAMBlockEncode([[0, 0]]), "zero matrix"),
        (lambda: QRAMBlockEncode([[1j, 0]]), "must be real"),
        (lambda: QRAMBlockEncode([[np.nan]]), "NaN"),
        (lambda: QRAMBlockEncode(M, mu=2), r"\[0, 1\]"),
        (lambda: QRAMBlockEncode(M, encoding="columns"), "'triangular' or 'rows'"),
        (lambda: EncodingProduct(QRAMBlockEncode(M), QRAMBlockEncode(TALL)), "Cannot multiply"),
        (lambda: MatrixInverse(QRAMBlockEncode(TALL)), "square"),
        (lambda: SlowProjection(M, TALL.T, theta=1), "must be the same"),
        (lambda: SlowProjection(M, M, theta=-1), "positive"),
        (lambda: Amplify([QRAMStatePrep([1, 1], 0)], {5: 1}, rounds=1), "good must"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_only_public_templates_are_listed_in_pennylane():
    listed = vars(qp.templates).items()
    ours = {name for name, value in listed if getattr(value, "__module__", "").startswith("qsfa")}
    assert ours == set(templates.__all__) - NO_TEMPLATES


def test_noise_reaches_the_gates_of_internal_templates():
    op = SlowFeatureMap(M, XDOT, construction="polar", **LOOSE).projection
    [noisy], _ = qp.noise.insert(qp.tape.QuantumScript([op]), qp.BitFlip, 0.1, position="end")
    assert Counter(gate.name for gate in noisy) == op.gate_counts() + Counter(BitFlip=len(op.wires))


def test_graph_resources_do_without_the_resource_params_of_plain_gates(monkeypatch):
    monkeypatch.delattr(qp.RY, "resource_params")
    monkeypatch.delattr(qp.operation.Operator, "resource_params")
    parts = dict(QRAMStatePrep([1, 2], 0).resource_params["parts"])
    assert parts == {qp.resource_rep(qp.RY): 1}


def test_the_sizes_of_its_registers_make_its_wires(build):
    op = build()
    sizes = op.register_sizes
    assert sum(sizes.values()) == len(op.wires)
    assert op.n_work == sizes.get("work", 0)
    registers = layout(TALL, n_rows=4, encoding="rows", labels=LABELS)
    for role in {"test", "flag"} & set(sizes):
        assert getattr(registers, role) in op.wires


@pytest.mark.parametrize("name", BUILDERS)
def test_a_dictionary_serves_as_registers(name):
    class Dictionary(dict):
        def __init__(self, registers):
            super().__init__(registers)
            vars(self).update(registers)  # which the builders read as attributes

    r = layout(TALL, n_rows=4, encoding="rows", labels=LABELS)
    wires = Dictionary({role: qp.wires.Wires(labels) for role, labels in vars(r).items()})
    assert BUILDERS[name](wires).wires == BUILDERS[name](r).wires
