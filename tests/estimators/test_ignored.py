"""A setting that has no effect gives a warning, and one that has an effect gives none."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris

from qsfa_pl import QSFA, DirectClassifier, QFDClassifier, QSFAClassifier, from_preset
from qsfa_pl.errors import IgnoredSettingWarning

pytestmark = pytest.mark.filterwarnings("error::qsfa_pl.errors.IgnoredSettingWarning")
X, Y = (part[::3] for part in load_iris(return_X_y=True))
TENSOR = {"expansion": "tensor", "depth": 5}


@pytest.mark.parametrize(
    ("kind", "params", "idle"),
    [
        (QSFAClassifier, {"rule": "centroid"}, {"compact": False}),
        (QFDClassifier, {"rule": "centroid"}, {"compact": False}),
        (QSFAClassifier, {"rule": "centroid"}, {"standardize": True}),
        (QFDClassifier, {"rule": "centroid"}, {"journal": "tasks.jsonl"}),
        (DirectClassifier, {"depth": 5}, {"standardize": True}),
        (DirectClassifier, {"depth": 5}, {"amplify": False}),
        (DirectClassifier, {"depth": 5}, {"polynomials": "exact"}),
        (DirectClassifier, TENSOR | {"device": "lightning.qubit"}, {"polynomials": "exact"}),
    ],
)
def test_an_idle_setting_warns_at_the_users_line_and_is_really_idle(kind, params, idle):
    with pytest.warns(IgnoredSettingWarning, match=f"^{next(iter(idle))}.* no effect") as caught:
        model = kind(**params, **idle).fit(X, Y)
    assert [warning.filename for warning in caught] == [__file__]
    expected = kind(**params).fit(X, Y).decision_function(X)
    np.testing.assert_allclose(model.decision_function(X), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "change"),
    [
        (QSFAClassifier(rule="centroid"), {"noise": 0.01}),
        (QSFAClassifier(rule="centroid"), {"construction": "polar"}),
        (QSFAClassifier(rule="centroid", mode="coherent"), {"epsilon": 0.01}),
        (QSFAClassifier(rule="centroid"), {"compact": False}),
        (QFDClassifier(rule="distance", compact=False), {"rule": "centroid"}),
        (DirectClassifier(depth=5), {"depth": 7}),
        (DirectClassifier(depth=5), {"angle_bits": 5}),
        (QSFA(), {"device": "lightning.qubit"}),
    ],
)
def test_a_change_after_fit_that_reaches_nothing_warns(model, change):
    model = clone(model).fit(X, Y).set_params(**change)
    with pytest.warns(IgnoredSettingWarning, match=next(iter(change))):
        (model.transform if isinstance(model, QSFA) else model.predict)(X)


def test_changes_that_act_and_changes_before_a_refit_are_silent():
    model = QSFAClassifier(rule="centroid", mode="coherent").fit(X, Y)
    before = model.distances(X)
    assert (model.set_params(noise=0.01).distances(X) != before).any()
    model.set_params(noise=0.0, mode="extracted", shots=9, random_state=1, priors=[1, 2, 3])
    model.predict(X)
    model.set_params(construction="polar").fit(X, Y).predict(X)


def test_an_unsolved_batch_leaves_the_old_parameters_in_force():
    model = DirectClassifier(2, depth=5).partial_fit(X, Y)
    model.set_params(depth=7).partial_fit(X, Y, solve=False)
    with pytest.warns(IgnoredSettingWarning, match="keeps depth=5"):
        model.predict(X)
    model.partial_fit(X, Y).predict(X)
    with pytest.warns(IgnoredSettingWarning, match="keeps standardize='auto'"):
        model.set_params(standardize=True).partial_fit(X, Y)


@pytest.mark.parametrize("name", ["paper", "lean", "best"])
def test_presets_set_nothing_idle(name):
    from_preset(name, X, Y, mode="direct", degree=1).fit(X, Y).predict(X[:2])


def test_direct_mode_points_to_its_class():
    with pytest.raises(ValueError, match="DirectClassifier"):
        QSFAClassifier(mode="direct").fit(X, Y)
