"""Draw the manual's circuits from the templates: ``python docs/figures/circuits.py``.

The data is tiny, so that each drawing fits a page. More data only widens the registers.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl import templates as t

X, XDOT = np.eye(4) + 0.2, np.diag([0.2, 1.5, 1.5, 1.5])
POINT, CLASSES = np.arange(1.0, 5), [0, 0, 1, 1]


def draw(name: str, operators: list[Any], labels: dict[Any, str], measured: Any = ()) -> None:
    """Write ``circuit-NAME.png``, with the wires in the order of `labels`."""
    used = qp.wires.Wires.all_wires([op.wires for op in operators])
    tape = qp.tape.QuantumScript(operators, [qp.probs(list(measured))] if len(measured) else [])
    [tape], _ = qp.map_wires(tape, labels)
    figure, ax = qp.drawer.tape_mpl(
        tape,
        wire_order=[label for wire, label in labels.items() if wire in used],
        style="pennylane",
        fontsize=20,
        label_options={"fontsize": 20, "ha": "right"},
    )
    ax.set_xlim(left=-3.6)
    figure.set_figwidth(np.ptp(ax.get_xlim()))
    figure.savefig(Path(__file__).with_name(f"circuit-{name}.png"), dpi=52)


def named(**registers: Any) -> dict[Any, str]:
    """A label for each wire of these registers."""
    return {
        wire: f"{role} {i}" if len(wires) > 1 else role
        for role, wires in registers.items()
        for i, wire in enumerate(wires)
    }


def of_block(block: Any) -> dict[Any, str]:
    """Labels for a block template, whose work wires come first."""
    return named(work=block.wires[: block.n_work], feature=block.feature_wires)


def main() -> None:
    loading = t.QRAMStatePrep(POINT, [0, 1])
    draw("loading", loading.decomposition(), named(feature=[0, 1]))
    encoding = t.QRAMBlockEncode(X)
    transform = t.SingularValueTransform(encoding, [0, 0, 0, 1])
    draw("qsvt", transform.decomposition(), of_block(transform))

    r = t.layout(X, XDOT, n_rows=4)
    labels = named(test=[r.test], index=r.index, feature=r.feature, work=r.work, flag=[r.flag])
    draw("encoding", [t.QRAMNorms(X, r), t.QRAMRows(X, r)], labels)
    for construction in ("nested", "polar"):
        slow_map = t.SlowFeatureMap(X, XDOT, r, theta=0.3, delta=3, construction=construction)
        draw(construction, slow_map.decomposition(), labels)
    draw("distance", t.FrobeniusTest(POINT, X, r).decomposition(), labels, [r.test])
    test = t.FrobeniusTest(POINT, X, r, feature_map=t.SlowFeatureMap(X, XDOT, theta=0.3, delta=3))
    draw("coherent", test.decomposition(), labels, [r.test, r.flag])
    centred = np.vstack([X, -X]) + np.repeat([[1.0], [-1.0]], 4, axis=0)
    step: dict[str, Any] = {"theta": 0.9, "delta": 0.6, "epsilon": 0.05, "construction": "stack"}
    stack = t.SlowFeatureMap(centred, labels=[0] * 4 + [1] * 4, **step)
    test = t.FrobeniusTest(POINT, X, feature_map=stack)
    *loading, mapping, last = test.decomposition()
    steps = [*loading, *mapping.decomposition(), last]
    own = qp.registers(test.register_sizes)
    order = {role: own[role] for role in ("test", "index", "feature", "work", "flag")}
    draw("stack", steps, named(**order), test.wires[:2])

    scores = t.ClassScores(X, CLASSES, depth=3)
    point = t.QRAMStatePrep(POINT, scores.feature_wires)
    draw("direct", [point, *scores.decomposition()], of_block(scores), scores.wires)
    scores = t.TensorClassScores(X, CLASSES, degree=2, depth=3)
    copies = t.TensorStatePrep(POINT, scores.feature_wires, degree=2)
    draw("tensor", [*copies.decomposition(), scores], of_block(scores), scores.wires)


if __name__ == "__main__":
    main()
