"""Templates that apply a matrix on success."""

from collections.abc import Hashable, Iterator
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.queuing import QueuingManager

from qsfa_pl.linalg.arrays import require_constant
from qsfa_pl.qram.trees import feature_qubits
from qsfa_pl.templates.base import Template, held_in, quietly
from qsfa_pl.templates.plumbing.tensors import is_trainable

# An imaginary part below this is the rounding of complex gates that make a real block.
_ROUNDING = 1e-12


class BlockTemplate(Template):
    """A unitary whose top-left corner is a matrix of interest.

    The wires are the work wires, then the feature wires. The input is on the feature wires, with
    the work wires in ``|0>``. The output is on the last wires, and is right where all `ancillas`
    are found in ``|0>``.

    A subclass has the setting ``shape``, and may have ``normalisation``. With ``swap=True``, its
    output arises on the last work wires, and its gates end in the `_swaps` that move it.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the block, without padding."""
        return self.hyperparameters["shape"]

    @property
    def normalisation(self) -> float:
        """The factor by which the block is smaller than the matrix that it stands for."""
        return self.hyperparameters.get("normalisation", 1.0)

    @property
    def error(self) -> float:
        """The sum of the errors asked of the polynomials inside; 0 for an exact encoding."""
        return float(sum(getattr(function, "epsilon", 0) for function in set(self.functions())))

    @property
    def feature_wires(self) -> list[Hashable]:
        """The wires that take the input."""
        return list(self.wires[-feature_qubits(self.shape[1]) :])

    @property
    def output_wires(self) -> list[Hashable]:
        """The wires that hold the output: the feature wires, if the block is square."""
        return list(self.wires[-feature_qubits(self.shape[0]) :])

    @property
    def ancillas(self) -> list[Hashable]:
        """The wires that are all 0 on success."""
        return list(self.wires[: -len(self.output_wires)])

    def _widths(self) -> dict[str, int]:
        feature = feature_qubits(self.shape[1])
        return {"work": len(self.wires) - feature, "feature": feature}

    def claim(self, inverted: bool) -> tuple[list[Hashable], list[Hashable]]:
        """Its work wires must be free, and the ancillas then hold its failures."""
        work = list(self.wires[: self.n_work])
        return self.ancillas if inverted else work, max(work, self.ancillas, key=len)

    def as_block(self) -> "BlockTemplate":
        """This block, taken out of the circuit for use inside another."""
        return self.nested()

    def block(self) -> np.ndarray:
        """The matrix that the gates apply on success, computed classically."""
        raise NotImplementedError

    def functions(self) -> Iterator[Any]:
        """The polynomials in this template and those nested in it, or the targets they follow."""
        for op in held_in(self.settings(), BlockTemplate):
            yield from op.functions()

    def unswapped(self) -> tuple["BlockTemplate", list[Hashable]]:
        """This template without any SWAP gates that only move its output, and its ancillas then.

        A caller that undoes the template or measures it at once does not need those gates.
        """
        if "swap" not in self.hyperparameters:
            return self, self.ancillas
        rows = self._row_wires()
        return self.replace(swap=False), [wire for wire in self.wires if wire not in rows]

    def _row_wires(self) -> list[Hashable]:
        """The wires that hold the output before the swaps."""
        return list(self.wires[self.n_work - len(self.output_wires) : self.n_work])

    def _swaps(self) -> list[Operator]:
        """Swaps that move the row wires behind the feature wires, unless they are left out."""
        if not self.hyperparameters["swap"]:
            return []
        rows, feature = self._row_wires(), self.feature_wires
        wires, held, swaps = rows + feature, rows + feature, []
        for place, wanted in enumerate(feature + rows):
            if (source := held.index(wanted)) != place:
                held[place], held[source] = held[source], held[place]
                swaps.append(qp.SWAP([wires[place], wires[source]]))
        return swaps


class AdjointBlock(BlockTemplate):
    """``qp.adjoint`` of a block template: its block is the conjugate transpose."""

    def __init__(self, base: BlockTemplate) -> None:
        super().__init__(wires=base.wires, base=base.nested(), shape=base.shape[::-1])

    @property
    def base(self) -> BlockTemplate:
        """The template that is undone, on its wires."""
        return self.inner("base").on(self.wires)

    @property
    def normalisation(self) -> float:
        """That of the base."""
        return self.inner("base").normalisation

    @property
    def shown_name(self) -> str:
        """The base's name, with PennyLane's sign for an adjoint."""
        return f"{self.base.shown_name}†"

    def block(self) -> np.ndarray:
        """The conjugate transpose of the base's block."""
        return qp.math.conj(qp.math.T(self.base.block()))

    def _details(self) -> list[str]:
        return self.base._details()

    def _gates(self) -> list[Operator]:
        return [qp.adjoint(self.base)]


def real_if_close(block: Any) -> Any:
    """A simulated block without its imaginary part, if that is only rounding and it is constant."""
    if is_trainable(block) or np.abs(np.imag(block)).max() > _ROUNDING:
        return block
    return np.real(block)


def as_block(op: Any) -> BlockTemplate | None:
    """The block template for an operator, if it is a kind of block encoding."""
    if isinstance(op, qp.BlockEncode | qp.FABLE | qp.PrepSelPrep):
        return resolve_name("qsfa_pl.templates.data.custom_encoding:wrapped")(op)
    if isinstance(op, qp.ops.Adjoint) and (base := as_block(op.base)) is not None:
        QueuingManager.remove(op)
        with quietly():
            return base.base if isinstance(base, AdjointBlock) else AdjointBlock(base)
    return op.as_block() if hasattr(op, "as_block") else None


def require_block(op: Any, name: str, *, trainable: bool = False) -> BlockTemplate:
    """Take a block encoding out of the circuit, to nest it in another.

    Allow it to be `trainable` only if no polynomial or other setting is derived from its numbers.
    """
    if (block := as_block(op)) is None:
        raise TypeError(
            f"{name} must be a template that succeeds when its ancillas are 0, such as "
            "QRAMBlockEncode(M), Whitening(X), qp.BlockEncode, qp.FABLE or qp.PrepSelPrep, not "
            f"{type(op).__name__}. Wrap any other encoding in CustomEncoding, and a list of state "
            "preparations in StateEncoding."
        )
    if trainable or not block.data:
        return block
    for value in block.data:
        require_constant(value, f"The matrix of this {name}")
    return block.frozen()


def require_same_features(first: Any, second: Any, *names: str) -> None:
    """Refuse two matrices of different widths."""
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            f"{names[0]} has {first.shape[1]} features and {names[1]} has {second.shape[1]}. "
            "They must be the same."
        )
