"""What every template shares: identity, wire handling, decomposition and gate counts."""

import inspect
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar, Self

import numpy as np
import pennylane as qp
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import QueuingManager

from qsfa_pl import templates
from qsfa_pl.linalg.arrays import require_constant
from qsfa_pl.templates.plumbing import capture, registered
from qsfa_pl.templates.plumbing.capture import quietly
from qsfa_pl.templates.plumbing.descriptions import PARAMETERS, with_entries
from qsfa_pl.templates.plumbing.walk import (
    QueryCounter,
    Walk,
)

Parts = list[tuple[Operator, int]]


@dataclass(frozen=True)
class Slot:
    """A placeholder for a nested template whose data has moved to the template around it."""

    kind: type["Template"]
    n_wires: int
    ndims: tuple[int, ...]
    settings: tuple[tuple[str, Any], ...]

    def filled(self, data: Iterator[Any]) -> "Template":
        """The template again, with the next arrays of `data`."""
        own = islice(data, len(self.ndims))
        return self.kind.assemble(own, range(self.n_wires), dict(self.settings))


class _Constructor(qp.capture.ABCCaptureMeta):
    """Looks at a constructor's arguments first, and returns the substitute if it has made one.

    Scalar tensors become plain numbers, and those that are traced are refused.
    """

    def __instancecheck__(cls, op: Any) -> bool:
        # What a constructor returns is an instance of its class. A substitute is no subclass, so
        # that rules which are dispatched on the type, and read stored arrays, do not receive it.
        return getattr(op, "stands_for", None) == cls.__name__ or super().__instancecheck__(op)

    @qp.capture.disable_autograph
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if any(map(_is_scalar_tensor, [*args, *kwargs.values()])):
            call = inspect.signature(cls).bind(*args, **kwargs)
            for name, value in call.arguments.items():
                if name != "wires" and _is_scalar_tensor(value):
                    require_constant(value, f"The {name} of {cls.__name__}")
                    call.arguments[name] = value.item()
            args, kwargs = call.args, call.kwargs
        op = super().__call__(*args, **kwargs)
        return getattr(op, "_substitute", op)


def is_circuit(value: Any) -> bool:
    """Whether `value` is a circuit or a list of them, and so is not an array."""
    if isinstance(value, list | tuple):
        return any(map(is_circuit, value))
    return isinstance(value, Operator | qp.tape.QuantumScript) or callable(value)


def _is_scalar_tensor(value: Any) -> bool:
    return getattr(value, "shape", None) == ()


