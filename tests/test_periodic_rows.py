"""A figure that rests on a sample of the rows must not follow their period."""

import numpy as np
import pytest
from sklearn.datasets import load_digits

from qsfa_pl import DirectClassifier, QSFAClassifier
from qsfa_pl.analysis import estimate_resources
from qsfa_pl.analysis.reports import _nearest_variables
from qsfa_pl.datasets import Series
from qsfa_pl.linalg.arrays import picture_levels
from qsfa_pl.linalg.images import guess_shape
from tests.oracles import blobs

SHOTS = {"shots": 200, "adaptive": True, "random_state": 0}
POLAR = {"mode": "coherent", "construction": "polar", "epsilon": 0.01}


@pytest.mark.parametrize(
    ("model", "n_points"),
    [
        (DirectClassifier(depth=21, **SHOTS), 10_000),
        (QSFAClassifier(rule="frobenius", **POLAR, **SHOTS), 100),
    ],
    ids=["direct", "coherent"],
)
def test_the_queries_of_easy_and_hard_points_in_turn_are_those_of_a_run(model, n_points):
    X, y = blobs()
    model.fit(X, y)
    easy = X[y == 0].mean(axis=0)
    hard = (easy + X[y == 1].mean(axis=0)) / 2
    points = np.tile([easy, hard], (n_points // 2, 1))
    spent = model.classify(points).report.qram_queries / n_points
    assert model.classify(points[::2]).report.qram_queries / (n_points / 2) < 0.7 * spent
    assert estimate_resources(model, points).total_queries == pytest.approx(spent, rel=0.2)


def test_a_column_that_flips_in_each_row_is_not_taken_for_the_slow_feature():
    t = np.arange(100_000)
    slow = np.sin(t / 1000)
    flipping, noisy = slow * (-1) ** t, slow + np.random.default_rng(0).normal(0, 0.3, len(t))
    series = Series(np.column_stack([flipping, noisy]), "log", ["flipping", "noisy"], None, {})
    expected = np.corrcoef(slow, noisy)[0, 1]
    assert _nearest_variables([series], [slow[:, None]]) == [f"noisy ({expected:+.2f})"]


def test_images_are_recognised_when_every_other_one_is_blank():
    images = 16 - load_digits().images[:1000]
    images[::2] = 16
    assert guess_shape(images.reshape(1000, -1)) == (8, 8)
    assert picture_levels(images.reshape(1000, -1)) == (16, 0)
