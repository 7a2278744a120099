"""Algorithm 2 of the paper: the Quantum Frobenius Distance Estimator.

Require
    QRAM access to the matrix ``X_k`` of cluster ``k`` and to a test vector ``x(0)``, and an error
    parameter ``eta``. `DistanceTests` holds them, for many test vectors and all clusters.
Ensure
    ``F_k(x(0))`` to within ``eta``.

======  ========================================================  =========================
step    in the paper                                              here
======  ========================================================  =========================
1       ``s := 0``                                                `estimate`
2       for ``r = O(1 / eta**2)``                                 `repetitions`, `repeat`
3 to 5  create the state, and apply the two unitaries             `distance_circuit`
6       apply a Hadamard and measure; if it gives 1, ``s += 1``   `DistanceTests.run`
8       output ``s / r``                                          `output`
======  ========================================================  =========================

The QFD classifier then assigns the test vector to the closest cluster, which is done in
``estimators/prediction``. In the whole quantum classifier, the slow feature map of Algorithm 1 acts
before the Hadamard gate. Only the shots in which it succeeds count, so its success is amplified.
``readout/distances.py`` gets the same answers from fewer shots, and ``adjoint_runs.py`` gets the
exact ones from fewer simulations.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from math import ceil, log
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from scipy.special import chdtrc

from qsfa_pl.circuits.readout.tally import FAILURE, SIGNIFICANCE, Estimate, Tally, more_shots
from qsfa_pl.circuits.runner import Circuit, Runner
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.trees import feature_qubits, qubits
from qsfa_pl.templates import Amplify, FrobeniusTest, Heralded
from qsfa_pl.templates.algorithms.staged_test import NO_STAGE, Stage, StagedTest
from qsfa_pl.templates.plumbing.registers import allocate
from qsfa_pl.templates.transforms.amplify import best_rounds

TEST, FLAG = 0, 1
_NAMES = {TEST: "test", FLAG: "flag"}

RETRIES = (1.0, 0.5, 2.0)
"""Factors on the rounds of successive tries: a point may be far longer or shorter than the mean."""

# Passes through `RETRIES` for a guaranteed number of successes; the best try gives about half.
_MOST_TOP_UPS = 4
# Points with the same number of amplification rounds share one circuit, so that number is rounded
# to a grid with steps of 15%. This misses the best angle by 7% at most, and costs 1% of the
# successes. Below 8 rounds, whole numbers are already coarser than the grid.
_ROUNDS_STEP, _FEWEST_COARSE_ROUNDS = 1.15, 8
# Squares below this are near the end of double precision, where they lose digits.
_SMALLEST_SQUARE = 1e-290


def distance_circuit(
    x: np.ndarray,
    rows: StoredMatrix,
    feature_map: Heralded | None = None,
    rounds: int = 0,
    good: dict[Any, int] | None = None,
    whitening_rounds: int = 0,
) -> Circuit:
    """Steps 3 to 6: a `FrobeniusTest`. It measures the test wire, and then a map's flag."""
    feature, index = feature_qubits(rows.shape[1]), qubits(rows.shape[0])
    registers = None
    if feature_map is not None:
        registers = allocate(feature, feature_map.template.n_work, index)

    def circuit() -> Any:
        test: Any = FrobeniusTest(x, rows, registers, feature_map=feature_map)
        if whitening_rounds:
            test = StagedTest(test, whitening_rounds)
        if rounds:
            Amplify([test], good or {FLAG: 1}, rounds=rounds)
        return qp.probs([TEST] if feature_map is None else [TEST, FLAG])

    return circuit