class Template(Operation, metaclass=_Constructor):
    """An operator made of plain gates and other templates.

    A subclass validates its arguments, passes its trainable arrays and hashable settings to
    ``__init__``, and gives `_gates`. Where building the gates is costly it also gives `_parts`.
    `_widths` names the roles of its wires, and `_wrapped` and `_details` fill its label.

    Settings never hold wire labels, so a wire's role follows from its position in ``self.wires``.
    A setting may be another template, which is then called nested. It is kept on the wires
    ``0..n-1``: read it with `inner`, and move it into place with `on`. PennyLane trains only what
    is in ``self.data``, so the arrays of nested templates are appended there.
    """

    grad_method = None
    resource_keys: ClassVar[set[str]] = {"parts"}
    own_ndims: ClassVar[tuple[int, ...]] = ()
    """The dimensions of each array in `own_data`, without a batch axis."""
    shown_as: ClassVar[str | None] = None
    """The public template whose name this class goes by."""
    stands_for: ClassVar[str | None] = None
    """The public template whose constructor returns this class when it gets circuits for arrays.

    That constructor assigns the operator to ``self._substitute``, and does nothing more.
    """
    is_query: ClassVar[bool] = False
    """Whether it is one call to the QRAM."""
    is_checked = True
    """Whether a circuit is refused if this operator finds its wires in use."""
    _skip_queue = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = with_entries(cls.__doc__ or "", PARAMETERS)

        @qp.capture.disable_autograph
        def decompose(*data: Any, wires: Any, **settings: Any) -> None:
            cls.compute_decomposition(*data, wires=wires, **settings)

        def gates(*data: Any, wires: Any, **settings: Any) -> None:
            decompose(*data, wires=wires, **settings)

        qp.add_decomps(cls, qp.register_resources(lambda parts: dict(parts), gates))
        capture.define_primitive(cls)
        # qp.add_noise decomposes an operator only if pennylane.templates has an attribute of its
        # name, and passes over any other in silence. So each public template is listed there.
        if cls.__name__ in templates.__all__ and not hasattr(qp.templates, cls.__name__):
            setattr(qp.templates, cls.__name__, cls)

    def __init__(self, *data: Any, wires: Iterable[Hashable], **settings: Any) -> None:
        lifted = list(data)
        emptied = _changed(settings, Template, lambda op: op._emptied(lifted))
        self._set_fields(lifted, wires, emptied)

    def _set_fields(self, data: Iterable[Any], wires: Any, hyperparameters: dict[str, Any]) -> None:
        self._hyperparameters = dict(hyperparameters)
        super().__init__(*data, wires=list(wires))
        if not hasattr(qp.templates, type(self).__name__):  # take a name that add_noise opens
            is_listed = hasattr(qp.templates, self.shown_as or "")
            self._name = self.shown_as if is_listed else "Subroutine"

    def _emptied(self, data: list[Any]) -> "Template | Slot":
        """What a setting keeps of this template, once its data has moved to the end of `data`."""
        if not self.data:
            return self
        data += self.data
        settings = tuple(self.hyperparameters.items())
        return Slot(type(self), len(self.wires), self.ndim_params, settings)

    @classmethod
    def assemble(cls, data: Iterable[Any], wires: Any, hyperparameters: dict[str, Any]) -> Self:
        """A template from its fields, with no validation. It joins no circuit and takes no lock."""
        op = cls.__new__(cls)
        op._skip_queue = True
        op._set_fields(data, wires, hyperparameters)
        return op

    def queue(self, context: Any = QueuingManager) -> Self:
        """Add the operator to the circuit that is being recorded."""
        if self._skip_queue:  # only once, for the call from PennyLane's constructor
            self._skip_queue = False
        else:
            context.append(self)
            capture.note_recording(self)
        return self

    @property
    def _queue_category(self) -> str:
        """PennyLane reads this when it turns a recording into a circuit, which is then checked."""
        capture.check_recording(self)
        return "_ops"

    def claim(self, inverted: bool) -> tuple[list[Hashable], list[Hashable]] | None:
        """For a template that can fail: the wires it needs at 0, and those it leaves in use."""
        return None

    def _widths(self) -> dict[str, int]:
        """The wires of each role, in the order of ``self.wires``."""
        return {"feature": len(self.wires)}

    @property
    def register_sizes(self) -> dict[str, int]:
        """How many wires of each role the template needs, as ``qp.registers`` takes them."""
        return {role: size for role, size in self._widths().items() if size}

    @property
    def n_work(self) -> int:
        """How many work wires the template needs."""
        return self._widths().get("work", 0)

    @property
    def queries(self) -> int:
        """How many QRAM queries the template makes, without building its gates."""
        return QueryCounter()(self)

    @cached_property
    def _nested_ndims(self) -> tuple[int, ...]:
        return tuple(n for slot in held_in(self.hyperparameters, Slot) for n in slot.ndims)

    @property
    def own_data(self) -> tuple[Any, ...]:
        """The data that belongs to no nested template."""
        return self.data[: len(self.data) - len(self._nested_ndims)]

    @property
    def ndim_params(self) -> tuple[int, ...]:
        """The dimensions of each array in the data, without a batch axis."""
        undeclared = map(qp.math.ndim, self.own_data[len(self.own_ndims) :])
        return *self.own_ndims[: len(self.own_data)], *undeclared, *self._nested_ndims

    def settings(self) -> dict[str, Any]:
        """The settings, with each nested template whole."""
        if not self._nested_ndims:
            return self.hyperparameters
        data = iter(self.data[len(self.own_data) :])
        return _changed(self.hyperparameters, Slot, lambda slot: slot.filled(data))

    def inner(self, name: str) -> Any:
        """The nested template, or tuple of them, that a setting holds."""
        return self.settings()[name]

    def _on_last_wires(self, op: Any) -> Any:
        """A nested template in its usual place."""
        return op.on(self.wires[-len(op.wires) :])

    def replace(self, **changes: Any) -> Self:
        """The same operator with other settings, not queued."""
        data = list(self.own_data)
        emptied = _changed(self.settings() | changes, Template, lambda op: op._emptied(data))
        return self.assemble(data, self.wires, emptied)

    def frozen(self) -> Self:
        """The same operator with no trainable data. Data that is being traced is refused."""
        return self.replace(**_changed(self.settings(), Template, lambda op: op.frozen()))

    def _gates(self) -> list[Operator]:
        """One level of decomposition. Reuse one object for a repeated part: it is expanded once."""
        raise NotImplementedError

    def _parts(self, estimate: bool) -> Parts:
        """One operator of each kind in `_gates`, with its count."""
        return [(gate, 1) for gate in self._gates()]

    def parts(self, estimate: bool = False) -> Parts:
        """One level of decomposition, as operators with their counts.

        With `estimate`, the degrees of polynomials come from formulas, and none is designed.
        """
        with quietly():
            return [(op, count) for op, count in self._parts(estimate) if count]

    def gate_counts(self) -> Counter[str]:
        """How many of each plain gate the full decomposition has, without building it."""
        return Walk().total([self])

    def decomposition(self) -> list[Operator]:
        """The next level of gates and templates."""
        with quietly():
            if any(map(qp.math.is_abstract, self.wires)):
                # Traced labels cannot be compared, so build on numbered wires and then relabel.
                labels = dict(enumerate(self.wires))
                gates = [gate.map_wires(labels) for gate in self.on(labels)._gates()]
            else:
                gates = self._gates()
        if qp.capture.enabled():
            return [qp.pytrees.unflatten(*qp.pytrees.flatten(gate)) for gate in gates]
        return [qp.apply(gate) for gate in gates] if QueuingManager.recording() else gates

    @classmethod
    def compute_decomposition(cls, *data: Any, wires: Any, **settings: Any) -> list[Operator]:
        """The decomposition of the operator with these data, wires and hyperparameters."""
        return cls.assemble(data, wires, settings).decomposition()

    @property
    def resource_params(self) -> dict[str, Any]:
        """Gate counts for PennyLane's graph decomposition."""
        counts: Counter[Any] = Counter()
        for op, count in self.parts():
            # PennyLane's plain gates lose this attribute after version 0.45.
            counts[qp.resource_rep(type(op), **getattr(op, "resource_params", {}))] += count
        return {"parts": tuple(counts.items())}

    @classmethod
    def _unflatten(cls, data: Iterable[Any], metadata: Any) -> Self:
        op = cls.assemble(data, metadata[0], dict(metadata[1]))
        op.is_checked = False  # PennyLane's own assert_valid records such an operator twice
        return capture.bind(op) if qp.capture.enabled() else op.queue()

    @classmethod
    def _primitive_bind_call(cls, *args: Any, **kwargs: Any) -> Any:
        return capture.construct(cls, args, kwargs)

    def on(self, wires: Iterable[Hashable]) -> Self:
        """The same operator on other wires, not queued."""
        return self.assemble(self.data, wires, self.hyperparameters)

    def map_wires(self, wire_map: dict[Hashable, Hashable]) -> Self:
        """The same operator with its wires renamed."""
        return self.on(wire_map.get(wire, wire) for wire in self.wires)

    def nested(self) -> Self:
        """Take this operator out of the circuit, for use inside another."""
        QueuingManager.remove(self)
        return self.on(range(len(self.wires)))

    @cached_property
    def identity(self) -> tuple[Any, ...]:
        """What two templates share if they differ only in their data and their wire labels."""
        return type(self), len(self.wires), tuple(self.hyperparameters.items())

    def __hash__(self) -> int:
        return hash((self.identity, self.wires, *map(_fingerprint, self.data)))

    @property
    def hash(self) -> int:
        """``hash(op)``, for PennyLane 0.45, which still reads this property."""
        return hash(self)

    @property
    def shown_name(self) -> str:
        """The name in drawings and messages."""
        return self.shown_as or type(self).__name__

    def _wrapped(self) -> list["Template"]:
        """The templates inside that the label names."""
        return []

    def _details(self) -> list[str]:
        """The settings that the label shows, such as ``"degree=41"``."""
        return []

    def label(self, decimals: Any = None, base_label: str | None = None, cache: Any = None) -> str:
        """The name, what the template wraps, and its main settings."""
        inside = [op.shown_name for op in self._wrapped()] + self._details()
        return base_label or _call(self.shown_name, inside)

    def _described(self, *more: str) -> str:
        inside = [op._described() for op in self._wrapped()]
        return _call(self.shown_name, [*inside, *self._details(), *more])

    def __repr__(self) -> str:
        return self._described(f"wires={self.wires.tolist()}")


