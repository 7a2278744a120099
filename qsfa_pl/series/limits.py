"""A monitor's limits, from the statistics of normal rows.

Each function takes a table with one column for each statistic, and NaN where a row lacks one.
"""

import numpy as np

# A statistic's scale is read from these two quantiles, which an outlier does not move.
_LANDMARKS = (0.5, 0.95)
# On the scale on which those are 0 and 1, a Gaussian passes this in fewer than one row of a
# million. So one statistic with a long tail cannot push the limits of the others beyond it.
_FURTHEST = 3.0
# The scale of a statistic that is nearly always the same. Its cube root is about 1.
_LEAST_SCALE = 1e-6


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
