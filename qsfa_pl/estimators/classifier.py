"""The paper's whole classifier."""

import copy
import os
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits.qfd import DistanceTests, compact_row
from qsfa_pl.estimators.distance_base import DistanceClassifier
from qsfa_pl.estimators.reports import RunReport
from qsfa_pl.estimators.slow_base import SlowEstimator
from qsfa_pl.estimators.slow_model import SlowModel
from qsfa_pl.estimators.training import TrainingSet
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.templates.base import quietly


class QSFAClassifier(DistanceClassifier, SlowEstimator):
    """PCA, polynomial expansion and standardisation (all classical), then QSFA and QFD.

    Parameters
    ----------
    n_pca : int, optional
        Principal components to keep. Default: no PCA.
    degree : int
        Of the polynomial expansion.
    mode : {"extracted", "coherent"}
        ``"extracted"`` reads the slow features off once, applies them classically, and runs QFD
        on `device`. ``"coherent"`` runs QSFA and QFD in one circuit for each point and class, on
        `device`; with shots, its success is amplified.
    encoding : {"triangular", "rows"}
        As in `QSFA`.
    sfa_device : str or PennyLane device
        Runs the threshold search and the tomography during `fit`.
    sfa_shots : int, optional
        The shots of those circuits.
    n_components, epsilon, theta, delta, kappa_t, n_derivatives, weighting, shrinkage, mu, \
polynomials, noise
        As in `QSFA`.
    device, shots, eta, estimation, rule, compact, n_votes, adaptive, random_state, max_cost, \
journal
        As in `QFDClassifier`. Like `mode`, they may be changed after `fit`, except to
        ``compact=False``. In coherent mode, `compact` prepares ``2d`` rows for a class.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    components_ : ndarray of shape (n_components, d)
        ``slow_features(X)`` is ``encode(X) @ components_.T``.
    delta_values_, n_components_, theta_, delta_, epsilon_
        As in `QSFA`.
    success_probability_, slow_norm_, fit_report_
        As in `QSFA`.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True)
    >>> model = QSFAClassifier(mode="coherent").fit(X[::2], y[::2])
    >>> result = model.classify(X[1::2])
    >>> bool((result.labels == y[1::2]).mean() > 0.95), result.report.method
    (True, 'emulator, exact polynomials')
    """

    def __init__(
        self,
        n_pca: int | None = None,
        degree: int = 1,
        mode: str = "extracted",
        encoding: str = "triangular",
        sfa_device: Any = "qsfa.emulator",
        *,
        sfa_shots: int | None = None,
        n_components: int | None = None,
        epsilon: float = 1e-5,
        theta: float | None = None,
        delta: float | None = None,
        kappa_t: float | None = None,
        n_derivatives: int | str | None = None,
        weighting: str = "none",
        shrinkage: float = 0.0,
        mu: str = "frobenius",
        polynomials: str = "auto",
        noise: float = 0.0,
        device: Any = "qsfa.emulator",
        shots: int | None = None,
        eta: float | None = None,
        estimation: str = "sampling",
        rule: str = "frobenius",
        compact: bool = True,
        n_votes: int = 1,
        adaptive: bool = False,
        random_state: Any = None,
        max_cost: float | None = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self.n_pca = n_pca
        self.degree = degree
        self.mode = mode
        self.encoding = encoding
        self.sfa_device = sfa_device
        self.sfa_shots = sfa_shots
        self.n_components = n_components
        self.epsilon = epsilon
        self.theta = theta
        self.delta = delta
        self.kappa_t = kappa_t
        self.n_derivatives = n_derivatives
        self.weighting = weighting
        self.shrinkage = shrinkage
        self.mu = mu
        self.polynomials = polynomials
        self.noise = noise
        self.device = device
        self.shots = shots
        self.eta = eta
        self.estimation = estimation
        self.rule = rule
        self.compact = compact
        self.n_votes = n_votes
        self.adaptive = adaptive
        self.random_state = random_state
        self.max_cost = max_cost
        self.journal = journal

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from an array, a memory map, a data frame or a Dask array."""
        return self._finish(*self._start(X, y, streaming=False))

    def partial_fit(self, X: Any, y: Any, classes: Any = None, *, solve: bool = True) -> Self:
        """Add a batch to the class statistics. The first batch fixes the PCA.

        Parameters
        ----------
        classes : array-like, optional
            Refuse labels other than these. Without it, new classes may come at any time.
        solve : bool
            Run QSFA on all batches so far, once there are two classes. To save time, pass False
            for all batches but the last.
        """
        return self._add_batch(X, y, classes, solve)

    def slow_features(self, X: Any) -> np.ndarray:
        """The extracted slow features of `X`, with shape (n_samples, n_components)."""
        return self._slow_features(X)

    def _expansion(self) -> tuple[int | None, int]:
        return self.n_pca, self.degree

    def _map_devices(self) -> list[Any]:
        return [self.sfa_device, *[self.device] * (self.mode == "coherent")]

    def _needs_rows(self) -> bool:
        return super()._needs_rows() or not self.compact

    def _check_size(self, shape: tuple[int, ...], n_kept_moments: int) -> None:
        self._backend(self.device, 0)
        super()._check_size(shape, n_kept_moments)

    def _finish(self, training: TrainingSet, classes: np.ndarray) -> Self:
        model, report = self._solve(training, classes, self.sfa_shots)
        problem, weights = model.problem, model.weights
        if self.compact:
            self._class_rows = [
                compact_row(
                    weights @ rows.mean, rows.energies(weights).sum() / rows.shape[0]
                ).rows()
                for rows in problem.classes
            ]
        else:
            self._class_rows = [
                problem.matrices.project_class(k, weights) for k in range(len(classes))
            ]
        if self.mode == "extracted":
            problem.forget()
        self._adopt(model, report, classes)
        return self

    def _adopt(self, model: SlowModel, report: RunReport, classes: np.ndarray | None) -> None:
        super()._adopt(model, report, classes)
        self.classes_, self.components_ = np.asarray(classes), model.weights

    def _test_backend(self, seed: int | None) -> Backend:
        opener = self._map_backend if self.mode == "coherent" else self._backend
        return opener(self.device, seed)

    def _portable(self) -> Self:
        if self.mode == "coherent":
            return self
        light = copy.copy(self)
        light._model = self._model.portable()
        del light._training
        return light

    def _tests(self, backend: Backend, X: np.ndarray) -> Iterator[DistanceTests]:
        model = self._model
        if self.mode == "extracted":
            yield self._plain_tests(backend, model.transform(X))
            return
        with quietly():
            feature_map = model.template()
        classes = model.problem.compact_classes if self.compact else model.problem.classes
        energy = (model.norm / feature_map.normalisation) ** 2
        for rows in row_slices(len(X), len(model.features.mean)):
            yield DistanceTests(backend, model.features(X[rows]), classes, feature_map, energy)

    def _classical_steps(self) -> list[str]:
        steps = self._preprocessing(self._model.problem.training)
        if self.mode == "extracted":
            steps.append("applying the extracted slow features")
        summary = "class means and " + ("norms" if self.mode == "extracted" else "covariances")
        return [*steps, *[summary] * self.compact, "rotation angles"]
