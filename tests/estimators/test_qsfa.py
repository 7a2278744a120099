"""QSFA against SciPy and scikit-learn."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.manifold import spectral_embedding
from sklearn.preprocessing import PolynomialFeatures

from qsfa_pl import QSFA
from qsfa_pl.errors import NoGapWarning, NoSuccessError
from tests.oracles import all_pairs, assert_same_up_to_sign, blobs, iris, seeds, sfa

X, Y = blobs()
VALUES, WEIGHTS = sfa(X, Y)
ON_GATES = {"device": "lightning.qubit", "epsilon": 0.02}


@given(seeds, st.integers(2, 4), st.integers(4, 9), st.sampled_from(["exact", "ideal"]))
def test_slow_features_are_the_generalised_eigenvectors(seed, classes, d, polynomials):
    X, y = blobs(seed, sizes=(25, 30, 35, 28)[:classes], d=d, spread=5)
    values, weights = sfa(X, y)
    model = QSFA(polynomials=polynomials).fit(X, y)
    np.testing.assert_allclose(model.delta_values_, values[: classes - 1], atol=1e-6)
    actual, expected = model.components_, weights[: classes - 1]
    tolerance = 1e-4 if polynomials == "exact" else 1e-9
    np.testing.assert_allclose(actual.T @ actual, expected.T @ expected, atol=tolerance)
    assert values[classes - 2] < model.theta_**2
    assert (model.theta_ * (1 + model.delta_)) ** 2 < values[classes - 1]


def test_large_problems_take_the_iterative_path():
    X, y = blobs(sizes=(1500, 1400, 1300), d=1030, spread=12)
    scatter = sum((y == k).sum() ** 2 * np.cov(X[y == k].T, bias=True) for k in range(3))
    pairs = sum(n * (n - 1) / 2 for n in (1500, 1400, 1300))
    values, vectors = scipy.linalg.eigh(
        scatter / pairs, np.cov(X.T, bias=True), subset_by_index=(0, 1)
    )
    model = QSFA().fit(X, y)
    assert model.fit_report_.method == "emulator, ideal targets"
    np.testing.assert_allclose(model.delta_values_, values, atol=1e-10)
    assert_same_up_to_sign(model.components_, vectors.T, 1e-8)


def test_output_is_white_and_ordered():
    model = QSFA().fit(X, Y)
    slow = model.transform(X)
    np.testing.assert_allclose(slow.T @ slow / len(X), np.eye(2), atol=1e-4)
    np.testing.assert_allclose(slow, (X - model.mean_) @ model.components_.T, atol=1e-12)
    np.testing.assert_allclose(np.square(all_pairs(slow, Y)).sum(axis=0), VALUES[:2], atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"kappa_t": 0.7}, {"n_derivatives": 30}, {"weighting": "slowness"}, {"mu": "best"}],
)
def test_threshold_and_tomography_on_gates_agree_with_the_emulator(options):
    X, y = blobs(sizes=(20, 20), d=2 + 2 * ("kappa_t" in options), spread=5)
    gates = QSFA(**ON_GATES, random_state=0, **options).fit(X, y)
    emulated = QSFA(epsilon=0.02, random_state=0, **options).fit(X, y)
    assert gates.fit_report_.method.startswith("gates")
    assert gates.theta_ == emulated.theta_
    np.testing.assert_allclose(gates.components_, emulated.components_, atol=1e-9)


def test_gates_obtain_the_slow_features_with_no_classical_spectrum(monkeypatch):
    def forbidden(*_):
        raise AssertionError("the spectrum of Zdot was computed")

    monkeypatch.setattr("qsfa_pl.emulator.nested.all_directions", forbidden)
    monkeypatch.setattr("qsfa_pl.emulator.nested.slow_directions", forbidden)
    model = QSFA(**ON_GATES).fit(X, Y)
    np.testing.assert_allclose(
        model.components_.T @ model.components_, WEIGHTS[:2].T @ WEIGHTS[:2], atol=0.03
    )


@pytest.mark.parametrize("options", [{}, ON_GATES])
def test_tomography_with_shots(options):
    X, y = blobs(sizes=(20, 20), d=2, spread=5)
    model = QSFA(shots=10**6, random_state=0, **options).fit(X, y)
    assert_same_up_to_sign(model.components_, sfa(X, y)[1][:1], 0.03)
    assert np.abs(model.components_ - QSFA(**options).fit(X, y).components_).max() > 1e-6


def test_too_few_shots_name_the_number_needed():
    with pytest.raises(NoSuccessError, match=r"sfa_shots\) to [\d,]+"):
        QSFA(shots=100).fit(X, Y)


def test_a_given_threshold_sets_the_number_of_components():
    X, y = iris()
    one, two = QSFA(theta=0.5, delta=0.5).fit(X, y), QSFA(theta=1.3).fit(X, y)
    assert (one.n_components_, one.theta_, one.delta_) == (1, 0.5, 0.5)
    np.testing.assert_allclose(two.delta_values_, sfa(X, y)[0][:2], atol=1e-6)
    assert QSFA(delta=0.01).fit(X, y).delta_ == 0.01
    with pytest.raises(ValueError, match="passes 0 slow"):
        QSFA(theta=0.01).fit(X, y)


@pytest.mark.parametrize(
    "params", [{"n_components": 3}, {"theta": 1.1, "delta": 0.25}, {"delta": 0.9}]
)
def test_no_gap_warns(params):
    with pytest.warns(NoGapWarning, match="No gap"):
        model = QSFA(**params).fit(*iris())
    assert model.delta_values_[0] == pytest.approx(sfa(*iris())[0][0], abs=1e-5)


@pytest.mark.parametrize(("kappa_t", "kept"), [(0.75, 3), (2.0, 2), (1e9, 4)])
def test_condition_threshold_equals_sfa_on_the_kept_directions(kappa_t, kept):
    X, y = iris()
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    reduced = scaled @ np.linalg.svd(scaled)[2][:kept].T
    slow = QSFA(1, kappa_t=kappa_t).fit_transform(X, y)
    assert_same_up_to_sign(slow.T, sfa(reduced, y)[1][:1] @ reduced.T, 1e-3)


def test_sampled_pairs_converge_and_follow_the_seed():
    X, y = blobs(sizes=(40, 40, 40))
    few, again, other = (
        QSFA(n_derivatives="paper", random_state=s).fit(X, y).delta_values_ for s in (0, 0, 1)
    )
    assert (few == again).all()
    assert (few != other).all()
    many = QSFA(n_derivatives=50_000, random_state=0).fit(X, y).delta_values_
    np.testing.assert_allclose(many, sfa(X, y)[0][:2], rtol=0.02)


def test_rows_encoding_gives_the_same_features_on_more_qubits():
    model = QSFA(encoding="rows").fit(X, Y)
    assert_same_up_to_sign(model.components_, WEIGHTS[:2], 1e-3)
    assert model.fit_report_.qubits > QSFA().fit(X, Y).fit_report_.qubits


def test_slowness_weighting():
    X, y = iris()
    values, weights = sfa(X, y)
    model = QSFA(weighting="slowness").fit(X, y)
    assert_same_up_to_sign(model.components_, weights[:2] / np.sqrt(values[:2, None]), 1e-3)


def test_noise_moves_the_result_and_is_seeded():
    first, again = (QSFA(noise=0.01, random_state=0).fit(X, Y) for _ in range(2))
    np.testing.assert_array_equal(first.components_, again.components_)
    assert 1e-4 < np.abs(first.components_ - QSFA().fit(X, Y).components_).max() < 0.1
    assert "noise 0.01" in first.fit_report_.method


def test_shrinkage_with_more_features_than_rows():
    X, y = blobs(sizes=(6, 6), d=30, spread=9)
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    Xdot, identity = all_pairs(scaled, y), np.eye(30)
    A, B = 0.7 * Xdot.T @ Xdot + 0.6 * identity, 0.7 * scaled.T @ scaled / 12 + 0.3 * identity
    expected = scipy.linalg.eigh(A, B)[1][:, :1].T / X.std(axis=0)
    assert_same_up_to_sign(QSFA(shrinkage=0.3).fit(X, y).components_, expected, 1e-4)


def test_fisher_discriminant():
    X, y = iris()
    fisher = LinearDiscriminantAnalysis(solver="eigen").fit(X, y).scalings_[:, :2]
    assert scipy.linalg.subspace_angles(QSFA().fit(X, y).components_.T, fisher).max() < 1e-4


@pytest.mark.parametrize(("n", "options", "atol"), [(12, {}, 1e-3), (3, ON_GATES, 0.1)])
def test_laplacian_eigenmaps(n, options, atol):
    graph = np.diag(np.geomspace(0.3, 1, n - 1), 1)
    graph += graph.T
    k = min(2, n - 2)
    expected = spectral_embedding(graph, n_components=k, random_state=0) * np.sqrt(graph.sum())
    model = QSFA(k, **options).fit(np.eye(n), graph=scipy.sparse.csr_array(graph))
    assert_same_up_to_sign(model.transform(np.eye(n)).T, expected.T, atol)


def test_slow_sine_of_the_classic_example():
    t = np.linspace(0, 2 * np.pi, 1000)
    signals = np.column_stack([np.sin(t) + np.cos(11 * t) ** 2, np.cos(11 * t)])
    slow = QSFA().fit_transform(PolynomialFeatures(2, include_bias=False).fit_transform(signals))
    assert abs(np.corrcoef(slow[:, 0], np.sin(t))[0, 1]) > 0.9999


@pytest.mark.parametrize(("options", "atol"), [({}, 1e-4), (ON_GATES, 0.05)])
def test_several_sequences_with_a_lag(options, atol):
    rng = np.random.default_rng(0)
    parts = [
        np.column_stack([np.cumsum(rng.normal(size=n)), 4 * rng.normal(size=n)])
        for n in (90, 2, 50)
    ]
    Xdot = np.vstack([part[3:] - part[:-3] for part in parts])
    X = np.vstack(parts)
    ends = np.vstack([end for part in parts[::2] for end in (part[3:], part[:-3])])
    covariance = np.cov(ends.T, bias=True)  # the short series has no pair
    values, vectors = scipy.linalg.eigh(Xdot.T @ Xdot / len(Xdot), covariance)
    model = QSFA(lag=3, **options).fit(X, lengths=[90, 2, 50])
    assert model.delta_values_[0] == pytest.approx(values[0], abs=atol)
    assert_same_up_to_sign(model.components_, vectors[:, :1].T, atol)


@pytest.mark.parametrize(
    ("params", "arguments", "message"),
    [
        ({"lag": 2}, {"y": Y}, "Give one"),
        ({"lag": 2}, {"graph": np.ones((120, 120))}, "Give one"),
        ({}, {"lengths": [5]}, "sum to the 120 rows"),
        ({"lag": 500}, {}, "leaves no pairs"),
        ({}, {"graph": -np.ones((120, 120))}, "not negative"),
        ({"n_derivatives": 5}, {}, "Give y"),
        ({"noise": 0.1, "device": "lightning.qubit"}, {"y": Y}, "qsfa.emulator"),
        ({"n_components": 5}, {"y": Y}, "largest possible value is 4"),
    ],
)
def test_options_that_cannot_work_are_refused(params, arguments, message):
    with pytest.raises(ValueError, match=message):
        QSFA(**params).fit(X, **arguments)
