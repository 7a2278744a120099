"""What a fit takes from the parameters, and the way from gathered data to a fitted state."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from qsfa_pl.circuits.constructions import Size
from qsfa_pl.circuits.size import require_state_fits
from qsfa_pl.errors import PrecisionWarning
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import Gathered, SlowState
from qsfa_pl.estimators.reports import report_of
from qsfa_pl.estimators.settings import Expansion, SlowSettings
from qsfa_pl.estimators.training.slow_model import Problem, solve
from qsfa_pl.linalg.matrices import SMALL
from qsfa_pl.linalg.threads import one_thread_if
from qsfa_pl.qram.derivatives import require_pairs
from qsfa_pl.qram.training_matrices import Matrices
from qsfa_pl.qram.training_set import TooLittleDataError, TrainingSet

# With fewer rows than this for each feature, a covariance is noisy enough for shrinkage to help.
_ROWS_A_FEATURE = 3
_MOST_SHRINKAGE = 0.1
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
        with one_thread_if(training.basis.size <= SMALL / 2):
            model, steps = solve(backend, problem, self.settings, default, device.noise)
        report = report_of(backend, steps)
        return SlowState(data.columns, data.seed, training, data.labels, model, report)


def _needed_shrinkage(training: TrainingSet) -> float:
    """None for many rows. For few, the variance of a typical direction, up to a tenth.

    Columns that move together, as those of spectra do, leave little variance to all directions but
    a few. More white noise than that would drown them.
    """
    n, d = int(training.counts.sum()), training.n_features
    if n >= _ROWS_A_FEATURE * d:
        return 0.0
    if training.n_pca is not None or min(n, d) > _MOST_EIGENVALUES:
        return _MOST_SHRINKAGE
    values = Matrices(training).X().singular_values
    # One digit is enough, and is the same whether the rows came at once or in batches.
    return min(_MOST_SHRINKAGE, float(f"{np.median(values[values > 0]) ** 2:.0e}"))
