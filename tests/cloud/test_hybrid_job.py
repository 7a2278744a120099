"""The example of a Braket Hybrid Job, with a job's environment variables and the stand-in."""

import json
import runpy
from pathlib import Path

import pytest

from qsfa_pl import QFDClassifier
from qsfa_pl.backends import Backend, BudgetError, TaskError

SCRIPT = str(Path(__file__).parents[2] / "examples" / "braket_job.py")
GARNET = "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet"


@pytest.fixture
def job(tmp_path, monkeypatch, mnist_dir):
    """Runs the script as a job on a device, and gives what it has saved."""

    def run(device, **given):
        given |= {"train": 1000, "n_pca": 12}
        (tmp_path / "given.json").write_text(json.dumps({k: str(v) for k, v in given.items()}))
        for name, value in {
            "DEVICE_ARN": device,
            "HP_FILE": tmp_path / "given.json",
            "INPUT_DIR": mnist_dir.parent,
            "JOB_RESULTS_DIR": tmp_path,
            "CHECKPOINT_DIR": tmp_path / "checkpoints",
        }.items():
            monkeypatch.setenv(f"AMZN_BRAKET_{name}", str(value))
        runpy.run_path(SCRIPT, run_name="__main__")
        return json.loads((tmp_path / "results.json").read_text())["dataDictionary"]

    return run


def test_a_job_on_lightning(job):
    saved = job("local:pennylane/lightning.qubit", images=20, shots=1000)
    assert saved["accuracy"] >= 0.8
    assert (saved["record"]["device"], len(saved["record"]["circuits"])) == ("lightning.qubit", 200)


def test_a_restarted_job_pays_for_nothing_twice(job, service, tmp_path, state_folder):
    service.raise_at("fetch", 1, OSError("the container was stopped"))
    with pytest.raises(TaskError, match="checkpoints"):
        job(GARNET, images=11, shots=20, max_cost=4)
    saved = job(GARNET, images=11, shots=20, max_cost=4)
    assert len(service.sources) == len(saved["record"]["circuits"]) == 110
    assert saved["record"]["cost"] == pytest.approx(service.bill) == 0.6 + 2200 * 0.00145
    assert not state_folder.exists()


def test_an_arn_is_its_machines_profile(write_profile):
    garnet = Backend("iqm.garnet").profile
    assert Backend(GARNET).profile == garnet
    assert Backend(write_profile(f'device = "{GARNET}"')).profile.price == garnet.price


def test_an_arn_without_a_profile_is_priced_on_contact(service):
    model = QFDClassifier(GARNET.replace("eu-north-1", "eu-west-2"), shots=100)
    model.fit([[1, 0], [-1, 0]], ["a", "b"])
    for budget in (None, 0.5):
        with pytest.raises(BudgetError):
            model.set_params(max_cost=budget).predict([[1, 0]])
    assert model.set_params(max_cost=0.59).predict([[1, 0]]) == ["a"]
    assert service.bill == pytest.approx(0.59)
