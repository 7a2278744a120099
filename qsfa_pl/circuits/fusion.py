"""Multiply the gates of a repeated block into matrices, for simulators that accept matrices.

A `Plan` decides which blocks to fuse, and estimates the circuit's time, without building its gates.
Its timings are those of one core. They need only be right to a small factor.
"""

import gc
from collections.abc import Callable, Hashable, Iterable, Sequence
from hashlib import sha256
from operator import itemgetter
from threading import Condition
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from cachetools import LRUCache, cached
from pennylane.operation import Operator

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report
from qsfa_pl.circuits.addressed import SPARSE_DEVICES, AddressedUnitary, by_address
from qsfa_pl.circuits.wire_order import measures_all_wires, simulator_order
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.polynomials import Polynomial
from qsfa_pl.templates.base import Parts, Slot, Template, quietly
from qsfa_pl.templates.plumbing.walk import Expander, unwrap

_CACHE_BYTES = 1 << 27  # Holds the largest dense matrix, of 67 MB, beside those of its parts.
_KEY_BYTES = 1 << 14  # More than the description of the most deeply nested template takes.
_BY_SHIFTS = (None, "parameter-shift", "finite-diff", "spsa")  # These only run the circuit.
_FLIPS = ("CNOT", "MultiControlledX")  # The gates that only exchange amplitudes.
_MOST_DENSE_WIRES = 11  # A dense matrix of 67 MB.
_GATE_SECONDS = 5e-10  # For each amplitude of the state: one plain gate,
_LEVEL_SECONDS = 1.5e-9  # and one level of a tree in block-diagonal matrices, on average.
_LEVEL_BUILD_SECONDS = 3e-4  # NumPy's calls in multiplying one level.
_OPERATOR_SECONDS = 1e-5  # Creating one gate of a loader, and reading it.
_OPERATOR_BYTES = 600  # That gate, and its share of the sparse matrices and their inverses.


@qp.transform
def fuse(tape: Any) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """Decompose this package's templates, replacing repeated blocks by ``QubitUnitary``.

    Each matrix is the product of its block's own gates, so the results are those of the flat gate
    list. A block is fused only where that is expected to be faster, and recent matrices are kept
    between calls. Other operators, and gradients, are unaffected.

    For a QNode on ``lightning.qubit``, a loader that is too wide for one dense matrix is fused too,
    into sparse block-diagonal matrices. Lightning's adjoint method cannot take those, so to have
    them in a circuit that is being trained, choose ``diff_method="parameter-shift"``.

    Examples
    --------
    >>> @fuse
    ... @qp.qnode(qp.device("lightning.qubit"))
    ... def circuit():
    ...     Heralded(Whitening([[3, 0], [0, 1]]))
    ...     return qp.probs(0)
    >>> float(circuit()[1].round(4))  # (0.8 * 1 / 3) ** 2
    0.0711
    """
    return [_in_order(tape, fused_tape(tape))], itemgetter(0)


@fuse.custom_qnode_transform
def _fuse_qnode(self: Any, qnode: Any, targs: tuple[Any, ...], tkwargs: dict[str, Any]) -> Any:
    shifts = qnode.diff_method in _BY_SHIFTS
    if qnode.device.name in SPARSE_DEVICES and (shifts or qnode.interface in ("auto", "numpy")):
        return _fuse_sparsely(qnode, shifts=shifts)
    return self.default_qnode_transform(qnode, targs, tkwargs)


@qp.transform
def _fuse_sparsely(tape: Any, shifts: bool) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """`fuse` with sparse matrices, which suit only gradients that come from `shifts` of angles."""
    is_safe = _is_constant(tape) or (shifts and not any(map(qp.math.is_abstract, tape.data)))
    fused = fused_tape(tape, addressed=is_safe)
    blocks = {id(op): op for op in fused.operations if isinstance(op, AddressedUnitary)}
    with quietly():
        matrices = {key: op.decomposition()[0] for key, op in blocks.items()}
        fused = fused.copy(operations=[matrices.get(id(op), op) for op in fused.operations])
    return [_in_order(tape, fused)], itemgetter(0)


def _in_order(tape: Any, fused: Any) -> Any:
    """A device without wires lists them by first use, which a fused block must not change."""
    if measures_all_wires(tape) and simulator_order(fused) != (order := simulator_order(tape)):
        with quietly():
            return fused.copy(operations=[qp.Identity(order), *fused.operations])
    return fused


def fused_tape(tape: Any, addressed: bool = False) -> Any:
    """What `fuse` makes of a tape. With `addressed`, it may hold `AddressedUnitary` too."""
    plan = Plan(tape, addressed=addressed)
    plan.require_room()
    operations = _Fuser(plan).sequence(tape.operations)
    with quietly():
        return tape.copy(operations=operations)


