"""Error bars in the CSV, options in messages, and progress in logs."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qsfa_pl import QFDClassifier, _progress
from qsfa_pl.cli import output


def test_the_csv_gives_scores_and_with_shots_their_errors(command):
    model = QFDClassifier(shots=400, random_state=0).fit([[1, 0], [0, 1]], ["a", "b"])
    model.save("m")
    np.savetxt("new.csv", X := [[3.5, 4.5], [1.5, 0.5]], delimiter=",")
    assert command("predict m new.csv").splitlines()[0] == "file,row,prediction"
    header, *rows = csv.reader(command("predict m new.csv --scores").splitlines())
    assert header[3:] == ["score_a", "error_a", "score_b", "error_b"]
    table, found = np.array(rows)[:, 3:].astype(float), model.classify(X)
    assert np.array_equal(table[:, ::2], found.scores)
    assert np.array_equal(table[:, 1::2], found.score_errors)
    assert command("predict m new.csv --json")["scores"] == found.scores.tolist()
    assert "error" not in command("predict m new.csv --scores --shots 0")


def test_guesses_are_marked_in_the_csv_the_json_and_the_summary(command, monkeypatch):
    QFDClassifier().fit([[1, 0], [0, 1]], ["a", "b"]).save("m")
    np.savetxt("new.csv", [[3.5, 4.5], [1.5, 0.5]], delimiter=",")
    classify, marks = QFDClassifier.classify, np.array([True, False])
    monkeypatch.setattr(
        QFDClassifier, "classify", lambda *a, **k: replace(classify(*a, **k), guessed=marks)
    )
    for _ in range(2):  # the second table replaces the first
        command("predict m new.csv -o out.csv")
    assert Path("out.csv").read_text().split() == [
        "file,row,prediction,guessed",
        "new.csv,1,b,1",
        "new.csv,2,a,0",
    ]
    assert "1 of 2 labels are guesses" in command.err
    result = command("predict m new.csv --json")
    assert (result["guessed"], result["n_guessed"]) == ([True, False], 1)


@pytest.mark.parametrize("mode", ["extracted", "direct"])
def test_the_record_holds_every_shot(command, mode):
    line = f"run iris --mode {mode} --limit 2 --record run.json"
    assert "Give --shots" in command(line, status=1)
    for seed in (1, 2):  # the second record replaces the first
        result = command(f"{line} --shots 40 --seed {seed} --json")
    record = json.loads(Path("run.json").read_text())
    assert sum(sum(one["counts"].values()) for one in record["circuits"]) == result["shots"]
    assert record["device"] == "qsfa.emulator"


def test_labels_cannot_command_a_terminal(command, monkeypatch):
    Path("t.csv").write_text("a,kind\n0,\x1b[2Jp\n1,\x1b[2Jp\n5,q\n7,q\n")
    assert "\x1b" not in command("fit t.csv --label kind --priors 1,1 -o m")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert "t.csv,1,?[2Jp" in command("predict m t.csv -o -")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--angle-bits 5", "--angle-bits needs --construction polar."),
        ("--angle-bits 5 --construction polar --kappa-t 9", "--angle-bits needs no --kappa-t."),
        ("--mode direct --polynomials ideal", "needs --expansion tensor. Without"),
        ("--pca 13 --degree 40", "Lower --pca or degree"),
    ],
)
def test_errors_name_each_option_once(command, options, message):
    assert message in command(f"run wine {options}", status=1)


def test_warnings_name_switches(command):
    command("fit wine -o m --rule centroid --no-compact --polynomials ideal")
    assert "--no-compact has no effect with --rule centroid," in command.err


def test_a_log_names_a_step_and_then_says_how_far_it_has_come(capsys, monkeypatch):
    monkeypatch.setattr(output, "monotonic", lambda: now)
    now = 0
    with output.progress():
        for _ in _progress.track(range(40), "Working", 40):
            now += 1
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["Working...", "Working: 18 of 40", "Working: 34 of 40"]
