from unittest.mock import Mock

import numpy as np
import pytest
import scipy.linalg
from sklearn.decomposition import PCA
from sklearn.preprocessing import PolynomialFeatures

from qsfa_pl.emulator.directions import all_directions, slow_directions, slow_directions_under
from qsfa_pl.linalg.conditioning import conditioning, keep
from qsfa_pl.linalg.derived import TriangularFactor
from qsfa_pl.linalg.matrices import DenseMatrix
from qsfa_pl.linalg.monomials import monomials
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.qram.derivatives import Differences
from tests.oracles import assert_same_up_to_sign


@pytest.mark.parametrize(
    ("p", "degree"), [(1, 1), (300, 1), (40, 2), (9, 3), (5, 4), (3, 7), (1, 5)]
)
def test_moments_give_the_gram_matrix_of_the_expansion(p, degree):
    X = np.random.default_rng(p).uniform(-1, 1, size=(700, p))
    expanded, basis = PolynomialFeatures(degree).fit_transform(X), monomials(p, degree)
    np.testing.assert_allclose(basis.expand(X).T, expanded)
    moments = basis.moments(X[:100]) + basis.moments(X[100:])
    gram = basis.gram(moments, expanded[:1, 1:], np.full(basis.size - 1, 2.0)).dense()
    np.testing.assert_allclose(gram, 4 * expanded[1:, 1:].T @ expanded[1:, 1:], atol=1e-9)


def test_threads_give_the_same_statistics(monkeypatch):
    monkeypatch.setattr("qsfa_pl.linalg.threads.n_threads", lambda: 3)
    X, basis = np.random.default_rng(0).normal(size=(900, 45)), monomials(45, 2)
    expanded = PolynomialFeatures(2, include_bias=False).fit_transform(X)
    gram = basis.gram(basis.moments(X), expanded[:0], np.ones(basis.size - 1)).dense()
    np.testing.assert_allclose(gram, expanded.T @ expanded, atol=1e-9)


def test_streamed_gram_matrix_over_several_pieces():
    M = np.random.default_rng(0).normal(size=(2100, 2100))
    np.testing.assert_allclose(DenseMatrix(M).gram.dense(), M.T @ M, atol=1e-9)


@pytest.mark.parametrize("shape", [(200, 12), (9, 30)])
def test_pca_far_from_the_origin(shape):
    X = np.random.default_rng(0).normal(size=shape) * np.arange(1, shape[1] + 1) + 1e6
    expected = PCA(4, svd_solver="full").fit_transform(X)
    assert_same_up_to_sign(Reduction.fit(X, 4)(X).T, (expected / expected.std(axis=0)).T, 1e-7)


def test_a_cut_never_splits_equal_singular_values():
    assert keep(np.array([0, 1.0, 2, 2, 4]), 0.5) == (2, 4, 1, 3)


def test_bounds_from_lanczos_hold_the_spectrum():
    X = np.random.default_rng(0).normal(size=(1300, 1030))
    values, kept = scipy.linalg.svdvals(X), conditioning(DenseMatrix(X))
    assert 0.95 * values[-1] < kept.low <= values[-1] < values[0] <= kept.high


@pytest.mark.parametrize("slow", [np.array([0.1, 0.5, 0.55]), np.full(20, 0.3)])
def test_krylov_finds_all_slow_directions_even_repeated_ones(slow):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1400, 1100))
    values = np.concatenate([slow, rng.uniform(1.3, 1.5, 1100 - len(slow))])
    Xdot = values[:, None] * np.linalg.qr(X, mode="r")
    found, basis = slow_directions(DenseMatrix(X), DenseMatrix(Xdot), 1100, 1.0)
    np.testing.assert_allclose(found, slow, atol=1e-10)
    expected = scipy.linalg.eigh(Xdot.T @ Xdot, X.T @ X)[1][:, : len(slow)]
    np.testing.assert_allclose(basis.vectors.T @ basis.vectors, expected @ expected.T, atol=1e-10)


