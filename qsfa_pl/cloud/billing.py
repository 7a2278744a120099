"""The paid side of a `Backend`, which loads this file only for a paid device."""

import math
import os
import pkgutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import pennylane as qp

from qsfa_pl.backends.compile.program import Program, require_fit
from qsfa_pl.backends.counting import worst
from qsfa_pl.backends.errors import BudgetError
from qsfa_pl.backends.log import Measured
from qsfa_pl.backends.profiles import Price, Profile
from qsfa_pl.backends.quote import Quote, Survival, dollars
from qsfa_pl.backends.tasks import pack, split
from qsfa_pl.backends.vendor import Vendor
from qsfa_pl.circuits.runner import Runs, Smaller
from qsfa_pl.cloud.account import Account
from qsfa_pl.cloud.budget import Budget
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.cloud.naming import Naming
from qsfa_pl.cloud.prices import total_cost
from qsfa_pl.cloud.service import Provider, Service, Terms
from qsfa_pl.cloud.shared import SharedBudget
from qsfa_pl.cloud.worst_case import longest_tape, most_cost
from qsfa_pl.errors import TooLargeError

# The signal grows as fidelity x shots, and the shot noise as the root of the shots. In the
# simulations of docs/results/noise.md, most points stand out at a ratio of 1, and few at 0.35.
_LEAST_SIGNAL_TO_NOISE = 0.5
_NO_SHOT = math.log(1e9)  # the loss beyond which a fidelity is not worth its digits


class Billing:
    """Prices a paid device's work, refuses noise, and runs the rest within a budget.

    `profile` has the live limits and prices once the device has been contacted.
    """

    def __init__(
        self,
        vendor: Vendor,
        profile: Profile,
        device: Any,
        max_cost: float | SharedBudget | None,
        journal: str | os.PathLike[str] | None,
    ) -> None:
        provider: Provider = pkgutil.resolve_name(f"qsfa_pl.cloud.{vendor.provider}")()
        options = profile.options if device is None else provider.options_of(device)
        self.profile, self.own_mitigation = profile, provider.own_mitigation(options)
        self.budget = Budget(
            profile.name, max_cost, lambda cost: provider.with_room(cost, self.profile)
        )
        naming = Naming(provider.machine_options, provider.any_machine, self.own_mitigation)
        self.account = Account(self.budget, journal, naming)
        self._provider = provider
        self._terms = Terms(profile)
        self._assessed: list[Survival] = []
        self._most_shots = 1.0
        self._smaller: Smaller | None = None
        self._rehearsed: Callable[[], Program] | None = None

    def price(self, programs: Sequence[Program], shots: Sequence[int | None]) -> tuple[int, float]:
        """How many tasks the programs make, and what they cost."""
        tasks = pack(split(programs, shots, self.profile), self.profile)
        return len(tasks), total_cost(tasks, self._terms.price)

    def assess(self, programs: Sequence[Program], shots: Sequence[int | None]) -> Survival:
        """How the worst of the programs would fare. It is kept for the next check of noise."""
        self._most_shots = max(self._most_shots, *(count or math.inf for count in shots))
        self._assessed.append(worst(programs, self._terms.survival))
        return self._assessed[-1]

    def require_budget(
        self, quote: Callable[[], Quote], smaller: Smaller | None, shots: int | None
    ) -> None:
        """See `Backend.require_budget`."""
        self._smaller, self._most_shots = smaller, shots or 1

        def cost() -> float | None:
            self._assessed.clear()
            will_state = self._provider.states_prices and not isinstance(self._terms, Service)
            return None if will_state and self.profile.price == Price() else quote().cost

        try:
            self.budget.expect(cost)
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
        fitting: Callable[[Any], Program],
    ) -> None:
        """See `Backend.require_worst_case`. `fitting` compiles a tape, or refuses it."""
        note = f"That is the worst case, and only what runs is paid for. {remedy}"
        self.budget.expect(lambda: most_cost(plan, self.profile, self._terms.ceiling), note)
        self._rehearsed = lambda: fitting(longest_tape(rehearse))

    def run(
        self, programs: Sequence[Program], shots: Sequence[int | None], opened: Callable[[], Any]
    ) -> list[Measured]:
        """Each program's result. ``opened()`` contacts the device, if the journal lacks any."""

        def connect(past: Sequence[Entry]) -> Service:
            service = self._provider.connect(opened(), self.profile, past)
            self._terms, self.profile = service, service.profile
            self._assessed.clear()
            return service

        def admit() -> None:
            coming = [] if self._rehearsed is None else [self._rehearsed()]
            self._rehearsed = None
            self.assess([*programs, *coming], shots)
            if noise := self._noise():
                raise TooLargeError(f"These circuits were refused, because {noise}")

        try:
            return self.account.run(programs, shots, self.profile, connect, admit)
        except TooLargeError as error:
            if not self.budget.spent:
                raise
            raise TooLargeError(
                f"{error} The job's earlier circuits have cost {dollars(self.budget.spent)}, and "
                f"their results are in {self.account.journal}."
            ) from None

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
                gates, loss, _ = self._terms.survival(program)
                if loss <= most_loss:
                    size = f"{gates:,} gates and a fidelity of {math.exp(-loss):.2g}"
                    return f"With {settings} it would fit, at {size}."
        return "Use fewer features, or leave these circuits to a simulator or to qsfa.emulator."
