"""Read a circuit that a user gives in place of data, and refuse one that cannot serve."""

import inspect
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np
import pennylane as qp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Channel, Operator, StatePrepBase
from pennylane.queuing import AnnotatedQueue, QueuingManager
from pennylane.tape import QuantumScript

from qsfa_pl._limits import require_memory
from qsfa_pl.linalg.arrays import is_traced, plain_array
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.data.loading import load
from qsfa_pl.templates.plumbing.capture import paused, require_free_wires
from qsfa_pl.templates.plumbing.subcircuit import Recipe, relabelled
from qsfa_pl.templates.plumbing.tensors import is_complex, is_trainable, widened
from qsfa_pl.templates.plumbing.walk import unwrap

# A unitary that was written down with four decimals stays within this error.
_UNITARY_WITHIN = 1e-3
# The matrix of a product is formed on this many wires at most, which takes 17 MB.
_MOST_PRODUCT_WIRES = 10
_DO_NOTHING = (qp.Identity, qp.Barrier, qp.WireCut)


class CircuitError(TypeError, ValueError):
    """A user's circuit is of the wrong kind, or holds something that it must not."""


def gates_of(
    circuit: Any, name: str, wires: Sequence[Hashable] | None = None, *, prepares: bool = False
) -> list[Operator]:
    """The checked gates of a user's circuit, which is taken out of any surrounding circuit.

    Parameters
    ----------
    circuit : operator, sequence of operators, tape or quantum function
        A function is called without arguments, or with `wires` if it asks for them by that name.
    name : str
        What errors call the circuit.
    wires : sequence, optional
        The only wires that it may act on.
    prepares : bool
        Whether it starts from ``|0>``. Only then may it hold ``qp.StatePrep`` and its kin.
    """
    operators = operators_of(circuit, name, wires)
    for op in operators:
        if not prepares and isinstance(op, StatePrepBase):
            raise CircuitError(
                f"{name} must be a unitary on every state, but its {op.name} is defined only on "
                "|0>. Leave the state preparation out of it."
            )
    return checked_gates(operators, name, wires)


def operators_of(
    circuit: Any, name: str, wires: Sequence[Hashable] | None = None
) -> list[Operator]:
    """The operators of a circuit as the user wrote them. A function may ask for `wires`."""
    operators = contents(circuit, name, wires)
    for op in operators:
        if isinstance(op, MeasurementProcess):
            raise _measures(name, f"it ends in {op}")
        if not isinstance(op, Operator):
            raise CircuitError(
                f"{name} must be an operator, a list of unitary operators or a quantum function, "
                f"but it holds a {type(op).__name__}. Wrap amplitudes in qp.StatePrep."
            )
        QueuingManager.remove(op)
    require_free_wires(operators)
    return [op for op in operators if not isinstance(op, qp.Snapshot)]


def contents(circuit: Any, name: str, wires: Sequence[Hashable] | None = None) -> list[Any]:
    """Everything in a circuit, unchecked."""
    if isinstance(circuit, qp.QNode):
        raise _measures(name, "it is a QNode")
    if callable(circuit) and not isinstance(circuit, Operator):
        circuit = _recorded(circuit, name, wires)
    return list(circuit) if isinstance(circuit, list | tuple | QuantumScript) else [circuit]


def listed(circuits: Any, name: str) -> list[Any]:
    """A collection of circuits as a list, with at least one."""
    if isinstance(circuits, Operator | QuantumScript) or not isinstance(circuits, Iterable):
        raise CircuitError(f"{name} must be a list of circuits. Put a single one in brackets.")
    if not (circuits := list(circuits)):
        raise CircuitError(f"{name} must list at least one circuit.")
    return circuits


def wires_of(operators: Iterable[Operator]) -> list[Hashable]:
    """The wires of some operators, in the order of their first use."""
    return list(dict.fromkeys(wire for op in operators for wire in op.wires))


def plain_gates(operators: Sequence[Operator], name: str, batch: bool = False) -> list[Operator]:
    """Operators as templates and as gates that have a matrix, which can be fused and counted."""
    for op in operators:
        if op.batch_size is not None and not batch:
            raise CircuitError(
                f"{name} must be one circuit, but its {op.name} has a batch of values."
            )
    with quietly():
        return [gate for op in operators for gate in _gates(op, name)]


