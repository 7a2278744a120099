"""Turn outcome probabilities into the results that a tape asks for."""

from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import CountsMP, ExpectationMP, ProbabilityMP, SampleMP, VarianceMP

from qsfa_pl.circuits.postselection import statistic
from qsfa_pl.emulator.outcomes import Outcomes
from qsfa_pl.templates.base import quietly


def is_diagonal(measurement: Any) -> bool:
    """Whether probabilities in the computational basis determine the measurement."""
    kinds = ProbabilityMP | SampleMP | CountsMP | ExpectationMP | VarianceMP
    if not isinstance(measurement, kinds) or measurement.mv is not None:
        return False
    factors = measurement.obs.operands if isinstance(measurement.obs, qp.ops.Prod) else None
    return measurement.obs is None or all(
        isinstance(factor, qp.Z | qp.Projector) and not factor.diagonalizing_gates()
        for factor in factors or [measurement.obs]
    )


def measure(tape: Any, found: Outcomes, wires: Any, rng: np.random.Generator) -> Any:
    """The tape's results, from outcomes that cover the `wires` of its measurements."""
    probs = found.over(wires)
    probs = probs / qp.math.sum(probs, axis=1)[:, None]
    if not tape.shots:
        return _exact(tape, Outcomes(list(wires), probs))
    results = [_sampled(tape, probs, wires, shots, rng) for shots in tape.shots]
    return tuple(results) if tape.shots.has_partitioned_shots else results[0]


def _exact(tape: Any, found: Outcomes) -> Any:
    if any(isinstance(m, SampleMP | CountsMP) for m in tape.measurements):
        raise qp.exceptions.DeviceError("Samples and counts need shots. Use qp.set_shots.")
    results = [statistic(m, found.over(m.wires)) for m in tape.measurements]
    return _packed(results if tape.batch_size else [result[0] for result in results])


def _sampled(tape: Any, probs: np.ndarray, wires: Any, shots: int, rng: np.random.Generator) -> Any:
    if not any(isinstance(m, SampleMP | CountsMP) for m in tape.measurements):
        # Frequencies need no list of shots, so any number of them is cheap.
        return _exact(tape, Outcomes(list(wires), rng.multinomial(shots, probs) / shots))
    states = np.array([rng.choice(len(row), shots, p=row) for row in probs])
    bits = states[..., None] >> np.arange(len(wires))[::-1] & 1
    bits = bits if tape.batch_size else bits[0]
    with quietly():
        return _packed([m.process_samples(bits, wires) for m in tape.measurements])


def _packed(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)
