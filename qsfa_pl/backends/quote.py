"""What a job would take, known before any of it runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Quote:
    """What a job would take.

    Attributes
    ----------
    circuits, tasks, shots : int
        Totals. A free device has no tasks.
    cost : float
        US dollars.
    qubits : int
        Of the widest circuit.
    two_qubit_gates : int
        Of the longest circuit, with the swaps that the machine's connectivity needs.
    fidelity : float
        The expected share of the worst circuit's shots that have no error in a gate or in the
        readout. It is 1 on a device without noise, and NaN if the error rates are not known.
    """

    circuits: int
    tasks: int
    shots: int
    cost: float
    qubits: int
    two_qubit_gates: int = 0
    fidelity: float = 1.0

    def __str__(self) -> str:
        fidelity = "unknown" if math.isnan(self.fidelity) else f"{self.fidelity:.2g}"
        return (
            f"circuits {self.circuits:,}, tasks {self.tasks:,}, shots {self.shots:,}, "
            f"cost {dollars(self.cost)}; worst circuit: qubits {self.qubits}, "
            f"two-qubit gates {self.two_qubit_gates:,}, fidelity {fidelity}"
        )


class Survival(NamedTuple):
    """How a circuit fares on a device, once it is routed.

    `loss` is minus the logarithm of the fidelity, which itself can be too small for a float.
    `measured` are the physical qubits that are read, where this package chooses them.
    """

    two_qubit_gates: int
    loss: float = 0.0
    measured: Sequence[int] | None = None


def total_quote(parts: Sequence[tuple[Quote, int]]) -> Quote:
    """The quote for several jobs, each of which runs a number of times."""
    circuits, tasks, shots, cost = (
        sum(getattr(quote, name) * times for quote, times in parts)
        for name in ("circuits", "tasks", "shots", "cost")
    )
    qubits = max(quote.qubits for quote, _ in parts)
    gates = max(quote.two_qubit_gates for quote, _ in parts)
    fidelity = min(quote.fidelity for quote, _ in parts)
    return Quote(circuits, tasks, shots, round(cost, 9), qubits, gates, fidelity)


def dollars(amount: float) -> str:
    """An amount rounded up to the cent, so that a budget of that size covers it."""
    return f"${math.ceil(round(amount * 100, 6)) / 100:,.2f}"
