"""How the rounded angles of KP-trees are split into table lookups, and what each lookup costs.

The wires of a loader are its controls, which number the trees, and then one wire for each level.
A `Lookup` uses the first few as an address, and fetches every angle that some neighbouring levels
may need at that address. docs/algorithms/lookup.md explains the circuit and these counts.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from qsfa_pl.qram.rounding import angle_codes
from qsfa_pl.qram.trees import feature_qubits, qubits


@dataclass(frozen=True)
class TreeCounts:
    """All that the gate counts of a loader depend on.

    Attributes
    ----------
    addresses : tuple of int
        For each number of leading wires, how many of their values lead to a non-zero entry. The
        loader never meets the others, so its tables leave them out.
    ones : tuple of int
        For each level, how many bits of its angles are 1.
    """

    n_controls: int
    bits: int
    addresses: tuple[int, ...]
    ones: tuple[int, ...]

    @classmethod
    def of(cls, pieces: Iterable[np.ndarray], n_controls: int, depth: int, bits: int) -> Self:
        """Count the trees over rounded rows, which come a few at a time."""
        nodes, ones = np.zeros((2, depth), dtype=np.int64)
        is_used = []
        for piece in pieces:
            ones += np.array(
                [np.bitwise_count(c).sum() for c in angle_codes(piece, depth, bits)], int
            )
            used = np.pad(piece != 0, ((0, 0), (0, (1 << depth) - piece.shape[1])))
            for level in reversed(range(depth)):
                used = used[:, ::2] | used[:, 1::2]
                nodes[level] += np.count_nonzero(used)
            is_used.append(used[:, 0])
        rows = np.flatnonzero(np.concatenate(is_used))
        above = [len(np.unique(rows >> (n_controls - n))) for n in range(n_controls)]
        return cls(n_controls, bits, (*above, *nodes.tolist()), tuple(ones.tolist()))

    @classmethod
    def of_shape(cls, n_rows: int, n_columns: int, bits: int) -> Self:
        """For a matrix with no zeros, of whose angles half the bits are 1."""
        n_controls, depth = qubits(n_rows), feature_qubits(n_columns)
        above = [-(-n_rows >> (n_controls - n)) for n in range(n_controls)]
        nodes = [n_rows * -(-n_columns >> (depth - level)) for level in range(depth)]
        return cls(n_controls, bits, (*above, *nodes), tuple(n * bits // 2 for n in nodes))


@dataclass(frozen=True)
class Lookup:
    """Fetch the angles of some `levels` by the first `n_address` wires, rotate, and erase them."""

    trees: TreeCounts
    levels: range
    n_address: int

    def n_words(self, level: int) -> int:
        """The angles of a level that are fetched: one for each value of the wires in between."""
        return 1 << (self.trees.n_controls + level - self.n_address)

    def word_bits(self, level: int) -> int:
        """The root's angle has one more bit, for the sign of the whole vector."""
        return self.trees.bits + (level == 0)

    @property
    def entries(self) -> int:
        """The length of the table."""
        return self.trees.addresses[self.n_address]

    @property
    def table_qubits(self) -> int:
        """The qubits that receive one entry."""
        return sum(self.n_words(level) * self.word_bits(level) for level in self.levels)

    @property
    def width(self) -> int:
        """Those, and the work qubits: first for the address, then to select an angle and add it."""
        rotating = max(map(self._selecting, self.levels)) + self.trees.bits
        return self.table_qubits + max(min(self.n_address, self.entries - 1) - 1, rotating)

    @property
    def reading(self) -> int:
        """The Toffoli gates of one pass through the table, by unary iteration."""
        return max(self.entries - 2, 0)

    @property
    def erasing(self) -> int:
        """The Toffoli gates that erase the entry: by a second pass, or if cheaper by measurement.

        Measuring its qubits in the X basis leaves a sign on each of the ``N`` addresses. With ``k``
        of the freed qubits, ``N / k + k`` gates correct it (Berry et al., arXiv:1902.02134).
        """
        sizes = [1 << n for n in range(self.n_address + 1) if 1 << n <= self.table_qubits]
        return min(self.reading, *((1 << self.n_address) // k + k for k in sizes))

    @property
    def toffolis(self) -> int:
        """To read, to select and add each angle, and to erase."""
        rotating = sum(self._selecting(level) + self.trees.bits for level in self.levels)
        return self.reading + rotating + self.erasing

    @property
    def cliffords(self) -> int:
        """The Clifford gates, if a second pass erases the entry."""
        steps = 2 * self.reading + 2 * (self.entries > 1)
        written = sum(self.trees.ones[level] for level in self.levels)
        # For an angle of b bits: 4 gates change the target's basis, 2 (b + 1) turn the addition
        # into a subtraction, and the adder has 6 b - 4, or one more for the root.
        adding = sum(8 * self.trees.bits + 2 + (level == 0) for level in self.levels)
        return 2 * (steps + written) + 4 * sum(map(self._selecting, self.levels)) + adding

    def _selecting(self, level: int) -> int:
        """The Toffoli gates, and as many qubits, that pick one of a level's fetched angles."""
        return (self.n_words(level) - 1) * self.word_bits(level)


@lru_cache(maxsize=256)
def plan(trees: TreeCounts, width: float) -> tuple[Lookup, ...]:
    """The lookups with the fewest Toffoli gates on `width` qubits, or else one angle at a time."""
    best: list[tuple[Lookup, ...]] = [()]  # for the first 0, 1, 2, ... levels
    for stop in range(1, len(trees.ones) + 1):
        choices = [
            (*best[first], lookup)
            for first in range(stop)
            for n_address in range(trees.n_controls + first + 1)
            if (lookup := Lookup(trees, range(first, stop), n_address)).n_words(stop - 1) == 1
            or lookup.width <= width
        ]
        best.append(min(choices, key=lambda all_: (sum(x.toffolis for x in all_), all_[-1].width)))
    return best[-1]
