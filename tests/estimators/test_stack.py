"""The stack construction, against SciPy's generalised eigenvectors."""

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from scipy.spatial.distance import pdist
from sklearn.datasets import load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from qsfa_pl import QSFA, QSFAClassifier, load
from qsfa_pl.analysis import estimate_resources, plot_spectrum
from qsfa_pl.circuits import fuse
from qsfa_pl.emulator import Emulator
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.templates import QRAMBlockEncode, QRAMStatePrep, SlowFeatureMap

WINE = load_wine(return_X_y=True)
STACK = {"construction": "stack", "random_state": 0}


def classes(counts=(9, 20, 14), d=4, seed=1, spread=0.8):
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(len(counts)), counts)
    X = rng.normal(size=(len(counts), d))[y] + spread * rng.normal(size=(len(y), d))
    return (X - X.mean(axis=0)) / X.std(axis=0), y


def exact_sfa(X, y, weighted=False, shrinkage=0.0, count=None):
    """Delta values, the slow features as rows, and ``B``, for standardised rows."""
    n, k, noise = len(X), len(set(y)), shrinkage * np.eye(X.shape[1])
    within = np.vstack([X[y == c] - X[y == c].mean(axis=0) for c in set(y)])
    B = (1 - shrinkage) * X.T @ X / n + noise
    A = 2 * n / (n - k) * ((1 - shrinkage) * within.T @ within / n + noise)
    deltas, vectors = scipy.linalg.eigh(A, B)
    deltas, W = deltas[: count or k - 1], vectors.T[: count or k - 1]
    return deltas, W / np.sqrt(deltas)[:, None] if weighted else W, B


def miss(T, W, B):
    """The error of ``T`` on whitened inputs over the largest weight, in the best output basis."""
    T, W = (M @ scipy.linalg.sqrtm(B) for M in (T, np.pad(W, ((0, len(T) - len(W)), (0, 0)))))
    rotation = scipy.linalg.orthogonal_procrustes(T.T, W.T)[0]
    return np.linalg.norm(T.T @ rotation - W.T, 2) / np.linalg.norm(W, 2)


def from_gates(op):
    """The map as Lightning applies it to each axis of the features, where the flag is 1."""
    k, d = op.template.shape

    @fuse
    @qp.qnode(qp.device("lightning.qubit", wires=op.wires))
    def state(x):
        QRAMStatePrep(x, op.template.feature_wires)
        qp.apply(op)
        return qp.state()

    columns = np.array([state(x).reshape(2, -1)[1] for x in np.eye(d)]).T
    assert np.abs(columns[k:]).max() < 1e-9
    assert np.abs(columns.imag).max() < 1e-9
    return op.normalisation * columns[:k].real


@pytest.mark.parametrize(
    ("shape", "weighted", "options"),
    [
        (((9, 20, 14), 4), False, {}),
        (((9, 20, 14), 4), True, {}),
        (((5, 7), 3), False, {"encoding": "rows"}),
        (((6, 9, 5, 8, 7), 2), False, {"mu": 0.5}),  # more classes than features
    ],
)
def test_gates_give_the_generalised_eigenvectors_within_the_stated_error(shape, weighted, options):
    X, y = classes(*shape)
    deltas, W, B = exact_sfa(X, y, weighted)
    step = {"theta": 1.02 * deltas[-1] ** 0.5, "delta": 9, "max_error": 0.02}
    floor = 0.9 * deltas[0] ** 0.5 if weighted else None
    op = SlowFeatureMap(
        X / len(X) ** 0.5, labels=y, construction="stack", floor=floor, **step, **options
    )
    T = from_gates(op)
    assert miss(T, W, B) <= op.error <= 0.02
    assert op.projection.degree >= 2
    np.testing.assert_allclose(T, op.normalisation * op.block(), atol=1e-8)


@pytest.mark.parametrize("weighting", ["none", "slowness"])
@pytest.mark.parametrize("shrinkage", [0.0, 0.3])
@pytest.mark.parametrize("count", [None, 1])
@pytest.mark.parametrize("epsilon", [0.1, 1e-5])
def test_the_fitted_map_keeps_its_error(weighting, shrinkage, count, epsilon):
    X, y = classes((30, 8, 15, 21), 6, seed=2)
    options = {"weighting": weighting, "shrinkage": shrinkage, "epsilon": epsilon}
    model = QSFA(count, **options, **STACK).fit(X, y)
    deltas, W, B = exact_sfa(X, y, weighting == "slowness", shrinkage, count)
    op = model.template()
    assert miss(op.normalisation * op.block(), W, B) <= op.error < 5 * epsilon
    assert miss(model.components_, W, B) <= op.error
    assert model.theta_**2 >= deltas[-1]


@pytest.mark.parametrize("weighting", ["none", "slowness"])
def test_fit_and_distances_from_gates_alone_equal_the_emulators(weighting, monkeypatch):
    X, y = classes()
    options = {"mode": "coherent", "rule": "frobenius", "weighting": weighting, "epsilon": 0.05}
    expected = QSFAClassifier(**options, **STACK).fit(X, y)
    distances = expected.distances(X)
    monkeypatch.setattr(Emulator, "execute", None)
    on_gates = dict.fromkeys(("device", "sfa_device"), "lightning.qubit")
    model = QSFAClassifier(**options, **on_gates, **STACK).fit(X, y)
    np.testing.assert_allclose(model.distances(X), distances, atol=1e-9)
    np.testing.assert_allclose(model.components_, expected.components_, atol=1e-7)
    assert model.slow_norm_ == pytest.approx(expected.slow_norm_)
    assert model.fit_report_.method.startswith("gates")
    assert model.fit_report_.circuits == 4


