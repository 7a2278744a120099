"""Refuse a gate-level job that cannot finish, before any of its gates is built."""

from collections.abc import Sequence
from typing import Any

from qsfa_pl._limits import format_bytes, machine_memory, require_time
from qsfa_pl.circuits.fusion import Plan
from qsfa_pl.errors import TooLargeError
from qsfa_pl.templates.plumbing.walk import Walk

_LONGEST_CIRCUIT = 5e7
LONGEST_SUBMITTED_CIRCUIT = 2e6
REMEDY = (
    "Use the device qsfa.emulator for these circuits (in coherent mode, mode='extracted' leaves "
    "only the small ones to this device), or shrink them: fewer features (n_pca, degree), a "
    "larger epsilon, encoding='triangular', compact=True, in direct mode a smaller depth, fewer "
    "test points. In direct mode without shots, a simulator needs only one circuit for each class."
)


def check_size(
    tapes: Sequence[Any],
    *,
    device_name: str,
    seconds_per_gate: float = 2e-5,
    fused: bool = False,
    addressed: bool = False,
    density_matrix: bool = False,
    simulated: bool = True,
    repeats: float = 1.0,
) -> None:
    """Raise `TooLargeError` if the tapes need too much memory or time, or are too long to send.

    The whole job is `repeats` times as long as these tapes.
    """
    qubits = max(tape.num_wires for tape in tapes)
    walk = Walk(estimate=True)
    gates = [walk.total(tape.operations).total() for tape in tapes]
    job = f"This job has circuits of {qubits} qubits and about {max(gates):.2g} gates"
    if not simulated:
        if max(gates) > LONGEST_SUBMITTED_CIRCUIT:
            raise TooLargeError(f"{job}, too long to send to {device_name}. {REMEDY}")
        return
    require_state_fits(job, qubits * (1 + density_matrix), device_name)
    seconds = longest = 0.0
    for tape, count in zip(tapes, gates, strict=True):
        if fused and not density_matrix:
            plan = Plan(tape, seconds_per_gate, addressed)
            plan.require_room(REMEDY)
            seconds += plan.setup_seconds + repeats * plan.seconds
            longest = max(longest, plan.operators)
        else:
            each = seconds_per_gate + 1e-9 * 2.0 ** (tape.num_wires * (1 + density_matrix))
            seconds += repeats * count * each * (tape.batch_size or 1)
            longest = max(longest, count)
    require_time(seconds, job, device_name, REMEDY)
    if longest > _LONGEST_CIRCUIT:
        raise TooLargeError(f"{job}, too long to hold in memory. {REMEDY}")


def require_state_fits(job: str, qubits: int, device_name: str) -> None:
    """Raise `TooLargeError` if a state vector of `qubits` does not fit in memory twice."""
    if 2 * (size := 16 * 2.0 ** min(qubits, 900)) > machine_memory():
        raise TooLargeError(
            f"{job}. Its state would take {format_bytes(size)} on {device_name}, and this machine "
            f"has {format_bytes(machine_memory())}. {REMEDY}"
        )
