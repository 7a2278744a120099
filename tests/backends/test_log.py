"""What a backend keeps for the record of a run."""

import json
import pickle

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl.backends import Backend
from qsfa_pl.templates import QRAMStatePrep
from tests.backends.circuits import coins, tilted


def test_a_paid_run_is_recorded_with_its_tasks_also_from_the_journal(service, journal):
    def record():
        backend = Backend("ionq.forte", max_cost=1000, journal=journal)
        log = backend.keep_log()
        backend.probs(
            [tilted(np.array([0, np.pi]))], 6000, [{"row": np.array([4, 7]), "class": "a"}]
        )
        return json.loads(json.dumps(pickle.loads(pickle.dumps(log)).record()))

    first, again = record(), record()
    same = {"class": "a", "shots": 6000, "two_qubit_gates": 1, "physical_qubits": None}
    assert first["circuits"] == [
        {"row": 4, "counts": {"001": 6000}, "tasks": ["task/0", "task/1"], **same},
        {"row": 7, "counts": {"101": 6000}, "tasks": ["task/2", "task/3"], **same},
    ]
    assert again["circuits"] == first["circuits"]
    assert first["machine"].endswith("Forte-Enterprise-1")
    assert first["cost"] == pytest.approx(service.bill)
    assert first["versions"]["pennylane"] == qp.__version__
    assert "amazon-braket-pennylane-plugin" in first["versions"]


def test_counts_are_recorded_as_measured_and_calibrations_beside_them():
    backend = Backend("rigetti.fake+readout", seed=0)
    log = backend.keep_log()
    [corrected] = backend.probs([tilted(0.0)], 4000)
    circuit, zeros, ones = log.record()["circuits"]
    assert circuit["counts"]["001"] < 3850 < 4000 * corrected[1]
    assert [max(each["counts"], key=each["counts"].get) for each in (zeros, ones)] == ["000", "111"]
    assert zeros["readout_calibration"]
    assert zeros["physical_qubits"] == circuit["physical_qubits"]


@pytest.mark.parametrize("device", ["lightning.qubit", "braket.local"])
def test_gates_that_a_simulator_applies_whole_are_counted_as_cnots(device):
    backend = Backend(device)
    log = backend.keep_log()
    backend.probs([lambda: (qp.Toffoli([0, 1, 2]), qp.probs(range(3)))[1]], 10)
    assert log.record()["circuits"][0]["two_qubit_gates"] == 6


@pytest.mark.parametrize(("device", "gates"), [("lightning.qubit", 6), ("qsfa.emulator", None)])
def test_gates_are_counted_where_gates_ran(device, gates):
    def circuit():
        QRAMStatePrep(np.arange(1, 9), range(3))
        return qp.probs(range(3))

    backend = Backend(device)
    backend.probs([coins], 10)
    log = backend.keep_log()
    backend.probs([circuit], None)
    backend.probs([circuit], 10)
    [entry] = log.record()["circuits"]
    assert entry["two_qubit_gates"] == (
        gates and Backend(device).quote([circuit], 10).two_qubit_gates
    )
    assert gates is None or 0 < entry["two_qubit_gates"] <= gates
