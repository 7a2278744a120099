"""Rows that are images: recognise their shape, and turn EMNIST's upright."""

from math import isqrt
from pathlib import Path

import numpy as np

from qsfa_pl._sampling import spread_rows

EMNIST_SHAPE = (28, 28)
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


def paper_and_ink(images: np.ndarray) -> tuple[float, float]:
    """The values of the background and of full ink, in images of shape (n, height, width).

    The rims show the background. Ink is the extreme value on the side where the pixels' mean lies.
    """
    sample = images[spread_rows(len(images), _MOST_ROWS)].astype(float)
    rims = [sample[:, 0], sample[:, -1], sample[:, :, 0], sample[:, :, -1]]
    paper = float(np.median(np.hstack(rims)))
    return paper, float(images.max() if sample.mean() >= paper else images.min())


def is_emnist(path: Path) -> bool:
    """Whether a file goes by EMNIST's name. Its images have their rows and columns exchanged."""
    return path.name.lower().startswith(("emnist-", "emnist_"))


def transposed(images: np.ndarray) -> np.ndarray:
    """Images of shape (n, height, width), mirrored in their diagonal."""
    return np.ascontiguousarray(images.swapaxes(1, 2))
