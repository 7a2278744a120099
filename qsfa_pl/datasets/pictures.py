"""Turn a picture of one digit into the kind of image that a model was fitted on."""

import warnings
from numbers import Integral

import numpy as np
import scipy  # which loads ndimage on first use

from qsfa_pl._files import StrPath
from qsfa_pl.datasets import guards
from qsfa_pl.errors import DataError

# Larger pictures are averaged down to this side before the ink is looked for.
_WORKING_SIDE = 1024
# A picture this large has texture and uneven light. A smaller one is a data set's own image.
_PHOTO_SIDE = 48
# Ten of 255 grey levels: JPEG's ripples on blank paper stay below that.
_MIN_CONTRAST = 0.04
# Grain below about one grey level is rounding, and needs no smoothing.
_VISIBLE_GRAIN = 0.005
# Shares of the strongest ink: what surely belongs to the digit, and what may be paper grain.
_SOLID, _FAINT = 0.35, 0.1
# Frames up to this height are filled as in scikit-learn's digits; larger ones have MNIST's margin.
_SMALL_FRAME = 12
# MNIST fits a digit into 20 of 28 pixels, with its centre of mass on pixel 14 of 0 to 27.
_MNIST_BOX, _MNIST_CENTRE = 20 / 28, 14.5 / 28
# The small digits fill the height, and seldom more than this share of the width.
_SMALL_WIDTH = 0.7
# Stroke widths as shares of the digit's size: two of MNIST's 20 pixels, over one of the small 8.
_MNIST_STROKE, _SMALL_STROKE = 0.1, 0.16
# A blot with less than this share of the heaviest one's ink is dirt; the bar of a 5 has more.
_SPECK = 0.04
# Paper is smooth if its usual misfit is below this share of the ink's.
_PAPER_MISFIT = 0.15


def read_digit(path: StrPath, shape: tuple[int, int] = (28, 28)) -> np.ndarray:
    """Read a PNG or JPEG picture of one digit, of any size, dark on light or light on dark.

    Parameters
    ----------
    path : path
    shape : (int, int), default=(28, 28)
        Height and width of the result. As in MNIST, the digit is fitted into 20/28 of the frame,
        with its centre of mass in the middle. In a frame at most 12 pixels high it fills the
        height, as in scikit-learn's 8 x 8 digits.

    Returns
    -------
    ndarray of shape `shape`
        From 0 for paper to 1 for ink. Multiply by 255 for MNIST, or by 16 for the digits.

    Raises
    ------
    DataError
        If the file is not a PNG or JPEG, is damaged or blank, or has over 64 million pixels.
    """
    sides = list(shape) if np.iterable(shape) else []
    if len(sides) != 2 or not all(isinstance(side, Integral) and side > 0 for side in sides):
        raise ValueError(f"shape must be (height, width) in positive integers: got {shape!r}.")
    ink = _find_ink(_read_grey(path))
    if ink is None:
        raise DataError(f"{path} looks blank. Use a picture in which the digit stands out.")
    return ink if ink.shape == tuple(sides) and _is_framed(ink) else _frame(_crop(ink), *sides)


