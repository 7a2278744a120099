"""The whitening and the nested slow feature map, from the two Gram matrices alone."""

from functools import singledispatch
from typing import Any

import numpy as np

from qsfa_pl.emulator.blocks import block_of, metric_of
from qsfa_pl.emulator.cache import remembered
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError
from qsfa_pl.emulator.metric import Metric
from qsfa_pl.emulator.slow_spectrum import (
    all_directions,
    last_gains,
    slow_directions,
    slow_directions_under,
)
from qsfa_pl.templates import SingularValueTransform, SlowFeatureMap, Whitening


def whitening_gains(op: Whitening, how: Evaluation) -> np.ndarray:
    """The factor by which each right singular vector of ``X`` is multiplied."""
    scale = op.encoding.normalisation

    def gains() -> np.ndarray:
        values = op.X.singular_values
        exact = how(op.function, values / scale)
        return (exact * how.misjudged(values)).clip(-1, 1) if how.noise else exact

    return remembered(op.X, "whitening gains", (op.function, scale, how), gains)


@block_of.register
def _whitening(op: Whitening, how: Evaluation) -> np.ndarray:
    if not op.is_stored:
        if how.noise:
            raise UnsupportedError(f"{op.name} of a block encoding with singular value noise")
        return block_of.dispatch(SingularValueTransform)(op, how)
    vectors = op.X.spectrum[1]
    return (vectors * last_gains(whitening_gains(op, how), op.X)) @ vectors.T


@metric_of.register
def _slow_feature_map(op: SlowFeatureMap, how: Evaluation) -> Metric:
    if not op.whitening.is_stored:
        return metric_of(op.template, how)
    return slow_metric(op.projection, how)


@singledispatch
def slow_metric(projection: Any, how: Evaluation) -> Metric:
    """The paper's projection after its whitening. Another construction registers its own rule."""
    whitening = projection.whitening
    step, X, Xdot = projection.function, whitening.X, projection.hyperparameters["Xdot"]
    scale = projection.encoding.normalisation
    if how.polynomials == "exact":
        values, basis = all_directions(X, Xdot, whitening_gains(whitening, how))
        return Metric(basis, how(step, values * whitening.normalisation / scale))
    # An ideal step is zero above its upper end, so the directions there need not be found.
    if how.noise:
        gains = whitening_gains(whitening, how) * whitening.normalisation
        values, basis = slow_directions_under(X, Xdot, gains, step.high * scale)
    else:
        rank = whitening.hyperparameters["rank"]
        values, basis = slow_directions(X, Xdot, rank, step.high * scale)
    return Metric(basis, how(step, values / scale) / whitening.normalisation)