@pytest.mark.parametrize("weighting", ["none", "slowness"])
def test_ideal_targets_give_exact_sfa_at_any_epsilon(weighting):
    X, y = classes()
    options = {"weighting": weighting, "shrinkage": 0.3, "epsilon": 0.3, "polynomials": "ideal"}
    _, W, B = exact_sfa(X, y, weighting == "slowness", 0.3)
    assert miss(QSFA(**options, **STACK).fit(X, y).components_, W, B) < 1e-8


def test_the_whole_test_with_shots_runs_as_gates():
    X, y = classes((6, 8), 2)
    options = {"mode": "coherent", "rule": "frobenius", "epsilon": 0.1, "shrinkage": 0.2}
    model = QSFAClassifier(**options, **STACK).fit(X, y)
    exact = model.distances(X[:1])
    found = model.set_params(device="lightning.qubit", shots=4000).classify(X[:1])
    assert (abs(found.distances - exact) < 4 * found.distance_errors).all()
    assert found.distance_errors.max() < 0.02


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
def test_the_default_rule_is_linear_discriminant_analysis(mode):
    X, y = WINE
    model = QSFAClassifier(mode=mode, **STACK).fit(X[::2], y[::2])
    expected = LinearDiscriminantAnalysis().fit(X[::2], y[::2])
    assert (model.predict(X[1::2]) == expected.predict(X[1::2])).all()


def test_a_fit_with_shots_bounds_the_singular_values_from_below():
    X, y = classes()
    deltas, W, _ = exact_sfa(X, y)
    model = QSFA(shots=200_000, epsilon=0.01, **STACK).fit(X, y)
    assert deltas[-1] < model.theta_**2 < deltas[-1] + 0.05
    np.testing.assert_allclose(pdist(model.transform(X)), pdist(X @ W.T), atol=0.15)


def test_wide_data_and_dependent_columns():
    X, y = classes((5, 4, 6), 200)
    _, W, B = exact_sfa(X, y, shrinkage=0.2)
    assert miss(QSFA(shrinkage=0.2, **STACK).fit(X, y).components_, W, B) < 1e-4
    X, y = classes()
    twice = np.column_stack([X, X[:, 0], np.ones(len(X))])
    found = QSFA(**STACK).fit_transform(twice, y)
    np.testing.assert_allclose(pdist(found), pdist(X @ exact_sfa(X, y)[1].T), atol=2e-4)


def test_classes_without_spread_and_means_on_a_line():
    X, y = np.repeat([[1.0, 2.0], [3.0, 5.0]], 30, axis=0), np.repeat([0, 1], 30)
    assert QSFAClassifier(**STACK).fit(X, y).score(X, y) == 1
    cloud = np.random.default_rng(0).normal(size=(20, 3))
    X, y = np.vstack([cloud + k for k in range(3)]), np.repeat([0, 1, 2], 20)
    assert QSFA(**STACK).fit(X, y).n_components_ == 1


@pytest.mark.parametrize(
    ("options", "labelled"),
    [
        ({}, False),
        ({"pair_weights": "equal"}, True),
        ({"n_derivatives": 50}, True),
        ({"kappa_t": 5}, True),
        ({"n_components": 3}, True),
        ({"theta": 1.5}, True),
    ],
    ids=str,
)
def test_what_the_stack_cannot_give_points_to_polar(options, labelled):
    X, y = WINE
    with pytest.raises(ValueError, match="construction='polar'"):
        QSFA(**options, **STACK).fit(X, y if labelled else None)


def test_the_template_refuses_derivatives_and_encodings():
    X, y = classes()
    for data, labels in (((X, X), None), ((X, X), y), ((QRAMBlockEncode(X),), y)):
        with pytest.raises(ValueError, match="construction='polar'"):
            SlowFeatureMap(*data, labels=labels, construction="stack", theta=1)
    with pytest.raises(ValueError, match="takes Xdot"):
        SlowFeatureMap(X, labels=y, theta=1)


def test_a_direction_that_the_shots_cannot_resolve_is_refused():
    cloud = np.random.default_rng(0).normal(size=(20, 2))
    X, y = np.vstack([cloud, cloud + 0.01]), np.repeat([0, 1], 20)
    with pytest.raises(NoSuccessError, match="raise any shots"):
        QSFA(shots=10_000, **STACK).fit(X, y)


def test_equal_classes_may_weigh_all_pairs_alike():
    X, y = load_iris(return_X_y=True)
    stack, paper = (
        QSFA(pair_weights="equal", construction=c).fit(X, y) for c in ("stack", "nested")
    )
    np.testing.assert_allclose(stack.transform(X), paper.transform(X), atol=1e-3)


def test_it_saves_loads_plots_and_counts(tmp_path):
    X, y = WINE
    options = {"mode": "coherent", "rule": "frobenius", "epsilon": 0.05, "shots": 100}
    model = QSFAClassifier(shrinkage=0.1, **options, **STACK).fit(X, y)
    model.save(tmp_path / "stack.qsfa")
    loaded = load(tmp_path / "stack.qsfa")
    np.testing.assert_array_equal(loaded.distances(X[:5]), model.distances(X[:5]))

    passed = plot_spectrum(model).collections[0].get_offsets()[:, 1]
    assert passed[0] == pytest.approx(passed[1], rel=0.05)
    assert passed[2:].max() < 0.1 * passed[0]

    polar = QSFAClassifier(shrinkage=0.1, construction="polar", **options).fit(X, y)
    cost, other = (estimate_resources(each, X) for each in (model, polar))
    op = model.template()
    assert (cost.construction, cost.sign_degree) == ("stack", op.projection.polar_factor.degree)
    assert cost.whitening_degree == op.whitening.degree
    assert cost.total_queries < other.total_queries / 3
