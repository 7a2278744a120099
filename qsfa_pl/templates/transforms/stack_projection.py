"""Algorithm 1, steps 2 and 3, from the class stack. docs/algorithms/stack.md derives it."""

from collections.abc import Sequence
from math import sqrt
from typing import Any

from qsfa_pl.linalg.conditioning import conditioning
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.polynomials import PEAK, WEIGHTED_PEAK
from qsfa_pl.polynomials._stack import LevellingTarget, RidgedInverse, RidgedSign
from qsfa_pl.polynomials._target import LEAST_EPSILON
from qsfa_pl.qram.class_stack import ClassStack, LabelledRows
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode
from qsfa_pl.templates.plumbing.block import AdjointBlock, BlockTemplate
from qsfa_pl.templates.transforms.map_error import inner_share, projection_error
from qsfa_pl.templates.transforms.projection import Projection
from qsfa_pl.templates.transforms.singular_value_transform import ClassRows
from qsfa_pl.templates.transforms.whitening import scaled_bounds

# The projection runs less often than the whitening, which is amplified first, and has a low degree.
# So its accuracy costs little, and it gets this share of epsilon.
_PROJECTION_SHARE = 0.25
# A squared singular value below this is what rounding leaves of a step that ends at 0.
_ROUNDING = 1e-12


class ClassTransform(ClassRows):
    """The class rows of an odd polynomial of the stack ``S``. Its output is the class register."""

    shown_as = "PolarFactor"

    def __init__(self, stored: BlockTemplate, function: Any, **settings: Any) -> None:
        shape = stored.hyperparameters["matrix"].class_rows.shape
        self._transform(stored, function, None, shape=shape, **settings)


class StackWhitening(ClassTransform):
    """``C B^(-1/2)``: the whitening, merged with the projection's first pass through ``C``.

    One polynomial near ``1 / s`` does both, and removes every fast direction. The block is that
    matrix over `normalisation`.
    """

    shown_as = "Whitening"

    @property
    def X(self) -> StoredMatrix:
        """The whitened matrix, with any shrinkage."""
        return self.hyperparameters["X"]


class StackProjection(Projection):
    r"""Complete a sign polynomial of ``C``, whose first pass is part of the `whitening`.

    ``C`` is the class rows of the polar factor of the stack. It is 0 on the fast directions, and on
    a slow one with the delta value :math:`t^2` it has the singular value
    :math:`\sqrt{1 - t^2 / c}`, where :math:`c = 2n / (n - K)`. An even polynomial of its transpose,
    on the class register, divides by that value. With `floor` it also divides by :math:`t`.

    `SlowFeatureMap` makes this template, and passes on its checked parameters.
    """

    construction, shown_as = "stack", "SlowProjection"
    _shows_encoding = False

    def __init__(
        self,
        X: StoredMatrix,
        labels: LabelledRows,
        *,
        theta: float,
        delta: float,
        epsilon: float,
        floor: float | None,
        encoding: str,
        mu: str | float | Sequence[float],
    ) -> None:
        fast = labels.fast_value
        if not theta < fast:
            raise ValueError(
                f"theta={theta:g} passes every direction, since all fast ones lie at {fast:.4g}. "
                "Lower it, or use construction='polar'."
            )
        low, left = sqrt(1 - (theta / fast) ** 2), 1 - (theta * (1 + delta) / fast) ** 2
        cut = sqrt(left) if left > _ROUNDING else 0.0
        floor = None if floor is None else floor / fast
        # The weights come from 1 - s**2, which magnifies an error in s by up to 1 / floor**2.
        inner = max(inner_share(cut / low, epsilon) * (floor or 1) ** 2, LEAST_EPSILON)
        own = max(_PROJECTION_SHARE * epsilon, LEAST_EPSILON)
        with quietly():
            polar = class_polar_factor(labels, inner, encoding, mu)
            stored, sign = polar.inner("encoding"), polar.function
            inverse = RidgedInverse(sign.low, 1.0, epsilon, odd=True, ridge=sign.ridge)
            scale = 1 / (inverse.scale * stored.normalisation * sqrt(1 - labels.shrinkage))
            rank = conditioning(X).rank
            whitening = StackWhitening(stored, inverse, X=X, rank=rank, normalisation=scale)
            levelling = LevellingTarget(low, 1.0, own, cut, floor=floor)
            back = AdjointBlock(polar)
        self._transform(back, levelling, None, whitening=whitening, fast=fast, theta=float(theta))

    @property
    def whitening(self) -> StackWhitening:
        """The whitening, which must come first, on its wires."""
        return self.inner("whitening").on(self.wires[1:])

    @property
    def polar_factor(self) -> ClassTransform:
        """``C``, on its wires."""
        return self.inner("encoding").on(self.wires[1:]).base

    @property
    def shortfall(self) -> float:
        """The middle of the range by which the sign polynomial inside leaves ``C`` too small."""
        return 1 - self.polar_factor.function.epsilon / 2

    @property
    def normalisation(self) -> float:
        """What the inverse of the singular values, with any weights, is divided by."""
        step = self.function
        weight = WEIGHTED_PEAK * step.floor * self.hyperparameters["fast"] if step.floor else 1.0
        return self.shortfall / (PEAK * step.low * weight)

    @property
    def error(self) -> float:
        """A bound on the error of the whole sign polynomial, over the largest weight."""
        step, inner = self.function, self.polar_factor.function.epsilon
        gain = (1 + step.error_when_lowered(inner)) * self.shortfall / (1 - inner)
        if step.floor:
            gain *= (1 + step.epsilon) * (1 + inner / step.floor**2)
        if step.cut:
            gain += projection_error(step.cut / step.low, inner, step.epsilon, weighted=False)
        return gain - 1


def class_polar_factor(labels: LabelledRows, epsilon: float, encoding: str, mu: Any) -> Any:
    """``C``, to this error. Shrinkage is a ridge in the polynomial, not rows of the stack."""
    stored = QRAMBlockEncode(ClassStack(labels, encoding, whole=True), mu=mu).nested()
    low = scaled_bounds(conditioning(labels.data), stored.normalisation)[0]
    ridge = labels.shrinkage / (1 - labels.shrinkage) / stored.normalisation**2
    least = sqrt((low**2 + ridge) / (1 + ridge))
    return ClassTransform(stored, RidgedSign(least, epsilon, ridge=ridge))
