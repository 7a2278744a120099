"""The paper's construction: a step polynomial of the derivatives, after a whitening polynomial.

Each application of the step contains a whole whitening, so the two degrees multiply.
"""

from dataclasses import replace
from typing import Any, Self

from qsfa_pl.circuits.constructions.slow_map import Curve, SlowMap
from qsfa_pl.circuits.threshold import Count, Threshold, find_threshold, most_counts
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.templates import SlowFeatureMap
from qsfa_pl.templates.algorithms.staged_test import NO_STAGE, Stage


class Nested(SlowMap):
    """``construction="nested"``."""

    name = "nested"
    always_amplifies = False  # Its circuits are long enough as they are.
    most_search_counts = most_counts()

    def find_step(self, count: Count, wanted: int, delta: float | None, d: int) -> Threshold:
        """The binary search, which then widens the step to at most a fifth of its place."""
        return find_threshold(count, wanted, delta)

    def with_error(self, epsilon: float, max_error: float | None) -> Self:
        """Errors grow as the gap narrows, so without `max_error` the search's epsilon stays."""
        return self if max_error is None else replace(self, epsilon=epsilon, max_error=max_error)

    def first_stage(self, op: SlowFeatureMap) -> Stage:
        """None: the whole test is amplified at once, as in the paper."""
        return NO_STAGE

    def classical_steps(self, X: StoredMatrix) -> list[str]:
        """None."""
        return []

    def step_curve(self, projection: Any, polynomial: Curve) -> tuple[Curve, float]:
        """The polynomial acts on the singular value over the encoding's normalisation."""
        scale = projection.encoding.normalisation
        return lambda values: polynomial(values / scale), scale
