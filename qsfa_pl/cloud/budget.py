"""What one job, or several together, may spend, and what they have spent."""

import json
import math
import os
import platform
import uuid
from collections.abc import Callable, Container, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from numbers import Real
from pathlib import Path
from threading import RLock
from typing import Any, Self

from filelock import FileLock
from platformdirs import user_state_path

from qsfa_pl.backends.errors import BudgetError
from qsfa_pl.backends.quote import dollars
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.errors import DataError

_HEADER = b'{"format":"qsfa-budget","version":1}\n'
_ROUNDING = 1e-9  # dollars by which a sum of prices may pass a budget that equals it


class SharedBudget:
    """US dollars that several calls and models spend together. Pass it as ``max_cost``.

    A plain number limits each call on its own, so cross-validation or a grid search can spend it
    many times over. All copies of this object count against the same amount, also in scikit-learn's
    clones and in the worker processes of ``n_jobs``.

    Parameters
    ----------
    dollars : float
        The most that all tasks together may cost.
    path : path, optional
        The file that lists the tasks and their costs. Name one to keep the budget from one run of
        your program to the next. The default is a new file in the user's state folder.

    Examples
    --------
    >>> from qsfa_pl import QFDClassifier
    >>> budget = SharedBudget(10)
    >>> model = QFDClassifier("iqm.garnet", shots=100, max_cost=budget)
    >>> budget.spent, budget.left
    (0.0, 10.0)
    """

    def __init__(self, dollars: float, path: str | os.PathLike[str] | None = None) -> None:
        if not _is_amount(dollars):
            raise ValueError(f"A budget must be US dollars, 0 or more, not {dollars!r}.")
        self.dollars = float(dollars)
        default = user_state_path("qsfa-pl") / "budgets" / f"{uuid.uuid4().hex}.jsonl"
        self.path = default if path is None else Path(path).expanduser().absolute()
        # Another computer would find no file in its own state folder, and spend the amount anew.
        self._host = platform.node() if path is None else None
        self._start_reading()

    @property
    def spent(self) -> float:
        """What the tasks have cost. One that has not ended counts at the most that it can cost."""
        return self._spent_beside(())

    @property
    def left(self) -> float:
        """What may still be spent."""
        return max(round(self.dollars - self.spent, 9), 0.0)

    def __repr__(self) -> str:
        return f"SharedBudget({self.dollars:g})"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"dollars": self.dollars, "path": self.path, "_host": self._host}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_reading()

    def _start_reading(self) -> None:
        """The costs are kept in a file, so that threads and processes can share them."""
        self._costs: dict[str, float] = {}
        self._bytes_read = 0
        self._thread_lock, self._file_lock = RLock(), FileLock(f"{self.path}.lock")

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """A context in which no other thread or process spends, and `_costs` is up to date."""
        if self._host not in (None, platform.node()):
            raise BudgetError(
                f"This budget is kept on {self._host}, and cannot be spent from here. Give "
                "SharedBudget a path that both computers can reach."
            )
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch()
        except OSError as error:
            raise DataError(f"Cannot write the budget {self.path}: {error.strerror}.") from error
        with self._thread_lock, self._file_lock:
            self._read_new_lines()
            yield

    def _spent_beside(self, tokens: Container[str]) -> float:
        """The cost of all tasks but these."""
        if self._host in (None, platform.node()) and not os.path.exists(self.path):
            return round(math.fsum(self._costs.values()), 9)
        with self._turn():
            return round(math.fsum(c for token, c in self._costs.items() if token not in tokens), 9)

    def _book(self, token: str, cost: float) -> None:
        """Set the cost of a task. The last line with its token counts."""
        with self._turn():
            if self._costs.get(token) != cost:
                line = json.dumps({"token": token, "cost": cost}).encode() + b"\n"
                with self.path.open("ab") as stream:
                    stream.truncate(self._bytes_read)  # a line that a dying process left unfinished
                    stream.write(line if self._bytes_read else _HEADER + line)
                    stream.flush()
                    os.fsync(stream.fileno())
                self._read_new_lines()

    def _read_new_lines(self) -> None:
        with self.path.open("rb") as stream:
            try:
                is_shorter = os.fstat(stream.fileno()).st_size < self._bytes_read
                if is_shorter or not _HEADER.startswith(stream.read(len(_HEADER))):
                    raise ValueError
                stream.seek(self._bytes_read)
                for line in stream:
                    if not line.endswith(b"\n"):
                        break
                    if self._bytes_read:
                        record = json.loads(line)
                        self._costs[record["token"]] = float(record["cost"])
                    self._bytes_read += len(line)
            except (ValueError, KeyError, TypeError) as error:
                raise DataError(
                    f"{self.path} is damaged, or is not the file of a budget. "
                    "Restore it, or give SharedBudget another path."
                ) from error


def _is_amount(value: Any) -> bool:
    """Whether a value is a number of dollars."""
    return isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0


class Budget:
    """The budget of one job. A task counts at the most that it can cost until its bill is known.

    ``with_room(cost)`` is the budget to advise for work of that estimated cost.
    """

    def __init__(
        self, name: str, max_cost: float | SharedBudget | None, with_room: Callable[[float], float]
    ) -> None:
        self._shared = max_cost if isinstance(max_cost, SharedBudget) else None
        self.max_cost = max_cost.dollars if isinstance(max_cost, SharedBudget) else max_cost
        if self.max_cost is not None and not _is_amount(self.max_cost):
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
