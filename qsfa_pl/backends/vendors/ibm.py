"""IBM hardware and its fake backends, through ``qiskit-ibm-runtime``.

A profile needs no PennyLane plugin, and a ``qiskit.remote`` device only lends its settings.
The plugin's ``execute`` transpiles and submits each circuit on its own, with one seed for all, and
takes wire labels for qubit numbers. Here a program is transpiled once, with parameters for its
points' angles, and goes to Qiskit's Sampler.
"""

import difflib
import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from itertools import groupby
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import MITIGATIONS, Calibration, Limits, Price, Profile, shipped
from qsfa_pl.backends.quote import Survival
from qsfa_pl.backends.tasks import Task, pack, split
from qsfa_pl.backends.vendor import Job, Vendor

_LOCAL_MODULES = ("qiskit_aer.", "qiskit.providers.", "qiskit_ibm_runtime.fake_provider.")
_METHODS = {"RX": "rx", "RY": "ry", "RZ": "rz", "CNOT": "cx", "Hadamard": "h"}
_BROKEN = 15 / 16  # the chance of an error in a gate that does not work: it mixes its qubits fully
# A power of two, so that sums of its multiples are exact. It is 1e-12, far below any error rate.
_ERROR_STEP = 2.0**-40
_REPEATABLE_QISKIT = (2, 6)  # the first release that we have seen choose the same qubits each time
# From IBM's guide to workload usage.
_USUAL_DELAY = 250e-6  # seconds between shots, which the shipped profile's price assumes
_LONGER_DELAYS = {"ibm_miami": 4e-3, "ibm_berlin": 4e-3}
# The first release of qiskit-ibm-runtime on IBM's present API.
_FIRST_CURRENT_CLIENT = (0, 48)


@dataclass
class Machine:
    """A Qiskit backend, with the Sampler's and the transpiler's options."""

    backend: Any
    options: dict[str, Any]
    transpiler: dict[str, Any]
    compile_backend: Any = None
    _circuits: WeakKeyDictionary[Program, Any] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    @classmethod
    def of(cls, device: Any) -> "Machine":
        """The machine of a ``qiskit.remote`` device, or the machine itself."""
        if isinstance(device, cls):
            return device
        options = {key: value for key, value in device._kwargs.items() if key != "default_shots"}
        return cls(device.backend, options, device._transpile_args, device.compile_backend)

    def transpile(self, program: Program) -> Any:
        """The program as the backend's own gates on its own qubits."""
        from qiskit import QuantumCircuit, transpile
        from qiskit.circuit import ParameterVector

        if program not in self._circuits:
            circuit = QuantumCircuit(program.n_wires, len(program.measured))
            free = dict(zip(program.slots, ParameterVector("a", len(program.slots)), strict=True))
            for slot, gate in enumerate(program.gates):
                if gate.name not in _METHODS:
                    raise ValueError(f"{self.backend.name} cannot apply noise channels.")
                angle = [] if gate.value is None else [free.get(slot, gate.value)]
                getattr(circuit, _METHODS[gate.name])(*angle, *gate.wires)
            circuit.measure(program.measured, range(len(program.measured)))
            options = {"seed_transpiler": 0, **self.transpiler}
            if program.calibrates is not None:
                layout = _keeping_qubits(program, self._final_layout(program.calibrates))
                options = {"initial_layout": layout, "optimization_level": 0}
            target = self.compile_backend or self.backend
            self._circuits[program] = transpile(circuit, target, **options)
        return self._circuits[program]

    def _final_layout(self, program: Program) -> list[int]:
        """The physical qubit on which each wire of the routed program ends."""
        routed = self.transpile(program)
        layout = routed.layout
        return list(range(program.n_wires)) if layout is None else layout.final_index_layout()

    def qubits(self, task: Task) -> list[list[int]]:
        """The physical qubits that each circuit of the task measures."""
        layouts = {p: self._final_layout(p) for p in {piece.program for piece in task}}
        return [[layouts[piece.program][wire] for wire in piece.program.measured] for piece in task]

    def survival(self, program: Program) -> Survival:
        """How the routed program fares, by the backend's own calibration."""
        circuit, target = self.transpile(program), (self.compile_backend or self.backend).target
        gates, loss = 0, 0.0
        for step in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            gates += len(qubits) == 2
            error = getattr(target[step.name].get(qubits), "error", None) or 0.0
            if step.name != "measure":  # an average gate error misses the errors that do no harm
                error *= 1 + 2.0 ** -len(qubits)
            loss -= math.log1p(-min(error, _BROKEN))
        layout = self._final_layout(program)
        return Survival(gates, loss or math.nan, [layout[wire] for wire in program.asked])

    def pubs(self, task: Task) -> list[tuple[Any, np.ndarray]]:
        """The Sampler's input: each circuit, with the angles of its points."""
        pubs = []
        for program, pieces in groupby(task, lambda piece: piece.program):
            circuit = self.transpile(program)
            columns = [parameter.index for parameter in circuit.parameters]
            pubs.append((circuit, program.angles[[piece.row for piece in pieces]][:, columns]))
        return pubs

    def sample(self, task: Task, simulator: Any = None, seed: int | None = None) -> list[Any]:
        """Run a task on a backend outside IBM's service, or on a `simulator` of it."""
        from qiskit.primitives import BackendSamplerV2

        if unused := sorted(self.options.keys() - {"simulator"}):
            warnings.warn(f"{unused} have no effect on {self.backend.name}.", stacklevel=2)
        noise = self.options.get("simulator", {}).get("noise_model")
        run_options = {} if noise is None else {"noise_model": noise}
        options = {"seed_simulator": seed, "run_options": run_options}
        sampler = BackendSamplerV2(backend=simulator or self.backend, options=options)
        return frequencies(sampler.run(self.pubs(task), shots=task[0].shots).result())


