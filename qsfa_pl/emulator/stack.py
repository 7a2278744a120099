"""The stack slow feature map, from the class means and the Gram matrix alone.

For an odd polynomial ``P``, the class rows of ``P(S)`` are those of ``S`` times ``P(s) / s``.
"""

from functools import reduce

import numpy as np

from qsfa_pl.emulator.blocks import block_of, metric_of
from qsfa_pl.emulator.evaluation import Evaluation, remembered
from qsfa_pl.emulator.metric import Basis, Metric
from qsfa_pl.emulator.nested import slow_metric
from qsfa_pl.templates import SingularValueTransform
from qsfa_pl.templates.transforms.stack_projection import (
    ClassTransform,
    StackProjection,
    StackWhitening,
)


@block_of.register
def _class_rows(op: ClassTransform, how: Evaluation) -> np.ndarray:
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
def _projection(op: StackProjection, how: Evaluation) -> np.ndarray:
    """An ideal sign function lacks the shortfall for which the normalisation makes up."""
    block = block_of.dispatch(SingularValueTransform)(op, how)
    return block / op.shortfall if how.polynomials == "ideal" else block


@metric_of.register
def _whitening(op: StackWhitening, how: Evaluation) -> Metric:
    return remembered(op.stack.data, "whitening", _key(op, how), lambda: _metric(how, op))


@slow_metric.register
def _map(projection: StackProjection, how: Evaluation) -> Metric:
    first = projection.whitening
    key = *_key(first, how), *projection.functions()
    return remembered(first.stack.data, "stack map", key, lambda: _metric(how, projection, first))


def _metric(how: Evaluation, *factors: StackProjection | StackWhitening) -> Metric:
    """A metric keeps the energy of each class along its rows, so it is worth remembering."""
    block = reduce(np.matmul, [block_of(factor, how) for factor in factors])
    return Metric(Basis(block), np.ones(len(block)))


def _key(op: ClassTransform, how: Evaluation) -> tuple[object, ...]:
    return op.stack.key, op.function, op.encoding.normalisation, how
