"""Spend shots on the direct circuit: all at once, or until one class leads."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from math import ceil, log
from typing import Any

import numpy as np
import pennylane as qp
from scipy.special import bdtr, bdtrc

from qsfa_pl.circuits.readout.tally import SIGNIFICANCE, growing_stages, more_shots
from qsfa_pl.circuits.runner import Circuit, Runner
from qsfa_pl.templates import Amplify, QRAMStatePrep, ReadOut
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate

_POOR_SUCCESS = 0.25  # With fewer votes a shot than this, a point had the wrong rounds.
_RETRIES = 5  # Each failed run triples the rounds or more, up to the smallest amplitude of `Aim`.
_FEWEST_RETRY_SHOTS = 8  # Fewer failures say too little about the amplitude.
# The posterior lives on this grid of ratios of the true amplitude to the guess, about 6% apart.
_RATIOS = np.geomspace(1 / 300, 5, 128)
# A Cauchy prior on their logarithm. Nine in ten MNIST images lie within 30% of the guess, and the
# heavy tails let a few failures outweigh a guess that is far off.
_LOG_PRIOR = -np.log1p(np.square(np.log(_RATIOS) / 0.1))
# The calls to the circuit in one shot are chosen among powers of 1.2 around 1 / guess. Being one
# step off costs under 1% in efficiency, and the coarse grid lets many points share a circuit.
_STEP = 1.2
_STEPS = np.arange(-8, 30)
# A run counts as at most this many shots. More would resolve the amplitude more finely than the
# grid does, and could rule out the ratios on both sides of the true one.
_MOST_EVIDENCE = 32


@dataclass(frozen=True)
class ScoreCircuit:
    """A circuit whose outcome ``k`` is a vote for class ``k``. Any later outcome is a failure.

    Attributes
    ----------
    scores : BlockTemplate
        Puts the score of class ``k`` on ``|k>``.
    prepare : callable
        ``prepare(points, wires)`` gives the template that loads one point or a batch.
    read_out : bool
        Measure a flag and a copy of the class, as the emulator needs, instead of every wire.
    """

    scores: BlockTemplate
    prepare: Callable[[np.ndarray, Sequence[Hashable]], Template] = QRAMStatePrep
    read_out: bool = False

    def __call__(self, points: np.ndarray, rounds: int = 0) -> Circuit:
        """The quantum function for one point or a batch."""
        with quietly():
            if self.read_out:
                op: Any = ReadOut(self.scores)
                feature, good = op.template.feature_wires, {op.flag: 1}
                measured = [op.flag, *op.index_wires]
            else:
                op, ancillas = self.scores.unswapped()
                feature, good = op.feature_wires, dict.fromkeys(ancillas, 0)
                measured = [*ancillas, *(wire for wire in op.wires if wire not in ancillas)]

        def circuit() -> Any:
            steps = [self.prepare(points, feature), op.queue()]
            if rounds:
                Amplify(steps, good, rounds=rounds)
            if self.read_out:
                qp.X(op.flag)  # so that the votes come first, as they do without a flag
            return qp.probs(measured)

        return circuit

    @property
    def n_outcomes(self) -> int:
        """How many probabilities the circuit returns for each point."""
        measured = 1 + len(self.scores.output_wires) if self.read_out else len(self.scores.wires)
        return 1 << measured


class Plan:
    """The shots of one point, on a device that takes no fewer than `fewest` at a time.

    Attributes
    ----------
    stages : list of int
        Shots of the successive runs.
    margin : float
        Stop as soon as the leader's ``a`` votes and the runner-up's ``b`` have
        ``(a - b)**2 >= margin * (a + b)``: a lead of ``sqrt(margin)`` standard errors.
    retries : list of int
        Shots of further runs with other rounds, while the point has under `quorum` votes.
    extras : list of int
        Shots of still further runs, while the point has no vote at all.
    """

    def __init__(
        self, shots: int, adaptive: bool, amplified: bool, fewest: int, is_free: bool
    ) -> None:
        self.margin, self.quorum, self.stages = np.inf, ceil(_POOR_SUCCESS * shots), [shots]
        if adaptive:
            # Chance gives one of two close classes such a lead about once in sqrt(shots) looks,
            # which is also how finely all the shots could tell the two apart.
            self.margin = self.quorum = max(1, round(log(shots)))
            self.stages = growing_stages(shots, self.quorum, fewest)
        self.retries = [max(self.stages[0], _FEWEST_RETRY_SHOTS)] * _RETRIES if amplified else []
        self.extras = list(more_shots(shots)) if is_free else []


class Aim:
    """A posterior for the amplitude of success of each point.

    With the amplitude ``sin t``, a shot of ``r`` rounds makes ``2r + 1`` calls to the circuit and
    succeeds with the probability ``sin((2r + 1) t)**2``. The rounds are those with the most
    expected successes for each call. If ``t`` is known, they give a success rate of 84%.
    """

    def __init__(self, guesses: np.ndarray) -> None:
        self._angles = np.arcsin((guesses[:, None] * _RATIOS).clip(max=1))
        nearest = np.round(-np.log(guesses.clip(max=1)) / np.log(_STEP))
        self._choices = np.round((_STEP ** (nearest[:, None] + _STEPS) - 1) / 2).astype(np.int64)
        self._log_weights = np.tile(_LOG_PRIOR, (len(guesses), 1))

    def rounds(self, chosen: np.ndarray) -> np.ndarray:
        """The best rounds for the points with these numbers."""
        log_weights, choices = self._log_weights[chosen], self._choices[chosen]
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True), dtype=np.float32)
        angles = self._angles[chosen].astype(np.float32)  # whose sine is several times faster
        yields = [
            (weights * np.square(np.sin(calls[:, None] * angles))).sum(axis=1) / calls
            for calls in (2 * choices.T + 1).astype(np.float32)
        ]
        return choices[np.arange(len(choices)), np.argmax(yields, axis=0)]

    def learn(
        self, chosen: np.ndarray, rounds: np.ndarray, successes: np.ndarray, shots: int
    ) -> None:
        """Take in how many of `shots` succeeded for each of the chosen points."""
        rates = np.square(np.sin((2 * rounds[:, None] + 1) * self._angles[chosen]))
        rates, good = rates.clip(1e-12, 1 - 1e-12), successes[:, None]  # finite logarithms
        evidence = good * np.log(rates) + (shots - good) * np.log1p(-rates)
        self._log_weights[chosen] += evidence * min(1, _MOST_EVIDENCE / shots)


class Poll:
    """The votes for some points, the first of which is row `first` of the job.

    Without `aim`, nothing is amplified. Amplification changes how many shots succeed, and not how
    they vote. So votes from runs with different rounds simply add.

    Attributes
    ----------
    votes : ndarray of shape (n_points, n_classes)
    shots : ndarray of shape (n_points,)
        Those that each point has had, failed ones included.
    preparations : int
        How often a point and the scores have been applied or undone so far: ``2 r + 1`` times in
        each shot with ``r`` rounds, failed or not.
    """

    def __init__(
        self, runner: Runner, circuit: ScoreCircuit, points: np.ndarray, aim: Aim | None, first: int
    ) -> None:
        self._runner, self._circuit, self._aim = runner, circuit, aim
        self.points, self.first, self._everyone = points, first, np.arange(len(points))
        self.votes = np.zeros((len(points), circuit.scores.shape[0]), dtype=np.int64)
        self.shots, self.preparations = np.zeros(len(points), dtype=np.int64), 0

    def first_rounds(self) -> np.ndarray:
        """The rounds of each point's first run."""
        return self._rounds(self._everyone)

    def first_circuits(self) -> list[Circuit]:
        """The circuits of the first run, to price or time them."""
        rounds = self.first_rounds()
        return [self._circuit(self.points[rounds == n], int(n)) for n in np.unique(rounds)]

    def exactly(self) -> np.ndarray:
        """The probability of a vote for each class."""
        return self._run(self._everyone, self.first_rounds(), None)

    def sampled(self, plan: Plan) -> np.ndarray:
        """The `votes`, after the shots of the plan."""
        undecided = np.ones(len(self.points), dtype=bool)
        for shots in plan.stages:
            self._cast(undecided, shots)
            second, first = np.sort(self.votes, axis=1)[:, -2:].T
            undecided = np.square(first - second) < plan.margin * (first + second).clip(1)
        for shots in plan.retries:
            self._cast(self.votes.sum(axis=1) < plan.quorum, shots)
        for shots in plan.extras:
            self._cast(self.votes.sum(axis=1) == 0, shots)
        return self.votes

    def are_noise(self) -> np.ndarray:
        """Which points have votes that a device with equally likely outcomes could have cast."""
        n_classes, n_outcomes = self.votes.shape[1], self._circuit.n_outcomes
        shots, total, rate = self.shots, self.votes.sum(axis=1), n_classes / n_outcomes
        leader = n_classes * bdtrc(self.votes.max(axis=1) - 1, shots, 1 / n_outcomes)
        either_side = 2 * np.minimum(bdtrc(total - 1, shots, rate), bdtr(total, shots, rate))
        return 2 * np.minimum(leader, either_side) > SIGNIFICANCE  # two tests

    def _rounds(self, chosen: np.ndarray) -> np.ndarray:
        return np.zeros_like(chosen) if self._aim is None else self._aim.rounds(chosen)

    def _cast(self, mask: np.ndarray, shots: int) -> None:
        """Give the points in `mask` one run each, and add its votes."""
        if not len(chosen := np.flatnonzero(mask)):
            return
        rounds = self._rounds(chosen)
        votes = np.round(self._run(chosen, rounds, shots) * shots).astype(np.int64)
        self.votes[chosen] += votes
        self.shots[chosen] += shots
        self.preparations += shots * int((2 * rounds + 1).sum())
        if self._aim is not None:
            self._aim.learn(chosen, rounds, votes.sum(axis=1), shots)

    def _run(self, chosen: np.ndarray, rounds: np.ndarray, shots: int | None) -> np.ndarray:
        """Each class's share of the shots. Points with the same rounds share a circuit."""
        groups = {int(n): chosen[rounds == n] for n in np.unique(rounds)}
        circuits = [self._circuit(self.points[own], n) for n, own in groups.items()]
        about = [{"row": self.first + own, "class": None, "rounds": n} for n, own in groups.items()]
        shares = np.empty((len(chosen), self.votes.shape[1]))
        for n, probs in zip(groups, self._runner.probs(circuits, shots, about), strict=True):
            shares[rounds == n] = probs[..., : shares.shape[1]]
        return shares


def score_errors(votes: np.ndarray) -> np.ndarray:
    """The standard error of the root of each class's share of the votes.

    A share ``p`` of ``n`` votes has the variance ``p (1 - p) / n``, so its root has
    ``(1 - p) / (4 n)``. One vote for the class and one against it are added, so that a unanimous
    vote still has an error.
    """
    total = votes.sum(axis=1, keepdims=True) + 2
    return np.sqrt((1 - (votes + 1) / total) / (4 * total))
