"""One budget for clones, calls, threads and processes. The oracle is the stand-in's own bill."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import cross_val_score

from qsfa_pl import QFDClassifier
from qsfa_pl.backends import Backend, BudgetError, SharedBudget, TaskError
from qsfa_pl.errors import DataError
from tests.backends.circuits import coins, tilted

X, y = (array[:100:7] for array in load_iris(return_X_y=True))
FORTE_TASK = 8.30  # of 100 shots


def run(budget, angles):
    Backend("ionq.forte", max_cost=budget).probs([tilted(np.array(angles))], 100)


def test_cross_validation_stops_within_a_shared_budget(service):
    budget = SharedBudget(20)
    model = QFDClassifier("iqm.garnet", shots=1000, compact=True, max_cost=budget)
    with pytest.raises(BudgetError, match=r"on top of \$18\.00 already spent"):
        cross_val_score(model, X, y, cv=5, error_score="raise")
    assert budget.spent == pytest.approx(service.bill) == 18
    assert budget.left == 2


def test_cloning_warns_only_of_a_plain_number_on_a_paid_device(recwarn):
    clone(QFDClassifier("default.qubit", max_cost=10))
    clone(QFDClassifier("iqm.garnet", max_cost=SharedBudget(10)))
    assert not recwarn
    with pytest.warns(UserWarning, match=r"SharedBudget\(10\)"):
        clone(QFDClassifier("iqm.garnet", max_cost=10))


def test_pickled_copies_in_threads_cannot_pass_it_together(write_profile):
    device, budget = write_profile('device = "default.qubit"\nprice.task = 2'), SharedBudget(7)

    def attempt(angle):
        backend = Backend(device, max_cost=pickle.loads(pickle.dumps(budget)))
        with suppress(BudgetError):
            backend.probs([tilted(angle)], 10)
        return backend.usage.cost

    with ThreadPoolExecutor(4) as threads:
        assert sum(threads.map(attempt, np.linspace(0, 1, 8))) == budget.spent == 6


def test_a_resumed_job_counts_once(service):
    budget = SharedBudget(4 * FORTE_TASK)
    model = QFDClassifier("ionq.forte", shots=100, max_cost=budget).fit([[1], [-1]], ["a", "b"])
    service.raise_at("after", 2, ConnectionError("the reply was lost"))
    with pytest.raises(TaskError):
        model.predict([[1], [2]])
    model.predict([[1], [2]])
    assert budget.spent == pytest.approx(service.bill) == 4 * FORTE_TASK


def test_a_named_file_keeps_the_budget_between_runs_even_after_a_torn_line(service, tmp_path):
    path = tmp_path / "grant.jsonl"
    run(SharedBudget(20, path), [0.1])
    path.write_bytes(path.read_bytes() + b'{"token": "cut sho')
    run(SharedBudget(20, path), [0.2])
    with pytest.raises(BudgetError, match=r"to \$24\.90"):
        run(SharedBudget(20, path), [0.3])
    assert len(service.tasks) == 2


def test_ibms_time_limit_is_released_when_the_bill_is_known(ibm):
    budget = SharedBudget(100)
    Backend("ibm.hardware", max_cost=budget).probs([coins], 100)
    assert budget.spent == pytest.approx(ibm.bill) == 4.8


def test_a_foreign_file_or_another_computer_spends_nothing(service, tmp_path, monkeypatch):
    (path := tmp_path / "thesis.txt").write_text("my thesis")
    with pytest.raises(DataError, match="not the file of a budget"):
        run(SharedBudget(20, path), [0.1])
    budget = SharedBudget(20)
    monkeypatch.setattr("platform.node", lambda: "elsewhere")
    with pytest.raises(BudgetError, match="both computers"):
        run(budget, [0.1])
    assert (path.read_text(), service.tasks) == ("my thesis", [])


@pytest.mark.parametrize("amount", [-1, float("nan"), "10", True, None])
def test_it_takes_only_dollars(amount):
    with pytest.raises(ValueError, match="US dollars"):
        SharedBudget(amount)


def test_a_budget_of_version_1_keeps_what_it_has_spent(tmp_path):
    """Commit b9fe0df wrote the file, for two tasks of $0.50 and 100 shots at $0.01."""
    path = shutil.copy(Path(__file__).parent / "fixtures" / "budget_v1.jsonl", tmp_path)
    assert SharedBudget(10, path).left == 7
