"""One small operator for each public template, for the drawings in the API reference."""

from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl import templates as t

M, XDOT = np.array([[0.9, -0.2], [0.1, 1.0]]), np.array([[0.05, 1.0], [0.05, -1.0]])
ROWS, CLASSES = np.array([[1.0, 2.0], [2.0, 1.0], [-1.0, 1.0], [-2.0, 1.0]]), [0, 0, 1, 1]
POINT = np.array([3.0, 4.0])
# So wide a step and so large an error keep each polynomial short enough to draw.
STEP: dict[str, Any] = {"theta": 0.15, "delta": 9.0, "epsilon": 0.3}


def examples() -> dict[str, Any]:
    """The operators by their templates' names. Draw ``op.decomposition()`` of each."""
    encoding, cube = t.QRAMBlockEncode(M), [0, 0, 0, 1]
    heralded = t.Heralded(encoding)
    average = [qp.H("a"), qp.CNOT(["a", "x"]), qp.H("a")]
    operators = [
        t.Amplify([t.QRAMStatePrep(POINT, 2), heralded], {heralded.flag: 1}, rounds=1),
        t.ClassScores(ROWS, CLASSES, depth=3),
        t.CustomEncoding(average, feature_wires=["x"]),
        t.EncodingProduct(t.QRAMBlockEncode(XDOT), t.Whitening(M, epsilon=0.3)),
        t.EvolutionEncoding(qp.H(0), qp.RZ(0.5, 0), n_steps=4, wires=[0]),
        t.FrobeniusTest(POINT, ROWS, feature_map=t.SlowFeatureMap(M, XDOT, **STEP)),
        heralded,
        t.MatrixInverse(encoding, epsilon=0.3),
        t.PolarFactor(encoding, epsilon=0.1),
        t.QRAMBlockEncode(ROWS),
        t.QRAMNorms(ROWS),
        t.QRAMRows(ROWS),
        t.QRAMStatePrep([1, 2, 3, 4], [0, 1]),
        t.ReadOut(encoding),
        t.SingularValueTransform(encoding, cube),
        t.SlowFeatureMap(M, XDOT, **STEP),
        t.SlowProjection(M, XDOT, **STEP),
        t.StackedEncoding(M, XDOT),
        t.StateEncoding([qp.X(0), qp.H(0)], wires=[0]),
        t.TensorBlockEncode(M, degree=2),
        t.TensorClassScores(ROWS, CLASSES, degree=2, depth=3),
        t.TensorStatePrep(POINT, [0, 1], degree=2),
        t.ThresholdProjection(t.QRAMBlockEncode(np.diag([0.1, 1.6])), **STEP),
        t.Whitening(M, epsilon=0.3),
    ]
    return {op.name: op for op in operators}


def wire_labels(op: Any) -> dict[Any, str]:
    """A name for each wire of an example, such as "work 0", from top to bottom."""
    sizes = op.register_sizes
    names = [f"{role} {i}" if n > 1 else role for role, n in sizes.items() for i in range(n)]
    return dict(zip(sorted(op.wires) if op.name == "Amplify" else op.wires, names, strict=True))
