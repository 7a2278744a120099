"""The most that an algorithm can cost whose next circuit depends on the results so far."""

from collections.abc import Callable, Iterable
from math import fsum

import pennylane as qp

from qsfa_pl.backends import readout_correction
from qsfa_pl.backends.counting import gates_of
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.tasks import executed, shares
from qsfa_pl.circuits.runner import Runs
from qsfa_pl.circuits.size import LONGEST_SUBMITTED_CIRCUIT


def most_cost(
    plan: Iterable[Runs], profile: Profile, ceiling: Callable[[int, int], float]
) -> float:
    """The cost with a task for each circuit, where one costs at most ``ceiling(gates, shots)``."""
    costs = []
    for runs in plan:
        gates = profile.limits.gates or int(LONGEST_SUBMITTED_CIRCUIT)
        if runs.longest is not None:
            gates = min(gates, gates_of(qp.tape.make_qscript(runs.longest)()).total())
        parts = shares(runs.shots, profile) if runs.shots else [0]
        if runs.shots and "readout" in profile.mitigation:
            # The calibration circuits are one gate deep, and fit in one task.
            calibrations = 2 * readout_correction.repeats(runs.shots)
            costs += [runs.times * ceiling(1, calibrations * executed(s, profile)) for s in parts]
        costs += [runs.times * ceiling(gates, executed(shots, profile)) for shots in parts]
    return round(fsum(costs), 9)
