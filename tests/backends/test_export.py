"""Exported OpenQASM is run as text in Qiskit and in Braket, and read by its own description."""

import copy
import json

import numpy as np
import pennylane as qp
import pytest
from braket.devices import LocalSimulator
from braket.ir.openqasm import Program
from qiskit import qasm2, qasm3
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from sklearn.datasets import load_wine
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from qsfa_pl import QSFA, DirectClassifier, QFDClassifier, QSFAClassifier
from qsfa_pl.backends import route
from qsfa_pl.cli import main
from qsfa_pl.errors import DataError
from qsfa_pl.openqasm import export_openqasm
from tests.backends.circuits import assert_sampled, coins

X, Y = load_wine(return_X_y=True)
SHOTS = 4000


def shares_in_qiskit(circuit):
    counts = AerSimulator(seed_simulator=0).run(circuit, shots=SHOTS).result().get_counts()
    return {bits[::-1]: count / SHOTS for bits, count in counts.items()}


def shares(text, dialect):
    if dialect == "braket":
        return (
            LocalSimulator()
            .run(Program(source=text), shots=SHOTS)
            .result()
            .measurement_probabilities
        )
    if dialect == "qasm3":
        pytest.importorskip("qiskit_qasm3_import")
    return shares_in_qiskit((qasm2 if dialect == "qasm2" else qasm3).loads(text))


@pytest.fixture(scope="module")
def direct():
    return DirectClassifier(3, standardize=True, depth=3).fit(X, Y)


@pytest.mark.parametrize("dialect", ["qasm2", "qasm3", "braket"], ids=["ibm2", "ibm3", "braket"])
def test_the_votes_are_where_the_description_says(direct, dialect):
    [circuit] = export_openqasm(direct, X[70:71], dialect=dialect)
    found = shares(circuit.text, dialect)
    assert list(circuit.outcomes.values()) == [f"a vote for class {k}" for k in range(3)]
    votes = np.array([found.get(bits, 0) for bits in circuit.outcomes])
    assert_sampled(votes, direct.circuit(X[70])()[:3], SHOTS)  # which the emulator gives


@pytest.mark.parametrize("dialect", ["qasm2", "braket"])
def test_a_pipeline_gives_the_distances_of_the_formula(dialect):
    rows, labels = np.array([[1.0, 0], [0, 1], [-1, 2], [3, 1]]), ["a", "a", "b\nx q[0];", "é"]
    model = make_pipeline(StandardScaler(), QFDClassifier(rule="frobenius")).fit(rows, labels)
    scaled, [x] = model[0].transform(rows), model[0].transform([[2, 2]])
    for circuit in export_openqasm(model, [[2, 2]], dialect=dialect):
        own = scaled[np.array(labels) == circuit.label]
        expected = np.sum((own - x) ** 2) / (2 * (np.sum(own**2) + len(own) * x @ x))
        assert_sampled(np.array(shares(circuit.text, dialect)["1"]), expected, SHOTS)


@pytest.mark.parametrize("rule", ["frobenius", "distance", "centroid"])
def test_the_index_is_enough_to_choose_the_models_label(rule, tmp_path):
    model = QSFAClassifier(rule=rule, priors=[0.9, 0.09, 0.01]).fit(X[:, :3], Y)
    points = X[::12, :3]
    export_openqasm(model, points, tmp_path)
    distances, losses = np.empty((2, len(points), 3))
    for entry in json.loads((tmp_path / "index.json").read_text())["circuits"]:
        circuit = qasm2.load(tmp_path / entry["name"]).remove_final_measurements(inplace=False)
        place = entry["row"], entry["label"]
        distances[place] = Statevector(circuit).probabilities([0])[1]
        losses[place] = entry["scale"] * distances[place] + entry["offset"]
        assert f"the scale is {entry['scale']!r}" in entry["reading"]
    assert losses.argmin(axis=1).tolist() == model.predict(points).tolist()
    assert (distances.argmin(axis=1) != losses.argmin(axis=1)).any()


