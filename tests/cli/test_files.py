"""From people's files to predictions, and mistakes that are refused at once."""

import gzip
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.ndimage import zoom
from sklearn.datasets import load_digits
from sklearn.pipeline import make_pipeline

from qsfa_pl import QSFAClassifier, load
from qsfa_pl import save as save_model
from qsfa_pl.preprocessing import Deskew
from qsfa_pl.storage.files import write

ROWS = [(10, 3), (90, 4), (12, 6), (95, 2), (11, 1), (91, 8)]
KINDS = list("pqpqpq")


def save(name, rows):
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


@pytest.fixture(scope="module")
def digits():
    """Images of 28 x 28 with MNIST's margin, and their labels."""
    bunch = load_digits()
    large = zoom(bunch.images[:400], (1, 2.5, 2.5), order=1) * 15
    return np.pad(large, ((0, 0), (4, 4), (4, 4))).astype(np.uint8), bunch.target[:400]


def test_a_file_with_no_header_is_predicted_with_or_without_its_other_columns(command):
    numbered = list(enumerate(zip(ROWS, KINDS, strict=True)))
    save("train.csv", [(a, kind, 7 * i, b) for i, ((a, b), kind) in numbered])
    command("fit train.csv --label 2 --ignore 3 -o m")
    save("unknown.csv", [(a, "?", i, b) for i, ((a, b), _) in numbered])
    save("blank.csv", [(a, "", i, b) for i, ((a, b), _) in numbered])
    save("unlabelled.csv", [(a, 500 * i, b) for i, ((a, b), _) in numbered])
    save("features.csv", ROWS)
    names = "train.csv unknown.csv blank.csv unlabelled.csv features.csv"
    assert command(f"predict m {names} --json")["predictions"] == 5 * KINDS
    save("wide.csv", [(1, 2, 3, 4, 5)])
    assert "5 columns, but the training file had 4" in command("predict m wide.csv", status=1)


def test_a_model_of_format_1_knows_its_label_column_too(command):
    write(QSFAClassifier().fit(ROWS, KINDS), "m", {"label": "1", "image_shape": None, "ink": 95})
    save("same.csv", [(kind, *row) for row, kind in zip(ROWS, KINDS, strict=True)])
    save("features.csv", ROWS)
    assert command("predict m same.csv features.csv --json")["predictions"] == 2 * KINDS


def test_no_header_is_saved_with_the_model(command):
    save("t.csv", [(0, 1, 2), (9, 0, 3), (1, 2, 2), (8, 1, 3), (0, 0, 2), (9, 3, 3)])
    assert "--no-header" in command("fit t.csv --label 3 -o m", status=1)
    command("fit t.csv --label 3 --no-header -o m")
    assert command("predict m t.csv --json")["predictions"] == list("232323")


def test_ignored_columns_and_categories_are_saved_with_the_model(command):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"n{i}" for i in range(60)], "size": rng.normal(size=60)})
    frame["colour"] = rng.choice(["red", "green", "blue"], 60)
    frame["doors"] = rng.choice(["2", "4", "5more"], 60)
    frame["kind"] = np.where(frame.colour == "green", "go", "stop")
    frame.to_csv("t.csv", index=False)
    assert "--one-hot" in command("run t.csv --label kind", status=1)
    assert "'id': left out" in command("run t.csv --label kind --one-hot --category doors")
    options = "t.csv --label kind --ignore id --one-hot --category doors"
    assert command(f"run {options} --json")["accuracy"] == 1
    assert "'colour' (3), 'doors' (3)" in command(f"fit {options} -o m")
    dummies = pd.get_dummies(frame[["size", "colour", "doors"]], dtype=float)
    assert load("m").predict(dummies).tolist() == frame.kind.tolist()
    save("new.csv", [("Doors", "colour", "size"), (7, "green", 0), (2, "red\u200b", 0)])
    assert command("predict m new.csv --json")["predictions"] == ["go", "stop"]
    assert "'7' did not occur in training" in command.err


