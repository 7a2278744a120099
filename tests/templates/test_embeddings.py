"""PennyLane's embeddings and state preparations feed the templates, on every device."""

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl.templates import (
    Amplify,
    FrobeniusTest,
    Heralded,
    QRAMBlockEncode,
    QRAMStatePrep,
    ReadOut,
    SingularValueTransform,
    SlowFeatureMap,
    Whitening,
    layout,
)

RNG = np.random.default_rng(0)
ANGLES, VECTOR = RNG.uniform(0.2, 2, (2, 6)), RNG.normal(size=64) + 1j * RNG.normal(size=64)
LOADERS = {
    "amplitudes": lambda w: qp.AmplitudeEmbedding(VECTOR.real[: (1 << len(w)) - 1], w, pad_with=0),
    "complex": lambda w: qp.StatePrep(VECTOR[: 1 << len(w)], w[::-1], normalize=True),
    "angles": lambda w: qp.AngleEmbedding(ANGLES[0, : len(w)], w),
    "batch": lambda w: qp.AngleEmbedding(ANGLES[:, : len(w)], w, rotation="Y"),
    "basis": lambda w: qp.BasisEmbedding(1, w),
    "IQP": lambda w: qp.IQPEmbedding(ANGLES[0, : len(w)], w),
    "ours, then gates": lambda w: (QRAMStatePrep([1, 2, 3], w), qp.adjoint(qp.QFT(w))),
}
every_loader = pytest.mark.parametrize("load", LOADERS.values(), ids=LOADERS)
# Sixty features, of which two are slow. As gates this map is far too long to run.
X, XDOT = np.eye(60), np.diag([0.1] * 2 + [1.0] * 58)
SLOW, R = SlowFeatureMap(X, XDOT, theta=0.2, delta=1), layout(X, XDOT, n_rows=5)


def state_of(load, n_wires):
    device = qp.device("default.qubit", wires=n_wires)
    return qp.QNode(lambda: (load(list(range(n_wires))), qp.state())[1], device)()


def amplified(probability, rounds):
    return np.sin((2 * rounds + 1) * np.arcsin(np.sqrt(probability))) ** 2


@every_loader
@pytest.mark.parametrize("rounds", [0, 2])
def test_on_the_emulator_at_a_size_that_gates_cannot_reach(load, rounds):
    def steps():
        load(R.feature)
        Heralded(SLOW, R)

    @qp.qnode(qp.device("qsfa.emulator"))
    def circuit():
        Amplify(steps, {R.flag: 1}, rounds=rounds) if rounds else steps()
        return qp.probs(R.flag)

    success = 0.64 * np.sum(np.abs(state_of(load, 6)[..., :2]) ** 2, axis=-1)
    np.testing.assert_allclose(circuit()[..., 1], amplified(success, rounds), atol=1e-4)


@every_loader
@pytest.mark.parametrize("device", ["lightning.qubit", "qsfa.emulator"])
def test_amplify_takes_any_operators(load, device):
    M = np.array([[0.2, -0.1, 0.3], [0.1, 2.0, 0.0]])
    r = layout(M, encoding="rows")

    @qp.qnode(qp.device(device))
    def circuit():
        steps = qp.tape.make_qscript(load)(r.feature).operations
        Amplify([*steps, Heralded(QRAMBlockEncode(M), r)], {r.flag: 1}, rounds=1)
        return qp.probs(r.flag)

    success = np.sum(np.abs(state_of(load, 2)[..., :3] @ M.T) ** 2, axis=-1) / np.sum(M**2)
    np.testing.assert_allclose(circuit()[..., 1], amplified(success, 1), atol=1e-10)


@pytest.mark.parametrize("name", ["amplitudes", "angles"])
def test_an_embedding_as_the_point_of_a_large_frobenius_test(name):
    rows = RNG.normal(size=(5, 60))

    @qp.qnode(qp.device("qsfa.emulator"))
    def circuit():
        FrobeniusTest(lambda: LOADERS[name](R.feature), rows, R, feature_map=SLOW)
        return qp.probs([R.flag, R.test])

    x, scale = state_of(LOADERS[name], 6)[:2], 0.64 / (2 * (5 + np.sum(rows**2)))
    expected = [scale * np.sum(np.abs(x + sign * rows[:, :2]) ** 2) for sign in (1, -1)]
    np.testing.assert_allclose(circuit()[2:], expected, rtol=1e-3)


M = np.array([[1.0, 0.2, 0], [0, 0.8, 0.1], [0.3, 0, 1.1]])
BLOCKS = {
    "removes the padding": lambda: Whitening(M, epsilon=0.1),
    "keeps the padding": lambda: SingularValueTransform(QRAMBlockEncode(M), [0.9, 0, -1]),
}


@pytest.mark.parametrize("block", BLOCKS.values(), ids=BLOCKS)
@pytest.mark.parametrize("ending", [Heralded, ReadOut])
def test_entangled_wires_padding_and_gradients_are_as_on_gates(block, ending):
    r = layout(M, n_rows=4)

    def circuit(angles):
        qp.AngleEmbedding(angles, r.feature)
        if ending is Heralded:
            qp.CRY(0.8, [r.feature[0], r.test])
        ending(block(), r)
        return qp.expval(qp.Projector([1], r.flag) @ qp.Z(r.index[0] if ending is ReadOut else 0))

    angles = qp.numpy.array([0.7, 1.9])
    ours, gates = (qp.QNode(circuit, qp.device(d)) for d in ("qsfa.emulator", "lightning.qubit"))
    assert ours(angles) == pytest.approx(gates(angles), abs=1e-10)
    np.testing.assert_allclose(qp.grad(ours)(angles), qp.grad(gates)(angles), atol=1e-9)


def test_amplify_of_pennylanes_operators_alone_is_grovers_search():
    @qp.qnode(qp.device("default.qubit"))
    def circuit(angle):
        Amplify(lambda: (qp.RY(angle, "a"), qp.H("b"), qp.GlobalPhase(0.3)), {"a": 1}, rounds=1)
        return qp.probs("a")

    angle = qp.numpy.array(0.4)
    assert circuit(angle)[1] == pytest.approx(np.sin(0.6) ** 2)
    assert qp.jacobian(circuit)(angle)[1] == pytest.approx(1.5 * np.sin(1.2))
    with pytest.raises(ValueError, match="must not measure"):
        Amplify(lambda: qp.measure(0), {0: 1}, rounds=1)
