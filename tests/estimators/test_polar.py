"""The estimators with the polar construction, a given error, and amplified shots in the fit."""

import numpy as np
import pytest
import scipy.linalg
from sklearn.datasets import load_wine

from qsfa_pl import QSFA, QSFAClassifier, load
from qsfa_pl.analysis import plot_spectrum
from qsfa_pl.circuits import constructions
from qsfa_pl.circuits.readout.amplitude import sample_amplified
from qsfa_pl.circuits.threshold import whole_gap
from qsfa_pl.errors import NoGapWarning
from qsfa_pl.templates.algorithms.staged_test import Stage, StagedTest
from tests.oracles import all_pairs, assert_same_up_to_sign, blobs, distances, iris, sfa

WINE = load_wine(return_X_y=True)
GIVEN_STEP = {"mode": "coherent", "construction": "polar", "theta": 0.7, "delta": 0.8}


def test_the_features_are_scipys_and_the_step_takes_the_gap():
    values, weights = sfa(*WINE)
    model = QSFA(construction="polar").fit(*WINE)
    assert_same_up_to_sign(model.components_, weights[:2], 1e-3)
    last, following = np.sqrt(values[1:3])
    assert last <= model.theta_ < model.theta_ * (1 + model.delta_) <= following
    assert np.log1p(model.delta_) > 0.9 * np.log(following / last)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "rows", "mu": "best"},
        {"weighting": "slowness", "shrinkage": 0.1},
        {"kappa_t": 0.7, "n_derivatives": 200},
        {"polynomials": "ideal", "kappa_t": 0.8},
    ],
    ids=str,
)
def test_every_distance_is_the_nested_maps(options):
    X, y = blobs(d=5)
    X = np.column_stack([X, X[:, 0] - X[:, 1], np.ones(len(X))])  # two null directions
    nested, polar = (
        QSFAClassifier(
            rule="frobenius", mode="coherent", construction=name, random_state=0, **options
        ).fit(X, y)
        for name in ("nested", "polar")
    )
    expected = nested.distances(X[:9])
    np.testing.assert_allclose(polar.distances(X[:9]), expected, atol=2e-4)
    polar.set_params(mode="extracted")
    np.testing.assert_allclose(polar.distances(X[:9]), expected, atol=2e-4)
    is_said = any("kappa_t" in step for step in polar.fit_report_.classical_steps)
    assert is_said == ("kappa_t" in options)


@pytest.mark.parametrize("kind", ["series", "graph"])
def test_time_series_and_graphs(kind):
    time = np.linspace(0, 2 * np.pi, 300)
    X = np.column_stack([np.sin(time), np.sin(9 * time), np.cos(31 * time)])
    X = X @ np.random.default_rng(0).normal(size=(3, 3))
    pairs = {"graph": np.eye(300, k=1)} if kind == "graph" else {}
    found = QSFA(1, construction="polar").fit(X, **pairs).transform(X)[:, 0]
    assert abs(np.corrcoef(found, np.sin(time))[0, 1]) > 0.999


@pytest.mark.slow
def test_the_search_and_the_tomography_as_gates():
    X, y = blobs(sizes=(20, 20), d=2, spread=5)
    model = QSFA(construction="polar", epsilon=0.02, device="lightning.qubit").fit(X, y)
    assert model.fit_report_.method.startswith("gates")
    assert_same_up_to_sign(model.components_, sfa(X, y)[1][:1], 0.03)


def test_the_plotted_step_passes_the_slow_directions_alike():
    ax = plot_spectrum(QSFAClassifier(rule="frobenius", **GIVEN_STEP).fit(*WINE))
    passed = ax.collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(passed / passed[0], np.arange(13) < 2, atol=1e-4)


def test_a_step_without_a_gap_is_reported():
    with pytest.warns(NoGapWarning):
        QSFA(1, theta=5, construction="polar").fit(*iris())


