"""What every template shares: identity, wire handling, decomposition and gate counts."""

import copy
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pennylane as qp
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import QueuingManager

Parts = list[tuple[Operator, int]]
quietly = QueuingManager.stop_recording


class Template(Operation):
    """An operator made of plain gates and other templates.

    A subclass validates its arguments, passes hashable settings to ``__init__``, and gives
    `_gates`. Where building the gates is costly it also gives `_parts`. Settings never hold wire
    labels: roles follow from positions in ``self.wires``, and a nested template is kept on wires
    ``0..n-1`` and moved into place with `on`.
    """

    grad_method = None
    resource_keys: ClassVar[set[str]] = {"parts"}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)

        def resources(parts: tuple[tuple[Any, int], ...]) -> dict[Any, int]:
            return dict(parts)

        def gates(*data: Any, wires: Any, **settings: Any) -> None:
            cls.compute_decomposition(*data, wires=wires, **settings)

        qp.add_decomps(cls, qp.register_resources(resources, gates))

    def __init__(self, *data: Any, wires: Iterable[Hashable], **settings: Any) -> None:
        self._hyperparameters = settings
        super().__init__(*data, wires=list(wires))

    def _gates(self) -> list[Operator]:
        """One level of decomposition. A block that repeats is the same object each time."""
        raise NotImplementedError

    def _parts(self, estimate: bool) -> Parts:
        """One operator of each kind in `_gates`, with its count."""
        return [(gate, 1) for gate in self._gates()]

    def parts(self, estimate: bool = False) -> Parts:
        """One level of decomposition as counts; with `estimate`, no polynomial is designed."""
        with quietly():
            return [(op, count) for op, count in self._parts(estimate) if count]

    def gate_counts(self) -> Counter[str]:
        """How many of each plain gate the full decomposition has, without building it."""
        counts: Counter[str] = Counter()
        for op, count in leaves(self):
            counts[op.name] += count
        return counts

    def decomposition(self) -> list[Operator]:
        """The next level of gates and templates."""
        with quietly():
            gates = self._gates()
        return [qp.apply(gate) for gate in gates] if QueuingManager.recording() else gates

    @classmethod
    def compute_decomposition(cls, *data: Any, wires: Any, **settings: Any) -> list[Operator]:
        """The decomposition of the operator with these data, wires and hyperparameters."""
        with quietly():
            op = cls._unflatten(data, (wires, tuple(settings.items())))
        return op.decomposition()

    @property
    def resource_params(self) -> dict[str, Any]:
        """Gate counts for PennyLane's graph decomposition."""
        counts: Counter[Any] = Counter()
        for op, count in self.parts():
            counts[qp.resource_rep(type(op), **op.resource_params)] += count
        return {"parts": tuple(counts.items())}

    @classmethod
    def _unflatten(cls, data: Iterable[Any], metadata: Any) -> Self:
        op = cls.__new__(cls)
        Template.__init__(op, *data, wires=metadata[0], **dict(metadata[1]))
        return op

    def on(self, wires: Iterable[Hashable]) -> Self:
        """The same operator on other wires, not queued."""
        with quietly():
            return self._unflatten(self.data, (wires, tuple(self.hyperparameters.items())))

    def map_wires(self, wire_map: dict[Hashable, Hashable]) -> Self:
        """The same operator with its wires renamed."""
        return self.on(wire_map.get(wire, wire) for wire in self.wires)

    def nested(self) -> Self:
        """Take this operator out of the circuit, for use inside another."""
        QueuingManager.remove(self)
        return self.on(range(len(self.wires)))

    @cached_property
    def identity(self) -> tuple[Any, ...]:
        """Everything but the data and the wire labels."""
        return type(self), len(self.wires), tuple(self.hyperparameters.items())

    @property
    def hash(self) -> int:
        """A hash of the settings, wires and data."""
        data = [
            id(value) if qp.math.is_abstract(value) else np.asarray(qp.math.unwrap([value])[0])
            for value in self.data
        ]
        exact = (v if isinstance(v, int) else (v.shape, v.tobytes()) for v in data)
        return hash((self.identity, self.wires, *exact))

    def label(self, decimals: Any = None, base_label: str | None = None, cache: Any = None) -> str:
        """The name alone, so that the template draws as one box."""
        return base_label or self.name


@bind_new_parameters.register
def _(op: Template, params: Sequence[Any]) -> Template:
    bound = copy.copy(op)
    Template.__init__(bound, *params, wires=op.wires, **op.hyperparameters)
    return bound


def unwrap(op: Operator) -> tuple[Operator, bool]:
    """The operator inside any number of adjoints, and whether that number is odd."""
    inverted = False
    while isinstance(op, qp.ops.Adjoint):
        op, inverted = op.base, not inverted
    return op, inverted


def leaves(op: Operator, estimate: bool = False) -> Parts:
    """The plain gates of any operator, with their counts."""
    op = unwrap(op)[0]
    if not isinstance(op, Template):
        return [(op, 1)]
    return [
        (gate, count * times)
        for part, times in op.parts(estimate)
        for gate, count in leaves(part, estimate)
    ]


def flip_if(controls: Sequence[Hashable], target: Hashable, values: Any = 0) -> Operator:
    """Flip `target` where the `controls` have the given `values` (all zero by default)."""
    bits = np.broadcast_to(values, len(controls)).astype(bool).tolist()
    return qp.MultiControlledX([*controls, target], control_values=bits)
