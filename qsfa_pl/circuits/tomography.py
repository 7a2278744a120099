"""Extract the slow features ``W`` from circuits (the paper's Discussion).

Let ``T`` be the map. A Frobenius test of a probe ``r`` against the rows of a matrix ``M`` is run
with its index register measured too. That gives ``|T M_i +- T r|**2``, and the difference of the
two is entry ``i`` of ``M T^T T r = M W W^T r``, with its sign. A few more probes than slow features
determine ``M W`` up to a rotation.

`Tomography.plain` takes the identity for ``M``, and so measures ``W`` itself. But ``W`` holds the
whitening, and on ill-conditioned data a small error in it lets in much of a fast direction.
`Tomography.whitened` takes the triangular factor ``R`` of the data. The columns of ``R W`` are the
slow directions in whitened coordinates, where an error ``e`` costs a share ``e**2`` of a feature's
variance whatever the conditioning. Solving with ``R`` afterwards is classical.
"""

import warnings
from dataclasses import dataclass
from functools import partial
from math import ceil, floor, log10, sin, sqrt
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
import scipy.linalg

from qsfa_pl._limits import require_memory
from qsfa_pl.circuits.readout.amplitude import LOWEST_ANGLE, most_runs, sample_amplified
from qsfa_pl.circuits.runner import Runner
from qsfa_pl.errors import NoGapWarning, NoSuccessError, ShotNoiseWarning
from qsfa_pl.linalg.conditioning import conditioning
from qsfa_pl.linalg.derived import IdentityMatrix, TriangularFactor
from qsfa_pl.linalg.matrices import SMALL, StoredMatrix
from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates import Amplify, FrobeniusTest, SlowFeatureMap
from qsfa_pl.templates.plumbing.registers import allocate

# With only as many random probes as slow features, the probes can be nearly dependent within the
# slow space. Three more make that very unlikely.
_SPARE_PROBES = 3
# Memory for each entry of a probe: its four outcomes, padding, and the copies that a device makes.
_BYTES_PER_ENTRY = 200
# The least share of amplified shots that succeed.
_AMPLIFIED_SUCCESS = sin(LOWEST_ANGLE) ** 2
# Tomography and the success probability measure the variance of the slow features independently.
# Sampled tomography that is off by more than this factor, either way, has fitted its own noise.
_VARIANCE_AGREEMENT = 1.25
# The share of a feature's variance that may come from fast directions. Above the first value its
# correlation with the true feature is below 0.99, and above the second it is mostly fast.
_NOTABLE_LEAK, _FATAL_LEAK = 0.02, 0.5
# A delta value that is too high by this share makes a timescale about as much too short.
_NOTABLE_BIAS = 0.1
# Delta values below this count as zero: the threshold search does not resolve them either.
_LEAST_DELTA_VALUE = 1e-8
# The noise of a single run scatters around its mean, so the advice asks for this many times more.
_SHOT_MARGIN = 3
# The delta value of white noise, which is about what a leak adds for each unit of its variance.
_FAST_DELTA_VALUE = 2.0
# On the logistic map one step finds half of the noise, and four find nearly all of it.
_KRYLOV_STEPS = 4
# Entries above this share of the largest are large. It is clear of 1, where symmetric data ties.
_LARGE = 0.7

_WHITENED_STEP = "solving with the triangular factor of X, after tomography in whitened coordinates"
_BLOCK_STEP = "reading the map off the simulator's states, from runs of the adjoint circuit"
_CHECK_STEP = "estimating the shot noise in the features from the Gram matrices"


class SlowFeatures(NamedTuple):
    """Weights and delta values, slowest first, their total variance, and the classical steps."""

    weights: np.ndarray
    delta_values: np.ndarray
    variance: float
    classical_steps: list[str]


