"""Classifiers with rounded angles: as lookups on a simulator, and as priced."""

import json
from collections import Counter

import numpy as np
import pennylane as qp
import pytest
from sklearn.datasets import load_wine

from qsfa_pl import DirectClassifier, QSFAClassifier
from qsfa_pl.analysis import estimate_resources
from qsfa_pl.analysis.cost.lookup import Pricing, lookup_cost
from qsfa_pl.analysis.cost.physical import SurfaceCode
from qsfa_pl.errors import IgnoredSettingWarning
from qsfa_pl.qram.tables import Lookup, TreeCounts
from qsfa_pl.templates import QRAMRows, StackedEncoding, by_lookup
from tests.analysis.test_resources import LOOSE, command, two_clusters
from tests.oracles import blobs
from tests.templates.test_lookup import CLIFFORD, built, final_state

WINE = load_wine(return_X_y=True)
LINE = np.array([[-2.0], [-1.2], [-0.1], [0.9], [1.6]]), [0, 0, 0, 1, 1]


def test_a_whole_classifier_runs_by_lookup_on_lightning():
    model = DirectClassifier(depth=3, angle_bits=2).fit(*LINE)
    exact = DirectClassifier(depth=3).fit(*LINE)
    points = np.array([[-1.5], [1.4]])
    emulated = model.classify(points)
    model.set_params(device="lightning.qubit")
    for x, votes in zip(points, emulated.votes, strict=True):
        circuit = qp.QNode(by_lookup(model.circuit(x).func), qp.device("lightning.qubit"))
        np.testing.assert_allclose(circuit()[:2], votes, atol=1e-10)
    assert emulated.labels.tolist() == [0, 1]
    assert abs(emulated.votes - exact.classify(points).votes).max() > 0.01


@pytest.mark.parametrize("width", [0, 100])
def test_the_priced_circuit_is_the_built_one(width):
    X, y = blobs(d=6)
    model = DirectClassifier(depth=7, angle_bits=3, shots=20, random_state=0).fit(X, y)
    cost = estimate_resources(model, X[:1], lookup_width=width).fault_tolerant
    circuit = model.set_params(device="lightning.qubit").circuit(X[0]).func
    tape = built(qp.tape.make_qscript(circuit)().operations, width)
    names, lookup = Counter(gate.name for gate in tape.operations), cost.lookup
    assert names["TemporaryAND"] * cost.shots == pytest.approx(lookup.built_toffolis_per_row)
    assert sum(names[n] for n in CLIFFORD) * cost.shots == pytest.approx(lookup.cliffords_per_row)
    assert (lookup.qubits, lookup.angle_bits) == (tape.num_wires, 3)
    rotations = names["RZ"] + names["RY"] + names["PhaseShift"]
    synthesis = rotations * np.ceil(3 * np.log2(rotations / 0.01))
    assert lookup.t_gates_per_row == pytest.approx(
        4 * lookup.toffolis_per_row + cost.shots * synthesis
    )


@pytest.mark.parametrize(("bits", "width", "erasing"), [(5, 5, 16 + 4), (16, 16, 8 + 8)])
def test_erasing_by_measurement_against_berrys_formula(bits, width, erasing):
    """64 entries take 64 / k + k gates, with the best power of two k among the freed qubits."""
    lookup = Lookup(TreeCounts.of_shape(32, 4, bits), range(1, 2), 6)
    assert (lookup.entries, lookup.table_qubits, lookup.erasing) == (64, width, erasing)


def test_the_headline_count_erases_by_measurement():
    """One angle at a time: read N entries for N - 2, add b bits, and erase for N / k + k."""
    matrix = np.random.default_rng(0).normal(size=(64, 2))
    cost = lookup_cost([QRAMRows(matrix, wires=range(7), angle_bits=15)], 10, Pricing(0))
    assert cost.toffolis_per_shot == 62 + 15 + (8 + 8)
    assert cost.toffolis_per_row == 10 * (62 + 15 + 16)
    assert cost.built_toffolis_per_row == 10 * (62 + 15 + 62)


