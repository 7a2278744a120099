"""A job that is resumed on another processor, or in another account, pays for nothing twice."""

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl.backends import Backend, TaskError
from tests.backends.braket_stand_in import StandIn
from tests.backends.circuits import coins
from tests.backends.ionq_stand_in import IonqStandIn
from tests.backends.stand_in import as_version_1

ON_THE_EDGE = 0.700000005  # between two roundings to eight decimals
NOISE = 1e-13


def job(shared, last, journal=None):
    def circuit():
        qp.RY(shared, 0)
        qp.RY(np.array([0.3, 1.1, 2.9, last]), 1)
        return qp.probs([0, 1])

    backend = Backend("ionq.forte", max_cost=100, journal=journal)
    backend.probs([circuit], 100)
    return backend.usage


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("moves", [(1, 0), (0, 1)], ids=["every circuit", "one circuit"])
def test_other_rounding_finds_the_same_tasks(service, state_folder, journal, moves, named):
    journal = journal if named else None
    service.raise_at("poll", 1, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        job(ON_THE_EDGE - NOISE, ON_THE_EDGE - NOISE, journal)
    usage = job(*(ON_THE_EDGE - NOISE + 2 * NOISE * np.array(moves)), journal)
    assert len(service.tasks) == usage.tasks == 4
    assert len(list(state_folder.rglob("*.jsonl"))) == (not named)


def test_a_journal_without_sketches_is_found_by_its_other_circuits(service, state_folder):
    service.raise_at("before", 3, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        job(0.2, ON_THE_EDGE - NOISE)
    [journal] = state_folder.rglob("*.jsonl")
    as_version_1(journal)
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-1]))
    assert job(0.2, ON_THE_EDGE + NOISE).tasks == len(service.tasks) == 4


@pytest.mark.parametrize("changed", [(0.2 + 1e-5, 0.7), (0.2, 0.7 + 1e-5)])
def test_a_real_change_of_the_angles_is_a_new_job(service, state_folder, changed):
    job(0.2, 0.7)
    assert job(*changed).cost == pytest.approx(service.bill / 2)
    assert len(list(state_folder.rglob("*.jsonl"))) == 2


@pytest.mark.usefixtures("no_waiting")
@pytest.mark.parametrize("moment", ["after", "poll"])
@pytest.mark.parametrize("name", ["ionq.qpu", "ionq.forte"])
def test_another_account_is_refused_and_the_first_resumes(name, moment, tmp_path, monkeypatch):
    first, second = (IonqStandIn() if "qpu" in name else StandIn(tmp_path / n) for n in "ab")

    def run(account):
        account.install(monkeypatch)
        Backend(name, max_cost=1000).probs([coins], 100)

    first.raise_at(moment, 0, ConnectionError("the reply was lost"))
    with pytest.raises(TaskError, match="reply was lost"):
        run(first)
    for _ in range(2):
        with pytest.raises(TaskError, match=r"unfinished task in (project|account)"):
            run(second)
    run(first)
    assert (len(first.tasks), len(second.tasks)) == (1, 0)


def test_a_new_key_of_the_same_project_resumes(ionq, journal, monkeypatch):
    ionq.raise_at("after", 0, ConnectionError("the reply was lost"))
    with pytest.raises(TaskError):
        Backend("ionq.qpu", max_cost=26, journal=journal).probs([coins], 100)
    monkeypatch.setenv("IONQ_API_KEY", "made-up-anew")
    Backend("ionq.qpu", max_cost=26, journal=journal).probs([coins], 100)
    assert len(ionq.tasks) == 1
    assert "made-up" not in journal.read_text()