def _is_constant(circuit: Any) -> bool:
    """Whether no number in a tape or an operator is traced, or may be differentiated."""
    return all(qp.math.get_interface(value) in ("numpy", "scipy") for value in circuit.data)


class _Cost(NamedTuple):
    """The time and length of part of a circuit, if the listed templates are fused.

    An entry of `addressed` is a template's identity and its number of gates.
    """

    seconds: float
    operators: float
    dense: frozenset[Hashable] = frozenset()
    addressed: frozenset[tuple[Hashable, int]] = frozenset()


class Plan:
    """The quickest way to apply each template of a tape: gate by gate, or in one of two fusions.

    Attributes
    ----------
    dense : set
        The identities of the templates that become one dense matrix.
    addressed : dict
        Those of the loaders that become block-diagonal matrices, with their numbers of gates.
    seconds, setup_seconds : float
        The expected time of the whole batch, and of building the loaders' gates before it.
    operators : float
        The length of the circuit after fusion.
    """

    def __init__(self, tape: Any, seconds_per_gate: float = 1e-5, addressed: bool = False) -> None:
        self._may_address = addressed
        self._amplitudes = 2.0 ** min(tape.num_wires, 200)
        self._overhead = seconds_per_gate
        self._known_parts: dict[Hashable, Parts] = {}
        batch = tape.batch_size or 1
        total = self._sum((op, batch) for op in tape.operations)
        self.seconds, self.operators = total.seconds, total.operators / batch
        self.dense, self.addressed = total.dense, dict(total.addressed)
        self.setup_seconds = _OPERATOR_SECONDS * sum(self.addressed.values())

    def require_room(self, remedy: str = "Use the device qsfa.emulator, or less data.") -> None:
        """Raise `TooLargeError` if the loaders' gates and matrices do not fit in memory."""
        gates = sum(self.addressed.values())
        require_memory(_OPERATOR_BYTES * gates, f"Fusing loaders of {gates:.2g} gates", remedy)

    def _parts(self, op: Template) -> Parts:
        if op.identity not in self._known_parts:
            self._known_parts[op.identity] = op.parts(estimate=True)
        return self._known_parts[op.identity]

    def _sum(self, parts: Iterable[tuple[Operator, float]]) -> _Cost:
        return _total([self._cost(unwrap(op)[0], uses) for op, uses in parts])

    def _cost(self, op: Operator, uses: float) -> _Cost:
        if not isinstance(op, Template):
            return _Cost(uses * (self._overhead + _GATE_SECONDS * self._amplitudes), uses)
        ways = [self._sum((part, uses * count) for part, count in self._parts(op))]
        if self._may_address and op.batch_size is None and _is_constant(op):
            ways += self._by_address(op, uses)
        if not op.data and len(op.wires) <= _MOST_DENSE_WIRES:
            size = 2.0 ** len(op.wires)
            apply = self._overhead + 2e-9 * size * (self._amplitudes + size)
            seconds = self._dense_build_seconds(op) + uses * apply
            ways.append(_Cost(seconds, uses, dense=frozenset([op.identity])))
        return min(ways, key=lambda way: way.seconds)

    def _by_address(self, op: Template, uses: float) -> list[_Cost]:
        """The cost of `op` with its multiplexers as matrices; nothing, if it has none."""
        parts = self._parts(op)
        turns, flips = (sum(n for gate, n in parts if gate.name == name) for name in ("RY", "CNOT"))
        # A multiplexer alternates the two gates, and in a tree it has one more RY than CNOTs.
        levels = max(1, turns - flips)
        if not turns or levels > len(op.wires) + 1:
            return []
        each = self._overhead + _LEVEL_SECONDS * self._amplitudes
        seconds = levels * (_LEVEL_BUILD_SECONDS + uses * each)
        own = _Cost(seconds, uses * levels, addressed=frozenset([(op.identity, turns + flips)]))
        others = [(part, uses * count) for part, count in parts if part.name not in ("RY", "CNOT")]
        return [_total([own, self._sum(others)])]

    def _dense_build_seconds(self, op: Template) -> float:
        entries, seconds = 4.0 ** len(op.wires), 0.0
        for part, count in self._parts(op):
            # Each factor is a call, a copy of the product and, unless it only swaps rows, a matrix
            # product at one core's 40 GFLOP/s.
            terms = 0 if part.name in _FLIPS else 2 ** len(part.wires)
            seconds += count * (4e-5 + entries * (3e-9 + 2e-10 * terms))
        bases = [unwrap(part)[0] for part, _ in self._parts(op)]
        inner = {base.identity: base for base in bases if isinstance(base, Template)}
        return seconds + sum(map(self._dense_build_seconds, inner.values()))


