"""Kronecker powers of stored rows. The QRAM holds only the short rows, whatever the degree."""

import hashlib
from numbers import Integral
from typing import Any

import numpy as np

from qsfa_pl.linalg.matrices import DenseMatrix, StoredMatrix
from qsfa_pl.linalg.threads import kept
from qsfa_pl.qram.trees import feature_qubits, qubits

MAX_DEGREE = 1000
"""Long before this many copies, all rows that differ are orthogonal."""


def checked_degree(degree: Any) -> int:
    """The number of copies of a row."""
    if (
        isinstance(degree, bool)
        or not isinstance(degree, Integral)
        or not 1 <= int(degree) <= MAX_DEGREE
    ):
        raise ValueError(
            f"degree must be an integer of at least 1 and at most {MAX_DEGREE}, not {degree!r}."
        )
    return int(degree)


def kronecker_powers(rows: np.ndarray, degree: int) -> np.ndarray:
    """The power of each row, after padding it to fill its wires."""
    padded = np.pad(rows, ((0, 0), (0, (1 << feature_qubits(rows.shape[1])) - rows.shape[1])))
    powers = padded
    for _ in range(degree - 1):
        powers = (powers[:, :, None] * padded[:, None, :]).reshape(len(rows), -1)
    return powers


class KroneckerPowers(StoredMatrix):
    """The powers of the rows of `short`, over their Frobenius norm `norm`.

    Attributes
    ----------
    lengths : ndarray
        The norm of each row of this matrix.
    shrink : float
        The factor on the short rows whose powers are the rows of this matrix.
    """

    def __init__(self, short: StoredMatrix, degree: int) -> None:
        self.short, self.degree = short, checked_degree(degree)
        n, r = short.shape
        super().__init__((n, 1 << feature_qubits(r) * self.degree), f"{short.key}-power-{degree}")
        lengths = np.concatenate([np.hypot.reduce(np.abs(p), axis=1) for p in short.pieces()])
        if not (longest := lengths.max()):
            raise ValueError("The zero matrix has no block encoding. Give it a non-zero entry.")
        relative = (lengths / longest) ** self.degree  # the powers themselves may overflow
        self.lengths = relative / np.linalg.norm(relative)
        self.shrink = float(self.lengths.max() ** (1 / self.degree) / longest)
        self.frobenius = 1.0

    @property
    def norm(self) -> float:
        """The Frobenius norm of the powers of the short rows as they are."""
        return float(np.float64(self.shrink) ** -self.degree)

    @kept
    def column_of_lengths(self) -> StoredMatrix:
        """A matrix whose tree over the row norms is that of this one."""
        return DenseMatrix(self.lengths[:, None])

    def piece(self, rows: slice) -> np.ndarray:
        return kronecker_powers(self.shrink * self.short.piece(rows), self.degree)


class Interleaved(StoredMatrix):
    """Labelled rows at the addresses ``(position in the class, class)``, and zero rows elsewhere.

    A uniform superposition over the positions then sums the rows of each class at once.

    Parameters
    ----------
    members : ndarray
        The rows, in any order.
    labels : ndarray
        The class number of each.
    """

    def __init__(self, members: np.ndarray, labels: np.ndarray) -> None:
        self.members, self.labels = DenseMatrix(members, "X"), labels
        self.counts = np.bincount(labels)
        self._addresses = np.empty(len(labels), dtype=np.int64)
        stride = 1 << qubits(len(self.counts))
        for k, count in enumerate(self.counts):
            self._addresses[labels == k] = stride * np.arange(count) + k
        digest = hashlib.sha256(self._addresses.tobytes()).hexdigest()
        shape = stride * int(self.counts.max()), self.members.shape[1]
        super().__init__(shape, f"{self.members.key}-{digest}")

    def piece(self, rows: slice) -> np.ndarray:
        inside = (self._addresses >= rows.start) & (self._addresses < rows.stop)
        piece = np.zeros((rows.stop - rows.start, self.shape[1]))
        piece[self._addresses[inside] - rows.start] = self.members.rows()[inside]
        return piece
