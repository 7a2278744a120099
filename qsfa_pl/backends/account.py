"""Spend a budget on a paid device, so that an interrupted job resumes and pays for nothing twice."""

import hashlib
import math
import os
import uuid
from collections import Counter, deque
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path

import numpy as np
from platformdirs import user_state_path

from qsfa_pl._progress import report
from qsfa_pl.backends.errors import BudgetError, TaskError, one_line
from qsfa_pl.backends.gates import ROTATIONS
from qsfa_pl.backends.journal import Entry, Journal, open_journal
from qsfa_pl.backends.planning import Piece, cost_of, pack, split
from qsfa_pl.backends.profiles import Price, Profile
from qsfa_pl.backends.program import Program
from qsfa_pl.backends.service import Outcome, RefusedError, Service

_DECIMALS = 8  # of an angle, so that rounding noise does not make a circuit a new one


class Account:
    """The budget and journal of one backend.

    A circuit is known by its device, gates and shots, and by how often this account has run the
    same one before. The same command therefore finds its own tasks again, while a circuit that it
    repeats on purpose is a new task.
    """

    def __init__(
        self, name: str, max_cost: float | None, journal: str | os.PathLike[str] | None
    ) -> None:
        if max_cost is not None and (
            not isinstance(max_cost, Real) or isinstance(max_cost, bool) or not max_cost >= 0
        ):
            raise ValueError(f"max_cost must be US dollars, 0 or more, not {max_cost!r}.")
        self.name, self.max_cost = name, max_cost
        self.journal = None if journal is None else Path(journal).expanduser()
        self.resumed = 0
        self._costs: dict[str, float] = {}
        self._repeats: Counter[str] = Counter()

    @property
    def tasks(self) -> int:
        """Tasks of this job so far, failed ones too."""
        return len(self._costs)

    @property
    def spent(self) -> float:
        """What those tasks cost."""
        return round(math.fsum(self._costs.values()), 9)

    def require(self, cost: float | None) -> None:
        """Raise `BudgetError` unless the budget covers `cost` more (None if it is not known)."""
        if self.max_cost is None:
            price = "" if cost is None else f", and this would cost {dollars(cost)}"
            raise BudgetError(
                f"{self.name} is a paid device{price}. Nothing was sent. "
                "Set a budget in US dollars with max_cost= (--max-cost)."
            )
        if cost and (total := self.spent + cost) > self.max_cost + 1e-9:
            before = f" on top of {dollars(self.spent)} already spent" if self.spent else ""
            raise BudgetError(
                f"This would cost {dollars(cost)} on {self.name}{before}, and the budget is "
                f"{dollars(self.max_cost)}. Raise max_cost (--max-cost) to {dollars(total)}, or "
                "use fewer points or shots."
            )

    def run(
        self,
        programs: Sequence[Program],
        shots: Sequence[int | None],
        profile: Profile,
        connect: Callable[[], Service],
    ) -> list[np.ndarray]:
        """Each program's result, from the journal where it is there and else from the device."""
        pieces, repeats = self._identify(split(programs, shots, profile), profile)
        known_price = profile.price != Price()
        if self.max_cost is None:
            self.require(_cost(pack(pieces.values(), profile), profile) if known_price else None)
        if self.journal is None:
            job = _digest("".join(pieces).encode())
            self.journal = user_state_path("qsfa-pl") / "journals" / f"{job}.jsonl"
        if known_price and not os.path.exists(self.journal):
            self.require(_cost(pack(pieces.values(), profile), profile))
        with open_journal(self.journal) as journal:
            waiting, missing = self._take_stock(journal, pieces)
            if waiting or missing:
                if known_price and not waiting:
                    self.require(_cost(pack(map(pieces.__getitem__, missing), profile), profile))
                service = connect()
                if service.profile != profile:  # the live device outranks its profile
                    profile = service.profile
                    pieces, repeats = self._identify(split(programs, shots, profile), profile)
                    waiting, missing = self._take_stock(journal, pieces)
                _Dispatch(self, service, journal, pieces).run(waiting, missing)
            results = _recorded(journal)
        self._repeats = repeats
        return _combine(programs, pieces, results)

    def charge(self, entry: Entry) -> None:
        """Count a task against the budget, or correct what it cost."""
        self._costs[entry.token] = entry.cost

    def refund(self, token: str) -> None:
        """Forget a task that the service never created."""
        del self._costs[token]

    def _identify(
        self, pieces: Sequence[Piece], profile: Profile
    ) -> tuple[dict[str, Piece], Counter[str]]:
        repeats = self._repeats.copy()
        where = [profile.options.get(key) for key in ("device_arn", "backend")]
        stems = {p: _fingerprint(p, [profile.device, *where]) for p in {q.program for q in pieces}}
        named = {}
        for piece in pieces:
            angles = _rounded(piece.program.angles[piece.row])
            name = _digest(stems[piece.program] + angles + str(piece.shots).encode())
            named[f"{name}.{repeats[name]}"] = piece
            repeats[name] += 1
        return named, repeats

    def _take_stock(
        self, journal: Journal, pieces: dict[str, Piece]
    ) -> tuple[list[Entry], list[str]]:
        """This job's unfinished tasks, and the circuits that no task covers."""
        ours = [e for e in journal.entries.values() if not pieces.keys().isdisjoint(e.circuits)]
        for entry in ours:
            self.resumed += entry.token not in self._costs
            self.charge(entry)
        waiting = [entry for entry in ours if entry.results is None]
        covered = _recorded(journal).keys() | {key for entry in waiting for key in entry.circuits}
        return waiting, [key for key in pieces if key not in covered]


