"""Describe an image by how strongly its edges point each way, region by region."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted

from qsfa_pl._limits import require_memory
from qsfa_pl.estimators.parameters import COUNT, POSITIVE, SWITCH, between, one_of
from qsfa_pl.preprocessing.base import ImageTransformer

# Each operator is a central difference, averaged across its direction with weights (w, 1 - 2w, w).
_SIDE_WEIGHTS = {"sobel": 1 / 4, "scharr": 3 / 16, "central": 0.0}


class GradientFeatures(ImageTransformer):
    """Gradient strengths by direction, pooled with Gaussians on a grid.

    Each pixel's gradient is shared between the two nearest of `n_directions` directions. Each
    direction's plane is averaged under a Gaussian at the centre of every grid cell, and the
    averages are raised to `power`. Pixels outside the frame count as zero.

    Parameters
    ----------
    image_shape : (int, int), optional
        Height and width. It is needed for images that are not square.
    n_directions : int, default=8
        At least 3. Direction 0 points to the right, and the next ones turn towards the bottom.
    grid : int, default=7
        Cells along each side. A side with fewer pixels has one cell a pixel.
    sigma : float, default=0.5
        The Gaussians' standard deviation, in cells.
    power : float, default=0.5
        The exponent applied to the averages, above 0 and at most 1.
    operator : {"sobel", "scharr", "central"}, default="scharr"
        The 3 x 3 derivative.
    binning : {"linear", "parallelogram"}, default="linear"
        Share the gradient's length in proportion to the angles, or resolve the vector into
        components along the two directions.
    normalize : bool, default=True
        Scale each output row to unit length, which removes the image's contrast.

    Attributes
    ----------
    image_shape_ : (int, int)
        The height and width in use.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `fit` was given named columns.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> GradientFeatures(grid=4).fit_transform(load_digits().data).shape
    (1797, 128)
    """

    _activity = "Measuring gradients"
    _rules: ClassVar = {
        "n_directions": (lambda v: COUNT[0](v) and v >= 3, "an integer of at least 3"),
        "grid": COUNT,
        "sigma": POSITIVE,
        "power": (between(0, 1, (1,)), "above 0 and at most 1"),
        "operator": one_of(*_SIDE_WEIGHTS),
        "binning": one_of("linear", "parallelogram"),
        "normalize": SWITCH,
    }

    def __init__(
        self,
        image_shape: Sequence[int] | None = None,
        n_directions: int = 8,
        grid: int = 7,
        *,
        sigma: float = 0.5,
        power: float = 0.5,
        operator: str = "scharr",
        binning: str = "linear",
        normalize: bool = True,
    ) -> None:
        self.image_shape = image_shape
        self.n_directions = n_directions
        self.grid = grid
        self.sigma = sigma
        self.power = power
        self.operator = operator
        self.binning = binning
        self.normalize = normalize

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Names such as ``direction2_row0_column5``, in the order of the output.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the names seen in `fit`.

        Returns
        -------
        ndarray of str objects
        """
        check_is_fitted(self, "image_shape_")
        # The public way to have scikit-learn check the input names.
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        cells = np.ndindex(int(self.n_directions), *self._cells())
        return np.array([f"direction{d}_row{r}_column{c}" for d, r, c in cells], dtype=object)

    def _cells(self) -> tuple[int, int]:
        height, width = self.image_shape_
        return min(int(self.grid), height), min(int(self.grid), width)

    def _n_outputs(self) -> int:
        return int(self.n_directions) * math.prod(self._cells())

    def _apply(self, images: np.ndarray) -> np.ndarray:
        n_images, height, width = images.shape
        # Work at unit scale, so that no square overflows or underflows.
        scale = np.abs(images).max(axis=(1, 2), keepdims=True)
        scale[scale == 0] = 1
        planes = self._planes(*_gradient(images / scale, _SIDE_WEIGHTS[self.operator]))
        n_rows, n_columns = self._cells()
        across = _gaussians(n_columns, width, self.sigma).astype(images.dtype)
        down = _gaussians(n_rows, height, self.sigma).astype(images.dtype)
        pooled = down @ (planes.reshape(-1, width) @ across.T).reshape(-1, height, n_columns)
        features = pooled.reshape(n_images, -1) ** self.power
        if not self.normalize:
            return features * scale[:, 0] ** self.power
        lengths = np.linalg.norm(features, axis=1, keepdims=True)
        return features / np.where(lengths > 0, lengths, 1)

    def _planes(self, right: np.ndarray, down: np.ndarray) -> np.ndarray:
        """The gradient's share in each direction, of shape (n, n_directions, pixels)."""
        n_directions, n_pixels = int(self.n_directions), right[0].size
        require_memory(
            right.nbytes * n_directions,
            f"Gradients in {n_directions:,} directions",
            "Lower n_directions.",
        )
        planes = np.zeros((len(right), n_directions, n_pixels), right.dtype)
        edges = np.flatnonzero((right != 0) | (down != 0))
        right, down = right.ravel()[edges], down.ravel()[edges]
        step = 2 * math.pi / n_directions
        turn = np.arctan2(down, right) / step
        below = np.floor(turn)
        shares = [1 - (turn - below), turn - below]
        if self.binning == "parallelogram":
            shares = [np.sin(share * step) / math.sin(step) for share in shares]
        length = np.sqrt(right**2 + down**2)
        start = edges + edges // n_pixels * (n_directions - 1) * n_pixels
        for offset, share in enumerate(shares):
            direction = (below.astype(np.intp) + offset) % n_directions
            planes.reshape(-1)[start + direction * n_pixels] = length * share
        return planes


def _gradient(images: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    """The slopes to the right and downwards, per pixel."""
    padded = np.pad(images / 2, ((0, 0), (1, 1), (1, 1)))
    right, down = padded[:, :, 2:] - padded[:, :, :-2], padded[:, 2:] - padded[:, :-2]
    return (
        side * (right[:, :-2] + right[:, 2:]) + (1 - 2 * side) * right[:, 1:-1],
        side * (down[:, :, :-2] + down[:, :, 2:]) + (1 - 2 * side) * down[:, :, 1:-1],
    )


def _gaussians(n_cells: int, length: int, sigma: float) -> np.ndarray:
    """Weights of shape (n_cells, length); each row sums to one."""
    positions = (np.arange(length) + 0.5) * n_cells / length
    squares = (positions - (np.arange(n_cells)[:, None] + 0.5)) ** 2
    weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / sigma / (2 * sigma))
    # Far tails would make subnormal products, which are many times slower to compute.
    weights[weights < 1e-12] = 0
    return weights / weights.sum(axis=1, keepdims=True)
