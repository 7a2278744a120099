"""A monitor's limits, from the statistics of normal rows, and what tells that those are normal.

Statistics come as a table with one column for each, and NaN where a row lacks one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from qsfa_pl._sampling import spread_rows
from qsfa_pl.estimators.saved import Arrays, saved_array
from qsfa_pl.series.charts import STATISTICS, Charts
from qsfa_pl.series.frames import Frames
from qsfa_pl.series.screening import sample_of

# A statistic's scale is read from these two quantiles, which an outlier does not move.
_LANDMARKS = (0.5, 0.95)
# On the scale on which those are 0 and 1, a Gaussian passes this in fewer than one row of a
# million. So one statistic with a long tail cannot push the limits of the others beyond it.
_FURTHEST = 3.0
# The scale of a statistic that is nearly always the same. Its cube root is about 1.
_LEAST_SCALE = 1e-6
# A Gaussian row's distance from the mean has a standard deviation of 0.7 in any dimension. A
# stretch is abnormal if it is six of them beyond the median, and half as far again as any stretch
# of the training data.
_SPREAD, _SPREADS, _BEYOND_TRAINING = 0.7, 6, 1.5
# Overfitting and slow drift take normal data further out than the training data, but not this many
# times as far. One row alone is abnormal if it is this many times as far as an abnormal stretch.
_MOST_BEYOND, _GLITCH = 5, 10
# The summed distances of a few rows identify them, as far as two BLAS calls agree.
_MARKED_ROWS, _MOST_MARKS, _SAME = 8, 256, 1e-10


def own_limits(values: np.ndarray, rate: float) -> np.ndarray:
    """The value that each statistic, on its own, exceeds in a share `rate` of new rows.

    A new row exceeds the k-th of n sorted values with probability (n + 1 - k) / (n + 1). Weibull's
    quantile solves that for k, where NumPy's default would double the rate on 100 rows.
    """
    return np.asarray(np.nanquantile(values, 1 - rate, axis=0, method="weibull"))


def landmarks(values: np.ndarray) -> np.ndarray:
    """Two quantiles of each statistic's cube root, which makes a sum of squares nearly Gaussian."""
    return np.cbrt(np.nanquantile(values, _LANDMARKS, axis=0))


def joint_limits(values: np.ndarray, rate: float, in_training: np.ndarray) -> np.ndarray:
    """Limits of which a share `rate` of new rows exceeds at least one.

    The statistics are put on one scale, and the limit is a quantile of each row's largest. Their
    landmarks are no lower than those `in_training`, since a short record of a slow feature does not
    show its whole range.
    """

    def scale_of(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle, high = np.maximum(landmarks(rows), in_training)
        return middle, np.maximum(high - middle, _LEAST_SCALE)

    # A new row has no say in the scale, so the highest of these rows must have none either.
    is_highest = np.arange(len(values))[:, None] == np.nanargmax(values, axis=0)
    middle, scale = scale_of(np.where(is_highest, np.nan, values))
    level = own_limits(np.fmax.reduce((np.cbrt(values) - middle) / scale, axis=1), rate)
    middle, scale = scale_of(values)
    furthest = np.maximum((middle + _FURTHEST * scale) ** 3, np.nanmax(values, axis=0))
    return np.minimum((middle + level * scale) ** 3, furthest) * np.any(values > 0, axis=0)


def verdicts(values: np.ndarray, limits: list[float]) -> np.ndarray:
    """For each row, -1 if a statistic is above its limit, 0 if it has none, and otherwise 1."""
    return np.where((values > limits).any(axis=1), -1, ~np.isnan(values).all(axis=1))


@dataclass(frozen=True)
class Baseline:
    """What a monitor remembers of its training data, to judge the data that sets its limits.

    A monitor saved before version 4 has zeros, and no marks.

    Attributes
    ----------
    landmarks : ndarray of shape (2, 4)
        Of each statistic.
    furthest : ndarray of shape (2,)
        The largest `Charts.distances` that lasted for a stretch.
    marks : ndarray
        Sorted numbers by which some of its rows are recognised.
    """

    landmarks: np.ndarray
    furthest: np.ndarray
    marks: np.ndarray

    @classmethod
    def of(cls, charts: Charts, series: list[Frames]) -> "Baseline":
        """From a sample of the training series."""
        parts = sample_of(series, charts.history("s2"))
        values = np.vstack([charts.values(part) for part in parts])
        distances = np.vstack([charts.distances(part) for part in parts])
        marks = np.concatenate([[-np.inf], _marks(distances), [np.inf]])
        # A value that recurs in the training data, as in a cycle, would recur in other data too.
        is_apart = np.diff(marks) > 2 * _SAME * marks[:-1]
        marks = marks[1:-1][is_apart[:-1] & is_apart[1:]]
        # A sample of a series that is mostly gaps may hold no pair.
        values = values if np.isfinite(values).any(axis=0).all() else np.zeros((1, len(STATISTICS)))
        furthest = _lasting(charts, distances).max(axis=0)
        return cls(landmarks(values), furthest, marks[spread_rows(len(marks), _MOST_MARKS)])

    def share_seen(self, distances: np.ndarray) -> float:
        """About what share of the training data is among the rows with these distances."""
        found = _marks(distances)
        low, high = (found.searchsorted(self.marks * (1 + sign * _SAME)) for sign in (-1, 1))
        # One match may be chance.
        return count / len(self.marks) if (count := int(np.sum(high > low))) > 1 else 0.0

    def abnormal(self, charts: Charts, distances: np.ndarray) -> np.ndarray:
        """Which rows lie in or beside a stretch that is unlike anything in the training data."""
        middle, high = np.nanquantile(distances, [0.5, 0.75], axis=0)
        # The third quartile of a Gaussian lies two thirds of a standard deviation above the median.
        fence = middle + _SPREADS * np.maximum(1.5 * (high - middle), _SPREAD)
        if self.furthest.all():
            fence = np.clip(fence, _BEYOND_TRAINING * self.furthest, _MOST_BEYOND * self.furthest)
        is_out = (_lasting(charts, distances) > fence) | (distances > _GLITCH * fence)
        return np.asarray(maximum_filter1d(is_out.any(axis=1), 2 * charts.history("t2") + 3))

    def written(self) -> Arrays:
        """The arrays of a model file."""
        return {f"baseline_{name}": array for name, array in vars(self).items() if array.size}

    @classmethod
    def read(cls, arrays: Arrays) -> "Baseline":
        """What `written` wrote, checked."""

        def part(name: str, *shape: int | None) -> np.ndarray:
            if f"baseline_{name}" not in arrays:
                return np.zeros([size or 0 for size in shape])
            return saved_array(arrays, f"baseline_{name}", *shape)

        return cls(part("landmarks", 2, len(STATISTICS)), part("furthest", 2), part("marks", None))


def _lasting(charts: Charts, distances: np.ndarray) -> np.ndarray:
    """The distances without their spikes. A spike in one frame shows in all its delayed copies."""
    size = 4 * charts.history("t2") + 9
    return np.column_stack([median_filter(np.nan_to_num(one), size) for one in distances.T])


def _marks(distances: np.ndarray) -> np.ndarray:
    sums = np.convolve(distances[:, 0], np.ones(_MARKED_ROWS), "valid")
    return np.sort(sums[sums > 0])
