"""Passes over time series in overlapping pieces, so that memory does not grow with length."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from qsfa_pl.estimators.training import distributed
from qsfa_pl.linalg.arrays import is_dask, release_pages
from qsfa_pl.linalg.matrices import SMALL
from qsfa_pl.linalg.threads import map_in_threads
from qsfa_pl.qram.lagged import LaggedMoments
from qsfa_pl.series.frames import Frames

# Numbers in a piece: one megabyte, so that the steps between the matrix products stay in the cache.
_PIECE_ENTRIES = 1 << 17
# With many features a piece still gets this many rows, or adding its moments would cost as much as
# computing them.
_FEWEST_ROWS = 1024
# Pieces in one task of a thread. The pages of a memory map are given back after each task.
_PIECES_IN_TASK = 16


@dataclass(frozen=True)
class Pairing:
    """How frames become pairs of features.

    Attributes
    ----------
    features : callable, optional
        Turns stacks of `delays` frames, newest first, into a new array of features. Default: the
        stacks themselves.
    width : int
        The number of features.
    """

    lag: int
    delays: int
    width: int
    features: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def reach(self) -> int:
        """The distance from the oldest frame of a pair to its newest."""
        return self.lag + self.delays - 1

    def moments(self, series: list[Frames]) -> LaggedMoments:
        """The statistics of all pairs that lie within one series, and cross no gap or jump."""
        step = _PIECES_IN_TASK * _piece_rows(self.width)
        lazy = [one for one in series if is_dask(one.frames)]
        tasks = [
            one.part(start, start + step + self.reach)
            for one in series
            if not is_dask(one.frames)
            for start in range(0, max(1, len(one) - self.reach), step)
        ]
        # Large products are left to the threads of BLAS, which share one result.
        work = sum(map(len, tasks)) * self.width**2 if self.width <= SMALL else 0
        total = sum(map_in_threads(self._of_part, tasks, work), LaggedMoments.empty(self.width))
        if lazy:
            parts = [
                _delayed(self._of_part, one.part(start, stop + self.reach))
                for one in lazy
                for start, stop in _chunks(one)
            ]
            total += distributed._total(parts).compute()
        if not (np.isfinite(total.scatter).all() and np.isfinite(total.differences).all()):
            raise ValueError(
                "The squares of the features overflow. Rescale X, or lower the degree."
            )
        return total

    def _of_part(self, part: Frames) -> LaggedMoments:
        frames, ages = part.read()
        with np.errstate(over="ignore", invalid="ignore"):  # `moments` looks for infinities
            pieces = self._pieces(frames, ages)
            total = reduce(operator.add, pieces, LaggedMoments.empty(self.width))
        release_pages(part.frames)
        return total

    def _pieces(self, frames: np.ndarray, ages: np.ndarray | None) -> Iterator[LaggedMoments]:
        lag, n_pairs, step = self.lag, len(frames) - self.reach, _piece_rows(self.width)
        is_whole = None if ages is None else ages[self.reach :] >= self.reach
        for start in range(0, n_pairs, step):
            count = min(step, n_pairs - start)
            rows = partial(self._rows, frames[start:])
            if is_whole is not None and not (chosen := is_whole[start : start + count]).all():
                if chosen.any():
                    yield LaggedMoments.of_pairs(rows(0, count, chosen), rows(lag, count, chosen))
            elif lag <= count:
                yield LaggedMoments.of_run(rows(0, count + lag), lag)
            else:
                yield LaggedMoments.of_pairs(rows(0, count), rows(lag, count))

    def _rows(
        self, frames: np.ndarray, start: int, count: int, chosen: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """The features of `count` consecutive stacks, of which the first begins at `start`."""
        firsts = reversed(range(start, start + self.delays))
        stacks = np.concatenate([frames[at : at + count] for at in firsts], axis=1, dtype=float)
        return stacks[chosen] if self.features is None else self.features(stacks[chosen])


@dataclass(frozen=True)
class FrameMap:
    """A function that gives one row of results for each frame.

    Attributes
    ----------
    function : callable
        Gives `width` numbers for each of some consecutive stacks of `delays` frames, newest first.
    n_features : int
        How many numbers it works with for each stack, which sets the size of a piece.
    history : int
        How many earlier frames a result depends on.
    fills : bool
        What the first `history` rows of a series get: the result of the row after them, or NaN.
        Inventing their history instead would put them far from all real stacks. A gap gives NaN,
        and so does a series that ends before any row has its history.
    """

    function: Callable[[np.ndarray], np.ndarray]
    width: int
    n_features: int
    delays: int
    history: int
    fills: bool

    def __call__(self, series: Frames) -> Any:
        """The results of shape (n_frames, width), in the order of time. Dask's are lazy."""
        if not is_dask(series.frames):
            return self._rows(slice(0, len(series)), series)
        import dask.array

        blocks = []
        for start, stop in _chunks(series):
            earlier = min(start, self.history)
            rows = partial(self._rows, slice(earlier, earlier + stop - start))
            block = _delayed(rows, series.part(start - earlier, stop + self.history))
            blocks.append(dask.array.from_delayed(block, (stop - start, self.width), float))
        return dask.array.concatenate(blocks)

    def _rows(self, rows: slice, series: Frames) -> np.ndarray:
        out, history = np.empty((rows.stop - rows.start, self.width)), self.history
        widest = max(self.n_features, len(series.variables.sources) * self.delays)
        step = max(_PIECES_IN_TASK * _PIECE_ENTRIES // widest, _FEWEST_ROWS, history)
        for start in range(rows.start, rows.stop, step):
            stop, earlier = min(start + step, rows.stop), min(start, history)
            results = self._of_part(series.part(start - earlier, stop + history))
            out[start - rows.start : stop - rows.start] = results[earlier:][: stop - start]
            release_pages(series.frames)
        return out

    def _of_part(self, part: Frames) -> np.ndarray:
        (frames, ages), numbers = part.read(), np.arange(len(part))
        if ages is None:
            ages = numbers
        elif part.gaps != "keep":
            frames = np.where(ages[:, None] < 0, 0, frames)
        if self.delays > 1:
            stacked = (numbers[:, None] - np.arange(self.delays)).clip(0)
            frames = frames[stacked].reshape(len(frames), -1)
        results = self.function(frames)
        results[ages < self.history] = np.nan
        if self.fills:
            complete = np.flatnonzero(ages == self.history)[:, None]
            results[complete - np.arange(self.history + 1)] = results[complete]
        return results


def _piece_rows(width: int) -> int:
    return max(_FEWEST_ROWS, _PIECE_ENTRIES // width)


def _chunks(series: Frames) -> list[tuple[int, int]]:
    """Where each chunk of a Dask array starts and stops."""
    ends = np.cumsum([0, *series.frames.chunks[0]]).tolist()
    return [(start, stop) for start, stop in pairwise(ends) if start < stop]


def _delayed(function: Callable[[Frames], Any], part: Frames) -> Any:
    """A task that applies `function` to a part of a Dask array, on the worker that holds it."""
    import dask

    task = partial(_on_frames, function, replace(part, frames=None))
    return dask.delayed(task, traverse=False, pure=False)(part.frames)


def _on_frames(function: Callable[[Frames], Any], part: Frames, frames: np.ndarray) -> Any:
    return function(replace(part, frames=np.asarray(frames)))
