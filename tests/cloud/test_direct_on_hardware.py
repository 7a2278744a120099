"""`DirectClassifier` under a budget and a journal, against the stand-in for Braket."""

import numpy as np
import pytest

from qsfa_pl import DirectClassifier
from qsfa_pl.backends import BudgetError, TaskError


def test_the_direct_classifier_keeps_its_budget_and_resumes(service, tmp_path):
    X, y = np.array([[-2.0], [-1.0], [1.0], [2.0]]), ["a", "a", "b", "b"]
    model = DirectClassifier(depth=3, device="ionq.forte", shots=100, journal=tmp_path / "journal")
    cost = 2 * (0.30 + 100 * 0.08)
    assert model.fit(X, y).quote(X[1:3]).cost == pytest.approx(cost)
    with pytest.raises(BudgetError):
        model.set_params(max_cost=cost - 1).predict(X[1:3])
    assert not service.tasks
    service.fates[1] = "CANCELLED"
    with pytest.raises(TaskError):
        model.set_params(max_cost=2 * cost).predict(X[1:3])
    found = model.classify(X[1:3])
    assert found.labels.tolist() == ["a", "b"]
    assert found.report.method.startswith("hardware")
    assert (len(service.tasks), found.report.qram_queries) == (3, 2 * 100 * 7)
