"""The few directions in which the class means differ. Finding them is classical."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import ridge_regression

from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.qram.training_set import TooLittleDataError

# With this many rows for each variable, the ridge only has to keep collinear ones solvable. With
# fewer it is their ratio, about the size of the noise in the covariance.
_ROWS_A_VARIABLE, _RIDGE = 10, 1e-6
# A variable's unit is its spread within the classes, but at least this share of its whole spread.
_LEAST_SPREAD = 0.01
_ROUNDING = 1e-12  # In the share of a direction's variance that lies between the classes.


@dataclass(frozen=True)
class Directions(Reduction):
    """A reduction to Fisher's discriminant directions, of the columns or of their PCA."""

    follows_pca: bool = False

    @classmethod
    def after(cls, first: Reduction, axes: np.ndarray) -> "Directions":
        """The reduction `first`, and then these `axes`, which give unit variance."""
        is_matrix = first.axes.ndim == 2
        both = first.axes @ axes if is_matrix else first.axes[:, None] * axes
        scales = np.ones(len(both)) if first.scales is None else first.scales
        follows_pca = getattr(first, "follows_pca", is_matrix)
        return cls(first.centre, both, np.ones(axes.shape[1]), scales, follows_pca)

    def misses(self, X: np.ndarray) -> bool:
        """Never: the directions that were dropped are meant to hold most of the variance."""
        return False


class LinearRules(NamedTuple):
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

    centre: np.ndarray
    shares: np.ndarray
    weights: np.ndarray
    axes: np.ndarray
    means: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray, labels: np.ndarray) -> "LinearRules":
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
        return cls(centre, shares, weights * roots, axes, means @ axes)

    def by_least_squares(self, rows: np.ndarray) -> np.ndarray:
        """The class number of each row."""
        return ((rows - self.centre) @ self.weights + self.shares).argmax(axis=1)

    def by_discriminants(self, rows: np.ndarray, count: int | None = None) -> np.ndarray:
        """The class number of each row, from the first `count` directions."""
        points, means = (rows - self.centre) @ self.axes[:, :count], self.means[:, :count]
        offsets = np.log(self.shares) - np.square(means).sum(axis=1) / 2
        return (points @ means.T + offsets).argmax(axis=1)
