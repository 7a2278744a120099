"""Algorithm 2 for a fitted classifier: measure each ``F_k``, and choose a class."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, log2
from typing import Any, NamedTuple

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report
from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits.qfd import DistanceTests
from qsfa_pl.circuits.readout import distances as estimation
from qsfa_pl.circuits.readout.amplitude import SHOTS
from qsfa_pl.circuits.readout.doubts import warn_of_noisy_distances
from qsfa_pl.circuits.readout.tally import Estimate
from qsfa_pl.cloud.planning import Quote
from qsfa_pl.estimators.prediction import rules
from qsfa_pl.estimators.prediction.answers import BasePredictor, total_quote
from qsfa_pl.estimators.prediction.modes import CoherentTests, PlainTests
from qsfa_pl.estimators.reports import Classification, report_of
from qsfa_pl.estimators.settings import DistanceSettings
from qsfa_pl.estimators.training.class_rows import ClassRows

# Amplitude estimation doubles its rounds about once a step. A quote allows this many steps more.
_SPARE_STEPS = 2
# The results, their errors and their copies for one point and class, as tracemalloc measured them.
_BYTES_PER_TEST = 170


class _Measured(NamedTuple):
    """The means over the votes. The losses lack their factor if the denominators were skipped."""

    distances: Estimate
    losses: Estimate
    scores: Estimate
    queries: int


@dataclass(frozen=True)
class Predictor(BasePredictor):
    """Runs the Frobenius tests of `QFDClassifier` and `QSFAClassifier`.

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
        """The tests for `X`, in consecutive groups of rows."""
        return self.mode(backend, X, self.settings)

    def classify(self, X: np.ndarray, chunk: int = 0) -> Classification:
        """Labels, distances and scores, and a report of the circuits."""
        backend = self._funded(X, chunk)
        distances, _, scores, queries = self._measure(backend, X)
        steps = [*self.preprocessing, *self.mode.classical_steps(self.settings)]
        if self.settings.priors is not None:
            steps.append("adding the priors")
        run = report_of(backend, [*steps, "choosing the smallest distance"], queries)
        labels = self.classes.labels[scores.values.argmax(axis=1)]
        return Classification(
            labels, distances.values, scores.values, run, scores.errors, distances.errors
        )

    def losses(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """Each class's loss as a squared distance, lowest for the class that `classify` gives."""
        return self._losses(X, chunk).values

    def probabilities(self, X: np.ndarray, chunk: int = 0) -> np.ndarray:
        """The probability of each class."""
        return rules.probabilities_of(self._losses(X, chunk), self.classes, self.variance)

    def circuit(self, x: np.ndarray, k: int) -> Any:
        """The QNode that tests one row against class number `k`."""
        backend = self.backend()
        tests, shots = next(self.tests(backend, x)), self._shots(backend)
        chosen = np.arange(len(self.classes.labels))[None] == k
        [(_, _, circuit)] = tests.circuits(chosen, tests.rounds() if shots else 0, single=True)
        return backend.qnode(circuit, shots)

    def loss_terms(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rule as ``scale * F_k + offset``, by row and class. The smallest value wins.

        After a map, the scale holds its success probability, which the emulator gives here.
        """
        scale = np.ones((len(X), len(self.classes.labels)))
        if not self.settings.is_papers_rule:
            exact = replace(self.settings, shots=None, eta=None)
            parts = []
            for tests in self.mode(Backend("qsfa.emulator"), X, exact):
                success = None if tests.feature_map is None else estimation.exact(tests)[1]
                parts.append(self._scale(tests, success))
            scale = scale * np.vstack(parts)
        offset = rules.prior_losses(self.settings, self.classes, self.variance)
        return scale, np.broadcast_to(offset, scale.shape)

    def quote(self, backend: Backend, X: np.ndarray, with_norms: bool = False) -> Quote:
        """The price of the tests, with their denominators if `with_norms` or the rule asks."""
        parts, with_norms = [], with_norms or not self.settings.is_papers_rule
        for tests in self.tests(backend, X):
            for shots, times in self._stages(tests, backend, with_norms):
                groups = tests.circuits(tests.everything(), tests.rounds() if shots else 0)
                one = backend.quote([circuit for *_, circuit in groups], shots)
                parts.append((one, times * self.settings.n_votes))
        return total_quote(parts)

    def _losses(self, X: np.ndarray, chunk: int) -> Estimate:
        backend = self._funded(X, chunk, with_norms=True)
        distances, losses, scores, _ = self._measure(backend, X)
        if self._skips_norms:
            # Measured last, so that a seed gives the same shots for F_k as in `classify`.
            scale = np.vstack([self._scale(tests, None) for tests in self.tests(backend, X)])
            losses = Estimate(distances.values * scale, distances.errors * scale)
        return Estimate(rules.with_winner_first(losses.values, scores.values), losses.errors)

    def _measure(self, backend: Backend, X: np.ndarray) -> _Measured:
        n_classes = len(self.classes.labels)
        require_memory(
            _BYTES_PER_TEST * len(X) * n_classes * self.settings.n_votes,
            f"The tests of {len(X):,} rows against {n_classes:,} classes",
            "Classify fewer rows at a time.",
        )
        offset = rules.prior_losses(self.settings, self.classes, self.variance)
        groups, queries, done = [], 0, 0
        for tests in self.tests(backend, X):
            votes = [self._estimate(tests, backend, offset) for _ in range(self.settings.n_votes)]
            groups.append(np.array(votes))
            queries += tests.queries
            report("Classifying", done := done + tests.shape[0], len(X))
        # The axes become: distance or loss, value or error, vote, point, class.
        found = np.moveaxis(np.concatenate(groups, axis=3), 0, 2)
        distances, losses = (Estimate(*each) for each in found)
        if backend.profile.is_noisy and distances.errors.any():
            warn_of_noisy_distances(rules.mean_of(distances))
        scores = rules.scores_of(distances if self.settings.is_papers_rule else losses)
        return _Measured(rules.mean_of(distances), rules.mean_of(losses), scores, queries)

    @property
    def _skips_norms(self) -> bool:
        """Whether the denominators would take circuits of their own, which the rule can spare."""
        is_sampled = self._standard_error > 0
        return self.settings.is_papers_rule and is_sampled and isinstance(self.mode, CoherentTests)

    def _estimate(
        self, tests: DistanceTests, backend: Backend, offset: Any
    ) -> tuple[Estimate, Estimate]:
        """``F_k`` and the losses, for one vote."""
        settings, shots = self.settings, self._shots(backend)
        scale: Any
        if shots is None:
            distances, success = estimation.exact(tests)
            scale = self._scale(tests, success)
        else:
            scale = 1.0 if self._skips_norms else self._scale(tests, None)
            if settings.estimation == "amplitude" and settings.eta is not None:
                distances = estimation.by_amplitude(tests, settings.eta, shots)
            else:
                stages, guaranteed = self._parts(shots, backend), settings.eta is not None
                distances = estimation.sampled(tests, stages, guaranteed, scale, offset)
        # After a map the denominators are measured too, to this relative standard error.
        relative = 0.0 if tests.feature_map is None else self._standard_error
        errors = np.hypot(distances.errors, relative * distances.values)
        return distances, Estimate(distances.values * scale + offset, errors * scale)

    def _parts(self, shots: int, backend: Backend) -> list[int]:
        """The shots of each stage of sampling."""
        if not self.settings.adaptive:
            return [shots]
        return estimation.adaptive_stages(shots, backend.profile.limits.min_shots)

    def _scale(self, tests: DistanceTests, success: np.ndarray | None) -> np.ndarray:
        """The rule's factor on ``F_k``, from its denominator. After a map, that is measured."""
        denominators = 2 * tests.norms
        if tests.feature_map is not None:
            if success is None:
                success = estimation.success_by_amplitude(tests, self._standard_error)
            denominators = denominators * success * tests.feature_map.normalisation**2
        return rules.loss_scale(self.settings.rule, denominators)

    @property
    def _standard_error(self) -> float:
        """The largest standard error that one ``F_k`` can have; 0 for exact probabilities."""
        shots, eta = self.settings.shots, self.settings.eta
        if eta is not None:
            return eta / 2
        return 0.0 if shots is None else shots**-0.5 / 2

    def _shots(self, backend: Backend) -> int | None:
        """The shots of each circuit."""
        shots, eta = self.settings.shots, self.settings.eta
        if shots is not None or eta is None:
            return shots
        is_amplitude = self.settings.estimation == "amplitude"
        chosen = SHOTS if is_amplitude else estimation.hoeffding_shots(eta)
        return max(chosen, backend.profile.limits.min_shots)

    def _stages(
        self, tests: DistanceTests, backend: Backend, with_norms: bool
    ) -> list[tuple[int | None, int]]:
        """Shots, and how many times all tests may run with them."""
        settings, shots = self.settings, self._shots(backend)
        if shots is None:
            return [(None, 1)]
        is_mapped = tests.feature_map is not None
        steps = ceil(log2(1 + float(tests.rounds().max()))) + _SPARE_STEPS
        stages: list[tuple[int | None, int]]
        if settings.estimation == "amplitude" and settings.eta is not None:
            amplitudes = 2 if is_mapped else 1
            stages = [(shots, amplitudes * (steps - ceil(log2(settings.eta))))]
        else:
            tries = 1
            if is_mapped:
                tries = len(estimation.tries(tests, settings.eta is not None))
            stages = [(part, tries) for part in self._parts(shots, backend)]
        if is_mapped and with_norms:
            stages.append((SHOTS, steps - ceil(log2(self._standard_error))))
        return stages
