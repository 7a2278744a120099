import copy

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QRAM
from qsfa_pl.templates import FrobeniusTest, QRAMNorms, QRAMRows, layout
from tests.oracles import all_pairs, blobs, frobenius_distance, on_gates

X, Y = blobs(sizes=(2, 5, 3), d=3)
X[4] = 0


def loaded(qram, label=None):
    """U V |0>, or U_k V_k |0>, as a matrix with one row for each address."""

    def circuit():
        registers = layout(qram)
        QRAMNorms(qram, registers, label=label)
        QRAMRows(qram, registers, label=label)
        return qp.state()

    return on_gates(circuit).reshape(-1, 4)[:, :3]


def assert_holds(qram, rows, labels):
    state = loaded(qram)
    addresses = [qram.address(i) for i in range(len(rows))]
    np.testing.assert_allclose(state[addresses], rows / np.linalg.norm(rows), atol=1e-13)
    for label in np.unique(labels):
        own = rows[labels == label]
        assert qram.norm(label) == pytest.approx(np.linalg.norm(own))
        np.testing.assert_allclose(
            loaded(qram, label)[: len(own)], own / np.linalg.norm(own), atol=1e-13
        )


def test_unitaries_of_corollary_one():
    assert_holds(QRAM(X, Y), X, Y)


def test_adding_and_changing_rows():
    qram, rows, labels = QRAM(X, Y), X.copy(), Y
    for number, label in enumerate([0, 7, 9, 1, 1, 1, 1]):
        row = np.array([number, -1.0, 0.5])
        assert qram.add(row, label) == len(rows)
        rows, labels = np.vstack([rows, row]), np.append(labels, label)
    rows[3] = [-5, 0, 1]
    qram.update(3, rows[3])
    assert_holds(qram, rows, labels)


def test_an_update_touches_one_path():
    qram = QRAM(*blobs(sizes=(256,) * 4))
    before, row_trees = copy.deepcopy(qram), list(qram._row_trees)
    qram.update(17, [9, 9, 9, 9])
    assert sum(a is not b for a, b in zip(row_trees, qram._row_trees, strict=True)) == 1
    changed = [np.sum(before._class_trees[k] != qram._class_trees[k]) for k in qram.classes]
    assert sorted(changed) == [0, 0, 0, 9]
    assert np.sum(before._top != qram._top) == 3


def test_a_template_keeps_the_qram_as_it_was():
    qram = QRAM(X, Y)
    op = FrobeniusTest(X[0], qram, label=1)
    qram.update(int(np.flatnonzero(Y == 1)[0]), [100, 0, 0])
    probs = on_gates(lambda: (qp.apply(op), qp.probs(0))[1])
    assert probs[1] == pytest.approx(frobenius_distance(X[0], X[Y == 1]))


def test_derivatives_of_all_pairs():
    Xdot, expected = QRAM(X, Y).derivatives(), all_pairs(X, Y)
    np.testing.assert_allclose(Xdot.T @ Xdot, expected.T @ expected, atol=1e-12)


def test_sampled_derivatives_are_pairs_within_a_class():
    rows, labels = blobs(sizes=(20, 20))
    qram, every = QRAM(rows, labels), all_pairs(rows, labels)
    assert len(qram.derivatives("paper", 0)) == 2 * np.ceil(20 * np.log(20))
    few = qram.derivatives(5, 0) * np.sqrt(10 / len(every))
    assert all(np.isclose(np.abs(every), np.abs(row)).all(axis=1).any() for row in few)
    many = qram.derivatives(50_000, 0)
    np.testing.assert_allclose(many.T @ many, every.T @ every, atol=0.03)
    np.testing.assert_array_equal(qram.derivatives(5, 1), qram.derivatives(5, 1))


def test_mu():
    M = np.array([[1.0, -2, 0], [0, 1, 2], [2, 0, 1]])
    assert QRAM(M).mu((0.5,)) == (pytest.approx(3), 0.5)
    assert QRAM([[3.0, 4.0]]).mu() == (pytest.approx(5), None)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda q: q.add([1, 2], 0), "shape"),
        (lambda q: q.add([1, 2, np.inf], 0), "infinity"),
        (lambda q: q.add([1, 2, 3]), "label"),
        (lambda q: q.norm("z"), "No class"),
        (lambda q: q.derivatives(0), "n_derivatives"),
        (lambda q: FrobeniusTest(X[0], q), "Choose one class"),
    ],
)
def test_bad_input_changes_nothing(act, message):
    qram = QRAM(X, Y)
    with pytest.raises(ValueError, match=message):
        act(qram)
    assert qram.shape == X.shape
