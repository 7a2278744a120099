"""The simulators that come with the Braket SDK.

The plugin writes each circuit as OpenQASM, which the simulator parses again, and that takes thirty
times as long as the gates. So for the profile ``braket.local`` the gates go straight to Braket's
state-vector simulation. A device object, or a profile with options of its own, takes the whole way.
"""

from dataclasses import replace
from typing import Any

from qsfa_pl.backends.compile.gates import Gate
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Profile, shipped
from qsfa_pl.backends.vendor import Vendor
from qsfa_pl.backends.vendors.kernels import BraketKernels, Kernels
from qsfa_pl.linalg.threads import map_shared

_OPERATIONS = {"RX": "RotX", "RY": "RotY", "RZ": "RotZ", "CNOT": "CX", "Hadamard": "Hadamard"}
_SIMULATION = "Braket's state-vector simulation"  # stands in for a device
_SECONDS_THROUGH_THE_PLUGIN = 7e-4  # For one gate, on one core.


class BraketLocal(Vendor):
    """``braket.local.qubit``, with a state vector or a density matrix."""

    packages = ("braket",)

    def base_profile(self, name: str, options: dict[str, Any]) -> Profile:
        is_mixed = options.get("backend") == "braket_dm"
        return shipped()["braket.local.dm" if is_mixed else "braket.local"]

    def seconds_per_gate(self, profile: Profile) -> float:
        is_inherited = profile.seconds_per_gate == shipped()["braket.local"].seconds_per_gate
        if is_inherited and not _are_plain(profile.options | profile.exact_options):
            return _SECONDS_THROUGH_THE_PLUGIN
        return profile.seconds_per_gate

    def describe(self, device: Any, name: str) -> Profile:
        options = {"backend": "braket_dm"} if "Density" in device._device.name else {}
        profile, noisy = self.base_profile(name, options), device._noise_model is not None
        return replace(profile, noisy=noisy, seconds_per_gate=_SECONDS_THROUGH_THE_PLUGIN)

    def open(self, name: str, options: dict[str, Any]) -> Any:
        return _SIMULATION if _are_plain(options) else super().open(name, options)

    def kernels(self, device: Any, program: Program) -> Kernels | None:
        if not isinstance(device, str):
            return None
        gates = map_shared(_operation, program.gates)
        # Above ten qubits Braket changes to compiled loops, which take longer to start.
        each = 2e-5 if program.n_wires <= 10 else 8e-5 + 1e-9 * 2**program.n_wires
        seconds = len(gates) * each
        return BraketKernels(program.n_wires, gates, program.slots, program.measured, seconds)


def _are_plain(options: dict[str, Any]) -> bool:
    """Whether the options are those of ``braket.local``, whatever the wires are."""
    return {k: v for k, v in options.items() if k != "wires"} == shipped()["braket.local"].options


def _operation(gate: Gate) -> tuple[Any, ...]:
    if gate.name == "Channel":
        raise ValueError("braket.local cannot apply noise channels. Use braket.local.dm.")
    if gate.name not in _OPERATIONS:
        raise ValueError("braket.local takes plain gates. Leave `matrices` out of its profile.")
    angles = () if gate.value is None else (0.0 if gate.batched else gate.value,)
    return _OPERATIONS[gate.name], gate.wires, *angles
