"""Block templates: their gates against the matrices of Theorems 1 to 3."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev

from qsfa_pl.templates import (
    EncodingProduct,
    MatrixInverse,
    QRAMBlockEncode,
    SingularValueTransform,
    SlowFeatureMap,
    SlowProjection,
    ThresholdProjection,
    Whitening,
)
from tests.oracles import corner, flat, seeds, small_problem

sizes = st.integers(1, 5)


def awkward(seed, n, d):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.7)
    M[1:2], M[0, 0] = 0, -1
    return M


def check(op, expected, atol):
    """The gates give `expected`, and `block` gives what the gates do."""
    gates = corner(op)
    np.testing.assert_allclose(gates * op.normalisation, expected, atol=atol)
    np.testing.assert_allclose(op.block(), gates, atol=1e-10)


@given(seeds, sizes, sizes)
def test_frobenius_encoding(seed, n, d):
    M = awkward(seed, n, d)
    op = QRAMBlockEncode(M)
    assert op.normalisation == pytest.approx(np.linalg.norm(M))
    check(op, M, 1e-12)


@given(seeds, sizes, sizes, st.sampled_from([0, 0.3, 0.5, 1]))
def test_mu_encoding(seed, n, d, p):
    M = awkward(seed, n, d)
    rows = np.where(M != 0, np.abs(M) ** (2 * p), 0).sum(axis=1).max()
    columns = np.where(M != 0, np.abs(M) ** (2 - 2 * p), 0).sum(axis=0).max()
    op = QRAMBlockEncode(M, mu=p)
    assert op.normalisation == pytest.approx(np.sqrt(rows * columns))
    check(op, M, 1e-12)


def test_best_mu_is_the_smaller():
    assert QRAMBlockEncode(np.eye(4), mu="best").normalisation == pytest.approx(1)
    dense = np.outer([1, 2, 3], [1, -5, 2]) + np.eye(3)
    assert QRAMBlockEncode(dense, mu="best") == QRAMBlockEncode(dense)


@given(seeds, st.integers(1, 9), sizes)
def test_triangular_encoding_keeps_the_gram_matrix(seed, n, d):
    M = awkward(seed, n, d)
    op = QRAMBlockEncode(M, encoding="triangular")
    R = corner(op).real * op.normalisation
    np.testing.assert_allclose(R.T @ R, M.T @ M, atol=1e-11)
    np.testing.assert_allclose(np.tril(R, -1), 0, atol=1e-12)


@given(seeds, sizes, sizes, sizes)
def test_product(seed, n, m, d):
    A, B = awkward(seed, n, m), awkward(seed + 1, m, d)
    check(EncodingProduct(QRAMBlockEncode(A), QRAMBlockEncode(B, mu=0.5)), A @ B, 1e-11)


@pytest.mark.parametrize("degree", range(10))
@pytest.mark.parametrize("shape", [(3, 3), (5, 2), (2, 3)])
def test_qsvt_at_every_degree_modulo_four(degree, shape):
    rng = np.random.default_rng(degree)
    M = rng.normal(size=shape)
    coefficients = rng.normal(size=degree + 1) * (np.arange(degree + 1) % 2 == degree % 2)
    polynomial = Chebyshev(0.95 * coefficients / np.abs(coefficients).sum())
    left, values, right = np.linalg.svd(M / np.linalg.norm(M))
    if degree % 2:
        expected = (left[:, : len(values)] * polynomial(values)) @ right[: len(values)]
    else:
        expected = (right.T * polynomial(np.pad(values, (0, shape[1] - len(values))))) @ right
    op = SingularValueTransform(QRAMBlockEncode(M), polynomial)
    assert op.degree == degree
    check(op, expected, 1e-10)


def test_polynomial_above_one_between_the_sample_points_is_refused():
    with pytest.raises(ValueError, match=r"exceeds 1 by 0\.07"):
        SingularValueTransform(QRAMBlockEncode(np.eye(2)), [0, 2.8, 0, -2.8])


def test_inverse_of_a_matrix_and_of_a_product():
    A, B = np.array([[2, -1, 0], [1, 2, 0.5], [0, 0, -2]]), np.diag([1, -1, 0.8])[[1, 2, 0]]
    check(MatrixInverse(QRAMBlockEncode(A), epsilon=1e-6), np.linalg.inv(A), 1e-6)
    product = EncodingProduct(QRAMBlockEncode(A), QRAMBlockEncode(B))
    check(MatrixInverse(product, epsilon=1e-3), np.linalg.inv(A @ B), 1e-3)


def test_inverse_of_a_singular_matrix_is_the_pseudo_inverse():
    M = np.array([[1.0, 2.0], [-2.0, -4.0]])
    check(MatrixInverse(QRAMBlockEncode(M), epsilon=1e-6), np.linalg.pinv(M), 1e-6)


def test_projection_of_a_product_below_a_threshold():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(4, 3)), np.linalg.qr(rng.normal(size=(3, 3)))[0]
    _, values, right = np.linalg.svd(A @ B)
    product = EncodingProduct(QRAMBlockEncode(A), QRAMBlockEncode(B))
    op = ThresholdProjection(
        product, theta=values[1], delta=values[0] / values[1] - 1, epsilon=1e-4
    )
    check(op, right[1:].T @ right[1:], 1e-4)


@pytest.mark.parametrize("options", [{}, {"encoding": "rows"}, {"mu": 0.5}])
def test_whitening(options):
    X = small_problem(0)[0] * 7
    expected = scipy.linalg.fractional_matrix_power(X.T @ X, -0.5)
    check(Whitening(X, epsilon=1e-6, **options), expected, 1e-6 * np.linalg.norm(expected, 2))


def test_whitening_removes_null_directions():
    X = np.array([[1.0, 1, 0], [-2, -2, 0], [1, 1, 0]])
    check(Whitening(X, epsilon=1e-6), np.outer([1, 1, 0], [1, 1, 0]) / 2 / np.sqrt(12), 1e-6)


@pytest.mark.parametrize("kappa_t", [3, 0.6])
def test_condition_threshold_as_a_number_and_as_a_share(kappa_t):
    op = Whitening(np.diag([1, 0.1, 0.5]), epsilon=1e-4, kappa_t=kappa_t)
    check(op, np.diag([1, 0, 2]), 2e-4)


@pytest.mark.parametrize("encoding", ["triangular", "rows"])
def test_slow_projection_is_nested_from_the_two_encodings(encoding):
    X, Xdot, projector = small_problem(2, d=2, n=3)
    op = SlowProjection(X, Xdot, theta=0.3, delta=5, epsilon=1e-2, encoding=encoding)
    check(op, projector, 2e-2)
    assert len(flat([op])) > op.degree * op.whitening.degree


def test_slow_feature_map_weighted_by_slowness():
    X, Xdot, projector = small_problem(3, d=2)
    op = SlowFeatureMap(X, Xdot, theta=0.3, delta=5, epsilon=1e-2, floor=0.2)
    expected = projector @ scipy.linalg.fractional_matrix_power(X.T @ X, -0.5) / 0.2
    check(op.template, expected, 0.04 * np.linalg.norm(expected, 2))


def test_null_and_discarded_directions_do_not_pass_as_slow():
    X, Xdot = np.diag([1, 0.9, 0.01, 0]), np.diag([0.1, 2, 0.02, 0])
    op = SlowFeatureMap(X, Xdot, theta=0.3, delta=3, kappa_t=10)
    np.testing.assert_allclose(op.block() * op.normalisation, np.diag([1, 0, 0, 0]), atol=1e-4)
