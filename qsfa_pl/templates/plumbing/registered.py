"""The rules by which PennyLane's resource estimator and ``default.qubit`` take a template whole."""

import warnings
from typing import Any

import pennylane.estimator as qre
from pennylane.devices.default_qubit import stopping_condition
from pennylane.devices.qubit import apply_operation
from pennylane.estimator.resource_mapping import _map_to_resource_op
from pennylane.operation import Operator

from qsfa_pl.templates.plumbing.capture import quietly, simulating
from qsfa_pl.templates.plumbing.walk import HIGHEST_GATE_DEGREE, too_long_to_design


class _Counted(qre.Prod):
    """A product of counted parts that keeps its template's name, so that a gate set can list it."""

    def __init__(self, op: Any, parts: list[tuple[Any, int]]) -> None:
        super().__init__(parts, wires=op.wires)
        self._template_name = op.shown_name

    def resource_rep_from_op(self) -> Any:
        params = self.resource_params
        return qre.CompressedResourceOp(qre.Prod, self.num_wires, params, self._template_name)


def _count(op: Any) -> Any:
    too_long = too_long_to_design(op, HIGHEST_GATE_DEGREE)
    if too_long:
        warnings.warn(
            f"A polynomial's degree is above {HIGHEST_GATE_DEGREE:,}, so it is counted from a "
            "formula that is right to about 30%.",
            stacklevel=1,
        )
    with quietly():
        parts = [(_map_to_resource_op(part), count) for part, count in op.parts(too_long)]
        return _Counted(op, parts or [(qre.Identity(), 0)])


def _apply(op: Operator, state: Any, is_state_batched: bool = False, **_: Any) -> Any:
    """A template reaches ``default.qubit`` whole when that differentiates a captured program."""
    with quietly():
        parts = op.decomposition()
    with simulating():
        for part in parts:
            apply = apply_operation if stopping_condition(part) else _apply
            state = apply(part, state, is_state_batched=is_state_batched)
            is_state_batched = is_state_batched or part.batch_size is not None
    return state


def register(kind: type) -> None:
    """Give PennyLane both rules for a class of templates."""
    _map_to_resource_op.register(kind, _count)  # the estimator has no public way to register
    apply_operation.register(kind, _apply)
