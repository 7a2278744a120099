from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier, load
from qsfa_pl.errors import PrecisionWarning, TooLargeError
from tests.oracles import assert_same_up_to_sign, blobs, distances, sfa

X, Y = blobs()
MODELS = [QSFA, QFDClassifier, QSFAClassifier]
EXTRA = {
    "duplicate": X[:, 0],
    "constant": np.full(120, 0.1),
    "zero": np.zeros(120),
    "combination": X @ [1, -2, 0.5, 0] + 3,
    "float32 combination": (X @ [1, -2, 0.5, 0]).astype(np.float32),
}


@pytest.mark.parametrize("name", EXTRA)
@pytest.mark.parametrize("params", [{}, {"degree": 2}, {"mode": "coherent"}, {"n_pca": 5}])
def test_a_redundant_column_changes_nothing(name, params):
    wide = np.column_stack([X, EXTRA[name]])
    expected = QSFAClassifier(**params | {"n_pca": None}).fit(X, Y).distances(X)
    np.testing.assert_allclose(
        QSFAClassifier(**params).fit(wide, Y).distances(wide), expected, atol=2e-4
    )


def test_a_column_that_was_constant_is_ignored_when_it_varies():
    model = QSFAClassifier(degree=2).fit(np.column_stack([X, EXTRA["constant"]]), Y)
    same, moved = (model.distances(np.column_stack([X, np.full(120, v)])) for v in (0.1, 99))
    np.testing.assert_allclose(moved, same, atol=1e-12)


def test_redundancy_lowers_the_largest_number_of_components():
    with pytest.raises(ValueError, match="largest possible value is 4"):
        QSFA(5).fit(np.column_stack([X, X]), Y)


@pytest.mark.parametrize("params", [{}, {"mode": "coherent"}, {"weighting": "slowness"}])
def test_more_features_than_rows(params):
    X, y = blobs(sizes=(4, 4, 4), d=40)
    model = QSFAClassifier(rule="frobenius", **params).fit(X, y)
    np.testing.assert_allclose(model.delta_values_, 0, atol=1e-8)
    np.testing.assert_allclose(
        model.distances(X), np.where(y[:, None] == range(3), 0, 0.75), atol=1e-4
    )


@pytest.mark.parametrize("d", [30, 1500])
@pytest.mark.parametrize("streamed", [False, True])
def test_wide_data_equals_its_row_space(d, streamed):
    X, y = blobs(sizes=(5, 6), d=d)
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    rows = np.linalg.svd(scaled, full_matrices=False)[2][:10]
    model = QSFA().partial_fit(X, y) if streamed else QSFA().fit(X, y)
    expected = sfa(scaled @ rows.T, y)[1][:1] @ rows
    assert_same_up_to_sign(model.components_ * X.std(axis=0), expected, 1e-5)


@pytest.mark.parametrize("sizes", [(1, 30, 30), (2, 2, 400), (3, 1000)])
@pytest.mark.parametrize("mode", ["extracted", "coherent"])
def test_small_and_unequal_classes(sizes, mode):
    X, y = blobs(sizes=sizes, spread=15)
    slow = (X - X.mean(axis=0)) @ sfa(X, y)[1][: len(sizes) - 1].T
    model = QSFAClassifier(mode=mode, rule="frobenius").fit(X, y)
    np.testing.assert_allclose(model.distances(X[:20]), distances(slow[:20], slow, y), atol=1e-3)


def test_classes_of_identical_rows():
    X, y = np.repeat(np.eye(3), 2, axis=0), np.repeat(range(3), 2)
    np.testing.assert_array_equal(QSFAClassifier().fit(X, y).predict(X), y)


