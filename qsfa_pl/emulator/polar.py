"""The polar slow feature map, from the two Gram matrices alone."""

import numpy as np

from qsfa_pl.emulator.blocks import block_of
from qsfa_pl.emulator.evaluation import Evaluation, remembered
from qsfa_pl.emulator.metric import Basis, Metric
from qsfa_pl.emulator.nested import (
    last_gains,
    narrowed,
    slow_directions,
    slow_metric,
    whitening_gains,
)
from qsfa_pl.linalg.matrices import eigh
from qsfa_pl.templates.data.stacked_encoding import LowerHalf
from qsfa_pl.templates.transforms.polar_projection import PolarProjection


@block_of.register
def _lower_half(op: LowerHalf, how: Evaluation) -> np.ndarray:
    return block_of(op.whole, how)[op.shape[0] :]


@slow_metric.register
def _polar(projection: PolarProjection, how: Evaluation) -> Metric:
    if how.polynomials == "ideal" and not how.noise:
        return _ideal(projection, how)
    # Each template makes a new stack, so the result is cached with the data, which lives longer.
    stack = projection.stack
    key = (stack.key, *projection.functions(), how)
    return remembered(stack.top, "polar map", key, lambda: _real(projection, how))


def _real(projection: PolarProjection, how: Evaluation) -> Metric:
    """The map with each of its real polynomials applied to the singular values of its block."""
    stack, polar = projection.stack, projection.polar_factor
    whole, bottom, span = narrowed(stack, stack.bottom)
    values, vectors = whole.spectrum
    signs = how(polar.function, values / polar.encoding.normalisation)
    # The lower half of the polar factor is Xdot @ scaled @ vectors.T.
    scaled = vectors * (stack.weight * signs / np.where(values > 0, values, np.inf))
    squares, slow = eigh(bottom.gram_times(scaled.T) @ scaled)
    whitening = vectors * last_gains(whitening_gains(projection.whitening, how), whole)
    gains = how(projection.function, np.sqrt(squares.clip(0)))
    return Metric(Basis(slow.T @ whitening.T, span), gains)


def _ideal(projection: PolarProjection, how: Evaluation) -> Metric:
    """With ideal targets the weight only moves the step, so all thresholds share one spectrum."""
    stack, step, whitening = projection.stack, projection.function, projection.whitening
    limit = np.tan(np.arcsin(step.high)) / stack.weight
    rank = whitening.hyperparameters["rank"]
    values, basis = slow_directions(stack.top, stack.bottom, rank, limit)
    angles = np.arctan(stack.weight * values)
    return Metric(basis, how(step, np.sin(angles)) * np.cos(angles) / whitening.normalisation)
