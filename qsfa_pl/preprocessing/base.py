"""What the image transformers share: the image shape, validation and chunking."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import track
from qsfa_pl.estimators.parameters import COUNT, Rule, check_values
from qsfa_pl.linalg.arrays import picture_levels, table_like

# Few enough that the temporaries of a chunk stay in the processor's cache.
_CHUNK_PIXELS = 1 << 16
# So few columns are no picture of anything. scikit-learn's own checks fit on up to this many.
_LONGEST_LINE = 10


def resolve_shape(image_shape: Any, n_features: int) -> tuple[int, int]:
    """The (height, width) of images with `n_features` pixels: as given, or a square."""
    if image_shape is None:
        side = math.isqrt(n_features)
        if side * side != n_features and n_features > _LONGEST_LINE:
            raise ValueError(
                f"X has {n_features} columns, which are no square image. Give "
                "image_shape=(height, width), or leave out the columns that are not pixels."
            )
        return (side, side) if side * side == n_features else (1, n_features)
    sides = list(image_shape) if np.iterable(image_shape) else []
    if len(sides) != 2 or not all(map(COUNT[0], sides)):
        raise ValueError(f"image_shape must be None or two positive integers: got {image_shape!r}.")
    height, width = map(int, sides)
    if height * width != n_features:
        raise ValueError(
            f"image_shape={image_shape!r} has {height * width} pixels, but X has {n_features} "
            "feature(s). Give the height and width of one flattened row."
        )
    return height, width


class ImageTransformer(TransformerMixin, BaseEstimator):
    """A map from flattened images to rows that learns nothing but the images' shape and levels."""

    image_shape: Sequence[int] | None
    _activity: str
    _rules: ClassVar[dict[str, Rule]] = {}
    _levels: tuple[float, float] | None = None

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Check the parameters and fix the image shape.

        Parameters
        ----------
        X : array-like of shape (n_samples, height * width)
            Images, flattened row by row, with ink high and the background at zero.
        y : ignored

        Returns
        -------
        self
        """
        check_values(self.get_params(), self._rules)
        pixels = validate_data(self, table_like(X, "X"), dtype="numeric")
        self.image_shape_ = resolve_shape(self.image_shape, pixels.shape[1])
        self._levels = picture_levels(pixels)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Transform each image on its own.

        Parameters
        ----------
        X : array-like of shape (n_samples, height * width)
            Images, flattened row by row.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            ``float32`` where that holds the input exactly (as for ``uint8``), else ``float64``.
        """
        check_is_fitted(self, "image_shape_")
        check_values(self.get_params(), self._rules)
        pixels = validate_data(self, table_like(X, "X"), dtype="numeric", reset=False)
        dtype = np.dtype(np.float32 if np.can_cast(pixels.dtype, np.float32) else np.float64)
        n_images, n_out = len(pixels), self._n_outputs()
        require_memory(
            n_images * n_out * dtype.itemsize,
            f"{n_out:,} features for each of {n_images:,} images",
            "Transform fewer images at a time.",
        )
        result = np.empty((n_images, n_out), dtype)
        step = max(1, _CHUNK_PIXELS // pixels.shape[1])
        starts = range(0, n_images, step)
        for start in track(starts, self._activity, len(starts)):
            images = pixels[start : start + step].astype(dtype).reshape(-1, *self.image_shape_)
            result[start : start + step] = self._apply(images).reshape(len(images), n_out)
        return result

    def _n_outputs(self) -> int:
        return math.prod(self.image_shape_)

    def _apply(self, images: np.ndarray) -> np.ndarray:
        """Transform a private copy of some images, of shape (n, height, width)."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.sparse = True
        return tags
