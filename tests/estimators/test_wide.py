"""Data with far fewer rows than features, against dense formulas."""

import tracemalloc

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from scipy.linalg import fractional_matrix_power

from qsfa_pl import QSFA, DirectClassifier, QSFAClassifier, load, save
from qsfa_pl.errors import NoGapWarning, TooLargeError
from qsfa_pl.templates import Heralded, QRAMStatePrep, SlowFeatureMap, Whitening
from qsfa_pl.templates.plumbing.registers import allocate
from tests.oracles import all_pairs, assert_same_up_to_sign, distances

SHARE = 0.1


def wide(n=18, d=60, constant=False):
    """Training rows, their labels, and new points."""
    rng = np.random.default_rng(d)
    y = np.arange(n + 6) % 3
    X = rng.normal(size=(n + 6, d)) * rng.uniform(0.5, 3, d) + rng.normal(size=(3, d))[y]
    if constant:
        X[:n, ::7] = 2
    return X[:n], y[:n], X[n:]


def shrunk_sfa(X, Xdot_of, points, counted=slice(None)):
    """Delta values, and all features of `X` and of `points`, from the d x d eigenproblem."""
    mean, spread = X[counted].mean(axis=0), X[counted].std(axis=0)
    Z, new = ((rows - mean)[:, spread > 0] / spread[spread > 0] for rows in (X, points))
    Zdot, noise = Xdot_of(Z), SHARE * np.eye(Z.shape[1])
    A = (1 - SHARE) * Zdot.T @ Zdot + 2 * noise
    B = (1 - SHARE) * np.cov(Z[counted].T, bias=True) + noise
    values, vectors = scipy.linalg.eigh(A, B)
    return values, Z @ vectors, new @ vectors


@pytest.mark.parametrize("construction", ["nested", "polar"])
@pytest.mark.parametrize(
    ("constant", "options"),
    [
        (False, {}),
        (True, {}),
        (True, {"polynomials": "ideal"}),
        (False, {"encoding": "rows", "compact": False}),
    ],
)
def test_both_modes_give_the_distances_of_the_dense_problem(construction, constant, options):
    X, y, points = wide(constant=constant)
    values, train, new = shrunk_sfa(X, lambda Z: all_pairs(Z, y), points)
    model = QSFAClassifier(
        rule="frobenius", shrinkage=SHARE, construction=construction, **options
    ).fit(X, y)
    np.testing.assert_allclose(model.delta_values_, values[:2], atol=1e-6)
    for mode in ("extracted", "coherent"):
        found = model.set_params(mode=mode).distances(points)
        np.testing.assert_allclose(found, distances(new[:, :2], train[:, :2], y), atol=1e-4)


@pytest.mark.parametrize("construction", ["nested", "polar"])
@pytest.mark.parametrize("polynomials", ["exact", "ideal"])
def test_a_step_above_white_noise_passes_what_lies_outside_the_span(construction, polynomials):
    X, y, points = wide(constant=True)
    values, train, new = shrunk_sfa(X, lambda Z: all_pairs(Z, y), points)
    options = {"construction": construction, "polynomials": polynomials}
    model = QSFAClassifier(
        rule="frobenius", mode="coherent", shrinkage=SHARE, theta=1.8, **options
    ).fit(X, y)
    assert model.n_components_ == len(values) > len(X)
    np.testing.assert_allclose(model.distances(points), distances(new, train, y), atol=1e-4)
    found = model.slow_features(points)
    np.testing.assert_allclose(found @ found.T, new @ new.T, rtol=1e-3, atol=0.05)


def test_a_wide_time_series():
    X, _, points = wide()
    X = X.cumsum(axis=0)
    ends = np.r_[1 : len(X), : len(X) - 1]
    values, _, new = shrunk_sfa(X, lambda Z: np.diff(Z, axis=0) / (len(Z) - 1) ** 0.5, points, ends)
    model = QSFA(2, shrinkage=SHARE).fit(X)
    np.testing.assert_allclose(model.delta_values_, values[:2], atol=1e-6)
    assert_same_up_to_sign(model.transform(points).T, new[:, :2].T, 1e-3)


