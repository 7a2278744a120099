"""The course of a fit: gather the checked data, at once or batch by batch, and run its plan."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl.circuits.constructions import Size
from qsfa_pl.circuits.size import require_state_fits
from qsfa_pl.errors import PrecisionWarning
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import Gathered, SlowState, State, with_batch
from qsfa_pl.estimators.inputs import (
    Labelled,
    joined_series,
    labelled,
    require_two_classes,
    unlabelled,
)
from qsfa_pl.estimators.parameters import draw_seed
from qsfa_pl.estimators.reports import report_of
from qsfa_pl.estimators.settings import Expansion, SlowSettings
from qsfa_pl.estimators.training.slow_model import Problem, solve
from qsfa_pl.linalg.arrays import is_dask, release_pages
from qsfa_pl.linalg.matrices import SMALL, is_wide, row_slices
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.linalg.reduction import Reduction, has_unlike_units
from qsfa_pl.linalg.threads import one_thread_if
from qsfa_pl.qram.derivatives import graph_pairs, lagged_pairs, require_pairs
from qsfa_pl.qram.lagged import LaggedMoments
from qsfa_pl.qram.training_matrices import Matrices
from qsfa_pl.qram.training_set import Pairs, TooLittleDataError, TrainingSet

# The rows, their centred copy, and the singular vectors of that.
_PCA_COPIES = 3
# While a batch is added: the earlier moments, those about the new centre, and their sum.
_COPIES_OF_MOMENTS = 3

SizeCheck = Callable[[tuple[int, int], int], None]
"""Refuses from the data's shape, and the number of sets of moments to keep, what cannot fit."""
# With fewer rows than this for each feature, a covariance is noisy enough for shrinkage to help.
ROWS_A_FEATURE = 3
MOST_SHRINKAGE = 0.1
# Up to this rank, the eigenvalues of a covariance take a few seconds at most.
_MOST_EIGENVALUES = 2000


def gather(
    estimator: Any, X: Any, y: Any, expansion: Expansion, keep_rows: bool, require_size: SizeCheck
) -> Gathered:
    """The data of a `fit`: as rows if `keep_rows`, or else in whichever form is smaller."""
    seed, data = draw_seed(estimator.random_state), _checked(estimator, X, y, expansion)
    if data.is_dask and keep_rows:
        raise ValueError(
            "A Dask fit keeps class statistics alone. Leave out n_derivatives, "
            "encoding='rows' and compact=False, or pass X.compute()."
        )
    data = _collected_if_wide(estimator, data, expansion, require_size)
    if data.is_dask:
        from qsfa_pl.estimators.training import distributed

        require_size(data.X.shape, len(data.classes))
        reduction = _reduction(data, expansion)
        training = distributed.training_set(
            data.X, data.labels, data.classes, reduction, expansion.degree
        )
    else:
        require_size(data.X.shape, 0)
        training = _reduced(data, expansion)
        if not keep_rows:
            training = training.smallest()
    return Gathered(data.columns, seed, training, data.classes)


def gather_rows(
    estimator: Any, X: Any, y: Any, expansion: Expansion, require_size: SizeCheck
) -> Gathered:
    """The data of a `fit` as reduced rows. Those of a Dask array come to this machine."""
    seed, data = draw_seed(estimator.random_state), _checked(estimator, X, y, expansion)
    require_size(data.X.shape, 0)
    data = _collected_if_wide(estimator, data, expansion, require_size)
    if data.is_dask:
        from qsfa_pl.estimators.training import distributed

        reduction = _reduction(data, expansion)
        rows, labels = distributed.reduced_rows(data.X, data.labels, data.classes, reduction)
        training = TrainingSet(reduction, expansion.degree, rows, labels)
    else:
        training = _reduced(data, expansion)
    return Gathered(data.columns, seed, training, data.classes)


