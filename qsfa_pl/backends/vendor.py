"""What a file in ``vendors/`` can say about its devices. The defaults suit any PennyLane device."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pennylane as qp

from qsfa_pl.backends import kernels, local
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.kernels import Kernels
from qsfa_pl.backends.profiles import Profile, by_name
from qsfa_pl.backends.quote import Survival
from qsfa_pl.backends.tapes import BackendDevice
from qsfa_pl.templates.base import quietly


class Job(NamedTuple):
    """A program, with the opened device that is to run it and the shots for each of its points."""

    device: Any
    program: Program
    shots: int | None


class Vendor:
    """How to recognise, open, seed and run one family of devices.

    A subclass holds no state, and imports its plugin only inside its methods.
    """

    packages: ClassVar[tuple[str, ...]] = ()
    """The packages whose versions the record of a run gives, by their import names."""
    provider: ClassVar[str] = "service:Provider"
    """The class in `qsfa_pl.cloud` that reaches a device's service, if the device is paid."""
    seeds_each_circuit: ClassVar[bool] = False
    """Whether circuits must go one at a time for their shots to be independent."""
    controlled_matrices: ClassVar[tuple[str, ...]] = ()
    """The devices that apply a controlled matrix without building the whole of it."""

    def base_profile(self, name: str, options: dict[str, Any]) -> Profile:
        """What is known, without contact, of the device that has this name and these options."""
        return by_name().get(name) or Profile(name, name)

    def describe(self, device: Any, name: str) -> Profile:
        """The profile of a device object."""
        return self.base_profile(name, {})

    def on_machine(self, profile: Profile, machine: str) -> Profile:
        """The profile for one of the machines that a device stands for."""
        raise ValueError(f"{profile.name} has no machines to choose from. Leave out ':{machine}'.")

    def machine(self, profile: Profile) -> str:
        """The machine or the simulator behind a profile, for the record of a run."""
        named = profile.options.get("device_arn") or profile.options.get("backend")
        return str(named or profile.device)

    def mitigations(self, profile: Profile) -> tuple[str, ...]:
        """The kinds of error mitigation that the profile may ask for."""
        return () if profile.paid or profile.kind == "emulator" else ("readout",)

    def check_wires(self, device: Any) -> None:
        """Raise a ValueError if a user's QNode on the device would get its wires wrong."""

    def needs_ascending_wires(self, device: Any) -> bool:
        """Whether probabilities on wires in another order may be wrong, as on an unknown device."""
        return type(self) is Vendor and not isinstance(device, BackendDevice)

    def open(self, name: str, options: dict[str, Any]) -> Any:
        """Create a device, or whatever else the methods below can take in its place."""
        return qp.device(name, **options)

    def is_exact(self, device: Any) -> bool:
        """False for a device that samples when it is asked for exact results."""
        return True

    def own_seed(self, device: Any) -> int | None:
        """A seed that the device was given, and would reuse for every circuit."""
        return None

    def seeded(self, device: Any, rng: np.random.Generator | None) -> AbstractContextManager[Any]:
        """A context in which the device draws its shots from a fresh seed."""
        return seeded(device, rng)

    def kernels(self, device: Any, program: Program) -> Kernels | None:
        """The program as calls of the simulator's own kernels, if they can be driven directly."""
        return None

    def sampler(self, device: Any) -> np.random.Generator:
        """What draws the shots from the results of `kernels`, if the caller has given no seed."""
        return np.random.default_rng()

    def simulate_all(
        self, profile: Profile, jobs: list[Job], total: int, rng: np.random.Generator | None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each job's number with its probabilities, some rows at a time.

        The jobs are part of a work of `total` circuits.
        """
        driven = [(k, job.program.angles) for job in jobs if (k := self.kernels(*job[:2]))]
        if len(driven) < len(jobs):
            for number, (device, program, shots) in enumerate(jobs):
                for probs in self.simulate(device, profile, program, shots, rng):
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

    def simulate(
        self,
        device: Any,
        profile: Profile,
        program: Program,
        shots: int | None,
        rng: np.random.Generator | None,
    ) -> Iterator[np.ndarray]:
        """Yield the probabilities of the program's points on a free device, some rows at a time."""
        for tapes in local.chunks(device, profile, program, shots, self.seeds_each_circuit):
            with self.seeded(device, rng):
                results = local.execute(device, tapes)
            yield np.reshape(results, (-1, 2 ** len(program.measured)))

    def survival(self, opened: Callable[[], Any], profile: Profile, program: Program) -> Survival:
        """How a program fares on the free, noisy device that ``opened()`` gives."""
        from qsfa_pl.backends.counting import survival_by_profile

        return survival_by_profile(program, profile)

    def route(self, opened: Callable[[], Any], program: Program) -> Any:
        """The program on the physical qubits of the device that ``opened()`` gives."""
        raise ValueError(
            "This device does not route circuits here: it is a simulator, or its vendor routes "
            "them in the cloud. See the guide to devices for those that do."
        )

    def states(self, device: Any, profile: Profile, program: Program) -> Iterator[np.ndarray]:
        """Yield the final states of the program's points on a simulator, some rows at a time."""
        if (driven := self.kernels(device, program)) is None:
            return local.states(device, profile, program)
        job = replace(driven, measured=None), program.angles
        return (states for _, states in kernels.run([job], len(program)))


class Builtin(Vendor):
    """The emulator and PennyLane's own simulators, which only need to be recognised."""


def unwrap(device: Any) -> Any:
    """The plugin's own object, which PennyLane hides behind a facade if it has the legacy API."""
    return device.target_device if isinstance(device, qp.devices.LegacyDeviceFacade) else device


def draw_seed(rng: np.random.Generator) -> int:
    """The seed of one execution."""
    return int(rng.integers(2**63))


@contextmanager
def seeded(device: Any, rng: np.random.Generator | None) -> Iterator[int | None]:
    """Make the device draw its next shots from a fresh seed, then leave it as it was.

    Threads take turns, seeded or not, so that none draws another's numbers. The lock is PennyLane's
    queuing lock, which the device needs anyway. A second lock could deadlock with it.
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
