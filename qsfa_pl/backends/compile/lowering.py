"""The transform that takes a circuit to the gates and wire order that every backend gets right."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from inspect import signature
from itertools import groupby
from operator import itemgetter
from typing import Any

import pennylane as qp
from pennylane.measurements import ProbabilityMP, StateMP

from qsfa_pl.backends.compile.gates import Gate, light_cone, pad, relabel, reorder
from qsfa_pl.backends.compile.program import flatten
from qsfa_pl.backends.lookup import recognise
from qsfa_pl.circuits.wire_order import ascending_order, measures_all_wires, simulator_order
from qsfa_pl.linalg.arrays import is_traced
from qsfa_pl.linalg.threads import map_shared
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.tensors import like

Transformed = tuple[Sequence[Any], Callable[[Any], Any]]
_BESIDE_SNAPSHOTS = "execution_results"  # where qp.snapshots puts the results of the measurements


def _lower_captured(*arguments: Any) -> Any:
    return lower_in_place.plxpr_transform(*arguments)


# PennyLane's development branch has dropped this argument, along with its only use.
_TAKES_PLXPR = "plxpr_transform" in signature(qp.transform).parameters
_CAPTURE = {"plxpr_transform": _lower_captured} if _TAKES_PLXPR else {}


@partial(qp.transform, **_CAPTURE)
def lower(
    tape: Any, device_wires: Sequence[Any] | None = None, ascending: bool = True
) -> Transformed:
    """Rewrite a circuit in RX, RY, RZ, CNOT and Hadamard, without changing its results.

    Angles become float64, and gates that cannot affect a measured wire are dropped. The global
    phase is kept aside and restored to ``qp.state()``. Mid-circuit measurements are deferred, and
    gradients flow as before. Noise channels, snapshots and wire cuts stay, for other transforms.

    Parameters
    ----------
    tape : QNode, quantum function or QuantumScript
        The circuit. A quantum function may be part of a larger circuit, so all its gates are kept,
        and so is its phase, as one ``GlobalPhase``, unless its measurements cannot show it.
    device_wires : sequence, optional
        The device's wires; a QNode supplies them itself. Every gate stays on its wire, and so meets
        that wire's noise. Only a circuit with labels that the device lacks is moved onto these.
        A tape without them is moved onto 0 to n - 1.
    ascending : bool, default=True
        Whether the device must be asked for probabilities in its own wire order. The outcomes are
        then put back in the order that you asked for. A QNode supplies False where its device is
        known to take any order. For a quantum function, PennyLane drops that last step, so
        ``qp.probs`` of three or more wires out of order is refused there.

    Returns
    -------
    QNode, quantum function, or tapes with their postprocessing
        As for any PennyLane transform.

    Examples
    --------
    >>> import pennylane as qp
    >>> from qsfa_pl.backends import lower
    >>> @lower
    ... @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     qp.X("a")
    ...     qp.SWAP(["a", "b"])
    ...     return qp.probs(["b", "a"])
    >>> circuit().round(6)
    array([0., 0., 1., 0.])
    >>> [op.name for op in qp.workflow.construct_tape(circuit)().operations]
    ['RX', 'CNOT', 'CNOT', 'CNOT']
    """
    tape = _without_mid_measurements(tape)
    try:
        gates, phase = flatten(tape.operations, markers=True)
    except (ValueError, qp.exceptions.DecompositionUndefinedError):
        if tape.batch_size is None:
            raise
        # Some of PennyLane's operators decompose only one point at a time.
        tapes, stack = qp.transforms.broadcast_expand(tape)
        lowered, finish = lower(tapes, device_wires=device_wires, ascending=ascending)
        return lowered, lambda results: stack(finish(results))

    lowered = _placed(tape, gates, device_wires)

    def with_phase(state: Any) -> Any:
        if qp.math.ndim(state) > (1 if tape.batch_size is None else 2):  # a density matrix
            return state
        factor = like(qp.math.exp(1j * phase), state)
        return state * (factor[:, None] if qp.math.ndim(factor) else factor)

    phases = [with_phase if type(m) is StateMP else None for m in tape.measurements]
    finish = _repaired(tape, phases)
    if not ascending:
        return [lowered], finish
    tapes, restore = in_device_order(lowered, device_wires)
    return tapes, lambda results: finish([restore(results)])


@lower.register(Callable)
def _lower_callable(obj: Any, device_wires: Any = None, ascending: bool | None = None) -> Any:
    if isinstance(obj, qp.QNode):
        vendor, _ = recognise(obj.device)
        vendor.check_wires(obj.device)
        wires = tuple(obj.device.wires or () if device_wires is None else device_wires)
        if vendor.needs_ascending_wires if ascending is None else ascending:
            # Sorting is left to the device, so that exports and other transforms see your order.
            obj = obj.update(device=_sorting(obj.device, wires))
        return lower.generic_apply_transform(obj, device_wires=wires, ascending=False)
    transform = lower if isinstance(obj, qp.CompilePipeline) else lower_in_place
    options = {"device_wires": device_wires, "ascending": ascending is None or ascending}
    return transform.generic_apply_transform(obj, **options)


def _sorting(device: Any, wires: tuple[Any, ...]) -> Any:
    """A front for the device that sorts the measured wires.

    A transformed device is a copy, in a class of its own. The user's object must still do the work,
    so that its tracker and its last task tell of it.
    """
    front = in_device_order(device, wires)
    front.execute = device.execute
    type(front).tracker = property(
        lambda _: device.tracker, lambda _, tracker: setattr(device, "tracker", tracker)
    )
    return front


@qp.transform
def lower_in_place(
    tape: Any, device_wires: Sequence[Any] | None = None, ascending: bool = True
) -> Transformed:
    """`lower` for a quantum function or a captured program, whose results cannot be repaired."""
    if ascending and any(
        _is_plain_probs(m) and len(m.wires) > 2 and list(m.wires) != ascending_order(m.wires)
        for m in tape.measurements
    ):
        raise ValueError(
            "Some devices permute the probabilities of wires that are out of order, and lower "
            "cannot repair that inside a quantum function. Apply it to the QNode, above @qp.qnode."
        )
    if not tape.measurements and any(isinstance(op, qp.ops.MidMeasure) for op in tape.operations):
        raise ValueError(
            "lower defers mid-circuit measurements, which it cannot do for a part of a circuit. "
            "Apply it to the QNode, above @qp.qnode."
        )
    tape = _without_mid_measurements(tape)
    shows_state = not tape.measurements or any(type(m) is StateMP for m in tape.measurements)
    keeps_phase = shows_state or any(isinstance(op, qp.Snapshot) for op in tape.operations)
    operators = []
    with quietly():
        for _, stretch in groupby(tape.operations, lambda op: isinstance(op, qp.Snapshot)):
            gates, phase = flatten(stretch, markers=True)
            operators += map_shared(Gate.operator, gates)
            if keeps_phase and (is_traced(phase) or qp.math.any(phase != 0)):
                operators.append(qp.GlobalPhase(-phase))
        lowered = _in_order(tape, tape.copy(operations=operators))
        if device_wires and tape.measurements:
            [lowered], _ = qp.map_wires(lowered, _labels(list(tape.wires), device_wires))
    return [lowered], itemgetter(0)


@qp.transform
def in_device_order(tape: Any, device_wires: Sequence[Any] | None) -> Transformed:
    """Ask for probabilities in the device's wire order, and return them in the order asked for."""
    order = list(device_wires or ascending_order(tape.wires))
    measurements = list(tape.measurements)
    repairs: list[Any] = [None] * len(measurements)
    with quietly():
        for place, m in enumerate(tape.measurements):
            if _is_plain_probs(m) and (wires := sorted(m.wires, key=order.index)) != list(m.wires):
                measurements[place] = qp.probs(wires)
                repairs[place] = partial(_reordered, have=wires, want=m.wires)
        return [tape.copy(measurements=measurements)], _repaired(tape, repairs)


