"""QSFA as a scikit-learn transformer."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from qsfa_pl.estimators import saved
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import Gathered, State, TransformerState
from qsfa_pl.estimators.inputs import joined_series
from qsfa_pl.estimators.parameters import DEFAULT_EPSILON, Rule, one_of
from qsfa_pl.estimators.settings import Expansion, SlowSettings
from qsfa_pl.estimators.slow_base import SlowEstimator
from qsfa_pl.estimators.training.gathering import (
    after_batch,
    gather,
    gather_batch,
    gather_unlabelled,
)
from qsfa_pl.estimators.training.plan import SlowPlan
from qsfa_pl.qram.saved import Arrays

if TYPE_CHECKING:
    from qsfa_pl.backends import SharedBudget


class QSFA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SlowEstimator[TransformerState]):
    """Quantum Slow Feature Analysis (Algorithm 1).

    `fit` runs `SlowFeatureMap` circuits on `device`: it finds the threshold from their success
    probabilities, and reads the slow features off by tomography. `transform` applies those
    classically. With labels the result is Fisher's discriminant, with a graph Laplacian eigenmaps,
    and with neither the slow features of a time series.

    Parameters
    ----------
    n_components : int, optional
        Default: one less than the number of classes; 1 without labels; with `theta`, all that pass.
    epsilon : float
        The error of each polynomial. The threshold search lowers it to ``0.04 / n_components``
        if it is larger, and the nested construction keeps that value.
    max_error : float, optional
        Instead of `epsilon`: a bound on the whole map's error, as in `SlowFeatureMap.error`.
    construction : {"nested", "polar"}
        The paper's circuit, or one that gives the same distances for far fewer queries.
    theta, delta : float, optional
        Directions with a delta value up to ``theta**2`` pass, and none from
        ``((1 + delta) * theta)**2``. By default a binary search finds both. If only `theta` is
        given, `delta` is 0.05.
    kappa_t : float, optional
        The condition threshold: a condition number above 1, or the share of singular values to
        keep, such as the paper's 0.995.
    n_derivatives : int or "paper", optional
        Pairs to sample in each class; ``"paper"`` is ``|T_k| log |T_k|``. Default: all pairs.
    weighting : {"none", "slowness"}
        ``"slowness"`` divides each feature by the root of its delta value. No weight exceeds
        ``64 / theta``.
    device : str or PennyLane device
        A device's name, a profile's name or a device.
    random_state : int, optional
        Fixes the sampled pairs, the shots and the noise.
    shots : int, optional
        For each circuit. Default: exact probabilities.
    pair_weights : {"equal", "class"}
        With labels: all pairs weigh the same, so that a class counts as ``n_k**2``, or each weighs
        ``1 / n_k``, as in Fisher's discriminant.
    shrinkage : float
        Mix this share of white noise into both covariances; for fewer rows than features.
    lag : int
        Without labels, the distance in rows of each pair.
    encoding : {"triangular", "rows"}
        What the block encodings store; see `QRAMBlockEncode`.
    mu : {"frobenius", "best"}
        Their normalisation. ``"best"`` takes the paper's ``mu`` where that is smaller.
    polynomials : {"auto", "exact", "ideal"}
        On the emulator: apply the circuits' real polynomials, or the functions they approximate.
    noise : float
        On the emulator: the error of each singular value of ``X``, as a share of the largest.
    dtype : {"float64", "float32"}
        On the emulator: the precision of the moments and Gram matrices. ``"float32"`` takes half
        the time and memory. Where the conditioning needs more, the fit gives a `PrecisionWarning`
        and uses ``"float64"``.
    max_cost : float or SharedBudget, optional
        US dollars that one call may spend, or a budget that several calls and clones share. A paid
        device runs nothing without it.
    journal : path, optional
        Where the tasks of a paid device are recorded, so that an interrupted call resumes.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        ``transform(X)`` is ``(X - mean_) @ components_.T``. The slowest comes first.
    mean_ : ndarray of shape (n_features,)
    delta_values_ : ndarray of shape (n_components,)
        The mean squared difference over the pairs, for unit variance. It is computed classically,
        from the Gram matrices and the extracted features.
    n_components_ : int
    theta_, delta_, epsilon_ : float
        As the circuits use them.
    success_probability_ : float
        Of the map on ``|X>``, as measured.
    slow_norm_ : float
        ``|Y|_F / sqrt(n_samples)``, from that probability.
    dtype_ : str
        The precision that the fit used.
    fit_report_ : RunReport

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
            data = gather_unlabelled(self, X, lengths, graph, int(self.lag), plan.require_size)
        else:
            data = gather(self, X, y, plan.expansion, plan.keep_rows, plan.require_size)
        return self._keep(_solved(plan, data))

    def partial_fit(self, X: Any, y: Any, *, solve: bool = True) -> Self:
        """Add a labelled batch; see `QSFAClassifier.partial_fit`."""
        if y is None or self.lag != 1:
            raise ValueError(
                "partial_fit requires y to be passed. For time series, use fit, or TemporalQSFA."
            )
        plan = self._plan()
        data = gather_batch(self, X, y, plan.expansion, plan.keep_rows, plan.require_size)
        return self._keep(after_batch(self._state, data, partial(_solved, plan) if solve else None))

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
        return saved.slow_out(state.for_saving(False, problem.encoding == "rows" or is_sampled))

    @classmethod
    def _read_state(cls, common: State, entry: saved.Entry, arrays: Arrays) -> TransformerState:
        return TransformerState(**vars(saved.slow_in(common, entry, arrays)))


def _solved(plan: SlowPlan, data: Gathered) -> TransformerState:
    state = plan.run(data, plan.problem(data))
    return TransformerState(**vars(replace(state, model=state.model.unbuilt())))
