"""Condition a circuit's results on the values of some wires, classically."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import CountsMP, ExpectationMP, ProbabilityMP, SampleMP, VarianceMP
from pennylane.operation import Operation
from pennylane.transforms.core import BoundTransform

from qsfa_pl.circuits.wire_order import ascending_order, measures_all_wires, simulator_order
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.templates.plumbing.capture import quietly
from qsfa_pl.templates.plumbing.registers import wire_values
from qsfa_pl.templates.plumbing.tensors import like, statistic

Transformed = tuple[list[Any], Callable[[Sequence[Any]], Any]]

# Gates leave errors near 1e-15 in an amplitude that should be 0. Its square stays below this.
_ROUNDING = 1e-26
_LISTS_SHOTS = (SampleMP, CountsMP)


class Condition(Operation):
    """Tells the emulator that only the outcomes with these values will be used. It is no gate."""

    def __init__(self, wires: Any, values: tuple[int, ...]) -> None:
        self._hyperparameters = {"values": values}
        super().__init__(wires=wires)

    @staticmethod
    def compute_decomposition(wires: Any, values: tuple[int, ...]) -> list[Any]:
        """Nothing."""
        return []


@qp.transform
def postselect(tape: Any, given: Any) -> Transformed:
    """Condition the results of a QNode on some wires having the given values.

    The wires are measured at the end with the others, and the outcomes in which they differ are
    dropped. That is classical, so it works on every device, and gradients pass through it.

    Parameters
    ----------
    tape : QNode or QuantumScript
        The circuit. It may return ``probs``, ``expval``, ``var``, ``sample`` and ``counts``.
        Samples and counts hold only the shots that succeeded; for a batch, they come as a list.
    given : dict
        0 or 1 for each wire, such as ``{registers.flag: 1}``. A key may be a whole register, with
        one value for all its wires or a list of them.

    Returns
    -------
    QNode, or tapes with their postprocessing
        As for any PennyLane transform.

    Raises
    ------
    NoSuccessError
        If no shot succeeds, or the exact probability of success is 0. Under ``jit`` the result is
        NaN instead.

    Examples
    --------
    >>> from qsfa_pl.circuits import postselect
    >>> @postselect(given={0: 1})
    ... @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     QRAMStatePrep([9, 9, 3, 4], wires=[0, 1])
    ...     return qp.probs(1)
    >>> print(circuit())
    [0.36 0.64]
    """
    return _conditioned(tape, given, None, "")


@postselect.register(Callable)
def _postselect_callable(obj: Any, given: Any) -> Any:
    if isinstance(obj, qp.CompilePipeline):
        return postselect.generic_apply_transform(obj, given)
    if not isinstance(obj, qp.QNode) or qp.capture.enabled():
        raise TypeError(
            "postselect works on a circuit's results, and PennyLane drops that step for a quantum "
            "function and under program capture. Apply it to the QNode, above @qp.qnode."
        )
    options = {"given": given, "order": obj.device.wires, "device": obj.device.name}
    names = [getattr(step.tape_transform, "__name__", "") for step in obj.compile_pipeline]
    qnode = copy(obj)
    # `lower` drops the gates that no measurement sees, so it must come after the wires are added.
    place = names.index("lower") if "lower" in names else len(names)
    qnode.compile_pipeline.insert(place, BoundTransform(_conditioned, kwargs=options))
    return qnode


def _conditioned(tape: Any, given: Any, order: Any, device: str) -> Transformed:
    """One tape for each basis that the measurements need, which measures the given wires too."""
    bits = wire_values(given, "given", tape.wires)
    if order is None:
        order = simulator_order(tape) if measures_all_wires(tape) else ascending_order(tape.wires)
    bases: dict[tuple[Any, ...], _Basis] = {}
    with quietly():
        sums = [
            [(c, m, _basis_of(m, bases, bits)) for c, m in _terms(m)] for m in tape.measurements
        ]
        tapes = [basis.tape(tape, list(order), device) for basis in bases.values()]

    def results_of(raw: Sequence[Any]) -> Any:
        found = dict(zip(bases.values(), raw, strict=True))
        results = []
        for terms in sums:
            values = [(c, basis.result(m, found[basis], tape.batch_size)) for c, m, basis in terms]
            results.append(values[0][1] if values[0][0] is None else sum(c * v for c, v in values))
        return results[0] if len(results) == 1 else tuple(results)

    def postprocess(raw: Sequence[Any]) -> Any:
        if tape.shots.has_partitioned_shots:
            return tuple(map(results_of, zip(*raw, strict=True)))
        return results_of(raw)

    return tapes, postprocess


def _terms(m: Any) -> list[tuple[Any, Any]]:
    """An expectation of a sum as weighted expectations. Anything else alone, without a weight."""
    kinds = (ProbabilityMP, ExpectationMP, VarianceMP, *_LISTS_SHOTS)
    if not isinstance(m, kinds) or m.mv is not None:
        raise ValueError(
            f"postselect conditions the probs, expval, var, sample and counts of wires, not {m}. "
            "On a simulator, qp.measure(wire, postselect=1) gives the state."
        )
    if isinstance(m, ExpectationMP) and isinstance(m.obs, qp.ops.Sum | qp.ops.SProd):
        terms = zip(*m.obs.terms(), strict=True)  # in which an identity may have lost its wires
        return [(c, qp.expval(op if op.wires else qp.Identity(m.wires[0]))) for c, op in terms]
    return [(None, m)]


def _basis_of(m: Any, bases: dict[tuple[Any, ...], "_Basis"], bits: dict[Any, int]) -> "_Basis":
    rotations = tuple(m.diagonalizing_gates())
    if any(wire in bits for gate in rotations for wire in gate.wires):
        raise ValueError(f"{m} cannot be measured together with the wires {list(bits)} of given.")
    basis = bases.setdefault(rotations, _Basis(rotations, bits))
    basis.measurements.append(m)
    return basis


class _Basis:
    """The measurements that follow the same rotations, and so share one circuit."""

    def __init__(self, rotations: Sequence[Any], bits: dict[Hashable, int]) -> None:
        self.rotations, self.bits = rotations, bits
        self.measurements: list[Any] = []

    def tape(self, tape: Any, order: list[Hashable], device: str) -> Any:
        """The circuit, which asks for wires in the device's order, as some vendors need."""
        self.everything = order
        wanted = [*self.bits, *(wire for m in self.measurements for wire in self._wires_of(m))]
        self.wires = list(dict.fromkeys([*(wire for wire in order if wire in wanted), *wanted]))
        # Braket lists the shots of observables only. All of a circuit's come from the same runs.
        self.by_wire = device.startswith("braket")
        listed = [isinstance(m, _LISTS_SHOTS) for m in self.measurements]
        asked = [] if all(listed) else [qp.probs(self.wires)]
        if any(listed) and self.by_wire:
            asked += [qp.sample(qp.Z(wire)) for wire in self.wires]
        elif any(listed):
            asked.append(qp.sample(wires=self.wires))
        self.n_asked, self.shots = len(asked), tape.shots
        operations = [*tape.operations, *self.rotations]
        if device == "qsfa.emulator":
            operations.append(Condition(list(self.bits), tuple(self.bits.values())))
        return tape.copy(operations=operations, measurements=asked)

    def _wires_of(self, m: Any) -> list[Hashable]:
        return self.everything if m.obs is None and not len(m.wires) else list(m.wires)

    def result(self, m: Any, raw: Any, batch: int | None) -> Any:
        """The result of one measurement, from those of the circuit."""
        raw = raw if self.n_asked > 1 else [raw]
        if not isinstance(m, _LISTS_SHOTS):
            results = self._from_probs(m, qp.math.reshape(raw[0], (batch or 1, -1)))
        else:
            shots = raw[-1]
            if self.by_wire:
                shots = (np.stack(raw[-len(self.wires) :], axis=-1) < 0).astype(int)
            results = self._from_shots(m, np.reshape(shots, (batch or 1, -1, len(self.wires))))
        return results if batch else results[0]

    def _succeeds(self, outcomes: np.ndarray) -> np.ndarray:
        places = [self.wires.index(wire) for wire in self.bits]
        return (outcomes[..., places] == list(self.bits.values())).all(axis=-1)

    def _from_shots(self, m: Any, shots: np.ndarray) -> list[Any]:
        kept = [rows[self._succeeds(rows)] for rows in shots]
        self._require_success(np.array([len(rows) for rows in kept]))
        with quietly():
            return [m.process_samples(rows, qp.wires.Wires(self.wires)) for rows in kept]

    def _from_probs(self, m: Any, probs: Any) -> Any:
        n, places = len(self.wires), [self.wires.index(wire) for wire in self._wires_of(m)]
        mask = np.zeros((2,) * n)
        mask[tuple(self.bits.get(wire, slice(None)) for wire in self.wires)] = 1
        kept = qp.math.reshape(probs * like(mask.ravel(), probs), (-1, *mask.shape))
        axes = [0, *(1 + place for place in dict.fromkeys([*places, *range(n)]))]
        kept = qp.math.reshape(qp.math.transpose(kept, axes), (len(probs), 1 << len(places), -1))
        kept = qp.math.sum(kept, axis=2)
        success = qp.math.sum(kept, axis=1)
        self._require_success(success)
        return statistic(m, kept / success[:, None])

    def _require_success(self, success: Any) -> None:
        if qp.math.is_abstract(success) or not qp.math.any(failed := success <= _ROUNDING):
            return
        points = np.flatnonzero(qp.math.unwrap([failed])[0]).tolist()
        where = f" for the points {points} of the batch" if len(success) > 1 else ""
        if self.shots:
            raise NoSuccessError(
                f"No shot gave the wires the values {self.bits}{where}, so there is nothing to "
                "condition on. Use more shots, or make success likelier with Amplify."
            )
        raise NoSuccessError(
            f"The wires never have the values {self.bits}{where}, so there is nothing to condition "
            "on. Check the wires and their values."
        )