def _reordered(probs: Any, have: Sequence[Any], want: Sequence[Any]) -> Any:
    # Zero-noise extrapolation hands back an array as a tuple of its entries.
    return reorder(qp.math.stack(probs) if isinstance(probs, tuple) else probs, have, want)


def _repaired(tape: Any, repairs: list[Any]) -> Callable[[Any], Any]:
    """The postprocessing that passes each result through its repair, if it has one."""
    if not any(repairs):  # The next transform may then return anything, such as a matrix or a text.
        return itemgetter(0)

    def repair(result: Any) -> Any:
        if isinstance(result, dict) and _BESIDE_SNAPSHOTS in result:
            return result | {_BESIDE_SNAPSHOTS: repair(result[_BESIDE_SNAPSHOTS])}
        if len(repairs) == 1:
            return repairs[0](result)
        return tuple(f(value) if f else value for f, value in zip(repairs, result, strict=True))

    if tape.shots.has_partitioned_shots:
        return lambda results: tuple(map(repair, results[0]))
    return lambda results: repair(results[0])


def _placed(tape: Any, gates: list[Gate], device_wires: Sequence[Any] | None) -> Any:
    """The tape of the gates that matter. Empty `device_wires` stand for a device that takes any."""
    if device_wires is None and measures_all_wires(tape):
        labels = {wire: place for place, wire in enumerate(simulator_order(tape))}
    else:
        labels = _labels(list(tape.wires), device_wires)
    whole = not tape.measurements or not all(len(m.wires) for m in tape.measurements)
    measured = list(
        labels if whole else dict.fromkeys(w for m in tape.measurements for w in m.wires)
    )
    if not any(isinstance(op, qp.Snapshot) for op in tape.operations):
        gates = light_cone(gates, measured)
    takes_any = device_wires is not None and not len(device_wires)
    # On such a device, a gate on an idle wire would change the order in which it lists the wires.
    known = list(qp.wires.Wires.all_wires([op.wires for op in tape.operations]))
    known = known if takes_any and whole and known else measured
    gates = relabel(pad(gates, known, tape.batch_size), labels)
    with quietly():
        asked = [m.map_wires(labels) for m in tape.measurements]
        lowered = tape.copy(operations=map_shared(Gate.operator, gates), measurements=asked)
        return _in_order(tape, lowered) if takes_any else lowered


