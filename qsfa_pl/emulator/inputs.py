"""The vector that a circuit hands to a block, whichever operators have prepared it."""

from collections.abc import Sequence
from typing import Any

import pennylane as qp
from pennylane.operation import Channel, Operator

from qsfa_pl import templates as t
from qsfa_pl.emulator.evaluation import UnsupportedError
from qsfa_pl.emulator.gates import simulate
from qsfa_pl.errors import TooLargeError
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate, real_if_close
from qsfa_pl.templates.plumbing.tensors import pad
from qsfa_pl.templates.plumbing.walk import unwrap

# An amplitude below this is what the rounding of gates leaves of 0.
_ROUNDING = 1e-12
_NOT_UNITARY = (Channel, qp.ops.MidMeasure, qp.ops.Conditional, qp.Projector)


def holds_vector(op: Operator) -> bool:
    """Whether the operator's data is the state that it prepares."""
    return isinstance(op, t.QRAMStatePrep) or (isinstance(op, qp.StatePrep) and not op.is_sparse)


def with_one_preparation(ops: Sequence[Operator]) -> list[Operator] | None:
    """The circuit with the gates before its first map replaced by their state; None if it stays.

    Those gates run on a simulator, which needs none of the map's work wires for them.
    """
    if ops and isinstance(first := ops[0], t.Amplify):
        if (steps := with_one_preparation(first.steps)) is None:
            return None
        with quietly():
            return [t.Amplify(steps, first.good, rounds=first.rounds), *ops[1:]]
    place = next((i for i, op in enumerate(ops) if isinstance(op, t.Heralded | t.ReadOut)), None)
    if place is None:
        return None
    mapping: Any = ops[place]
    before, feature = ops[:place], mapping.template.feature_wires
    used = qp.wires.Wires.all_wires([op.wires for op in before])
    wires = [*(wire for wire in used if wire not in feature), *feature]
    if _has_rule(before, wires) or set(wires[: -len(feature)]) & set(mapping.wires):
        return None
    can_fail = (BlockTemplate, t.Amplify, t.FrobeniusTest)
    if any(isinstance(unwrap(op)[0], can_fail + _NOT_UNITARY) for op in before):
        return None
    with quietly():
        tape = qp.tape.QuantumScript(before, [qp.state()])
    try:
        state = real_if_close(simulate(tape, wires, seed=0))
    except TooLargeError:
        return None
    with quietly():
        return [qp.StatePrep(state, wires), *ops[place:]]


def _has_rule(before: Sequence[Operator], wires: list[Any]) -> bool:
    match before:
        case [op]:
            return (holds_vector(op) or isinstance(op, Template)) and list(op.wires) == wires
        case [t.QRAMNorms(), t.QRAMRows()]:
            return True
    return False


def as_input(x: Any, template: BlockTemplate) -> Any:
    """The amplitudes on the feature wires, one vector a row, with as many as the block takes."""
    d = template.shape[1]
    if x.shape[1] <= d:
        return pad(x, d)
    if not _removes_padding(template):
        padding = qp.math.abs(x[:, d:])
        if qp.math.is_abstract(padding) or qp.math.any(padding > _ROUNDING):
            raise UnsupportedError(f"{template.name} on amplitudes beyond its {d} features")
    return x[:, :d]


def _removes_padding(op: BlockTemplate) -> bool:
    """Whether the amplitudes beyond the block's columns are known never to succeed."""
    if isinstance(op, t.EncodingProduct):
        return _removes_padding(op.factors[-1])
    if isinstance(op, t.SingularValueTransform):
        return (op.is_odd or isinstance(op, t.Whitening)) and _removes_padding(op.encoding)
    return isinstance(op, t.QRAMBlockEncode)
