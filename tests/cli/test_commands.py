import csv
import doctest
import io
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_digits

from qsfa_pl import QFDClassifier, QSFAClassifier, from_preset, load
from qsfa_pl.cli import main
from tests.manual import ROOT
from tests.oracles import blobs

X, Y = blobs(spread=6)
NAMES = np.array(["007", "=SUM(A1)", "Bär"])


@pytest.fixture
def qsfa(command):
    with open("train.csv", "w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows(
            [
                ("a", "b", "Kind", "c", "d"),
                *((*x[:2], n, *x[2:]) for x, n in zip(X, NAMES[Y], strict=True)),
            ]
        )
    return command


def test_the_default_run_classifies_digits(qsfa):
    result = qsfa("run --json")
    assert result["accuracy"] >= 0.98
    assert (result["n_train"] + result["n_test"], result["device"], result["mode"]) == (
        1797,
        "qsfa.emulator",
        "extracted",
    )


def test_output_says_what_ran_where(qsfa):
    out = qsfa("run iris --preset paper --device lightning.qubit --shots 50 --limit 10")
    assert "lightning.qubit (gates), 3 qubits, 1,500 shots" in out
    assert "qsfa.emulator (emulator, exact polynomials)" in out
    assert [line.split()[0] for line in out.splitlines()] == [
        "Accuracy",
        "Data",
        "Model",
        "Rule",
        "Training",
        "Labelling",
        "Queries",
        "Classical",
        "Time",
    ]


def test_the_manual_shows_the_real_summary(command):
    page = (ROOT / "docs" / "guides" / "command-line.md").read_text("utf-8")
    script, line, shown = re.findall(r"^```\w+\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[:3]
    exec(script, {})
    printed = command(line.removeprefix("qsfa "))
    assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


def test_verbose_adds_the_settings_and_names_every_classical_step(qsfa):
    line = "run wine --pca 3 --rule centroid"
    short, full, result = qsfa(line), qsfa(f"{line} --verbose"), qsfa(f"{line} --json")
    assert ", ".join(result["classical_steps"]) in full
    assert all(text in full for text in ("--pca 3", "--rule centroid", "theta", "circuits"))
    assert not any(text in short for text in ("theta", "Xdot", "angles"))
    assert all(text in short for text in ("PCA", "class means", "triangular factors"))


def test_mnist(qsfa, mnist_dir, tmp_path):
    (tmp_path / "idx").symlink_to(mnist_dir)
    result = qsfa("run mnist --data idx --pca 20 --degree 1 --limit 500 --json")
    assert (result["n_train"], result["n_test"], result["n_features"]) == (60_000, 500, 20)
    assert result["accuracy"] > 0.75


def test_every_model_option_reaches_the_estimator(qsfa):
    qsfa(
        "fit train.csv --label kind -o m --pca 3 --degree 2 --components 2 --weighting slowness "
        "--shrinkage 0.01 --epsilon 0.001 --theta 0.9 --delta 0.1 --kappa-t 500 --derivatives 90 "
        "--block-encoding rows --mu best --no-compact --sfa-shots 10000000000000 "
        "--polynomials ideal "
        "--noise 1e-6 --mode coherent --eta 0.1 --adaptive --votes 3 --rule distance --seed 5"
    )
    changed = {
        k: v for k, v in load("m").get_params().items() if v != QSFAClassifier().get_params()[k]
    }
    assert changed == {
        **{"n_pca": 3, "degree": 2, "n_components": 2, "weighting": "slowness", "shrinkage": 0.01},
        **{"epsilon": 0.001, "theta": 0.9, "delta": 0.1, "kappa_t": 500, "n_derivatives": 90},
        **{"encoding": "rows", "mu": "best", "compact": False, "sfa_shots": 10**13, "noise": 1e-6},
        **{"polynomials": "ideal", "mode": "coherent", "eta": 0.1, "adaptive": True, "n_votes": 3},
        **{"rule": "distance", "random_state": 5},
    }


def test_best_preset_cross_validates_on_a_table(qsfa):
    points = np.random.default_rng(0).normal(size=(200, 2))
    np.savez("ring.npz", X=points, y=np.hypot(*points.T) > 1.2)
    paper, best = qsfa("run ring.npz --json"), qsfa("run ring.npz --preset best --json")
    assert best["degree"] > 1
    assert best["accuracy"] > paper["accuracy"] + 0.2


@pytest.mark.slow
def test_best_preset_on_mnist(qsfa, mnist_dir, tmp_path):
    (tmp_path / "idx").symlink_to(mnist_dir)
    assert qsfa("run mnist --data idx --preset best --json")["accuracy"] >= 0.995


def test_fit_then_predict_a_table_as_a_spreadsheet_saves_it(qsfa):
    qsfa("fit train.csv --label kind -o model")
    rows = [
        "Measurements",
        "",
        " D ;C;b;A",
        *(";".join(map(str, x[::-1])).replace(".", ",") for x in X),
    ]
    with open("new.csv", "w", encoding="utf-16") as stream:
        stream.write("\n".join(rows))
    assert (
        qsfa("predict model new.csv --device lightning.qubit --json")["predictions"]
        == NAMES[Y].tolist()
    )
    written = [
        row["prediction"] for row in csv.DictReader(io.StringIO(qsfa("predict model new.csv")))
    ]
    assert written == np.array(["007", "'=SUM(A1)", "Bär"])[Y].tolist()


def test_predict_pictures(qsfa):
    qsfa("fit digits -o model")
    for k, image in enumerate(load_digits().images[10:20]):
        big = Image.fromarray(np.uint8(image * 15)).resize((160, 160), Image.BICUBIC)
        page = Image.new("L", (300, 220))
        page.paste(big, (90, 30))
        (page.point(lambda v: 255 - v) if k % 2 else page).save(f"{k}.{'jpg' if k % 3 else 'png'}")
    names = " ".join(sorted(name for name in os.listdir() if name[0].isdigit()))
    assert (np.array(qsfa(f"predict model {names} --json")["predictions"]) == range(10)).sum() >= 9


def test_predict_with_a_model_from_python(qsfa):
    QFDClassifier().fit(X, Y).save("model")
    np.savez("new.npz", X=X)
    assert qsfa("predict model new.npz --shots 500 --json")["predictions"] == Y.tolist()


def test_only_the_caller_chooses_a_remote_service(qsfa, monkeypatch):
    for name in ("socket.socket.connect", "socket.getaddrinfo"):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("the network was used"))
    QFDClassifier().fit(X, Y).set_params(device="iqm.garnet", shots=100).save("model")
    np.savez("new.npz", X=X[:2])
    assert "--device" in qsfa("predict model new.npz --max-cost 100", status=1)
    assert "nothing was sent" in qsfa("predict model new.npz --dry-run")
    assert qsfa("predict model new.npz --device default.qubit --json")["shots"] > 0