def gather_unlabelled(
    estimator: Any, X: Any, lengths: Any, graph: Any, lag: int, plan: "SlowPlan"
) -> Gathered:
    """The rows of time series or of a graph, and their pairs; of long series, only the moments.

    Each row counts with the weight of its pairs, so one that is in no pair has no say. In the
    covariance alone, its noise would look slow.
    """
    from qsfa_pl.linalg.time_steps import stretch_lengths  # a fit with labels does without

    if is_dask(X):
        raise ValueError("A Dask fit needs labels. Give y, or pass X.compute().")
    stretches = stretch_lengths(X) if graph is None and lengths is None else None
    X, lengths = joined_series(X, lengths)
    if graph is not None and lengths is not None:
        raise ValueError("A graph joins the rows of one table, and X is a list of time series.")
    seed, (X, columns) = draw_seed(estimator.random_state), unlabelled(estimator, X)
    plan.require_size(X.shape, 0)
    if graph is None:
        first, second = lagged_pairs(len(X), stretches or lengths, lag)
        weights = np.ones(len(first))
    else:
        first, second, weights = graph_pairs(len(X), graph)
    degrees = np.bincount(np.concatenate([first, second]), np.tile(weights, 2), len(X))
    if not (paired := degrees > 0).all():
        numbers, counted = np.cumsum(paired) - 1, weights > 0
        first, second, weights = numbers[first[counted]], numbers[second[counted]], weights[counted]
        X, degrees = X[paired], degrees[paired]
    reduction = Reduction.fit(X, None)
    rows, (n, d) = reduction(X), X.shape
    if graph is None and not plan.keep_rows and n > 2 * d:
        pieces = row_slices(len(first), 2 * d)
        parts = (LaggedMoments.of_pairs(rows[first[own]], rows[second[own]]) for own in pieces)
        lagged = sum(parts, LaggedMoments.empty(d))
        training = TrainingSet(reduction, 1, sizes=np.array([n]), lagged=lagged)
    else:
        labels, pairs = np.zeros(n, dtype=np.int64), Pairs(first, second, weights)
        training = TrainingSet(reduction, 1, rows, labels, pairs=pairs, row_weights=degrees)
    return Gathered(columns, seed, training, None)


def gather_batch(
    estimator: Any,
    X: Any,
    y: Any,
    expansion: Expansion,
    keep_rows: bool,
    require_size: SizeCheck,
    allowed: Any = None,
) -> Gathered:
    """The estimator's data so far with one more batch, whose labels must be among `allowed`."""
    if is_dask(X):
        raise ValueError("partial_fit takes batches in memory. Pass a Dask array to fit.")
    earlier = estimator._state
    if earlier is None or earlier.labels is None:
        seed, data = draw_seed(estimator.random_state), labelled(estimator, X, y)
        _require_components(data, expansion)
        _require_batch_size(data.X.shape, len(data.classes), expansion, require_size, keep_rows)
        training, classes = _reduced(data, expansion), data.classes
        if expansion.n_pca is not None and not training.reduction.axes.any():
            raise ValueError("The first batch fixes the PCA, and its rows are all alike. Add rows.")
    else:
        expansion.require_as_before(n_pca=earlier.training.n_pca, degree=earlier.training.degree)
        seed, data = earlier.seed, labelled(estimator, X, y, reset=False)
        data = replace(data, columns=earlier.columns)
        classes = _all_labels(earlier.labels, data.classes)
        training = earlier.training
        if training.reduction.misses(data.X):
            raise ValueError(
                "The first batch fixed the PCA, and this batch differs from it in directions that "
                "the PCA dropped, as when the rows are sorted by class. Start again with shuffled "
                "rows, or with a first batch from all classes, or pass all rows to fit."
            )
        # Wide data may be outgrowing its span, and each new class needs moments of its own.
        if training.rows is not None or len(classes) > len(earlier.labels):
            shape = int(training.counts.sum()) + len(data.X), data.X.shape[1]
            _require_batch_size(shape, len(classes), expansion, require_size, keep_rows)
        training = training.recentred(data.X)
        training = training.extended(
            training.reduction(data.X),
            classes.searchsorted(data.classes)[data.labels],
            classes.searchsorted(earlier.labels),
        )
    if allowed is not None and len(unknown := np.setdiff1d(classes, allowed)):
        raise ValueError(f"The labels {unknown.tolist()} are not among classes={allowed!r}.")
    if not keep_rows and not training.is_wide:
        training = training.summarised()
    return Gathered(data.columns, seed, training, classes)


