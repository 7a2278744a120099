"""The QRAM of Corollary 1: a KP-tree for each row, one over each class, one over the classes.

Its parameter mu(M) is the smallest normalisation among the paper's block encodings.
"""

import uuid
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl.linalg.arrays import plain_array
from qsfa_pl.linalg.matrices import DenseMatrix, StoredMatrix, real_array
from qsfa_pl.qram import trees
from qsfa_pl.qram.derivatives import Deviations, Differences, sampled_pairs

POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)


def power(magnitudes: np.ndarray, exponent: float) -> np.ndarray:
    """An element-wise power in which zero stays zero, even to the power 0."""
    return magnitudes**exponent if exponent else np.sign(magnitudes)


def largest_sums(matrix: StoredMatrix, p: float) -> tuple[float, float]:
    """``s_2p(M)`` and ``s_2(1-p)(M.T)``: the largest row sum and column sum of powers."""
    if not 0 <= p <= 1:
        raise ValueError(f"The exponent p of mu must lie in [0, 1], not {p}.")

    def sums() -> tuple[float, float]:
        row, columns = 0.0, np.zeros(matrix.shape[1])
        for piece in map(np.abs, matrix.pieces()):
            row = max(row, float(power(piece, 2 * p).sum(axis=1).max()))
            columns += power(piece, 2 * (1 - p)).sum(axis=0)
        return row, float(columns.max())

    return matrix.once(("largest sums", p), sums)


def mu_of(matrix: StoredMatrix, p: float | None) -> float:
    """The normalisation for one exponent; None stands for the Frobenius norm."""
    return matrix.frobenius if p is None else float(np.sqrt(np.prod(largest_sums(matrix, p))))


def best_mu(matrix: StoredMatrix, powers: Sequence[float] = POWERS) -> tuple[float, float | None]:
    """The smallest normalisation and its exponent. Frobenius wins ties: it saves two qubits."""
    p = min([None, *powers], key=lambda p: mu_of(matrix, p) * (1 if p is None else 1 + 1e-12))
    return mu_of(matrix, p), p


class QRAM:
    """The paper's data structure (Corollary 1), held in classical memory.

    `QRAMRows` and `QRAMNorms` compile it to the unitaries ``U``, ``V``, ``U_k`` and ``V_k``. They
    have ``O(nd)`` gates: the paper's polylogarithmic time counts queries to hardware that does not
    exist. Any template that takes a matrix also takes a `QRAM`, as it is at that moment, with the
    rows at their `address`.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features)
    y : array-like of shape (n_rows,), optional
        The class of each row. Without it, all rows form one class.

    Examples
    --------
    >>> qram = QRAM([[3, 4], [0, -1], [1, 0]], ["a", "b", "a"])
    >>> qram.add([0, 2], "b")
    3
    >>> qram.update(0, [0, 0])
    >>> qram.norm("a"), qram.address(3)
    (1.0, 3)
    """

    def __init__(self, X: Any, y: Any = None) -> None:
        rows = DenseMatrix(X, "X").rows()
        labels = [None] * len(rows) if y is None else plain_array(y, "y").tolist()
        if y is not None and np.shape(y) != (len(rows),):
            raise ValueError(f"y must hold one label for each of the {len(rows)} rows of X.")
        self._depth = trees.feature_qubits(rows.shape[1])
        require_memory(32 * len(rows) << self._depth, "This QRAM", "Store fewer rows or features.")
        self._rows = list(rows)
        self._row_trees = list(trees.build(np.square(rows), self._depth))
        self._members: dict[Hashable, list[int]] = {}
        self._places: list[tuple[Hashable, int]] = []
        for label in labels:
            self._place(label)
        self._class_trees = {
            label: trees.build(
                np.array([self._row_trees[i][1] for i in members]), trees.qubits(len(members))
            )
            for label, members in self._members.items()
        }
        roots = np.array([tree[1] for tree in self._class_trees.values()])
        self._top = trees.build(roots, trees.qubits(len(roots)))
        self._version = uuid.uuid4().hex

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of features."""
        return len(self._rows), len(self._rows[0])

    @property
    def classes(self) -> list[Hashable]:
        """The labels, in order of first appearance."""
        return list(self._members)

    def norm(self, label: Hashable = None) -> float:
        """The Frobenius norm of one class, or of everything, read from the root of its tree."""
        tree = self._top if label is None else self._class_trees[self._known(label)]
        return float(np.sqrt(tree[1]))

    def address(self, row: int) -> int:
        """The index that ``U`` and ``V`` give a row: its class's number, then its position there.

        ``U_k`` and ``V_k`` use the position alone. Adding a row can widen the addresses.
        """
        label, position = self._places[self._existing(row)]
        return (self.classes.index(label) << self._position_qubits()) + position

    def add(self, x: Any, label: Hashable = None) -> int:
        """Store a new row, in a new class if need be, and return its number."""
        label = _plain_label(label)
        if (label is None) != (None in self._members):
            raise ValueError("Give a label if, and only if, this QRAM was built with labels.")
        self._rows.append(self._checked(x))
        self._row_trees.append(np.empty(0))
        self._place(label)
        self._class_trees.setdefault(label, np.zeros(2))
        self.update(len(self._rows) - 1, x)
        return len(self._rows) - 1

    def update(self, row: int, x: Any) -> None:
        """Replace a row. Only its own tree and the path from it to the root change."""
        label, position = self._places[self._existing(row)]
        self._rows[row] = self._checked(x)
        self._row_trees[row] = trees.build(np.square(self._rows[row]), self._depth)
        tree = trees.update(self._class_trees[label], position, self._row_trees[row][1])
        self._class_trees[label] = tree
        self._top = trees.update(self._top, self.classes.index(label), tree[1])
        self._version = uuid.uuid4().hex

    def derivatives(self, n_derivatives: int | str | None = None, seed: Any = None) -> np.ndarray:
        """The derivative matrix, scaled so that ``Xdot.T @ Xdot`` is the mean over its pairs.

        Parameters
        ----------
        n_derivatives : int or "paper", optional
            Pairs to sample in each class; ``"paper"`` takes ``|T_k| log |T_k|``. By default all
            pairs count, through the ``n`` rows ``x - class mean``, each times the root of its
            class's size over the number of pairs. These have the same Gram matrix.
        seed : int or numpy.random.Generator, optional
        """
        rows, labels = self._labelled_rows()
        if n_derivatives is not None:
            return Differences(rows.__getitem__, *sampled_pairs(labels, n_derivatives, seed)).rows()
        means = np.array([rows[members].mean(axis=0) for members in self._members.values()])
        return Deviations(rows.__getitem__, labels, means).rows()

    def mu(self, powers: tuple[float, ...] = POWERS) -> tuple[float, float | None]:
        """The paper's ``mu`` over `powers`, and the ``p`` that gives it (None for Frobenius)."""
        return best_mu(Snapshot(self), powers)

    def _labelled_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the place of each one's label among `classes`."""
        labels = np.empty(len(self._rows), dtype=int)
        for k, members in enumerate(self._members.values()):
            labels[members] = k
        return np.array(self._rows), labels

    def _place(self, label: Hashable) -> None:
        members = self._members.setdefault(label, [])
        self._places.append((label, len(members)))
        members.append(len(self._places) - 1)

    def _position_qubits(self) -> int:
        return trees.qubits(max(map(len, self._members.values())))

    def _known(self, label: Hashable) -> Hashable:
        if (label := _plain_label(label)) not in self._members:
            raise ValueError(f"No class {label!r} in this QRAM. Its classes are {self.classes}.")
        return label

    def _existing(self, row: int) -> int:
        if not 0 <= row < len(self._rows):
            raise IndexError(f"No row {row}: this QRAM has rows 0 to {len(self._rows) - 1}.")
        return row

    def _checked(self, x: Any) -> np.ndarray:
        row = real_array(x, "The row")
        if row.shape != self.shape[1:]:
            raise ValueError(f"The row must have shape {self.shape[1:]}, not {row.shape}.")
        return row


