"""Paid devices that no vendor's service stands behind."""

import numpy as np
import pennylane as qp
import pytest
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

from qsfa_pl.backends import Backend, BudgetError, TaskError, with_profile
from tests.backends.circuits import assert_sampled, coins, tilted, tilted_probs

ANGLES = np.array([0.3, 1.1, 2.9])


class OtherProvider(BackendV2):
    """A Qiskit backend that is neither IBM's nor a known simulator."""

    target = GenericBackendV2(5, seed=0).target
    max_circuits = None

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, **options):
        return AerSimulator(seed_simulator=0).run(circuits, shots=options["shots"], memory=True)


def test_objects_for_hardware_need_a_budget():
    remote = qp.device("qiskit.remote", wires=4, backend=OtherProvider(name="other"))
    for device in (remote, qp.device("ionq.qpu", wires=3, api_key="made-up")):
        with pytest.raises(BudgetError):
            Backend(device).probs([coins], 100)


def test_another_provider_runs_only_at_a_price_that_the_user_gives():
    remote = qp.device("qiskit.remote", wires=4, backend=OtherProvider(name="other"))
    for method in (Backend.quote, Backend.probs):
        with pytest.raises(ValueError, match="without its price"):
            method(Backend(remote, max_cost=1e6), [coins], 100)
    backend = Backend(with_profile(remote, price={"task": 0.3, "shot": 0.08}), max_cost=130)
    assert_sampled(backend.probs([tilted(ANGLES)], 500)[0], tilted_probs(ANGLES), 500)
    assert backend.usage.cost == pytest.approx(3 * (0.3 + 500 * 0.08))


def test_a_later_calibration_at_another_provider_keeps_to_the_measured_qubits(journal, monkeypatch):
    run, read = OtherProvider.run, []

    def watched(self, circuits, **options):
        read.extend([c.find_bit(g.qubits[0]).index for g in c.data if g.clbits] for c in circuits)
        return run(self, circuits, **options)

    monkeypatch.setattr(OtherProvider, "run", watched)
    for qubits, mitigation in (([0, 1, 2], []), ([2, 3, 4], ["readout"])):
        backend = OtherProvider(name="other")
        remote = qp.device("qiskit.remote", wires=3, backend=backend, initial_layout=qubits)
        device = with_profile(remote, price={"task": 1}, mitigation=mitigation)
        Backend(device, max_cost=10, journal=journal).probs([coins], 4000)
    assert list(map(sorted, read)) == [[0, 1, 2]] * 3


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