def test_the_training_rows_are_priced_as_if_the_model_held_them():
    X, y = blobs(d=6)
    triangle, rows = (
        estimate_resources(
            DirectClassifier(depth=7, angle_bits=8, encoding=encoding, random_state=0).fit(X, y), X
        ).fault_tolerant
        for encoding in ("triangular", "rows")
    )
    assert triangle.lookup_training_rows.toffolis_per_shot == pytest.approx(
        rows.lookup.toffolis_per_shot, rel=0.03
    )
    assert rows.lookup.toffolis_per_shot > 2 * triangle.lookup.toffolis_per_shot


def test_the_polar_circuit_loads_its_rounded_stack_by_lookup():
    X, y = two_clusters()
    model = QSFAClassifier(construction="polar", angle_bits=3, **LOOSE).fit(X, y)
    encoding = StackedEncoding.of_stack(model.template().projection.stack, "frobenius")
    tape = built([qp.Hadamard(encoding.wires[-1]), encoding])
    expected = encoding.block() @ [1, 1] / np.sqrt(2)
    np.testing.assert_allclose(final_state(tape, len(encoding.wires))[:4], expected, atol=1e-10)
    cost = estimate_resources(model, X[:1])
    assert cost.fault_tolerant.lookup.toffolis_per_row > cost.total_queries
    assert "By table lookup, 3-bit angles" in str(cost)


def test_the_surface_code_against_its_textbook_formulas():
    """A logical step is d cycles, and a Toffoli gate three steps and a measurement."""
    qubits, toffolis = 1000, 10**6
    machine = SurfaceCode(1e-3, 2e-6).cost(qubits, toffolis, 0, shots=10)
    patches, steps = 2 * qubits + np.ceil(np.sqrt(8 * qubits)) + 1, 4 * toffolis
    distance = next(
        d for d in range(3, 51, 2) if 0.03 * 0.1 ** ((d + 1) / 2) * patches * steps < 0.01
    )
    assert machine.hours_per_row == pytest.approx(10 * steps * distance * 2e-6 / 3600)
    assert 1 < machine.qubits / (patches * (2 * distance**2 - 1)) < 1.2  # the rest is factories
    assert SurfaceCode(1e-4).cost(qubits, toffolis, 0, 1).qubits < machine.qubits / 2
    assert SurfaceCode().cost(qubits, 10**11, 10**9, 1).qubits > machine.qubits
    assert SurfaceCode().cost(qubits, 10**13, 0, 1) is None


def test_the_command_reports_the_lookup(capsys):
    def lookup(*words):
        options = ["wine", "--mode", "direct", "--depth", "15", "--angle-bits", "5", "--json"]
        return json.loads(command(capsys, *options, *words)[1])["fault_tolerant"]["lookup"]

    usual, narrow = lookup(), lookup("--lookup-width", "0", "--cycle-time", "1e-3")
    assert narrow["qubits"] < usual["qubits"] <= 1000
    assert narrow["toffolis_per_row"] > usual["toffolis_per_row"]
    assert narrow["physical"]["hours_per_row"] > 1000 * usual["physical"]["hours_per_row"]
    for words, message in [
        ("--error-rate 1e-4", "--error-rate does not apply without --angle-bits"),
        ("--angle-bits 5 --error-rate 0.01", "at most 0.001"),
        ("--angle-bits 5 --cycle-time 0", "positive number of seconds"),
    ]:
        status, _, error = command(capsys, "wine", "--mode", "direct", *words.split())
        assert (status, message in error) == (1, True)


def test_hardware_options_without_rounding_give_a_warning():
    with pytest.warns(IgnoredSettingWarning, match="angle_bits"):
        cost = estimate_resources(DirectClassifier(depth=5).fit(*WINE), WINE[0], error_rate=1e-4)
    assert cost.fault_tolerant.lookup is None
