"""Exact votes for any number of points, from one run of the adjoint circuit for each class.

The circuit ``C`` that scores the classes is the same for all points. The amplitude of a vote for
class ``k`` is ``<k| C |x>``, which is the inner product of ``|x>`` with the state that the adjoint
of ``C`` makes from the outcome ``|k>``. Only a simulator can return that state, so this saves
simulation time and says nothing about the cost on a quantum computer.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.addressed import prepared
from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.direct.ballots import Preparation, ScoreCircuit
from qsfa_pl.templates.base import quietly


class Simulator(Protocol):
    """A runner that can return amplitudes."""

    def amplitudes(self, circuit: Circuit, count: int) -> np.ndarray:
        """For each point of a circuit's batch, the amplitudes of its first `count` outcomes."""


@dataclass(frozen=True, eq=False)
class AdjointRuns:
    """The states of the adjoint circuit on the feature wires, one row for each class."""

    states: np.ndarray
    prepare: Preparation

    @classmethod
    def of(cls, simulator: Simulator, circuit: ScoreCircuit) -> "AdjointRuns":
        """Run the adjoint circuit once for each class."""
        width = 1 << len(circuit.scores.feature_wires)
        return cls(simulator.amplitudes(adjoint_circuit(circuit), width), circuit.prepare)

    @property
    def width(self) -> int:
        """The amplitudes of one point."""
        return self.states.shape[1]

    def votes(self, points: np.ndarray) -> np.ndarray:
        """For each point, the probability that an unamplified shot votes for each class."""
        with quietly():
            loader = self.prepare(points, range(self.width.bit_length() - 1))
        return np.square(np.abs(prepared(loader) @ self.states.conj().T))


def adjoint_circuit(circuit: ScoreCircuit) -> Circuit:
    """Prepare a batch of all the classes, and undo the scores. The feature wires come last."""
    with quietly():
        op, ancillas = circuit.scores.unswapped()
    class_wires = [wire for wire in op.wires if wire not in ancillas]
    others = [wire for wire in op.wires if wire not in op.feature_wires]
    classes = np.arange(circuit.scores.shape[0])

    def undone() -> Any:
        for bit, wire in enumerate(reversed(class_wires)):
            qp.RY(np.pi * (classes >> bit & 1), wire)
        qp.adjoint(op)
        return qp.probs([*others, *op.feature_wires])

    return undone
