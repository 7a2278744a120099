"""The stored calibrations of IBM's machines, which Qiskit calls fake backends."""

import difflib
from functools import cache
from importlib.metadata import version
from typing import Any

from qsfa_pl.backends.vendors._sampler import release

# A power of two, so that sums of its multiples are exact. It is 1e-12, far below any error rate.
_ERROR_STEP = 2.0**-40
_REPEATABLE_QISKIT = (2, 6)  # the first release that we have seen choose the same qubits each time


@cache
def snapshot(name: str) -> Any:
    """The fake backend of this name. It is cached, because reading a large calibration is slow."""
    from qiskit_ibm_runtime import fake_provider

    snapshots = {
        short_name(key): value
        for key, value in vars(fake_provider).items()
        if getattr(value, "props_filename", None)
    }
    if (short := short_name(name)) not in snapshots:
        close = difflib.get_close_matches(short, snapshots, n=1)
        hint = f" (did you mean '{close[0]}'?)" if close else ""
        raise ValueError(
            f"qiskit-ibm-runtime {version('qiskit-ibm-runtime')} has no snapshot '{short}'{hint}. "
            "The newest, such as kingston and boston, come with pip install 'qsfa-pl[ibm]'"
        )
    backend = snapshots[short]()
    if release(version("qiskit")) < _REPEATABLE_QISKIT:
        _round_errors(backend.target)
    return backend


def short_name(name: str) -> str:
    """The bare name "manila" for "Manila", "ibm_manila", "fake_manila" or "FakeManilaV2"."""
    return name.lower().removeprefix("fake").removeprefix("ibm").lstrip("_").removesuffix("v2")


def _round_errors(target: Any) -> None:
    """Make the choice of qubits repeatable, by making sums of error rates exact.

    Qiskit 2.3 adds up a qubit's error rates in a random order, whatever its seed is. The rounding
    of that sum then decides between equally good layouts, such as a line and its mirror image.
    """
    for name in target.operation_names:
        for qubits, properties in list(target[name].items()):
            if properties is not None and properties.error:
                properties.error = round(properties.error / _ERROR_STEP) * _ERROR_STEP
                target.update_instruction_properties(name, qubits, properties)
