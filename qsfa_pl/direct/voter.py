"""Classify with a fitted direct classifier: run its circuit, and count the votes."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pennylane.exceptions import DeviceError

from qsfa_pl._progress import report, track
from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits.readout import doubts
from qsfa_pl.cloud.planning import Quote
from qsfa_pl.direct import votes as voting
from qsfa_pl.direct.adjoint_runs import AdjointRuns, adjoint_circuit
from qsfa_pl.direct.aiming import Aim
from qsfa_pl.direct.ballots import Ballots, ScoreCircuit
from qsfa_pl.direct.scoring import Scoring
from qsfa_pl.direct.settings import VoteSettings
from qsfa_pl.errors import NoVoteWarning
from qsfa_pl.estimators.prediction.answers import BasePredictor, total_quote
from qsfa_pl.estimators.reports import DirectClassification, RunReport, report_of
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.templates.base import quietly

_AIM_WIDTH = 512  # Numbers that `Aim` holds for each point.
# A group of points is this many times the usual piece of rows. Each group runs all stages of
# shots, most of them for few points, so small groups would mean many small circuits.
_PIECES = 4
_ADAPTIVE_RUNS = 3  # About this many runs of its circuit decide a point with adaptive shots.
_SMALLEST_GUESS = 1e-12  # Keeps the rounds finite, even if the filter has passed nothing.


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
        runs, groups, lost = AdjointRuns.of(backend, self.score_circuit(False)), [], []
        pieces = row_slices(len(X), _PIECES * runs.width)
        for rows in track(pieces, "Classifying", len(pieces)):
            points = self.model.points(X[rows])
            groups.append(runs.votes(points))
            lost.append(self.model.count_lost_signs(points, runs.states.conj()))
        step = "inner products of the points with the adjoint circuit's states"
        run = report_of(backend, [*self._classical_steps(lost), step])
        method = f"{run.method}, {len(self.classes)} runs of the adjoint circuit"
        return self._result(np.vstack(groups), lost, replace(run, method=method))

    def _point_by_point(self, backend: Backend, X: np.ndarray) -> DirectClassification:
        plan, preparations, done = self._plan(backend), 0, 0
        groups, shots, lost = [], [], []
        for points, ballots, aim in self._groups(backend, X):
            if not done:
                self._require_time(backend, ballots, aim, len(X))
            if plan is None:
                groups.append(voting.exact(ballots))
            else:
                tally = voting.sampled(ballots, plan, aim)
                groups.append(tally.counts)
                shots.append(tally.shots)
            lost.append(self.model.count_lost_signs(points))
            preparations += ballots.preparations
            report("Classifying", done := done + len(points), len(X))
        votes = np.vstack(groups)
        if shots and backend.profile.is_noisy:
            n_outcomes = self.score_circuit(backend.is_emulator).n_outcomes
            doubts.warn_of_noisy_votes(votes, np.concatenate(shots), n_outcomes)
        run = report_of(backend, [*self._classical_steps(lost), "counting votes"], preparations)
        return self._result(votes, lost, run)

    def _require_time(self, backend: Backend, first: Ballots, aim: Aim | None, total: int) -> None:
        """Refuse a job that is too long as a whole, judging by the first group of its points."""
        n, shots = first.shape[0], self.settings.shots
        runs = _ADAPTIVE_RUNS if shots and self.settings.adaptive else 1
        if runs * total > n and not backend.is_emulator:
            circuits = first.circuits(np.arange(n), voting.first_rounds(aim, n))
            backend.require_time(circuits, shots, runs * total / n)

    def _classical_steps(self, lost: list[int | None]) -> list[str]:
        steps = [*self.model.classical_steps, "phase and rotation angles"]
        if any(count is not None for count in lost):
            steps.append("a check of far points' signs, which changes no label")
        return steps

    def _result(
        self, votes: np.ndarray, lost: list[int | None], run: RunReport
    ) -> DirectClassification:
        """`lost` counts, in each group that was checked, the points that a lost sign misleads."""
        scores = np.sqrt(self._shares(votes))
        errors = doubts.score_errors(votes) if run.shots else np.zeros_like(scores)
        doubts.warn_of_lost_signs(sum(filter(None, lost)), len(votes))
        return DirectClassification(self.classes[scores.argmax(axis=1)], scores, votes, run, errors)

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
            return backend.quote([adjoint_circuit(self.score_circuit(False))], None)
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
        fewest = backend.profile.limits.min_shots
        return voting.Plan.of(shots, self.settings.adaptive, self._amplifies(backend), fewest)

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
            yield points, Ballots(backend, circuit, points), self._aim(backend, circuit, points)

    def _shares(self, votes: np.ndarray) -> np.ndarray:
        """Each class's share of the votes, or of the training rows for a point that got none."""
        silent = votes.sum(axis=1) == 0
        if silent.any():
            warnings.warn(
                f"For {silent.sum()} point(s) no shot passed the postselection, so they get the "
                "largest class. Raise shots, set amplify=True, or lower depth.",
                NoVoteWarning,
                stacklevel=2,
            )
        weights = np.where(silent[:, None], self.model.training.counts, votes)
        return weights / weights.sum(axis=1, keepdims=True)
