"""The preset ``small``."""

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_wine

from qsfa_pl import DirectClassifier, QSFAClassifier, from_preset, load, save

X, y = load_digits(return_X_y=True)


def test_the_direct_circuit_has_19_qubits_and_a_saved_model_keeps_its_votes(tmp_path):
    model = from_preset("small", X, y).fit(X[::2], y[::2])
    assert isinstance(model[-1], DirectClassifier)
    assert len(model[-1].template().wires) == 19
    assert model.score(X[1::2], y[1::2]) > 0.95
    save(model, tmp_path / "small.model")
    np.testing.assert_array_equal(
        load(tmp_path / "small.model").predict_proba(X[:50]), model.predict_proba(X[:50])
    )


def test_the_coherent_mode_is_the_papers_classifier_on_22_qubits():
    model = from_preset("small", X, y, mode="coherent").fit(X[::2], y[::2])
    assert isinstance(model[-1], QSFAClassifier)
    assert (model[-1].rule_, model[-1].weighting_) == ("frobenius", "none")
    op = model[-1].template()
    assert (op.construction, len(op.wires)) == ("stack", 22)
    assert model[-1].fit_report_.method == "emulator, exact polynomials"


def test_the_polar_construction_keeps_its_own_settings():
    classifier = from_preset("small", X, y, mode="coherent", construction="polar")[-1]
    assert (classifier.mu, classifier.shrinkage, classifier.shots) == ("best", 0.1, 60)


@pytest.mark.parametrize(
    ("given", "fits_on"),
    [
        ({"device": "lightning.qubit", "shots": None}, "lightning.qubit"),
        ({"device": "lightning.qubit"}, "qsfa.emulator"),
        ({"device": "braket.sv1", "shots": None}, "qsfa.emulator"),
        (
            {"device": "lightning.qubit", "shots": None, "sfa_device": "default.qubit"},
            "default.qubit",
        ),
    ],
)
def test_a_free_simulator_without_shots_runs_the_fit_too(given, fits_on):
    assert from_preset("small", X, y, mode="coherent", **given)[-1].sfa_device == fits_on


@pytest.mark.parametrize(("n_images", "shape"), [(12, (9, 5)), (60, (1, 2))])
def test_a_few_images_or_tiny_ones_get_fewer_components(n_images, shape):
    rng, labels = np.random.default_rng(0), np.arange(n_images) % 2
    images = rng.random((n_images, shape[0] * shape[1]))
    images[:, 0] += 5 * labels
    model = from_preset("small", images, labels, image_shape=shape, shots=None)
    assert model[-1].n_pca == min(n_images - 1, 10 * images.shape[1])
    assert model.fit(images, labels).score(images, labels) > 0.8


def test_a_table_is_refused():
    with pytest.raises(ValueError, match=r"for images.*--preset lean"):
        from_preset("small", *load_wine(return_X_y=True))
