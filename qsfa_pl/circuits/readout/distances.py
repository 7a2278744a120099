"""Each F_k from fewer shots than Algorithm 2 takes: adaptively, or by amplitude estimation."""

from collections.abc import Callable
from math import ceil, log
from typing import Any

import numpy as np
from scipy.special import rel_entr

from qsfa_pl.circuits.qfd import FLAG, RETRIES, TEST, DistanceTests, output, repeat
from qsfa_pl.circuits.readout.amplitude import AmplitudeEstimate
from qsfa_pl.circuits.readout.tally import FAILURE, Estimate, Tally, growing_stages
from qsfa_pl.circuits.runner import Circuit

Scale = Callable[[Tally], Any]
"""From the counts so far, the factor with which the smallest ``scale * F_k + offset`` wins."""

RACE_REACH = 0.74
"""``sin(t)**2 / t``, the successes for each query, peaks at this share of ``t = pi / 2``."""

# Classes may drop out after these shares of the shots. Each about doubles the one before, so a
# class gets at most twice the shots that it needed.
_STAGES = (0.15, 0.3, 0.55)
# A class that is level with the leader falls this far behind by chance at 0.6% of the checks.
_STANDARD_ERRORS = 2.5
_FIRST_LAP = 2  # A race starts with the fewest shots that can differ.
# Against m rivals, the leader's best share is sqrt(m) times a rival's, which rounds to 2 from here.
_MANY_RIVALS = 3
# With fewer successes a shot than this, a test probably has the wrong rounds.
_POOR_SUCCESS = 0.25
# Keeps a likelihood finite where a rule's offset asks for an F_k outside 0 to 1.
_LEAST_CHANCE = 1e-9


def adaptive_stages(shots: int, fewest: int) -> list[int]:
    """Split `shots` into stages, on a device that takes no fewer than `fewest` at a time."""
    totals = [0]
    for total in (ceil(share * shots) for share in _STAGES):
        if min(total - totals[-1], shots - total) >= max(1, fewest):
            totals.append(total)
    return np.diff([*totals, shots]).tolist()


def in_stages(
    tests: DistanceTests, stages: list[int], guaranteed: bool, scale: Scale, offset: Any
) -> Tally:
    """Algorithm 2 in `stages`, each for the classes that could still win.

    A class drops out when its loss is 2.5 standard errors above the leader's.
    """
    tally = tests.tally()
    active = tests.everything()
    for shots in stages:
        repeat(tests, tally, active, shots, guaranteed)
        (values, errors), factor = output(tests, tally), scale(tally)
        loss, variance = values * factor + offset, np.square(errors * factor)
        leader = np.arange(len(loss)), loss.argmin(axis=1)
        margin = _STANDARD_ERRORS * np.sqrt(variance + variance[leader][:, None])
        active = (loss - loss[leader][:, None] < margin) & tests.everything()
        active &= active.sum(axis=1, keepdims=True) > 1
    return tally


def laps(shots: int, fewest: int) -> list[int]:
    """Split `shots` for a `race`, on a device that takes no fewer than `fewest` at a time."""
    return growing_stages(shots, _FIRST_LAP, fewest, int)


def race(tests: DistanceTests, sizes: list[int], scale: Scale, offset: Any) -> Tally:
    """Algorithm 2 in laps, each for the leading class and the rivals that it has not yet beaten.

    A rival is beaten while the leader's lead is ``sqrt(shots)`` times likelier than a tie, where
    ``shots``, the sum of the laps' `sizes`, is also the most for one test. A rival can come back,
    so an unlucky start does not lose the closest class.
    """
    most = sum(sizes)
    tally = tests.tally()
    repeat(tests, tally, tests.everything(), sizes[0], False)
    first_rounds = tests.rounds()
    for lap, shots in enumerate(sizes[1:]):
        is_leader, evidence = _standings(tests, tally, scale(tally), offset)
        rivals = (evidence < log(most) / 2) & ~is_leader
        count = rivals.sum(axis=1, keepdims=True)
        double = is_leader & (count >= _MANY_RIVALS) & (tally.shots + 2 * shots <= most)
        single = (rivals | is_leader & (count > 0) & ~double) & (tally.shots + shots <= most)
        is_poor = tally.successes + 1 < _POOR_SUCCESS * tally.shots
        rounds = first_rounds * np.where(is_poor, RETRIES[lap % len(RETRIES)], 1)
        for chosen, size in ((single, shots), (double, 2 * shots)):
            tally.run(chosen & tests.everything(), rounds.astype(np.int64), size)
    return tally


def _standings(
    tests: DistanceTests, tally: Tally, scale: Any, offset: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The leaders as a mask, and for each class the log likelihood ratio of that lead to a tie."""
    values, n = output(tests, tally).values, tally.successes
    scale, offset, _ = np.broadcast_arrays(np.where(scale > 0, scale, 1.0), offset, values)
    loss = values * scale + offset
    # Half a one and half a zero are added, so that of two tests without a one the longer leads.
    cautious = (values * n + 0.5) / (n + 1) * scale + offset
    leader = np.arange(len(n))[:, None], cautious.argmin(axis=1)[:, None]
    weight = n.clip(1) / np.square(scale / scale[leader])
    tie = (weight * loss + (weight * loss)[leader]) / (weight + weight[leader])
    evidence = np.zeros(tests.shape)
    for own in (..., leader):
        tied = ((tie - offset[own]) / scale[own]).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        evidence += n[own] * (rel_entr(values[own], tied) + rel_entr(1 - values[own], 1 - tied))
    return np.arange(n.shape[1]) == leader[1], evidence * (loss > loss[leader])


def by_amplitude(tests: DistanceTests, eta: float, shots: int | None) -> Estimate:
    """``F_k`` to within `eta` with probability 95%, in ``O(1 / eta)`` queries."""
    if tests.feature_map is None:
        estimate = _amplitude_estimate(tests, {TEST: 1}, shots, FAILURE)
        while (wide := np.ptp(estimate.interval, axis=0) > 2 * eta).any():
            estimate.narrow(wide)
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


def deepest_circuit(tests: DistanceTests, eta: float) -> Circuit:
    """About the longest that `by_amplitude` runs. Grinko et al. bound the rounds by pi / 8 eta."""
    chosen = np.zeros(tests.shape, dtype=bool)
    chosen.flat[np.argmax(tests.everything() * (1 + tests.rounds()))] = True
    rounds = ceil(np.pi / (8 * eta)) * (1 + tests.rounds())
    return tests.circuits(chosen, rounds, {TEST: 1}, single=True)[0][2]


def success_by_amplitude(tests: DistanceTests, eta: float) -> np.ndarray:
    """The success probability of each test, whose square root has the relative error `eta`."""
    with tests.unstaged():
        return _amplitude_estimate(tests, {FLAG: 1}, None, FAILURE).relative(eta) ** 2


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
