"""Replace the templates at the start of a circuit by the state that they make.

What follows them, such as a postselection, trainable layers or any observable, then runs on the
few wires that hold a vector. A heralded map's block gives the amplitudes of success, but only the
probability of failure. The failure branch gets a *stand-in* of that probability, which most
measurements never see.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import CountsMP, ExpectationMP, ProbabilityMP, SampleMP, VarianceMP
from pennylane.operation import Channel, Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.emulator.blocks import holds_vector, outputs
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError
from qsfa_pl.emulator.gates import simulate
from qsfa_pl.errors import TooLargeError
from qsfa_pl.templates import Amplify, FrobeniusTest, Heralded, QRAMNorms, QRAMRows, QRAMStatePrep
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate, real_if_close
from qsfa_pl.templates.plumbing.tensors import like, pad, squared_norms, together, unit_rows
from qsfa_pl.templates.plumbing.walk import unwrap
from qsfa_pl.templates.transforms.heralded import Flagged

# A complex amplitude, and the copies that padding, stacking and the simulator make of it.
_BYTES_PER_AMPLITUDE = 64
_NOT_UNITARY = (Channel, qp.ops.MidMeasure, qp.ops.Conditional, qp.Projector)


@dataclass(frozen=True)
class Opening:
    """A preparation, perhaps a heralded map and its amplification, and the rest of a circuit."""

    preparation: Operator
    """The operator that holds the data. Of a matrix's two queries, it is the first."""
    others: list[Hashable]
    """The prepared wires that hold no features."""
    feature: list[Hashable]
    n_features: int
    mapping: Heralded | None = None
    rounds: int = 0
    rest: Sequence[Operator] = ()


def opening_of(ops: Sequence[Operator]) -> Opening | None:
    """The start of a circuit, if blocks determine its state."""
    match ops:
        case [Amplify() as op, *rest]:
            inner = opening_of(op.steps)
            if inner is None or inner.mapping is None or inner.rest or inner.rounds:
                return None
            on_flag = op.good == {inner.mapping.flag: 1}
            return replace(inner, rounds=op.rounds, rest=rest) if on_flag else None
        case [FrobeniusTest() as op, *rest] if not op.stands_for:
            others = [op.wires[0], *op.index_wires]
            found = Opening(op, others, op.feature_wires, op.rows_shape[1], op.feature_map)
        case [op, Heralded() as mapping, *rest] if holds_vector(op):
            feature = mapping.template.feature_wires
            others = list(op.wires[: -len(feature)])
            if list(op.wires) != others + feature or set(others) & set(mapping.wires):
                return None
            found = Opening(op, others, feature, 1 << len(feature), mapping)
        case [QRAMStatePrep() as op, *rest]:
            found = Opening(op, [], list(op.wires), qp.math.shape(op.data[0])[-1])
        case [QRAMNorms() as op, QRAMRows() as rows, *rest]:
            matrix, index = op.hyperparameters["matrix"], list(op.wires)
            if rows.hyperparameters["matrix"] != matrix or list(rows.wires[: len(index)]) != index:
                return None
            found = Opening(op, index, list(rows.wires[len(index) :]), matrix.shape[1])
        case _:
            return None
    if found.mapping is None and rest and _maps_the_features(rest[0], found):
        return replace(found, mapping=rest[0], rest=rest[1:])
    return replace(found, rest=rest)


def _maps_the_features(op: Operator, opening: Opening) -> bool:
    return (
        isinstance(op, Heralded)
        and op.template.feature_wires == opening.feature
        and not set(opening.others) & set(op.wires)
    )


def with_one_preparation(ops: Sequence[Operator]) -> list[Operator] | None:
    """The circuit with the gates before its first map replaced by their state; None if it stays.

    Those gates run on a simulator, which needs none of the map's work wires for them.
    """
    if ops and isinstance(first := ops[0], Amplify):
        if (steps := with_one_preparation(first.steps)) is None:
            return None
        with quietly():
            return [Amplify(steps, first.good, rounds=first.rounds), *ops[1:]]
    place = next((i for i, op in enumerate(ops) if isinstance(op, Flagged)), None)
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


def state_after(opening: Opening, how: Evaluation) -> tuple[Any, list[Hashable]]:
    """The amplitudes, of shape ``(batch, 2 ** len(wires))``, and their wires."""
    mapping, others = opening.mapping, opening.others
    output = opening.feature if mapping is None else mapping.template.output_wires
    wires = [*others, *output] if mapping is None else [mapping.flag, *others, *output]
    batch = opening.preparation.batch_size or 1
    size = _BYTES_PER_AMPLITUDE * batch * 2.0 ** max(len(wires), len(others + opening.feature))
    require_memory(size, f"The state of {len(wires)} wires", "Use fewer rows or points.")
    before = _prepared(opening)
    if mapping is None:
        return qp.math.reshape(pad(before, 1 << len(output)), (batch, -1)) + 0j, wires

    rows = qp.math.reshape(before, (-1, opening.n_features))
    success = outputs(mapping, rows, how)
    success = qp.math.reshape(success, (batch, 1 << len(others), -1))
    weights, passed = together(squared_norms(before), squared_norms(success))
    failure = _root(weights - passed)[..., None]
    if opening.rounds:
        good, bad = qp.math.sum(passed, axis=1), qp.math.sum(weights - passed, axis=1)
        gain, loss = rescalings(good, bad, opening.rounds)
        success, failure = success * gain[:, None, None], failure * loss[:, None, None]
    width = 1 << len(output)
    stand_in = failure * like(np.full(width, width**-0.5), failure)
    state = qp.math.stack([stand_in + 0j, pad(success, width) + 0j], axis=1)
    return qp.math.reshape(state, (batch, -1)), wires


