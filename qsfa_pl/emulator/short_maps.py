"""The polar and the stack slow feature map, from Gram matrices and class means alone."""

from functools import reduce

import numpy as np

from qsfa_pl.emulator.blocks import Basis, Metric, block_of, metric_of
from qsfa_pl.emulator.directions import last_gains, narrowed, slow_directions
from qsfa_pl.emulator.evaluation import Evaluation, remembered
from qsfa_pl.emulator.nested import slow_metric, whitening_gains
from qsfa_pl.linalg.matrices import eigh
from qsfa_pl.templates import SingularValueTransform
from qsfa_pl.templates.data.stacked_encoding import LowerHalf
from qsfa_pl.templates.transforms.polar_projection import PolarProjection
from qsfa_pl.templates.transforms.stack_projection import (
    ClassTransform,
    StackProjection,
    StackWhitening,
)


@block_of.register
def _lower_half(op: LowerHalf, how: Evaluation) -> np.ndarray:
    return block_of(op.whole, how)[op.shape[0] :]


@slow_metric.register
def _polar(projection: PolarProjection, how: Evaluation) -> Metric:
    if how.polynomials == "ideal" and not how.noise:
        return _ideal_polar(projection, how)
    # Each template makes a new stack, so the result is cached with the data, which lives longer.
    stack = projection.stack
    key = (stack.key, *projection.functions(), how)
    return remembered(stack.top, "polar map", key, lambda: _real_polar(projection, how))


def _real_polar(projection: PolarProjection, how: Evaluation) -> Metric:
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


def _ideal_polar(projection: PolarProjection, how: Evaluation) -> Metric:
    """With ideal targets the weight only moves the step, so all thresholds share one spectrum."""
    stack, step, whitening = projection.stack, projection.function, projection.whitening
    limit = np.tan(np.arcsin(step.high)) / stack.weight
    rank = whitening.hyperparameters["rank"]
    values, basis = slow_directions(stack.top, stack.bottom, rank, limit)
    angles = np.arctan(stack.weight * values)
    return Metric(basis, how(step, np.sin(angles)) * np.cos(angles) / whitening.normalisation)


@block_of.register
def _class_rows(op: ClassTransform, how: Evaluation) -> np.ndarray:
    """For an odd ``P``, the class rows of ``P(S)`` are those of ``S`` times ``P(s) / s``."""
    stack, span = op.stack, op.stack.data.span

    def block() -> np.ndarray:
        # The class rows are means of the data's, so for wide data all happens within their span.
        values, vectors = (stack.data if span is None else stack.data.narrow).spectrum
        rows = stack.class_rows if span is None else span.coordinates(stack.class_rows)
        gains = how(op.function, values / op.encoding.normalisation)
        if how.noise and isinstance(op, StackWhitening):
            gains = (gains * how.misjudged(values)).clip(-1, 1)
        found = (rows @ vectors * gains / np.where(values > 0, values, np.inf)) @ vectors.T
        return found if span is None else found @ span.vectors

    return remembered(stack.data, type(op).__name__, _key(op, how), block)


@block_of.register
def _stack_projection(op: StackProjection, how: Evaluation) -> np.ndarray:
    """An ideal sign function lacks the shortfall for which the normalisation makes up."""
    block = block_of.dispatch(SingularValueTransform)(op, how)
    return block / op.shortfall if how.polynomials == "ideal" else block


@metric_of.register
def _stack_whitening(op: StackWhitening, how: Evaluation) -> Metric:
    return remembered(op.stack.data, "whitening", _key(op, how), lambda: _metric(how, op))


@slow_metric.register
def _stack(projection: StackProjection, how: Evaluation) -> Metric:
    first = projection.whitening
    key = *_key(first, how), *projection.functions()
    return remembered(first.stack.data, "stack map", key, lambda: _metric(how, projection, first))


def _metric(how: Evaluation, *factors: StackProjection | StackWhitening) -> Metric:
    """A metric keeps the energy of each class along its rows, so it is worth remembering."""
    return Metric.of_block(reduce(np.matmul, [block_of(factor, how) for factor in factors]))


def _key(op: ClassTransform, how: Evaluation) -> tuple[object, ...]:
    return op.stack.key, op.function, op.encoding.normalisation, how
