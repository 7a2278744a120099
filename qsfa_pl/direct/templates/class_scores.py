"""The scores of all classes from one pseudo-inverse. This is not the paper's algorithm."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.polynomials._filter import LeastSquaresFilter
from qsfa_pl.qram.class_stack import ClassStack, LabelledRows
from qsfa_pl.qram.rounding import RoundedStack
from qsfa_pl.templates.base import Parts, Template, flip_if
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.registers import Placement, check_encoding, placed
from qsfa_pl.templates.transforms.singular_value_transform import SingularValueTransform


class ScoreTransform(SingularValueTransform):
    """The least-squares filter on an encoding, whose last row wires then hold the class."""

    def _filtered(self, encoding: BlockTemplate, depth: int, registers: Placement) -> None:
        function = LeastSquaresFilter(depth)
        self._transform(encoding, function.polynomial(), registers, filter=function, swap=True)

    @property
    def filter(self) -> LeastSquaresFilter:
        """The polynomial in closed form."""
        return self.hyperparameters["filter"]

    @property
    def depth(self) -> int:
        """How often the encoding or its adjoint is applied."""
        return self.filter.depth

    def unswapped(self) -> tuple[BlockTemplate, list[Hashable]]:
        """Without the final swaps, the class stays on the last row wires."""
        ancillas = [wire for wire in self.wires if wire not in self._class_wires()]
        return self.replace(swap=False), ancillas

    def _wrapped(self) -> list[Template]:
        return []

    def _details(self) -> list[str]:
        return [f"depth={self.depth}"]

    def _class_wires(self) -> list[Hashable]:
        return list(self.wires[self.n_work - len(self.output_wires) : self.n_work])

    def _closing(self) -> list[Operator]:
        """The gates that follow the polynomial."""
        return self._swaps()

    def _swaps(self) -> list[Operator]:
        """Move the class to the output wires. The two may overlap, so the last bit goes first."""
        if not self.hyperparameters["swap"]:
            return []
        pairs = zip(self._class_wires()[::-1], self.output_wires[::-1], strict=True)
        return [qp.SWAP(pair) for pair in pairs]

    def _alternation(self) -> list[tuple[Operator, Operator]]:
        """The encoding and its adjoint, each with the gate that tests for its input subspace."""
        (op, ancillas), real = self.encoding.unswapped(), self.wires[0]
        rows = self.wires[1 : self.n_work]
        return [(op, flip_if(rows, real)), (qp.adjoint(op), flip_if(ancillas, real))]

    def _gates(self) -> list[Operator]:
        steps, real = self._alternation(), self.wires[0]
        first, *inner, last = self.function.phases.tolist()
        # Each phase of QSVT depends on whether the state lies in a subspace, which two controlled X
        # gates test. The input is known to lie in it, and so is a successful output. So the first
        # and the last phase need no test, and merge into one rotation.
        gates = [qp.Hadamard(real), qp.RZ(-2 * (first + last), real), steps[0][0]]
        for j, phase in enumerate(inner, 1):
            step, mark = steps[j % 2]
            gates += mark, qp.RZ(2 * phase, real), mark, step
        return [*gates, qp.Hadamard(real), *self._closing()]

    def _parts(self, estimate: bool) -> Parts:
        (forward, forward_mark), (backward, backward_mark) = self._alternation()
        pairs = self.depth // 2
        return [
            (qp.Hadamard(0), 2),
            (qp.RZ(0.0, 0), self.depth),
            (forward, pairs + 1),
            (backward, pairs),
            (forward_mark, 2 * pairs),
            (backward_mark, 2 * pairs),
            *((gate, 1) for gate in self._closing()),
        ]


class ClassScores(ScoreTransform):
    r"""Turn :math:`|x\rangle` into :math:`\sum_k f_k(x) |k\rangle` on success.

    :math:`f_k(x) = p_k m_k^T B^{-1} x` is the least-squares fit of the indicator of class
    :math:`k`, which has the mean row :math:`m_k` and the share :math:`p_k` of the rows;
    :math:`B = X^T X / n`. This is regularised least squares over the slow space. It is not the
    paper's QSFA and QFD, and it does not give :math:`F_k`.

    The QRAM holds a matrix :math:`S` with :math:`S^T S = B` whose first rows are multiples of the
    class means. An odd polynomial near :math:`1 / s` on its singular values does the training.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features), QRAM or block encoding
        Used as it is. Standardise it and append a column of ones: the scores then sum to about 1,
        and little is lost when a measurement squares them. With a block encoding, the polynomial
        acts on that, and the circuit then sums the rows of each class.
    y : array-like of shape (n_rows,)
        The labels. Classes are numbered in sorted order, or as in the ``classes`` of a `QRAM`,
        which needs no `y`.
    registers : Registers or dict, optional
        From ``layout(X, n_classes=...)``. Default: wires ``0, 1, ...``.
    depth : int
        The degree of the polynomial, which is odd: how often the encoding is applied. It is the
        regulariser. Singular values under about ``4 / depth`` of the Frobenius norm are damped.
    encoding : {"triangular", "rows"}
        For an array: under the class means, store the square factor of the other rows, which
        takes ``O(n d**2)`` classical work, or those rows themselves.
    angle_bits : int, optional
        Round every RY angle of the rows to a multiple of ``2 pi / 2**angle_bits``, so that
        `by_lookup` can load them from tables.
    wires : iterable, optional
        Instead of `registers`: the work wires, then the feature wires.

    Examples
    --------
    >>> X, y = np.array([[-2, 1], [-1, 1], [1, 1], [2, 1]]), ["a", "a", "b", "b"]
    >>> op = ClassScores(X, y, depth=41)
    >>> (op.normalisation * qp.matrix(op)[:2, :2].real @ [1, 1]).round(2).tolist()
    [0.2, 0.8]
    """

    for_circuits, data_arguments = "qsfa_pl.direct.templates.encoded_scores:EncodedScores", ("X",)

    def __init__(
        self,
        X: Any,
        y: Any = None,
        registers: Placement = None,
        *,
        depth: int,
        encoding: str = "triangular",
        angle_bits: int | None = None,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        check_encoding(encoding)
        stack = ClassStack(LabelledRows.of(X, y), encoding)
        stored = QRAMBlockEncode(stack, angle_bits=angle_bits).nested()
        self._filtered(stored, depth, placed(registers, wires))

    @property
    def stack(self) -> ClassStack | RoundedStack:
        """The stored matrix :math:`S`."""
        return self.hyperparameters["encoding"].hyperparameters["matrix"]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of classes and of features."""
        return len(self.stack.class_rows), self.stack.shape[1]

    @property
    def normalisation(self) -> float:
        """The block times this takes a vector to its scores."""
        stack = self.stack
        return float(np.sqrt(stack.largest_share) / (self.filter.scale * stack.frobenius))

    def block(self) -> np.ndarray:
        """The class rows of the polynomial of :math:`S`."""
        return super().block()[: self.shape[0]]
