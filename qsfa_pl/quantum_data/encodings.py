"""Block encodings whose rows are states that circuits prepare. They need no QRAM."""

from collections.abc import Hashable, Iterable, Sequence
from math import atan2, pi, sqrt
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.qram.trees import feature_qubits
from qsfa_pl.templates.base import Parts, flip_if, quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate, real_if_close
from qsfa_pl.templates.plumbing.registers import (
    Placement,
    Registers,
    as_registers,
    feature_wires_of,
    take,
)
from qsfa_pl.templates.plumbing.subcircuit import Selected, Subcircuit, spare_labels
from qsfa_pl.templates.plumbing.user_circuits import gates_of, listed

# A complex amplitude, and the copies that stacking and conjugating make of it.
_BYTES_PER_AMPLITUDE = 48


class PreparedRows(BlockTemplate):
    r"""The matrix with the rows :math:`\langle\psi_i|`, over the root of their number.

    This is :math:`U^\dagger V` of Corollary 1. All rows have length 1, so :math:`V` is a uniform
    superposition on the work wires, and :math:`U` prepares the state that they select.
    """

    @property
    def normalisation(self) -> float:
        """The Frobenius norm: the root of the number of states."""
        return sqrt(self.shape[0])

    def block(self) -> np.ndarray:
        """The conjugated states over `normalisation`, by simulating their circuits."""
        return self._rows(self.shape[0]) / self.normalisation

    def selection(self, index: Sequence[Hashable], feature: Sequence[Hashable]) -> Parts:
        """The templates that make up :math:`U`, in order, each with how often it repeats."""
        raise NotImplementedError

    def _states(self, how_many: int) -> list[Any]:
        raise NotImplementedError

    def _rows(self, how_many: int) -> Any:
        size = _BYTES_PER_AMPLITUDE * how_many * self.shape[1]
        require_memory(size, f"The block of shape {self.shape}", "Use fewer wires or states.")
        return real_if_close(qp.math.conj(qp.math.stack(self._states(how_many))))

    def _parts(self, estimate: bool) -> Parts:
        index, feature = list(self.wires[: self.n_work]), self.feature_wires
        undone = [(qp.adjoint(op), times) for op, times in self.selection(index, feature)[::-1]]
        return once(uniform(self.shape[0], index)) + undone + once(self._swaps())

    def _gates(self) -> list[Operator]:
        return in_full(self._parts(False))


class StateEncoding(PreparedRows):
    r"""A block encoding of the matrix whose row :math:`i` is the state that circuit i prepares.

    The row is the bra :math:`\langle\psi_i|`, so its entries are the conjugated amplitudes. On
    success the template takes :math:`|x\rangle` to
    :math:`\sum_i \langle\psi_i|x\rangle |i\rangle / \sqrt{n}`, and :math:`X^\dagger X / n` is the
    density matrix of the states. Each circuit runs once, controlled on the work wires.

    Parameters
    ----------
    preparations : sequence of circuits
        Each is an operator, a list of operators or a quantum function that prepares a state from
        :math:`|0\rangle`. They are taken out of the surrounding circuit.
    wires : iterable, Registers or dict
        The wires that the circuits act on, which become the feature wires. The ``ceil(log2(n))``
        work wires are the lowest unused numbers; to choose them too, give registers.

    Examples
    --------
    >>> op = StateEncoding([qp.X(0), qp.RY(2 * np.arcsin(0.8), 0)], wires=[0])
    >>> (op.normalisation * op.block()).round(6).tolist()
    [[0.0, 1.0], [0.6, 0.8]]
    """

    def __init__(self, preparations: Iterable[Any], wires: Placement) -> None:
        system = _system(wires)
        circuits = tuple(
            _nested(circuit, f"preparations[{i}]", system, prepares=True)
            for i, circuit in enumerate(listed(preparations, "preparations"))
        )
        labels = _with_work(wires, system, feature_qubits(len(circuits)))
        shape = len(circuits), 1 << len(system)
        super().__init__(wires=labels, circuits=circuits, shape=shape, swap=True)

    def selection(self, index: Sequence[Hashable], feature: Sequence[Hashable]) -> Parts:
        """Each circuit, controlled on its number."""
        if not index:
            return once(circuit.on(feature) for circuit in self.inner("circuits"))
        return once(
            Selected(circuit.on(feature), index, map(int, np.binary_repr(i, len(index))))
            for i, circuit in enumerate(self.inner("circuits"))
        )

    def _states(self, how_many: int) -> list[Any]:
        return [circuit.applied_to() for circuit in self.inner("circuits")]


