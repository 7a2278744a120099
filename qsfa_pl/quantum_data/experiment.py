"""The circuits of `SlowObservables`: prepare a start, take some steps, and measure every wire.

A start is a product state, whose expectations are known exactly. Each spin points to a corner of a
cube in the Bloch sphere, ``(+-1, +-1, +-1) / sqrt(3)``. The eight corners span all states of a
spin, and no Pauli word has the expectation 0 in them, so every start says something about every
word. A start is the array of these signs, by wire and axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pennylane as qp
import scipy.linalg
from pennylane.operation import Operator

from qsfa_pl._limits import require_memory
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.quote import Quote, total_quote
from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.quantum_data.candidates import LETTERS, Candidates, covers, measurement_settings
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.walk import unwrap

_MOST_PROBABILITIES = 1 << 24  # Asked of a device in one call: 134 MB.
_COPIES = 4  # Of one circuit's probabilities, alive while they are sampled and reordered.
# Simulators have fast kernels for matrices on up to this many wires.
_MERGED_WIRES = 2
# Passes over the starts, and signs flipped in each start in one pass.
_PASSES, _FLIPS = 4, 4
# With this many starts for each candidate, random ones are nearly as good as chosen ones.
_PLENTY = 4
# Starts are drawn again if a combination of candidates varies less than this share of the most.
# That happens by chance, and only with very few starts.
_LEAST_SPREAD, _DRAWS = 1e-5, 10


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

    def __post_init__(self) -> None:
        what = f"The probabilities of all outcomes on {len(self._measured)} wires"
        size = 8 * _COPIES * 2.0 ** min(len(self._measured), 900)
        require_memory(size, what, "Give observables on fewer wires.")

    @cached_property
    def settings(self) -> np.ndarray:
        """The Pauli letter in which each setting measures each wire."""
        return measurement_settings(self.words)

    def quote(self, backend: Backend) -> Quote:
        """What `run` takes. A job that the device cannot finish is refused."""
        # Only a paid device's tasks depend on how the circuits are divided into calls.
        calls = self._calls() if backend.paid else [self._numbers]
        return total_quote([(backend.quote(self._circuits(each), self.shots), 1) for each in calls])

    def run(self, backend: Backend) -> tuple[np.ndarray, np.ndarray]:
        """Each word's expectation by step and start, and the mean covariance of their errors.

        A word that several settings measure gets their mean. A job that is too dear, or that a
        simulator cannot finish, is refused at once.
        """
        backend.require_budget(lambda: self.quote(backend))
        # A quote would lower the step to count its CNOTs, which takes minutes for a large matrix.
        backend.require_time(self._circuits(self._numbers), self.shots, 1)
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
    def _numbers(self) -> np.ndarray:
        """Of the circuits for each number of steps."""
        return np.arange(len(self.starts) * len(self.settings))

    @cached_property
    def _measured(self) -> list[int]:
        return np.flatnonzero(self.words.any(axis=0)).tolist()

    def _calls(self) -> list[np.ndarray]:
        """The circuits' numbers, in groups whose probabilities fit in memory."""
        size = max(1, (_MOST_PROBABILITIES >> len(self._measured)) // self.n_steps)
        return np.split(self._numbers, self._numbers[size::size])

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
        bits = 1 << np.arange(len(self._measured))[::-1]
        masks = (self.words[chosen][:, self._measured] != 0) @ bits
        means, products = np.zeros((len(probs), len(chosen))), np.zeros((len(chosen),) * 2)
        seen = np.flatnonzero(probs.any(axis=0))
        for part in row_slices(len(seen), len(chosen)):
            signs = 1.0 - 2 * (np.bitwise_count(seen[part, None] & masks) & 1)
            weights = probs[:, seen[part]]
            means += weights @ signs
            products += (signs.T * weights.sum(axis=0)) @ signs
        return means, products - means.T @ means


def expectations(starts: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Of each word (column) in each start (row)."""
    negative = (starts < 0).reshape(len(starts), -1).astype(np.int64) @ _factors(words).T
    return (1 - 2 * (negative % 2)) * _sizes(words)


def chosen_starts(candidates: Candidates, count: int, seed: int) -> np.ndarray:
    """Random starts, with signs then flipped to make the candidates' values nearly uncorrelated.

    A few random starts leave some combination of candidates nearly constant, and shot noise
    swamps what is learnt about it.
    """
    rng, shape = np.random.default_rng(seed), (count, len(candidates.wires), 3)
    for _ in range(_DRAWS):
        starts = rng.choice([-1, 1], shape)
        if count < _PLENTY * len(candidates.basis):
            _decorrelate(starts, candidates)
        values = expectations(starts, candidates.words) @ candidates.basis.T
        spreads = scipy.linalg.svdvals(values - values.mean(axis=0))
        if spreads[-1] > _LEAST_SPREAD * spreads[0]:
            return starts
    raise ValueError(
        f"With n_starts={count}, some combination of the candidate operators has the same value in "
        "all starts, so nothing can be learnt about it. Raise n_starts."
    )


def _decorrelate(starts: np.ndarray, candidates: Candidates) -> None:
    """Flip signs in place, one start at a time, while that brings the covariance nearer white."""
    words, basis, count = candidates.words, candidates.basis, len(starts)
    scaled = basis * _sizes(words)
    white = scipy.linalg.solve_triangular(np.linalg.cholesky(scaled @ scaled.T), basis, lower=True)
    flips = np.vstack([np.ones(len(words)), 1 - 2 * _factors(words).T])  # the first flips nothing

    def features(values: np.ndarray) -> np.ndarray:
        """White over all starts, with a constant that keeps their means near 0."""
        return np.column_stack([values @ white.T, np.ones(len(values))])

    values = expectations(starts, words)
    rows = features(values)
    gram = rows.T @ rows
    for number in np.tile(np.arange(count), _PASSES):
        gram -= np.outer(rows[number], rows[number])
        for _ in range(_FLIPS):
            trials = features(values[number] * flips)
            lengths = np.square(trials).sum(axis=1)
            # What each trial adds to the squared distance of `gram` from count times the identity.
            costs = 2 * ((trials @ gram) * trials).sum(axis=1) + lengths * (lengths - 2 * count)
            # Ties go to the first on every machine, so that a journal finds the same circuits.
            if not (best := int(np.argmax(costs <= costs.min() + 1e-6))):
                break
            starts[number].flat[best - 1] *= -1
            values[number], rows[number] = values[number] * flips[best], trials[best]
        gram += np.outer(rows[number], rows[number])


def _factors(words: np.ndarray) -> np.ndarray:
    """For each word, which of the signs of a start it multiplies."""
    return (words[:, :, None] == np.arange(1, 4)).reshape(len(words), -1).astype(np.int64)


def _sizes(words: np.ndarray) -> np.ndarray:
    return 3.0 ** (-np.count_nonzero(words, axis=1) / 2)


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
