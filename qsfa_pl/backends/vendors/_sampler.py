"""Programs as the input of Qiskit's Sampler, and runs on the backends that are not in a cloud.

The plugin's ``execute`` transpiles and submits each circuit on its own, with one seed for all, and
takes wire labels for qubit numbers. Here a program is transpiled once, with parameters for its
points' angles.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.quote import Survival
from qsfa_pl.backends.tasks import Task, pack, split

_METHODS = {"RX": "rx", "RY": "ry", "RZ": "rz", "CNOT": "cx", "Hadamard": "h"}
_BROKEN = 15 / 16  # the chance of an error in a gate that does not work: it mixes its qubits fully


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

    def simulate(
        self, profile: Profile, program: Program, shots: int | None, rng: np.random.Generator | None
    ) -> Iterator[np.ndarray]:
        """Yield the probabilities of the program's points, some rows at a time."""
        simulator = _calibrated_simulator(self.backend, self.transpile(program))
        probs = np.zeros((len(program), 2 ** len(program.measured)))
        counted, done = np.zeros(len(program), dtype=int), 0
        for task in pack(split([program], [shots], profile), profile):
            seed = None if rng is None else int(rng.integers(1, 2**31))
            for piece, row in zip(task, self.sample(task, simulator, seed), strict=True):
                probs[piece.row] += row * piece.shots
                counted[piece.row] += piece.shots
            ready = int(np.sum(np.cumprod(counted == shots)))
            yield probs[done:ready] / counted[done:ready, None]
            done = ready


def release(version: str) -> tuple[int, ...]:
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
