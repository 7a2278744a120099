"""An interrupted job resumes: it loses no result and submits nothing twice."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QFDClassifier
from qsfa_pl.backends import Backend, BudgetError, TaskError
from qsfa_pl.backends.profiles import find_profile
from qsfa_pl.cli import main
from tests.backends.braket_stand_in import client_error
from tests.backends.circuits import assert_sampled, coins, tilted, tilted_probs
from tests.cloud.killed_job import ANGLES, COST, job, signal_at


def assert_resumes(service, journal):
    probs, usage = job(journal)
    assert_sampled(probs, tilted_probs(ANGLES), 100)
    assert len(service.sources) == len(set(service.sources)) == usage.tasks == 3
    assert usage.cost == pytest.approx(COST)


@pytest.mark.parametrize("moment", ["before", "after", "fetch"])
def test_after_ctrl_c(service, journal, moment):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    service.hook = signal_at(moment, signal.SIGINT)
    try:
        with pytest.raises(KeyboardInterrupt):
            job(journal)
    finally:
        signal.signal(signal.SIGINT, handler)
    service.hook = lambda *now: None
    assert_resumes(service, journal)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize(("moment", "created"), [("after", 2), ("fetch", 3)])
def test_after_the_process_is_killed(service, journal, moment, created):
    arguments = [service.folder, journal, moment]
    command = [sys.executable, "-m", "tests.cloud.killed_job", *arguments]
    process = subprocess.run(command, cwd=Path(__file__).parents[2], check=False)
    assert (process.returncode, len(service.tasks)) == (-signal.SIGKILL, created)
    assert_resumes(service, journal)


@pytest.mark.parametrize("fate", ["FAILED", "CANCELLED"])
def test_after_a_failed_task_whose_retry_counts(service, journal, fate):
    service.fates[1] = fate
    with pytest.raises(TaskError, match=r"task/1 failed: (the fridge is warm|it is CANCELLED)"):
        job(journal, max_cost=1000)
    assert len(service.tasks) == 3
    with pytest.raises(BudgetError, match=r"to \$33\.20"):
        job(journal)
    probs, usage = job(journal, max_cost=33.2)
    assert_sampled(probs, tilted_probs(ANGLES), 100)
    assert service.sources[3:] == [service.sources[1]]
    assert (usage.tasks, usage.cost) == (4, pytest.approx(33.2))


@pytest.mark.parametrize(("fate", "repeated"), [("PARTLY", 1), ("FAILED", 3)])
def test_a_failed_program_set_repeats_only_its_failed_circuits(service, fate, repeated):
    service.fates[0] = fate
    backend = Backend("iqm.garnet", max_cost=5)
    with pytest.raises(TaskError):
        backend.probs([tilted(ANGLES)], 100)
    assert_sampled(backend.probs([tilted(ANGLES)], 100)[0], tilted_probs(ANGLES), 100)
    assert service.sources[3:] == service.sources[:repeated]


def test_a_forgotten_task_is_read_from_s3(service, journal):
    service.fates[1] = "FORGOTTEN"
    assert_resumes(service, journal)


def test_after_a_wait_that_timed_out(service):
    arn = find_profile("iqm.garnet").options["device_arn"]
    device = qp.device("braket.aws.qubit", wires=3, device_arn=arn, poll_timeout_seconds=0)
    service.fates[0] = "QUEUED"
    with pytest.raises(TaskError, match="still QUEUED"):
        Backend(device, max_cost=1).probs([coins], 100)
    service.fates.clear()
    assert_sampled(Backend(device, max_cost=1).probs([coins], 100)[0], np.full(8, 1 / 8), 100)
    assert len(service.tasks) == 1


@pytest.mark.parametrize(
    ("moment", "error"),
    [
        ("before", client_error("DeviceOfflineException", "offline", 424)),
        ("after", ConnectionResetError("the reply was lost")),
        ("fetch", client_error("InternalError", "try again", 500)),
    ],
)
def test_after_an_error_from_the_service(service, journal, moment, error):
    def hook(*now):
        if now == (moment, 1):
            raise error

    service.hook = hook
    with pytest.raises(TaskError, match="The same command resumes"):
        job(journal)
    service.hook = lambda *now: None
    assert_resumes(service, journal)


def test_repeats_are_new_tasks_and_a_finished_job_is_replayed(service, state_folder):
    def votes():
        backend = Backend("iqm.garnet", max_cost=5)
        results = [*backend.probs([coins, coins], 100), *backend.probs([coins, coins], 100)]
        return np.array(results), backend.usage.method

    first, method = votes()
    assert (len(np.unique(first, axis=0)), len(service.tasks), method) == (4, 2, "hardware")
    service.calls = 0
    with pytest.warns(UserWarning, match="For fresh shots"):
        second, method = votes()
    np.testing.assert_array_equal(first, second)
    assert (service.calls, method) == (0, "hardware, 2 of 2 tasks from the journal")
    assert len(list(state_folder.rglob("*.jsonl"))) == 1


def test_one_journal_never_confuses_machines_shots_or_angles(service, journal):
    jobs = [("garnet", 1.0, 10), ("cepheus", 1.0, 10), ("garnet", 1.0, 20), ("garnet", 1.001, 10)]
    for name, angle, shots in jobs:
        Backend(name, max_cost=1, journal=journal).probs([tilted(angle)], shots)
    assert len(service.tasks) == 4


def test_a_classifier_resumes_in_its_second_vote(service, journal):
    model = QFDClassifier("iqm.garnet", shots=1000, n_votes=3, max_cost=15, journal=journal)
    model.set_params(rule="frobenius").fit([[1, 0], [0, 1], [-1, 0]], ["a", "a", "b"])
    service.fates[1] = "CANCELLED"
    with pytest.raises(TaskError):
        model.predict([[1, 0]])
    assert_sampled(model.distances([[1, 0]]), np.array([[0.25, 1.0]]), 3000)
    assert len(service.tasks) == 4


def test_the_same_command_resumes(service, journal, capsys):
    command = "run iris --device ionq.forte --shots 100 --adaptive --limit 2 --max-cost 60 --json"
    service.fates[4] = "FAILED"
    for status in (1, 0):
        with pytest.raises(SystemExit, match=str(status)):
            main([*command.split(), "--journal", str(journal)])
    assert len(service.tasks) == 7
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(7 * 8.30)
