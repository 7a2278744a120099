"""Formulas and plain gate lists that the tests compare the package with."""

import numpy as np
import pennylane as qp
import scipy.linalg
from hypothesis import strategies as st
from sklearn.datasets import load_iris

PLAIN = {"RY", "RZ", "CNOT", "Hadamard", "PauliX", "PauliZ", "SWAP", "MultiControlledX"}
seeds = st.integers(0, 2**32 - 1)


def flat(operators):
    """Plain gates, by PennyLane's own `decomposition()` at every level."""
    known = {}

    def expand(op):
        if op.name in PLAIN:
            return [op]
        if op not in known:
            known[op] = [gate for part in op.decomposition() for gate in expand(part)]
        return known[op]

    with qp.QueuingManager.stop_recording():
        return [gate for op in operators for gate in expand(op)]


def on_gates(circuit):
    """The result of a quantum function's flat gates on lightning.qubit."""
    tape = qp.tape.make_qscript(circuit)()
    tapes, combine = [tape], lambda results: results[0]
    if tape.batch_size:
        tapes, combine = qp.transforms.broadcast_expand(tape)
    device = qp.device("lightning.qubit", wires=tape.wires)
    gates = [t.copy(operations=flat(t.operations)) for t in tapes]
    return combine(device.execute(gates))


def corner(op):
    """The block of a block template, column by column from its flat gates."""
    n, d = op.shape
    gates, device = flat([op]), qp.device("lightning.qubit", wires=op.wires)
    width = len(op.wires)
    columns = []
    for j in range(d):
        ones = [qp.X(w) for i, w in enumerate(op.wires) if j >> (width - 1 - i) & 1]
        columns.append(device.execute(qp.tape.QuantumScript(ones + gates, [qp.state()]))[:n])
    return np.array(columns).T


def frobenius_distance(x, rows):
    """Equation (F_k) of the paper."""
    x, rows = np.asarray(x, float), np.asarray(rows, float)
    return ((rows - x) ** 2).sum() / (2 * ((rows**2).sum() + len(rows) * (x @ x)))


def distances(points, X, y):
    return np.array([[frobenius_distance(x, X[y == k]) for k in np.unique(y)] for x in points])


def all_pairs(X, y):
    """Every difference within a class, scaled so that the Gram matrix is the paper's A."""
    first, second = np.nonzero(np.triu(y[:, None] == y, 1))
    return (X[first] - X[second]) / np.sqrt(len(first))


def sfa(X, y):
    """Delta values and weights (rows) from the generalised eigenproblem."""
    Xdot = all_pairs(X, y)
    values, vectors = scipy.linalg.eigh(Xdot.T @ Xdot, np.cov(X.T, bias=True))
    return values, vectors.T


def assert_same_up_to_sign(actual, expected, atol):
    signs = np.sign((actual * expected).sum(axis=1, keepdims=True))
    np.testing.assert_allclose(actual, signs * expected, atol=atol, rtol=0)


def blobs(seed=0, sizes=(30, 40, 50), d=4, spread=3.0):
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(len(sizes)), sizes)
    centres = spread * np.linalg.qr(rng.normal(size=(max(d, len(sizes)),) * 2))[0][: len(sizes), :d]
    order = rng.permutation(len(y))
    return (centres[y] + rng.normal(size=(len(y), d)))[order], y[order]


def iris():
    return load_iris(return_X_y=True)


def small_problem(seed, d=3, n=6):
    """X and Xdot whose Zdot has the singular value 0.2 once, and else 2; and its slow projector."""
    rng = np.random.default_rng(seed)
    left, right, turn = (np.linalg.qr(rng.normal(size=(m, d)))[0] for m in (n, d, d))
    values = rng.uniform(0.8, 1, d)
    X, root = (left * values) @ right.T, (right * values) @ right.T
    Xdot = np.diag([0.2] + [2.0] * (d - 1)) @ turn.T @ root
    return X, Xdot, np.outer(turn[:, 0], turn[:, 0])
