"""One budget for many jobs, kept in a file so that threads and processes can share it."""

import json
import math
import os
import platform
import uuid
from collections.abc import Container, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from threading import RLock
from typing import Any, Self

from filelock import FileLock
from platformdirs import user_state_path

from qsfa_pl.backends.errors import BudgetError
from qsfa_pl.errors import DataError

_HEADER = b'{"format":"qsfa-budget","version":1}\n'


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
        if not is_amount(dollars):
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


def is_amount(value: Any) -> bool:
    """Whether a value is a number of dollars."""
    return isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0
