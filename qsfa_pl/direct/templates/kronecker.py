"""The polynomial expansion inside the circuit: copies of a state multiply its amplitudes."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.powers import KroneckerPowers, checked_degree, kronecker_powers
from qsfa_pl.qram.rounding import Rounded, checked_bits, finer, rounded_directions
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.qram.trees import feature_qubits
from qsfa_pl.templates.base import Template, is_circuit, quietly
from qsfa_pl.templates.data.block_encode import refuse_angle_bits
from qsfa_pl.templates.data.queries import QRAMNorms, QRAMRows, QRAMStatePrep
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, feature_wires_of, placed, take
from qsfa_pl.templates.plumbing.tensors import as_vectors


class TensorStatePrep(Template):
    r"""Prepare :math:`|x\rangle^{\otimes D}`, whose amplitudes are the monomials of degree D.

    With a constant among the entries of ``x``, they include every lower degree too. Each copy is
    one `QRAMStatePrep`, so the operator is differentiable in ``x``.

    Parameters
    ----------
    x : array-like of shape (n_features,) or (batch, n_features)
        Real and not zero. Each copy is normalised, and padded with zeros to a power of two.
    wires : iterable
        ``degree * ceil(log2(n_features))`` wires, one copy after another.
    degree : int
        The number of copies, D.
    angle_bits : int, optional
        Round every RY angle to a multiple of ``2 pi / 2**angle_bits``. `x` must be constant.

    Examples
    --------
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     TensorStatePrep([3, 4], wires=[0, 1], degree=2)
    ...     return qp.state()
    >>> (25 * circuit().real).round(9).tolist()
    [9.0, 12.0, 12.0, 16.0]
    """

    num_params = 1
    own_ndims = (1,)

    def __init__(
        self, x: Any, wires: Placement | Hashable, *, degree: int, angle_bits: int | None = None
    ) -> None:
        x, _ = as_vectors(x)
        degree, length = checked_degree(degree), qp.math.shape(x)[-1]
        labels, needed = feature_wires_of(wires), degree * feature_qubits(length)
        if len(labels) != needed:
            raise ValueError(
                f"{degree} copies of {length} amplitudes need {needed} wires, not {len(labels)}."
            )
        with quietly():
            copy = QRAMStatePrep(x, labels[: needed // degree], angle_bits=angle_bits)
        super().__init__(*copy.data, wires=labels, degree=degree, **copy.hyperparameters)

    @property
    def degree(self) -> int:
        """The number of copies."""
        return self.hyperparameters["degree"]

    def _details(self) -> list[str]:
        return [f"degree={self.degree}"]

    def _gates(self) -> list[Operator]:
        bits, copies = self.hyperparameters["angle_bits"], split(self.wires, self.degree)
        return [QRAMStatePrep(self.data[0], copy, angle_bits=bits) for copy in copies]


class TensorBlockEncode(BlockTemplate):
    r"""Apply the matrix with the rows :math:`x_i^{\otimes D}`, over its Frobenius norm, on success.

    The QRAM holds only the rows :math:`x_i`. The circuit is :math:`U^\dagger V` as in
    `QRAMBlockEncode`, with :math:`U` queried once for each copy: D + 1 queries in all. If the rows
    have length 1, the normalisation is :math:`\sqrt{n}` at every degree.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features), QRAM or block encoding
        Each row is padded with zeros to a power of two, as in `TensorStatePrep`. A block encoding
        runs once for each copy, and the normalisation is then its own to the power D.
    registers : Registers or dict, optional
        From ``layout(X, degree=degree)``. Default: wires ``0, 1, ...``.
    degree : int
        The number of copies, D.
    {angle_bits wires}

    Examples
    --------
    >>> op = TensorBlockEncode([[1, 2], [3, -1]], degree=2)
    >>> (op.normalisation * qp.matrix(op)[:2, :4].real).round(9).tolist()
    [[1.0, 2.0, 2.0, 4.0], [9.0, -3.0, -3.0, 1.0]]
    """

    def __init__(
        self,
        X: Any,
        registers: Placement = None,
        *,
        degree: int,
        angle_bits: int | None = None,
        wires: Placement = None,
    ) -> None:
        if is_circuit(X):
            refuse_angle_bits(angle_bits)
            self._substitute = EncodedPowers(X, degree, placed(registers, wires))
            return
        short = as_matrix(X, "X")
        if angle_bits is not None:
            short = _RoundedForPowers(short, checked_bits(angle_bits), checked_degree(degree))
        matrix = KroneckerPowers(short, degree)
        work, feature = map(feature_qubits, matrix.shape)
        labels = take(placed(registers, wires), work=work, feature=feature)
        super().__init__(wires=labels, shape=matrix.shape, matrix=matrix, swap=True)

    @property
    def powers(self) -> KroneckerPowers:
        """The block, as a matrix that makes its rows on demand."""
        return self.hyperparameters["matrix"]

    @property
    def normalisation(self) -> float:
        """The Frobenius norm of the powers."""
        return self.powers.norm

    def block(self) -> np.ndarray:
        """The explicit Kronecker powers over their normalisation."""
        return self.powers.rows()

    def _details(self) -> list[str]:
        return [f"degree={self.powers.degree}"]

    def _gates(self) -> list[Operator]:
        powers, rows, feature = self.powers, list(self.wires[: self.n_work]), self.feature_wires
        # A single row needs no address, although a block template has one work wire at least.
        index = rows if powers.shape[0] > 1 else []
        bits = powers.short.bits if isinstance(powers.short, _RoundedForPowers) else None
        norms = [QRAMNorms(powers.column_of_lengths, angle_bits=bits, wires=index)] if index else []
        copies = split(feature, powers.degree)
        undone = [qp.adjoint(QRAMRows(powers.short, wires=index + copy)) for copy in copies]
        return norms + undone + self._swaps()


class EncodedPowers(BlockTemplate):
    """What `TensorBlockEncode` gives for a block encoding.

    The encoding runs on each copy of the feature register, with work wires of its own. Success
    also requires that all copies arrive at the same row.
    """

    shown_as = stands_for = "TensorBlockEncode"

    def __init__(self, X: Any, degree: int, place: Placement) -> None:
        X, degree = require_block(X, "X"), checked_degree(degree)
        feature = degree * len(X.feature_wires)
        wires = take(place, work=degree * X.n_work, feature=feature)
        super().__init__(wires=wires, shape=(X.shape[0], 1 << feature), X=X, degree=degree)

    @property
    def normalisation(self) -> float:
        """That of the encoding, to the power of the degree."""
        return self.inner("X").normalisation ** self.hyperparameters["degree"]

    def block(self) -> np.ndarray:
        """The Kronecker power of each row of the encoding's block."""
        n, d = self.shape
        require_memory(32 * n * d, f"The block of shape {self.shape}", "Use a lower degree.")
        return kronecker_powers(self.inner("X").block(), self.hyperparameters["degree"])

    def _gates(self) -> list[Operator]:
        X, degree = self.inner("X"), self.hyperparameters["degree"]
        works = split(self.wires[: self.n_work], degree)
        features = split(self.feature_wires, degree)
        copies = [X.on(work + feature) for work, feature in zip(works, features, strict=True)]
        row = copies[-1].output_wires
        gates: list[Operator] = [*copies]
        for copy in copies[:-1]:
            gates += map(qp.CNOT, zip(row, copy.output_wires, strict=True))
        # The row moves to the last wires. The two may overlap, so its last bit goes first.
        pairs = zip(row[::-1], self.output_wires[::-1], strict=True)
        return gates + [qp.SWAP(pair) for pair in pairs if pair[0] != pair[1]]


class _RoundedForPowers(Rounded):
    """Rounded rows whose tree of norms holds the norms of their powers, as the circuit's does."""

    def __init__(self, source: StoredMatrix, bits: int, degree: int) -> None:
        super().__init__(source, bits)
        self.key += f"-power-{degree}"
        lengths = np.linalg.norm(source.rows(), axis=1)
        longest = lengths.max() or 1.0
        powers = (lengths / longest) ** degree
        powers = np.linalg.norm(powers) * rounded_directions(powers, finer(bits))
        self._lengths = longest * powers ** (1 / degree)
        self.frobenius = float(np.linalg.norm(self._lengths))

    def piece(self, rows: slice) -> np.ndarray:
        return rounded_directions(self.source.piece(rows), self.bits) * self._lengths[rows, None]


def split(wires: Iterable[Hashable], n_copies: int) -> list[list[Hashable]]:
    """A register as equal parts."""
    wires = list(wires)
    size = len(wires) // n_copies
    return [wires[start : start + size] for start in range(0, len(wires), size)]
