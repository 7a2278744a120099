"""The loop that spends shots, and the counts that it leaves."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

FAILURE = 0.05
"""The probability that an estimate misses its error bound."""

SIGNIFICANCE = 1e-3
"""A result counts as a signal if pure noise gives one like it less often than this. It is about
three standard errors, and so lets through one in a thousand points of a run that is all noise."""

# Plugins hold every shot's bits in memory, and on 24 wires this many take 100 MB.
_MOST_EXTRA_SHOTS = 1 << 18


class Run(NamedTuple):
    """One batch of circuits. An entry is whatever has a circuit of its own, such as a point.

    Attributes
    ----------
    chosen : ndarray of bool
        Which entries run.
    rounds : ndarray of int
        The rounds of amplitude amplification for each entry, chosen or not.
    shots : int
        The shots for each chosen entry.
    """

    chosen: np.ndarray
    rounds: np.ndarray
    shots: int


Measure = Callable[[np.ndarray, np.ndarray, int], np.ndarray]
"""Takes the fields of a `Run`. Returns, for each chosen entry, each success's frequency."""


class Estimate(NamedTuple):
    """Measured values and their standard errors, which are 0 for exact probabilities."""

    values: np.ndarray
    errors: np.ndarray


class Tally:
    """How often each entry's circuit has given each of its successful outcomes.

    Attributes
    ----------
    counts : ndarray
        It has the entries' shape, followed by that of the outcomes, which the first run shows.
    shots : ndarray
        The shots that each entry has had, failed ones included.
    """

    def __init__(self, shape: tuple[int, ...], measure: Measure) -> None:
        self.shots = np.zeros(shape, dtype=np.int64)
        self.counts = np.zeros((*shape, 0), dtype=np.int64)
        self._measure = measure

    @property
    def successes(self) -> np.ndarray:
        """The successful shots of each entry."""
        return self.counts.reshape(*self.shots.shape, -1).sum(axis=-1)

    @property
    def rate(self) -> np.ndarray:
        """The share of each entry's shots that succeeded, as if at least one had."""
        return self.successes.clip(1) / self.shots.clip(1)

    def spend(self, runs: Iterable[Run]) -> None:
        """Make each run and add its counts. A generator sees them before it yields the next."""
        for run in runs:
            if not run.chosen.any():
                continue
            counts = np.round(self._measure(*run) * run.shots).astype(np.int64)
            if not self.counts.size:
                self.counts = np.zeros(self.shots.shape + counts.shape[1:], dtype=np.int64)
            self.counts[run.chosen] += counts
            self.shots[run.chosen] += run.shots

    def forget(self, chosen: np.ndarray) -> None:
        """Start again for the chosen entries."""
        self.counts[chosen] = self.shots[chosen] = 0


def more_shots(shots: int) -> Iterator[int]:
    """The shots of further runs on a free device, for whatever has had no success in `shots`."""
    while (shots := 4 * shots) < _MOST_EXTRA_SHOTS:
        yield shots
    yield _MOST_EXTRA_SHOTS