def after_batch(earlier: Any, data: Gathered, solve: Callable[[Gathered], State] | None) -> State:
    """`with_batch`, for labelled data."""
    if earlier is not None and earlier.labels is None:
        earlier = None  # it has no model of these batches

    def solved(data: Gathered) -> State:
        require_two_classes(np.asarray(data.labels))
        return solve(data)  # type: ignore[misc]

    return with_batch(earlier, data, solve and solved)


def _n_features(shape: tuple[int, int], expansion: Expansion) -> int:
    return count_features(expansion.n_pca or shape[1], expansion.degree)


def _is_wide(shape: tuple[int, int], expansion: Expansion) -> bool:
    """Whether the raw columns or the features far outnumber the rows."""
    return is_wide(shape[0], max(shape[1], _n_features(shape, expansion)))


def _require_batch_size(
    shape: tuple[int, int],
    n_classes: int,
    expansion: Expansion,
    require_size: SizeCheck,
    keep_rows: bool,
) -> None:
    keep_rows |= is_wide(shape[0], _n_features(shape, expansion))
    require_size(shape, 0 if keep_rows else _COPIES_OF_MOMENTS * n_classes)


def _checked(estimator: Any, X: Any, y: Any, expansion: Expansion) -> Labelled:
    data = labelled(estimator, X, y)
    require_two_classes(data.classes)
    _require_components(data, expansion)
    return data


def _collected_if_wide(
    estimator: Any, data: Labelled, expansion: Expansion, require_size: SizeCheck
) -> Labelled:
    if data.is_dask and _is_wide(data.X.shape, expansion):
        # The rows themselves are far smaller than their statistics.
        require_size(data.X.shape, 0)
        n, p = data.X.shape
        require_memory(_PCA_COPIES * 8 * n * p, f"Collecting {n:,} x {p:,} values", "Use fewer.")
        data = labelled(estimator, np.asarray(data.X), np.asarray(data.labels))
    return data


def _reduction(data: Labelled, expansion: Expansion) -> Reduction:
    n_pca, standardize = expansion.n_pca, expansion.standardize
    if isinstance(standardize, str):
        standardize = n_pca is not None and has_unlike_units(data.X, data.labels)
    if not data.is_dask:
        return Reduction.fit(data.X, n_pca, standardize)
    from qsfa_pl.estimators.training import distributed

    return distributed.fit_reduction(data.X, n_pca, standardize)


def _reduced(data: Labelled, expansion: Expansion) -> TrainingSet:
    reduction = _reduction(data, expansion)
    training = TrainingSet(reduction, expansion.degree, reduction(data.X), data.labels)
    release_pages(data.X)
    return training


def _require_components(data: Labelled, expansion: Expansion) -> None:
    n_rows, n_columns = data.X.shape
    if expansion.n_pca is not None and expansion.n_pca > (most := min(n_rows, n_columns)):
        raise ValueError(
            f"n_pca={expansion.n_pca} is more than {n_rows} sample(s) with {n_columns} feature(s) "
            f"can give. The largest possible value is {most}."
        )


def _all_labels(known: np.ndarray, seen: np.ndarray) -> np.ndarray:
    if (seen.dtype.kind in "OUS") != (known.dtype.kind in "OUS"):
        raise ValueError(f"Labels like {seen[0]!r} do not mix with those like {known[0]!r}.")
    return np.union1d(known, seen)


class FitSettings(Protocol):
    """The settings of a fit, as far as gathering its data depends on them."""

    @property
    def encoding(self) -> str:
        """What the QRAM stores: the rows, or a factor of their Gram matrix."""

    @property
    def circuit(self) -> Any:
        """The construction, which knows its smallest circuit."""

    def require_room(self, size: Size, spectral: bool) -> None:
        """Refuse a fit that memory cannot hold."""


