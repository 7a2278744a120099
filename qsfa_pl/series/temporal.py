"""QSFA for time series: delays, timescales and streaming."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy.linalg
from sklearn import get_config
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from qsfa_pl.circuits.constructions import Size, SlowMap
from qsfa_pl.circuits.size import require_state_fits
from qsfa_pl.errors import TimescaleWarning, warn_caller
from qsfa_pl.estimators.descriptions import described
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import State, with_batch
from qsfa_pl.estimators.parameters import COUNT, check_parameters, draw_seed, one_of, or_none
from qsfa_pl.estimators.saved import Arrays
from qsfa_pl.estimators.settings import SlowSettings
from qsfa_pl.estimators.slow_base import MapEstimator
from qsfa_pl.linalg.arrays import is_dask, plain_array
from qsfa_pl.series.frames import Frames, are_periods
from qsfa_pl.series.inputs import first_series, is_list, later_series, like_input
from qsfa_pl.series.model import TemporalModel
from qsfa_pl.series.screening import refuse_glitches, refuse_wrapping
from qsfa_pl.series.statistics import Embedding, Statistics

# The options of `QSFA` that need labels or the rows themselves, or would change the timescales.
_FIXED_SETTINGS: dict[str, Any] = {
    "n_derivatives": None,
    "pair_weights": "equal",
    "weighting": "none",
    "shrinkage": 0.0,
    "dtype": "float64",
    "encoding": "triangular",
    "mu": "frobenius",
    "max_error": None,
}
# In `score`, a mix of features with less variance than this is constant on the scored series. They
# had variance 1 in training, so it is the relative error of their covariance.
_NO_VARIANCE = 1e-12


@dataclass(frozen=True)
class Collected(State):
    """The batches so far."""

    statistics: Statistics


@dataclass(frozen=True)
class TemporalState(Collected):
    """A fitted `TemporalQSFA`. Its `statistics` may include batches that `model` has not seen."""

    model: TemporalModel

    def attributes(self) -> dict[str, Any]:
        model = self.model
        return super().attributes() | {
            "n_components_": len(model.weights),
            "delta_values_": model.delta_values,
            "eigenvalues_": model.eigenvalues,
            "timescales_": model.timescales,
            "resolved_": model.resolved,
            "variables_": model.statistics.variables.titles(self.columns.names),
            "components_": model.weights,
            "loadings_": model.loadings,
            "mean_": model.mean,
            "n_pairs_": model.statistics.linear.count,
            "theta_": model.settings.theta,
            "delta_": model.settings.delta,
            "fit_report_": model.report,
        }


@described
class TemporalQSFA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, MapEstimator[TemporalState]):
    """Slow features of time series, with their timescales. This is TICA, solved by QSFA.

    Each frame is stacked with earlier ones, optionally reduced by PCA, and expanded into monomials.
    The covariances of the pairs of frames `lag` apart are summed classically, piece by piece, with
    both ends of a pair counting alike. `SlowFeatureMap` circuits on `device` then find the slow
    directions, and tomography reads them off. `transform` applies them classically.

    Wherever a method takes `X`, it is one series of shape (n_frames, n_columns), or a list of them.
    A series may be an array, a data frame, a memory map, a Dask array or an item of `read_series`.
    An index or a column of times is read as the time, and a column such as ``run`` tells series
    apart. No pair and no stack of delays crosses the end of a series or a jump in its time.

    Parameters
    ----------
    n_components : int
        The number of slow features.
    lag : int
        The distance in frames between the two ends of a pair.
    delays : int
        The number of consecutive frames in a stack: 3 is a frame and the two before it.
    degree : int
        The highest degree of the monomials. Those that depend on others do no harm.
    n_pca : int, optional
        Keep this many principal components of the stacks before expanding them.
    scaling : {None, "kinetic"}
        By default each feature has unit variance. ``"kinetic"`` multiplies it by its eigenvalue,
        which gives TICA's kinetic map.
    {device}
    shots : int, optional
        For each circuit; they are amplified. Default: exact probabilities.
    gaps : {"raise", "split"}
        Whether a row with a missing value is refused, or ends one series and lets the next row
        start another.
    periodic : dict, optional
        The period of each column that wraps around, by its name or position, such as
        ``{"psi": 2 * np.pi}``. It enters as its sine and cosine. None says that it has no period.
    construction : {"nested", "polar"}
        The paper's circuit, or one that needs far fewer queries but takes longer to simulate.
    epsilon : float
        The error of each polynomial.
    {theta delta kappa_t}
    random_state : int, optional
        Fixes the shots.
    {max_cost journal}

    Attributes
    ----------
    delta_values_ : ndarray of shape (n_components,)
        The mean squared change of each feature over the lag, for unit variance. Slowest first.
    eigenvalues_ : ndarray of shape (n_components,)
        The autocorrelations at the lag, ``1 - delta_values_ / 2``.
    timescales_ : ndarray of shape (n_components,)
        ``-lag / log(abs(eigenvalues_))``, in frames.
    resolved_ : ndarray of bool, of shape (n_components,)
        False for a timescale that is shorter than the lag, or longer than the data.
    components_ : ndarray of shape (n_components, n_expanded_features)
        Before any `scaling`, the features are ``encode(X) @ components_.T``.
    variables_ : list of str
        The columns but for the times, with a sine and a cosine for each periodic one.
    loadings_ : ndarray of shape (n_components, n_variables)
        The covariance of each unscaled feature with each variable, as far as a PCA keeps it.
    mean_ : ndarray of shape (n_variables,)
    n_components_, n_pairs_ : int
    theta_, delta_ : float
        The threshold and the width of its step, as the circuits use them.
    fit_report_ : RunReport

    Warns
    -----
    TimescaleWarning
        If a timescale is not resolved, or a series is too short to give a pair.
    ShotNoiseWarning
        If shot noise shortens a timescale by more than about a tenth.

    Examples
    --------
    A signal that forgets its past within 50 frames, mixed with white noise:

    >>> from scipy.signal import lfilter
    >>> noise = np.random.default_rng(0).normal(size=(2, 100_000))
    >>> slow = lfilter([1], [1, -np.exp(-1 / 50)], noise[0])
    >>> X = np.column_stack([slow + 9 * noise[1], slow - 9 * noise[1]])
    >>> TemporalQSFA(1, lag=5).fit(X).timescales_.round(-1).tolist()
    [50.0]
    """

    _rules: ClassVar = {
        "n_components": COUNT,
        "delays": COUNT,
        "scaling": or_none(one_of("kinetic")),
        "gaps": one_of("raise", "split"),
        "construction": one_of("nested", "polar"),
        "periodic": or_none((are_periods, "a dict from columns to their periods")),
    }

    def __init__(
        self,
        n_components: int = 2,
        *,
        lag: int = 1,
        delays: int = 1,
        degree: int = 1,
        n_pca: int | None = None,
        scaling: str | None = None,
        device: Any = "qsfa.emulator",
        shots: int | None = None,
        gaps: str = "raise",
        periodic: Mapping[str | int, float | None] | None = None,
        construction: str = "nested",
        epsilon: float = 1e-5,
        theta: float | None = None,
        delta: float | None = None,
        kappa_t: float | None = None,
        random_state: Any = None,
        max_cost: float | None = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the slow features of one series or a list of them. `y` is ignored."""
        series, data = self._collected(X, None, continues=False)
        reach = data.statistics.pairing.reach
        if data.statistics.linear.count and (short := sum(len(one) <= reach for one in series)):
            warnings.warn(
                f"{short} of the {len(series)} series have fewer than lag + delays = {reach + 1} "
                "frames, so they give no pair and are left out.",
                TimescaleWarning,
                stacklevel=2,
            )
        return self._keep(self._solved(data))

    def partial_fit(
        self, X: Any, y: Any = None, *, continues: bool = False, solve: bool = True
    ) -> Self:
        """Add series, or the next chunk of one. Memory does not grow with the number of calls.

        The result is that of one `fit` on everything, with one exception: above degree 1, the first
        batch fixes the axes of a PCA.

        Parameters
        ----------
        X : series or list of series
        y : ignored
        continues : bool
            Whether the first frame of `X` follows the last frame of the call before, so that pairs
            and delays span the two unless the time jumps. By default `X` starts a new series.
        solve : bool
            Whether to run the circuits now. Set it to False for all batches but the last.
        """
        earlier = self._state if isinstance(self._state, Collected) else None
        _, data = self._collected(X, earlier, continues)
        return self._keep(with_batch(earlier, data, self._solved if solve else None))

    def transform(self, X: Any) -> Any:
        """The slow features, with shape (n_frames, n_components), or a list of such arrays.

        Every row is kept. The first ``delays - 1`` rows of a series lack part of their history, and
        repeat the features of the first complete row. A gap gives NaN, and so does a stretch
        without a complete row. A Dask array gives a lazy result.
        """
        model, output = self._fitted().model, getattr(self, "_sklearn_output_config", {})
        if is_list(X) and output.get("transform", get_config()["transform_output"]) != "default":
            raise ValueError("set_output gives one data frame. Transform each series on its own.")
        slow = replace(model.extracted, weights=model.weights * self._scales()[:, None])
        return like_input(X, model.each_frame(slow, len(slow.weights), self._series(X)))

    def inverse_transform(self, X: Any) -> Any:
        """The frames that a linear regression on the slow features `X` predicts.

        With all components, degree 1 and no PCA, these are the frames themselves. A column of
        times comes back as NaN, and an angle within half a period of 0.
        """
        if is_list(X):
            return [self.inverse_transform(one) for one in X]
        model, scales = self._fitted().model, self._scales()[:, None]
        X = X if is_dask(X) else plain_array(X, "X").astype(float)
        if X.ndim != 2 or X.shape[1] != len(scales):
            raise ValueError(f"X must have shape (n_frames, {len(scales)}), not {X.shape}.")
        values = X @ (model.loadings / np.where(scales, scales, np.inf)) + model.mean
        return model.statistics.variables.restored(values)

    def score(self, X: Any, y: Any = None) -> float:
        """The VAMP-2 score of the features on `X`; higher is better. `y` is ignored.

        On the training series it is 1 plus the sum of the squared `eigenvalues_`. Compare settings
        by their scores on other series, at the same `lag` and `n_components`.
        """
        pairing = self._fitted().model.slow_pairing()
        if not (moments := pairing.moments(self._series(X))).count:
            raise ValueError(
                f"A score needs a series with lag + delays = {pairing.reach + 1} rows."
            )
        variances, axes = scipy.linalg.eigh(moments.covariance)
        white = axes[:, variances > _NO_VARIANCE] / np.sqrt(variances[variances > _NO_VARIANCE])
        lagged = moments.covariance - moments.step_covariance / 2
        return 1 + float(np.square(white.T @ lagged @ white).sum())

    def encode(self, X: Any) -> Any:
        """The vectors that the circuits load for the frames of `X`: the input of `template`."""
        model = self._fitted().model
        width = len(model.features.mean)
        return like_input(X, model.each_frame(model.features, width, self._series(X)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.gaps == "split"
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self._fitted().model.weights)

    def _live_params(self) -> tuple[str, ...]:
        return "scaling", "gaps"

    def _series(self, X: Any) -> list[Frames]:
        check_parameters(self)
        seen = self._fitted().statistics
        return later_series(self, X, self.gaps, seen.variables, seen.step)

    def _scales(self) -> np.ndarray:
        check_parameters(self)
        eigenvalues = self._fitted().model.eigenvalues
        return eigenvalues if self.scaling == "kinetic" else np.ones(len(eigenvalues))

    def _collected(
        self, X: Any, earlier: Collected | None, continues: bool
    ) -> tuple[list[Frames], Collected]:
        """The series of `X`, and their statistics added to the `earlier` ones."""
        self._check_settings()
        embedding = Embedding.of(self)
        if earlier is None:
            series, columns, variables = first_series(self, X, self.gaps, self.periodic or {})
            statistics, seed = Statistics.empty(embedding, variables), draw_seed(self.random_state)
        else:
            statistics, seed, columns = earlier.statistics, earlier.seed, earlier.columns
            series = later_series(self, X, self.gaps, statistics.variables, statistics.step)
            embedding.require_as_before(**vars(statistics.embedding))
        if not (backend := DeviceSettings.plain(self).open(0)).is_emulator:
            n_variables = embedding.n_variables(len(statistics.variables.sources))
            size = Size(0, n_variables, embedding.degree, 1, False)
            require_state_fits(*SlowMap.smallest_circuit(size), backend.name)
        refuse_wrapping(series, self.periodic or {})
        statistics = statistics.including(series, continues)
        refuse_glitches(series, statistics.linear)
        return series, Collected(columns, seed, statistics)

    def _solved(self, data: Collected) -> TemporalState:
        settings, device = SlowSettings.of(self, **_FIXED_SETTINGS), DeviceSettings.plain(self)
        model = TemporalModel.solved(data.statistics, settings, device, data.seed)
        for doubt in _doubts(model):
            warn_caller(doubt, TimescaleWarning)
        return TemporalState(**vars(data), model=model)

    def _write_state(self) -> tuple[dict[str, Any], Arrays]:
        state = self._fitted()
        entry, arrays = state.model.written()
        if state.statistics is not state.model.statistics:
            entry["pending"], pending = state.statistics.written("pending.")
            arrays |= pending
        return {"temporal": entry}, arrays

    @classmethod
    def _read_state(cls, common: State, entry: dict[str, Any], arrays: Arrays) -> TemporalState:
        saved, n_columns = entry["temporal"], common.columns.count
        model = TemporalModel.read(saved, arrays, n_columns)
        statistics = model.statistics
        if "pending" in saved:
            statistics = Statistics.read(saved["pending"], arrays, "pending.", n_columns)
        return TemporalState(common.columns, common.seed, statistics, model)


def _doubts(model: TemporalModel) -> Iterable[str]:
    """Why the timescales may not mean what they seem to."""
    lag, n_pairs = model.statistics.embedding.lag, model.statistics.linear.count
    if n_long := np.count_nonzero((model.timescales > n_pairs) & (model.eigenvalues > 0)):
        yield (
            f"Slow feature {n_long} of {len(model.weights)} has a timescale longer than the "
            f"{n_pairs:,} steps of the data, so it and any slower ones are not resolved. Give "
            "longer series, or leave out a column that only drifts."
        )
    resolved = int(np.sum(model.eigenvalues >= np.exp(-1)))
    remedy = f"set n_components={resolved}" if resolved else "try more delays or a higher degree"
    advice = f"Lower lag, or {remedy}." if lag > 1 else f"{remedy.capitalize()}."
    if resolved < len(model.eigenvalues):
        eigenvalue, timescale = model.eigenvalues[resolved], model.timescales[resolved]
        finding = f"has a timescale of {timescale:.3g} frames, shorter than"
        if eigenvalue < -np.exp(-1):
            finding = f"has the autocorrelation {eigenvalue:.2f}, so it changes sign within"
        yield (
            f"Slow feature {resolved + 1} of {len(model.eigenvalues)} {finding} the lag of {lag}. "
            f"Its timescale and any later ones are not resolved. {advice}"
        )