def rescalings(good: Any, bad: Any, rounds: int) -> tuple[Any, Any]:
    """The factors on the good and the bad amplitudes after amplification, from their weights."""
    steps, sine, cosine = 2 * rounds + 1, _root(good), _root(bad)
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


def _root(probs: Any) -> Any:
    """Square roots, with the gradient 0 instead of infinity at 0."""
    return qp.math.where(probs > 0, qp.math.sqrt(qp.math.where(probs > 0, probs, 1.0)), 0.0)


def _prepared(opening: Opening) -> Any:
    """The amplitudes before any map, with axes (batch, other wires, feature)."""
    op = opening.preparation
    if holds_vector(op):
        x = pad(unit_rows(op.data[0]), opening.n_features << len(opening.others))
        return qp.math.reshape(x, (len(x), -1, opening.n_features))
    if isinstance(op, QRAMNorms):
        matrix = op.hyperparameters["matrix"]
        return pad(matrix.rows(), 1 << len(op.wires), axis=0)[None] / matrix.frobenius
    # The test's last Hadamard gate commutes with the map, so it is applied first.
    loaded = unit_rows(op.loaded_vector())
    halves = qp.math.reshape(loaded, (len(loaded), 2, -1, 1 << len(opening.feature)))
    zero, one = halves[:, 0, :, : opening.n_features], halves[:, 1, :, : opening.n_features]
    return qp.math.concatenate([zero + one, zero - one], axis=1) / 2**0.5


def shows_stand_in(opening: Opening, measurements: Sequence[Any]) -> bool:
    """Whether the stand-in reaches entries of a result, which a flag of 0 then marks.

    Raises `UnsupportedError` if it would be mixed into a result.
    """
    if opening.mapping is None:
        return False
    flag = opening.mapping.flag
    if first := next((op for op in opening.rest if flag in op.wires), None):
        if _is_success_projector(first, flag) or getattr(first, "postselect", None) == 1:
            return False
        raise UnsupportedError(first.name)
    for op in opening.rest:
        # How much of the failure branch another postselection keeps depends on its state.
        if isinstance(op, qp.Projector) or getattr(op, "postselect", None) is not None:
            raise UnsupportedError(f"a postselection on {op.wires.tolist()} without the flag")
    seeing = [m for m in measurements if not _ignores_failure(m, flag)]
    for m in seeing:
        lists_outcomes = isinstance(m, ProbabilityMP | SampleMP | CountsMP) and m.obs is None
        if not lists_outcomes or m.mv is not None or flag not in m.wires:
            raise UnsupportedError(f"the measurement {m}")
    return bool(seeing)


def _is_success_projector(op: Any, flag: Hashable) -> bool:
    is_projector = isinstance(op, qp.ops.qubit.BasisStateProjector) and flag in op.wires
    return is_projector and bool(op.data[0][op.wires.index(flag)] == 1)


def _ignores_failure(m: Any, flag: Hashable) -> bool:
    if m.obs is None:
        return isinstance(m, ProbabilityMP | SampleMP | CountsMP) and list(m.wires) == [flag]
    return isinstance(m, ExpectationMP | VarianceMP) and _is_blind_on_failure(m.obs, flag)


def _is_blind_on_failure(obs: Any, flag: Hashable) -> bool:
    """Whether an observable keeps the flag's value, and is a mere number where that is 0."""
    if isinstance(obs, qp.ops.Sum):
        return all(_is_blind_on_failure(term, flag) for term in obs.operands)
    if isinstance(obs, qp.ops.SProd):
        return _is_blind_on_failure(obs.base, flag)
    if isinstance(obs, qp.ops.Prod):
        on_flag = [factor for factor in obs.operands if flag in factor.wires]
        return len(on_flag) == 1 and _vanishes_on_failure(on_flag[0], flag)
    is_diagonal = isinstance(obs, qp.Z | qp.ops.qubit.BasisStateProjector)
    of_flag_alone = is_diagonal and list(obs.wires) == [flag]
    return of_flag_alone or isinstance(obs, qp.Identity) or _is_success_projector(obs, flag)


def _vanishes_on_failure(factor: Any, flag: Hashable) -> bool:
    if isinstance(factor, qp.ops.SProd):
        return _vanishes_on_failure(factor.base, flag)
    return _is_success_projector(factor, flag)