@dataclass(frozen=True)
class Tomography:
    """The read-out of a map `op` with the condition threshold `kappa_t`. `rank` directions pass."""

    runner: Runner
    op: SlowFeatureMap
    rank: int
    shots: int | None
    kappa_t: float | None

    def read(
        self, Xdot: StoredMatrix, variance: float, stop: float, amplify: bool, whitened: bool
    ) -> SlowFeatures:
        """The slow features, by the first way of measuring them that gives a sound result.

        With `whitened` there is one way. Otherwise the weights are measured as they are, with plain
        shots unless `amplify` is set, then with amplified ones, and last in whitened coordinates.

        `variance` is that of the map's whole output, from its measured success probability. `stop`
        is the delta value at which the stop band begins.
        """
        # The whitening moves each singular value by up to its error.
        highest = stop * (1 + 2 * self.op.whitening.function.epsilon) ** 2
        if self.shots is None:
            found = self._exact(Xdot, whitened)
            if (fastest := found.delta_values.max()) > highest:
                warnings.warn(
                    f"A feature has the delta value {fastest:.3g}, in the stop band from "
                    f"{stop:.3g}, so the polynomials let fast directions through. Lower epsilon.",
                    NoGapWarning,
                    stacklevel=2,
                )
            return found
        ways = self._ways(amplify, whitened)
        for amplify, whitened in ways:
            try:
                found = self._measure(Xdot, amplify, whitened)
            except (NoSuccessError, np.linalg.LinAlgError):
                continue
            agrees = 1 / _VARIANCE_AGREEMENT < found.variance / variance < _VARIANCE_AGREEMENT
            if not agrees or found.delta_values.max() > highest:
                continue
            if not whitened and self.op.X.shape[1] > SMALL:
                return found
            if self._bears_noise(found.weights, Xdot, self.shots, whitened):
                return found._replace(classical_steps=[*found.classical_steps, _CHECK_STEP])
        # A feature of delta value 0 must stay below the stop band in spite of its leak.
        leak = min(_NOTABLE_LEAK, stop / _FAST_DELTA_VALUE)
        needed = noise_of_one_shot(self.op.X, self.rank, self.kappa_t, whitened) / leak
        raise NoSuccessError(
            f"Tomography with {self.shots:,} shots is mostly noise, or gives a feature from the "
            "stop band. Raise shots (in QSFAClassifier, sfa_shots) to about "
            f"{_advised(max(needed, self.shots)):,}."
        )

    def of_block(self, Xdot: StoredMatrix, block: np.ndarray) -> SlowFeatures:
        """The slow features from the rows of the block, where a simulator has returned those."""
        _, values, right = np.linalg.svd(block * self.op.normalisation, full_matrices=False)
        return _ordered((values[:, None] * right)[: self.rank], self.op.X, Xdot, [_BLOCK_STEP])

    def plain(self, amplify: bool) -> np.ndarray:
        """Rows that span the slow features, and give the same distances as the map."""
        X, rank = self.op.X, self.rank
        require_memory(
            _BYTES_PER_ENTRY * (rank + _SPARE_PROBES) * X.shape[1],
            f"Tomography of the {rank:,} directions that pass, in {X.shape[1]:,} features,",
            "Lower n_components or theta, so that the step lies in a gap.",
        )
        first = np.random.default_rng(0).standard_normal((rank + _SPARE_PROBES, X.shape[1]))
        identity = IdentityMatrix(X.shape[1])

        def factor(probes: np.ndarray) -> np.ndarray:
            norms = np.linalg.norm(probes, axis=1, keepdims=True)
            return _factor(probes, self._responses(probes / norms, identity, amplify) * norms, rank)

        # Probes shaped like the data weigh all whitened directions alike. The second set is aimed
        # at the slow directions, which removes what the first let through from the stop band.
        return factor(X.gram_times(factor(X.sketch(first))))

    def whitened(self) -> np.ndarray:
        """The result of `plain`, measured in whitened coordinates and with amplified shots."""
        rank, rng = self.rank, np.random.default_rng(0)
        stored, axes = TriangularFactor(self.op.X), whitening_axes(self.op.X, self.kappa_t)
        R = stored.rows()
        kept = R @ axes  # orthonormal columns, which span all whitened directions

        def responses(probes: np.ndarray, length: float) -> np.ndarray:
            return self._responses(length * probes @ R, stored, amplify=True) / length

        # With few probes to spare, some slow direction lies nearly outside them and is lost in the
        # shot noise. Twice as many orthonormal probes as features reach every one.
        mixes = np.linalg.qr(rng.standard_normal((kept.shape[1], 2 * rank + 2)))[0]
        aimed = np.linalg.svd(responses((kept @ mixes).T, 1.0), full_matrices=False)[2][:rank]
        # Interference is strongest when both arms of the test succeed equally often. A random probe
        # does so at length 1. One that lies in the slow space passes whole, so it must be shorter.
        slow = _factor(aimed, responses(aimed, sqrt(rank / len(R))), rank)
        return (slow @ kept) @ axes.T

    def _responses(self, probes: np.ndarray, rows: StoredMatrix, amplify: bool) -> np.ndarray:
        """``M W W^T r`` for each probe ``r``, where the square matrix ``M`` has these `rows`."""
        d, op, shots = probes.shape[1], self.op, self.shots
        registers = allocate(len(op.template.feature_wires), op.template.n_work, qubits(d))

        def successes(vectors: np.ndarray, rounds: int) -> np.ndarray:
            """With axes (probe, test wire, row)."""

            def circuit() -> Any:
                test = FrobeniusTest(vectors, rows, registers, feature_map=op)
                if rounds:
                    Amplify([test], {registers.flag: 1}, rounds=rounds)
                return qp.probs([registers.test, registers.flag, *registers.index])

            [probs] = self.runner.probs([circuit], shots)
            return probs.reshape(len(vectors), 2, 2, -1)[:, :, 1, :d]

        if shots is None or not amplify:
            success = successes(probes, 0)
        else:
            least = _least_success(1 / (op.normalisation * op.X.frobenius) ** 2, d)
            each = (partial(successes, vector[None]) for vector in probes)
            success = np.vstack([sample_amplified(one, shots, least) for one in each])
        # The squared norm of the loaded vector: d copies of the probe, and the rows.
        loaded = d * np.square(probes).sum(axis=1, keepdims=True) + rows.frobenius**2
        return (success[:, 0] - success[:, 1]) * loaded / 2 * op.normalisation**2

    def _ways(self, amplify: bool, whitened: bool) -> list[tuple[bool, bool]]:
        """Whether to amplify, and whether to measure in whitened coordinates, for each try."""
        if whitened:
            return [(True, True)]
        ways = [(True, False)] if amplify else [(False, False), (True, False)]
        # A paid device's budget has no room for a further try, and with many features the try
        # would need an eigendecomposition that the rest of the fit avoids.
        return ways if self.runner.paid or self.op.X.shape[1] > SMALL else [*ways, (True, True)]

    def _measure(self, Xdot: StoredMatrix, amplify: bool, whitened: bool) -> SlowFeatures:
        weights = self.whitened() if whitened else self.plain(amplify)
        return _ordered(weights, self.op.X, Xdot, [_WHITENED_STEP] * whitened)

    def _exact(self, Xdot: StoredMatrix, whitened: bool) -> SlowFeatures:
        try:
            return self._measure(Xdot, False, whitened)
        except NoSuccessError as error:
            raise NoSuccessError(f"{error} Raise theta.") from None

    def _bears_noise(
        self, weights: np.ndarray, Xdot: StoredMatrix, shots: int, whitened: bool
    ) -> bool:
        """Whether the features are mostly slow. If noise is notable even so, a warning says it."""
        leak, bias = _noise(weights, whitening_axes(self.op.X, self.kappa_t), Xdot)
        if leak > _FATAL_LEAK:
            return False
        # Both errors fall as 1 / shots. Only the whitened read-out can afford to meet the second.
        if (excess := max(leak / _NOTABLE_LEAK, whitened * bias / _NOTABLE_BIAS)) > 1:
            warnings.warn(
                f"With {shots:,} shots, about {leak:.2%} of a slow feature's variance comes from "
                f"fast directions, and a delta value is {bias:.0%} too high. Raise the shots of "
                f"QSFA to about {_advised(excess * shots):,}.",
                ShotNoiseWarning,
                stacklevel=2,
            )
        return True


