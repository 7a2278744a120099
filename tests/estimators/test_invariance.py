"""Units, origins, order, padding and batches must not change what any estimator answers."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from scipy.signal import lfilter
from sklearn.base import clone

from qsfa_pl import (
    QSFA,
    DirectClassifier,
    QFDClassifier,
    QSFAClassifier,
    SlowMonitor,
    SlowObservables,
    StateClassifier,
    TemporalQSFA,
    load,
)
from tests.oracles import seeds

pytestmark = [
    pytest.mark.filterwarnings("ignore::qsfa_pl.errors.TimescaleWarning"),
    pytest.mark.filterwarnings("ignore::qsfa_pl.errors.NoGapWarning"),
]
few = settings(max_examples=4)

IDEAL = {"polynomials": "ideal"}  # which spares designing polynomials for every new data set
MODELS = {
    "QSFA": QSFA(**IDEAL),
    "QSFA, shrunk": QSFA(shrinkage=0.2, pair_weights="class", **IDEAL),
    "QSFA + QFD": QSFAClassifier(degree=2, shrinkage=0.1, **IDEAL),
    "QSFA + QFD, cubic": QSFAClassifier(degree=3, shrinkage=0.1, rule="centroid", **IDEAL),
    "QSFA + QFD, rows": QSFAClassifier(degree=2, shrinkage=0.1, compact=False, **IDEAL),
    "QSFA + QFD, coherent": QSFAClassifier(mode="coherent", **IDEAL),
    "direct": DirectClassifier(degree=2, depth=41),
    "direct, rows": DirectClassifier(degree=3, depth=41, encoding="rows"),
    "tensor": DirectClassifier(degree=2, depth=41, expansion="tensor"),
    "QSFA + QFD, standardised PCA": QSFAClassifier(2, 2, standardize=True, **IDEAL),
    "direct, standardised PCA": DirectClassifier(n_pca=2, degree=2, depth=41, standardize=True),
    "QSFA + QFD, PCA": QSFAClassifier(2, 2, standardize=False, **IDEAL),
    "tensor, PCA": DirectClassifier(n_pca=3, degree=2, depth=41, expansion="tensor"),
    "QFD, centroid": QFDClassifier(rule="centroid", priors="empirical"),
    "QFD, distance": QFDClassifier(rule="distance"),
    "QFD, rows": QFDClassifier(rule="distance", compact=False),
    "QFD": QFDClassifier(rule="frobenius"),
}
WITHOUT_PCA = [name for name in MODELS if "PCA" not in name and not name.startswith("QFD")]
FREE_UNITS = WITHOUT_PCA + [name for name in MODELS if "standardised" in name]


def classes(rng, outliers=0):
    """Training rows of three unequal classes in sorted order, their labels, and new rows."""
    y, means = np.repeat(np.arange(3), [15, 25, 20]), 2 * rng.normal(size=(3, 3))
    mixing = np.eye(3) + 0.3 * rng.normal(size=(3, 3))
    X = (means[y] + rng.normal(size=(60, 3))) @ mixing
    X[rng.integers(60, size=outliers), rng.integers(3, size=outliers)] *= 10 ** rng.uniform(1, 3)
    return X, y, (means[y[::6]] + rng.normal(size=(10, 3))) @ mixing


def answers(model, new):
    """What a user sees, less the arbitrary sign of each slow feature."""
    if isinstance(model, SlowMonitor):
        return np.array(list(model.statistics(new).values()))
    if hasattr(model, "predict_proba"):
        return model.predict_proba(new)
    features = model.transform(new)
    return np.vstack([features[0] * features, model.delta_values_])


def fitted_answers(model, X, y, new):
    return answers(clone(model).fit(X, y), new)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def idle_columns(rng, n):
    """Zeros, a constant, and constants but for rounding: in double and in single precision."""
    shares = rng.dirichlet(np.ones(9), n)
    totals = 1e3 * shares.sum(axis=1), shares.astype(np.float32).sum(axis=1)
    return np.column_stack([np.zeros(n), np.full(n, 0.1), *totals])


@pytest.mark.parametrize("name", MODELS)
@few
@given(seed=seeds)
def test_shifting_and_scaling_columns(name, seed):
    X, y, new = classes(rng := np.random.default_rng(seed))
    scale = 10 ** rng.uniform(-30, 30, 3 if name in FREE_UNITS else 1) * rng.choice([-1, 1], 3)
    # The paper's rule compares directions, so its answer depends on the origin.
    shift = 0 if name == "QFD" else rng.normal(size=3) * 10 ** rng.uniform(0, 10)
    moved = fitted_answers(MODELS[name], (X + shift) * scale, y, (new + shift) * scale)
    assert_same(moved, fitted_answers(MODELS[name], X, y, new))


@pytest.mark.parametrize("name", MODELS)
@few
@given(seed=seeds)
def test_reordering_and_padding(name, seed):
    X, y, new = classes(rng := np.random.default_rng(seed), outliers=seed % 2)
    expected = fitted_answers(MODELS[name], X, y, new)
    padded = np.vstack([X, new])
    padded = np.hstack([padded, np.zeros((70, 4)) if name == "QFD" else idle_columns(rng, 70)])
    padded, rows = padded[:, rng.permutation(7)], rng.permutation(60)
    model = clone(MODELS[name]).fit(padded[rows], np.array(["c", "b", "a"])[y[rows]])
    found = answers(model, padded[60:])
    assert_same(found if name.split(",")[0] == "QSFA" else found[:, ::-1], expected)


@pytest.mark.parametrize("name", WITHOUT_PCA)
@few
@given(seed=seeds)
def test_batches_of_any_size_in_any_order_give_the_model_of_one_fit(name, seed):
    X, y, new = classes(rng := np.random.default_rng(seed), outliers=seed % 3)
    X[:15, 0] = X[0, 0]  # constant throughout the first class
    units = np.array([1e6, 1, 1e-6])
    X, new = (X + 1e3) * units, (new + 1e3) * units
    cuts = np.unique([1, *rng.integers(1, 60, rng.integers(12))])
    batches, model = np.split(np.arange(60), cuts), clone(MODELS[name])
    if seed % 2:
        rng.shuffle(batches)
    for rows in batches:
        model.partial_fit(X[rows], y[rows], solve=rows is batches[-1])
    assert_same(answers(model, new), fitted_answers(MODELS[name], X, y, new))


@pytest.mark.parametrize("expansion", ["classical", "tensor"])
@settings(max_examples=2)
@given(seed=seeds)
def test_batches_choose_the_depth_of_one_fit(expansion, seed):
    X, y, new = classes(np.random.default_rng(seed), outliers=1)
    whole = DirectClassifier(degree=2, expansion=expansion).fit(X, y)
    model = clone(whole)
    for rows in np.split(np.arange(60), [1, 15, 16, 40]):
        model.partial_fit(X[rows], y[rows], solve=rows[-1] == 59)
    assert model.depth_scores_ == whole.depth_scores_
    assert_same(answers(model, new), answers(whole, new))


@pytest.mark.parametrize("name", ["QSFA, shrunk", "QSFA + QFD", "direct", "tensor"])
def test_pending_batches_survive_a_file(name, tmp_path):
    X, y, new = classes(np.random.default_rng(0))
    model = clone(MODELS[name]).partial_fit(X[::2], y[::2])
    before = answers(model, new)
    model.partial_fit(X[1:15:2], y[1:15:2], solve=False).save(tmp_path / "model")
    opened = load(tmp_path / "model")
    np.testing.assert_allclose(answers(opened, new), before, atol=1e-9)
    opened.partial_fit(X[15::2], y[15::2])
    assert_same(answers(opened, new), fitted_answers(MODELS[name], X, y, new))


SERIES_MODELS = {
    "QSFA": QSFA(2, lag=4, **IDEAL),
    "temporal": TemporalQSFA(2, lag=4, delays=2),
    "temporal, quadratic": TemporalQSFA(2, lag=4, degree=2),
    "temporal, PCA": TemporalQSFA(2, lag=4, degree=2, n_pca=2),
    "monitor": SlowMonitor(TemporalQSFA(2, lag=4)),
}


def series(rng):
    """Three series of one process, and a new one."""
    memories, mixing = (0.97, 0.8, 0.0), np.eye(3) + 0.3 * rng.normal(size=(3, 3))
    frames = np.column_stack([lfilter([1], [1, -a], rng.normal(size=900)) for a in memories])
    *training, new = np.split(frames @ mixing, [400, 650, 880])
    return training, new


@pytest.mark.parametrize("name", SERIES_MODELS)
@settings(max_examples=3)
@given(seed=seeds)
def test_shifting_scaling_reordering_and_padding_series(name, seed):
    training, new = series(rng := np.random.default_rng(seed))
    expected = fitted_answers(SERIES_MODELS[name], training, None, new)
    scale = 10 ** rng.uniform(-30, 30, 1 if "PCA" in name else 3) * rng.choice([-1, 1], 3)
    shift, order = rng.normal(size=3) * 10 ** rng.uniform(0, 10), rng.permutation(7)

    def moved(frames):
        return np.hstack([(frames + shift) * scale, idle_columns(rng, len(frames))])[:, order]

    too_short = [1e9 * rng.normal(size=(length, 3)) for length in (1, 4, 3)]
    training = [moved(one) for one in (too_short[0], *training[::-1], *too_short[1:])]
    assert_same(fitted_answers(SERIES_MODELS[name], training, None, moved(new)), expected)


@pytest.mark.parametrize("name", ["temporal", "temporal, quadratic"])
@settings(max_examples=3)
@given(seed=seeds)
def test_chunks_of_a_series_give_the_model_of_one_fit(name, seed):
    (X, *_), new = series(rng := np.random.default_rng(seed))
    X[:30, 0], X[rng.integers(400), 1] = X[0, 0], 300
    X, new = (X + 1e3) * [1e6, 1, 1e-6], (new + 1e3) * [1e6, 1, 1e-6]
    chunks, model = np.split(X, np.unique([1, 9, *rng.integers(1, 400, 6)])), SERIES_MODELS[name]
    streamed = clone(model)
    for chunk in chunks:
        streamed.partial_fit(chunk, continues=chunk is not chunks[0], solve=chunk is chunks[-1])
    assert_same(answers(streamed, new), fitted_answers(model, X, None, new))


@few
@given(seed=seeds)
def test_scaling_a_graph_and_padding_it_with_lone_nodes(seed):
    rng = np.random.default_rng(seed)
    X, graph = rng.normal(size=(30, 3)), rng.uniform(size=(30, 30)) ** 20
    expected = answers(QSFA(2, **IDEAL).fit(X, graph=graph), X)
    padded, order = np.vstack([X, 1e12 * X[:3]]), rng.permutation(33)
    graph = np.pad(graph, (0, 3))[np.ix_(order, order)] * 10 ** rng.uniform(-30, 30)
    assert_same(answers(QSFA(2, **IDEAL).fit(padded[order], graph=graph), X), expected)


def random_gates(rng, wires):
    turns = [qp.Rot(*rng.uniform(0, 6, 3), wire) for wire in wires]
    return [*turns, qp.IsingXY(rng.uniform(0, 6), wires), qp.CRY(rng.uniform(0, 6), wires)]


@pytest.mark.parametrize("rule", ["frobenius", "centroid", "least_squares"])
@settings(max_examples=2)
@given(seed=seeds)
def test_phases_order_and_idle_wires_of_states(rule, seed):
    rng, y = np.random.default_rng(seed), np.array([0, 0, 1, 1, 1, 2])
    circuits, order = [random_gates(rng, [0, 1]) for _ in range(9)], rng.permutation(6)
    expected = StateClassifier(rule=rule).fit(circuits[:6], y).decision_function(circuits[6:])
    moved = [
        [qp.H("idle"), *(gate.map_wires({0: "b", 1: 0}) for gate in gates), qp.GlobalPhase(phase)]
        for gates, phase in zip(circuits, rng.uniform(0, 6, 9), strict=True)
    ]
    model = StateClassifier(rule=rule).fit([moved[k] for k in order], y[order])
    assert_same(model.decision_function(moved[6:]), expected)


@settings(max_examples=3)
@given(seed=seeds)
def test_shifting_scaling_reordering_and_repeating_observables(seed):
    rng = np.random.default_rng(seed)
    own, step = [qp.X(0), qp.Z(1), qp.Y(0) @ qp.Z(1), qp.Y(1) + qp.Z(0)], random_gates(rng, [0, 1])
    model = SlowObservables(n_starts=20, shots=None)
    expected = model.fit(step, [0, 1], observables=own).components_
    moved = [10 ** rng.uniform(-30, 30) * own[k % 4] + 1e40 * qp.I(0) for k in rng.permutation(6)]
    assert_same(model.fit(step, [0, 1], observables=moved).components_, expected)
