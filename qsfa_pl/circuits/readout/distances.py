"""Estimate each F_k: exactly, by sampling, adaptively, or by amplitude estimation."""

from collections.abc import Iterator
from contextlib import nullcontext
from math import ceil, log
from typing import Any

import numpy as np

from qsfa_pl.circuits.qfd import FLAG, TEST, DistanceTests
from qsfa_pl.circuits.readout.amplitude import FAILURE, AmplitudeEstimate
from qsfa_pl.circuits.readout.tally import Estimate, Run, Tally
from qsfa_pl.errors import NoSuccessError

RETRIES = (1.0, 0.5, 2.0)
"""Factors on the rounds of successive tries: a point may be far longer or shorter than the mean."""

MOST_TOP_UPS = 4
"""Passes through `RETRIES` for a guaranteed number of successes; the best try gives about half."""

# Classes may drop out after these shares of the shots. Each about doubles the one before, so a
# class gets at most twice the shots that it needed.
_STAGES = (0.15, 0.3, 0.55)
# A class that is level with the leader falls this far behind by chance at 0.6% of the checks.
_STANDARD_ERRORS = 2.5


def hoeffding_shots(eta: float) -> int:
    """Shots after which a frequency is within `eta` with probability 95%."""
    return ceil(log(2 / FAILURE) / (2 * eta**2))


def exact(tests: DistanceTests) -> tuple[Estimate, np.ndarray]:
    """``F_k`` and the success probability, from exact probabilities."""
    zero, one = tests.run(tests.everything(), None)
    success = zero + one
    if (success[tests.everything()] == 0).any():
        raise NoSuccessError("The map removes a point and a class entirely. Raise theta.")
    return Estimate(_ratio(one, success), np.zeros(tests.shape)), success


def adaptive_stages(shots: int, fewest: int) -> list[int]:
    """Split `shots` into stages, on a device that takes no fewer than `fewest` at a time."""
    totals = [0]
    for total in (ceil(share * shots) for share in _STAGES):
        if min(total - totals[-1], shots - total) >= max(1, fewest):
            totals.append(total)
    return np.diff([*totals, shots]).tolist()


def sampled(
    tests: DistanceTests, stages: list[int], guaranteed: bool, scale: Any = 1.0, offset: Any = 0.0
) -> Estimate:
    """``F_k`` as a frequency, from shots spent in `stages` on the classes that could still win.

    A class drops out when its ``scale * F_k + offset`` is 2.5 standard errors above the leader's.
    One stage gives every class the same shots. If `guaranteed`, a test runs again until as many
    shots have succeeded as its stage has.
    """

    def measure(chosen: np.ndarray, rounds: np.ndarray, shots: int) -> np.ndarray:
        return tests.run(chosen, shots, rounds)[:, chosen].T

    def runs() -> Iterator[Run]:
        active = tests.everything()
        for shots in stages:
            yield from _until_successful(tests, tally, active, shots, shots if guaranteed else 1)
            values, errors = _frequencies(tally)
            loss, variance = values * scale + offset, np.square(errors * scale)
            leader = np.arange(len(loss)), loss.argmin(axis=1)
            margin = _STANDARD_ERRORS * np.sqrt(variance + variance[leader][:, None])
            active = (loss - loss[leader][:, None] < margin) & (tally.successes > 0)
            active &= active.sum(axis=1, keepdims=True) > 1

    tally = Tally(tests.shape, measure)
    tally.spend(runs())
    values, errors = _frequencies(tally)
    return Estimate(values, errors * tests.everything())


def by_amplitude(tests: DistanceTests, eta: float, shots: int | None) -> Estimate:
    """``F_k`` to within `eta` with probability 95%, in ``O(1 / eta)`` queries."""
    if tests.feature_map is None:
        estimate = _amplitude_estimate(tests, {TEST: 1}, shots, FAILURE)
        estimate.absolute(eta)
        return _middle(*estimate.interval)
    zero, one = (
        _amplitude_estimate(tests, {TEST: bit, FLAG: 1}, shots, FAILURE / 2) for bit in (0, 1)
    )
    while True:
        (low0, high0), (low1, high1) = zero.interval, one.interval
        low, high = low1 / (low1 + high0), high1 / (high1 + low0)
        if not (wide := high - low > 2 * eta).any():
            return _middle(low, high)
        # Narrow whichever of the two leaves more doubt about the ratio.
        first = (high0 - low0) * high1 >= (high1 - low1) * high0
        for estimate, chosen in ((zero, wide & first), (one, wide & ~first)):
            if chosen.any():
                estimate.narrow(chosen)


def success_by_amplitude(tests: DistanceTests, eta: float) -> np.ndarray:
    """The success probability of each test, whose square root has the relative error `eta`."""
    with tests.unstaged():
        return _amplitude_estimate(tests, {FLAG: 1}, None, FAILURE).relative(eta) ** 2


def tries(tests: DistanceTests, guaranteed: bool) -> list[tuple[float, bool]]:
    """For each try of a test with a map: the factor on its rounds, and whether it is staged.

    A staged test amplifies its whitening separately. That can overshoot for a point unlike the
    training rows, so the last tries do without it.
    """
    factors = RETRIES * (MOST_TOP_UPS if guaranteed else 1)
    ways = (True, False) if tests.stage.rounds else (False,)
    return [(factor, staged) for staged in ways for factor in factors]


def _until_successful(
    tests: DistanceTests, tally: Tally, chosen: np.ndarray, shots: int, needed: int
) -> Iterator[Run]:
    """The runs after which each chosen test has `needed` more successes."""
    goal = tally.successes + needed
    for factor, staged in tries(tests, needed > 1):
        with nullcontext() if staged else tests.unstaged():
            yield Run(chosen, (tests.rounds() * factor).astype(np.int64), shots)
        if not (chosen := chosen & (tally.successes < goal)).any():
            return
    if needed > 1:
        raise NoSuccessError(
            f"In {chosen.sum()} test(s), fewer than the {needed} shots that eta needs passed the "
            "postselection, even with amplification. Use estimation='amplitude', or raise theta."
        )
    raise NoSuccessError(
        f"In {chosen.sum()} test(s), no shot passed the postselection, even with amplification. "
        "Raise shots."
    )


def _frequencies(tally: Tally) -> Estimate:
    """The share of ones. For its error a one and a zero are added, so that it is never 0."""
    ones, successes = tally.counts[..., 1:].sum(axis=-1), tally.successes
    smoothed = (ones + 1) / (successes + 2)
    return Estimate(_ratio(ones, successes), np.sqrt(smoothed * (1 - smoothed) / (successes + 2)))


def _amplitude_estimate(
    tests: DistanceTests, good: dict[Any, int], shots: int | None, failure: float
) -> AmplitudeEstimate:
    def measure(chosen: np.ndarray, rounds: np.ndarray, shots: int) -> np.ndarray:
        probs = tests.run(chosen & tests.everything(), shots, rounds, good)
        return (probs[good[TEST]] if TEST in good else probs.sum(axis=0))[chosen]

    return AmplitudeEstimate(tests.shape, measure, shots, failure)


def _middle(low: np.ndarray, high: np.ndarray) -> Estimate:
    """A 95% interval is four standard errors wide. These are cautious, so the error is a bound."""
    return Estimate((low + high) / 2, (high - low) / 4)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, 1)
