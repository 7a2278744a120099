"""The four monitoring statistics of Shang et al. (doi 10.1002/aic.14888), and their parts."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from qsfa_pl.circuits.tomography import whitening_axes
from qsfa_pl.estimators.training.slow_model import Problem
from qsfa_pl.series.frames import Frames
from qsfa_pl.series.model import TemporalModel
from qsfa_pl.series.statistics import Embedding
from qsfa_pl.series.streaming import FrameMap

STATISTICS = ("t2", "t2_rest", "s2", "s2_rest")
"""T^2 and S^2, of the slow features and of the rest."""

# A feature that never changed in training counts as having this delta value. It is far above the
# rounding error of a change, and far below any real change.
_LEAST_DELTA_VALUE = 1e-16
# A monomial beyond this many standard deviations is an overflow. Below it, its square is finite.
_OVERFLOW = 1e60
# A resting column has moved if it is off by more than single precision would round it.
_RESTING = 1e-6
# The share of each variance that is added to invert a covariance whose features are dependent.
_RIDGE = 1e-9

_Names = tuple[str, ...]
_Measure = Callable[[_Names, np.ndarray], np.ndarray]


class _View:
    """The standardised features of stacks, or their changes over the lag.

    A feature that holds a missing value is replaced by its regression on the others. So a dead
    sensor adds nothing to a statistic, and hides no fault of another.
    """

    def __init__(self, problem: Problem, embedding: Embedding, of_changes: bool) -> None:
        self.features, self.of_changes = problem.features, of_changes
        self.matrix = problem.Xdot if of_changes else problem.X
        self.lag = embedding.lag * of_changes
        self.history = embedding.delays - 1 + self.lag

    def __call__(self, stacks: np.ndarray) -> np.ndarray:
        rows = self.features(stacks)
        if self.of_changes:  # the first rows lack their history, and `FrameMap` makes them NaN
            rows[self.lag :] = rows[self.lag :] - rows[: -self.lag]
        return self._completed(rows) if np.isnan(stacks).any() else rows

    @cached_property
    def axes(self) -> np.ndarray:
        """Gives all white features."""
        return whitening_axes(self.matrix, None)

    def spaces(self, sources: np.ndarray) -> dict[int, np.ndarray]:
        """For each of a stack's `sources`, the space in which it can move the white features.

        That space is spanned by the column's delayed copies and every monomial that holds one. The
        squared part of a row in it is the column's reconstruction-based contribution: how much
        nearer to normal the row comes if that column alone is corrected. So a large fault in one
        column ranks it first, which a split of the statistic's own terms does not ensure.
        """
        # The column of each factor of each monomial. As in `Monomials`, the constant comes first.
        columns = [-1, *sources]
        factors = np.array(list(combinations_with_replacement(columns, self.features.degree))[1:])
        spaces = {}
        for column in np.unique(sources).tolist():
            own = self.axes[(factors == column).any(axis=1) & (self.features.scale > 0)].T
            spaces[column] = scipy.linalg.orth(own) if own.size else own
        return spaces

    @cached_property
    def _precision(self) -> np.ndarray:
        gram = self.matrix.gram.dense()
        return np.linalg.inv(gram + np.diag(_RIDGE * gram.diagonal() + (gram.diagonal() == 0)))

    def _completed(self, rows: np.ndarray) -> np.ndarray:
        varies = self.features.scale > 0
        missing = np.isnan(rows) & varies
        rows[np.isnan(rows)] = 0
        holed = np.flatnonzero(missing.any(axis=1))
        patterns = np.unique(np.packbits(missing[holed], axis=1), axis=0, return_inverse=True)[1]
        for pattern in np.unique(patterns):
            lost = missing[(own := holed[patterns.ravel() == pattern])[0]]
            if lost[varies].all():
                rows[own] = np.nan
            else:
                block = self._precision[lost]
                rows[np.ix_(own, lost)] = -np.linalg.solve(block[:, lost], block @ rows[own].T).T
        return rows


class Charts:
    """The statistics of a model, for the frames of a series in the order of time.

    The remaining features are whatever is uncorrelated with the slow ones. They are computed
    classically, from the covariances and the slow features that the circuits gave.

    Attributes
    ----------
    weights : dict of str to ndarray
        For each statistic, the rows that give its terms, which are uncorrelated with variance 1.
    """

    def __init__(self, model: TemporalModel) -> None:
        self._embedding = embedding = model.statistics.embedding
        self._n_variables = len(model.mean)
        is_plain = embedding.degree == 1 and not embedding.n_pca
        self._views = self._plain = [_View(model.problem, embedding, c) for c in (False, True)]
        if not is_plain:
            plain = Problem(model.statistics.plain.training_set())
            self._plain = [_View(plain, embedding, of_changes) for of_changes in (False, True)]
        X, Xdot = model.problem.X, model.problem.Xdot
        axes = whitening_axes(X, model.settings.kappa_t)
        rest = (axes @ scipy.linalg.null_space(X.gram_times(model.weights) @ axes)).T
        delta_values, mix = np.linalg.eigh(Xdot.gram_times(rest) @ rest.T)
        groups = {"": (model.weights, model.delta_values), "_rest": (mix.T @ rest, delta_values)}
        self.weights = {}
        for suffix, (weights, deltas) in groups.items():
            self.weights["t2" + suffix] = weights
            self.weights["s2" + suffix] = (
                weights / np.sqrt(deltas.clip(_LEAST_DELTA_VALUE))[:, None]
            )

    def history(self, name: str) -> int:
        """How many earlier frames a statistic needs."""
        return self._views[name.startswith("s2")].history

    def values(self, series: Frames, names: _Names = STATISTICS) -> np.ndarray:
        """One column for each named statistic.

        An overflow makes all of them infinite, and a resting column that moves does so for
        ``t2_rest``.
        """

        def statistics(own: _Names, stacks: np.ndarray) -> np.ndarray:
            _, _, values, culprits = self._terms(own, stacks)
            return np.where(culprits.any(axis=2), np.inf, values)

        return np.hstack([self._each(statistics, own, series, len(own)) for own in _by_view(names)])

    def contributions(self, series: Frames, names: _Names) -> np.ndarray:
        """The sum of the named statistics that a row has, shared among the columns."""
        total, *more = (self._shares(series, own) for own in _by_view(names))
        for changes in more:
            np.add(total, changes, out=total, where=~np.isnan(changes))
        return total

    def distances(self, series: Frames) -> np.ndarray:
        """How far each stack is from the mean, and its change from 0, in standard deviations."""

        def distance(names: _Names, stacks: np.ndarray) -> np.ndarray:
            view = self._plain[names[0] == "s2"]
            return np.linalg.norm(view(self._tamed(stacks)[0]) @ view.axes, axis=1, keepdims=True)

        return np.hstack([self._each(distance, (name,), series, 1) for name in ("t2", "s2")])

    def _each(self, function: _Measure, names: _Names, series: Frames, width: int) -> np.ndarray:
        sizes = width, len(self._views[0].features.mean), self._embedding.delays
        mapping = FrameMap(partial(function, names), *sizes, self.history(names[0]), fills=False)
        return np.asarray(mapping(series))

    def _tamed(self, stacks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stacks with NaN for an overflow; and which variables overflow, and which woke up."""
        reduction, newest = self._plain[0].features.reduction, slice(self._n_variables)
        with np.errstate(over="ignore", invalid="ignore"):
            off = np.abs(stacks - reduction.centre)
            is_wild = np.isinf(off) | (
                off * reduction.axes > _OVERFLOW ** (1 / self._embedding.degree)
            )
        has_moved = (reduction.axes == 0) & (off > _RESTING * np.abs(reduction.centre))
        tamed = np.where(is_wild, np.nan, stacks) if is_wild.any() else stacks
        return tamed, is_wild[:, newest], has_moved[:, newest]

    def _rows(self, stacks: np.ndarray, of_changes: bool) -> np.ndarray:
        """The model's features, or their changes, with none missing."""
        view = self._views[of_changes]
        if not (self._embedding.n_pca and np.isnan(stacks).any()):
            return view(stacks)
        # Each principal component holds every column, so the stacks are completed before the PCA.
        restored = self._plain[0].features.reduction.restored
        start = self._plain[0](
            np.where(np.isnan(stacks), np.nan, np.roll(stacks, view.lag, axis=0))
        )
        if not of_changes:
            return view.features(restored(start))
        return view.features(restored(start + self._plain[1](stacks))) - view.features(
            restored(start)
        )

    def _terms(self, names: _Names, stacks: np.ndarray) -> tuple[np.ndarray, ...]:
        """The stacks and their rows of features, the statistics, and what makes each infinite."""
        stacks, is_wild, has_moved = self._tamed(stacks)
        rows = self._rows(stacks, names[0].startswith("s2"))
        values = np.column_stack([np.square(rows @ self.weights[n].T).sum(axis=1) for n in names])
        values[np.isnan(rows[:, 0])] = np.nan
        culprits = np.stack([is_wild | (has_moved & (name == "t2_rest")) for name in names], axis=1)
        return stacks, rows, values, culprits

    def _shares(self, series: Frames, names: _Names) -> np.ndarray:
        """`contributions` to statistics of one view."""
        sources, width = series.variables.sources, series.variables.n_columns
        # Each principal component holds every column, so columns are blamed without the PCA.
        view = (self._plain if self._embedding.n_pca else self._views)[names[0].startswith("s2")]
        spaces = view.spaces(np.tile(sources, self._embedding.delays))

        def shared(names: _Names, stacks: np.ndarray) -> np.ndarray:
            stacks, rows, values, culprits = self._terms(names, stacks)
            terms = (view(stacks) if self._embedding.n_pca else rows) @ view.axes
            parts = np.zeros((len(stacks), width))
            for column, space in spaces.items():
                parts[:, column] = np.square(terms @ space).sum(axis=1)
            parts[~parts.any(axis=1)] = np.isin(range(width), sources)
            parts *= values.sum(axis=1, keepdims=True) / parts.sum(axis=1, keepdims=True)
            rows_at_fault, variables = np.nonzero(culprits.any(axis=1))
            parts[rows_at_fault] = np.nan_to_num(parts[rows_at_fault])
            parts[rows_at_fault, sources[variables]] = np.inf
            return parts

        return self._each(shared, names, series, width)


def _by_view(names: _Names) -> list[_Names]:
    """The T^2 among these statistics, and then the S^2."""
    groups = (tuple(name for name in names if name.startswith(kind)) for kind in ("t2", "s2"))
    return [group for group in groups if group]
