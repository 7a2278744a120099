"""Send tasks and collect them, writing each step to the journal before taking the next."""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from qsfa_pl._progress import report
from qsfa_pl.backends.errors import TaskError, one_line
from qsfa_pl.backends.tasks import Piece, Task, pack
from qsfa_pl.cloud.budget import Budget
from qsfa_pl.cloud.call import Call
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.cloud.service import LostError, Outcome, RefusedError, Service

# Braket keeps a task for 90 days, and no service documents a shorter time. When a service does not
# know an older task, it may have run it and forgotten it.
_SURELY_REMEMBERED_SECONDS = 89 * 24 * 3600


class Dispatch:
    """Sends and collects the tasks of one call. It never repeats a task before telling of it."""

    def __init__(self, call: Call, service: Service, budget: Budget) -> None:
        self.call, self.service, self.budget = call, service, budget
        self.journal, self.pieces, self.profile = call.journal, call.pieces, service.profile
        self.label = f"Tasks on {self.profile.name}"
        self.failures: list[str] = []
        self._survival = cache(service.survival)

    def run(self, admit: Callable[[], None]) -> None:
        """Collect the waiting tasks, then run what has no result. A failure stops sending.

        `admit` is called before anything new is sent, and may refuse it.
        """
        waiting = self.call.waiting()
        for entry in waiting:
            self.service.require_place(entry)
        # These tasks have been paid for, so they are collected even if the budget is used up.
        for done, entry in enumerate(waiting):
            report(self.label, done, len(waiting))
            self.collect(entry)
            report(self.label, done + 1, len(waiting))
        missing = self.call.missing()
        if missing and not self.failures:
            self.call.place_calibrations()
            self.budget.confirm()
            admit()
            self.send_all(missing, done=len(waiting))
        if self.failures:
            raise self.interrupted(self.failures[0], "and repeats only what has no result")

    def send_all(self, missing: dict[str, Piece], done: int) -> None:
        names = {id(piece): key for key, piece in missing.items()}
        tasks = pack(missing.values(), self.profile)
        prices = list(map(self.service.price, tasks))
        queue, flying = deque(zip(tasks, prices, strict=True)), deque[Entry]()
        remaining, total = math.fsum(prices), done + len(tasks)
        window = 1 if self.service.blocks else self.profile.limits.tasks_in_flight or len(tasks)
        report(self.label, done, total)
        while flying or (queue and not self.failures):
            if queue and not self.failures and len(flying) < window:
                task, price = queue.popleft()
                with self.budget.turn():
                    self.budget.require(remaining)
                    # Each task gets its share of what the budget has to spare, so all of them fit.
                    share = max(self.budget.left / remaining, 1.0) if remaining else 1.0
                    entry = self.enter(task, [names[id(piece)] for piece in task], price * share)
                remaining = max(remaining - price, 0.0)
                self.send(entry, task)
                flying.append(entry)
            else:
                self.collect(flying.popleft())
                report(self.label, done := done + 1, total)

    def enter(self, task: Task, names: list[str], allowance: float) -> Entry:
        """Write a task into the journal and the budget, before it is sent."""
        token, qubits = uuid.uuid4().hex, self.service.qubits(task)
        # A service that chooses the qubits itself does not tell of its swaps.
        count = self._survival if qubits else lambda program: program
        self.journal.record(
            "sending",
            token,
            device=self.profile.name,
            place=self.service.place(),
            time=round(time.time()),
            shots=task[0].shots,
            cost=round(self.service.cap(task, allowance), 9),
            circuits=names,
            measured=[piece.program.measured for piece in task],
            job=self.call.outline,
            sketches=list(map(self.call.names.sketch, task)),
            own_mitigation=self.call.names.own_mitigation,
            qubits=qubits,
            gates=[count(piece.program).two_qubit_gates for piece in task],
        )
        self.budget.book(self.journal.entries[token])
        return self.journal.entries[token]

    def send(self, entry: Entry, task: Task) -> None:
        with self.talking("A task could not be sent"):
            try:
                task_id = self.service.submit(entry, task)
            except RefusedError:
                self.withdraw(entry)
                raise
        self.journal.record("submitted", entry.token, task=task_id)

    def withdraw(self, entry: Entry) -> None:
        """Forget a task that the service never created."""
        self.journal.record("refused", entry.token)
        self.budget.refund(entry)

    def collect(self, entry: Entry) -> None:
        try:
            if entry.task_id is None and not self.recover(entry):
                return
            with self.talking(f"Task {entry.task_id} could not be collected"):
                outcome = self.service.collect(entry)
        except LostError as error:
            self.give_up(entry, str(error))
            return
        self.finish(entry, outcome)
        if any(probs is None for probs in outcome.probs):
            self.failures.append(f"Task {entry.task_id} failed: {outcome.reason}")

    def finish(self, entry: Entry, outcome: Outcome) -> None:
        results = [
            None if probs is None else {str(k): float(probs[k]) for k in np.flatnonzero(probs)}
            for probs in outcome.probs
        ]
        cost = entry.cost if outcome.cost is None else round(outcome.cost, 9)
        self.journal.record("finished", entry.token, cost=cost, results=results)
        self.budget.book(entry)

    def give_up(self, entry: Entry, reason: str) -> None:
        """Tell of a lost task. The next run asks again, as this one may have the wrong account."""
        if entry.lost:
            self.finish(entry, Outcome([None] * len(entry.circuits)))
            return
        self.journal.record("lost", entry.token)
        self.failures.append(
            f"Task {entry.task_id or entry.token} is lost: {reason}. It may have been billed, so "
            "it counts as spent. If it was sent from another account, go back to that one"
        )

    def recover(self, entry: Entry) -> bool:
        """Learn the id of a task whose run died before it could. False if it was never created."""
        recent = time.time() - entry.time < _SURELY_REMEMBERED_SECONDS
        if self.service.honours_tokens:
            task_id = self.send_again(entry) if recent else None
        else:
            with self.talking("An interrupted task could not be looked up"):
                task_id = self.service.find(entry)
        if task_id is not None:
            self.journal.record("submitted", entry.token, task=task_id)
        elif recent:
            self.withdraw(entry)
        else:
            raise LostError("it was interrupted so long ago that the service may have forgotten it")
        return task_id is not None

    def send_again(self, entry: Entry) -> str:
        if not self.pieces.keys() >= set(entry.circuits):
            raise TaskError(
                f"The journal {self.journal.path} holds an interrupted task of a different job. "
                "Run that job's command again first, on the computer where it began, or choose "
                "another journal."
            )
        # The task may never have been sent, so the present budget must cover it.
        self.budget.require(entry.cost, instead_of=entry.cost)
        problem = "An interrupted task could not be repeated, which may need its first computer"
        with self.talking(problem):
            return self.service.submit(entry, [self.pieces[key] for key in entry.circuits])

    @contextmanager
    def talking(self, problem: str) -> Iterator[None]:
        """Turn a vendor's error into one that says how to go on."""
        try:
            yield
        except LostError:
            raise
        except Exception as error:
            raise self.interrupted(f"{problem}: {one_line(error)}") from error

    def interrupted(self, problem: str, how: str = "and keeps what is paid for") -> TaskError:
        return TaskError(
            f"{problem.rstrip('.')}.\nThe same command resumes from {self.journal.path}, {how}."
        )
