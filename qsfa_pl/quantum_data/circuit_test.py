"""Algorithm 2 for a point or rows that come from circuits."""

from collections.abc import Hashable, Sequence
from math import sqrt
from typing import Any

import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError
from qsfa_pl.emulator.outcomes import Outcomes, ending_in, frobenius
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.qram.trees import feature_qubits, qubits
from qsfa_pl.quantum_data.encodings import PreparedRows, StateEncoding, in_full, once, uniform
from qsfa_pl.templates.algorithms.frobenius_test import HadamardTest
from qsfa_pl.templates.base import Parts, Template, flip_if, is_circuit, quietly
from qsfa_pl.templates.data.queries import QRAMNorms, QRAMRows, QRAMStatePrep
from qsfa_pl.templates.plumbing.block import BlockTemplate, real_if_close, require_block
from qsfa_pl.templates.plumbing.registers import Placement, Registers
from qsfa_pl.templates.plumbing.subcircuit import (
    Recipe,
    Selected,
    Subcircuit,
    controlled,
    spare_labels,
)
from qsfa_pl.templates.plumbing.tensors import as_vectors, is_complex
from qsfa_pl.templates.plumbing.user_circuits import (
    CircuitError,
    checked_gates,
    listed,
    operators_of,
    wires_of,
)
from qsfa_pl.templates.transforms.heralded import Heralded


class CircuitTest(HadamardTest):
    """What `FrobeniusTest` gives if its point or its rows are not arrays.

    A rotation of the test wire weighs the point against the rows. The point is then prepared where
    that wire is 0, and the row that the index selects where it is 1.
    """

    shown_as = stands_for = "FrobeniusTest"

    def __init__(
        self, x: Any, rows: Any, place: Placement, feature_map: Any, label: Hashable
    ) -> None:
        if not isinstance(place, Registers | None):
            place = list(place)
        flagged = feature_map is not None or isinstance(rows, Operator)
        mapping = None
        if feature_map is not None:
            mapping = require_block(feature_map, "feature_map", trainable=True)
        point, rows = _read(x, rows, label, mapping, place)
        needs = [] if mapping is None else [mapping.n_work]
        if _can_fail(rows):
            needs.append(rows.n_work)
        work = max(needs, default=0) + (len(needs) == 2)
        settings = {"point": point, "rows": rows, "mapping": mapping}
        super().__init__(place=place, shape=rows.shape, flagged=flagged, work=work, **settings)

    def claim(self, inverted: bool) -> tuple[list[Hashable], list[Hashable]] | None:
        """The flag, if there is one, stays in use."""
        flag = list(self.wires[1 : 1 + self._widths()["flag"]])
        return (flag, flag) if flag else None

    def _wrapped(self) -> list[Template]:
        return [] if (op := self.inner("mapping")) is None else [op]

    def _gates(self) -> list[Operator]:
        return in_full(self._parts(False))

    def _parts(self, estimate: bool) -> Parts:
        test, point = self.wires[0], self.inner("point").on(self.feature_wires)
        length = 1.0
        if isinstance(point, QRAMStatePrep):
            length = qp.math.sqrt(qp.math.sum(point.data[0] ** 2, axis=-1))
        scale, loading = self._loading()
        start = [qp.RY(2 * qp.math.arctan(scale / length), test), Selected(point, [test], [0])]
        return once(start) + loading + once([*self._flagging(), qp.Hadamard(test)])

    def _loading(self) -> tuple[Any, Parts]:
        """The parts that fill the index and load the rows, and the factor that they divide by."""
        test, index, feature = self.wires[0], self.index_wires, self.feature_wires
        rows = self.inner("rows")
        spread = uniform(rows.shape[0], index)
        if isinstance(rows, PreparedRows):
            selection = rows.selection(index, feature)
            return 1.0, once(spread) + [(Selected(op, [test], [1]), n) for op, n in selection]
        if isinstance(rows, BlockTemplate):
            # The adjoint of the encoding takes a row's number to that row.
            rows = self._on_last_wires(rows)
            pairs = zip(index[::-1], rows.output_wires[::-1], strict=False)
            number = [flip_if([test, source], target, 1) for source, target in pairs]
            return rows.normalisation, once(spread + number + controlled(qp.adjoint(rows), [test]))
        steps = [Selected(QRAMRows(rows, wires=index + feature), [test], [1])]
        if index:
            norms, spread = QRAMNorms(rows, wires=index), Subcircuit(spread, index)
            steps = [Selected(spread, [test], [0]), Selected(norms, [test], [1]), *steps]
        return rows.frobenius / sqrt(rows.shape[0]), once(steps)

    def _flagging(self) -> list[Operator]:
        """The map, if there is one, and the flag that says that it and the loading succeeded."""
        if not self._widths()["flag"]:
            return []
        rows, mapping, gates = self.inner("rows"), self.inner("mapping"), []
        zeros = list(self.wires[-len(rows.wires) :][: rows.n_work]) if _can_fail(rows) else []
        if mapping is not None:
            if zeros:  # one wire records the loading, so that the map can reuse its work wires
                record = self.wires[2 + len(self.index_wires)]
                gates, zeros = [flip_if(zeros, record), qp.X(record)], [record]
            gates.append(mapping := self._on_last_wires(mapping))
            zeros += mapping.ancillas
        return [*gates, flip_if(zeros, self.wires[1]) if zeros else qp.X(self.wires[1])]


