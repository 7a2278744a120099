"""What ran where."""

from dataclasses import dataclass

import numpy as np

from qsfa_pl.backends.backend import Backend

DIRECT_ALGORITHM = "regularised least squares, not QSFA plus QFD"
"""What every output of the direct classifier says of it."""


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


@dataclass(frozen=True, eq=False)
class Classification:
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


@dataclass(frozen=True, eq=False)
class DirectClassification:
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


def report_of(backend: Backend, classical_steps: list[str], queries: int = 0) -> RunReport:
    """The report of everything that `backend` has run."""
    used = backend.usage
    counts = used.qubits, used.circuits, used.shots, queries
    steps = tuple(classical_steps)
    return RunReport(backend.name, used.method, *counts, used.cost, steps, used.qram_queries)
