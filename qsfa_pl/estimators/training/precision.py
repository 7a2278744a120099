"""Whether single precision is enough for a problem."""

import numpy as np

from qsfa_pl.estimators.training.slow_model import Problem, SlowModel
from qsfa_pl.linalg.conditioning import bounds_from_cholesky

# Rounding may move the smallest eigenvalue of B by about this share. No slow feature is then off
# by more than a few times as much, and usually by far less.
_LARGEST_ERROR = 1e-3
# The smallest delta value must be this many times its own rounding error.
_DELTA_MARGIN = 30


def obstacle_before(problem: Problem) -> str | None:
    """Why the data rules out single precision, if it does."""
    if problem.training.is_wide:
        return "wide data is solved in the span of its rows, where it would save nothing"
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            error = _error(problem)
    except ValueError:  # If precision is not the cause, it is raised again.
        return "the powers of the data overflow in it"
    if error == np.inf:
        return "the features are linearly dependent, or too nearly so"
    if error > _LARGEST_ERROR:
        return f"the features are so ill-conditioned that rounding could move them by {error:.1g}"
    return None


def obstacle_after(model: SlowModel) -> str | None:
    """Why the result cannot be trusted in single precision, if it cannot."""
    problem, slowest = model.problem, model.delta_values.min()
    # With labels, A is a difference of moments of about twice the size of B, however small it is.
    size = 2.0
    if not problem.training.pairs_classes:
        size = problem.Xdot.frobenius**2 / problem.X.frobenius**2
    if slowest < _DELTA_MARGIN * _error(problem) * size:
        return f"a delta value of {slowest:.1g} is too near its rounding error"
    return None


def _error(problem: Problem) -> float:
    """The rounding of an entry of ``B``, over its smallest eigenvalue."""
    if (bounds := bounds_from_cholesky(problem.X)) is None:
        return np.inf
    return float(np.finfo(np.float32).eps) * problem.matrices.cancellation / bounds.low**2
