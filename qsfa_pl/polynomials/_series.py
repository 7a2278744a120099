"""Evaluate and bound a Chebyshev series of one parity in O(d log d).

With x = sin(t), T_2j(x) = (-1)^j cos(2jt) and T_2j+1(x) = (-1)^j sin((2j+1)t). The amplitudes of
these waves are the *harmonics*. The angle t = arcsin(x) keeps the relative precision of a small x,
which is where the designed polynomials are steep.
"""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[np.float64]

_OVERSAMPLING = 4
_REACH = 16  # An interpolated value draws on this many samples to either side.
_CELL_NODES = chebyshev.chebpts1(12)  # Enough to resolve one cell of the grid to rounding.
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_CELL_NODES, 11)).T
_HALVES = [chebyshev.chebvander((_CELL_NODES + side) / 2, 11).T @ _TO_SERIES for side in (-1, 1)]
CHUNK = 1 << 15


def from_harmonics(harmonics: Array, parity: int) -> Array:
    """The Chebyshev coefficients of a sum of cos(2jt), or of sin((2j+1)t) for parity 1."""
    coefficients = np.zeros(2 * len(harmonics) - 1 + parity)
    coefficients[parity::2] = harmonics
    coefficients[parity + 2 :: 4] *= -1
    return coefficients


def _weights(offsets: Array) -> Array:
    """Windowed-sinc weights of the samples around points at `offsets` in [0, 1] of a cell."""
    distance = offsets[:, None] - np.arange(1 - _REACH, _REACH + 1)
    shape = np.pi * _REACH * (1 - 1 / _OVERSAMPLING)
    return np.sinc(distance) * np.exp(shape * (np.sqrt(1 - (distance / _REACH) ** 2) - 1))


_CELL_SERIES = _weights((_CELL_NODES + 1) / 2).T @ _TO_SERIES


class Samples:
    """A series sampled at the angles (i + 1/2) `spacing` in (0, pi/2), and interpolated between."""

    def __init__(self, coefficients: Array, oversampling: int = _OVERSAMPLING) -> None:
        parity = (len(coefficients) - 1) % 2
        harmonics = coefficients[parity::2] / 2
        harmonics[1::2] *= -1
        size = fft.next_fast_len(max(oversampling * len(harmonics), 4 * _REACH), real=True)
        if parity:
            values = fft.dst(harmonics, type=4, n=size)
        else:
            harmonics[0] *= 2
            values = fft.dct(harmonics, type=3, n=size)
        padded = np.pad(values, _REACH, mode="symmetric")
        padded[:_REACH] *= (-1) ** parity
        self.spacing = np.pi / (2 * size)
        self.values = padded[_REACH:-_REACH]
        # Row i surrounds cell i, which runs from sample i - 1 to sample i.
        self._cells = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH)

    def at(self, x: Array) -> Array:
        """The series at a vector of points in [0, 1]."""
        result = np.empty(len(x))
        # The degree multiplies any error in the angle, hence the extended precision.
        per_radian = len(self.values) / np.arcsin(np.longdouble(1))
        for start in range(0, len(x), CHUNK):
            part = slice(start, start + CHUNK)
            position = np.arcsin(x[part].astype(np.longdouble)) * per_radian + 0.5
            cell = position.astype(np.intp)
            weights = _weights((position - cell).astype(float))
            result[part] = np.einsum("ij,ij->i", self._cells[cell], weights)
        return result

    def value_above(self, limit: float) -> float | None:
        """A magnitude above `limit` that the series takes on [-1, 1], or None if there is none."""
        if (largest := max(self.values.max(), -self.values.min())) > limit:
            return float(largest)
        # By Bernstein's inequality, the sample nearest to the maximum is at least this share of it.
        threshold = limit * np.cos(np.pi / (2 * _OVERSAMPLING))
        for start in range(0, len(self._cells), CHUNK):
            cells = self._cells[start : start + CHUNK]
            near = np.maximum(abs(cells[:, _REACH - 1]), abs(cells[:, _REACH])) > threshold
            if near.any() and (found := _bisect(cells[near] @ _CELL_SERIES, limit)):
                return found
        return None


def _bisect(series: Array, limit: float) -> float | None:
    """Halve cells, given as rows of local Chebyshev series, until each is proven within `limit`."""
    while len(series):
        series = series * np.sign(series[:, :1])
        constant, slope, curve = series[:, 0], abs(series[:, 1]), series[:, 2]
        vertex = slope / np.maximum(np.maximum(-4 * curve, slope), 1e-300)
        parabola = constant + slope * vertex + curve * (2 * vertex**2 - 1)
        rest = abs(series[:, 3:]).sum(axis=1)
        if (reached := (parabola - rest).max()) > limit:
            return float(reached)
        undecided = series[(parabola + rest > limit) & (rest > 1e-14)]
        series = np.concatenate([undecided @ half for half in _HALVES])
    return None
