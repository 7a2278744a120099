"""The paid side of a `Backend`, which loads this file only for a paid device."""

import math
import os
import pkgutil
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pennylane as qp

from qsfa_pl.backends import readout_correction
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.compile.program import Program, require_fit
from qsfa_pl.backends.counting import gates_of, longest, worst
from qsfa_pl.backends.errors import BudgetError
from qsfa_pl.backends.log import Measured
from qsfa_pl.backends.profiles import Price, Profile
from qsfa_pl.backends.quote import Quote, Survival, dollars
from qsfa_pl.backends.tasks import Piece, executed, pack, shares, split
from qsfa_pl.circuits.runner import Runs, Smaller
from qsfa_pl.circuits.size import LONGEST_SUBMITTED_CIRCUIT
from qsfa_pl.cloud.budget import Budget, SharedBudget
from qsfa_pl.cloud.call import Call, Splits, default_journal, splits_of
from qsfa_pl.cloud.dispatch import Dispatch
from qsfa_pl.cloud.journal import Journal, open_journal
from qsfa_pl.cloud.naming import Names, all_names, without_count
from qsfa_pl.cloud.service import Service
from qsfa_pl.errors import NoSuccessError, TooLargeError

# The signal grows as fidelity x shots, and the shot noise as the root of the shots. In the
# simulations of docs/results/noise.md, most points stand out at a ratio of 1, and few at 0.35.
_LEAST_SIGNAL_TO_NOISE = 0.5
_NO_SHOT = math.log(1e9)  # the loss beyond which a fidelity is not worth its digits


