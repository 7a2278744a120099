"""Quantum singular value transformation (Gilyen, Su, Low and Wiebe, arXiv:1806.01838)."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pennylane as qp
import scipy.linalg
from pennylane.operation import Operator

from qsfa_pl.linalg.matrices import eigh
from qsfa_pl.polynomials import Polynomial
from qsfa_pl.templates.base import Parts, Template, flip_if
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, placed, take
from qsfa_pl.templates.plumbing.tensors import like, product
from qsfa_pl.templates.plumbing.walk import HIGHEST_GATE_DEGREE


class SingularValueTransform(BlockTemplate):
    r"""Apply a real polynomial to the singular values of a block :math:`A = U \Sigma V^T`.

    The new block is :math:`U P(\Sigma) V^T` for odd :math:`P`, and :math:`V P(\Sigma) V^T` for even
    :math:`P`. The circuit alternates the encoding and its adjoint with phase rotations. One more
    work wire, between two Hadamard gates, takes the real part.

    Parameters
    ----------
    encoding : block template, ``qp.BlockEncode``, ``qp.FABLE`` or ``qp.PrepSelPrep``
        Its own wires do not matter, and it is taken out of the circuit.
    polynomial : sequence of floats, numpy Chebyshev or numpy Polynomial
        Even or odd, and at most 1 in size on [-1, 1]. A sequence lists the coefficients of
        ``1, x, x**2, ...``; above degree 20 or so, use the Chebyshev basis.
    {registers wires}

    Examples
    --------
    >>> op = SingularValueTransform(QRAMBlockEncode([[0.6, 0], [0, -0.8]]), [0, 0, 0, 1])
    >>> print((qp.matrix(op)[:2, :2].real).round(3) + 0)
    [[ 0.216  0.   ]
     [ 0.    -0.512]]
    >>> op.queries
    6
    """

    _transposed = False
    _shows_encoding = True

    def __init__(
        self,
        encoding: BlockTemplate,
        polynomial: Any,
        registers: Placement = None,
        *,
        wires: Placement = None,
    ) -> None:
        encoding = require_block(encoding, "encoding", trainable=True)
        self._transform(encoding, Polynomial.coerce(polynomial), placed(registers, wires))

    def _transform(
        self, encoding: BlockTemplate, function: Any, registers: Placement, **settings: Any
    ) -> None:
        """Initialise with a polynomial, or with a target from which one is designed when needed."""
        wires = take(registers, work=1 + encoding.n_work, feature=len(encoding.feature_wires))
        n, d = encoding.shape
        settings.setdefault("shape", (n if _is_odd(function) else d, d))
        BlockTemplate.__init__(self, wires=wires, encoding=encoding, function=function, **settings)

    @property
    def encoding(self) -> BlockTemplate:
        """The transformed template, on its wires."""
        return self.inner("encoding").on(self.wires[1:])

    @property
    def function(self) -> Any:
        """The polynomial, or the target from which it is designed."""
        return self.hyperparameters["function"]

    @property
    def _polynomial(self) -> Polynomial:
        function = self.function
        return function if isinstance(function, Polynomial) else function.polynomial()

    @property
    def polynomial(self) -> np.polynomial.Chebyshev:
        """The polynomial that the gates apply."""
        return np.polynomial.Chebyshev(self._polynomial.coefficients)

    @property
    def degree(self) -> int:
        """Its degree: how often the encoding or its adjoint is applied."""
        return self._polynomial.degree

    @property
    def is_odd(self) -> bool:
        """Whether the polynomial is odd."""
        return _is_odd(self.function)

    def functions(self) -> Iterator[Any]:
        """This polynomial or target, then those inside the encoding."""
        yield self.function
        yield from super().functions()

    def block(self) -> np.ndarray:
        """The polynomial of the encoding's block."""
        return self.transformed(self.encoding.block(), self._polynomial)

    def transformed(
        self, block: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """`block` with `function` applied to its singular values, at this template's parity."""
        if self.data:
            return _by_recurrence(self._polynomial, block)
        if self.is_odd:
            left, values, right = scipy.linalg.svd(block, full_matrices=False)
            transformed = (left * function(values.clip(0, 1))) @ right
            return transformed.conj().T if self._transposed else transformed
        squares, vectors = eigh(block.T @ block.conj())  # which eigh reads transposed
        return (vectors * function(np.sqrt(squares.clip(0, 1)))) @ vectors.conj().T

    def _wrapped(self) -> list[Template]:
        return [self.encoding] if self._shows_encoding else []

    def _details(self) -> list[str]:
        function = self.function
        if isinstance(function, Polynomial) or function.degree_estimate <= HIGHEST_GATE_DEGREE:
            return [f"degree={self.degree}"]
        return [f"degree~{function.degree_estimate:.1e}"]  # a label must not wait for its design

    def _pieces(self) -> tuple[list[Operator], list[Operator]]:
        """The two operators that alternate, and for each the gate that tests its input subspace.

        Such a gate flips the first wire where that operator's ancillas are all 0.
        """
        encoding, real = self.encoding, self.wires[0]
        op, ancillas = (encoding, encoding.ancillas) if self.is_odd else encoding.unswapped()
        marks = [flip_if(encoding.wires[: encoding.n_work], real), flip_if(ancillas, real)]
        order = -1 if self._transposed else 1
        return [op, qp.adjoint(op)][::order], marks[::order]

    def _closing(self) -> list[Operator]:
        """The gates that follow the polynomial."""
        return []

    def _gates(self) -> list[Operator]:
        (steps, marks), real = self._pieces(), self.wires[0]
        gates = [qp.Hadamard(real)]
        for j, phase in enumerate(self._polynomial.phases):
            if j:
                gates.append(steps[1 - j % 2])
            gates += marks[j % 2], qp.RZ(2 * float(phase), real), marks[j % 2]
        return [*gates, qp.Hadamard(real), *self._closing()]

    def _parts(self, estimate: bool) -> Parts:
        (steps, marks), function = self._pieces(), self.function
        guess = estimate and not isinstance(function, Polynomial)
        degree = function.degree_estimate if guess else self.degree
        return [
            (qp.Hadamard(0), 2),
            (qp.RZ(0.0, 0), degree + 1),
            (steps[0], (degree + 1) // 2),
            (steps[1], degree // 2),
            (marks[0], 2 * (degree // 2 + 1)),
            (marks[1], 2 * ((degree + 1) // 2)),
            *((gate, 1) for gate in self._closing()),
        ]


class ClassRows(SingularValueTransform):
    """The first rows of an odd polynomial of an encoding, which are one for each class.

    The encoding leaves its output on the row wires, and only the class is moved, once.
    """

    _shows_encoding = False

    @property
    def stack(self) -> Any:
        """The stored matrix :math:`S`."""
        return self.inner("encoding").hyperparameters["matrix"]

    def block(self) -> np.ndarray:
        """The class rows of the polynomial of :math:`S`."""
        return super().block()[: self.shape[0]]

    def _pieces(self) -> tuple[list[Operator], list[Operator]]:
        (op, ancillas), real = self.encoding.unswapped(), self.wires[0]
        marks = [flip_if(self.wires[1 : self.n_work], real), flip_if(ancillas, real)]
        return [op, qp.adjoint(op)], marks

    def _closing(self) -> list[Operator]:
        """Move the class to the output wires. The two may overlap, so the last bit goes first."""
        pairs = zip(self._row_wires()[::-1], self.output_wires[::-1], strict=True)
        return [qp.SWAP(pair) for pair in pairs] if self.hyperparameters.get("swap", True) else []


def _is_odd(function: Any) -> bool:
    if isinstance(function, Polynomial):
        return function.degree % 2 == 1
    return getattr(function, "odd", False)


def _by_recurrence(polynomial: Polynomial, block: Any) -> Any:
    """The polynomial of a trainable block. An SVD has no gradient where singular values meet.

    With ``y = 2 s**2 - 1``, both ``T_2k(s)`` and ``T_2k+1(s) / s`` follow Chebyshev's recurrence.
    """
    parity = polynomial.degree % 2
    one = like(np.eye(qp.math.shape(block)[1]), block)
    y = 2 * (qp.math.conj(qp.math.T(block)) @ block) - one
    previous, current, total = one if parity else y, one, 0 * y
    for coefficient in polynomial.coefficients[parity::2]:
        total = total + float(coefficient) * current
        previous, current = current, 2 * product(y, current) - previous
    return block @ total if parity else total
