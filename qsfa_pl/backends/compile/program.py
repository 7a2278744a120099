"""A circuit compiled once for a whole batch of points."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.backends.compile.flatten import flatten
from qsfa_pl.backends.compile.gates import (
    ROTATIONS,
    Gate,
    light_cone,
    map_shared,
    pad,
    relabel,
    reorder,
    wires_of,
)
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.errors import TooLargeError
from qsfa_pl.templates.base import quietly


class Program:
    """The gates of a tape that returns one ``probs``, on wires 0 to ``n_wires - 1``.

    Attributes
    ----------
    gates : list of Gate
    asked : list of int
        The measured wires, in the order that the tape asked for.
    measured : list of int
        The same wires in ascending order, in which devices are asked for them.
    slots : list of int
        Positions in `gates` of the rotations whose angle depends on the point.
    angles : ndarray of shape (n_points, len(slots))
    calibrates : Program or None
        For a readout calibration, the program whose physical qubits it must measure.
    qubits : tuple of int
        For a readout calibration, those qubits, if an earlier run has already measured them.
    """

    calibrates: "Program | None" = None
    qubits: tuple[int, ...] = ()

    def __init__(self, tape: Any, *, matrices: bool = False, merge: bool = True) -> None:
        self._tape = tape
        asked = list(tape.measurements[0].wires)
        gates, _ = flatten(tape.operations, matrices=matrices, merge=merge)
        gates = pad(light_cone(gates, asked), asked, tape.batch_size)
        labels = {wire: index for index, wire in enumerate(sorted(wires_of(gates)))}
        self.gates = relabel(gates, labels)
        self.n_wires = len(labels)
        self.asked = [labels[wire] for wire in asked]
        self.measured = sorted(self.asked)
        self._find_slots()

    def _find_slots(self) -> None:
        self.slots = [slot for slot, gate in enumerate(self.gates) if gate.batched]
        columns = [self.gates[slot].value for slot in self.slots]
        self.angles = np.column_stack(columns) if columns else np.empty((1, 0))
        self._shared: dict[tuple[Any, ...], list[Any]] = {}

    @property
    def literal(self) -> "Program":
        """The circuit gate for gate, with nothing merged.

        Journals know a circuit by these gates, so that a better compiler orphans no paid task.
        """
        return self._unmerged if self.calibrates is None else self

    @cached_property
    def _unmerged(self) -> "Program":
        return Program(self._tape, merge=False)

    def with_gates(self, gates: list[Gate]) -> "Program":
        """A program with other gates, which measures the same wires in the same order."""
        other = copy.copy(self)
        other.gates = gates
        other._find_slots()
        return other

    @property
    def two_qubit_gates(self) -> int:
        """How many gates act on two qubits, before routing."""
        return sum(gate.name == "CNOT" for gate in self.gates)

    def __len__(self) -> int:
        return len(self.angles)

    def arrange(self, probs: np.ndarray) -> np.ndarray:
        """The tape's result, from one row of probabilities over `measured` for each point."""
        probs = reorder(probs, self.measured, self.asked)
        return probs if self.slots else probs[0]

    def tapes(
        self, rows: Iterable[int | slice], shots: int | None, wires: Sequence[Any] | None = None
    ) -> Iterator[Any]:
        """A tape for each point, or a broadcast one for each slice, on the first of `wires`.

        The tapes share the operators that do not depend on the point.
        """
        labels = tuple(range(self.n_wires) if wires is None else wires)
        gates = self.gates

        def operator(gate: Gate, value: Any) -> Any:
            return Gate(gate.name, tuple(labels[w] for w in gate.wires), value).operator()

        for row in rows:
            with quietly():
                if labels not in self._shared:
                    self._shared[labels] = map_shared(lambda g: operator(g, g.value), gates)
                operators = self._shared[labels].copy()
                for slot, angle in zip(self.slots, self.angles[row].T, strict=True):
                    operators[slot] = operator(gates[slot], angle)
                probs = qp.probs(wires=[labels[wire] for wire in self.measured])
            yield qp.tape.QuantumScript(operators, [probs], shots=shots, trainable_params=[])


def require_fit(program: Program, profile: Profile) -> None:
    """Raise `TooLargeError` if one circuit has too many qubits, gates or bytes for the device."""
    limits = profile.limits
    for unit, limit, need in (
        ("qubits", limits.qubits, program.n_wires),
        ("gates", limits.gates, len(program.gates)),
        ("bytes", limits.bytes_per_task, payload(program) if limits.bytes_per_task else 0),
    ):
        if limit and need > limit:
            raise TooLargeError(
                f"A circuit needs {need:,} {unit}, and {profile.name} takes {limit:,}. Use fewer "
                "features or another device, or, where the model has them, a larger epsilon, a "
                "smaller depth or mode='extracted'."
            )


def payload(program: Program) -> int:
    """An upper bound on the bytes of one circuit, as OpenQASM inside a JSON request."""
    wire = len(f" q[{program.n_wires}],")
    counts = Counter(gate.name for gate in program.gates)
    angle = len("(-1.2345678901234567e-100)")
    lengths = {"Hadamard": 1 + wire, "CNOT": 4 + 2 * wire}
    lengths.update(dict.fromkeys(ROTATIONS, 2 + angle + wire))
    gates = sum(count * (lengths.get(name, 4096) + 2) for name, count in counts.items())
    return 400 + 32 * program.n_wires + gates