def whitening_axes(X: StoredMatrix, kappa_t: float | None) -> np.ndarray:
    """Columns ``Z`` with ``Z^T X^T X Z = I``, one for each direction that the map keeps."""
    (values, vectors), kept = X.spectrum, conditioning(X, kappa_t).rank
    return vectors[:, -kept:] / values[-kept:]


def noise_of_one_shot(X: StoredMatrix, rank: int, kappa_t: float | None, whitened: bool) -> float:
    """The share of a feature's variance that is noise, times the amplified shots of a circuit.

    It follows from the multinomial variance of the responses. Unless `whitened`, it is a bound.
    """
    d, bounds = X.shape[1], conditioning(X, kappa_t)
    if whitened:
        return rank * d / _AMPLIFIED_SUCCESS
    return (d / bounds.low + rank * bounds.high / bounds.low**2) ** 2 / (4 * _AMPLIFIED_SUCCESS)


def most_circuits(rank: int, d: int, unit: float | None) -> int:
    """How many circuits one extraction can run on data of this `rank`, whatever passes.

    To amplify, give the map's least `unit_success`.
    """
    each = 1 if unit is None else most_runs(_least_success(unit, d))
    return 2 * (rank + _SPARE_PROBES) * each


def _least_success(unit: float, d: int) -> float:
    """A bound on the test's success probability: the arm with the rows holds a slow feature."""
    return unit / (2 * d)


