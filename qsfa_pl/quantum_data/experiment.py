"""The circuits of `SlowObservables`: prepare a start, take some steps, and measure every wire."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.quote import Quote, total_quote
from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.quantum_data.candidates import LETTERS, covers, measurement_settings
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.walk import unwrap

_MOST_PROBABILITIES = 1 << 24  # Asked of a device in one call: 134 MB.
_COPIES = 4  # Of one circuit's probabilities, alive while they are sampled and reordered.
# Simulators have fast kernels for matrices on up to this many wires.
_MERGED_WIRES = 2


@dataclass(frozen=True, eq=False)
class Experiment:
    """One circuit for each start, measurement setting and number of steps from 1 to `n_steps`.

    `step` acts on the wires 0, 1, ..., which are the columns of `words` and of `starts`.
    """

    step: Sequence[Operator]
    words: np.ndarray
    starts: np.ndarray
    n_steps: int
    shots: int | None

    @cached_property
    def settings(self) -> np.ndarray:
        """The Pauli letter in which each setting measures each wire."""
        return measurement_settings(self.words)

    def quote(self, backend: Backend) -> Quote:
        """What `run` takes. A job that the device cannot finish is refused."""
        self._require_room()
        # Only a paid device's tasks depend on how the circuits are divided into calls.
        calls = self._calls() if backend.paid else [np.arange(self._n_circuits)]
        quotes = [backend.quote(self._circuits(numbers), self.shots) for numbers in calls]
        return total_quote([(quote, 1) for quote in quotes])

    def require_feasible(self, backend: Backend) -> None:
        """Refuse at once a job that is too dear, or that a simulator cannot finish."""
        self._require_room()
        backend.require_budget(lambda: self.quote(backend))
        # A quote would lower the step to count its CNOTs, which takes minutes for a large matrix.
        backend.require_time(self._circuits(np.arange(self._n_circuits)), self.shots, 1)

    def _require_room(self) -> None:
        n = len(self._measured)
        require_memory(
            8 * _COPIES * 2.0 ** min(n, 900),
            f"The probabilities of all outcomes on {n} wires",
            "Give observables on fewer wires.",
        )

    def run(self, backend: Backend) -> tuple[np.ndarray, np.ndarray]:
        """Each word's expectation by step and start, and the mean covariance of their errors.

        A word that several settings measure gets their mean.
        """
        n_words, covered = len(self.words), covers(self.settings, self.words)
        shares = covered / covered.sum(axis=0)
        values = np.zeros((self.n_steps, len(self.starts), n_words))
        scatter = np.zeros((n_words, n_words))
        for numbers in self._calls():
            starts, settings = np.divmod(numbers, len(self.settings))
            for time, probs in enumerate(backend.probs(self._circuits(numbers), self.shots)):
                probs = probs.reshape(len(numbers), -1)
                for setting in np.unique(settings):
                    rows, own = settings == setting, np.flatnonzero(covered[setting])
                    means, products = self._parities(probs[rows], own)
                    share = shares[setting, own]
                    values[time, starts[rows, None], own] += means * share
                    scatter[np.ix_(own, own)] += np.outer(share, share) * products
        if self.shots is None:
            return values, np.zeros_like(scatter)
        # The covariance of a mean of m shots is their scatter over m - 1, without bias.
        return values, scatter / ((self.shots - 1) * self.n_steps * len(self.starts))

    @property
    def _n_circuits(self) -> int:
        """For each number of steps."""
        return len(self.starts) * len(self.settings)

    @cached_property
    def _measured(self) -> list[int]:
        return np.flatnonzero(self.words.any(axis=0)).tolist()

    def _calls(self) -> Iterator[np.ndarray]:
        """The circuits' numbers, in groups whose probabilities fit in memory."""
        size = max(1, (_MOST_PROBABILITIES >> len(self._measured)) // self.n_steps)
        for first in range(0, self._n_circuits, size):
            yield np.arange(first, min(first + size, self._n_circuits))

    def _circuits(self, numbers: np.ndarray) -> list[Circuit]:
        """A broadcast circuit for each number of steps."""
        starts, settings = np.divmod(numbers, len(self.settings))
        circuit = partial(self._circuit, self.starts[starts], self.settings[settings])
        return [partial(circuit, steps) for steps in range(1, self.n_steps + 1)]

    def _circuit(self, signs: np.ndarray, letters: np.ndarray, steps: int) -> Any:
        for wire in range(signs.shape[1]):
            x, y, z = signs[:, wire].T
            qp.RY(np.arccos(z / np.sqrt(3)), wire)
            qp.RZ(np.arctan2(y, x), wire)
        for gate in list(self.step) * steps:
            qp.apply(gate)
        for wire in self._measured:
            # Quarter turns that take the Y axis to X, and X to Z.
            qp.RZ(-np.pi / 2 * (letters[:, wire] == LETTERS.index("Y")), wire)
            qp.RY(-np.pi / 2 * (letters[:, wire] != LETTERS.index("Z")), wire)
        return qp.probs(self._measured)

    def _parities(self, probs: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `chosen` words' means in each row of `probs`, and the sum of their covariances."""
        masks = (self.words[chosen][:, self._measured] != 0) @ (
            1 << np.arange(len(self._measured))[::-1]
        )
        means, products = np.zeros((len(probs), len(chosen))), np.zeros((len(chosen),) * 2)
        seen = np.flatnonzero(probs.any(axis=0))
        for part in row_slices(len(seen), len(chosen)):
            signs = 1.0 - 2 * (np.bitwise_count(seen[part, None] & masks) & 1)
            weights = probs[:, seen[part]]
            means += weights @ signs
            products += (signs.T * weights.sum(axis=0)) @ signs
        return means, products - means.T @ means


def merged(gates: Sequence[Operator]) -> list[Operator]:
    """The same circuit, with each run of gates on two wires multiplied into one 4 x 4 matrix."""
    runs: list[tuple[set[int], list[Operator]]] = []
    last: dict[int, int] = {}
    for gate in gates:
        # No later run touches the gate's wires, so it may join the last one that does.
        place = max((last.get(wire, -1) for wire in gate.wires), default=-1)
        if place < 0 or len(runs[place][0].union(gate.wires)) > _MERGED_WIRES:
            place = len(runs)
            runs.append((set(), []))
        runs[place][0].update(gate.wires)
        runs[place][1].append(gate)
        last.update(dict.fromkeys(gate.wires, place))
    with quietly():
        return [gate for wires, run in runs if wires for gate in _product(sorted(wires), run)]


def _product(wires: list[int], run: list[Operator]) -> list[Operator]:
    if len(wires) > _MERGED_WIRES or any(isinstance(unwrap(g)[0], Template) for g in run):
        return run
    return [qp.QubitUnitary(qp.matrix(qp.tape.QuantumScript(run), wire_order=wires), wires)]
