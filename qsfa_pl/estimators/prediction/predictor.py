"""The QFD classifier: run Algorithm 2 against each class, and assign each row to the closest."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, log2
from typing import Any, NamedTuple, Self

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


class _Piece(NamedTuple):
    """The means over the votes. The losses lack their factor if the denominators were skipped."""

    rows: slice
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
    extracted : Extracted, optional
        In extracted mode, the slow features that the tests load in place of the rows.
    coherent : SlowModel, optional
        In coherent mode, the model whose whole map is inside the tests.
    """

    settings: DistanceSettings
    classes: ClassRows
    variance: float
    preprocessing: tuple[str, ...]
    extracted: Extracted | None = None
    coherent: SlowModel | None = None

    def tests(self, backend: Backend, X: np.ndarray) -> Iterator[DistanceTests]:
        """The tests for `X`, in consecutive pieces of rows."""
        labels = self.classes.labels.tolist()
        tests = partial(DistanceTests, backend, classes=self._loaded_classes(), labels=labels)
        width = _NUMBERS_PER_TEST * len(labels) * max(2, self.settings.n_votes) // 2
        if (model := self.coherent) is not None:
            with quietly():
                op = model.template()
            tests = partial(tests, feature_map=op, slow_energy=(model.norm / op.normalisation) ** 2)
            width = max(width, len(model.features.mean))  # The points are longer than the rows.
            if self._amplifies(backend):
                reach = readout.RACE_REACH if self._races else 1.0
                tests = partial(tests, stage=model.settings.first_stage(op), reach=reach)
        for rows in row_slices(len(X), width):
            yield tests(self._loaded_points(X[rows]), first_row=rows.start)

    def classify(self, X: np.ndarray, chunk: int = 0) -> Classification:
        """Labels, distances and scores, and a report of the circuits."""
        n, backend = len(X), self._funded(X, chunk)
        log, queries, is_shared = self._log(backend), 0, False
        found, guessed = self._room(4, n), np.empty(n, dtype=bool)
        for piece in self._pieces(backend, X):
            found[:, piece.rows] = [*piece.distances, *piece.scores]
            guessed[piece.rows] = piece.guessed
            queries, is_shared = queries + piece.queries, piece.is_shared
        run = report_of(backend, self._classical_steps(is_shared), queries)
        if is_shared:
            what = "the adjoint circuit" if self.coherent else "a test, one for each class"
            run = replace(run, method=f"{run.method}, {run.circuits} runs of {what}")
        distances, distance_errors, scores, errors = found
        labels = self.classes.labels[scores.argmax(axis=1)]
        return Classification(labels, distances, scores, run, errors, distance_errors, guessed, log)

    def predict(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The labels of `classify`, without holding its numbers."""
        pieces = self._pieces(self._funded(X, chunk), X)
        return self.classes.labels[np.hstack([p.scores.values.argmax(axis=1) for p in pieces])]

    def distances(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The distances of `classify`."""
        pieces = self._pieces(self._funded(X, chunk), X)
        return self._joined(X, ((piece.rows, piece.distances.values) for piece in pieces))

    def scores(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The scores of `classify`."""
        pieces = self._pieces(self._funded(X, chunk), X)
        return self._joined(X, ((piece.rows, piece.scores.values) for piece in pieces))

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
            exact, parts = self._with(shots=None, eta=None), []
            for tests in exact.tests(Backend("qsfa.emulator"), X):
                success = tests.run(tests.everything(), None).sum(axis=0) if self.coherent else 1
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
            if self._by_amplitude and not tests.first_row:
                deepest = readout.deepest_circuit(tests, 2 * self._error)
                parts.append((backend.quote([deepest], self._shots(backend)), 0))  # for its noise
        return total_quote(parts)

    def _loaded_classes(self) -> Sequence[StoredMatrix]:
        """The rows that the circuits load for each class."""
        by_centroid, compact = self.settings.rule == "centroid", self.settings.compact
        if self.coherent is None:
            rows = self.classes.means[:, None] if by_centroid else self.classes.loaded(compact)
            return list(map(DenseMatrix, rows))
        problem = self.coherent.problem
        if by_centroid:
            return [DenseMatrix([own.mean]) for own in problem.classes]
        return problem.compact_classes if compact else problem.classes

    def _loaded_points(self, X: np.ndarray) -> np.ndarray:
        """What the circuits load for raw rows. A class's compact row is a column wider."""
        if self.coherent is not None:
            return self.coherent.features(X)
        points = self.classes.points(X) if self.extracted is None else self.extracted(X)
        is_wider = self.settings.compact and self.settings.rule != "centroid"
        return np.pad(points, [(0, 0), (0, 1)]) if is_wider else points

    def _smaller(self, backend: Backend, X: np.ndarray) -> Iterator[tuple[str, Circuit]]:
        less, words = self, []
        while True:
            if less._by_amplitude:
                less, word = less._with(estimation="sampling"), "estimation='sampling'"
            elif (model := less.coherent) is not None:
                less = replace(less, coherent=None, extracted=model.extracted)
                word = "mode='extracted'"
            elif not less.settings.compact:
                less, word = less._with(compact=True), "compact=True"
            else:
                return
            words.append(word)
            yield ", ".join(words), next(less.tests(backend, X[:1])).first_circuits()[0]

    def _with(self, **settings: Any) -> Self:
        return replace(self, settings=replace(self.settings, **settings))

    def _pieces(self, backend: Backend, X: np.ndarray) -> Iterator[_Piece]:
        """Measure all rows. One backend runs them, so one budget and one journal cover the job."""
        settings, shots, shared = self.settings, self._shots(backend), None
        for tests in self.tests(backend, X):
            rows = slice(tests.first_row, tests.first_row + tests.shape[0])
            if not rows.start and self._shares_runs(backend, tests, len(X)):
                with suppress(DeviceError):  # a device without a profile may have no state to give
                    shared = SharedRuns.of(tests)
            if not (rows.start or shared or backend.is_emulator) and rows.stop < len(X):
                backend.require_time(tests.first_circuits(), shots, len(X) / rows.stop)
            votes = [self._vote(tests, backend, shared) for _ in range(settings.n_votes)]
            # The axes become: value or error, vote, point, class.
            distances, losses = (Estimate(*np.stack([v[i] for v in votes], axis=1)) for i in (0, 1))
            scores = rules.scores_of(distances if settings.is_papers_rule else losses)
            distances, losses = rules.mean_of(distances), rules.mean_of(losses)
            guessed = np.any([is_silent for *_, is_silent in votes], axis=0)
            if backend.profile.is_noisy and self._error:
                guessed |= qfd.is_noise(distances)
            report("Classifying", rows.stop, len(X))
            yield _Piece(rows, distances, losses, scores, guessed, tests.queries, bool(shared))

    def _vote(
        self, tests: DistanceTests, backend: Backend, shared: SharedRuns | None
    ) -> tuple[Estimate, Estimate, np.ndarray]:
        """One run of Algorithm 2: ``F_k``, the losses, and the rows with a silent test."""
        shots, is_silent = self._shots(backend), np.zeros(tests.shape[0], dtype=bool)
        # Amplified denominators are measured apart, to this relative standard error.
        relative: Any = self._error if tests.reach else 0.0
        scale: Any
        if shots is None:
            probs = shared.probs(tests) if shared else tests.run(tests.everything(), None)
            distances, success = qfd.exact(tests, probs)
            scale = self._scale(tests, success)
        elif self.coherent and not tests.reach:
            # Without amplification, the shots themselves say how often the map succeeds.
            tally = self._sampled(tests, backend, lambda so_far: self._scale(tests, so_far.rate))
            distances, is_silent = qfd.output(tests, tally), qfd.is_silent(tests, tally)
            scale = self._scale(tests, tally.rate)
            relative = np.sqrt((1 - tally.rate) / tally.successes.clip(1))
        else:
            # The denominators would take circuits of their own, which the paper's rule can spare.
            scale = (
                1.0 if self.settings.is_papers_rule and tests.reach else self._measured_scale(tests)
            )
            if self._by_amplitude:
                distances = readout.by_amplitude(tests, 2 * self._error, shots)
            else:
                tally = self._sampled(tests, backend, lambda _: scale)
                distances, is_silent = qfd.output(tests, tally), qfd.is_silent(tests, tally)
        errors = np.hypot(distances.errors, relative * distances.values)
        losses = Estimate(distances.values * scale + self._offset, errors * scale)
        return distances, losses, is_silent

    def _sampled(self, tests: DistanceTests, backend: Backend, scale: readout.Scale) -> Tally:
        stages, guaranteed = self._stages(backend), self.settings.eta is not None
        if self._races:
            return readout.race(tests, stages, scale, self._offset)
        if self.settings.adaptive:
            return readout.in_stages(tests, stages, guaranteed, scale, self._offset)
        return qfd.estimate(tests, stages[0], guaranteed)

    def _losses(self, X: np.ndarray, chunk: int) -> Iterator[tuple[slice, Estimate]]:
        backend = self._funded(X, chunk, with_norms=True)
        pieces: Iterable[_Piece] = self._pieces(backend, X)
        again = self.tests(backend, X)
        if skips := self.settings.is_papers_rule and self._amplifies(backend):
            pieces = list(pieces)  # first, so that a seed gives F_k the shots of `classify`
        for rows, distances, losses, scores, *_ in pieces:
            if skips:
                scale = self._measured_scale(next(again))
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
    def _error(self) -> float:
        """The largest standard error that one ``F_k`` can have; 0 for exact probabilities."""
        if self.settings.eta is not None:
            return self.settings.eta / 2
        return 0.0 if self.settings.shots is None else self.settings.shots**-0.5 / 2

    @property
    def _by_amplitude(self) -> bool:
        return self.settings.estimation == "amplitude" and self.settings.eta is not None

    @property
    def _races(self) -> bool:
        """Whether shots go to a `race`. It decides the label alone, so it cannot keep an eta."""
        may_race = self.coherent is not None and self.coherent.settings.races
        return may_race and self.settings.adaptive and self.settings.eta is None

    @property
    def _offset(self) -> Any:
        return rules.prior_losses(self.settings, self.classes, self.variance)

    def _shares_runs(self, backend: Backend, tests: DistanceTests, n_rows: int) -> bool:
        """Whether a few runs replace the tests. `QFDClassifier` is nothing but its tests."""
        if self._error or not (backend.returns_state and (self.coherent or self.extracted)):
            return False
        return SharedRuns.pay_off(tests, n_rows)

    def _amplifies(self, backend: Backend) -> bool:
        """One round triples the gates, which on a noisy device costs more than it gains."""
        pays = self._by_amplitude or (self._error > 0 and not backend.profile.is_noisy)
        return self.coherent is not None and pays

    def _measured_scale(self, tests: DistanceTests) -> np.ndarray:
        """`_scale`, with the map's success from amplified circuits of its own."""
        success = readout.success_by_amplitude(tests, self._error) if tests.reach else 1
        return self._scale(tests, success)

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
        chosen = SHOTS if self._by_amplitude else qfd.repetitions(eta)
        return max(chosen, backend.profile.limits.min_shots)

    def _stages(self, backend: Backend) -> list[int]:
        """The shots of each stage of sampling."""
        shots, fewest = self._shots(backend) or 0, backend.profile.limits.min_shots
        if self._races:
            return readout.laps(shots, fewest)
        return readout.adaptive_stages(shots, fewest) if self.settings.adaptive else [shots]

    def _most_runs(self, tests: DistanceTests, backend: Backend, with_norms: bool) -> list[Any]:
        """The shots of each run that all tests may need."""
        settings, shots = self.settings, self._shots(backend)
        if shots is None:
            return [None]
        steps = ceil(log2(1 + float(tests.rounds().max()))) + _SPARE_STEPS
        if self._by_amplitude:
            runs = [shots] * (2 if self.coherent else 1) * (steps - ceil(log2(2 * self._error)))
        else:
            stages = self._stages(backend)
            tried = 1 if self._races else len(stages)
            tries = (qfd.tries(tests, stage, settings.eta is not None) for stage in stages[:tried])
            runs = [each.shots for group in tries for each in group] + stages[tried:]
        if tests.reach and with_norms:
            runs += [SHOTS] * (steps - ceil(log2(self._error)))
        return runs

    def _classical_steps(self, is_shared: bool) -> list[str]:
        settings, steps = self.settings, list(self.preprocessing)
        if self.extracted:
            steps.append("applying the extracted slow features")
        if settings.rule == "centroid":
            steps.append("class means")
        elif settings.compact:
            steps.append(f"class means and {'covariances' if self.coherent else 'norms'}")
        steps.append("rotation angles")
        if is_shared and self.coherent:
            steps.append("inner products of all rows with the adjoint circuit's states")
        elif is_shared:
            steps.append("inner products of the points with the classes' states")
        if is_shared:
            steps.append("the Hadamard tests' probabilities, from those products")
        if settings.priors is not None:
            steps.append("adding the priors")
        return [*steps, "choosing the smallest distance"]
