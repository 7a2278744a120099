"""Algorithm 1 of the paper, Quantum Slow Feature Analysis, from top to bottom.

Require: the matrices ``X`` and ``Xdot`` in QRAM, and the parameters epsilon, theta, delta and eta.

1. Create the state ``|X>``.
2. Whitening: map ``|X>`` to ``|Z>``, with ``Z = X B^(-1/2)``.
3. Projection in slow feature space: project ``|Z>`` onto the slow eigenspace of ``A``, using the
   threshold theta and the precision delta.
4. Perform amplitude amplification and estimation, to obtain ``|Y>`` and an estimate of its norm.

`mapped_state` is that circuit, and `mapped_norm` the estimation. `find_slow_features` is what a fit
runs: it measures the circuit to find theta and delta, and reads the features off by tomography.
"""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from math import ceil, comb, inf, sqrt
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl._progress import report
from qsfa_pl.circuits.adjoint_runs import map_from_gates
from qsfa_pl.circuits.constructions import SLOW_MAPS, SlowMap
from qsfa_pl.circuits.readout.amplitude import (
    LOWEST_ANGLE,
    AmplitudeEstimate,
    most_runs,
    sample_amplified,
)
from qsfa_pl.circuits.runner import Circuit, Runner, Runs
from qsfa_pl.circuits.threshold import (
    LARGEST_WEIGHT_RATIO,
    LEAST_SQUARE,
    MOST_FLOOR_COUNTS,
    TOLERANCE,
    Count,
    find_floor,
)
from qsfa_pl.circuits.tomography import Tomography, most_circuits
from qsfa_pl.errors import NoGapWarning, NoSuccessError
from qsfa_pl.linalg.conditioning import conditioning
from qsfa_pl.linalg.derived import TriangularFactor
from qsfa_pl.linalg.matrices import StoredMatrix, energies_from_gram
from qsfa_pl.linalg.threads import Keeper
from qsfa_pl.qram.class_stack import LabelledRows
from qsfa_pl.qram.training_set import TooLittleDataError
from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates import Amplify, Heralded, QRAMNorms, QRAMRows, Registers, SlowFeatureMap
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.registers import allocate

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
# A map's squared normalisation moves with its step and its error. The polar one's moves most: by up
# to 1 + 4 for the largest delta value, and by a little for the step's own scaling.
_NORMALISATION_RANGE = 8


def mapped_state(feature_map: Heralded, rows: StoredMatrix, rounds: int = 0) -> Circuit:
    """The circuit of Algorithm 1 on `rows`. It measures the flag, which is 1 on success."""
    registers = registers_for(feature_map, rows.shape[0])

    def circuit() -> Any:
        # Step 1: create the state |X>.
        state = [QRAMNorms(rows, registers), QRAMRows(rows, registers)]
        # Steps 2 and 3: the whitening and the projection, which `SlowFeatureMap` holds.
        mapping = feature_map.on([registers.flag, *registers.work, *registers.feature]).queue()
        # Step 4: amplitude amplification.
        if rounds:
            Amplify([*state, mapping], {registers.flag: 1}, rounds=rounds)
        return qp.probs(registers.flag)

    return circuit


def mapped_norm(
    runner: Runner, feature_map: Heralded, rows: StoredMatrix, eta: float, shots: int
) -> float:
    """Step 4: the norm of ``Y`` to the multiplicative error `eta`, by amplitude estimation."""

    def frequency(chosen: np.ndarray, rounds: np.ndarray, shots: int) -> np.ndarray:
        return runner.probs([mapped_state(feature_map, rows, int(rounds[0]))], shots)[0][1:]

    amplitude = AmplitudeEstimate((1,), frequency, shots).relative(eta)[0]
    return float(amplitude * rows.frobenius * feature_map.normalisation)