@pytest.mark.parametrize(("p", "degree"), [(70, 1), (25, 2), (12, 3)])
def test_weighted_moments_and_polynomials_of_the_expansion(p, degree):
    rng = np.random.default_rng(p)
    X, weights, basis = rng.normal(size=(300, p)), rng.uniform(size=300), monomials(p, degree)
    expanded = PolynomialFeatures(degree).fit_transform(X)
    gram = basis.gram(basis.moments(X, weights), expanded[:0, 1:], np.ones(basis.size - 1))
    expected = (expanded.T * weights) @ expanded
    np.testing.assert_allclose(gram.dense(), expected[1:, 1:], atol=1e-9)
    for count in (4, basis.size):
        coefficients = rng.normal(size=(count, basis.size))
        np.testing.assert_allclose(basis.evaluate(coefficients, X), expanded @ coefficients.T)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("dtype", "error"), [("float64", 1e-11), ("float32", 1e-3)])
def test_panels_multiply_factorise_and_solve_as_lapack_does(monkeypatch, threads, dtype, error):
    monkeypatch.setattr("qsfa_pl.linalg.threads.n_threads", lambda: threads)
    monkeypatch.setattr("qsfa_pl.linalg.symmetric._PANEL_ROWS", 64)
    rng = np.random.default_rng(0)
    M, V = rng.normal(size=(700, 350)), rng.normal(size=(3, 350))
    gram, lower = M.T @ M, scipy.linalg.cholesky(M.T @ M, lower=True)
    packed = Symmetric.of(gram.astype(dtype))
    factor = packed.cholesky()
    for found, expected in [
        (packed.times(V), V @ gram),
        (factor.columns(slice(40, 200)), lower.T[40:200]),
        (factor.times(V), V @ lower.T),
        (factor.solve(V), np.linalg.solve(lower, V.T).T),
        (factor.solve_transposed(V), np.linalg.solve(lower.T, V.T).T),
    ]:
        np.testing.assert_allclose(found, expected, atol=error)
    gram[100, 100] = -1
    assert Symmetric.of(gram.astype(dtype)).cholesky() is None


@pytest.fixture(scope="module")
def graded():
    """A large matrix with known singular values, and derivatives with three slow directions."""
    rng = np.random.default_rng(0)
    values = np.geomspace(0.01, 1, 1100) * np.linspace(0.05, 1, 1100)
    X = values[:, None] * np.linalg.qr(rng.normal(size=(1100, 1100)))[0]
    slowness = np.concatenate([[0.1, 0.3, 0.5], rng.uniform(1.3, 1.5, 1097)])
    return values, X, slowness[:, None] * np.linalg.qr(X, mode="r")


@pytest.mark.parametrize(("kappa_t", "removed"), [(0.995, 5), (1, 0), (1500, 15)])
def test_a_condition_threshold_takes_no_eigendecomposition(monkeypatch, graded, kappa_t, removed):
    values, X, Xdot = graded
    kept = (X[removed:] / values[removed:, None]).T
    deltas, mix = scipy.linalg.eigh((Xdot @ kept).T @ (Xdot @ kept), np.diag(values[removed:] ** 2))
    expected = kept @ mix[:, :3]
    monkeypatch.setattr("scipy.linalg.eigh", None)
    matrix = DenseMatrix(X)
    bounds = conditioning(matrix, kappa_t)
    cut = values[removed - 1] if removed else 0
    np.testing.assert_allclose(bounds, [values[removed], 1, cut, 1100 - removed], rtol=1e-8)
    found, basis = slow_directions(matrix, DenseMatrix(Xdot), bounds.rank, 1.0)
    np.testing.assert_allclose(found**2, deltas[:3], atol=1e-8)
    assert_same_up_to_sign(basis.vectors @ X.T, (X @ expected).T, 1e-7)


def test_slow_directions_do_not_depend_on_what_was_asked_before(graded):
    _, X, Xdot = graded
    first, _ = slow_directions(DenseMatrix(X), DenseMatrix(Xdot), 1100, 0.4)
    used = DenseMatrix(X)
    slow_directions(used, DenseMatrix(Xdot), 1100, 1.29)
    np.testing.assert_array_equal(slow_directions(used, DenseMatrix(Xdot), 1100, 0.4)[0], first)
    np.testing.assert_allclose(first, [0.1, 0.3], atol=1e-8)


def test_slow_directions_under_a_noisy_whitening(graded):
    values, X, Xdot = graded
    gains = np.random.default_rng(1).uniform(0.99, 1.01, 1100) / values
    gains[:4] = 0
    whitening = (X / values[:, None]).T[:, 4:] * gains[4:]
    _, expected, right = scipy.linalg.svd(Xdot @ whitening)
    found, basis = slow_directions_under(DenseMatrix(X), DenseMatrix(Xdot), gains, 1.0)
    np.testing.assert_allclose(found, expected[:-4:-1], atol=1e-7)
    assert_same_up_to_sign(basis.vectors @ X.T, right[:-4:-1] @ whitening.T @ X.T, 1e-6)


