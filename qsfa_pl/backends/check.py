"""A known-answer circuit that shows whether a device gets gates and wire order right."""

from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.quote import dollars

_FIRST, _SECOND = 0.5, 0.9
_ALLOWED_FOR_NOISE = 0.25


def known_circuit() -> Any:
    """Every safe gate on three qubits, which are measured in a cyclic order."""
    qp.RY(_FIRST, 1)
    qp.CNOT([1, 2])
    qp.RX(_SECOND, 2)
    qp.Hadamard(0)
    qp.RZ(np.pi, 0)
    qp.Hadamard(0)
    qp.CNOT([0, 1])
    qp.CNOT([2, 0])
    return qp.probs(wires=[1, 2, 0])


def known_answer() -> np.ndarray:
    """The probabilities of `known_circuit`, by hand."""
    first, second = np.sin(_FIRST / 2) ** 2, np.sin(_SECOND / 2) ** 2
    probs = np.zeros(8)
    probs[0b101] = (1 - first) * (1 - second)
    probs[0b110] = (1 - first) * second
    probs[0b010] = first * (1 - second)
    probs[0b001] = first * second
    return probs


def check(backend: Backend, shots: int | None) -> str:
    """Run the known-answer circuit, and say how close it came. A wrong answer is an error."""
    [probs] = backend.probs([known_circuit], shots)
    backend.finish()  # a later check must ask the device again
    allowed = 1e-8 if shots is None else 2.5 / np.sqrt(shots)  # five standard errors at most
    if backend.profile.is_noisy:
        allowed += _ALLOWED_FOR_NOISE
    error = np.abs(probs - known_answer()).max()
    how = [backend.usage.method, "exact" if shots is None else f"{shots:,} shots"]
    if backend.paid:
        how.append(dollars(backend.usage.cost))
    summary = f"largest error {error:.2g}, allowed {allowed:.2g} ({', '.join(how)})"
    if not error <= allowed:
        raise RuntimeError(f"{backend.name} gave a wrong answer: {summary}. Do not rely on it.")
    return f"{backend.name} passed: {summary}"
