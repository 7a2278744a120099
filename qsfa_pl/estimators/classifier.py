"""The paper's whole classifier."""

import os
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from qsfa_pl.estimators.base import RuleEstimator
from qsfa_pl.estimators.classifier_base import DistanceClassifier
from qsfa_pl.estimators.descriptions import described
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import ClassifierState, Gathered, State, with_batch
from qsfa_pl.estimators.parameters import DEFAULT_EPSILON, is_auto
from qsfa_pl.estimators.prediction.predictor import Predictor
from qsfa_pl.estimators.prediction.rules import ClassRows, lost_weights, prior_shares, slow_variance
from qsfa_pl.estimators.settings import DistanceSettings, Expansion, SlowSettings
from qsfa_pl.estimators.slow_base import SlowEstimator
from qsfa_pl.estimators.training.gathering import SlowPlan
from qsfa_pl.estimators.training.slow_model import Problem

if TYPE_CHECKING:
    from qsfa_pl.backends import SharedBudget
    from qsfa_pl.estimators.saved import Arrays, Entry, Saved

_REWEIGHTING = "weighting the features that are slower than the map's floor"


@described
class QSFAClassifier(
    DistanceClassifier, SlowEstimator[ClassifierState], RuleEstimator[ClassifierState]
):
    """PCA, polynomial expansion and standardisation (all classical), then QSFA and QFD.

    With no `rule` named, the settings that are ``"auto"`` take Fisher's options, so that the
    circuits give linear discriminant analysis. A named rule gets the paper's steps, with nothing
    chosen from the data: ``rule="frobenius"`` is the paper's classifier. `rule_`, `priors_` and
    the attributes below say what is in use.

    `mode` and the parameters from `device` on may be changed after `fit`, except to
    ``compact=False``; so may `polynomials` and `noise` in coherent mode. A setting that has no
    effect gives an `IgnoredSettingWarning`.

    Parameters
    ----------
    n_pca : int, optional
        Principal components to keep. Default: no PCA.
    degree : int
        Of the polynomial expansion.
    standardize : "auto" or bool
        Give the columns unit variance before the PCA. With no named rule, ``"auto"`` does so if a
        few columns hold most of the variance within the classes, which pixels never do.
    mode : {"extracted", "coherent"}
        ``"extracted"`` reads the slow features off once, applies them classically, and runs QFD
        on `device`. ``"coherent"`` runs QSFA and QFD in one circuit for each point and class, on
        `device`; with shots, its success is amplified, except on hardware and noisy simulators.
    {n_components theta delta kappa_t n_derivatives pair_weights}
    weighting : {"auto", "none", "slowness"}
        ``"slowness"`` divides each feature by the root of its delta value. No weight in the map
        exceeds ``64 / theta``. If close classes need more and no rule is named, the extracted
        features get the rest classically, and coherent mode is refused. ``"auto"`` is
        ``"slowness"``, or ``"none"`` if `rule` is named.
    shrinkage : "auto" or float
        Mix this share of white noise into both covariances. ``"auto"`` is 0, unless no rule is
        named and there are fewer than three rows a feature. Then it is 0.1, or less for columns
        that move together.
    {construction epsilon max_error encoding mu}
    angle_bits : int, optional
        For the polar construction, round the stored angles of ``X`` and ``Xdot`` to this many
        bits. The class rows and the point keep exact angles. Default: no rounding.
    {polynomials noise dtype}
    sfa_device : str or PennyLane device
        Runs the threshold search and the tomography during `fit`.
    sfa_shots : int, optional
        The shots of each of those circuits. Default: exact probabilities.
    device : str or PennyLane device
        Runs the circuits of a prediction: a device's name, a profile's name or a device.
    {rule priors compact shots eta estimation adaptive n_votes random_state max_cost journal}

    Attributes
    ----------
    {classes_}
    components_ : ndarray of shape (n_components, d)
        ``slow_features(X)`` is ``encode(X) @ components_.T``.
    {n_components_ delta_values_ theta_ pair_weights_ success_probability_ slow_norm_ fit_report_}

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
        standardize: bool | str = "auto",
        sfa_shots: int | None = None,
        n_components: int | None = None,
        epsilon: float = DEFAULT_EPSILON,
        max_error: float | None = None,
        construction: str = "nested",
        angle_bits: int | None = None,
        theta: float | None = None,
        delta: float | None = None,
        kappa_t: float | None = None,
        n_derivatives: int | str | None = None,
        pair_weights: str = "auto",
        dtype: Any = "float64",
        weighting: str = "auto",
        shrinkage: float | str = "auto",
        mu: str = "frobenius",
        polynomials: str = "auto",
        noise: float = 0.0,
        device: Any = "qsfa.emulator",
        shots: int | None = None,
        eta: float | None = None,
        estimation: str = "sampling",
        rule: str = "auto",
        priors: Any = "auto",
        compact: bool = True,
        n_votes: int = 1,
        adaptive: bool = False,
        random_state: Any = None,
        max_cost: "float | SharedBudget | None" = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from an array, a memory map, a data frame or a Dask array."""
        plan = self._plan()
        return self._keep(self._solved(plan, plan.gather(self, X, y)))

    def partial_fit(self, X: Any, y: Any, classes: Any = None, *, solve: bool = True) -> Self:
        """Add a batch to the class statistics. The first batch fixes the PCA.

        A later batch that lies off those axes is refused, as when the rows are sorted by class.

        Parameters
        ----------
        classes : array-like, optional
            Refuse labels other than these. Without it, new classes may come at any time.
        solve : bool
            Run QSFA on all batches so far, once they are enough for a model. To save time, pass
            False for all batches but the last.
        """
        plan, earlier = self._plan(), cast(Gathered | None, self._state)
        self._check_batch()
        data = plan.gather_batch(self, earlier, X, y, classes)
        return self._keep(with_batch(earlier, data, partial(self._solved, plan) if solve else None))

    def slow_features(self, X: Any) -> np.ndarray:
        """The extracted slow features of `X`, with shape (n_samples, n_components)."""
        return self._slow_features(X)

    def _plan(self) -> SlowPlan:
        self._check_settings()
        settings = SlowSettings.of(self, shots=self.sfa_shots)
        DeviceSettings.plain(self).open(0)  # refuses a device that does not exist
        devices = [DeviceSettings.of(self, device=self.sfa_device)]
        if self.mode == "coherent":
            devices.append(DeviceSettings.of(self))
        keep_rows = settings.needs_rows or not self.compact
        return SlowPlan(Expansion.of(self), settings, tuple(devices), keep_rows)

    def _solved(
        self, plan: SlowPlan, data: Gathered, shared: Problem | None = None
    ) -> ClassifierState:
        """Run QSFA, and take the classes into its slow features. Fits may share their matrices."""
        problem, labels = shared or plan.problem(data), np.asarray(data.labels)
        prior_shares(DistanceSettings.of(self).priors, data.training.counts, labels)
        state = plan.run(data, problem)
        if is_auto(self.rule) and (factors := lost_weights(state.model)) is not None:
            model = replace(state.model, weights=factors[:, None] * state.model.weights)
            steps = *state.report.classical_steps, _REWEIGHTING
            state = replace(state, model=model, report=replace(state.report, classical_steps=steps))
        classes = ClassRows.of_slow_features(state.model, labels, self.compact)
        if self.mode == "extracted":
            state = replace(state, model=state.model.unbuilt())
        return ClassifierState(**vars(state), classes=classes)

    def _predictor(self) -> Predictor:
        state = self._fitted()
        model, is_coherent = state.model, self.mode == "coherent"
        if is_coherent and _REWEIGHTING in state.report.classical_steps:
            raise ValueError(
                "Some classes lie so far beyond two close ones that the slow feature map cannot "
                "weigh its features enough to tell those two apart. Use mode='extracted', or fit "
                "the close classes without the distant ones."
            )
        return Predictor(
            settings=DistanceSettings.of(self),
            device=DeviceSettings.of(self) if is_coherent else DeviceSettings.plain(self),
            extracted=None if is_coherent else model.extracted,
            coherent=model if is_coherent else None,
            classes=state.classes,
            variance=slow_variance(model),
            preprocessing=tuple(model.training.classical_steps),
            seed=self._shot_seed(),
            noise_seed=state.seed,
        )

    def _live_params(self) -> Collection[str]:
        of_the_map = ("polynomials", "noise") if self.mode == "coherent" else ()
        return "mode", "device", *DistanceSettings.names(), *of_the_map

    def _write_state(self) -> "Saved":
        from qsfa_pl.estimators import saved  # only files need it

        state, is_coherent = self._fitted(), self.mode == "coherent"
        problem = state.model.problem
        are_stored = problem.encoding == "rows" or problem.training.pairs is not None
        are_stored |= is_coherent and not self.compact
        entry, arrays = saved.slow_out(state, is_coherent, are_stored)
        classes, class_arrays = saved.classes_out(state.classes)
        return classes | entry, class_arrays | arrays

    @classmethod
    def _read_state(cls, common: State, entry: "Entry", arrays: "Arrays") -> ClassifierState:
        from qsfa_pl.estimators import saved

        slow = saved.slow_in(common, entry, arrays)
        width, counts = len(slow.model.weights), slow.model.training.counts
        classes = saved.classes_in(entry, arrays, width, counts)
        return ClassifierState(**vars(slow), classes=classes)