def test_an_id_does_not_raise_the_accuracy(command):
    y = np.repeat([0, 1], 200)
    frame = pd.DataFrame({"n": range(400), "size": np.random.default_rng(0).normal(y), "kind": y})
    frame.to_csv("t.csv", index=False)
    line = "run t.csv --label kind --json"
    result = command(line)
    assert result["accuracy"] == command(f"{line} --ignore n")["accuracy"] < 0.8
    assert "'n': left out" in result["reading"][0]
    assert command(f"{line} --keep n")["accuracy"] > 0.9


def test_a_measurement_is_no_label(command):
    rng = np.random.default_rng(0)
    columns = {"a": rng.normal(size=300), "rounded": rng.integers(0, 40, 300) / 10}
    pd.DataFrame(columns).to_csv("t.csv", index=False)
    for label in columns:
        assert "a measurement or an ID" in command(f"fit t.csv --label {label} -o m", status=1)
    assert "40 classes" in command("fit t.csv --label rounded --category rounded -o m")


def test_keras_archive_brings_its_own_test_set(command, digits):
    X, y = digits
    np.savez("mnist.npz", x_test=X[300:], x_train=X[:300], y_train=y[:300], y_test=y[300:])
    results = [
        command(f"run {source} --pca 20 --degree 1 --json")
        for source in ("mnist.npz", "mnist.npz --label y_train", "mnist --data mnist.npz")
    ]
    assert {(r["n_train"], r["n_test"], r["accuracy"] > 0.8) for r in results} == {(300, 100, True)}
    command("fit mnist.npz --pca 20 -o m")
    found = command("predict m mnist.npz --json")["predictions"]
    assert np.mean(found == y[300:]) == results[0]["accuracy"]


def test_emnist_stands_upright(command, digits):
    X, y = digits
    stored = X.swapaxes(1, 2)
    name = "emnist-digits-train-images-idx3-ubyte.gz"
    for file, a in ((name, stored), (name.replace("images-idx3", "labels-idx1"), y.astype("u1"))):
        head = struct.pack(f">HBB{a.ndim}I", 0, 8, a.ndim, *a.shape)
        Path(file).write_bytes(gzip.compress(head + a.tobytes(), 1))
    np.savez("renamed.npz", X=stored, y=y)
    for k in range(10):
        Image.fromarray(X[k]).save(f"{k}.png")
    pictures = " ".join(f"{k}.png" for k in range(10))

    def accuracy(inputs):
        found = command(f"predict m {inputs} --json")["predictions"]
        return np.mean(found == y[: len(found)])

    for file, option in ((name, ""), ("renamed.npz", "--transpose")):
        command(f"fit {file} {option} --pca 20 -o m")
        assert min(accuracy(pictures), accuracy(file)) >= 0.7
    as_stored = QSFAClassifier(20).fit(stored.reshape(400, -1), y)
    write(as_stored, "m", {"label": "labels", "image_shape": [28, 28], "ink": 240})
    assert accuracy(name) >= 0.7


@pytest.mark.parametrize(("paper", "ink"), [(255, 0), (-1, 1), (0.9, 0.2)])
def test_pictures_follow_the_polarity_and_range_of_the_training_images(command, paper, ink):
    bunch = load_digits()
    images, y = bunch.images[:300] / 16, bunch.target[:300]
    X = paper + (ink - paper) * images
    np.savez("train.npz", X=X, y=y)
    for k in range(20):
        Image.fromarray(np.uint8(255 * (images[k] if k % 2 else 1 - images[k]))).save(f"{k}.png")
    line = f"predict m {' '.join(f'{k}.png' for k in range(20))} --json"
    command("fit train.npz --pca 20 -o m")
    assert np.mean(command(line)["predictions"] == y[:20]) >= 0.9
    assert "Warning" not in command.err
    for steps in ([], [Deskew()] * (paper < ink)):
        save_model(make_pipeline(*steps, QSFAClassifier(20)).fit(X.reshape(300, -1), y), "m")
        assert np.mean(command(line)["predictions"] == y[:20]) >= 0.8
        assert "Warning" not in command.err
    older = QSFAClassifier(20).fit(X.reshape(300, -1), y)
    object.__setattr__(older._state.columns, "levels", None)  # as before version 4
    older.save("m")
    command(line)
    assert command.err.count("--levels 0,16") == 1
    assert np.mean(command(f"{line} --levels {paper},{ink}")["predictions"] == y[:20]) >= 0.9


