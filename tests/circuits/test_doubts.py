"""Error bars, probabilities that allow for shot noise, and the warnings of noise and lost signs."""

import warnings

import numpy as np
import pytest
from scipy.stats import norm

from qsfa_pl import DirectClassifier, QFDClassifier, QSFAClassifier
from qsfa_pl.circuits.readout.doubts import warn_of_noisy_votes
from qsfa_pl.errors import FarPointWarning, NoiseWarning
from tests.direct_oracles import filtered_least_squares, with_ones
from tests.oracles import blobs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::qsfa_pl.errors.RuleWarning")

X, Y = blobs(sizes=(40, 40, 40))
POINTS = np.random.default_rng(1).normal(size=(400, 4)) * X.std(axis=0) + X.mean(axis=0)
FISHER = dict(rule="centroid", priors="empirical", pair_weights="class", weighting="slowness")
NOISY = """format = 1
device = "default.mixed"
density_matrix = true
cnot_error = {}
"""


@pytest.mark.parametrize(
    ("model", "sampling"),
    [
        (QFDClassifier(), {"shots": 400}),
        (QFDClassifier(rule="distance"), {"shots": 400}),
        (QSFAClassifier(**FISHER), {"shots": 1000}),
        (QSFAClassifier(mode="coherent", polynomials="ideal"), {"shots": 400}),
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


@pytest.mark.parametrize("params", [FISHER, {}, {"rule": "distance", "adaptive": True}])
def test_shots_are_never_certain_of_a_wrong_class_for_far_points(params):
    model, far = QSFAClassifier(shots=600, random_state=0, **params).fit(X, Y), 100 * POINTS
    sampled = model.predict_proba(far)
    exact = model.set_params(shots=None, adaptive=False).predict_proba(far)
    assert not ((sampled > 0.99) & (exact < 0.01)).any()


@pytest.mark.parametrize("shots", [None, 300])
def test_the_direct_classifier_counts_the_labels_that_lost_signs_change(shots):
    model = DirectClassifier(depth=41, shots=shots, random_state=0).fit(X, Y)
    model.predict(X)  # without a warning
    far = 5 * POINTS
    rows, points = (with_ones((each - X.mean(axis=0)) / X.std(axis=0)) for each in (X, far))
    scores = points @ filtered_least_squares(rows, Y, 41).T
    changed = (np.abs(scores).argmax(axis=1) != scores.argmax(axis=1)).sum()
    assert changed > 5
    with pytest.warns(FarPointWarning, match=f"^{changed} of 400 point"):
        model.predict(far)


def test_ten_classes_with_little_more_than_the_votes_of_noise():
    votes = np.array([[7, 4, 3, 3, 3, 3, 2, 2, 2, 2]])
    with pytest.warns(NoiseWarning, match="31 votes in 1,000 shots, where noise gives 20"):
        warn_of_noisy_votes(votes, np.array([1000]), 512)


@pytest.mark.parametrize("votes", [[15, *[2] * 9], [9] * 10, [1, *[0] * 9]])
def test_a_clear_leader_or_another_total_is_no_noise(votes):
    with warnings.catch_warnings(record=True) as caught:
        warn_of_noisy_votes(np.array([votes]), np.array([1000]), 512)
    assert caught == []


def test_pure_noise_is_nearly_always_recognised():
    outcomes = np.random.default_rng(0).multinomial(1000, np.full(64, 1 / 64), size=2000)
    with pytest.warns(NoiseWarning, match=r"of (1,99[5-9]|2,000) of 2,000"):
        warn_of_noisy_votes(outcomes[:, :3], np.full(2000, 1000), 64)


@pytest.mark.parametrize("model", [QFDClassifier(), DirectClassifier(depth=3)], ids=type)
def test_a_device_that_is_all_noise_gets_a_warning_and_a_good_one_none(model, tmp_path):
    rows, labels = [[-2.0], [-1.5], [1.5], [2.0]], [0, 0, 1, 1]

    def run(error):
        path = tmp_path / f"{error}.toml"
        path.write_text(NOISY.format(error))
        return model.set_params(device=str(path), shots=500, random_state=0).fit(rows, labels)

    assert run(0.001).predict([[2.0]]) == [1]
    with pytest.warns(NoiseWarning, match="1 of 1 point"):
        run(0.9).predict([[2.0]])
