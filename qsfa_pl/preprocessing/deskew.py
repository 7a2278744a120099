"""Stand slanted writing upright."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.base import OneToOneFeatureMixin

from qsfa_pl.preprocessing.base import ImageTransformer

# A nearly horizontal stroke has an enormous slant, and undoing it would tear the image apart.
_MAX_SLANT = 2.0
# Ink within one row has no slant: its variance, in square pixels, is rounding error.
_ONE_ROW = 1e-9


class Deskew(OneToOneFeatureMixin, ImageTransformer):
    """Centre each image's ink and shear it upright.

    With the positive pixel values as weights, the centre of mass moves to the middle of the frame
    and each row slides sideways by ``cov(row, column) / var(row)`` times its distance from the
    middle, at most two pixels a row. Values are interpolated linearly, with zero outside the frame.
    An image with no ink is left as it is.

    Parameters
    ----------
    image_shape : (int, int), optional
        Height and width. It is needed for images that are not square.

    Attributes
    ----------
    image_shape_ : (int, int)
        The height and width in use, of the output too.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `fit` was given named columns; the output keeps these names.

    Examples
    --------
    >>> import numpy as np
    >>> Deskew().fit_transform(np.eye(3).reshape(1, 9)).reshape(3, 3)
    array([[0., 1., 0.],
           [0., 1., 0.],
           [0., 1., 0.]])
    """

    _activity = "Deskewing images"

    def __init__(self, image_shape: Sequence[int] | None = None) -> None:
        self.image_shape = image_shape

    def _apply(self, images: np.ndarray) -> np.ndarray:
        n_images, height, width = images.shape
        rows, columns = np.arange(height) - (height - 1) / 2, np.arange(width) - (width - 1) / 2
        ink = np.maximum(images, 0, dtype=np.float64)
        by_row = ink.sum(axis=2)
        mass = by_row.sum(axis=1, keepdims=True)
        mass[mass == 0] = 1
        by_row /= mass
        sideways = ink @ columns / mass
        down, across = by_row @ rows, sideways.sum(axis=1)
        offsets = rows - down[:, None]
        variance = (by_row * offsets**2).sum(axis=1)
        covariance = (sideways * offsets).sum(axis=1)
        slant = np.divide(covariance, variance, out=np.zeros(n_images), where=variance > _ONE_ROW)
        slant = slant.clip(-_MAX_SLANT, _MAX_SLANT)
        # Bilinear sampling of a shear separates: slide the columns, then each row.
        centred = _slide(images.swapaxes(1, 2), down[:, None]).swapaxes(1, 2)
        return _slide(centred, across[:, None] + slant[:, None] * rows)


def _slide(lines: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """``result[i, j, k] = lines[i, j, k + shifts[i, j]]``, interpolated, with zero outside."""
    n_images, n_lines, length = lines.shape
    shifts = shifts.clip(-length, length)
    whole = np.floor(shifts).astype(np.intp)
    part = (shifts - whole).astype(lines.dtype)[..., None]
    padded = np.zeros((n_images, n_lines, 3 * length + 1), lines.dtype)
    padded[..., length : 2 * length] = lines
    windows = sliding_window_view(padded, length + 1, axis=2)
    moved = windows[np.arange(n_images)[:, None], np.arange(n_lines), whole + length]
    return (1 - part) * moved[..., :-1] + part * moved[..., 1:]
