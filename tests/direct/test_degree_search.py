"""Classes that least squares masks, against scikit-learn's discriminant analysis."""

import dask.array
import numpy as np
import pytest
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression

from qsfa_pl import DirectClassifier, load
from qsfa_pl.direct import degree_search, depth_search
from qsfa_pl.direct.degree_search import LinearRules
from qsfa_pl.errors import ChanceWarning


def grades(n, n_classes=3, n_columns=2, seed=0):
    """Classes along one line, eight standard deviations apart."""
    rng = np.random.default_rng(seed)
    y, X = rng.integers(n_classes, size=n), rng.normal(size=(n, n_columns))
    X[:, 0] += 8 * y
    return X, y


@pytest.mark.parametrize(
    ("n_classes", "params"),
    [(3, {}), (5, {}), (3, {"depth": 61}), (3, {"expansion": "tensor"})],
    ids=str,
)
def test_the_degree_rises_until_no_class_is_masked(n_classes, params):
    (X, y), test = grades(400, n_classes), grades(1000, n_classes, seed=1)
    model = DirectClassifier(**params).fit(X, y)
    assert model.score(*test) > LinearDiscriminantAnalysis().fit(X, y).score(*test) - 0.03
    assert (model.degree, 1 < model.degree_ <= n_classes) == (None, True)


def test_a_loss_that_is_spread_over_many_classes_counts_too():
    X, y = load_digits(return_X_y=True)
    assert DirectClassifier(n_pca=10).fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.94


def test_a_given_degree_wins():
    model = DirectClassifier(degree=1).fit(*grades(400))
    assert model.degree_ == 1
    assert model.score(*grades(1000, seed=1)) < 0.8


@pytest.mark.parametrize(("loader", "degree"), [(load_iris, 2), (load_wine, 1), (load_digits, 1)])
def test_of_the_usual_data_only_iris_is_masked(loader, degree, tmp_path):
    DirectClassifier().fit(*loader(return_X_y=True)).save(tmp_path / "model")
    model = load(tmp_path / "model")
    is_reported = "choosing the degree on held-out rows" in model.fit_report_.classical_steps
    assert (model.degree_, is_reported) == (degree, degree > 1)


@pytest.mark.parametrize("way", ["dask", "sorted batches", "unsolved batches"])
def test_batches_and_dask_raise_it_as_one_fit_does(way, monkeypatch):
    monkeypatch.setattr(depth_search, "MOST_ROWS", 250 if way == "unsolved batches" else 1000)
    X, y = grades(400)
    model = DirectClassifier(depth=61)
    if way == "dask":
        model.fit(dask.array.from_array(X, chunks=150), y)
    else:
        order = np.argsort(y) if way == "sorted batches" else np.arange(400)
        for rows in np.split(order, 4):
            model.partial_fit(X[rows], y[rows], solve=way == "sorted batches" or rows[-1] == 399)
    expected = DirectClassifier(degree=2, depth=61).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=1e-8)


def test_a_class_that_shows_its_mask_after_the_rows_are_gone_is_refused(monkeypatch):
    monkeypatch.setattr(depth_search, "MOST_ROWS", 200)
    X, y = grades(600)
    model = DirectClassifier().partial_fit(X[y != 1], y[y != 1])
    with pytest.raises(ValueError, match="Start again with degree=2"):
        model.partial_fit(X[y == 1], y[y == 1])
    assert len(model.set_params(degree=1).partial_fit(X[y == 1], y[y == 1]).classes_) == 3


@pytest.mark.parametrize(
    ("shape", "params"),
    [
        ((400, 5, 10), {}),
        ((900, 3, 70), {"n_pca": 65}),
        ((200, 4, 300), {}),
        ((300, 5, 30), {"expansion": "tensor"}),
    ],
    ids=str,
)
def test_among_columns_of_noise_only_the_classes_direction_is_expanded(shape, params, tmp_path):
    (X, y), test = grades(*shape), grades(1000, *shape[1:], seed=1)
    model = DirectClassifier(**params).fit(X, y)
    assert model.score(*test) > 0.96  # The classes overlap in under 0.01% of their rows.
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    np.testing.assert_allclose(loaded.predict_proba(X), model.predict_proba(X), atol=1e-8)
    for each in (model, loaded):
        steps = each.fit_report_.classical_steps
        assert (each.n_directions_, each.standardize_) == (1, model.standardize_)
        assert "Fisher's discriminant directions" in steps
        assert ("PCA" in steps) == ("n_pca" in params)
    assert loaded.partial_fit(*grades(*shape, seed=2)).score(*test) > 0.96
    with pytest.raises(ValueError, match="has a new class"):
        loaded.partial_fit(X[:1], [9])


@pytest.mark.parametrize("way", ["array", "dask", "batches"])
def test_the_directions_are_applied_to_rows_that_left_only_moments(way, monkeypatch):
    monkeypatch.setattr(depth_search, "MOST_ROWS", 600)
    X, y = grades(900, n_columns=70)
    model = DirectClassifier(depth=31)
    if way == "batches":
        model.partial_fit(X[:500], y[:500], solve=False).partial_fit(X[500:], y[500:])
    else:
        model.fit(dask.array.from_array(X, chunks=300) if way == "dask" else X, y)
    assert model.n_directions_ == 1
    assert model.score(*grades(1000, n_columns=70, seed=1)) > 0.98


def test_the_linear_rules_are_those_of_scikit_learn():
    X, y = load_wine(return_X_y=True)
    points = np.random.default_rng(0).normal(X.mean(axis=0), X.std(axis=0), (300, 13))
    rules, fisher = LinearRules(X, y), LinearDiscriminantAnalysis(solver="lsqr").fit(X, y)
    squares = LinearRegression().fit(X, np.eye(3)[y]).predict(points)
    np.testing.assert_array_equal(rules.by_least_squares(points), squares.argmax(axis=1))
    np.testing.assert_array_equal(rules.by_discriminants(points, 2), fisher.predict(points))


def test_classes_that_no_degree_can_reach_are_refused(monkeypatch):
    monkeypatch.setattr(degree_search, "_MOST_DEGREE", 2)
    X, y = grades(300, 6, n_columns=1)
    names = np.array(list("abcdef"))[y]
    with pytest.raises(ValueError, match=r"masks the class '[b-e]'.*QSFAClassifier"):
        DirectClassifier().fit(X, names)
    with pytest.warns(ChanceWarning, match="masks the class"):
        DirectClassifier(depth=31).fit(X, names)
