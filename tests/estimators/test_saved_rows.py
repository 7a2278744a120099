"""A model file holds training rows only where prediction needs them."""

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier, load

N = 61  # no other length in these models
Y = np.arange(N) % 3
X = np.random.default_rng(0).normal(size=(N, 3)) + 3 * np.eye(3)[Y]
WIDE = np.hstack([X, np.random.default_rng(1).normal(size=(N, 3000))])


def reloaded(model, path):
    """The model from its file, and whether that has an entry for each row."""
    model.save(path / "model")
    with np.load(path / "model") as file:
        return load(path / "model"), any(N in array.shape for array in file.values())


@pytest.mark.parametrize(
    ("params", "rows", "is_needed"),
    [
        ({"degree": 3}, X, False),
        ({"degree": 3, "mode": "coherent"}, X, False),
        ({"encoding": "rows"}, X, False),
        ({"n_derivatives": 40}, X, False),
        ({}, WIDE, False),
        ({"compact": False}, X, True),
        ({"compact": False, "mode": "coherent"}, X, True),
        ({"encoding": "rows", "mode": "coherent"}, X, True),
        ({"n_derivatives": 40, "mode": "coherent"}, X, True),
        ({"mode": "coherent"}, WIDE, True),
    ],
)
def test_a_classifier_predicts_the_same_from_its_file(params, rows, is_needed, tmp_path):
    model = QSFAClassifier(random_state=0, **params).fit(rows, Y)
    loaded, has_rows = reloaded(model, tmp_path)
    assert has_rows == is_needed
    np.testing.assert_allclose(loaded.distances(rows[:5]), model.distances(rows[:5]), atol=1e-7)


def test_qfd_saves_rows_only_to_prepare_them(tmp_path):
    model = QFDClassifier(rule="frobenius", compact=False).fit(X, Y)
    assert reloaded(model, tmp_path)[1]
    loaded, has_rows = reloaded(model.set_params(compact=True), tmp_path)
    assert not has_rows
    np.testing.assert_allclose(loaded.distances(X), model.distances(X))


@pytest.mark.parametrize("pairs", [{}, {"y": Y}, {"graph": np.eye(N, k=3) * np.arange(N)}])
def test_statistics_give_the_same_map(pairs, tmp_path):
    model = QSFA(epsilon=0.01, construction="polar").fit(X.cumsum(axis=0) % 7, **pairs)
    loaded, has_rows = reloaded(model, tmp_path)
    assert not has_rows
    for name in ("X", "Xdot"):
        ours, theirs = (getattr(m._state.model.problem, name).gram for m in (loaded, model))
        np.testing.assert_allclose(ours.times(np.eye(3)), theirs.times(np.eye(3)), atol=1e-12)
    assert isinstance(loaded.template(), qp.operation.Operator)


def test_what_needs_the_missing_data_says_so(tmp_path):
    loaded, _ = reloaded(QSFAClassifier().fit(WIDE, Y), tmp_path)
    for call in (
        loaded.template,
        lambda: loaded.partial_fit(WIDE, Y),
        lambda: loaded.set_params(mode="coherent").predict(WIDE),
    ):
        with pytest.raises(ValueError, match="file holds only what its prediction needs"):
            call()
