"""EMNIST's images, which are stored with their rows and columns exchanged."""

from pathlib import Path

import numpy as np

EMNIST_SHAPE = (28, 28)


def is_emnist(path: Path) -> bool:
    """Whether a file goes by EMNIST's name."""
    return path.name.lower().startswith(("emnist-", "emnist_"))


def transposed(images: np.ndarray) -> np.ndarray:
    """Images of shape (n, height, width), mirrored in their diagonal."""
    return np.ascontiguousarray(images.swapaxes(1, 2))
