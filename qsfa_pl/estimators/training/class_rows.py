"""What QFD keeps of each class."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy.spatial import KDTree
from sklearn.utils import assert_all_finite

from qsfa_pl.circuits.qfd import compact_row
from qsfa_pl.errors import PrecisionWarning, warn_caller
from qsfa_pl.estimators.inputs import Labelled
from qsfa_pl.estimators.training.slow_model import SlowModel
from qsfa_pl.linalg.matrices import DenseMatrix, row_slices
from qsfa_pl.linalg.reduction import rounding_of

# A Frobenius test gives a squared distance as a share of the squared norms. With exact
# probabilities, a share below the first number has fewer than six digits left. To tell a share
# below the second from zero takes more than 10,000 shots, and to compare two takes far more.
_LEAST_SHARE, _LEAST_SAMPLED_SHARE = 1e-10, 1e-4


@dataclass(frozen=True)
class ClassRows:
    """The rows of each class, or its one `compact_row`, which is a column wider.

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
            rows = list(
                np.column_stack([means, np.sqrt(spreads.scatters.sum(axis=1) / counts)])[:, None]
            )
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
            rows = [
                compact_row(weights @ own.mean, own.energies(weights).sum() / own.shape[0]).rows()
                for own in problem.classes
            ]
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
        return list(np.column_stack([self.means, np.sqrt(self._spreads)])[:, None])

    def points(self, X: np.ndarray) -> np.ndarray:
        """Raw rows, measured from the same origin as the classes."""
        points = np.asarray(X, dtype=float)
        return points if self.origin is None else points - self.origin

    def prepared(self, compact: bool) -> list[DenseMatrix]:
        """One compact row for each class, or all of its rows."""
        matrices = [DenseMatrix(rows) for rows in self.rows]
        if self.rows[0].shape[1] > self.width:
            if not compact:
                raise ValueError("compact=False needs the training rows. Fit again with it set.")
        elif compact:
            return [compact_row(c.mean, c.frobenius**2 / c.shape[0]) for c in matrices]
        return matrices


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
