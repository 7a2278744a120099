"""Choose the depth of the direct circuit's polynomial, on training rows that are held out.

The depth is the regulariser: the polynomial inverts the singular values above ``4 / depth`` of the
matrix's norm, and damps the others. A ladder is a run of depths that are tried together.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from qsfa_pl.polynomials._filter import MAX_DEPTH
from qsfa_pl.qram.training_set import Sample, TrainingSet

RightAt = Callable[[list[int]], np.ndarray]
"""``right_at(depths)``: for each held-out row and depth, whether the row gets its own class."""

MOST_ROWS = 10_000  # They measure an error rate of 2% to 0.14%, and more would change little.
_ENOUGH_ROWS = 1000  # Further folds are held out until there are this many rows.
_FOLDS = 6
# In units of the matrix's norm. The first depth lets the constant feature through, and the last
# one stands for a ridge 256 times as small.
_LADDER = 4 * 2 ** (np.arange(17) / 4)
_MOST_LADDERS = 3  # They reach singular values of 1 / 4,096 of a feature's spread.
# Where accuracy has stopped rising, it may rise again at a far greater depth. Depths this factor
# apart are then probed, up to the greatest. Ridges 16 times apart miss no broad range.
_PROBE_FACTOR = 4
# Luck gives one of the probes, which are at most nine and alike, such a lead in under 1% of fits.
_PROBE_STANDARD_ERRORS = 3
# From these accuracies on, probing has too little to gain for the time that it takes.
_GOOD_IF_QUICK, _GOOD_IF_SLOW = 0.98, 0.8
# Subtracting a term this many times the usual one from a sum leaves about six digits of the rest.
_LARGEST_TERM = 1e12
_GOLDEN_RATIO = (1 + sqrt(5)) / 2


def depth_ladder(norm: float) -> list[int]:
    """The depths to try on features of unit variance, whose matrix has this Frobenius norm."""
    halves = np.round(_LADDER * norm / 2).astype(np.int64)
    return np.unique((2 * halves - 3).clip(1, MAX_DEPTH)).tolist()


def shallowest_good(accuracies: dict[int, float], n_rows: int, slack: float) -> int:
    """The smallest depth within one standard error, or `slack`, of the best accuracy."""
    best = max(accuracies.values())
    least = best - max(sqrt(best * (1 - best) / n_rows), slack)
    return min(depth for depth, accuracy in accuracies.items() if accuracy >= least)


def is_clearly_ahead(right: np.ndarray, others_right: np.ndarray, errors: float) -> bool:
    """Whether one classifier is right on more of the same rows, by so many standard `errors`.

    If the two were equally good, each row on which they differ would be a coin toss (McNemar).
    """
    lead, disputed = right.sum() - others_right.sum(), (right != others_right).sum()
    return bool(lead > errors * np.sqrt(disputed))


def search(
    norm: float, right_at: RightAt, slack: float = 0.0, is_quick: bool = True
) -> tuple[int, dict[int, float]]:
    """The depth to use, and the accuracies among which it was chosen.

    Ladder follows ladder while the accuracy is still rising. A plateau may also mean that the
    signal lies in far smaller singular values, as the difference of two large columns does. So
    greater depths are probed, and a last ladder leads up to the first that is clearly better.
    """
    right: dict[int, np.ndarray] = {}

    def tried(depths: list[int]) -> dict[int, np.ndarray]:
        return dict(zip(depths, right_at(depths).T, strict=True))

    def choice() -> tuple[int, dict[int, float]]:
        accuracies = {depth: float(right[depth].mean()) for depth in sorted(right)}
        return shallowest_good(accuracies, len(right[min(right)]), slack), accuracies

    for number in range(_MOST_LADDERS):
        right |= tried(ladder := depth_ladder(norm * (_LADDER[-1] / _LADDER[0]) ** number))
        if not len(right[ladder[0]]):
            return ladder[0], {}  # where no row can be spared, the strongest regulariser
        if 2 * choice()[0] < ladder[-1]:
            break
    best = max(right.values(), key=np.sum)
    if best.mean() < (_GOOD_IF_QUICK if is_quick else _GOOD_IF_SLOW) and max(right) < MAX_DEPTH:
        probes = tried(_probes_after(max(right)))
        if is_clearly_ahead(max(probes.values(), key=np.sum), best, _PROBE_STANDARD_ERRORS):
            right |= probes
            right |= tried(depth_ladder(choice()[0] / _LADDER[-1]))
    return choice()


def _probes_after(depth: int) -> list[int]:
    probes = []
    while depth < MAX_DEPTH:
        probes.append(depth := min(_PROBE_FACTOR * depth + 1, MAX_DEPTH))
    return probes


def folds(training: TrainingSet) -> Iterator[tuple[TrainingSet, Sample]]:
    """The rest of the training set, and the rows that were taken out of it, a few times over."""
    sample, counts = sample_of(training), training.counts
    if training.moments is not None and len(sample.rows):
        sample = sample.part(~_are_outliers(sample.rows, training.degree))
    size = min(MOST_ROWS, ceil(counts.sum() / _FOLDS))
    for start in range(0, min(len(sample.rows), _ENOUGH_ROWS), size):
        fold = sample.part(slice(start, start + size))
        leaves_some = np.bincount(fold.labels, minlength=len(counts)) < counts
        if len((fold := fold.part(leaves_some[fold.labels])).rows):
            yield _without(training, fold), fold


def _are_outliers(rows: np.ndarray, degree: int) -> np.ndarray:
    """Which rows are so far out that subtracting their moments would leave only rounding."""
    low, high = np.quantile(rows[:_ENOUGH_ROWS], [0.1, 0.9], axis=0)
    reach = np.where(high > low, (high - low) * _LARGEST_TERM ** (1 / (2 * degree)), np.inf)
    return ((rows < low - reach) | (rows > high + reach)).any(axis=1)


def first_to_hold_out(positions: np.ndarray) -> np.ndarray:
    """The places, among these positions in the training set, of the rows to hold out, in order.

    The order depends on the positions alone, so `fit`, `partial_fit` and Dask agree. Multiples of
    the golden ratio spread any run of it evenly over the set, even if the labels are sorted.
    """
    return np.argsort(positions * _GOLDEN_RATIO % 1)[:MOST_ROWS]


def sample_of(training: TrainingSet) -> Sample:
    """The rows that can be held out, in the order in which they are."""
    if training.rows is not None:
        places = first_to_hold_out(np.arange(len(training.rows)))
        return Sample(training.rows[places], np.asarray(training.labels)[places], places)
    if training.sample is not None:
        return training.sample
    nothing = np.empty(0, dtype=np.int64)
    return Sample(np.empty((0, training.reduction.n_variables)), nothing, nothing)


def has_fair_sample(training: TrainingSet) -> bool:
    """Whether the rows that can be held out stand for the whole set.

    A model file holds none, so after loading they all come from the later batches. Those must have
    every class, and be many, or most of the set.
    """
    if not len((sample := sample_of(training)).rows):
        return False
    n_lost = int(sample.positions.min())  # the first row of a set is the first to be held out
    is_large = 2 * n_lost <= training.counts.sum() or len(sample.rows) >= _ENOUGH_ROWS
    return not n_lost or bool(is_large and len(np.unique(sample.labels)) == len(training.counts))


def _without(training: TrainingSet, fold: Sample) -> TrainingSet:
    if training.moments is None:
        rows, labels = training.require_rows(), np.asarray(training.labels)
        rows, labels = (np.delete(part, fold.positions, axis=0) for part in (rows, labels))
        return replace(training, rows=rows, labels=labels)
    moments = training.moments.copy()
    for k in np.unique(fold.labels):
        moments[k] -= training.basis.moments(fold.rows[fold.labels == k])
    return replace(training, moments=moments, sample=None)
