"""The output of a slow feature map from its metric, without forming the block.

The map is ``P W``: the whitening, then a symmetric projection. Its metric is the same up to a
rotation of the output, and undoing ``W`` on the metric's rows recovers that rotation.
"""

from typing import Any

import numpy as np

from qsfa_pl.emulator.amplitudes import images_of, measured
from qsfa_pl.emulator.blocks import metric_of
from qsfa_pl.emulator.evaluation import Evaluation, remembered
from qsfa_pl.emulator.metric import Metric
from qsfa_pl.emulator.nested import last_gains, whitening_gains
from qsfa_pl.templates import SlowFeatureMap
from qsfa_pl.templates.plumbing.tensors import product

# Undoing a gain multiplies rounding errors by its inverse, and leaving the direction out loses as
# much as the gain. The two are equal at the root of the machine precision.
_NEGLIGIBLE_GAIN = 1e-8


@images_of.register
def _slow_images(op: SlowFeatureMap, rows: Any, how: Evaluation) -> Any:
    is_square = op.construction != "stack" and op.whitening.is_stored
    if not is_square or (metric := metric_of(op, how)).rest_gain:
        return images_of(op.template, rows, how)
    key = hash(op.identity), how  # the identity itself would keep the stored matrices alive
    rotation = remembered(op.whitening.X, "output", key, lambda: _rotation(op, metric, how))
    return product(measured(metric, rows), rotation)


def _rotation(op: SlowFeatureMap, metric: Metric, how: Evaluation) -> np.ndarray:
    """The direction in the feature register that each coordinate of the metric stands for."""
    span = metric.basis.span
    whitened = op.whitening.X if span is None else op.whitening.X.narrow
    gains = last_gains(whitening_gains(op.whitening, how), whitened)
    kept = np.abs(gains) > _NEGLIGIBLE_GAIN
    vectors = whitened.spectrum[1][:, kept]
    directions = (metric.basis.vectors @ vectors / gains[kept]) @ vectors.T
    if how.polynomials == "ideal":
        # With ideal targets these rows have the right directions, but not length 1. No ideal gain
        # is negative, so the polar factor of the weighted rows gives the unit vectors.
        left, _, right = np.linalg.svd(directions * metric.gains[:, None], full_matrices=False)
        directions = left @ right
    return directions if span is None else directions @ span.vectors
