"""The parameters in the paper's running time, measured classically."""

import numpy as np
from scipy.linalg import cho_solve, eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh

from qsfa_pl.linalg.conditioning import SMALL, conditioning, keep
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.mu import largest_sums


def spectral_norm(matrix: StoredMatrix) -> float:
    """The largest singular value."""
    if (d := matrix.shape[1]) <= SMALL or "spectrum" in vars(matrix):
        return float(matrix.spectrum[0][-1])
    return _largest(LinearOperator((d, d), lambda v: matrix.gram_times(v), dtype=float)) ** 0.5


def smallest_kept(matrix: StoredMatrix, kappa_t: float | None) -> float:
    """The smallest singular value that the whitening inverts, without its margin of safety."""
    kept, d = conditioning(matrix, kappa_t), matrix.shape[1]
    if "spectrum" in vars(matrix):
        return float(matrix.spectrum[0][-kept.rank])
    factor = matrix.cholesky, True
    inverse = LinearOperator(
        (d, d), lambda v: cho_solve(factor, v, check_finite=False), dtype=float
    )
    return _largest(inverse) ** -0.5


def _largest(operator: LinearOperator) -> float:
    start = np.random.default_rng(0).standard_normal(operator.shape[0])
    return float(eigsh(operator, 1, v0=start, tol=1e-4, return_eigenvectors=False)[0])


def matrix_parameters(matrix: StoredMatrix, share: float) -> dict[str, float]:
    """Norms over the spectral norm, and condition numbers of all and of a `share` of the values."""
    if "spectrum" in vars(matrix):
        values = matrix.spectrum[0]
    else:
        squares = eigvalsh(matrix.gram, check_finite=False)
        values = np.sqrt(squares[squares > matrix.null_tolerance * squares[-1]])
    top, (row, column) = float(values[-1]), largest_sums(matrix, 0.5)
    return {
        "frobenius": matrix.frobenius / top,
        "row_l1": row / top,
        "mu_half": (row * column) ** 0.5 / top,
        "kappa": top / keep(values, None).low,
        "kappa_t": top / keep(values, share).low,
        "spectral": top,
    }
