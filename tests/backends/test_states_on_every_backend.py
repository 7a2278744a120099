"""`StateClassifier` on each simulator, and under a budget against each service's stand-in."""

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import StateClassifier
from qsfa_pl.backends import BudgetError, TaskError


def state(angle):
    return [qp.RY(angle, "a"), qp.CNOT(["a", "b"]), qp.T("b"), qp.GlobalPhase(angle)]


TRAINING, NEW = [state(0.2), state(2.9)], [state(0.6), state(2.4)]
F = np.sin(np.subtract.outer([0.6, 2.4], [0.2, 2.9]) / 2) ** 2 / 2
SIMULATORS = {
    "default.qubit": "pennylane",
    "default.mixed": "pennylane",
    "braket.local.qubit": "braket",
    "qiskit.aer": "pennylane_qiskit",
    "cirq.simulator": "pennylane_cirq",
}


@pytest.mark.parametrize(("shots", "error"), [(None, 1e-6), (2000, 0.03)])
@pytest.mark.parametrize("device", SIMULATORS)
def test_simulators(device, shots, error):
    pytest.importorskip(SIMULATORS[device])
    model = StateClassifier(device, shots, random_state=0).fit(TRAINING, ["a", "b"])
    np.testing.assert_allclose(model.distances(NEW), F, atol=error)


@pytest.mark.parametrize(
    ("fixture", "device"), [("service", "iqm.garnet"), ("ibm", "ibm"), ("ionq", "ionq.qpu")]
)
def test_each_service_bills_no_more_than_the_quote(fixture, device, request, journal):
    if fixture != "service":
        pytest.importorskip({"ibm": "qiskit_ibm_runtime", "ionq": "pennylane_ionq"}[fixture])
    cloud = request.getfixturevalue(fixture)
    model = StateClassifier(device, 400, journal=journal).fit(TRAINING, ["a", "b"])
    with pytest.raises(BudgetError):
        model.predict(NEW)
    assert not cloud.tasks
    budget = 2 * model.quote(NEW).cost
    found = model.set_params(max_cost=budget).classify(NEW)
    np.testing.assert_allclose(found.distances, F, atol=0.06)
    assert 0 < cloud.bill <= found.report.cost + 1e-9 <= budget


def test_an_interrupted_job_repeats_only_what_is_missing(service, journal):
    task = 0.30 + 100 * 0.08
    model = StateClassifier("ionq.forte", 100, rule="least_squares", max_cost=task, journal=journal)
    assert model.quote(TRAINING, ["a", "b"]).cost == pytest.approx(task)
    assert model.fit(TRAINING, ["a", "b"]).quote(NEW).cost == pytest.approx(4 * task)
    with pytest.raises(BudgetError):
        model.predict(NEW)
    service.fates[2] = "CANCELLED"
    with pytest.raises(TaskError):
        model.set_params(max_cost=7 * task).predict(NEW)
    assert model.predict(NEW).tolist() == ["a", "b"]
    assert len(service.tasks) == 1 + 4 + 1
