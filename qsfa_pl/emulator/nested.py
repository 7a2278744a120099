"""The whitening and the nested slow feature map, from the two Gram matrices alone."""

from dataclasses import dataclass, field
from functools import singledispatch
from hashlib import sha256
from threading import Lock
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from qsfa_pl._progress import report
from qsfa_pl.emulator.blocks import Basis, Metric, block_of, images_of, metric_of
from qsfa_pl.emulator.directions import (
    all_directions,
    last_gains,
    slow_directions,
    slow_directions_under,
)
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError, remembered
from qsfa_pl.linalg.matrices import SMALL, StoredMatrix
from qsfa_pl.templates import SingularValueTransform, SlowFeatureMap, Whitening
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.tensors import product

# Undoing a gain multiplies rounding errors by its inverse, and leaving the direction out loses as
# much as the gain. The two are equal at the root of the machine precision.
_NEGLIGIBLE_GAIN = 1e-8
_KEPT_ENTRIES = 1 << 24  # 134 MB: four of the groups in which a classifier sends its points.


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
    if op.X is None:
        if how.noise:
            raise UnsupportedError(f"{op.name} of a block encoding with singular value noise")
        return block_of.dispatch(SingularValueTransform)(op, how)
    vectors = op.X.spectrum[1]
    return (vectors * last_gains(whitening_gains(op, how), op.X)) @ vectors.T


@metric_of.register
def _whitening_metric(op: Whitening, how: Evaluation) -> Metric:
    if (X := op.X) is None:
        return metric_of.dispatch(BlockTemplate)(op, how)

    def metric() -> Metric:
        if X.span is not None:
            basis = Basis(X.narrow.spectrum[1].T, X.span)
            return Metric(basis, last_gains(whitening_gains(op, how), X.narrow))
        complete = op.hyperparameters["rank"] == X.shape[1] > SMALL
        if complete and how.polynomials == "ideal" and not how.noise:
            return _TriangularWhitening.of(X, op.normalisation)
        return Metric(Basis(X.spectrum[1].T), whitening_gains(op, how))

    return remembered(X, "whitening", (op.function, op.normalisation, how), metric)


@dataclass(frozen=True, eq=False)
class _TriangularWhitening(Metric):
    """The inverse of a Cholesky factor, which whitens up to a rotation.

    Whitening a point takes ``d**2`` operations, and the same point is tested against each class,
    often several times. So recent results are cached.
    """

    inverse_gram: np.ndarray
    _points: dict[bytes, np.ndarray] = field(default_factory=dict)
    _energies: dict[str, float] = field(default_factory=dict)
    _lock: Lock = field(default_factory=Lock)

    @classmethod
    def of(cls, X: StoredMatrix, normalisation: float) -> "_TriangularWhitening":
        report("Whitening")
        lower = lapack.dpotrf(X.new_gram().dense().T, lower=1, overwrite_a=1)[0]
        inverse = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
        gains = np.full(len(inverse), 1 / normalisation)
        return cls(Basis(inverse), gains, lapack.dlauum(inverse, lower=1)[0])

    def _of_constants(self, rows: np.ndarray) -> np.ndarray:
        keys = [sha256(row.tobytes()).digest() for row in rows]
        with self._lock:
            if (len(self._points) + len(rows)) * rows.shape[1] > _KEPT_ENTRIES:
                self._points.clear()
            if new := [i for i, key in enumerate(keys) if key not in self._points]:
                mapped = blas.dtrmm(self.gains[0], self.basis.vectors, rows[new].T, lower=1).T
                self._points.update(zip((keys[i] for i in new), mapped, strict=True))
            return np.array([self._points[key] for key in keys])

    def energy(self, matrix: StoredMatrix) -> float:
        """The trace of the two Gram matrices' product; `inverse_gram` holds one triangle."""
        with self._lock:
            if matrix.key not in self._energies:
                gram, half = matrix.new_gram().dense(), self.inverse_gram
                trace = 2 * np.vdot(gram, half.T) - gram.diagonal() @ half.diagonal()
                self._energies[matrix.key] = float(trace * self.gains[0] ** 2)
            return self._energies[matrix.key]


@metric_of.register
def _slow_feature_map(op: SlowFeatureMap, how: Evaluation) -> Metric:
    if op.whitening.X is None:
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


@images_of.register
def _slow_images(op: SlowFeatureMap, rows: Any, how: Evaluation) -> Any:
    """The map is ``P W``: the whitening, then a symmetric projection.

    Its metric is the same up to a rotation of the output, and undoing ``W`` on the metric's rows
    recovers that rotation.
    """
    whitening = op.whitening
    is_square = isinstance(whitening, Whitening) and whitening.X is not None
    if not is_square or (metric := metric_of(op, how)).rest_gain:
        return images_of(op.template, rows, how)
    key = hash(op.identity), how  # the identity itself would keep the stored matrices alive
    rotation = remembered(whitening.X, "output", key, lambda: _rotation(whitening, metric, how))
    return product(metric(rows), rotation)


def _rotation(whitening: Whitening, metric: Metric, how: Evaluation) -> np.ndarray:
    """The direction in the feature register that each coordinate of the metric stands for."""
    span = metric.basis.span
    whitened = whitening.X if span is None else whitening.X.narrow
    gains = last_gains(whitening_gains(whitening, how), whitened)
    kept = np.abs(gains) > _NEGLIGIBLE_GAIN
    vectors = whitened.spectrum[1][:, kept]
    directions = (metric.basis.vectors @ vectors / gains[kept]) @ vectors.T
    if how.polynomials == "ideal":
        # With ideal targets these rows have the right directions, but not length 1. No ideal gain
        # is negative, so the polar factor of the weighted rows gives the unit vectors.
        left, _, right = np.linalg.svd(directions * metric.gains[:, None], full_matrices=False)
        directions = left @ right
    return directions if span is None else directions @ span.vectors