def test_templates_take_wide_arrays_whose_rows_differ():
    rng = np.random.default_rng(0)
    X, Xdot, x = rng.normal(size=(4, 20)), rng.normal(size=(30, 20)), rng.normal(size=20)
    whitening = fractional_matrix_power(np.linalg.pinv(X.T @ X), 0.5).real
    _, values, right = np.linalg.svd(Xdot @ whitening)
    white, theta = whitening @ x / np.linalg.norm(x), values[3] * 1.01
    step = {"theta": theta, "delta": values[2] / theta / 1.01 - 1}
    registers = allocate(5, 12, 0)
    for op, expected in [
        (Heralded(Whitening(X), registers), white @ white),
        (SlowFeatureMap(X, Xdot, registers, **step), (right[3] @ white) ** 2),
        (SlowFeatureMap(X, Xdot, registers, construction="polar", **step), (right[3] @ white) ** 2),
    ]:
        circuit = [QRAMStatePrep(x, registers.feature), op]
        tape = qp.tape.QuantumScript(circuit, [qp.probs(registers.flag)])
        success = qp.device("qsfa.emulator").execute(tape)[1]
        np.testing.assert_allclose(success * op.normalisation**2, expected, rtol=1e-3)


def test_batches_and_dask_chunks_give_the_model_of_one_fit():
    dask_array = pytest.importorskip("dask.array")
    X, y, points = wide(n=48)
    _, train, new = shrunk_sfa(X, lambda Z: all_pairs(Z, y), points)
    batched = QSFAClassifier(rule="frobenius", shrinkage=SHARE)
    for rows in np.split(np.arange(48), 4):  # wide at first, and too long for a span later
        batched.partial_fit(X[rows], y[rows])
    expected = distances(new[:, :2], train[:, :2], y)
    np.testing.assert_allclose(batched.distances(points), expected, atol=1e-4)
    X, y = X[:18], y[:18]
    _, train, new = shrunk_sfa(X, lambda Z: all_pairs(Z, y), points)
    chunked = QSFAClassifier(rule="frobenius", shrinkage=SHARE).fit(
        dask_array.from_array(X, chunks=(5, 20)), y
    )
    expected = distances(new[:, :2], train[:, :2], y)
    np.testing.assert_allclose(chunked.distances(points), expected, atol=1e-4)


def test_direct_scores_are_the_filter_on_the_singular_values():
    X, y, points = wide()
    model = DirectClassifier(depth=41).fit(X, y)
    Z, new = (np.c_[(rows - X.mean(0)) / X.std(0), np.ones(len(rows))] for rows in (X, points))
    left, values, right = np.linalg.svd(Z / np.linalg.norm(Z), full_matrices=False)
    m = (41 + 3) // 2
    gains = (1 - (np.sin(m * np.arcsin(values)) / (m * values)) ** 2) / values
    shares = np.square(new @ right.T * gains @ left.T @ np.eye(3)[y])
    expected = shares / shares.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(model.predict_proba(points), expected, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        QSFAClassifier(shrinkage=SHARE),
        QSFAClassifier(shrinkage=SHARE, mode="coherent", n_derivatives=40, kappa_t=0.99),
        QSFAClassifier(shrinkage=SHARE, mode="coherent", construction="polar", shots=200),
        QSFAClassifier(construction="polar", noise=1e-7),
        DirectClassifier(depth=301),
    ],
    ids=["extracted", "coherent", "polar", "unshrunk", "direct"],
)
def test_nothing_is_square_in_memory_or_on_disk(model, tmp_path):
    d = 12_000
    X, y, points = wide(d=d, constant=True)
    tracemalloc.start()
    try:
        model.set_params(random_state=0).partial_fit(X[:9], y[:9]).partial_fit(X[9:], y[9:])
        save(model, tmp_path / "model.npz")
        found = load(tmp_path / "model.npz").predict(points)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.tolist() == [0, 1, 2, 0, 1, 2]
    assert peak < 8 * d * d / 10
    assert (tmp_path / "model.npz").stat().st_size < 1.5 * X.nbytes


def test_a_tie_of_all_directions_outside_the_span_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("qsfa_pl._limits.machine_memory", lambda: 10**9)
    X, y, _ = wide(d=12_000)
    with pytest.warns(NoGapWarning), pytest.raises(TooLargeError, match=r"11,9\d\d directions.*GB"):
        QSFA(3, shrinkage=SHARE).fit(X, y)
