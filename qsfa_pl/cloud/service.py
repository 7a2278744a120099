"""A paid device: price a task, submit it now, and collect it later."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qsfa_pl.backends.compile.placement import survival_by_profile
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.errors import TaskError, one_line
from qsfa_pl.backends.profiles import Price, Profile
from qsfa_pl.backends.quote import Survival
from qsfa_pl.backends.tasks import Task, executed
from qsfa_pl.backends.vendor import execute
from qsfa_pl.cloud.journal import Entry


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


class Service:
    """A paid device. The defaults suit any whose plugin submits and waits in one call, with no id.

    Once it is connected, `profile` has the live limits, prices and calibration. Without a `device`,
    nothing has been contacted, and this class prices and assesses work by the profile alone.
    """

    machine_options: ClassVar[tuple[str, ...]] = ("backend", "noise_model")
    """The options that tell machines apart in a journal. A change would orphan its tasks."""
    any_machine: ClassVar[str] = ""
    """What a journal calls the device if no option names a machine. Default: the profile's name."""
    states_prices: ClassVar[bool] = False
    """Whether a device that no profile prices gives its price on contact."""
    blocks: ClassVar[bool] = True
    """Whether `submit` returns only when the task has ended."""
    honours_tokens: ClassVar[bool] = False
    """Whether a second `submit` with the same token gives the first task, and creates none."""

    def __init__(self, profile: Profile, device: Any = None) -> None:
        self.profile, self.device = profile, device
        self._finished: dict[str, Outcome] = {}

    @classmethod
    def connect(cls, profile: Profile, device: Any, past: Sequence[Entry]) -> "Service":
        """The opened device's service, for a job that has already sent the tasks `past`."""
        return cls(profile, device)

    @staticmethod
    def own_mitigation(profile: Profile, device: Any) -> list[str]:
        """The mitigation in a device object's options, or else the profile's, as reports say it."""
        return []

    @staticmethod
    def with_room(cost: float, profile: Profile) -> float:
        """The budget to advise for work of this estimated cost."""
        return cost

    def survival(self, program: Program) -> Survival:
        """How the program fares on the machine."""
        return survival_by_profile(program, self.profile)

    def price(self, task: Task) -> float:
        """What the task should cost."""
        price, gates = self.profile.price, 0.0
        if price.one_qubit_gate or price.two_qubit_gate:
            for program, count in Counter(piece.program for piece in task).items():
                single, double = count_gates(program)
                gates += count * (single * price.one_qubit_gate + double * price.two_qubit_gate)
        return self._cost(executed(task[0].shots, self.profile) * (len(task) * price.shot + gates))

    def total_price(self, tasks: Iterable[Task]) -> float:
        """What all the tasks should cost."""
        return round(math.fsum(map(self.price, tasks)), 9)

    def ceiling(self, gates: int, shots: int) -> float:
        """The highest price of a task with one circuit of so many gates."""
        price = self.profile.price
        dearer = max(price.one_qubit_gate, price.two_qubit_gate)
        return self._cost(shots * (price.shot + gates * dearer))

    def _cost(self, of_shots: float) -> float:
        name, price = self.profile.name, self.profile.price
        if price == Price(minute=price.minute):
            what = "an estimate for a task or a shot" if price.minute else "its price"
            raise ValueError(
                f"{name} is a paid device, and no budget can be kept without {what}. "
                "Describe it in a profile with 'task' and 'shot' under [price], or "
                "pass qsfa_pl.backends.with_profile(device, price={'task': ..., 'shot': ...})."
            )
        return max(price.task + of_shots, price.least)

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

    def submit(self, entry: Entry, task: Task) -> str:
        """Create the task that is already in the journal as `entry`, and return its id.

        A service that can stop a task must do so before it costs more than ``entry.cost``.
        """
        try:
            self._finished[entry.token] = Outcome(self.run(task))
        except Exception as error:
            self._finished[entry.token] = Outcome([None] * len(task), one_line(error))
        return entry.token

    def run(self, task: Task) -> Sequence[np.ndarray]:
        """Each piece's probabilities, from a service that `blocks`."""
        return execute(self.device, [piece.tape(self.device.wires) for piece in task])

    def find(self, entry: Entry) -> str | None:
        """The id of the task that was sent with the entry's token, or None if there is none."""
        raise LostError("it was interrupted, and the service cannot be asked about it")

    def collect(self, entry: Entry) -> Outcome:
        """Wait for a task, and give each piece's probabilities over its measured wires."""
        if entry.token not in self._finished:
            raise LostError("its result was not recorded")
        return self._finished.pop(entry.token)


def count_gates(program: Program) -> tuple[int, int]:
    """How many gates act on one qubit, and how many on two."""
    single = sum(len(gate.wires) == 1 for gate in program.gates)
    return single, len(program.gates) - single


def _in_words(place: dict[str, str]) -> str:
    return ", ".join(f"{key} {value}" for key, value in place.items()) or "an unknown account"


def marginal(shares: dict[str, float], positions: Sequence[int]) -> np.ndarray:
    """Probabilities of the bits at these positions, from the shares or counts of bit strings."""
    probs = np.zeros((2,) * len(positions))
    for bits, share in shares.items():
        probs[tuple(int(bits[position]) for position in positions)] += share
    return probs.ravel() / probs.sum()
