"""Exact outcome probabilities of a circuit of templates, from their blocks alone.

A heralded map acts on the feature and work wires and the flag. Its block gives the joint
probabilities of success and the other wires. Being unitary, it leaves the marginal of those other
wires as it was, and that gives the probabilities of failure. The arithmetic runs in the library of
the data that is being differentiated, so that its gradient comes by backpropagation.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import CountsMP, ExpectationMP, ProbabilityMP, SampleMP, VarianceMP
from pennylane.operation import Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.emulator.blocks import Metric, amplitudes_of, as_input, holds_vector, metric_of
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError
from qsfa_pl.emulator.states import Opening, opening_of, rescalings
from qsfa_pl.linalg.arrays import is_traced
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.templates import Amplify, FrobeniusTest, Heralded, QRAMNorms, QRAMStatePrep, ReadOut
from qsfa_pl.templates.algorithms.staged_test import StagedTest
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.tensors import (
    as_rows,
    is_complex,
    like,
    not_negative,
    pad,
    product,
    squared_norms,
    squares,
    statistic,
    together,
    unit_rows,
)


@dataclass
class Outcomes:
    """Probabilities with shape ``(batch, 2 ** len(wires))``."""

    wires: list[Hashable]
    probs: Any

    def over(self, wires: Sequence[Hashable]) -> Any:
        """The marginal on `wires`. Any that the circuit never touched is 0."""
        idle = [wire for wire in wires if wire not in self.wires]
        known = [*self.wires, *idle]
        probs = pad(self.probs[..., None], 1 << len(idle))
        probs = qp.math.reshape(probs, (-1, *(2,) * len(known)))
        axes = [1 + known.index(wire) for wire in wires]
        summed = [axis for axis in range(1, 1 + len(known)) if axis not in axes]
        ordered = qp.math.transpose(probs, [0, *axes, *summed])
        return qp.math.sum(qp.math.reshape(ordered, (len(probs), 1 << len(wires), -1)), axis=2)


def outcomes(ops: Sequence[Operator], wanted: set[Hashable], how: Evaluation) -> Outcomes:
    """A distribution that covers the `wanted` wires."""
    if not ops:
        return Outcomes([], np.ones((1, 1)))
    return ending_in(ops[-1], ops[:-1], wanted, how)


@singledispatch
def ending_in(
    last: Operator, before: Sequence[Operator], wanted: set[Hashable], how: Evaluation
) -> Outcomes:
    """`outcomes`, dispatched on the last operator. A new kind of circuit registers a rule here."""
    ops = [*before, last]
    match ops:
        case [Amplify() as op]:
            return _amplified(op, outcomes(op.steps, wanted | set(op.good), how))
        case [FrobeniusTest() as op] if not op.stands_for:
            return frobenius(op, as_rows(op.data[0]), op.rows, op.feature_map, wanted, how)
        case [QRAMStatePrep() as op]:
            return Outcomes(list(op.wires), pad(unit_rows(op.data[0]) ** 2, 1 << len(op.wires)))
        case [QRAMNorms() as op]:
            return _matrix(Opening(op, list(op.wires), [], 0), wanted, how)
        case [QRAMNorms(), *_] if (opening := opening_of(ops)) and not opening.rest:
            return _matrix(opening, wanted, how)
        case [op, Heralded() as mapping] if list(op.wires) == mapping.template.feature_wires:
            _visible(mapping, wanted, [mapping.flag])
            success = _success(op, mapping, how)
            return Outcomes([mapping.flag], _flagged(np.ones(len(success)), success))
    raise UnsupportedError(_obstacle(ops).name)


def _obstacle(ops: list[Operator]) -> Operator:
    """The first operator that has no place after those before it."""
    if (opening := opening_of(ops)) is not None:
        return opening.rest[0] if opening.rest else ops[-1]
    prepares = isinstance(ops[0], Amplify | QRAMNorms | QRAMStatePrep | qp.StatePrep)
    return ops[1] if prepares and len(ops) > 1 else ops[0]


def _visible(op: Operator, wanted: set[Hashable], visible: Sequence[Hashable]) -> None:
    if (wanted & set(op.wires)) - set(visible):
        raise UnsupportedError(f"a measurement of the feature or work wires of {op.name}")


def _flagged(total: Any, success: Any) -> Any:
    """Failure and success along a new last axis."""
    total, success = together(total, success)
    return not_negative(qp.math.stack([total - success, success], axis=-1))


def _row_squares(matrix: StoredMatrix) -> np.ndarray:
    return matrix.against(np.empty((0, matrix.shape[1])))[0]


def _success(preparation: Operator, mapping: Heralded, how: Evaluation) -> Any:
    """The map's probability of success. For a real vector that needs only its metric."""
    if holds_vector(preparation) and not is_complex(x := unit_rows(preparation.data[0])):
        metric = metric_of(mapping, how.settled(mapping.template))
        return squared_norms(metric(as_input(x, mapping.template)))
    return squared_norms(amplitudes_of(preparation, mapping, how))