def test_the_scale_of_a_coherent_circuit_gives_the_squared_distance_of_the_slow_features():
    rows, labels = np.array([[1, 0.5], [1.2, -0.5], [-1, 0.4], [-1.1, -0.6]]), [0, 0, 1, 1]
    model = QSFAClassifier(mode="coherent", epsilon=0.1, construction="polar", rule="centroid")
    circuit = export_openqasm(model.fit(rows, labels), [[0.4, 0.1]])[1]
    point, mean = model.slow_features([[0.4, 0.1], rows[2:].mean(axis=0)])
    found = circuit.scale * model.distances([[0.4, 0.1]])[0, 1]
    assert found == pytest.approx(np.sum((point - mean) ** 2), rel=0.2)  # twice the epsilon


def test_a_coherent_circuit_is_read_by_its_flag():
    rows, labels = [[1, 0.5], [1.2, -0.5], [-1, 0.4], [-1.1, -0.6]], [0, 0, 1, 1]
    model = QSFAClassifier(mode="coherent", epsilon=0.3, construction="polar", rule="frobenius")
    circuit = export_openqasm(model.fit(rows, labels), [[0.4, 0.1]])[1]
    near, far = (shares(circuit.text, "qasm2")[bits] for bits in circuit.outcomes)
    error = 5 * 0.5 / np.sqrt(SHOTS * (near + far))
    assert far / (near + far) == pytest.approx(model.distances([[0.4, 0.1]])[0, 1], abs=error)
    assert error < 0.2


def test_the_command_writes_a_folder_once(direct, tmp_path, capsys):
    direct.save(tmp_path / "model")
    np.savetxt(tmp_path / "rows.csv", X[:5], delimiter=",")
    paths = [str(tmp_path / name) for name in ("model", "rows.csv", "out")]
    for status in "01":
        with pytest.raises(SystemExit, match=status):
            main(["export", *paths[:2], "-o", paths[2], "--limit", "2", "--dialect", "braket"])
    assert "not an empty folder" in capsys.readouterr().err
    listed = json.loads((tmp_path / "out" / "index.json").read_text())["circuits"]
    expected = export_openqasm(direct, X[:2], dialect="braket")
    for entry, circuit in zip(listed, expected, strict=True):
        assert entry["outcomes"] == circuit.outcomes
        assert (tmp_path / "out" / entry["name"]).read_text() == circuit.text


def test_what_cannot_be_exported_is_refused(direct, tmp_path):
    with pytest.raises(ValueError, match="dialect must be"):
        export_openqasm(direct, X[:1], dialect="quil")
    with pytest.raises(ValueError, match="Cannot export a QSFA"):
        export_openqasm(QSFA(), X[:1])
    with pytest.raises(ValueError, match="not fitted"):
        export_openqasm(QFDClassifier(), X[:1])
    (tmp_path / "file").touch()
    with pytest.raises(DataError, match="Cannot write"):
        export_openqasm(direct, X[:1], tmp_path / "file" / "below")


def test_a_circuit_routed_for_ibm_keeps_to_the_chip_and_gives_the_same_votes(direct):
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

    on_gates = copy.copy(direct).set_params(device="default.qubit")
    routed, chip = route(on_gates.circuit(X[70]), "ibm.fake:guadalupe"), FakeGuadalupeV2().target
    for step in routed.circuit.data:
        qubits = tuple(routed.circuit.find_bit(qubit).index for qubit in step.qubits)
        assert chip.instruction_supported(step.name, qubits)
        assert set(qubits) <= set(routed.qubits)
        if step.name == "measure":
            assert qubits == (routed.measured[routed.circuit.find_bit(step.clbits[0]).index],)
    found = shares_in_qiskit(routed.circuit)
    votes = np.array([found.get(f"{k:06b}", 0) for k in range(3)])
    assert_sampled(votes, direct.circuit(X[70])()[:3], SHOTS)


def test_only_qiskit_devices_route_here():
    with pytest.raises(ValueError, match="does not route"):
        route(qp.QNode(coins, qp.device("default.qubit")), "iqm.garnet")
