"""Classify with a fitted direct classifier: run its circuit, and count the votes."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pennylane.exceptions import DeviceError

from qsfa_pl._progress import report, track
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.quote import Quote, total_quote
from qsfa_pl.circuits.addressed import prepared
from qsfa_pl.circuits.adjoint_runs import adjoint_circuit, block_from_gates
from qsfa_pl.direct import votes as voting
from qsfa_pl.direct.aiming import Aim
from qsfa_pl.direct.ballots import Ballots, ScoreCircuit
from qsfa_pl.direct.scoring import Scoring
from qsfa_pl.direct.settings import VoteSettings
from qsfa_pl.estimators.prediction.answers import BasePredictor
from qsfa_pl.estimators.reports import DirectClassification, RunReport, report_of
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.templates.base import quietly

_AIM_WIDTH = 512  # Numbers that `Aim` holds for each point.
# A group of points is this many times the usual piece of rows. Each group runs all stages of
# shots, most of them for few points, so small groups would mean many small circuits.
_PIECES = 4
_ADAPTIVE_RUNS = 3  # About this many runs of its circuit decide a point with adaptive shots.
_SMALLEST_GUESS = 1e-12  # Keeps the rounds finite, even if the filter has passed nothing.


class _Group(NamedTuple):
    """The votes of some points, what `Scoring.misleading` says of them, and which are noise."""

    votes: np.ndarray
    misleading: np.ndarray | None
    noise: np.ndarray | bool = False


@dataclass(frozen=True)
class Voter(BasePredictor):
    """Runs the circuit of a `DirectClassifier`, whose outcome ``k`` votes for ``classes[k]``."""

    model: Scoring
    classes: np.ndarray
    settings: VoteSettings

    def classify(self, X: np.ndarray, chunk: int = 0) -> DirectClassification:
        """Labels, scores and votes, and a report of the circuits."""
        backend = self._funded(X, chunk)
        if self._runs_adjoint(backend, X):
            with suppress(DeviceError):  # a device without a profile may have no state to give
                return self._by_adjoint_runs(backend, X)
        return self._point_by_point(backend, X)

    def _runs_adjoint(self, backend: Backend, X: np.ndarray) -> bool:
        """Whether a circuit for each class can, and should, replace one for each point."""
        is_exact = self.settings.shots is None
        return is_exact and backend.returns_state and len(X) > len(self.classes)

    def _by_adjoint_runs(self, backend: Backend, X: np.ndarray) -> DirectClassification:
        block, groups = block_from_gates(backend, self.score_circuit(False).scores), []
        width = block.shape[1]
        pieces = row_slices(len(X), _PIECES * width)
        for rows in track(pieces, "Classifying", len(pieces)):
            points = self.model.points(X[rows])
            with quietly():
                loader = self.model.prepare(points, range(width.bit_length() - 1))
            votes = np.square(np.abs(prepared(loader) @ block.T))
            groups.append(_Group(votes, self.model.misleading(points, block)))
        step = "inner products of the points with the adjoint circuit's states"
        run = report_of(backend, [*self._classical_steps(groups), step])
        method = f"{run.method}, {len(self.classes)} runs of the adjoint circuit"
        return self._result(groups, replace(run, method=method))

    def _point_by_point(self, backend: Backend, X: np.ndarray) -> DirectClassification:
        plan, groups, preparations, done = self._plan(backend), [], 0, 0
        for points, ballots, aim in self._groups(backend, X):
            if not done:
                self._require_time(backend, ballots, aim, len(X))
            if plan is None:
                groups.append(_Group(voting.exact(ballots), self.model.misleading(points)))
            else:
                tally = voting.sampled(ballots, plan, aim)
                noise = backend.profile.is_noisy and voting.are_noise(tally, ballots.n_outcomes)
                groups.append(_Group(tally.counts, self.model.misleading(points), noise))
            preparations += ballots.preparations
            report("Classifying", done := done + len(points), len(X))
        steps = [*self._classical_steps(groups), "counting votes"]
        return self._result(groups, report_of(backend, steps, preparations))

    def _require_time(self, backend: Backend, first: Ballots, aim: Aim | None, total: int) -> None:
        """Refuse a job that is too long as a whole, judging by the first group of its points."""
        n, shots = first.shape[0], self.settings.shots
        runs = _ADAPTIVE_RUNS if shots and self.settings.adaptive else 1
        if runs * total > n and not backend.is_emulator:
            circuits = first.circuits(np.arange(n), voting.first_rounds(aim, n))
            backend.require_time(circuits, shots, runs * total / n)

    def _classical_steps(self, groups: list[_Group]) -> list[str]:
        steps = [*self.model.classical_steps, "phase and rotation angles"]
        if any(group.misleading is not None for group in groups):
            steps.append("the signs of far points' scores")
        return steps

    def _result(self, groups: list[_Group], run: RunReport) -> DirectClassification:
        """Only exact probabilities are mended by their signs, which no shot could show."""
        scores, guessed = [], []
        for votes, misleading, is_doubtful in groups:
            if misleading is not None and run.shots:
                is_doubtful = is_doubtful | misleading.any(axis=1)
            elif misleading is not None:
                votes = votes * ~misleading
            silent = votes.sum(axis=1) == 0
            weights = np.where(silent[:, None], self.model.training.counts, votes)
            scores.append(np.sqrt(weights / weights.sum(axis=1, keepdims=True)))
            guessed.append(silent | is_doubtful)
        found, votes = np.vstack(scores), np.vstack([group.votes for group in groups])
        errors = voting.score_errors(votes) if run.shots else np.zeros_like(found)
        labels = self.classes[found.argmax(axis=1)]
        return DirectClassification(labels, found, votes, run, errors, np.concatenate(guessed))

    def circuit(self, x: np.ndarray) -> Any:
        """The QNode of the first shots for one row."""
        backend = self.backend()
        [point], [rounds] = self.model.points(x), self.first_rounds(x)
        circuit = self.score_circuit(backend.is_emulator)(point, int(rounds))
        return backend.qnode(circuit, self.settings.shots)

    def first_rounds(self, X: np.ndarray) -> np.ndarray:
        """The rounds of amplification with which each row starts."""
        groups = self._groups(self.backend(), X)
        return np.concatenate([voting.first_rounds(aim, each.shape[0]) for _, each, aim in groups])

    def quote(self, backend: Backend, X: np.ndarray) -> Quote:
        """The price of all runs that a point may need, with the rounds of its first."""
        if self._runs_adjoint(backend, X):
            return backend.quote([adjoint_circuit(self.score_circuit(False).scores)], None)
        plan, quotes = self._plan(backend), []
        runs: Counter[Any] = Counter([*plan.stages, *plan.retries] if plan else [None])
        for _, ballots, aim in self._groups(backend, X):
            n = ballots.shape[0]
            circuits = ballots.circuits(np.arange(n), voting.first_rounds(aim, n))
            quotes += [(backend.quote(circuits, shots), times) for shots, times in runs.items()]
        return total_quote(quotes)

    def score_circuit(self, read_out: bool) -> ScoreCircuit:
        """The circuit, in the form for the emulator if `read_out`."""
        with quietly():
            return ScoreCircuit(self.model.template(), self.model.prepare, read_out)

    def _amplifies(self, backend: Backend) -> bool:
        if self.settings.shots is None:
            return False
        if self.settings.amplify is not None:
            return bool(self.settings.amplify)
        # One round triples the gates, which on a noisy device costs more than it gains.
        return not backend.profile.is_noisy

    def _plan(self, backend: Backend) -> voting.Plan | None:
        if (shots := self.settings.shots) is None:
            return None
        fewest, amplified = backend.profile.limits.min_shots, self._amplifies(backend)
        return voting.Plan.of(shots, self.settings.adaptive, amplified, fewest, not backend.paid)

    def _aim(self, backend: Backend, circuit: ScoreCircuit, points: np.ndarray) -> Aim | None:
        if not self._amplifies(backend):
            return None
        lengths = circuit.scores.normalisation * self.model.lengths(points)
        return Aim((self.model.score_length / lengths).clip(_SMALLEST_GUESS))

    def _groups(
        self, backend: Backend, X: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Ballots, Aim | None]]:
        """The points and their circuits, in consecutive groups of rows that fit in memory."""
        circuit = self.score_circuit(backend.is_emulator)
        width = max(self.model.width, circuit.n_outcomes, _AIM_WIDTH)
        for rows in row_slices(len(X), width // _PIECES):
            points = self.model.points(X[rows])
            ballots = Ballots(backend, circuit, points, rows.start)
            yield points, ballots, self._aim(backend, circuit, points)