def test_columns_of_very_different_scales():
    scales = np.array([1e-9, 1, 1e9, 1e3])
    assert_same_up_to_sign(QSFA().fit(X * scales, Y).components_ * scales, sfa(X, Y)[1][:2], 1e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("data", "labels", "message"),
    [
        (X, np.zeros(120), "only one class"),
        (np.where(X > 4, np.nan, X), Y, "NaN"),
        (np.where(X > 4, np.inf, X), Y, "infinity"),
    ],
)
def test_unusable_data_is_named(model, data, labels, message):
    with pytest.raises(ValueError, match=message):
        model().fit(data, labels)


@pytest.mark.parametrize(
    ("data", "labels", "message"),
    [
        (np.ones((4, 2)), [0, 0, 1, 1], "constant"),
        (np.eye(2), [0, 1], "no pairs"),
        (X * 1e200, Y, "rescale"),
    ],
)
def test_data_without_slow_features_is_named(data, labels, message):
    with pytest.raises(ValueError, match=message):
        QSFA().fit(data, labels)


@pytest.mark.parametrize(
    "model", [QFDClassifier(), QSFAClassifier(degree=2), QSFAClassifier(mode="coherent")]
)
@pytest.mark.parametrize("convert", [np.ndarray.tolist, np.uint8, np.int64, np.float32])
def test_other_number_types(model, convert):
    whole = np.round(X * 15 + 120)
    expected = model.fit(whole, Y).distances(whole)
    np.testing.assert_allclose(
        model.fit(convert(whole), Y.tolist()).distances(convert(whole)), expected, atol=1e-10
    )


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
def test_a_point_at_the_training_mean(mode):
    X = np.array([[-2, 1], [-2, -1], [-1, 0], [2, 1], [2, -1], [1, 0]])
    model = QSFAClassifier(mode=mode).fit(X, [0, 0, 0, 1, 1, 1])
    np.testing.assert_allclose(model.distances([[0, 0]]), 0.5, atol=1e-12)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_squares_beyond_floating_point_are_refused():
    with pytest.raises(ValueError, match="Rescale"):
        QSFAClassifier(degree=3).fit(X, Y).predict(X[:1] * 1e120)
    with pytest.raises(ValueError, match="Rescale"):
        QFDClassifier().fit(X * 1e-170, Y).predict(X * 1e-170)


@pytest.mark.parametrize("params", [{}, {"shots": 9}, {"shots": 9, "adaptive": True}])
def test_a_zero_point_belongs_to_a_class_of_zeros(params):
    assert QFDClassifier(random_state=0, **params).fit([[1, 1], [0, 0]], ["a", "b"]).predict(
        [[0, 0]]
    ) == ["b"]


def test_pca_keeps_small_components_beside_a_column_of_times():
    wine, y = load_wine(return_X_y=True)
    timed = np.c_[wine, 1.7e12 + 1e10 * np.random.default_rng(0).normal(size=len(wine))]
    fisher = {"rule": "centroid", "priors": "empirical", "pair_weights": "class"}
    ours = QSFAClassifier(n_pca=10, weighting="slowness", **fisher).fit(timed, y)
    peer = make_pipeline(PCA(10, svd_solver="full"), LinearDiscriminantAnalysis()).fit(timed, y)
    np.testing.assert_array_equal(ours.predict(timed), peer.predict(timed))


@pytest.mark.parametrize("shots", [None, 100_000])
@pytest.mark.parametrize("rule", ["centroid", "distance"])
def test_rules_that_allow_it_centre_far_data(rule, shots, tmp_path):
    offset = 1e12 if shots is None else 1e4
    QFDClassifier(shots=shots, rule=rule, random_state=0).fit(X + offset, Y).save(tmp_path / "m")
    result = load(tmp_path / "m").classify(X + offset)
    classes = [X[k == Y] if rule == "distance" else X[k == Y].mean(0)[None] for k in range(3)]
    nearest = np.argmin([np.square(X[:, None] - rows).sum(2).mean(1) for rows in classes], axis=0)
    assert np.mean(result.labels == nearest) >= (1 if shots is None else 0.98)
    assert "centring" in result.report.classical_steps


