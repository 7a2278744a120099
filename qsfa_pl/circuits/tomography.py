"""Extract the slow features ``W`` from circuits (the paper's Discussion).

Let ``T`` be the map. A Frobenius test of a probe ``r`` against the rows of a matrix ``M`` is run
with its index register measured too. That gives ``|T M_i +- T r|**2``, and the difference of the
two is entry ``i`` of ``M T^T T r = M W W^T r``, with its sign. A few more probes than slow features
determine ``M W`` up to a rotation.

`extract` takes the identity for ``M``, and so measures ``W`` itself. But ``W`` holds the whitening,
and on ill-conditioned data a small error in it lets in much of a fast direction. `extract_whitened`
takes the triangular factor ``R`` of the data. The columns of ``R W`` are the slow directions in
whitened coordinates, where an error ``e`` costs a share ``e**2`` of a feature's variance whatever
the conditioning. Solving with ``R`` afterwards is classical.
"""

from functools import partial
from math import sin, sqrt
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl._limits import require_memory
from qsfa_pl.circuits.qsfa import registers_for, unit_success
from qsfa_pl.circuits.readout.rare_success import LOWEST_ANGLE, most_runs, sample_amplified
from qsfa_pl.circuits.runner import Runner
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.linalg.conditioning import conditioning
from qsfa_pl.linalg.derived import IdentityMatrix, TriangularFactor
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.templates import Amplify, FrobeniusTest, SlowFeatureMap

# With only as many random probes as slow features, the probes can be nearly dependent within the
# slow space. Three more make that very unlikely.
_SPARE_PROBES = 3
# Memory for each entry of a probe: its four outcomes, padding, and the copies that a device makes.
_BYTES_PER_ENTRY = 200
# The least share of amplified shots that succeed.
_AMPLIFIED_SUCCESS = sin(LOWEST_ANGLE) ** 2


def extract(
    runner: Runner,
    feature_map: SlowFeatureMap,
    rank: int,
    shots: int | None,
    rng: Any,
    amplify: bool = False,
) -> np.ndarray:
    """Rows that span the `rank` slow features, and give the same distances as the map.

    With `amplify`, the shots are amplified.
    """
    X = feature_map.X
    require_memory(
        _BYTES_PER_ENTRY * (rank + _SPARE_PROBES) * X.shape[1],
        f"Tomography of the {rank:,} directions that pass, in {X.shape[1]:,} features,",
        "Lower n_components or theta, so that the step lies in a gap.",
    )
    first = rng.standard_normal((rank + _SPARE_PROBES, X.shape[1]))
    identity = IdentityMatrix(X.shape[1])

    def factor(probes: np.ndarray) -> np.ndarray:
        norms = np.linalg.norm(probes, axis=1, keepdims=True)
        responses = _responses(runner, feature_map, probes / norms, identity, shots, amplify)
        return _factor(probes, responses * norms, rank)

    # Probes shaped like the data weigh all whitened directions alike. The second set is aimed at
    # the slow directions, which removes what the first let through from the stop band.
    return factor(X.gram_times(factor(X.sketch(first))))


def extract_whitened(
    runner: Runner,
    feature_map: SlowFeatureMap,
    rank: int,
    shots: int | None,
    rng: Any,
    kappa_t: float | None = None,
) -> np.ndarray:
    """The result of `extract`, measured in whitened coordinates and with amplified shots.

    `kappa_t` is the condition threshold of the map.
    """
    X = feature_map.X
    stored, axes = TriangularFactor(X), whitening_axes(X, kappa_t)
    R = stored.rows()
    kept = R @ axes  # orthonormal columns, which span all whitened directions

    def responses(probes: np.ndarray, length: float) -> np.ndarray:
        return _responses(runner, feature_map, length * probes @ R, stored, shots, True) / length

    # With few probes to spare, some slow direction lies nearly outside them and is lost in the shot
    # noise. Twice as many orthonormal probes as features reach every one.
    mixes = np.linalg.qr(rng.standard_normal((kept.shape[1], 2 * rank + 2)))[0]
    aimed = np.linalg.svd(responses((kept @ mixes).T, 1.0), full_matrices=False)[2][:rank]
    # Interference is strongest when both arms of the test succeed equally often. A random probe
    # does so at length 1. One that lies in the slow space passes whole, so it must be shorter.
    slow = _factor(aimed, responses(aimed, sqrt(rank / len(R))), rank)
    return (slow @ kept) @ axes.T


def whitening_axes(X: StoredMatrix, kappa_t: float | None) -> np.ndarray:
    """Columns ``Z`` with ``Z^T X^T X Z = I``, one for each direction that the map keeps."""
    (values, vectors), kept = X.spectrum, conditioning(X, kappa_t).rank
    return vectors[:, -kept:] / values[-kept:]


def noise_of_one_shot(X: StoredMatrix, rank: int, kappa_t: float | None, whitened: bool) -> float:
    """The share of a feature's variance that is noise, times the amplified shots of a circuit.

    It follows from the multinomial variance of `_responses`. For `extract` it is an upper bound.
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


def _responses(
    runner: Runner,
    feature_map: SlowFeatureMap,
    probes: np.ndarray,
    rows: StoredMatrix,
    shots: int | None,
    amplify: bool,
) -> np.ndarray:
    """``M W W^T r`` for each probe ``r``, where the square matrix ``M`` has these `rows`."""
    d = probes.shape[1]
    registers = registers_for(feature_map, d)

    def successes(vectors: np.ndarray, rounds: int) -> np.ndarray:
        """With axes (probe, test wire, row)."""

        def circuit() -> Any:
            test = FrobeniusTest(vectors, rows, registers, feature_map=feature_map)
            if rounds:
                Amplify([test], {registers.flag: 1}, rounds=rounds)
            return qp.probs([registers.test, registers.flag, *registers.index])

        return runner.probs([circuit], shots)[0].reshape(len(vectors), 2, 2, -1)[:, :, 1, :d]

    if shots is None or not amplify:
        success = successes(probes, 0)
    else:
        least = _least_success(unit_success(feature_map, feature_map.X), d)
        each = (partial(successes, vector[None]) for vector in probes)
        success = np.vstack([sample_amplified(one, shots, least) for one in each])
    # The squared norm of the loaded vector: d copies of the probe, and the rows.
    loaded = d * np.square(probes).sum(axis=1, keepdims=True) + rows.frobenius**2
    return (success[:, 0] - success[:, 1]) * loaded / 2 * feature_map.normalisation**2


def _factor(probes: np.ndarray, responses: np.ndarray, rank: int) -> np.ndarray:
    """The Nystrom factor of a matrix of known rank, from its products with the probes."""
    core = probes @ responses.T
    values, vectors = np.linalg.eigh(core + core.T)
    values, vectors = values[-rank:] / 2, vectors[:, -rank:]
    if not values[0] > 1e-13 * abs(values[-1]):
        raise NoSuccessError(f"Tomography found fewer than {rank} slow directions.")
    return (vectors / np.sqrt(values)).T @ responses
