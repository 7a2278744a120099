"""From measured distances to scores and probabilities.

Every rule gives each class a loss in units of squared distance. The probabilities are those of
round Gaussian classes of one variance, ``softmax(-loss / (2 variance))``. With Fisher's options
that is the posterior of linear discriminant analysis.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from qsfa_pl.circuits.readout.tally import Estimate
from qsfa_pl.estimators.settings import DistanceSettings
from qsfa_pl.estimators.training.class_rows import ClassRows
from qsfa_pl.estimators.training.slow_model import SlowModel
from qsfa_pl.qram.training_set import TooLittleDataError

# Classes of identical rows have no variance. Below this share of the rows' mean square, a
# difference between losses is rounding.
_ROUNDING = 1e-12
# The logistic function of z is close to the normal distribution function of z sqrt(pi / 8).
_PROBIT = np.pi / 8


def slow_variance(model: SlowModel) -> float:
    """The variance of a slow feature within a class, by maximum likelihood."""
    counts = model.problem.training.counts
    # A difference has twice the variance of a row. Weighting by slowness makes its square 1.
    mean_square = 1.0 if model.settings.floor is not None else model.delta_values.mean()
    return float(mean_square / 2 * (1 - len(counts) / counts.sum()))


def in_class_order(priors: Any, labels: np.ndarray) -> np.ndarray:
    """Priors that were given as numbers, in the order of the sorted `labels`.

    A dictionary goes by label. So does a pandas series whose index holds just these labels, as that
    of ``y.value_counts()`` does.
    """
    classes = labels.tolist()
    if hasattr(priors, "iloc") and Counter(priors.index) == Counter(classes):
        priors = dict(priors.items())
    if not isinstance(priors, Mapping):
        return np.array(priors, dtype=float)
    if set(priors) != set(classes):
        error = TooLittleDataError if set(priors) > set(classes) else ValueError
        raise error(
            f"priors has the keys {list(priors)}, and the classes are {classes}. Give a number "
            "for each class."
        )
    return np.array([priors[label] for label in classes], dtype=float)


def prior_shares(priors: Any, counts: np.ndarray | None, labels: np.ndarray) -> np.ndarray | None:
    """The `priors` of `DistanceSettings` as shares that add up to 1."""
    if priors is None:
        return None
    shares = counts if isinstance(priors, str) else in_class_order(priors, labels)
    if shares is None:
        raise ValueError(
            "priors='empirical' needs the sizes of the classes, and this model's file did not "
            "hold them. Give the priors as numbers, or fit again."
        )
    if len(shares) != (n_classes := len(labels)):
        error = TooLittleDataError if len(shares) > n_classes else ValueError
        raise error(
            f"priors has {len(shares)} numbers, and there are {n_classes} classes. Give one for "
            "each class, in the order of the sorted labels."
        )
    return shares / shares.sum()


def prior_losses(settings: DistanceSettings, classes: ClassRows, variance: float) -> Any:
    """What the priors add to each class's loss."""
    shares = prior_shares(settings.priors, classes.counts, classes.labels)
    return 0.0 if shares is None else -2 * variance * np.log(shares)


def loss_scale(rule: str, denominators: np.ndarray) -> np.ndarray:
    """The factors that turn each ``F_k`` into a squared distance.

    The paper's rule compares ``F_k`` itself, so all classes share one factor. It grows as
    ``|x|**2``, which undoes the drift of ``F_k`` to 1/2. With a larger one than the smallest
    denominator, the loss of a tight class could fall again as a point moves away from it.
    """
    if rule != "frobenius":
        return denominators
    smallest = denominators.min(axis=1, keepdims=True, initial=np.inf, where=denominators > 0)
    return np.where(np.isfinite(smallest), smallest, 0.0)


def mean_of(votes: Estimate) -> Estimate:
    """The mean over the first axis, which lists independent runs."""
    values, errors = votes
    return Estimate(values.mean(axis=0), np.linalg.norm(errors, axis=0) / len(errors))


def scores_of(losses: Estimate) -> Estimate:
    """Highest for the chosen class, from losses of shape (n_votes, n_samples, n_classes)."""
    (mean, errors), (n_votes, _, n_classes) = mean_of(losses), losses.values.shape
    if n_votes == 1:
        return Estimate(-mean, errors)
    votes = (losses.values.argmin(axis=2)[..., None] == np.arange(n_classes)).sum(axis=0)
    share = (votes + 1) / (n_votes + 2)  # so that a unanimous vote still has an error
    errors = np.sqrt(n_votes * share * (1 - share)) * errors.any()
    return Estimate(votes - mean / (1 + mean), errors)  # The mean only breaks ties.


def with_winner_first(losses: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Mean losses in which a class that won the vote, but not the mean, swaps with the leader."""
    rows, winner, leader = np.arange(len(losses)), scores.argmax(axis=1), losses.argmin(axis=1)
    swapped = losses.copy()
    swapped[rows, winner], swapped[rows, leader] = losses[rows, leader], losses[rows, winner]
    return swapped


def probabilities_of(measured: Estimate, classes: ClassRows, variance: float) -> np.ndarray:
    """The probability of each class, from the losses and their standard errors.

    The odds of a class against the leader are averaged over the shot noise of the two losses. That
    noise grows with a point's length, so shots leave a far point in doubt.
    """
    losses, errors = measured
    leader = np.arange(len(losses)), losses.argmin(axis=1)
    noise = np.hypot(errors, errors[leader][:, None])
    least = max(_ROUNDING * float(classes.mean_squares.mean()), np.finfo(float).tiny)
    temperature = np.hypot(2 * variance, np.sqrt(_PROBIT) * noise).clip(least)
    return softmax((losses[leader][:, None] - losses) / temperature, axis=1)