Kind = TypeVar("Kind", bound=FitSettings)


@dataclass(frozen=True)
class Plan(Generic[Kind]):
    """All that a fit takes from the estimator's parameters.

    Attributes
    ----------
    devices : tuple of DeviceSettings
        The one that runs the fit, then any other that will run the fitted circuit.
    keep_rows : bool
        Whether class moments do not suffice.
    """

    expansion: Expansion
    settings: Kind
    devices: tuple[DeviceSettings, ...]
    keep_rows: bool

    def require_size(self, shape: tuple[int, int], n_kept_moments: int) -> None:
        """Refuse from the shape alone what cannot fit, before any pass over the data."""
        n_variables, degree = self.expansion.n_pca or shape[1], self.expansion.degree
        size = Size(shape[0], n_variables, degree, n_kept_moments, self.settings.encoding == "rows")
        own = self.devices[0]
        self.settings.require_room(size, own.polynomials == "exact" or own.noise > 0)
        for device in self.devices:
            if not (backend := device.open(0)).is_emulator:
                job, qubits = self.settings.circuit.smallest_circuit(size)
                require_state_fits(job, qubits, backend.name)


class SlowPlan(Plan[SlowSettings]):
    """The plan of `QSFA` and `QSFAClassifier`, whose fit runs circuits."""

    def problem(self, data: Gathered) -> Problem:
        """``X`` and ``Xdot``; with labels, of the pairs that the settings ask for."""
        training, settings = data.training, self.settings
        if data.labels is not None:
            require_pairs(training.counts, TooLittleDataError)
            training = training.with_sample(
                settings.n_derivatives, data.seed, settings.pair_weights
            )
        stored = settings.dtype, settings.angle_bits, settings.encoding
        shrinkage = settings.shrinkage
        if isinstance(shrinkage, str):
            shrinkage = _needed_shrinkage(training)
        return Problem(training, shrinkage, settings.pair_weights, *stored)

    def run(self, data: Gathered, problem: Problem) -> SlowState:
        """Run the circuits of Algorithm 1, in double precision if single will not do."""
        if problem.dtype == "float64":
            return self._run(data, problem)
        from qsfa_pl.estimators.training import precision

        obstacle: str | None = "it is an option of the emulator, and this fit runs as gates"
        if self.devices[0].open(0).is_emulator:
            obstacle = precision.obstacle_before(problem)
        if obstacle is None:
            state = self._run(data, problem)
            if (obstacle := precision.obstacle_after(state.model)) is None:
                return state
        message = f"Using float64 instead of dtype='float32': {obstacle}."
        warnings.warn(message, PrecisionWarning, stacklevel=2)
        return self._run(data, replace(problem, dtype="float64"))

    def _run(self, data: Gathered, problem: Problem) -> SlowState:
        device, training = self.devices[0], problem.training
        backend = device.open(data.seed, noise_seed=data.seed)
        default = 1 if data.labels is None else len(data.labels) - 1
        with one_thread_if(backend.is_emulator and training.basis.size <= SMALL / 2):
            model, steps = solve(backend, problem, self.settings, default, device.noise)
        report = report_of(backend, steps)
        return SlowState(data.columns, data.seed, training, data.labels, model, report)


def _needed_shrinkage(training: TrainingSet) -> float:
    """None for many rows. For few, the variance of a typical direction, up to a tenth.

    Columns that move together, as those of spectra do, leave little variance to all directions but
    a few. More white noise than that would drown them.
    """
    n, d = int(training.counts.sum()), training.n_features
    if n >= ROWS_A_FEATURE * d:
        return 0.0
    if training.n_pca is not None or min(n, d) > _MOST_EIGENVALUES:
        return MOST_SHRINKAGE
    values = Matrices(training).X().singular_values
    # One digit is enough, and is the same whether the rows came at once or in batches.
    return min(MOST_SHRINKAGE, float(f"{np.median(values[values > 0]) ** 2:.0e}"))