@dataclass(eq=False)
class DistanceTests:
    """The Frobenius test of each point ``x(0)`` against each class ``X_k``.

    Attributes
    ----------
    slow_energy : float
        With a map: the mean of ``|T x|**2`` over the training rows, as measured during QSFA.
    stage : Stage
        The amplification of the map's whitening on its own, which leaves ``F_k`` as it is.
    reach : float
        The share that runs of the rounds which make success likeliest; 0 for no amplification.
    first_row : int
    labels : sequence
        The number of the first point, and the names of the classes, for the record of the run.
    queries : int
        State preparations so far: ``2 r + 1`` for each shot with ``r`` rounds, and as many times
        more for the rounds of the `stage`.
    norms : ndarray of shape (n_points, n_classes)
        The paper's ``N_k / |T_k|``: ``|x(0)|**2`` plus the class's mean of ``|x(i)|**2``.
    """

    runner: Runner
    points: np.ndarray
    classes: Sequence[StoredMatrix]
    feature_map: Heralded | None = None
    slow_energy: float = 0.0
    stage: Stage = NO_STAGE
    reach: float = 0.0
    first_row: int = 0
    labels: Sequence[Any] = ()
    queries: int = 0

    def __post_init__(self) -> None:
        points, self.shape = self.points, (len(self.points), len(self.classes))
        mean_squares = np.array([rows.frobenius**2 / rows.shape[0] for rows in self.classes])
        self.norms = np.einsum("ij,ij->i", points, points)[:, None] + mean_squares
        underflows = (self.norms < _SMALLEST_SQUARE).any(axis=1) & points.any(axis=1)
        if (bad := underflows | ~np.isfinite(self.norms).all(axis=1)).any():
            raise ValueError(
                f"The squared features of {bad.sum()} point(s) overflow or underflow. Rescale X."
            )

    def everything(self) -> np.ndarray:
        """A mask of the tests that can run. A zero point against a class of zeros has no state."""
        return self.norms > 0

    def expected_success(self) -> np.ndarray:
        """Of the map in each test, if each point is as long in slow space as the mean."""
        return 2 * (self.slow_energy * self.stage.gain**2) / self.norms.clip(_SMALLEST_SQUARE)

    def rounds(self) -> np.ndarray:
        """The rounds of amplitude amplification with which each test starts."""
        if not self.reach:
            return np.zeros(self.shape, dtype=np.int64)
        best = np.round(self.reach * best_rounds(self.expected_success()))
        coarse = np.round(_ROUNDS_STEP ** np.round(np.log(best.clip(1)) / np.log(_ROUNDS_STEP)))
        return np.where(best < _FEWEST_COARSE_ROUNDS, best, coarse).astype(np.int64)

    @contextmanager
    def unstaged(self) -> Iterator[None]:
        """Run without the `stage`, whose gain for any one point is only guessed."""
        stage, self.stage = self.stage, NO_STAGE
        try:
            yield
        finally:
            self.stage = stage

    def circuits(
        self,
        chosen: np.ndarray,
        rounds: Any = 0,
        good: dict[Any, int] | None = None,
        single: bool = False,
    ) -> list[tuple[np.ndarray, int, Circuit]]:
        """Point numbers, class number and circuit; points with equal rounds broadcast together."""
        rounds, groups = np.broadcast_to(rounds, self.shape), []
        for k, rows in enumerate(self.classes):
            for count in np.unique(rounds[chosen[:, k], k]):
                members = np.flatnonzero(chosen[:, k] & (rounds[:, k] == count))
                x = self.points if len(members) == len(self.points) else self.points[members]
                inside = self.feature_map, int(count), good, self.stage.rounds
                groups.append((members, k, distance_circuit(x[0] if single else x, rows, *inside)))
        return groups

    def first_circuits(self) -> list[Circuit]:
        """The circuits of all tests with the rounds of their first try, to price or time them."""
        return [circuit for *_, circuit in self.circuits(self.everything(), self.rounds())]

    def run(
        self,
        chosen: np.ndarray,
        shots: int | None,
        rounds: Any = 0,
        good: dict[Any, int] | None = None,
    ) -> np.ndarray:
        """Step 6: how often each chosen test succeeds with 0, and with 1, as shares of `shots`."""
        rounds, groups = np.broadcast_to(rounds, self.shape), self.circuits(chosen, rounds, good)
        shared: Any = {"whitening_rounds": self.stage.rounds} if self.stage.rounds else {}
        if good:
            shared["amplified"] = ", ".join(f"{_NAMES[wire]}={bit}" for wire, bit in good.items())
        about = [
            {"row": self.first_row + rows, "class": self.labels[k], "rounds": rounds[rows[0], k]}
            | shared
            for rows, k, _ in groups
        ]
        results = self.runner.probs([circuit for *_, circuit in groups], shots, about)
        probs = np.zeros((2, *self.shape))
        for (members, k, _), result in zip(groups, results, strict=True):
            probs[:, members, k] = result.reshape(len(members), 2, -1)[:, :, -1].T
        passes = (shots or 0) * int((2 * rounds[chosen] + 1).sum())
        self.queries += passes * (2 * self.stage.rounds + 1)
        return probs

    def tally(self) -> Tally:
        """An empty count of each test's zeros and ones."""
        return Tally(self.shape, lambda chosen, rounds, r: self.run(chosen, r, rounds)[:, chosen].T)


