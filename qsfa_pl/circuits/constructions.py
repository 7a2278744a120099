"""The ways to build the slow feature map of Algorithm 1, each as a frozen object.

Each holds its own search for settings, its template and its saved form. The keyword
``construction`` chooses one here, and no other code asks which it has.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from math import asin, inf, sin, sqrt
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from qsfa_pl.circuits.threshold import (
    MOST_GAP_COUNTS,
    Count,
    Threshold,
    find_threshold,
    most_counts,
    whole_gap,
)
from qsfa_pl.linalg.conditioning import conditioning
from qsfa_pl.linalg.matrices import SMALL, StoredMatrix
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.qram.class_stack import LabelledRows
from qsfa_pl.qram.rounding import Rounded
from qsfa_pl.qram.trees import feature_qubits
from qsfa_pl.templates import Registers, SlowFeatureMap
from qsfa_pl.templates.algorithms.staged_test import NO_STAGE, Stage, first_stage

Curve = Callable[[Any], Any]

# The flag, and the four wires of the nested polynomials and products.
_WORK_QUBITS = 5
# With labels, nearly all singular values lie just under sqrt(2), that of white noise. To emulate a
# step among them takes a full eigendecomposition, so with many features the search stops here.
_BELOW_WHITE_NOISE = 1.3
# The stack's whitening is amplified alone up to this angle. Its gain is then nearly the same for
# all points, so the rounds around the whole test can be aimed at each. Beyond it they overshoot.
_STACK_ANGLE = 0.7


class Size(NamedTuple):
    """What the data's shape and the settings say about a fit.

    Attributes
    ----------
    n_variables : int
        The columns after any PCA.
    n_kept_moments : int
        How many classes' moments are kept in place of the rows; 0 if the rows are kept.
    stores_rows : bool
        Whether the block encoding holds the rows, and not their triangular factor.
    """

    n_rows: int
    n_variables: int
    degree: int
    n_kept_moments: int
    stores_rows: bool

    @property
    def n_features(self) -> int:
        """The monomials, without the constant."""
        return count_features(self.n_variables, self.degree)

    @property
    def n_kept_rows(self) -> int:
        """The rows that stay in memory."""
        return 0 if self.n_kept_moments else self.n_rows


@dataclass(frozen=True)
class SlowMap:
    """The keyword arguments of a `SlowFeatureMap`. Subclasses stand for its other constructions.

    This one is the paper's: a step polynomial of the derivatives, after a whitening polynomial.
    Each application of the step contains a whole whitening, so the two degrees multiply.

    Model files hold these fields, so a new one needs the default that older files imply.
    """

    name: ClassVar[str] = "nested"
    always_amplifies: ClassVar[bool] = False  # The nested circuits are long enough as they are.
    """Whether a fit with shots amplifies its circuits even where plain shots would suffice."""
    keeps_search_error: ClassVar[bool] = True
    """Whether the search's epsilon stays without `max_error`, as errors grow in a narrow gap."""
    most_search_counts: ClassVar[int] = most_counts()
    """The most measurements that `find_step` can take."""
    races: ClassVar[bool] = False
    """Whether adaptive shots go to the two leading classes, and not to all that could win."""
    from_classes: ClassVar[bool] = False
    """Whether the map is built from class labels, and has one row for each class."""
    factors: ClassVar[str] = "triangular factors of X and Xdot"
    """The classical step that ``encoding="triangular"`` adds to a report."""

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
        self,
        X: StoredMatrix,
        Xdot: StoredMatrix,
        registers: Registers | None = None,
        labels: LabelledRows | None = None,
    ) -> SlowFeatureMap:
        """The map for this data, and its derivatives or its `labels`."""
        if self.from_classes:
            return SlowFeatureMap(X, None, registers, labels=labels, **self.keywords())
        return SlowFeatureMap(X, Xdot, registers, **self.keywords())

    def find_step(self, count: Count, wanted: int, delta: float | None, d: int) -> Threshold:
        """Search for the step that passes the `wanted` slowest of `d` directions.

        The binary search ends by widening the step to at most a fifth of its place.
        """
        return find_threshold(count, wanted, delta)

    def with_error(self, epsilon: float, max_error: float | None) -> Self:
        """The final map, from this one of the search and the error that the user asked for."""
        if max_error is None and self.keeps_search_error:
            return self
        return replace(self, epsilon=epsilon, max_error=max_error)

    def first_stage(self, op: SlowFeatureMap) -> Stage:
        """The amplification of the whitening alone in a test with shots. The paper has none."""
        return NO_STAGE

    def classical_steps(self, X: StoredMatrix) -> list[str]:
        """What this construction computes classically and the paper does not, for a report."""
        return []

    def step_curve(self, projection: Any, polynomial: Curve) -> tuple[Curve, float]:
        """The factor that the step puts on a singular value of ``Zdot``, and its domain's end."""
        scale = projection.encoding.normalisation
        return lambda values: polynomial(values / scale), scale


