"""The paper's running time, and its parameters, which are measured classically."""

from math import log, sqrt

from qsfa_pl.circuits.readout.tally import FAILURE
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.linalg.conditioning import (
    bounds_from_cholesky,
    conditioning,
    smallest_singular_value,
    spectral_norm,
)
from qsfa_pl.linalg.matrices import SMALL, StoredMatrix
from qsfa_pl.qram.store import largest_sums
from qsfa_pl.templates import QRAMBlockEncode
from qsfa_pl.templates.base import quietly

# Of the Lanczos residual. The value's error is about its square.
_TOLERANCE = 1e-4


def smallest_kept(matrix: StoredMatrix, kappa_t: float | None) -> float:
    """The smallest singular value that the whitening inverts, without its margin of safety."""
    if kappa_t is None and matrix.shape[1] > SMALL and bounds_from_cholesky(matrix):
        return smallest_singular_value(matrix, _TOLERANCE)
    return conditioning(matrix, kappa_t).low


def matrix_parameters(matrix: StoredMatrix, share: float) -> dict[str, float]:
    """Norms over the spectral norm, and condition numbers of all and of a `share` of the values."""
    top, (row, column) = spectral_norm(matrix), largest_sums(matrix, 0.5)
    return {
        "frobenius": matrix.frobenius / top,
        "row_l1": row / top,
        "mu_half": (row * column) ** 0.5 / top,
        "kappa": top / smallest_kept(matrix, None),
        "kappa_t": top / smallest_kept(matrix, share),
        "spectral": top,
    }


def measured_parameters(classifier: QSFAClassifier) -> dict[str, float]:
    """The inputs of `running_time`."""
    model = classifier._fitted().model
    problem, settings = model.problem, model.settings
    top, top_dot = spectral_norm(problem.X), spectral_norm(problem.Xdot)
    with quietly():
        mu, mu_dot = (
            QRAMBlockEncode(matrix, encoding=settings.encoding, mu=settings.mu).normalisation
            for matrix in (problem.X, problem.Xdot)
        )
    rank = conditioning(problem.X, settings.kappa_t).rank
    return {
        "n": int(problem.training.counts.sum()),
        "d": problem.X.shape[1],
        "K": len(classifier.classes_),
        "kappa": top / smallest_kept(problem.X, settings.kappa_t),
        "kappa_Xdot": top_dot / smallest_kept(problem.Xdot, settings.kappa_t),
        "mu_X": mu / top,
        "mu_Xdot": mu_dot / top_dot,
        "theta": settings.theta * top / top_dot,
        "delta": settings.delta,
        "epsilon": settings.epsilon,
        "eta": classifier.eta or sqrt(log(2 / FAILURE) / (2 * (classifier.shots or 1))),
        "projection_ratio": sqrt(rank / classifier.n_components_),
    }


def running_time(p: dict[str, float], on_projection: float = 1.0) -> float:
    """Theorem 3's queries for one state in slow space, with a factor on its second term."""
    whitening = p["kappa"] * p["mu_X"] * log(1 / p["epsilon"])
    projection = (p["mu_X"] + p["mu_Xdot"]) / (p["delta"] * p["theta"])
    return (whitening + on_projection * projection) * p["projection_ratio"]
