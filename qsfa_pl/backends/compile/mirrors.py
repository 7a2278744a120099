"""Cancel what a loader and its inverse would undo on the two sides of a phase of QSVT.

A phase acts where some wires, the *tested* ones, are all 0. The loader before it is undone by the
one after it, but for what reaches that subspace. So a level of the loader's tree matters only
where the wires of its deeper levels are still 0, which for the level above the deepest is half of
the state, for the next a quarter, and so on. A whole tree then costs about as much as two levels.

Exactly: let ``M`` act only on the phase's own wire unless the wires ``Z`` hold their tested values.
A gate ``A`` that leaves that wire alone, and only reads those of ``Z``, cancels in ``A M A^-1``
wherever ``Z`` holds another value. The product is again such an ``M``, for the next pair of gates.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from qsfa_pl.backends.compile.gates import Gate

Controls = tuple[tuple[int, bool], ...]


class Step(NamedTuple):
    """A gate, applied only where each wire of `controls` has the value beside it."""

    gate: Gate
    controls: Controls = ()


def without_mirrored_work(gates: list[Gate]) -> list[Step | None]:
    """The same unitary, with one entry for each gate: None where the gate cancels altogether."""
    by_id = {id(gate): gate for gate in gates}
    plain = {key: Step(gate) for key, gate in by_id.items()}
    steps: list[Step | None] = [plain[id(gate)] for gate in gates]

    @cache
    def undoes(first: int, second: int) -> bool:
        return _same(by_id[first].inverse(), by_id[second])

    def mirrored(phase: int, start: int) -> Iterator[tuple[int, int]]:
        """The places of the gates that undo each other around a phase, from the inside out."""
        for left in range(phase - 2, start - 1, -1):
            right = 2 * phase - left
            if right == len(gates) or not undoes(id(gates[left]), id(gates[right])):
                return
            yield left, right

    start = 0  # The gates before this place belong to an earlier phase.
    for phase in (place for place, gate in enumerate(gates[:-1]) if gate.name == "RZ"):
        mark = gates[phase - 1]
        if phase <= start or mark.name != "MultiControlledX" or not _same(mark, gates[phase + 1]):
            continue
        if gates[phase].wires != (own := mark.wires[-1:]):
            continue
        tested = dict(zip(mark.wires[:-1], mark.value, strict=True))
        reach, pairs = phase + 1, list(mirrored(phase, start))
        # A swap of two wires next to the phase only changes which wires it tests.
        while _is_swap(three := [gates[left] for left, _ in pairs[:3]], own):
            a, b = three[0].wires
            tested = {{a: b, b: a}.get(wire, wire): value for wire, value in tested.items()}
            for left, reach in pairs[:3]:
                steps[left] = steps[reach] = None
            del pairs[:3]
        moved = mark._replace(wires=(*tested, *own))
        steps[phase - 1] = steps[phase + 1] = Step(moved)
        first_tested = set(tested)
        for left, right in pairs:
            gate, written = gates[left], _written(gates[left])
            # A gate that writes other wires is part of the next phase's loader.
            if gate.batched or own[0] in gate.wires or not written <= first_tested:
                break
            tested = {wire: value for wire, value in tested.items() if wire not in written}
            controls = tuple(item for item in tested.items() if item[0] not in gate.wires)
            if not tested:
                break
            steps[left], steps[right] = Step(gate, controls), Step(gates[right], controls)
            reach = right
        start = reach + 1
    return steps


def _same(first: Gate, second: Gate) -> bool:
    return first[:2] == second[:2] and np.array_equal(first.value, second.value)


def _is_swap(gates: list[Gate], apart_from: tuple[int, ...]) -> bool:
    if [gate.name for gate in gates] != ["CNOT"] * 3 or apart_from[0] in gates[0].wires:
        return False
    return gates[0].wires == gates[1].wires[::-1] == gates[2].wires


def _written(gate: Gate) -> set[int]:
    """The wires whose values the gate may change."""
    if gate.name == "AddressedUnitary":
        return set(gate.wires[len(gate.value).bit_length() - 1 :])
    return set(gate.wires[-1:] if gate.name in ("CNOT", "MultiControlledX") else gate.wires)