class EvolutionEncoding(PreparedRows):
    r"""A block encoding of a time series of states: row :math:`t` is ``step`` t times on `initial`.

    .. math:: |x\rangle \to \frac{1}{\sqrt n} \sum_t \langle\psi_t|x\rangle |t\rangle,
        \qquad |\psi_t\rangle = S^t |\psi_0\rangle

    Bit :math:`j` of the time controls :math:`2^j` repeats of the step :math:`S`, so the circuit
    holds fewer than ``2 * n_steps`` of them. `differences` gives the second matrix that slow
    feature analysis needs.

    Parameters
    ----------
    initial : operator, sequence of operators or quantum function
        Prepares the first state from :math:`|0\rangle`.
    step : operator, sequence of operators or quantum function
        The unitary of one time step. Its global phase matters: it sets the zero of energy.
    n_steps : int
        The number of rows, for the times 0 to ``n_steps - 1``.
    wires : iterable, Registers or dict
        The wires that the circuits act on, which become the feature wires. The work wires are the
        lowest unused numbers; to choose them too, give registers.

    Examples
    --------
    >>> X = EvolutionEncoding([], qp.RY(np.pi / 2, 0), n_steps=3, wires=[0])
    >>> (X.normalisation * X.block()).round(2).tolist()
    [[1.0, 0.0], [0.71, 0.71], [0.0, 1.0]]
    >>> Xdot = X.differences()
    >>> (Xdot.normalisation * Xdot.block()).round(2).tolist()
    [[-0.29, 0.71], [-0.71, 0.29]]
    """

    def __init__(self, initial: Any, step: Any, n_steps: int, wires: Placement) -> None:
        if isinstance(n_steps, bool) or not isinstance(n_steps, Integral) or int(n_steps) < 1:
            raise ValueError(f"n_steps must be a positive integer, not {n_steps!r}.")
        system = _system(wires)
        super().__init__(
            wires=_with_work(wires, system, feature_qubits(int(n_steps))),
            initial=_nested(initial, "initial", system, prepares=True),
            step=_nested(step, "step", system, prepares=False),
            shape=(int(n_steps), 1 << len(system)),
            swap=True,
        )

    def differences(self, registers: Registers | None = None) -> BlockTemplate:
        """A block encoding of each row less the one before it. It has ``n_steps - 1`` rows.

        It takes this template out of the circuit, and needs one more work wire at most. The work
        wires are those of `registers`, or else the lowest unused numbers.
        """
        return Differences(self, registers)

    def selection(self, index: Sequence[Hashable], feature: Sequence[Hashable]) -> Parts:
        """The initial state, then the powers of the step that the bits of the time select."""
        step = self.inner("step").on(feature)
        powers = [(Selected(step, [bit], [1]), 1 << j) for j, bit in enumerate(index[::-1])]
        return [(self.inner("initial").on(feature), 1), *powers]

    def _states(self, how_many: int) -> list[Any]:
        states, step = [self.inner("initial").applied_to()], self.inner("step")
        while len(states) < how_many:
            states.append(step.applied_to(states[-1]))
        return states


class Differences(BlockTemplate):
    r"""The differences of an evolution's rows.

    With the step :math:`S`, row :math:`t` is :math:`\langle\psi_t| (S^\dagger - I)`. So one more
    work wire applies :math:`(S^\dagger - I) / 2`, before the encoding of all rows but the last.
    """

    def __init__(self, evolution: EvolutionEncoding, registers: Registers | None) -> None:
        (n, d), system = evolution.shape, evolution.feature_wires
        if n < 2:
            raise ValueError("Differences need at least two states. Raise n_steps.")
        work = feature_qubits(n - 1)
        earlier = evolution.nested().replace(shape=(n - 1, d)).on(range(work + len(system)))
        wires, scale = _with_work(registers, system, 1 + work), 2 * sqrt(n - 1)
        super().__init__(wires=wires, shape=earlier.shape, normalisation=scale, earlier=earlier)

    def block(self) -> np.ndarray:
        """The differences over `normalisation`, by simulating the evolution."""
        rows = self.inner("earlier")._rows(self.shape[0] + 1)
        return (rows[1:] - rows[:-1]) / self.normalisation

    def _gates(self) -> list[Operator]:
        sign, earlier = self.wires[0], self.inner("earlier").on(self.wires[1:])
        back = qp.adjoint(Selected(earlier.inner("step").on(self.feature_wires), [sign], [0]))
        return [qp.X(sign), qp.Hadamard(sign), back, qp.Hadamard(sign), earlier]


def uniform(n: int, wires: Sequence[Hashable]) -> list[Operator]:
    """Gates that turn ``|0>`` into the uniform superposition of the numbers below `n`.

    Each wire splits the weight evenly, except after the leading bits of ``n - 1``, where fewer
    numbers follow with a 1 than with a 0. One controlled rotation makes up for that.
    """
    gates: list[Operator] = []
    bits = [int(bit) for bit in np.binary_repr(n - 1, max(1, len(wires)))]
    for j, wire in enumerate(wires):
        half = 1 << (len(wires) - 1 - j)
        numbers = (n - 1) % (2 * half) + 1
        angle = 2 * atan2(sqrt(max(numbers - half, 0)), sqrt(min(numbers, half)))
        if j == 0 or numbers == 2 * half:
            gates.append(qp.RY(angle, wire))
        else:
            flip, rest = flip_if(wires[:j], wire, bits[:j]), (angle - pi / 2) / 2
            gates += qp.RY(pi / 2 + rest, wire), flip, qp.RY(-rest, wire), flip
    return gates


def once(operators: Iterable[Operator]) -> Parts:
    """Operators as parts that do not repeat."""
    return [(op, 1) for op in operators]


def in_full(parts: Parts) -> list[Operator]:
    """Ordered parts as a list of operators, with each repeat written out."""
    return [op for op, times in parts for _ in range(times)]


def _system(wires: Placement) -> list[Hashable]:
    if wires is None or not (system := list(feature_wires_of(wires))):
        raise ValueError("wires must list the wires that the circuits act on.")
    return system


def _with_work(wires: Placement, system: list[Hashable], work: int) -> list[Hashable]:
    if isinstance(as_registers(wires), Registers):
        return take(wires, work=work, feature=len(system))
    return spare_labels(system, work) + system


def _nested(circuit: Any, name: str, system: list[Hashable], prepares: bool) -> Subcircuit:
    gates = gates_of(circuit, name, system, prepares=prepares)
    with quietly():
        return Subcircuit(gates, system).nested()
