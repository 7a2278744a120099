"""Run a job on a paid device: from its journal where possible, and within its budget."""

import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from platformdirs import user_state_path

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Price, Profile
from qsfa_pl.backends.tasks import Piece, pack
from qsfa_pl.cloud.budget import Budget
from qsfa_pl.cloud.dispatch import Dispatch
from qsfa_pl.cloud.earlier import earlier_journal
from qsfa_pl.cloud.journal import Entry, Journal, open_journal
from qsfa_pl.cloud.naming import Names, Naming, Recognised, digest, name_pieces
from qsfa_pl.cloud.placement import warn_if_misplaced
from qsfa_pl.cloud.planning import cost_of, total_cost
from qsfa_pl.cloud.service import Service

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
        self.resumed = 0
        self._default_journal = journal is None
        self._naming = naming
        self._repeats: Counter[str] = Counter()

    def run(
        self,
        programs: Sequence[Program],
        shots: Sequence[int | None],
        profile: Profile,
        connect: Callable[[Sequence[Entry]], Service],
    ) -> list[np.ndarray]:
        """Each program's result, from the journal where it is there and else from the device."""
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
            waiting = self._take_stock(journal, pieces)
            recorded = journal.results()
            missing = [piece for key, piece in pieces.items() if key not in recorded]
            if missing:
                if not waiting:
                    self._require(missing, profile)
                service = connect(list(self.budget.tasks.values()))
                if service.profile != profile:  # the live device outranks its profile
                    names = self._naming.names(service.profile)
                    name_of = partial(name_for, names=names)
                    splits = self._splits(programs, shots, service.profile, name_of)
                    pieces, repeats = _begun(splits, journal)
                    waiting = self._take_stock(journal, pieces)
                Dispatch(self.budget, service, journal, pieces, names[0]).run(waiting)
            elif self._default_journal:
                warnings.warn(
                    f"These circuits have run on {profile.name} before, so their results come from "
                    f"{self.journal} and cost nothing. For fresh shots, choose another journal.",
                    stacklevel=2,
                )
            warn_if_misplaced(pieces, journal)
            results = journal.results()
        self._repeats = repeats
        return _combine(programs, pieces, results)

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
            tasks = pack(pieces, profile)
            self.budget.require(total_cost(tasks, lambda task: cost_of(task, profile)))

    def _take_stock(self, journal: Journal, pieces: dict[str, Piece]) -> list[Entry]:
        """Count the journal's tasks for these pieces as spent, and return the unfinished ones."""
        ours = _tasks_for(pieces, journal)
        for entry in ours:
            self.resumed += entry.token not in self.budget.tasks
            self.budget.book(entry)
        return [entry for entry in ours if entry.results is None]


def _begun_journal(splits: list[Named], names: Names) -> Path | None:
    """The default journal in which this job has begun, if there is one."""
    paths = [_default_path(pieces) for pieces, _ in splits]
    begun = next(filter(os.path.exists, paths), None)
    return begun or earlier_journal(paths[0].parent, splits[0][0].values(), names)


def _default_path(pieces: dict[str, Piece]) -> Path:
    return user_state_path("qsfa-pl") / "journals" / f"{digest(''.join(pieces).encode())}.jsonl"


def _tasks_for(pieces: dict[str, Piece], journal: Journal) -> list[Entry]:
    return [e for e in journal.entries.values() if not pieces.keys().isdisjoint(e.circuits)]


def _begun(splits: list[Named], journal: Journal) -> Named:
    """The split that the journal has tasks for, or else the first."""
    return next((split for split in splits if _tasks_for(split[0], journal)), splits[0])


def _combine(
    programs: Sequence[Program], pieces: dict[str, Piece], results: dict[str, dict[str, float]]
) -> list[np.ndarray]:
    """Pool the pieces of each point, weighted by their shots."""
    tables = {p: np.zeros((len(p), 2 ** len(p.measured))) for p in programs}
    for key, piece in pieces.items():
        for outcome, share in results[key].items():
            tables[piece.program][piece.row, int(outcome)] += share * (piece.shots or 1)
    return [p.arrange(tables[p] / tables[p].sum(axis=1, keepdims=True)) for p in programs]
