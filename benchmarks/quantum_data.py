"""Spin chains as quantum data, with every circuit as gates on Lightning.

python benchmarks/quantum_data.py
"""

from typing import Any

import numpy as np
import pennylane as qp
import scipy.linalg
from measure import record

from qsfa_pl import QFDClassifier, StateClassifier
from qsfa_pl.circuits import fuse
from qsfa_pl.templates import EvolutionEncoding, SlowFeatureMap, layout

TIME_STEP = 0.7


def slow_state(n_steps: int) -> dict[str, object]:
    """QSFA on one flipped spin in an XXZ chain of four, against exact diagonalisation."""
    bonds = [(qp.X, 1), (qp.Y, 1), (qp.Z, 0.5)]
    H = qp.sum(*(c * P(i) @ P(i + 1) for i in range(3) for P, c in bonds))
    matrix = qp.matrix(H, wire_order=range(4))
    energies, eigenstates = np.linalg.eigh(matrix)
    reached = np.abs(eigenstates[0b1000]) > 1e-6
    energies, eigenstates = energies[reached], eigenstates[:, reached]
    phases = np.exp(-1j * TIME_STEP * np.outer(np.arange(n_steps), energies))
    rows = ((phases * eigenstates[0b1000].conj()) @ eigenstates.T).conj()
    left, _, right = scipy.linalg.svd(rows)
    slowest = scipy.linalg.svd(np.diff(left[:, :4], axis=0))[2][-1].conj() @ right[:4].conj()

    step = qp.TrotterProduct(H, -TIME_STEP, n=2, order=4)
    X = EvolutionEncoding(qp.X(0), step, n_steps, range(4))
    r = layout(X, X.differences())
    # The initial state has a weight of at least 0.1 on each eigenstate that it reaches.
    smallest = 0.85 * np.sqrt(0.1 * n_steps)
    op = SlowFeatureMap(
        X, X.differences(), r, theta=0.75, delta=0.25, smallest=smallest, epsilon=0.02
    )

    @fuse
    @qp.qnode(qp.device("lightning.qubit"))
    def qsfa() -> Any:
        qp.X(r.feature[0])
        qp.apply(op)
        return qp.density_matrix([r.flag, *r.feature])

    kept = qsfa()[16:, 16:]
    success = kept.trace().real
    exact, eigenstate = (
        (v.conj() @ kept @ v).real / success
        for v in (slowest, eigenstates[:, np.abs(energies).argmin()])
    )
    return {
        "times": n_steps,
        "qubits": len(op.wires),
        "gates": f"{op.gate_counts().total():.1e}",
        "success": f"{success:.1%}",
        "fidelity with exact SFA": f"{exact:.4f}",
        "fidelity with the eigenstate": f"{eigenstate:.3f}",
        "energy": f"{np.trace(kept @ matrix).real / success:.3f}",
    }


def ising_phases(n_spins: int = 6, n_train: int = 16) -> list[dict[str, object]]:
    """Ground states of the transverse-field Ising chain, each with a random sign."""
    rng = np.random.default_rng(0)
    fields = np.concatenate([np.linspace(0.1, 1.9, n_train), rng.uniform(0.1, 1.9, 40)])
    bonds = qp.sum(*(qp.Z(i) @ qp.Z(i + 1) for i in range(n_spins - 1))).matrix().real
    flips = qp.sum(*map(qp.X, range(n_spins))).matrix().real
    states = np.abs([np.linalg.eigh(-bonds - field * flips)[1][:, 0] for field in fields])
    states *= rng.choice([-1, 1], (len(states), 1))
    circuits, y = [qp.StatePrep(state, range(n_spins)) for state in states], fields > 1

    def row(name: str, model: Any, data: Any) -> dict[str, object]:
        found: dict[str, object] = {"classifier": name}
        for column, shots in (("exact", None), ("1,000 shots a circuit", 1000)):
            model.set_params(shots=shots, random_state=0).fit(data[:n_train], y[:n_train])
            found[column] = f"{model.score(data[n_train:], y[n_train:]):.1%}"
        return found

    paper = QFDClassifier("lightning.qubit", rule="frobenius")
    rows = [row("`QFDClassifier` on the amplitudes", paper, states)]
    return rows + [
        row(f'`StateClassifier(rule="{rule}")`', StateClassifier(rule=rule), circuits)
        for rule in ("frobenius", "centroid", "least_squares")
    ]


if __name__ == "__main__":
    record("ising_phases", ising_phases())
    record("spin_chain", [slow_state(n_steps) for n_steps in (8, 16, 32)])
