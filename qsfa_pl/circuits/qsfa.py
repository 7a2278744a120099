"""Algorithm 1 on a stored matrix or a vector: the map, its success, and the norm of its output."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.readout.amplitude import AmplitudeEstimate, most_steps
from qsfa_pl.circuits.readout.rare_success import sample_amplified
from qsfa_pl.circuits.runner import Circuit, Runner, Runs
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates import Amplify, Heralded, QRAMNorms, QRAMRows, Registers
from qsfa_pl.templates.plumbing.registers import allocate


def registers_for(
    feature_map: Heralded, n_rows: int, labels: Iterable[Hashable] | None = None
) -> Registers:
    """Exactly the wires that the map needs beside an index over `n_rows` rows."""
    template = feature_map.template
    return allocate(len(template.feature_wires), template.n_work, qubits(n_rows), labels)


def mapped_state(feature_map: Heralded, rows: StoredMatrix, rounds: int = 0) -> Circuit:
    """Prepare ``|rows>``, apply the map, amplify its success, and measure the flag."""
    registers = registers_for(feature_map, rows.shape[0])

    def circuit() -> Any:
        placed = feature_map.on([registers.flag, *registers.work, *registers.feature])
        steps = [QRAMNorms(rows, registers), QRAMRows(rows, registers), placed.queue()]
        if rounds:
            Amplify(steps, {registers.flag: 1}, rounds=rounds)
        return qp.probs(registers.flag)

    return circuit


def success_probability(
    runner: Runner,
    feature_map: Heralded,
    rows: StoredMatrix,
    shots: int | None,
    amplify: bool = False,
) -> float:
    """How often the map succeeds on ``|rows>``. With `amplify`, the shots are amplified."""

    def successes(rounds: int) -> np.ndarray:
        return runner.probs([mapped_state(feature_map, rows, rounds)], shots)[0][1:]

    if shots is None or not amplify:
        return float(successes(0)[0])
    return float(sample_amplified(successes, shots, unit_success(feature_map, rows))[0])


def unit_success(feature_map: Heralded, rows: StoredMatrix) -> float:
    """The success probability on ``|rows>`` that one feature of unit variance contributes."""
    return 1 / (feature_map.normalisation * rows.frobenius) ** 2


def mapped_norm(
    runner: Runner, feature_map: Heralded, rows: StoredMatrix, eta: float, shots: int
) -> float:
    """The Frobenius norm of the mapped rows to a relative error `eta`, by amplitude estimation."""

    def frequency(chosen: np.ndarray, rounds: np.ndarray, shots: int) -> np.ndarray:
        return runner.probs([mapped_state(feature_map, rows, int(rounds[0]))], shots)[0][1:]

    amplitude = AmplitudeEstimate((1,), frequency, shots).relative(eta)[0]
    return float(amplitude * rows.frobenius * feature_map.normalisation)


def most_norm_runs(
    feature_map: Heralded, rows: StoredMatrix, eta: float, shots: int, amplitude: float
) -> list[Runs]:
    """The worst case of `mapped_norm`, if the map succeeds with this amplitude or a larger one."""
    return [
        Runs(steps, shots, mapped_state(feature_map, rows, rounds))
        for rounds, steps in most_steps(amplitude, eta, shots)
    ]
