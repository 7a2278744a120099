"""The highest cost and the longest circuit of an algorithm that chooses its circuits as it goes."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import fsum
from typing import Any

import pennylane as qp

from qsfa_pl.backends import readout_correction
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.counting import gates_of, longest
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.tasks import executed, shares
from qsfa_pl.circuits.runner import Runs
from qsfa_pl.circuits.size import LONGEST_SUBMITTED_CIRCUIT
from qsfa_pl.errors import NoSuccessError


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


def longest_tape(algorithm: Callable[[Backend], Any]) -> Any:
    """The longest circuit that an algorithm asks of the emulator."""
    tapes = []

    class Rehearsal(Backend):
        def _emulate(self, tape: Any) -> Any:
            tapes.append(tape)
            return super()._emulate(tape)

    # The real run has other shots, and tells of its own troubles.
    with warnings.catch_warnings(action="ignore"), suppress(NoSuccessError):
        algorithm(Rehearsal("qsfa.emulator", seed=0))
    return longest(tapes)
