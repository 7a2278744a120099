"""The scores of all classes from one pseudo-inverse. This is not the paper's algorithm."""

from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.direct.templates.kronecker import TensorBlockEncode
from qsfa_pl.polynomials._filter import LeastSquaresFilter
from qsfa_pl.qram.class_stack import ClassStack, LabelledRows, numbered_rows
from qsfa_pl.qram.powers import Interleaved, KroneckerPowers
from qsfa_pl.templates.base import Parts, Template, is_circuit, quietly
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode, refuse_angle_bits
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.data.queries import QRAMNorms
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, check_encoding, placed
from qsfa_pl.templates.transforms.singular_value_transform import ClassRows, SingularValueTransform


class ScoreTransform(ClassRows):
    """The least-squares filter on an encoding, whose last row wires then hold the class."""

    def _filtered(self, stored: BlockTemplate, n_rows: int, depth: int, place: Placement) -> None:
        function = LeastSquaresFilter(depth)
        settings = {"shape": (n_rows, stored.shape[1]), "filter": function, "swap": True}
        self._transform(stored, function.polynomial(), place, **settings)

    @property
    def filter(self) -> LeastSquaresFilter:
        """The polynomial in closed form."""
        return self.hyperparameters["filter"]

    @property
    def depth(self) -> int:
        """How often the encoding or its adjoint is applied."""
        return self.filter.depth

    def _details(self) -> list[str]:
        return [f"depth={self.depth}"]

    def _gates(self) -> list[Operator]:
        (steps, marks), real = self._pieces(), self.wires[0]
        first, *inner, last = self.function.phases.tolist()
        # Each phase of QSVT depends on whether the state lies in a subspace, which two controlled X
        # gates test. The input is known to lie in it, and so is a successful output. So the first
        # and the last phase need no test, and merge into one rotation.
        gates = [qp.Hadamard(real), qp.RZ(-2 * (first + last), real), steps[0]]
        for j, phase in enumerate(inner, 1):
            gates += marks[j % 2], qp.RZ(2 * phase, real), marks[j % 2], steps[j % 2]
        return [*gates, qp.Hadamard(real), *self._closing()]

    def _parts(self, estimate: bool) -> Parts:
        (steps, marks), pairs = self._pieces(), self.depth // 2
        return [
            (qp.Hadamard(0), 2),
            (qp.RZ(0.0, 0), self.depth),
            (steps[0], pairs + 1),
            (steps[1], pairs),
            *((mark, 2 * pairs) for mark in marks),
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
    {y}
    registers : Registers or dict, optional
        From ``layout(X, n_classes=...)``. Default: wires ``0, 1, ...``.
    depth : int
        The degree of the polynomial, which is odd: how often the encoding is applied. It is the
        regulariser. Singular values under about ``4 / depth`` of the Frobenius norm are damped.
    encoding : {"triangular", "rows"}
        For an array: under the class means, store the square factor of the other rows, which
        takes ``O(n d**2)`` classical work, or those rows themselves.
    {angle_bits wires}

    Examples
    --------
    >>> X, y = np.array([[-2, 1], [-1, 1], [1, 1], [2, 1]]), ["a", "a", "b", "b"]
    >>> op = ClassScores(X, y, depth=41)
    >>> (op.normalisation * qp.matrix(op)[:2, :2].real @ [1, 1]).round(2).tolist()
    [0.2, 0.8]
    """

    def __init__(
        self,
        X: Any,
        y: Any = None,
        registers: Placement = None,
        *,
        depth: int,
        encoding: str = "triangular",
        angle_bits: int | None = None,
        wires: Placement = None,
    ) -> None:
        check_encoding(encoding)
        if is_circuit(X):
            refuse_angle_bits(angle_bits)
            self._substitute = EncodedScores(X, y, depth, placed(registers, wires))
            return
        stack = ClassStack(LabelledRows.of(X, y), encoding)
        stored = QRAMBlockEncode(stack, angle_bits=angle_bits).nested()
        self._filtered(stored, len(stack.class_rows), depth, placed(registers, wires))

    @property
    def normalisation(self) -> float:
        """The block times this takes a vector to its scores."""
        stack = self.stack
        return float(np.sqrt(stack.largest_share) / (self.filter.scale * stack.frobenius))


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
    {y}
    registers : Registers or dict, optional
        From ``layout(QRAM(X, y), degree=degree)``. Default: wires ``0, 1, ...``.
    degree : int
        The number of copies, D.
    depth : int
        The degree of the polynomial, which is odd: how often the encoding is applied. For rows of
        length 1 it acts much like a ridge of ``12 n / depth**2`` on the kernel.
    {wires}

    Examples
    --------
    No line through 0 tells these two classes apart, but the squares do.

    >>> X, y = [[1, 0], [-1, 0], [0, 1], [0, -1]], ["a", "a", "b", "b"]
    >>> op = TensorClassScores(X, y, degree=2, depth=21)
    >>> x = np.kron([0.6, 0.8], [0.6, 0.8])
    >>> (op.normalisation * qp.matrix(op)[:2, :4].real @ x).round(2).tolist()
    [0.36, 0.64]
    """

    def __init__(
        self,
        X: Any,
        y: Any = None,
        registers: Placement = None,
        *,
        degree: int,
        depth: int,
        wires: Placement = None,
    ) -> None:
        if is_circuit(X):
            powers = TensorBlockEncode(X, degree=degree)
            self._substitute = EncodedTensorScores(powers, y, depth, placed(registers, wires))
            return
        rows = X if isinstance(X, Interleaved) else Interleaved(*numbered_rows(X, y))
        encoding = TensorBlockEncode(rows, degree=degree).nested()
        self._filtered(encoding, len(rows.counts), depth, placed(registers, wires))

    @property
    def powers(self) -> KroneckerPowers:
        """The encoded matrix, with its rows at their addresses."""
        return self.inner("encoding").powers

    @property
    def rows(self) -> Interleaved:
        """What the QRAM holds."""
        return self.inner("encoding").powers.short

    @property
    def normalisation(self) -> float:
        """The block times this takes the power of a vector to its scores."""
        return float(np.sqrt(self.rows.counts.max()) / (self.filter.scale * self.powers.norm))

    def block(self) -> np.ndarray:
        """The polynomial of the explicit Kronecker powers, summed over each class."""
        n_classes, d = self.shape
        by_address = self.transformed(self.encoding.block(), self._polynomial)
        by_position = by_address.reshape(self.rows.counts.max(), -1, d)
        return by_position.sum(axis=0)[:n_classes] / np.sqrt(len(by_position))

    def _closing(self) -> list[Operator]:
        positions = self.wires[1 : self.n_work - len(self.output_wires)]
        if not positions:
            return super()._closing()
        uniform = QRAMNorms(np.ones((self.rows.counts.max(), 1)), wires=positions)
        return [qp.adjoint(uniform), *super()._closing()]


class EncodedScores(EncodingProduct):
    r"""What `ClassScores` gives for a block encoding, whose class means are not known.

    The least-squares filter turns :math:`|x\rangle` into :math:`X (X^\dagger X)^{-1} x`, which has
    one amplitude for each row. A matrix of zeros and ones then sums those of each class.
    """

    shown_as = stands_for = "ClassScores"

    def __init__(self, X: Any, y: Any, depth: int, place: Placement) -> None:
        X = require_block(X, "X", trainable=True)
        _, labels = numbered_rows(np.ones((X.shape[0], 1)), y)
        with quietly():
            filtered = SingularValueTransform(X, LeastSquaresFilter(depth).polynomial())
            # This exponent normalises by the spectral norm: the root of the largest class's size.
            sums = QRAMBlockEncode(np.eye(labels.max() + 1)[labels].T, mu=0.5)
        super().__init__(sums, filtered, registers=place)

    @property
    def depth(self) -> int:
        """How often the encoding or its adjoint is applied."""
        return self.inner("factors")[1].degree

    def _wrapped(self) -> list[Template]:
        return []

    def _details(self) -> list[str]:
        return [f"depth={self.depth}"]

    @property
    def normalisation(self) -> float:
        """The block times this takes a vector to its scores."""
        sums, filtered = self.inner("factors")
        scale = LeastSquaresFilter(self.depth).scale
        return sums.normalisation / (scale * filtered.encoding.normalisation)


class EncodedTensorScores(EncodedScores):
    """What `TensorClassScores` gives for a block encoding."""

    shown_as = stands_for = "TensorClassScores"
