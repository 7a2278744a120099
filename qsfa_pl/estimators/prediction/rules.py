"""What QFD keeps of each class, and how measured distances become scores and probabilities.

Every rule gives each class a loss in units of squared distance. The probabilities are those of
round Gaussian classes of one variance, ``softmax(-loss / (2 variance))``. With Fisher's options
that is the posterior of linear discriminant analysis.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.special import softmax
from sklearn.utils import assert_all_finite

from qsfa_pl.circuits.readout.tally import Estimate
from qsfa_pl.errors import PrecisionWarning, warn_caller
from qsfa_pl.estimators.inputs import Labelled
from qsfa_pl.estimators.settings import DistanceSettings
from qsfa_pl.estimators.training.slow_model import SlowModel
from qsfa_pl.linalg.matrices import energies_from_gram, row_slices
from qsfa_pl.linalg.reduction import rounding_of
from qsfa_pl.qram.training_set import TooLittleDataError

# A Frobenius test gives a squared distance as a share of the squared norms. With exact
# probabilities, a share below the first number has fewer than six digits left. To tell a share
# below the second from zero takes more than 10,000 shots, and to compare two takes far more.
_LEAST_SHARE, _LEAST_SAMPLED_SHARE = 1e-10, 1e-4
# Classes of identical rows have no variance. Below this share of the rows' mean square, a
# difference between losses is rounding.
_ROUNDING = 1e-12
# The logistic function of z is close to the normal distribution function of z sqrt(pi / 8).
_PROBIT = np.pi / 8
# Squared distances in features that are weighted by slowness, whose variance in a class is 1/2.
# Classes 8 standard deviations apart are never confused, and half of one hardly tells them apart.
_APART, _ALIKE = 32, 1 / 8
# A delta value is a difference of moments near 1, so below this it is rounding.
_LEAST_DELTA_VALUE = 1e-14


@dataclass(frozen=True)
class ClassRows:
    """The rows of each class, or its one compact row, which is a column wider.

    Attributes
    ----------
    labels : ndarray of shape (n_classes,)
    rows : list of ndarray
    width : int
        The number of features.
    counts : ndarray of shape (n_classes,), or None
        Of training rows. Version 1 files of a compact `QFDClassifier` do not have them.
    centre : ndarray of shape (width,), or None
        The mean of the raw training rows, to which the origin may move. Slow features are centred
        already, and files before version 3 do not have it.
    n_constant : int
        The features that never vary. Files before version 3 count none.
    origin : ndarray of shape (width,), or None
        What has been subtracted from `rows`, and so must be from each point.
    """

    labels: np.ndarray
    rows: list[np.ndarray]
    width: int
    counts: np.ndarray | None
    centre: np.ndarray | None = None
    n_constant: int = 0
    origin: np.ndarray | None = None

    @classmethod
    def of_data(cls, data: Labelled, compact: bool) -> "ClassRows":
        """The classes in the columns of `data`."""
        X, labels, numbers = data.X, data.labels, np.arange(len(data.classes))
        if data.is_dask:
            from qsfa_pl.estimators.training import distributed

            if not compact:
                raise ValueError("A Dask fit keeps class statistics alone. Use compact=True.")
            spreads = distributed.class_totals(X, labels, data.classes, _Spreads.of)
        else:
            parts = (_Spreads.of(X[part], labels[part], numbers) for part in row_slices(*X.shape))
            spreads = reduce(_Spreads.__add__, parts)
        counts, means = spreads.counts, spreads.means
        if compact:
            rows = _compact(means, spreads.scatters.sum(axis=1) / counts)
        else:
            rows = [X[labels == k].astype(float) for k in numbers]
        centre = means[0] + counts / counts.sum() @ (means - means[0])
        scatters = spreads.scatters.sum(axis=0) + counts @ np.square(means - centre)
        is_constant = np.sqrt(scatters / counts.sum()) <= rounding_of(X) * np.abs(centre)
        return cls(data.classes, rows, X.shape[1], counts, centre, int(is_constant.sum()))

    @classmethod
    def of_slow_features(cls, model: SlowModel, labels: np.ndarray, compact: bool) -> "ClassRows":
        """The classes of the model's training set, in its slow features."""
        problem, weights = model.problem, model.weights
        if compact:
            means = np.array([weights @ own.mean for own in problem.classes])
            squares = [own.energies(weights).sum() / own.shape[0] for own in problem.classes]
            rows = _compact(means, (squares - np.square(means).sum(axis=1)).clip(0))
        else:
            rows = [problem.matrices.project_class(k, weights) for k in range(len(labels))]
        return cls(labels, rows, len(weights), problem.training.counts)

    @property
    def means(self) -> np.ndarray:
        """The centroids, with shape (n_classes, width)."""
        return np.array([rows[:, : self.width].mean(axis=0) for rows in self.rows])

    @property
    def mean_squares(self) -> np.ndarray:
        """Each class's mean of ``|x|**2``."""
        return np.array([np.square(rows).sum() / len(rows) for rows in self.rows])

    @property
    def variance(self) -> float:
        """Of a feature around its class's mean, on average over the rows and varying features.

        Constant features do not count, or padding the data would sharpen the probabilities.
        """
        spread = float(np.average(self._spreads, weights=self.counts))
        return spread / max(1, self.width - self.n_constant)

    @property
    def _spreads(self) -> np.ndarray:
        """Each class's mean squared distance from its centroid, with no difference of norms."""
        width = self.width
        return np.array(
            [r[:, :width].var(axis=0).sum() + np.square(r[:, width:]).sum() for r in self.rows]
        )

    @cached_property
    def _least_share(self) -> float:
        """The least ratio of a class's squared distance from its neighbour to its squared norm."""
        means = self.means
        with np.errstate(all="ignore"):  # Squares that overflow are refused by the tests.
            apart = np.square(KDTree(means).query(means, k=2)[0][:, 1]) + self._spreads
            shares = apart / self.mean_squares
        return float(shares[shares > 0].min(initial=np.inf))

    @cached_property
    def centred(self) -> "ClassRows":
        """The same classes with the origin at their `centre`, if that is known."""
        if self.centre is None:
            return self
        shift = np.pad(self.centre, (0, self.rows[0].shape[1] - self.width))
        return replace(self, rows=[r - shift for r in self.rows], centre=None, origin=self.centre)

    def as_measured(self, rule: str, is_sampled: bool) -> "ClassRows":
        """The classes as the circuits should load them.

        Far from the origin, the distances are too small a share of the norms to be measured. Then
        the origin moves to the data, unless the rule is the paper's, whose answer depends on the
        origin. Where that does not help, a `PrecisionWarning` says so.
        """
        least = _LEAST_SAMPLED_SHARE if is_sampled else _LEAST_SHARE
        if self._least_share >= least:
            return self
        moved = self if rule == "frobenius" else self.centred
        if (share := moved._least_share) < least:
            remedy = "Centre and scale X, for example with StandardScaler, and fit again"
            if rule == "frobenius" and self.centred._least_share >= least:
                remedy += "; or set rule='centroid' or rule='distance', which centre it themselves"
            warn_caller(
                f"Some classes lie so far from the origin that their squared distances are only "
                f"{share:.0e} of their squared norms. {'Shot noise' if is_sampled else 'Rounding'} "
                f"can then change the labels. {remedy}.",
                PrecisionWarning,
            )
        return moved

    @property
    def compact_rows(self) -> list[np.ndarray]:
        """For each class, one row with its mean and its spread."""
        return _compact(self.means, self._spreads)

    def points(self, X: np.ndarray) -> np.ndarray:
        """Raw rows, measured from the same origin as the classes."""
        points = np.asarray(X, dtype=float)
        return points if self.origin is None else points - self.origin

    def loaded(self, compact: bool) -> list[np.ndarray]:
        """One compact row for each class, or all of its rows."""
        if not compact and self.rows[0].shape[1] > self.width:
            raise ValueError("compact=False needs the training rows. Fit again with it set.")
        return self.compact_rows if compact else self.rows


