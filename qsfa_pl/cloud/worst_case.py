"""The most that an algorithm can cost whose next circuit depends on the results so far."""

from collections import Counter
from collections.abc import Callable, Iterable
from math import fsum
from typing import Any

import pennylane as qp

from qsfa_pl.backends import readout_correction
from qsfa_pl.backends.compile.lowering import lowered_counts
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.tasks import executed, shares
from qsfa_pl.circuits.runner import Circuit, Runs
from qsfa_pl.circuits.size import LONGEST_SUBMITTED_CIRCUIT
from qsfa_pl.templates.plumbing.walk import Walk


def most_cost(
    plan: Iterable[Runs], profile: Profile, ceiling: Callable[[int, int], float]
) -> float:
    """The cost with a task for each circuit, where one costs at most ``ceiling(gates, shots)``."""
    costs = []
    for runs in plan:
        gates = profile.limits.gates or int(LONGEST_SUBMITTED_CIRCUIT)
        if runs.longest is not None:
            gates = min(gates, _most_gates(runs.longest))
        parts = shares(runs.shots, profile) if runs.shots else [0]
        if runs.shots and "readout" in profile.mitigation:
            # The calibration circuits are one gate deep, and fit in one task.
            calibrations = 2 * readout_correction.repeats(runs.shots)
            costs += [runs.times * ceiling(1, calibrations * executed(s, profile)) for s in parts]
        costs += [runs.times * ceiling(gates, executed(shots, profile)) for shots in parts]
    return round(fsum(costs), 9)


class _Lowered(Walk):
    def of_gate(self, gate: Any) -> Counter[str]:
        return lowered_counts(gate)


def _most_gates(circuit: Circuit) -> int:
    """Counted from the templates' parts, so that no long circuit is built."""
    return _Lowered().total(qp.tape.make_qscript(circuit)().operations).total()
