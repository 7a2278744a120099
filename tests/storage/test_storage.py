import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pennylane as qp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier, load, save
from qsfa_pl.errors import DataError
from qsfa_pl.preprocessing import Deskew, GradientFeatures
from tests.oracles import blobs

X, Y = blobs()
FIXTURES = Path(__file__).parent / "fixtures"
MODEL = FIXTURES / "v1-classifier.npz"


def through_file(model, tmp_path):
    save(model, tmp_path / "model")
    return load(tmp_path / "model")


def rewritten(tmp_path, change):
    arrays = dict(np.load(MODEL))
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "changed.npz", **arrays)
    return tmp_path / "changed.npz"


@pytest.mark.parametrize(
    "model",
    [
        QFDClassifier(compact=False, shots=30, random_state=1),
        QSFAClassifier(3, 3, weighting="slowness", rule="distance"),
        QFDClassifier(rule="centroid", priors="empirical"),
        QSFAClassifier(mode="coherent", rule="centroid", priors="empirical", pair_weights="class"),
        QSFAClassifier(mode="coherent", shrinkage=0.1, kappa_t=0.99),
        QSFAClassifier(mode="coherent", n_derivatives=40, noise=1e-3, compact=False),
    ],
)
@pytest.mark.parametrize("labels", [Y.astype(np.uint8), np.array(["=1", "007", "é\n"])[Y], Y > 0])
def test_a_loaded_classifier_is_the_same(model, labels, tmp_path):
    loaded = through_file(model.fit(X, labels), tmp_path)
    assert loaded.get_params() == model.get_params()
    assert vars(loaded).keys() == vars(model).keys()
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X), strict=True)
    np.testing.assert_allclose(loaded.distances(X), model.distances(X), atol=1e-12)
    np.testing.assert_allclose(loaded.predict_proba(X), model.predict_proba(X), atol=1e-9)


def test_on_another_device(tmp_path):
    model = QSFAClassifier(device=qp.device("default.qubit")).fit(X, Y)
    loaded = through_file(model, tmp_path)
    assert loaded.device == "default.qubit"
    loaded.set_params(device="lightning.qubit")
    np.testing.assert_allclose(loaded.distances(X[:5]), model.distances(X[:5]), atol=1e-12)


@pytest.mark.parametrize("arguments", [{"y": Y}, {"graph": 1 + (Y[:, None] == Y) * 9}])
def test_a_loaded_transformer_keeps_its_names_and_its_map(arguments, tmp_path):
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = QSFA(2).fit(frame, **arguments)
    loaded = through_file(model, tmp_path)
    assert loaded.feature_names_in_.tolist() == list("abcd")
    assert loaded.fit_report_ == model.fit_report_
    np.testing.assert_array_equal(loaded.transform(frame), model.transform(frame))
    np.testing.assert_allclose(loaded.template().block(), model.template().block(), atol=1e-12)


def test_batches_not_yet_solved_are_saved(tmp_path):
    model = QSFAClassifier().fit(X[:60], Y[:60]).partial_fit(X[60:90], Y[60:90], solve=False)
    loaded = through_file(model, tmp_path).partial_fit(X[90:], Y[90:])
    np.testing.assert_allclose(
        loaded.distances(X), QSFAClassifier().fit(X, Y).distances(X), atol=1e-9
    )


@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.NoGapWarning")
def test_pipeline(tmp_path):
    images = np.random.default_rng(0).random((120, 30)) + Y[:, None] * np.arange(30)
    model = make_pipeline(Deskew((5, 6)), GradientFeatures((5, 6), grid=2), QSFAClassifier(4)).fit(
        images, Y
    )
    np.testing.assert_array_equal(
        through_file(model, tmp_path).decision_function(images), model.decision_function(images)
    )


@pytest.mark.parametrize("name", ["v1-classifier", "v1-coherent", "v1-pipeline"])
def test_files_of_every_version_open(name):
    recorded = json.loads((FIXTURES / "expected.json").read_text())[name]
    model = load(FIXTURES / f"{name}.npz")
    assert model.predict(recorded["X"]).tolist() == recorded["labels"]
    np.testing.assert_allclose(
        model.decision_function(recorded["X"]), recorded["scores"], atol=1e-4
    )


def test_priors_are_saved_as_numbers(tmp_path):
    model = QFDClassifier(priors=pd.Series([1, 2, 7])).fit(X, Y)
    loaded = through_file(model, tmp_path)
    assert loaded.priors == [1, 2, 7]
    np.testing.assert_allclose(loaded.predict_proba(X), model.predict_proba(X))


