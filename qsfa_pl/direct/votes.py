"""Spend shots on the direct circuit: all at once, or until one class leads."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, log

import numpy as np
from scipy.special import bdtr, bdtrc

from qsfa_pl.circuits.readout.tally import SIGNIFICANCE, Run, Tally, more_shots
from qsfa_pl.direct.aiming import Aim
from qsfa_pl.direct.ballots import Ballots

_POOR_SUCCESS = 0.25  # With fewer votes a shot than this, a point had the wrong rounds.
_RETRIES = 5  # Each failed run triples the rounds or more, up to the smallest amplitude of `Aim`.
_FEWEST_RETRY_SHOTS = 8  # Fewer failures say too little about the amplitude.
_STAGE_GROWTH = 0.25  # A stage adds this share of the shots so far, which bounds those wasted.


@dataclass(frozen=True)
class Plan:
    """The shots of one point.

    Attributes
    ----------
    stages : tuple of int
        Shots of the successive runs.
    margin : float
        Stop as soon as the leader's ``a`` votes and the runner-up's ``b`` have
        ``(a - b)**2 >= margin * (a + b)``: a lead of ``sqrt(margin)`` standard errors.
    retries : tuple of int
        Shots of further runs with other rounds, while the point has under `quorum` votes.
    extras : tuple of int
        Shots of still further runs, while the point has no vote at all.
    """

    stages: tuple[int, ...]
    margin: float
    retries: tuple[int, ...]
    quorum: int
    extras: tuple[int, ...]

    @classmethod
    def of(cls, shots: int, adaptive: bool, amplified: bool, fewest: int, is_free: bool) -> "Plan":
        """The plan for `shots`, on a device that takes no fewer than `fewest` at a time."""
        if adaptive:
            # Chance gives one of two close classes such a lead about once in sqrt(shots) looks,
            # which is also how finely all the shots could tell the two apart.
            quorum = max(1, round(log(shots)))
            margin, stages = float(quorum), _stages(shots, quorum, max(1, fewest))
        else:
            margin, quorum, stages = np.inf, ceil(_POOR_SUCCESS * shots), (shots,)
        retries = (max(stages[0], _FEWEST_RETRY_SHOTS),) * _RETRIES if amplified else ()
        return cls(stages, margin, retries, quorum, tuple(more_shots(shots)) if is_free else ())


def _stages(shots: int, first: int, fewest: int) -> tuple[int, ...]:
    stages: list[int] = []
    size = max(first, fewest)
    while shots - sum(stages) - size >= fewest:
        stages.append(size)
        size = max(ceil(_STAGE_GROWTH * sum(stages)), fewest)
    return (*stages, shots - sum(stages))


def first_rounds(aim: Aim | None, n_points: int) -> np.ndarray:
    """The rounds of each point's first run."""
    return np.zeros(n_points, dtype=np.int64) if aim is None else aim.rounds(np.arange(n_points))


def sampled(ballots: Ballots, plan: Plan, aim: Aim | None) -> Tally:
    """The votes for each point and class. Without `aim`, nothing is amplified.

    Amplification changes how many shots succeed, and not how they vote. So votes from runs with
    different rounds simply add.
    """

    def measure(chosen: np.ndarray, rounds: np.ndarray, shots: int) -> np.ndarray:
        return ballots.run(np.flatnonzero(chosen), rounds[chosen], shots)

    def aimed(chosen: np.ndarray, shots: int) -> Iterator[Run]:
        if not chosen.any():
            return
        rounds, before = np.zeros(len(chosen), dtype=np.int64), tally.successes
        if aim is not None:
            rounds[chosen] = aim.rounds(np.flatnonzero(chosen))
        yield Run(chosen, rounds, shots)
        if aim is not None:
            new = (tally.successes - before)[chosen]
            aim.learn(np.flatnonzero(chosen), rounds[chosen], new, shots)

    def runs() -> Iterator[Run]:
        undecided = np.ones(ballots.shape[0], dtype=bool)
        for shots in plan.stages:
            yield from aimed(undecided, shots)
            second, first = np.sort(tally.counts, axis=1)[:, -2:].T
            undecided = np.square(first - second) < plan.margin * (first + second).clip(1)
        for shots in plan.retries:
            yield from aimed(tally.successes < plan.quorum, shots)
        for shots in plan.extras:
            yield from aimed(tally.successes == 0, shots)

    tally = Tally(ballots.shape[:1], measure)
    tally.spend(runs())
    return tally


def are_noise(tally: Tally, n_outcomes: int) -> np.ndarray:
    """Which points have votes that a device with equally likely outcomes could have cast."""
    votes, shots, total = tally.counts, tally.shots, tally.successes
    n_classes = votes.shape[1]
    rate = n_classes / n_outcomes
    leader = n_classes * bdtrc(votes.max(axis=1) - 1, shots, 1 / n_outcomes)
    either_side = 2 * np.minimum(bdtrc(total - 1, shots, rate), bdtr(total, shots, rate))
    return 2 * np.minimum(leader, either_side) > SIGNIFICANCE  # two tests


def score_errors(votes: np.ndarray) -> np.ndarray:
    """The standard error of the root of each class's share of the votes.

    A share ``p`` of ``n`` votes has the variance ``p (1 - p) / n``, so its root has
    ``(1 - p) / (4 n)``. One vote for the class and one against it are added, so that a unanimous
    vote still has an error.
    """
    total = votes.sum(axis=1, keepdims=True) + 2
    return np.sqrt((1 - (votes + 1) / total) / (4 * total))
