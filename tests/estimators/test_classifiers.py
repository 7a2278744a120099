import sys

import numpy as np
import pennylane as qp
import psutil
import pytest
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.errors import TooLargeError
from tests.oracles import blobs, distances, frobenius_distance, iris, sfa

X, Y = blobs()
PAPER = {"rule": "frobenius"}
BETTER = {"weighting": "slowness", "rule": "distance"}


@pytest.mark.parametrize("device", ["qsfa.emulator", "lightning.qubit"])
@pytest.mark.parametrize("compact", [True, False])
def test_qfd_measures_the_formula(device, compact):
    model = QFDClassifier(device, compact=compact, **PAPER).fit(X, Y)
    np.testing.assert_allclose(model.distances(X[:5]), distances(X[:5], X, Y), atol=1e-12)
    assert model.circuit(X[0], 2)()[1] == pytest.approx(frobenius_distance(X[0], X[Y == 2]))


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize("better", [False, True])
def test_the_whole_classifier_against_scikit_learn_and_scipy(mode, compact, better):
    steps = make_pipeline(PCA(3), PolynomialFeatures(2, include_bias=False), StandardScaler())
    features = steps.fit_transform(X)
    values, weights = sfa(features, Y)
    slow = features @ weights[:2].T / (np.sqrt(values[:2]) if better else 1)
    model = QSFAClassifier(3, 2, mode, compact=compact, **(BETTER if better else PAPER)).fit(X, Y)
    result = model.classify(X[:9])
    np.testing.assert_allclose(result.distances, distances(slow[:9], slow, Y), atol=1e-4)
    squared = [[np.square(slow[k == Y] - y).sum(axis=1).mean() for k in range(3)] for y in slow[:9]]
    np.testing.assert_allclose(-result.scores, squared if better else result.distances, rtol=1e-3)


@pytest.mark.parametrize(
    ("load", "params", "accuracy"),
    [
        (load_iris, PAPER, 82.7),
        (load_iris, BETTER, 98.0),
        (load_iris, {"mode": "coherent", **BETTER}, 98.0),
        (load_wine, PAPER, 97.8),
        (load_digits, {"n_pca": 20, "degree": 2, **PAPER}, 98.8),
    ],
)
def test_reference_accuracies(load, params, accuracy):
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    scores = cross_val_score(QSFAClassifier(**params), *load(return_X_y=True), cv=folds)
    assert 100 * scores.mean() == pytest.approx(accuracy, abs=0.1)


@pytest.mark.parametrize("params", [PAPER, BETTER])
def test_coherent_iris_on_gates(params):
    X, y = iris()
    model = QSFAClassifier(mode="coherent", epsilon=0.05, **params).fit(X, y)
    emulated = model.classify(X[::50])
    gates = model.set_params(device="lightning.qubit").classify(X[::50])
    assert gates.report.method.startswith("gates")
    np.testing.assert_allclose(gates.scores, emulated.scores, rtol=1e-7, atol=1e-9)


def test_amplified_coherent_shots_on_gates():
    X, y = blobs(sizes=(20, 20), d=2, spread=5)
    model = QSFAClassifier(mode="coherent", epsilon=0.05, random_state=0).fit(X, y)
    exact = model.distances(X[:4])
    model.set_params(device="lightning.qubit", shots=4000)
    np.testing.assert_allclose(model.distances(X[:4]), exact, atol=0.05)
    model.set_params(shots=None, eta=0.1, estimation="amplitude")
    np.testing.assert_allclose(model.distances(X[:1]), exact[:1], atol=0.1)


@pytest.mark.parametrize("name", ["qsfa.emulator", "default.qubit"])
def test_answers_come_from_the_given_device(name):
    device = qp.device(name)
    model = QSFAClassifier(device=device, shots=10).fit(X, Y)
    with qp.Tracker(device) as tracker:
        model.predict(X[:7])
    assert tracker.totals["executions"] == 21


