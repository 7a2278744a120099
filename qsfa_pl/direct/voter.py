"""Classify with a fitted direct classifier: run its circuit, and count the votes."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pennylane.exceptions import DeviceError

from qsfa_pl._progress import report
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.quote import Quote, total_quote
from qsfa_pl.circuits.addressed import prepared
from qsfa_pl.circuits.adjoint_runs import adjoint_circuit, block_from_gates
from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.direct.scoring import Scoring
from qsfa_pl.direct.templates.class_scores import ClassScores
from qsfa_pl.direct.votes import Aim, Plan, Poll, ScoreCircuit, score_errors
from qsfa_pl.estimators.reports import BasePredictor, DirectClassification, report_of
from qsfa_pl.estimators.settings import Settings
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.templates.base import quietly

_AIM_WIDTH = 512  # Numbers that `Aim` holds for each point.
# A group of points is this many times the usual piece of rows. Each group runs all stages of
# shots, most of them for few points, so small groups would mean many small circuits.
_PIECES = 4
_ADAPTIVE_RUNS = 3  # About this many runs of its circuit decide a point with adaptive shots.
_SMALLEST_GUESS = 1e-12  # Keeps the rounds finite, even if the filter has passed nothing.
# What is offered where a machine is too noisy for the circuit. With the constant, 2**k - 1 features
# fill k qubits. No machine of today bears more than these.
_MOST_SMALLER_FEATURES, _SMALLER_DEPTHS = 15, (7, 5, 3, 1)


@dataclass(frozen=True)
class VoteSettings(Settings):
    """How the direct circuit is measured."""

    shots: int | None
    adaptive: bool
    amplify: bool | None


class _Group(NamedTuple):
    """The results of some consecutive rows, and whether any had its signs looked at."""

    votes: np.ndarray
    scores: np.ndarray
    guessed: np.ndarray
    has_far: bool
    preparations: int


@dataclass(frozen=True)
class Voter(BasePredictor):
    """Runs the circuit of a `DirectClassifier`, whose outcome ``k`` votes for ``classes[k]``."""

    settings: VoteSettings
    model: Scoring
    classes: np.ndarray

    def classify(self, X: np.ndarray, chunk: int = 0) -> DirectClassification:
        """Labels, scores and votes, and a report of the circuits."""
        backend = self._funded(X, chunk)
        log, block = self._log(backend), self._block(backend, X)
        votes, scores, guessed, far, preparations = zip(*self._run(backend, X, block), strict=True)
        steps = [*self.model.classical_steps, "phase and rotation angles"]
        steps += ["the signs of far points' scores"] * any(far)
        if block is None:
            run = report_of(backend, [*steps, "counting votes"], sum(preparations))
        else:
            steps.append("inner products of the points with the adjoint circuit's states")
            run = report_of(backend, steps)
            run = replace(run, method=f"{run.method}, {len(block)} runs of the adjoint circuit")
        counts, found = np.vstack(votes), np.vstack(scores)
        errors = score_errors(counts) if run.shots else np.zeros_like(found)
        labels, marks = self.classes[found.argmax(axis=1)], np.concatenate(guessed)
        return DirectClassification(labels, found, counts, run, errors, marks, log)

    def predict(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The labels of `classify`, with the scores of only one group of rows in memory."""
        backend = self._funded(X, chunk)
        groups = self._run(backend, X, self._block(backend, X))
        return self.classes[np.concatenate([group.scores.argmax(axis=1) for group in groups])]

    def _runs_adjoint(self, backend: Backend, X: np.ndarray) -> bool:
        """Whether a circuit for each class can, and should, replace one for each point."""
        is_exact = self.settings.shots is None
        return is_exact and backend.returns_state and len(X) > len(self.classes)

    def _block(self, backend: Backend, X: np.ndarray) -> np.ndarray | None:
        """The circuit's block from runs of its adjoint, if those replace the points' own."""
        if self._runs_adjoint(backend, X):
            with suppress(DeviceError):  # a device without a profile may have no state to give
                return block_from_gates(backend, self.score_circuit(False).scores)
        return None

    def _run(self, backend: Backend, X: np.ndarray, block: np.ndarray | None) -> Iterator[_Group]:
        plan = self._plan(backend)
        for poll in self._polls(backend, X, block):
            if block is not None:
                with quietly():
                    loader = self.model.prepare(poll.points, range(block.shape[1].bit_length() - 1))
                votes = np.square(np.abs(prepared(loader) @ block.T))
            else:
                self._require_time(backend, poll, len(X))
                votes = poll.exactly() if plan is None else poll.sampled(plan)
            # Exact probabilities are mended by the scores' signs. Shots cannot show those.
            misleading = self.model.misleading(poll.points, block)
            valid = votes * ~misleading if misleading is not None and plan is None else votes
            guessed = ~valid.any(axis=1)  # such a point gets the classes' shares of the rows
            weights = np.where(guessed[:, None], self.model.training.counts, valid)
            scores = np.sqrt(weights / weights.sum(axis=1, keepdims=True))
            if plan and misleading is not None:
                guessed |= misleading.any(axis=1)
            if plan and backend.profile.is_noisy:
                guessed |= poll.are_noise()
            yield _Group(votes, scores, guessed, misleading is not None, poll.preparations)
            report("Classifying", poll.first + len(votes), len(X))

    def _require_time(self, backend: Backend, poll: Poll, total: int) -> None:
        """Refuse a job that is too long as a whole, judging by the first group of its points."""
        runs = _ADAPTIVE_RUNS if self.settings.adaptive else 1
        repeats = runs * total / len(poll.points)
        if repeats > 1 and not (poll.first or backend.is_emulator):
            backend.require_time(poll.first_circuits(), self.settings.shots, repeats)

    def circuit(self, x: np.ndarray) -> Any:
        """The QNode of the first shots for one row."""
        backend = self.backend()
        [point], [rounds] = self.model.points(x), self.first_rounds(x)
        circuit = self.score_circuit(backend.is_emulator)(point, int(rounds))
        return backend.qnode(circuit, self.settings.shots)

    def first_rounds(self, X: np.ndarray) -> np.ndarray:
        """The rounds of amplification with which each row starts."""
        return np.concatenate([poll.first_rounds() for poll in self._polls(self.backend(), X)])

    def quote(self, backend: Backend, X: np.ndarray) -> Quote:
        """The price of all runs that a point may need, with the rounds of its first."""
        if self._runs_adjoint(backend, X):
            return backend.quote([adjoint_circuit(self.score_circuit(False).scores)], None)
        plan, quotes = self._plan(backend), []
        runs: Counter[Any] = Counter([*plan.stages, *plan.retries] if plan else [None])
        for poll in self._polls(backend, X):
            circuits = poll.first_circuits()
            quotes += [(backend.quote(circuits, shots), times) for shots, times in runs.items()]
        return total_quote(quotes)

    def _smaller(self, backend: Backend, X: np.ndarray) -> Iterator[tuple[str, Circuit]]:
        """Settings with smaller circuits, whose gates depend only on the sizes of the data."""
        n_classes, rng = len(self.classes), np.random.default_rng(0)
        most = min(self.model.training.reduction.n_variables, _MOST_SMALLER_FEATURES)
        for n_pca in sorted({most, *(n for n in (7, 3, 1) if n < most)}, reverse=True):
            rows = rng.normal(size=(n_classes + n_pca + 1, n_pca + 1))
            for depth in (depth for depth in _SMALLER_DEPTHS if depth <= self.model.depth):
                with quietly():
                    scores = ClassScores(rows, np.arange(len(rows)) % n_classes, depth=depth)
                yield f"n_pca={n_pca}, degree=1, depth={depth}", ScoreCircuit(scores)(rows[0])

    def score_circuit(self, read_out: bool) -> ScoreCircuit:
        """The circuit, in the form for the emulator if `read_out`."""
        with quietly():
            return ScoreCircuit(self.model.template(), self.model.prepare, read_out)

    def _amplifies(self, backend: Backend) -> bool:
        shots, amplify = self.settings.shots, self.settings.amplify
        # One round triples the gates, which on a noisy device costs more than it gains.
        return bool(shots and (not backend.profile.is_noisy if amplify is None else amplify))

    def _plan(self, backend: Backend) -> Plan | None:
        if (shots := self.settings.shots) is None:
            return None
        fewest, amplified = backend.profile.limits.min_shots, self._amplifies(backend)
        return Plan(shots, self.settings.adaptive, amplified, fewest, not backend.paid)

    def _polls(
        self, backend: Backend, X: np.ndarray, block: np.ndarray | None = None
    ) -> Iterator[Poll]:
        """The points and their circuits, in consecutive groups of rows that fit in memory."""
        model, circuit = self.model, self.score_circuit(backend.is_emulator)
        width = max(model.width, circuit.n_outcomes, _AIM_WIDTH) // _PIECES
        for rows in row_slices(len(X), width if block is None else _PIECES * max(block.shape)):
            points, aim = model.points(X[rows]), None
            if self._amplifies(backend):
                lengths = circuit.scores.normalisation * model.lengths(points)
                aim = Aim((model.score_length / lengths).clip(_SMALLEST_GUESS))
            yield Poll(backend, circuit, points, aim, rows.start)
