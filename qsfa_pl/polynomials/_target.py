"""What all targets share: checked arguments, the choice of method, the final check and a cache."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from qsfa_pl._limits import require_memory
from qsfa_pl.errors import TooLargeError
from qsfa_pl.polynomials._minimax import lowest_degree
from qsfa_pl.polynomials._polynomial import Polynomial, shared
from qsfa_pl.polynomials._series import Array, Band, satisfies

MAX_DEGREE = 30_000_000  # A design of this degree takes 3.6 GB and some ten seconds.
HIGHEST_COUNTED_DEGREE = 2_000_000
"""A design of this degree takes about a second. Beyond it, counts use `degree_estimate`."""

LEAST_EPSILON = 1e-10  # Phase angles are verified to this error, so gates can do no better.
LARGEST_EPSILON = 0.3  # At 0.5 the top of a step would meet its bottom.
FREE_BOUND = 0.995  # Phase angles are slow to find for a polynomial that comes closer to 1.
MINIMAX_DEGREE = 640  # The exchange is cubic in the degree, and takes tenths of a second here.
_BYTES_PER_DEGREE = 120  # The coefficients, the oversampled values and the FFT's work arrays.
# A closed-form design that fails its check is tried again with a ripple this many times lower,
# which costs a few percent more degree.
_TIGHTENING = 1.6
_DEPARTURE_POINTS = 257  # Leaves a Bernstein term of a few % of what moved the singular values.
_RETRIES = 12  # By then the ripple is 176 times lower, and only rounding can be at fault.


class Target(ABC):
    """A function on [0, 1] and the error to which a polynomial must follow it."""

    epsilon: float
    odd = False
    _through_zero = False  # Whether a minimax design must be 0 at 0.
    # For smaller errors, a windowed series has nearly as low a degree as the minimax polynomial.
    _minimax_epsilon = 1e-3

    @abstractmethod
    def ideal(self, x: ArrayLike) -> Array:
        """The function that the polynomial approximates, at `x` in [0, 1]."""

    @property
    def degree_estimate(self) -> int:
        """The degree of `polynomial()` to about 30%, from a formula that works at any size."""
        degree = self._minimax_degree() if self._is_minimax() else self._windowed_degree()
        return 2 * max(0, round((degree - self.odd) / 2)) + self.odd

    @property
    def counted_degree(self) -> int:
        """The degree of `polynomial()`, or its estimate where that is above two million."""
        estimate = self.degree_estimate
        return estimate if estimate > HIGHEST_COUNTED_DEGREE else self.polynomial().degree

    @shared
    def polynomial(self) -> Polynomial:
        """Design the polynomial, and check its bound and its error. Equal targets share the result.

        Raises
        ------
        TooLargeError
            If the degree would exceed 30 million, or the design would not fit in memory.
        """
        return self._design()

    def _design(self) -> Polynomial:
        degree = self.degree_estimate
        remedy = "Allow a larger epsilon or a wider gap, or leave out the smallest singular values."
        size = f"{degree:,}" if degree < 1e15 else f"{degree:.1e}"
        if degree > MAX_DEGREE:
            raise TooLargeError(
                f"{self} needs a polynomial of degree about {size}, and the limit is "
                f"{MAX_DEGREE:,}. {remedy}"
            )
        require_memory(_BYTES_PER_DEGREE * degree, f"A polynomial of degree about {size}", remedy)

        bands = self._bands()
        if self._is_minimax():
            limits = bands + self._free_bands()
            # The fits are good to a factor of 2, and the window, with its retries, gives a
            # solution. The constant term is for degrees so low that neither estimate means much.
            ceiling = int(min(2 * degree, 1.2 * self._windowed_degree())) + 10
            found = lowest_degree(limits, self.odd, degree, ceiling, self._through_zero)
            if found is not None and (polynomial := _checked(found, bands)):
                return polynomial
        for attempt in range(_RETRIES):
            if polynomial := _checked(self._windowed(_TIGHTENING**attempt), bands):
                return polynomial
        raise RuntimeError(f"No polynomial met {self} in double precision. Allow a larger epsilon.")

    @abstractmethod
    def _bands(self) -> list[Band]:
        """What the polynomial promises."""

    def _free_bands(self) -> list[Band]:
        """Loose limits that keep a minimax design in check where nothing is promised."""
        return []

    @abstractmethod
    def _windowed(self, tightening: float) -> Array:
        """Chebyshev coefficients in closed form, with the usual ripple divided by `tightening`."""

    @abstractmethod
    def _windowed_degree(self) -> float:
        """The degree of `_windowed(1)`."""

    @abstractmethod
    def _minimax_degree(self) -> float:
        """About the lowest degree that keeps to the bands, for a loose epsilon."""

    def _is_minimax(self) -> bool:
        return self.epsilon >= self._minimax_epsilon and self._minimax_degree() <= MINIMAX_DEGREE

    def _departure(
        self, edge: float, share: float, wanted: Callable[[Array], Array | float], unit: float
    ) -> float:
        """A bound on ``|P - wanted| / unit`` from a band's `edge` to ``(1 + share) * edge``.

        `wanted` is constant, or goes as ``1 / x`` and is `unit` at the edge.
        """
        if edge > 1:
            return 0.0
        first, last = math.asin(edge), math.asin(min(edge * (1 + share), 1))
        # Between known points, Bernstein's inequality bounds the slope in the angle by the degree.
        drift = self.counted_degree * abs(last - first) / unit + abs(share) / (1 + share)
        if self.degree_estimate > HIGHEST_COUNTED_DEGREE:
            return float(self.epsilon + drift)
        x = np.sin(np.linspace(first, last, _DEPARTURE_POINTS))
        seen = abs(self.polynomial()(x) - wanted(x)).max() / unit
        return float(seen + drift / (_DEPARTURE_POINTS - 1))

    def _store_numbers(self, *names: str) -> None:
        """Check epsilon and the named fields, and store them as floats."""
        for name in (*names, "epsilon"):
            value = getattr(self, name)
            if isinstance(value, np.ndarray) and value.ndim == 0:
                value = value.item()
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"{name} must be a finite real number, not {value!r}.")
            object.__setattr__(self, name, float(value))
        self._require_error("epsilon")

    def _require_error(self, name: str) -> None:
        if not LEAST_EPSILON <= (value := getattr(self, name)) <= LARGEST_EPSILON:
            raise ValueError(
                f"{name} must be between {LEAST_EPSILON:g} and {LARGEST_EPSILON:g}, not {value:g}."
            )

    def _round_to_one(self, *names: str) -> None:
        """Forgive singular values that exceed 1 by rounding."""
        for name in names:
            if 1 < getattr(self, name) <= 1 + 1e-9:
                object.__setattr__(self, name, 1.0)


def _checked(coefficients: Array, bands: list[Band]) -> Polynomial | None:
    """The polynomial, if it keeps to the bands and is bounded by 1."""
    if not satisfies(coefficients, bands):
        return None
    try:
        return Polynomial(coefficients)
    except ValueError:
        return None
