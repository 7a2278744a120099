"""The polynomial of the polar factor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qsfa_pl.polynomials._near_minimax_sign import sign_coefficients, sign_degree
from qsfa_pl.polynomials._series import Array, Band, Edge, from_harmonics
from qsfa_pl.polynomials._step import StepTarget
from qsfa_pl.polynomials._target import Target

# The ripple fills 90% of the band's radius of epsilon / 2. The check needs the rest at high
# degree, and phase angles are slow to find for a polynomial that touches 1.
_RIPPLE = 0.45


@dataclass(frozen=True)
class SignTarget(Target):
    """The sign function: an odd polynomial that lies in [1 - epsilon, 1] on [low, 1].

    Without `cut` it is minimax at any size: no polynomial of its degree has a ripple 2% lower.

    Parameters
    ----------
    low : float
        The smallest singular value that is raised to 1, with 0 < low <= 1.
    epsilon : float, default=1e-5
        The error on [low, 1], from 1e-10 to 0.3.
    cut : float, default=0.0
        Up to here the magnitude is at most `epsilon`. It must be below `low`.

    Examples
    --------
    >>> sign = SignTarget(0.1, epsilon=1e-3).polynomial()
    >>> sign.degree, sign([-0.5, 0.1, 1.0]).round(2).tolist()
    (65, [-1.0, 1.0, 1.0])
    """

    low: float
    epsilon: float = 1e-5
    cut: float = 0.0

    def __post_init__(self) -> None:
        self._store_numbers("low", "cut")
        self._round_to_one("low")
        if not 0 <= self.cut < self.low <= 1:
            raise ValueError(
                f"A sign needs 0 <= cut < low <= 1, not cut={self.cut}, low={self.low}."
            )

    @property
    def odd(self) -> bool:
        """Always true."""
        return True

    def ideal(self, x: ArrayLike) -> Array:
        """1 above the midpoint of `cut` and `low`, and 0 below it."""
        return np.where(np.asarray(x) > (self.cut + self.low) / 2, 1.0, 0.0)

    @property
    def _parity(self) -> int:
        return 1

    @property
    def _through_zero(self) -> bool:
        return True

    def _bands(self) -> list[Band]:
        bands = [Band.between(self.low, 1, 1 - self.epsilon, 1)]
        if self.cut:
            bands.append(Band.between(0, self.cut, -self.epsilon, self.epsilon))
        return bands

    def _free_bands(self) -> list[Band]:
        return []

    @property
    def _step(self) -> StepTarget:
        """With a cut, the rise is this step upside down."""
        return StepTarget(self.cut, self.low, self.epsilon)

    def _edge(self, tightening: float = 1) -> Edge:
        return self._step._edge(self._step._ripple / tightening)

    def _windowed(self, tightening: float) -> Array:
        if self.cut:
            unscaled = from_harmonics(self._edge(tightening).rise(1), 1)
        else:
            unscaled = sign_coefficients(self.low, _RIPPLE * self.epsilon / tightening)
        return (1 - self.epsilon / 2) * unscaled

    def _windowed_degree(self) -> float:
        if self.cut:
            return self._edge().bandwidth - 1
        return sign_degree(self.low, _RIPPLE * self.epsilon)

    def _is_minimax(self) -> bool:
        return self.cut > 0 and super()._is_minimax()

    def _minimax_degree(self) -> float:
        return self._step._minimax_degree()
