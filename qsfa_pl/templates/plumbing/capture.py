"""How PennyLane records templates: under program capture, and in a circuit's queue.

Under capture, a new operator adds an equation to a JAX program and returns a tracer. A template's
constructor needs the real operators that it nests, so they are rebuilt from their equations. Their
tracers become operands of the template's own equation, which takes them out of the circuit.

A block needs its work wires at 0, and leaves its failures on them. A second block on the same wires
turns some of those failures into successes, so the two do not multiply. The check waits until the
circuit is complete, because a template that has just been made may yet be passed to another.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import pennylane as qp
from pennylane.queuing import AnnotatedQueue, QueuingManager

from qsfa_pl.linalg.arrays import is_in_torch_transform

_FREE_NO_WIRE = (qp.Barrier, qp.Snapshot, qp.WireCut, qp.operation.Channel)


def paused() -> AbstractContextManager[Any]:
    """A context without program capture, whether or not it is on."""
    return qp.capture.pause() if qp.capture.enabled() else nullcontext()


@contextmanager
def quietly() -> Iterator[None]:
    """A context in which new operators join no circuit, be it queued or captured.

    All threads share PennyLane's list of recording circuits, and ``stop_recording`` swaps it with
    no lock, which would drop gates from another thread's circuit. Entering a queue takes the lock
    under which PennyLane records, so threads take turns here. Every other thread's QNode waits for
    that lock: build operators inside this context, and simulate outside it.
    """
    with AnnotatedQueue(), QueuingManager.stop_recording(), paused():
        yield


def simulating() -> AbstractContextManager[Any]:
    """A context for a simulation, which may make operators that must join no circuit.

    It takes no lock. If this thread is recording a circuit, it holds the lock already, and then
    the recording is paused.
    """
    return quietly() if AnnotatedQueue._lock._is_owned() else paused()


def define_primitive(kind: Any) -> None:
    """Say how an equation of this kind of template becomes the template again."""
    if kind._primitive is None:  # JAX is not installed
        return

    @kind._primitive.def_impl
    def build(*operands: Any, n_data: int, n_wires: int, settings: Any) -> Any:
        wires = operands[len(operands) - n_wires :]
        labels = [wire if qp.math.is_abstract(wire) else int(wire) for wire in wires]
        return kind.assemble(operands[:n_data], labels, dict(settings)).queue()


def bind(op: Any, nested: Sequence[Any] = ()) -> Any:
    """Add a template to the captured program."""
    return op._primitive.bind(
        *op.data,
        *nested,
        *op.wires,
        n_data=len(op.data),
        n_wires=len(op.wires),
        settings=tuple(op.hyperparameters.items()),
    )


def construct(kind: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    """Call a template's constructor, and capture the result."""
    nested: list[Any] = []

    def real(argument: Any) -> Any:
        if _is_operator_tracer(argument):
            nested.append(argument)
            return _rebuilt(argument)
        if isinstance(argument, list | tuple) and any(map(_is_operator_tracer, argument)):
            return [real(item) for item in argument]
        return argument

    with paused():
        op = kind(*map(real, args), **{name: real(value) for name, value in kwargs.items()})
    QueuingManager.remove(op)
    return bind(op, nested)


def _is_operator_tracer(value: Any) -> bool:
    return isinstance(getattr(value, "aval", None), qp.capture.AbstractOperator)


def _rebuilt(tracer: Any) -> Any:
    """The operator or constant that a tracer stands for; an unknown array stays a tracer."""
    if not _is_operator_tracer(tracer):
        constant = tracer.get_const()
        return tracer if constant is None else constant
    if (outer := tracer.get_const()) is not None:  # made outside a loop or branch
        return _rebuilt(outer) if _is_operator_tracer(outer) else outer
    equation = tracer.parent
    with quietly():
        return equation.primitive.impl(*map(_rebuilt, equation.in_tracers), **equation.params)


# The circuit into which each template was recorded, by the template's id, until it is checked.
_recorded_in: WeakValueDictionary[int, Any] = WeakValueDictionary()


