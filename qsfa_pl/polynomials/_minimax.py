"""The lowest degree that keeps to a set of bands, by the Remez exchange."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from qsfa_pl.polynomials._series import Array, Band, from_harmonics

_USAGE = 0.975  # The share of each radius that is used on the grid; the rest covers its gaps.
_POINTS_PER_RIPPLE = 12  # The grid then misses less than 1% of a ripple's height.
_EDGE_POINTS = 48  # The same for the narrow ripples at the ends of a band.
_EXCHANGES = 40  # Convergence is quadratic. An exchange that lasts this long is cycling.


def lowest_degree(
    bands: Sequence[Band], parity: int, guess: int, ceiling: int, through_zero: bool
) -> Array | None:
    """Chebyshev coefficients of about the lowest degree, or None if that is above `ceiling`.

    The search starts at `guess` and stops within 2%. `through_zero` makes P(0) = 0.
    """
    pinned = through_zero and not parity
    frequencies = np.arange(2 if pinned else parity, ceiling + 1, 2)
    x, centre, radius = _grid(bands, ceiling, through_zero)
    angles = np.arcsin(x)
    waves = np.outer(frequencies, angles)
    basis = np.sin(waves) if parity else np.cos(waves)
    if pinned:
        basis -= 1

    best = None
    failed, passed = 0, len(frequencies) + 1
    # The first stride is about 7% of the guess; it doubles until the answer is bracketed.
    terms, stride = guess // 2 + 1 - pinned, max(1, guess // 30)
    while passed - failed > max(1, passed // 50):
        if not failed < terms < passed:
            terms = (failed + passed) // 2
        found = _exchange(basis[:terms], angles, centre, radius * _USAGE)
        if found is None:
            failed, terms = terms, terms + stride
        else:
            best, passed, terms = found, terms, terms - stride
        stride *= 2
    if best is None:
        return None
    return from_harmonics(np.append(-best.sum(), best) if pinned else best, parity)


def _grid(bands: Sequence[Band], degree: int, skip_zero: bool) -> tuple[Array, Array, Array]:
    """Ascending points, with the centre and radius at each. Where bands meet, the first counts."""
    uniform = np.sin(np.linspace(0, np.pi / 2, _POINTS_PER_RIPPLE * (degree // 2 + 4)))
    parts = []
    for band in bands:
        inside = uniform[(band.start < uniform) & (uniform < band.stop)]
        x = np.concatenate([inside, band.edge_points(degree, _EDGE_POINTS)])
        parts.append(np.broadcast_arrays(x, *band.tube(x)))
    points = np.concatenate(parts, axis=1)
    # Points closer than rounding, or so near a forced zero, would make the system singular.
    _, distinct = np.unique(points[0].round(13), return_index=True)
    x, centre, radius = points[:, distinct[points[0, distinct] > 1e-7] if skip_zero else distinct]
    return x, centre, radius


def _exchange(basis: Array, angles: Array, centre: Array, radius: Array) -> Array | None:
    """Amplitudes of the rows of `basis` that stay within `radius` of `centre`, if there are any."""
    size = len(basis) + 1
    if len(angles) < size:
        return None
    # Start from points that are evenly spread over the bands. A gap counts as a quarter ripple.
    length = np.cumsum(np.minimum(np.diff(angles, prepend=0), np.pi / (8 * size)))
    order = np.arange(size)
    reference = np.searchsorted(length, (order + 0.5) / size * length[-1])
    reference = np.minimum(np.maximum.accumulate(reference - order), len(angles) - size) + order
    signs = (-1.0) ** order
    for _ in range(_EXCHANGES):
        system = np.vstack([basis[:, reference], signs * radius[reference]]).T
        *_, solution, singular = lapack.dgesv(system, centre[reference], overwrite_a=True)
        amplitudes, level = solution[:-1], solution[-1]
        # No polynomial of this degree has a smaller error than the level (de la Vallee Poussin).
        if singular or not abs(level) <= 1:
            return None
        error = (centre - amplitudes @ basis) / radius
        if abs(error).max() <= 1:
            return amplitudes
        error[reference] = signs * np.copysign(max(abs(level), 1e-300), level)
        reference = _extrema(error, abs(error[reference[0]]), size)
    return None


def _extrema(error: Array, level: float, size: int) -> np.ndarray:
    """The indices of `size` large errors of alternating sign, the largest among them."""
    large = np.flatnonzero(abs(error) >= level)
    heights = abs(error[large])
    changes = np.diff(error[large] > 0, prepend=error[large[0]] < 0)
    run = np.cumsum(changes) - 1
    tops = np.flatnonzero(heights == np.maximum.reduceat(heights, np.flatnonzero(changes))[run])
    peaks = large[tops[np.diff(run[tops], prepend=-1) > 0]]
    while len(peaks) > size:
        heights = abs(error[peaks])
        lowest = int(heights.argmin())
        if len(peaks) == size + 1 or lowest in (0, len(peaks) - 1):
            peaks = peaks[1:] if heights[0] < heights[-1] else peaks[:-1]
        else:
            neighbour = lowest - 1 if heights[lowest - 1] < heights[lowest + 1] else lowest + 1
            peaks = np.delete(peaks, [lowest, neighbour])
    return peaks
