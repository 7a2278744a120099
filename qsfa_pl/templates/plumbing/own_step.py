"""Any PennyLane operator as a template, so that `Amplify` can repeat it and undo it."""

from collections.abc import Hashable
from typing import Any, Self

import pennylane as qp
from pennylane.operation import Operator, StatePrepBase

from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.data.loading import load
from qsfa_pl.templates.plumbing.subcircuit import Recipe, relabelled
from qsfa_pl.templates.plumbing.tensors import is_complex, widened
from qsfa_pl.templates.plumbing.user_circuits import checked_gates, operators_of, plain_gates


class OwnStep(Template):
    """One operator. Its parameters are the template's data, so they can be trained or batched."""

    @classmethod
    def of(cls, op: Operator, spare: Hashable) -> Self:
        """The template for `op`. One without wires, such as a global phase, gets `spare`."""
        wires = list(op.wires) or [spare]
        with quietly():
            [op] = relabelled([op], {wire: place for place, wire in enumerate(wires)})
        data, structure = qp.pytrees.flatten(op)
        ndims = op.ndim_params if op.batch_size else tuple(map(qp.math.ndim, data))
        recipe = Recipe(structure, (None,) * len(data))
        return cls.assemble(data, wires, {"recipe": recipe, "ndims": tuple(ndims)})

    @property
    def ndim_params(self) -> tuple[int, ...]:
        """Those of the operator."""
        return self.hyperparameters["ndims"]

    @property
    def operator(self) -> Operator:
        """The operator, on the template's wires."""
        op = self.hyperparameters["recipe"].join(self.data)
        with quietly():
            return relabelled([op], dict(enumerate(self.wires)))[0]

    @property
    def shown_name(self) -> str:
        """The operator's name."""
        return self.operator.name

    def _gates(self) -> list[Operator]:
        op = self.operator
        if isinstance(op, qp.StatePrep) and not is_complex(op.data[0]):
            # Unlike PennyLane's own decomposition, a tree has a gradient at zeros.
            return load(widened(op.data[0]), list(self.wires))
        gates = plain_gates([op], "steps", batch=True)
        return relabelled(gates, {wire: wire for wire in self.wires})


def as_steps(circuit: Any) -> list[Template]:
    """The operators of a user's preparation as templates, taken out of the circuit."""
    operators = operators_of(circuit, "steps")
    spare = next((wire for op in operators for wire in op.wires), 0)
    for op in operators:
        if op.batch_size is None and not isinstance(op, StatePrepBase):
            checked_gates([op], "steps", op.wires)
    return [op if isinstance(op, Template) else OwnStep.of(op, spare) for op in operators]
