"""`ClassScores` as gates, as a plain block and on the emulator, against NumPy's SVD."""

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from qsfa_pl import QRAM
from qsfa_pl.templates import Amplify, ClassScores, QRAMStatePrep, ReadOut, layout
from tests.direct_oracles import filtered_least_squares, with_ones
from tests.oracles import blobs, corner, on_gates, seeds

ENCODINGS = ["triangular", "rows"]


def emulated_scores(op, points):
    """The size of each class's score, from a QNode that never leaves the blocks."""
    device = qp.device("qsfa.emulator")
    readout = ReadOut(op)

    @qp.qnode(device)
    def circuit():
        QRAMStatePrep(points, readout.template.feature_wires)
        qp.apply(readout)
        return qp.probs([readout.flag, *readout.index_wires])

    successes = circuit().reshape(len(points), 2, -1)[:, 1, : op.shape[0]]
    assert device.polynomials_used == {"exact polynomials"}
    return np.sqrt(successes) * op.normalisation * np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("sizes", "d", "depth"),
    [((2, 2), 2, 1), ((1, 5, 2), 3, 7), ((1, 1), 4, 5), ((2, 1, 1, 3, 1), 1, 9)],
    ids=["equal", "unequal", "wide", "more classes than features"],
)
def test_the_gates_apply_filtered_least_squares(encoding, sizes, d, depth):
    X, y = blobs(sizes=sizes, d=d)
    X = with_ones(X)
    op, expected = ClassScores(X, y, depth=depth, encoding=encoding), (X, y, depth)
    for block in (corner(op), op.block()):
        np.testing.assert_allclose(
            op.normalisation * block, filtered_least_squares(*expected), atol=1e-9
        )


def test_a_deep_filter_approaches_plain_least_squares():
    X, y = blobs(sizes=(5, 40, 100))
    op = ClassScores(with_ones(X), y, depth=4001)
    expected = np.linalg.lstsq(with_ones(X), np.eye(3)[y])[0].T
    np.testing.assert_allclose(op.normalisation * op.block(), expected, atol=1e-5)


def test_a_qram_gives_its_classes_in_its_own_order():
    X, y = blobs(sizes=(3, 4, 2), d=3)
    qram = QRAM(X, y)
    assert qram.classes != sorted(qram.classes)
    op = ClassScores(qram, depth=5)
    expected = filtered_least_squares(X, y, 5)[qram.classes]
    np.testing.assert_allclose(op.normalisation * op.block(), expected, atol=1e-12)


@settings(max_examples=6)
@given(seeds, st.sampled_from(ENCODINGS), st.sampled_from([3, 9]), st.integers(0, 2))
def test_the_emulator_equals_the_gates(seed, encoding, depth, rounds):
    X, y = blobs(seed, sizes=(1, 3, 2), d=3)
    points = np.random.default_rng(seed).normal(size=(2, 3))
    r = layout(X, n_classes=3, encoding=encoding)

    def circuit():
        scores = ClassScores(X, y, depth=depth, encoding=encoding)
        Amplify([QRAMStatePrep(points, r.feature), ReadOut(scores, r)], {r.flag: 1}, rounds=rounds)
        return qp.probs([*r.index, r.flag])

    device = qp.device("qsfa.emulator")
    np.testing.assert_allclose(qp.QNode(circuit, device)(), on_gates(circuit), atol=1e-9, rtol=0)
    assert device.polynomials_used == {"exact polynomials"}


@pytest.mark.parametrize("n_rows", [60, 900], ids=["wide", "tall"])
def test_the_emulator_needs_no_eigendecomposition_of_the_data(n_rows, monkeypatch):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(n_rows, 400)) * np.geomspace(1, 0.01, 400), np.arange(n_rows) % 5 // 2
    X[:, 7] = X[:, 3]
    sizes = []
    for library in scipy.linalg, np.linalg:

        def watched(a, *args, eigh=library.eigh, **kwargs):
            sizes.append(len(a))
            return eigh(a, *args, **kwargs)

        monkeypatch.setattr(library, "eigh", watched)
    points = rng.normal(size=(4, 400))
    for depth in (301, 31):
        expected = np.abs(points @ filtered_least_squares(X, y, depth).T)
        actual = emulated_scores(ClassScores(X, y, depth=depth), points)
        np.testing.assert_allclose(actual, expected, atol=1e-9, rtol=0)
    assert 0 < max(sizes) < 250


def test_the_unswapped_form_leaves_the_class_on_its_other_wires():
    X, y = blobs(sizes=(2, 3, 2), d=3)
    op = ClassScores(X, y, depth=3)
    lean, ancillas = op.unswapped()

    def circuit():
        QRAMStatePrep(X[0], op.feature_wires)
        qp.apply(lean)
        return qp.probs([*ancillas, *(wire for wire in op.wires if wire not in ancillas)])

    expected = filtered_least_squares(X, y, 3) @ X[0] / (op.normalisation * np.linalg.norm(X[0]))
    np.testing.assert_allclose(on_gates(circuit)[:4], [*expected**2, 0], atol=1e-12)
    assert "SWAP" not in lean.gate_counts()


def test_it_sits_on_listed_wires_or_on_a_layout_for_its_classes():
    X, y = blobs(sizes=(1,) * 40, d=2)
    r = layout(X, n_classes=40)
    assert ReadOut(ClassScores(X, y, depth=3), r).wires.tolist() == r.wires[1:]
    assert ClassScores(X, y, depth=3, wires=list("abcdefghi")).output_wires == list("defghi")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ClassScores(np.eye(2), [0, 1], depth=4), "odd integer"),
        (lambda: ClassScores(np.eye(2), [0, 0], depth=3), "one class"),
        (lambda: ClassScores(np.eye(2), [0, 1, 1], depth=3), "one label for each"),
        (lambda: ClassScores(np.eye(2), depth=3), "one label for each"),
        (lambda: ClassScores(QRAM(np.eye(2), [0, 1]), [0, 1], depth=3), "own labels"),
        (lambda: ClassScores(np.zeros((2, 2)), [0, 1], depth=3), "zero matrix"),
        (lambda: ClassScores(np.eye(2), [0, 1], depth=3, encoding="x"), "'triangular' or 'rows'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