@ending_in.register
def _emulated(
    last: CircuitTest, before: Sequence[Operator], wanted: set[Hashable], how: Evaluation
) -> Outcomes:
    """Against stored rows, the emulator simulates only the circuit of the point."""
    point, rows, mapping = map(last.inner, ("point", "rows", "mapping"))
    if before or not isinstance(rows, StoredMatrix):
        raise UnsupportedError(last.name)
    x = real_if_close(point.applied_to())[None]
    if mapping is not None:
        if is_complex(x) and _holds_circuits(mapping):  # the map may then be complex too
            raise UnsupportedError(last.name)
        with quietly():
            mapping = Heralded(mapping, wires=[last.wires[1], *last.wires[-len(mapping.wires) :]])
    how.used.add("earlier gates on a state vector")
    return frobenius(last, x, rows, mapping, wanted, how)


def _holds_circuits(setting: Any) -> bool:
    if isinstance(setting, Template):
        setting = tuple(setting.settings().values())
    return isinstance(setting, Recipe) or (
        type(setting) is tuple and any(map(_holds_circuits, setting))
    )


def _can_fail(rows: Any) -> bool:
    return isinstance(rows, BlockTemplate) and not isinstance(rows, PreparedRows)


def _read(
    x: Any, rows: Any, label: Hashable, mapping: BlockTemplate | None, place: Placement
) -> tuple[Template, Any]:
    """The template that prepares the point, and the rows as a block template or a stored matrix."""
    # The wires that the circuits may be written on, in order of precedence.
    choices = [rows.feature_wires] if isinstance(rows, PreparedRows) else []
    circuits = {"x": x} if is_circuit(x) or (isinstance(x, list) and not x) else {}
    widths = {} if mapping is None else {"feature_map": mapping.shape[1]}
    if not circuits:
        x = as_vectors(x)[0]
        widths["x"] = qp.math.shape(x)[-1]
    if not is_circuit(rows):
        rows = as_matrix(rows, "rows", label)
    elif label is not None:
        raise ValueError("label= selects a class of a QRAM, and these rows are none. Leave it out.")
    elif isinstance(rows, Operator):
        rows = require_block(rows, "rows", trainable=True)
    else:
        rows = listed(rows, "rows")
        circuits |= {f"rows[{i}]": circuit for i, circuit in enumerate(rows)}
    if not isinstance(rows, list):
        widths["rows"] = rows.shape[1]
    if len(set(widths.values())) > 1:
        raise ValueError(f"The numbers of features must be the same, but they are {widths}.")

    size = feature_qubits(max(widths.values())) if widths else None
    if isinstance(place, Registers):
        size = size or len(place.feature)
        choices.insert(0, list(place.feature))
    elif isinstance(place, list):
        size = size or max(1, len(place) - 1 - qubits(len(rows)))
        choices.insert(0, place[-size:])
    if size:
        choices.append(list(range(size)))
    offered = choices[0] if choices else None
    operators = {name: operators_of(c, name, offered) for name, c in circuits.items()}
    used = wires_of(op for ops in operators.values() for op in ops)
    if not widths and len(used) <= (size or len(used)):
        # Distances between circuits do not depend on the order of their wires.
        choices.append(used + spare_labels(used, (size or max(1, len(used))) - len(used)))
    system = _containing(used, choices)

    gates = {name: checked_gates(ops, name, system) for name, ops in operators.items()}
    with quietly():
        point = Subcircuit(gates.pop("x"), system) if "x" in gates else QRAMStatePrep(x, system)
        if gates:
            rows = StateEncoding(list(gates.values()), system).nested()
        return point.nested(), rows


def _containing(used: list[Hashable], choices: Sequence[list[Hashable]]) -> list[Hashable]:
    for wires in choices:
        if set(used) <= set(wires):
            return wires
    raise CircuitError(
        f"The circuits act on the wires {used}, but the feature wires are {choices[0]}. Write them "
        f"on those wires or on 0 to {len(choices[0]) - 1}, or give registers with their wires."
    )
