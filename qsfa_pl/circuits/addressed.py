"""Multiply the rotations of a compiled QRAM into one small matrix for each address.

A loader is a tree. Each of its levels is a multiplexer: a run of RY and CNOT gates on one target,
which only reads the other wires. The product of a few levels is therefore block diagonal, with one
block for each value of the wires that are only read. That value is the block's *address*. A level
of 100,000 gates then costs a simulator one pass over its state.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby, product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Operation, Operator
from scipy import sparse

from qsfa_pl.linalg.threads import map_shared
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.walk import unwrap

SPARSE_DEVICES = ("lightning.qubit",)
"""The devices that apply sparse and controlled matrices without building the whole of them."""

_SHORTEST_RUN = 7  # Fewer gates than this are quicker one by one than as a matrix.


class AddressedUnitary(Operation):
    """``matrices[a]`` on the last wires, where the wires before them hold the address ``a``."""

    num_params = 1
    ndim_params = (3,)
    grad_method = None

    @staticmethod
    def compute_decomposition(matrices: Any, wires: Any) -> list[Operator]:
        """One sparse matrix on all the wires."""
        return [qp.QubitUnitary(block_diagonal(matrices), wires)]

    def adjoint(self) -> "AddressedUnitary":
        """Each matrix inverted."""
        return AddressedUnitary(inverted(self.data[0]), self.wires)


def addresses(matrices: np.ndarray) -> list[list[bool]]:
    """The bits of each matrix's address."""
    return [list(bits) for bits in product((False, True), repeat=len(matrices).bit_length() - 1)]


def inverted(matrices: np.ndarray) -> np.ndarray:
    """The inverse of each unitary matrix."""
    return matrices.conj().swapaxes(1, 2)


def block_diagonal(matrices: np.ndarray) -> sparse.csr_matrix:
    """The matrices along the diagonal of one complex matrix."""
    places = np.arange(len(matrices) + 1)
    return sparse.bsr_matrix((matrices, places[:-1], places), dtype=complex).tocsr()


class _Step(NamedTuple):
    """An RY with its angle, or a CNOT with its control. Any other gate has no target."""

    gate: Operator
    target: int | None = None
    control: int | None = None
    angle: Any = 0.0

    @classmethod
    def of(cls, gate: Operator) -> "_Step":
        if gate.name == "RY":
            return cls(gate, gate.wires[0], None, gate.data[0])
        return cls(gate, gate.wires[1], gate.wires[0]) if gate.name == "CNOT" else cls(gate)


_Run = list[_Step]


def by_address(gates: Sequence[Operator]) -> list[Operator]:
    """The same unitary, with its long multiplexers multiplied into `AddressedUnitary` blocks."""
    result: list[Operator] = []
    for is_long, group in groupby(_runs(gates), _is_long_multiplexer):
        same = list(group)
        if is_long:
            result += map(_multiplied, _blocks(same))
        else:
            result += [step.gate for run in same for step in run]
    return result


def prepared(op: Template) -> np.ndarray:
    """The states that a loader's multiplexers make from ``|0>``, one row for each point."""
    wires = list(range(len(op.wires)))
    columns = np.eye(1 << len(wires), 1).repeat(op.batch_size or 1, axis=1)
    with quietly():
        gates = _plain_gates(op.on(wires))
    for run in _runs(gates):
        columns = _applied(run, wires, columns)
    return columns.T


def _plain_gates(op: Operator) -> list[Operator]:
    if not isinstance(unwrap(op)[0], Template):
        return [op]
    return [gate for part in op.decomposition() for gate in _plain_gates(part)]


def _runs(gates: Sequence[Operator]) -> list[_Run]:
    """Cut the gates where their target changes."""
    # Reading a CNOT's wires is slow, and a multiplexer repeats a few CNOT objects.
    return [list(run) for _, run in groupby(map_shared(_Step.of, gates), attrgetter("target"))]


def _is_long_multiplexer(run: _Run) -> bool:
    return run[0].target is not None and len(run) >= _SHORTEST_RUN


def _blocks(runs: list[_Run]) -> Iterator[list[_Run]]:
    """Pairs of multiplexers, since blocks of 4 x 4 cost a simulator the least for each level.

    Two levels of one tree differ by at most one wire. Those of different trees stay apart, so that
    each tree can cancel against its inverse.
    """
    wires = [{run[0].target, *(step.control for step in run)} - {None} for run in runs]
    place = 0
    while place < len(runs):
        is_pair = place + 1 < len(runs) and len(wires[place] ^ wires[place + 1]) <= 1
        yield runs[place : (place := place + 1 + is_pair)]


def _multiplied(runs: list[_Run]) -> Operator:
    """The product of some multiplexers."""
    targets: set[Any] = {run[0].target for run in runs}
    read: set[Any] = {step.control for run in runs for step in run}
    wires = [*sorted(read - targets - {None}), *sorted(targets)]
    size = 1 << len(targets)
    blocks = np.tile(np.eye(size), (1 << len(wires) - len(targets), 1))
    for run in runs:
        blocks = _applied(run, wires, blocks)
    matrices = blocks.reshape(-1, size, size)
    with quietly():
        if len(matrices) == 1:
            return qp.QubitUnitary(matrices[0].astype(complex), wires)
        return AddressedUnitary(matrices, wires)


def _applied(run: _Run, wires: list[Any], columns: np.ndarray) -> np.ndarray:
    """A multiplexer applied to columns of amplitudes over `wires`; a batch has an angle a column.

    For each value of its controls, the run is one RY and perhaps an X, as ``RY(t) X = X RY(-t)``.
    A gate's angle counts negatively if an odd number of the CNOTs before it have fired, so the sums
    for all values of the controls are the Walsh-Hadamard transform of the angles.
    """
    target = run[0].target
    controls = sorted({step.control for step in run} - {None}, key=wires.index)
    bits = {wire: 1 << place for place, wire in enumerate(reversed(controls))}
    sums, fired = [0.0] * (1 << len(controls)), 0
    for step in run:
        if step.control is None:
            sums[fired] = sums[fired] + step.angle
        else:
            fired ^= bits[step.control]
    is_batch = any(getattr(value, "ndim", 0) for value in sums)
    angles = np.array(np.broadcast_arrays(*sums) if is_batch else sums).reshape(len(sums), -1)
    signs = np.zeros((len(angles), 1))
    signs[fired] = 1
    shape = [2 if wire in bits else 1 for wire in wires if wire != target]
    half = _walsh_hadamard(angles).reshape(*shape, -1) / 2
    is_flipped = _walsh_hadamard(signs).reshape(*shape, 1) < 0
    zero, one = np.moveaxis(columns.reshape(*(2,) * len(wires), -1), wires.index(target), 0)
    cosine, sine = np.cos(half), np.sin(half)
    zero, one = cosine * zero - sine * one, sine * zero + cosine * one
    pair = np.where(is_flipped, one, zero), np.where(is_flipped, zero, one)
    return np.stack(pair, wires.index(target)).reshape(columns.shape)


def _walsh_hadamard(values: np.ndarray) -> np.ndarray:
    """Row ``a`` is the sum of all rows ``m``, negated where ``a & m`` has an odd number of bits."""
    shape = values.shape
    for bit in range(len(values).bit_length() - 1):
        zero, one = values.reshape(1 << bit, 2, -1).swapaxes(0, 1)
        values = np.stack([zero + one, zero - one], axis=1)
    return values.reshape(shape)
