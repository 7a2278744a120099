"""Sample a circuit that rarely succeeds, by amplifying it as far as earlier shots show to be safe.

Amplification scales all successful outcomes alike. So long as it stops short of the first maximum,
the amplified frequency tells by how much, and the scaling can be undone.
"""

from collections.abc import Callable, Iterator
from math import asin, sin, sqrt

import numpy as np
from scipy.special import betaincinv

from qsfa_pl.circuits.readout.tally import Run, Tally

LOWEST_ANGLE = 0.7
"""About the least angle at which the last run ends. The success probability then has a relative
standard error of ``1 / (LOWEST_ANGLE * sqrt(shots))``."""

_HIGHEST_ANGLE = 2 * LOWEST_ANGLE  # Clear of pi / 2, beyond which a frequency has two readings.
_RISK = 1e-4  # The chance that a run goes beyond that angle. A fit has some hundred runs.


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
    rounds, only = 0, np.array([True])

    def runs() -> Iterator[Run]:
        nonlocal rounds
        while True:
            yield Run(only, np.array([rounds]), shots)
            good, calls = int(tally.successes[0]), 2 * rounds + 1
            upper = betaincinv(good + 1, shots - good, 1 - _RISK) if good < shots else 1.0
            angle = max(asin(sqrt(upper)) / calls, sqrt(least))
            safe = int((_HIGHEST_ANGLE / angle - 1) / 2)
            if angle * calls >= LOWEST_ANGLE or safe <= rounds:
                return
            rounds = safe
            tally.forget(only)

    tally = Tally((1,), lambda *_: successes(rounds)[None])
    tally.spend(runs())
    [counts], good = tally.counts, int(tally.successes[0])
    success = sin(asin(sqrt(min(good / shots, 1.0))) / (2 * rounds + 1)) ** 2
    return counts * (success / max(good, 1))


def most_runs(least: float) -> int:
    """How often `sample_amplified` can run its circuit. Each run at least doubles the rounds."""
    runs, rounds = 1, 0
    while (2 * rounds + 1) * sqrt(least) < LOWEST_ANGLE:
        runs, rounds = runs + 1, max(1, 2 * rounds)
    return runs