def test_a_file_without_class_sizes_says_how_to_give_priors(tmp_path):
    model = QFDClassifier(rule="frobenius").fit(X, Y)
    model.save(tmp_path / "model")
    version_1 = {k: v for k, v in np.load(tmp_path / "model").items() if k != "0.class_counts"}
    np.savez(tmp_path / "old.npz", **version_1)
    old = load(tmp_path / "old.npz")
    np.testing.assert_array_equal(old.predict_proba(X).argmax(axis=1), model.predict(X))
    with pytest.raises(ValueError, match="priors as numbers"):
        old.set_params(priors="empirical").predict(X)


@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.IgnoredSettingWarning")
def test_no_pickle_budget_or_journal_is_saved(tmp_path):
    QSFAClassifier(max_cost=1234.5, journal="secret-place").fit(X, Y).save(tmp_path / "model")
    content = (tmp_path / "model").read_bytes()
    assert b"secret-place" not in content
    assert b"1234.5" not in content
    assert all(
        a.dtype.kind in "fiu" for a in np.load(tmp_path / "model", allow_pickle=False).values()
    )
    edited = rewritten(
        tmp_path, lambda header, _: header["steps"][0]["params"].update(max_cost=1e6)
    )
    assert load(edited).max_cost is None


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def half_written(stream, **_):
        stream.write(b"PK")
        raise OSError(28, "No space left on device")

    (tmp_path / "model").write_bytes(old := MODEL.read_bytes())
    monkeypatch.setattr(np, "savez", half_written)
    with pytest.raises(DataError, match="No space"):
        QFDClassifier().fit(X, Y).save(tmp_path / "model")
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("model", old)]


def test_save_replaces_a_model_or_an_empty_file_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    model = QFDClassifier().fit(X, Y)
    np.savez(tmp_path / "data.npz", header=np.arange(3), X=X)
    with pytest.raises(DataError, match="not a model"):
        model.save("~/data.npz")
    np.testing.assert_array_equal(np.load(tmp_path / "data.npz")["X"], X)
    for old in (b"", MODEL.read_bytes()):
        (tmp_path / "model").write_bytes(old)
        model.save("~/model")
        assert isinstance(load("~/model"), QFDClassifier)


def test_what_cannot_be_saved(tmp_path):
    with pytest.raises(NotFittedError):
        QSFA().save(tmp_path / "model")
    with pytest.raises(ValueError, match="StandardScaler"):
        save(make_pipeline(StandardScaler(), QFDClassifier()).fit(X, Y), tmp_path / "model")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: header.update(version=5), "newer release.*Upgrade"),
        (lambda header, _: header.update(format="other"), "not a qsfa-pl model"),
        (lambda header, _: header["steps"][0].update(kind="eval"), "damaged"),
        (lambda header, _: header["steps"][0]["qsfa"].update(degree=10**9), "damaged"),
        (lambda _, arrays: arrays.pop("0.mean"), "damaged"),
        (lambda _, arrays: arrays.update({"0.weights": np.ones((2, 2))}), "damaged"),
        (lambda _, arrays: arrays["0.scale"].fill(np.nan), "damaged"),
    ],
)
def test_wrong_contents(change, message, tmp_path):
    with pytest.raises(DataError, match=message):
        load(rewritten(tmp_path, change))


@given(st.floats(0, 0.999), st.booleans())
def test_damaged_bytes(tmp_path_factory, place, cut):
    content, path = bytearray(MODEL.read_bytes()), tmp_path_factory.mktemp("bytes") / "model"
    if cut:
        del content[int(place * len(content)) :]
    else:
        with zipfile.ZipFile(MODEL) as archive:
            stored = archive.read(archive.namelist()[int(place * len(archive.namelist()))])
        content[content.index(stored) + len(stored) - 1] ^= 1
    path.write_bytes(content)
    with pytest.raises(DataError):
        load(path)


def test_fitting_predicting_and_saving_load_no_reader_of_data(tmp_path):
    program = (
        "import sys; from qsfa_pl import QSFAClassifier\n"
        "model = QSFAClassifier().fit([[0], [1], [5], [7]], [0, 0, 1, 1])\n"
        "model.predict([[2]]); print(*sys.modules)\n"
        "model.save(sys.argv[1]); print(*sys.modules)"
    )
    words = [sys.executable, "-c", program, tmp_path / "model"]
    fitted, saved = subprocess.check_output(words, text=True).splitlines()
    assert "qsfa_pl.estimators" in fitted
    assert "qsfa_pl.datasets" not in fitted
    assert "qsfa_pl.datasets.tables" not in saved
