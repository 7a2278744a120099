"""Time the gates of a QSVT on a 512 x 512 matrix, 19 qubits as for MNIST, beside other simulators.

    python benchmarks/gate_speed.py

The circuit's time goes to its block encoding, two trees of nine multiplexers each, so the first
table gives the time of one encoding. The peers apply those 18 levels: Qiskit Aer as its own
multiplexers, and a plain loop that Numba compiles. The second table profiles our first circuit.
"""

import cProfile
import pstats
from typing import Any

import numba
import numpy as np
import pennylane as qp
from measure import record, timed
from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate, UCGate
from qiskit_aer import AerSimulator
from threadpoolctl import threadpool_limits

from qsfa_pl.backends import Backend
from qsfa_pl.circuits import fuse
from qsfa_pl.polynomials import Polynomial
from qsfa_pl.templates import QRAMBlockEncode, QRAMStatePrep, SingularValueTransform

QUBITS, LEVELS, DEGREE, POINTS = 19, 18, 100, 10
# Qiskit takes minutes to build a deeper multiplexer. Its time is scaled up from these levels.
AER_LEVELS = 14
REPEATS = 10
SAMPLE_STEP = 257  # Odd, so that the sample alternates RY and CNOT as the encoding does.
PROFILED = {
    "creating the encoding's gates": "_gates_of",
    "multiplying them into blocks": "by_address",
    "cancelling, and converting the blocks for Lightning": "kernels",
}
rng = np.random.default_rng(0)


def transform(matrix: np.ndarray) -> Any:
    """Half the Chebyshev polynomial of the matrix's singular values."""
    return SingularValueTransform(QRAMBlockEncode(matrix), Polynomial(np.eye(DEGREE + 1)[-1] / 2))


def circuit_of(op: Any, points: np.ndarray) -> Any:
    def circuit() -> Any:
        QRAMStatePrep(points, op.feature_wires)
        qp.apply(op)
        return qp.probs(op.wires)

    return circuit


def ours(matrix: np.ndarray) -> dict[str, float]:
    """Seconds an encoding, once the blocks exist. The results are held to an SVD."""
    op, points = transform(matrix), rng.normal(size=(POINTS, len(matrix)))
    _, values, right = np.linalg.svd(matrix / np.linalg.norm(matrix))
    images = points @ right.T * np.cos(DEGREE * np.arccos(values)) / 2 @ right
    expected = np.square(images) / np.square(points).sum(axis=1, keepdims=True)

    def run() -> None:
        [probs] = Backend("lightning.qubit").probs([circuit_of(op, points)], None)
        np.testing.assert_allclose(probs[:, : len(matrix)], expected, atol=1e-10)

    run()
    times = {"qsfa-pl on Lightning, two processes": timed(run)[0] / POINTS}
    with threadpool_limits(1):
        times["qsfa-pl on Lightning, one process"] = timed(run)[0] / POINTS
    own = fuse(qp.QNode(circuit_of(op, points[0]), qp.device("lightning.qubit")))
    times["your own QNode under `fuse`, one process"] = timed(own)[0]
    return {way: seconds / DEGREE for way, seconds in times.items()}


def plain_gates(matrix: np.ndarray) -> float:
    """From an even sample of the encoding's gates, on a state of the same size."""
    [tape], _ = qp.transforms.decompose(
        qp.tape.QuantumScript([QRAMBlockEncode(matrix)]), gate_set={"RY", "CNOT", "SWAP"}
    )
    sample = [*map(qp.H, range(QUBITS)), *tape.operations[::SAMPLE_STEP]]
    device = qp.device("lightning.qubit")
    return (
        SAMPLE_STEP * timed(lambda: device.execute(qp.tape.QuantumScript(sample, [qp.probs(0)])))[0]
    )


@numba.njit
def level(state: np.ndarray, cosines: np.ndarray, sines: np.ndarray) -> None:
    half = len(state) // (2 * len(cosines))
    for address in range(len(cosines)):
        c, s = cosines[address], sines[address]
        for i in range(2 * half * address, 2 * half * address + half):
            zero, one = state[i], state[i + half]
            state[i], state[i + half] = c * zero - s * one, s * zero + c * one


def loop(angles: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """Seconds for the levels, and the state after `REPEATS` runs of them."""
    state = np.eye(1, 2**QUBITS, dtype=complex)[0]
    tables = [(np.cos(a / 2), np.sin(a / 2)) for a in angles]
    level(state.copy(), *tables[0])
    return timed(lambda: [level(state, *table) for table in tables * REPEATS])[0] / REPEATS, state


def aer(angles: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """The same by Aer's own clock, which leaves out converting the circuit."""
    gates = [UCGate([RYGate(a).to_matrix() for a in values], mux_simp=False) for values in angles]
    circuit = QuantumCircuit(QUBITS)
    for depth, gate in list(enumerate(gates)) * REPEATS:
        circuit.append(gate, range(QUBITS - 1 - depth, QUBITS))
    circuit.save_statevector()
    runs = [AerSimulator(fusion_enable=on).run(circuit).result() for on in (False, True)]
    return min(run.results[0].time_taken for run in runs) / REPEATS, runs[0].get_statevector().data


def profile(matrix: np.ndarray) -> None:
    """The profiler makes the parts in Python look slower."""
    profiler, circuit = cProfile.Profile(), circuit_of(transform(matrix), matrix[0])
    profiler.runcall(Backend("lightning.qubit").probs, [circuit], None)
    stats = pstats.Stats(profiler).get_stats_profile()
    seconds = {part: stats.func_profiles[name].cumtime for part, name in PROFILED.items()}
    seconds["Lightning's kernels, and all else"] = stats.total_tt - sum(seconds.values())
    record("gate_profile", [{"part": part, "seconds": f"{t:.1f}"} for part, t in seconds.items()])


def main() -> None:
    matrix, other = rng.normal(size=(2, 512, 512))
    times = ours(matrix)
    angles = [rng.normal(size=2**depth) for depth in range(LEVELS)]
    seconds, state = aer(angles[:AER_LEVELS])
    np.testing.assert_allclose(state, loop(angles[:AER_LEVELS])[1], atol=1e-10)
    times["Qiskit Aer's multiplexers, two threads, extrapolated"] = base = (
        seconds * LEVELS / AER_LEVELS
    )
    times["a compiled loop, one core"] = loop(angles)[0]
    times["plain gates on Lightning, extrapolated"] = plain_gates(matrix)
    rows = [
        {
            "way": way,
            "ms an encoding": f"{1e3 * t:,.{int(t < 0.1)}f}",
            "ratio to the loop": f"{t / times['a compiled loop, one core']:,.1f}",
            "throughput over Aer's": f"{base / t:.2g}",
        }
        for way, t in sorted(times.items(), key=lambda item: item[1])
    ]
    record("gate_speed", rows)
    profile(other)


if __name__ == "__main__":
    main()
