"""Gates as plain tuples, which are far cheaper to make, copy and invert than operators."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.addressed import AddressedUnitary, inverted
from qsfa_pl.linalg.threads import map_shared

MATRICES = frozenset({"QubitUnitary", "AddressedUnitary"})
ROTATIONS = frozenset({"RX", "RY", "RZ"})


class Gate(NamedTuple):
    """One gate. `value` is its angle, matrix or control values.

    A gate named "Channel" is an operator that passes through unchanged, and `value` is that.
    """

    name: str
    wires: tuple[Any, ...]
    value: Any = None

    @property
    def batched(self) -> bool:
        """Whether the gate holds one angle for each point of a batch."""
        return self.name in ROTATIONS and getattr(self.value, "ndim", 0) > 0

    def inverse(self) -> "Gate":
        """The gate that undoes this one."""
        if self.name in ROTATIONS:
            return Gate(self.name, self.wires, -self.value)
        if self.name == "QubitUnitary":
            return Gate(self.name, self.wires, np.ascontiguousarray(self.value.conj().T))
        if self.name == "AddressedUnitary":
            return Gate(self.name, self.wires, inverted(self.value))
        return self

    def operator(self) -> Any:
        """The PennyLane operator."""
        if self.name == "Channel":
            return self.value.map_wires(dict(zip(self.value.wires, self.wires, strict=True)))
        if self.name == "MultiControlledX":
            return qp.MultiControlledX(self.wires, control_values=list(self.value))
        if self.name == "AddressedUnitary":
            return AddressedUnitary(self.value, self.wires)
        values = () if self.value is None else (self.value,)
        return getattr(qp, self.name)(*values, wires=self.wires)


def relabel(gates: Sequence[Gate], labels: dict[Any, Any]) -> list[Gate]:
    """The same gates on other wires."""
    if all(old == new for old, new in labels.items()):
        return list(gates)
    return map_shared(lambda g: Gate(g.name, tuple(labels[w] for w in g.wires), g.value), gates)


def light_cone(gates: Sequence[Gate], measured: Iterable[Hashable]) -> list[Gate]:
    """The gates that can affect the `measured` wires."""
    live = set(measured)
    kept = []
    for gate in reversed(gates):
        if not live.isdisjoint(gate.wires):
            live.update(gate.wires)
            kept.append(gate)
    return kept[::-1]


def wires_of(gates: Iterable[Gate]) -> set[Any]:
    """Every wire that the gates touch."""
    return {wire for wires in {gate.wires for gate in gates} for wire in wires}


def pad(gates: list[Gate], wires: Sequence[Any], batch_size: int | None) -> list[Gate]:
    """Add rotations by zero, so that each of `wires` exists and the batch keeps its size.

    Some backends know a wire only through its gates, and IonQ has no identity gate.
    """
    used = wires_of(gates)
    padded = gates + [Gate("RZ", (wire,), 0.0) for wire in wires if wire not in used]
    if batch_size is not None and not any(gate.batched for gate in gates):
        padded.append(Gate("RZ", (wires[0],), np.zeros(batch_size)))
    return padded


def reorder(probs: Any, have: Sequence[Any], want: Sequence[Any]) -> Any:
    """Turn probabilities over the wires `have` into those over the same wires ordered as `want`."""
    if list(have) == list(want):
        return probs
    outcomes = np.arange(2 ** len(have)).reshape((2,) * len(have))
    return probs[..., outcomes.transpose([list(have).index(wire) for wire in want]).ravel()]
