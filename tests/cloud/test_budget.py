"""Whatever becomes of a job and its tasks, each service's own bill stays within the budget."""

import itertools
import os
import time

import numpy as np
import pytest

from qsfa_pl.backends import Backend, BudgetError, TaskError
from tests.backends.braket_stand_in import StandIn
from tests.backends.circuits import tilted, tilted_probs
from tests.backends.ibm_stand_in import IbmStandIn
from tests.backends.ionq_stand_in import IonqStandIn

pytestmark = [
    pytest.mark.usefixtures("no_waiting"),
    pytest.mark.filterwarnings("ignore:These circuits have run"),
]

ANGLES, SHOTS = np.array([0.3, 1.1, 2.9]), 400
GARNET = "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet"
FORTE = "arn:aws:braket:us-east-1::device/qpu/ionq/Forte-Enterprise-1"
IBM = "limits.circuits_per_task = 1\noptions.optimization_level = 0"
SERVICES = {
    "braket": (StandIn, f'device = "braket.aws.qubit"\noptions.device_arn = "{FORTE}"'),
    "braket-sets": (StandIn, f'device = "braket.aws.qubit"\noptions.device_arn = "{GARNET}"'),
    "ibm": (lambda _: IbmStandIn(), f'device = "qiskit.remote"\n{IBM}'),
    "ionq": (lambda _: IonqStandIn(), 'device = "ionq.qpu"'),
}
DAY = 86_400


class Killed(BaseException):
    """Nothing in the package catches this, and nothing is written on its way out."""


class Job:
    """One command, which can be run again and again against one service."""

    def __init__(self, name, folder, patch):
        folder.mkdir(exist_ok=True)
        make, text = SERVICES[name]
        if name == "ibm":
            pytest.importorskip("qiskit_ibm_runtime", minversion="0.48")
        self.cloud = make(folder / "service").install(patch)
        self.profile, self.journal = folder / "mine.toml", folder / "journal.jsonl"
        self.profile.write_text(f"{text}\nlimits.tasks_in_flight = 2")
        self.budget = self.quoted = Backend(self.profile).quote([tilted(ANGLES)], SHOTS).cost

    def run(self):
        backend = Backend(self.profile, max_cost=self.budget, journal=self.journal)
        try:
            [probs] = backend.probs([tilted(ANGLES)], SHOTS)
        finally:
            assert self.cloud.bill <= self.budget + 1e-9
        np.testing.assert_allclose(probs, tilted_probs(ANGLES), atol=0.15)
        assert self.cloud.bill <= backend.usage.cost + 1e-9

    def good_circuits(self):
        """Each circuit, once for every task in which it gave a result that could be had."""
        cloud = self.cloud
        numbers = filter(cloud.has_result, range(len(cloud.tasks)))
        return [circuit for number in numbers for circuit in cloud.circuits(number)]


@pytest.mark.parametrize("name", SERVICES)
def test_a_forgotten_task_is_told_and_repeated_alone(name, tmp_path, monkeypatch):
    job = Job(name, tmp_path, monkeypatch)
    job.cloud.fates[0] = "VANISHED"
    with pytest.raises(TaskError, match=r"(?s)no longer has.*repeats only"):
        job.run()
    with pytest.raises(BudgetError):
        job.run()
    job.budget *= 2
    job.run()
    assert len(job.good_circuits()) == 3
    assert len(job.cloud.tasks) == (2 if name == "braket-sets" else 4)


@pytest.mark.parametrize("name", SERVICES)
def test_a_task_that_only_another_account_lacked_is_not_repeated(name, tmp_path, monkeypatch):
    job = Job(name, tmp_path, monkeypatch)
    job.cloud.fates[0] = "VANISHED"
    with pytest.raises(TaskError):
        job.run()
    job.cloud.fates.clear()
    job.run()
    assert len(job.good_circuits()) == 3


def survives_a_kill(job, step, patch):
    """Kill the job at that step, and resume it to its end. False if it has fewer steps."""
    steps, now = itertools.count(), [time.time()]

    def take_step(*what):
        if next(steps) == step:
            raise Killed

    job.cloud.hook = take_step
    patch.setattr(os, "fsync", take_step)  # each line of the journal
    patch.setattr(time, "time", lambda: now[0])
    for _ in range(30):
        try:
            job.run()
        except BudgetError:
            job.budget += job.quoted / 3
        except (Killed, TaskError) as stop:
            if isinstance(stop, Killed) and not job.cloud.is_known(len(job.cloud.tasks) - 1):
                now[0] += 100 * DAY  # which is how a service comes to forget
            if hasattr(job.cloud, "queues"):
                job.cloud.queues = {name: -length for name, length in job.cloud.queues.items()}
        else:
            circuits = job.good_circuits()
            assert len(circuits) == len(set(circuits)) == 3
            return next(steps) > step
    pytest.fail("the job never finishes")


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
@pytest.mark.parametrize("name", SERVICES)
def test_a_job_killed_at_any_step_keeps_its_budget_and_pays_once(name, seed, tmp_path):
    rng = np.random.default_rng(seed)
    fates = dict(enumerate(rng.permutation(["FAILED", "SLOW", "VANISHED"]).tolist()))
    slack = rng.choice([1, 1.5, 3])
    for step in itertools.count():
        with pytest.MonkeyPatch.context() as patch:
            job = Job(name, tmp_path / str(step), patch)
            job.cloud.fates, job.budget = dict(fates), job.quoted * slack
            if not survives_a_kill(job, step, patch):
                break
    assert step > 15
