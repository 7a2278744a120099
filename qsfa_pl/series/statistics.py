"""What `TemporalQSFA` keeps of its series: two covariances, and the last few frames."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse

from qsfa_pl._limits import require_memory
from qsfa_pl.estimators.parameters import check_values
from qsfa_pl.estimators.saved import (
    Arrays,
    lagged_in,
    lagged_out,
    reduction_in,
    reduction_out,
    require,
    saved_array,
)
from qsfa_pl.estimators.settings import Settings
from qsfa_pl.linalg.monomials import count_features, monomials
from qsfa_pl.linalg.reduction import HEAD_ROWS, ColumnSums, Reduction, rounding_of
from qsfa_pl.linalg.time_steps import Step
from qsfa_pl.qram.lagged import LaggedMoments
from qsfa_pl.qram.training_set import TooLittleDataError, TrainingSet
from qsfa_pl.series.frames import Frames, Variables
from qsfa_pl.series.inputs import common_step
from qsfa_pl.series.streaming import Pairing

# Square matrices alive at the peak of a fit: the two covariances as kept, standardised and stored,
# and the eigenvectors of one with LAPACK's workspace.
_SQUARES = 12
# Principal axes that an early batch fixed are stale if they keep less than this share of the
# variance that the best ones would keep.
_FRESH_AXES = 0.9
# A chunk that starts this many steps after the last one has lost a row between them.
_LATEST = 1.5


@dataclass(frozen=True)
class Embedding(Settings):
    """The parameters that turn frames into pairs of features."""

    lag: int
    delays: int
    degree: int
    n_pca: int | None

    def n_variables(self, n_columns: int) -> int:
        """How many variables the monomials are made of."""
        return self.n_pca or n_columns * self.delays

    def n_features(self, n_columns: int) -> int:
        """How many features QSFA runs on."""
        return count_features(self.n_variables(n_columns), self.degree)

    def require_room(self, n_columns: int) -> None:
        """Refuse, before any pass over the data, what it cannot give or memory cannot hold."""
        if (self.n_pca or 0) > (stacked := n_columns * self.delays):
            raise ValueError(
                f"n_pca={self.n_pca} is more than {n_columns} feature(s) with delays={self.delays} "
                f"can give. The largest possible value is {stacked}."
            )
        d = max(stacked, self.n_features(n_columns))
        remedy = "Lower degree or delays, or set n_pca. If each row is a variable, transpose X."
        require_memory(8 * _SQUARES * d * d, f"The covariances of {d:,} features", remedy)


@dataclass(frozen=True)
class Statistics:
    """All series so far.

    Attributes
    ----------
    variables : Variables
        Those of a frame.
    linear : LaggedMoments
        Of the stacks of delayed frames, in the data's own units.
    tail : ndarray of shape (n_frames, n_variables)
        The end of the last series, as far back as a pair with a later chunk can reach.
    rounding : ndarray of shape (n_variables,)
        The share of each variable's values that is rounding error, and so no signal.
    reduction, expanded : optional
        Above degree 1, once there is a pair: the variables, and the moments of their monomials.
    step, end : optional
        Where the series have times: that between two frames, and that of the last one.
    """

    embedding: Embedding
    variables: Variables
    linear: LaggedMoments
    tail: np.ndarray
    rounding: np.ndarray
    reduction: Reduction | None = None
    expanded: LaggedMoments | None = None
    step: Step | None = None
    end: float | None = None

    @classmethod
    def empty(cls, embedding: Embedding, variables: Variables) -> "Statistics":
        """Before the first series."""
        embedding.require_room(width := len(variables.sources))
        linear = LaggedMoments.empty(width * embedding.delays)
        return cls(embedding, variables, linear, np.empty((0, width)), np.ones(width))

    @property
    def pairing(self) -> Pairing:
        """How the pairs of `linear` are formed."""
        return Pairing(self.embedding.lag, self.embedding.delays, len(self.linear.mean))

    def including(self, series: list[Frames], continues: bool) -> "Statistics":
        """With more series. If it `continues`, the first one follows the last one before it."""
        reach, first, last = self.pairing.reach, series[0], series[-1]
        earlier = self.tail if continues and self._leads_to(first) else self.tail[:0]
        tail, ages = last.part(max(0, len(last) - reach), len(last)).read()
        if ages is not None:
            tail = tail[len(tail) - 1 - ages[-1] :]
        elif len(series) == 1:
            tail = np.vstack([earlier, tail])[-reach:]
        # One value that single precision cannot hold shows that a column is in double precision.
        roundings = (_rounding(one.frames)[one.variables.sources] for one in series)
        grown = replace(
            self,
            tail=np.array(tail, dtype=float),
            rounding=np.min([self.rounding, *roundings], axis=0),
            step=self.step or common_step(series),
            end=last.timing.ends and last.timing.ends[1],
        )
        if len(earlier):
            # This holds exactly the pairs that begin in the earlier chunk and end in the new one.
            head, ages = first.part(0, reach).read()
            unbroken = head if ages is None else head[ages == np.arange(len(ages))]
            seam = np.vstack([earlier, unbroken])
            series = [*series, Frames(seam, Variables.plain(seam.shape[1]))]
        grown = replace(grown, linear=self.linear + self.pairing.moments(series))
        return (
            grown._expanding(series) if self.embedding.degree > 1 and grown.linear.count else grown
        )

    def _leads_to(self, series: Frames) -> bool:
        """Whether a series starts one step after the last, as far as their times tell."""
        step = self.step or series.timing.step
        if step is None or self.end is None or series.timing.ends is None:
            return True
        return 0 < series.timing.ends[0] - self.end < _LATEST * step.size * step.factor

    def _expanding(self, series: list[Frames]) -> "Statistics":
        """With the monomials of the `series` that `linear` has just taken in.

        The variables are centred and scaled anew with each batch, and the earlier moments are
        rewritten in them. So a first batch that is unlike the rest costs no precision.
        """
        degree, old = self.embedding.degree, self.reduction
        new = self._fresh_reduction() if old is None or old.axes.ndim == 1 else self._rescaled(old)
        width = count_features(new.n_variables, degree)
        pairing = replace(self.pairing, width=width, features=partial(_monomials, new, degree))
        expanded = pairing.moments(series)
        if old is not None and self.expanded is not None:
            before, after = (np.linalg.norm(np.atleast_2d(r.axes), axis=0) for r in (old, new))
            ratio = np.divide(after, before, out=np.zeros(len(after)), where=before > 0)
            expanded += _substituted(self.expanded, degree, ratio, new(old.centre[None])[0])
        return replace(self, reduction=new, expanded=expanded)

    @property
    def plain(self) -> "Statistics":
        """Of the stacks themselves, with no PCA and no monomials."""
        embedding = replace(self.embedding, degree=1, n_pca=None)
        return replace(self, embedding=embedding, reduction=None, expanded=None)

    def _fresh_reduction(self) -> Reduction:
        linear, n_pca = self.linear, self.embedding.n_pca
        products = linear.scatter if n_pca else linear.scatter.diagonal()
        sums = ColumnSums(2 * linear.count, np.zeros(len(linear.mean)), products)
        rounding = np.tile(self.rounding, self.embedding.delays)
        return Reduction.from_sums(sums, linear.mean, n_pca, rounding=rounding)

    def _rescaled(self, old: Reduction) -> Reduction:
        """The same principal axes, which monomials cannot leave, at the present mean and scale."""
        covariance, best = self.linear.covariance, self._fresh_reduction().axes
        if np.count_nonzero(old.axes.any(axis=0)) < np.count_nonzero(best.any(axis=0)):
            raise ValueError(
                "Above degree 1 the first batch fixes the principal axes, and it had fewer than "
                f"n_pca={old.n_variables} independent directions. Start again with a longer batch, "
                "or call fit."
            )
        share = _variance_along(old.axes, covariance) / _variance_along(best, covariance)
        if share < _FRESH_AXES:
            raise ValueError(
                "Above degree 1 the first batch fixes the principal axes, and they keep only "
                f"{share:.0%} of the variance that a PCA of all batches would. Start with a batch "
                "that is like the rest, or call fit.",
            )
        variances = np.einsum("ij,ij->j", old.axes, covariance @ old.axes)
        return Reduction(self.linear.mean, old.axes / np.sqrt(variances + (variances == 0)))

    def training_set(self) -> TrainingSet:
        """What QSFA runs on. Its raw rows are the stacks."""
        if not self.linear.count:
            raise TooLittleDataError(
                f"lag={self.embedding.lag} and delays={self.embedding.delays} leave no pairs: a "
                f"series needs {self.pairing.reach + 1} frames without a gap, and none has more "
                f"than {self.pairing.reach} sample(s). Lower lag or delays, or give longer series."
            )
        reduction, moments = self.reduction, self.expanded
        if reduction is None or moments is None:
            reduction = self._fresh_reduction()
            moments = self.linear.mapped(reduction.axes, np.zeros(reduction.n_variables))
        sizes = np.array([moments.count])
        return TrainingSet(reduction, self.embedding.degree, sizes=sizes, lagged=moments)

    def written(self, prefix: str) -> tuple[dict[str, Any], Arrays]:
        """The entry and the arrays of a model file."""
        arrays = {"rounding": self.rounding} | ({"tail": self.tail} if len(self.tail) else {})
        arrays |= lagged_out(self.linear, "linear_")
        if self.reduction is not None and self.expanded is not None:
            arrays |= reduction_out(self.reduction) | lagged_out(self.expanded, "expanded_")
        entry = {"embedding": asdict(self.embedding), "pairs": self.linear.count}
        end = self.end if self.end is not None and np.isfinite(self.end) else None
        entry |= {"variables": self.variables.written(), "step": self.step, "end": end}
        return entry, {prefix + k: v for k, v in arrays.items()}

    @classmethod
    def read(cls, entry: dict[str, Any], arrays: Arrays, prefix: str, width: int) -> "Statistics":
        """What `written` wrote for `width` columns, checked. Version 3 has no times."""
        variables = Variables.read(entry.get("variables"), width)
        columns, step, end = len(variables.sources), entry.get("step"), entry.get("end")
        own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        embedding, count = Embedding(**entry["embedding"]), int(entry["pairs"])
        check_values(asdict(embedding))
        require(isinstance(embedding.delays, int) and count > 0, "pairs")
        stacked = columns * embedding.delays
        tail = saved_array(own, "tail", None, columns) if "tail" in own else np.empty((0, columns))
        found = cls(
            embedding,
            variables,
            lagged_in(own, "linear_", count, stacked),
            tail,
            saved_array(own, "rounding", columns),
            step=step and Step(float(step[0]), step[1] and str(step[1])),
            end=end and float(end),
        )
        if embedding.degree == 1:
            return found
        require(embedding.degree <= len(own["expanded_mean"]), "degree")
        expanded = lagged_in(own, "expanded_", count, embedding.n_features(columns))
        return replace(found, reduction=reduction_in(own, stacked), expanded=expanded)


def _substituted(
    moments: LaggedMoments, degree: int, ratio: np.ndarray, offset: np.ndarray
) -> LaggedMoments:
    """From the statistics of the monomials of ``z``, those of ``ratio * z + offset``."""
    # As in `Monomials`, a monomial is a sorted tuple of variables, and number 0 is the constant.
    tuples = list(combinations_with_replacement(range(1 + len(ratio)), degree))
    places = {factors: place for place, factors in enumerate(tuples)}
    factors = np.array(tuples)
    # A shifted polynomial is its own Taylor series. The derivative along the offset turns each
    # factor in turn into the constant.
    lower = [places[(0, *row[:k], *row[k + 1 :])] for row in tuples for k in range(degree)]
    entries = np.append(0.0, offset)[factors].ravel(), (lower, np.arange(len(lower)) // degree)
    derivative = scipy.sparse.csr_array(entries, (len(tuples), len(tuples)))
    matrix = identity = scipy.sparse.eye_array(len(tuples), format="csr")
    for k in range(degree, 0, -1):
        matrix = identity + derivative @ matrix / k
    matrix = scipy.sparse.diags_array(np.append(1.0, ratio)[factors].prod(axis=1)).tocsr() @ matrix
    return moments.mapped(matrix[1:, 1:], (np.append(1.0, moments.mean) @ matrix)[1:])


def _rounding(frames: Any) -> np.ndarray:
    """`rounding_of`, for which a few frames are no evidence unless they need double precision."""
    if len(frames) >= HEAD_ROWS:
        return rounding_of(frames)
    with np.errstate(over="ignore", invalid="ignore"):
        single = (frames := np.asarray(frames)).astype(np.float32)
        needs_double = (np.abs(single - frames) > 0).any(axis=0)
    return np.where(needs_double, rounding_of(frames), rounding_of(single))


def _monomials(reduction: Reduction, degree: int, stacks: np.ndarray) -> np.ndarray:
    return monomials(reduction.n_variables, degree).expand(reduction(stacks))[1:].T


def _variance_along(axes: np.ndarray, covariance: np.ndarray) -> float:
    """The variance in the span of orthogonal `axes` of any length. No data has none."""
    used = axes[:, axes.any(axis=0)]
    unit = used / np.linalg.norm(used, axis=0)
    return float(np.sum(unit * (covariance @ unit))) or 1.0
