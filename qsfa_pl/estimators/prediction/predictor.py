"""The QFD classifier: run Algorithm 2 against each class, and assign each row to the closest."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, log2
from typing import Any, NamedTuple

import numpy as np
from pennylane.exceptions import DeviceError

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.quote import Quote, total_quote
from qsfa_pl.circuits import qfd
from qsfa_pl.circuits.adjoint_runs import SharedRuns
from qsfa_pl.circuits.qfd import DistanceTests
from qsfa_pl.circuits.readout import distances as readout
from qsfa_pl.circuits.readout.amplitude import SHOTS
from qsfa_pl.circuits.readout.tally import Estimate, Tally
from qsfa_pl.circuits.runner import Circuit
from qsfa_pl.estimators.prediction import rules
from qsfa_pl.estimators.prediction.rules import ClassRows
from qsfa_pl.estimators.reports import BasePredictor, Classification, report_of
from qsfa_pl.estimators.settings import DistanceSettings
from qsfa_pl.estimators.training.slow_model import Extracted, SlowModel
from qsfa_pl.linalg.matrices import DenseMatrix, StoredMatrix, row_slices
from qsfa_pl.templates.base import quietly

# Amplitude estimation doubles its rounds about once a step. A quote allows this many steps more.
_SPARE_STEPS = 2
# A piece of rows counts this many numbers for each test, or for each two of its votes. It then has
# at most half a million tests, which take under 100 MB.
_NUMBERS_PER_TEST = 8

_Tests = Callable[..., DistanceTests]
"""Takes the points, and the keywords of `DistanceTests` that the mode leaves open."""


@dataclass(frozen=True)
class PlainTests:
    """Tests of the rows as they are or, in extracted mode, of their slow features."""

    classes: ClassRows
    extracted: Extracted | None = None
    races = False
    width = 1  # The points are no longer than the rows, so they never limit a piece.

    def points(self, X: np.ndarray, settings: DistanceSettings) -> np.ndarray:
        """What the circuits load for raw rows. A `compact_row` is a column wider."""
        points = self.classes.points(X) if self.extracted is None else self.extracted(X)
        is_wider = settings.compact and settings.rule != "centroid"
        return np.pad(points, [(0, 0), (0, 1)]) if is_wider else points

    def tests(self, backend: Backend, settings: DistanceSettings) -> _Tests:
        """The tests against the classes."""
        if settings.rule == "centroid":
            classes = [DenseMatrix([mean]) for mean in self.classes.means]
        else:
            classes = self.classes.prepared(settings.compact)
        return partial(DistanceTests, backend, classes=classes)


@dataclass(frozen=True)
class CoherentTests:
    """Tests with the whole map inside."""

    model: SlowModel

    @property
    def races(self) -> bool:
        """Whether adaptive shots go to a `race`."""
        return self.model.settings.races

    @property
    def width(self) -> int:
        """The length of a point."""
        return len(self.model.features.mean)

    def points(self, X: np.ndarray, settings: DistanceSettings) -> np.ndarray:
        """What the circuits load for raw rows."""
        return self.model.features(X)

    def tests(self, backend: Backend, settings: DistanceSettings) -> _Tests:
        """The tests against the classes, amplified if they have shots and the device no noise."""
        model, problem = self.model, self.model.problem
        with quietly():
            feature_map = model.template()
        classes: Sequence[StoredMatrix]
        if settings.rule == "centroid":
            classes = [DenseMatrix([rows.mean]) for rows in problem.classes]
        else:
            classes = problem.compact_classes if settings.compact else problem.classes
        inside: dict[str, Any] = {"classes": classes, "feature_map": feature_map}
        inside["slow_energy"] = (model.norm / feature_map.normalisation) ** 2
        # One round triples the gates, which on a noisy device costs more than it gains.
        if _by_amplitude(settings) or (_error(settings) and not backend.profile.is_noisy):
            inside["stage"] = model.settings.first_stage(feature_map)
            inside["reach"] = readout.RACE_REACH if _races(self, settings) else 1.0
        return partial(DistanceTests, backend, **inside)


class _Piece(NamedTuple):
    """The means over the votes. The losses lack their factor if the denominators were skipped."""

    distances: Estimate
    losses: Estimate
    scores: Estimate
    guessed: np.ndarray
    queries: int
    is_shared: bool


@dataclass(frozen=True)
class Predictor(BasePredictor):
    """Runs the Frobenius tests of `QFDClassifier` and `QSFAClassifier`, a piece of rows at a time.

    Attributes
    ----------
    variance : float
        The variance of a feature within a class, which scales the priors and the probabilities.
    preprocessing : tuple of str
        The classical steps from raw rows to features.
    """

    settings: DistanceSettings
    mode: PlainTests | CoherentTests
    classes: ClassRows
    variance: float
    preprocessing: tuple[str, ...]

    def tests(self, backend: Backend, X: np.ndarray) -> Iterator[DistanceTests]:
        """The tests for `X`, in consecutive pieces of rows."""
        settings, labels = self.settings, self.classes.labels.tolist()
        tests = partial(self.mode.tests(backend, settings), labels=labels, is_free=not backend.paid)
        numbers = _NUMBERS_PER_TEST * len(labels) * max(2, settings.n_votes) // 2
        for rows in row_slices(len(X), max(self.mode.width, numbers)):
            yield tests(self.mode.points(X[rows], settings), first_row=rows.start)

    def classify(self, X: np.ndarray, chunk: int = 0) -> Classification:
        """Labels, distances and scores, and a report of the circuits."""
        n, backend = len(X), self._funded(X, chunk)
        log, queries, is_shared = self._log(backend), 0, False
        found, guessed = self._room(4, n), np.empty(n, dtype=bool)
        for rows, piece in self._pieces(backend, X):
            found[:, rows], guessed[rows] = [*piece.distances, *piece.scores], piece.guessed
            queries, is_shared = queries + piece.queries, piece.is_shared
        run = report_of(backend, self._classical_steps(is_shared), queries)
        if is_shared:
            what = "the adjoint circuit" if self._is_mapped else "a test, one for each class"
            run = replace(run, method=f"{run.method}, {run.circuits} runs of {what}")
        distances, distance_errors, scores, errors = found
        labels = self.classes.labels[scores.argmax(axis=1)]
        return Classification(labels, distances, scores, run, errors, distance_errors, guessed, log)

    def predict(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The labels of `classify`, without holding its numbers."""
        pieces = self._pieces(self._funded(X, chunk), X)
        return self.classes.labels[np.hstack([p.scores.values.argmax(axis=1) for _, p in pieces])]

    def distances(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The distances of `classify`."""
        pieces = self._pieces(self._funded(X, chunk), X)
        return self._joined(X, ((rows, piece.distances.values) for rows, piece in pieces))

    def scores(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The scores of `classify`."""
        pieces = self._pieces(self._funded(X, chunk), X)
        return self._joined(X, ((rows, piece.scores.values) for rows, piece in pieces))

    def losses(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """Each class's loss as a squared distance, lowest for the class that `classify` gives."""
        return self._joined(X, ((rows, losses.values) for rows, losses in self._losses(X, chunk)))

    def probabilities(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The probability of each class."""
        of = partial(rules.probabilities_of, classes=self.classes, variance=self.variance)
        return self._joined(X, ((rows, of(losses)) for rows, losses in self._losses(X, chunk)))

    def circuit(self, x: np.ndarray, k: int) -> Any:
        """The QNode that tests one row against class number `k`."""
        backend = self.backend()
        tests, chosen = next(self.tests(backend, x)), np.arange(len(self.classes.labels)) == k
        [(_, _, circuit)] = tests.circuits(chosen[None], tests.rounds(), single=True)
        return backend.qnode(circuit, self._shots(backend))

    def loss_terms(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rule as ``scale * F_k + offset``, by row and class. The smallest value wins.

        After a map, the scale holds its success probability, which the emulator gives here.
        """
        scale = np.ones((len(X), len(self.classes.labels)))
        if not self.settings.is_papers_rule:
            exact, parts = replace(self, settings=replace(self.settings, shots=None, eta=None)), []
            for tests in exact.tests(Backend("qsfa.emulator"), X):
                success = tests.run(tests.everything(), None).sum(axis=0) if self._is_mapped else 1
                parts.append(self._scale(tests, success))
            scale = scale * np.vstack(parts)
        return scale, np.broadcast_to(self._offset, scale.shape)

    def quote(self, backend: Backend, X: np.ndarray, with_norms: bool = False) -> Quote:
        """The price of the tests, with their denominators if `with_norms` or the rule asks."""
        parts, with_norms = [], with_norms or not self.settings.is_papers_rule
        for tests in self.tests(backend, X):
            if self._shares_runs(backend, tests, len(X)):
                return backend.quote(SharedRuns.circuits(tests), None)
            circuits = tests.first_circuits()
            for shots, times in Counter(self._most_runs(tests, backend, with_norms)).items():
                parts.append((backend.quote(circuits, shots), times * self.settings.n_votes))
            if _by_amplitude(self.settings) and not tests.first_row:
                deepest = readout.deepest_circuit(tests, 2 * _error(self.settings))
                parts.append((backend.quote([deepest], self._shots(backend)), 0))  # for its noise
        return total_quote(parts)

    def _smaller(self, backend: Backend, X: np.ndarray) -> Iterator[tuple[str, Circuit]]:
        settings, mode, words = self.settings, self.mode, []
        while True:
            if _by_amplitude(settings):
                settings, word = replace(settings, estimation="sampling"), "estimation='sampling'"
            elif isinstance(mode, CoherentTests):
                mode, word = PlainTests(self.classes, mode.model.extracted), "mode='extracted'"
            elif not settings.compact:
                settings, word = replace(settings, compact=True), "compact=True"
            else:
                return
            words.append(word)
            tests = next(replace(self, settings=settings, mode=mode).tests(backend, X[:1]))
            yield ", ".join(words), tests.first_circuits()[0]

    def _pieces(self, backend: Backend, X: np.ndarray) -> Iterator[tuple[slice, _Piece]]:
        """Measure all rows. One backend runs them, so one budget and one journal cover the job."""
        settings, shared = self.settings, None
        for tests in self.tests(backend, X):
            rows = slice(tests.first_row, tests.first_row + tests.shape[0])
            if not rows.start and self._shares_runs(backend, tests, len(X)):
                with suppress(DeviceError):  # a device without a profile may have no state to give
                    shared = SharedRuns.of(backend, tests)
            if not (rows.start or shared or backend.is_emulator) and rows.stop < len(X):
                backend.require_time(
                    tests.first_circuits(), self._shots(backend), len(X) / rows.stop
                )
            votes = [self._vote(tests, backend, shared) for _ in range(settings.n_votes)]
            # The axes become: value or error, vote, point, class.
            distances, losses = (Estimate(*np.stack([v[i] for v in votes], axis=1)) for i in (0, 1))
            scores = rules.scores_of(distances if settings.is_papers_rule else losses)
            distances, losses = rules.mean_of(distances), rules.mean_of(losses)
            guessed = np.any([is_silent for *_, is_silent in votes], axis=0)
            if backend.profile.is_noisy and _error(settings):
                guessed |= qfd.is_noise(distances)
            report("Classifying", rows.stop, len(X))
            yield rows, _Piece(distances, losses, scores, guessed, tests.queries, bool(shared))

    def _vote(
        self, tests: DistanceTests, backend: Backend, shared: SharedRuns | None
    ) -> tuple[Estimate, Estimate, np.ndarray]:
        """One run of Algorithm 2: ``F_k``, the losses, and the rows with a silent test."""
        settings, shots = self.settings, self._shots(backend)
        is_silent = np.zeros(tests.shape[0], dtype=bool)
        # Amplified denominators are measured apart, to this relative standard error.
        relative: Any = _error(settings) if tests.reach else 0.0
        scale: Any
        if shots is None:
            probs = shared.probs(tests) if shared else tests.run(tests.everything(), None)
            distances, success = qfd.exact(tests, probs)
            scale = self._scale(tests, success)
        elif self._is_mapped and not tests.reach:
            # Without amplification, the shots themselves say how often the map succeeds.
            tally = self._sampled(tests, backend, lambda so_far: self._scale(tests, so_far.rate))
            distances, is_silent = qfd.output(tests, tally), qfd.is_silent(tests, tally)
            scale = self._scale(tests, tally.rate)
            relative = np.sqrt((1 - tally.rate) / tally.successes.clip(1))
        else:
            scale = 1.0 if self._skips_norms(tests) else self._scale(tests, self._success(tests))
            if _by_amplitude(settings):
                distances = readout.by_amplitude(tests, 2 * _error(settings), shots)
            else:
                tally = self._sampled(tests, backend, lambda _: scale)
                distances, is_silent = qfd.output(tests, tally), qfd.is_silent(tests, tally)
        errors = np.hypot(distances.errors, relative * distances.values)
        losses = Estimate(distances.values * scale + self._offset, errors * scale)
        return distances, losses, is_silent

    def _sampled(self, tests: DistanceTests, backend: Backend, scale: readout.Scale) -> Tally:
        stages, guaranteed = self._stages(backend), self.settings.eta is not None
        if _races(self.mode, self.settings):
            return readout.race(tests, stages, scale, self._offset)
        if self.settings.adaptive:
            return readout.in_stages(tests, stages, guaranteed, scale, self._offset)
        return qfd.estimate(tests, stages[0], guaranteed)

    def _losses(self, X: np.ndarray, chunk: int) -> Iterator[tuple[slice, Estimate]]:
        backend = self._funded(X, chunk, with_norms=True)
        pieces: Iterable[tuple[slice, _Piece]] = self._pieces(backend, X)
        again = self.tests(backend, X)
        if skips := self._is_mapped and self._skips_norms(next(self.tests(backend, X[:1]))):
            pieces = list(pieces)  # first, so that a seed gives F_k the shots of `classify`
        for rows, (distances, losses, scores, *_) in pieces:
            if skips:
                scale = self._scale(tests := next(again), self._success(tests))
                losses = Estimate(distances.values * scale, distances.errors * scale)
            values = rules.with_winner_first(losses.values, scores.values)
            yield rows, Estimate(values, losses.errors)

    def _room(self, count: int, n_rows: int) -> np.ndarray:
        """For `count` answers with a number for each row and class."""
        n_classes = len(self.classes.labels)
        require_memory(
            8 * count * n_rows * n_classes,
            f"The results of {n_rows:,} rows against {n_classes:,} classes",
            "Use predict, which keeps only the labels, or give fewer rows at a time.",
        )
        return np.empty((count, n_rows, n_classes))

    def _joined(self, X: np.ndarray, pieces: Iterable[tuple[slice, np.ndarray]]) -> np.ndarray:
        [whole] = self._room(1, len(X))
        for rows, piece in pieces:
            whole[rows] = piece
        return whole

    @property
    def _is_mapped(self) -> bool:
        return isinstance(self.mode, CoherentTests)

    @property
    def _offset(self) -> Any:
        return rules.prior_losses(self.settings, self.classes, self.variance)

    def _shares_runs(self, backend: Backend, tests: DistanceTests, n_rows: int) -> bool:
        """Whether a few runs replace the tests. `QFDClassifier` is nothing but its tests."""
        if _error(self.settings) or not backend.returns_state:
            return False
        is_qfd = isinstance(self.mode, PlainTests) and self.mode.extracted is None
        return not is_qfd and SharedRuns.pay_off(tests, n_rows)

    def _skips_norms(self, tests: DistanceTests) -> bool:
        """Whether the denominators would take circuits of their own, which the rule can spare."""
        return self.settings.is_papers_rule and bool(tests.reach)

    def _success(self, tests: DistanceTests) -> Any:
        """The probability that the map succeeds, from amplified circuits of its own."""
        return readout.success_by_amplitude(tests, _error(self.settings)) if tests.reach else 1

    def _scale(self, tests: DistanceTests, success: Any) -> np.ndarray:
        """The rule's factor on ``F_k``, from its denominator and the `success` of any map."""
        denominators = 2 * tests.norms
        if tests.feature_map is not None:
            denominators = denominators * success * tests.feature_map.normalisation**2
        return rules.loss_scale(self.settings.rule, denominators)

    def _shots(self, backend: Backend) -> int | None:
        """The shots of each circuit."""
        shots, eta = self.settings.shots, self.settings.eta
        if shots is not None or eta is None:
            return shots
        chosen = SHOTS if _by_amplitude(self.settings) else qfd.repetitions(eta)
        return max(chosen, backend.profile.limits.min_shots)

    def _stages(self, backend: Backend) -> list[int]:
        """The shots of each stage of sampling."""
        shots, fewest = self._shots(backend) or 0, backend.profile.limits.min_shots
        if _races(self.mode, self.settings):
            return readout.laps(shots, fewest)
        return readout.adaptive_stages(shots, fewest) if self.settings.adaptive else [shots]

    def _most_runs(self, tests: DistanceTests, backend: Backend, with_norms: bool) -> list[Any]:
        """The shots of each run that all tests may need."""
        settings, shots = self.settings, self._shots(backend)
        if shots is None:
            return [None]
        steps = ceil(log2(1 + float(tests.rounds().max()))) + _SPARE_STEPS
        if _by_amplitude(settings):
            runs = [shots] * (1 + self._is_mapped) * (steps - ceil(log2(2 * _error(settings))))
        else:
            stages = self._stages(backend)
            tried = 1 if _races(self.mode, settings) else len(stages)
            tries = (qfd.tries(tests, stage, settings.eta is not None) for stage in stages[:tried])
            runs = [each.shots for group in tries for each in group] + stages[tried:]
        if tests.reach and with_norms:
            runs += [SHOTS] * (steps - ceil(log2(_error(settings))))
        return runs

    def _classical_steps(self, is_shared: bool) -> list[str]:
        settings, steps = self.settings, list(self.preprocessing)
        if isinstance(self.mode, PlainTests) and self.mode.extracted is not None:
            steps.append("applying the extracted slow features")
        if settings.rule == "centroid":
            steps.append("class means")
        elif settings.compact:
            steps.append(f"class means and {'covariances' if self._is_mapped else 'norms'}")
        steps.append("rotation angles")
        if is_shared and self._is_mapped:
            steps.append("inner products of all rows with the adjoint circuit's states")
        elif is_shared:
            steps.append("inner products of the points with the classes' states")
        if is_shared:
            steps.append("the Hadamard tests' probabilities, from those products")
        if settings.priors is not None:
            steps.append("adding the priors")
        return [*steps, "choosing the smallest distance"]


def _error(settings: DistanceSettings) -> float:
    """The largest standard error that one ``F_k`` can have; 0 for exact probabilities."""
    if settings.eta is not None:
        return settings.eta / 2
    return 0.0 if settings.shots is None else settings.shots**-0.5 / 2


def _by_amplitude(settings: DistanceSettings) -> bool:
    return settings.estimation == "amplitude" and settings.eta is not None


def _races(mode: PlainTests | CoherentTests, settings: DistanceSettings) -> bool:
    """Whether shots go to a `race`. It decides the label and no more, so it cannot keep an eta."""
    return mode.races and settings.adaptive and settings.eta is None
