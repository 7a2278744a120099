"""A user's gates as one template, and any template under control wires.

``qp.ctrl`` would hide a template from fusion and from the counts. These stay templates throughout.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any, Self

import numpy as np
import pennylane as qp
from pennylane.devices.qubit import apply_operation
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters

from qsfa_pl.linalg.arrays import plain_array
from qsfa_pl.linalg.threads import map_shared
from qsfa_pl.templates.base import Parts, Template, flip_if, quietly
from qsfa_pl.templates.plumbing.tensors import is_trainable
from qsfa_pl.templates.plumbing.walk import unwrap

_FLIPS = ("PauliX", "CNOT", "Toffoli", "MultiControlledX")
# These gates are an X gate whose axis is turned about Y by this angle.
_TILTS = {"Hadamard": np.pi / 4, "PauliZ": np.pi / 2}
# The Pauli word of each rotation's generator, as far as its first letter.
_AXES = {"RX": "X", "RY": "Y", "RZ": "Z", "MultiRZ": "Z"} | {f"Ising{a}{a}": a for a in "XYZ"}


@dataclass(frozen=True)
class Recipe:
    """A PennyLane pytree, such as a list of operators, in a hashable form that can be a setting."""

    structure: Any = field(hash=False)
    leaves: tuple[tuple[str, tuple[int, ...], bytes] | None, ...]
    """Each constant array's type, shape and bytes. None marks one that is the template's data."""

    @classmethod
    def split(cls, tree: Any) -> tuple[Self, list[Any]]:
        """The recipe, and the trainable arrays that it leaves out."""
        leaves, structure = qp.pytrees.flatten(tree)
        kept = tuple(None if is_trainable(leaf) else _packed(leaf) for leaf in leaves)
        return cls(structure, kept), [leaf for leaf in leaves if is_trainable(leaf)]

    def join(self, data: Iterable[Any]) -> Any:
        """Undo `split`."""
        given = iter(data)
        leaves = [next(given) if leaf is None else _unpacked(*leaf) for leaf in self.leaves]
        with quietly():
            return qp.pytrees.unflatten(leaves, self.structure)

    def filled(self, data: Iterable[Any]) -> Self:
        """The recipe with these values of its trainable arrays as constants."""
        given = iter(data)
        leaves = tuple(_packed(next(given)) if leaf is None else leaf for leaf in self.leaves)
        return type(self)(self.structure, leaves)


def _packed(leaf: Any) -> tuple[str, tuple[int, ...], bytes]:
    array = plain_array(leaf, "The circuit's parameter")
    if array.dtype.kind in "fc":  # angles that are derived from these must keep double precision
        array = array.astype(np.promote_types(array.dtype, np.float64))
    return array.dtype.str, array.shape, array.tobytes()


def _unpacked(dtype: str, shape: tuple[int, ...], content: bytes) -> Any:
    return np.frombuffer(content, dtype).reshape(shape).copy()[()]


def relabelled(gates: Iterable[Operator], labels: dict[Any, Any]) -> list[Operator]:
    """Gates on other wires. A global phase gets a wire too, as fusion needs one for each gate."""
    first = next(iter(labels.values()))
    return [
        qp.GlobalPhase(gate.data[0], first)
        if isinstance(gate, qp.GlobalPhase)
        else gate.map_wires(labels)
        for gate in gates
    ]


def spare_labels(used: Iterable[Hashable], how_many: int) -> list[Hashable]:
    """The lowest numbers that are not among the `used` labels."""
    taken = set(used)
    return list(islice((wire for wire in count() if wire not in taken), how_many))


class Subcircuit(Template):
    """A list of gates on `wires`. Their trainable parameters are the template's data."""

    def __init__(self, gates: Iterable[Operator], wires: Sequence[Hashable]) -> None:
        with quietly():
            recipe, data = Recipe.split(relabelled(gates, {w: i for i, w in enumerate(wires)}))
        super().__init__(*data, wires=wires, recipe=recipe)

    def frozen(self) -> Self:
        """The same gates with their parameters as constants."""
        recipe = self.hyperparameters["recipe"].filled(self.data)
        return self.assemble((), self.wires, {"recipe": recipe})

    def applied_to(self, state: Any = None) -> Any:
        """The gates times a state vector, or ``|0>``, by simulation."""
        n = len(self.wires)
        start = np.eye(1, 1 << n, dtype=complex) if state is None else state
        end = apply_operation(self.on(range(n)), qp.math.reshape(start, [2] * n))
        return qp.math.reshape(end, (-1,))

    def _gates(self) -> list[Operator]:
        gates = self.hyperparameters["recipe"].join(self.data)
        return relabelled(gates, dict(enumerate(self.wires)))