class Polar(SlowMap):
    """A step polynomial of the polar factor of ``X`` stacked on ``Xdot``.

    That factor has normalisation 1, so the step's degree depends on the gap alone, not on the data.
    """

    name = "polar"
    always_amplifies = True
    keeps_search_error = False
    most_search_counts = most_counts(MOST_GAP_COUNTS)

    def find_step(self, count: Count, wanted: int, delta: float | None, d: int) -> Threshold:
        """The binary search, and then the whole gap: a wider step has a lower degree."""
        widen = partial(whole_gap, ceiling=_BELOW_WHITE_NOISE if d > SMALL else inf)
        return find_threshold(count, wanted, delta, widen)

    def first_stage(self, op: SlowFeatureMap) -> Stage:
        """The whitening is far shorter than the projection, so it pays to amplify it alone."""
        return first_stage(op)

    def classical_steps(self, X: StoredMatrix) -> list[str]:
        """The polar factor cannot drop directions, and needs a condition number of its own."""
        steps = ["condition number of the stack of X and Xdot"]
        if conditioning(X, self.kappa_t).cut:
            steps.insert(0, "removing the directions below kappa_t from X and Xdot")
        if isinstance(X, Rounded):
            steps.insert(0, f"rounding the angles to {X.bits} bits")
        return steps

    def step_curve(self, projection: Any, polynomial: Curve) -> tuple[Curve, float]:
        """The polynomial acts on a sine, and makes up for the cosine that the whitening loses."""

        def curve(values: np.ndarray) -> np.ndarray:
            angles = np.arctan(projection.stack.weight * values)
            return polynomial(np.sin(angles)) * np.cos(angles)

        return curve, inf


class Stack(SlowMap):
    """A sign polynomial of the class rows of the polar factor of the class stack.

    Those rows vanish on every fast direction, so the gap is as wide as it can be.
    """

    name = "stack"
    always_amplifies = races = from_classes = True
    keeps_search_error = False
    most_search_counts = 0  # Its `ClassSpectrum` is measured beforehand.
    factors = "triangular factor of the scatter within classes"

    @staticmethod
    def smallest_circuit(size: Size) -> tuple[str, int]:
        """The flag, three work wires, the rows of the stack and the features."""
        stored = feature_qubits(2 + (size.n_rows if size.stores_rows else size.n_features))
        qubits = 4 + stored + feature_qubits(size.n_features)
        return f"QSFA on this data has circuits of at least {qubits} qubits", qubits

    def find_step(self, count: Any, wanted: int, delta: float | None, d: int) -> Threshold:
        """The counts come from a `ClassSpectrum`, which knows where each direction lies."""
        return count.step(wanted, delta)

    def first_stage(self, op: SlowFeatureMap) -> Stage:
        """Some rounds on the whitening alone spare as many runs of the projection."""
        # The amplitude for the training rows, if each of the slow directions passed whole.
        passed = min(op.whitening.shape[0] - 1, op.X.shape[1])
        amplitude = min(1.0, sqrt(passed) / (op.whitening.normalisation * op.X.frobenius))
        rounds = max(0, int((_STACK_ANGLE / asin(amplitude) - 1) / 2))
        return Stage(rounds, sin((2 * rounds + 1) * asin(amplitude)) / amplitude)

    def classical_steps(self, X: StoredMatrix) -> list[str]:
        """The stack's first rows, and a matrix with one row and column for each class."""
        return ["class means", "eigenvalues of the measured overlaps of the classes"]

    def step_curve(self, projection: Any, polynomial: Curve) -> tuple[Curve, float]:
        """The whitening has left the factor ``s``, on which the polynomial acts."""

        def curve(values: np.ndarray) -> np.ndarray:
            s = np.sqrt((1 - np.square(values / projection.hyperparameters["fast"])).clip(0))
            return s * polynomial(s)

        return curve, inf


SLOW_MAPS: dict[str, type[SlowMap]] = {kind.name: kind for kind in (SlowMap, Polar, Stack)}
