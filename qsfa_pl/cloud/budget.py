"""What a job may spend, and what it has spent."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from qsfa_pl.backends.errors import BudgetError
from qsfa_pl.backends.quote import dollars
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.cloud.shared import SharedBudget, is_amount

_ROUNDING = 1e-9  # dollars by which a sum of prices may pass a budget that equals it


class Budget:
    """The budget of one job. A task counts at the most that it can cost until its bill is known.

    ``with_room(cost)`` is the budget to advise for work of that estimated cost.
    """

    def __init__(
        self, name: str, max_cost: float | SharedBudget | None, with_room: Callable[[float], float]
    ) -> None:
        self._shared = max_cost if isinstance(max_cost, SharedBudget) else None
        self.max_cost = max_cost.dollars if isinstance(max_cost, SharedBudget) else max_cost
        if self.max_cost is not None and not is_amount(self.max_cost):
            raise ValueError(f"max_cost must be US dollars, 0 or more, not {max_cost!r}.")
        self.name, self._with_room = name, with_room
        self.tasks: dict[str, Entry] = {}  # by token, failed ones too
        self._unconfirmed: Callable[[], None] | None = None

    @property
    def spent(self) -> float:
        """What the job's tasks cost."""
        return round(math.fsum(entry.cost for entry in self.tasks.values()), 9)

    @property
    def left(self) -> float:
        """What may still be spent."""
        return (self.max_cost or 0.0) - self.spent - self._spent_by_others()

    def turn(self) -> AbstractContextManager[None]:
        """A context in which no other job spends from the same budget."""
        return nullcontext() if self._shared is None else self._shared._turn()

    def book(self, entry: Entry) -> None:
        """Count a task at its present cost."""
        self.tasks[entry.token] = entry
        if self._shared is not None:
            self._shared._book(entry.token, entry.cost)

    def refund(self, entry: Entry) -> None:
        """Stop counting a task that the service never created."""
        del self.tasks[entry.token]
        if self._shared is not None:
            self._shared._book(entry.token, 0.0)

    def require(self, cost: float | None, instead_of: float = 0.0) -> None:
        """Raise `BudgetError` unless the budget covers `cost` more (None if it is not known)."""
        self._require(cost, self.spent - instead_of + self._spent_by_others())

    def expect(self, cost: Callable[[], float | None], note: str = "") -> None:
        """Require the cost of all the coming calls. `confirm` asks for it once more."""
        spent_before = self.spent

        def check(others: float) -> None:
            try:
                self._require(cost(), spent_before + others)
            except BudgetError as error:
                raise BudgetError(f"{error} {note}".rstrip()) from None

        # Until the journal is read, this job's own earlier tasks would look like those of others.
        check(0.0)
        self._unconfirmed = lambda: check(self._spent_by_others())

    def confirm(self) -> None:
        """Require the expected cost again, when the live prices are known."""
        if self._unconfirmed is not None:
            self._unconfirmed()
            self._unconfirmed = None

    def _spent_by_others(self) -> float:
        return 0.0 if self._shared is None else self._shared._spent_beside(self.tasks)

    def _require(self, cost: float | None, spent: float) -> None:
        if self.max_cost is not None and (not cost or spent + cost <= self.max_cost + _ROUNDING):
            return
        roomy = self._with_room(cost) if cost else 0.0
        reason = ""
        if cost and roomy > cost:
            reason = (
                " The advice leaves room above the estimate, because a job that reaches its time "
                "limit is stopped and still billed. Only the time used is paid for."
            )
        if self.max_cost is None:
            price = "" if cost is None else f", and this would cost {dollars(cost)}"
            advice = f", such as {dollars(roomy)}" if reason else ""
            raise BudgetError(
                f"{self.name} is a paid device{price}. "
                f"Set a budget in US dollars with max_cost= (--max-cost){advice}.{reason}"
            )
        before = f" on top of {dollars(spent)} already spent" if spent > _ROUNDING else ""
        raise BudgetError(
            f"This would cost {dollars(cost or 0.0)} on {self.name}{before}, and the budget is "
            f"{dollars(self.max_cost)}. Raise max_cost (--max-cost) to {dollars(spent + roomy)}, "
            f"or use fewer points or shots.{reason}"
        )
