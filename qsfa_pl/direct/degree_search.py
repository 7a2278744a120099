"""Raise the degree of the expansion where held-out rows show that least squares masks a class.

A linear fit to the indicator of a class that lies between two others is nearly flat, so that class
seldom wins. Discriminant analysis has the same features and no such fault, so it is the yardstick.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qsfa_pl.direct import depth_search
from qsfa_pl.direct.settings import ScoreSettings
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.qram.training_set import Sample, TooLittleDataError, TrainingSet

_MOST_ROWS = 3000  # Two folds of these give the 1,000 held-out rows that the depth gets.
_MOST_VARIABLES = 200  # Up to here, looking for a masked class adds a fraction of a second.
_MOST_FEATURES = 2000  # More than this cannot be learned from those rows.
_MOST_DEGREE = 12  # Higher monomials are too alike for any depth to tell apart.
_PATIENCE = 2  # Between symmetric classes an odd degree adds nothing, and the next one may.
_STANDARD_ERRORS = 2  # Luck gives such a lead in 2% of comparisons.
# A class is masked if least squares loses this share of its rows to the yardstick, as it does with
# the middle class of Iris. Among many classes the loss may be spread, so a share of all rows counts
# too. Less than that is not worth the larger circuit.
_MASKED, _MASKED_IN_ALL = 0.2, 0.025
_RIDGE = 1e-6  # For variables of variance 1. It only keeps collinear ones solvable.


class Choice(NamedTuple):
    """A degree, and the number of a class that it still masks, if any."""

    degree: int
    masked: int | None = None


def search(training: TrainingSet, settings: ScoreSettings) -> Choice:
    """The lowest degree, from that of `training`, that does about as well as the yardstick."""
    sample = depth_search.sample_of(training).part(slice(_MOST_ROWS))
    classes, labels = np.unique(sample.labels, return_inverse=True)
    best, n_variables = training.degree, training.reduction.n_variables
    if len(classes) < 3 or n_variables > _MOST_VARIABLES:
        return Choice(best)
    few = TrainingSet(training.reduction, best, sample.rows, labels)
    plain, yardstick, truth = depth_search.right_when_held_out(few, _linear_rules, [0] * 3).T
    if not _is_behind(plain, yardstick, truth):
        return Choice(best)

    right = _right(few, settings)
    # A polynomial of degree K - 1 can single out each of K classes along a line.
    for degree in range(best + 1, min(len(classes), _MOST_DEGREE) + 1):
        is_long = count_features(n_variables, degree) > _MOST_FEATURES
        if (is_long and not settings.circuit.needs_rows) or degree > best + _PATIENCE:
            break
        if not _is_behind(right, yardstick, truth):
            break
        found = _right(replace(few, degree=degree), settings)
        if depth_search.is_clearly_ahead(found, right, _STANDARD_ERRORS):
            best, right = degree, found
    masked = _masked_class(right, yardstick, truth)
    return Choice(best, None if masked is None else int(classes[masked]))


def at_degree(training: TrainingSet, degree: int) -> TrainingSet:
    """The earlier batches at a higher degree, which takes all their rows."""
    if degree == training.degree or training.rows is not None:
        return replace(training, degree=degree)
    sample = depth_search.sample_of(training)
    if len(sample.rows) < training.counts.sum():
        raise ValueError(
            f"Degree {training.degree} masks a class, and degree {degree} does better, but the "
            f"earlier batches have left only their moments. Start again with degree={degree}, or "
            f"set degree={training.degree} to go on as it is."
        )
    rows, labels, _ = sample.part(np.argsort(sample.positions))
    return TrainingSet(training.reduction, degree, rows, labels)


def _right(training: TrainingSet, settings: ScoreSettings) -> np.ndarray:
    """Which held-out rows the circuit classifies rightly, at the given depth or a good one."""
    norm, right_at = settings.circuit.trials(training, settings)
    depth = settings.depth or depth_search.search(norm, right_at, is_quick=False)[0]
    return right_at([depth])[:, 0]


def _linear_rules(rest: TrainingSet, fold: Sample, _: list[int]) -> np.ndarray:
    """Each row's class, after whether least squares and discriminant analysis find it."""
    rows, shares = rest.require_rows(), rest.counts / rest.counts.sum()
    if not np.ptp(rows, axis=0).any():
        raise TooLittleDataError
    centre, spread = rows.mean(axis=0), np.where(np.ptp(rows, axis=0), rows.std(axis=0), 1)
    rows, points = (rows - centre) / spread, (fold.rows - centre) / spread
    means = np.array([rows[rest.labels == k].mean(axis=0) for k in range(len(shares))])
    total = rows.T @ rows / len(rows) + _RIDGE * np.eye(len(centre))
    squares = shares * (1 + points @ np.linalg.solve(total, means.T))
    weights = np.linalg.solve(total - means.T * shares @ means, means.T)
    fisher = points @ weights - np.einsum("kj,jk->k", means, weights) / 2 + np.log(shares)
    right = [scores.argmax(axis=1) == fold.labels for scores in (squares, fisher)]
    return np.column_stack([*right, fold.labels])


def _is_behind(right: np.ndarray, yardstick: np.ndarray, truth: np.ndarray) -> bool:
    is_sure = depth_search.is_clearly_ahead(yardstick, right, _STANDARD_ERRORS)
    is_spread = is_sure and yardstick.mean() - right.mean() >= _MASKED_IN_ALL
    return is_spread or _masked_class(right, yardstick, truth) is not None


def _masked_class(right: np.ndarray, yardstick: np.ndarray, truth: np.ndarray) -> int | None:
    """The class that loses most to the yardstick, if that is much, and is no luck."""
    if not depth_search.is_clearly_ahead(yardstick, right, _STANDARD_ERRORS):
        return None
    losses = np.bincount(truth, yardstick - right) / np.bincount(truth).clip(1)
    return int(losses.argmax()) if losses.max() >= _MASKED else None
