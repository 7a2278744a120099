"""A real polynomial that QSVT can apply, and one cache for all that are designed."""

from collections.abc import Callable
from functools import cached_property
from threading import Condition
from typing import Any, NoReturn, Self

import numpy as np
from cachetools import LRUCache, cached
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy import fft

from qsfa_pl.linalg.arrays import plain_array
from qsfa_pl.polynomials._series import Array, Samples

_BOUND = 1 + 1e-12
_NEGLIGIBLE = 1e-13
_CLENSHAW_DEGREE = 32
_CACHE_BYTES = 1 << 29  # Room for one polynomial of the highest degree that is designed.
_ENTRY_BYTES = 1024  # The key, and the Python objects around the arrays.


class Polynomial:
    """A real polynomial, even or odd, whose magnitude is at most 1 on [-1, 1].

    It is immutable, and compares and hashes by its coefficients.

    Parameters
    ----------
    coefficients : array_like of shape (degree + 1,)
        The coefficients of the Chebyshev polynomials T_0, T_1, ... Trailing zeros are dropped, and
        so are terms of the other parity that are only rounding noise.

    Raises
    ------
    ValueError
        If a coefficient is complex or not finite, if even and odd terms are mixed, or if the
        magnitude exceeds 1 anywhere on [-1, 1].

    Examples
    --------
    >>> square = Polynomial([0.5, 0, 0.5])
    >>> square.degree, square.parity, float(square(0.5))
    (2, 0, 0.25)
    >>> square == Polynomial.coerce([0, 0, 1])
    True
    """

    _coefficients: Array

    def __init__(self, coefficients: ArrayLike) -> None:
        series = _of_one_parity(_real_vector(coefficients))
        _require_bounded(series)
        self.__dict__["_coefficients"] = _frozen(series + 0.0)  # -0.0 would hash differently.

    @classmethod
    def coerce(cls, polynomial: Any) -> Self:
        """Convert any usual form of a polynomial.

        Parameters
        ----------
        polynomial : Polynomial, numpy.polynomial series or sequence of float
            A plain sequence holds the coefficients of 1, x, x^2, ..., as in `pennylane.qsvt`.

        Returns
        -------
        Polynomial
        """
        if isinstance(polynomial, cls):
            return polynomial
        if isinstance(polynomial, np.polynomial.Chebyshev | np.polynomial.Polynomial):
            _real_vector(polynomial.coef)
            if isinstance(polynomial, np.polynomial.Chebyshev) and polynomial.mapparms() == (0, 1):
                return cls(polynomial.coef)
            return cls(polynomial.convert(kind=np.polynomial.Chebyshev).coef)
        if callable(polynomial):
            raise ValueError(
                f"A {type(polynomial).__name__} is not accepted as a polynomial. Pass a "
                "numpy.polynomial Chebyshev or Polynomial, or the coefficients of 1, x, x^2, ..."
            )
        return cls(chebyshev.poly2cheb(_real_vector(polynomial)))

    @property
    def coefficients(self) -> Array:
        """The Chebyshev coefficients, read-only, of shape (degree + 1,)."""
        return self._coefficients

    @property
    def degree(self) -> int:
        """The degree, which is the number of times that QSVT applies the block encoding."""
        return len(self._coefficients) - 1

    @property
    def parity(self) -> int:
        """0 for an even polynomial and 1 for an odd one."""
        return self.degree % 2

    @cached_property
    def phases(self) -> Array:
        """The degree + 1 phase angles, read-only and verified to give the polynomial to 1e-10.

        With R = [[x, sqrt(1 - x^2)], [sqrt(1 - x^2), -x]] and E(p) = diag(exp(ip), exp(-ip)), P(x)
        is the real part of the top left entry of E(phases[d]) R ... E(phases[1]) R E(phases[0]).
        """
        from qsfa_pl.polynomials._phases import find_phases  # only gates need it

        return _frozen(find_phases(self._coefficients, self))

    def __call__(self, x: ArrayLike) -> Array:
        """The values at `x`, of any shape, in [-1, 1]."""
        points = np.asarray(x, dtype=float)
        if not (abs(points) <= 1 + 1e-9).all():
            raise ValueError(
                f"The polynomial is defined on [-1, 1], but |x| reaches {abs(points).max():g}. "
                "Divide singular values by the encoding's normalisation."
            )
        points = np.clip(points, -1, 1)
        if self.degree <= _CLENSHAW_DEGREE:
            return chebyshev.chebval(points, self._coefficients)
        values = Samples(self._coefficients).at(abs(points).ravel()).reshape(points.shape)
        return values * np.sign(points) if self.parity else values[()]

    @cached_property
    def _hash(self) -> int:
        return hash(self._coefficients.tobytes())

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Polynomial):
            return NotImplemented
        return self is other or np.array_equal(self._coefficients, other._coefficients)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Polynomial cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[type, tuple[Array]]:
        return type(self), (self._coefficients,)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __repr__(self) -> str:
        if self.degree < 8:
            return f"Polynomial({self._coefficients.tolist()})"
        return f"<Polynomial of degree {self.degree}>"


