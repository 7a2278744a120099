"""Run programs on a simulator's own kernels, and share their points between processes.

The kernels hold Python's global lock, so threads would take turns. This file imports no PennyLane,
so that a worker process starts in a fraction of a second. Shots are drawn in the calling process,
so seeded results do not depend on the number of cores.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from threading import current_thread, main_thread
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from qsfa_pl._limits import machine_memory
from qsfa_pl._progress import track
from qsfa_pl.linalg.threads import map_shared, n_threads

_AMPLITUDES_PER_REPORT = 1 << 28  # Gates times the state's size: about a second of a long circuit.
_SECONDS_PER_TASK = 0.3  # Long beside sending the gates to a worker, and short for progress.
_NUMBERS_PER_TASK = 1 << 22  # Results of at most 67 MB.
_WORTHWHILE_SECONDS = 3.0  # Starting the workers takes from half a second to two seconds.
_STATES_PER_WORKER = 8  # Its own, the copies on their way back, and its sparse matrices.

Call = tuple[str, tuple[Any, ...]]
"""The name of a kernel, and its arguments."""


@dataclass(frozen=True)
class Kernels:
    """A program's `gates`, which a call applies once for each row of angles for its `slots`.

    The result has a row for each point: the probabilities of the `measured` wires, or the final
    state if that is None. One point takes about `seconds`.
    """

    n_wires: int
    gates: list[Any]
    slots: list[int]
    measured: list[int] | None
    seconds: float

    def __call__(self, angles: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @property
    def points_per_task(self) -> int:
        """How many points to run before their results are handed on."""
        width = self.n_wires if self.measured is None else len(self.measured)
        return max(1, min(ceil(_SECONDS_PER_TASK / self.seconds), _NUMBERS_PER_TASK >> width))

    def _in_pieces(self, gates: list[Any]) -> Iterable[list[Any]]:
        """The gates in pieces, between which a long circuit shows its progress."""
        step = max(1, _AMPLITUDES_PER_REPORT >> self.n_wires)
        pieces = [gates[start : start + step] for start in range(0, len(gates), step)]
        return track(pieces, "Gates of a circuit", len(pieces)) if pieces[1:] else pieces


@dataclass(frozen=True)
class LightningKernels(Kernels):
    """Each gate is a list of calls of Lightning's compiled state vector."""

    dtype: Any

    def __call__(self, angles: np.ndarray) -> np.ndarray:
        from pennylane_lightning import lightning_qubit_ops as compiled

        bits = 8 * np.dtype(self.dtype).itemsize
        vector = getattr(compiled, f"StateVectorC{bits}")(self.n_wires)
        measure = getattr(compiled, f"MeasurementsC{bits}")(vector).probs

        def bound(calls: list[Call]) -> list[tuple[Any, tuple[Any, ...]]]:
            return [(getattr(vector, name), arguments) for name, arguments in calls]

        gates, rows = map_shared(bound, self.gates), []
        turns = [(slot, *gates[slot][0]) for slot in self.slots]
        for point in angles.tolist():
            for (slot, kernel, arguments), angle in zip(turns, point, strict=True):
                gates[slot] = [(kernel, (*arguments[:-1], [angle]))]
            vector.resetStateVector()
            for piece in self._in_pieces(gates):
                for calls in piece:
                    for kernel, arguments in calls:
                        kernel(*arguments)
            if self.measured is None:
                rows.append(np.empty(1 << self.n_wires, self.dtype))
                vector.getState(rows[-1])
            else:
                rows.append(measure(self.measured))
        return np.array(rows, complex if self.measured is None else float)


class BraketKernels(Kernels):
    """Each gate is the name of an operation of Braket's simulator, its wires and its angles."""

    def __call__(self, angles: np.ndarray) -> np.ndarray:
        from braket.default_simulator import StateVectorSimulation, gate_operations

        def operation(name: str, *arguments: Any) -> Any:
            return getattr(gate_operations, name)(*arguments)

        gates, rows = map_shared(lambda gate: operation(*gate), self.gates), []
        others = tuple(set(range(self.n_wires)) - set(self.measured or ()))
        for point in angles.tolist():
            for slot, angle in zip(self.slots, point, strict=True):
                gates[slot] = operation(*self.gates[slot][:2], angle)
            simulation = StateVectorSimulation(self.n_wires, shots=0, batch_size=1)
            for piece in self._in_pieces(gates):
                simulation.evolve(piece)
            if self.measured is None:
                rows.append(simulation.state_vector)
            else:
                rows.append(simulation.probabilities.reshape((2,) * self.n_wires).sum(others))
        return np.reshape(rows, (len(rows), -1))


def run(
    jobs: Sequence[tuple[Kernels, np.ndarray]], n_points: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each job's number with its results, in order and some rows at a time.

    A job is a program's kernels with its angles. These are part of a work of `n_points` points
    in all, whose length decides whether to start a process for each thread that BLAS may use.
    """
    tasks = [
        (number, kernels, angles[start : start + kernels.points_per_task])
        for number, (kernels, angles) in enumerate(jobs)
        for start in range(0, len(angles), kernels.points_per_task)
    ]
    longest = max((kernels for kernels, _ in jobs), key=lambda kernels: kernels.seconds)
    is_long = n_points * longest.seconds > _WORTHWHILE_SECONDS and len(tasks) > 1
    if is_long and (count := _most_workers(longest.n_wires)) > 1:
        # Large matrices are shared through memory maps, which Lightning takes only if it may write.
        workers = Parallel(count, return_as="generator", batch_size=1, mmap_mode="c")
        results = workers(delayed(kernels)(angles) for _, kernels, angles in tasks)
    else:
        results = (kernels(angles) for _, kernels, angles in tasks)
    return zip((number for number, _, _ in tasks), results, strict=True)


def _most_workers(n_wires: int) -> int:
    """One, in a thread of a caller that is already sharing out its work."""
    room = machine_memory() // (_STATES_PER_WORKER * 16 << n_wires)
    return min(n_threads(), room) if current_thread() is main_thread() else 1
