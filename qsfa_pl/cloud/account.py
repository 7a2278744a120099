"""Run a job on a paid device: from its journal where possible, and within its budget."""

import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_state_path

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.log import Measured
from qsfa_pl.backends.profiles import Price, Profile
from qsfa_pl.backends.tasks import Piece, pack
from qsfa_pl.cloud.budget import Budget
from qsfa_pl.cloud.dispatch import Dispatch
from qsfa_pl.cloud.earlier import earlier_journal, outline
from qsfa_pl.cloud.journal import Entry, Journal, open_journal
from qsfa_pl.cloud.naming import Names, Naming, Recognised, digest, name_pieces
from qsfa_pl.cloud.placement import warn_if_misplaced
from qsfa_pl.cloud.prices import total_cost
from qsfa_pl.cloud.service import Service, Terms
from qsfa_pl.cloud.vendors import checkpoint_folder

# Journals of version 1 may hold circuits that were split at this many shots, whatever the device's
# limit is. A circuit's name depends on its shots, so a job that began with that split keeps it.
_MAX_SHOTS_IN_VERSION_1 = 100_000

Named = tuple[dict[str, Piece], Counter[str]]


class Account:
    """The budget and journal of one backend."""

    def __init__(
        self,
        budget: Budget,
        journal: str | os.PathLike[str] | None,
        naming: Naming,
    ) -> None:
        self.budget = budget
        self.journal = None if journal is None else Path(journal).expanduser()
        self.resumed: set[str] = set()  # the tokens of the tasks that an earlier run sent
        self.machine: str | None = None  # if the service has chosen it
        self._default_journal = journal is None
        self._naming = naming
        self._repeats: Counter[str] = Counter()

    def run(
        self,
        programs: Sequence[Program],
        shots: Sequence[int | None],
        profile: Profile,
        connect: Callable[[Sequence[Entry]], Service],
        admit: Callable[[], None],
    ) -> list[Measured]:
        """Each program's result, from the journal where it is there and else from the device.

        `admit` is called before anything new is sent, and may refuse it.
        """
        names = self._naming.names(profile)
        splits = self._splits(programs, shots, profile, names[0].of)
        if self.journal is None:
            every = [splits, *(self._splits(programs, shots, profile, n.of) for n in names[1:])]
            begun = map(_begun_journal, every, names)
            self.journal = next(filter(None, begun), None) or _default_path(splits[0][0])
        if self.budget.max_cost is None or not os.path.exists(self.journal):
            self._require(splits[0][0].values(), profile)
        with open_journal(self.journal) as journal:
            name_for = Recognised(journal.entries.values()).name_for
            splits = self._splits(programs, shots, profile, partial(name_for, names=names))
            pieces, repeats = _begun(splits, journal)
            waiting = self._take_stock(journal, pieces, names[0])
            recorded = journal.results()
            missing = [piece for key, piece in pieces.items() if key not in recorded]
            if missing:
                if not waiting:
                    self._require(missing, profile)
                # Results that another job has left bind this one to their machine too.
                service = connect([*self.budget.tasks.values(), *_tasks_for(pieces, journal)])
                if service.profile != profile:  # the live device outranks its profile
                    names = self._naming.names(service.profile)
                    name_of = partial(name_for, names=names)
                    splits = self._splits(programs, shots, service.profile, name_of)
                    pieces, repeats = _begun(splits, journal)
                    waiting = self._take_stock(journal, pieces, names[0])
                Dispatch(self.budget, service, journal, pieces, names[0]).run(waiting, admit)
            elif self._default_journal:
                warnings.warn(
                    f"These circuits have run on {profile.name} before, so their results come from "
                    f"{self.journal} and cost nothing. For fresh shots, choose another journal.",
                    stacklevel=2,
                )
            warn_if_misplaced(pieces, journal)
        self._repeats = repeats
        tasks = _tasks_for(pieces, journal)
        self.machine = (tasks[-1].place or {}).get("machine")
        return _combine(programs, pieces, tasks)

    def retire_journal(self) -> None:
        """Set a default journal aside under a dated name, so that the same job next runs anew."""
        if self._default_journal and self.journal is not None and self.journal.exists():
            self.journal.rename(self.journal.with_suffix(f".{time.time_ns()}.jsonl"))

    def _splits(
        self,
        programs: Sequence[Program],
        shots: Sequence[int | None],
        profile: Profile,
        name_of: Callable[[Piece], str],
    ) -> list[Named]:
        """The job's pieces within the profile's limits, then as a journal may have them."""
        profiles = [profile]
        same_up_to = min(profile.limits.max_shots or np.inf, _MAX_SHOTS_IN_VERSION_1)
        if any(count and count > same_up_to for count in shots):
            limits = replace(profile.limits, max_shots=_MAX_SHOTS_IN_VERSION_1)
            profiles.append(replace(profile, limits=limits))
        return [name_pieces(programs, shots, each, name_of, self._repeats) for each in profiles]

    def _require(self, pieces: Iterable[Piece], profile: Profile) -> None:
        """Refuse by the profile's prices, before any contact."""
        if profile.price == Price():
            self.budget.require(None)
        else:
            self.budget.require(total_cost(pack(pieces, profile), Terms(profile).price))

    def _take_stock(self, journal: Journal, pieces: dict[str, Piece], names: Names) -> list[Entry]:
        """Count what this job's earlier runs have spent, and return the unfinished tasks.

        A task that another job has finished gives its results for nothing.
        """
        tasks, ours = _tasks_for(pieces, journal), outline(pieces.values(), names)
        for entry in tasks:
            if entry.token not in self.budget.tasks:
                self.resumed.add(entry.token)
            # A task without `own_mitigation` is so old that its outline tells nothing.
            is_alike = entry.job in (ours, None) or entry.own_mitigation is None
            if entry.results is None or (is_alike and pieces.keys() >= set(entry.circuits)):
                self.budget.book(entry)
        return [entry for entry in tasks if entry.results is None]


