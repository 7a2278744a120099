"""The statistical guarantees of Algorithm 2 and of the norm estimates."""

import copy

import numpy as np
import pytest

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier, estimate_norm
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.templates import EncodingProduct, MatrixInverse, QRAMBlockEncode, ThresholdProjection
from tests.oracles import blobs, distances, sfa

X, Y = blobs()
POINTS = np.random.default_rng(1).normal(size=(400, 4)) * 2
TRUTH = distances(POINTS, X, Y)
PAPER = {"rule": "frobenius", "random_state": 0}


def slow_distances(points):
    weights, mean = sfa(X, Y)[1][:2], X.mean(axis=0)
    return distances((points - mean) @ weights.T, (X - mean) @ weights.T, Y)


@pytest.fixture(scope="module")
def coherent():
    model = QSFAClassifier(mode="coherent", polynomials="ideal", **PAPER).fit(X, Y)
    return lambda **params: copy.copy(model).set_params(**params)


@pytest.mark.parametrize("estimation", ["sampling", "amplitude"])
@pytest.mark.parametrize("eta", [0.1, 0.01])
def test_within_eta_in_95_percent_of_runs(estimation, eta):
    model = QFDClassifier(eta=eta, estimation=estimation, **PAPER).fit(X, Y)
    errors = np.abs(model.distances(POINTS) - TRUTH)
    assert (errors <= eta).mean() >= 0.95
    assert errors.mean() > eta / 20


@pytest.mark.parametrize("estimation", ["sampling", "amplitude"])
def test_within_eta_in_coherent_mode(coherent, estimation):
    errors = np.abs(
        coherent(eta=0.05, estimation=estimation).distances(POINTS[:70])
        - slow_distances(POINTS[:70])
    )
    assert (errors <= 0.05).mean() >= 0.95
    assert errors.mean() > 0.002


@pytest.mark.parametrize("estimation", ["sampling", "amplitude"])
def test_within_eta_on_gates(estimation):
    model = QFDClassifier("lightning.qubit", eta=0.03, estimation=estimation, **PAPER)
    assert (np.abs(model.fit(X, Y).distances(POINTS[:20]) - TRUTH[:20]) <= 0.03).mean() >= 0.95


@pytest.mark.parametrize(("estimation", "exponent"), [("sampling", 2), ("amplitude", 1)])
def test_queries_grow_with_the_papers_exponent(estimation, exponent):
    etas = np.geomspace(1e-2, 1e-4, 5)
    models = [QFDClassifier(eta=eta, estimation=estimation, **PAPER) for eta in etas]
    queries = [model.fit(X, Y).classify(POINTS[:20]).report.queries for model in models]
    assert np.polyfit(-np.log(etas), np.log(queries), 1)[0] == pytest.approx(exponent, abs=0.1)


def test_amplitude_estimation_at_the_ends_of_the_range():
    model = QFDClassifier(eta=1e-3, estimation="amplitude", **PAPER).fit(
        [[1], [-1], [0]], [0, 1, 2]
    )
    np.testing.assert_allclose(model.distances([[1], [0]]), [[0, 1, 0.5], [0.5, 0.5, 0]], atol=1e-3)


def agreement(**params):
    result = QFDClassifier(**PAPER, **params).fit(X, Y).classify(POINTS)
    return (result.labels == TRUTH.argmin(axis=1)).mean(), result.report.shots


def test_votes_beat_one_run():
    (one, shots), (many, more_shots) = agreement(shots=10), agreement(shots=10, n_votes=15)
    assert many > one + 0.1
    assert more_shots == 15 * shots


@pytest.mark.parametrize("rule", ["frobenius", "distance"])
def test_adaptive_saves_shots_and_keeps_the_labels(rule):
    X, y = blobs(sizes=(200,) * 10, d=10, spread=6)
    uniform, adaptive = (
        QFDClassifier(shots=100, adaptive=a, rule=rule, random_state=0).fit(X, y).classify(X)
        for a in (False, True)
    )
    assert adaptive.report.shots < 0.5 * uniform.report.shots
    assert (adaptive.labels == y).mean() >= (uniform.labels == y).mean() - 0.005


def test_coherent_shots_are_amplified(coherent):
    model = coherent(shots=2000)
    assert model.circuit(X[0], 0)()[[1, 3]].sum() > 3 * coherent().circuit(X[0], 0)()[[1, 3]].sum()
    np.testing.assert_allclose(model.distances(X[:30]), slow_distances(X[:30]), atol=0.07)


def test_distance_rule_with_coherent_shots(coherent):
    exact, sampled = (
        coherent(rule="distance", shots=s).classify(X[:20]).scores for s in (None, 40_000)
    )
    np.testing.assert_allclose(sampled, exact, rtol=0.1)


M = np.array([[2.0, -1, 0], [1, 2, 0.5], [0, 0, -0.7]])
VECTOR = np.array([1, -2, 0.5])


@pytest.mark.parametrize(
    ("template", "matrix"),
    [
        (QRAMBlockEncode(M), M),
        (MatrixInverse(QRAMBlockEncode(M)), np.linalg.inv(M)),
        (EncodingProduct(QRAMBlockEncode(M), QRAMBlockEncode(M.T)), M @ M.T),
        (ThresholdProjection(QRAMBlockEncode(M), theta=1, delta=1), np.linalg.svd(M)[2][2:]),
    ],
)
def test_norms_to_a_relative_error(template, matrix):
    norms = np.array([estimate_norm(template, VECTOR, 0.05, random_state=s) for s in range(20)])
    assert (np.abs(norms / np.linalg.norm(matrix @ VECTOR) - 1) <= 0.05).mean() >= 0.95
    assert norms.std() > 0


def test_norm_on_gates():
    norm = estimate_norm(QRAMBlockEncode(M), M, 0.05, device="lightning.qubit", random_state=0)
    assert norm == pytest.approx(np.linalg.norm(M @ M.T), rel=0.05)


def test_norm_of_y():
    model = QSFA().fit(X, Y)
    norm = estimate_norm(model.template(), model.encode(X), 0.01, random_state=0)
    assert norm == pytest.approx(np.sqrt(2 * len(X)), rel=0.01)
    assert model.slow_norm_ == pytest.approx(np.sqrt(2), rel=1e-4)


def test_the_norm_of_nothing_is_an_error():
    with pytest.raises(NoSuccessError, match="removes this input"):
        estimate_norm(QRAMBlockEncode([[1, 0]]), [0, 1], 0.1, random_state=0)


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
def test_amplitude_estimation_narrows_each_interval_to_two_eta(coherent, mode):
    """The intervals are cautious, so the share of estimates within eta cannot show this."""
    model = coherent() if mode == "coherent" else QSFAClassifier(**PAPER).fit(X, Y)
    found = model.set_params(eta=0.02, estimation="amplitude").classify(POINTS[:40])
    half_widths = 2 * found.distance_errors
    assert 0.01 < half_widths.max() <= 0.02
    assert (np.abs(found.distances - slow_distances(POINTS[:40])) <= half_widths).mean() >= 0.95
