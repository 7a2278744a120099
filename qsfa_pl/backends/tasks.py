"""Pack circuits into tasks that a device accepts, without contacting it."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from qsfa_pl.backends.compile.program import Program, payload, require_fit
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.errors import TooLargeError


class Piece(NamedTuple):
    """One point of one program, with no more shots than the device takes at once (0 is exact)."""

    program: Program
    row: int
    shots: int

    def tape(self, wires: Sequence[Any] | None) -> Any:
        """The piece as a tape on the first of `wires`."""
        return next(self.program.tapes([self.row], self.shots or None, wires))


Task = Sequence[Piece]
"""What is sent in one request. Its pieces all have the same shots."""


def split(
    programs: Sequence[Program], shots: Sequence[int | None], profile: Profile
) -> list[Piece]:
    """Every piece of the job. A program that the device cannot take is refused."""
    pieces = []
    for program, total in zip(programs, shots, strict=True):
        require_fit(program, profile)
        parts = shares(total, profile) if total else [0]
        pieces += [Piece(program, row, part) for row in range(len(program)) for part in parts]
    return pieces


def shares(total: int, profile: Profile) -> list[int]:
    """A circuit's shots in equal parts, none more than the device takes at once."""
    limits = profile.limits
    most = min(limits.max_shots or total, limits.shots_per_task or total)
    count = -(-total // most)
    share, extra = divmod(total, count)
    profile.require_shots(share)
    if count > 10_000:
        raise TooLargeError(
            f"{total:,} shots would repeat each circuit {count:,} times on {profile.name}, which "
            f"takes {most:,} at once. Use fewer shots."
        )
    return [share + 1] * extra + [share] * (count - extra)


def executed(shots: int, profile: Profile) -> int:
    """The shots that run and are billed when these are asked for.

    With twirling, IBM runs whole random circuits: by default of 64 shots each, or 32 larger ones.
    """
    own = (profile.options | profile.options.get("options", {})).get("twirling", {})
    if not (
        "twirling" in profile.mitigation or own.get("enable_gates") or own.get("enable_measure")
    ):
        return shots
    count, each = (
        own.get(key, "auto") for key in ("num_randomizations", "shots_per_randomization")
    )
    if each == "auto":
        each = max(64, math.ceil(shots / 32)) if count == "auto" else math.ceil(shots / count)
    return int(each * (math.ceil(shots / each) if count == "auto" else count))


def pack(pieces: Iterable[Piece], profile: Profile) -> list[list[Piece]]:
    """Tasks within the device's limits."""
    limits = profile.limits
    tasks: list[list[Piece]] = []
    size_of = cache(payload)
    filling: dict[int, tuple[list[Piece], int]] = {}
    for piece in pieces:
        size = size_of(piece.program)
        task, used = filling.get(piece.shots, ([], 0))
        if (
            not task
            or 0 < limits.circuits_per_task <= len(task)
            or 0 < limits.shots_per_task < (len(task) + 1) * executed(piece.shots, profile)
            or 0 < limits.bytes_per_task < used + size
        ):
            task, used = [], 0
            tasks.append(task)
        task.append(piece)
        filling[piece.shots] = task, used + size
    return tasks
