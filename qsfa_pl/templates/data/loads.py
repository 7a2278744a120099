"""The KP-trees with rounded angles that a template loads, and the wires that they act on."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.matrices import DenseMatrix, StoredMatrix
from qsfa_pl.linalg.stacked import Stacked
from qsfa_pl.qram.rounding import Rounded, finer
from qsfa_pl.qram.tables import TreeCounts
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode
from qsfa_pl.templates.data.queries import QRAMNorms, QRAMRows, QRAMStatePrep


@dataclass(frozen=True)
class Load:
    """Prepare, or if `undone` unprepare, the row of `vectors` that the first wires number.

    The circuit must never ask for a zero row.
    """

    vectors: StoredMatrix
    bits: int
    wires: Sequence[Hashable]
    n_controls: int = 0
    undone: bool = False

    def counts(self) -> TreeCounts:
        """Of the stored angles, or of the shape alone if the entries are not at hand."""
        if not self.vectors.has_rows:
            return TreeCounts.of_shape(*self.vectors.shape, self.bits)
        depth = len(self.wires) - self.n_controls
        return TreeCounts.of(self.vectors.pieces(), self.n_controls, depth, self.bits)


class Shape(StoredMatrix):
    """A matrix that is only counted."""

    has_rows = False
    frobenius = 1.0

    def piece(self, rows: slice) -> np.ndarray:
        raise ValueError("This matrix has a shape, and no entries.")


@singledispatch
def loads_of(template: Any) -> list[Load | Operator] | None:
    """A loader with rounded angles as its loads and other gates. None for any other template."""
    return None


@loads_of.register
def _state(op: QRAMStatePrep) -> list[Load | Operator] | None:
    bits = op.hyperparameters.get("angle_bits")
    return None if bits is None else [Load(DenseMatrix([op.data[0]]), bits, op.wires)]


@loads_of.register
def _norms(op: QRAMNorms) -> list[Load | Operator] | None:
    matrix = op.hyperparameters["matrix"]
    return [_norms_of(matrix, op.wires)] if isinstance(matrix, Rounded) else None


@loads_of.register
def _rows(op: QRAMRows) -> list[Load | Operator] | None:
    matrix, n_index = op.hyperparameters["matrix"], op.hyperparameters["n_index"]
    if not isinstance(matrix, Rounded):
        return None
    # On its own this template can meet any index, and one without a row leaves |0>.
    rows = np.pad(matrix.rows(), ((0, (1 << n_index) - matrix.shape[0]), (0, 0)))
    rows[~rows.any(axis=1), 0] = 1
    return [Load(DenseMatrix(rows), matrix.bits, op.wires, n_index)]


@loads_of.register
def _encoding(op: QRAMBlockEncode) -> list[Load | Operator] | None:
    matrix, index = op.hyperparameters["matrix"], op.wires[: op.n_work]
    if isinstance(matrix, Rounded):
        rows = Load(matrix, matrix.bits, op.wires, len(index), undone=True)
        return [_norms_of(matrix, index), rows, *op._swaps()]
    if isinstance(matrix, Stacked) and isinstance(matrix.top, Rounded):
        return [*_stack(matrix, op.wires, op.n_work), *op._swaps()]
    return None


def _stack(stack: Any, wires: Sequence[Hashable], n_index: int) -> list[Load | Operator]:
    """Two rounded halves under one exact rotation, which the threshold search may change."""
    if stack.rank is not None:
        raise ValueError(
            "The features are linearly dependent, so the stored rows are projected, and their "
            "angles are no longer round. Set a shrinkage above 0, or use fewer features."
        )
    top, bottom, half = stack.top, stack.bottom, stack.shape[0] // 2
    root = qp.RY(2 * np.arctan2(stack.weight * bottom.frobenius, top.frobenius), wires[0])
    norms = DenseMatrix([np.pad(m.norms, (0, half - m.shape[0])) for m in (top, bottom)])
    return [
        root,
        Load(norms, finer(top.bits), wires[:n_index], 1),
        Load(Stacked(top, bottom, 1.0), top.bits, wires, n_index, undone=True),
    ]


def _norms_of(matrix: Rounded, wires: Sequence[Hashable]) -> Load:
    norms = DenseMatrix([matrix.norms]) if matrix.has_rows else Shape((1, matrix.shape[0]))
    return Load(norms, finer(matrix.bits), wires)
