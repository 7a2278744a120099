"""No command destroys a file: not an input, not another kind of file, and not a stream."""

import os
import re
import struct
import threading
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

from qsfa_pl import QFDClassifier, load
from qsfa_pl.cli.app import app

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and named pipes")
COMMANDS = get_command(app).commands


@pytest.fixture(autouse=True)
def files(command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("t.csv").write_text("a,kind\n0,p\n1,p\n5,q\n7,q\n")
    Path("new.csv").write_text("0.5\n6.5\n")
    Path("own.toml").write_text('device = "default.qubit"\n')
    Path("notes").write_text("mine\n")
    Path("link").symlink_to("t.csv")
    Path("hard").hardlink_to("t.csv")
    X, y = np.arange(64, dtype="u1").reshape(4, 4, 4), np.array([0, 0, 1, 1], "u1")
    np.savez("own.npz", x_train=X, y_train=y, x_test=X, y_test=y)
    for part in ("train", "t10k"):
        for kind, a in (("images-idx3", X), ("labels-idx1", y)):
            head = struct.pack(f">HBB{a.ndim}I", 0, 8, a.ndim, *a.shape)
            Path(f"{part}-{kind}-ubyte").write_bytes(head + a.tobytes())
    QFDClassifier(device="own.toml").fit([[0], [1], [5], [7]], list("ppqq")).save("m")


def refusal(command, line):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    message = command(line, status=1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    return message


@pytest.mark.parametrize(
    "line",
    [
        "fit t.csv --label kind -o ~/t.csv",
        "fit ~/t.csv --label kind -o link",
        "fit link --label kind -o hard",
        "fit mnist --data own.npz -o own.npz",
        "fit mnist --data . -o t10k-labels-idx1-ubyte",
        "fit train-images-idx3-ubyte -o train-labels-idx1-ubyte",
        "fit iris --sfa-device ~/own.toml -o own.toml",
        "run t.csv --label kind --report hard",
        "run t.csv --label kind --journal t.csv",
        "predict ~/m new.csv -o m",
        "predict m new.csv -o own.toml",
        "predict m t.csv new.csv -o ./new.csv",
    ],
)
def test_not_even_force_replaces_an_input(command, line):
    assert "is an input" in refusal(command, f"{line} --force")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit iris -o own.npz", "is not a model"),
        ("predict m new.csv -o t.csv", "is not a table of predictions"),
        ("run iris --report m", "is not a report"),
        ("run iris --journal notes --force", "is not a journal"),
        ("reproduce --quick -o .", "is not a reproduction"),
        ("fit iris -o j --journal ~/j", "the same file"),
        ("fit iris -o - --json", "cannot both be printed"),
        ("run iris --journal -", "is a stream"),
        ("export m new.csv -o -", "is a stream"),
    ],
)
def test_other_files_are_left_alone(command, line, message):
    assert message in refusal(command, line)


def test_a_file_is_replaced_by_its_own_kind_or_by_force(command):
    command("fit t.csv --label kind -o m")
    command("fit t.csv --label kind -o notes --force")
    assert load("m").feature_names_in_ == load("notes").feature_names_in_ == ["a"]
    for options in ("--scores --shots 50", "", "--scores"):
        command(f"predict m t.csv -o out.csv {options}")
    Path("out.csv").write_text("file,row,prediction,truth\nt.csv,1,p,q\n")
    assert "--force" in refusal(command, "predict m t.csv -o out.csv")


def test_streams_are_written_to(command):
    assert command("predict m new.csv -o -") == command("predict m new.csv")
    assert not Path("-").exists()
    os.mkfifo("pipe")
    reader = threading.Thread(
        target=lambda: Path("copy").write_bytes(Path("pipe").read_bytes()), daemon=True
    )
    reader.start()
    command("fit t.csv --label kind -o pipe")
    reader.join()
    assert Path("pipe").is_fifo()
    assert load("copy").classes_.tolist() == ["p", "q"]
    with open("notes", "a") as log:
        command(f"predict m new.csv -o /dev/fd/{log.fileno()}")
    assert Path("notes").read_text().startswith("mine\nfile,row,prediction")


@pytest.mark.parametrize("name", ["run", "fit", "predict", "export", "reproduce"])
def test_help_starts_with_the_common_options_and_ends_with_real_examples(command, name):
    text = command(f"{name} --help")
    titles = [title for title in re.findall(r"^(\S.*):$", text, re.M) if title != "Arguments"]
    assert (titles[0], titles[-1]) == ("Common options", "Examples")
    for example in text.split("Examples:\n")[1].splitlines():
        assert example.split()[:2] == ["qsfa", name]
        COMMANDS[name].make_context(name, example.split()[2:])