@pytest.mark.parametrize(
    ("rule", "data", "remedy"),
    [("frobenius", X + 1e7, "rule='centroid'"), ("centroid", X + 1e9 * (Y > 0)[:, None], "Centre")],
)
def test_far_data_that_cannot_be_centred_gives_a_warning(rule, data, remedy):
    with pytest.warns(PrecisionWarning, match=remedy) as caught:
        QFDClassifier(rule=rule).fit(data, Y).predict(data)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("length", [40, 50, 51])
def test_rows_in_no_pair_do_not_make_noise_look_slow(length):
    rng = np.random.default_rng(0)
    slow = lfilter([0.14], [1, -0.99], rng.normal(size=4000 + 100 * length))
    noise = rng.normal(size=len(slow)) * np.where(np.arange(len(slow)) < 4000, 1, 4)
    model = QSFA(2, lag=50).fit(np.c_[slow, noise], lengths=[4000] + [length] * 100)
    assert abs(model.components_[0, 0]) > 10 * abs(model.components_[0, 1])
    assert model.delta_values_[1] > 1.5


@pytest.mark.parametrize("kind", [np.uint8, np.int8, np.uint64])
def test_numpy_integers_as_lag_and_lengths(kind):
    walk = np.vstack([X, X]).cumsum(axis=0)
    found = QSFA(kind(2), lag=kind(100)).fit(walk, lengths=np.array([120, 120], kind))
    expected = QSFA(2, lag=100).fit(walk, lengths=[120, 120])
    np.testing.assert_array_equal(found.delta_values_, expected.delta_values_)


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces these limits")
@pytest.mark.parametrize(("limit", "field"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_the_guards_heed_ulimit(limit, field):
    process, limit = psutil.Process(), getattr(psutil, limit)
    rows, before = np.random.default_rng(0).normal(size=(5000, 36)), process.rlimit(limit)
    process.rlimit(limit, (getattr(process.memory_info(), field) + 10**9, before[1]))
    try:
        with pytest.raises(TooLargeError, match="ulimit leaves this process"):
            QSFAClassifier(degree=3).fit(rows, np.arange(5000) % 3)
    finally:
        process.rlimit(limit, before)


def test_a_batch_of_too_many_new_classes_is_refused(monkeypatch):
    monkeypatch.setattr("qsfa_pl._limits.machine_memory", lambda: 10**9)
    rows = np.random.default_rng(0).normal(size=(2000, 30))
    model = QSFAClassifier(degree=2).partial_fit(rows, np.arange(2000) % 2, solve=False)
    with pytest.raises(TooLargeError, match="495 features"):
        model.partial_fit(rows, np.arange(2000) % 1000, solve=False)


@pytest.mark.parametrize("name", ["qsfa", "direct", "tensor", "qfd"])
def test_a_version_2_model_keeps_its_answers_and_continues_as_one_fit(name):
    """The files are from commit 39ed4b9: batches of 1 and 79 rows, and 20 more that are pending."""
    folder = Path(__file__).parent / "first_batch"
    model, recorded = load(folder / f"{name}.model"), np.load(folder / "answers.npz")
    rows, y = recorded["X"], recorded["y"]
    np.testing.assert_allclose(model.predict_proba(rows[:9]), recorded[name], atol=1e-6)
    if name != "qfd":
        found = model.partial_fit(rows[100:], y[100:]).predict_proba(rows)
        np.testing.assert_allclose(found, clone(model).fit(rows, y).predict_proba(rows), atol=1e-4)


def test_too_many_points_against_many_classes_are_refused(monkeypatch):
    rows = np.random.default_rng(0).normal(size=(20_000, 2))
    model = QFDClassifier(rule="centroid").fit(rows, np.arange(20_000) % 500)
    monkeypatch.setattr("qsfa_pl._limits.machine_memory", lambda: 10**8)
    with pytest.raises(TooLargeError, match="20,000 rows against 500 classes"):
        model.classify(rows)
