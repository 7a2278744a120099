"""The matrix S: the class means, stacked on the rest of the data."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from qsfa_pl.linalg.arrays import plain_array
from qsfa_pl.linalg.derived import TriangularFactor
from qsfa_pl.linalg.matrices import DenseMatrix, StoredMatrix
from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.linalg.threads import Keeper, kept
from qsfa_pl.qram.derivatives import require_pairs
from qsfa_pl.qram.store import QRAM
from qsfa_pl.qram.trees import qubits

# Class means that differ by less than this share of a row's length differ only by rounding.
_ROUNDING = 1e-9


def numbered_rows(X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows and their class numbers: in sorted order, or in that of a `QRAM`."""
    if isinstance(X, QRAM):
        if y is not None:
            raise ValueError("This QRAM has its own labels. Leave y out.")
        X, y = X._labelled_rows()
    rows = DenseMatrix(X, "X").rows()
    if y is None or np.shape(y) != (len(rows),):
        raise ValueError(f"y must hold one label for each of the {len(rows)} rows of X.")
    classes, labels = np.unique(plain_array(y, "y"), return_inverse=True)
    if len(classes) < 2:
        raise ValueError("All rows are in one class. Give labels of at least two.")
    return rows, labels


@dataclass(frozen=True, eq=False)
class LabelledRows(Keeper):
    """Training rows with their classes.

    Attributes
    ----------
    data : StoredMatrix
        The rows over the root of their number. Its Gram matrix is ``B``.
    means, shares : ndarray
        The mean row ``m_k`` of each class, and its share ``p_k`` of the rows.
    labels : ndarray or None
        The class number of each row, unless only statistics were kept.
    shrinkage : float
        The share of white noise that the slow feature map mixes into ``B``.
    """

    data: StoredMatrix
    means: np.ndarray
    shares: np.ndarray
    labels: np.ndarray | None
    shrinkage: float = 0.0

    @classmethod
    def of(cls, X: Any, y: Any) -> "LabelledRows":
        """From rows and labels, with the classes sorted; or from a `QRAM`, in its own order."""
        if isinstance(X, LabelledRows) and y is None:
            return X
        rows, labels = numbered_rows(X, y)
        counts = np.bincount(labels)
        means = np.array([rows[labels == k].mean(axis=0) for k in range(len(counts))])
        return cls(DenseMatrix(rows / np.sqrt(len(rows))), means, counts / len(rows), labels)

    @property
    def fast_value(self) -> float:
        """The singular value of ``Zdot`` in each direction in which the class means are equal."""
        n = self.data.shape[0]
        require_pairs(np.array([n - len(self.shares) + 1]))
        return float(np.sqrt(2 * n / (n - len(self.shares))))

    @kept
    def n_slow(self) -> int:
        """The number of the other directions."""
        return int(np.linalg.matrix_rank(self.means, _ROUNDING * self.data.frobenius))


class ClassStack(StoredMatrix):
    """``S`` with ``S.T @ S == B``, whose row ``k`` is ``p_k m_k / sqrt(max p)``.

    Row ``k`` of its pseudo-inverse's transpose is then ``p_k m_k B^-1``, the least-squares score of
    class ``k``, times a factor that all classes share. Zero rows follow up to a power of two, so
    that the class rows are those whose high address bits are 0. The remainder makes up ``B``.

    With `whole`, row ``k`` is ``sqrt(p_k) m_k``, and the remainder is the scatter within classes.
    """

    def __init__(self, rows: LabelledRows, encoding: str, whole: bool = False) -> None:
        self.data, shares = rows.data, rows.shares
        self.largest_share = float(shares.max())
        tops = shares if whole else np.full(len(shares), self.largest_share)
        self.class_rows = shares[:, None] * rows.means / np.sqrt(tops)[:, None]
        self._first = 1 << qubits(len(shares))
        self._rest: StoredMatrix = _Remainder(rows, self.class_rows, shares / tops)
        if encoding == "triangular":
            self._rest = TriangularFactor(self._rest)
        n, d = self._rest.shape
        super().__init__((self._first + n, d), f"{self._rest.key}-stack")
        self.has_rows = encoding == "triangular" or self.data.has_rows
        self.frobenius = self.data.frobenius

    def piece(self, rows: slice) -> np.ndarray:
        top = np.pad(self.class_rows, ((0, self._first - len(self.class_rows)), (0, 0)))[rows]
        if rows.stop <= self._first:
            return top
        rest = slice(max(rows.start - self._first, 0), rows.stop - self._first)
        return np.vstack([top, self._rest.piece(rest)])

    def new_gram(self) -> Symmetric:
        return self.data.new_gram()


class _Remainder(StoredMatrix):
    """Each row less a multiple of its class mean, which leaves what the class rows lack of ``B``.

    Class ``k`` adds ``p_k m_k m_k^T`` to ``B``, and its class row has `carried` a share of that.
    Where the share is 1, these rows are the deviations from the class means.
    """

    def __init__(self, rows: LabelledRows, class_rows: np.ndarray, carried: np.ndarray) -> None:
        digest = hashlib.sha256(class_rows.tobytes())
        if rows.labels is not None:
            digest.update(rows.labels.tobytes())
        super().__init__(rows.data.shape, f"{rows.data.key}-{digest.hexdigest()}")
        self._rows, self._class_rows = rows, class_rows
        self.has_rows = rows.data.has_rows
        left = rows.data.frobenius**2 - np.square(class_rows).sum()
        self.frobenius = float(np.sqrt(max(left, 0.0)))
        taken = 1 - np.sqrt(1 - carried)
        self._shifts = taken[:, None] * rows.means / np.sqrt(self.shape[0])

    def piece(self, rows: slice) -> np.ndarray:
        return self._rows.data.piece(rows) - self._shifts[np.asarray(self._rows.labels)[rows]]

    def new_gram(self) -> Symmetric:
        gram = self._rows.data.new_gram()
        gram.add_gram(self._class_rows, -1.0)
        return gram
