"""The warning about the paper's rule, and the preset that avoids it."""

import re
import warnings

import numpy as np
import pennylane as qp
import pytest
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.errors import RuleWarning
from qsfa_pl.presets.best import best_settings


def unequal(sizes=(950, 50), d=2, distance=8):
    y = np.repeat([0, 1], sizes)
    return np.random.default_rng(0).normal(size=(len(y), d)) + np.outer(
        y, np.eye(d)[0]
    ) * distance, y


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (QSFAClassifier(), unequal()),
        (QSFAClassifier(mode="coherent"), load_iris(return_X_y=True)),
        (QSFAClassifier(polynomials="ideal"), unequal((9500, 500), 210)),
        (QFDClassifier(), unequal(distance=2)),
    ],
)
def test_the_warning_has_the_true_accuracies_and_options_that_work(model, data):
    with pytest.warns(RuleWarning, match="rule='centroid', priors='empirical'") as caught:
        model.fit(*data)
    [warning] = caught
    assert warning.filename == __file__
    paper, better = (int(n) / 100 for n in re.findall(r"(\d+)%", str(warning.message)))
    assert model.score(*data) == pytest.approx(paper, abs=0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.set_params(**warning.message.options).fit(*data)
    assert model.score(*data) == pytest.approx(better, abs=0.02)


@pytest.mark.parametrize("kind", [QFDClassifier, QSFAClassifier])
def test_a_dask_fit_warns_though_its_chunks_hold_one_class_each(kind):
    X, y = unequal((9500, 500), distance=2)
    chunks = pytest.importorskip("dask.array").from_array(X, chunks=(500, -1))
    with pytest.warns(RuleWarning):
        kind().fit(chunks, np.array(["many", "few"])[y])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("load", [load_wine, load_digits])
def test_no_warning_where_the_rule_does_well(load):
    QSFAClassifier(polynomials="ideal").fit(*load(return_X_y=True))


def test_the_check_runs_no_circuit_and_needs_no_budget():
    device = qp.device("default.qubit")
    with qp.Tracker(device) as tracker, pytest.warns(RuleWarning):
        QSFAClassifier(device=device).fit(*unequal())
    assert tracker.totals == {}
    with pytest.warns(RuleWarning):
        QSFAClassifier(device="iqm.garnet", shots=100).fit(*unequal())


def test_the_best_preset_is_discriminant_analysis_where_nothing_clearly_beats_it():
    X, y = unequal((270, 30), 3, 1.5)
    settings, _ = best_settings(X, y, False, {}, 0)
    expected = LinearDiscriminantAnalysis(solver="lsqr").fit(X, y).predict(X)
    np.testing.assert_array_equal(QSFAClassifier(**settings).fit(X, y).predict(X), expected)
