"""The derivative matrix: differences between rows that ought to be alike."""

from collections.abc import Callable
from math import ceil, log
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import track
from qsfa_pl.linalg.matrices import Span, StoredMatrix, real_array, row_slices
from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.linalg.threads import map_in_threads

# Expanding, standardising and combining a row passes over it about this often.
_OPERATIONS_AN_ENTRY = 8
# Two megabytes. Every temporary of a run then stays in the cache, which nearly halves the time.
_RUN_ENTRIES = 1 << 18

RowSource = Callable[[np.ndarray], np.ndarray]
"""Gives the rows with the given numbers."""


class Differences(StoredMatrix):
    """Rows ``sqrt(w) (x(first) - x(second))``, with the weights ``w`` scaled to sum to 1.

    `span`, if given, is that of all the rows ``x``.
    """

    def __init__(
        self,
        rows: RowSource,
        first: np.ndarray,
        second: np.ndarray,
        weights: Any = 1.0,
        span: Span | None = None,
    ) -> None:
        super().__init__((len(first), rows(first[:1]).shape[1]))
        self._source, self._first, self._second = rows, first, second
        weights = np.broadcast_to(weights, first.shape)
        self._scale = np.sqrt(weights / weights.sum())[:, None]
        self.span = span
        if span is not None:
            self.frobenius = self.narrow.frobenius

    def piece(self, rows: slice) -> np.ndarray:
        first, second, scale = self._first[rows], self._second[rows], self._scale[rows]

        def differences(own: slice) -> np.ndarray:
            return (self._source(first[own]) - self._source(second[own])) * scale[own]

        return _by_runs(differences, len(first), self.shape[1])

    def new_gram(self) -> Symmetric:
        """With more pairs than rows, ``x.T @ L @ x`` for the pairs' Laplacian ``L`` costs less."""
        n_pairs, d = self.shape
        numbers, ends = np.unique(np.concatenate([self._first, self._second]), return_inverse=True)
        if n_pairs <= len(numbers):
            return super().new_gram()
        signed = np.concatenate([self._scale[:, 0], -self._scale[:, 0]])
        incidence = scipy.sparse.csc_array((signed, (np.tile(np.arange(n_pairs), 2), ends)))
        laplacian = (incidence.T @ incidence).tocsr()
        gram, pieces = Symmetric.zeros(d), row_slices(len(numbers), d)
        for piece in track(pieces, "Gram matrix", len(pieces)):
            gram.add_product(self._source(numbers[piece]), self._mixed(laplacian[piece], numbers))
        return gram

    def _mixed(self, weights: scipy.sparse.csr_array, numbers: np.ndarray) -> np.ndarray:
        """``weights @ x(numbers)``, from those rows alone that have a weight."""
        d = self.shape[1]

        def sums(own: slice) -> np.ndarray:
            mine = weights[own]
            needed, total = np.unique(mine.indices), np.zeros((mine.shape[0], d))
            for some in row_slices(len(needed), d):
                total += mine[:, needed[some]] @ self._source(numbers[needed[some]])
            return total

        return _by_runs(sums, weights.shape[0], d)

    def _narrow_gram(self, span: Span) -> np.ndarray:
        weights = np.square(self._scale[:, 0])
        pairs = Differences(span.rows.__getitem__, self._first, self._second, weights)
        return pairs.new_gram().dense()


