"""Raise the degree of the expansion where held-out rows show that least squares masks a class.

A linear fit to the indicator of a class that lies between two others is nearly flat, so that class
seldom wins. Discriminant analysis has the same features and no such fault, so it is the yardstick.
Where the monomials of all variables are too many or too noisy, only its directions are expanded.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from sklearn.linear_model import ridge_regression

from qsfa_pl.direct import depth_search
from qsfa_pl.direct.scoring import Directions, ScoreSettings
from qsfa_pl.errors import ChanceWarning, warn_caller
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.qram.training_set import TooLittleDataError, TrainingSet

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
# With this many rows for each variable, the ridge only has to keep collinear ones solvable. With
# fewer it is their ratio, about the size of the noise in the covariance.
_ROWS_A_VARIABLE, _RIDGE = 10, 1e-6
# A variable's unit is its spread within the classes, but at least this share of its whole spread.
_LEAST_SPREAD = 0.01
_ROUNDING = 1e-12  # In the share of a direction's variance that lies between the classes.


def search(
    training: TrainingSet, settings: ScoreSettings, names: np.ndarray
) -> tuple[int, np.ndarray | None]:
    """The lowest degree, from that of `training`, that does about as well as the yardstick.

    With it come the directions to expand in place of all variables, if any, with the shape
    (n_variables, n_directions). A class that stays masked is reported by one of these `names`.
    """
    sample = depth_search.sample_of(training)
    classes, labels = np.unique(sample.labels[:_MOST_ROWS], return_inverse=True)
    if len(classes) < 3:
        return training.degree, None
    few = TrainingSet(training.reduction, training.degree, sample.rows[:_MOST_ROWS], labels)
    most = min(len(classes) - 1, few.reduction.n_variables, _MOST_DIRECTIONS)
    truth, plain, yardstick, *with_few = _linear_rules(few, most).T
    if not _is_behind(plain, yardstick, truth):
        return training.degree, None

    accuracies = {count: each.mean() for count, each in enumerate(with_few, 1)}
    count, axes = depth_search.shallowest_good(accuracies, len(truth), 0.0), None
    can_narrow = count < few.reduction.n_variables
    highest = _MOST_WIDE_DEGREE if can_narrow else _MOST_DEGREE
    degree, right = _raised(few, settings, highest, yardstick, truth)
    if can_narrow and _is_behind(right, yardstick, truth):
        numbers = np.unique(sample.labels, return_inverse=True)[1]
        best = LinearRules(sample.rows, numbers).axes[:, :count]
        best = best / (sample.rows @ best).std(axis=0)
        reduction = Directions.after(few.reduction, best)
        narrow = TrainingSet(reduction, 2, few.require_rows() @ best, labels)
        own_degree, own_right = _raised(narrow, settings, _MOST_DEGREE, yardstick, truth)
        if depth_search.is_clearly_ahead(own_right, right, _STANDARD_ERRORS):
            degree, right, axes = own_degree, own_right, best
    if (masked := _masked_class(right, yardstick, truth)) is not None:
        loss = yardstick.mean() - right.mean()
        message = (
            f"Least squares masks the class {names.tolist()[classes[masked]]!r}, which lies "
            f"between others, and no degree above {degree} does better. It loses {loss:.0%} of "
            "the held-out rows to QSFAClassifier's rule, which masks no class. Use that, or give "
            "a degree (--degree) to take least squares as it is."
        )
        if loss >= _LOST_IN_ALL and settings.depth is None:  # A given depth may be the cause.
            raise ValueError(message)
        warn_caller(message, ChanceWarning)
    return degree, axes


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
    model = settings.circuit(training, settings)
    depth = settings.depth or depth_search.search(model.norm, model.right_at, is_quick=False)[0]
    return model.right_at([depth])[:, 0]


def _linear_rules(training: TrainingSet, most: int) -> np.ndarray:
    """Each held-out row's class, then whether least squares finds it, and discriminant analysis.

    The last has all its directions in the third column, and 1 to `most` in the later ones.
    """
    results = [np.empty((0, 3 + most), dtype=np.int64)]
    for rest, (rows, truth, _) in depth_search.folds(training):
        with suppress(TooLittleDataError):  # all that varies was held out
            rules = LinearRules(rest.require_rows(), np.asarray(rest.labels))
            found = [rules.by_least_squares(rows), rules.by_discriminants(rows)]
            found += [rules.by_discriminants(rows, count) for count in range(1, most + 1)]
            results.append(np.column_stack([truth, *(labels == truth for labels in found)]))
    return np.vstack(results)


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


class LinearRules:
    """Least squares and discriminant analysis on the same rows.

    Attributes
    ----------
    weights : ndarray of shape (n_variables, n_classes)
        Of least squares, whose scores are ``(x - centre) @ weights + shares``.
    axes : ndarray of shape (n_variables, n_classes)
        The discriminant directions, best first, with unit variance within the classes.
    means : ndarray of shape (n_classes, n_classes)
        Each class's mean along them.
    """

    def __init__(self, rows: np.ndarray, labels: np.ndarray) -> None:
        """From one regression, since the directions are combinations of its weights."""
        if not (varies := np.ptp(rows, axis=0) > 0).any():
            raise TooLittleDataError
        (n, p), shares = rows.shape, np.bincount(labels) / len(labels)
        rows = rows - (centre := rows.mean(axis=0))
        means = np.array([rows[labels == k].mean(axis=0) for k in range(len(shares))])
        within = (rows - means[labels]).std(axis=0).clip(_LEAST_SPREAD * rows.std(axis=0))
        units, roots = np.where(varies, within, np.inf), np.sqrt(shares)
        ridge = _RIDGE * n if n >= _ROWS_A_VARIABLE * p else p
        targets = np.diag(1 / roots)[labels]
        weights = (ridge_regression(rows / units, targets, ridge, solver="cholesky") / units).T
        between, vectors = np.linalg.eigh(roots[:, None] * means @ weights)
        between = between.clip(_ROUNDING, 1 - _ROUNDING)
        axes = (weights @ vectors / np.sqrt(between * (1 - between)))[:, ::-1]
        self.centre, self.shares, self.weights = centre, shares, weights * roots
        self.axes, self.means = axes, means @ axes

    def by_least_squares(self, rows: np.ndarray) -> np.ndarray:
        """The class number of each row."""
        return ((rows - self.centre) @ self.weights + self.shares).argmax(axis=1)

    def by_discriminants(self, rows: np.ndarray, count: int | None = None) -> np.ndarray:
        """The class number of each row, from the first `count` directions."""
        points, means = (rows - self.centre) @ self.axes[:, :count], self.means[:, :count]
        offsets = np.log(self.shares) - np.square(means).sum(axis=1) / 2
        return (points @ means.T + offsets).argmax(axis=1)
