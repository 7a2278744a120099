"""Decompose a circuit to gates: each repeated block once, and once for a whole batch of points."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from math import pi
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.backends.compile.gates import (
    ROTATIONS,
    Gate,
    light_cone,
    pad,
    relabel,
    reorder,
    wires_of,
)
from qsfa_pl.backends.compile.multicontrol import multi_controlled_x, reversed_rz
from qsfa_pl.backends.profiles import Profile
from qsfa_pl.errors import TooLargeError
from qsfa_pl.linalg.threads import map_shared
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.tensors import widened
from qsfa_pl.templates.plumbing.walk import Expander

Block = tuple[list[Gate], Any]
"""Gates, and the angle ``a`` such that ``exp(i a)`` times their product is the operator."""

_PAULIS = {"PauliX": "RX", "PauliY": "RY", "PauliZ": "RZ"}
_PHASE = "Phase"  # a factor exp(i value), which is taken out of the gates at the end
_CONTROLLED_X = ("MultiControlledX", "Toffoli")


def flatten(
    operators: Iterable[Any], *, matrices: bool = False, merge: bool = True, markers: bool = False
) -> Block:
    """Safe gates for `operators`.

    With ``matrices=True``, ``QubitUnitary`` and ``MultiControlledX`` stay whole. Noise channels
    always do, and with `markers`, so do snapshots and wire cuts. Without `matrices`, an RZ between
    two equal controlled X gates becomes one controlled RZ, and a CZ takes one CNOT, unless `merge`
    is false.
    """
    with quietly():
        gates = _Flattener(matrices, merge and not matrices, markers).sequence(operators)
    phase = sum((gate.value for gate in gates if gate.name == _PHASE), 0.0)
    return [gate for gate in gates if gate.name != _PHASE], phase


class _Flattener(Expander[Gate]):
    def __init__(self, matrices: bool, merge: bool, markers: bool) -> None:
        super().__init__()
        self.matrices, self.merge = matrices, merge
        self.kept = (qp.operation.Channel, *((qp.Snapshot, qp.WireCut) if markers else ()))

    def sequence(self, operators: Iterable[Any]) -> list[Gate]:
        gates: list[Gate] = []
        operators, place = list(operators), 0
        while place < len(operators):
            if self.merge and _is_marked_rz(operators[place : place + 3]):
                mark, rotation = operators[place : place + 2]
                gates += reversed_rz(tuple(mark.wires), _values(mark), _float64(rotation.data[0]))
                place += 3
            else:
                gates += self.gates_of(operators[place])
                place += 1
        return gates

    def inverse(self, gate: Gate) -> Gate:
        return Gate(_PHASE, (), -gate.value) if gate.name == _PHASE else gate.inverse()

    def expand(self, op: Any) -> list[Gate]:
        name, wires = op.name, tuple(op.wires)
        if name in ROTATIONS:
            return [Gate(name, wires, _float64(op.data[0]))]
        if name in ("CNOT", "Hadamard"):
            return [Gate(name, wires)]
        if name in _PAULIS:
            return [Gate(_PAULIS[name], wires, pi), Gate(_PHASE, (), pi / 2)]
        if name == "CZ" and self.merge:  # PennyLane's own decomposition takes two CNOTs
            turn = Gate("Hadamard", wires[1:])
            return [turn, Gate("CNOT", wires), turn]
        if name == "GlobalPhase":
            return [Gate(_PHASE, (), -_float64(op.data[0]))]
        if name in _CONTROLLED_X:
            values = _values(op)
            if self.matrices:
                return [Gate("MultiControlledX", wires, values)]
            gates, phase = multi_controlled_x(wires, values)
            return [*gates, Gate(_PHASE, (), phase)]
        if name == "QubitUnitary" and self.matrices and op.batch_size is None:
            return [Gate(name, wires, np.ascontiguousarray(op.matrix(), dtype=complex))]
        if name == "AddressedUnitary" and self.matrices:
            return [Gate(name, wires, op.data[0])]
        if isinstance(op, self.kept):
            return [Gate("Channel", wires, op)]
        if op.has_decomposition:
            return self.sequence(op.decomposition())
        if op.has_matrix and name != "QubitUnitary" and _is_unitary(matrix := op.matrix()):
            return self.gates_of(qp.QubitUnitary(matrix, wires))
        raise ValueError(
            f"{name} has no decomposition into gates. Replace it, or give it a decomposition."
        )


def _values(op: Any) -> tuple[bool, ...]:
    return tuple(bool(value) for value in op.control_values)


def _is_marked_rz(operators: list[Any]) -> bool:
    """Whether these are a controlled X, an RZ on its target, and the same controlled X."""
    if len(operators) < 3 or operators[0].name not in _CONTROLLED_X:
        return False
    first, rotation, last = operators
    return bool(
        rotation.name == "RZ"
        and rotation.wires[0] == first.wires[-1]
        and last.name in _CONTROLLED_X
        and (last.wires, _values(last)) == (first.wires, _values(first))
    )


def _is_unitary(matrix: Any) -> bool:
    matrix = np.asarray(qp.math.unwrap([matrix])[0])
    return np.allclose(matrix @ matrix.conj().swapaxes(-1, -2), np.eye(matrix.shape[-1]))


def _float64(angle: Any) -> Any:
    """The angle in double precision, which Braket insists on. Gradients still flow."""
    if isinstance(angle, float):
        return float(angle)
    if qp.math.get_interface(angle) != "numpy":
        return widened(angle)
    values = np.asarray(np.real_if_close(angle), dtype=float)
    return values if values.ndim else float(values)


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
