"""The depolarising noise that a profile's ``cnot_error`` or ``calibration`` asks for."""

from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices.qubit_mixed import apply_operation

from qsfa_pl.backends.compile.gates import Gate, map_shared
from qsfa_pl.backends.compile.placement import Fault, Placement
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Calibration, Profile
from qsfa_pl.templates.base import quietly


class Depolarizing(qp.QubitChannel):
    """With the given probability, one of the Pauli errors on its wires, all equally likely."""

    name = "QubitChannel"  # so that any density-matrix device applies its Kraus matrices

    @property
    def mixing(self) -> float:
        """The same channel leaves its wires maximally mixed with this probability."""
        return float(len(self.data) * abs(self.data[1]).max() ** 2)


@apply_operation.register
def _apply(op: Depolarizing, state: Any, is_state_batched: bool = False, **_: Any) -> Any:
    """Spare default.mixed the sum over 16 Kraus matrices, which would be nearly all its work."""
    n = (state.ndim - is_state_batched) // 2
    axes = [is_state_batched + side + wire for side in (0, n) for wire in op.wires]
    result = np.asarray(state) * (1 - op.mixing)
    before, after = (np.moveaxis(array, axes, range(len(axes))) for array in (state, result))
    diagonal = [2 * bits for bits in product((0, 1), repeat=len(op.wires))]
    mixed = op.mixing / len(diagonal) * sum(before[entry] for entry in diagonal)
    for entry in diagonal:
        after[entry] += mixed
    return result


def with_noise(program: Program, profile: Profile) -> Program:
    """The program with channels for the errors that a profile asks to have simulated."""
    if profile.calibration:
        return _on_machine(program, profile.calibration)
    return _with_cnot_error(program, profile.cnot_error)


def _with_cnot_error(program: Program, probability: float) -> Program:
    """Follow each CNOT with two-qubit depolarising noise."""
    channel = _depolarising(probability, 2)

    def noisy(gate: Gate) -> tuple[Gate, ...]:
        return (gate, Gate("Channel", gate.wires, channel)) if gate.name == "CNOT" else (gate,)

    return program.with_gates([gate for both in map_shared(noisy, program.gates) for gate in both])


def _on_machine(program: Program, calibration: Calibration) -> Program:
    """The program with the errors that it would meet on a machine, those of the readout too."""
    placement = Placement(program.calibrates or program, calibration)
    gates = [
        Gate("Channel", step.wires, _depolarising(step.probability, len(step.wires)))
        if isinstance(step, Fault)
        else step
        for step in placement.steps()
    ]
    if program.calibrates:  # it measures the qubits on which its circuit has ended
        gates = list(program.gates)
    misread = placement.readout_errors()
    with quietly():
        gates += [Gate("Channel", (w,), qp.BitFlip(misread[w], 0)) for w in program.measured]
    return program.with_gates(gates)


@lru_cache(maxsize=1024)
def _depolarising(probability: float, n_wires: int) -> Depolarizing:
    paulis = [pauli.compute_matrix() for pauli in (qp.I, qp.X, qp.Y, qp.Z)]
    errors = [reduce(np.kron, each) for each in product(paulis, repeat=n_wires)]
    weights = [1 - probability] + (len(errors) - 1) * [probability / (len(errors) - 1)]
    kraus = [np.sqrt(weight) * error for weight, error in zip(weights, errors, strict=True)]
    with quietly():
        return Depolarizing(kraus, wires=range(n_wires))
