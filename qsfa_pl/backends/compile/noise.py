"""The depolarising noise that a profile's ``cnot_error`` or ``calibration`` asks for."""

from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices.qubit_mixed import apply_operation

from qsfa_pl.backends.compile.gates import Gate
from qsfa_pl.backends.compile.placement import Fault, Placement
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Calibration, Profile
from qsfa_pl.linalg.threads import map_shared
from qsfa_pl.templates.base import quietly


class SmallChannel(qp.QubitChannel):
    """A channel on one or two wires, which ``default.mixed`` applies as one product of matrices."""

    name = "QubitChannel"  # so that any density-matrix device applies its Kraus matrices


@apply_operation.register
def _apply(op: SmallChannel, state: Any, is_state_batched: bool = False, **_: Any) -> Any:
    """This is ten times as quick as the device's own sum over the state's indices."""
    n, kraus = (state.ndim - is_state_batched) // 2, np.array(op.data)
    axes = [is_state_batched + side + wire for side in (0, n) for wire in op.wires]
    action = np.einsum("kab,kcd->acbd", kraus, kraus.conj()).reshape(2 ** len(axes), -1)
    before = np.moveaxis(state, axes, range(len(axes)))
    after = (action @ before.reshape(len(action), -1)).reshape(before.shape)
    return np.moveaxis(after, range(len(axes)), axes)


def with_noise(program: Program, profile: Profile) -> Program:
    """The program with channels for the errors that a profile asks to have simulated."""
    if profile.calibration:
        gates = _on_machine(program, profile.calibration)
    else:
        gates = _with_cnot_error(program, profile.cnot_error)
    with quietly():
        is_ours = profile.device == "default.mixed"
        return program.with_gates(map_shared(_as_channel, gates) if is_ours else gates)


def _as_channel(gate: Gate) -> Gate:
    if gate.batched or gate.name == "Channel":
        return gate
    return Gate("Channel", gate.wires, SmallChannel([gate.operator().matrix()], gate.wires))


def _with_cnot_error(program: Program, probability: float) -> list[Gate]:
    """Follow each CNOT with two-qubit depolarising noise."""
    channel = _depolarising(probability, 2)

    def noisy(gate: Gate) -> tuple[Gate, ...]:
        return (gate, Gate("Channel", gate.wires, channel)) if gate.name == "CNOT" else (gate,)

    return [gate for both in map_shared(noisy, program.gates) for gate in both]


def _on_machine(program: Program, calibration: Calibration) -> list[Gate]:
    """The gates with the errors that they would meet on a machine, those of the readout too."""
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
    return gates


@lru_cache(maxsize=1024)
def _depolarising(probability: float, n_wires: int) -> SmallChannel:
    """With this probability, one of the Pauli errors on the wires, all equally likely."""
    paulis = [pauli.compute_matrix() for pauli in (qp.I, qp.X, qp.Y, qp.Z)]
    errors = [reduce(np.kron, each) for each in product(paulis, repeat=n_wires)]
    weights = [1 - probability] + (len(errors) - 1) * [probability / (len(errors) - 1)]
    kraus = [np.sqrt(weight) * error for weight, error in zip(weights, errors, strict=True)]
    with quietly():
        return SmallChannel(kraus, wires=range(n_wires))
