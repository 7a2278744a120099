"""Spending shots, and the counts that they leave."""

from collections.abc import Callable, Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

FAILURE = 0.05
"""The probability that an estimate misses its error bound."""

SIGNIFICANCE = 1e-3
"""A result counts as a signal if pure noise gives one like it less often than this. It is about
three standard errors, and so lets through one in a thousand points of a run that is all noise."""

# Plugins hold every shot's bits in memory, and on 24 wires this many take 100 MB.
_MOST_EXTRA_SHOTS = 1 << 18
# A growing stage adds this share of the shots so far, which bounds those that are wasted.
_GROWTH = 0.25

Measure = Callable[[np.ndarray, np.ndarray, int], np.ndarray]
"""Takes the arguments of `Tally.run`. Returns, for each chosen entry, each success's frequency."""


class Estimate(NamedTuple):
    """Measured values and their standard errors, which are 0 for exact probabilities."""

    values: np.ndarray
    errors: np.ndarray


class Tally:
    """How often each entry's circuit has given each of its successful outcomes.

    An entry is whatever has a circuit of its own, such as a point.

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

    def run(self, chosen: np.ndarray, rounds: np.ndarray, shots: int) -> None:
        """Give each entry in the mask `chosen` these shots, amplified by its own `rounds`."""
        if not chosen.any():
            return
        counts = np.round(self._measure(chosen, rounds, shots) * shots).astype(np.int64)
        if not self.counts.size:
            self.counts = np.zeros(self.shots.shape + counts.shape[1:], dtype=np.int64)
        self.counts[chosen] += counts
        self.shots[chosen] += shots

    def forget(self, chosen: np.ndarray) -> None:
        """Start again for the chosen entries."""
        self.counts[chosen] = self.shots[chosen] = 0


def more_shots(shots: int) -> Iterator[int]:
    """The shots of further runs on a free device, for whatever has had no success in `shots`."""
    while (shots := 4 * shots) < _MOST_EXTRA_SHOTS:
        yield shots
    yield _MOST_EXTRA_SHOTS


def growing_stages(
    shots: int, first: int, fewest: int, rounded: Callable[[float], int] = ceil
) -> list[int]:
    """Split `shots` into stages, on a device that takes no fewer than `fewest` at a time."""
    stages: list[int] = []
    size, fewest = max(first, fewest), max(1, fewest)
    while shots - sum(stages) - size >= fewest:
        stages.append(size)
        size = max(rounded(_GROWTH * sum(stages)), fewest)
    return [*stages, shots - sum(stages)]