def _matrix(opening: Opening, wanted: set[Hashable], how: Evaluation) -> Outcomes:
    """The outcomes of a matrix's queries, and of any map after them."""
    matrix, mapping = opening.preparation.hyperparameters["matrix"], opening.mapping
    index, feature = opening.others, opening.feature
    total, height = matrix.frobenius**2, 1 << len(index)
    if mapping is not None:
        if mapping.template.shape[1] != matrix.shape[1]:
            raise UnsupportedError(mapping.name)
        _visible(mapping, wanted, [mapping.flag])
        metric = metric_of(mapping, how.settled(mapping.template))
        if not wanted & set(index):
            energy = _energy(matrix, metric)
            return Outcomes([mapping.flag], _flagged(np.ones(1), energy / total))
        no_points = metric(np.empty((0, matrix.shape[1])))
        success, _ = _against(matrix, metric, no_points, by_row=True)
        probs = pad(_flagged(_row_squares(matrix), success), height, axis=0)
        return Outcomes([*index, mapping.flag], qp.math.reshape(probs, (1, -1)) / total)
    if not wanted & set(feature):
        return Outcomes(index, pad(_row_squares(matrix)[None], height) / total)
    if not wanted & set(index):
        columns = np.sum([np.square(piece).sum(axis=0) for piece in matrix.pieces()], axis=0)
        return Outcomes(feature, pad(columns[None], 1 << len(feature)) / total)
    size = len(index) + len(feature)
    require_memory(32 << size, f"The probabilities of {size} wires", "Measure fewer wires.")
    probs = pad(pad(np.square(matrix.rows()), 1 << len(feature)), height, axis=0)
    return Outcomes(index + feature, probs.reshape(1, -1) / total)


def _energy(matrix: StoredMatrix, metric: Metric) -> Any:
    """The sum of the mapped rows' squared norms, with shape (1,)."""
    if is_traced(metric.basis.vectors):
        return qp.math.sum(squared_norms(metric(matrix.rows())))[None]
    return np.array([metric.energy(matrix)])


def _against(rows: Any, metric: Metric | None, points: Any, by_row: bool) -> tuple[Any, Any]:
    """Each row's squared norm, and its product with each point; or their means over the rows.

    The rows, a stored matrix or a tensor, pass through the `metric` first. Stored ones are
    streamed, or summed up in advance, unless a gradient has to flow through each of them.
    """
    fixed = isinstance(rows, StoredMatrix) and not (metric and is_traced(metric.basis.vectors))
    if fixed and not by_row:
        energy = rows.frobenius**2 if metric is None else metric.energy(rows)
        mean = rows.mean[None] if metric is None else metric(rows.mean[None])
        return np.array([energy / rows.shape[0]]), product(points, mean.T)
    if fixed and not is_traced(points):
        return rows.against(points) if metric is None else metric.by_row(rows, points)
    entries = rows.rows() if isinstance(rows, StoredMatrix) else rows
    images = entries if metric is None else metric(entries)
    norms = squared_norms(images)
    if not by_row:
        norms, images = qp.math.mean(norms)[None], qp.math.mean(images, axis=0)[None]
    return norms, product(points, qp.math.T(images))


def frobenius(
    op: Any,
    x: Any,
    rows: Any,
    mapping: Heralded | None,
    wanted: set[Hashable],
    how: Evaluation,
) -> Outcomes:
    """The outcomes of a Frobenius test `op` of the points `x`. Complex ones need a real map."""
    flag = [] if mapping is None else [mapping.flag]
    _visible(op, wanted, [op.wires[0], *flag, *op.index_wires])
    index = op.index_wires if wanted & set(op.index_wires) else []
    parts = [qp.math.real(x), qp.math.imag(x)] if is_complex(x) else [x]

    def interfere(points: Any, squares: Any, metric: Metric | None) -> Any:
        """``|x + r|**2`` and ``|x - r|**2``, with axes (batch, test, row)."""
        norms, products = _against(rows, metric, points, by_row=bool(index))
        own = like(squares, products)[:, None] + like(norms, products)
        both = qp.math.stack([own + 2 * products, own - 2 * products], axis=1)
        return pad(not_negative(both), 1 << len(index))

    probs = interfere(parts[0][:, : rows.shape[1]], squared_norms(x), None)
    total = qp.math.sum(probs, axis=(1, 2))[:, None]
    if mapping is not None:
        metric = metric_of(mapping, how.settled(mapping.template))
        images = [metric(as_input(part, mapping.template)) for part in parts]
        probs = _flagged(probs, interfere(images[0], sum(map(squared_norms, images)), metric))
    probs = qp.math.reshape(probs, (len(x), -1)) / like(total, probs)
    return Outcomes([op.wires[0], *index, *flag], probs)


