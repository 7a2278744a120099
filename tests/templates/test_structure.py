"""Each level of decomposition shows the next level of the paper, and labels say what matters."""

from collections import Counter

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl.templates import (
    Amplify,
    EncodingProduct,
    FrobeniusTest,
    Heralded,
    QRAMBlockEncode,
    SingularValueTransform,
    SlowFeatureMap,
    Whitening,
)
from tests.oracles import PLAIN

X, XDOT = np.array([[0.9, -0.2], [0.1, 1.0]]), np.array([[0.05, 1.0]])
SLOW = SlowFeatureMap(X, XDOT, theta=0.15, delta=6, epsilon=0.3)
QUERIES = {f"QRAM{kind}" for kind in ("Norms", "Rows", "StatePrep")}
QUERIES |= {f"Adjoint({name})" for name in QUERIES}


def boxes(op):
    return [part.name for part in op.decomposition() if part.name not in PLAIN]


def test_the_levels_of_algorithm_1():
    assert boxes(SLOW) == ["Whitening", "SlowProjection"]
    assert set(boxes(SLOW.whitening)) == {"QRAMBlockEncode", "Adjoint(QRAMBlockEncode)"}
    assert set(boxes(SLOW.projection)) == {"EncodingProduct", "Adjoint(EncodingProduct)"}
    assert boxes(SLOW.projection.encoding) == ["Whitening", "QRAMBlockEncode"]
    assert boxes(SLOW.whitening.encoding) == ["QRAMNorms", "Adjoint(QRAMRows)"]


def test_the_levels_of_algorithm_2():
    test = FrobeniusTest([1, 2], X, feature_map=SLOW)
    assert boxes(test) == ["QRAMStatePrep", "QRAMNorms", "QRAMRows", "SlowFeatureMap"]


def cube(matrix, **options):
    return SingularValueTransform(QRAMBlockEncode(matrix, **options), [0, 0, 0, 1])


WHITENING = 2 * SLOW.whitening.degree
MAP = WHITENING + SLOW.projection.degree * (WHITENING + 2)


@pytest.mark.parametrize(
    ("op", "expected"),
    [
        (cube(X), 6),
        (cube(X, mu=0.5), 6),
        (cube(qp.numpy.array(X)), 6),
        (SLOW, MAP),
        (FrobeniusTest([1, 2], X[:1]), 3),
        (FrobeniusTest(qp.H(0), X), 2),
        (Amplify([FrobeniusTest([1, 2], X, feature_map=SLOW)], {1: 1}, rounds=1), 3 * (3 + MAP)),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_specs_counts_the_queries(op, expected):
    @qp.transforms.decompose(gate_set=QUERIES | PLAIN)
    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        qp.apply(op)
        return qp.probs(0)

    counts = Counter(qp.specs(circuit, level="user", compute_depth=False)().resources.gate_types)
    assert sum(counts[name] for name in QUERIES) == op.queries == expected


def test_queries_and_labels_need_no_gates(monkeypatch):
    monkeypatch.delattr("qsfa_pl.templates.data.loading._level")
    op = Whitening(np.diag(np.geomspace(1, 1e-5, 64)))
    assert op.queries == pytest.approx(2 * op.function.degree_estimate, rel=0.3)
    assert op.label().startswith("Whitening(degree~")


def test_labels_and_repr():
    degree = SLOW.projection.degree
    assert SLOW.projection.label() == f"SlowProjection(theta=0.15, degree={degree})"
    op = Amplify([Heralded(cube(X))], {0: 1}, rounds=2)
    assert op.label() == "Amplify(Heralded, rounds=2)"
    assert repr(op) == (
        "Amplify(Heralded(SingularValueTransform(QRAMBlockEncode(2x2), degree=3)), rounds=2, "
        "wires=[0, 1, 2, 3])"
    )
    product = EncodingProduct(qp.adjoint(Whitening(X)), SLOW.projection)
    assert product.label() == "EncodingProduct(Whitening†, SlowProjection)"