class Ibm(Vendor):
    """Every Qiskit backend that is reached through ``qiskit.remote``."""

    packages = ("qiskit_ibm_runtime", "qiskit", "qiskit_aer")
    service = "vendors.ibm:QiskitService"
    needs_ascending_wires = False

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
        short = _short_name(machine)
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

    def simulate(self, job: Job, rng: np.random.Generator | None) -> Iterator[np.ndarray]:
        device, profile, program, shots = job
        machine = Machine.of(device)
        simulator = _calibrated_simulator(machine.backend, machine.transpile(program))
        probs = np.zeros((len(program), 2 ** len(program.measured)))
        counted, done = np.zeros(len(program), dtype=int), 0
        for task in pack(split([program], [shots], profile), profile):
            seed = None if rng is None else int(rng.integers(1, 2**31))
            for piece, row in zip(task, machine.sample(task, simulator, seed), strict=True):
                probs[piece.row] += row * piece.shots
                counted[piece.row] += piece.shots
            ready = int(np.sum(np.cumprod(counted == shots)))
            yield probs[done:ready] / counted[done:ready, None]
            done = ready

    def survival(self, opened: Callable[[], Any], profile: Profile, program: Program) -> Survival:
        return Machine.of(opened()).survival(program)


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
    if _release(installed := version("qiskit-ibm-runtime")) < _FIRST_CURRENT_CLIENT:
        raise ImportError(
            f"IBM's hardware needs a newer client than qiskit-ibm-runtime {installed}, whose API "
            "ends on 2027-01-01. The extra 'qiskit' pins it, so run pip install 'qsfa-pl[ibm]' in "
            "an environment without that extra, and use the device 'ibm.hardware'."
        )


def _find_backend(name: str, instance: str | None, n_wires: int) -> Any:
    """A fake backend by its class name, a real one by its name, or else the least busy one."""
    if name.startswith("Fake"):
        return _snapshot(name)
    from qiskit_ibm_runtime import QiskitRuntimeService

    require_current_client()
    account = QiskitRuntimeService(instance=instance)
    return account.backend(name) if name else account.least_busy(min_num_qubits=n_wires)


