"""Measure the overlap ``|<a|b>|**2`` of states that circuits prepare.

One circuit prepares the first state and undoes the preparation of the second. All its wires then
come out 0 with the probability of the overlap. It needs no ancilla and no controlled gate.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pennylane as qp
from scipy.stats import binom

from qsfa_pl._limits import require_memory
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.compile.gates import Gate
from qsfa_pl.backends.compile.program import flatten
from qsfa_pl.backends.quote import Quote, total_quote
from qsfa_pl.circuits.readout.tally import SIGNIFICANCE
from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.estimators.parameters import as_python
from qsfa_pl.linalg.arrays import plain_array
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.qram.saved import Arrays, require, saved_array
from qsfa_pl.templates.plumbing.user_circuits import (
    checked_gates,
    listed,
    operators_of,
    wires_of,
)

# The gates that every backend runs. Model files name each by its place here.
_NAMES = ("RX", "RY", "RZ", "Hadamard", "CNOT")
_ROTATIONS, _CNOT = 3, 4
# One call of a backend handles this many angles or probabilities at most, which is 134 MB.
_MOST_NUMBERS = 1 << 24


class Preparation(NamedTuple):
    """A circuit as plain gates on the wires 0, 1, ...

    Attributes
    ----------
    gates : ndarray of shape (n_gates, 3)
        The kind of each gate, its first wire and its last wire.
    angles : ndarray of shape (n_gates,)
        0 for a gate that is no rotation.
    """

    gates: np.ndarray
    angles: np.ndarray

    @property
    def structure(self) -> bytes:
        """Circuits that agree in this differ only in their angles, so they can be broadcast."""
        return self.gates.tobytes()


@dataclass(frozen=True)
class States:
    """Preparations, and the user's labels of their wires."""

    preparations: Sequence[Preparation]
    wires: tuple[Hashable, ...]

    @classmethod
    def of(cls, circuits: Any, wires: Sequence[Hashable] | None = None) -> Self:
        """From a user's circuits, which must keep to `wires` if those are given."""
        named = {f"preparations[{i}]": c for i, c in enumerate(listed(circuits, "preparations"))}
        operators = {name: operators_of(circuit, name) for name, circuit in named.items()}
        if wires is None:
            wires = wires_of(op for ops in operators.values() for op in ops)
            if not wires:
                raise ValueError("The preparations act on no wire. Give at least one a gate.")
            wires = [as_python(wire) for wire in wires]
            if all(isinstance(wire, int) for wire in wires):
                wires = sorted(cast(list[int], wires))
        plain = [_plain(checked_gates(ops, name, wires), wires) for name, ops in operators.items()]
        return cls(plain, tuple(wires))

    def __len__(self) -> int:
        return len(self.preparations)

    def arrays(self) -> Arrays:
        """The preparations for a model file."""
        gates, angles = map(np.concatenate, zip(*self.preparations, strict=True))
        lengths = np.array([len(each.angles) for each in self.preparations])
        return {"gates": gates, "angles": angles, "lengths": lengths}

    @classmethod
    def read(cls, arrays: Arrays, wires: Iterable[Hashable]) -> Self:
        """What `arrays` wrote."""
        wires, lengths = tuple(wires), saved_array(arrays, "lengths", None, kind="i")
        gates = saved_array(arrays, "gates", lengths.sum(), 3, kind="i")
        angles = saved_array(arrays, "angles", len(gates))
        require(len(set(wires)) == len(wires) and (lengths > 0).all(), "wires")
        require(((gates >= 0) & (gates < [len(_NAMES), len(wires), len(wires)])).all(), "gates")
        pieces = (np.split(array, np.cumsum(lengths)[:-1]) for array in (gates, angles))
        return cls([Preparation(*pair) for pair in zip(*pieces, strict=True)], wires)


def wires_out(wires: Sequence[Hashable]) -> list[Hashable]:
    """The labels of wires for a model file."""
    if not all(isinstance(as_python(wire), int | str) for wire in wires):
        raise ValueError(f"Only integers and text can be saved as wires, not {wires}.")
    return list(wires)


def _plain(operators: list[Any], wires: Sequence[Hashable]) -> Preparation:
    gates, _ = flatten(operators)  # without the global phase, which no overlap depends on
    if all(gate.value is None for gate in gates):
        gates = [Gate("RZ", (wires[0],), 0.0), *gates]  # a broadcast circuit needs an angle
    place = {wire: i for i, wire in enumerate(wires)}
    kinds = [(_NAMES.index(g.name), place[g.wires[0]], place[g.wires[-1]]) for g in gates]
    angles = [0.0 if g.value is None else plain_array(g.value, "A preparation") for g in gates]
    return Preparation(np.array(kinds, dtype=int), np.array(angles, dtype=float))