def interpolated(function: Callable[[Array], Array], degree: int) -> Polynomial:
    """A function that is a polynomial of this degree and parity, from as many Chebyshev nodes."""
    coefficients = fft.dct(function(chebyshev.chebpts1(degree + 1)[::-1])) / (degree + 1)
    coefficients[0] /= 2
    coefficients[1 - degree % 2 :: 2] = 0
    return Polynomial(coefficients)


def _bytes_held(polynomial: Polynomial) -> int:
    """With the phase angles, which it finds later and keeps."""
    return 2 * polynomial.coefficients.nbytes + _ENTRY_BYTES


shared = cached(LRUCache(_CACHE_BYTES, _bytes_held), condition=Condition())
"""Decorates a method that designs a polynomial. Threads that ask at once wait for one design."""


def _frozen(values: Array) -> Array:
    return np.frombuffer(values.tobytes())


def _real_vector(coefficients: Any) -> Array:
    values = plain_array(coefficients, "The polynomial")
    try:
        values = values.astype(complex if values.dtype.kind in "cO" else float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("A polynomial's coefficients must be a flat list of numbers.") from None
    if values.ndim != 1 or not values.size:
        raise ValueError(
            f"A polynomial needs a flat, non-empty list of coefficients, not shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError("A polynomial's coefficients must be finite, not NaN or infinite.")
    if np.iscomplexobj(values) and values.imag.any():
        raise ValueError(
            "A polynomial's coefficients must be real. Apply the real and the imaginary part of a "
            "complex one separately."
        )
    return values.real


def _of_one_parity(coefficients: Array) -> Array:
    """The terms of the prevailing parity, without trailing zeros."""
    even, odd = (abs(coefficients[start::2]).max(initial=0) for start in (0, 1))
    if min(even, odd) > _NEGLIGIBLE * max(even, odd):
        raise ValueError(
            "QSVT needs a polynomial of definite parity, and this one has both even and odd terms. "
            "Apply the two parts separately."
        )
    kept = coefficients.copy()
    kept[int(even >= odd) :: 2] = 0
    return kept[: len(kept) - np.argmax(kept[::-1] != 0)] if kept.any() else kept[:1]


def _require_bounded(coefficients: Array) -> None:
    magnitudes = abs(coefficients)
    if magnitudes.max() > 2:  # No coefficient exceeds twice the maximum; sums might overflow.
        reached: float | None = magnitudes.max() / 2
    elif magnitudes.sum() <= _BOUND:
        return
    else:
        reached = Samples(coefficients).value_above(_BOUND)
    if reached:
        raise ValueError(
            "QSVT needs a polynomial bounded by 1 in magnitude on [-1, 1], and this one exceeds 1 "
            f"by {reached - 1:.2g} or more. Scale it down."
        )
