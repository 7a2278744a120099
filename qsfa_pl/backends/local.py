"""Run programs through ``qp.execute``, a chunk of points at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl._limits import require_memory
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.emulator import Emulator
from qsfa_pl.templates.base import quietly

_GATES_PER_CHUNK = 10_000
_NUMBERS_PER_CHUNK = 2**18


def chunks(
    device: Any, profile: Profile, program: Program, shots: int | None, one_by_one: bool
) -> Iterator[list[Any]]:
    """The program's points as batches of tapes, each small enough to run at once."""
    samples = (shots or 0) * program.n_wires
    require_memory(16.0 * samples, f"{shots} shots on {profile.name}", "Use fewer shots.")
    broadcast = profile.broadcast and bool(program.slots)
    if broadcast:
        width = program.n_wires if device.wires is None else len(device.wires)
        state = (4 if profile.density_matrix else 2) ** width
        step = max(1, _NUMBERS_PER_CHUNK // max(state, samples // 16))
    else:
        step = 1 if one_by_one else max(1, _GATES_PER_CHUNK // len(program.gates))
    for start in range(0, len(program), step):
        stop = min(start + step, len(program))
        rows: Sequence[int | slice] = [slice(start, stop)] if broadcast else range(start, stop)
        yield list(program.tapes(rows, shots, device.wires))


def states(device: Any, profile: Profile, program: Program) -> Iterator[np.ndarray]:
    """Yield the final states of the program's points, some rows at a time."""
    n_wires = program.n_wires if device.wires is None else len(device.wires)
    for tapes in chunks(device, profile, program, None, one_by_one=False):
        with quietly():
            asking = [tape.copy(measurements=[qp.state()]) for tape in tapes]
        found = np.array(_results(device, asking), dtype=complex)
        if found.size != sum(tape.batch_size or 1 for tape in tapes) << n_wires:
            raise qp.exceptions.DeviceError(f"{profile.name} does not return a state vector.")
        # The program lies on the device's first wires, and any others are still 0.
        yield found.reshape(-1, 1 << program.n_wires, 1 << n_wires - program.n_wires)[..., 0]


def execute(device: Any, tapes: Sequence[Any]) -> list[np.ndarray]:
    """Each tape's probabilities."""
    return [np.asarray(result, dtype=float) for result in _results(device, tapes)]


def _results(device: Any, tapes: Sequence[Any]) -> Any:
    """What the device returns, with no gradient machinery and no cache.

    PennyLane's devices make operators as they run, which would join the circuit that another thread
    is recording. So they run under its queuing lock. The emulator takes that lock where it must.
    """
    with quietly():
        if not isinstance(device, Emulator):
            return qp.execute(tapes, device, diff_method=None, cache=False)
        config = device.setup_execution_config()
        tapes, finish = device.preprocess_transforms(config)(tapes)
    return finish(device.execute(tapes, config))
