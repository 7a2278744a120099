"""The two covariances of time series, summed piece by piece over their pairs of rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# The origin of a piece is the median of this many rows, so that no glitch can become it.
_ORIGIN_ROWS = 9


@dataclass(frozen=True)
class LaggedMoments:
    """The statistics of `count` pairs ``(a, b)``. Those of two sets of pairs add.

    Both ends of a pair count alike, which gives the symmetrised covariances of TICA. Each set is
    centred on its own mean, so neither an offset in the data nor the order of the sets costs
    precision.

    Attributes
    ----------
    mean : ndarray of shape (d,)
        Over both ends of all pairs.
    scatter : ndarray of shape (d, d)
        The sum of the outer squares of ``a - mean`` and of ``b - mean``.
    differences : ndarray of shape (d, d)
        The sum of the outer squares of ``b - a``.
    """

    count: int
    mean: np.ndarray
    scatter: np.ndarray
    differences: np.ndarray

    @classmethod
    def empty(cls, d: int) -> "LaggedMoments":
        """The statistics of no pairs."""
        return cls(0, np.zeros(d), np.zeros((d, d)), np.zeros((d, d)))

    @classmethod
    def of_pairs(cls, first: np.ndarray, second: np.ndarray) -> "LaggedMoments":
        """Of each row of `first` with the same row of `second`. There must be at least one."""
        return cls.of_run(np.vstack([first, second]), len(first))

    @classmethod
    def of_run(cls, rows: np.ndarray, lag: int) -> "LaggedMoments":
        """Of each row with the one `lag` later. It overwrites the rows, at least ``2 * lag``.

        All rows but the first and last `lag` are in two pairs, so one product serves both ends.
        """
        count = len(rows) - lag
        some = rows[:: max(1, len(rows) // _ORIGIN_ROWS)]
        origin = np.sort(some, axis=0)[len(some) // 2]
        rows -= origin
        steps = rows[lag:] - rows[:count]
        middle, ends = rows[lag:count], np.vstack([rows[:lag], rows[count:]])
        shift = (2 * (np.ones(len(middle)) @ middle) + ends.sum(axis=0)) / (2 * count)
        scatter = 2 * (middle.T @ middle) + ends.T @ ends - np.outer(2 * count * shift, shift)
        return cls(count, origin + shift, scatter, steps.T @ steps)

    def __add__(self, other: "LaggedMoments") -> "LaggedMoments":
        if not (self.count and other.count):
            return self if self.count else other
        count, apart = self.count + other.count, other.mean - self.mean
        scatter = np.outer(apart * (2 * self.count * other.count / count), apart)
        scatter += self.scatter
        scatter += other.scatter
        mean = self.mean + apart * (other.count / count)
        return LaggedMoments(count, mean, scatter, self.differences + other.differences)

    @property
    def covariance(self) -> np.ndarray:
        """The paper's ``B``, and ``C(0)`` in TICA."""
        return self.scatter / (2 * self.count)

    @property
    def step_covariance(self) -> np.ndarray:
        """The paper's ``A``, which is ``2 (C(0) - C(lag))`` in TICA."""
        return self.differences / self.count

    def mapped(self, matrix: Any, mean: np.ndarray) -> "LaggedMoments":
        """The statistics of the rows times `matrix`, shifted to have this `mean`.

        `matrix` may be sparse, or a vector that stands for a diagonal matrix.
        """

        def both_sides(square: np.ndarray) -> np.ndarray:
            if matrix.ndim == 1:
                return square * matrix * matrix[:, None]
            return np.ascontiguousarray((square @ matrix).T @ matrix)

        return LaggedMoments(self.count, mean, *map(both_sides, (self.scatter, self.differences)))
