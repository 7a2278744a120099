"""The depolarising noise that a profile's ``cnot_error`` asks for."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.backends.gates import Gate, map_shared


def with_cnot_error(gates: Sequence[Gate], probability: float) -> list[Gate]:
    """Follow each CNOT with two-qubit depolarising noise."""
    channel = _depolarising(probability)

    def noisy(gate: Gate) -> tuple[Gate, ...]:
        return (gate, Gate("Channel", gate.wires, channel)) if gate.name == "CNOT" else (gate,)

    return [gate for group in map_shared(noisy, gates) for gate in group]


@cache
def _depolarising(probability: float) -> Any:
    """With that probability, one of the 15 two-qubit Pauli errors, all equally likely."""
    paulis = [pauli.compute_matrix() for pauli in (qp.I, qp.X, qp.Y, qp.Z)]
    weights = [1 - probability] + 15 * [probability / 15]
    pairs = product(paulis, repeat=2)
    kraus = [np.sqrt(w) * np.kron(*pair) for w, pair in zip(weights, pairs, strict=True)]
    with qp.QueuingManager.stop_recording():
        return qp.QubitChannel(kraus, wires=[0, 1])
