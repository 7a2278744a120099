"""Block encodings made of other operators: PennyLane's, or a user's."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pennylane as qp
from pennylane.devices.qubit import apply_operation
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.queuing import QueuingManager

from qsfa_pl._limits import require_memory
from qsfa_pl.qram.trees import feature_qubits
from qsfa_pl.templates.base import flip_if, quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate, real_if_close
from qsfa_pl.templates.plumbing.registers import Placement, placed, take
from qsfa_pl.templates.plumbing.subcircuit import Recipe, relabelled
from qsfa_pl.templates.plumbing.tensors import is_trainable
from qsfa_pl.templates.plumbing.user_circuits import (
    checked_gates,
    contents,
    operators_of,
    plain_gates,
    wires_of,
)


class CustomEncoding(BlockTemplate):
    r"""Your own circuit :math:`U` as a block template, for `SingularValueTransform` and its kin.

    .. math:: M = \mu \, (\langle 0| \otimes I) \, U \, (|0\rangle \otimes I)

    The block is what the circuit does to `feature_wires` when all its other wires start and end in
    ``|0>``. It may be complex, and the circuit's parameters stay trainable. ``qp.BlockEncode``,
    ``qp.FABLE`` and ``qp.PrepSelPrep`` need no wrapper: every template takes them as they are.

    Parameters
    ----------
    circuit : operator, sequence of operators, or quantum function without arguments
        Unitary. It is taken out of the surrounding circuit, and its labels only name its roles. A
        measurement that a function returns after its gates is left out, with a warning.
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...``, with the feature wires last.
    feature_wires : iterable
        The wires of `circuit` that hold the vector, the most significant first.
    shape : (int, int), optional
        Use only this top-left corner of the block. Cutting off the rest takes one more work wire.
    normalisation : float
        The factor :math:`\mu`: the block times this is the matrix that the circuit stands for.
    {wires}

    Examples
    --------
    >>> average = [qp.H("a"), qp.CNOT(["a", "x"]), qp.H("a")]  # (I + X) / 2
    >>> op = CustomEncoding(average, feature_wires=["x"], normalisation=2)
    >>> (op.normalisation * op.block()).round(6).tolist()
    [[1.0, 1.0], [1.0, 1.0]]
    """

    def __init__(
        self,
        circuit: Any,
        registers: Placement = None,
        *,
        feature_wires: Iterable[Hashable],
        shape: tuple[int, int] | None = None,
        normalisation: float = 1.0,
        wires: Placement = None,
    ) -> None:
        operators = operators_of(_without_result(circuit), "circuit")
        checked_gates(operators, "circuit")
        self._declare(operators, feature_wires, shape, normalisation, placed(registers, wires))

    def _declare(
        self, operators: list[Operator], index: Any, shape: Any, scale: Any, place: Placement
    ) -> None:
        """Initialise with checked operators, whose `index` wires hold the vector."""
        index = list(qp.wires.Wires(index))
        size = 1 << len(index)
        n, d = (size, size) if shape is None else map(int, shape)
        if not (index and 0 < n <= size and 0 < d <= size):
            raise ValueError(
                f"A block of shape {(n, d)} does not fit on the feature wires {index}. List more."
            )
        if not is_trainable(scale) and not 0 < scale < np.inf:
            raise ValueError(f"normalisation must be positive, not {scale}.")
        ancillas = [wire for wire in wires_of(operators) if wire not in index]
        is_cut = any(length < 1 << feature_qubits(length) for length in (n, d))
        first = 1 if is_cut or not ancillas else 0
        labels = {wire: number for number, wire in enumerate(ancillas + index, first)}
        with quietly():
            recipe, data = Recipe.split(([op.map_wires(labels) for op in operators], scale))
        wires = take(place, work=first + len(labels) - feature_qubits(d), feature=feature_qubits(d))
        super().__init__(*data, wires=wires, shape=(n, d), recipe=recipe, n_index=len(index))

    @property
    def normalisation(self) -> float:
        """As given."""
        return self.hyperparameters["recipe"].join(self.data)[1]

    def block(self) -> np.ndarray:
        """The block, by simulating the circuit on each basis vector."""
        return self._block

    @cached_property
    def _block(self) -> Any:
        (n, d), size = self.shape, 1 << len(self.wires)
        require_memory(48 * d * size, f"The block of {len(self.wires)} wires", "Use fewer wires.")
        basis = np.eye(d, size, dtype=complex).reshape(d, *[2] * len(self.wires))
        states = apply_operation(self.on(range(len(self.wires))), basis, is_state_batched=True)
        return real_if_close(qp.math.T(qp.math.reshape(states, (d, size)))[:n])

    def frozen(self) -> Self:
        """The encoding with its parameters as constants."""
        recipe = self.hyperparameters["recipe"].filled(self.data)
        return self.assemble((), self.wires, {**self.hyperparameters, "recipe": recipe})

    def _gates(self) -> list[Operator]:
        operators, _ = self.hyperparameters["recipe"].join(self.data)
        gates = relabelled(plain_gates(operators, "circuit"), dict(enumerate(self.wires)))
        # An input or output beyond the shape flips the first wire, and so counts as a failure.
        index, (n, d) = self.wires[-self.hyperparameters["n_index"] :], self.shape
        before = _flip_from(d, index[-feature_qubits(d) :], self.wires[0])
        return before + gates + _flip_from(n, index[-feature_qubits(n) :], self.wires[0])


def _without_result(circuit: Any) -> list[Any]:
    """The contents of a circuit, less any measurement that a function returns after its gates."""
    items = contents(circuit, "circuit")
    gates = [item for item in items if not isinstance(item, MeasurementProcess)]
    if not (callable(circuit) and 0 < len(gates) < len(items)):
        return items
    warnings.warn(
        "An encoding must not measure, so the measurement that this function returns is left out.",
        stacklevel=2,
    )
    return gates


def _flip_from(start: int, index: Sequence[Hashable], target: Hashable) -> list[Operator]:
    """Flip `target` where the `index` wires hold `start` or more."""
    gates = []
    while start < 1 << len(index):
        run = start & -start  # this many numbers from `start` on share their leading bits
        fixed = len(index) - run.bit_length() + 1
        bits = [int(bit) for bit in np.binary_repr(start // run, fixed)]
        gates.append(flip_if(index[:fixed], target, bits))
        start += run
    return gates


def wrapped(op: qp.BlockEncode | qp.FABLE | qp.PrepSelPrep) -> BlockTemplate:
    """One of PennyLane's block encodings as a block template, taken out of the circuit."""
    QueuingManager.remove(op)
    # Unlike the constructor, `_declare` takes a normalisation that depends on trainable data.
    block = CustomEncoding.__new__(CustomEncoding)
    with quietly():
        block._declare([op], *_declaration(op), None)
    return block


def _declaration(op: Any) -> tuple[Any, Any, Any]:
    """The feature wires, the shape and the normalisation of one of PennyLane's encodings."""
    if isinstance(op, qp.PrepSelPrep):
        return op.target_wires, None, qp.math.sum(qp.math.abs(qp.math.stack(op.coeffs)))
    if isinstance(op, qp.FABLE):
        n_index = len(op.wires) // 2
        return op.wires[-n_index:], None, 2.0**n_index
    if qp.math.get_interface(op.data[0]) == "torch" and is_trainable(op.data[0]):
        warnings.warn(
            "qp.BlockEncode cuts a Torch matrix off from its gradient. Train it through "
            "QRAMBlockEncode or qp.FABLE instead.",
            stacklevel=2,
        )
    n, d, _ = op.hyperparameters["subspace"]
    norm = op.hyperparameters["norm"]
    divisor = qp.math.sum(qp.math.maximum(norm, qp.math.ones_like(norm)))
    return op.wires[-feature_qubits(max(n, d)) :], (n, d), divisor
