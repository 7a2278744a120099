"""How far measured results can be trusted: error bars, pure noise, and the signs that are lost."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.special import bdtr, bdtrc

from qsfa_pl.circuits.readout.tally import SIGNIFICANCE
from qsfa_pl.errors import FarPointWarning, NoiseWarning

# A point is far if it is this many times as long as a typical training point. Nearer ones lose a
# label to a sign only when all their scores are small, and the label was in doubt anyway.
_FAR = 1.25


def score_errors(votes: np.ndarray) -> np.ndarray:
    """The standard error of the root of each class's share of the votes.

    A share ``p`` of ``n`` votes has the variance ``p (1 - p) / n``, so its root has
    ``(1 - p) / (4 n)``. One vote for the class and one against it are added, so that a unanimous
    vote still has an error.
    """
    total = votes.sum(axis=1, keepdims=True) + 2
    return np.sqrt((1 - (votes + 1) / total) / (4 * total))


def warn_of_noisy_votes(votes: np.ndarray, shots: np.ndarray, n_outcomes: int) -> None:
    """Warn of points whose votes a device that gives all outcomes alike could have cast."""
    n_classes, total = votes.shape[1], votes.sum(axis=1)
    rate = n_classes / n_outcomes
    leader = n_classes * bdtrc(votes.max(axis=1) - 1, shots, 1 / n_outcomes)
    either_side = 2 * np.minimum(bdtrc(total - 1, shots, rate), bdtr(total, shots, rate))
    if (noise := 2 * np.minimum(leader, either_side) > SIGNIFICANCE).any():  # two tests
        _warn_of_noise(
            noise,
            f"on average they got {total[noise].mean():.0f} votes in {shots[noise].mean():,.0f} "
            f"shots, where noise gives {rate * shots[noise].mean():.0f}",
        )


def _warn_of_noise(noise: np.ndarray, evidence: str) -> None:
    warnings.warn(
        f"The results of {noise.sum():,} of {len(noise):,} point(s) cannot be told from pure "
        f"noise: {evidence}. Their labels may be guesses. Use a smaller circuit, a less noisy "
        "device or more shots.",
        NoiseWarning,
        stacklevel=3,
    )


def count_lost_signs(
    points: np.ndarray, typical_length: float, weights: Callable[[], np.ndarray]
) -> int | None:
    """How many far points have a negative score that is larger in size than all their others.

    A measurement gives such a point the very class that least squares finds least likely. Shots
    cannot show that, so the check is classical, with the matrix from points to scores that
    `weights` returns. If no point is far, that is not called, and the result is None.
    """
    far = points[np.linalg.norm(points, axis=1) > _FAR * typical_length]
    if not len(far):
        return None
    scores = far @ weights().T
    return int((-scores.min(axis=1) > scores.max(axis=1)).sum())


def warn_of_lost_signs(lost: int, n_points: int) -> None:
    """Warn if `count_lost_signs` has found any."""
    if lost:
        warnings.warn(
            f"{lost:,} of {n_points:,} point(s) lie so far from the training data that their "
            "largest score is a negative one. A measurement loses that sign, so their labels are "
            "wrong. Check their units, or use QSFAClassifier, which compares distances.",
            FarPointWarning,
            stacklevel=2,
        )
