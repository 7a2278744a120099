"""Algorithm 1 on a training set: find the threshold, then extract the slow features."""

import warnings
from dataclasses import replace
from math import ceil, inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from qsfa_pl._progress import report
from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits.constructions import SlowMap
from qsfa_pl.circuits.qsfa import success_probability, unit_success
from qsfa_pl.circuits.readout.rare_success import LOWEST_ANGLE
from qsfa_pl.circuits.runner import Runner
from qsfa_pl.circuits.threshold import TOLERANCE, find_floor
from qsfa_pl.errors import NoGapWarning, NoSuccessError
from qsfa_pl.estimators.inputs import TooLittleDataError
from qsfa_pl.estimators.settings import SlowSettings
from qsfa_pl.estimators.training.read_out import Tomography
from qsfa_pl.estimators.training.slow_model import Problem, SlowModel
from qsfa_pl.estimators.training.worst_case import most_fit_runs
from qsfa_pl.linalg.conditioning import conditioning
from qsfa_pl.linalg.derived import TriangularFactor
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.templates import SlowFeatureMap
from qsfa_pl.templates.base import quietly

# The width of a step whose theta is given: the paper's 0.054, rounded.
_DEFAULT_DELTA = 0.05
# A direction that passes goes through two polynomials and is squared, so it counts as 1 +- 4 eps.
_ERRORS_IN_A_COUNT = 4
# A direction that is stopped counts as eps**2 at most. With this bound on both `wanted * eps` and
# `rank * eps**2`, all errors together stay within the search's tolerance.
_ERROR_BUDGET = TOLERANCE / (_ERRORS_IN_A_COUNT + 1)
# Shot noise may take this much of the tolerance. The rest is for the polynomials.
_SHOT_TOLERANCE = 0.75 * TOLERANCE
# Standard errors of a sampled count that must fit in its tolerance; 0.3% of counts lie beyond.
_STANDARD_ERRORS = 3
# With a given theta, a count need only round to the right whole number.
_ROUNDING = 0.5
# An exact count this near a whole number shows a gap, however small epsilon is.
_SMALLEST_SLACK = 0.01


class Solution(NamedTuple):
    """What Algorithm 1 has found.

    Attributes
    ----------
    settings : SlowMap
        The map, with its step in place.
    weights : ndarray of shape (n_components, d)
        The slow features, slowest first.
    success, norm : float
        The map's measured success probability on ``|X>``, and the root mean square norm of its
        output that follows from it.
    """

    settings: SlowMap
    weights: np.ndarray
    delta_values: np.ndarray
    success: float
    norm: float
    classical_steps: list[str]


class _Meter:
    """Measures how many directions a step passes."""

    def __init__(
        self,
        runner: Runner,
        X: StoredMatrix,
        Xdot: StoredMatrix,
        settings: SlowMap,
        shots: int | None,
    ) -> None:
        self._runner, self._matrices, self.settings, self._shots = (
            runner,
            (X, Xdot),
            settings,
            shots,
        )
        self._state = TriangularFactor(X) if settings.encoding == "triangular" else X
        self._measured: dict[Any, float] = {}
        self.amplify = settings.always_amplifies

    def map(self, settings: SlowMap) -> SlowFeatureMap:
        with quietly():
            return settings.template(*self._matrices)

    def success(self, op: SlowFeatureMap) -> float:
        if op.identity not in self._measured:
            found = success_probability(self._runner, op, self._state, self._shots, self.amplify)
            self._measured[op.identity] = found
        return self._measured[op.identity]

    def unit(self, op: SlowFeatureMap) -> float:
        """The success probability that one direction of unit variance contributes."""
        return unit_success(op, self._state)

    def count(self, low: float, high: float) -> float:
        op = self.map(replace(self.settings, theta=low, delta=high / low - 1))
        return self.success(op) / self.unit(op)

    def require_shots(self, directions: int, tolerance: float) -> None:
        """Amplify, or else refuse, shots with which a count may be off by over `tolerance`."""
        if self._shots is None:
            return
        precision = (_STANDARD_ERRORS / tolerance) ** 2
        plain = precision * directions / self.unit(self.map(self.settings))
        self.amplify |= self._shots < plain
        if self._shots < (needed := ceil(min(plain, precision * (directions / LOWEST_ANGLE) ** 2))):
            raise NoSuccessError(
                f"Too few of {self._shots:,} shots would succeed to count the slow directions. "
                f"Raise shots (in QSFAClassifier, sfa_shots) to {needed:,}."
            )


def solve(
    runner: Backend, problem: Problem, settings: SlowSettings, default: int, noise: float
) -> tuple[SlowModel, list[str]]:
    """The slow features, and the classical steps that finding them took.

    `default` is the number of components if none is set, and `noise` the emulator's.
    """
    found = find_slow_features(runner, problem.X, problem.Xdot, settings, default, noise)
    model = SlowModel(problem, problem.matrices.features, *found[:-1])
    return model, [*problem.training.classical_steps, *found.classical_steps]


