"""QSFA as a scikit-learn transformer."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from qsfa_pl.estimators import saved
from qsfa_pl.estimators.descriptions import described
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import Gathered, State, TransformerState, with_batch
from qsfa_pl.estimators.inputs import joined_series
from qsfa_pl.estimators.parameters import DEFAULT_EPSILON, Rule, one_of
from qsfa_pl.estimators.saved import Arrays
from qsfa_pl.estimators.settings import Expansion, SlowSettings
from qsfa_pl.estimators.slow_base import SlowEstimator
from qsfa_pl.estimators.training.gathering import SlowPlan

if TYPE_CHECKING:
    from qsfa_pl.backends import SharedBudget


@described
class QSFA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SlowEstimator[TransformerState]):
    """Quantum Slow Feature Analysis (Algorithm 1).

    `fit` runs `SlowFeatureMap` circuits on `device`: it finds the threshold from their success
    probabilities, and reads the slow features off by tomography. `transform` applies those
    classically. With labels the result is Fisher's discriminant, with a graph Laplacian eigenmaps,
    and with neither the slow features of a time series.

    Parameters
    ----------
    {n_components theta delta kappa_t n_derivatives pair_weights}
    lag : int
        Without labels, the distance in rows of each pair.
    weighting : {"none", "slowness"}
        ``"slowness"`` divides each feature by the root of its delta value. No weight exceeds
        ``64 / theta``.
    shrinkage : float or "auto"
        Mix this share of white noise into both covariances. ``"auto"`` is 0 from three rows a
        feature on. For fewer it is 0.1, or less for columns that move together.
    {construction epsilon max_error encoding mu polynomials noise dtype device}
    shots : int, optional
        For each circuit. Default: exact probabilities.
    {random_state max_cost journal}

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        ``transform(X)`` is ``(X - mean_) @ components_.T``. The slowest comes first.
    mean_ : ndarray of shape (n_features,)
        Of the training rows.
    {n_components_ delta_values_ theta_ pair_weights_ success_probability_ slow_norm_ fit_report_}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> QSFA().fit(*load_iris(return_X_y=True)).delta_values_.round(2).tolist()
    [0.06, 1.59]
    """

    _rules: ClassVar[Mapping[str, Rule]] = {"weighting": one_of("none", "slowness")}

    def __init__(
        self,
        n_components: int | None = None,
        epsilon: float = DEFAULT_EPSILON,
        theta: float | None = None,
        delta: float | None = None,
        kappa_t: float | None = None,
        n_derivatives: int | str | None = None,
        weighting: str = "none",
        device: Any = "qsfa.emulator",
        random_state: Any = None,
        *,
        shots: int | None = None,
        pair_weights: str = "auto",
        dtype: Any = "float64",
        shrinkage: float | str = 0.0,
        lag: int = 1,
        encoding: str = "triangular",
        mu: str = "frobenius",
        max_error: float | None = None,
        construction: str = "nested",
        polynomials: str = "auto",
        noise: float = 0.0,
        max_cost: "float | SharedBudget | None" = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any = None, *, lengths: Any = None, graph: Any = None) -> Self:
        """Find the slow features.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            With labels, also a Dask array. Without them, also a list of time series.
        y : array-like of shape (n_samples,), optional
            Classes. Without them and without `graph`, the rows are a time series.
        lengths : sequence of int, optional
            The lengths of several time series that follow each other in `X`.
        graph : array-like or sparse matrix of shape (n_samples, n_samples), optional
            Weights of pairs. Each row counts with its degree, so that ``X = np.eye(n)`` gives the
            Laplacian eigenmap itself. With a graph, `y` is not used.
        """
        if graph is not None:
            y = None  # A pipeline hands its target to every step.
        if (lengths is not None or self.lag != 1) and (y is not None or graph is not None):
            raise ValueError("Pairs come from y, from graph, or from lag and lengths. Give one.")
        plan = self._plan()
        if y is None:
            for name, idle in (("n_derivatives", [None]), ("pair_weights", ["auto", "equal"])):
                if getattr(self, name) not in idle:
                    raise ValueError(
                        f"{name} concerns the pairs of classes. Give y, or leave it out."
                    )
            data = plan.gather_unlabelled(self, X, lengths, graph)
        else:
            data = plan.gather(self, X, y)
        return self._keep(_solved(plan, data))

    def partial_fit(self, X: Any, y: Any, *, solve: bool = True) -> Self:
        """Add a labelled batch; see `QSFAClassifier.partial_fit`."""
        if y is None or self.lag != 1:
            raise ValueError(
                "partial_fit requires y to be passed. For time series, use fit, or TemporalQSFA."
            )
        plan, earlier = self._plan(), cast(Gathered | None, self._state)
        if earlier is not None and earlier.labels is None:
            earlier = None  # a fit without labels is no batch
        data = plan.gather_batch(self, earlier, X, y)
        return self._keep(with_batch(earlier, data, partial(_solved, plan) if solve else None))

    def transform(self, X: Any) -> np.ndarray:
        """The slow features of `X`, with shape (n_samples, n_components).

        A list of time series gives their features one below the other.
        """
        return self._slow_features(joined_series(X, None)[0])

    @property
    def _n_features_out(self) -> int:
        return len(self._fitted().model.weights)

    def _plan(self) -> SlowPlan:
        self._check_settings()
        settings = SlowSettings.of(self)
        return SlowPlan(Expansion(), settings, (DeviceSettings.of(self),), settings.needs_rows)

    def _write_state(self) -> saved.Saved:
        state = self._fitted()
        problem = state.model.problem
        is_sampled = state.labels is not None and problem.training.pairs is not None
        return saved.slow_out(state, False, problem.encoding == "rows" or is_sampled)

    @classmethod
    def _read_state(cls, common: State, entry: saved.Entry, arrays: Arrays) -> TransformerState:
        return TransformerState(**vars(saved.slow_in(common, entry, arrays)))


def _solved(plan: SlowPlan, data: Gathered) -> TransformerState:
    state = plan.run(data, plan.problem(data))
    return TransformerState(**vars(replace(state, model=state.model.unbuilt())))
