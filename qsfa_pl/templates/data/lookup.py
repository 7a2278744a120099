"""Load rounded angles as a fault-tolerant computer would: look them up, add them, erase them."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count, islice
from numbers import Integral
from operator import itemgetter
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.errors import TooLargeError
from qsfa_pl.linalg.matrices import DenseMatrix, StoredMatrix
from qsfa_pl.linalg.stacked import Stacked
from qsfa_pl.qram.rounding import Rounded, angle_codes, finer
from qsfa_pl.qram.tables import Lookup, TreeCounts, plan
from qsfa_pl.templates.base import Parts, Template, quietly
from qsfa_pl.templates.data.block_encode import QRAMBlockEncode
from qsfa_pl.templates.data.queries import QRAMNorms, QRAMRows, QRAMStatePrep
from qsfa_pl.templates.plumbing.walk import Expander, Walk

Gates = list[Operator]
Labels = list[Hashable]

_MOST_GATES = 5e6  # PennyLane takes minutes and gigabytes to make this many operators.


@qp.transform
def by_lookup(tape: Any, width: int = 0) -> tuple[Sequence[Any], Callable[[Any], Any]]:
    """Build every loader that has ``angle_bits`` from table lookups and additions.

    Each level of a KP-tree looks its angle up, and adds it into a phase-gradient register, which
    rotates the level's wire. The result is that of the rounded rotations. These loaders, and X
    gates with many controls, become Clifford gates and pairs of ``qp.TemporaryAND``. The
    rotations that remain are the polynomials' phases, those that prepare the phase gradient, and
    loaders without ``angle_bits``. This is the circuit that ``estimate_resources`` prices.

    The new wires are the smallest integers that the circuit does not use, and start and end in
    ``|0>``. Make the device without ``wires``, and name the wires that you measure.

    Parameters
    ----------
    tape : QNode, quantum function or QuantumScript
        The circuit.
    width : int
        The qubits that one lookup may use. A wider one fetches more angles at once, and takes
        fewer Toffoli gates. By default it fetches one angle, on the fewest qubits.

    Examples
    --------
    >>> @by_lookup
    ... @qp.qnode(qp.device("lightning.qubit"))
    ... def circuit():
    ...     QRAMStatePrep([1, 0, 1, 1], [0, 1], angle_bits=4)
    ...     return qp.probs([0, 1])
    >>> circuit().round(3).tolist()
    [0.309, 0.0, 0.346, 0.346]
    """
    width = checked_width(width)
    if tape.batch_size is not None:  # each point has tables of its own
        tapes, stack = qp.transforms.broadcast_expand(tape)
        built, finish = by_lookup(tapes, width=width)
        return built, lambda results: stack(finish(results))
    found = Inventory().total(tape.operations)
    trees = {key: times for key, times in found.items() if isinstance(key, TreeCounts)}
    if not trees:
        raise ValueError("No loader of this circuit has rounded angles. Give them angle_bits.")
    size = sum(n * x.cliffords for tree, n in trees.items() for x in plan(tree, width))
    if size > _MOST_GATES:
        raise TooLargeError(
            f"By table lookup this circuit has over {size:.1g} gates, too many to build. Count "
            "them with estimate_resources; without by_lookup, the circuit gives the same results."
        )
    unused = (wire for wire in count() if wire not in tape.wires)
    gradient: Labels = list(islice(unused, 1 + max(tree.bits for tree in trees)))
    with quietly():
        start = _phase_gradient(gradient)
        builder = _Builder(gradient, unused, width)
        gates = start + builder.sequence(tape.operations) + builder.undone(start)
        return [tape.copy(operations=gates)], itemgetter(0)


def checked_width(width: Any) -> int:
    """The width of a lookup as a plain integer."""
    if not isinstance(width, Integral) or int(width) < 0:
        raise ValueError(f"A lookup's width is a number of qubits, 0 or more, not {width!r}.")
    return int(width)


@dataclass(frozen=True)
class Load:
    """Prepare, or if `undone` unprepare, the row of `vectors` that the first wires number.

    The circuit must never ask for a zero row.
    """

    vectors: StoredMatrix
    bits: int
    wires: Sequence[Hashable]
    n_controls: int = 0
    undone: bool = False

    def counts(self) -> TreeCounts:
        """Of the stored angles, or of the shape alone if the entries are not at hand."""
        if not self.vectors.has_rows:
            return TreeCounts.of_shape(*self.vectors.shape, self.bits)
        depth = len(self.wires) - self.n_controls
        return TreeCounts.of(self.vectors.pieces(), self.n_controls, depth, self.bits)


class Shape(StoredMatrix):
    """A matrix that is only counted."""

    has_rows = False
    frobenius = 1.0

    def piece(self, rows: slice) -> np.ndarray:
        raise ValueError("This matrix has a shape, and no entries.")


def loads_of(op: Template) -> list[Load | Operator] | None:
    """A loader with rounded angles as its loads and other gates. None for any other template."""
    matrix, bits = op.hyperparameters.get("matrix"), op.hyperparameters.get("angle_bits")
    match op, matrix:
        case QRAMStatePrep(), _ if bits is not None:
            return [Load(DenseMatrix([op.data[0]]), bits, op.wires)]
        case QRAMNorms(), Rounded():
            return [_norms_of(matrix, op.wires)]
        case QRAMRows(), Rounded():
            # On its own this template can meet any index, and one without a row leaves |0>.
            n_index = op.hyperparameters["n_index"]
            rows = np.pad(matrix.rows(), ((0, (1 << n_index) - matrix.shape[0]), (0, 0)))
            rows[~rows.any(axis=1), 0] = 1
            return [Load(DenseMatrix(rows), matrix.bits, op.wires, n_index)]
        case QRAMBlockEncode(), Rounded():
            undone = Load(matrix, matrix.bits, op.wires, op.n_work, undone=True)
            return [_norms_of(matrix, op.wires[: op.n_work]), undone, *op._swaps()]
        case QRAMBlockEncode(), Stacked(top=Rounded()):
            return [*_stack(matrix, op.wires, op.n_work), *op._swaps()]
    return None


def _stack(stack: Any, wires: Sequence[Hashable], n_index: int) -> list[Load | Operator]:
    """Two rounded halves under one exact rotation, which the threshold search may change."""
    if stack.rank is not None:
        raise ValueError(
            "The features are linearly dependent, so the stored rows are projected, and their "
            "angles are no longer round. Set a shrinkage above 0, or use fewer features."
        )
    top, bottom, half = stack.top, stack.bottom, stack.shape[0] // 2
    root = qp.RY(2 * np.arctan2(stack.weight * bottom.frobenius, top.frobenius), wires[0])
    norms = DenseMatrix([np.pad(m.norms, (0, half - m.shape[0])) for m in (top, bottom)])
    return [
        root,
        Load(norms, finer(top.bits), wires[:n_index], 1),
        Load(Stacked(top, bottom, 1.0), top.bits, wires, n_index, undone=True),
    ]


def _norms_of(matrix: Rounded, wires: Sequence[Hashable]) -> Load:
    norms = DenseMatrix([matrix.norms]) if matrix.has_rows else Shape((1, matrix.shape[0]))
    return Load(norms, finer(matrix.bits), wires)


class Inventory(Walk):
    """Counts a circuit's rounded loaders, by their `TreeCounts`, and its other gates by name.

    An X with many controls has the key ``(controls, those that must be 0)``.
    """

    def of_gate(self, gate: Any) -> dict[Any, int]:
        if gate.name != "MultiControlledX":
            return {gate.name: 1}
        return {(len(gate.control_values), sum(not bit for bit in gate.control_values)): 1}

    def opened(self, template: Any) -> tuple[dict[Any, int], Parts]:
        with quietly():
            steps = loads_of(template)
        if steps is None:
            return {}, template.parts(self.estimate)
        trees = [step.counts() for step in steps if isinstance(step, Load)]
        gates = [(step, 1) for step in steps if not isinstance(step, Load)]
        return {tree: trees.count(tree) for tree in trees}, gates


class _Builder(Expander[Operator]):
    """Builds loads and templates. All steps share one pool of work wires."""

    def __init__(self, gradient: Labels, unused: Iterable[Hashable], width: int) -> None:
        super().__init__()
        self._gradient, self._unused, self._width = gradient, unused, width
        self._pool: Labels = []

    def inverse(self, gate: Operator) -> Operator:
        own_inverse = gate.name in ("CNOT", "PauliX", "Hadamard")
        return gate if own_inverse else qp.adjoint(gate, lazy=False)

    def expand(self, step: Any) -> Gates:
        if isinstance(step, Load):
            lookups, rows = plan(step.counts(), self._width), step.vectors.rows()
            gates = [gate for lookup in lookups for gate in self._stage(step, rows, lookup)]
            return self.undone(gates) if step.undone else gates
        if step.name == "MultiControlledX":
            ladder, flip = _flip(step, self._work(len(step.wires) - 2))
            return [*ladder, flip, *self.undone(ladder)]
        if not isinstance(step, Template):
            return [step]
        return self.sequence(loads_of(step) or step.decomposition())

    def _work(self, size: int) -> Labels:
        self._pool += islice(self._unused, max(size - len(self._pool), 0))
        return self._pool[:size]

    def _stage(self, load: Load, rows: np.ndarray, lookup: Lookup) -> Gates:
        wires, pool, n_address = list(load.wires), self._work(lookup.width), lookup.n_address
        held, work = pool[: lookup.table_qubits], pool[lookup.table_qubits :]
        fetch = _read(_table(rows, lookup), wires[:n_address], held, work)
        gates, free = list(fetch), iter(held)
        for level in lookup.levels:
            place, size = load.n_controls + level, lookup.word_bits(level)
            words = [list(islice(free, size)) for _ in range(lookup.n_words(level))]
            choose, angle = _select(words, wires[n_address:place], work[load.bits :])
            # The leading wires of a phase gradient are a coarser phase gradient.
            gradient = self._gradient[: load.bits + 1]
            enter = choose + _conditional_sign(wires[place], gradient)
            add = qp.SemiAdder(angle, gradient, work[: load.bits]).decomposition()
            gates += enter + add + self.undone(enter)
        return gates + self.undone(fetch)


def _table(rows: np.ndarray, lookup: Lookup) -> dict[int, np.ndarray]:
    """The bits of the angles at each address that leads to a non-zero entry."""
    trees, n_entries = lookup.trees, 1 << lookup.n_address
    depth = len(trees.ones)
    padded = np.zeros((1 << trees.n_controls, 1 << depth))
    padded[: rows.shape[0], : rows.shape[1]] = rows
    codes = angle_codes(padded, depth, trees.bits)
    bits = np.hstack(
        [
            (codes[level][..., None] >> np.arange(lookup.word_bits(level))[::-1] & 1).reshape(
                n_entries, -1
            )
            for level in lookup.levels
        ]
    )
    return {int(i): bits[i] for i in np.flatnonzero(padded.reshape(n_entries, -1).any(axis=1))}


def _read(table: dict[int, np.ndarray], address: Labels, held: Labels, work: Labels) -> Gates:
    """XOR the addressed entry onto `held`, by unary iteration (Babbush et al., arXiv:1805.03662).

    Unlike ``qp.QROM``, it spends no gate on an address that is not in the table. Such an address
    gets another's entry.
    """

    def branch(keys: list[int], control: Labels, work: Labels) -> Gates:
        if len(keys) == 1:
            ones = [held[place] for place in np.flatnonzero(table[keys[0]])]
            return [qp.CNOT([*control, wire]) if control else qp.X(wire) for wire in ones]
        bit = (keys[0] ^ keys[-1]).bit_length() - 1  # the first on which the sorted keys differ
        wire = address[-1 - bit]
        low, high = ([key for key in keys if key >> bit & 1 == value] for value in (0, 1))
        if not control:
            return [*branch(high, [wire], work), qp.X(wire), *branch(low, [wire], work), qp.X(wire)]
        both, switch = qp.TemporaryAND([*control, wire, work[0]]), qp.CNOT([*control, work[0]])
        first, second = (branch(half, work[:1], work[1:]) for half in (high, low))
        return [both, *first, switch, *second, switch, qp.adjoint(both)]

    return branch(sorted(table), [], work)


def _select(words: list[Labels], choice: Labels, work: Labels) -> tuple[Gates, Labels]:
    """Gates that copy the word that the `choice` wires number, and the wires that then hold it."""
    gates: Gates = []
    free = iter(work)
    for wire in reversed(choice):
        copies = [list(islice(free, len(word))) for word in words[::2]]
        for three in zip(words[::2], words[1::2], copies, strict=True):
            for zero, one, copy in zip(*three, strict=True):  # copy = zero ^ wire & (zero ^ one)
                gates += qp.CNOT([zero, one]), qp.TemporaryAND([wire, one, copy])
                gates.append(qp.CNOT([zero, copy]))
        words = copies
    return gates, words[0]


def _phase_gradient(wires: Labels) -> Gates:
    """Prepare the state that gains the phase ``-2 pi a / 2**n`` when ``a`` is added to it."""
    phases = [qp.PhaseShift(np.pi / 2**place, wire) for place, wire in enumerate(wires)]
    return [*map(qp.Hadamard, wires), *phases]


def _conditional_sign(target: Hashable, gradient: Labels) -> Gates:
    """Gates after which an addition subtracts where the target's Y is -1, and so is an RY."""
    flips = [qp.CNOT([target, wire]) for wire in gradient]
    return [qp.adjoint(qp.S(target)), qp.Hadamard(target), *flips]


def _flip(gate: Any, work: Labels) -> tuple[Gates, Operator]:
    """An X with many controls: a ladder of AND gates, and the CNOT from its last wire."""
    *controls, target = gate.wires
    values = zip(controls, gate.control_values, strict=True)
    ladder, products = [qp.X(wire) for wire, bit in values if not bit], [controls[0], *work]
    ladder += map(qp.TemporaryAND, zip(products, controls[1:], work, strict=False))
    return ladder, qp.CNOT([products[-1], target])
