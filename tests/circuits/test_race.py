"""Adaptive shots that go to the leading class and its unbeaten rivals."""

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from qsfa_pl import QSFAClassifier
from qsfa_pl.backends import Backend
from qsfa_pl.circuits.qfd import DistanceTests, output
from qsfa_pl.circuits.readout.distances import _standings, laps, race
from qsfa_pl.linalg.matrices import DenseMatrix
from tests.oracles import blobs


def against_axes(points):
    """Tests against one class on each axis: a unit point has ``F_k = (1 - x_k) / 2``."""
    classes = [DenseMatrix([axis]) for axis in np.eye(points.shape[1])]
    points = points / np.linalg.norm(points, axis=1, keepdims=True)
    backend = Backend("qsfa.emulator", seed=0)
    return DistanceTests(backend, points, classes, labels=range(len(classes)))


@pytest.mark.parametrize("shots", [1, 2, 3, 10, 100, 1000])
@pytest.mark.parametrize("fewest", [0, 1, 100])
def test_the_laps_add_up_and_suit_the_device(shots, fewest):
    sizes = laps(shots, fewest)
    assert sum(sizes) == shots
    assert min(sizes) >= max(1, min(shots, fewest))


def test_the_evidence_is_half_of_the_g_statistic():
    tests = against_axes(np.ones((1, 3)))
    tally = tests.tally()
    tally.counts = np.array([[[5, 4], [30, 2], [2, 6]]])
    is_leader, [evidence] = _standings(tests, tally, 1.0, 0.0)
    assert is_leader.tolist() == [[False, True, False]]
    for k in (0, 2):
        table = tally.counts[0, [1, k]]
        g = chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
        assert evidence[k] == pytest.approx(g / 2)


def test_a_race_finds_the_closest_of_ten_classes_with_a_sixth_of_the_shots():
    rng = np.random.default_rng(0)
    truth = rng.integers(10, size=1000)
    tests = against_axes(np.eye(10)[truth] + 0.1 * rng.normal(size=(1000, 10)))
    tally = race(tests, laps(100, 0), lambda _: 1.0, 0.0)
    assert (output(tests, tally).values.argmin(axis=1) == truth).mean() > 0.995
    assert tally.shots.sum(axis=1).mean() < 1000 / 6
    assert tally.shots.max() <= 100


def test_a_race_follows_the_rules_scale_and_offset():
    """``F`` is 0.1, 0.2 and 0.5, so the losses are 0.9, 0.4 and 0.5: the last two are rivals."""
    tests, scale, offset = against_axes(np.tile([4.0, 3, 0], (300, 1))), [1, 2, 1], [0.8, 0, 0]
    tally = race(tests, laps(1000, 0), lambda _: np.array(scale), np.array(offset))
    assert ((output(tests, tally).values * scale + offset).argmin(axis=1) == 1).mean() > 0.95
    far, *close = np.median(tally.shots, axis=0)
    assert far < min(close) / 5


def test_the_stack_races_within_its_quote_and_keeps_the_exact_labels():
    X, y = blobs(sizes=(30,) * 6, d=6, spread=6)
    options = {"mode": "coherent", "construction": "stack", "rule": "frobenius", "epsilon": 0.1}
    model = QSFAClassifier(**options, random_state=0).fit(X, y)
    exact, uniform = model.predict(X), model.set_params(shots=200).classify(X)
    raced = model.set_params(adaptive=True).classify(X)
    assert (raced.labels == exact).mean() >= 0.98
    assert raced.report.qram_queries < uniform.report.qram_queries / 6
    assert raced.report.shots <= model.quote(X).shots
