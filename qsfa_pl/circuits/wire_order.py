"""The order in which PennyLane's simulators list wires when neither device nor measurement says."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import pennylane as qp
from pennylane.devices.default_qubit import stopping_condition
from pennylane.operation import Operator

from qsfa_pl.templates import QRAMNorms, QRAMRows, QRAMStatePrep
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.walk import unwrap


def measures_all_wires(tape: Any) -> bool:
    """Whether a measurement names no wires, as ``qp.state()`` and ``qp.probs()`` do."""
    return any(m.obs is None and not len(m.wires) for m in tape.measurements)


def ascending_order(wires: Sequence[Hashable]) -> list[Any]:
    """The wires sorted if they are numbers, and else as they are."""
    labels: list[Any] = list(wires)
    return sorted(labels) if all(isinstance(wire, Integral) for wire in labels) else labels


def simulator_order(tape: Any) -> list[Hashable]:
    """The wires with gates, then those that are only measured.

    The former are sorted if they are ``0..n-1``. Other labels come in order of first use, by the
    gates that ``default.qubit`` is left with after decomposing.
    """
    with_gates = set(qp.wires.Wires.all_wires([op.wires for op in tape.operations]))
    numbers = list(range(tape.num_wires))
    if set(tape.wires) == set(numbers) and with_gates == set(numbers[: len(with_gates)]):
        return list(numbers)
    seen: dict[Hashable, None] = {}
    with quietly():
        _note_first_uses(tape.operations, seen, backwards=False)
    return [*seen, *(wire for wire in tape.wires if wire not in seen)]


def _note_first_uses(ops: Sequence[Operator], seen: dict[Hashable, None], backwards: bool) -> None:
    for op in reversed(ops) if backwards else ops:
        new = [wire for wire in op.wires if wire not in seen]
        base, inverted = unwrap(op)
        undone = backwards != inverted
        is_gate = stopping_condition(op) or not op.has_decomposition
        if len(new) < 2 or is_gate or (not undone and _loads_in_order(base, seen)):
            seen.update(dict.fromkeys(new))
        else:
            _note_first_uses(base.decomposition(), seen, undone)


def _loads_in_order(op: Operator, seen: dict[Hashable, None]) -> bool:
    """Whether `op` is a tree that takes up its new wires in order, so that it need not be built."""
    if isinstance(op, QRAMRows):
        return all(wire in seen for wire in op.wires[: op.hyperparameters["n_index"]])
    return isinstance(op, QRAMStatePrep | QRAMNorms)
