"""Decompose operators to gates, working out each repeated block once."""

from collections.abc import Iterable
from math import pi
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.backends.compile.gates import ROTATIONS, Gate
from qsfa_pl.backends.compile.multicontrol import multi_controlled_x, reversed_rz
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
