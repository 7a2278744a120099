"""Count the gates of circuits, and find how the worst of them fares on a device."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from qsfa_pl.backends.compile.lowering import lowered_counts
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.quote import Survival
from qsfa_pl.templates.plumbing.walk import Walk

_MOST_GATES_BUILT = 50_000  # A count of more gates is not worth the seconds of building them.
_MOST_ASSESSED = 6  # Routing takes time, and a job's worst circuit is among its longest.


class _Lowered(Walk):
    def of_gate(self, gate: Any) -> Counter[str]:
        if gate.name == "QubitUnitary" and self.estimate and (n := len(gate.wires)) > 2:
            # The Shannon decomposition, which takes minutes to build from eight wires on.
            return Counter(CNOT=9 * 4**n // 16 - 3 * 2**n // 2, RZ=21 * 4**n // 16)
        return lowered_counts(gate)


def gates_of(tape: Any, estimate: bool = False) -> Counter[str]:
    """A tape's lowered gates before any are merged, counted from its templates' parts."""
    return _Lowered(estimate).total(tape.operations)


def longest(tapes: Iterable[Any]) -> Any:
    """The tape that has the most gates, found without building any."""
    walk = Walk(estimate=True)
    return max(tapes, key=lambda tape: walk.total(tape.operations).total())


def cnots_of(tape: Any) -> int:
    """A tape's CNOTs. For a very long one, they are counted before any are merged."""
    counts = gates_of(tape, estimate=True)
    return counts["CNOT"] if counts.total() > _MOST_GATES_BUILT else Program(tape).two_qubit_gates


def worst(programs: Sequence[Program], survival: Callable[[Program], Survival]) -> Survival:
    """The most two-qubit gates and the greatest loss among the programs."""
    sizes = {(p.two_qubit_gates, len(p.measured), len(p.gates)): p for p in programs}
    found = [survival(sizes[size]) for size in sorted(sizes)[-_MOST_ASSESSED:]]
    return Survival(max(each.two_qubit_gates for each in found), max(each.loss for each in found))
