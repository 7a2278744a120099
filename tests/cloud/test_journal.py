import shutil
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl.backends import Backend
from qsfa_pl.cloud.journal import open_journal
from qsfa_pl.errors import DataError
from tests.backends.circuits import assert_sampled, tilted, tilted_probs
from tests.cloud.killed_job import ANGLES, job

VERSION_1 = Path(__file__).parent / "fixtures" / "journal_v1.jsonl"


@pytest.fixture
def journal(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path))


def test_version_1_replays_without_the_service(service, journal):
    probs, usage = job(journal, max_cost=40)
    assert_sampled(probs, tilted_probs(ANGLES), 100)
    assert (service.calls, usage.tasks) == (0, 4)  # one of them failed
    assert journal.read_bytes() == VERSION_1.read_bytes()


def test_version_1_knows_a_circuit_whose_gates_the_compiler_merges(tmp_path, write_profile):
    def marked():
        qp.RY(np.array([0.3, 1.1]), 0)
        qp.Hadamard(2)
        qp.MultiControlledX([0, 1, 2], control_values=[1, 0])
        qp.RZ(0.7, 2)
        qp.MultiControlledX([0, 1, 2], control_values=[1, 0])
        qp.Hadamard(2)
        return qp.probs([0, 2])

    journal = shutil.copy(VERSION_1.with_name("journal_v1_marked.jsonl"), tmp_path)
    device = write_profile('device = "default.qubit"\nprice.task = 2')
    [probs] = Backend(device, max_cost=0, journal=journal).probs([marked], None)
    np.testing.assert_allclose(probs, qp.QNode(marked, qp.device("default.qubit"))())


def test_version_2_replays_without_the_service(tmp_path):
    """It has a job on IBM that was lost, and its repetition."""
    journal = Path(shutil.copy(VERSION_1.with_name("journal_v2.jsonl"), tmp_path))
    backend = Backend("ibm.hardware", max_cost=40, journal=journal)
    assert_sampled(backend.probs([tilted(ANGLES)], 100)[0], tilted_probs(ANGLES), 100)
    assert (backend.usage.tasks, backend.usage.cost, backend.device) == (2, 30.4, None)


def test_a_journal_cut_anywhere_keeps_its_whole_lines(journal):
    whole = journal.read_bytes()
    for end in range(0, len(whole), 23):
        journal.write_bytes(whole[:end])
        kept = whole[: whole.rfind(b"\n", 0, end) + 1]
        with open_journal(journal) as opened:
            opened.record("sending", "new", cost=1, circuits=["c"], measured=[[0]])
        with open_journal(journal) as opened:
            assert len(opened.entries) == kept.count(b'"sending"') + 1
        assert journal.read_bytes().startswith(kept)


def test_a_torn_result_is_fetched_again(service, tmp_path):
    journal = tmp_path / "new.jsonl"
    first, _ = job(journal)
    journal.write_bytes(journal.read_bytes()[:-20])
    np.testing.assert_array_equal(job(journal)[0], first)
    assert len(service.tasks) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "my thesis", "not a qsfa journal"),
        (lambda text: text.replace('"version":1', '"version":3'), "version 3"),
        (lambda text: text.replace('"submitted"', '"subm', 1), "Line 3 .* is damaged"),
    ],
)
def test_an_unreadable_journal_is_left_alone_and_nothing_is_sent(service, journal, change, message):
    text = change(journal.read_text())
    journal.write_text(text)
    with pytest.raises(DataError, match=message):
        job(journal)
    assert (journal.read_text(), service.calls) == (text, 0)


def test_a_journal_that_is_in_use_or_unwritable_sends_nothing(service, journal):
    with open_journal(journal), pytest.raises(DataError, match="Another run"):
        job(journal)
    with pytest.raises(DataError, match="Cannot open the journal"):
        job(journal / "below a file")
    assert service.calls == 0


def test_a_journal_holds_no_credentials(service, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "a-made-up-secret")
    job(tmp_path / "new.jsonl")
    text = (tmp_path / "new.jsonl").read_text()
    assert "task/2" in text
    assert "a-made-up-secret" not in text
    assert service.default_bucket() not in text
