"""Run what the blocks do not determine on one of PennyLane's simulators."""

from collections.abc import Hashable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import StateMP
from pennylane.operation import Channel, Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.circuits.fusion import fuse
from qsfa_pl.circuits.size import check_size
from qsfa_pl.emulator.gradients import has_traced_data
from qsfa_pl.errors import TooLargeError
from qsfa_pl.linalg.arrays import is_traced
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.walk import unwrap

# Backpropagation keeps a complex state for each gate, and about as much again for its gradient.
_BYTES_PER_KEPT_AMPLITUDE = 32


def simulate(tape: Any, wires: Sequence[Hashable], seed: int) -> Any:
    """The tape's results from its gates. Raises `TooLargeError` at once if they do not fit."""
    _require_fit(tape)
    is_noisy = _is_noisy(tape)
    branches = any(isinstance(op, qp.ops.MidMeasure | qp.Projector) for op in tape.operations)
    traced = has_traced_data(tape)
    if not (is_noisy or branches or traced):
        with quietly():
            [tape], _ = fuse(tape)
        return _run_gates(tape, qp.device("lightning.qubit", wires=wires, seed=seed))

    with quietly():
        tape = _with_projectors(tape)
    tape = _after_constant_start(tape, seed)
    with quietly():
        [tape], _ = fuse(tape)
    if traced:
        amplitudes = (tape.batch_size or 1) * 2.0 ** (tape.num_wires * (1 + is_noisy))
        require_memory(
            _BYTES_PER_KEPT_AMPLITUDE * len(tape.operations) * amplitudes,
            f"The gradient of {len(tape.operations):,} gates on {tape.num_wires} qubits",
            "Shrink the circuit, or use lightning.qubit with diff_method='adjoint'.",
        )
    # A deferred measurement may need a wire of its own, so the device's are left open then.
    name = "default.mixed" if is_noisy else "default.qubit"
    device = qp.device(name, wires=None if branches else wires, seed=seed)
    method = "backprop" if traced else None
    return qp.execute([tape], device, diff_method=method, mcm_method="deferred")[0]


def fits(tape: Any) -> bool:
    """Whether the tape's gates can run within this machine's memory and the time limit."""
    try:
        _require_fit(tape)
    except TooLargeError:
        return False
    return True


def _require_fit(tape: Any) -> None:
    check_size([tape], device_name="a state vector", fused=True, density_matrix=_is_noisy(tape))


def _is_noisy(tape: Any) -> bool:
    return any(isinstance(op, Channel) for op in tape.operations)


def _with_projectors(tape: Any) -> Any:
    """Turn measurements that only postselect into projectors, after which ``qp.state()`` works."""
    is_read = any(m.mv is not None for m in tape.measurements)
    if is_read or any(isinstance(op, qp.ops.Conditional) for op in tape.operations):
        return tape

    def projected(op: Operator) -> Operator:
        only_selects = getattr(op, "postselect", None) is not None and not op.reset
        return qp.Projector([op.postselect], op.wires) if only_selects else op

    return tape.copy(operations=[projected(op) for op in tape.operations])


def _after_constant_start(tape: Any, seed: int) -> Any:
    """Leave the constant templates at the start to the faster simulator, which has no gradient."""
    start = list(takewhile(_is_constant_unitary, tape.operations))
    if not any(isinstance(unwrap(op)[0], Template) for op in start):
        return tape
    with quietly():
        prefix = qp.tape.QuantumScript(start, [qp.state()])
    state, rest = simulate(prefix, prefix.wires, seed), tape.operations[len(start) :]
    with quietly():
        return tape.copy(operations=[qp.StatePrep(state, prefix.wires), *rest])


def _is_constant_unitary(op: Operator) -> bool:
    is_unitary = not isinstance(op, Channel | qp.ops.MidMeasure | qp.Projector)
    return is_unitary and not any(map(is_traced, op.data))


class _FinalState(StateMP):
    """``qp.state()``, without the call of ``stop_recording`` that is unsafe outside the lock."""

    def diagonalizing_gates(self) -> list[Operator]:
        return []


def _run_gates(tape: Any, device: Any) -> Any:
    """The results of a tape of unitary gates on a state-vector simulator that has its wires.

    Decomposing and measuring make operators, so they hold PennyLane's queuing lock. Applying the
    gates takes nearly all the time, and does not.
    """
    with quietly():
        gates = tape.copy(measurements=[_FinalState(device.wires)], shots=None)
        tapes, _ = device.preprocess_transforms()([gates])
        order = {wire: place for place, wire in enumerate(device.wires)}
        tapes, _ = qp.map_wires(tapes, order)
        simulator = qp.device(device.name, wires=len(order))
    states = np.reshape(simulator.execute(tapes), (-1, 1 << len(order)))
    with quietly():
        start = qp.StatePrep(states if tape.batch_size else states[0], device.wires)
        return qp.execute([tape.copy(operations=[start])], device, diff_method=None)[0]