def success_probability(
    runner: Runner,
    feature_map: Heralded,
    rows: StoredMatrix,
    shots: int | None,
    amplify: bool = False,
) -> float:
    """How often the map succeeds on ``|rows>``. With `amplify`, the shots are amplified."""

    def successes(rounds: int) -> np.ndarray:
        return runner.probs([mapped_state(feature_map, rows, rounds)], shots)[0][1:]

    if shots is None or not amplify:
        return float(successes(0)[0])
    return float(sample_amplified(successes, shots, unit_success(feature_map, rows))[0])


def unit_success(feature_map: Heralded, rows: StoredMatrix) -> float:
    """The success probability on ``|rows>`` that one feature of unit variance contributes."""
    return 1 / (feature_map.normalisation * rows.frobenius) ** 2


def registers_for(
    feature_map: Heralded, n_rows: int, labels: Iterable[Hashable] | None = None
) -> Registers:
    """Exactly the wires that the map needs beside an index over `n_rows` rows."""
    template = feature_map.template
    return allocate(len(template.feature_wires), template.n_work, qubits(n_rows), labels)


@dataclass(frozen=True)
class Parameters:
    """What the user asks of Algorithm 1. `QSFA` explains each field."""

    n_components: int | None
    epsilon: float
    max_error: float | None
    theta: float | None
    delta: float | None
    kappa_t: float | None
    weighting: str
    encoding: str
    mu: str
    construction: str
    shots: int | None

    @property
    def circuit(self) -> type[SlowMap]:
        """The construction."""
        return SLOW_MAPS[self.construction]


@dataclass(frozen=True)
class Solution:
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
    weights: np.ndarray = field(repr=False)
    delta_values: np.ndarray
    success: float
    norm: float


def find_slow_features(
    device: Runner,
    X: StoredMatrix,
    Xdot: StoredMatrix,
    given: Parameters,
    default: int,
    noise: float = 0.0,
    whitened: bool = False,
    labels: LabelledRows | None = None,
) -> tuple[Solution, list[str]]:
    """Run Algorithm 1 on `X` and `Xdot`: the slow features, and the steps that were classical.

    `default` is the number of components if none is given, `noise` is the emulator's, and
    `whitened` is as in `Tomography.read`. `labels` are for the stack construction.
    """
    labels = labels if given.circuit.from_classes else None
    most = _independent_directions(X, given, labels)
    wanted = given.n_components or min(default, most)
    meter = _Meter(device, X, Xdot, labels, _trial_map(given, wanted, most), given.shots)
    meter.require_shots(wanted, _SHOT_TOLERANCE if given.theta is None else _ROUNDING)
    if device.paid:
        runs = _most_runs(given, most, meter)
        device.require_worst_case(
            [runs],
            "Fewer shots lower it, and so does a given theta.",
            lambda free: find_slow_features(free, X, Xdot, given, default, 0, whitened, labels),
        )

    # Require: theta and delta. The paper takes them as given, and we measure where they belong.
    report("Threshold search")
    count: Count = meter.count
    if labels is not None:
        from qsfa_pl.circuits.class_spectrum import ClassSpectrum  # only the stack loads it

        count = ClassSpectrum(device, labels, given, meter.reads_blocks)
    found, wanted, rank = _threshold(count, meter.trial, given, wanted, most, X.shape[1], noise)

    # Steps 1 to 3: the state |X>, the whitening and the projection, to the error that was asked.
    op = meter.map(found := found.with_error(given.epsilon, given.max_error))
    if given.max_error is not None:
        found = replace(found, epsilon=op.whitening.function.epsilon)

    # Step 4: how often they succeed, which gives the norm of Y.
    success = meter.success(op)
    variance = success / unit_success(op, meter.state)

    # The paper's Discussion: extract the slow features by tomography.
    report("Tomography")
    # The emulator's noise moves the singular values that the step sees, and so its stop band.
    stop = inf if noise else ((1 + found.delta) * found.theta) ** 2
    tomography = Tomography(device, op, rank, given.shots, given.kappa_t)
    if meter.reads_blocks:
        read = tomography.of_block(Xdot, meter.block(op))
    else:
        read = tomography.read(Xdot, variance, stop, meter.amplify, whitened)
    weights, delta_values = read.weights[:wanted], read.delta_values[:wanted]
    steps = _classical_steps(X, found, wanted, rank) + read.classical_steps
    return Solution(found, weights, delta_values, success, sqrt(variance)), steps


