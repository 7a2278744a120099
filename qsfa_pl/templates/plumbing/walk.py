"""The two ways through a circuit's parts: `Walk` adds up a cost, and `Expander` builds gates."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Generic, TypeVar

import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.threads import map_shared
from qsfa_pl.polynomials import _target

G = TypeVar("G")

HIGHEST_GATE_DEGREE = 100_000
"""Phase angles cannot be found above this degree, so such a polynomial never runs as gates."""


def unwrap(op: Operator) -> tuple[Operator, bool]:
    """The operator inside any number of adjoints, and whether that number is odd."""
    inverted = False
    while isinstance(op, qp.ops.Adjoint):
        op, inverted = op.base, not inverted
    return op, inverted


class Walk:
    """Adds up a cost over the parts of templates, without building their gates.

    This class counts plain gates by name. A subclass counts something else: it says what a plain
    gate costs in `of_gate`, and in `opened` what a template costs beside its parts. An adjoint
    costs as much as its base. A template without data is opened only once.

    Parameters
    ----------
    estimate : bool
        Take the degrees of polynomials from their formulas, and design none.
    """

    depends_on_data = True
    """Whether a template's data can change its cost. Its ``identity`` leaves the data out."""

    def __init__(self, estimate: bool = False) -> None:
        self.estimate = estimate
        self._known: dict[Hashable, Counter[Any]] = {}

    def of_gate(self, gate: Any) -> Mapping[Any, int]:
        """The cost of an operator that is no template."""
        return {gate.name: 1}

    def opened(self, template: Any) -> tuple[Mapping[Any, int], Iterable[tuple[Any, int]]]:
        """A template's own cost, and the parts that are still to be counted."""
        return {}, template.parts(self.estimate)

    def total(self, operators: Iterable[Any]) -> Counter[Any]:
        """The cost of `operators`, one after another."""
        return self._sum({}, ((op, 1) for op in operators))

    def _sum(self, own: Mapping[Any, int], parts: Iterable[tuple[Any, int]]) -> Counter[Any]:
        total = Counter(own)
        for part, times in parts:
            for key, count in self._of(unwrap(part)[0]).items():
                total[key] += count * times
        return total

    def _of(self, op: Any) -> Mapping[Any, int]:
        if not hasattr(op, "parts"):
            return self.of_gate(op)
        if op.data and self.depends_on_data:
            return self._sum(*self.opened(op))
        if op.identity not in self._known:
            self._known[op.identity] = self._sum(*self.opened(op))
        return self._known[op.identity]


class QueryCounter(Walk):
    """Counts QRAM queries: calls to a unitary of Corollary 1 or its adjoint, controlled or not."""

    depends_on_data = False

    def of_gate(self, gate: Any) -> dict[str, int]:
        return self.total([gate.base]) if isinstance(gate, qp.ops.Controlled) else {}

    def opened(self, template: Any) -> tuple[dict[str, int], list[tuple[Any, int]]]:
        if template.is_query:
            return {"queries": 1}, []
        if hasattr(template, "uncontrolled"):
            return {}, [(template.uncontrolled, 1)]
        return {}, template.parts(too_long_to_design(template))

    def __call__(self, op: Any) -> int:
        """The queries of one application of `op`."""
        return self.total([op]).total()

    def of_tape(self, tape: Any) -> int:
        """The queries of all shots and points of a tape; 0 for exact probabilities."""
        if not tape.shots:
            return 0
        return tape.shots.total_shots * (tape.batch_size or 1) * sum(map(self, tape.operations))


def too_long_to_design(op: Any, highest: int | None = None) -> bool:
    """Whether a polynomial in `op` exceeds the `highest` degree; by default, that of a count."""
    functions = op.functions() if hasattr(op, "functions") else ()
    degrees = [f.degree_estimate for f in functions if isinstance(f, _target.Target)]
    return max(degrees, default=0) > (highest or _target.HIGHEST_COUNTED_DEGREE)


class Expander(Generic[G]):
    """Turns operators into gates. An operator that recurs is expanded once, and shares its gates.

    A subclass says what an operator becomes in `expand`, and what undoes a gate in `inverse`.
    """

    def __init__(self) -> None:
        # An entry keeps its key's object alive, so that no other object can take its id.
        self._expanded: dict[int, tuple[Any, list[G]]] = {}
        self._undone: dict[int, list[G]] = {}

    def expand(self, op: Any) -> list[G]:
        """The gates of an operator that is no adjoint. Pass its parts to `sequence`."""
        raise NotImplementedError

    def inverse(self, gate: G) -> G:
        """The gate that undoes this one."""
        raise NotImplementedError

    def sequence(self, operators: Iterable[Any]) -> list[G]:
        """The gates of `operators`, one after another."""
        gates: list[G] = []
        for op in operators:
            gates += self.gates_of(op)
        return gates

    def gates_of(self, op: Any) -> list[G]:
        """The gates of one operator. The list is shared, so leave it as it is."""
        if id(op) not in self._expanded:
            base, inverted = unwrap(op)
            gates = self.expand(op) if base is op else self.gates_of(base)
            if inverted:
                if id(base) not in self._undone:
                    self._undone[id(base)] = self.undone(gates)
                gates = self._undone[id(base)]
            self._expanded[id(op)] = op, gates
        return self._expanded[id(op)][1]

    def undone(self, gates: list[G]) -> list[G]:
        """The gates that undo `gates`. One that recurs is inverted once."""
        return map_shared(self.inverse, gates)[::-1]
