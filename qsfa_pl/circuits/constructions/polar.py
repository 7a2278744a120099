"""The polar construction: a step polynomial of the polar factor of ``X`` stacked on ``Xdot``.

That factor has normalisation 1, so the step's degree depends on the gap alone, not on the data.
"""

from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, Self

import numpy as np

from qsfa_pl.circuits.constructions.slow_map import Curve, SlowMap
from qsfa_pl.circuits.gap import MOST_GAP_COUNTS, whole_gap
from qsfa_pl.circuits.threshold import Count, Threshold, find_threshold, most_counts
from qsfa_pl.linalg.conditioning import SMALL, conditioning
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.rounding import Rounded
from qsfa_pl.templates import SlowFeatureMap
from qsfa_pl.templates.algorithms.staged_test import Stage, first_stage

# With labels, nearly all singular values lie just under sqrt(2), that of white noise. To emulate a
# step among them takes a full eigendecomposition, so with many features the search stops here.
_BELOW_WHITE_NOISE = 1.3


class Polar(SlowMap):
    """``construction="polar"``."""

    name = "polar"
    always_amplifies = True
    most_search_counts = most_counts(MOST_GAP_COUNTS)

    def find_step(self, count: Count, wanted: int, delta: float | None, d: int) -> Threshold:
        """The binary search, and then the whole gap: a wider step has a lower degree."""
        widen = partial(whole_gap, ceiling=_BELOW_WHITE_NOISE if d > SMALL else inf)
        return find_threshold(count, wanted, delta, widen)

    def with_error(self, epsilon: float, max_error: float | None) -> Self:
        """Only the search needed a smaller error than the user's."""
        return replace(self, epsilon=epsilon, max_error=max_error)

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
