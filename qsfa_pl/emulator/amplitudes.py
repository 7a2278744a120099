"""The amplitudes that go into a block and come out of it, in the array library of the data."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Channel, Operator

from qsfa_pl.emulator.blocks import block_of
from qsfa_pl.emulator.emulation import Emulation
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError
from qsfa_pl.emulator.gates import simulate
from qsfa_pl.emulator.metric import Metric
from qsfa_pl.errors import TooLargeError
from qsfa_pl.linalg.arrays import is_traced
from qsfa_pl.templates import (
    Amplify,
    EncodingProduct,
    FrobeniusTest,
    Heralded,
    QRAMBlockEncode,
    QRAMNorms,
    QRAMRows,
    QRAMStatePrep,
    SingularValueTransform,
    Whitening,
)
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate, real_if_close
from qsfa_pl.templates.plumbing.tensors import is_complex, pad, product, scaled, together
from qsfa_pl.templates.plumbing.walk import unwrap

# An amplitude below this is what the rounding of gates leaves of 0.
_ROUNDING = 1e-12
_NOT_UNITARY = (Channel, qp.ops.MidMeasure, qp.ops.Conditional, qp.Projector)


def as_rows(x: Any) -> Any:
    """A vector or a batch of them, as a batch."""
    return qp.math.reshape(x, (-1, qp.math.shape(x)[-1]))


def unit_rows(x: Any) -> Any:
    """A vector or a batch of them as rows of length 1, even if their squares would overflow."""
    x = scaled(as_rows(x))
    return x / qp.math.sqrt(squared_norms(x))[:, None]


def squares(amplitudes: Any) -> Any:
    """The squared size of each entry. Unlike ``abs``, it has a gradient at 0."""
    if is_complex(amplitudes):
        return qp.math.real(amplitudes) ** 2 + qp.math.imag(amplitudes) ** 2
    return amplitudes**2


def squared_norms(vectors: Any) -> Any:
    """The squared length of the vectors on the last axis."""
    if not is_traced(vectors) and not is_complex(vectors):
        return np.einsum("...i,...i->...", vectors, vectors)
    return qp.math.sum(squares(vectors), axis=-1)


def not_negative(probs: Any) -> Any:
    """Probabilities that came from a difference, without the rounding below 0."""
    return qp.math.where(probs > 0, probs, 0.0)


def root(probs: Any) -> Any:
    """Square roots, with the gradient 0 instead of infinity at 0."""
    return qp.math.where(probs > 0, qp.math.sqrt(qp.math.where(probs > 0, probs, 1.0)), 0.0)


def measured(metric: Metric, rows: Any) -> Any:
    """``metric(rows)``, where the rows or the map may be traced."""
    if not (is_traced(rows) or is_traced(metric.basis.vectors)):
        return metric(rows)
    span = metric.basis.span
    inside = rows if span is None else product(rows, span.vectors.T)
    images, gains = together(product(inside, qp.math.T(metric.basis.vectors)), metric.gains)
    if span is None or not metric.rest_gain:
        return images * gains
    rows, used = together(rows, span.used.astype(float))
    rest = rows * used - product(inside, span.vectors)
    return qp.math.concatenate([images * gains, metric.rest_gain * rest], axis=-1)


def rescalings(good: Any, bad: Any, rounds: int) -> tuple[Any, Any]:
    """The factors on the good and the bad amplitudes after amplification, from their weights."""
    steps, sine, cosine = 2 * rounds + 1, root(good), root(bad)
    angle = qp.math.arctan2(sine, cosine)
    # Where a part is empty, its factor is the limit of the ratio.
    ratios = [
        qp.math.where(part > 0, wave / qp.math.where(part > 0, part, 1.0), float(limit))
        for part, wave, limit in [
            (sine, qp.math.sin(steps * angle), steps),
            (cosine, qp.math.cos(steps * angle), steps * (-1) ** rounds),
        ]
    ]
    return ratios[0], ratios[1]


@singledispatch
def images_of(template: BlockTemplate, rows: Any, how: Evaluation) -> Any:
    """The block times each of `rows`. A rule for this need never form the block."""
    return product(rows, qp.math.T(block_of(template, how)))


@images_of.register
def _heralded(op: Heralded, rows: Any, how: Evaluation) -> Any:
    return images_of(op.template, rows, how)


@singledispatch
def amplitudes_of(template: BlockTemplate, preparation: Operator, emulation: Emulation) -> Any:
    """The output of `template` on success, with shape ``(batch, rows of the block)``."""
    if not holds_vector(preparation):
        raise UnsupportedError(preparation.name)
    return outputs(template, unit_rows(preparation.data[0]), emulation)


def outputs(op: Any, x: Any, emulation: Emulation) -> Any:
    """What a block or a heralded map makes of each row of amplitudes on its feature wires."""
    template = op.template if isinstance(op, Heralded) else op
    x, how = as_input(x, template), emulation.settle(template)
    if not is_complex(x):
        return images_of(op, x, how)
    # The rules take real vectors, and the map is linear.
    return images_of(op, qp.math.real(x), how) + 1j * images_of(op, qp.math.imag(x), how)


def holds_vector(op: Operator) -> bool:
    """Whether the operator's data is the state that it prepares."""
    return isinstance(op, QRAMStatePrep) or (isinstance(op, qp.StatePrep) and not op.is_sparse)


def with_one_preparation(ops: Sequence[Operator]) -> list[Operator] | None:
    """The circuit with the gates before its first map replaced by their state; None if it stays.

    Those gates run on a simulator, which needs none of the map's work wires for them.
    """
    if ops and isinstance(first := ops[0], Amplify):
        if (steps := with_one_preparation(first.steps)) is None:
            return None
        with quietly():
            return [Amplify(steps, first.good, rounds=first.rounds), *ops[1:]]
    place = next((i for i, op in enumerate(ops) if hasattr(op, "flag")), None)
    if place is None:
        return None
    mapping: Any = ops[place]
    before, feature = ops[:place], mapping.template.feature_wires
    used = qp.wires.Wires.all_wires([op.wires for op in before])
    wires = [*(wire for wire in used if wire not in feature), *feature]
    if _has_rule(before, wires) or set(wires[: -len(feature)]) & set(mapping.wires):
        return None
    can_fail = (BlockTemplate, Amplify, FrobeniusTest)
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
        case [QRAMNorms(), QRAMRows()]:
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
    if isinstance(op, EncodingProduct):
        return _removes_padding(op.factors[-1])
    if isinstance(op, SingularValueTransform):
        return (op.is_odd or isinstance(op, Whitening)) and _removes_padding(op.encoding)
    return isinstance(op, QRAMBlockEncode)


def prepare_one_matrix(norms: QRAMNorms, rows: QRAMRows) -> bool:
    """Whether the two queries are those of one matrix, on one index register."""
    same = rows.hyperparameters["matrix"] == norms.hyperparameters["matrix"]
    return same and list(rows.wires[: len(norms.wires)]) == list(norms.wires)
