"""Whole programs: captured, noisy, counted, and inside a Torch model."""

import numpy as np
import pennylane as qp
import pennylane.estimator as qre
import pytest

from qsfa_pl import QRAM, QSFAClassifier
from qsfa_pl.backends import lower
from qsfa_pl.circuits import fuse
from qsfa_pl.templates import (
    FrobeniusTest,
    Heralded,
    QRAMBlockEncode,
    QRAMStatePrep,
    SingularValueTransform,
    SlowFeatureMap,
    Whitening,
)
from tests.libraries import captured, differences
from tests.oracles import frobenius_distance, iris

pytestmark = pytest.mark.filterwarnings("ignore:Executing PennyLane programs with capture")
X, M = np.array([0.6, -0.8]), np.array([[0.6, 0.0], [0.48, 0.64]])  # both have the norm 1


def cubed(x, matrix):
    QRAMStatePrep(x, [3])
    Heralded(SingularValueTransform(QRAMBlockEncode(matrix), [0, 0, 0, 1]))
    return qp.probs([3, 0])


def cubed_formula(x, matrix):
    A = matrix / np.linalg.norm(matrix)
    return (A @ A.T @ A @ x) ** 2 / (x @ x)


@pytest.mark.frameworks
@pytest.mark.parametrize("device", ["default.qubit", "qsfa.emulator"])
def test_a_captured_program_runs(device):
    with captured():
        probs = qp.QNode(cubed, qp.device(device, wires=4))(X, M)
    np.testing.assert_allclose(probs[1::2], cubed_formula(X, M), atol=1e-10)


@pytest.mark.frameworks
@pytest.mark.parametrize("device", ["default.qubit", "qsfa.emulator"])
def test_a_captured_program_is_differentiated(device):
    x = np.array([0.0, 0.0])
    with captured() as jax:
        qnode = qp.QNode(lambda *a: (FrobeniusTest(*a), qp.probs(0))[1], qp.device(device, wires=3))
        gradients = jax.grad(lambda x, rows: qnode(x, rows)[1], (0, 1))(x, M)
    for actual, expected in zip(gradients, differences(frobenius_distance, x, M), strict=True):
        np.testing.assert_allclose(actual, expected, atol=1e-8)


@pytest.mark.frameworks
@pytest.mark.parametrize("graph", [False, True])
def test_loops_controls_and_adjoints_under_capture(graph):
    def circuit(x):
        @qp.for_loop(2)
        def prepare(wire):
            QRAMStatePrep(x, wire)

        prepare()
        qp.ctrl(QRAMBlockEncode(M, wires=[2, 1]), 0)
        qp.adjoint(QRAMStatePrep(x, 0))
        return qp.probs(range(3))

    qnode = qp.QNode(circuit, qp.device("default.qubit", wires=3))
    expected = qnode(X)
    with captured(), qp.decomposition.toggle_graph_ctx(graph):
        gates = {"RX", "RY", "RZ", "CNOT", "GlobalPhase"}
        np.testing.assert_allclose(qp.decompose(qnode, gate_set=gates)(X), expected, atol=1e-10)


@pytest.mark.frameworks
@pytest.mark.parametrize("transform", [lower, fuse])
def test_our_transforms_under_capture(transform):
    with captured():
        probs = transform(qp.QNode(cubed, qp.device("default.qubit", wires=4)))(X, M)
    np.testing.assert_allclose(probs[1::2], cubed_formula(X, M), atol=1e-10)


@pytest.mark.frameworks
def test_estimators_work_while_capture_is_on():
    rows, labels = iris()
    expected = QSFAClassifier(mode="coherent").fit(rows, labels).predict(rows[::10])
    with captured():
        model = QSFAClassifier(mode="coherent").fit(rows, labels)
        np.testing.assert_array_equal(model.predict(rows[::10]), expected)


