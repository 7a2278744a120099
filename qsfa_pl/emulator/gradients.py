"""Move a tape's data between NumPy and the framework that differentiates it."""

from collections.abc import Callable
from typing import Any

import pennylane as qp
from pennylane.measurements import CountsMP, SampleMP

from qsfa_pl.linalg.arrays import is_traced, plain_array
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.tensors import like

_FRAMEWORKS = ("autograd", "jax", "torch")


def _with_data(tape: Any, convert: Callable[[Any], Any]) -> Any:
    data = tape.get_parameters(trainable_only=False)
    tensors = [i for i, value in enumerate(data) if qp.math.get_interface(value) in _FRAMEWORKS]
    if not tensors:
        return tape
    with quietly():
        return tape.bind_new_parameters([convert(data[i]) for i in tensors], tensors)


def constants_in_numpy(tape: Any) -> Any:
    """The tape with only those tensors left that are being differentiated or compiled."""
    return _with_data(tape, lambda value: value if is_traced(value) else plain_array(value, "Data"))


def has_traced_data(tape: Any) -> bool:
    """Whether any of its data is being differentiated or compiled."""
    return any(map(is_traced, tape.get_parameters(trainable_only=False)))


def sampled_with_exact_gradient(tape: Any, device: Any, run: Callable[[Any], Any]) -> Any:
    """Results from shots, whose gradient is that of the exact results. Samples have none."""
    detached = constants_in_numpy(_with_data(tape, _detached))
    # While JAX compiles there are no numbers to sample from, so PennyLane calls the device back.
    is_compiled = has_traced_data(detached)
    sampled = qp.execute([detached], device, diff_method=None)[0] if is_compiled else run(detached)
    smooth = [i for i, m in enumerate(tape.measurements) if not isinstance(m, SampleMP | CountsMP)]
    if not smooth:
        return sampled
    exact = run(tape.copy(shots=None, measurements=[tape.measurements[i] for i in smooth]))
    exact = exact if len(smooth) > 1 else (exact,)
    slopes = {i: value - qp.math.detach(value) for i, value in zip(smooth, exact, strict=True)}

    def joined(results: Any) -> Any:
        listed = list(results) if len(tape.measurements) > 1 else [results]
        for i, slope in slopes.items():
            listed[i] = slope + like(listed[i], slope)
        return tuple(listed) if len(listed) > 1 else listed[0]

    return tuple(map(joined, sampled)) if tape.shots.has_partitioned_shots else joined(sampled)


def _detached(value: Any) -> Any:
    if qp.math.get_interface(value) == "jax" and is_traced(value):
        return qp.math.detach(value) if qp.math.is_abstract(value) else value.to_concrete_value()
    return qp.math.detach(value)


def in_framework(results: Any, framework: str) -> Any:
    """Results as tensors of the framework that the caller works in."""
    if isinstance(results, tuple):
        return tuple(in_framework(result, framework) for result in results)
    if isinstance(results, dict | list) or is_traced(results):
        return results
    return qp.math.asarray(results, like=framework)