def _factor(probes: np.ndarray, responses: np.ndarray, rank: int) -> np.ndarray:
    """The Nystrom factor of a matrix of known rank, from its products with the probes."""
    core = probes @ responses.T
    values, vectors = np.linalg.eigh(core + core.T)
    values, vectors = values[-rank:] / 2, vectors[:, -rank:]
    if not values[0] > 1e-13 * abs(values[-1]):
        raise NoSuccessError(f"Tomography found fewer than {rank} slow directions.")
    return (vectors / np.sqrt(values)).T @ responses


def _advised(shots: float) -> int:
    """`shots` with a margin, rounded up to one digit."""
    unit = 10 ** floor(log10(_SHOT_MARGIN * shots))
    return ceil(_SHOT_MARGIN * shots / unit) * unit


def _noise(weights: np.ndarray, axes: np.ndarray, Xdot: StoredMatrix) -> tuple[float, float]:
    """The largest share of fast variance in a feature, and the largest relative excess of a delta.

    Exact slow features span an invariant subspace of the whitened derivatives' Gram matrix. A few
    Krylov steps from the measured span show how far it is from one. Their result is only compared
    with, and never returned. `axes` are the whitening's.
    """
    slowness = Xdot.gram_times(axes.T) @ axes
    measured = np.linalg.qr(np.linalg.lstsq(axes, weights.T, rcond=None)[0])[0]
    rank, wider = measured.shape[1], measured
    for _ in range(_KRYLOV_STEPS):
        wider = scipy.linalg.orth(np.hstack([measured, slowness @ wider]))
    better, vectors = np.linalg.eigh(wider.T @ slowness @ wider)
    cosines = scipy.linalg.svdvals(measured.T @ wider @ vectors[:, :rank])
    excess = np.linalg.eigvalsh(measured.T @ slowness @ measured) - better[:rank]
    bias = excess / better[:rank].clip(_LEAST_DELTA_VALUE)
    return float(1 - cosines.min() ** 2), float(bias.max())


def _ordered(
    weights: np.ndarray, X: StoredMatrix, Xdot: StoredMatrix, steps: list[str]
) -> SlowFeatures:
    """Rotate extracted features so that the slowest comes first; distances do not change."""
    a, b = (matrix.gram_times(weights) @ weights.T for matrix in (Xdot, X))
    rotation = np.linalg.qr(scipy.linalg.eigh(a, b)[1])[0].T
    a, b = (np.diag(rotation @ matrix @ rotation.T) for matrix in (a, b))
    return SlowFeatures(with_fixed_signs(rotation @ weights), (a / b).clip(0), b.sum(), steps)


def with_fixed_signs(weights: np.ndarray) -> np.ndarray:
    """Each row with its first large entry positive. The very largest may tie with its opposite."""
    large = np.abs(weights) > _LARGE * np.abs(weights).max(axis=1, keepdims=True)
    return weights * np.sign(weights[np.arange(len(weights)), large.argmax(axis=1)])[:, None]
