"""Two matrices, one above the other, as the polar construction stores them."""

from math import hypot

import numpy as np

from qsfa_pl.linalg.conditioning import (
    Conditioning,
    conditioning,
    removed_directions,
    within_leading,
)
from qsfa_pl.linalg.derived import TriangularFactor
from qsfa_pl.linalg.matrices import SMALL, GramOnly, Span, StoredMatrix, energies_from_gram
from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.linalg.threads import kept


class Stacked(StoredMatrix):
    """``[top; weight * bottom]``. The first bit of a row's number tells its half.

    Zero rows pad both halves to the same power of two. With `triangular`, each half is its square
    factor. With a `rank`, both are projected on that many leading right singular vectors of `top`.
    """

    def __init__(
        self,
        top: StoredMatrix,
        bottom: StoredMatrix,
        weight: float,
        triangular: bool = False,
        rank: int | None = None,
    ) -> None:
        self.top, self.bottom, self.weight, self.rank = top, bottom, weight, rank
        self._halves = [TriangularFactor(m) if triangular else m for m in (top, bottom)]
        half = half_height(*(matrix.shape[0] for matrix in self._halves))
        key = f"{self._halves[0].key}-{self._halves[1].key}-{weight!r}-{rank}"
        super().__init__((2 * half, top.shape[1]), key)
        self.has_rows = top.has_rows and bottom.has_rows

    def piece(self, rows: slice) -> np.ndarray:
        out = np.zeros((rows.stop - rows.start, self.shape[1]))
        places = zip(self._halves, (0, self.shape[0] // 2), (1.0, self.weight), strict=True)
        for matrix, offset, factor in places:
            first, last = max(rows.start, offset), min(rows.stop, offset + matrix.shape[0])
            if first < last:
                own = matrix.piece(slice(first - offset, last - offset))
                out[first - rows.start : last - rows.start] = factor * own
        return self._projected(out)

    def new_gram(self) -> Symmetric:
        gram = self.bottom.new_gram()
        gram.scale(self.weight**2)
        gram.add(self.top.new_gram())
        if self.rank is None:
            return gram
        return Symmetric.of(self._projected(self._projected(gram.dense()).T))

    def _narrow_gram(self, span: Span) -> np.ndarray:
        gram = self.top.narrow.dense + self.weight**2 * GramOnly.within(span, self.bottom).dense
        if self.rank is None:
            return gram
        leading = self.top.narrow.spectrum[1][:, -self.rank :]
        return leading @ (leading.T @ gram @ leading) @ leading.T

    @kept
    def span(self) -> Span | None:
        # The bottom adds no direction if it shares the span, or is projected into it.
        span = self.top.span
        inside = self.top.is_wide and self.rank is not None
        return span if span is not None and (inside or self.bottom.span is span) else None

    @kept
    def frobenius(self) -> float:
        whole = hypot(self.top.frobenius, self.weight * self.bottom.frobenius)
        if self.rank is None:
            return whole
        if self.span is not None:
            small = self.narrow.dense
            return float(np.sqrt(np.trace(small) + self.span.n_rest * small[-1, -1]))
        if (removed := removed_directions(self.top, self.rank)) is None:
            vectors = self.top.spectrum[1]
            if 2 * self.rank < self.shape[1] or vectors.shape[1] < self.shape[1]:
                return float(np.sqrt(self._energy(vectors[:, -self.rank :].T)))
            removed = vectors[:, : -self.rank].T
        return float(np.sqrt(whole**2 - self._energy(removed)))

    def _energy(self, vectors: np.ndarray) -> float:
        top, bottom = (energies_from_gram(m, vectors).sum() for m in (self.top, self.bottom))
        return float(top + self.weight**2 * bottom)

    def _projected(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.rank is None else within_leading(self.top, self.rank, rows)


def half_height(*n_rows: int) -> int:
    """The rows of each half of a stack: a power of two, and at least one wire's worth."""
    return max(2, 1 << (max(n_rows) - 1).bit_length())


def slow_stack(
    X: StoredMatrix, Xdot: StoredMatrix, weight: float, triangular: bool, kappa_t: float | None
) -> tuple[Stacked, Conditioning]:
    """``[X; weight * Xdot]`` on the directions that a whitening of `X` keeps, and its bounds."""
    own, d = conditioning(X, kappa_t), X.shape[1]
    projected = own.cut > 0 or (own.rank < d and _moves_outside(X, Xdot, own.rank))
    stack = Stacked(X, Xdot, weight, triangular, own.rank if projected else None)
    # The smallest eigenvalue of a sum is at least the sum of the smallest (Weyl).
    if d <= SMALL:
        low = max(own.low, float(stack.singular_values[-own.rank]))
    else:
        # The threshold search builds a stack for each step, and must not factorise them all.
        lower = conditioning(Xdot)
        covers = lower.rank == d or (not projected and lower.rank == own.rank)
        low = hypot(own.low, weight * lower.low) if covers else own.low
    return stack, Conditioning(low, stack.frobenius, 0.0, own.rank)


def _moves_outside(X: StoredMatrix, Xdot: StoredMatrix, rank: int) -> bool:
    """Whether `Xdot` has a part in the null space of `X`; differences of rows of `X` have none."""
    probe = np.random.default_rng(0).standard_normal((1, X.shape[1]))
    probe -= within_leading(X, rank, probe)
    [energy] = energies_from_gram(Xdot, probe / np.linalg.norm(probe))
    return bool(energy > Xdot.null_tolerance * Xdot.frobenius**2)