def _begun_journal(splits: list[Named], names: Names) -> Path | None:
    """The default journal in which this job has begun, if there is one."""
    paths = [_default_path(pieces) for pieces, _ in splits]
    begun = next(filter(os.path.exists, paths), None)
    return begun or earlier_journal(paths[0].parent, splits[0][0].values(), names)


def _default_path(pieces: dict[str, Piece]) -> Path:
    folder = checkpoint_folder() or user_state_path("qsfa-pl")
    return folder / "journals" / f"{digest(''.join(pieces).encode())}.jsonl"


def _tasks_for(pieces: dict[str, Piece], journal: Journal) -> list[Entry]:
    return [e for e in journal.entries.values() if not pieces.keys().isdisjoint(e.circuits)]


def _begun(splits: list[Named], journal: Journal) -> Named:
    """The split that the journal has tasks for, or else the first."""
    return next((split for split in splits if _tasks_for(split[0], journal)), splits[0])


def _combine(
    programs: Sequence[Program], pieces: dict[str, Piece], tasks: Sequence[Entry]
) -> list[Measured]:
    """Pool the pieces of each point, weighted by their shots, and note where they ran."""
    done = {
        key: (entry, position, result)
        for entry in tasks
        for position, (key, result) in enumerate(
            zip(entry.circuits, entry.results or (), strict=False)
        )
        if result is not None
    }
    tables = {p: np.zeros((len(p), 2 ** len(p.measured))) for p in programs}
    facts: dict[Program, list[dict[str, Any]]] = {
        p: [{"tasks": []} for _ in range(len(p))] for p in programs
    }
    cnots = {program: program.two_qubit_gates for program in programs}
    for key, (program, row, shots) in pieces.items():
        entry, position, result = done[key]
        for outcome, share in result.items():
            tables[program][row, int(outcome)] += share * (shots or 1)
        known = facts[program][row]
        known["tasks"] = list(dict.fromkeys([*known["tasks"], entry.task_id]))
        known["two_qubit_gates"] = entry.gates[position] if entry.gates else cnots[program]
        if entry.qubits:
            physical = dict(zip(program.measured, entry.qubits[position], strict=True))
            known["physical_qubits"] = [physical[wire] for wire in program.asked]
    return [
        Measured(p.arrange(tables[p] / tables[p].sum(axis=1, keepdims=True)), facts[p])
        for p in programs
    ]
