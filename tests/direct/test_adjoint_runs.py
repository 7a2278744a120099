"""Exact votes from one run of the adjoint circuit for each class."""

import copy

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import DirectClassifier
from qsfa_pl.errors import TooLargeError
from tests.direct_oracles import filtered_least_squares
from tests.oracles import iris

X, y = iris()


@pytest.fixture(scope="module")
def fitted():
    model = DirectClassifier(depth=3).fit(X[::8], y[::8])
    return lambda **params: copy.copy(model).set_params(**params)


@pytest.mark.parametrize(
    "device",
    [
        "lightning.qubit",
        "default.qubit",
        pytest.param("cirq.simulator", marks=pytest.mark.slow),
        pytest.param("qiskit.aer", marks=pytest.mark.slow),
        pytest.param("braket.local", marks=pytest.mark.slow),
        pytest.param(qp.device("default.qubit", wires=list("jihgfedcba")), id="own wires"),
    ],
)
def test_three_runs_score_every_point_as_the_svd_does(fitted, device):
    if isinstance(device, str) and not device.endswith("qubit"):
        pytest.importorskip(device.split(".")[0])
    model = fitted(device=device)
    found = model.classify(X)
    weights = filtered_least_squares(model.encode(X[::8]), y[::8], 3)
    expected = np.abs(model.encode(X) @ weights.T)
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    np.testing.assert_allclose(found.scores, expected, atol=1e-10)
    assert found.report.circuits == model.quote(X).circuits == 3
    assert found.report.method.startswith("gates")
    assert found.report.method.endswith("3 runs of the adjoint circuit")
    assert "inner products" in found.report.classical_steps[-1]


@pytest.mark.parametrize(
    "params", [{}, {"encoding": "rows"}, {"angle_bits": 4}, {"expansion": "tensor"}], ids=str
)
def test_the_votes_are_those_of_each_points_own_circuit(params):
    model = DirectClassifier(2, 2, depth=5, device="lightning.qubit", **params).fit(X[::8], y[::8])
    together, alone = model.classify(X[::30]), model.classify(X[:90:30])
    assert "adjoint" in together.report.method
    assert "adjoint" not in alone.report.method
    np.testing.assert_allclose(together.votes[:3], alone.votes, atol=1e-13)


def test_the_emulator_takes_no_part_even_in_finding_lost_signs(monkeypatch):
    far = X.mean(axis=0) + 20 * np.random.default_rng(0).normal(size=(40, 4))
    emulated = DirectClassifier(degree=1, depth=9).fit(X, y).classify(far)
    assert (emulated.votes.argmax(axis=1) != emulated.scores.argmax(axis=1)).any()
    monkeypatch.delattr("qsfa_pl.emulator.Emulator.execute")
    monkeypatch.delattr("qsfa_pl.direct.expanded.block_of")
    on_gates = DirectClassifier(degree=1, depth=9, device="lightning.qubit").fit(X, y).predict(far)
    np.testing.assert_array_equal(on_gates, emulated.labels)


def test_shots_and_mixed_states_need_a_circuit_for_each_point(fitted):
    sampled = fitted(device="lightning.qubit", shots=200, random_state=0).classify(X[::30])
    tiny = DirectClassifier(1, depth=1, device="default.mixed").fit(X[50::8], y[50::8])
    for found in (sampled, tiny.classify(X[50::20])):
        assert found.report.circuits >= 5
        assert "adjoint" not in found.report.method


def test_a_device_that_has_no_state_runs_each_point(fitted):
    class Stateless(qp.devices.Device):
        def execute(self, circuits, execution_config=None):
            if isinstance(circuits[0].measurements[0], qp.measurements.StateMP):
                raise qp.exceptions.DeviceError("Only probabilities.")
            return qp.execute(circuits, qp.device("lightning.qubit"))

    found = fitted(device=Stateless()).classify(X[::30])
    assert (found.report.method, found.report.circuits) == ("gates", 5)
    np.testing.assert_allclose(found.votes, fitted().classify(X[::30]).votes, atol=1e-13)


def test_a_job_is_refused_as_a_whole_though_each_group_of_its_points_is_short():
    rng = np.random.default_rng(0)
    rows, labels = rng.normal(size=(5000, 200)), rng.integers(2, size=5000)
    model = DirectClassifier(depth=101, shots=10, device="lightning.qubit").fit(rows, labels)
    model.quote(rows[:300])  # which checks group by group
    with pytest.raises(TooLargeError, match=r"17 qubits.*hours"):
        model.predict(rows)