class Selected(Template):
    """Apply a template where the control wires, which come first, have the given values."""

    def __init__(self, op: Template, controls: Sequence[Hashable], values: Iterable[int]) -> None:
        wires, values = [*controls, *op.wires], tuple(map(int, values))
        if isinstance(op, Selected):
            op, values = op.inner("op"), values + op.hyperparameters["values"]
        super().__init__(wires=wires, op=op.nested(), values=values)

    @property
    def uncontrolled(self) -> Template:
        """The template that is controlled, on the wires ``0..n-1``."""
        return self.inner("op")

    @property
    def name(self) -> str:
        """A controlled query keeps the query's name, so that ``qp.specs`` counts it."""
        op = self.uncontrolled
        return op.name if op.is_query else "Subroutine"

    @property
    def shown_name(self) -> str:
        """The template's name, with PennyLane's sign for a control."""
        return f"C({self.uncontrolled.shown_name})"

    def _split(self) -> tuple[list[Operator], list[Hashable], Template]:
        """The X gates that turn all control values into 1, the control wires and the template."""
        values = self.hyperparameters["values"]
        controls, rest = list(self.wires[: len(values)]), self.wires[len(values) :]
        flips = [qp.X(wire) for wire, value in zip(controls, values, strict=True) if not value]
        return flips, controls, self.inner("op").on(rest)

    def _gates(self) -> list[Operator]:
        flips, controls, op = self._split()
        pieces = map_shared(lambda gate: controlled(gate, controls), op._gates())
        return [*flips, *(gate for piece in pieces for gate in piece), *flips]

    def _parts(self, estimate: bool) -> Parts:
        flips, controls, op = self._split()
        return [(flip, 2) for flip in flips] + [
            (gate, times)
            for part, times in op.parts(estimate)
            for gate in controlled(part, spare_labels(part.wires, len(controls)))
        ]


def controlled(op: Operator, controls: Sequence[Hashable]) -> list[Operator]:
    """Operators that apply `op` where all `controls` are 1."""
    base, inverted = unwrap(op)
    if isinstance(base, Template):
        selected = Selected(base, controls, [1] * len(controls))
        return [qp.adjoint(selected) if inverted else selected]
    if op.name in _FLIPS:
        values = [*[1] * len(controls), *getattr(op, "control_values", [])]
        return [flip_if([*controls, *op.wires[:-1]], op.wires[-1], values)]
    if op.name == "SWAP":
        outer = qp.CNOT(op.wires[::-1])
        return [outer, flip_if([*controls, op.wires[0]], op.wires[1], 1), outer]
    if op.name == "Rot":  # qp.CRot cannot mix Torch angles with constant ones
        return [gate for part in op.decomposition() for gate in controlled(part, controls)]
    if op.name in _TILTS:
        tilt, wire = _TILTS[op.name], op.wires[0]
        return [qp.RY(tilt, wire), flip_if(controls, wire, 1), qp.RY(-tilt, wire)]
    word = op.hyperparameters["pauli_word"] if op.name == "PauliRot" else _AXES.get(op.name, "")
    letters = [(wire, axis) for wire, axis in zip(op.wires, word, strict=False) if axis != "I"]
    if not letters:
        return [qp.ctrl(op, controls)]
    # A Pauli gate that anticommutes with the generator reverses the second half of the rotation.
    wire, axis = letters[0]
    flip = [flip_if(controls, wire, 1)]
    if axis == "X":
        flip = [qp.Hadamard(wire), *flip, qp.Hadamard(wire)]
    first, second = (bind_new_parameters(op, [sign * op.data[0] / 2]) for sign in (1, -1))
    return [first, *flip, second, *flip]