@cache
def _snapshot(name: str) -> Any:
    """A machine's stored calibration, or fake backend. Reading a large one is slow, so cache it."""
    from qiskit_ibm_runtime import fake_provider

    snapshots = {
        _short_name(key): value
        for key, value in vars(fake_provider).items()
        if getattr(value, "props_filename", None)
    }
    if (short := _short_name(name)) not in snapshots:
        close = difflib.get_close_matches(short, snapshots, n=1)
        hint = f" (did you mean '{close[0]}'?)" if close else ""
        raise ValueError(
            f"qiskit-ibm-runtime {version('qiskit-ibm-runtime')} has no snapshot '{short}'{hint}. "
            "The newest, such as kingston and boston, come with pip install 'qsfa-pl[ibm]'"
        )
    backend = snapshots[short]()
    if _release(version("qiskit")) < _REPEATABLE_QISKIT:
        _round_errors(backend.target)
    return backend


def _short_name(name: str) -> str:
    """The bare name "manila" for "Manila", "ibm_manila", "fake_manila" or "FakeManilaV2"."""
    return name.lower().removeprefix("fake").removeprefix("ibm").lstrip("_").removesuffix("v2")


def _round_errors(target: Any) -> None:
    """Make the choice of qubits repeatable, by making sums of error rates exact.

    Qiskit 2.3 adds up a qubit's error rates in a random order, whatever its seed is. The rounding
    of that sum then decides between equally good layouts, such as a line and its mirror image.
    """
    for name in target.operation_names:
        for qubits, properties in list(target[name].items()):
            if properties is not None and properties.error:
                properties.error = round(properties.error / _ERROR_STEP) * _ERROR_STEP
                target.update_instruction_properties(name, qubits, properties)


def _release(version: str) -> tuple[int, ...]:
    """The first two numbers of a version, such as (2, 6) for "2.6.3"."""
    return tuple(map(int, version.split(".")[:2]))


def _keeping_qubits(calibration: Program, layout: list[int]) -> list[int]:
    """The layout, with the measured wires moved to the qubits of an earlier run, if it had any."""
    if not calibration.qubits:
        return layout
    kept = dict(zip(calibration.measured, calibration.qubits, strict=True))
    spare = (qubit for qubit in layout if qubit not in calibration.qubits)
    return [kept[wire] if wire in kept else next(spare) for wire in range(len(layout))]


def _calibrated_simulator(backend: Any, circuit: Any) -> Any:
    """Aer with a fake backend's noise on the gates that `circuit` uses; None for other backends.

    The fake backend would derive the noise of its whole chip for every job, at 20 s for Fez.
    """
    from qiskit.transpiler import Target
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    if not isinstance(backend, FakeBackendV2) or backend.options.get("noise_model") is not None:
        return None
    whole = backend.target
    part = Target(num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties)
    used = {(op.name, tuple(circuit.find_bit(q).index for q in op.qubits)) for op in circuit.data}
    for name in sorted({name for name, _ in used}):
        calibration = {qubits: whole[name][qubits] for gate, qubits in sorted(used) if gate == name}
        part.add_instruction(whole.operation_from_name(name), calibration)
    chip = SimpleNamespace(version=2, target=part, operation_names=list(part), dt=part.dt)
    noise = NoiseModel.from_backend(chip)
    return AerSimulator(noise_model=noise, target=whole)


def frequencies(result: Any) -> list[np.ndarray]:
    """The share of each outcome among the shots, for each point of each circuit."""
    probs = []
    for pub in result:
        bits = pub.join_data().to_bool_array(order="little")
        shots, width = bits.shape[-2:]
        outcomes = bits.reshape(-1, shots, width) @ (1 << np.arange(width)[::-1])
        probs += [np.bincount(row, minlength=2**width) / shots for row in outcomes]
    return probs
