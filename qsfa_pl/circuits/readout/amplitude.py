"""Measure a probability with the help of amplification, in two ways.

A probability ``sin(t)**2`` becomes ``sin((2r + 1) t)**2`` after ``r`` rounds of amplification.

`sample_amplified` samples a circuit that rarely succeeds, by amplifying it as far as earlier shots
show to be safe. Amplification scales all successful outcomes alike. So long as it stops short of
the first maximum, the amplified frequency tells by how much, and the scaling can be undone.

`AmplitudeEstimate` is iterative amplitude estimation (Grinko, Gacon, Zoufal and Woerner,
arXiv:1912.05559), which needs no phase register. Each step takes the most rounds for which the
confidence interval of ``t`` still determines the branch of that sine, and narrows the interval
with a few shots.
"""

from collections.abc import Callable
from math import asin, ceil, sin, sqrt

import numpy as np
from scipy.special import betaincinv, ndtri

from qsfa_pl.circuits.readout.tally import FAILURE, Measure, Tally
from qsfa_pl.errors import NoSuccessError

LOWEST_ANGLE = 0.7
"""About the least angle at which the last run ends. The success probability then has a relative
standard error of ``1 / (LOWEST_ANGLE * sqrt(shots))``."""

_HIGHEST_ANGLE = 2 * LOWEST_ANGLE  # Clear of pi / 2, beyond which a frequency has two readings.
_RISK = 1e-4  # The chance that a run goes beyond that angle. A fit has some hundred runs.

SHOTS = 64
"""The default shots of a step: enough that most steps can double the rounds."""

# A shared grid lets many estimates broadcast through one circuit.
_ROUNDS = np.unique(np.floor(1.06 ** np.arange(400))).astype(np.int64)
_FINEST = 1e-10  # the narrowest interval of an angle that is narrowed further
# Once the interval of (4r + 2) t is this narrow, the rounds can be doubled: 3, 5 or 7 times
# the interval lies on one branch, as it cannot hold a multiple of each of pi/3, pi/5 and pi/7.
_SURE_TO_DOUBLE = 2 * np.pi / 21


def sample_amplified(
    successes: Callable[[int], np.ndarray], shots: int, least: float
) -> np.ndarray:
    """The probabilities of a circuit's successful outcomes, from shots of which many succeed.

    Parameters
    ----------
    successes : callable
        Runs the circuit with that many rounds, and gives the frequencies of those outcomes.
    least : float
        A success probability that is as good as none, which limits the rounds.
    """
    rounds = 0
    while True:
        counts, calls = np.round(successes(rounds) * shots), 2 * rounds + 1
        good = int(counts.sum())
        upper = betaincinv(good + 1, shots - good, 1 - _RISK) if good < shots else 1.0
        angle = max(asin(sqrt(upper)) / calls, sqrt(least))
        safe = int((_HIGHEST_ANGLE / angle - 1) / 2)
        if angle * calls >= LOWEST_ANGLE or safe <= rounds:
            break
        rounds = safe
    success = sin(asin(sqrt(min(good / shots, 1.0))) / calls) ** 2
    return counts * (success / max(good, 1))


def most_runs(least: float) -> int:
    """How often `sample_amplified` can run its circuit. Each run at least doubles the rounds."""
    runs, rounds = 1, 0
    while (2 * rounds + 1) * sqrt(least) < LOWEST_ANGLE:
        runs, rounds = runs + 1, max(1, 2 * rounds)
    return runs


def most_steps(amplitude: float, eta: float, shots: int) -> list[tuple[int, int]]:
    """A bound on `AmplitudeEstimate.relative` for this amplitude or a larger one.

    It lists rounds, and how many steps can run with no more than those. Like the estimate's error,
    it holds with probability 95%.
    """
    narrowest = max(2 * eta * amplitude / (1 + 2 * eta), _FINEST)
    levels = [int(np.pi / narrowest / 4)]
    while levels[-1]:
        levels.append(levels[-1] // 2)
    steps = 1
    while True:
        # N shots bound (4r + 2) t to z / sqrt(N) either way, with the z of the very last step.
        total = steps * len(levels)
        z = -ndtri(FAILURE / (2 * total * (total + 1)))
        if (needed := ceil((2 * z / _SURE_TO_DOUBLE) ** 2 / shots)) <= steps:
            return [(rounds, steps) for rounds in levels]
        steps = needed


class AmplitudeEstimate:
    """Confidence intervals for an array of probabilities, narrowed on demand."""

    def __init__(
        self,
        shape: tuple[int, ...],
        measure: Measure,
        shots: int | None = None,
        failure: float = FAILURE,
    ) -> None:
        self._shots, self._failure = shots or SHOTS, failure
        self._low, self._high = np.zeros(shape), np.full(shape, np.pi / 2)
        self._rounds, self._steps = np.zeros((2, *shape), dtype=np.int64)
        self._tally = Tally(shape, measure)

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on each probability."""
        return np.sin(self._low) ** 2, np.sin(self._high) ** 2

    def relative(self, eta: float) -> np.ndarray:
        """The square roots of the probabilities, each to a relative error `eta`."""
        while True:
            low, high = np.sqrt(self.interval)
            if not (wide := high - low > 2 * eta * low).any():
                return (low + high) / 2
            self.narrow(wide)

    def narrow(self, chosen: np.ndarray) -> None:
        """One step for the chosen entries."""
        if (self._high[chosen] - self._low[chosen] < _FINEST).any():
            raise NoSuccessError(
                "Amplitude estimation cannot resolve an amplitude to 1e-10: the map removes this "
                "input, or eta is too small. Raise theta or eta."
            )
        self._choose_rounds(chosen)
        self._tally.run(chosen, self._rounds, self._shots)
        self._steps[chosen] += 1
        good, steps = self._tally.successes[chosen], self._steps[chosen]
        bad = self._tally.shots[chosen] - good
        # Clopper-Pearson bounds; the chances 1 / (t (t + 1)) of all steps sum to one.
        tail = self._failure / (2 * steps * (steps + 1))
        least = np.where(good > 0, betaincinv(good.clip(1), bad + 1, tail), 0)
        most = np.where(bad > 0, betaincinv(good + 1, bad.clip(1), 1 - tail), 1)
        scale = 4 * self._rounds[chosen] + 2
        half = np.floor(scale * (self._low + self._high)[chosen] / (2 * np.pi))
        turn = np.arccos(1 - 2 * np.array([least, most]))
        ends = np.where(half % 2 == 0, half * np.pi + turn, (half + 1) * np.pi - turn[::-1])
        self._low[chosen], self._high[chosen] = ends / scale

    def _choose_rounds(self, chosen: np.ndarray) -> None:
        low, high, before = self._low[chosen], self._high[chosen], self._rounds[chosen]
        rounds = before.copy()
        for candidate in _ROUNDS[np.pi / (high - low).min() >= 4 * _ROUNDS + 2]:
            scale = (4 * candidate + 2) / np.pi
            one_branch = np.floor(scale * low + 1e-9) + 1 >= scale * high - 1e-9
            rounds[one_branch & (candidate > 2 * before)] = candidate
        self._rounds[chosen] = rounds
        changed = chosen.copy()
        changed[chosen] = rounds != before
        self._tally.forget(changed)  # Counts at other rounds estimate another probability.