def _by_runs(rows: Callable[[slice], np.ndarray], n: int, d: int) -> np.ndarray:
    """``rows(slice(0, n))``, made in threads from runs that are short enough for the cache."""
    out, step = np.empty((n, d)), max(1, _RUN_ENTRIES // d)

    def fill(start: int) -> None:
        out[start : start + step] = rows(slice(start, start + step))

    list(map_in_threads(fill, range(0, n, step), _OPERATIONS_AN_ENTRY * out.size))
    return out


class Deviations(StoredMatrix):
    """Rows ``sqrt(w_k) (x - m_k)``, which have the Gram matrix of all pairs within classes."""

    def __init__(
        self, rows: RowSource, labels: np.ndarray, means: np.ndarray, pair_weights: str = "equal"
    ) -> None:
        super().__init__((len(labels), means.shape[1]))
        self._source, self._labels, self._means = rows, labels, means
        self._scale = np.sqrt(scatter_weights(np.bincount(labels), pair_weights))[:, None]

    def piece(self, rows: slice) -> np.ndarray:
        labels = self._labels[rows]
        own = self._source(np.arange(rows.start, rows.stop))
        return (own - self._means[labels]) * self._scale[labels]


def scatter_weights(counts: np.ndarray, pair_weights: str = "equal") -> np.ndarray:
    """``w_k``: the mean over all pairs within classes is the sum of ``w_k`` times each scatter.

    A class's pairs add up to ``n_k`` times its scatter matrix. They weigh 1 each, or ``1 / n_k``
    with ``pair_weights="class"``.
    """
    require_pairs(counts)
    factors = np.ones(len(counts)) if pair_weights == "class" else counts
    return factors / ((factors * (counts - 1.0)).sum() / 2)


def require_pairs(counts: np.ndarray, error: type[ValueError] = ValueError) -> None:
    """Refuse classes of these sizes if none has two rows."""
    if counts.max() < 2:
        raise error("Every class has 1 sample, so there are no pairs. Add rows to a class.")


def sampled_pairs(
    labels: np.ndarray, n_derivatives: Any, seed: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of distinct rows, drawn uniformly within each of the classes ``0, 1, ...``."""
    if n_derivatives != "paper" and not (
        isinstance(n_derivatives, Integral) and int(n_derivatives) > 0
    ):
        raise ValueError(
            f"n_derivatives must be None, 'paper' or a positive integer, not {n_derivatives!r}."
        )
    rng = np.random.default_rng(seed)
    first, second = [], []
    require_pairs(counts := np.bincount(labels))
    for k in np.flatnonzero(counts > 1):
        members, n = np.flatnonzero(labels == k), int(counts[k])
        size = ceil(n * log(n)) if n_derivatives == "paper" else int(n_derivatives)
        require_memory(48 * size * len(counts), f"{size:,} pairs a class", "Lower n_derivatives.")
        one = rng.integers(n, size=size)
        first.append(members[one])
        second.append(members[(one + rng.integers(1, n, size=size)) % n])
    return np.concatenate(first), np.concatenate(second)


def lagged_pairs(n_rows: int, lengths: Any, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows `lag` steps apart, within consecutive sequences of the given `lengths`."""
    lengths = np.atleast_1d(n_rows if lengths is None else lengths)
    if lengths.dtype.kind not in "iu" or (lengths < 1).any() or lengths.sum() != n_rows:
        raise ValueError(f"lengths must be positive integers that sum to the {n_rows} rows of X.")
    sequence, lag = np.repeat(np.arange(len(lengths)), lengths.astype(np.int64)), int(lag)
    first = np.flatnonzero(sequence[:-lag] == sequence[lag:])
    if not len(first):
        raise ValueError(
            f"lag={lag} leaves no pairs: the longest sequence has {lengths.max()} sample(s)."
        )
    return first + lag, first


def graph_pairs(n_rows: int, graph: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges and weights of an adjacency matrix, made symmetric and without loops."""
    if np.shape(graph) != (n_rows, n_rows):
        raise ValueError(f"graph must have shape ({n_rows}, {n_rows}), not {np.shape(graph)}.")
    adjacency = scipy.sparse.coo_array(graph)
    adjacency.data = real_array(adjacency.data, "graph")
    edges = scipy.sparse.triu(adjacency + adjacency.T, 1).tocoo()
    if (adjacency.data < 0).any() or not edges.data.any():
        raise ValueError("graph needs weights that are not negative, and at least one edge.")
    return edges.row, edges.col, edges.data
