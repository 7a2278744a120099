"""Extract the slow features ``W`` from circuits (the paper's Discussion).

Let ``T`` be the map. A Frobenius test of a probe ``r`` against the rows of the identity puts the
totally mixed state on one arm. Measuring its index register too gives ``|T e_i +- T r|**2``, and
the difference of the two is entry ``i`` of ``T^T T r = W W^T r``, with its sign. A few more probes
than slow features determine ``W`` up to a rotation.
"""

from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.qsfa import registers_for
from qsfa_pl.circuits.runner import Runner
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.linalg.derived import IdentityMatrix
from qsfa_pl.templates import FrobeniusTest, SlowFeatureMap

_SPARE_PROBES = 3


def extract(
    runner: Runner, feature_map: SlowFeatureMap, rank: int, shots: int | None, rng: Any
) -> np.ndarray:
    """Rows that span the `rank` slow features, and give the same distances as the map."""
    X = feature_map.whitening.X
    # Probes shaped like the data weigh all whitened directions alike. The second set is aimed at
    # the slow directions, which removes what the first let through from the stop band.
    probes = X.sketch(rng.standard_normal((rank + _SPARE_PROBES, X.shape[1])))
    rough = _factor(probes, _responses(runner, feature_map, probes, shots), rank, shots)
    probes = X.gram_times(rough)
    return _factor(probes, _responses(runner, feature_map, probes, shots), rank, shots)


def _responses(
    runner: Runner, feature_map: SlowFeatureMap, probes: np.ndarray, shots: int | None
) -> np.ndarray:
    """``W W^T r`` for each probe ``r``."""
    d = probes.shape[1]
    norms = np.linalg.norm(probes, axis=1, keepdims=True)
    registers = registers_for(feature_map, d)

    def circuit() -> Any:
        FrobeniusTest(probes / norms, IdentityMatrix(d), registers, feature_map=feature_map)
        return qp.probs([registers.test, registers.flag, *registers.index])

    success = runner.probs([circuit], shots)[0].reshape(len(probes), 2, 2, -1)[:, :, 1, :d]
    return (success[:, 0] - success[:, 1]) * norms * d * feature_map.normalisation**2


def _factor(probes: np.ndarray, responses: np.ndarray, rank: int, shots: int | None) -> np.ndarray:
    """The Nystrom factor of a matrix of known rank, from its products with the probes."""
    core = probes @ responses.T
    values, vectors = np.linalg.eigh(core + core.T)
    values, vectors = values[-rank:] / 2, vectors[:, -rank:]
    if not values[0] > 1e-13 * abs(values[-1]):
        remedy = "Raise theta." if shots is None else f"Raise the {shots:,} shots of QSFA."
        raise NoSuccessError(f"Tomography found fewer than {rank} slow directions. {remedy}")
    return (vectors / np.sqrt(values)).T @ responses
