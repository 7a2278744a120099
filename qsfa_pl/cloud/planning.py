"""Pack circuits into tasks that a device accepts, and price them, without contacting it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qsfa_pl.backends.compile.gates import ROTATIONS
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Price, Profile
from qsfa_pl.errors import TooLargeError


@dataclass(frozen=True)
class Quote:
    """What a job would take. `cost` is in US dollars; a free device has no tasks."""

    circuits: int
    tasks: int
    shots: int
    cost: float
    qubits: int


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


def require_fit(program: Program, profile: Profile) -> None:
    """Raise `TooLargeError` if one circuit has too many qubits, gates or bytes for the device."""
    limits = profile.limits
    for unit, limit, need in (
        ("qubits", limits.qubits, program.n_wires),
        ("gates", limits.gates, len(program.gates)),
        ("bytes", limits.bytes_per_task, payload(program) if limits.bytes_per_task else 0),
    ):
        if limit and need > limit:
            raise TooLargeError(
                f"A circuit needs {need:,} {unit}, and {profile.name} takes {limit:,}. Nothing was "
                "sent. Use mode='extracted' with compact=True, fewer features, or another device."
            )


def shares(total: int, profile: Profile) -> list[int]:
    """A circuit's shots in equal parts, none more than the device takes at once."""
    limits = profile.limits
    most = min(limits.max_shots or total, limits.shots_per_task or total)
    count = -(-total // most)
    share, extra = divmod(total, count)
    if share < limits.min_shots:
        raise ValueError(
            f"{profile.name} takes at least {limits.min_shots} shots a circuit, not {share}. "
            "Nothing was sent. Raise shots."
        )
    if count > 10_000:
        raise TooLargeError(
            f"{total:,} shots would repeat each circuit {count:,} times on {profile.name}, which "
            f"takes {most:,} at once. Nothing was sent. Use fewer shots."
        )
    return [share + 1] * extra + [share] * (count - extra)


def executed(shots: int, profile: Profile) -> int:
    """The shots that run and are billed when these are asked for.

    With twirling, IBM runs whole random circuits of 64 shots each, or 32 larger ones.
    """
    if "twirling" not in profile.mitigation:
        return shots
    each = max(64, math.ceil(shots / 32))
    return each * math.ceil(shots / each)


def payload(program: Program) -> int:
    """An upper bound on the bytes of one circuit, as OpenQASM inside a JSON request."""
    wire = len(f" q[{program.n_wires}],")
    counts = Counter(gate.name for gate in program.gates)
    angle = len("(-1.2345678901234567e-100)")
    lengths = {"Hadamard": 1 + wire, "CNOT": 4 + 2 * wire}
    lengths.update(dict.fromkeys(ROTATIONS, 2 + angle + wire))
    gates = sum(count * (lengths.get(name, 4096) + 2) for name, count in counts.items())
    return 400 + 32 * program.n_wires + gates


def pack(pieces: Iterable[Piece], profile: Profile) -> list[list[Piece]]:
    """Tasks within the device's limits."""
    limits = profile.limits
    tasks: list[list[Piece]] = []
    sizes: dict[Program, int] = {}
    filling: dict[int, tuple[list[Piece], int]] = {}
    for piece in pieces:
        if piece.program not in sizes:
            sizes[piece.program] = payload(piece.program)
        size = sizes[piece.program]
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


def cost_of(task: Task, profile: Profile) -> float:
    """The price of one task, by the profile."""
    price, gates = profile.price, 0.0
    if price.one_qubit_gate or price.two_qubit_gate:
        for program, count in Counter(piece.program for piece in task).items():
            single, double = count_gates(program)
            gates += count * (single * price.one_qubit_gate + double * price.two_qubit_gate)
    return _cost(executed(task[0].shots, profile) * (len(task) * price.shot + gates), profile)


def ceiling_of(gates: int, shots: int, profile: Profile) -> float:
    """The most that a task with one circuit of so many gates costs, by the profile."""
    price = profile.price
    dearer = max(price.one_qubit_gate, price.two_qubit_gate)
    return _cost(shots * (price.shot + gates * dearer), profile)


def _cost(of_shots: float, profile: Profile) -> float:
    price = profile.price
    if price == Price(minute=price.minute):
        what = "an estimate for a task or a shot" if price.minute else "its price"
        raise ValueError(
            f"{profile.name} is a paid device, and no budget can be kept without {what}. "
            "Nothing was sent. Describe it in a profile with 'task' and 'shot' under [price], or "
            "pass qsfa_pl.backends.with_profile(device, price={'task': ..., 'shot': ...})."
        )
    return max(price.task + of_shots, price.least)


def count_gates(program: Program) -> tuple[int, int]:
    """How many gates act on one qubit, and how many on two."""
    single = sum(len(gate.wires) == 1 for gate in program.gates)
    return single, len(program.gates) - single


def total_cost(tasks: Iterable[Task], price: Callable[[Task], float]) -> float:
    """The price of all the tasks."""
    return round(math.fsum(map(price, tasks)), 9)
