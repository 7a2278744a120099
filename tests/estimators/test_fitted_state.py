"""A fit changes everything or nothing, and the reports say what was classical."""

import inspect
import pickle
import re

import numpy as np
import pennylane as qp
import pytest
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier
from qsfa_pl.errors import NoGapWarning, NoSuccessError
from tests.oracles import assert_same_up_to_sign, blobs, sfa

X, Y = blobs()
MODELS = [QSFA, QFDClassifier, QSFAClassifier]


def assert_untouched(model, before):
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("is_fitted", [False, True])
def test_refused_data_changes_nothing(kind, is_fitted):
    frame = pytest.importorskip("pandas").DataFrame(X, columns=list("abcd"))
    model = kind().fit(frame, Y) if is_fitted else kind()
    before = dict(vars(model))
    for data, labels in [(X[:, :3], 0 * Y), (X[:, :2] * np.nan, Y), (frame[["a"]], Y[:5])]:
        with pytest.raises(ValueError, match=r"one class|NaN|inconsistent"):
            model.fit(data, labels)
        assert_untouched(model, before)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(("kind", "shots"), [(QSFA, "shots"), (QSFAClassifier, "sfa_shots")])
def test_a_failure_in_the_circuits_changes_nothing(kind, shots, method):
    for model in (kind(), kind().fit(X[:90], Y[:90])):
        before = dict(vars(model.set_params(**{shots: 2})))
        content = pickle.dumps(model)
        with pytest.raises(NoSuccessError):
            getattr(model, method)(X, Y)
        assert_untouched(model, before)
        assert len(pickle.dumps(model)) == len(content)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (QFDClassifier(), "predict"),
        (QSFAClassifier(), "predict_proba"),
        (QSFAClassifier(mode="coherent"), "distances"),
        (QSFA(), "transform"),
    ],
)
def test_a_lazy_result_is_that_of_the_model_at_the_call(model, method):
    chunks = pytest.importorskip("dask.array").from_array(X, chunks=(30, -1))
    expected = getattr(model.fit(X, Y), method)(X)
    lazy = getattr(model, method)(chunks)
    model.fit(X[:, ::-1], 2 - Y).set_params(device="iqm.garnet", shots=10, max_cost=0.0)
    np.testing.assert_allclose(lazy.compute(scheduler="threads"), expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.NoGapWarning")
@pytest.mark.parametrize("params", [{}, {"n_components": 2}, {"priors": [1, 1, 2]}])
def test_rows_one_by_one_give_the_model_of_one_fit(params):
    rows, labels = X[:12, :2], np.arange(12) % 3
    model = QSFAClassifier(polynomials="ideal", **params)
    for number in range(12):
        model.partial_fit(rows[[number]], labels[[number]], classes=[0, 1, 2])
        if number == 2:
            with pytest.raises(NotFittedError, match="no pairs"):
                model.predict(rows)
    whole = QSFAClassifier(polynomials="ideal", **params).fit(rows, labels)
    np.testing.assert_allclose(model.distances(rows), whole.distances(rows), atol=1e-8)


def test_batches_do_not_wait_for_what_no_data_can_give():
    with pytest.raises(ValueError, match="n_components=9"):
        QSFAClassifier(n_components=9).partial_fit(X, Y)
    with pytest.raises(ValueError, match="first batch fixes the PCA"):
        QSFAClassifier(n_pca=1).partial_fit(X[:1], Y[:1])


@pytest.mark.parametrize("change", [{"n_pca": 2}, {"n_pca": None}, {"degree": 2}])
def test_the_first_batch_fixes_the_expansion(change):
    model = QSFAClassifier(n_pca=3).partial_fit(X, Y).set_params(**change)
    with pytest.raises(ValueError, match=f"{next(iter(change))} has changed"):
        model.partial_fit(X, Y)


@pytest.mark.parametrize("kind", MODELS)
def test_help_describes_every_parameter_and_attribute(kind):
    entries = re.findall(r"^(\w[\w, ]*) : .*\n    \S", inspect.getdoc(kind), re.MULTILINE)
    assert set(kind().get_params()) <= set(", ".join(entries).split(", "))
    public = {name for name in vars(kind().fit(X, Y)) if re.fullmatch(r"[a-z].*_", name)}
    assert [name for name in public - {"n_features_in_"} if name not in kind.__doc__] == []


def test_the_report_names_the_classical_choice_of_features():
    iris = load_iris(return_X_y=True)
    steps = QSFA(1).fit(*iris).fit_report_.classical_steps
    assert "delta values from the Gram matrices" in steps
    assert not any("eigensolver" in step for step in steps)
    with pytest.warns(NoGapWarning):
        steps = QSFA(1, theta=5).fit(*iris).fit_report_.classical_steps
    assert "an eigensolver choosing 1 of the 4 directions that passed" in steps


def test_sfa_device_runs_the_fit_as_gates_and_device_the_prediction():
    rows, labels = blobs(sizes=(20, 20), d=2, spread=5)
    fitting, testing = qp.device("lightning.qubit"), qp.device("default.qubit")
    model = QSFAClassifier(sfa_device=fitting, device=testing, epsilon=0.02, theta=0.9, delta=0.4)
    model.set_params(rule="frobenius", shots=10)
    with qp.Tracker(fitting) as in_fit, qp.Tracker(testing) as in_tests:
        model.fit(rows, labels)
        assert (in_fit.totals["executions"], in_tests.totals) == (model.fit_report_.circuits, {})
        model.predict(rows[:3])
    assert in_fit.totals["executions"] == model.fit_report_.circuits
    assert in_tests.totals["executions"] == 6
    assert model.fit_report_.device == "lightning.qubit"
    assert model.fit_report_.method.startswith("gates")
    expected = (rows - rows.mean(axis=0)) @ sfa(rows, labels)[1][:1].T
    assert_same_up_to_sign(model.slow_features(rows).T, expected.T, 0.1)