class Billing:
    """Prices a paid job, refuses noise, and runs the rest from its journal or within its budget.

    `service` names the device's `Service`, as its `Vendor` does.
    """

    def __init__(
        self,
        service: str,
        profile: Profile,
        device: Any,
        max_cost: float | SharedBudget | None,
        journal: str | os.PathLike[str] | None,
    ) -> None:
        kind: type[Service] = pkgutil.resolve_name(f"qsfa_pl.cloud.{service}")
        self._kind, self._service = kind, Service(profile)
        self._own_mitigation = kind.own_mitigation(profile, device)
        self._budget = Budget(profile.name, max_cost, lambda c: kind.with_room(c, self.profile))
        self._resumed: set[str] = set()  # the tokens of the tasks that an earlier run sent
        self.machine: str | None = None  # if the service has chosen it
        self._journal = None if journal is None else Path(journal).expanduser()
        self._has_default_journal = journal is None
        self._seen: Counter[str] = Counter()  # the circuits of the job's earlier calls
        self._assessed: list[Survival] = []
        self._most_shots = 1.0
        self._smaller: Smaller | None = None
        self._rehearsed: Callable[[], Program] | None = None

    @property
    def profile(self) -> Profile:
        """The device's profile, with the live limits and prices once it has been contacted."""
        return self._service.profile

    def usage(self) -> tuple[int, float, list[str]]:
        """The job's tasks and their cost, with what a report should say of how they ran."""
        tasks, resumed = len({*self._resumed, *self._budget.tasks}), len(self._resumed)
        replayed = [f"{resumed:,} of {tasks:,} tasks from the journal"] if resumed else []
        return tasks, self._budget.spent, [*self._own_mitigation, *replayed]

    def price(self, programs: Sequence[Program], shots: Sequence[int | None]) -> tuple[int, float]:
        """How many tasks the programs make, and what they cost."""
        tasks = pack(split(programs, shots, self.profile), self.profile)
        return len(tasks), self._service.total_price(tasks)

    def assess(self, programs: Sequence[Program], shots: Sequence[int | None]) -> Survival:
        """How the worst of the programs would fare. It is kept for the next check of noise."""
        self._most_shots = max(self._most_shots, *(count or math.inf for count in shots))
        self._assessed.append(worst(programs, self._service.survival))
        return self._assessed[-1]

    def require_budget(
        self, quote: Callable[[], Quote], smaller: Smaller | None, shots: int | None
    ) -> None:
        """See `Backend.require_budget`."""
        self._smaller, self._most_shots = smaller, shots or 1

        def cost() -> float | None:
            self._assessed.clear()
            will_state = self._kind.states_prices and self._service.device is None
            return None if will_state and self.profile.price == Price() else quote().cost

        try:
            self._budget.expect(cost)
        except BudgetError as error:
            # The dated figures refuse nothing, but a larger budget may be in vain.
            if noise := self._noise():
                raise BudgetError(f"{error}\nBy the profile's error rates, {noise}") from None
            raise

    def require_worst_case(
        self,
        plan: Sequence[Runs],
        remedy: str,
        rehearse: Callable[[Any], Any],
        compiled: Callable[[Any], Program],
    ) -> None:
        """See `Backend.require_worst_case`. `compiled` gives a tape's program, or refuses it."""
        note = f"That is the worst case, and only what runs is paid for. {remedy}"
        self._budget.expect(lambda: self._most_cost(plan), note)
        self._rehearsed = lambda: compiled(_longest_tape(rehearse))

    def run(
        self, programs: Sequence[Program], shots: Sequence[int | None], opened: Callable[[], Any]
    ) -> list[Measured]:
        """Each program's result. ``opened()`` contacts the device, if the journal lacks any."""
        try:
            call = self._complete(programs, shots, opened)
        except TooLargeError as error:
            if not self._budget.spent:
                raise
            raise TooLargeError(
                f"{error} The job's earlier circuits have cost {dollars(self._budget.spent)}, and "
                f"their results are in {self._journal}."
            ) from None
        call.warn_if_misplaced()
        self._seen.update(map(without_count, call.pieces))
        self.machine = (call.tasks()[-1].place or {}).get("machine")
        return call.pooled(programs)

    def retire_journal(self) -> None:
        """Set a default journal aside under a dated name, so that the same job next runs anew."""
        if self._has_default_journal and self._journal is not None and self._journal.exists():
            self._journal.rename(self._journal.with_suffix(f".{time.time_ns()}.jsonl"))

    def _complete(
        self, programs: Sequence[Program], shots: Sequence[int | None], opened: Callable[[], Any]
    ) -> Call:
        """The call, once the journal has all of its results."""
        profile, splits = self.profile, splits_of(programs, shots, self.profile)
        names = all_names(profile, self._kind, self._own_mitigation)
        self._journal = self._journal or default_journal(splits, names)
        if self._budget.max_cost is None or not os.path.exists(self._journal):
            self._require_before_contact(splits[0])
        with open_journal(self._journal) as journal:
            call = self._take_stock(journal, splits, names)
            if missing := call.missing():
                if not call.waiting():
                    self._require_before_contact(missing.values())
                # Results that another job has left bind this one to their machine too.
                past = [*self._budget.tasks.values(), *call.tasks()]
                self._service = self._kind.connect(profile, opened(), past)
                self._assessed.clear()
                if self.profile != profile:  # the live device outranks its profile
                    splits = splits_of(programs, shots, self.profile)
                    names = all_names(self.profile, self._kind, self._own_mitigation)
                    call = self._take_stock(journal, splits, names)
                dispatch = Dispatch(call, self._service, self._budget)
                dispatch.run(lambda: self._admit(programs, shots))
            elif self._has_default_journal:
                warnings.warn(
                    f"These circuits have run on {profile.name} before, so their results come from "
                    f"{self._journal} and cost nothing. For fresh shots, choose another journal.",
                    stacklevel=2,
                )
        return call

    def _require_before_contact(self, pieces: Iterable[Piece]) -> None:
        """Refuse by the profile's prices."""
        if self.profile.price == Price():
            self._budget.require(None)
        else:
            self._budget.require(Service(self.profile).total_price(pack(pieces, self.profile)))

    def _take_stock(self, journal: Journal, splits: Splits, names: list[Names]) -> Call:
        """Find the call in the journal, and count what the job's earlier runs have spent on it."""
        call = Call(journal, splits, names, self._seen)
        for entry in call.tasks():
            if entry.token not in self._budget.tasks:
                self._resumed.add(entry.token)
            if call.pays_for(entry):
                self._budget.book(entry)
        return call

    def _most_cost(self, plan: Iterable[Runs]) -> float:
        """The highest cost of an algorithm's circuits, with a task for each."""
        profile, ceiling, costs = self.profile, self._service.ceiling, []
        for runs in plan:
            gates = profile.limits.gates or int(LONGEST_SUBMITTED_CIRCUIT)
            if runs.longest is not None:
                gates = min(gates, gates_of(qp.tape.make_qscript(runs.longest)()).total())
            for share in shares(runs.shots, profile) if runs.shots else [0]:
                shots = executed(share, profile)
                costs.append(runs.times * ceiling(gates, shots))
                if runs.shots and "readout" in profile.mitigation:
                    # The calibration circuits are one gate deep, and fit in one task.
                    calibrations = 2 * readout_correction.repeats(runs.shots)
                    costs.append(runs.times * ceiling(1, calibrations * shots))
        return round(math.fsum(costs), 9)

    def _admit(self, programs: Sequence[Program], shots: Sequence[int | None]) -> None:
        """Refuse circuits that would be noise, or a job whose later circuits would be."""
        if self._rehearsed is not None:
            require_fit(longest_to_come := self._rehearsed(), self.profile)
            programs, self._rehearsed = [*programs, longest_to_come], None
        self.assess(programs, shots)
        if noise := self._noise():
            raise TooLargeError(f"These circuits were refused, because {noise}")

    def _noise(self) -> str:
        """Why the assessed circuits would be noise, and what would not; or else nothing."""
        floor, shots = self.profile.limits.min_fidelity, self._most_shots
        limit = max(floor, _LEAST_SIGNAL_TO_NOISE / math.sqrt(shots))
        gates, loss, _ = max(self._assessed, key=lambda each: each.loss, default=Survival(0))
        if not (floor and loss > (most := -math.log(limit))):
            return ""
        fidelity = math.exp(-loss)
        share = f"{fidelity:.2g}" if loss < _NO_SHOT else "less than 1e-9"
        advice = self._advice(most)
        if fidelity >= floor:
            enough = math.ceil((_LEAST_SIGNAL_TO_NOISE / fidelity) ** 2)
            advice += f" These circuits would need at least {enough:,} shots."
        return (
            f"{self.profile.name} would give only noise. The longest circuit has {gates:,} "
            f"two-qubit gates and a fidelity of {share}. These shots need {limit:.2g}, which "
            f"allows about {int(gates * most / loss):,} gates. {advice} To study noise, set "
            "min_fidelity = 0 under [limits] in a profile."
        )

    def _advice(self, most_loss: float) -> str:
        for settings, circuit in self._smaller() if self._smaller else ():
            program = Program(qp.tape.make_qscript(circuit)())
            with suppress(TooLargeError):
                require_fit(program, self.profile)
                gates, loss, _ = self._service.survival(program)
                if loss <= most_loss:
                    size = f"{gates:,} gates and a fidelity of {math.exp(-loss):.2g}"
                    return f"With {settings} it would fit, at {size}."
        return "Use fewer features, or leave these circuits to a simulator or to qsfa.emulator."


def _longest_tape(algorithm: Callable[[Backend], Any]) -> Any:
    """The longest circuit that an algorithm asks of the emulator."""
    tapes = []

    class Rehearsal(Backend):
        def _emulate(self, tape: Any) -> Any:
            tapes.append(tape)
            return super()._emulate(tape)

    # The real run has other shots, and tells of its own troubles.
    with warnings.catch_warnings(action="ignore"), suppress(NoSuccessError):
        algorithm(Rehearsal("qsfa.emulator", seed=0))
    return longest(tapes)
