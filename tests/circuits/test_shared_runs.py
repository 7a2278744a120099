"""Every distance from a few runs on a simulator that returns its state."""

import copy

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.backends import Backend
from qsfa_pl.circuits.adjoint_runs import block_from_gates, map_from_gates
from qsfa_pl.templates import QRAMBlockEncode
from tests.oracles import blobs, distances, iris

X, Y = iris()
OTHER_VENDORS = [
    pytest.param(name, marks=pytest.mark.slow)
    for name in ("cirq.simulator", "qiskit.aer", "braket.local")
]


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (3, 5), (5, 3)])
def test_the_runs_give_the_block_and_half_as_many_give_its_lengths(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    block, backend = matrix / np.linalg.norm(matrix), Backend("lightning.qubit")
    rotated = map_from_gates(backend, QRAMBlockEncode(matrix))
    np.testing.assert_allclose(rotated.T @ rotated, block.T @ block, atol=1e-13)
    assert backend.usage.circuits == (shape[0] + 1) // 2
    found = block_from_gates(backend, QRAMBlockEncode(matrix))
    np.testing.assert_allclose(found[:, : shape[1]], block, atol=1e-13)


@pytest.fixture(scope="module", params=["nested", "polar", "stack"])
def coherent(request):
    options = {"construction": request.param, "epsilon": 0.1, "polynomials": "exact"}
    model = QSFAClassifier(mode="coherent", rule="frobenius", **options)
    model.fit(*blobs(sizes=(9, 6, 7), d=3))
    return lambda **params: copy.copy(model).set_params(**params)


@pytest.mark.parametrize("rule", ["frobenius", "distance", "centroid"])
def test_two_runs_of_the_map_alone_give_the_emulators_distances(coherent, rule, monkeypatch):
    points = 3 * np.random.default_rng(0).normal(size=(100, 3))
    expected = coherent(rule=rule).classify(points)
    monkeypatch.delattr("qsfa_pl.emulator.Emulator.execute")
    model = coherent(rule=rule, device="lightning.qubit")
    found = model.classify(points)
    np.testing.assert_allclose(found.distances, expected.distances, atol=1e-9)
    np.testing.assert_allclose(found.scores, expected.scores, rtol=1e-8)
    assert found.report.circuits == model.quote(points).circuits == 2
    assert found.report.qubits == len(model.template().template.wires)
    assert found.report.method.endswith("2 runs of the adjoint circuit")
    assert any("inner products" in step for step in found.report.classical_steps)


def test_the_whole_test_as_gates_gives_the_same_distance(coherent):
    model, point = coherent(rule="centroid", device="lightning.qubit"), [1.0, -2.0, 0.5]
    _, zero, _, one = model.circuit(point, 1)()
    assert model.distances([point])[0, 1] == pytest.approx(one / (zero + one), abs=1e-9)


@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize("device", ["lightning.qubit", "default.qubit", *OTHER_VENDORS])
def test_extracted_mode_runs_one_test_for_each_class(device, compact):
    if not device.endswith("qubit"):
        pytest.importorskip(device.split(".")[0])
    rows, labels = X[::10], Y[::10]
    model = QSFAClassifier(rule="frobenius", compact=compact, device=device).fit(rows, labels)
    found = model.classify(X)
    expected = distances(model.slow_features(X), model.slow_features(rows), labels)
    np.testing.assert_allclose(found.distances, expected, atol=1e-9)
    assert found.report.circuits == model.quote(X).circuits == 3


def test_shots_a_device_without_a_state_and_qfd_alone_run_every_test():
    class Stateless(qp.devices.Device):
        def execute(self, circuits, execution_config=None):
            if isinstance(circuits[0].measurements[0], qp.measurements.StateMP):
                raise qp.exceptions.DeviceError("Only probabilities.")
            return qp.execute(circuits, qp.device("lightning.qubit"))

    for model in (
        QSFAClassifier(device="lightning.qubit", shots=10),
        QSFAClassifier(device=Stateless()),
        QFDClassifier("lightning.qubit"),
    ):
        report = model.fit(X, Y).classify(X[::30]).report
        assert report.circuits == 15
        assert not any("inner products" in step for step in report.classical_steps)
