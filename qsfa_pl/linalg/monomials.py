"""Polynomial expansion, and the moments that determine its Gram matrix.

With a constant variable in front of the ``p`` real ones, a monomial of degree at most ``D`` is a
sorted tuple of ``D`` variable indices. An entry of the Gram matrix of these monomials is a moment:
the sum over the rows of one sorted tuple of ``2D`` indices. There are far fewer moments than
entries: 5.2 million against 42 million for ``p = 36`` and ``D = 3``.

Cut a sorted ``2D``-tuple in the middle, and let ``m`` be the last index of its left half. All
moments with that ``m`` form one matrix product, of the tuples whose largest index is ``m`` with
those whose smallest is at least ``m``. The first are a contiguous run in colexicographic order, the
second a suffix in lexicographic order.

Model files hold the moments in this order: block after block, each one row by row. A block joins
the runs of consecutive ``m`` until it has `_SAVED_BLOCK_ROWS` rows.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from math import comb
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.linalg.threads import map_in_threads, threads_for

_SAVED_BLOCK_ROWS = 48
"""Part of the model format. With another value, saved moments are read in the wrong places."""

_CHUNK_BYTES = 1 << 26
"""Of the monomials of one chunk of rows. It affects speed alone: on MNIST, half as much is 15%
slower, because each chunk is added to all the moments, and much more falls out of the cache."""

_FEWEST_CHUNK_ROWS = 256
"""With fewer, adding a chunk's products to the total would rival computing them."""

_MOST_THREADS = 8
"""Each thread sums into moments of its own, so more would cost much memory."""

_TILE_COLUMNS = 256
"""Columns of a Gram matrix's panel filled at a time, so that the temporaries stay in the cache."""


def _count(variables: int, size: int) -> int:
    """Sorted tuples of a given size."""
    return comb(variables + size - 1, size) if variables else int(size == 0)


def count_features(n_variables: int, degree: int) -> int:
    """Monomials of degree 1 to `degree`."""
    return _count(n_variables + 1, degree) - 1


def count_moments(n_variables: int, degree: int) -> int:
    """Distinct moments in their Gram matrix."""
    return _count(n_variables + 1, 2 * degree)


class _Block(NamedTuple):
    """The moments of the colexicographic tuples `left` with the lexicographic ones from `right`.

    The left tuples are those that end in one of `variables`.
    """

    variables: range
    left: slice
    right: int
    place: slice


def _saved_blocks(n_variables: int, degree: int) -> list[_Block]:
    """Where each moment lies, in memory and in a model file. How it is computed is free."""
    width, blocks = n_variables + 1, []
    first = start = offset = 0
    for m in range(width):
        stop = _count(m + 1, degree)
        if stop - start >= _SAVED_BLOCK_ROWS or m == n_variables:
            left = slice(start, stop)
            columns = _count(width - first, degree)
            end = offset + (left.stop - left.start) * columns
            right = _count(width, degree) - columns
            blocks.append(_Block(range(first, m + 1), left, right, slice(offset, end)))
            first, start, offset = m + 1, stop, end
    return blocks


def _variables(rows: np.ndarray, dtype: Any) -> np.ndarray:
    """The constant and the columns of `rows`, each as one row."""
    variables = np.ones((1 + rows.shape[1], len(rows)), dtype)
    variables[1:] = rows.T
    return variables


def _level(variables: np.ndarray, degree: int, colex: bool) -> np.ndarray:
    """All monomials of the `variables` with `degree` factors."""
    level = variables if degree else variables[:1]
    for size in range(2, degree + 1):
        level = _formed(_runs(level, variables, range(len(variables)), size, colex))
    return level


class _Run(NamedTuple):
    """The monomials ``lower * variable``."""

    lower: np.ndarray
    variable: np.ndarray


def _runs(
    lower: np.ndarray, variables: np.ndarray, chosen: range, degree: int, colex: bool
) -> list[_Run]:
    """The monomials whose last (`colex`) or first index is `chosen`, from those a degree lower."""
    if colex:
        return [_Run(lower[: _count(v + 1, degree - 1)], variables[v]) for v in chosen]
    return [_Run(lower[-_count(len(variables) - v, degree - 1) :], variables[v]) for v in chosen]


def _formed(runs: list[_Run]) -> np.ndarray:
    """The monomials of one or more runs, in one array."""
    count, first = sum(len(run.lower) for run in runs), runs[0].variable
    level, start = np.empty((count, len(first)), first.dtype), 0
    for lower, variable in runs:
        np.multiply(lower, variable, out=level[start : start + len(lower)])
        start += len(lower)
    return level


