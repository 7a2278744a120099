"""The course of a fit: gather the checked data, at once or batch by batch, and run its plan."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl.circuits.constructions import Size
from qsfa_pl.circuits.size import require_state_fits
from qsfa_pl.errors import PrecisionWarning
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import Gathered, SlowState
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
# With fewer rows than this for each feature, a covariance is noisy enough for shrinkage to help.
ROWS_A_FEATURE = 3
MOST_SHRINKAGE = 0.1
# Up to this rank, the eigenvalues of a covariance take a few seconds at most.
_MOST_EIGENVALUES = 2000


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
    """All that a fit takes from the estimator's parameters, and how it gathers its data.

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
        """Refuse from the shape and the number of sets of moments to keep what cannot fit."""
        n_variables, degree = self.expansion.n_pca or shape[1], self.expansion.degree
        size = Size(shape[0], n_variables, degree, n_kept_moments, self.settings.encoding == "rows")
        own = self.devices[0]
        self.settings.require_room(size, own.polynomials == "exact" or own.noise > 0)
        for device in self.devices:
            if not (backend := device.open(0)).is_emulator:
                job, qubits = self.settings.circuit.smallest_circuit(size)
                require_state_fits(job, qubits, backend.name)

    def gather(self, estimator: Any, X: Any, y: Any) -> Gathered:
        """The data of a `fit`: as rows if they must be kept, or else in the smaller form."""
        seed, data = draw_seed(estimator.random_state), labelled(estimator, X, y)
        require_two_classes(data.classes)
        self._require_components(data)
        n, p = data.X.shape
        # A few wide rows are far smaller than their statistics, so Dask hands over the rows.
        are_few = is_wide(n, max(p, self._n_features(p)))
        is_summed = data.is_dask and not (self.keep_rows or are_few)
        self.require_size((n, p), len(data.classes) if is_summed else 0)
        if data.is_dask and are_few:
            require_memory(
                _PCA_COPIES * 8 * n * p, f"Collecting {n:,} x {p:,} values", "Use fewer."
            )
            data = labelled(estimator, np.asarray(data.X), np.asarray(data.labels))
        training = self.reduced(data, self._reduction(data))
        if not self.keep_rows:
            training = training.smallest()
        return Gathered(data.columns, seed, training, data.classes)

    def gather_batch(
        self, estimator: Any, earlier: Gathered | None, X: Any, y: Any, allowed: Any = None
    ) -> Gathered:
        """The `earlier` data with one more batch, whose labels must be among those `allowed`."""
        if is_dask(X):
            raise ValueError("partial_fit takes batches in memory. Pass a Dask array to fit.")
        batch = labelled(estimator, X, y, reset=earlier is None)
        if earlier is None:
            data = self._first_batch(batch, draw_seed(estimator.random_state))
        else:
            data = self._later_batch(batch, earlier)
        if allowed is not None and len(unknown := np.setdiff1d(np.asarray(data.labels), allowed)):
            raise ValueError(f"The labels {unknown.tolist()} are not among classes={allowed!r}.")
        if self.keep_rows or data.training.is_wide:
            return data
        return replace(data, training=data.training.summarised())

    def reduced(self, data: Labelled, reduction: Reduction) -> TrainingSet:
        """The reduced rows. Those of a Dask array come to this machine only if they are kept."""
        degree = self.expansion.degree
        if data.is_dask:
            from qsfa_pl.estimators.training import distributed

            return distributed.training_set(
                data.X, data.labels, data.classes, reduction, degree, self.keep_rows
            )
        training = TrainingSet(reduction, degree, reduction(data.X), data.labels)
        release_pages(data.X)
        return training

    def _first_batch(self, batch: Labelled, seed: int) -> Gathered:
        self._require_components(batch)
        self._require_batches(len(batch.X), batch.columns.count, len(batch.classes))
        training = self.reduced(batch, self._reduction(batch))
        if training.n_pca is not None and not training.reduction.axes.any():
            raise ValueError("The first batch fixes the PCA, and its rows are all alike. Add rows.")
        return Gathered(batch.columns, seed, training, batch.classes)

    def _later_batch(self, batch: Labelled, earlier: Gathered) -> Gathered:
        X, training, known = batch.X, earlier.training, np.asarray(earlier.labels)
        self.expansion.require_as_before(n_pca=training.n_pca, degree=training.degree)
        if (batch.classes.dtype.kind in "OUS") != (known.dtype.kind in "OUS"):
            raise ValueError(
                f"Labels like {batch.classes[0]!r} do not mix with those like {known[0]!r}."
            )
        if training.reduction.misses(X):
            raise ValueError(
                "The first batch fixed the PCA, and this batch differs from it in directions that "
                "the PCA dropped, as when the rows are sorted by class. Start again with shuffled "
                "rows, or with a first batch from all classes, or pass all rows to fit."
            )
        classes = np.union1d(known, batch.classes)
        # Wide data may be outgrowing its span, and each new class needs moments of its own.
        if training.rows is not None or len(classes) > len(known):
            self._require_batches(int(training.counts.sum()) + len(X), X.shape[1], len(classes))
        training, labels = training.recentred(X), classes.searchsorted(batch.classes)[batch.labels]
        training = training.extended(training.reduction(X), labels, classes.searchsorted(known))
        return Gathered(earlier.columns, earlier.seed, training, classes)

    def _reduction(self, data: Labelled) -> Reduction:
        n_pca, standardize = self.expansion.n_pca, self.expansion.standardize
        if isinstance(standardize, str):
            standardize = n_pca is not None and has_unlike_units(data.X, data.labels)
        if not data.is_dask:
            return Reduction.fit(data.X, n_pca, standardize)
        from qsfa_pl.estimators.training import distributed

        return distributed.fit_reduction(data.X, n_pca, standardize)

    def _n_features(self, n_columns: int) -> int:
        return count_features(self.expansion.n_pca or n_columns, self.expansion.degree)

    def _require_batches(self, n_rows: int, n_columns: int, n_classes: int) -> None:
        keeps_rows = self.keep_rows or is_wide(n_rows, self._n_features(n_columns))
        self.require_size((n_rows, n_columns), 0 if keeps_rows else _COPIES_OF_MOMENTS * n_classes)

    def _require_components(self, data: Labelled) -> None:
        n_pca, (n_rows, n_columns) = self.expansion.n_pca, data.X.shape
        if n_pca is not None and n_pca > (most := min(n_rows, n_columns)):
            raise ValueError(
                f"n_pca={n_pca} is more than {n_rows} sample(s) with {n_columns} feature(s) "
                f"can give. The largest possible value is {most}."
            )