def _plain_label(label: Any) -> Hashable:
    """A scalar tensor as a number. Torch's would count as a class of its own."""
    return label.item() if getattr(label, "shape", None) == () else label


class Snapshot(StoredMatrix):
    """The rows of a `QRAM`, or of one class, in address order, with their trees."""

    def __init__(self, qram: QRAM, label: Hashable = None) -> None:
        chosen = qram.classes if label is None else [qram._known(label)]
        depth = trees.qubits(max(len(qram._members[k]) for k in chosen))
        blank = np.zeros(qram.shape[1]), np.zeros(2 << qram._depth)
        self._entries: list[tuple[np.ndarray, np.ndarray]] = []
        for number, k in enumerate(chosen):
            self._entries += [blank] * ((number << depth) - len(self._entries))
            self._entries += [(qram._rows[i], qram._row_trees[i]) for i in qram._members[k]]
        super().__init__((len(self._entries), qram.shape[1]), f"{qram._version}-{label!r}")
        self.frobenius = qram.norm(label)
        # A class with a shallower tree sends all its weight left on the levels that it lacks.
        within = [np.zeros((1 << trees.qubits(len(chosen)), 1 << level)) for level in range(depth)]
        for number, k in enumerate(chosen):
            own = trees.angles(qram._class_trees[k])
            for level, values in zip(within[depth - len(own) :], own, strict=True):
                level[number, : len(values)] = values
        between = trees.angles(qram._top) if label is None else []
        self._norm_angles = [*between, *(level.ravel() for level in within)]

    def piece(self, rows: slice) -> np.ndarray:
        return np.array([row for row, _ in self._entries[rows]])

    def norm_angles(self) -> list[np.ndarray]:
        """The angles of ``V``, from the class trees."""
        return self._norm_angles

    def row_angles(self) -> list[np.ndarray]:
        """The angles of ``U``, from the row trees."""
        nodes = np.array([tree for _, tree in self._entries])
        signs = np.ones_like(trees.leaves(nodes))
        signs[:, : self.shape[1]][self.rows() < 0] = -1
        return trees.angles(nodes, signs)


def as_matrix(data: Any, name: str, label: Hashable = None) -> StoredMatrix:
    """What a template stores for an array, a `QRAM` or one of its classes."""
    if isinstance(data, QRAM):
        return Snapshot(data, label)
    if label is not None:
        raise ValueError("label= selects a class of a QRAM. Pass QRAM(X, y), or leave it out.")
    return data if isinstance(data, StoredMatrix) else DenseMatrix(data, name)
