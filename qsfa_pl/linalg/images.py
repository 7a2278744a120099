"""Recognise rows that are square images."""

from math import isqrt

import numpy as np

from qsfa_pl._sampling import spread_rows

SMALLEST_SIDE = 8  # scikit-learn's digits
# Fewer rows give noisy averages; more add only time.
_FEWEST_ROWS, _MOST_ROWS = 10, 500
# Neighbouring pixels differ by under this share of what pixels half a side apart do. Unrelated
# columns give 1, and a spectrum or a signal more than 1 for the pixel below.
_NEIGHBOURS = 0.8


def guess_shape(X: np.ndarray) -> tuple[int, int] | None:
    """The shape of square images, if each value resembles those to its right and below it."""
    side = isqrt(X.shape[1])
    if side * side != X.shape[1] or side < SMALLEST_SIDE or len(X) < _FEWEST_ROWS:
        return None
    sample = X[spread_rows(len(X), _MOST_ROWS)].astype(float)
    sample /= np.abs(sample).max() or 1
    sample -= sample.mean(axis=0)
    right, below, apart = (
        np.mean((sample[:, step:] - sample[:, :-step]) ** 2) for step in (1, side, side // 2)
    )
    return (side, side) if max(right, below) < _NEIGHBOURS * apart else None