class SlowPlan(Plan[SlowSettings]):
    """The plan of `QSFA` and `QSFAClassifier`, whose fit runs circuits."""

    def gather_unlabelled(self, estimator: Any, X: Any, lengths: Any, graph: Any) -> Gathered:
        """The rows of time series or of a graph with their pairs, or a long series' moments.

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
        self.require_size(X.shape, 0)
        if graph is None:
            first, second = lagged_pairs(len(X), stretches or lengths, int(estimator.lag))
            weights = np.ones(len(first))
        else:
            first, second, weights = graph_pairs(len(X), graph)
        degrees = np.bincount(np.concatenate([first, second]), np.tile(weights, 2), len(X))
        if not (paired := degrees > 0).all():
            numbers, counted = np.cumsum(paired) - 1, weights > 0
            first, second, weights = (
                numbers[first[counted]],
                numbers[second[counted]],
                weights[counted],
            )
            X, degrees = X[paired], degrees[paired]
        reduction = Reduction.fit(X, None)
        rows, (n, d) = reduction(X), X.shape
        if graph is None and not self.keep_rows and n > 2 * d:
            pieces = row_slices(len(first), 2 * d)
            parts = (LaggedMoments.of_pairs(rows[first[own]], rows[second[own]]) for own in pieces)
            lagged = sum(parts, LaggedMoments.empty(d))
            training = TrainingSet(reduction, 1, sizes=np.array([n]), lagged=lagged)
        else:
            labels, pairs = np.zeros(n, dtype=np.int64), Pairs(first, second, weights)
            training = TrainingSet(reduction, 1, rows, labels, pairs=pairs, row_weights=degrees)
        return Gathered(columns, seed, training, None)

    def problem(self, data: Gathered) -> Problem:
        """``X`` and ``Xdot``; with labels, of the pairs that the settings ask for."""
        training, settings = data.training, self.settings
        if data.labels is not None:
            require_two_classes(data.labels)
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