@pytest.fixture(scope="module")
def crowded(graded):
    """Derivatives whose singular values run on without a gap, as those of sampled pairs do."""
    return np.linspace(0.8, 1.9, 1100)[:, None] * np.linalg.qr(graded[1], mode="r")


@pytest.mark.parametrize("removed", [0, 5])
@pytest.mark.parametrize("limit", [1.0, 3.0])
def test_a_step_in_the_bulk_takes_few_products_and_one_eigendecomposition(
    monkeypatch, graded, crowded, removed, limit
):
    values, X, _ = graded
    whitening = (X[removed:] / values[removed:, None] ** 2).T
    _, expected, right = scipy.linalg.svd(crowded @ whitening, full_matrices=False)
    matrix, derivatives = DenseMatrix(X), DenseMatrix(crowded)
    times, eigh = Mock(wraps=derivatives.gram.times), Mock(wraps=scipy.linalg.eigh)
    monkeypatch.setattr(derivatives.gram, "times", times)
    monkeypatch.setattr("scipy.linalg.eigh", eigh)
    found, basis = slow_directions(matrix, derivatives, 1100 - removed, limit)
    count = int((expected < limit).sum())
    np.testing.assert_allclose(found[:count], expected[::-1][:count], atol=1e-7)
    assert (found[count:] >= limit).all()
    assert len(found) <= 1100 - removed
    assert_same_up_to_sign(basis.vectors[:3] @ X.T, right[:-4:-1] @ whitening.T @ X.T, 1e-5)
    assert eigh.call_count == 1
    assert sum(len(call.args[0]) for call in times.call_args_list) <= 640


def test_a_step_in_the_bulk_under_a_noisy_whitening(graded, crowded):
    values, X, _ = graded
    gains = np.random.default_rng(1).uniform(0.99, 1.01, 1100) / values
    gains[:4] = 0
    expected = scipy.linalg.svdvals(crowded @ (X / values[:, None]).T[:, 4:] * gains[4:])[::-1]
    found, _ = slow_directions_under(DenseMatrix(X), DenseMatrix(crowded), gains, 1.0)
    np.testing.assert_allclose(found[found < 1], expected[expected < 1], atol=1e-7)


@pytest.mark.parametrize("shape", [(60, 8), (5, 40)])
def test_all_directions_know_the_energies_of_the_data(shape):
    rng = np.random.default_rng(0)
    X = rng.normal(size=shape)
    matrix = DenseMatrix(X)
    gains = rng.uniform(size=len(matrix.singular_values))
    _, basis = all_directions(matrix, DenseMatrix(np.diff(X, axis=0)), gains)
    features = basis.vectors if basis.span is None else basis.vectors @ basis.span.vectors
    for state in (matrix, TriangularFactor(matrix)):
        np.testing.assert_allclose(
            basis.energies(state), np.square(X @ features.T).sum(0), atol=1e-12
        )


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("n_pairs", [1, 15, 400])
def test_the_gram_matrix_of_few_and_of_many_pairs(monkeypatch, n_pairs, threads):
    monkeypatch.setattr("qsfa_pl.linalg.threads.n_threads", lambda: threads)
    monkeypatch.setattr("qsfa_pl.linalg.threads._WORTHWHILE", 0)
    monkeypatch.setattr("qsfa_pl.qram.derivatives._RUN_ENTRIES", 80)
    monkeypatch.setattr("qsfa_pl.linalg.matrices._CHUNK_ENTRIES", 300)
    monkeypatch.setattr("qsfa_pl.linalg.symmetric._PANEL_ROWS", 2)
    rng = np.random.default_rng(0)
    X, (first, second) = rng.normal(size=(50, 40)), rng.integers(5, 50, size=(2, n_pairs))
    weights, steps = rng.uniform(size=n_pairs), X[first] - X[second]
    gram = Differences(X.__getitem__, first, second, weights).new_gram().dense()
    np.testing.assert_allclose(gram, (steps.T * weights) @ steps / weights.sum(), atol=1e-12)