def test_small_serves_any_idx_set_and_its_saved_model_reads_pictures(command, digits):
    X, y = 255 - digits[0][:, :, 2:], digits[1].astype("u1")  # not square, and dark on light
    for part, rows in (("train", slice(300)), ("t10k", slice(300, None))):
        for kind, a in (("images-idx3", X[rows]), ("labels-idx1", y[rows])):
            head = struct.pack(f">HBB{a.ndim}I", 0, 8, a.ndim, *a.shape)
            Path(f"{part}-{kind}-ubyte").write_bytes(head + a.tobytes())
    options = "mnist --data . --preset small --pca 15 --degree 1"
    assert command(f"run {options} --json")["accuracy"] > 0.8
    command(f"fit {options} -o m")
    for k in range(10):
        Image.fromarray(X[k]).save(f"{k}.png")
    found = command(f"predict m {' '.join(f'{k}.png' for k in range(10))} --shots 0 --json")
    assert np.mean(found["predictions"] == y[:10]) >= 0.8


def test_images_as_csv_get_the_image_features(command, digits):
    X, y = digits
    frame = pd.DataFrame(X[:150].reshape(150, -1)).add_prefix("pixel")
    frame.assign(label=y[:150]).to_csv("train.csv", index=False)
    frame.to_csv("test.csv", index=False)
    fitted = command("fit train.csv --label label --preset best --pca 15 --degree 1 -o m --json")
    assert "gradient features" in fitted["classical_steps"]
    assert np.mean(command("predict m test.csv --json")["predictions"] == y[:150].astype(str)) > 0.9
    assert "Warning" not in command.err


MISTAKES = {
    "run irs": "Did you mean iris? The built-in ones are digits, iris, wine, mnist.",
    "fit MNIST -o m": "Did you mean mnist?",
    "resources cifar": "digits, iris, wine, mnist",
    "run --weighting slow": "--weighting must be 'none' or 'slowness'",
    "run --block-encoding row": "--block-encoding must be",
    "run --votes 0": "--votes must be a positive integer",
    "run --epsilon 2": "--epsilon must be between",
    "run --mode direct --depth 4": "--depth must be",
    "run --device lightning.qbit": "Did you mean 'lightning.qubit'",
    "predict m t.csv --rule nearest": "--rule must be",
    "run --test-size 25": "--test-size must lie",
    "run --preset fastest": "--preset must be",
    "run t.csv --decimal ;": "--decimal must be",
    "run t.csv --encoding klingon": "--encoding must be",
    "run t.csv --image-shape 28": "like 28x28",
    "predict m t.csv": "no file m",
}


def test_mistakes_are_refused_before_the_slow_imports():
    code = (
        "import contextlib, sys; from qsfa_pl.cli import main\n"
        "for line in sys.argv[1:]:\n"
        "    with contextlib.suppress(SystemExit): main(line.split())\n"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, *MISTAKES], capture_output=True, text=True)
    for message, line in zip(MISTAKES.values(), done.stderr.splitlines(), strict=True):
        assert message in line
    assert "typer" in done.stdout.split()
    assert not {"pennylane", "sklearn", "scipy"} & set(done.stdout.split())


def test_the_usual_slips_are_explained(command, tmp_path):
    command("fit iris --rule centroid -o iris.qsfa")
    for name in ("rows.csv", "seven.bmp"):
        (tmp_path / name).write_bytes(b"BM\0")
    assert "Give the model first" in command("predict rows.csv iris.qsfa", 1)
    assert "only PNG and JPEG" in command("predict iris.qsfa seven.bmp", 1)
    assert "mnist --data ." in command("run .", 1)
