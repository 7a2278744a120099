"""The odd polynomial that turns a stored matrix into a regularised pseudo-inverse."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from qsfa_pl.polynomials._polynomial import Polynomial, interpolated, shared
from qsfa_pl.polynomials._series import Array

MAX_DEPTH = 999_999
"""Already a millionth of the matrix's norm is resolved, and a shot would make 1e12 queries."""

_PEAK = 0.99  # Phase angles are slow to find for a polynomial that comes very close to 1.
_SERIES_BELOW = 0.25  # Under this value of m s, the closed form loses digits by cancellation.
_SERIES_TERMS = 10  # Each term is then under 1 / 64 of the last, so the tenth is below rounding.


@dataclass(frozen=True)
class LeastSquaresFilter:
    r"""``P(s) = scale * (1 - D(s)**2) / s``, where ``D(s) = sin(m asin s) / (m s)``.

    ``D**2`` is Fejer's kernel: a polynomial that is 1 at 0, and below ``1 / (m s)**2``. So ``P``
    follows ``scale / s`` above ``s = pi / m``, and falls to 0 below, as ridge regression does. It
    needs no condition number.

    Parameters
    ----------
    depth : int
        The degree ``2 m - 3``: any odd number.
    """

    depth: int

    def __post_init__(self) -> None:
        if not is_depth(self.depth):
            raise ValueError(
                f"depth must be an odd integer from 1 to {MAX_DEPTH:,}, not {self.depth!r}."
            )
        object.__setattr__(self, "depth", int(self.depth))

    @property
    def _m(self) -> int:
        return (self.depth + 3) // 2

    @cached_property
    def scale(self) -> float:
        """The factor that brings the peak of ``P`` to just under 1."""
        # The peak lies in the kernel's main lobe, near m s = 2. At depth 1, P is s itself.
        lobe = 0, np.sin(np.pi / self._m)
        found = optimize.minimize_scalar(
            lambda s: -s * self._unscaled(s * s), bounds=lobe, options={"xatol": 1e-9 / self._m}
        )
        return _PEAK / -float(found.fun)

    @property
    def ridge(self) -> float:
        """With this ``r``, ``scale * s / (s**2 + r)`` has the slope at 0 and the tail of ``P``."""
        return 3 / (self._m**2 - 1)

    def over_x(self, squares: ArrayLike) -> Array:
        """``P(s) / s``, which is a polynomial in ``s**2``, at `squares` in [0, 1]."""
        return self.scale * self._unscaled(squares)

    @shared
    def polynomial(self) -> Polynomial:
        """``P`` in the Chebyshev basis."""
        return interpolated(lambda x: x * self.over_x(x * x), self.depth)

    def _unscaled(self, squares: ArrayLike) -> Array:
        """``(1 - D**2) / s**2``, through ``gap = (1 - D) / s**2``."""
        m, squares = self._m, np.clip(squares, 0.0, 1.0)
        near_zero = m * m * squares < _SERIES_BELOW**2
        s = np.sqrt(np.where(near_zero, 1.0, squares))
        closed = (1 - np.sin(m * np.arcsin(s)) / (m * s)) / (s * s)
        # D is the hypergeometric series 2F1((1 + m) / 2, (1 - m) / 2; 3 / 2; s**2).
        small = np.where(near_zero, squares, 0.0)
        term = series = np.full(squares.shape, (m * m - 1) / 6)
        for j in range(2, _SERIES_TERMS + 1):
            term = term * small * ((2 * j - 1) ** 2 - m * m) / (2 * j * (2 * j + 1))
            series = series + term
        gap = np.where(near_zero, series, closed)
        return gap * (2 - gap * squares)


def is_depth(value: object) -> bool:
    """Whether a filter has this degree."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        return False
    return int(value) in range(1, MAX_DEPTH + 1, 2)
