"""One run of a classifier: how it starts, what it gives, and the report of what ran where."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.log import Log
from qsfa_pl.backends.quote import Quote
from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.estimators.devices import DeviceSettings

DIRECT_ALGORITHM = "regularised least squares, not QSFA plus QFD"
"""What every output of the direct classifier says of it."""


@dataclass(frozen=True, kw_only=True)
class BasePredictor(ABC):
    """A classifier as it was at one call. Nothing that is done to the estimator later reaches it.

    Attributes
    ----------
    seed, noise_seed : int
        Of the shots, and of the emulator's noise.
    keeps_log : bool
        Whether `classify` keeps each circuit's counts, for the result's ``record``.
    """

    settings: Any
    device: DeviceSettings
    seed: int | None
    noise_seed: int = 0
    keeps_log: bool = False

    @abstractmethod
    def classify(self, X: np.ndarray, chunk: int = 0) -> Any:
        """The labels and scores of one chunk of the rows, and a report of the circuits."""

    @abstractmethod
    def quote(self, backend: Backend, X: np.ndarray) -> Quote:
        """The price of `classify`."""

    def predict(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The labels of `classify`."""
        return self.classify(X, chunk).labels

    def backend(self, chunk: int = 0) -> Backend:
        """A new backend. Each chunk of a Dask array gets its own shots; all else is chunk 0."""
        seed = self.seed
        if seed is not None:
            seed = int(np.random.SeedSequence([seed, chunk]).generate_state(1)[0])
        return self.device.open(seed, self.noise_seed)

    def _funded(self, X: np.ndarray, chunk: int, **extras: Any) -> Backend:
        """A new backend, if its budget covers the `quote` with these `extras`."""
        backend = self.backend(chunk)
        backend.require_budget(
            lambda: self.quote(backend, X, **extras),
            lambda: self._smaller(backend, X),
            self.settings.shots,
        )
        return backend

    def _smaller(self, backend: Backend, X: np.ndarray) -> Iterator[tuple[str, Circuit]]:
        """Settings with shorter circuits, best first, to offer if these would give only noise."""
        return iter(())

    def _log(self, backend: Backend) -> Log | None:
        """Start the log of a run, if one is kept. It names the seed that repeats the run."""
        if not self.keeps_log:
            return None
        log = backend.keep_log()
        log.seed = self.seed
        return log


@dataclass(frozen=True)
class RunReport:
    """How a fit or a prediction was obtained.

    Attributes
    ----------
    device : str
    method : str
        Gates, the emulator (with exact polynomials or ideal targets), a noisy simulation, hardware.
    qubits : int
        Of the widest circuit.
    circuits, shots : int
        Totals; `shots` is 0 for exact probabilities.
    queries : int
        For a prediction: state preparations, counting those inside amplification.
    cost : float
        US dollars spent.
    classical_steps : tuple of str
        What was computed outside the circuits.
    qram_queries : int
        Calls to the unitaries of Corollary 1 in all shots, with amplification and failed shots; 0
        for exact probabilities.
    """

    device: str
    method: str
    qubits: int
    circuits: int
    shots: int
    queries: int
    cost: float
    classical_steps: tuple[str, ...]
    qram_queries: int = 0


class _Recorded:
    _log: Log | None

    @cached_property
    def record(self) -> dict[str, Any] | None:
        """What a paper needs to cite a run with shots, as a dictionary that ``json.dumps`` takes.

        It has the ``device``, ``machine``, ``method``, ``seed``, ``date``, ``versions`` and
        ``cost``. Under ``circuits``, each circuit that ran has its ``row`` and ``class``, its
        ``rounds`` of amplification, ``shots``, raw ``counts`` and ``two_qubit_gates``, and its
        ``tasks`` and ``physical_qubits`` where the vendor gives them. It is None without shots,
        and for over 1,000 rows on the emulator unless `classify` was given ``record=True``.
        """
        return self._log.record() if self._log is not None and self._log.batches else None


@dataclass(frozen=True, eq=False)
class Classification(_Recorded):
    """Everything from one run of a classifier's circuits.

    Attributes
    ----------
    labels : ndarray of shape (n_samples,)
    distances : ndarray of shape (n_samples, n_classes)
        ``F_k``, averaged over the votes.
    scores : ndarray of shape (n_samples, n_classes)
        Highest for the chosen class.
    report : RunReport
    score_errors, distance_errors : ndarray of shape (n_samples, n_classes)
        The standard errors that the shots leave in `scores` and `distances`; 0 for exact
        probabilities. They do not include the bias that a noisy device causes.
    guessed : ndarray of bool, of shape (n_samples,)
        True where the label is a guess and no measurement: one of the row's tests never passed its
        postselection, or a noisy device gave counts that cannot be told from pure noise.
    """

    labels: np.ndarray
    distances: np.ndarray
    scores: np.ndarray
    report: RunReport
    score_errors: np.ndarray | None = None
    distance_errors: np.ndarray | None = None
    guessed: np.ndarray | None = None
    _log: Log | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class DirectClassification(_Recorded):
    """Everything from one run of `DirectClassifier`: regularised least squares, not QSFA plus QFD.

    Attributes
    ----------
    labels : ndarray of shape (n_samples,)
    scores : ndarray of shape (n_samples, n_classes)
        The root of each class's share of the votes.
    votes : ndarray of shape (n_samples, n_classes)
        The shots that succeeded with each class. Without shots, the probability that an
        unamplified one would.
    report : RunReport
    score_errors : ndarray of shape (n_samples, n_classes)
        The standard error that the shots leave in each score; 0 for exact probabilities.
    guessed : ndarray of bool, of shape (n_samples,)
        True where the label is a guess and no measurement: the row got no vote, a noisy device
        gave votes that cannot be told from pure noise, or a lost sign is known to mislead them.
    """

    labels: np.ndarray
    scores: np.ndarray
    votes: np.ndarray
    report: RunReport
    score_errors: np.ndarray | None = None
    guessed: np.ndarray | None = None
    _log: Log | None = field(default=None, repr=False)


def report_of(backend: Backend, classical_steps: list[str], queries: int = 0) -> RunReport:
    """The report of everything that `backend` has run."""
    used = backend.usage
    counts = used.qubits, used.circuits, used.shots, queries
    steps = tuple(classical_steps)
    return RunReport(backend.name, used.method, *counts, used.cost, steps, used.qram_queries)