def _threshold(
    count: Count, trial: SlowMap, given: Parameters, wanted: int, most: int, d: int, noise: float
) -> tuple[SlowMap, int, int]:
    """The map with its step in place, the number of components, and how many directions pass."""
    if given.theta is None:
        theta, delta, in_gap = trial.find_step(count, wanted, given.delta, d)
        rank = wanted
        if not in_gap:
            rank = min(most, max(wanted, round(count(theta, theta * (1 + delta)))))
    else:
        theta, delta = given.theta, given.delta or _DEFAULT_DELTA
        rank, in_gap = _passed(count(theta, theta * (1 + delta)), most, given, noise)
        wanted = given.n_components or rank
    if not in_gap:
        warnings.warn(
            f"No gap after the {wanted} slowest direction(s): the step at theta={theta:.4g}, "
            f"delta={delta:.3g} passes {rank}, wholly or in part. Coherent circuits keep all of "
            "them. Change n_components, theta or delta.",
            NoGapWarning,
            stacklevel=2,
        )
    floor = find_floor(count, theta) if given.weighting == "slowness" else None
    return replace(trial, theta=float(theta), delta=float(delta), floor=floor), wanted, rank


@dataclass(eq=False)
class _Meter(Keeper):
    """Runs the circuit on ``|X>`` for each step that is tried on the `trial` map."""

    device: Runner
    X: StoredMatrix
    Xdot: StoredMatrix
    labels: LabelledRows | None
    trial: SlowMap
    shots: int | None

    def __post_init__(self) -> None:
        trial, self.amplify = self.trial, self.trial.always_amplifies
        self.state = TriangularFactor(self.X) if trial.encoding == "triangular" else self.X
        # A map with a row for each class takes a simulator that many runs, and no index register.
        self.reads_blocks = trial.from_classes and self.shots is None and self.device.returns_state
        if trial.from_classes:
            self.map(trial)  # The template refuses the data that it cannot take.

    def map(self, settings: SlowMap) -> SlowFeatureMap:
        with quietly():
            return settings.template(self.X, self.Xdot, labels=self.labels)

    def block(self, op: SlowFeatureMap) -> np.ndarray:
        return self.once(("block", op.identity), lambda: map_from_gates(self.device, op.template))

    def success(self, op: SlowFeatureMap) -> float:
        if self.reads_blocks:
            return float(energies_from_gram(self.X, self.block(op)).sum() / self.X.frobenius**2)
        arguments = self.device, op, self.state, self.shots, self.amplify
        return self.once(op.identity, lambda: success_probability(*arguments))

    def count(self, low: float, high: float) -> float:
        """How many directions a step from `low` to `high` passes."""
        op = self.map(replace(self.trial, theta=low, delta=high / low - 1))
        return self.success(op) / unit_success(op, self.state)

    def require_shots(self, directions: int, tolerance: float) -> None:
        """Amplify, or else refuse, shots with which a count may be off by over `tolerance`."""
        if self.shots is None:
            return
        precision = (_STANDARD_ERRORS / tolerance) ** 2
        plain = precision * directions / unit_success(self.map(self.trial), self.state)
        self.amplify |= self.shots < plain
        if self.shots < (needed := ceil(min(plain, precision * (directions / LOWEST_ANGLE) ** 2))):
            raise NoSuccessError(
                f"Too few of {self.shots:,} shots would succeed to count the slow directions. "
                f"Raise shots (in QSFAClassifier, sfa_shots) to {needed:,}."
            )


