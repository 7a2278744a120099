"""Run QSFA on a training set: find the threshold, then extract the slow features."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import scipy.linalg

from qsfa_pl._progress import report
from qsfa_pl.circuits.qsfa import success_probability
from qsfa_pl.circuits.runner import Runner
from qsfa_pl.circuits.threshold import TOLERANCE, find_floor, find_threshold
from qsfa_pl.circuits.tomography import extract
from qsfa_pl.errors import NoGapWarning, NoSuccessError
from qsfa_pl.estimators.matrices import Features, Matrices
from qsfa_pl.estimators.training import TrainingSet
from qsfa_pl.linalg.conditioning import conditioning
from qsfa_pl.linalg.derived import MomentRows, Shrunk, TriangularFactor
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.templates import Registers, SlowFeatureMap
from qsfa_pl.templates.base import quietly

_DEFAULT_DELTA = 0.05


class Problem:
    """``X`` and ``Xdot`` of a training set, built when first needed and never pickled."""

    def __init__(self, training: TrainingSet, shrinkage: float) -> None:
        self.training, self.shrinkage = training, shrinkage

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.training, self.shrinkage)

    @cached_property
    def matrices(self) -> Matrices:
        """The statistics."""
        return Matrices(self.training)

    @cached_property
    def X(self) -> StoredMatrix:
        """The data, whose Gram matrix is ``B``."""
        return self._shrunk(self.matrices.X(), self.shrinkage, 1.0)

    @cached_property
    def Xdot(self) -> StoredMatrix:
        """The derivatives. Shrinkage adds white noise, whose delta value is 2."""
        Xdot = self.matrices.Xdot()
        vanishes = Xdot.frobenius < 1e-6  # the zero matrix has no block encoding
        return self._shrunk(Xdot, self.shrinkage or 1e-12 * vanishes, 2.0)

    def _shrunk(self, matrix: StoredMatrix, share: float, variance: float) -> StoredMatrix:
        target = variance * (self.matrices.features.scale > 0)
        return Shrunk(matrix, share, target) if share else matrix

    @cached_property
    def classes(self) -> list[StoredMatrix]:
        """The rows of each class."""
        return [self.matrices.of_class(k) for k in range(len(self.training.counts))]

    @cached_property
    def compact_classes(self) -> list[StoredMatrix]:
        """``2d`` rows for each class, with its mean and second moments."""
        return [MomentRows(rows) for rows in self.classes]

    def forget(self) -> None:
        """Free everything that can be computed again."""
        for name in ("matrices", "X", "Xdot", "classes", "compact_classes"):
            vars(self).pop(name, None)


@dataclass
class SlowModel:
    """A fitted QSFA.

    Attributes
    ----------
    settings : dict
        The keyword arguments of its `SlowFeatureMap`.
    weights : ndarray of shape (n_components, d)
        The slow features of the standardised features, slowest first.
    success, norm : float
        The measured success probability on ``|X>``, and the root mean square norm of ``y`` from it.
    """

    problem: Problem
    features: Features
    settings: dict[str, Any]
    weights: np.ndarray = field(repr=False)
    delta_values: np.ndarray
    success: float
    norm: float

    def template(self, registers: Registers | None = None) -> SlowFeatureMap:
        """The map."""
        return SlowFeatureMap(self.problem.X, self.problem.Xdot, registers, **self.settings)

    def portable(self) -> "SlowModel":
        """A copy without the training set, for workers that only transform."""
        empty = TrainingSet(self.features.reduction, self.features.degree)
        return replace(self, problem=Problem(empty, 0.0))

    def transform(self, X: np.ndarray) -> np.ndarray:
        """The slow features of raw rows, from the extracted weights."""
        return self.features.project(self.features.reduction(X), self.weights)


class _Meter:
    """Measures how many directions a step passes."""

    def __init__(
        self, runner: Runner, problem: Problem, settings: dict[str, Any], shots: int | None
    ) -> None:
        self._runner, self._problem, self._settings, self._shots = runner, problem, settings, shots
        X = problem.X
        self._state = TriangularFactor(X) if settings["encoding"] == "triangular" else X
        self._measured: dict[Any, float] = {}

    def map(self, **step: Any) -> SlowFeatureMap:
        with quietly():
            return SlowFeatureMap(self._problem.X, self._problem.Xdot, **self._settings, **step)

    def success(self, op: SlowFeatureMap) -> float:
        if op.identity not in self._measured:
            found = success_probability(self._runner, op, self._state, self._shots)
            self._measured[op.identity] = found
        return self._measured[op.identity]

    def unit(self, op: SlowFeatureMap) -> float:
        """The success probability that one direction of unit variance contributes."""
        return 1 / (op.normalisation * self._state.frobenius) ** 2

    def count(self, low: float, high: float) -> float:
        op = self.map(theta=low, delta=high / low - 1)
        return self.success(op) / self.unit(op)

    def require_shots(self, directions: int, tolerance: float) -> None:
        """Refuse shots with which three standard errors of a count exceed `tolerance`."""
        needed = ceil(9 * directions / tolerance**2 / self.unit(self.map(theta=1.0)))
        if self._shots is not None and self._shots < needed:
            raise NoSuccessError(
                f"Too few of {self._shots:,} shots would succeed to count the slow directions. "
                f"Raise the shots of QSFA to {needed:,}."
            )


def solve(
    runner: Runner, problem: Problem, params: dict[str, Any], shots: int | None, default: int
) -> SlowModel:
    """QSFA with an estimator's `params`; `default` is the number of components if none is set."""
    X, asked = problem.X, params["n_components"]
    most = conditioning(X, params["kappa_t"]).rank
    if asked is not None and asked > most:
        raise ValueError(
            f"n_components={asked} is more than the data can give: it has {most} independent "
            f"direction(s), so the largest possible value is {most}."
        )
    wanted = asked or min(default, most)
    settings = {name: params[name] for name in ("epsilon", "kappa_t", "encoding", "mu")}
    if params["theta"] is None:
        # Counting needs the errors of all directions together to stay within the tolerance.
        settings["epsilon"] = min(settings["epsilon"], 0.04 / wanted, (0.04 / most) ** 0.5)
    meter = _Meter(runner, problem, settings, shots)
    report("Threshold search")
    if params["theta"] is None:
        meter.require_shots(wanted, 0.75 * TOLERANCE)
        theta, delta, in_gap = find_threshold(meter.count, wanted, params["delta"])
        rank = wanted if in_gap else max(wanted, round(meter.count(theta, theta * (1 + delta))))
    else:
        meter.require_shots(wanted, 0.5)
        theta, delta = params["theta"], params["delta"] or _DEFAULT_DELTA
        rank, in_gap = _passed(meter.count(theta, theta * (1 + delta)), most, params, shots)
        wanted = asked or rank
    if not in_gap:
        warnings.warn(
            f"No gap after the {wanted} slowest direction(s): the step at theta={theta:.4g}, "
            f"delta={delta:.3g} passes {rank}, wholly or in part. Coherent circuits keep all of "
            "them. Change n_components, theta or delta.",
            NoGapWarning,
            stacklevel=2,
        )
    floor = find_floor(meter.count, theta) if params["weighting"] == "slowness" else None
    step = {"theta": float(theta), "delta": float(delta), "floor": floor}
    op = meter.map(**step)
    success = meter.success(op)
    report("Tomography")
    weights = extract(runner, op, rank, shots, np.random.default_rng(0))
    weights, delta_values, energy = _ordered(weights, problem)
    norm = float(np.sqrt(success / meter.unit(op)))
    if shots is not None and not 0.8 < energy / max(norm**2, 1e-300) < 1.25:
        raise NoSuccessError(f"Tomography with {shots:,} shots is mostly noise. Raise the shots.")
    kept = weights[:wanted], delta_values[:wanted]
    return SlowModel(problem, problem.matrices.features, settings | step, *kept, success, norm)