@pytest.mark.frameworks
def test_a_fitted_map_under_autograph():
    rows, labels = iris()
    model = QSFAClassifier().fit(rows, labels)
    x = model.encode(rows[:1])[0]

    @qp.qnode(qp.device("qsfa.emulator", wires=model.registers().wires))
    def circuit(x):
        registers = model.registers()
        QRAMStatePrep(x, registers.feature)
        model.template(registers)
        return qp.probs(registers.flag)

    expected = np.sum((model.template().block() @ x) ** 2) / (x @ x)
    with captured():
        assert qp.capture.run_autograph(circuit)(x)[1] == pytest.approx(expected)


@pytest.mark.frameworks
@pytest.mark.parametrize("device", ["default.qubit", "qsfa.emulator"])
def test_a_compiled_zero_vector_gives_no_numbers(device):
    jax = pytest.importorskip("jax")
    qnode = qp.QNode(lambda x: (QRAMStatePrep(x, 0), qp.probs(0))[1], qp.device(device))
    assert np.isnan(jax.jit(qnode)(np.zeros(2))).all()


@pytest.mark.frameworks
def test_torch_func_and_labels_that_are_tensors():
    torch = pytest.importorskip("torch")
    qnode = qp.QNode(lambda x: (FrobeniusTest(x, M), qp.probs(0))[1], qp.device("qsfa.emulator"))
    [expected] = differences(lambda x: frobenius_distance(x, M), X)
    np.testing.assert_allclose(torch.func.jacrev(qnode)(torch.tensor(X))[1], expected, atol=1e-8)
    qram = QRAM(torch.tensor(M), torch.tensor([0, 1]))
    qram.add(torch.tensor(X), torch.tensor(1))
    assert qram.classes == [0, 1]
    assert qram.norm(torch.tensor(1)) == pytest.approx(1.64**0.5)


@pytest.mark.parametrize("device", ["default.mixed", "qsfa.emulator"])
def test_noise_on_the_one_cnot_of_a_state(device):
    @qp.qnode(qp.device(device))
    def circuit():
        QRAMStatePrep([1, 0, 0, 0], [0, 1])
        return qp.probs([0, 1])

    model = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): lambda op, **_: qp.BitFlip(0.2, op.wires[0])})
    assert qp.add_noise(circuit, model)().reshape(2, 2).sum(axis=1) == pytest.approx([0.8, 0.2])


def test_estimator_counts_templates_by_name():
    op = Whitening(M, epsilon=1e-3)
    names = {"QRAMBlockEncode", "Adjoint(QRAMBlockEncode)"}
    counts = qre.estimate(op, gate_set=names | qre.resources_base.DefaultGateSet).gate_counts
    assert sum(counts[name] for name in names) == op.degree


def test_estimator_answers_where_no_polynomial_could_be_designed():
    rows = np.diag(np.logspace(0, -4, 64))
    op = SlowFeatureMap(rows, rows[::-1] * 0.5, theta=1e-3, delta=1e-3)
    assert op.projection.function.degree_estimate > 1e9
    with pytest.warns(UserWarning, match="counted from a formula"):
        assert qre.estimate(op).total_gates > 1e18


@pytest.mark.frameworks
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("device", ["default.qubit", "qsfa.emulator"])
def test_a_torch_layer_after_a_relu(device, dtype):
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)

    @qp.qnode(qp.device(device))
    def circuit(inputs, rows):
        FrobeniusTest(inputs, rows)
        return qp.probs(0)

    layer = qp.qnn.TorchLayer(circuit, {"rows": (3, 5)})
    model = torch.nn.Sequential(torch.nn.Linear(2, 5), torch.nn.ReLU(), layer)
    model, points = model.to(getattr(torch, dtype)), torch.randn(4, 2, dtype=getattr(torch, dtype))
    x, rows = model[:2](points), layer.rows
    assert ((x[:, 0] == 0) & (x[:, 1] == 0)).any() or (x[:, 4] == 0).any()
    formula = ((x[:, None] - rows) ** 2).sum((1, 2)) / (2 * ((rows**2).sum() + 3 * (x**2).sum(1)))
    output = model(points)[:, 1]
    torch.testing.assert_close(output, formula)
    ours, theirs = (torch.autograd.grad(y.sum(), model.parameters()) for y in (output, formula))
    torch.testing.assert_close(ours, theirs)
    with torch.no_grad():
        torch.testing.assert_close(model(points)[:, 1], formula)
