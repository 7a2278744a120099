"""What an estimator keeps of its training data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import track
from qsfa_pl.linalg.matrices import is_wide
from qsfa_pl.linalg.monomials import Monomials, count_features, count_moments, monomials
from qsfa_pl.linalg.reduction import ColumnSums, Reduction
from qsfa_pl.qram.derivatives import Differences, sampled_pairs
from qsfa_pl.qram.lagged import LaggedMoments

# Arrays alive at the peak of a fit. Of d x d: the factor of B, and A; an eigendecomposition adds
# its vectors, their products and LAPACK's workspace. Of moments: two totals, a class, and scratch.
_SQUARES, _SQUARES_WITH_EIGENVECTORS, _WORKING_MOMENTS = 2, 7, 6
# Of wide data: the expanded rows, their span, and the small matrices, which take as much at most;
# and the vectors of tomography, whose probabilities cover four times a padded row for each probe.
_WIDE_COPIES, _WIDE_VECTORS = 4, 250
# A model file may hold this many moments, which are 32 MB, even where the rows would take less.
_MOST_SAVED_MOMENTS = 1 << 22


class TooLittleDataError(ValueError):
    """The data cannot give a model, but more rows could. `partial_fit` waits for them."""


class Pairs(NamedTuple):
    """Rows that ought to be alike, where these are not all pairs within each class."""

    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray


class Sample(NamedTuple):
    """Some reduced rows, with their class numbers and their places in the training set."""

    rows: np.ndarray
    labels: np.ndarray
    positions: np.ndarray

    def part(self, chosen: np.ndarray | slice) -> "Sample":
        """Fewer of them."""
        return Sample(self.rows[chosen], self.labels[chosen], self.positions[chosen])


def require_room(
    n_variables: int, degree: int, n_rows: int, n_kept_moments: int, spectral: bool
) -> None:
    """Refuse a size whose Gram matrices, moments and (if `spectral`) eigenvectors do not fit.

    `n_rows` counts the rows that are kept. If they are wide, their span takes those places.
    """
    d, moments = count_features(n_variables, degree), count_moments(n_variables, degree)
    squares = _SQUARES_WITH_EIGENVECTORS if spectral else _SQUARES
    numbers = squares * d * d + (_WORKING_MOMENTS + n_kept_moments) * moments
    if n_rows and is_wide(n_rows, d):
        numbers = (_WIDE_COPIES * n_rows + _WIDE_VECTORS) * d
    require_memory(
        8 * (numbers + n_rows * n_variables),
        f"Degree {degree} on {n_variables:,} variables gives {d:,} features, and QSFA on those",
        "Lower n_pca (--pca) or degree (--degree).",
    )


@dataclass(frozen=True)
class TrainingSet:
    """Reduced rows with their class numbers, or else the moments of each class or of the pairs."""

    reduction: Reduction
    degree: int
    rows: np.ndarray | None = None
    labels: np.ndarray | None = None
    moments: np.ndarray | None = None
    pairs: Pairs | None = None
    row_weights: np.ndarray | None = None
    sample: Sample | None = None
    """Beside moments: rows that they include, and that can be held out."""
    sizes: np.ndarray | None = None
    """The number of rows in each class, if there are neither rows nor class moments to count."""
    lagged: LaggedMoments | None = None
    """Without labels: the moments of the pairs' monomials, in place of the rows."""

    @property
    def pairs_classes(self) -> bool:
        """Whether the derivatives are all pairs within each class."""
        return self.pairs is None and self.lagged is None

    @property
    def basis(self) -> Monomials:
        """The monomials."""
        return monomials(self.reduction.n_variables, self.degree)

    @property
    def n_features(self) -> int:
        """After the polynomial expansion."""
        return count_features(self.reduction.n_variables, self.degree)

    @property
    def is_wide(self) -> bool:
        """Whether the rows are kept, and the features far outnumber them."""
        return self.rows is not None and is_wide(len(self.rows), self.n_features)

    @property
    def n_pca(self) -> int | None:
        """The number of principal components, if there is a PCA."""
        return self.reduction.n_variables if self.reduction.axes.ndim == 2 else None

    @property
    def classical_steps(self) -> list[str]:
        """How raw rows become features, for a report."""
        steps = []
        if self.n_pca is not None:
            steps.append("PCA")
        if self.degree > 1:
            steps.append("polynomial expansion")
        return [*steps, "standardisation"]

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of rows in each class."""
        if self.sizes is not None:
            return self.sizes
        if self.moments is not None:
            return self.moments[:, 0].round().astype(np.int64)
        return np.bincount(np.asarray(self.labels))

    def class_rows(self, k: int) -> np.ndarray:
        """The reduced rows of one class."""
        return self.require_rows()[self.labels == k]

    def require_rows(self) -> np.ndarray:
        """All reduced rows."""
        if self.sizes is not None and self.lagged is None:
            raise ValueError(
                "This needs the training data, and the model's file holds only what its prediction "
                "needs. Fit again. To keep the data in a file, save a QSFAClassifier with "
                "mode='coherent' (--mode coherent), or store the model with pickle."
            )
        if self.rows is None:
            raise ValueError(
                "This needs the training rows, and only their moments were kept. Call fit again, "
                "on an array in memory, with the settings that need rows already in place."
            )
        return self.rows

    def class_moments(self, k: int, dtype: str = "float64") -> np.ndarray:
        """The moments of one class. Those that are kept are always in double precision."""
        if self.moments is not None:
            return self.moments[k]
        return self.basis.moments(self.class_rows(k), self.row_weights, dtype)

    def each_class(self, dtype: str = "float64") -> Iterator[np.ndarray]:
        """The moments of one class after another."""
        numbers = range(len(self.counts))
        moments = (self.class_moments(k, dtype) for k in numbers)
        return track(moments, "Class statistics", len(numbers))

    def with_sample(
        self, n_derivatives: int | str | None, seed: int, pair_weights: str = "equal"
    ) -> "TrainingSet":
        """The same set with a sample of pairs from each class, or with all of them."""
        if n_derivatives is None:
            return replace(self, pairs=None)
        self.require_rows()
        first, second = sampled_pairs(np.asarray(self.labels), n_derivatives, seed)
        weights = np.ones(len(first))
        if pair_weights == "class":
            # A class's sample stands for its n (n - 1) / 2 pairs, each of which weighs 1 / n.
            classes = np.asarray(self.labels)[first]
            weights = (self.counts[classes] - 1) / np.bincount(classes)[classes]
        return replace(self, pairs=Pairs(first, second, weights))

    def summarised(self) -> "TrainingSet":
        """The same set without its rows."""
        if self.moments is not None:
            return self
        moments = np.empty((len(self.counts), self.basis.n_moments))
        for k, values in enumerate(self.each_class()):
            moments[k] = values
        return replace(self, rows=None, labels=None, moments=moments, pairs=None)

    def smallest(self) -> "TrainingSet":
        """Rows or moments, whichever takes less memory."""
        smaller = len(self.counts) * self.basis.n_moments < np.size(np.asarray(self.rows))
        return self.summarised() if smaller else self

    def without_rows(self, are_stored: bool) -> "TrainingSet":
        """The set for a model file: statistics that give the same matrices, or else its `sizes`.

        No statistics will do if the rows themselves `are_stored` in the QRAM.
        """
        if self.rows is None:
            return replace(self, sample=None)
        if not are_stored and self.pairs is None:
            n_moments = count_moments(self.reduction.n_variables, self.degree)
            if len(self.counts) * n_moments <= max(self.rows.size, _MOST_SAVED_MOMENTS):
                return self.summarised()
        elif self.pairs and not are_stored and len(self.rows) > 3 * self.n_features:
            mean = np.average(self.rows, axis=0, weights=self.row_weights)
            B = np.atleast_2d(np.cov(self.rows.T, ddof=0, aweights=self.row_weights))
            A = Differences(self.rows.__getitem__, *self.pairs).new_gram().dense()
            lagged = LaggedMoments(1, mean, 2 * B, A)  # one pair stands for their average
            return TrainingSet(self.reduction, 1, sizes=self.counts, lagged=lagged)
        return TrainingSet(self.reduction, self.degree, sizes=self.counts)

    def recentred(self, X: np.ndarray) -> "TrainingSet":
        """The same set in the variables that one fit would give it together with the raw rows `X`.

        Powers of a variable depend on its centre, so without this the first batch would shape the
        model. A PCA stays as it is, because the directions that it dropped are gone.
        """
        if self.n_pca is not None:
            return self
        old, sample = self.reduction, self.sample
        new = old.including(self._variable_sums(), X)
        if self.moments is None:
            return replace(self, reduction=new, rows=new.converted(self.require_rows(), old))
        if sample is not None:
            sample = sample._replace(rows=new.converted(sample.rows, old))
        moments = self.basis.moved(self.moments, *new.from_other(old))
        return replace(self, reduction=new, moments=moments, sample=sample)

    def _variable_sums(self) -> ColumnSums:
        p = self.reduction.n_variables
        if self.moments is None:
            return ColumnSums.of(self.require_rows(), np.zeros(p), covariance=False)
        total, variables = self.moments.sum(axis=0), slice(1, p + 1)
        sums, squares = self.basis.sums(total), self.basis.squares(total)
        return ColumnSums(int(self.counts.sum()), sums[variables], squares[variables])

    def extended(self, rows: np.ndarray, labels: np.ndarray, renumber: np.ndarray) -> "TrainingSet":
        """With more reduced rows. Class ``k`` of this set becomes class ``renumber[k]``."""
        if self.moments is None:
            labels = np.concatenate([renumber[self.labels], labels])
            return replace(self, rows=np.vstack([self.require_rows(), rows]), labels=labels)
        moments = np.zeros((1 + max(renumber.max(), labels.max()), self.basis.n_moments))
        moments[renumber] = self.moments
        for k in np.unique(labels):
            moments[k] += self.basis.moments(rows[labels == k])
        sample = self.sample
        if sample is not None:
            sample = sample._replace(labels=renumber[sample.labels])
        return replace(self, moments=moments, sample=sample)