def test_dry_run_prices_a_paid_device_and_no_budget_runs_nothing(qsfa):
    quote = qsfa("run iris --device iqm.garnet --shots 100 --limit 30 --dry-run --json")
    assert (quote["circuits"], quote["shots"], quote["tasks"]) == (90, 9000, 1)
    assert quote["cost"] == pytest.approx(0.30 + 9000 * 0.00145)
    assert quote["two_qubit_gates"] > 0
    assert 0.5 < quote["fidelity"] < 1
    assert "--max-cost" in qsfa("run iris --device iqm.garnet --shots 100", status=1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.csv --label y", "missing.csv"),
        ("run train.csv", "--label"),
        ("run train.csv --label colour", "colour"),
        ("run iris --label x", "do not apply"),
        ("run iris --data here", "mnist --data"),
        ("run --pca 60 --degree 6", "of memory"),
        ("run --mode coherent --device lightning.qubit", "qubits"),
        ("run --preset fastest", "paper or best"),
        ("run --shots many", "--shots"),
        ("run wine --preset small", "--preset lean"),
        ("run --votes 3", "shots or eta"),
        ("run --frobnicate", "No such option"),
        ("run --report nowhere/r.html", "folder that exists"),
        ("fit train.csv --label kind -o train.csv", "overwritten"),
        ("predict train.csv train.csv", "train.csv"),
    ],
)
def test_errors_are_one_line(qsfa, line, message):
    err = qsfa(line, status=1)
    assert message in err
    assert err.startswith("Error: ")
    assert err.count("\n") == 1


def test_a_missing_plugin_is_named_before_the_data_is_read(qsfa, monkeypatch):
    monkeypatch.setattr("qsfa_pl.backends.profiles.Profile.installed", False)
    assert "pip install" in qsfa("run missing.csv --label y --device qiskit.aer", status=1)


def test_traceback_on_request():
    with pytest.raises(ValueError, match="paper or best"):
        main(["run", "--preset", "fastest", "--traceback"])


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "qsfa_pl", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--device" in done.stdout
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr


def test_standardize_serves_the_papers_classifier_too(qsfa):
    flags = "--preset paper", "--preset paper --standardize"
    raw, scaled = (qsfa(f"run wine --pca 3 {flag} --json") for flag in flags)
    assert scaled["accuracy"] > raw["accuracy"] + 0.05


@pytest.mark.parametrize(
    ("preset", "mode"), [("paper", "extracted"), ("lean", "coherent"), ("small", "direct")]
)
def test_each_preset_is_the_model_that_python_builds(qsfa, preset, mode):
    images, y = load_digits().images[:200], load_digits().target[:200]
    np.savez("images.npz", X=images, y=y)
    qsfa(f"fit images.npz --preset {preset} --mode {mode} --pca 9 --degree 1 -o m")
    built = from_preset(preset, images.reshape(200, -1), y, mode=mode, n_pca=9, degree=1)
    assert repr(load("m")) == repr(built)
