"""What the classifiers choose where nothing is set, and that a named rule chooses nothing."""

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier, load
from qsfa_pl.errors import IgnoredSettingWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
IRIS, WINE, DIGITS = (data(return_X_y=True) for data in (load_iris, load_wine, load_digits))
CHOSEN = "rule", "priors", "pair_weights", "weighting", "shrinkage", "standardize"


def chosen(model):
    return [getattr(model, f"{name}_") for name in CHOSEN]


def held_out(model, X, y):
    return model.fit(X[::2], y[::2]).score(X[1::2], y[1::2])


@pytest.mark.parametrize(
    "model",
    [
        QFDClassifier(),
        QFDClassifier(compact=False),
        QSFAClassifier(),
        QSFAClassifier(compact=False),
        QSFAClassifier(mode="coherent"),
        QSFAClassifier(mode="coherent", construction="polar"),
    ],
)
def test_the_default_is_level_with_lda_on_a_rare_class(model):
    y = np.arange(1200) % 40 < 2
    X = np.random.default_rng(0).normal(size=(1200, 4)) + np.outer(y, [0, 3.5, 0, 0])
    assert held_out(model, X, y) > held_out(LinearDiscriminantAnalysis(), X, y) - 0.01 > 0.96


@pytest.mark.parametrize(
    ("params", "expected"),
    [
        ({}, ["centroid", "empirical", "class", "slowness", 0.1, True]),
        ({"compact": False}, ["distance", "empirical", "class", "slowness", 0.1, True]),
        (
            {"priors": None, "weighting": "none", "shrinkage": 0, "standardize": False},
            ["centroid", None, "class", "none", 0, False],
        ),
        ({"rule": "frobenius"}, ["frobenius", None, "equal", "none", 0, False]),
        ({"rule": "centroid", "standardize": True}, ["centroid", None, "equal", "none", 0, True]),
    ],
)
def test_choices_show_yield_to_settings_and_are_saved(params, expected, tmp_path):
    X, y = (part[::5] for part in WINE)
    model = QSFAClassifier(4, 2, **params).fit(X, y)
    model.save(tmp_path / "model")
    assert chosen(model) == chosen(load(tmp_path / "model")) == expected


def test_the_papers_rule_after_a_default_fit_says_that_the_features_stay():
    model = QSFAClassifier().fit(*IRIS).set_params(rule="frobenius")
    with pytest.warns(IgnoredSettingWarning, match="keeps .*weighting='slowness'"):
        model.predict(IRIS[0])
    assert (model.rule_, model.priors_, model.weighting_) == ("frobenius", None, "slowness")


def test_few_rows_are_shrunk():
    X, y = DIGITS
    default, plain = (QSFAClassifier(shrinkage=s).fit(X[:70], y[:70]) for s in ("auto", 0))
    assert default.score(X[70:], y[70:]) > 0.75 > 0.65 > plain.score(X[70:], y[70:])


def test_shrinkage_does_not_drown_columns_that_move_together():
    rng, y = np.random.default_rng(0), np.arange(1100) % 2
    X = rng.normal(size=(1100, 40)) + 30 * rng.normal(size=(1100, 1))
    X[:, 0] += 3 * y
    ours, lda = (m.fit(X[:100], y[:100]) for m in (QSFAClassifier(), LinearDiscriminantAnalysis()))
    assert 0 < ours.shrinkage_ < 0.01
    assert ours.score(X[100:], y[100:]) > lda.score(X[100:], y[100:])


def test_columns_in_large_units_do_not_fill_the_pca():
    assert held_out(QSFAClassifier(2), *WINE) > 0.94
    X, y = WINE
    sums = np.random.default_rng(0).normal(size=(len(X), 3)) * 1e6
    assert held_out(QSFAClassifier(3), np.hstack([X, sums]), y) > 0.9


def test_pixels_and_a_column_that_parts_the_classes_are_not_scaled():
    y = np.arange(200) % 2
    apart = np.random.default_rng(0).normal(size=(200, 8)) + np.outer(y, 30 * np.eye(8)[0])
    for data in (DIGITS, IRIS, (apart, y)):
        assert not QSFAClassifier(2).fit(*data).standardize_


@pytest.mark.parametrize("size", [30, 180, 600])
def test_batches_must_fit_the_first_ones_pca(size, tmp_path):
    X, y = DIGITS
    model = QSFAClassifier(20)
    for start in range(0, len(X), size):
        model.partial_fit(X[start : start + size], y[start : start + size], solve=False)
    order = y.argsort(kind="stable")
    QSFAClassifier(20).partial_fit(X[order[:360]], y[order[:360]]).save(tmp_path / "model")
    model = load(tmp_path / "model")

    def go_on():
        for start in range(360, 900, size):
            model.partial_fit(*(a[order[start : start + size]] for a in DIGITS), solve=False)

    with pytest.raises(ValueError, match="sorted by class"):
        go_on()


@pytest.mark.parametrize("params", [{}, {"mode": "coherent"}, {"construction": "polar"}])
@pytest.mark.parametrize("means", [[[1, 2], [3, 5]], [[1, 2], [3, 5], [0, 9]], [[1], [2], [4]]])
def test_classes_without_spread(means, params):
    X, y = np.repeat(means, 30, axis=0), np.repeat(np.arange(len(means)), 30)
    assert QSFAClassifier(**params).fit(X, y).score(X, y) == 1


def far_class(distance, close=(3, 1, 0, 0)):
    y = np.arange(1200) % 3
    means = np.array([(0, 0, 0, 0), close, (distance, 0, 0, 0)])
    return np.random.default_rng(0).normal(size=(1200, 4)) + means[y], y


@pytest.mark.parametrize(
    ("distance", "params"), [(1e3, {}), (1e5, {}), (1e3, {"construction": "stack"})]
)
def test_a_distant_class_does_not_blur_two_close_ones(distance, params, tmp_path):
    X, y = far_class(distance)
    QSFAClassifier(**params).fit(X, y).save(tmp_path / "model")
    model, lda = load(tmp_path / "model"), LinearDiscriminantAnalysis("lsqr").fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X), lda.predict_proba(X), atol=0.01)
    assert "slower than the map's floor" in model.fit_report_.classical_steps[-1]
    with pytest.raises(ValueError, match="mode='extracted'"):
        model.set_params(mode="coherent").predict(X)


def test_coherent_mode_takes_a_distant_class_off_the_line_of_the_close_ones():
    X, y = far_class(1e4, close=(0, 3, 0, 0))
    ours, lda = QSFAClassifier(mode="coherent"), LinearDiscriminantAnalysis("lsqr")
    assert held_out(ours, X, y) > held_out(lda, X, y) - 0.01


def test_labels_are_compared_exactly():
    labels = np.array(["a", "A", "b"])[IRIS[1]]
    assert QSFAClassifier().fit(IRIS[0], labels).classes_.tolist() == ["A", "a", "b"]


def test_a_graph_outranks_the_target_of_a_pipeline():
    X = np.random.default_rng(1).normal(size=(200, 3))
    y = X @ [1, -2, 0.5]
    rank = y.argsort().argsort()
    graph = (abs(rank[:, None] - rank) == 1) * 1.0
    model = make_pipeline(QSFA(1), LinearRegression()).fit(X, y, qsfa__graph=graph)
    assert model.score(X, y) > 0.99


def test_the_levels_of_pictures_are_recorded():
    X, y = DIGITS
    assert QFDClassifier().fit(255 - 15 * X, y)._state.columns.levels == (255, 15)
    assert QSFAClassifier(9).fit(X / 16, y)._state.columns.levels == (0, 1)
