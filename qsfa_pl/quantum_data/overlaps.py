"""Measure the overlap ``|<a|b>|**2`` of states that circuits prepare.

One circuit prepares the first state and undoes the preparation of the second. All its wires then
come out 0 with the probability of the overlap. It needs no ancilla and no controlled gate.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pennylane as qp
from scipy.stats import binom

from qsfa_pl._limits import require_memory
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.compile.gates import Gate
from qsfa_pl.backends.compile.program import flatten
from qsfa_pl.backends.quote import Quote, total_quote
from qsfa_pl.circuits.readout.tally import SIGNIFICANCE, more_shots
from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.estimators.parameters import as_python
from qsfa_pl.estimators.reports import RunReport, report_of
from qsfa_pl.estimators.saved import Arrays, require, saved_array
from qsfa_pl.linalg.arrays import plain_array
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.templates.plumbing.user_circuits import checked_gates, listed, operators_of, wires_of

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
    angles : ndarray of shape (n_gates,), or (n_gates, n_states) for a batch
        0 for a gate that is no rotation.
    """

    gates: np.ndarray
    angles: np.ndarray

    @property
    def structure(self) -> bytes:
        """Circuits that agree in this differ only in their angles, so they can be broadcast."""
        return self.gates.tobytes()

    def apply(self, sign: int) -> None:
        """Queue the gates or, with the `sign` -1, their inverse."""
        steps = list(zip(self.gates.tolist(), sign * self.angles, strict=True))
        for (kind, first, last), angle in steps[::sign]:
            values = [angle] if kind < _ROTATIONS else []
            getattr(qp, _NAMES[kind])(*values, wires=[first, last] if kind == _CNOT else first)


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

    def batch(self, numbers: Sequence[int]) -> Preparation:
        """Some preparations of one structure, as one broadcast circuit."""
        chosen = [self.preparations[i] for i in numbers]
        return Preparation(chosen[0].gates, np.column_stack([each.angles for each in chosen]))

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


def _circuit(n_wires: int, done: Preparation, undone: Preparation | None = None) -> Circuit:
    def circuit() -> Any:
        done.apply(1)
        if undone is not None:
            undone.apply(-1)
        return qp.probs(range(n_wires))

    return circuit


@dataclass(frozen=True)
class Overlaps:
    """The overlaps of the `chosen` pairs of one of the `first` and one of the `second` states.

    The `labels` are the classes of the second states.
    """

    backend: Backend
    shots: int | None
    first: States
    second: States
    labels: np.ndarray
    chosen: np.ndarray

    @property
    def _from_vectors(self) -> bool:
        """Whether a simulator's state vectors give them, with one run for each state."""
        return self.shots is None and self.backend.returns_state

    def circuit(self, firsts: Sequence[int], seconds: Sequence[int]) -> Circuit:
        """Each of these first states, then the inverse of its partner, as one broadcast circuit.

        All states on one side must have the same gates.
        """
        if len(firsts) > 1:
            pair = self.first.batch(firsts), self.second.batch(seconds)
        else:
            pair = self.first.preparations[firsts[0]], self.second.preparations[seconds[0]]
        return _circuit(len(self.first.wires), *pair)

    def quote(self) -> Quote:
        """The price of `run`."""
        if not self.chosen.any():
            return Quote(0, 0, 0, 0.0, 0)
        if self._from_vectors:
            runs = len(self.first) + (self.second is not self.first) * len(self.second)
            return Quote(runs, 0, 0, 0.0, len(self.first.wires))
        return total_quote([(self.backend.quote(each, self.shots), 1) for _, each in self._calls()])

    def report(self, steps: list[str]) -> RunReport:
        """Of what has run, and of the classical `steps` after it."""
        if steps and self._from_vectors:
            steps = ["overlaps from the simulator's state vectors", *steps]
        return report_of(self.backend, steps, queries=2 * self.backend.usage.shots)

    def run(self) -> Iterator[np.ndarray]:
        """A matrix of the overlaps, some rows at a time, with 0 for the pairs not chosen."""
        if not self._from_vectors:
            yield self._measured()
            return
        first = self._vectors(self.first)
        second = (first if self.second is self.first else self._vectors(self.second)).conj()
        for rows in row_slices(len(first), len(second)):
            yield np.abs(first[rows] @ second.T) ** 2 * self.chosen[rows]

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``overlaps @ weights``, its standard errors, and which rows have measured nothing.

        On a free device, a row without a count is replaced by one of more shots.
        """
        if self.shots is None:
            sums = np.vstack([found @ weights for found in self.run()])
            return sums, np.zeros_like(sums), np.zeros(len(sums), dtype=bool)
        found, shots = self._measured(), np.full((len(self.first), 1), self.shots)
        for more in () if self.backend.paid else more_shots(self.shots):
            if not (silent := found.max(axis=1) <= 0).any():
                break
            again = replace(self, chosen=self.chosen & silent[:, None], shots=more)
            found[silent], shots[silent] = again._measured()[silent], more
        seen = found.clip(0, 1)  # a readout correction can leave that range
        # Half a count on each side gives an error bar to an overlap that no shot saw.
        smoothed = (seen * shots + 0.5) / (shots + 1)
        errors = np.sqrt((smoothed * (1 - smoothed) / shots) @ weights**2)
        return found @ weights, errors, self._are_noise(seen, shots) | ~seen.any(axis=1)

    def _are_noise(self, found: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """Which rows agree with ``2**-n_wires`` throughout, as those of a fully mixed state do.

        Each overlap is tested on both sides, and so is the sum over each class.
        """
        members = self.labels[:, None] == np.unique(self.labels)
        counts = np.rint(shots * np.hstack([found, found @ members]))
        sizes = np.append(np.ones(len(members)), members.sum(axis=0))
        noise = binom(shots * sizes, 0.5 ** len(self.first.wires))
        rarest = np.minimum(noise.cdf(counts), noise.sf(counts - 1)).min(axis=1)
        return 2 * counts.shape[1] * rarest > SIGNIFICANCE

    def _measured(self) -> np.ndarray:
        found, calls = np.zeros(self.chosen.shape), list(self._calls())
        self.backend.require_budget(self.quote)
        if len(calls) > 1:
            self.backend.require_time(calls[0][1], self.shots, len(calls))
        for pairs, circuits in calls:
            about = [{"row": i, "class": self.labels[j], "state": j, "rounds": 0} for i, j in pairs]
            results = self.backend.probs(circuits, self.shots, about)
            for (i, j), probs in zip(pairs, results, strict=True):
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
            batches = [np.transpose(group) for group in groups.values()]
            yield batches, [self.circuit(*batch) for batch in batches]

    def _vectors(self, states: States) -> np.ndarray:
        """The simulator's state vectors, each up to a global phase."""
        n_wires = len(states.wires)
        what = f"The vectors of {len(states)} states on {n_wires} wires"
        require_memory(32 * len(states) << n_wires, what, "Set shots, which keeps no state vector.")
        vectors, groups = np.empty((len(states), 1 << n_wires), complex), defaultdict(list)
        for i, preparation in enumerate(states.preparations):
            groups[preparation.structure].append(i)
        for members in groups.values():
            circuit = _circuit(n_wires, states.batch(members))
            vectors[members] = self.backend.amplitudes(circuit, 1 << n_wires)
        return vectors