@pytest.mark.parametrize("construction", ["nested", "polar"])
def test_the_fitted_map_has_the_error_that_was_asked(construction):
    X, y = iris()
    model = QSFA(construction=construction, max_error=0.02).fit(X, y)
    op, Z = model.template(), model.encode(X)
    pairs = all_pairs(Z, y)
    exact = Z @ scipy.linalg.eigh(pairs.T @ pairs, Z.T @ Z / len(Z))[1][:, :2]
    Y = Z @ op.block().T * op.normalisation
    assert 0.005 < op.error <= 0.02
    assert np.linalg.norm(Y @ Y.T - exact @ exact.T, 2) <= 2.02 * op.error * len(X)


def test_max_error_and_epsilon_exclude_each_other():
    with pytest.raises(ValueError, match="not both"):
        QSFA(epsilon=0.01, max_error=0.1).fit(*iris())


def test_a_saved_model_keeps_its_construction(tmp_path):
    model = QSFAClassifier(rule="frobenius", max_error=0.01, **GIVEN_STEP).fit(*WINE)
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert loaded.template().construction == "polar"
    assert loaded.template().error == pytest.approx(model.template().error)
    np.testing.assert_allclose(loaded.distances(WINE[0][:3]), model.distances(WINE[0][:3]))


@pytest.mark.parametrize(
    "options",
    [{"eta": 0.05}, {"eta": 0.05, "estimation": "amplitude"}, {"shots": 800, "rule": "distance"}],
    ids=str,
)
def test_shots_with_the_whitening_amplified_on_its_own(options):
    X, y = WINE
    model = QSFAClassifier(random_state=0, **GIVEN_STEP, **{"rule": "frobenius"} | options)
    result = model.fit(X, y).classify(X[::12])
    Y = (X - X.mean(axis=0)) @ sfa(X, y)[1][:2].T
    assert np.abs(result.distances - distances(Y[::12], Y, y)).max() < 0.06
    assert (result.labels == y[::12]).all()
    assert isinstance(model.circuit(X[0], 0).construct((), {})[0].steps[0], StagedTest)


def test_a_point_that_overshoots_in_the_first_stage_is_still_classified(monkeypatch):
    X, y = WINE
    model = QSFAClassifier(rule="frobenius", eta=0.1, random_state=0, **GIVEN_STEP)
    monkeypatch.setattr(constructions, "first_stage", lambda op: Stage(1, 1e3))
    assert (model.fit(X, y).predict(X[::60]) == y[::60]).all()


@pytest.mark.parametrize("construction", ["nested", "polar"])
def test_a_fit_with_few_shots_is_amplified(construction):
    X, y = WINE
    model = QSFA(shots=20_000, construction=construction, random_state=0).fit(X, y)
    assert model.success_probability_ < 0.05
    assert model.slow_norm_ == pytest.approx(2**0.5, rel=0.02)
    np.testing.assert_allclose(model.delta_values_, sfa(X, y)[0][:2], atol=0.05)


@pytest.mark.parametrize("total", [0.9, 0.3, 1e-3, 1e-9, 0])
def test_amplified_samples_give_the_unamplified_probabilities(total):
    rng, shots, angles = np.random.default_rng(0), 10_000, []

    def successes(rounds):
        angles.append((2 * rounds + 1) * np.arcsin(np.sqrt(total)))
        p = np.sin(angles[-1]) ** 2
        return rng.multinomial(shots, [p / 4, 3 * p / 4, 1 - p])[:2] / shots

    found = sample_amplified(successes, shots, least=1e-10)
    np.testing.assert_allclose(found, [total / 4, 3 * total / 4], rtol=0.08)
    assert max(angles) < np.pi / 2


def test_the_gap_is_not_measured_above_the_ceiling():
    values, highest = np.array([0.1, 0.46, 1.34, 1.4]), []

    def count(low, high):
        highest.append(high)
        return np.clip((high - values) / (high - low), 0, 1).sum()

    theta, delta, _ = whole_gap(count, 2, 1.0, 0.25, ceiling=1.3)
    assert 0.46 <= theta < 0.5
    assert 1.2 < theta * (1 + delta) < max(highest) <= 1.3
