"""The price of tasks, by a device's profile."""

import math
from collections import Counter
from collections.abc import Callable, Iterable

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Price, Profile
from qsfa_pl.backends.tasks import Task, executed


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
            "Describe it in a profile with 'task' and 'shot' under [price], or "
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
