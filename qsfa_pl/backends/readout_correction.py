"""Undo the errors of measurement, qubit by qubit, from two calibration circuits.

One circuit leaves the measured qubits in 0 and the other flips them all to 1. Their counts give
each qubit's confusion matrix, the probability of each reading for each true bit. The errors of
different qubits are taken to be independent, so the inverse is applied one qubit at a time.
"""

import numpy as np

from qsfa_pl.backends.compile.gates import Gate
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.errors import TaskError

# Shots for each of the two circuits. They measure an error rate of 1% to within 0.16%.
_SHOTS = 4000
_MOST_REPEATS = 100
_LEAST_CONTRAST = 0.1  # below this, the inverse would multiply the shot noise by more than ten


def repeats(shots: int) -> int:
    """How often each calibration circuit runs. With equal shots, it joins the same task."""
    return min(-(-_SHOTS // shots), _MOST_REPEATS)


def calibration(program: Program, shots: int) -> Program:
    """The circuits that calibrate the measured qubits of `program`: all 0 first, then all 1."""
    angles = np.repeat([0.0, np.pi], repeats(shots))
    gates = [
        Gate("RX", (wire,), angles) if wire in program.measured else Gate("RZ", (wire,), 0.0)
        for wire in range(program.n_wires)
    ]
    other = program.with_gates(gates)
    other.calibrates = program
    return other


def corrected(frequencies: np.ndarray, calibrated: np.ndarray) -> np.ndarray:
    """What `frequencies` would be with perfect measurements.

    The values are unbiased, so shot noise leaves some of them below 0.
    """
    width = frequencies.shape[-1].bit_length() - 1
    seen = calibrated.reshape(2, -1, *(2,) * width).mean(axis=1)
    table = frequencies.reshape(-1, *(2,) * width)
    for axis in range(1, width + 1):
        confusion = np.moveaxis(seen, axis, 1).reshape(2, 2, -1).sum(axis=2).T
        if abs(np.linalg.det(confusion)) < _LEAST_CONTRAST:
            raise TaskError(
                "A qubit reads almost the same in 0 as in 1, so its readout cannot be corrected. "
                "Leave out the readout correction, or choose other qubits."
            )
        table = np.moveaxis(np.tensordot(np.linalg.inv(confusion), table, (1, axis)), 0, axis)
    return table.reshape(frequencies.shape)


def nearest_distribution(rows: np.ndarray) -> np.ndarray:
    """For each row, the nearest probabilities: its Euclidean projection onto the simplex."""
    descending = -np.sort(-rows, axis=-1)
    shifts = (descending.cumsum(axis=-1) - 1) / np.arange(1, rows.shape[-1] + 1)
    return np.maximum(rows - shifts.max(axis=-1, keepdims=True), 0.0)
