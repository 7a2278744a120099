"""Warn where a classifier does badly on its own training data.

The paper's rule is compared with Fisher's options, and the direct classifier with guessing. All are
tried classically, on a sample of the rows. No circuit runs, so nothing is spent.
"""

import warnings
from typing import Any

import numpy as np

from qsfa_pl.direct.depth_search import is_clearly_ahead
from qsfa_pl.errors import ChanceWarning, RuleWarning
from qsfa_pl.estimators.ignored import warn_caller
from qsfa_pl.estimators.settings import SlowSettings
from qsfa_pl.estimators.training.class_rows import ClassRows
from qsfa_pl.estimators.training.sample import Sample
from qsfa_pl.estimators.training.slow_model import SlowModel

FISHER_OPTIONS = {
    "rule": "centroid",
    "priors": "empirical",
    "pair_weights": "class",
    "weighting": "slowness",
}
"""With these, `QSFAClassifier` is linear discriminant analysis."""

# Luck gives a lead of this many standard errors in 2% of comparisons.
_STANDARD_ERRORS = 2
# A loss of a smaller share of the rows is not worth a warning, however sure it is.
_LEAST_LOSS = 0.03
# Up to here, discriminant analysis of a sample takes milliseconds and hardly fits its noise.
_MOST_FEATURES = 200
# Added to the variances within classes, which are 0 along a direction that separates them exactly.
_RIDGE = 1e-9
# A model that still makes this share of the errors of guessing is near chance. For two equal
# classes that is an accuracy of 60%, which luck seldom gives on the fewest rows that are judged.
_NEAR_CHANCE, _FEWEST_ROWS = 0.8, 200


def check_held_out(accuracy: float, counts: np.ndarray) -> None:
    """For `DirectClassifier`: compare with always naming the largest class."""
    guessing = counts.max() / counts.sum()
    if counts.sum() >= _FEWEST_ROWS and 1 - accuracy > _NEAR_CHANCE * (1 - guessing):
        warn_caller(
            f"This model is near chance: it is right on {accuracy:.1%} of the held-out training "
            f"rows, and always naming the largest class gives {guessing:.1%}. Try a higher degree. "
            "If the classes differ in a tiny difference between large columns, which no depth "
            "resolves, give that difference a column of its own.",
            ChanceWarning,
        )


def check_plain_rule(classes: ClassRows, sample: Sample) -> None:
    """For `QFDClassifier`: compare with the nearest centroid, under empirical priors."""
    points = sample.X.astype(float)
    # Data whose squares overflow is refused when it is classified.
    with np.errstate(all="ignore"):
        losses = np.square(classes.means).sum(axis=1) - 2 * points @ classes.means.T
        losses -= 2 * classes.variance * np.log(np.asarray(classes.counts))
        paper = _papers_choice(points, classes)
    options = {name: FISHER_OPTIONS[name] for name in ("rule", "priors")}
    _warn_if_behind(paper, losses.argmin(axis=1), sample.labels, options)


def check_slow_rule(
    model: SlowModel, settings: SlowSettings, classes: ClassRows, sample: Sample
) -> None:
    """For `QSFAClassifier`: compare with discriminant analysis.

    Other pair weights give other slow features, so the analysis starts from all features where
    those are few and the settings leave out none that matter.
    """
    if len(sample.X) <= len(classes.labels):
        return
    slow = model.extracted(sample.X)
    is_cut = any(v is not None for v in (settings.n_components, settings.theta, settings.kappa_t))
    if is_cut or len(model.features.mean) > _MOST_FEATURES:
        fisher = _discriminant_choice(slow, sample.labels, 0.0)
    else:
        fisher = _discriminant_choice(model.features(sample.X), sample.labels, settings.shrinkage)
    _warn_if_behind(_papers_choice(slow, classes), fisher, sample.labels, FISHER_OPTIONS)


def _papers_choice(points: np.ndarray, classes: ClassRows) -> np.ndarray:
    """The smallest ``F_k = 1/2 - x.m_k / (|x|**2 + q_k)``."""
    norms = np.square(points).sum(axis=1, keepdims=True) + classes.mean_squares
    # A zero point is at distance 0 from a class of zeros.
    overlaps = np.full(norms.shape, 0.5)
    np.divide(points @ classes.means.T, norms, out=overlaps, where=norms > 0)
    return overlaps.argmax(axis=1)


def _discriminant_choice(points: np.ndarray, labels: np.ndarray, shrinkage: float) -> np.ndarray:
    present, numbers, counts = np.unique(labels, return_inverse=True, return_counts=True)
    means = np.array([points[labels == k].mean(axis=0) for k in present])
    deviations = points - means[numbers]
    within = (1 - shrinkage) * deviations.T @ deviations / len(points)
    weights = np.linalg.solve(within + (shrinkage + _RIDGE) * np.eye(len(within)), means.T)
    scores = points @ weights - np.einsum("kj,jk->k", means, weights) / 2 + np.log(counts)
    return present[scores.argmax(axis=1)]


def _warn_if_behind(
    paper: np.ndarray, other: np.ndarray, truth: np.ndarray, options: dict[str, Any]
) -> None:
    ours, theirs = paper == truth, other == truth
    is_large = theirs.mean() - ours.mean() > _LEAST_LOSS
    if is_large and is_clearly_ahead(theirs, ours, _STANDARD_ERRORS):
        finding = (
            f"The paper's rule does badly on this data: it is right on about {ours.mean():.0%} of "
            f"the training rows, where other options reach about {theirs.mean():.0%}."
        )
        # Past this function, the check and fit, to the line that called fit.
        warnings.warn(RuleWarning(finding, options), stacklevel=4)
