"""Paid devices outside Braket, through their real plugins with the service replaced."""

import json
from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest
import requests
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2

from qsfa_pl.backends import Backend, BudgetError, TaskError
from tests.backends.circuits import assert_sampled, coins, tilted, tilted_probs

ANGLES = np.array([0.3, 1.1, 2.9])


class IbmStandIn(BackendV2):
    """A backend that is no known simulator, and its own runtime service."""

    target = GenericBackendV2(5, seed=0).target
    max_circuits = None

    def __init__(self):
        super().__init__(name="ibm_stand_in")
        self._service, self.created, self.interrupt = self, [], None

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, *args, **kwargs):
        raise AssertionError("jobs go through the Sampler")

    def create(self, sampler, pubs, shots):
        if self.interrupt == "before":
            raise KeyboardInterrupt
        number = len(self.created)
        result = StatevectorSampler(seed=np.random.default_rng(number)).run(pubs, shots=shots)
        job = SimpleNamespace(job_id=lambda: str(number), result=result.result, usage=lambda: 5)
        job.tags = sampler.options.environment.job_tags
        self.created.append(job)
        if self.interrupt == "after":
            raise KeyboardInterrupt
        return job

    def jobs(self, job_tags):
        return [job for job in self.created if set(job_tags) <= set(job.tags)]

    def job(self, job_id):
        return self.created[int(job_id)]


@pytest.fixture
def ibm(monkeypatch):
    backend = IbmStandIn()
    account = SimpleNamespace(least_busy=lambda min_num_qubits: backend)
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: account)
    monkeypatch.setattr("qiskit_ibm_runtime.SamplerV2.run", lambda *a, **k: backend.create(*a, **k))
    return backend


@pytest.mark.parametrize("moment", ["before", "after"])
def test_an_ibm_job_is_found_again_by_its_tag(ibm, moment):
    ibm.interrupt = moment
    with pytest.raises(KeyboardInterrupt):
        Backend("ibm.hardware", max_cost=10).probs([tilted(ANGLES), coins], 500)
    ibm.interrupt = None
    backend = Backend("ibm.hardware", max_cost=10)
    batch, single = backend.probs([tilted(ANGLES), coins], 500)
    assert_sampled(batch, tilted_probs(ANGLES), 500)
    assert_sampled(single, np.full(8, 1 / 8), 500)
    assert (len(ibm.created), backend.usage.cost) == (1, 5 / 60 * 96)


def test_objects_for_ibm_and_ionq_need_a_budget(ibm):
    remote = qp.device("qiskit.remote", wires=3, backend=ibm)
    for device in (remote, qp.device("ionq.qpu", wires=3, api_key="made-up")):
        with pytest.raises(BudgetError):
            Backend(device).probs([coins], 100)
    assert not ibm.created


class IonqStandIn:
    """Answers the plugin's HTTP calls, and runs the submitted gates on default.qubit."""

    def __init__(self):
        self.jobs, self.failed, self.lose_reply_to, self.reachable = [], set(), None, True

    def post(self, url, data, **options):
        self.jobs.append(json.loads(data))
        if len(self.jobs) - 1 == self.lose_reply_to:
            raise requests.ConnectionError("the reply was lost")
        return self.reply({"id": len(self.jobs) - 1, "status": "submitted"})

    def get(self, url, **options):
        if not self.reachable:
            raise KeyboardInterrupt
        number = int(url.rpartition("/")[2])
        if "/probabilities/" in url:
            return self.reply(dict(enumerate(self.simulate(**self.jobs[number]["input"]))))
        if number in self.failed:
            return self.reply({"id": number, "status": "failed"})
        results = {"probabilities": {"url": f"probabilities/{number}"}}
        return self.reply({"id": number, "status": "completed", "results": results})

    def reply(self, body):
        return SimpleNamespace(status_code=200, json=lambda: json.loads(json.dumps(body)))

    def simulate(self, qubits, circuit, gateset):
        def function():
            for gate in circuit:
                if gate["gate"] == "cnot":
                    qp.CNOT([gate["control"], gate["target"]])
                else:
                    getattr(qp, gate["gate"].upper())(gate["rotation"], gate["target"])
            return qp.probs(range(qubits)[::-1])

        return qp.QNode(function, qp.device("default.qubit"))()


@pytest.fixture
def ionq(monkeypatch):
    cloud = IonqStandIn()
    monkeypatch.setenv("IONQ_API_KEY", "made-up")
    monkeypatch.delenv("PENNYLANE_IONQ_API_KEY", raising=False)
    monkeypatch.setattr(requests, "post", cloud.post)
    monkeypatch.setattr(requests, "get", cloud.get)
    return cloud


def ionq_job():
    return Backend("ionq.qpu", max_cost=100).probs([tilted(ANGLES)], 100)[0]


def test_ionq_direct_resumes_after_ctrl_c_and_a_failed_job(ionq):
    ionq.reachable, ionq.failed = False, {1}
    with pytest.raises(KeyboardInterrupt):
        ionq_job()
    ionq.reachable = True
    with pytest.raises(TaskError, match="Task 1 failed"):
        ionq_job()
    np.testing.assert_allclose(ionq_job(), tilted_probs(ANGLES), atol=1e-12)
    assert [(job["backend"], job["shots"]) for job in ionq.jobs] == [("qpu.forte-1", 100)] * 4
    assert ionq.jobs[3]["input"] == ionq.jobs[1]["input"]


def test_ionq_direct_stops_once_before_it_repeats_a_doubtful_job(ionq):
    ionq.lose_reply_to = 1
    with pytest.raises(TaskError, match="the reply was lost"):
        ionq_job()
    with pytest.raises(TaskError, match="may have been billed"):
        ionq_job()
    assert len(ionq.jobs) == 2
    np.testing.assert_allclose(ionq_job(), tilted_probs(ANGLES), atol=1e-12)


def test_ionq_direct_without_a_key(ionq, monkeypatch):
    monkeypatch.delenv("IONQ_API_KEY")
    with pytest.raises(TaskError, match="IONQ_API_KEY"):
        ionq_job()


def test_any_device_with_a_price_gets_a_budget_and_a_journal(write_profile, monkeypatch):
    path = write_profile('device = "default.qubit"\nprice.task = 2')
    execute, calls = qp.devices.DefaultQubit.execute, []

    def failing_once(self, tapes, **config):
        calls.append(tapes)
        if len(calls) == 2:
            raise OSError("power cut")
        return execute(self, tapes, **config)

    monkeypatch.setattr(qp.devices.DefaultQubit, "execute", failing_once)
    with pytest.raises(TaskError, match="power cut"):
        Backend(path, max_cost=6).probs([tilted(ANGLES)], None)
    with pytest.raises(BudgetError):
        Backend(path, max_cost=6).probs([tilted(ANGLES)], None)
    [probs] = Backend(path, max_cost=8).probs([tilted(ANGLES)], None)
    np.testing.assert_allclose(probs, tilted_probs(ANGLES), atol=1e-12)
    assert len(calls) == 4
