"""Which of a machine's qubits are coupled, and the error rates of each."""

import json
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from statistics import median

from qsfa_pl.backends.profiles import Calibration, shipped_folder


@dataclass(frozen=True)
class Chip:
    """Each error is 1 minus an average fidelity.

    Attributes
    ----------
    qubits : tuple of (int, float, float)
        A qubit's number, the error of a gate on it, and the error of its readout.
    couplers : tuple of (int, int, float)
        Two qubits, and the error of a gate on them.
    """

    qubits: tuple[tuple[int, float, float], ...]
    couplers: tuple[tuple[int, int, float], ...]


def chip_of(calibration: Calibration, n_wires: int) -> Chip:
    """The chip for a circuit of this width. One that is too narrow lends only its median rates."""
    one, two, readout = calibration.one_qubit, calibration.two_qubit, calibration.readout
    if chip := calibration.chip:
        chip = _shipped(chip) if isinstance(chip, str) else chip
        qubits = tuple((q, one or gate, readout or read) for q, gate, read in chip.qubits)
        couplers = tuple((a, b, two or gate) for a, b, gate in chip.couplers)
        if n_wires <= len({qubit for coupler in couplers for qubit in coupler[:2]}):
            return Chip(qubits, couplers)
        one, readout = (median(row[column] for row in qubits) for column in (1, 2))
        two = median(error for *_, error in couplers)
    return Chip(
        tuple((qubit, one, readout) for qubit in range(n_wires)),
        tuple((a, b, two) for a, b in combinations(range(n_wires), 2)),
    )


@cache
def _shipped(name: str) -> Chip:
    table = json.loads((shipped_folder() / "chips" / f"{name}.json").read_bytes())
    return Chip(tuple(map(tuple, table["qubits"])), tuple(map(tuple, table["couplers"])))
