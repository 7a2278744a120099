"""What a file in ``vendors/`` can say about its devices. The defaults suit any PennyLane device."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pennylane as qp

from qsfa_pl._limits import require_memory
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Profile, by_name
from qsfa_pl.backends.quote import Survival
from qsfa_pl.backends.vendors import kernels
from qsfa_pl.backends.vendors.kernels import Kernels
from qsfa_pl.emulator import Emulator
from qsfa_pl.templates.base import quietly

_GATES_PER_CHUNK = 10_000
_NUMBERS_PER_CHUNK = 2**18


class Job(NamedTuple):
    """A program, with the opened device that is to run it and the shots for each of its points."""

    device: Any
    profile: Profile
    program: Program
    shots: int | None

    def chunks(self, one_by_one: bool = False) -> Iterator[list[Any]]:
        """The program's points as batches of tapes, each small enough to run at once."""
        device, profile, program, shots = self
        samples = (shots or 0) * program.n_wires
        require_memory(16.0 * samples, f"{shots} shots on {profile.name}", "Use fewer shots.")
        broadcast = profile.broadcast and bool(program.slots)
        if broadcast:
            width = program.n_wires if device.wires is None else len(device.wires)
            state = (4 if profile.density_matrix else 2) ** width
            step = max(1, _NUMBERS_PER_CHUNK // max(state, samples // 16))
        else:
            step = 1 if one_by_one else max(1, _GATES_PER_CHUNK // len(program.gates))
        for start in range(0, len(program), step):
            stop = min(start + step, len(program))
            rows = [slice(start, stop)] if broadcast else range(start, stop)
            yield list(program.tapes(rows, shots, device.wires))


class Vendor:
    """How to recognise, open, seed and run one family of devices.

    A subclass holds no state, and imports its plugin only inside its methods.
    """

    packages: ClassVar[tuple[str, ...]] = ()
    """The packages whose versions the record of a run gives, by their import names."""
    service: ClassVar[str] = "service:Service"
    """The class in `qsfa_pl.cloud` that reaches a device's service, if the device is paid."""
    seeds_each_circuit: ClassVar[bool] = False
    """Whether circuits must go one at a time for their shots to be independent."""
    needs_ascending_wires: ClassVar[bool] = True
    """Whether probabilities on wires in another order may be wrong, as on an unknown device."""

    def base_profile(self, name: str, options: dict[str, Any]) -> Profile:
        """What is known, without contact, of the device that has this name and these options."""
        return by_name().get(name) or Profile(name, name)

    def describe(self, device: Any, name: str) -> Profile:
        """The profile of a device object."""
        return self.base_profile(name, {})

    def on_machine(self, profile: Profile, machine: str) -> Profile:
        """The profile for one of the machines that a device stands for."""
        raise ValueError(f"{profile.name} has no machines to choose from. Leave out ':{machine}'.")

    def seconds_per_gate(self, profile: Profile) -> float:
        """The overhead of each gate, by which a job that cannot finish is refused."""
        return profile.seconds_per_gate

    def mitigations(self, profile: Profile) -> tuple[str, ...]:
        """The kinds of error mitigation that the profile may ask for."""
        return () if profile.paid or profile.kind == "emulator" else ("readout",)

    def check_wires(self, device: Any) -> None:
        """Raise a ValueError if a user's QNode on the device would get its wires wrong."""

    def open(self, name: str, options: dict[str, Any]) -> Any:
        """Create a device, or whatever else the methods below can take in its place."""
        return qp.device(name, **options)

    def is_exact(self, device: Any) -> bool:
        """False for a device that samples when it is asked for exact results."""
        return True

    def own_seed(self, device: Any) -> int | None:
        """A seed that the device was given, and would reuse for every circuit."""
        return None

    @contextmanager
    def seeded(self, device: Any, rng: np.random.Generator | None) -> Iterator[int | None]:
        """Make the device draw its next shots from a fresh seed, then leave it as it was.

        Threads take turns, seeded or not, so that none draws another's numbers. The lock is
        PennyLane's queuing lock, which the device needs anyway. A second could deadlock with it.
        """
        inner = unwrap(device)
        with quietly(), ExitStack() as undo:
            if rng is None:
                yield None
                return
            seed = draw_seed(rng)
            for value in vars(inner).values():
                if isinstance(value, np.random.Generator):
                    bits = value.bit_generator
                    undo.callback(setattr, bits, "state", bits.state)
                    bits.state = type(bits)(seed).state
            if inner is not device:  # a device with the legacy API uses NumPy's global generator
                undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
                np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
            yield seed

    def kernels(self, device: Any, program: Program) -> Kernels | None:
        """The program as calls of the simulator's own kernels, if they can be driven directly."""
        return None

    def sampler(self, device: Any) -> np.random.Generator:
        """What draws the shots from the results of `kernels`, if the caller has given no seed."""
        return np.random.default_rng()

    def simulate_all(
        self, jobs: list[Job], total: int, rng: np.random.Generator | None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each job's number with its probabilities, some rows at a time.

        The jobs are part of a work of `total` circuits.
        """
        found = [(self.kernels(job.device, job.program), job.program.angles) for job in jobs]
        driven = [(own, angles) for own, angles in found if own is not None]
        if len(driven) < len(jobs):
            for number, job in enumerate(jobs):
                for probs in self.simulate(job, rng):
                    yield number, probs
            return
        samplers = [
            self.sampler(job.device) if rng is None else np.random.default_rng(draw_seed(rng))
            for job in jobs
        ]
        for number, probs in kernels.run(driven, total):
            if shots := jobs[number].shots:
                probs = samplers[number].multinomial(shots, probs / probs.sum(axis=1)[:, None])
            yield number, probs / (shots or 1)

    def simulate(self, job: Job, rng: np.random.Generator | None) -> Iterator[np.ndarray]:
        """Yield the probabilities of the program's points on a free device, some rows at a time."""
        for tapes in job.chunks(self.seeds_each_circuit):
            with self.seeded(job.device, rng):
                results = execute(job.device, tapes)
            yield np.reshape(results, (-1, 2 ** len(job.program.measured)))

    def survival(self, opened: Callable[[], Any], profile: Profile, program: Program) -> Survival:
        """How a program fares on the free, noisy device that ``opened()`` gives."""
        from qsfa_pl.backends.compile.placement import survival_by_profile

        return survival_by_profile(program, profile)

    def states(self, job: Job) -> Iterator[np.ndarray]:
        """Yield the final states of the program's points on a simulator, some rows at a time."""
        device, profile, program, _ = job
        if (driven := self.kernels(device, program)) is not None:
            whole = replace(driven, measured=None), program.angles
            yield from (states for _, states in kernels.run([whole], len(program)))
            return
        n_wires = program.n_wires if device.wires is None else len(device.wires)
        for tapes in job.chunks():
            with quietly():
                asking = [tape.copy(measurements=[qp.state()]) for tape in tapes]
            found = np.array(execute(device, asking, complex))
            if found.size != sum(tape.batch_size or 1 for tape in tapes) << n_wires:
                raise qp.exceptions.DeviceError(f"{profile.name} does not return a state vector.")
            # The program lies on the device's first wires, and any others are still 0.
            yield found.reshape(-1, 1 << program.n_wires, 1 << n_wires - program.n_wires)[..., 0]


class Builtin(Vendor):
    """This package's devices and PennyLane's own simulators, which only need to be recognised."""

    needs_ascending_wires = False


def execute(device: Any, tapes: Sequence[Any], dtype: type = float) -> list[np.ndarray]:
    """Each tape's result, with no gradient machinery and no cache.

    PennyLane's devices make operators as they run, which would join the circuit that another thread
    is recording. So they run under its queuing lock. The emulator takes that lock where it must.
    """
    if isinstance(device, Emulator):
        with quietly():
            config = device.setup_execution_config()
            tapes, finish = device.preprocess_transforms(config)(tapes)
        results = finish(device.execute(tapes, config))
    else:
        with quietly():
            results = qp.execute(tapes, device, diff_method=None, cache=False)
    return [np.asarray(result, dtype=dtype) for result in results]


def unwrap(device: Any) -> Any:
    """The plugin's own object, which PennyLane hides behind a facade if it has the legacy API."""
    return device.target_device if isinstance(device, qp.devices.LegacyDeviceFacade) else device


def draw_seed(rng: np.random.Generator) -> int:
    """The seed of one execution."""
    return int(rng.integers(2**63))
