"""Physical qubits and time under the surface code, from Microsoft's resource estimator."""

import io
import os
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from math import inf

MODEL = "rotated surface code with Litinski's 2019 factories (qdk.qre)"
SHOT_ERROR = 0.01
"""The chance that a shot goes wrong. It is below what a few hundred shots can resolve."""

_HIGHEST_ERROR_RATE = 1e-3  # The factories' tables go no higher.
_DISTANCES = list(range(3, 52, 2))
_T_A_ROTATION = list(range(5, 41))  # The default stops at 20, too few for a long circuit.
_LONGEST_COUNT = 5e12  # With more gates, the estimator's 64-bit nanoseconds could overflow.
# The QDK reads these when it is imported. It sends usage data to Microsoft unless one of them has
# a word that it knows for "off", so an empty value or "no" would leave that on.
_TELEMETRY = "QDK_PYTHON_TELEMETRY", "QSHARP_PYTHON_TELEMETRY"
_ON = "1", "true", "enabled"


@dataclass(frozen=True)
class PhysicalCost:
    """A machine that runs one shot after another. The Clifford gates' time is left out.

    Attributes
    ----------
    model : str
    error_rate, cycle_time : float
        Of a physical operation; and the seconds of one round of syndrome measurements.
    qubits : int
        Physical qubits, with the routing space and the magic-state factories.
    hours_per_row : float
        For all shots of one data point.
    """

    model: str
    error_rate: float
    cycle_time: float
    qubits: int
    hours_per_row: float


@dataclass(frozen=True)
class SurfaceCode:
    """The hardware that is assumed. The defaults are the usual ones for superconducting qubits."""

    error_rate: float = 1e-3
    cycle_time: float = 1e-6

    def __post_init__(self) -> None:
        if not 0 < self.error_rate <= _HIGHEST_ERROR_RATE:
            raise ValueError(
                f"The error rate must be above 0 and at most {_HIGHEST_ERROR_RATE}, the highest "
                f"for which the model has magic-state factories, not {self.error_rate}."
            )
        if not 0 < self.cycle_time < inf:
            raise ValueError(
                f"The cycle time is a positive number of seconds, not {self.cycle_time}."
            )

    def cost(self, qubits: int, toffolis: int, rotations: int, shots: float) -> PhysicalCost | None:
        """The machine with the least qubits times time; None if a shot is too long for it.

        The counts are those of one shot. Each Toffoli gate is undone by one measurement.
        """
        if max(toffolis, rotations) > _LONGEST_COUNT:
            return None
        require_qdk()
        from qdk import estimator, qre
        from qdk.qre import application, models

        counts = {"numQubits": qubits, "cczCount": toffolis, "measurementCount": toffolis}
        counts |= {"rotationCount": rotations, "rotationDepth": rotations}
        # All times are multiples of the cycle, so the estimator runs at 1,000 ns and we rescale.
        # Its cycle is a one-qubit gate, four two-qubit gates and a measurement.
        chip = models.GateBased(error_rate=self.error_rate, gate_time=100, measurement_time=500)
        with redirect_stdout(io.StringIO()):  # where it explains an empty result
            machines = qre.estimate(
                application.QSharpApplication(estimator.LogicalCounts(counts), use_cache=False),
                chip,
                models.SurfaceCode.q(distance=_DISTANCES) * models.Litinski19Factory.q(),
                qre.PSSPC.q(num_ts_per_rotation=_T_A_ROTATION) * qre.LatticeSurgery.q(),
                max_error=SHOT_ERROR,
            )
        if not machines:
            return None
        best = min(machines, key=lambda machine: machine.qubits * machine.runtime)
        hours = shots * best.runtime / 1000 * self.cycle_time / 3600
        return PhysicalCost(MODEL, self.error_rate, self.cycle_time, best.qubits, hours)

    def toffoli_time(self, qubits: int, toffolis: int) -> float:
        """The seconds of each Toffoli gate in a shot of this size."""
        if (machine := self.cost(qubits, toffolis, 0, 1)) is None:
            raise ValueError("The model's magic-state factories cannot serve so long a circuit.")
        return machine.hours_per_row * 3600 / toffolis


def require_qdk() -> None:
    """Import the estimator, with its telemetry off unless the user has turned that on."""
    if not any(os.environ.get(name, "").lower() in _ON for name in _TELEMETRY):
        os.environ[_TELEMETRY[0]] = "none"
    try:
        import_module("qdk.qre")
    except ImportError as error:
        raise ImportError(
            "Physical qubits and times come from Microsoft's resource estimator, which is the "
            "extra qdk: pip install 'qsfa-pl[qdk]'."
        ) from error