def _passed(count: float, most: int, params: dict[str, Any], shots: int | None) -> tuple[int, bool]:
    """How many directions a given step passes, and whether it passes just the wanted ones."""
    slack = (
        0.5 if shots else min(0.5, 0.01 + 4 * params["epsilon"] * count + params["noise"] ** 0.5)
    )
    rank, asked = min(most, ceil(count - slack)), params["n_components"]
    if shots is None and asked is not None and abs(count - asked) <= 4 * params["epsilon"] * asked:
        return asked, True
    if rank < (asked or 1):
        raise ValueError(
            f"theta={params['theta']} passes {rank} slow direction(s), fewer than {asked or 1}. "
            "Raise theta, or leave it out to have it found."
        )
    return rank, abs(count - rank) <= slack and asked in (None, rank)


def _ordered(weights: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray, float]:
    """Rotate extracted features so that the slowest comes first; distances do not change.

    Also gives their delta values and their total variance.
    """
    a, b = (matrix.gram_times(weights) @ weights.T for matrix in (problem.Xdot, problem.X))
    rotation = np.linalg.qr(scipy.linalg.eigh(a, b)[1])[0].T
    a, b = (np.diag(rotation @ matrix @ rotation.T) for matrix in (a, b))
    weights = rotation @ weights
    # The first large entry fixes the sign: the very largest may tie with one of opposite sign.
    large = np.abs(weights) > 0.7 * np.abs(weights).max(axis=1, keepdims=True)
    signs = np.sign(weights[np.arange(len(weights)), large.argmax(axis=1)])
    return weights * signs[:, None], (a / b).clip(0), float(b.sum())