def circuit_of(n_wires: int, done: Sequence[Preparation], undone: Sequence[Preparation]) -> Circuit:
    """Each of `done`, then the inverse of its partner in `undone`, as one broadcast circuit.

    All preparations on one side must have the same gates.
    """

    def circuit() -> Any:
        for side, sign in ((done, 1), (undone, -1)):
            if not side:
                continue
            angles = sign * np.array([each.angles for each in side]).T
            steps = list(zip(side[0].gates.tolist(), angles, strict=True))
            for (kind, first, last), angle in steps[::sign]:
                values = [angle if len(side) > 1 else angle[0]] if kind < _ROTATIONS else []
                getattr(qp, _NAMES[kind])(*values, wires=[first, last] if kind == _CNOT else first)
        return qp.probs(range(n_wires))

    return circuit


@dataclass(frozen=True)
class Overlaps:
    """The overlaps of the `chosen` pairs of one of the `first` and one of the `second` states."""

    first: States
    second: States
    chosen: np.ndarray
    shots: int | None

    def from_vectors(self, backend: Backend) -> bool:
        """Whether a simulator's state vectors give them, with one run for each state."""
        return self.shots is None and backend.returns_state

    def quote(self, backend: Backend) -> Quote:
        """The price of `run`."""
        n_wires = len(self.first.wires)
        if not self.chosen.any():
            return Quote(0, 0, 0, 0.0, 0)
        if self.from_vectors(backend):
            runs = len(self.first) + (self.second is not self.first) * len(self.second)
            return Quote(runs, 0, 0, 0.0, n_wires)
        return total_quote([(backend.quote(each, self.shots), 1) for _, each in self._calls()])

    def run(self, backend: Backend, labels: np.ndarray) -> Iterator[np.ndarray]:
        """A matrix of the overlaps, some rows at a time, with 0 for the pairs not chosen.

        The `labels` of the second states are for the record.
        """
        if not self.from_vectors(backend):
            yield self._measured(backend, labels)
            return
        first = _vectors(self.first, backend)
        second = (first if self.second is self.first else _vectors(self.second, backend)).conj()
        for rows in row_slices(len(first), len(second)):
            yield np.abs(first[rows] @ second.T) ** 2 * self.chosen[rows]

    def _measured(self, backend: Backend, labels: np.ndarray) -> np.ndarray:
        found = np.zeros(self.chosen.shape)
        calls = list(self._calls())
        backend.require_budget(lambda: self.quote(backend))
        if len(calls) > 1:
            backend.require_time(calls[0][1], self.shots, len(calls))
        for groups, circuits in calls:
            about = [{"row": i, "class": labels[j], "state": j, "rounds": 0} for i, j in groups]
            results = backend.probs(circuits, self.shots, about)
            for (i, j), probs in zip(groups, results, strict=True):
                found[i, j] = probs[..., 0]
        return found

    def _calls(self) -> Iterator[tuple[list[np.ndarray], list[Circuit]]]:
        """For each call of the backend, its circuits, after the states that each one pairs."""
        n_wires, sides = len(self.first.wires), (self.first.preparations, self.second.preparations)
        # A device returns the frequency of every outcome, and each is copied a few times.
        require_memory(32 << n_wires, f"The outcomes of {n_wires} wires", "Use fewer wires.")
        size = max(1 << n_wires, sum(max(len(each.angles) for each in side) for side in sides))
        pairs, step = np.argwhere(self.chosen).tolist(), max(1, _MOST_NUMBERS // size)
        first, second = ([each.structure for each in side] for side in sides)
        for start in range(0, len(pairs), step):
            groups = defaultdict(list)
            for i, j in pairs[start : start + step]:
                groups[first[i], second[j]].append((i, j))
            circuits = [
                circuit_of(n_wires, [sides[0][i] for i, _ in g], [sides[1][j] for _, j in g])
                for g in groups.values()
            ]
            yield [np.transpose(group) for group in groups.values()], circuits


def are_noise(found: np.ndarray, members: np.ndarray, shots: Any, n_wires: int) -> np.ndarray:
    """Which states have overlaps that all agree with ``2**-n_wires``, as a fully mixed state's do.

    Each overlap is tested on both sides, and so is the sum over each class that `members` marks.
    """
    counts = np.rint(shots * np.hstack([found, found @ members]))
    noise = binom(shots * np.append(np.ones(len(members)), members.sum(axis=0)), 0.5**n_wires)
    rarest = np.minimum(noise.cdf(counts), noise.sf(counts - 1)).min(axis=1)
    return 2 * counts.shape[1] * rarest > SIGNIFICANCE


def _vectors(states: States, backend: Backend) -> np.ndarray:
    """The simulator's state vectors, each up to a global phase."""
    n_wires = len(states.wires)
    what = f"The vectors of {len(states)} states on {n_wires} wires"
    require_memory(32 * len(states) << n_wires, what, "Set shots, which keeps no state vector.")
    vectors, groups = np.empty((len(states), 1 << n_wires), complex), defaultdict(list)
    for i, preparation in enumerate(states.preparations):
        groups[preparation.structure].append(i)
    for members in groups.values():
        prepare = circuit_of(n_wires, [states.preparations[i] for i in members], [])

        def batch(prepare: Circuit = prepare, size: int = len(members)) -> Any:
            qp.RZ(np.zeros(size), 0)  # `amplitudes` takes a batch, even of one state
            return prepare()

        vectors[members] = backend.amplitudes(batch, 1 << n_wires)
    return vectors
