"""KP-trees whose angles have few bits, and the vectors and matrices that they then hold.

With ``b`` bits, every RY angle is a multiple of ``2 pi / 2**b``. For ``b >= 1`` these include the
two angles that send all weight to one child, so a zero entry stays exactly zero.
"""

from numbers import Integral
from typing import Any

import numpy as np

from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.linalg.threads import kept
from qsfa_pl.qram.class_stack import ClassStack
from qsfa_pl.qram.trees import feature_qubits

# One bit cannot split weight between two children. Up to the upper limit, the rounding errors of
# float64 are far below a step, so a rounded vector gives the same angles again.
FEWEST_BITS, MOST_BITS = 2, 32


def checked_bits(bits: Any) -> int:
    """`angle_bits` as a plain integer."""
    if not isinstance(bits, Integral) or not FEWEST_BITS <= int(bits) <= MOST_BITS:
        raise ValueError(
            f"angle_bits must be an integer from {FEWEST_BITS} to {MOST_BITS}, or None for exact "
            f"angles, not {bits!r}."
        )
    return int(bits)


def finer(bits: int) -> int:
    """The bits for a single vector, such as the row norms or a point, beside rows of `bits`.

    Its errors do not average out over many rows, and its table is small, so it gets four more
    bits. Below five bits it gets fewer, which keeps small circuits within a simulator's reach.
    """
    return min(int(bits) + min(4, int(bits) - 1), MOST_BITS)


def angle_codes(vectors: np.ndarray, depth: int, bits: int) -> list[np.ndarray]:
    """For trees over the last axis, each level's RY angles in units of ``2 pi / 2**bits``.

    An angle beyond a full turn only negates a node's two children. That sign is handed to the
    parent, so every code fits in `bits` bits, except the root's, which takes one more.
    """
    nodes = np.zeros((*vectors.shape[:-1], 1 << depth))
    nodes[..., : vectors.shape[-1]] = vectors + 0.0  # -0.0 would count as a direction
    turn, levels = 1 << bits, []
    for level in reversed(range(depth)):
        left, right = nodes[..., ::2], nodes[..., 1::2]
        codes = np.rint(np.arctan2(right, left) * (turn / np.pi)).astype(np.int64) % (2 * turn)
        nodes = np.hypot(left, right)
        np.negative(nodes, out=nodes, where=codes >= turn)
        levels.append(codes % turn if level else codes)
    return levels[::-1]


def rounded_directions(vectors: np.ndarray, bits: int) -> np.ndarray:
    """The unit vectors that the trees over the last axis load, once their angles are rounded."""
    length, turn = vectors.shape[-1], 1 << bits
    nodes = np.ones((*vectors.shape[:-1], 1))
    for codes in angle_codes(vectors, feature_qubits(length), bits):
        halves = codes * (np.pi / turn)
        left = np.where(codes % turn == turn // 2, 0.0, np.cos(halves))
        right = np.where(codes % turn == 0, 0.0, np.sin(halves))
        nodes = np.stack([nodes * left, nodes * right], axis=-1).reshape(*codes.shape[:-1], -1)
    return nodes[..., :length] + 0.0


class Rounded(StoredMatrix):
    """The matrix that the trees of `source` hold once their angles are rounded to `bits`.

    It keeps the Frobenius norm. The tree of the row norms has `finer` bits, and a row whose norm
    rounds to zero becomes a zero row.
    """

    def __init__(self, source: StoredMatrix, bits: int) -> None:
        super().__init__(source.shape, f"{source.key}-{bits}-bits")
        self.source, self.bits = source, bits
        self.has_rows, self.frobenius = source.has_rows, source.frobenius

    @kept
    def norms(self) -> np.ndarray:
        """The length of each rounded row."""
        exact = [np.hypot.reduce(np.abs(piece), axis=1) for piece in self.source.pieces()]
        return self.frobenius * rounded_directions(np.concatenate(exact), finer(self.bits))

    def piece(self, rows: slice) -> np.ndarray:
        return rounded_directions(self.source.piece(rows), self.bits) * self.norms[rows, None]


class RoundedStack(Rounded):
    """A rounded `ClassStack`, with the attributes from which its class scores are computed."""

    source: ClassStack

    @property
    def data(self) -> StoredMatrix:
        """Rounding changes the Gram matrix, so the training rows can no longer stand in for it."""
        return self

    @property
    def largest_share(self) -> float:
        """The share of the training rows that the largest class has."""
        return self.source.largest_share

    @kept
    def class_rows(self) -> np.ndarray:
        """The rounded multiples of the class means. A stack that is only counted keeps its own."""
        exact = self.source.class_rows
        return self.piece(slice(0, len(exact))) if self.has_rows else exact


def rounded(matrix: StoredMatrix, bits: Any) -> StoredMatrix:
    """`matrix` with its angles rounded to `bits`, or as it is for None."""
    if bits is None:
        return matrix
    bits = checked_bits(bits)
    if not isinstance(matrix, ClassStack):
        return Rounded(matrix, bits)
    # Each prediction stacks the same training rows anew. They keep the rounded stack, and with it
    # its Gram matrix.
    return matrix.data.once((matrix.key, bits), lambda: RoundedStack(matrix, bits))
