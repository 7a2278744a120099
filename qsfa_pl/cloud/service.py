"""What the journal needs from a paid device: price a task, submit it now, and collect it later."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qsfa_pl.backends import local
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.counting import survival_by_profile
from qsfa_pl.backends.errors import TaskError, one_line
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.quote import Survival
from qsfa_pl.backends.tasks import Task
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.cloud.prices import ceiling_of, cost_of


class Outcome(NamedTuple):
    """How a task ended: probabilities for each piece, or None for a piece that failed.

    `cost` is in US dollars. Without it, the task counts at what was set aside for it.
    """

    probs: Sequence[np.ndarray | None]
    reason: str = ""
    cost: float | None = None


class RefusedError(Exception):
    """The service answered that it has not created the task."""


class LostError(Exception):
    """The task may have run and been billed, but its result cannot be had."""


class Terms:
    """A paid device's prices and errors. Until it is contacted, they are those of its profile."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def survival(self, program: Program) -> Survival:
        """How the program fares on the machine."""
        return survival_by_profile(program, self.profile)

    def price(self, task: Task) -> float:
        """What the task should cost."""
        return cost_of(task, self.profile)

    def ceiling(self, gates: int, shots: int) -> float:
        """The highest price of a task with one circuit of so many gates."""
        return ceiling_of(gates, shots, self.profile)


class Service(Terms, ABC):
    """A connection to a paid device. `profile` has its live limits, prices and calibration."""

    blocks = False
    """Whether `submit` returns only when the task has ended."""
    honours_tokens = False
    """Whether a second `submit` with the same token gives the first task, and creates none."""

    def place(self) -> dict[str, str]:
        """Where new tasks run and are billed, if the profile leaves that open. No credentials."""
        return {}

    def require_place(self, entry: Entry) -> None:
        """Raise `TaskError` if an unfinished task went to an account that this one cannot see.

        Here it would seem never to have been sent, and would be paid for a second time.
        """
        then, now = entry.place or {}, self.place()
        if then and then != now:
            raise TaskError(
                f"This job has an unfinished task in {_in_words(then)}, and you are now in "
                f"{_in_words(now)}. Go back there to resume, or choose another "
                "journal and pay for the job again."
            )

    def qubits(self, task: Task) -> list[list[int]]:
        """The physical qubits that each circuit measures, or nothing if the service picks them."""
        return []

    def cap(self, task: Task, allowance: float) -> float:
        """What to set aside for the task: at most `allowance`, which covers its price."""
        return self.price(task)

    @abstractmethod
    def submit(self, entry: Entry, task: Task) -> str:
        """Create the task that is already in the journal as `entry`, and return its id.

        A service that can stop a task must do so before it costs more than ``entry.cost``.
        """

    def find(self, entry: Entry) -> str | None:
        """The id of the task that was sent with the entry's token, or None if there is none."""
        raise LostError("it was interrupted, and the service cannot be asked about it")

    @abstractmethod
    def collect(self, entry: Entry) -> Outcome:
        """Wait for a task, and give each piece's probabilities over its measured wires."""


class BlockingService(Service):
    """A paid device whose plugin submits and waits in one call, and gives out no id."""

    blocks = True

    def __init__(self, profile: Profile, run: Callable[[Task], Sequence[np.ndarray]]) -> None:
        super().__init__(profile)
        self._run = run
        self._finished: dict[str, Outcome] = {}

    def submit(self, entry: Entry, task: Task) -> str:
        try:
            self._finished[entry.token] = Outcome(self._run(task))
        except Exception as error:
            self._finished[entry.token] = Outcome([None] * len(task), one_line(error))
        return entry.token

    def collect(self, entry: Entry) -> Outcome:
        if entry.token not in self._finished:
            raise LostError("its result was not recorded")
        return self._finished.pop(entry.token)


class Provider:
    """How to reach and pay for one family of devices. The defaults suit any PennyLane device."""

    machine_options: ClassVar[tuple[str, ...]] = ("backend", "noise_model")
    """The options that tell machines apart in a journal. A change would orphan its tasks."""
    any_machine: ClassVar[str] = ""
    """What a journal calls the device if no option names a machine. Default: the profile's name."""
    states_prices: ClassVar[bool] = False
    """Whether a device that no profile prices gives its price on contact."""

    def options_of(self, device: Any) -> dict[str, Any]:
        """A device object's options, as far as `own_mitigation` reads them."""
        return {}

    def own_mitigation(self, options: dict[str, Any]) -> list[str]:
        """The error mitigation that a device's own options ask for, as reports name it."""
        return []

    def with_room(self, cost: float, profile: Profile) -> float:
        """The budget to advise for work of this estimated cost."""
        return cost

    def connect(self, device: Any, profile: Profile, past: Sequence[Entry]) -> Service:
        """The device's service, for a job that has already sent the tasks `past`."""
        return BlockingService(
            profile, lambda task: local.execute(device, [p.tape(device.wires) for p in task])
        )


def _in_words(place: dict[str, str]) -> str:
    return ", ".join(f"{key} {value}" for key, value in place.items()) or "an unknown account"


def marginal(shares: dict[str, float], positions: Sequence[int]) -> np.ndarray:
    """Probabilities of the bits at these positions, from the shares or counts of bit strings."""
    probs = np.zeros((2,) * len(positions))
    for bits, share in shares.items():
        probs[tuple(int(bits[position]) for position in positions)] += share
    return probs.ravel() / probs.sum()
