"""Slow feature analysis of expectation values that carry shot noise. All of it is classical."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

# A delta value counts as 0 within this many standard errors.
_STANDARD_ERRORS = 3
# An operator that forgets its first value has a delta value near 1. If the error bar reaches
# beyond this, the shots cannot tell a conserved operator from a quickly changing one.
_CLEARLY_SLOW = 0.25
# The slowest operators that are not conserved change about a hundredth as much as a typical Pauli
# word does in a short step (measured on an XXZ chain). Errors above that hide their change.
_SLOWEST_SHARE = 0.01
# With exact probabilities, rounding leaves delta values up to about this size.
_ROUNDING = 1e-10


class Slowness(NamedTuple):
    """Combinations of the candidates (rows), slowest first, and what is known of each.

    An operator is `conserved` or `unclear` if shot noise alone could explain its delta value: the
    first if that noise is small enough for this to mean something.
    """

    vectors: np.ndarray
    delta_values: np.ndarray
    errors: np.ndarray
    conserved: np.ndarray
    unclear: np.ndarray


def slowest(first: np.ndarray, later: np.ndarray, noise: np.ndarray, count: int) -> Slowness:
    """The `count` combinations whose mean squared change is least, for unit variance.

    Parameters
    ----------
    first : ndarray of shape (n_starts, n_candidates)
        The exact expectations in the starts.
    later : ndarray of shape (n_steps, n_starts, n_candidates)
        Their estimates after each step.
    noise : ndarray of shape (n_candidates, n_candidates)
        The mean covariance of the errors of those estimates.
    """
    changes = later - first
    rows = changes.reshape(-1, first.shape[1])
    centred = first - first.mean(axis=0)
    # Independent errors add their covariance to that of the changes, so it is taken off again.
    values, vectors = scipy.linalg.eigh(
        rows.T @ rows / len(rows) - noise, centred.T @ centred / len(first)
    )
    own, shot = vectors[:, :count], np.einsum("ij,ij->j", vectors, noise @ vectors)
    # The variance that shots give to entry (j, k) of the matrix, in the basis of its eigenvectors.
    signal = values.clip(0)
    variances = np.outer(signal[:count], shot) + np.outer(shot[:count], signal + shot)
    variances /= len(rows)
    # Those errors push eigenvalues apart, so the lowest come out too low. To second order, value k
    # moves value j by variance / gap; and by no more than the error itself where the gap closes.
    gaps = values - values[:count, None]
    spans = np.sqrt(np.square(gaps) + variances) + np.finfo(float).tiny
    delta_values = values[:count] + (np.sign(gaps) * variances / spans).sum(axis=1)
    delta_values, shot_errors = delta_values.clip(0), np.sqrt(2 * variances.diagonal())
    could_be_zero = delta_values <= _STANDARD_ERRORS * shot_errors + _ROUNDING
    # As in any least-squares fit, each fitted coefficient hides one start's share of the change.
    visible = 1 - first.shape[1] / len(first)
    is_slow = delta_values + _STANDARD_ERRORS * shot_errors < _CLEARLY_SLOW * visible
    # The scatter between starts adds the error of having only these starts. But the operators were
    # fitted to these very shots, which hides some noise, so the formula is a lower limit.
    scatter = np.square(changes @ own).mean(axis=0).std(axis=0, ddof=1) / np.sqrt(len(first))
    errors, order = np.maximum(scatter, shot_errors), np.argsort(delta_values, kind="stable")
    parts = own.T, delta_values, errors, could_be_zero & is_slow, could_be_zero & ~is_slow
    return Slowness(*(part[order] for part in parts))


def is_too_short(first: np.ndarray, later: np.ndarray, noise: np.ndarray, found: Slowness) -> bool:
    """Whether the step changes so little that operators which it does change look conserved.

    The first three arguments are as in `slowest`, but for the Pauli words that were measured.
    """
    squares = np.square(later - first).mean(axis=(0, 1)) - noise.diagonal()
    typical = max(squares.sum() / first.var(axis=0).sum(), 0)
    error = found.errors[found.conserved].max(initial=0)
    return bool(typical < _CLEARLY_SLOW and error > _SLOWEST_SHARE * typical + _ROUNDING)
