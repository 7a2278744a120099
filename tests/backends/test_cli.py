import json

import pennylane as qp
import pytest
from typer.testing import CliRunner

from qsfa_pl.backends import BudgetError, profiles
from qsfa_pl.cli.app import app as qsfa
from qsfa_pl.cli.devices import app


def qsfa_devices(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_list_says_what_is_usable_and_what_to_install(service, monkeypatch):
    present = profiles.installed_devices() - {"cirq.simulator"}
    monkeypatch.setattr(profiles, "installed_devices", lambda: present)
    text = " ".join(qsfa_devices().split())
    assert "lightning.qubit ready" in text
    assert "iqm.garnet needs account" in text
    assert "cirq.simulator not installed" in text
    assert "pip install 'qsfa-pl[cirq]'" in text
    rows = {row["name"]: row for row in json.loads(qsfa_devices("--json"))}
    assert (rows["cirq.simulator"]["installed"], rows["iqm.garnet"]["paid"]) == (False, True)
    assert service.calls == 0


def test_the_help_ends_with_examples_that_run():
    text = CliRunner().invoke(qsfa, ["devices", "--help"]).stdout
    examples = [line.split() for line in text.split("\nExamples:\n")[1].splitlines()]
    assert [words[:2] for words in examples] == [["qsfa", "devices"]] * 3
    for words in examples:
        qsfa_devices(*words[2:])


@pytest.mark.parametrize(
    ("arguments", "how"),
    [
        (["qsfa.emulator"], "emulator"),
        (["reference.qubit"], "gates, exact"),
        (["lightning.qubit", "--shots", "400"], "gates, 400 shots"),
        (["noisy.depolarizing"], "noisy simulation"),
    ],
)
def test_check_passes(arguments, how):
    output = qsfa_devices("check", *arguments, "--seed", "0")
    assert " passed: " in output
    assert how in output


@pytest.mark.parametrize("noise", ["", "noisy = true"])
def test_check_fails_on_a_device_that_reverses_its_wires(monkeypatch, write_profile, noise):
    execute = qp.devices.DefaultQubit.execute

    def reversing(self, tapes, **config):
        return tuple(r.reshape(2, 2, 2).T.ravel() for r in execute(self, tapes, **config))

    monkeypatch.setattr(qp.devices.DefaultQubit, "execute", reversing)
    with pytest.raises(RuntimeError, match="wrong answer"):
        qsfa_devices("check", str(write_profile(f'device = "default.qubit"\n{noise}')))


def test_check_on_a_paid_device(service):
    assert "tasks 1, shots 1,000, cost $1.75" in qsfa_devices("check", "garnet", "--dry-run")
    with pytest.raises(BudgetError):
        qsfa_devices("check", "garnet")
    assert service.calls == 0
    for count in (1, 2):  # each check asks the device, not the last check's journal
        assert "$1.75" in qsfa_devices("check", "garnet", "--max-cost", "2")
        assert len(service.tasks) == count
