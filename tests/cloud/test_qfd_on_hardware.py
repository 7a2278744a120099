"""`QFDClassifier` and `QSFAClassifier` on a paid device, against the stand-in for Braket."""

import numpy as np
import pytest

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.backends import BudgetError, with_profile

X, Y = np.array([[1, 0.5], [1.2, -0.5], [-1, 0.4], [-1.1, -0.6]]), [0, 0, 1, 1]


@pytest.fixture(scope="module")
def coherent():
    return QSFAClassifier(mode="coherent", construction="polar", epsilon=0.3).fit(X, Y)


def test_one_budget_and_one_journal_cover_all_pieces(service, tmp_path, monkeypatch):
    monkeypatch.setattr("qsfa_pl.linalg.matrices._CHUNK_ENTRIES", 2 * 2 * 8)  # two rows a piece
    model = QFDClassifier("ionq.forte", shots=100, journal=tmp_path / "journal").fit(X, Y)
    cost = 4 * 2 * (0.30 + 100 * 0.08)
    with pytest.raises(BudgetError):
        model.set_params(max_cost=cost - 1).predict(X)
    assert not service.tasks
    assert model.set_params(max_cost=cost).predict(X).tolist() == Y
    assert model.classify(X).report.cost == pytest.approx(cost)
    assert len(service.tasks) == 8


def test_a_test_without_a_success_is_not_bought_again_but_marked(service, coherent, tmp_path):
    device = with_profile("iqm.garnet", limits={"min_fidelity": 0})
    coherent.set_params(device=device, shots=1, max_cost=10, journal=tmp_path / "journal")
    far = [[0, 1000.0]]  # along the fast direction, which the map removes
    found = coherent.classify(far)
    assert found.report.shots == found.report.queries == coherent.quote(far).shots == 2
    assert not any(c["counts"].keys() & {"01", "11"} for c in found.record["circuits"])
    assert (found.guessed.tolist(), found.distances.tolist()) == ([True], [[0.5, 0.5]])


def test_a_circuit_that_would_be_noise_is_refused_with_the_mode_that_fits(service, coherent):
    with pytest.raises(ValueError, match="mode='extracted'"):
        coherent.set_params(device="iqm.garnet", shots=100, max_cost=100).predict(X[:1])
    assert not service.tasks


def test_amplitude_estimation_is_quoted_by_its_deepest_circuit():
    model = QFDClassifier("iqm.garnet", eta=0.01).fit(X, Y)
    plain = model.quote(X[:1])
    model.set_params(estimation="amplitude", device="qsfa.emulator", random_state=0)
    deepest = max(circuit["rounds"] for circuit in model.classify(X[:1]).record["circuits"])
    quoted = model.set_params(device="iqm.garnet").quote(X[:1])
    assert quoted.two_qubit_gates > deepest * plain.two_qubit_gates > 0
