"""The Lightning simulators. The compiled kernels of ``lightning.qubit`` are driven directly.

On a few qubits, PennyLane's bookkeeping for a gate takes ten times as long as the gate. A
`Program` is already decomposed and checked, so its gates go straight to Lightning's state vector.
"""

from typing import Any

import numpy as np

from qsfa_pl.backends.compile.mirrors import Step, without_mirrored_work
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.vendor import Vendor
from qsfa_pl.backends.vendors.kernels import Call, Kernels, LightningKernels
from qsfa_pl.circuits.addressed import addresses, block_diagonal

# The kernel for a controlled matrix is twice as quick as the sparse one, but takes a call for each
# address. That pays if the call reaches at least this many amplitudes.
_AMPLITUDES_PER_CALL = 256
# Rough times on one core, for choosing whether to start more processes.
_CALL_SECONDS, _AMPLITUDE_SECONDS = 1e-6, 1e-9


class Lightning(Vendor):
    """Lightning on a processor's cores, through Kokkos, or on a GPU."""

    packages = ("pennylane_lightning",)
    needs_ascending_wires = False

    def kernels(self, device: Any, program: Program) -> Kernels | None:
        from pennylane_lightning.lightning_qubit import LightningQubit

        # Skipping ``device.execute`` must lose nothing: no subclass, tracker or MCMC sampler.
        if type(device) is not LightningQubit or device.tracker.active or device._mcmc:
            return None
        if any(gate.name == "Channel" for gate in program.gates):
            raise ValueError("lightning.qubit cannot apply noise channels. Use default.mixed.")
        n_wires, dtype, gates = program.n_wires, device.c_dtype, []
        known: dict[tuple[Any, ...], list[Call]] = {}
        for step in filter(None, without_mirrored_work(program.gates)):
            gate = step.gate
            if (key := (gate.name, gate.wires, id(gate.value), step.controls)) not in known:
                known[key] = _calls(step, n_wires, dtype)
            gates.append((gate.batched, known[key]))
        slots = [place for place, (is_batched, _) in enumerate(gates) if is_batched]
        seconds = len(gates) * (_CALL_SECONDS + _AMPLITUDE_SECONDS * 2**n_wires)
        calls = [calls for _, calls in gates]
        return LightningKernels(n_wires, calls, slots, program.measured, seconds, dtype)

    def sampler(self, device: Any) -> np.random.Generator:
        return device._rng


def _calls(step: Step, n_wires: int, dtype: Any) -> list[Call]:
    """The calls of Lightning's kernels that apply one gate."""
    gate, wires = step.gate, list(step.gate.wires)
    controls, values = [wire for wire, _ in step.controls], [bit for _, bit in step.controls]

    def call(name: str, before: tuple[Any, ...], *after: Any) -> Call:
        """A kernel's controlled form takes the controls and their values before its wires."""
        if not controls:
            return f"apply{name}" if before else name, (*before, *after)
        return f"applyControlled{name}" if before else name, (*before, controls, values, *after)

    if gate.name == "QubitUnitary":
        return [call("Matrix", (gate.value.astype(dtype, copy=False),), wires, False)]
    if gate.name == "AddressedUnitary":
        if len(gate.value) * _AMPLITUDES_PER_CALL > 1 << n_wires - len(controls):
            matrix = block_diagonal(gate.value)
            places = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint64)
            entries = matrix.data.astype(dtype, copy=False)
            return [call("SparseMatrix", (*places, entries), wires, False)]
        matrices = np.ascontiguousarray(gate.value, dtype=dtype)
        split = len(matrices).bit_length() - 1
        read, targets = controls + wires[:split], wires[split:]
        return [
            ("applyControlledMatrix", (matrix, read, values + address, targets, False))
            for matrix, address in zip(matrices, addresses(matrices), strict=True)
        ]
    if gate.name == "MultiControlledX" or (gate.name == "CNOT" and controls):
        controls, values = controls + wires[:-1], values + list(gate.value or [True])
        return [call("PauliX", (), wires[-1:], False, [])]
    angles = [] if gate.value is None else [0.0 if gate.batched else gate.value]
    return [call(gate.name, (), wires, False, angles)]