def _independent_directions(X: StoredMatrix, given: Parameters, labels: LabelledRows | None) -> int:
    """The directions that can pass, which must reach the number of components."""
    asked, most = given.n_components, conditioning(X, given.kappa_t).rank
    if labels is not None and (most := min(most, labels.n_slow)) < (asked or 1):
        raise TooLittleDataError(
            f"construction='stack' finds the {most} direction(s) in which the class means differ, "
            f"and cannot give {asked or 1}. Use construction='polar'."
        )
    if asked is not None and asked > most:
        error = TooLittleDataError if asked <= X.shape[1] else ValueError
        raise error(
            f"n_components={asked} is more than the data can give: it has {most} independent "
            f"direction(s), so the largest possible value is {most}."
        )
    return most


def _trial_map(given: Parameters, wanted: int, most: int) -> SlowMap:
    """The settings of all maps of one fit, with a step that is yet to be placed."""
    epsilon, max_error = given.epsilon, given.max_error
    if given.theta is None:
        # A count needs no more than this, whatever error the final map is to have.
        enough = min(_ERROR_BUDGET / wanted, (_ERROR_BUDGET / most) ** 0.5)
        epsilon, max_error = enough if max_error else min(epsilon, enough), None
    return given.circuit(
        theta=1.0,
        delta=_DEFAULT_DELTA,
        floor=None,
        epsilon=epsilon,
        kappa_t=given.kappa_t,
        encoding=given.encoding,
        mu=given.mu,
        max_error=max_error,
    )


def _passed(count: float, most: int, given: Parameters, noise: float) -> tuple[int, bool]:
    """How many directions a given step passes, and whether it passes just the wanted ones."""
    asked, error = given.n_components, _ERRORS_IN_A_COUNT * (given.max_error or given.epsilon)
    slack = _ROUNDING
    if given.shots is None:
        if asked is not None and abs(count - asked) <= error * asked:
            return asked, True
        slack = min(slack, _SMALLEST_SLACK + error * count + noise**0.5)
    rank = min(most, ceil(count - slack))
    if rank < (asked or 1):
        raise ValueError(
            f"theta={given.theta} passes {rank} slow direction(s), fewer than {asked or 1}. "
            "Raise theta, or leave it out to have it found."
        )
    return rank, abs(count - rank) <= slack and asked in (None, rank)


def _most_runs(given: Parameters, rank: int, meter: _Meter) -> Runs:
    """The most circuits that a fit can run, if `rank` directions can pass."""
    unit, d = unit_success(meter.map(meter.trial), meter.state), meter.X.shape[1]
    counts = 2  # of the directions that the step passes, and of the final map's success
    if given.theta is None:
        counts += given.circuit.most_search_counts
    if meter.labels is not None:
        counts, unit = counts + comb(len(meter.labels.shares) + 1, 2), unit * LEAST_SQUARE
    unit /= _NORMALISATION_RANGE
    if given.weighting == "slowness":
        counts += MOST_FLOOR_COUNTS
        unit /= LARGEST_WEIGHT_RATIO**2

    plain, amplified = most_circuits(rank, d, None), most_circuits(rank, d, unit)
    if given.shots is None:
        return Runs(counts + plain, None)
    if meter.amplify:
        return Runs(counts * most_runs(unit) + amplified, given.shots)
    return Runs(counts + plain + amplified, given.shots)  # tomography may be tried both ways


def _classical_steps(X: StoredMatrix, construction: SlowMap, wanted: int, rank: int) -> list[str]:
    steps = []
    if construction.encoding == "triangular":
        steps.append(construction.factors)
    steps += [
        *construction.classical_steps(X),
        "condition number of X",
        "phase and rotation angles",
        "assembling and ordering the measured slow features",
        "delta values from the Gram matrices",
    ]
    if rank > wanted:
        steps.append(f"an eigensolver choosing {wanted} of the {rank} directions that passed")
    return steps
