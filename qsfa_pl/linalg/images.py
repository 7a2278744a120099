"""What rows that are images show of themselves: their shape, and the values of paper and ink."""

from math import isqrt
from typing import Any

import numpy as np

from qsfa_pl._sampling import spread_rows

SMALLEST_SIDE = 8  # scikit-learn's digits
# Fewer rows give noisy averages; more add only time.
_FEWEST_ROWS, _MOST_ROWS = 10, 500
# Neighbouring pixels differ by under this share of what pixels half a side apart do. Unrelated
# columns give 1, and a spectrum or a signal more than 1 for the pixel below.
_NEIGHBOURS = 0.8


def square_shape(n_pixels: int) -> tuple[int, int] | None:
    """The shape of a square picture with so many pixels, if there can be one."""
    side = isqrt(n_pixels)
    return (side, side) if side * side == n_pixels and side >= SMALLEST_SIDE else None


def guess_shape(X: np.ndarray) -> tuple[int, int] | None:
    """The shape of square images, if each value resembles those to its right and below it."""
    if (shape := square_shape(X.shape[1])) is None or len(X) < _FEWEST_ROWS:
        return None
    sample, side = _sample(X), shape[0]
    sample /= np.abs(sample).max() or 1
    sample -= sample.mean(axis=0)
    right, below, apart = (
        np.mean((sample[:, step:] - sample[:, :-step]) ** 2) for step in (1, side, side // 2)
    )
    return shape if max(right, below) < _NEIGHBOURS * apart else None


def picture_levels(X: Any, shape: tuple[int, int] | None = None) -> tuple[float, float] | None:
    """The values of the background and of full ink; None if the rows cannot be pictures.

    The rims show the background. Ink is the extreme value on the side where the pixels' mean lies.
    Without a `shape`, the pictures are square. Only a few hundred rows are read.
    """
    if (shape := shape or square_shape(X.shape[1])) is None:
        return None
    images = _sample(X).reshape(-1, *shape)
    rims = [images[:, 0], images[:, -1], images[:, :, 0], images[:, :, -1]]
    with np.errstate(over="ignore", invalid="ignore"):  # The fit itself refuses such values.
        paper = float(np.median(np.hstack(rims)))
        return paper, float(images.max() if images.mean() >= paper else images.min())


def _sample(X: Any) -> np.ndarray:
    return np.array(X[spread_rows(len(X), _MOST_ROWS)], dtype=float)
