"""The tensor powers and the class scores of rows that come as a block encoding."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.direct.templates.kronecker import split
from qsfa_pl.polynomials._filter import LeastSquaresFilter
from qsfa_pl.qram.class_stack import numbered_rows
from qsfa_pl.qram.powers import checked_degree, kronecker_powers
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode
from qsfa_pl.templates.data.composed import refuse_angle_bits
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import (
    Placement,
    check_encoding,
    feature_qubits,
    placed,
    take,
)
from qsfa_pl.templates.transforms.singular_value_transform import SingularValueTransform


class EncodedPowers(BlockTemplate):
    """What `TensorBlockEncode` gives for a block encoding.

    The encoding runs on each copy of the feature register, with work wires of its own. Success
    also requires that all copies arrive at the same row.
    """

    shown_as = "TensorBlockEncode"

    def __init__(
        self,
        X: Any,
        registers: Placement = None,
        *,
        degree: int,
        angle_bits: int | None = None,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        refuse_angle_bits(angle_bits)
        X, degree = require_block(X, "X"), checked_degree(degree)
        sizes = {"work": degree * X.n_work, "feature": degree * len(X.feature_wires)}
        super().__init__(wires=take(placed(registers, wires), **sizes), X=X, degree=degree)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows, and the length of a padded row to the power of the degree."""
        n, d = self.inner("X").shape
        return n, 1 << feature_qubits(d) * self.hyperparameters["degree"]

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
        works, features = (
            split(w, degree) for w in (self.wires[: self.n_work], self.feature_wires)
        )
        copies = [X.on(work + feature) for work, feature in zip(works, features, strict=True)]
        row = copies[-1].output_wires
        gates: list[Operator] = [*copies]
        for copy in copies[:-1]:
            gates += map(qp.CNOT, zip(row, copy.output_wires, strict=True))
        # The row moves to the last wires. The two may overlap, so its last bit goes first.
        pairs = zip(row[::-1], self.output_wires[::-1], strict=True)
        return gates + [qp.SWAP(pair) for pair in pairs if pair[0] != pair[1]]


class EncodedScores(EncodingProduct):
    r"""What `ClassScores` gives for a block encoding, whose class means are not known.

    The least-squares filter turns :math:`|x\rangle` into :math:`X (X^\dagger X)^{-1} x`, which has
    one amplitude for each row. A matrix of zeros and ones then sums those of each class.
    """

    shown_as = "ClassScores"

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
        refuse_angle_bits(angle_bits)
        X = require_block(X, "X", trainable=True)
        _, labels = numbered_rows(np.ones((X.shape[0], 1)), y)
        with quietly():
            filtered = SingularValueTransform(X, LeastSquaresFilter(depth).polynomial())
            # This exponent normalises by the spectral norm: the root of the largest class's size.
            sums = QRAMBlockEncode(np.eye(labels.max() + 1)[labels].T, mu=0.5)
        super().__init__(sums, filtered, registers=registers, wires=wires)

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

    shown_as = "TensorClassScores"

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
        super().__init__(EncodedPowers(X, degree=degree), y, registers, depth=depth, wires=wires)