def estimate(tests: DistanceTests, r: int, guaranteed: bool) -> Tally:
    """Algorithm 2 for every test: count the ones ``s`` in `r` shots. `output` gives ``s / r``."""
    tally = tests.tally()
    repeat(tests, tally, tests.everything(), r, guaranteed)
    return tally


def repetitions(eta: float) -> int:
    """The ``r`` for which Hoeffding's bound puts ``s / r`` within `eta` with probability 95%."""
    return ceil(log(2 / FAILURE) / (2 * eta**2))


def repeat(
    tests: DistanceTests, tally: Tally, chosen: np.ndarray, r: int, guaranteed: bool
) -> None:
    """Step 2: give each chosen test `r` shots.

    A map can fail. So a test runs again until one shot has succeeded or, if `guaranteed`, `r` have.
    """
    goal, planned = tally.successes + (r if guaranteed else 1), tries(tests, r, guaranteed)
    if tests.feature_map is not None and not tests.runner.paid:  # More shots then cost nothing.
        planned += [Try(shots, 1.0, False) for shots in more_shots(planned[-1].shots)]
    for shots, factor, staged in planned:
        with nullcontext() if staged else tests.unstaged():
            tally.run(chosen, (tests.rounds() * factor).astype(np.int64), shots)
        if not (chosen := chosen & (tally.successes < goal)).any():
            return
    if guaranteed:
        raise NoSuccessError(
            f"In {chosen.sum()} test(s), fewer than the {r} shots that eta needs passed the "
            "postselection. Give shots instead of eta, use estimation='amplitude', or raise theta."
        )


class Try(NamedTuple):
    """One run of a test: its shots, the factor on its rounds, and whether it has the stage."""

    shots: int
    factor: float
    staged: bool


def tries(tests: DistanceTests, r: int, guaranteed: bool) -> list[Try]:
    """The most that `repeat` runs on a paid device.

    A staged test amplifies its whitening separately. That can overshoot for a point unlike the
    training rows, so the last tries do without it.
    """
    if tests.feature_map is None or not (tests.reach or guaranteed):
        return [Try(r, 1.0, False)]
    if not tests.reach:  # More shots then give a try as many successes as amplification would.
        r = max(r, ceil(r / (2 * np.median(tests.expected_success()))))
    factors = RETRIES * (_MOST_TOP_UPS if guaranteed else 1)
    ways = (True, False) if tests.stage.rounds else (False,)
    return [Try(r, factor, staged) for staged in ways for factor in factors]


def output(tests: DistanceTests, tally: Tally) -> Estimate:
    """Step 8: ``s / r``, or 1/2 for a test that never succeeded.

    For its standard error a one and a zero are added, so that the error is never 0.
    """
    s, r, ran = tally.counts[..., 1:].sum(axis=-1), tally.successes, tests.everything()
    smoothed = (s + 1) / (r + 2)
    errors = np.sqrt(smoothed * (1 - smoothed) / (r + 2))
    return Estimate(np.where(r > 0, s / r.clip(1), 0.5) * ran, errors * ran)


def exact(tests: DistanceTests, probs: np.ndarray) -> tuple[Estimate, np.ndarray]:
    """``F_k`` and the probability of success, from what `DistanceTests.run` gives without shots."""
    success = probs.sum(axis=0)
    if (success[tests.everything()] == 0).any():
        raise NoSuccessError("The map removes a point and a class entirely. Raise theta.")
    return Estimate(probs[1] / np.where(success > 0, success, 1), np.zeros(tests.shape)), success


def is_silent(tests: DistanceTests, tally: Tally) -> np.ndarray:
    """For each point, whether one of its tests has had no success, and so has measured nothing."""
    return (tests.everything() & (tally.successes == 0)).any(axis=1)


def is_noise(distances: Estimate) -> np.ndarray:
    """For each point, whether all its ``F_k`` agree with 1/2, which a fully mixed qubit gives."""
    values, errors = distances
    measured = errors > 0
    squares = np.square((values - 0.5) / np.where(measured, errors, np.inf)).sum(axis=1)
    return chdtrc(measured.sum(axis=1), squares) > SIGNIFICANCE
