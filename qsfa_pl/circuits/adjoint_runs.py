"""Exact results for any number of points, from a few runs on a simulator that returns its state.

A block template ``C`` is linear, and the same for all points. Its amplitude ``<k| C |x>`` is the
inner product of ``|x>`` with the state that the adjoint of ``C`` makes from the outcome ``|k>``.
Only a simulator can return that state, so this saves simulation time and says nothing about the
cost on a quantum computer.
"""

from typing import Any, Protocol

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate


class Simulator(Protocol):
    """A runner that can return amplitudes."""

    def amplitudes(self, circuit: Circuit, count: int) -> np.ndarray:
        """For each point of a circuit's batch, the amplitudes of its first `count` outcomes."""


def adjoint_circuit(template: BlockTemplate) -> Circuit:
    """Prepare a batch of all the block's outcomes, and undo it. The feature wires come last."""
    with quietly():
        op, ancillas = template.unswapped()
    output_wires = [wire for wire in op.wires if wire not in ancillas]
    others = [wire for wire in op.wires if wire not in op.feature_wires]
    outcomes = np.arange(template.shape[0])

    def undone() -> Any:
        for bit, wire in enumerate(reversed(output_wires)):
            qp.RY(np.pi * (outcomes >> bit & 1), wire)
        qp.adjoint(op)
        return qp.probs([*others, *op.feature_wires])

    return undone


def block_from_gates(simulator: Simulator, template: BlockTemplate) -> np.ndarray:
    """The block up to a global phase, from one run of the adjoint circuit for each of its rows.

    It has a column for each state of the feature wires, padding included.
    """
    width = 1 << len(template.feature_wires)
    return simulator.amplitudes(adjoint_circuit(template), width).conj()
