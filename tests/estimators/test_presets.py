import numpy as np
import pytest
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted
from typer.testing import CliRunner

from qsfa_pl import load
from qsfa_pl.cli.app import app
from qsfa_pl.presets import from_preset


@pytest.mark.parametrize(
    ("name", "params", "flags"),
    [
        ("paper", {}, []),
        ("lean", {"mode": "coherent"}, ["--mode", "coherent"]),
        ("lean", {"mode": "direct", "n_pca": 3}, ["--mode", "direct", "--pca", "3"]),
        ("best", {"degree": 1}, ["--degree", "1"]),
    ],
)
def test_a_preset_is_what_the_command_saves(tmp_path, name, params, flags):
    X, y = load_wine(return_X_y=True)
    path = tmp_path / "wine.model"
    done = CliRunner().invoke(app, ["fit", "wine", "-o", str(path), "--preset", name, *flags])
    assert done.exit_code == 0, done.output
    model, saved = from_preset(name, X, y, **params), load(path)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    assert model.get_params() == saved.get_params()
    assert np.allclose(model.fit(X, y).decision_function(X), saved.decision_function(X))


def test_best_puts_unfitted_image_features_in_front_of_images():
    X, y = load_digits(n_class=2, return_X_y=True)
    X = np.kron(X[:40].reshape(-1, 8, 8), np.ones((2, 2))).reshape(40, -1)
    fixed = {"n_pca": 3, "degree": 1}
    model = from_preset("best", X, y[:40], **fixed)
    assert list(model.named_steps) == ["deskew", "gradients", "qsfa"]
    assert not hasattr(model[0], "image_shape_")
    assert not hasattr(from_preset("best", X, y[:40], image_shape=None, **fixed), "steps")


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("fast", {}, "no preset 'fast'. Choose from paper"),
        ("lean", {}, "mode='direct'"),
        ("best", {"mode": "direct", "rule": "centroid"}, "Invalid parameter 'rule'"),
        ("best", {"degree": 0}, "degree must be"),
    ],
)
def test_bad_requests_are_refused(name, params, message):
    with pytest.raises(ValueError, match=message):
        from_preset(name, *load_iris(return_X_y=True), **params)
