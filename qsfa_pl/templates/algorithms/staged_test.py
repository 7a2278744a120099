"""A Frobenius test whose whitening is amplified on its own, as the sum in Theorem 3 implies."""

from math import asin, sin, sqrt
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.templates.algorithms.frobenius_test import FrobeniusTest
from qsfa_pl.templates.algorithms.slow_feature_map import SlowFeatureMap
from qsfa_pl.templates.base import Template, flip_if, quietly
from qsfa_pl.templates.plumbing.registers import Registers
from qsfa_pl.templates.transforms.amplify import Amplify

# Amplification turns the state towards success, which is certain at the angle pi / 2. The first
# stage aims at this smaller angle, which costs at most a fifth more queries. In return, a point
# whose whitening succeeds four times as often as expected does not overshoot, and gains as much.
_HIGHEST_ANGLE = 1.0


class Stage(NamedTuple):
    """Rounds of amplification on the whitening alone, and their expected gain in amplitude."""

    rounds: int
    gain: float


NO_STAGE = Stage(0, 1.0)


def first_stage(feature_map: SlowFeatureMap) -> Stage:
    """For a polar map, the rounds that gain the most amplitude for each query."""
    whitening, projection = feature_map.whitening, feature_map.projection
    # This is the whitening's success amplitude for the training rows. Test points are like those.
    rank = whitening.hyperparameters["rank"]
    amplitude = sqrt(rank) / (whitening.normalisation * whitening.X.frobenius)
    angle = asin(amplitude)
    rest = projection.function.degree_estimate * projection.polar_factor.function.degree_estimate
    share = rest / whitening.function.degree_estimate

    def gain(rounds: int) -> float:
        return sin((2 * rounds + 1) * angle) / amplitude

    most = max(0, int((_HIGHEST_ANGLE / angle - 1) / 2))
    # The cost varies slowly with the rounds, so 200 candidates find the best at any size.
    candidates = np.unique(np.linspace(0, most, 200).round().astype(int)).tolist()
    best = min(candidates, key=lambda rounds: (2 * rounds + 1 + share) / gain(rounds))
    return Stage(best, gain(best))


class StagedTest(Template):
    """`FrobeniusTest` with a `SlowFeatureMap`, and `rounds` of amplification between its steps.

    The successful state is the same, and more likely. The rounds repeat the preparation and the
    whitening, but not the projection, which is by far the longer.
    """

    def __init__(self, test: FrobeniusTest, rounds: int) -> None:
        super().__init__(wires=test.wires, test=test.nested(), rounds=int(rounds))

    @property
    def test(self) -> FrobeniusTest:
        """The test without the rounds, on its wires."""
        return self.inner("test").on(self.wires)

    @property
    def whitened(self) -> Amplify:
        """The first stage. Its flag is the work wire on which the map records the whitening."""
        test = self.test
        feature_map: Any = test.feature_map
        record, *work = feature_map.template.wires[: feature_map.template.n_work]
        feature = feature_map.template.feature_wires
        registers = Registers(feature, work, record, test.wires[0], test.index_wires)
        with quietly():
            whitening = feature_map.whitening
            first = FrobeniusTest(test.data[0], test.rows, registers, feature_map=whitening)
            return Amplify([first], {record: 1}, rounds=self.hyperparameters["rounds"])

    def _gates(self) -> list[Operator]:
        feature_map: Any = self.test.feature_map
        product = feature_map.template
        done = flip_if(product.ancillas, feature_map.flag)
        return [self.whitened, qp.X(product.wires[0]), feature_map.projection, done]
