import tracemalloc

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import train_test_split

from qsfa_pl import DirectClassifier, _limits
from qsfa_pl.direct import depth_search
from qsfa_pl.errors import ChanceWarning, TooLargeError


def small_difference(spread):
    """The classes differ only in the difference of two large columns."""
    rng = np.random.default_rng(0)
    y, before = rng.integers(2, size=600), spread * rng.normal(size=600)
    X = np.c_[before, before + 4 * y + rng.normal(size=600)]
    return train_test_split(X, y, random_state=0)


def wine_with_a_missing_value_code():
    parts = train_test_split(*load_wine(return_X_y=True), random_state=0)
    parts[0][7] = -9999
    return parts


@pytest.mark.parametrize(
    "data", [small_difference(1e3), small_difference(1e5), wine_with_a_missing_value_code()]
)
def test_the_search_passes_a_plateau(data):
    X, X_test, y, y_test = data
    model = DirectClassifier().fit(X, y)
    least_squares = RidgeClassifier(alpha=1e-9, solver="svd").fit(X, y).score(X_test, y_test)
    assert least_squares > 0.95
    assert model.score(X_test, y_test) > least_squares - 0.05
    assert model.depth_scores_[model.depth_] > 0.9


@pytest.mark.parametrize("batches", [1, 3])
def test_an_outlier_does_not_spoil_the_moments_of_the_other_rows(batches):
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=3500)
    X = rng.normal(size=(3500, 4)) + np.outer(y, [3, 1, 0, 0])
    X[0, 0] = 1e5  # the first row is the first to be held out
    model = DirectClassifier(degree=2)
    for rows in np.split(np.arange(3000), batches):
        model.partial_fit(X[rows], y[rows], solve=rows[-1] == 2999)
    assert model.score(X[3000:], y[3000:]) > 0.9  # the best possible is 94.3%


def test_a_signal_beyond_every_depth_gives_a_warning():
    X, _, y, _ = small_difference(1e8)
    with pytest.warns(ChanceWarning, match="near chance.*a column of its own"):
        DirectClassifier().fit(X, y)
    assert DirectClassifier().fit(np.c_[X, X[:, 1] - X[:, 0]], y).depth_ < 100


def test_the_tensor_search_passes_a_plateau():
    X, X_test, y, y_test = small_difference(300)
    assert DirectClassifier(expansion="tensor").fit(X, y).score(X_test, y_test) > 0.9


def test_the_search_finds_the_foot_of_a_far_rise_and_ignores_luck():
    luck = np.random.default_rng(0).random((500, 1))

    def rising(depths):
        return luck < np.where(np.array(depths) > 5000, 0.95, 0.5)

    assert 5000 < depth_search.search(1.0, rising)[0] < 5000 * 2**0.25
    for seed in range(50):
        rng = np.random.default_rng(seed)
        _, tried = depth_search.search(1.0, lambda ds, r=rng: r.random((500, len(ds))) < 0.5)
        assert max(tried) < 20_000


def test_many_classes_are_scored_in_pieces():
    rng = np.random.default_rng(0)
    y = np.arange(30_000) % 500
    X = 30 * rng.normal(size=(500, 3))[y] + rng.normal(size=(len(y), 3))
    tracemalloc.start()
    with pytest.warns(ChanceWarning):  # linear least squares masks most of these classes
        DirectClassifier(degree=1).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000 * 500 * 17 / 2  # half of one fold's scores at all depths


def test_weights_that_do_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr(_limits, "machine_memory", lambda: 2e8)
    X = np.random.default_rng(0).normal(size=(4000, 2))
    with pytest.raises(TooLargeError, match=r"depth for 1,000 classes.*Give depth"):
        DirectClassifier(expansion="tensor").fit(X, np.arange(4000) % 1000)
