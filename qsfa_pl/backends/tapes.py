"""Record, check and count what a caller asks a backend to run."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.errors import TooLargeError


class BackendDevice(qp.devices.Device):
    """Passes tapes to a backend, so that a QNode keeps its lowering, limits and budget.

    Creating one, and drawing or counting a QNode on it, contacts nothing.
    """

    def __init__(
        self, name: str, compiled: Callable[[Any], Program], run: Callable[[list[Any]], list[Any]]
    ) -> None:
        super().__init__()
        self._name, self._compiled, self._run = name, compiled, run

    @property
    def name(self) -> str:
        """The name of the device that does the work."""
        return self._name

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """Compile as the backend does, so that ``level="device"`` shows the gates that run."""
        return qp.CompilePipeline(qp.transform(self._prepare))

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        """Run one tape or a batch of them."""
        if isinstance(circuits, qp.tape.QuantumScript):
            return self.execute([circuits])[0]
        for tape in circuits:
            require_one_probs(tape)
        return tuple(self._run(circuits))

    def _prepare(self, tape: Any) -> tuple[list[Any], Any]:
        """The compiled tape, and how to put its result in the order that `tape` asked for."""
        program = self._compiled(tape)
        tapes = list(program.tapes([slice(None) if program.slots else 0], tape.shots.total_shots))
        return tapes, lambda results: program.arrange(np.atleast_2d(results[0]))


def shots_each(shots: Any, count: int) -> list[int | None]:
    """The shots of each of `count` circuits."""
    if shots is None:
        return [None] * count
    each = list(shots) if np.ndim(shots) == 1 else [shots] * count
    if len(each) != count:
        raise ValueError(f"Got {len(each)} shot counts for {count} circuits. Give one for each.")
    for value in each:
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if not whole or isinstance(value, bool) or value < 1:
            raise ValueError(f"shots must be a positive whole number or None, not {value!r}.")
    return [int(value) for value in each]


def shots_of(tapes: Sequence[Any]) -> list[int | None]:
    """The shots of each tape."""
    return [tape.shots.total_shots for tape in tapes]


def totals(tapes: Sequence[Any]) -> tuple[int, int, int]:
    """Circuits (a broadcast one counts for each point), shots, and the most qubits."""
    points = [tape.batch_size or 1 for tape in tapes]
    shots = sum(n * (count or 0) for n, count in zip(points, shots_of(tapes), strict=True))
    return sum(points), shots, max((tape.num_wires for tape in tapes), default=0)


def require_one_probs(tape: Any) -> None:
    """Refuse a tape that measures anything but the probabilities of named wires."""
    kinds = [(type(m), m.obs is None and len(m.wires) > 0) for m in tape.measurements]
    if kinds != [(qp.measurements.ProbabilityMP, True)] or tape.shots.has_partitioned_shots:
        raise ValueError(
            "A circuit here must return one qp.probs(wires), with one number of shots. For other "
            "measurements, build your own QNode and apply qsfa_pl.backends.lower to it."
        )


def require_runnable(tapes: Sequence[Any], profile: Profile, wires: Sequence[Any] | None) -> None:
    """Refuse measurements and shots that a device lacks, and more than an object's `wires`."""
    for tape in tapes:
        require_one_probs(tape)
    if not profile.exact and not all(tape.shots for tape in tapes):
        raise profile.cannot_be_exact()
    if profile.mitigation and not all(tape.shots for tape in tapes):
        raise ValueError(f"The mitigation of {profile.name} acts on counts. Give it shots.")
    for shots in filter(None, shots_of(tapes)):
        profile.require_shots(shots)
    if wires is not None and (need := totals(tapes)[2]) > len(wires):
        raise TooLargeError(
            f"The circuit needs {need} wires, and this {profile.name} device has {len(wires)}. "
            f"Create it with wires={need}, or pass its name."
        )