class _Dispatch:
    """Sends and collects the tasks of one call. It never repeats a task of its own accord."""

    def __init__(
        self, account: Account, service: Service, journal: Journal, pieces: dict[str, Piece]
    ) -> None:
        self.account, self.service, self.journal, self.pieces = account, service, journal, pieces
        self.profile = service.profile
        self.failures: list[str] = []

    def run(self, waiting: Sequence[Entry], missing: Sequence[str]) -> None:
        names = {id(self.pieces[key]): key for key in missing}
        tasks = pack(map(self.pieces.__getitem__, missing), self.profile)
        label, done, total = f"Tasks on {self.profile.name}", 0, len(waiting) + len(tasks)
        report(label, done, total)
        for entry in waiting:  # already paid for, so collected whatever the budget is now
            self.collect(entry)
            report(label, done := done + 1, total)
        queue, flying = deque(tasks), deque[Entry]()
        remaining = _cost(tasks, self.profile)
        window = 1 if self.service.blocks else self.profile.limits.tasks_in_flight or len(tasks)
        while flying or (queue and not self.failures):
            if queue and not self.failures and len(flying) < window:
                task = queue.popleft()
                self.account.require(remaining)
                remaining = max(remaining - cost_of(task, self.profile), 0.0)
                flying.append(self.send(task, [names[id(piece)] for piece in task]))
            else:
                self.collect(flying.popleft())
                report(label, done := done + 1, total)
        if self.failures:
            raise self.interrupted(self.failures[0], "and repeats only what has no result")

    def send(self, task: Sequence[Piece], names: list[str]) -> Entry:
        token = uuid.uuid4().hex
        self.journal.record(
            "sending",
            token,
            device=self.profile.name,
            shots=task[0].shots,
            cost=round(cost_of(task, self.profile), 9),
            circuits=names,
            measured=[piece.program.measured for piece in task],
        )
        entry = self.journal.entries[token]
        self.account.charge(entry)
        try:
            task_id = self.service.submit(token, task)
        except Exception as error:
            if isinstance(error, RefusedError):
                self.journal.record("refused", token)
                self.account.refund(token)
            raise self.interrupted(f"A task could not be sent: {one_line(error)}") from error
        self.journal.record("submitted", token, task=task_id)
        return entry

    def collect(self, entry: Entry) -> None:
        if entry.task_id is None:
            self.recover(entry)
        if entry.task_id is None:
            reason = "it was interrupted, and may have been billed; the vendor's console will say"
            outcome = Outcome([None] * len(entry.circuits), reason)
        else:
            try:
                outcome = self.service.collect(entry.task_id, entry.measured)
            except Exception as error:
                problem = f"Task {entry.task_id} could not be collected: {one_line(error)}"
                raise self.interrupted(problem) from error
        cost = entry.cost
        if outcome.seconds is not None and self.profile.price.minute:
            cost = round(outcome.seconds / 60 * self.profile.price.minute, 9)
        results = [
            None if probs is None else {str(k): float(probs[k]) for k in np.flatnonzero(probs)}
            for probs in outcome.probs
        ]
        self.journal.record("finished", entry.token, cost=cost, results=results)
        self.account.charge(entry)
        if None in results:
            self.failures.append(f"Task {entry.task_id or entry.token} failed: {outcome.reason}")

    def recover(self, entry: Entry) -> None:
        """Settle a task whose run died between writing it down and learning its id."""
        if not self.pieces.keys() >= set(entry.circuits):
            raise TaskError(
                f"The journal {self.journal.path} holds an interrupted task of a different job. "
                "Run that job's command again first, or choose another journal."
            )
        self.account.require(1e-12)  # it is already charged, but may not have been sent
        try:
            task_id = self.service.recover(entry.token, [self.pieces[k] for k in entry.circuits])
        except Exception as error:
            raise self.interrupted(f"A task could not be sent: {one_line(error)}") from error
        if task_id is not None:
            self.journal.record("submitted", entry.token, task=task_id)

    def interrupted(self, problem: str, how: str = "and sends nothing twice") -> TaskError:
        return TaskError(
            f"{problem.rstrip('.')}.\nThe same command resumes from {self.journal.path}, {how}."
        )


def dollars(amount: float) -> str:
    """An amount rounded up to the cent, so that a budget of that size covers it."""
    return f"${math.ceil(round(amount * 100, 6)) / 100:,.2f}"


def _cost(tasks: Sequence[Sequence[Piece]], profile: Profile) -> float:
    return math.fsum(cost_of(task, profile) for task in tasks)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def _rounded(angles: np.ndarray) -> bytes:
    return np.rint(angles * 10**_DECIMALS).astype("<i8").tobytes()


def _fingerprint(program: Program, device: list[object]) -> bytes:
    """Everything about a circuit but its point's angles and its shots."""
    shape = [f"{gate.name}{gate.wires}" for gate in program.gates]
    fixed = [g.value for g in program.gates if g.name in ROTATIONS and not g.batched]
    text = repr([device, shape, program.slots, program.measured])
    return hashlib.sha256(text.encode() + _rounded(np.array(fixed))).digest()


def _recorded(journal: Journal) -> dict[str, dict[str, float]]:
    return {
        key: result
        for entry in journal.entries.values()
        for key, result in zip(entry.circuits, entry.results or (), strict=False)
        if result is not None
    }


def _combine(
    programs: Sequence[Program], pieces: dict[str, Piece], results: dict[str, dict[str, float]]
) -> list[np.ndarray]:
    """Pool the pieces of each point, weighted by their shots."""
    tables = {p: np.zeros((len(p), 2 ** len(p.measured))) for p in programs}
    for key, piece in pieces.items():
        for outcome, share in results[key].items():
            tables[piece.program][piece.row, int(outcome)] += share * (piece.shots or 1)
    return [p.arrange(tables[p] / tables[p].sum(axis=1, keepdims=True)) for p in programs]