def _amplified(op: Amplify, before: Outcomes) -> Outcomes:
    """Grover iterations rescale the good and the bad part, and change nothing within either."""
    states = np.arange(before.probs.shape[1])
    is_good = np.ones(len(states), dtype=bool)
    for wire, bit in op.good.items():
        is_good &= (states >> (len(before.wires) - 1 - before.wires.index(wire))) & 1 == bit
    good = before.probs * like(is_good.astype(float), before.probs)
    bad = before.probs - good
    gain, loss = rescalings(qp.math.sum(good, axis=1), qp.math.sum(bad, axis=1), op.rounds)
    return Outcomes(before.wires, good * gain[:, None] ** 2 + bad * loss[:, None] ** 2)


@ending_in.register
def _flipped(
    last: qp.X, before: Sequence[Operator], wanted: set[Hashable], how: Evaluation
) -> Outcomes:
    """An X gate before the measurement only exchanges outcomes."""
    found = outcomes(before, wanted, how)
    wires = [*last.wires, *(wire for wire in found.wires if wire not in last.wires)]
    halves = qp.math.reshape(found.over(wires), (len(found.probs), 2, -1))
    return Outcomes(wires, qp.math.concatenate([halves[:, 1], halves[:, 0]], axis=1))


@ending_in.register
def _read_out(
    last: ReadOut, before: Sequence[Operator], wanted: set[Hashable], how: Evaluation
) -> Outcomes:
    visible = [last.flag, *last.index_wires]
    if len(before) != 1 or list(before[0].wires) != last.template.feature_wires:
        raise UnsupportedError(last.name)
    _visible(last, wanted, visible)
    successes = squares(amplitudes_of(before[0], last, how))
    failure = not_negative(1 - qp.math.sum(successes, axis=1))[:, None]
    halves = [pad(half, 1 << len(last.index_wires)) for half in (failure, successes)]
    return Outcomes(visible, qp.math.concatenate(halves, axis=1))


@ending_in.register
def _staged(
    last: StagedTest, before: Sequence[Operator], wanted: set[Hashable], how: Evaluation
) -> Outcomes:
    """The rounds scale the whitened part, and with it all that goes on to pass the projection.

    That needs the length of each whitened point, and not only of its slow part.
    """
    test, first = last.test, last.whitened
    if before or test.feature_map is None:
        raise UnsupportedError(last.name)
    how = how.settled(test.feature_map.template)
    plain = outcomes([test], wanted, how)
    *others, flag = plain.wires
    wires = [*others, *first.good]
    whitened = outcomes(first.steps, set(wires), how).over(wires)
    amplified = outcomes([first], set(wires), how).over(wires)
    share, raised = (qp.math.sum(p[:, 1::2], axis=1)[:, None] for p in (whitened, amplified))
    success = plain.probs[:, 1::2] * raised / qp.math.where(share > 0, share, 1.0)
    failure = not_negative(amplified[:, ::2] + amplified[:, 1::2] - success)
    probs = qp.math.stack([failure, success], axis=-1)
    return Outcomes([*others, flag], qp.math.reshape(probs, (len(share), -1)))


def is_diagonal(measurement: Any) -> bool:
    """Whether probabilities in the computational basis determine the measurement."""
    kinds = ProbabilityMP | SampleMP | CountsMP | ExpectationMP | VarianceMP
    if not isinstance(measurement, kinds) or measurement.mv is not None:
        return False
    factors = measurement.obs.operands if isinstance(measurement.obs, qp.ops.Prod) else None
    return measurement.obs is None or all(
        isinstance(factor, qp.Z | qp.Projector) and not factor.diagonalizing_gates()
        for factor in factors or [measurement.obs]
    )


def measure(tape: Any, found: Outcomes, wires: Any, rng: np.random.Generator) -> Any:
    """The tape's results, from outcomes that cover the `wires` of its measurements."""
    probs = found.over(wires)
    probs = probs / qp.math.sum(probs, axis=1)[:, None]
    if not tape.shots:
        return _exact(tape, Outcomes(list(wires), probs))
    results = [_sampled(tape, probs, wires, shots, rng) for shots in tape.shots]
    return tuple(results) if tape.shots.has_partitioned_shots else results[0]


def _exact(tape: Any, found: Outcomes) -> Any:
    if any(isinstance(m, SampleMP | CountsMP) for m in tape.measurements):
        raise qp.exceptions.DeviceError("Samples and counts need shots. Use qp.set_shots.")
    results = [statistic(m, found.over(m.wires)) for m in tape.measurements]
    return _packed(results if tape.batch_size else [result[0] for result in results])


def _sampled(tape: Any, probs: np.ndarray, wires: Any, shots: int, rng: np.random.Generator) -> Any:
    if not any(isinstance(m, SampleMP | CountsMP) for m in tape.measurements):
        # Frequencies need no list of shots, so any number of them is cheap.
        return _exact(tape, Outcomes(list(wires), rng.multinomial(shots, probs) / shots))
    states = np.array([rng.choice(len(row), shots, p=row) for row in probs])
    bits = states[..., None] >> np.arange(len(wires))[::-1] & 1
    bits = bits if tape.batch_size else bits[0]
    with quietly():
        return _packed([m.process_samples(bits, wires) for m in tape.measurements])


def _packed(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)
