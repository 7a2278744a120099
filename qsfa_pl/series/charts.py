"""The four monitoring statistics of Shang et al. (doi 10.1002/aic.14888), and their parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from qsfa_pl.circuits.tomography import whitening_axes
from qsfa_pl.series.model import Covariances, Projection, TemporalModel
from qsfa_pl.series.streaming import FrameMap

STATISTICS = ("t2", "t2_rest", "s2", "s2_rest")
"""T^2 and S^2, of the slow features and of the rest."""

# A feature that never changed in training counts as having this delta value. It is far above the
# rounding error of a change, and far below any real change.
_LEAST_DELTA_VALUE = 1e-16


@dataclass(frozen=True)
class Chart:
    """One statistic: the squared norm of some white features, or of their change over the lag.

    Attributes
    ----------
    white : Projection
        Gives those features, scaled so that the terms of the sum are uncorrelated with variance 1.
    of_changes : bool
        Whether it is an S^2.
    """

    model: TemporalModel
    white: Projection
    of_changes: bool

    def values(self) -> FrameMap:
        """The statistic, as one column."""
        return self._mapping(self._values, 1)

    def contributions(self) -> FrameMap:
        """The statistic, shared among the columns in proportion to their `_reconstructions`."""
        whole, spaces = _reconstructions(self.model, self.of_changes)

        def shared_out(stacks: np.ndarray) -> np.ndarray:
            terms = self._terms(whole, stacks)
            parts = np.column_stack([np.square(terms @ space).sum(axis=1) for space in spaces])
            parts[~parts.any(axis=1)] = 1
            return self._values(stacks) * parts / parts.sum(axis=1, keepdims=True)

        return self._mapping(shared_out, len(spaces))

    def _values(self, stacks: np.ndarray) -> np.ndarray:
        return np.square(self._terms(self.white, stacks)).sum(axis=1, keepdims=True)

    def _terms(self, white: Projection, stacks: np.ndarray) -> np.ndarray:
        terms, lag = white(stacks), self.model.statistics.embedding.lag
        if self.of_changes:
            terms[lag:] = terms[lag:] - terms[:-lag]  # the first rows lack history, and become NaN
        return terms

    def _mapping(self, function: Callable[[np.ndarray], np.ndarray], width: int) -> FrameMap:
        embedding = self.model.statistics.embedding
        history = embedding.delays - 1 + self.of_changes * embedding.lag
        return FrameMap(function, width, embedding.delays, history, fills=False)


def charts_of(model: TemporalModel) -> dict[str, Chart]:
    """The four statistics of a model.

    The remaining features are whatever is uncorrelated with the slow ones. They are computed
    classically, from the covariances and the slow features that the circuits gave.
    """
    X, Xdot = model.covariances.X, model.covariances.Xdot
    axes = whitening_axes(X, model.settings.kappa_t)
    rest = (axes @ scipy.linalg.null_space(X.gram_times(model.weights) @ axes)).T
    delta_values, mix = np.linalg.eigh(Xdot.gram_times(rest) @ rest.T)
    groups = {"": (model.weights, model.delta_values), "_rest": (mix.T @ rest, delta_values)}
    charts = {}
    for suffix, (weights, deltas) in groups.items():
        of_changes = weights / np.sqrt(deltas.clip(_LEAST_DELTA_VALUE))[:, None]
        charts["t2" + suffix] = Chart(model, Projection(model.features, weights), False)
        charts["s2" + suffix] = Chart(model, Projection(model.features, of_changes), True)
    return {name: charts[name] for name in STATISTICS}


def _reconstructions(model: TemporalModel, of_changes: bool) -> tuple[Projection, list[np.ndarray]]:
    """All white features, or their changes, and for each column the space that it can move them in.

    That space is spanned by the column's delayed copies and every monomial that holds one. The
    squared part of a row in it is the column's reconstruction-based contribution: how much nearer
    to normal the row comes if that column alone is corrected. So a large fault in one column ranks
    it first, which a split of the statistic's own terms does not ensure.
    """
    covariances, statistics = model.covariances, model.statistics
    if statistics.embedding.n_pca:  # Each principal component holds every column, so do without.
        plain = replace(statistics.embedding, degree=1, n_pca=None)
        covariances = Covariances(
            replace(statistics, embedding=plain, reduction=None, expanded=None)
        )
    features, n_columns = covariances.standardised[0], len(model.mean)
    axes = whitening_axes(covariances.Xdot if of_changes else covariances.X, None)
    # The column of each factor of each monomial. As in `Monomials`, the constant comes first.
    variables = [-1, *np.arange(features.reduction.n_variables) % n_columns]
    factors = np.array(list(combinations_with_replacement(variables, features.degree))[1:])
    holds = [(factors == column).any(axis=1) & (features.scale > 0) for column in range(n_columns)]
    spaces = [scipy.linalg.orth(axes[rows].T) if rows.any() else axes[rows].T for rows in holds]
    return Projection(features, axes.T), spaces
