"""Algorithm 1, steps 2 and 3, through a polar factor. docs/algorithms/polar.md derives it."""

from collections.abc import Sequence
from math import sqrt
from typing import Any

from qsfa_pl.linalg.stacked import Stacked, slow_stack
from qsfa_pl.polynomials import WEIGHTED_PEAK, SecantStepTarget, WeightedStepTarget
from qsfa_pl.polynomials._target import LEAST_EPSILON
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.data.stacked_encoding import LowerHalf, StackedEncoding
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.transforms.map_error import inner_share, projection_error
from qsfa_pl.templates.transforms.projection import Projection
from qsfa_pl.templates.transforms.whitening import (
    PolarFactor,
    Whitening,
    encoded_bounds,
    scaled_bounds,
)


class PolarProjection(Projection):
    r"""Keep the slow directions of a state that was whitened by :math:`M = [X; c \dot X]`.

    Where :math:`\dot Z` has the singular value :math:`t`, the lower half of the polar factor of
    :math:`M` has :math:`s = \sin \arctan ct`. That block has normalisation 1, so the degree of a
    step on it depends on `delta` and `epsilon` alone. The top of the step,
    :math:`1 / \sqrt{1 - s^2}`, restores unit variance; with `floor` it is :math:`c / s`.

    `SlowFeatureMap` makes this template, and passes on its checked parameters and its `slow_data`.
    """

    construction, shown_as = "polar", "SlowProjection"
    _shows_encoding = False

    def __init__(
        self,
        X: Any,
        Xdot: Any,
        *,
        theta: float,
        delta: float,
        epsilon: float,
        floor: float | None,
        kappa_t: float | None,
        smallest: float | None,
        encoding: str,
        mu: str | float | Sequence[float],
    ) -> None:
        # This weight centres the gap on 45 degrees, where it spans the widest angle.
        weight = 1 / (float(theta) * sqrt(1 + delta))
        gap = _sine(weight * theta), _sine(weight * theta * (1 + delta))
        with quietly():
            if not isinstance(X, BlockTemplate):
                stack, bounds = slow_stack(X, Xdot, weight, encoding == "triangular", kappa_t)
                stored = StackedEncoding.of_stack(stack, mu)
            elif kappa_t is None:
                # Stacking lowers no singular value, so a bound for X holds for the stack too.
                stack, stored = None, StackedEncoding(X, Xdot, weight=weight)
                bounds = encoded_bounds(stored, None, smallest)
            else:
                raise ValueError(
                    "The polar construction applies kappa_t classically, to stored rows. With a "
                    "block encoding or with smallest, leave it out or use construction='nested'."
                )
            whitening = Whitening.of_encoding(stored, stack, bounds, epsilon)
            least = scaled_bounds(bounds, stored.normalisation)[0] * stored.normalisation
            inner = inner_share(gap[0] / gap[1], epsilon)
            lower = LowerHalf(PolarFactor(stored, epsilon=inner, smallest=least))
        # The sign polynomial may lower a singular value by its error, and never raises one.
        low, high = gap[0], gap[1] * (1 - inner)
        if not low < high:
            raise ValueError(f"delta={delta:g} is too narrow for any polynomial. Widen it.")
        # The step lets this much of each fast direction through, so epsilon of all of them.
        leak = max(epsilon / sqrt(bounds.rank), LEAST_EPSILON)
        step: SecantStepTarget | WeightedStepTarget
        if floor is None:
            step = SecantStepTarget(low, high, epsilon, leak)
            normalisation = 1 / step.height
        else:
            step = WeightedStepTarget(_sine(weight * floor) * (1 - inner), low, high, leak)
            normalisation = weight / (WEIGHTED_PEAK * step.floor)
        settings = {"gap": gap, "theta": float(theta), "normalisation": normalisation}
        self._transform(lower, step, None, whitening=whitening, **settings)

    @property
    def whitening(self) -> Whitening:
        """The whitening by the stack, which must come first, on its wires."""
        return self._on_last_wires(self.inner("whitening"))

    @property
    def polar_factor(self) -> PolarFactor:
        """The polar factor of the stack, on its wires."""
        return self.encoding.whole

    @property
    def stack(self) -> Stacked:
        """The stored matrix."""
        return self.inner("whitening").X

    @property
    def error(self) -> float:
        """A bound on the block's error, over the largest weight of a slow feature."""
        low, high = self.hyperparameters["gap"]
        inner, miss = self.polar_factor.function.epsilon, self.function.epsilon
        return self.largest_gain * projection_error(low / high, inner, miss, weighted=True)

    @property
    def largest_gain(self) -> float:
        """The largest factor on a slow direction, which whitening by the stack left too short."""
        return 1 / sqrt(1 - self.function.low**2)


def _sine(tangent: float) -> float:
    """The singular value of the lower half, for one of ``c`` times ``Zdot``."""
    return tangent / sqrt(1 + tangent**2)
