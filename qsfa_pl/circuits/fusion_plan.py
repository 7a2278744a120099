"""Decide which blocks of a circuit to fuse, and estimate its time, without building its gates.

The timings are those of one core. They need only be right to a small factor.
"""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.templates.base import Parts, Template
from qsfa_pl.templates.plumbing.walk import unwrap

FLIPS = ("CNOT", "MultiControlledX")
"""The gates that only exchange amplitudes."""

_MOST_DENSE_WIRES = 11  # A dense matrix of 67 MB.
_GATE_SECONDS = 5e-10  # For each amplitude of the state: one plain gate,
_LEVEL_SECONDS = 1.5e-9  # and one level of a tree in block-diagonal matrices, on average.
_LEVEL_BUILD_SECONDS = 3e-4  # NumPy's calls in multiplying one level.
_OPERATOR_SECONDS = 1e-5  # Creating one gate of a loader, and reading it.
_OPERATOR_BYTES = 600  # That gate, and its share of the sparse matrices and their inverses.


def is_constant(circuit: Any) -> bool:
    """Whether no number in a tape or an operator is traced, or may be differentiated."""
    return all(qp.math.get_interface(value) in ("numpy", "scipy") for value in circuit.data)


class _Cost(NamedTuple):
    """The time and length of part of a circuit, if the listed templates are fused.

    An entry of `addressed` is a template's identity and its number of gates.
    """

    seconds: float
    operators: float
    dense: frozenset[Hashable] = frozenset()
    addressed: frozenset[tuple[Hashable, int]] = frozenset()


class Plan:
    """The quickest way to apply each template of a tape: gate by gate, or in one of two fusions.

    Attributes
    ----------
    dense : set
        The identities of the templates that become one dense matrix.
    addressed : dict
        Those of the loaders that become block-diagonal matrices, with their numbers of gates.
    seconds, setup_seconds : float
        The expected time of the whole batch, and of building the loaders' gates before it.
    operators : float
        The length of the circuit after fusion.
    """

    def __init__(self, tape: Any, seconds_per_gate: float = 1e-5, addressed: bool = False) -> None:
        self._may_address = addressed
        self._amplitudes = 2.0 ** min(tape.num_wires, 200)
        self._overhead = seconds_per_gate
        self._known_parts: dict[Hashable, Parts] = {}
        batch = tape.batch_size or 1
        total = self._sum((op, batch) for op in tape.operations)
        self.seconds, self.operators = total.seconds, total.operators / batch
        self.dense, self.addressed = total.dense, dict(total.addressed)
        self.setup_seconds = _OPERATOR_SECONDS * sum(self.addressed.values())

    def require_room(self, remedy: str = "Use the device qsfa.emulator, or less data.") -> None:
        """Raise `TooLargeError` if the loaders' gates and matrices do not fit in memory."""
        gates = sum(self.addressed.values())
        require_memory(_OPERATOR_BYTES * gates, f"Fusing loaders of {gates:.2g} gates", remedy)

    def _parts(self, op: Template) -> Parts:
        if op.identity not in self._known_parts:
            self._known_parts[op.identity] = op.parts(estimate=True)
        return self._known_parts[op.identity]

    def _sum(self, parts: Iterable[tuple[Operator, float]]) -> _Cost:
        return _total([self._cost(unwrap(op)[0], uses) for op, uses in parts])

    def _cost(self, op: Operator, uses: float) -> _Cost:
        if not isinstance(op, Template):
            return _Cost(uses * (self._overhead + _GATE_SECONDS * self._amplitudes), uses)
        ways = [self._sum((part, uses * count) for part, count in self._parts(op))]
        if self._may_address and op.batch_size is None and is_constant(op):
            ways += self._by_address(op, uses)
        if not op.data and len(op.wires) <= _MOST_DENSE_WIRES:
            size = 2.0 ** len(op.wires)
            apply = self._overhead + 2e-9 * size * (self._amplitudes + size)
            seconds = self._dense_build_seconds(op) + uses * apply
            ways.append(_Cost(seconds, uses, dense=frozenset([op.identity])))
        return min(ways, key=lambda way: way.seconds)

    def _by_address(self, op: Template, uses: float) -> list[_Cost]:
        """The cost of `op` with its multiplexers as matrices; nothing, if it has none."""
        parts = self._parts(op)
        turns, flips = (sum(n for gate, n in parts if gate.name == name) for name in ("RY", "CNOT"))
        # A multiplexer alternates the two gates, and in a tree it has one more RY than CNOTs.
        levels = max(1, turns - flips)
        if not turns or levels > len(op.wires) + 1:
            return []
        each = self._overhead + _LEVEL_SECONDS * self._amplitudes
        seconds = levels * (_LEVEL_BUILD_SECONDS + uses * each)
        own = _Cost(seconds, uses * levels, addressed=frozenset([(op.identity, turns + flips)]))
        others = [(part, uses * count) for part, count in parts if part.name not in ("RY", "CNOT")]
        return [_total([own, self._sum(others)])]

    def _dense_build_seconds(self, op: Template) -> float:
        entries, seconds = 4.0 ** len(op.wires), 0.0
        for part, count in self._parts(op):
            # Each factor is a call, a copy of the product and, unless it only swaps rows, a matrix
            # product at one core's 40 GFLOP/s.
            terms = 0 if part.name in FLIPS else 2 ** len(part.wires)
            seconds += count * (4e-5 + entries * (3e-9 + 2e-10 * terms))
        bases = [unwrap(part)[0] for part, _ in self._parts(op)]
        inner = {base.identity: base for base in bases if isinstance(base, Template)}
        return seconds + sum(map(self._dense_build_seconds, inner.values()))


def _total(costs: list[_Cost]) -> _Cost:
    return _Cost(
        sum(cost.seconds for cost in costs),
        sum(cost.operators for cost in costs),
        frozenset().union(*(cost.dense for cost in costs)),
        frozenset().union(*(cost.addressed for cost in costs)),
    )
