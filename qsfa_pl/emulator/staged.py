"""Emulate a Frobenius test whose whitening is amplified on its own.

That needs the length of each whitened point, and not only of its slow part.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256
from threading import Lock

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from scipy.linalg import blas, lapack

from qsfa_pl._progress import report
from qsfa_pl.emulator.amplitudes import not_negative
from qsfa_pl.emulator.blocks import metric_of
from qsfa_pl.emulator.emulation import Emulation
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError, remembered
from qsfa_pl.emulator.metric import Basis, Metric
from qsfa_pl.emulator.nested import last_gains, whitening_gains
from qsfa_pl.emulator.outcomes import Outcomes, ending_in, outcomes
from qsfa_pl.linalg.matrices import SMALL, StoredMatrix
from qsfa_pl.templates import Whitening
from qsfa_pl.templates.algorithms.staged_test import StagedTest
from qsfa_pl.templates.plumbing.block import BlockTemplate

_KEPT_ENTRIES = 1 << 24  # 134 MB: four of the groups in which a classifier sends its points.


@ending_in.register
def _staged(
    last: StagedTest, before: Sequence[Operator], wanted: set[Hashable], emulation: Emulation
) -> Outcomes:
    """The rounds scale the whitened part, and with it all that goes on to pass the projection."""
    test, first = last.test, last.whitened
    if before or test.feature_map is None:
        raise UnsupportedError(last.name)
    emulation = replace(emulation, asked=emulation.settle(test.feature_map.template))
    plain = outcomes([test], wanted, emulation)
    *others, flag = plain.wires
    wires = [*others, *first.good]
    whitened = outcomes(first.steps, set(wires), emulation).over(wires)
    amplified = outcomes([first], set(wires), emulation).over(wires)
    share, raised = (qp.math.sum(p[:, 1::2], axis=1)[:, None] for p in (whitened, amplified))
    success = plain.probs[:, 1::2] * raised / qp.math.where(share > 0, share, 1.0)
    failure = not_negative(amplified[:, ::2] + amplified[:, 1::2] - success)
    probs = qp.math.stack([failure, success], axis=-1)
    return Outcomes([*others, flag], qp.math.reshape(probs, (len(share), -1)))


@metric_of.register
def _whitening(op: Whitening, how: Evaluation) -> Metric:
    if not op.is_stored:
        return metric_of.dispatch(BlockTemplate)(op, how)
    X = op.X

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

    def __call__(self, rows: np.ndarray) -> np.ndarray:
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