def _total(costs: list[_Cost]) -> _Cost:
    return _Cost(
        sum(cost.seconds for cost in costs),
        sum(cost.operators for cost in costs),
        frozenset().union(*(cost.dense for cost in costs)),
        frozenset().union(*(cost.addressed for cost in costs)),
    )


class _Fuser(Expander[Operator]):
    """Expands templates as far as a plan says, and multiplies the rest."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self._plan = plan
        # The shared cache drops what is too large for it, and one circuit must not build it twice.
        self._loaders: dict[Hashable, list[Operator]] = {}
        # Equal loaders share their inverses too. An entry keeps its key's gate alive.
        self._inverses: dict[int, tuple[Operator, Operator]] = {}

    def expand(self, op: Operator) -> list[Operator]:
        if not isinstance(op, Template):
            return [op]
        if op.identity in self._plan.dense:
            matrix = unitary(op)
            with quietly():
                return [qp.QubitUnitary(matrix, op.wires)]
        if op.identity in self._plan.addressed and _is_constant(op):
            return self.sequence(self._loader(op))
        return self.sequence(_gates_of(op))

    def inverse(self, gate: Operator) -> Operator:
        if id(gate) not in self._inverses:
            with quietly():
                undone = qp.adjoint(gate, lazy=False)
            self._inverses |= {id(gate): (gate, undone), id(undone): (undone, gate)}
        return self._inverses[id(gate)][1]

    def _loader(self, op: Template) -> list[Operator]:
        """The gates of `op`, with its multiplexers multiplied. Equal templates share them."""
        if (key := (_description(op), op.wires)) not in self._loaders:
            labels = dict(enumerate(op.wires))
            gates = _addressed_gates(op)
            with quietly():
                self._loaders[key] = [gate.map_wires(labels) for gate in gates]
        return self._loaders[key]


def _gates_of(op: Template) -> list[Operator]:
    """Operators are made under PennyLane's lock, and multiplied outside it, for other threads."""
    with quietly():
        return op.decomposition()


def _description(value: Any) -> Any:
    """What tells a setting from all others, and holds none of its arrays."""
    match value:
        case StoredMatrix():
            return StoredMatrix, value.key
        case Template():
            return _description((value.identity, *map(np.asarray, value.data)))
        case Slot():
            return _description((Slot, *vars(value).values()))
        case Polynomial():
            return Polynomial, _description(value.coefficients)
        case np.ndarray():
            return value.shape, value.dtype, sha256(value.tobytes()).digest()
        case tuple():
            return tuple(map(_description, value))
    return value


_matrices: LRUCache[Hashable, np.ndarray] = LRUCache(
    _CACHE_BYTES, lambda matrix: matrix.nbytes + _KEY_BYTES
)


@cached(_matrices, key=_description, condition=Condition())
def unitary(op: Template) -> np.ndarray:
    """The product of a template's gates. Recent ones are kept, without their templates' data."""
    matrix = _multiply(op.on(range(len(op.wires))))
    matrix.flags.writeable = False
    return matrix


def _bytes_of(gates: list[Operator]) -> int:
    return sum(_KEY_BYTES + sum(np.asarray(value).nbytes for value in g.data) for g in gates)


@cached(LRUCache(_CACHE_BYTES, _bytes_of), key=_description, condition=Condition())
def _addressed_gates(op: Template) -> list[Operator]:
    report("Multiplying a loader's gates")
    # The garbage collector would scan the growing list of gates again and again, and find nothing.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return by_address(_gates_of(op.on(range(len(op.wires)))))
    finally:
        if was_collecting:
            gc.enable()


def _multiply(op: Template) -> np.ndarray:
    n = len(op.wires)
    product = np.eye(1 << n, dtype=complex).reshape((2,) * n + (-1,))
    factors: dict[int, np.ndarray] = {}
    for gate in _gates_of(op):
        wires = gate.wires.tolist()
        if gate.name in _FLIPS:
            where: list[Any] = [slice(None)] * n
            for wire, value in zip(wires, gate.control_values, strict=False):
                where[wire] = slice(int(value), int(value) + 1)
            product[tuple(where)] = np.flip(product[tuple(where)], wires[-1])
            continue
        if id(gate) not in factors:
            base, inverted = unwrap(gate)
            if isinstance(base, Template):
                matrix = unitary(base)
            else:
                with quietly():
                    matrix = base.matrix()
            factors[id(gate)] = np.ascontiguousarray(matrix.conj().T if inverted else matrix)
        place = range(min(wires), min(wires) + len(wires))
        moved = np.moveaxis(product, wires, place)
        applied = factors[id(gate)] @ moved.reshape(1 << place.start, 1 << len(wires), -1)
        product = np.moveaxis(applied.reshape(moved.shape), place, wires)
    return np.ascontiguousarray(product).reshape(1 << n, 1 << n)
