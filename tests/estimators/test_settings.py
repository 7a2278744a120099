"""Standardising before the PCA, rounded angles, and NumPy scalars as parameters."""

import numpy as np
import pytest
from sklearn.datasets import load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from qsfa_pl import QSFA, DirectClassifier, QFDClassifier, QSFAClassifier, load

X, Y = load_iris(return_X_y=True)
POLAR = {"construction": "polar", "rule": "centroid", "mode": "coherent", "shrinkage": 0.05}


def test_standardize_is_a_scaler_before_the_pca():
    X, y = load_wine(return_X_y=True)
    ours = QSFAClassifier(3, standardize=True).fit(X, y)
    theirs = make_pipeline(StandardScaler(), PCA(3), QSFAClassifier()).fit(X, y)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)
    assert (
        ours.score(X, y) > 0.94 > 0.85 > QSFAClassifier(3, standardize=False).fit(X, y).score(X, y)
    )


@pytest.mark.parametrize("encoding", ["triangular", "rows"])
@pytest.mark.parametrize(
    ("kind", "params"), [(DirectClassifier, {"depth": 15}), (QSFAClassifier, POLAR)]
)
def test_rounded_angles_act_converge_and_are_saved(kind, params, encoding, tmp_path):
    models = [kind(angle_bits=b, encoding=encoding, **params).fit(X, Y) for b in (None, 6, 24)]
    exact, coarse, fine = (model.decision_function(X[::10]) for model in models)
    assert np.abs(coarse - exact).max() > 1e-3 > 10 * np.abs(fine - exact).max()
    assert "rounding the angles to 6 bits" in models[1].fit_report_.classical_steps
    models[1].save(tmp_path / "model")
    np.testing.assert_allclose(load(tmp_path / "model").decision_function(X[::10]), coarse, 1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (DirectClassifier(angle_bits=5, expansion="tensor"), "expansion='classical'"),
        (DirectClassifier(angle_bits=1), "from 2 to 32"),
        (QSFAClassifier(angle_bits=5), "construction='polar'"),
        (QSFAClassifier(angle_bits=5, construction="polar", kappa_t=9), "kappa_t=None"),
    ],
)
def test_angles_are_rounded_only_where_that_can_work(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


@pytest.mark.parametrize("integer", [np.uint8, np.int8, np.uint64])
@pytest.mark.parametrize(
    ("kind", "counts", "others"),
    [
        (QSFA, {"n_components": 2, "lag": 100}, {}),
        (QFDClassifier, {"shots": 127, "n_votes": 3}, {"rule": "centroid"}),
        (QSFAClassifier, {"n_pca": 3, "degree": 2, "n_derivatives": 127}, {"rule": "centroid"}),
        (DirectClassifier, {"n_pca": 3, "degree": 3, "depth": 127, "shots": 127}, {}),
    ],
)
def test_any_numpy_integer_does_for_a_count(kind, counts, others, integer, tmp_path):
    def answer(convert):
        params = {name: convert(n) for name, n in (counts | {"random_state": 1}).items()}
        kind(**params, **others).fit(X, None if kind is QSFA else Y).save(tmp_path / "model")
        model = load(tmp_path / "model")
        return model.transform(X[:9]) if kind is QSFA else model.decision_function(X[::30])

    np.testing.assert_array_equal(answer(integer), answer(int))


def test_a_list_of_series_is_fitted_and_transformed_as_with_lengths():
    walk = np.random.default_rng(0).normal(size=(90, 3)).cumsum(axis=0)
    found = QSFA(2).fit_transform([walk[:40], walk[40:]])
    np.testing.assert_array_equal(found, QSFA(2).fit_transform(walk, lengths=[40, 50]))
    assert np.abs(found - QSFA(2).fit_transform(walk)).max() > 1e-6
