"""IBM and IonQ's own clouds, through their real plugins with the service replaced."""

from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest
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


def test_ionq_direct_keeps_results_and_asks_before_repeating_a_doubtful_task(monkeypatch):
    jobs = []

    def submit(device):
        jobs.append(device.job)
        if len(jobs) == 2:
            raise KeyboardInterrupt
        device.histograms = [{"1": 0.25, "3": 0.75}]  # IonQ puts qubit 0 last

    def run():
        return Backend("ionq.qpu", max_cost=100).probs([tilted(ANGLES)], 100)[0]

    monkeypatch.setattr("pennylane_ionq.device.IonQDevice._submit_job", submit)
    for variable in ("IONQ_API_KEY", "PENNYLANE_IONQ_API_KEY"):
        monkeypatch.delenv(variable, raising=False)
    with pytest.raises(TaskError, match="IONQ_API_KEY"):
        run()
    monkeypatch.setenv("IONQ_API_KEY", "made-up")
    with pytest.raises(KeyboardInterrupt):
        run()
    with pytest.raises(TaskError, match="may have been billed"):
        run()
    assert len(jobs) == 2
    np.testing.assert_allclose(run(), [[0, 0.25, 0, 0, 0, 0.75, 0, 0]] * 3)
    assert [(job["backend"], job["shots"]) for job in jobs] == [("qpu.forte-1", 100)] * 4
