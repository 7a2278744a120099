"""IonQ's real plugin against a stand-in for IonQ's own cloud."""

import numpy as np
import pennylane as qp
import pytest
import requests

from qsfa_pl.backends import Backend, BudgetError, TaskError
from tests.backends.circuits import coins, ladder, tilted, tilted_probs
from tests.backends.ionq_stand_in import V1, V2, reply
from tests.backends.stand_in import as_version_1

ANGLES = np.array([0.3, 1.1, 2.9])
LEAST = 25.79


def run(device="ionq.qpu", journal=None, max_cost=3 * LEAST):
    backend = Backend(device, max_cost=max_cost, journal=journal)
    [probs] = backend.probs([tilted(ANGLES)], 100)
    np.testing.assert_allclose(probs, tilted_probs(ANGLES), atol=1e-12)
    return backend.usage


@pytest.mark.parametrize(
    ("circuit", "shots", "cost"),
    [(coins, 100, LEAST), (coins, 1000, LEAST), (ladder(425, 300), 1000, 69.9125 + 336.3)],
)
def test_the_quote_is_the_bill(ionq, circuit, shots, cost):
    backend = Backend("ionq.qpu", max_cost=cost)
    assert backend.quote([circuit], shots).cost == pytest.approx(cost)
    backend.probs([circuit], shots)
    assert ionq.bill == pytest.approx(cost) == backend.usage.cost


@pytest.mark.parametrize("form", [V2, V1, "url"])
def test_every_result_format_is_read(ionq, form):
    ionq.format = form
    run()
    assert [(job["backend"], job["shots"]) for job in ionq.tasks] == [("qpu.forte-1", 100)] * 3


@pytest.mark.parametrize("form", [V2, "url"])
def test_the_services_estimate_outranks_the_profile(ionq, form):
    ionq.format, ionq.rate = form, 2
    with pytest.raises(BudgetError, match=r"\$154\.74"):
        run()
    assert not ionq.tasks


def test_nothing_is_sent_without_an_estimate(ionq):
    ionq.estimate_status = 500
    with pytest.raises(TaskError, match="estimate"):
        run()
    assert not ionq.tasks


def test_the_real_cost_is_read_back(ionq):
    ionq.surcharge = 1.25
    assert run(max_cost=100).cost == pytest.approx(ionq.bill) == 3.75 * LEAST


def test_credits_are_not_taken_for_dollars(ionq):
    ionq.unit, ionq.rate = "credit", 1000
    assert run().cost == pytest.approx(3 * LEAST)


def test_debiasing_is_priced_where_it_is_asked_for(ionq):
    device = qp.device("ionq.qpu", wires=3, error_mitigation={"debiasing": True})
    backend = Backend(device, max_cost=200)
    assert backend.quote([coins], 1000).cost == 168.20
    backend.probs([coins], 1000)
    assert ionq.bill == 168.20 == backend.usage.cost
    assert backend.usage.method == "hardware, debiasing"
    with pytest.raises(ValueError, match="at least 500 shots"):
        Backend(device, max_cost=200).probs([coins], 499)


def test_a_result_without_its_bill_is_delivered_and_counts_at_its_estimate(ionq, monkeypatch):
    def get(url, **options):
        return reply({}, 500) if url.endswith("/cost") else ionq.get(url, **options)

    monkeypatch.setattr(requests, "get", get)
    assert run().cost == pytest.approx(3 * LEAST)


@pytest.mark.parametrize("form", [V2, "url"])
def test_a_device_that_sharpens_gets_the_sharpened_result(ionq, form):
    ionq.format = form
    device = qp.device("ionq.qpu", wires=3, error_mitigation={"debiasing": True}, sharpen=True)
    [probs] = Backend(device, max_cost=200).probs([coins], 1000)
    np.testing.assert_array_equal(probs, np.eye(8)[0b100])


def test_a_resume_after_ctrl_c_and_a_failed_job_which_is_free(ionq):
    ionq.raise_at("poll", 0, KeyboardInterrupt())
    ionq.fates[1] = "FAILED"
    with pytest.raises(KeyboardInterrupt):
        run()
    with pytest.raises(TaskError, match="Task 1 failed: QuantumComputerError: an ion was lost"):
        run()
    assert run().cost == pytest.approx(ionq.bill)
    assert (len(ionq.tasks), ionq.circuits(3)) == (4, ionq.circuits(1))


@pytest.mark.parametrize(("name", "version"), [(None, 1), (None, 2), ("mine", 2)])
def test_a_job_whose_reply_was_lost_is_found_again(ionq, journal, name, version):
    device = qp.device("ionq.qpu", wires=4, backend="forte-1", job_name=name)
    ionq.raise_at("after", 2, requests.ConnectionError("the reply was lost"))
    with pytest.raises(TaskError, match="the reply was lost"):
        run(device, journal)
    if version == 1:
        as_version_1(journal)
        for job in ionq.tasks:
            del job["metadata"]
    run(device, journal)
    assert len(ionq.tasks) == 3


def test_a_named_job_of_version_1_cannot_be_found_and_says_so(ionq, journal):
    device = qp.device("ionq.qpu", wires=4, job_name="mine")
    ionq.raise_at("after", 0, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        run(device, journal)
    as_version_1(journal)
    del ionq.tasks[0]["metadata"]
    with pytest.raises(TaskError, match=r"is lost.*may have been billed"):
        run(device, journal)
    assert run(device, journal, max_cost=4 * LEAST).cost == pytest.approx(ionq.bill)


def test_without_a_key(ionq, monkeypatch):
    monkeypatch.delenv("IONQ_API_KEY")
    with pytest.raises(TaskError, match="IONQ_API_KEY"):
        run()
