"""Tiled kernel products and their solvers, against the dense kernel."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from qsfa_pl._progress import listening
from qsfa_pl.direct.emulator import kernel, kernel_filters
from qsfa_pl.direct.emulator.kernel import PowerKernel
from qsfa_pl.direct.emulator.kernel_filters import KernelFilter
from qsfa_pl.errors import TooLargeError
from qsfa_pl.polynomials._filter import LeastSquaresFilter
from tests.kernel_oracles import kernel_scores, unit

N = 700
RNG = np.random.default_rng(0)
ROWS = unit(np.column_stack([RNG.normal(size=(N + 20, 7)), np.full(N + 20, 2.0)]))
U, POINTS = ROWS[:N], ROWS[N:]
U[1] = U[0]
LABELS = (U[:, 0] * U[:, 1] > 0) + (U[:, 2] > 0.2).astype(int)
TARGETS = np.eye(3)[LABELS]


@pytest.fixture
def small_tiles(monkeypatch):
    """Sizes at which 700 rows take the paths of 60,000, with ragged last tiles and panels."""
    monkeypatch.setattr(kernel, "_TILE", 96)
    monkeypatch.setattr(kernel, "_PANEL", 288)
    monkeypatch.setattr(kernel_filters, "DENSE", 100)
    monkeypatch.setattr(kernel_filters, "_SAMPLE", 128)


@pytest.fixture(params=["float64", "float32"])
def precision(request, monkeypatch, small_tiles):
    if request.param == "float32":
        monkeypatch.setattr(kernel_filters, "_ALWAYS_DOUBLE", 100)
    return request.param, {"float64": 1e-8, "float32": 2e-3}[request.param]


def normalised(degree, **options):
    return PowerKernel(U / N ** (0.5 / degree), degree, **options)


@pytest.mark.parametrize("degree", range(1, 8))
def test_tiles_give_the_dense_products(small_tiles, degree):
    tiled, shares = PowerKernel(U, degree), []
    product = tiled.times(TARGETS, shares.append)
    np.testing.assert_allclose(product, (U @ U.T) ** degree @ TARGETS, atol=1e-11)
    np.testing.assert_allclose(tiled.at(U[:200], TARGETS), product[:200], atol=1e-11)
    assert len(shares) == 6
    assert sum(shares) == pytest.approx(1)


def test_threads_change_no_bit(small_tiles, monkeypatch):
    monkeypatch.setattr("qsfa_pl.linalg.threads._WORTHWHILE", 0)
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            results.append(PowerKernel(U, 5).astype("float32").times(TARGETS, lambda _: None))
    np.testing.assert_array_equal(*results)


def test_with_dask_the_tiles_run_on_the_workers(small_tiles):
    distributed = pytest.importorskip("distributed")
    cluster = {"n_workers": 2, "threads_per_worker": 1, "processes": False}
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**cluster, **loopback) as client:
        product = PowerKernel(U, 3, on_dask=True).times(TARGETS, lambda _: None)
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(tasks.values()) == 6
    np.testing.assert_allclose(product, (U @ U.T) ** 3 @ TARGETS, atol=1e-11)


@pytest.mark.parametrize("degree", [1, 2, 6])  # of rank 8, 36 and nearly full
def test_real_polynomials_match_the_eigendecomposition(precision, degree):
    filters = [LeastSquaresFilter(depth) for depth in (301, 41, 1)]
    problem = KernelFilter(normalised(degree), TARGETS, filters[0].ridge)
    results = problem.apply([(f.over_x, f.depth // 2) for f in filters])
    for f, weights in zip(filters, results, strict=True):
        scores = (POINTS @ U.T) ** degree @ weights / (N * f.scale)
        expected = kernel_scores(U, LABELS, POINTS, degree, f.depth)
        assert weights.dtype == precision[0]
        np.testing.assert_allclose(scores, expected, atol=precision[1])


@pytest.mark.parametrize("degree", [1, 2, 6])
def test_conjugate_gradients_match_the_dense_solve(precision, degree):
    weights = KernelFilter(normalised(degree), TARGETS, 0.1 / N).solve() / N
    expected = np.linalg.solve((U @ U.T) ** degree + 0.1 * np.eye(N), TARGETS)
    cross = (POINTS @ U.T) ** degree
    assert weights.dtype == precision[0]
    np.testing.assert_allclose(cross @ weights, cross @ expected, atol=2 * precision[1])


def test_a_ridge_too_small_for_single_precision_gets_double(precision):
    weights = KernelFilter(normalised(2), TARGETS, 1e-6 / N).solve() / N
    expected = np.linalg.solve((U @ U.T) ** 2 + 1e-6 * np.eye(N), TARGETS)
    cross = (POINTS @ U.T) ** 2
    np.testing.assert_allclose(cross @ weights, cross @ expected, atol=1e-5)


def test_the_bar_advances_within_passes_and_ends_full(small_tiles):
    seen = []
    with listening(lambda *state: seen.append(state)):
        KernelFilter(normalised(4), TARGETS, 0.1 / N).solve()
    shares = [done / total for name, done, total in seen if name == "Kernel passes"]
    assert len(set(shares)) > 12
    assert shares[0] == 0
    assert max(shares[:-1]) < shares[-1] == 1


@pytest.mark.parametrize("method", ["apply", "solve"])
def test_work_that_cannot_finish_is_refused_with_its_size(method, monkeypatch):
    monkeypatch.setattr("qsfa_pl._limits.machine_memory", lambda: 1 << 60)
    n = 3_000_000
    rows = np.resize(U, (n, 8)) / n**0.1
    problem = KernelFilter(PowerKernel(rows, 5), np.ones((n, 1)), 0.1 / n)
    assert not problem.affordable
    with pytest.raises(TooLargeError, match=r"passes over the 3,000,000 x 3,000,000 .* hours"):
        problem.apply([(np.exp, 99)]) if method == "apply" else problem.solve()