def _read_grey(path: StrPath) -> np.ndarray:
    """Brightness from 0 to 1, upright, with anything transparent made into paper."""
    from PIL import Image, ImageOps, UnidentifiedImageError

    too_large = DataError(
        f"{path} claims more than the limit of {guards.MAX_PIXELS:,} pixels. Scale it down."
    )
    with guards.open_binary(path) as stream, warnings.catch_warnings(action="ignore"):
        try:
            picture = Image.open(stream, formats=("PNG", "JPEG"))
            if picture.width * picture.height > guards.MAX_PIXELS:
                raise too_large
            picture.draft(None, (_WORKING_SIDE, _WORKING_SIDE))
            ImageOps.exif_transpose(picture, in_place=True)
            if picture.mode.startswith("I"):
                levels = np.asarray(picture)
                opaque = levels != picture.info.get("transparency", -1)
                # 16-bit files often use a small part of their range.
                grey = levels.astype(np.float32) / max(int(levels.max()), 255)
                layers = [Image.fromarray(grey), Image.fromarray(opaque.astype(np.float32))]
            else:
                layers = list(picture.convert("RGBA").convert("LA").split())
        except Image.DecompressionBombError as error:
            raise too_large from error
        except UnidentifiedImageError as error:
            raise DataError(f"{path} is not a PNG or JPEG picture. Save it as one.") from error
    factor = -(-max(layers[0].size) // _WORKING_SIDE)
    grey, alpha = (
        np.asarray(layer.reduce(factor), float) / (255 if layer.mode == "L" else 1)
        for layer in layers
    )
    return _flatten(grey, alpha)


def _flatten(grey: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    if alpha.min() == alpha.max():
        return grey if alpha.max() > 0 else alpha
    solid = alpha > alpha.max() / 2
    rows, columns = np.nonzero(solid)
    filled = solid.sum() / ((np.ptp(rows) + 1) * (np.ptp(columns) + 1))
    # What is opaque is either a sheet of paper with the digit on it, or the digit itself. A sheet
    # fills most of its box, and shows both ink and paper.
    if filled > 0.75 and np.ptp(grey[alpha == alpha.max()]) > 0.2:
        return alpha * grey + (1 - alpha) * np.median(grey[solid])
    return alpha


def _find_ink(grey: np.ndarray) -> np.ndarray | None:
    """How far each pixel is from the paper, from 0 to 1; None if nothing stands out."""
    # The mean lies on the ink's side of the paper's level, which the rim shows best.
    rim = np.concatenate([grey[0], grey[-1], grey[:, 0], grey[:, -1]])
    paper = np.full_like(grey, np.median(rim))
    is_photo = min(grey.shape) >= _PHOTO_SIDE
    if is_photo and (lit := _lighting(grey)) is not None:
        paper = lit
    ink = grey - paper
    if (ink**3).sum() < 0:
        ink = -ink
    if is_photo:
        # For Gaussian noise, 1.5 times the median size is the standard deviation.
        grain = 1.5 * np.median(np.abs(np.diff(ink)))
        if grain > _VISIBLE_GRAIN:
            # The blur grows with the picture, and stays far thinner than a stroke.
            ink = scipy.ndimage.gaussian_filter(ink, min(grey.shape) / 300 + 0.3)
    else:
        grain = 0.0
    if ink.max() < max(_MIN_CONTRAST, 3 * grain):
        return None
    # The upper quartile of the strokes is full ink, so that one dark pixel does not set the scale.
    ink = (ink / np.quantile(ink[ink > ink.max() / 2], 0.75)).clip(0, 1)
    return np.where(ink > _FAINT, ink, 0) if is_photo else ink


def _lighting(grey: np.ndarray) -> np.ndarray | None:
    """Unevenly lit paper as a quadratic surface, or None if most of the picture is not paper."""
    down, across = np.meshgrid(*(np.linspace(-1, 1, n) for n in grey.shape), indexing="ij")
    terms = np.stack([np.ones_like(grey), down, across, down**2, down * across, across**2], -1)
    step = max(1, min(grey.shape) // 64)  # 64 samples a side are plenty for six terms
    design, levels = terms[::step, ::step].reshape(-1, 6), grey[::step, ::step].ravel()
    # Fit to the half of the pixels that lie nearest, again and again, so that ink has no say.
    errors = np.abs(levels - np.median(levels))
    for _ in range(12):
        near = errors <= 2 * np.median(errors)
        weights = np.linalg.lstsq(design[near], levels[near])[0]
        errors = np.abs(levels - design @ weights)
    paper = terms @ weights
    misfit = np.abs(grey - paper)
    rim = np.concatenate([misfit[0], misfit[-1], misfit[:, 0], misfit[:, -1]])
    is_paper = max(np.median(errors), np.median(rim)) < _PAPER_MISFIT * errors.max()
    return paper if is_paper else None


def _is_framed(ink: np.ndarray) -> bool:
    """Whether a digit already has the size and place that `_frame` would give it."""
    sides, points = np.array(ink.shape), np.argwhere(ink > 0)
    extent = (np.ptp(points, axis=0) + 1) / sides
    centre = np.average(points + 0.5, axis=0, weights=ink[ink > 0]) / sides
    # Both tests allow a little over one pixel: of 8, and of 28.
    if len(ink) <= _SMALL_FRAME:
        return bool(extent[0] > 0.85 and abs(centre[1] - 0.5) < 0.15)
    return bool(abs(extent.max() - _MNIST_BOX) < 0.05 and np.abs(centre - 0.5).max() < 0.05)


def _crop(ink: np.ndarray) -> np.ndarray:
    """The box around the digit's strokes, without specks of dirt."""
    blots, count = scipy.ndimage.label(ink > _FAINT, np.ones((3, 3)))
    weights = np.bincount(blots.ravel(), np.where(ink > _SOLID, ink, 0).ravel(), count + 1)
    strokes = (weights >= _SPECK * weights.max())[blots]
    rows, columns = np.nonzero(strokes & (ink > (_SOLID if min(ink.shape) >= _PHOTO_SIDE else 0)))
    box = slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
    return np.where(strokes | (blots == 0), ink, 0)[box]


def _thicken(ink: np.ndarray, share: float) -> np.ndarray:
    """Widen strokes that are thinner than `share` of the digit's size, as a fine pen's are."""
    # A stroke's area is its width times its length, and its outline is twice its length.
    outline = np.hypot(*np.gradient(np.pad(ink, 2))).sum()
    radius = (share * max(ink.shape) - 2 * ink.sum() / outline) / 2
    if radius < 1:
        return ink
    padded = np.pad(ink, int(radius))
    distance = scipy.ndimage.distance_transform_edt(padded < _SOLID)
    return np.maximum(padded, (radius + 1 - distance).clip(0, 1))


def _frame(ink: np.ndarray, height: int, width: int) -> np.ndarray:
    """Scale and centre a cropped digit."""
    is_small = height <= _SMALL_FRAME
    ink = _thicken(ink, _SMALL_STROKE if is_small else _MNIST_STROKE)
    if is_small:
        size = np.array([height, min(ink.shape[1] * height / ink.shape[0], _SMALL_WIDTH * width)])
    else:
        size = np.array(ink.shape) * min(height / ink.shape[0], width / ink.shape[1]) * _MNIST_BOX
    averages = []
    for axis, side in enumerate((height, width)):
        profile, scale = ink.sum(axis=1 - axis), size[axis] / ink.shape[axis]
        centre = scale * np.average(np.arange(len(profile)) + 0.5, weights=profile)
        room = side - size[axis]
        start = room / 2 if is_small else np.clip(side * _MNIST_CENTRE - centre, 0, room)
        edges = start + scale * np.arange(len(profile) + 1)
        averages.append(np.diff((edges - np.arange(side)[:, None]).clip(0, 1)))
    image = averages[0] @ ink @ averages[1].T
    return image / image.max()
