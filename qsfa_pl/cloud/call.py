"""Match the circuits of one call to a journal: which has them, what it lacks, and what it holds."""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_state_path

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.log import Measured
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.tasks import Piece, split
from qsfa_pl.cloud.journal import Entry, Journal, first_tasks
from qsfa_pl.cloud.naming import Names, Recorded, as_recorded, digest, name_pieces, without_count
from qsfa_pl.cloud.vendors import checkpoint_folder

# Journals of version 1 may hold circuits that were split at this many shots, whatever the device's
# limit is. A circuit's name depends on its shots, so a job that began with that split keeps it.
_MAX_SHOTS_IN_VERSION_1 = 100_000
_IN_USE = "?" * 24 + ".jsonl"  # a journal that has been set aside has a date in its name too
# The share of a journal's circuits that must be among the job's. Sketches recognise nearly all,
# and miss only one whose angle has wrapped round. Journals of earlier releases have only names.
_WITH_SKETCHES, _WITH_NAMES = 0.99, 0.51

Splits = list[list[Piece]]


def splits_of(programs: Sequence[Program], shots: Sequence[int | None], profile: Profile) -> Splits:
    """The call's pieces within the profile's limits, then as an old journal may have them."""
    splits = [split(programs, shots, profile)]
    same_up_to = min(profile.limits.max_shots or np.inf, _MAX_SHOTS_IN_VERSION_1)
    if any(count and count > same_up_to for count in shots):
        limits = replace(profile.limits, max_shots=_MAX_SHOTS_IN_VERSION_1)
        splits.append(split(programs, shots, replace(profile, limits=limits)))
    return splits


def default_journal(splits: Splits, names: Sequence[Names]) -> Path:
    """The default journal in which a job with this first call has begun, or else a new one."""
    folder = (checkpoint_folder() or user_state_path("qsfa-pl")) / "journals"

    def path_for(pieces: list[Piece], naming: Names) -> Path:
        named = name_pieces(pieces, naming.of, Counter())
        return folder / f"{digest(''.join(named).encode())}.jsonl"

    for naming in names:
        found = next(filter(os.path.exists, (path_for(pieces, naming) for pieces in splits)), None)
        if begun := found or _rounded_otherwise(folder, splits[0], naming):
            return begun
    return path_for(splits[0], names[0])


def _rounded_otherwise(folder: Path, pieces: list[Piece], names: Names) -> Path | None:
    """The newest journal whose first call sent these circuits, or some of them.

    The file's name is a hash of all the job's circuits, so a single angle can change it, on a
    computer that rounds differently.
    """
    ours, own_names = names.outline(pieces), set(map(names.of, pieces))
    for path in sorted(folder.glob(_IN_USE), key=os.path.getmtime, reverse=True):
        first = next(first_tasks(path), None)
        if first is None or first.job not in (ours, None):
            continue
        tasks = list(islice(first_tasks(path), len(pieces)))
        found, needed = own_names, _WITH_NAMES
        if first.job is not None:
            recorded = Recorded(tasks)
            found, needed = {recorded.find(piece, names) or "" for piece in pieces}, _WITH_SKETCHES
        sent = [without_count(key) for task in tasks for key in task.circuits][: len(pieces)]
        if sum(name in found for name in sent) >= needed * len(sent):
            return path
    return None


class Call:
    """A call's `pieces`, by the names and in the split that the journal has for them, if any.

    `seen` counts the circuits of the job's earlier calls.
    """

    def __init__(
        self, journal: Journal, splits: Splits, names: Sequence[Names], seen: Counter[str]
    ) -> None:
        self.journal, self.names = journal, names[0]
        name_of = as_recorded(journal.entries.values(), names)
        named = [name_pieces(pieces, name_of, seen) for pieces in splits]
        sent = {key for entry in journal.entries.values() for key in entry.circuits}
        self.pieces = next((pieces for pieces in named if not sent.isdisjoint(pieces)), named[0])
        self.outline = self.names.outline(self.pieces.values())

    def tasks(self) -> list[Entry]:
        """The journal's tasks that hold any of the pieces, oldest first."""
        entries = self.journal.entries.values()
        return [entry for entry in entries if not self.pieces.keys().isdisjoint(entry.circuits)]

    def waiting(self) -> list[Entry]:
        """The unfinished tasks."""
        return [entry for entry in self.tasks() if entry.results is None]

    def pays_for(self, entry: Entry) -> bool:
        """Whether a task counts as this job's. One that another job has finished is free."""
        # A task without `own_mitigation` is so old that its outline tells nothing.
        is_alike = entry.job in (self.outline, None) or entry.own_mitigation is None
        return entry.results is None or (is_alike and self.pieces.keys() >= set(entry.circuits))

    def missing(self) -> dict[str, Piece]:
        """The pieces that have no result."""
        done = {entry.circuits[position] for entry, position, _ in self._results()}
        return {key: piece for key, piece in self.pieces.items() if key not in done}

    def pooled(self, programs: Sequence[Program]) -> list[Measured]:
        """Pool the pieces of each point, weighted by their shots, and note where they ran."""
        done = {entry.circuits[at]: (entry, at, result) for entry, at, result in self._results()}
        tables = {p: np.zeros((len(p), 2 ** len(p.measured))) for p in programs}
        facts: dict[Program, list[dict[str, Any]]] = {
            p: [{"tasks": []} for _ in range(len(p))] for p in programs
        }
        cnots = {program: program.two_qubit_gates for program in programs}
        for key, (program, row, shots) in self.pieces.items():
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

    def place_calibrations(self) -> None:
        """Send each readout calibration to the qubits of the results that the journal already has.

        A transpiler chooses the qubits by the day's error rates, so a resumed job may be placed
        anew. Correcting the earlier results with the errors of other qubits would make them wrong.
        """
        for calibration, [qubits, *others] in self._measured_qubits().items():
            if qubits and not others:
                calibration.qubits = qubits

    def warn_if_misplaced(self) -> None:
        """Warn if results and their calibration are not known to come from the same qubits."""
        if any(len(places) > 1 for places in self._measured_qubits().values()):
            warnings.warn(
                "The readout correction may be wrong. This job was resumed, and its journal does "
                "not show that the circuits and their calibration all measured the same physical "
                f"qubits. Run it without the correction and with the journal {self.journal.path} "
                "to get the uncorrected results at no cost, or choose another journal and pay for "
                "the job again.",
                stacklevel=2,
            )

    def _measured_qubits(self) -> dict[Program, set[tuple[int, ...]]]:
        """For each calibration, where it and its circuits were measured; () if not recorded."""
        calibrations = {piece.program.calibrates: piece.program for piece in self.pieces.values()}
        places = defaultdict(set)
        for entry, position, _ in self._results():
            program = self.pieces[entry.circuits[position]].program
            if (served := program.calibrates or program) in calibrations:
                places[calibrations[served]].add(entry.qubits[position] if entry.qubits else ())
        return places

    def _results(self) -> Iterator[tuple[Entry, int, dict[str, float]]]:
        """Each recorded result of a piece, after its task and its position there."""
        for entry in self.journal.entries.values():
            for position, result in enumerate(entry.results or ()):
                if result is not None and entry.circuits[position] in self.pieces:
                    yield entry, position, result
