"""Find the default journal of a job that began on a computer which rounds differently.

The file's name is a hash of all the job's circuits, so a single angle can change it.
"""

import os
from collections.abc import Collection
from itertools import islice
from pathlib import Path

from qsfa_pl.backends.tasks import Piece
from qsfa_pl.cloud.journal import first_tasks
from qsfa_pl.cloud.naming import Names, Recorded, digest

_IN_USE = "?" * 24 + ".jsonl"  # a journal that has been set aside has a date in its name too
# The share of a journal's circuits that must be among the job's. Sketches recognise nearly all,
# and miss only one whose angle has wrapped round. Journals of earlier releases have only names.
_WITH_SKETCHES, _WITH_NAMES = 0.99, 0.51


def outline(pieces: Collection[Piece], names: Names) -> str:
    """A hash of a call's circuits that leaves out their angles."""
    return digest("".join(names.sketch(piece)[0] for piece in pieces).encode())


def earlier_journal(folder: Path, pieces: Collection[Piece], names: Names) -> Path | None:
    """The newest journal whose first call sent these circuits, or some of them."""
    ours, own_names = outline(pieces, names), set(map(names.of, pieces))
    for path in sorted(folder.glob(_IN_USE), key=os.path.getmtime, reverse=True):
        first = next(first_tasks(path), None)
        if first is None or first.job not in (ours, None):
            continue
        tasks = list(islice(first_tasks(path), len(pieces)))
        found, needed = own_names, _WITH_NAMES
        if first.job is not None:
            recorded = Recorded(tasks)
            found, needed = {recorded.find(piece, names) or "" for piece in pieces}, _WITH_SKETCHES
        sent = [key.partition(".")[0] for task in tasks for key in task.circuits][: len(pieces)]
        if sum(name in found for name in sent) >= needed * len(sent):
            return path
    return None
