"""IBM hardware and its fake backends, through ``qiskit-ibm-runtime``.

A profile needs no PennyLane plugin, and a ``qiskit.remote`` device only lends its settings.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import MITIGATIONS, Calibration, Limits, Price, Profile, shipped
from qsfa_pl.backends.quote import Survival
from qsfa_pl.backends.vendor import Vendor
from qsfa_pl.backends.vendors._sampler import Machine, release
from qsfa_pl.backends.vendors._snapshots import short_name, snapshot

_LOCAL_MODULES = ("qiskit_aer.", "qiskit.providers.", "qiskit_ibm_runtime.fake_provider.")

# From IBM's guide to workload usage.
_USUAL_DELAY = 250e-6  # seconds between shots, which the shipped profile's price assumes
_LONGER_DELAYS = {"ibm_miami": 4e-3, "ibm_berlin": 4e-3}
# The first release of qiskit-ibm-runtime on IBM's present API.
_FIRST_CURRENT_CLIENT = (0, 48)


class Ibm(Vendor):
    """Every Qiskit backend that is reached through ``qiskit.remote``."""

    packages = ("qiskit_ibm_runtime", "qiskit", "qiskit_aer")
    provider = "vendors.ibm:IbmCloud"

    def base_profile(self, name: str, options: dict[str, Any]) -> Profile:
        options = flat_options(options)
        machine = str(options.get("backend", ""))
        if machine.startswith("Fake"):
            return shipped()["ibm.fake"]
        return _hardware_profile(own_delay(options) or _LONGER_DELAYS.get(machine, _USUAL_DELAY))

    def describe(self, device: Any, name: str) -> Profile:
        backend = device.backend
        twirling = {k: v for k, v in Machine.of(device).options.items() if k == "twirling"}
        # Every backend derives from qiskit.providers.backend, so that module proves nothing.
        modules = {cls.__module__ for cls in type(backend).__mro__} - {"qiskit.providers.backend"}
        if any(module.startswith(_LOCAL_MODULES) for module in modules):
            fake = any("fake_provider" in module for module in modules)
            noisy = fake or getattr(backend.options, "noise_model", None) is not None
            profile = replace(shipped()["ibm.fake"], noisy=noisy)
        elif "qiskit_ibm_runtime.ibm_backend" in modules:
            profile = replace(shipped()["ibm.hardware"], noisy=True)
        else:  # another provider, whose prices are not known
            profile = replace(shipped()["ibm.hardware"], noisy=True, price=Price(), account="")
            # It may bill each circuit as a task of its own.
            profile = replace(profile, limits=Limits(), calibration=Calibration())
        return replace(
            profile,
            name=f"qiskit.remote ({backend.name})",
            options={"backend": backend.name, **twirling},
            limits=replace(profile.limits, qubits=backend.num_qubits),
        )

    def on_machine(self, profile: Profile, machine: str) -> Profile:
        short = short_name(machine)
        backend = f"ibm_{short}" if profile.paid else f"Fake{short.capitalize()}"
        return replace(self.base_profile("", {"backend": backend}), options={"backend": backend})

    def mitigations(self, profile: Profile) -> tuple[str, ...]:
        return tuple(MITIGATIONS) if profile.account else ("readout",)

    def check_wires(self, device: Any) -> None:
        wires = list(device.wires)
        if wires != list(range(len(wires))):
            raise ValueError(
                f"qiskit.remote mixes up the outcomes of wires {wires}. "
                f"Create the device with wires={len(wires)}; the circuit may keep its labels."
            )

    def open(self, name: str, options: dict[str, Any]) -> Machine:
        from qiskit import transpile

        options = flat_options(options)
        n_wires, machine = options["wires"], options.get("backend", "")
        n_wires = n_wires if isinstance(n_wires, int) else len(n_wires)
        backend = _find_backend(machine, options.get("instance"), n_wires)
        if n_wires > backend.num_qubits:
            raise ValueError(f"{backend.name} has {backend.num_qubits} qubits, not {n_wires}")
        rest = options.keys() - {"wires", "shots", "backend", "instance", "options"}
        transpiler = rest & inspect.signature(transpile).parameters.keys()
        sampler = rest - transpiler
        return Machine(
            backend, {k: options[k] for k in sampler}, {k: options[k] for k in transpiler}
        )

    def own_seed(self, device: Any) -> int | None:
        machine = Machine.of(device)
        seed = machine.options.get("simulator", {}).get("seed_simulator")
        return getattr(machine.backend.options, "seed_simulator", None) if seed is None else seed

    def simulate(
        self,
        device: Any,
        profile: Profile,
        program: Program,
        shots: int | None,
        rng: np.random.Generator | None,
    ) -> Iterator[np.ndarray]:
        return Machine.of(device).simulate(profile, program, shots, rng)

    def survival(self, opened: Callable[[], Any], profile: Profile, program: Program) -> Survival:
        return Machine.of(opened()).survival(program)

    def route(self, opened: Callable[[], Any], program: Program) -> Any:
        circuit = Machine.of(opened()).transpile(program)
        # The transpiled circuit reads the wires in ascending order.
        bits = [circuit.clbits[program.asked.index(wire)] for wire in program.measured]
        routed = circuit.copy_empty_like()
        routed.compose(circuit, clbits=bits, inplace=True)
        routed.global_phase = circuit.global_phase
        return routed


def flat_options(options: dict[str, Any]) -> dict[str, Any]:
    """A device's options, with those of the Sampler taken out of their own table."""
    inner = options.get("options", {})
    if misplaced := sorted(inner.keys() & {"backend", "instance"}):
        # The budget and the journal would not see which machine runs the job.
        raise ValueError(f"{misplaced[0]} is no option of the Sampler. Put it in [options] itself.")
    return {**options, **inner}


def own_delay(options: dict[str, Any]) -> float | None:
    """The seconds between shots, if the options set them."""
    return options.get("execution", {}).get("rep_delay")


def _hardware_profile(delay: float) -> Profile:
    """The shipped profile, with the price of a shot for this delay between shots."""
    profile = shipped()["ibm.hardware"]
    shot = profile.price.shot + (delay - _USUAL_DELAY) / 60 * profile.price.minute
    return replace(profile, price=replace(profile.price, shot=shot))


def require_current_client() -> None:
    """Refuse to reach IBM's service through an API version that it is retiring."""
    if release(installed := version("qiskit-ibm-runtime")) < _FIRST_CURRENT_CLIENT:
        raise ImportError(
            f"IBM's hardware needs a newer client than qiskit-ibm-runtime {installed}, whose API "
            "ends on 2027-01-01. The extra 'qiskit' pins it, so run pip install 'qsfa-pl[ibm]' in "
            "an environment without that extra, and use the device 'ibm.hardware'."
        )


def _find_backend(name: str, instance: str | None, n_wires: int) -> Any:
    """A fake backend by its class name, a real one by its name, or else the least busy one."""
    if name.startswith("Fake"):
        return snapshot(name)
    from qiskit_ibm_runtime import QiskitRuntimeService

    require_current_client()
    account = QiskitRuntimeService(instance=instance)
    return account.backend(name) if name else account.least_busy(min_num_qubits=n_wires)
