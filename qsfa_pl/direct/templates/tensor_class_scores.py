"""The class scores of a polynomial kernel, whose expansion happens inside the circuit."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.direct.templates.class_scores import ScoreTransform
from qsfa_pl.direct.templates.kronecker import TensorBlockEncode
from qsfa_pl.qram.class_stack import numbered_rows
from qsfa_pl.qram.powers import Interleaved, KroneckerPowers
from qsfa_pl.templates.data.queries import QRAMNorms
from qsfa_pl.templates.plumbing.registers import Placement, placed


class TensorClassScores(ScoreTransform):
    r"""`ClassScores` for the rows :math:`x_i^{\otimes D}`, from a QRAM of the rows :math:`x_i`.

    It turns :math:`|x\rangle^{\otimes D}` into :math:`\sum_k f_k(x) |k\rangle` on success, where
    :math:`f_k` is the least-squares fit of class k's indicator with the kernel
    :math:`(x_i \cdot x)^D`. It is not the paper's QSFA and QFD.

    No class mean is stored, as that would take a vector of the expanded length. A row's address is
    its position in its class, then the class. After the polynomial on `TensorBlockEncode`, undoing
    a uniform superposition over the positions sums each class's rows.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features), QRAM or block encoding
        Used as it is. Append a constant to each row, and scale it to length 1.
    y : array-like of shape (n_rows,)
        The labels. Classes are numbered in sorted order, or as in the ``classes`` of a `QRAM`,
        which needs no `y`.
    registers : Registers or dict, optional
        From ``layout(QRAM(X, y), degree=degree)``. Default: wires ``0, 1, ...``.
    degree : int
        The number of copies, D.
    depth : int
        The degree of the polynomial, which is odd: how often the encoding is applied. For rows of
        length 1 it acts much like a ridge of ``12 n / depth**2`` on the kernel.
    wires : iterable, optional
        Instead of `registers`: the work wires, then the feature wires.

    Examples
    --------
    No line through 0 tells these two classes apart, but the squares do.

    >>> X, y = [[1, 0], [-1, 0], [0, 1], [0, -1]], ["a", "a", "b", "b"]
    >>> op = TensorClassScores(X, y, degree=2, depth=21)
    >>> x = np.kron([0.6, 0.8], [0.6, 0.8])
    >>> (op.normalisation * qp.matrix(op)[:2, :4].real @ x).round(2).tolist()
    [0.36, 0.64]
    """

    for_circuits = "qsfa_pl.direct.templates.encoded_scores:EncodedTensorScores"
    data_arguments = ("X",)

    def __init__(
        self,
        X: Any,
        y: Any = None,
        registers: Placement = None,
        *,
        degree: int,
        depth: int,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        rows = X if isinstance(X, Interleaved) else Interleaved(*numbered_rows(X, y))
        encoding = TensorBlockEncode(rows, degree=degree).nested()
        self._filtered(encoding, depth, placed(registers, wires))

    @property
    def powers(self) -> KroneckerPowers:
        """The encoded matrix, with its rows at their addresses."""
        return self.inner("encoding").powers

    @property
    def rows(self) -> Interleaved:
        """What the QRAM holds."""
        return self.inner("encoding").powers.short

    @property
    def shape(self) -> tuple[int, int]:
        """The number of classes, and the length of a padded row to the power of the degree."""
        return len(self.rows.counts), self.powers.shape[1]

    @property
    def normalisation(self) -> float:
        """The block times this takes the power of a vector to its scores."""
        return float(np.sqrt(self.rows.counts.max()) / (self.filter.scale * self.powers.norm))

    def block(self) -> np.ndarray:
        """The polynomial of the explicit Kronecker powers, summed over each class."""
        n_classes, d = self.shape
        by_position = super().block().reshape(self.rows.counts.max(), -1, d)
        return by_position.sum(axis=0)[:n_classes] / np.sqrt(len(by_position))

    def _closing(self) -> list[Operator]:
        positions = self.wires[1 : self.n_work - len(self.output_wires)]
        if not positions:
            return self._swaps()
        uniform = QRAMNorms(np.ones((self.rows.counts.max(), 1)), wires=positions)
        return [qp.adjoint(uniform), *self._swaps()]
