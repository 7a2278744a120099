"""Full MNIST: 60,000 training and 10,000 test images."""

import copy

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QRAM, QSFA, DirectClassifier, QSFAClassifier, estimate_norm, from_preset
from qsfa_pl.datasets import load_mnist
from qsfa_pl.presets import LEAN
from qsfa_pl.templates import MatrixInverse, QRAMBlockEncode, QRAMNorms, QRAMRows, layout
from tests.direct_oracles import filtered_least_squares

pytestmark = pytest.mark.xdist_group("mnist")
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def mnist(mnist_dir):
    return load_mnist(mnist_dir)


@pytest.fixture(scope="module")
def fitted(mnist):
    model = QSFAClassifier(40, 2, rule="frobenius", random_state=0).fit(*mnist[:2])
    return lambda **params: copy.copy(model).set_params(**params)


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
def test_reference_row_40_2(mnist, fitted, mode):
    model = fitted(mode=mode)
    assert 100 * model.score(*mnist[2:]) == pytest.approx(96.60, abs=0.15)
    expected = [0.150, 0.190, 0.231, 0.233, 0.304, 0.349, 0.432, 0.506, 0.592]
    np.testing.assert_allclose(model.delta_values_, expected, atol=1e-3)


@slow
@pytest.mark.parametrize(
    ("n_pca", "degree", "accuracy"),
    [(80, 2, 97.53), (30, 3, 98.36), (35, 3, 98.56), (36, 3, 98.56)],
)
def test_other_reference_rows(mnist, n_pca, degree, accuracy):
    model = QSFAClassifier(n_pca, degree, "coherent", rule="frobenius").fit(*mnist[:2])
    for mode in ("coherent", "extracted"):
        assert 100 * model.set_params(mode=mode).score(*mnist[2:]) == pytest.approx(
            accuracy, abs=0.15
        )


def test_compact_qfd_on_gates(mnist, fitted):
    gates = fitted(device="lightning.qubit").classify(mnist[2][:200])
    assert (gates.report.method, gates.report.qubits) == (
        "gates, 10 runs of a test, one for each class",
        5,
    )
    np.testing.assert_allclose(gates.distances, fitted().distances(mnist[2][:200]), atol=1e-12)


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
@pytest.mark.parametrize("estimation", ["sampling", "amplitude"])
def test_distances_to_an_error_eta(mnist, fitted, mode, estimation):
    X = mnist[2][:20]
    errors = fitted(mode=mode, eta=0.05, estimation=estimation).distances(X) - fitted().distances(X)
    assert (np.abs(errors) <= 0.05).mean() >= 0.95


@pytest.mark.parametrize(
    "params",
    [
        {"n_derivatives": 10_000, "kappa_t": 0.995, "noise": 1e-7, "eta": 0.1, "n_votes": 3},
        pytest.param({"sfa_shots": 10**13, "mu": "best"}, marks=slow),
        pytest.param({"polynomials": "exact", "mode": "coherent", "shots": 200}, marks=slow),
        pytest.param({"encoding": "rows", "compact": False, "n_derivatives": "paper"}, marks=slow),
    ],
)
def test_the_papers_options(mnist, params):
    model = QSFAClassifier(40, 2, rule="frobenius", random_state=0, **params).fit(*mnist[:2])
    assert 100 * model.score(*mnist[2:]) == pytest.approx(96.4, abs=0.4)


@slow
def test_qram_of_all_images(mnist):
    X, y = mnist[:2]
    qram = QRAM(X, y)
    registers = layout(qram)

    @qp.qnode(qp.device("qsfa.emulator"))
    def pixels(label):
        QRAMNorms(qram, registers, label=label)
        QRAMRows(qram, registers, label=label)
        return qp.probs(registers.feature)

    for label, rows in ((None, X), (3, X[y == 3])):
        squares = np.square(rows, dtype=float).sum(axis=0)
        np.testing.assert_allclose(pixels(label)[:784], squares / squares.sum(), atol=1e-12)


@slow
def test_matrix_algebra_on_all_images(mnist):
    X, x = mnist[0].astype(float), mnist[2][0]
    M = np.cov(X.T) + 1000 * np.eye(784)
    for op, image in (
        (QRAMBlockEncode(X), X @ x),
        (MatrixInverse(QRAMBlockEncode(M)), np.linalg.solve(M, x)),
    ):
        assert estimate_norm(op, x, 0.01, random_state=0) == pytest.approx(
            np.linalg.norm(image), rel=0.01
        )


@slow
def test_time_series_of_all_images(mnist):
    X = mnist[0][np.argsort(mnist[1], kind="stable")]
    model = QSFA(9).fit(X)
    slow_features = model.transform(X)
    np.testing.assert_allclose(slow_features.T @ slow_features / len(X), np.eye(9), atol=1e-4)
    np.testing.assert_allclose(
        np.square(np.diff(slow_features, axis=0)).mean(axis=0), model.delta_values_, atol=1e-4
    )


@slow
def test_the_direct_classifier_reaches_the_papers_count(mnist):
    model = DirectClassifier(36, 3, random_state=0, **LEAN["direct"]).fit(*mnist[:2])
    found = model.classify(mnist[2])
    assert (found.labels == mnist[3]).mean() >= 0.984
    assert found.report.qram_queries / 10_000 <= 1e7
    assert found.report.method == "emulator, exact polynomials"


@slow
def test_direct_scores_on_all_images_are_those_of_the_svd(mnist):
    model = DirectClassifier(30, 2, depth=599).fit(*mnist[:2])
    weights = filtered_least_squares(model.encode(mnist[0]), mnist[1], 599)
    expected = np.abs(model.encode(mnist[2]) @ weights.T)
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    np.testing.assert_allclose(model.decision_function(mnist[2]), expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    ("mode", "most_queries"), [("direct", 3e4), pytest.param("coherent", 1e6, marks=slow)]
)
def test_the_small_preset_reaches_the_papers_accuracy(mnist, mode, most_queries):
    model = from_preset("small", *mnist[:2], mode=mode).fit(*mnist[:2])
    found = model[-1].classify(model[:-1].transform(mnist[2]))
    assert (found.labels == mnist[3]).mean() >= 0.985
    assert found.report.qram_queries / 10_000 <= most_queries
    assert found.report.method == "emulator, exact polynomials"


@slow
def test_the_papers_classifier_labels_all_test_images_from_gates_alone(mnist):
    emulated, gates = (
        from_preset("small", *mnist[:2], mode="coherent", shots=None, device=name).fit(*mnist[:2])
        for name in ("qsfa.emulator", "lightning.qubit")
    )
    points = gates[:-1].transform(mnist[2])
    found = gates[-1].classify(points)
    for report in (gates[-1].fit_report_, found.report):
        assert report.method.startswith("gates")
        assert report.qubits <= 22
    assert (found.labels == mnist[3]).mean() >= 0.987
    np.testing.assert_allclose(found.distances, emulated[-1].distances(points), atol=1e-9, rtol=0)


@slow
def test_gates_label_all_test_images_as_the_emulator_does(mnist):
    model = from_preset("small", *mnist[:2], shots=None).fit(*mnist[:2])
    points = model[:-1].transform(mnist[2])
    emulated, gates = (
        model[-1].set_params(device=name).classify(points)
        for name in ("qsfa.emulator", "lightning.qubit")
    )
    assert (gates.report.qubits, gates.report.circuits) == (19, 10)
    np.testing.assert_allclose(gates.scores, emulated.scores, atol=1e-9, rtol=0)
