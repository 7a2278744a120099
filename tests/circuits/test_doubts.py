"""Error bars, probabilities that allow for shot noise, and the mark on guessed labels."""

import copy

import numpy as np
import pytest
from scipy.stats import norm

from qsfa_pl import DirectClassifier, QFDClassifier, QSFAClassifier
from tests.oracles import blobs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Y = blobs(sizes=(40, 40, 40))
POINTS = np.random.default_rng(1).normal(size=(400, 4)) * X.std(axis=0) + X.mean(axis=0)
FISHER = dict(rule="centroid", priors="empirical", pair_weights="class", weighting="slowness")
NOISY = """format = 1
device = "default.mixed"
density_matrix = true
cnot_error = {}
"""
# A simulator without errors that the package takes for a noisy machine.
SAID_TO_BE_NOISY = """format = 1
device = "qsfa.emulator"
noisy = true
"""


@pytest.mark.parametrize(
    ("model", "sampling"),
    [
        (QFDClassifier(rule="frobenius"), {"shots": 400}),
        (QFDClassifier(rule="distance"), {"shots": 400}),
        (QSFAClassifier(**FISHER), {"shots": 1000}),
        (QSFAClassifier(mode="coherent", polynomials="ideal", rule="frobenius"), {"shots": 400}),
        (DirectClassifier(depth=21), {"shots": 2000}),
    ],
    ids=["paper", "distance", "centroid", "coherent", "direct"],
)
def test_error_bars_equal_the_scatter_of_repeated_runs(model, sampling):
    point = (X[Y == 0].mean(axis=0) + X.mean(axis=0)) / 2
    assert not model.fit(X, Y).classify([point]).score_errors.any()
    found = model.set_params(random_state=0, **sampling).classify(np.tile(point, (600, 1)))
    np.testing.assert_allclose(found.score_errors.mean(axis=0), found.scores.std(axis=0), rtol=0.15)


@pytest.mark.parametrize("sampling", [{"n_votes": 4}, {"adaptive": True}])
def test_distances_lie_within_their_error_bars(sampling):
    model = QFDClassifier(random_state=0).fit(X, Y)
    exact, found = model.distances(POINTS), model.set_params(shots=400, **sampling).classify(POINTS)
    deviations = (found.distances - exact) / found.distance_errors
    assert deviations.std() == pytest.approx(1, abs=0.12)


def test_probabilities_are_averaged_over_each_points_own_shot_noise():
    """For far points the noise decides, so a lead of z standard errors is right with Phi(z)."""
    two = Y < 2
    model = QSFAClassifier(shots=50, random_state=0, **FISHER).fit(X[two], Y[two])
    far = POINTS * np.geomspace(100, 1e4, len(POINTS))[:, None]
    found = model.classify(far)
    lead = np.diff(found.scores)[:, 0] / np.linalg.norm(found.score_errors, axis=1)
    np.testing.assert_allclose(model.predict_proba(far)[:, 1], norm.cdf(lead), atol=0.02)


@pytest.mark.parametrize(
    "params", [FISHER, {"rule": "frobenius"}, {"rule": "distance", "adaptive": True}]
)
def test_shots_are_never_certain_of_a_wrong_class_for_far_points(params):
    model, far = QSFAClassifier(shots=600, random_state=0, **params).fit(X, Y), 100 * POINTS
    sampled = model.predict_proba(far)
    exact = model.set_params(shots=None, adaptive=False).predict_proba(far)
    assert not ((sampled > 0.99) & (exact < 0.01)).any()


def test_the_labels_of_a_device_that_is_all_noise_are_marked_and_those_of_a_good_one_not(tmp_path):
    model = QFDClassifier(shots=500, random_state=0).fit([[-2], [-1.5], [1.5], [2]], [0, 0, 1, 1])

    def run(error):
        path = tmp_path / f"{error}.toml"
        path.write_text(NOISY.format(error))
        return model.set_params(device=str(path)).classify([[2.0], [-2.0]])

    good = run(0.001)
    assert (good.labels.tolist(), good.guessed.tolist()) == ([1, 0], [False, False])
    assert run(0.9).guessed.tolist() == [True, True]


@pytest.fixture(scope="module")
def coherent():
    options = {"mode": "coherent", "construction": "polar", "rule": "frobenius", "epsilon": 0.01}
    model = QSFAClassifier(**options, random_state=0).fit(X, Y)
    return lambda **params: copy.copy(model).set_params(**params)


@pytest.fixture
def noisy(tmp_path):
    (path := tmp_path / "noisy.toml").write_text(SAID_TO_BE_NOISY)
    return str(path)


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_free_device_takes_more_shots_until_each_test_has_a_success(coherent, adaptive):
    found = coherent(shots=1, adaptive=adaptive).classify(30 * POINTS[:60])
    passed = {
        (circuit["row"], circuit["class"])
        for circuit in found.record["circuits"]
        if circuit["counts"].keys() & {"01", "11"}
    }
    assert len(passed) == 180
    assert max(circuit["shots"] for circuit in found.record["circuits"]) > 1
    assert not found.guessed.any()


@pytest.mark.parametrize("rule", ["frobenius", "distance", "centroid"])
def test_a_noisy_device_amplifies_nothing_not_even_for_the_denominators(coherent, noisy, rule):
    model = coherent(rule=rule, device=noisy, shots=400_000)
    found = model.classify(X[::12])
    assert {(c["rounds"], c.get("whitening_rounds")) for c in found.record["circuits"]} == {
        (0, None)
    }
    assert found.report.queries == found.report.shots == model.quote(X[::12]).shots == 30 * 400_000
    exact = coherent(rule=rule)
    deviations = (found.scores - exact.classify(X[::12]).scores) / found.score_errors
    assert 0.6 < np.sqrt(np.square(deviations).mean()) < 1.4
    np.testing.assert_allclose(
        model.predict_proba(X[::12]), exact.predict_proba(X[::12]), atol=0.05
    )


def test_eta_holds_without_amplification(coherent, noisy):
    errors = coherent(device=noisy, eta=0.05).distances(X[::3]) - coherent().distances(X[::3])
    assert 0.005 < np.abs(errors).max() < 0.06
