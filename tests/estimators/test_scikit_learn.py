import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier
from tests.oracles import blobs

X, Y = blobs()


@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.NoGapWarning")
@parametrize_with_checks(
    [QSFA(), QFDClassifier(), QSFAClassifier(), QSFAClassifier(mode="coherent")]
)
@pytest.mark.filterwarnings("error::qsfa_pl.errors.IgnoredSettingWarning")
def test_estimator_checks(estimator, check):
    check(estimator)


def test_pandas_in_and_out_with_string_labels():
    frame = pd.DataFrame(X, columns=list("abcd"), index=np.arange(120) * 2)
    labels = pd.Series(np.array(["007", "7", "é"])[Y], index=frame.index)
    slow = QSFA().set_output(transform="pandas").fit_transform(frame, labels)
    assert slow.columns.tolist() == ["qsfa0", "qsfa1"]
    assert slow.index.equals(frame.index)
    model = QSFAClassifier().fit(frame, labels)
    assert model.score(frame, labels) > 0.9
    assert model.circuit(frame.iloc[0], "007")()[1] == pytest.approx(model.distances(frame)[0, 0])
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list("dcba")])


def test_pipeline_of_the_two_parts_is_the_classifier():
    parts = make_pipeline(QSFA(), QFDClassifier(rule="frobenius")).fit(X, Y)
    whole = QSFAClassifier(rule="frobenius").fit(X, Y)
    np.testing.assert_allclose(parts.decision_function(X), whole.decision_function(X), atol=1e-12)


def test_grid_search_over_degree_and_shots_changes_the_circuits():
    points = np.random.default_rng(0).normal(size=(300, 2))
    ring = np.hypot(*points.T) > 1.2
    grid = {"degree": [1, 2], "shots": [1, 500]}
    search = GridSearchCV(QSFAClassifier(random_state=0), grid, cv=3, n_jobs=2).fit(points, ring)
    scores = search.cv_results_["mean_test_score"]
    assert search.best_params_ == {"degree": 2, "shots": 500}
    assert scores[3] > max(scores[:3]) + 0.05
    assert search.best_estimator_.circuit(points[0], True).shots.total_shots == 500


@pytest.mark.parametrize("device", ["qsfa.emulator", "lightning.qubit", "default.qubit"])
def test_a_seed_fixes_the_shots(device):
    model = QSFAClassifier(device=device, shots=20, n_derivatives=50, random_state=3).fit(X, Y)
    first = model.distances(X[:9])
    for twin in (model, clone(model).fit(X, Y), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.distances(X[:9]), first)
    assert (model.set_params(random_state=4).distances(X[:9]) != first).any()


@pytest.mark.parametrize("model", [QSFAClassifier(2, 2, "coherent"), QFDClassifier(compact=False)])
def test_inputs_are_neither_changed_nor_kept(model):
    data, labels = X.copy(), Y.copy()
    before = model.fit(data, labels).distances(data)
    np.testing.assert_array_equal(data, X)
    data[:], labels[:] = 0, 0
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).distances(X), before, atol=1e-12)