class _Step(NamedTuple):
    """An operator as it acts, or only the wires of something that is taken for a plain gate."""

    op: Any
    inverted: bool = False
    controlled: bool = False

    def undoes(self, other: "_Step") -> bool:
        same = (self.op.identity, self.op.wires) == (other.op.identity, other.op.wires)
        may_undo = same and self.inverted != other.inverted
        return may_undo and all(map(_may_be_equal, self.op.data, other.op.data))


def _may_be_equal(first: Any, second: Any) -> bool:
    """Whether two trainable arrays are equal, or have no numbers yet that could tell."""
    if any(qp.math.is_abstract(data) or is_in_torch_transform(data) for data in (first, second)):
        return True
    return np.array_equal(*qp.math.unwrap([first, second]))


def note_recording(op: Any) -> None:
    """Remember the circuit that a template has just joined."""
    if QueuingManager.recording():
        _recorded_in[id(op)] = QueuingManager.active_context()


def check_recording(op: Any) -> None:
    """Check the circuit that holds this template, once, if its recording has ended."""
    circuit = _recorded_in.get(id(op))
    if circuit is None or any(circuit is active for active in QueuingManager._active_contexts):
        return
    items = [item for item, _ in circuit.items()]
    if any(item is op for item in items) or any(step.op is op for step in _steps(items)):
        for item in items:
            _recorded_in.pop(id(item), None)
        require_free_wires(items)


def require_free_wires(operators: Iterable[Any]) -> None:
    """Raise a ValueError at the first block that finds its wires in use.

    A block's adjoint frees them, and so does any gate of the user's own on one of them. Blocks that
    are both controlled may share wires, as they do in a linear combination.
    """
    in_use: dict[Hashable, _Step] = {}
    for step in _steps(operators):
        claim = step.op.claim(step.inverted) if hasattr(step.op, "claim") else None
        if claim is None:
            in_use = _after_own_gate(step.op, in_use) if in_use else in_use
            continue
        needs, leaves = claim
        if undone := next((old for old in in_use.values() if step.undoes(old)), None):
            in_use = {wire: old for wire, old in in_use.items() if old is not undone}
            continue
        busy = [w for w in needs if w in in_use and not (step.controlled and in_use[w].controlled)]
        if busy:
            first, second = in_use[busy[0]].op.shown_name, step.op.shown_name
            raise ValueError(
                f"{second} would start on the wires {busy}, which {first} has left in use, so runs "
                f"in which {first} failed would pass as successes. To apply one after the other, "
                f"write EncodingProduct({second}(...), {first}(...)). If you mean to reuse the "
                "wires, put your own reflection or reset between the two, or qp.Identity on them."
            )
        in_use |= dict.fromkeys(leaves, step)


def _steps(
    operators: Iterable[Any], inverted: bool = False, controlled: bool = False
) -> Iterator[_Step]:
    """The operators in the order in which they act, with products and wrappers opened."""
    for op in list(operators)[:: -1 if inverted else 1]:
        if not getattr(op, "is_checked", True):
            yield _Step(op.wires)
        elif isinstance(op, qp.ops.Adjoint):
            yield from _steps([op.base], not inverted, controlled)
        elif isinstance(op, qp.ops.Controlled):
            yield _Step(op.control_wires)
            yield from _steps([op.base], inverted, True)
        elif isinstance(op, qp.ops.Prod):
            yield from _steps(op.operands[::-1], inverted, controlled)
        elif isinstance(op, qp.ops.Pow) and isinstance(op.z, int):
            yield from _steps([op.base] * min(abs(op.z), 2), inverted != (op.z < 0), controlled)
        elif hasattr(op, "steps") and hasattr(op, "claim"):
            yield from _steps(op.steps, inverted, controlled)
        elif isinstance(op, qp.operation.Operator) and not isinstance(op, _FREE_NO_WIRE):
            yield _Step(op, inverted, controlled)


def _after_own_gate(op: Any, in_use: dict[Hashable, _Step]) -> dict[Hashable, _Step]:
    """A measurement frees its wire if it leaves it at 0. A gate frees the whole block's wires."""
    if isinstance(op, qp.ops.MidMeasure):
        is_zero = op.reset or op.postselect == 0
        return {wire: old for wire, old in in_use.items() if not (is_zero and wire in op.wires)}
    touched = {id(in_use[wire]) for wire in getattr(op, "wires", op) if wire in in_use}
    return {wire: old for wire, old in in_use.items() if id(old) not in touched}