def _products(runs: list[_Run], other: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs whose products ``a @ b.T``, one below another, make ``_formed(runs) @ other.T``.

    A run's variable may multiply either side, so it goes to the shorter one.
    """
    if sum(len(run.lower) for run in runs) <= len(runs) * len(other):
        return [(_formed(runs), other)]
    return [(lower, other * variable) for lower, variable in runs]


class Monomials:
    """The monomials up to a degree, constant first, in the order of ``PolynomialFeatures``."""

    def __init__(self, n_variables: int, degree: int) -> None:
        self.degree = degree
        self._width = n_variables + 1
        self.size = _count(self._width, degree)
        self._blocks = _saved_blocks(n_variables, degree)
        self.n_moments = self._blocks[-1].place.stop

    def expand(self, rows: np.ndarray) -> np.ndarray:
        """Every monomial of every row, with shape ``(size, n_rows)``."""
        return _level(_variables(rows, float), self.degree, colex=False)

    def evaluate(self, coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """``(coefficients @ expand(rows)).T``. Few polynomials do without the highest degree."""
        if self.degree == 1:
            return coefficients[:, 0] + rows @ coefficients[:, 1:].T
        variables = _variables(rows, coefficients.dtype)
        # The loop below writes every result once for each variable, and this every monomial once.
        if len(coefficients) * self._width > self.size:
            return (coefficients @ _level(variables, self.degree, colex=False)).T
        lower = _level(variables, self.degree - 1, colex=False)
        out, start = np.zeros((len(coefficients), len(rows)), coefficients.dtype), 0
        for v, variable in enumerate(variables):
            n = _count(self._width - v, self.degree - 1)
            out += variable * (coefficients[:, start : start + n] @ lower[-n:])
            start += n
        return out.T

    def moments(
        self, rows: np.ndarray, weights: np.ndarray | None = None, dtype: Any = float
    ) -> np.ndarray:
        """Sums over `rows` of all monomials up to twice the degree. Those of two sets add.

        The products are taken in `dtype`, and their sums over the chunks in double precision.
        """
        step = max(_FEWEST_CHUNK_ROWS, _CHUNK_BYTES // np.dtype(dtype).itemsize // self.size)

        def accumulate(share: np.ndarray) -> np.ndarray:
            total = np.zeros(self.n_moments)
            for chunk in np.array_split(share, max(1, round(len(share) / step))):
                own = None if weights is None else weights[chunk]
                with np.errstate(over="ignore", invalid="ignore"):  # The caller sees infinities.
                    self._add_moments(total, _variables(rows[chunk], dtype), own)
            return total

        work = len(rows) * self.n_moments
        shares = np.array_split(np.arange(len(rows)), min(_MOST_THREADS, threads_for(work)))
        total, *others = map_in_threads(accumulate, shares, work)
        for other in others:
            total += other
        return total

    def _add_moments(
        self, total: np.ndarray, variables: np.ndarray, weights: np.ndarray | None
    ) -> None:
        """Add one chunk. The moments form a staircase, which is covered by large rectangles.

        One product for each saved block would read the many right halves with a low first index
        again and again. So the low variables go by their right halves, the high ones by their left
        halves, and one product joins the two.
        """
        colex, lex = (_level(variables, self.degree - 1, order) for order in (True, False))
        if weights is not None:
            colex = colex * weights.astype(colex.dtype)
        lefts = _runs(colex, variables, range(self._width), self.degree, colex=True)
        rights = _runs(lex, variables, range(self._width), self.degree, colex=False)

        def of(block: _Block, runs: list[_Run]) -> list[_Run]:
            return [runs[v] for v in block.variables]

        def add(product: np.ndarray, blocks: list[_Block], right: int) -> None:
            for block in blocks:
                rows = block.left.stop - block.left.start
                saved = total[block.place].reshape(rows, -1)[:, right - block.right :]
                saved[:, : product.shape[1]] += product[:rows]
                product = product[rows:]

        low = [block for block in self._blocks if 2 * block.variables.stop <= self._width]
        high = self._blocks[len(low) :]
        middle = high[0].variables.start
        high_rights = _formed(rights[middle:])
        if low:
            low_lefts = _formed(lefts[:middle])
            for count, block in enumerate(low, 1):
                pairs = _products(of(block, rights), low_lefts[: block.left.stop])
                add(np.hstack([b @ a.T for a, b in pairs]), low[:count], block.right)
            add(low_lefts @ high_rights.T, low, high[0].right)
        for block in high:
            pairs = _products(of(block, lefts), high_rights[block.right - high[0].right :])
            add(np.vstack([a @ b.T for a, b in pairs]), [block], block.right)

    def sums(self, moments: np.ndarray) -> np.ndarray:
        """The sum of each monomial; the first is the number of rows."""
        return moments[: self.size]

    def squares(self, moments: np.ndarray) -> np.ndarray:
        """The sum of each monomial's square."""
        return moments[self._locate(self._tuples, self._tuples)]

    def moved(self, moments: np.ndarray, scale: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """The moments of ``scale * z + shift`` from those of ``z``, for each row of `moments`.

        A shifted polynomial is its own Taylor series: the sum of ``D**k / k!`` up to twice the
        degree, where ``D`` is the derivative along `shift`.
        """
        factors = np.prod([np.r_[1.0, scale][t] for t in self._tuples], axis=0)
        lefts = np.lexsort(self._tuples)  # the colexicographic order
        scales, is_lower = np.empty(self.n_moments), np.empty(self.n_moments, dtype=bool)
        for _, left, right, place in self._blocks:
            scales[place] = np.outer(factors[lefts[left]], factors[right:]).ravel()
            is_lower[place] = np.repeat(self._tuples[0][lefts[left]] == 0, self.size - right)
        derivative = self._derivative(np.r_[0.0, shift], lefts)
        # A derivative reads only moments below the highest degree, which are few. So all steps of
        # Horner's rule but the last are confined to those.
        lower = np.flatnonzero(is_lower)
        on_lower, moved = derivative[lower], moments * scales
        for own in moved:
            inner = own.copy()
            for k in range(2 * self.degree, 1, -1):
                inner[lower] = own[lower] + on_lower @ inner / k
            own += derivative @ inner
        return moved

    def _derivative(self, direction: np.ndarray, lefts: np.ndarray) -> scipy.sparse.csr_array:
        """The product rule on the moments: each factor in turn is replaced by the constant."""
        shape = self.n_moments, 2 * self.degree
        index = np.int32 if shape[0] * shape[1] < 2**31 else np.int64
        sources, weights = np.empty(shape, index), np.empty(shape)
        for _, left, right, place in self._blocks:
            down = [t[lefts[left], None] for t in self._tuples]
            across = [t[None, right:] for t in self._tuples]
            for column in range(shape[1]):
                own, other = (down, across) if column < self.degree else (across, down)
                rest = list(own)
                factor = rest.pop(column % self.degree)
                found = self._locate([0 * factor, *rest], other)
                sources[place, column] = found.ravel()
                weights[place, column] = np.broadcast_to(direction[factor], found.shape).ravel()
        starts = np.arange(0, sources.size + 1, shape[1], dtype=index)
        return scipy.sparse.csr_array((weights.ravel(), sources.ravel(), starts), (shape[0],) * 2)

    def gram(
        self, moments: np.ndarray, shifts: np.ndarray, scale: np.ndarray, dtype: Any = float
    ) -> Symmetric:
        """``diag(scale) (G - shifts.T @ shifts) diag(scale)``, ``G`` without the constant."""
        tuples = [column[1:] for column in self._tuples]

        def panel(rows: slice) -> np.ndarray:
            out = np.empty((rows.stop - rows.start, rows.stop), dtype)
            down = [t[rows, None] for t in tuples]
            for start in range(0, rows.stop, _TILE_COLUMNS):
                tile = slice(start, min(start + _TILE_COLUMNS, rows.stop))
                block = moments.take(self._locate(down, [t[tile] for t in tuples]))
                block -= shifts[:, rows].T @ shifts[:, tile]
                block *= scale[tile]
                np.multiply(block, scale[rows, None], out=out[:, tile])
            return out

        return Symmetric.build(self.size - 1, panel)

    @cached_property
    def _tuples(self) -> list[np.ndarray]:
        tuples = list(combinations_with_replacement(range(self._width), self.degree))
        return list(np.array(tuples, dtype=np.min_scalar_type(self._width)).T.copy())

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        """Terms of a tuple's colexicographic rank, and the last moment of each left half."""
        ranks = [[_count(v, t + 1) for v in range(self._width)] for t in range(self.degree)]
        last = [
            place.start + (self.size - right) * np.arange(1, left.stop - left.start + 1) - 1
            for _, left, right, place in self._blocks
        ]
        return np.array(ranks), np.concatenate(last)

    def _locate(self, first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> np.ndarray:
        """Where the moment of each product of two monomials is stored."""
        ranks, last = self._tables
        # Pairing one sorted tuple with the other's reverse splits them into a low and a high half.
        pairs = list(zip(first, reversed(second), strict=True))
        low = _sorted([np.minimum(a, b) for a, b in pairs])
        high = _sorted([np.maximum(a, b) for a, b in pairs])
        left = low[0].astype(np.intp)
        for t in range(1, self.degree):
            left += ranks[t].take(low[t])
        places = last.take(left)
        # Counted from the end, the lexicographic rank is the colexicographic one of the mirror.
        for t, index in enumerate(reversed(high)):
            places -= ranks[t, ::-1].take(index)
        return places


def _sorted(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Sort element-wise across a few arrays."""
    for end in range(len(arrays) - 1, 0, -1):
        for i in range(end):
            a, b = arrays[i : i + 2]
            arrays[i : i + 2] = np.minimum(a, b), np.maximum(a, b)
    return arrays


@lru_cache(maxsize=8)
def monomials(n_variables: int, degree: int) -> Monomials:
    """The shared `Monomials` of this size."""
    return Monomials(n_variables, degree)