def _compact(means: np.ndarray, spreads: np.ndarray) -> list[np.ndarray]:
    """For each class, the one row ``[m, sqrt(spread)]`` that has its ``F_k`` against ``[x, 0]``."""
    return list(np.column_stack([means, np.sqrt(spreads)])[:, None])


@dataclass(frozen=True)
class _Spreads:
    """Each class's count, and each column's mean and squared deviations in it. Chunks add.

    Sums of squared norms would lose the distances to rounding, far from the origin.
    """

    counts: np.ndarray
    means: np.ndarray
    scatters: np.ndarray

    @classmethod
    def of(cls, X: np.ndarray, y: np.ndarray, classes: np.ndarray) -> "_Spreads":
        numbers = classes.searchsorted(y)
        counts = np.bincount(numbers, minlength=len(classes))
        means, scatters = np.zeros((2, len(classes), X.shape[1]))
        for k in np.flatnonzero(counts):
            rows = X[numbers == k].astype(float)
            assert_all_finite(rows, input_name="X")
            means[k] = rows[0] + (rows - rows[0]).mean(axis=0)
            scatters[k] = np.square(rows - means[k]).sum(axis=0)
        return cls(counts, means, scatters)

    def __add__(self, other: "_Spreads") -> "_Spreads":
        counts, gaps = self.counts + other.counts, other.means - self.means
        share = other.counts / counts.clip(1)
        between = (self.counts * share)[:, None] * np.square(gaps)
        means = self.means + share[:, None] * gaps
        return _Spreads(counts, means, self.scatters + other.scatters + between)


def slow_variance(model: SlowModel) -> float:
    """The variance of a slow feature within a class, by maximum likelihood."""
    counts = model.problem.training.counts
    # A difference has twice the variance of a row. Weighting by slowness makes its square 1.
    mean_square = 1.0 if model.settings.floor is not None else model.delta_values.mean()
    return float(mean_square / 2 * (1 - len(counts) / counts.sum()))


def lost_weights(model: SlowModel) -> np.ndarray | None:
    """The factors that restore the weights by slowness, if two classes need them to be told apart.

    The map's weights level off below its floor. A class that lies far beyond the others makes a
    feature slower than that, and the same feature may be the one that parts two close classes.
    """
    floor, weights, problem = model.settings.floor, model.weights, model.problem
    if floor is None or not (is_levelled := model.delta_values < floor**2).any():
        return None
    squares = model.delta_values.clip(_LEAST_DELTA_VALUE) * energies_from_gram(problem.X, weights)
    factors = np.where(is_levelled, squares**-0.5, 1.0)
    means = np.array([weights @ rows.mean for rows in problem.classes])
    left, full = (pdist(means * scale, "sqeuclidean") for scale in (1.0, factors))
    return factors if ((left < _APART) & (full > 2 * left + _ALIKE)).any() else None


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
