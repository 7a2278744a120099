"""Table lookups: the gates against the rounded matrix, and the counts against the gates."""

from collections import Counter

import numpy as np
import pennylane as qp
import pennylane.estimator as qre
import pytest

from qsfa_pl.analysis.cost.lookup import Pricing, lookup_cost
from qsfa_pl.errors import TooLargeError
from qsfa_pl.qram.rounding import rounded_directions
from qsfa_pl.qram.tables import Lookup, TreeCounts, plan
from qsfa_pl.templates import (
    Amplify,
    QRAMBlockEncode,
    QRAMNorms,
    QRAMRows,
    QRAMStatePrep,
    SingularValueTransform,
)
from qsfa_pl.templates.data.lookup import _read, by_lookup
from tests.qram.test_rounding import by_definition, rounded_matrix

RANDOM = np.random.default_rng(0).normal(size=(32, 32))
MATRICES = {"dense": RANDOM[:16, :16], "triangle": np.triu(RANDOM)[:27, :29], "tall": RANDOM[:, :2]}
CLIFFORD = {"CNOT", "Hadamard", "PauliX", "PauliZ", "S", "Adjoint(S)", "SWAP"}


def built(operators, width=0):
    [tape], _ = by_lookup(qp.tape.QuantumScript(operators), width=width)
    return tape


def final_state(tape, n_system):
    """Simulate on the basis states that occur, which wide lookups need, and check each AND.

    A measurement can only undo an AND whose target holds just that product.
    """
    bits, amplitudes = np.zeros((1, tape.num_wires), dtype=bool), np.ones(1, dtype=complex)
    for gate in tape.operations:
        *controls, target = gate.wires
        if gate.name in ("CNOT", "PauliX") or "TemporaryAND" in gate.name:
            assert gate.name != "TemporaryAND" or not bits[:, target].any()
            bits[:, target] ^= bits[:, controls].all(axis=1)
            assert gate.name != "Adjoint(TemporaryAND)" or not bits[:, target].any()
        elif gate.name == "SWAP":
            bits[:, [target, *controls]] = bits[:, [*controls, target]]
        else:
            columns = gate.matrix()[:, bits[:, target].astype(int)] * amplitudes
            both = np.vstack([bits, bits])
            both[:, target] = np.arange(len(both)) >= len(bits)
            packed = np.packbits(both, axis=1)
            keys = packed.view(f"V{packed.shape[1]}").ravel()
            _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
            sums = np.zeros(len(first), dtype=complex)
            np.add.at(sums, groups, columns.ravel())
            bits, amplitudes = both[first][abs(sums) > 1e-12], sums[abs(sums) > 1e-12]
    assert not bits[:, n_system:].any()  # every added wire is clean again
    state = np.zeros(1 << n_system, dtype=complex)
    state[bits[:, :n_system] @ (1 << np.arange(n_system)[::-1])] = amplitudes
    return state


def test_on_lightning_the_block_is_the_rounded_matrix():
    M = np.array([[0.9, -0.5, 0.3], [0, -0.7, -0.6], [0, 0, -0.5]])

    @by_lookup
    @qp.qnode(qp.device("lightning.qubit"))
    def column(j):
        qp.BasisState(np.array([0, 0, j >> 1, j & 1]), range(4))
        QRAMBlockEncode(M, angle_bits=2)
        return qp.state()

    block = np.array([column(j).reshape(16, -1)[:3, 0] for j in range(3)]).T
    np.testing.assert_allclose(block, rounded_matrix(M, 2), atol=1e-12)


def test_on_lightning_a_batch_is_loaded_onto_named_wires():
    points = np.array([[0.3, -1, 0.5], [0, 0, -2]])

    @by_lookup
    @qp.qnode(qp.device("lightning.qubit"))
    def circuit():
        QRAMStatePrep(points, ["a", 0], angle_bits=3)
        return qp.probs(["a", 0])

    np.testing.assert_allclose(circuit(), [by_definition(x, 3) ** 2 for x in points], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "width"), [("dense", 0), ("dense", 99), ("triangle", 99), ("tall", 99)]
)
def test_lookups_of_any_width_apply_the_rounded_matrix(name, width):
    M = MATRICES[name]
    encoding = QRAMBlockEncode(M, angle_bits=2)
    x = RANDOM[-1, : M.shape[1]]
    tape = built([QRAMStatePrep(x, encoding.feature_wires, angle_bits=3), encoding], width)
    expected = rounded_matrix(M, 2) @ by_definition(x, 3)[: len(x)]
    np.testing.assert_allclose(
        final_state(tape, len(encoding.wires))[: len(M)], expected, atol=1e-10
    )


def test_the_queries_prepare_the_matrix_and_leave_a_missing_row_alone():
    M = RANDOM[:3, :4]
    rows = QRAMRows(M, angle_bits=3)
    state = final_state(built([QRAMNorms(M, angle_bits=3), rows]), 4)
    np.testing.assert_allclose(state[:12], rounded_matrix(M, 3).ravel(), atol=1e-10)
    assert final_state(built([qp.X(0), qp.X(1), rows]), 4)[0b1100] == pytest.approx(1)


