"""The whitening of the data (Algorithm 1, step 2)."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from qsfa_pl.linalg.conditioning import Conditioning, conditioning
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.polynomials import PEAK
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.templates.base import Template, is_circuit
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode, as_encoding
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.registers import Placement, placed
from qsfa_pl.templates.transforms.inverse import block_conditioning, inverse_target, smallest_needed
from qsfa_pl.templates.transforms.singular_value_transform import SingularValueTransform

# Simulating an encoding on every input takes this many amplitudes at most: 67 MB, and seconds.
_MOST_AMPLITUDES = 1 << 22


class Whitening(SingularValueTransform):
    r"""Apply :math:`B^{-1/2} = (X^T X)^{-1/2}` on success (Algorithm 1, step 2).

    An even polynomial near :math:`0.8\, s_{min} / s` transforms the encoding of ``X``. It is 0 at
    0, so null directions and padding are removed. The paper takes the extreme singular values as
    known. They are computed classically, unless you state `smallest`.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features), QRAM or block encoding
        Used as it is: centre it first. A block encoding may be complex, and then gets
        :math:`(X^\dagger X)^{-1/2}`.
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...``.
    epsilon : float
        The relative error in each direction.
    kappa_t : float, optional
        The condition threshold. Above 1, singular values below ``s_max / kappa_t`` are removed; up
        to 1, it is the share to keep. The degree grows with the inverse of the gap at the cut.
    smallest : float, optional
        A lower bound on the singular values of ``X`` that are not 0, instead of `kappa_t`. Any
        that lie below it are whitened only in part. A block encoding needs it, unless it is small
        enough to be simulated in a moment.
    encoding : {"triangular", "rows"}
        Store the square factor ``R`` of an array ``M = QR``, which takes fewer qubits, or its rows.
    mu : "frobenius", "best", float or sequence of floats
        The normalisation of a stored array: its Frobenius norm; the smallest of that and
        :math:`\mu_p` for several ``p``; or :math:`\mu_p` for one ``p``.
    wires : iterable, optional
        Instead of `registers`: the work wires, then the feature wires.

    Examples
    --------
    >>> op = Whitening([[2, 0], [0, 4], [0, 3]], epsilon=1e-3)
    >>> print((op.normalisation * qp.matrix(op)[:2, :2].real).round(2) + 0)
    [[0.5 0. ]
     [0.  0.2]]
    """

    def __init__(
        self,
        X: Any,
        registers: Placement = None,
        *,
        epsilon: float = 1e-5,
        kappa_t: float | None = None,
        smallest: float | None = None,
        encoding: str = "triangular",
        mu: str | float | Sequence[float] = "frobenius",
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        if is_circuit(X) or smallest is not None:
            given = as_encoding(X, "X", encoding=encoding, mu=mu)
            kept = encoded_bounds(given, kappa_t, smallest)
            self._invert(given, None, kept, epsilon, placed(registers, wires))
            return
        matrix = as_matrix(X, "X")
        stored = QRAMBlockEncode(matrix, encoding=encoding, mu=mu).nested()
        kept = conditioning(matrix, kappa_t)
        self._invert(stored, matrix, kept, epsilon, placed(registers, wires))

    @classmethod
    def of_encoding(
        cls, stored: BlockTemplate, X: StoredMatrix | None, kept: Conditioning, epsilon: float
    ) -> "Whitening":
        """The whitening of a matrix whose encoding and bounds are known, on wires ``0, 1, ...``."""
        op = cls.__new__(cls)
        op._invert(stored, X, kept, epsilon, None)
        return op

    def _invert(
        self,
        stored: BlockTemplate,
        X: StoredMatrix | None,
        kept: Conditioning,
        epsilon: float,
        registers: Placement,
    ) -> None:
        target = inverse_target(kept, stored.normalisation, epsilon, odd=False)
        self._transform(stored, target, registers, X=X, rank=kept.rank)

    @property
    def is_stored(self) -> bool:
        """Whether the matrix is known, and is not only given by a block encoding."""
        return self.hyperparameters["X"] is not None

    @property
    def X(self) -> StoredMatrix:
        """The whitened matrix, if it `is_stored`."""
        return self.hyperparameters["X"]

    @property
    def normalisation(self) -> float:
        r"""The block is :math:`B^{-1/2}` divided by this."""
        return 1 / (PEAK * self.function.low * self.encoding.normalisation)

    def _wrapped(self) -> list[Template]:
        return []

    def block(self) -> np.ndarray:
        """The block. A stored matrix may not have kept its rows, so its Gram matrix is used."""
        if not self.is_stored:
            return super().block()
        values, vectors = self.X.spectrum
        gains = self._polynomial((values / self.encoding.normalisation).clip(0, 1))
        return (vectors * gains) @ vectors.T


def encoded_bounds(X: BlockTemplate, kappa_t: float | None, smallest: float | None) -> Conditioning:
    """Bounds on the singular values of the matrix that a block encoding stands for."""
    is_quick = isinstance(X, QRAMBlockEncode) or X.shape[1] << len(X.wires) <= _MOST_AMPLITUDES
    if smallest is None and not is_quick:
        raise smallest_needed(X)
    *bounds, rank = block_conditioning(X, kappa_t, smallest)
    low, high, cut = (float(bound * X.normalisation) for bound in bounds)
    return Conditioning(low, high, cut, rank)
