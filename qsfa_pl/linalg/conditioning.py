"""The range of singular values that a whitening has to invert."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.sparse.linalg import LinearOperator, eigsh

from qsfa_pl.linalg.matrices import StoredMatrix

SMALL = 1024
"""Up to this many features a full eigendecomposition is cheap, and is always used."""

_MARGIN = 0.97
_TIE = 1e-6


class Conditioning(NamedTuple):
    """`rank` singular values lie in ``[low, high]`` and are kept; the rest are at most `cut`."""

    low: float
    high: float
    cut: float
    rank: int


def conditioning(matrix: StoredMatrix, kappa_t: float | None = None) -> Conditioning:
    """Bounds on the singular values that remain under the condition threshold `kappa_t`."""
    key = ("conditioning", kappa_t)
    if key not in matrix.memo:
        quick = kappa_t is None and matrix.shape[1] > SMALL and bounds_from_cholesky(matrix)
        matrix.memo[key] = quick or keep(matrix.spectrum[0], kappa_t)
    return matrix.memo[key]


def keep(values: np.ndarray, kappa_t: float | None) -> Conditioning:
    """Apply `kappa_t`, a condition number (above 1) or a share to keep, to ascending `values`.

    The cut falls between two singular values, so none is half suppressed: such a direction would
    look slow.
    """
    values = values[values > 0]
    if not len(values):
        raise ValueError("The matrix is zero, so it has nothing to invert.")
    if kappa_t is None:
        first = 0
    elif not kappa_t > 0:
        raise ValueError(
            f"kappa_t must be a condition number above 1 or a share in (0, 1], not {kappa_t}."
        )
    elif kappa_t > 1:
        first = int(np.searchsorted(values, values[-1] / kappa_t))
    else:
        first = len(values) - max(1, ceil(kappa_t * len(values) - 1e-9))
    while first and values[first - 1] > values[first] * (1 - _TIE):
        first -= 1
    cut = values[first - 1] if first else 0.0
    return Conditioning(float(values[first]), float(values[-1]), float(cut), len(values) - first)


def bounds_from_cholesky(matrix: StoredMatrix) -> Conditioning | None:
    """Bounds from a few Lanczos steps, or None if the matrix may have null directions."""
    if (lower := matrix.cholesky) is None:
        return None
    d = len(lower)
    inverse = LinearOperator(
        (d, d), lambda v: dtrsv(lower, dtrsv(lower, v, lower=1), lower=1, trans=1), dtype=float
    )
    start = np.random.default_rng(0).standard_normal(d)
    (largest,) = eigsh(inverse, 1, v0=start, ncv=12, tol=2e-2, return_eigenvectors=False)
    if largest * matrix.frobenius**2 * matrix.null_tolerance > 1:
        return None
    return Conditioning(_MARGIN / float(np.sqrt(largest)), matrix.frobenius, 0.0, d)
