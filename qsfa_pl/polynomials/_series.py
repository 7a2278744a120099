"""Chebyshev series of one parity: evaluate them, bound them, and make them from smoothed jumps.

With x = sin(t), T_2j(x) = (-1)^j cos(2jt) and T_2j+1(x) = (-1)^j sin((2j+1)t). The amplitudes of
these waves are the *harmonics*. The angle t = arcsin(x) keeps the relative precision of a small x,
which is where the designed polynomials are steep.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import fft, special

Array = NDArray[np.float64]

_OVERSAMPLING = 4
_REACH = 16  # An interpolated value draws on this many samples to either side.
_CELL_NODES = chebyshev.chebpts1(12)  # Enough to resolve one cell of the grid to rounding.
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_CELL_NODES, 11)).T
_HALVES = [chebyshev.chebvander((_CELL_NODES + side) / 2, 11).T @ _TO_SERIES for side in (-1, 1)]
CHUNK = 1 << 15
# The error's ripples crowd near the ends of a band, so it is sampled more finely there: over this
# many radians of the highest Chebyshev term, which is about four periods.
_EDGE_PHASE = 24
_EDGE_POINTS = 200  # That gives 25 samples to each of those ripples, and more to the narrowest.
_EDGE_ROOM = 0.995  # Those samples show at least this share of a ripple's height.
# The Remez exchange designs only lower degrees than this. Its errors come closer to their bounds,
# so they are checked on a finer grid.
_FINE_DEGREE = 2000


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


class Band(NamedTuple):
    """On [start, stop], the polynomial stays within a radius of a centre: `tube(x)` gives both."""

    start: float
    stop: float
    tube: Callable[[Array], tuple[Array | float, Array | float]]

    @classmethod
    def between(cls, start: float, stop: float, lower: float, upper: float) -> "Band":
        """A band with constant limits."""
        return cls(start, stop, lambda x: ((upper + lower) / 2, (upper - lower) / 2))

    def usage(self, x: Array, values: Array) -> float:
        """The largest distance of `values` from the centre, in radii."""
        centre, radius = self.tube(x)
        return float(np.max(abs(values - centre) / radius))

    def edge_points(self, degree: int, count: int) -> Array:
        """Points that crowd towards both ends, where ripples are narrower than elsewhere."""
        first, last = np.arcsin([self.start, self.stop])
        offsets = (
            min((last - first) / 2, _EDGE_PHASE / (degree + 1)) * np.linspace(0, 1, count) ** 2
        )
        angles = np.concatenate([first + offsets, last - offsets])
        return np.clip(np.sin(angles), self.start, self.stop)


def satisfies(coefficients: Array, bands: Iterable[Band]) -> bool:
    """Whether a series keeps to every band, with room for what can hide between samples."""
    degree = len(coefficients) - 1
    oversampling = 32 if degree < _FINE_DEGREE else 4
    # The sample nearest to the top of a ripple is at least this cosine of it.
    allowed = _EDGE_ROOM * np.cos(np.pi / (2 * oversampling))
    samples = Samples(coefficients, oversampling)
    for band in bands:
        x = band.edge_points(degree, _EDGE_POINTS)
        if not band.usage(x, samples.at(x)) <= allowed:
            return False
        first, last = np.ceil(np.arcsin([band.start, band.stop]) / samples.spacing - 0.5)
        for start in range(int(first), int(last), CHUNK):
            stop = min(start + CHUNK, int(last))
            x = np.sin((np.arange(start, stop) + 0.5) * samples.spacing)
            if not band.usage(x, samples.values[start:stop]) <= allowed:
                return False
    return True


def shape_for(ripple: float) -> float:
    """The Kaiser parameter b that leaves `ripple` beside a unit jump: 1 / (pi b I_0(b))."""
    # A fixed-point iteration on the asymptotic form of I_0, which fails below b = 1.5.
    shape = precision = -math.log(ripple)
    for _ in range(3):
        shape = max(1.5, precision - math.log(math.pi * max(shape, 1.5) / 2) / 2)
    return shape


class Edge(NamedTuple):
    """A jump from 0 to 1 that a Kaiser window spreads over the angles from `start` to `stop`."""

    start: float
    stop: float
    shape: float

    @property
    def bandwidth(self) -> float:
        """The highest frequency in the smoothed jump, and so the degree."""
        return min(2 * self.shape / max(self.stop - self.start, 1e-300), 1e300)

    def window(self, parity: int) -> tuple[Array, Array]:
        """The frequencies of one parity, and the factor by which smoothing scales each."""
        frequencies = np.arange(parity, math.floor(self.bandwidth) + 1, 2, dtype=float)
        height = np.sqrt(1 - (frequencies / self.bandwidth) ** 2)
        return frequencies, special.i0(self.shape * height) / special.i0(self.shape)

    def turns(self, frequencies: Array) -> np.ndarray:
        """exp(ikm) at the middle m of the edge. m is split so that the large product is exact."""
        middle = (self.start + self.stop) / 2
        leading = float(np.float32(middle))
        return np.exp(1j * leading * frequencies) * np.exp(1j * (middle - leading) * frequencies)

    def rise(self, parity: int) -> Array:
        """The even or odd function that is 0 before the edge and 1 after it."""
        frequencies, window = self.window(parity)
        turns = self.turns(frequencies)
        harmonics = 4 / np.pi * window / np.maximum(frequencies, 1)
        harmonics *= turns.real if parity else -turns.imag
        if not parity:
            harmonics[0] = 1 - (self.start + self.stop) / np.pi
        return harmonics

    def ramp(self) -> Array:
        """The odd function that climbs evenly from 0 to 1, with its corner rounded on the edge."""
        frequencies, window = self.window(1)
        slope = 2 / (self.start + self.stop)
        return 4 / np.pi * slope * window * self.turns(frequencies).imag / frequencies**2


def divide_by_x(harmonics: Array, parity: int) -> Array:
    """(W(x) - W(0)) / x, where W has the given harmonics and parity."""
    tails = 2 * np.cumsum(harmonics[::-1], dtype=np.longdouble)[::-1].astype(float)
    if not parity:
        return -tails[1:]
    tails[0] /= 2
    return tails