def find_slow_features(
    runner: Backend,
    X: StoredMatrix,
    Xdot: StoredMatrix,
    settings: SlowSettings,
    default: int,
    noise: float = 0.0,
    whitened: bool = False,
) -> Solution:
    """`solve` for any data and derivatives. `whitened` is as in `Tomography.read`."""
    asked, shots, d = settings.n_components, settings.shots, X.shape[1]
    most = _independent_directions(X, settings)
    wanted = asked or min(default, most)
    meter = _Meter(runner, X, Xdot, _trial_map(settings, wanted, most), shots)

    meter.require_shots(wanted, _SHOT_TOLERANCE if settings.theta is None else _ROUNDING)
    if runner.paid:
        unit = meter.unit(meter.map(meter.settings))
        runs = most_fit_runs(settings, most, d, unit, meter.amplify)
        runner.require_worst_case([runs], "Fewer shots lower it, and so does a given theta.")

    report("Threshold search")
    if settings.theta is None:
        theta, delta, in_gap = meter.settings.find_step(meter.count, wanted, settings.delta, d)
        rank = wanted
        if not in_gap:
            rank = min(most, max(wanted, round(meter.count(theta, theta * (1 + delta)))))
    else:
        theta, delta = settings.theta, settings.delta or _DEFAULT_DELTA
        rank, in_gap = _passed(meter.count(theta, theta * (1 + delta)), most, settings, noise)
        wanted = asked or rank
    if not in_gap:
        warnings.warn(
            f"No gap after the {wanted} slowest direction(s): the step at theta={theta:.4g}, "
            f"delta={delta:.3g} passes {rank}, wholly or in part. Coherent circuits keep all of "
            "them. Change n_components, theta or delta.",
            NoGapWarning,
            stacklevel=2,
        )
    floor = find_floor(meter.count, theta) if settings.weighting == "slowness" else None
    found = replace(meter.settings, theta=float(theta), delta=float(delta), floor=floor)
    op = meter.map(found := found.with_error(settings.epsilon, settings.max_error))
    if settings.max_error is not None:
        found = replace(found, epsilon=op.whitening.function.epsilon)
    success = meter.success(op)
    variance = success / meter.unit(op)

    report("Tomography")
    # The emulator's noise moves the singular values that the step sees, and so its stop band.
    stop = inf if noise else ((1 + delta) * theta) ** 2
    tomography = Tomography(runner, op, Xdot, rank, shots, variance, stop, settings.kappa_t)
    weights, delta_values, reading = tomography.read(meter.amplify, whitened)
    steps = _classical_steps(X, found, wanted, rank) + reading
    return Solution(found, weights[:wanted], delta_values[:wanted], success, sqrt(variance), steps)


def _independent_directions(X: StoredMatrix, settings: SlowSettings) -> int:
    """The rank of the whitened data, which must reach the number of components."""
    asked, most = settings.n_components, conditioning(X, settings.kappa_t).rank
    if asked is not None and asked > most:
        error = TooLittleDataError if asked <= X.shape[1] else ValueError
        raise error(
            f"n_components={asked} is more than the data can give: it has {most} independent "
            f"direction(s), so the largest possible value is {most}."
        )
    return most


def _trial_map(settings: SlowSettings, wanted: int, most: int) -> SlowMap:
    """The settings of all maps of one fit, with a step that is yet to be placed."""
    epsilon, max_error = settings.epsilon, settings.max_error
    if settings.theta is None:
        # A count needs no more than this, whatever error the final map is to have.
        enough = min(_ERROR_BUDGET / wanted, (_ERROR_BUDGET / most) ** 0.5)
        epsilon, max_error = enough if max_error else min(epsilon, enough), None
    return settings.circuit(
        theta=1.0,
        delta=_DEFAULT_DELTA,
        floor=None,
        epsilon=epsilon,
        kappa_t=settings.kappa_t,
        encoding=settings.encoding,
        mu=settings.mu,
        max_error=max_error,
    )


def _passed(count: float, most: int, settings: SlowSettings, noise: float) -> tuple[int, bool]:
    """How many directions a given step passes, and whether it passes just the wanted ones."""
    asked, error = (
        settings.n_components,
        _ERRORS_IN_A_COUNT * (settings.max_error or settings.epsilon),
    )
    slack = _ROUNDING
    if settings.shots is None:
        if asked is not None and abs(count - asked) <= error * asked:
            return asked, True
        slack = min(slack, _SMALLEST_SLACK + error * count + noise**0.5)
    rank = min(most, ceil(count - slack))
    if rank < (asked or 1):
        raise ValueError(
            f"theta={settings.theta} passes {rank} slow direction(s), fewer than {asked or 1}. "
            "Raise theta, or leave it out to have it found."
        )
    return rank, abs(count - rank) <= slack and asked in (None, rank)


def _classical_steps(X: StoredMatrix, settings: SlowMap, wanted: int, rank: int) -> list[str]:
    steps = []
    if settings.encoding == "triangular":
        steps.append("triangular factors of X and Xdot")
    steps += [
        *settings.classical_steps(X),
        "condition number of X",
        "phase and rotation angles",
        "assembling and ordering the measured slow features",
        "delta values from the Gram matrices",
    ]
    if rank > wanted:
        steps.append(f"an eigensolver choosing {wanted} of the {rank} directions that passed")
    return steps