def test_a_circuit_draws_its_templates_and_counts_its_gates():
    model = QSFAClassifier(mode="coherent", shots=10).fit(X, Y)
    assert "Amplify" in qp.draw(model.circuit(X[0], 0))()
    model = QFDClassifier("lightning.qubit").fit(*blobs(sizes=(3,) * 10, d=9))
    circuit = model.circuit(np.ones(9), 0)
    assert "FrobeniusTest" in qp.draw(circuit, level="top")()
    resources = qp.specs(circuit, level="device")().resources
    assert resources.num_allocs == 5
    assert resources.gate_types["CNOT"] <= 30


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
def test_batches_give_the_model_of_one_fit(mode):
    order = np.argsort(Y, kind="stable")[::-1]
    model = QSFAClassifier(degree=2, mode=mode, polynomials="ideal")
    for number, batch in enumerate(np.array_split(order, 4)):
        model.partial_fit(X[batch], Y[batch], solve=number % 2 == 1)
    whole = QSFAClassifier(degree=2, polynomials="ideal").fit(X, Y)
    np.testing.assert_allclose(model.distances(X), whole.distances(X), atol=1e-9)


@pytest.mark.parametrize("params", [{}, {"compact": False}])
def test_partial_fit_continues_a_fit_and_survives_a_bad_batch(params):
    model = QSFAClassifier(degree=3, polynomials="ideal", **params).fit(X[:100], Y[:100])
    with pytest.raises(ValueError, match="not among classes"):
        model.partial_fit(X[:2], [8, 9], classes=[0, 1, 2])
    model.partial_fit(X[100:], Y[100:])
    whole = QSFAClassifier(degree=3, polynomials="ideal", **params).fit(X, Y)
    np.testing.assert_allclose(model.distances(X), whole.distances(X), atol=1e-8)


def test_memory_map(tmp_path):
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    expected = QSFAClassifier(3, 2).fit(X, Y).distances(X)
    np.testing.assert_array_equal(QSFAClassifier(3, 2).fit(mapped, Y).distances(mapped), expected)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's maps")
def test_fit_releases_a_read_only_map(tmp_path):
    np.save(path := tmp_path / "X.npy", X)
    mapped = np.load(path, mmap_mode="r")
    QSFAClassifier().fit(mapped, Y)
    assert [m.rss for m in psutil.Process().memory_maps() if m.path == str(path)] == [0]
    np.testing.assert_array_equal(mapped, X)


@pytest.mark.parametrize("mode", ["c", "r+"])
def test_fit_keeps_the_changes_in_a_writable_map(tmp_path, mode):
    np.save(path := tmp_path / "X.npy", X)
    mapped = np.load(path, mmap_mode=mode)
    mapped += 1
    QSFAClassifier().fit(mapped, Y)
    np.testing.assert_array_equal(mapped, X + 1)


def test_data_far_from_the_origin():
    near, far = (
        QSFAClassifier(degree=3, polynomials="ideal").fit(X + s, Y).distances(X + s)
        for s in (0, 1e7)
    )
    np.testing.assert_allclose(far, near, atol=1e-6)


@pytest.mark.parametrize(("n_pca", "degree"), [(60, 5), (3, 400), (60, 10**6)])
def test_a_size_that_cannot_fit_is_refused_with_its_memory(n_pca, degree):
    with pytest.raises(TooLargeError, match=r"features.*would need .*B of memory.*Lower n_pca"):
        QSFAClassifier(n_pca, degree).fit(*load_digits(return_X_y=True))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"shots": 0}, "shots must be"),
        ({"mode": "both"}, "'extracted' or 'coherent'"),
        ({"shots": 5, "eta": 0.1}, "not both"),
        ({"n_votes": 3}, "Set shots or eta"),
        ({"estimation": "amplitude"}, "Set eta"),
        ({"n_pca": 9}, "largest possible value is 4"),
        ({"device": "lightning.qbit"}, "lightning.qbit"),
        ({"mode": "coherent", "device": "lightning.qubit", "noise": 0.1}, "qsfa.emulator"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        QSFAClassifier(**params).fit(X, Y)
