"""The same quantum function on the emulator and as flat gates on lightning.qubit."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qsfa_pl import QRAM, QSFAClassifier
from qsfa_pl.templates import (
    Amplify,
    EncodingProduct,
    EvolutionEncoding,
    FrobeniusTest,
    Heralded,
    MatrixInverse,
    QRAMBlockEncode,
    QRAMNorms,
    QRAMRows,
    QRAMStatePrep,
    SingularValueTransform,
    SlowFeatureMap,
    StackedEncoding,
    StateEncoding,
    ThresholdProjection,
    Whitening,
    layout,
)
from tests.oracles import blobs, iris, on_gates, seeds, small_problem


def assert_agree(circuit):
    device = qp.device("qsfa.emulator")
    emulated = qp.QNode(circuit, device)()
    assert "gates on a state vector" not in device.polynomials_used
    np.testing.assert_allclose(emulated, on_gates(circuit), atol=1e-9, rtol=0)


@settings(max_examples=8)
@given(seeds, st.integers(2, 3), st.sampled_from(["triangular", "rows"]), st.booleans())
def test_qsfa_and_qfd_on_random_problems(seed, d, encoding, by_row):
    X, Xdot, _ = small_problem(seed, d, n=4)
    rng = np.random.default_rng(seed)
    x, rows = rng.normal(size=d), rng.normal(size=(3, d))
    r = layout(X, Xdot, n_rows=3, encoding=encoding)

    def circuit():
        op = SlowFeatureMap(X, Xdot, theta=0.4, delta=4, epsilon=0.2, encoding=encoding)
        FrobeniusTest(x, rows, r, feature_map=op)
        return qp.probs([r.flag, *r.index[::-1] * by_row, r.test])

    assert_agree(circuit)


def test_iris():
    X, y = iris()
    model = QSFAClassifier(mode="coherent", rule="frobenius", epsilon=0.1, theta=0.45, delta=1.5)
    model.fit(X, y)
    circuit = model.circuit(X[60], 1).func
    assert on_gates(circuit)[[1, 3]].sum() > 1e-4
    assert_agree(circuit)


A = np.array([[1.0, -0.3, 0], [0.2, 0.9, 0.1], [0, 0.3, -1.1]])
SINGULAR = np.array([[1.0, 1, 0], [0.1, 0.1, -1.4], [0, 0, 0]])
STEP = {"theta": 0.4, "delta": 2, "epsilon": 0.2}
MAPS = {
    "encoding": lambda: QRAMBlockEncode(A[:2], mu=0.25),
    "product": lambda: EncodingProduct(QRAMBlockEncode(A), QRAMBlockEncode(SINGULAR)),
    "qsvt": lambda: SingularValueTransform(QRAMBlockEncode(SINGULAR), [0.3, 0, -1]),
    "inverse": lambda: MatrixInverse(QRAMBlockEncode(A), epsilon=0.01),
    "projection": lambda: ThresholdProjection(QRAMBlockEncode(SINGULAR), **STEP),
    "whitening": lambda: Whitening(A * [1, 1, 0.1], epsilon=0.01, kappa_t=5),
    "null directions": lambda: SlowFeatureMap(SINGULAR, A @ SINGULAR, **STEP).template,
    "slowness": lambda: SlowFeatureMap(A, SINGULAR, floor=0.3, mu="best", **STEP).template,
    "stack of encodings": lambda: StackedEncoding(QRAMBlockEncode(A), SINGULAR[:1]),
    "whitened encoding": lambda: Whitening(QRAMBlockEncode(A), smallest=0.8, epsilon=0.1),
}


@pytest.mark.parametrize("name", MAPS)
def test_each_block_on_a_batch_of_vectors(name):
    op, r = MAPS[name](), layout(A, mu="best")

    def circuit():
        QRAMStatePrep([[1, -2, 0.5], [0, 0, -1]], r.feature)
        Heralded(op, r)
        return qp.probs(r.flag)

    assert_agree(circuit)


@pytest.mark.parametrize("construction", ["nested", "polar"])
def test_complex_states_as_the_data(construction):
    X = StateEncoding([[], [qp.RY(2.8, 0), qp.RZ(0.7, 0)]], [0])
    Xdot = EvolutionEncoding(qp.X(0), [qp.RY(1.5, 0), qp.RZ(0.9, 0)], 2, [0]).differences()

    def circuit():
        op = SlowFeatureMap(X, Xdot, construction=construction, **STEP)
        FrobeniusTest([0.3, -1], A[:2, :2], feature_map=op)
        return qp.probs([0, 1])

    assert_agree(circuit)


@pytest.mark.parametrize("label", [None, 1])
@pytest.mark.parametrize("measured", ["index", "feature", "both", "flag", "index and flag"])
def test_a_whole_qram(measured, label):
    qram, r = QRAM(*blobs(sizes=(2, 3, 1), d=3)), layout(A, n_rows=16)
    wires = {"index": r.index[2:], "feature": r.feature, "both": r.feature + r.index[2:]}
    wires |= {"flag": [r.flag], "index and flag": [r.index[-1], r.flag]}

    def circuit():
        QRAMNorms(qram, r, label=label)
        QRAMRows(qram, r, label=label)
        if "flag" in measured:
            Heralded(Whitening(A, epsilon=0.1), r)
        return qp.probs(wires[measured])

    assert_agree(circuit)


@pytest.mark.parametrize("rounds", [1, 4])
@pytest.mark.parametrize("good", [{1: 1}, {0: 1}, {0: 0, 1: 1}])
def test_amplification(good, rounds):
    def circuit():
        test = FrobeniusTest([[1, 0, -1], [0, 0, 0]], A, feature_map=QRAMBlockEncode(SINGULAR))
        Amplify([test], good, rounds=rounds)
        return qp.probs([0, 1])

    assert_agree(circuit)
