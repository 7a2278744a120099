"""The paid side of a `Backend`, which loads this file only for a paid device."""

import os
import pkgutil
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.quote import Quote
from qsfa_pl.backends.tasks import Task, pack, split
from qsfa_pl.backends.vendor import Vendor
from qsfa_pl.circuits.runner import Runs
from qsfa_pl.cloud.account import Account
from qsfa_pl.cloud.budget import Budget
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.cloud.naming import Naming
from qsfa_pl.cloud.planning import ceiling_of, cost_of, total_cost
from qsfa_pl.cloud.service import Provider, Service
from qsfa_pl.cloud.shared import SharedBudget
from qsfa_pl.cloud.worst_case import most_cost


class Billing:
    """Prices a paid device's work, and runs it within a budget and through a journal.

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
        self._service: Service | None = None

    def price(self, programs: Sequence[Program], shots: Sequence[int | None]) -> tuple[int, float]:
        """How many tasks the programs make, and what they cost."""
        tasks = pack(split(programs, shots, self.profile), self.profile)
        return len(tasks), total_cost(tasks, self._price)

    def require_budget(self, quote: Callable[[], Quote]) -> None:
        """See `Backend.require_budget`."""
        self.budget.expect(lambda: quote().cost)

    def require_worst_case(self, plan: Sequence[Runs], remedy: str) -> None:
        """See `Backend.require_worst_case`."""
        note = f"That is the worst case, and only what runs is paid for. {remedy}"
        self.budget.expect(lambda: most_cost(plan, self.profile, self._ceiling), note)

    def run(
        self, programs: Sequence[Program], shots: Sequence[int | None], opened: Callable[[], Any]
    ) -> list[np.ndarray]:
        """Each program's result. ``opened()`` contacts the device, if the journal lacks any."""

        def connect(past: Sequence[Entry]) -> Service:
            self._service = self._provider.connect(opened(), self.profile, past)
            self.profile = self._service.profile
            return self._service

        return self.account.run(programs, shots, self.profile, connect)

    def _price(self, task: Task) -> float:
        if self._service is None:
            return cost_of(task, self.profile)
        return self._service.price(task)

    def _ceiling(self, gates: int, shots: int) -> float:
        if self._service is None:
            return ceiling_of(gates, shots, self.profile)
        return self._service.ceiling(gates, shots)
