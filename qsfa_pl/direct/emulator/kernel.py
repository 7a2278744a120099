"""The kernel ``(u_i . u_j) ** degree`` of stored rows: multiplied tile by tile, never held."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from qsfa_pl._progress import track
from qsfa_pl.linalg.threads import map_in_threads, n_threads

# Two tiles of 384 x 384 stay near the core between their product and their powers. Sides from 256
# to 512 were within 10% of each other on an AMD EPYC.
_TILE = 384
# One task is a square of 12 x 12 tiles: some 0.1 s, far more than it takes to start one.
_PANEL = 12 * _TILE
# What one AVX2 core reaches on these tiles in single precision.
_OPERATIONS_A_SECOND = 7e10
# An element-wise product is bound by the cache, and takes as long as this many operations of BLAS.
_OPERATIONS_A_POWER = 12


@dataclass(frozen=True, eq=False)
class PowerKernel:
    """The inner products of the rows' Kronecker powers, in the precision of `rows`.

    With `on_dask`, products run on Dask's current scheduler, and otherwise in threads. The tasks
    and the order of their sums are the same either way, and so is the result.
    """

    rows: np.ndarray
    degree: int
    on_dask: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def astype(self, dtype: Any) -> "PowerKernel":
        """The same kernel in another precision."""
        return replace(self, rows=self.rows.astype(dtype, copy=False))

    def between(self, first: Any, second: Any) -> np.ndarray:
        """The entries between two selections of rows, as an array."""
        return _power(self.rows[first] @ self.rows[second].T, self.degree)

    def columns(self, chosen: np.ndarray) -> np.ndarray:
        """The kernel's `chosen` columns, with no second array of that size."""
        columns = np.empty((len(self), len(chosen)), self.rows.dtype)
        for cut in _cuts(len(self), _TILE):
            columns[cut] = self.between(cut, chosen)
        return columns

    @property
    def trace(self) -> float:
        """The squared Frobenius norm of the Kronecker powers."""
        return float(np.sum(np.square(self.rows, dtype=float).sum(axis=1) ** self.degree))

    def times(self, vectors: np.ndarray, advance: Callable[[float], None]) -> np.ndarray:
        """``K @ vectors``, with calls of ``advance(share of the pass)`` as its parts end.

        A tile above the diagonal serves for its mirror image too.
        """
        panels = _cuts(len(self), _PANEL)
        pairs = list(combinations_with_replacement(range(len(panels)), 2))
        pieces = [np.ascontiguousarray(vectors[panel], self.rows.dtype) for panel in panels]
        if self.on_dask:
            parts = self._parts_on_dask(pairs, pieces)
        else:
            rows = [self.rows[panel] for panel in panels]
            tasks = [
                (rows[i], pieces[i], rows[j], pieces[j], self.degree, i == j) for i, j in pairs
            ]
            work = len(self) ** 2 * self.rows.shape[1]
            parts = map_in_threads(lambda task: _panel_products(*task), tasks, work)
        product = np.zeros(vectors.shape, self.rows.dtype)
        for (upper, lower), (i, j) in zip(parts, pairs, strict=True):
            product[panels[i]] += upper
            product[panels[j]] += lower
            advance(1 / len(pairs))
        return product

    def at(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``sum_i (x . u_i) ** degree * weights[i]`` for each row ``x`` of `points`."""
        points, weights = points.astype(self.rows.dtype), weights.astype(self.rows.dtype)

        def band(cut: slice) -> np.ndarray:
            total = np.zeros((len(points[cut]), weights.shape[1]))
            # Fewer points leave room for more rows in a tile of the same size.
            for run in _cuts(len(self), _TILE**2 // len(total)):
                total += _power(points[cut] @ self.rows[run].T, self.degree) @ weights[run]
            return total

        bands = _cuts(len(points), _TILE)
        parts = map_in_threads(band, bands, len(points) * self.rows.size)
        return np.vstack(list(track(parts, "Kernel of the new rows", len(bands))))

    def seconds(self, operations: float) -> float:
        """About how long this many `operations` take, shared between all cores or workers."""
        cores = _dask_threads() if self.on_dask else n_threads()
        return operations / _OPERATIONS_A_SECOND / cores

    def operations(self, width: int) -> float:
        """The work of `times` on `width` vectors. An operation in double precision counts twice."""
        powers = self.degree.bit_length() + self.degree.bit_count() - 2
        entry = 2 * self.rows.shape[1] + _OPERATIONS_A_POWER * powers + 4 * width
        return len(self) ** 2 / 2 * entry * self.rows.itemsize / 4

    @cached_property
    def _rows_on_dask(self) -> list[Any]:
        """The panels of rows, sent to the workers once for all passes."""
        return _sent([self.rows[panel] for panel in _cuts(len(self), _PANEL)])

    def _parts_on_dask(
        self, pairs: list[tuple[int, int]], pieces: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few tasks for each worker at a time, which bounds the results in flight."""
        import dask

        rows, sent = self._rows_on_dask, _sent(pieces)
        task = dask.delayed(_panel_products, pure=False)
        tasks = [task(rows[i], sent[i], rows[j], sent[j], self.degree, i == j) for i, j in pairs]
        for batch in _cuts(len(tasks), 16 * _dask_threads()):
            yield from dask.compute(*tasks[batch])


def _cuts(length: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, length, step)]


def _power(base: np.ndarray, degree: int) -> np.ndarray:
    """``base ** degree`` by squaring, which is some twenty times faster than `numpy.power`."""
    power = base
    for bit in f"{degree:b}"[1:]:
        power = np.square(power, out=None if power is base else power)
        if bit == "1":
            power *= base
    return power


def _panel_products(
    first: np.ndarray,
    first_vectors: np.ndarray,
    second: np.ndarray,
    second_vectors: np.ndarray,
    degree: int,
    diagonal: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """What the kernel between two panels of rows adds to the product's rows of each."""
    upper, lower = np.zeros_like(first_vectors), np.zeros_like(second_vectors)
    for i in _cuts(len(first), _TILE):
        for j in _cuts(len(second), _TILE):
            if diagonal and j.start < i.start:
                continue
            tile = _power(first[i] @ second[j].T, degree)
            upper[i] += tile @ second_vectors[j]
            if not diagonal or j.start > i.start:
                lower[j] += tile.T @ first_vectors[i]
    return upper, lower


def _client() -> Any:
    """The current client of ``dask.distributed``, or None."""
    try:
        from distributed import get_client

        return get_client()
    except (ImportError, ValueError):
        return None


def _dask_threads() -> int:
    client = _client()
    return n_threads() if client is None else max(1, sum(client.nthreads().values()))


def _sent(arrays: list[np.ndarray]) -> list[Any]:
    """Arrays as arguments of Dask tasks. A cluster gets them directly, not inside the graph."""
    client = _client()
    return arrays if client is None else client.scatter(arrays, hash=False)