def _in_order(tape: Any, lowered: Any) -> Any:
    """A device without wires lists them by first use, which lowering must not change."""
    if not measures_all_wires(tape) or simulator_order(lowered) == (order := simulator_order(tape)):
        return lowered
    used = qp.wires.Wires.all_wires([op.wires for op in tape.operations])
    first = qp.Identity([wire for wire in order if wire in used])
    return lowered.copy(operations=[first, *lowered.operations])


def lowered_counts(*operators: Any) -> Counter[str]:
    """How many of each safe gate `lower` makes of these operators, before it drops any."""
    return Counter(gate.name for gate in flatten(operators)[0])


def _is_plain_probs(measurement: Any) -> bool:
    """Whether it asks for the probabilities of named wires."""
    is_probs = isinstance(measurement, ProbabilityMP) and measurement.obs is None
    return is_probs and len(measurement.wires) > 0


def _without_mid_measurements(tape: Any) -> Any:
    found = [op for op in tape.operations if isinstance(op, qp.ops.MidMeasure)]
    if any(op.postselect is not None for op in found):
        raise ValueError(
            "Not every backend can postselect during a circuit. "
            "Measure that wire in qp.probs, and keep the outcomes that you want."
        )
    return qp.defer_measurements(tape)[0][0] if found else tape


def _labels(wires: list[Any], device_wires: Sequence[Any] | None) -> dict[Any, Any]:
    """Where each wire goes: nowhere else, if the device has them all."""
    targets = range(len(wires)) if device_wires is None else device_wires
    if not len(targets) or set(wires) <= set(targets):
        return {wire: wire for wire in wires}
    if len(wires) > len(targets):
        raise ValueError(
            f"The circuit needs {len(wires)} wires and the device has {len(targets)}. "
            "Create the device with more."
        )
    return dict(zip(wires, targets, strict=False))
