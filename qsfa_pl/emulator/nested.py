"""The whitening and the nested slow feature map, from the two Gram matrices alone."""

from functools import singledispatch
from typing import Any

import numpy as np

from qsfa_pl.emulator.blocks import block_of, metric_of
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError, remembered
from qsfa_pl.emulator.metric import Basis, Metric
from qsfa_pl.emulator.slow_search import Search
from qsfa_pl.linalg.conditioning import removed_directions
from qsfa_pl.linalg.matrices import SMALL, GramOnly, Span, StoredMatrix, eigh
from qsfa_pl.templates import SingularValueTransform, SlowFeatureMap, Whitening


def whitening_gains(op: Whitening, how: Evaluation) -> np.ndarray:
    """The factor by which each right singular vector of ``X`` is multiplied."""
    scale = op.encoding.normalisation

    def gains() -> np.ndarray:
        values = op.X.singular_values
        exact = how(op.function, values / scale)
        return (exact * how.misjudged(values)).clip(-1, 1) if how.noise else exact

    return remembered(op.X, "whitening gains", (op.function, scale, how), gains)


@block_of.register
def _whitening(op: Whitening, how: Evaluation) -> np.ndarray:
    if not op.is_stored:
        if how.noise:
            raise UnsupportedError(f"{op.name} of a block encoding with singular value noise")
        return block_of.dispatch(SingularValueTransform)(op, how)
    vectors = op.X.spectrum[1]
    return (vectors * last_gains(whitening_gains(op, how), op.X)) @ vectors.T


@metric_of.register
def _slow_feature_map(op: SlowFeatureMap, how: Evaluation) -> Metric:
    if not op.whitening.is_stored:
        return metric_of(op.template, how)
    return slow_metric(op.projection, how)


@singledispatch
def slow_metric(projection: Any, how: Evaluation) -> Metric:
    """The paper's projection after its whitening. Another construction registers its own rule."""
    whitening = projection.whitening
    step, X, Xdot = projection.function, whitening.X, projection.hyperparameters["Xdot"]
    scale = projection.encoding.normalisation
    if how.polynomials == "exact":
        values, basis = all_directions(X, Xdot, whitening_gains(whitening, how))
        return Metric(basis, how(step, values * whitening.normalisation / scale))
    # An ideal step is zero above its upper end, so the directions there need not be found.
    if how.noise:
        gains = whitening_gains(whitening, how) * whitening.normalisation
        values, basis = slow_directions_under(X, Xdot, gains, step.high * scale)
    else:
        rank = whitening.hyperparameters["rank"]
        values, basis = slow_directions(X, Xdot, rank, step.high * scale)
    return Metric(basis, how(step, values / scale) / whitening.normalisation)


def narrowed(X: StoredMatrix, Xdot: StoredMatrix) -> tuple[StoredMatrix, StoredMatrix, Span | None]:
    """For wide data, both matrices in the coordinates of the span of its rows, and that span.

    The slow features are the same there, and the matrices are small. Other data is left as it is.
    """
    if (span := X.span) is None:
        return X, Xdot, None
    if Xdot.span is span:
        return X.narrow, Xdot.narrow, span
    if X.narrow.singular_values[0] > 0 and span.n_rest:
        return X, Xdot, None
    # The whitening removes all that is outside the span, so it does not matter where Xdot moves.
    inside = remembered(X, "Xdot in the span", Xdot.key, lambda: GramOnly.within(span, Xdot))
    return X.narrow, inside, span


def last_gains(gains: np.ndarray, matrix: StoredMatrix) -> np.ndarray:
    """`gains`, cut or padded with zeros in front to the length of the spectrum of `matrix`.

    Both are in ascending order of the singular values, and a narrowed matrix has fewer of those.
    """
    count = len(matrix.spectrum[0])
    return np.concatenate([np.zeros(count), gains])[-count:]


def all_directions(
    X: StoredMatrix, Xdot: StoredMatrix, gains: np.ndarray
) -> tuple[np.ndarray, Basis]:
    """Singular values of ``Xdot P``, and ``V.T P`` for its right vectors ``V``.

    ``P`` multiplies the right singular vectors of `X` by `gains`.
    """
    small, small_dot, span = narrowed(X, Xdot)

    def directions() -> tuple[np.ndarray, Basis]:
        (values, right), own = small.spectrum, last_gains(gains, small)
        whitening = right * own
        squares, vectors = eigh(small_dot.gram_times(whitening.T) @ whitening)
        basis = Basis(vectors.T @ whitening.T, span)
        # The whitened data has orthogonal columns, so its energies need no product with the basis.
        basis.record(X, np.einsum("i,ij,ij->j", np.square(values * own), vectors, vectors))
        return np.sqrt(squares.clip(0)), basis

    return remembered(small, "all directions", (small_dot.key, gains.tobytes()), directions)


def slow_directions(
    X: StoredMatrix, Xdot: StoredMatrix, rank: int, limit: float
) -> tuple[np.ndarray, Basis]:
    """`all_directions` for an exact whitening of the leading `rank` directions of `X`.

    Singular values above `limit` may be left out.
    """
    small, small_dot, span = narrowed(X, Xdot)
    removed = removed_directions(small, min(rank, small.shape[1]))
    if removed is not None and (factor := small.cholesky) is not None:

        def search() -> Search:
            # A feature L^-T z has no part in a removed direction u if z has none in L^-1 u.
            without = np.linalg.qr(factor.solve(removed).T)[0].T
            whitening = factor.solve_transposed, factor.solve
            return Search(small_dot.gram, *whitening, without, span, factor.dtype)

        return remembered(small, "slow directions", (Xdot.key, rank), search).below(limit)
    return all_directions(X, Xdot, 1 / X.singular_values[-rank:])


def slow_directions_under(
    X: StoredMatrix, Xdot: StoredMatrix, gains: np.ndarray, limit: float
) -> tuple[np.ndarray, Basis]:
    """`all_directions`, of which those with singular values above `limit` may be left out."""
    if X.shape[1] > SMALL and X.span is None:
        first = np.flatnonzero(gains)[0]
        vectors, own = X.spectrum[1][:, first:], gains[first:]

        def search() -> Search:
            whitening = (lambda z: (z * own) @ vectors.T), (lambda w: (w @ vectors) * own)
            return Search(Xdot.gram, *whitening, np.empty((0, len(own))), None, Xdot.gram.dtype)

        return remembered(X, "slow directions", (Xdot.key, gains.tobytes()), search).below(limit)
    return all_directions(X, Xdot, gains)