def amplified_cubic(M, bits):
    cubic = SingularValueTransform(QRAMBlockEncode(M, angle_bits=bits), [0, 0, 0, 1])
    point = QRAMStatePrep(RANDOM[-1, : M.shape[1]], cubic.feature_wires, angle_bits=bits + 1)
    return [Amplify([point, cubic], dict.fromkeys(cubic.ancillas, 0), rounds=1)]


def test_a_polynomial_with_amplification_is_that_of_the_rounded_rotations():
    operators = amplified_cubic(np.triu(RANDOM[:3, :3]), 2)
    expected = qp.matrix(operators[0], wire_order=range(5))[:, 0]
    np.testing.assert_allclose(final_state(built(operators), 5)[:4], expected[:4], atol=1e-10)


@pytest.mark.parametrize("width", [0, 40, 200])
@pytest.mark.parametrize("name", MATRICES)
def test_counts_equal_those_of_the_gates(name, width):
    operators = amplified_cubic(MATRICES[name], 3)
    tape, cost = built(operators, width), lookup_cost(operators, 1, Pricing(width))
    names = Counter(gate.name for gate in tape.operations)
    assert names["TemporaryAND"] == names["Adjoint(TemporaryAND)"] == cost.built_toffolis_per_row
    assert sum(names[name] for name in CLIFFORD) == cost.cliffords_per_row
    assert names["RY"] + names["RZ"] + names["PhaseShift"] == cost.rotations_per_row
    assert names.total() == (
        2 * cost.built_toffolis_per_row + cost.cliffords_per_row + cost.rotations_per_row
    )
    assert tape.num_wires == cost.qubits


@pytest.mark.parametrize(("n", "d", "bits"), [(8, 4, 3), (64, 32, 5)])
def test_toffoli_gates_against_pennylanes_estimator(n, d, bits):
    """One angle at a time, a level is PennyLane's QROM, its adder, and the QROM again."""

    def toffolis(op):
        return qre.estimate(op).gate_counts.get("Toffoli", 0)

    for lookup in plan(TreeCounts.of_shape(n, d, bits), 0):
        [level] = lookup.levels
        qrom = qre.QROM(n << level, lookup.word_bits(level), select_swap_depth=1)
        expected = 2 * toffolis(qrom) + toffolis(qre.SemiAdder(bits + 1))
        assert lookup.toffolis - lookup.erasing + lookup.reading == expected > 0


def test_a_wide_lookup_against_the_estimators_select_swap():
    lookup = Lookup(
        TreeCounts.of_shape(64, 32, 5), range(4, 5), 8
    )  # 1,024 angles, four to an entry
    qrom = qre.QROM(1024, 5, restored=False, select_swap_depth=4)
    expected = sum(qre.estimate(op).gate_counts["Toffoli"] for op in (qrom, qre.SemiAdder(6)))
    assert lookup.toffolis - lookup.erasing == expected


def test_a_full_table_is_read_as_by_pennylanes_qrom():
    table = np.random.default_rng(0).integers(2, size=(8, 2))
    ours = _read(dict(enumerate(table)), [0, 1, 2], [3, 4], [5, 6])
    theirs = [qp.QROM(table, [0, 1, 2], [3, 4], None)]
    states = [
        qp.tape.QuantumScript([*map(qp.Hadamard, range(3)), *gates], [qp.state()])
        for gates in (ours, theirs)
    ]
    np.testing.assert_allclose(*qp.execute(states, qp.device("default.qubit", wires=7)), atol=1e-12)


def test_counts_from_the_shape_are_those_of_a_matrix_without_zeros():
    rows = rounded_directions(RANDOM[:27, :22], 20)
    counted = TreeCounts.of([rows[:10], rows[10:]], 5, 5, 20)
    guessed = TreeCounts.of_shape(27, 22, 20)
    assert counted.addresses == guessed.addresses
    assert sum(counted.ones) == pytest.approx(sum(guessed.ones), rel=0.15)


def test_width_buys_gates_and_a_triangle_saves_them():
    M = np.random.default_rng(0).normal(size=(128, 128))
    dense, triangle = (
        lookup_cost([QRAMBlockEncode(matrix, angle_bits=5)], 1, Pricing(0))
        for matrix in (M, np.triu(M))
    )
    assert triangle.toffolis_per_row < 0.7 * dense.toffolis_per_row
    qubits, toffolis = ([w[key] for w in dense.widths] for key in ("qubits", "toffolis_per_row"))
    assert qubits == sorted(qubits)
    assert toffolis == sorted(toffolis, reverse=True)
    assert toffolis[0] > 10 * toffolis[-1]


def test_refusals(monkeypatch):
    with pytest.raises(ValueError, match="Give them angle_bits"):
        built([QRAMBlockEncode(RANDOM)])
    with pytest.raises(ValueError, match="0 or more"):
        built([QRAMBlockEncode(RANDOM, angle_bits=3)], -1)
    cubic = SingularValueTransform(QRAMBlockEncode(RANDOM, angle_bits=3), [0, 0, 0, 1])
    with pytest.raises(TooLargeError, match="too many to build"):
        built([Amplify([cubic], {0: 0}, rounds=10_000)])
