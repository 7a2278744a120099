"""The centroid rule, priors and probabilities, against scikit-learn's discriminant analysis."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import NearestCentroid

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier, load
from tests.oracles import assert_same_up_to_sign, blobs

FISHER = {
    "rule": "centroid",
    "priors": "empirical",
    "pair_weights": "class",
    "weighting": "slowness",
}


def problem(sizes, d, seed=0, dependent=False):
    """Overlapping classes, each with its own spread."""
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(len(sizes)), sizes)
    X = rng.normal(size=(len(y), d)) * rng.uniform(0.5, 2, (len(sizes), d))[y]
    X = (X + 1.5 * rng.normal(size=(len(sizes), d))[y]) @ rng.normal(size=(d, d))
    return (np.column_stack([X, X @ rng.normal(size=(d, 2))]) if dependent else X), y


def lda(X, y, priors=None):
    """The posterior with the pooled covariance, whichever priors it is given."""
    fitted = LinearDiscriminantAnalysis(solver="lsqr").fit(X[:, : np.linalg.matrix_rank(X)], y)
    posterior = fitted.predict_proba(X[:, : fitted.n_features_in_])
    if priors is not None:
        posterior *= priors / fitted.priors_
    return posterior / posterior.sum(axis=1, keepdims=True)


PROBLEMS = {
    "two unequal classes": ((380, 20), 3),
    "unequal classes and spreads": ((200, 60, 15, 5), 6),
    "more classes than features": ((90, 50, 30, 20, 10, 40), 2),
    "dependent columns": ((150, 40, 25), 4, 0, True),
    "a class of one row": ((1, 30, 60), 3),
}


@pytest.mark.filterwarnings("ignore:Only one sample")
@pytest.mark.parametrize("mode", ["extracted", "coherent"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_gives_discriminant_analysis(name, mode):
    X, y = problem(*PROBLEMS[name])
    model, expected = QSFAClassifier(mode=mode).fit(X, y), lda(X, y)
    np.testing.assert_array_equal(model.predict(X), expected.argmax(axis=1))
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=3e-4)


def test_the_same_on_gates():
    X, y = problem((60, 20, 10), 2)
    model = QSFAClassifier(device="lightning.qubit", **FISHER).fit(X, y)
    assert model.classify(X[:1]).report.method == "gates"
    np.testing.assert_allclose(model.predict_proba(X[::9]), lda(X, y)[::9], atol=3e-4)
    X, y = problem((60, 20), 2)
    model = QSFAClassifier(mode="coherent", device="lightning.qubit", epsilon=0.01, **FISHER)
    np.testing.assert_allclose(model.fit(X, y).predict_proba(X[::20]), lda(X, y)[::20], atol=0.03)


@pytest.mark.parametrize("params", [{"encoding": "rows"}, {"compact": False}, {"batches": 3}])
@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.IgnoredSettingWarning")
def test_the_same_from_rows_and_from_batches(params):
    X, y = problem((120, 40, 15), 4)
    model = QSFAClassifier(**FISHER, **{k: v for k, v in params.items() if k != "batches"})
    for part in np.array_split(np.arange(len(y)), params.get("batches", 1)):
        model.partial_fit(X[part], y[part])
    np.testing.assert_allclose(model.predict_proba(X), lda(X, y), atol=3e-4)


def test_given_priors_may_change_after_the_fit():
    X, y = problem((120, 40, 15), 4)
    model = QSFAClassifier(**FISHER).fit(X, y)
    for priors, shares in [([1, 2, 7], [0.1, 0.2, 0.7]), (None, [1 / 3] * 3)]:
        found = model.set_params(priors=priors).predict_proba(X)
        np.testing.assert_allclose(found, lda(X, y, np.array(shares)), atol=3e-4)


@pytest.mark.parametrize(
    "priors",
    [
        {"stay": 2, "upgrade": 7, "churn": 1},
        pd.Series({"upgrade": 7, "churn": 1, "stay": 2}),
        pd.Series([1, 2, 7]),
    ],
    ids=["dictionary", "series by label", "series by position"],
)
def test_priors_with_labels_go_to_their_own_classes(priors, tmp_path):
    X, y = problem((120, 40, 15), 4)
    names = np.array(["churn", "stay", "upgrade"])[y]
    model = QSFAClassifier(**FISHER | {"priors": priors}).fit(X, names)
    model.save(tmp_path / "model")
    for one in (model, load(tmp_path / "model")):
        expected = lda(X, y, np.array([0.1, 0.2, 0.7]))
        np.testing.assert_allclose(one.predict_proba(X), expected, atol=3e-4)
    with pytest.raises(ValueError, match=r"the keys \['stay', 'gone'\]"):
        QFDClassifier(priors={"stay": 1, "gone": 1}).fit(X, names)


@pytest.mark.parametrize(("n_derivatives", "tolerance"), [(None, 1e-4), (400_000, 0.05)])
def test_pairs_weighed_by_class_give_fishers_directions(n_derivatives, tolerance):
    X, y = problem((200, 40, 12), 4)
    fisher = LinearDiscriminantAnalysis(solver="eigen").fit(X, y).transform(X)
    fisher = (fisher - fisher.mean(axis=0)) / fisher.std(axis=0)
    model = QSFA(pair_weights="class", n_derivatives=n_derivatives, random_state=0)
    assert_same_up_to_sign(model.fit_transform(X, y).T, fisher.T, tolerance)


@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.IgnoredSettingWarning")
def test_qfd_with_centroids_is_the_round_gaussian_model(compact):
    X, y = problem((120, 40, 15), 3)
    means = NearestCentroid().fit(X, y).centroids_
    squares = np.square(X[:, None] - means).sum(axis=2)
    model = QFDClassifier(rule="centroid", compact=compact).fit(X, y)
    np.testing.assert_allclose(-model.decision_function(X), squares, atol=1e-9)
    logits = np.log(np.bincount(y)) - squares / (2 * np.square(X - means[y]).mean())
    found = model.set_params(priors="empirical").predict_proba(X)
    np.testing.assert_allclose(found, softmax(logits, axis=1), atol=1e-9)


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
@pytest.mark.parametrize("sizes", [(100, 100), (190, 10)])
@pytest.mark.parametrize("rule", ["frobenius", "distance", "centroid"])
def test_the_clearest_rows_rank_highest(rule, sizes, mode):
    y = np.repeat([0, 1], sizes)
    X = np.random.default_rng(0).normal(size=(200, 1)) + 2 * y[:, None]
    model, line = QSFAClassifier(mode=mode, rule=rule).fit(X, y), np.linspace(-60, 60, 241)[:, None]
    second = model.predict_proba(line)[:, 1]
    assert (np.diff(second) > -1e-12).all()
    assert (second[0], second[-1]) == pytest.approx((0, 1), abs=1e-6)
    assert (np.diff(model.decision_function(line)) > 0).all()


@pytest.mark.parametrize(
    "params",
    [
        {"shots": 30},
        {"shots": 30, "rule": "frobenius"},
        {"shots": 10, "n_votes": 3},
        {"shots": 200, "adaptive": True, **FISHER},
        {"shots": 200, "priors": [1, 1, 2]},
        {"shots": 100, "mode": "coherent", "rule": "frobenius"},
        {"shots": 100, "mode": "coherent"},
        {"eta": 0.05, "estimation": "amplitude", **FISHER},
    ],
)
def test_probabilities_from_shots_agree_with_the_labels_and_are_not_rash(params):
    X, y = load_wine(return_X_y=True)
    model, X, y = QSFAClassifier(random_state=0, **params).fit(X[::2], y[::2]), X[1::2], y[1::2]
    found = model.predict_proba(X)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_array_equal(found[np.arange(len(X)), model.predict(X)], found.max(axis=1))
    assert roc_auc_score(y, found, multi_class="ovr") > 0.97
    assert log_loss(y, found) < 0.3


def test_roc_scoring():
    scores = cross_val_score(QSFAClassifier(), *load_wine(return_X_y=True), scoring="roc_auc_ovr")
    assert scores.mean() > 0.99


@pytest.mark.parametrize("model", [QFDClassifier, QSFAClassifier])
@pytest.mark.parametrize(
    ("priors", "message"),
    [([0.5, 0.5], "2 numbers.*3 classes"), ([1, 0, 1], "positive"), ("equal", "'empirical'")],
)
def test_bad_priors(model, priors, message):
    with pytest.raises(ValueError, match=message):
        model(priors=priors).fit(*blobs())


def test_pair_weights_need_classes():
    with pytest.raises(ValueError, match="Give y"):
        QSFA(pair_weights="class").fit(blobs()[0])
