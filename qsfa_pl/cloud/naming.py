"""The names under which a journal knows circuits. Changing them would orphan every journal.

A circuit is known by its machine, gates and shots, and by how often the job has run the same one
before. The same command therefore finds its own tasks again, while a circuit that it repeats on
purpose is a new one.

A name is a hash of rounded angles, and another processor may round one of them the other way. So a
journal also holds a sketch of each circuit, which a small change of the angles changes only
slightly. A circuit whose name is unknown takes the name of a recorded one with the same sketch.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from qsfa_pl.backends.compile.gates import ROTATIONS
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.tasks import Piece
from qsfa_pl.cloud.journal import Entry, Sketch
from qsfa_pl.cloud.service import Service

_DECIMALS = 8  # of an angle, so that most rounding noise leaves a name as it is
# A sketch holds three weighted sums of the angles. The weights are cosines of these multiples of
# an angle's position, scaled to a length of at most 1.
_FREQUENCIES = np.sqrt([2.0, 3.0, 5.0])
# Radians. An arccosine near 1 turns a rounding error of 1e-16 into 1e-8, while a change of an
# angle by 1e-7 would take 1e14 shots to notice.
_SAME_SKETCH = 1e-7


class Names:
    """Names and sketches of the circuits for one machine."""

    def __init__(
        self, profile: Profile, machine_options: Sequence[str], own_mitigation: Sequence[str] = ()
    ) -> None:
        self.own_mitigation = sorted(own_mitigation)
        keys = [key for key in machine_options if key in profile.options]
        where = [str(profile.options[key]) for key in keys] or [profile.name]
        # Readout correction adds circuits, and leaves the others as they are.
        changes = sorted(set(profile.mitigation) - {"readout"})
        self._machine = [profile.device, *where, *changes, *self.own_mitigation]
        self._known: WeakKeyDictionary[Program, Any] = WeakKeyDictionary()

    def of(self, piece: Piece) -> str:
        """The name of a circuit, without its count of repeats."""
        angles = _rounded(piece.program.literal.angles[piece.row])
        return digest(self._parts(piece.program)[0] + angles + str(piece.shots).encode())

    def sketch(self, piece: Piece) -> Sketch:
        """A hash of all but the circuit's angles, and then the weighted sums of those."""
        _, shape, sums = self._parts(piece.program)
        return [digest(shape + str(piece.shots).encode())[:12], *sums[piece.row].tolist()]

    def outline(self, pieces: Iterable[Piece]) -> str:
        """A hash of a call's circuits that leaves out their angles."""
        return digest("".join(self.sketch(piece)[0] for piece in pieces).encode())

    def _parts(self, program: Program) -> tuple[bytes, bytes, np.ndarray]:
        """Hashes of what the points share, with and without its angles, and each point's sums."""
        if program not in self._known:
            literal = program.literal
            gates = [f"{gate.name}{gate.wires}" for gate in literal.gates]
            text = repr([self._machine, gates, literal.slots, literal.measured]).encode()
            fixed = np.array(
                [g.value for g in literal.gates if g.name in ROTATIONS and not g.batched]
            )
            count = len(fixed) + len(literal.slots)
            weights = np.cos(np.outer(np.arange(1, count + 1), _FREQUENCIES)) / np.sqrt(count or 1)
            sums = fixed @ weights[: len(fixed)] + literal.angles @ weights[len(fixed) :]
            exact = text + _rounded(fixed)
            if (served := program.calibrates) is not None:
                # A calibration belongs to one call's circuits, and must not serve a later job.
                its_exact, its_text, its_sums = self._parts(served)
                exact += its_exact + _rounded(served.literal.angles)
                text, sums = text + its_text, sums + its_sums.mean(axis=0)
            hashes = (hashlib.sha256(data).digest() for data in (exact, text))
            self._known[program] = (*hashes, sums.round(10))
        return self._known[program]


def all_names(profile: Profile, kind: type[Service], own_mitigation: Sequence[str]) -> list[Names]:
    """The names for new tasks, and then those that earlier releases gave, if they differ.

    Those releases always used the profile's name, and passed over the error mitigation that the
    device's own options ask for.
    """
    renamed = replace(profile, name=kind.any_machine or profile.name)
    present = Names(renamed, kind.machine_options, own_mitigation)
    earlier = Names(profile, kind.machine_options)
    return [present] if present._machine == earlier._machine else [present, earlier]


class Recorded:
    """The circuits of a journal's tasks, to be found by name or by sketch."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._names: set[str] = set()
        shapes: dict[str, dict[str, Any]] = defaultdict(dict)
        for entry in entries:
            names = list(map(without_count, entry.circuits))
            self._names.update(names)
            for name, (shape, *sums) in zip(names, entry.sketches, strict=False):
                shapes[shape].setdefault(name, sums)
        self._trees = {k: (list(v), KDTree(list(v.values()))) for k, v in shapes.items()}

    def find(self, piece: Piece, names: Names) -> str | None:
        """The recorded name of the same circuit, if there is one."""
        if (name := names.of(piece)) in self._names:
            return name
        if not self._trees:
            return None
        shape, *sums = names.sketch(piece)
        if shape not in self._trees:
            return None
        recorded, tree = self._trees[shape]
        distance, nearest = tree.query(sums, p=np.inf)
        return recorded[nearest] if distance <= _SAME_SKETCH else None


def as_recorded(entries: Collection[Entry], names: Sequence[Names]) -> Callable[[Piece], str]:
    """What gives a circuit's name in a journal of any release, or else its own."""
    # Only a task of an earlier release may go by an earlier name. A later one with that name
    # belongs to another job, such as the same circuits without mitigation.
    every, earlier = Recorded(entries), Recorded(e for e in entries if e.own_mitigation is None)

    def name_of(piece: Piece) -> str:
        name = every.find(piece, names[0])
        if name is None and len(names) > 1:
            name = earlier.find(piece, names[1])
        return name or names[0].of(piece)

    return name_of


def name_pieces(
    pieces: Iterable[Piece], name_of: Callable[[Piece], str], seen: Counter[str]
) -> dict[str, Piece]:
    """The pieces by name, each with its count of repeats. `seen` counts those of earlier calls."""
    seen, named = seen.copy(), {}
    for piece in pieces:
        name = name_of(piece)
        named[f"{name}.{seen[name]}"] = piece
        seen[name] += 1
    return named


def without_count(name: str) -> str:
    """A circuit's name without its count of repeats."""
    return name.partition(".")[0]


def digest(data: bytes) -> str:
    """A short name for the data."""
    return hashlib.sha256(data).hexdigest()[:24]


def _rounded(angles: np.ndarray) -> bytes:
    return np.rint(angles * 10**_DECIMALS).astype("<i8").tobytes()
