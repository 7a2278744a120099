"""The class scores of rows that come as a block encoding."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from qsfa_pl.polynomials._filter import LeastSquaresFilter
from qsfa_pl.qram.class_stack import numbered_rows
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode
from qsfa_pl.templates.data.composed import EncodedPowers, refuse_angle_bits
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.block import require_block
from qsfa_pl.templates.plumbing.registers import Registers, check_encoding
from qsfa_pl.templates.transforms.singular_value_transform import SingularValueTransform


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
        registers: Registers | None = None,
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
        super().__init__(sums, filtered, registers, wires=wires)

    @property
    def depth(self) -> int:
        """How often the encoding or its adjoint is applied."""
        return self.inner("right").degree

    @property
    def normalisation(self) -> float:
        """The block times this takes a vector to its scores."""
        sums, filtered = self.inner("left"), self.inner("right")
        scale = LeastSquaresFilter(self.depth).scale
        return sums.normalisation / (scale * filtered.encoding.normalisation)


class EncodedTensorScores(EncodedScores):
    """What `TensorClassScores` gives for a block encoding."""

    shown_as = "TensorClassScores"

    def __init__(
        self,
        X: Any,
        y: Any = None,
        registers: Registers | None = None,
        *,
        degree: int,
        depth: int,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(EncodedPowers(X, degree=degree), y, registers, depth=depth, wires=wires)
