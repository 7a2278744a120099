"""Raise the degree of the expansion where held-out rows show that least squares masks a class.

A linear fit to the indicator of a class that lies between two others is nearly flat, so that class
seldom wins. Discriminant analysis has the same features and no such fault, so it is the yardstick.
Where the monomials of all variables are too many or too noisy, only its directions are expanded.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qsfa_pl.direct import depth_search
from qsfa_pl.direct.directions import Directions, LinearRules
from qsfa_pl.direct.settings import ScoreSettings
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.qram.training_set import Sample, TrainingSet

_MOST_ROWS = 3000  # Two folds of these give the 1,000 held-out rows that the depth gets.
_MOST_FEATURES = 2000  # More than this cannot be learned from those rows.
_MOST_DIRECTIONS = 61  # Degree 2 on these stays within that many features.
_MOST_DEGREE = 12  # Higher monomials are too alike for any depth to tell apart.
_MOST_WIDE_DEGREE = 3  # Beyond it, a few directions do better than all variables, and far sooner.
_PATIENCE = 2  # Between symmetric classes an odd degree adds nothing, and the next one may.
_STANDARD_ERRORS = 2  # Luck gives such a lead in 2% of comparisons.
# A class is masked if least squares loses this share of its rows to the yardstick, as it does with
# the middle class of Iris. Among many classes the loss may be spread, so a share of all rows counts
# too. Less than that is not worth the larger circuit.
_MASKED, _MASKED_IN_ALL = 0.2, 0.025
_LOST_IN_ALL = 0.1  # A model that loses this share of all rows is of no use beside the yardstick.


class Choice(NamedTuple):
    """How to expand the rows.

    Attributes
    ----------
    axes : ndarray of shape (n_variables, n_directions), or None
        The directions to expand in place of all variables.
    masked : int or None
        The number of a class that is still masked.
    loss : float
        If so, the share of all rows that the yardstick gets right and this does not.
    """

    degree: int
    axes: np.ndarray | None = None
    masked: int | None = None
    loss: float = 0.0

    @property
    def is_useless(self) -> bool:
        """Whether the masked classes spoil the whole model."""
        return self.loss >= _LOST_IN_ALL


def search(training: TrainingSet, settings: ScoreSettings) -> Choice:
    """The lowest degree, from that of `training`, that does about as well as the yardstick."""
    sample = depth_search.sample_of(training)
    classes, labels = np.unique(sample.labels[:_MOST_ROWS], return_inverse=True)
    if len(classes) < 3:
        return Choice(training.degree)
    few = TrainingSet(training.reduction, training.degree, sample.rows[:_MOST_ROWS], labels)
    most = min(len(classes) - 1, few.reduction.n_variables, _MOST_DIRECTIONS)
    found = depth_search.right_when_held_out(few, _linear_rules, [0, 0, *range(most + 1)])
    truth, plain, yardstick, *with_few = found.T
    if not _is_behind(plain, yardstick, truth):
        return Choice(training.degree)

    accuracies = {count: each.mean() for count, each in enumerate(with_few, 1)}
    count, axes = depth_search.shallowest_good(accuracies, len(truth), 0.0), None
    can_narrow = count < few.reduction.n_variables
    highest = _MOST_WIDE_DEGREE if can_narrow else _MOST_DEGREE
    degree, right = _raised(few, settings, highest, yardstick, truth)
    if can_narrow and _is_behind(right, yardstick, truth):
        numbers = np.unique(sample.labels, return_inverse=True)[1]
        best = LinearRules.fit(sample.rows, numbers).axes[:, :count]
        best = best / (sample.rows @ best).std(axis=0)
        reduction = Directions.after(few.reduction, best)
        narrow = TrainingSet(reduction, 2, few.require_rows() @ best, labels)
        own_degree, own_right = _raised(narrow, settings, _MOST_DEGREE, yardstick, truth)
        if depth_search.is_clearly_ahead(own_right, right, _STANDARD_ERRORS):
            degree, right, axes = own_degree, own_right, best
    if (masked := _masked_class(right, yardstick, truth)) is None:
        return Choice(degree, axes)
    return Choice(degree, axes, int(classes[masked]), yardstick.mean() - right.mean())


def _raised(
    few: TrainingSet,
    settings: ScoreSettings,
    highest: int,
    yardstick: np.ndarray,
    truth: np.ndarray,
) -> tuple[int, np.ndarray]:
    """The degree at which raising it ends, and which held-out rows it gets right."""
    best, right = few.degree, _right(few, settings)
    # A polynomial of degree K - 1 can single out each of K classes along a line.
    for degree in range(best + 1, min(len(few.counts), highest) + 1):
        is_long = count_features(few.reduction.n_variables, degree) > _MOST_FEATURES
        if (is_long and not settings.circuit.needs_rows) or degree > best + _PATIENCE:
            break
        if not _is_behind(right, yardstick, truth):
            break
        found = _right(replace(few, degree=degree), settings)
        if depth_search.is_clearly_ahead(found, right, _STANDARD_ERRORS):
            best, right = degree, found
    return best, right


def _right(training: TrainingSet, settings: ScoreSettings) -> np.ndarray:
    """Which held-out rows the circuit classifies rightly, at the given depth or a good one."""
    norm, right_at = settings.circuit.trials(training, settings)
    depth = settings.depth or depth_search.search(norm, right_at, is_quick=False)[0]
    return right_at([depth])[:, 0]


def _linear_rules(rest: TrainingSet, fold: Sample, columns: list[int]) -> np.ndarray:
    """Each row's class, then whether least squares finds it, and discriminant analysis.

    The last has all its directions in the third of the `columns`, and so many in each later one.
    """
    rules = LinearRules.fit(rest.require_rows(), np.asarray(rest.labels))
    found = [rules.by_least_squares(fold.rows)]
    found += [rules.by_discriminants(fold.rows, count or None) for count in columns[2:]]
    return np.column_stack([fold.labels, *(labels == fold.labels for labels in found)])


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