def _call(name: str, arguments: list[str]) -> str:
    return f"{name}({', '.join(arguments)})" if arguments else name


registered.register(Template)


@bind_new_parameters.register
def _(op: Template, params: Sequence[Any]) -> Template:
    return op.assemble(params, op.wires, op.hyperparameters).queue()


def _fingerprint(tensor: Any) -> Hashable:
    if qp.math.is_abstract(tensor):
        return id(tensor)
    values = np.asarray(qp.math.unwrap([tensor])[0])
    return values.shape, values.tobytes()


def _changed(settings: dict[str, Any], kind: type, change: Callable[[Any], Any]) -> dict[str, Any]:
    """The settings, with `change` applied to each one of this `kind`, alone or in a tuple."""

    def changed(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(changed, value))
        return change(value) if isinstance(value, kind) else value

    return {name: changed(value) for name, value in settings.items()}


def held_in(settings: dict[str, Any], kind: type) -> list[Any]:
    """The settings of this `kind`, alone or in a tuple."""
    groups = (value if type(value) is tuple else [value] for value in settings.values())
    return [item for group in groups for item in group if isinstance(item, kind)]


def flip_if(controls: Sequence[Hashable], target: Hashable, values: Any = 0) -> Operator:
    """Flip `target` where the `controls` have the given `values` (all zero by default)."""
    bits = np.broadcast_to(values, len(controls)).astype(bool).tolist()
    return qp.MultiControlledX([*controls, target], control_values=bits)
