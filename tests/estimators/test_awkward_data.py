import numpy as np
import pytest

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier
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
    model = QSFAClassifier(**params).fit(X, y)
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
    model = QSFAClassifier(mode=mode).fit(X, y)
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
