"""Gate-level speed on lightning.qubit, each against a peer in the same run.

python benchmarks/gates.py MNIST_FOLDER
"""

import sys
from typing import Any

import numpy as np
import pennylane as qp
from measure import record, timed
from sklearn.datasets import load_iris

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.datasets import load_mnist
from qsfa_pl.templates import FrobeniusTest, QRAMStatePrep
from qsfa_pl.templates.base import Template
from qsfa_pl.templates.plumbing.walk import unwrap


def row(name: str, ours: float, peer: str, theirs: float, difference: float) -> dict[str, str]:
    return {
        "ours": name,
        "seconds": f"{ours:.2f}",
        "peer": peer,
        "peer's seconds": f"{theirs:.2f}",
        "ratio": f"{theirs / ours:.1f}",
        "largest difference": f"{difference:.0e}",
    }


def flat(op: Any, known: dict[Any, list[Any]]) -> list[Any]:
    base, inverted = unwrap(op)
    if not isinstance(base, Template):
        return [base.adjoint() if inverted else base]
    if op not in known:
        known[op] = [gate for part in op.decomposition() for gate in flat(part, known)]
    return known[op]


def fusion() -> dict[str, str]:
    """The peer's gate list, and the phase angles of both, are ready before the clock starts."""
    X, y = load_iris(return_X_y=True)
    model = QSFAClassifier(
        mode="coherent", epsilon=0.05, device="lightning.qubit", rule="frobenius"
    ).fit(X, y)
    circuit = model.circuit(X[60], 1)
    tape = qp.tape.make_qscript(circuit.func)()
    gates = tape.copy(operations=flat(tape[0], {}))
    device = qp.device("lightning.qubit", wires=tape.wires)
    (theirs, expected), (ours, probs) = timed(lambda: device.execute(gates)), timed(circuit)
    peer = f"the flat list of {len(gates.operations):,} gates"
    print(f"All 450 distances of Iris then take {timed(lambda: model.predict(X))[0]:.2f} s.")
    difference = np.abs(probs - expected).max()
    return row("Iris, one coherent circuit, fused", ours, peer, theirs, difference)


def state_preparation() -> dict[str, str]:
    x = np.random.default_rng(0).random(2**14)
    x /= np.linalg.norm(x)

    @qp.qnode(qp.device("lightning.qubit", wires=14))
    def prepare(template: Any) -> Any:
        template(x, range(14))
        return qp.state()

    kinds = QRAMStatePrep, qp.MottonenStatePreparation
    (ours, state), (theirs, expected) = (
        min((timed(lambda kind=kind: prepare(kind)) for _ in range(3)), key=lambda run: run[0])
        for kind in kinds
    )
    own, other = (sum(g.name == "CNOT" for g in k(x, range(14)).decomposition()) for k in kinds)
    name, peer = f"QRAMStatePrep, 14 qubits, {own:,} CNOTs", f"Mottonen, {other:,} CNOTs"
    return row(name, ours, peer, theirs, np.abs(state - expected).max())


def compact_qfd(folder: str) -> dict[str, str]:
    """The peer runs 200 images, and its time is multiplied by 50."""
    X, y, X_test, _ = load_mnist(folder)
    model = QSFAClassifier(40, 2, rule="frobenius").fit(X, y)
    train, test = model.slow_features(X), model.slow_features(X_test)
    classifier = QFDClassifier("lightning.qubit", rule="frobenius").fit(train, y)
    classes = [train[y == k] for k in range(10)]
    rows = [[[*c.mean(axis=0), np.sqrt(c.var(axis=0).sum())]] for c in classes]

    @qp.qnode(qp.device("lightning.qubit", wires=5), diff_method=None)
    def one(x: np.ndarray, row: Any) -> Any:
        FrobeniusTest(np.append(x, 0), row)
        return qp.probs(0)

    theirs, expected = timed(lambda: [[one(x, r)[1] for r in rows] for x in test[:200]])
    ours, distances = timed(lambda: classifier.distances(test))
    peer, difference = "one QNode call each (2,000 timed)", np.abs(distances[:200] - expected).max()
    return row("Compact QFD, 100,000 circuits", ours, peer, 50 * theirs, difference)


if __name__ == "__main__":
    record("gate_peers", [fusion(), state_preparation(), compact_qfd(sys.argv[1])])
