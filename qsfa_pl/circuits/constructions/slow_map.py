"""What the two constructions of the slow feature map share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

from qsfa_pl.circuits.constructions.size import Size
from qsfa_pl.circuits.threshold import Count, Threshold
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.templates import Registers, SlowFeatureMap
from qsfa_pl.templates.algorithms.staged_test import Stage
from qsfa_pl.templates.plumbing.registers import feature_qubits

Curve = Callable[[Any], Any]

# The flag, and the four wires of the nested polynomials and products.
_WORK_QUBITS = 5


@dataclass(frozen=True)
class SlowMap(ABC):
    """A construction of `SlowFeatureMap`, with that template's keyword arguments.

    Model files hold these fields, so a new one needs the default that older files imply.
    """

    name: ClassVar[str]
    always_amplifies: ClassVar[bool]
    """Whether a fit with shots amplifies its circuits even where plain shots would suffice."""
    most_search_counts: ClassVar[int]
    """The most measurements that `find_step` can take."""

    theta: float
    delta: float
    floor: float | None
    epsilon: float
    kappa_t: float | None
    encoding: str
    mu: str
    max_error: float | None = None

    @staticmethod
    def smallest_circuit(size: Size) -> tuple[str, int]:
        """A clause that describes the circuits of a fit, and the fewest qubits that they have."""
        feature = feature_qubits(size.n_features)
        stored = feature_qubits(size.n_rows) if size.stores_rows else feature
        # Beside the work wires: the encoding's rows, the features, and an index over the features.
        qubits = _WORK_QUBITS + stored + 2 * feature
        return (
            f"QSFA on this data has circuits of at least {qubits} qubits, which repeat an encoding "
            f"of {2.0 ** (1 + stored + feature):.2g} gates thousands of times"
        ), qubits

    def keywords(self) -> dict[str, Any]:
        """The template's keyword arguments, which are also the saved form."""
        return asdict(self) | {"construction": self.name}

    def template(
        self, X: StoredMatrix, Xdot: StoredMatrix, registers: Registers | None = None
    ) -> SlowFeatureMap:
        """The map for this data and its derivatives."""
        return SlowFeatureMap(X, Xdot, registers, **self.keywords())

    @abstractmethod
    def find_step(self, count: Count, wanted: int, delta: float | None, d: int) -> Threshold:
        """Search for the step that passes the `wanted` slowest of `d` directions."""

    @abstractmethod
    def with_error(self, epsilon: float, max_error: float | None) -> Self:
        """The final map, from this one of the search and the error that the user asked for."""

    @abstractmethod
    def first_stage(self, op: SlowFeatureMap) -> Stage:
        """The amplification of the whitening alone, in a Frobenius test with shots."""

    @abstractmethod
    def classical_steps(self, X: StoredMatrix) -> list[str]:
        """What this construction computes classically and the other does not, for a report."""

    @abstractmethod
    def step_curve(self, projection: Any, polynomial: Curve) -> tuple[Curve, float]:
        """The factor that the step puts on a singular value of ``Zdot``, and its domain's end."""