def checked_gates(
    operators: Sequence[Operator], name: str, wires: Sequence[Hashable] | None = None
) -> list[Operator]:
    """`plain_gates`, each of which must be unitary, and must keep to `wires` if those are given."""
    gates = []
    for op in operators:
        own = plain_gates([op], name)
        is_unitary = all(map(_is_unitary, own))
        if not is_unitary and len(own) > 1 and len(op.wires) <= _MOST_PRODUCT_WIRES:
            with quietly():  # a product may be unitary although its factors are not
                own = [qp.QubitUnitary(qp.matrix(op), op.wires)]
            is_unitary = _is_unitary(own[0])
        if not is_unitary:
            raise CircuitError(
                f"{name} must be unitary, but its {op.name} is not. Check its values; for the "
                "evolution under a Hamiltonian, use qp.TrotterProduct."
            )
        gates += own
    if wires is not None:  # a decomposition may use work wires that its operator does not list
        _require_within([*operators, *gates], name, wires)
    return gates


def _require_within(operators: Iterable[Operator], name: str, wires: Sequence[Hashable]) -> None:
    """Refuse a circuit that acts on other wires."""
    if others := [wire for wire in wires_of(operators) if wire not in wires]:
        raise CircuitError(
            f"{name} acts on the wires {others}, which are not among {list(wires)}. Add them to "
            "those, or move its gates with qp.map_wires."
        )


def _recorded(function: Any, name: str, wires: Sequence[Hashable] | None) -> Any:
    parameters = inspect.signature(function).parameters
    needed = [
        key
        for key, p in parameters.items()
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    given = {"wires": list(wires)} if needed == ["wires"] and wires is not None else {}
    try:  # a decorator may supply the arguments that the signature still shows
        with paused(), AnnotatedQueue() as queue:
            result = function(**given)
    except TypeError as error:
        if given or not needed:
            raise
        raise CircuitError(
            f"{name} is a function that needs the arguments {needed}. Fix them with "
            "functools.partial."
        ) from error
    # A function may hand back operators that were made earlier, and so queue nothing.
    return queue.queue or ([] if result is None else result)


def _measures(name: str, how: str) -> CircuitError:
    return CircuitError(
        f"{name} must be unitary and must not measure, but {how}. Give its gates alone."
    )


def _gates(op: Operator, name: str) -> Iterator[Operator]:
    if isinstance(op, qp.ops.MidMeasure | qp.ops.Conditional):
        raise _measures(name, "it has a mid-circuit measurement")
    if isinstance(op, Channel):
        raise CircuitError(
            f"{name} must be unitary, but its {op.name} is a noise channel. Leave it out, and "
            "choose a noisy device instead."
        )
    if isinstance(op, _DO_NOTHING):
        return
    if isinstance(op, qp.ops.Controlled) and op.work_wires:
        # Their labels could name other wires once the circuit is moved, and the gate needs none.
        op = qp.ctrl(op.base, op.control_wires, op.control_values)
    if isinstance(unwrap(op)[0], Template):
        yield op
    elif isinstance(op, qp.BlockEncode):
        yield op if is_trainable(op.data[0]) else qp.QubitUnitary(op.matrix(), op.wires)
    elif op.has_matrix and op.name in qp.gate_sets.ALL_OPS:
        yield op
    elif op.has_decomposition:
        for part in op.decomposition():
            yield from _gates(part, name)
    elif op.has_matrix or op.has_sparse_matrix:
        what = f"The matrix of the {op.name} in {name}, which has no decomposition,"
        require_memory(64 * 4 ** len(op.wires), what, "Use gates, such as qp.TrotterProduct.")
        matrix = op.matrix() if op.has_matrix else op.sparse_matrix().toarray()
        yield qp.QubitUnitary(matrix, op.wires)
    else:
        raise CircuitError(f"{name} must be made of unitary gates, and {op.name} is not one.")


def _is_unitary(gate: Operator) -> bool:
    """Whether a gate's angles are real, or its matrix is unitary. Traced values are trusted."""
    if isinstance(unwrap(gate)[0], Template) or any(map(is_traced, gate.data)):
        return True
    values = [plain_array(value, gate.name) for value in gate.data]
    if not any(value.ndim for value in values):
        return all(np.isfinite(value) and not value.imag for value in values)
    if isinstance(gate, qp.DiagonalQubitUnitary):  # its matrix may be too large to form
        return bool(np.abs(np.abs(values[0]) ** 2 - 1).max() <= _UNITARY_WITHIN)
    with quietly():
        matrix = plain_array(gate.matrix(), gate.name)
    return bool(np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max() <= _UNITARY_WITHIN)


class OwnStep(Template):
    """Any PennyLane operator as a template, so that `Amplify` can repeat it and undo it.

    Its parameters are the template's data, so they can be trained or batched.
    """

    @classmethod
    def of(cls, op: Operator, spare: Hashable) -> Self:
        """The template for `op`. One without wires, such as a global phase, gets `spare`."""
        if op.batch_size is None and not isinstance(op, StatePrepBase):
            checked_gates([op], "steps", op.wires)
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
    spare = next(iter(wires_of(operators)), 0)
    return [op if isinstance(op, Template) else OwnStep.of(op, spare) for op in operators]
