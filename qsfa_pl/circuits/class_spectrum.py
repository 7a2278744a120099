"""Measure the singular values of ``C``, which place the step of the stack construction.

``C`` has one row for each of the ``K`` classes. Its transpose succeeds on a state ``v`` of the
class register with the probability ``v^T C C^T v``. So ``K (K + 1) / 2`` states give the small
matrix ``C C^T``, whose eigenvalues are the squared singular values.
"""

from functools import partial
from math import sqrt
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.adjoint_runs import map_from_gates
from qsfa_pl.circuits.threshold import LEAST_SQUARE, NARROWEST_BRACKET, Threshold
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.qram.class_stack import LabelledRows
from qsfa_pl.templates import Heralded, QRAMStatePrep
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.transforms.stack_projection import class_polar_factor

# The error of the sign polynomial in the measurement. The bound on the singular values needs only
# the first. The weights' floor comes from ``1 - s**2``, which can be as low as 2e-5.
_EPSILON, _WEIGHTED_EPSILON = 3e-3, 1e-6
# A higher bound would not shorten the projection, and would make the floor needlessly low.
_HIGHEST_BOUND = 0.95


class ClassSpectrum:
    """The measured singular values of ``Zdot`` that lie below the fast ones, with their doubt.

    It stands in for the counts of the binary search, which then need no further circuits.
    """

    def __init__(
        self, runner: Any, labels: LabelledRows, given: Any, reads_blocks: bool = False
    ) -> None:
        epsilon = _WEIGHTED_EPSILON if given.weighting == "slowness" else _EPSILON
        with quietly():
            polar = class_polar_factor(labels, epsilon, given.encoding, given.mu)
        if reads_blocks:
            block = map_from_gates(runner, polar)
            gram = block @ block.T
        else:
            gram = _by_success(runner, polar, given.shots)
        squares = np.linalg.eigvalsh(gram)[::-1][: labels.n_slow]
        # Each entry has a standard error of at most 0.62 / sqrt(shots), and noise of that size
        # moves no eigenvalue by much over 1.24 sqrt(K / shots). The polynomial only lowers them.
        noise = 2 * sqrt(len(gram) / given.shots) if given.shots else 0.0
        self._fast = labels.fast_value
        self._lowest = self._values((squares + noise) / (1 - epsilon) ** 2)
        self._highest = self._values(squares - noise)

    def __call__(self, low: float, high: float) -> float:
        """How many directions a step that falls evenly from `low` to `high` passes."""
        return float(np.interp(self._lowest, [low, high], [1, 0]).sum())

    def step(self, wanted: int, delta: float | None) -> Threshold:
        """The widest step that passes the `wanted` slowest directions, and any that tie."""
        starts, ends = self._highest, [*self._lowest[1:], self._fast]
        if not starts[wanted - 1] < self._values(LEAST_SQUARE):
            raise NoSuccessError(
                f"The class means differ measurably in fewer than {wanted} direction(s). Lower "
                "n_components, raise any shots of the fit, or use construction='polar'."
            )
        last, narrowest = wanted - 1, 1 + (delta or NARROWEST_BRACKET)
        while last + 1 < len(starts) and ends[last] < narrowest * starts[last]:
            last += 1
        theta = min(starts[last], self._values(LEAST_SQUARE))
        if delta is None and last + 1 == len(starts):
            theta = max(theta, self._values(_HIGHEST_BOUND**2))
        theta = max(theta, NARROWEST_BRACKET * ends[last])
        return Threshold(theta, delta or ends[last] / theta - 1, last + 1 == wanted)

    def _values(self, squares: Any) -> Any:
        """The singular values of ``Zdot``, for these squared ones of ``C``."""
        return self._fast * np.sqrt(1 - np.clip(squares, 0, 1))


def _by_success(runner: Any, polar: Any, shots: int | None) -> np.ndarray:
    """``C C^T``, from the states ``|k>`` and ``|k> + |l>``."""
    with quietly():
        back = Heralded(qp.adjoint(polar))
    classes = np.eye(polar.shape[0])

    def circuit(k: int) -> Any:
        QRAMStatePrep(classes[k] + classes[: k + 1], back.template.feature_wires)
        back.on(back.wires).queue()
        return qp.probs(back.flag)

    found = runner.probs([partial(circuit, k) for k in range(len(classes))], shots)
    success = np.array([np.pad(p[:, 1], (0, len(classes) - len(p))) for p in found])
    own = success.diagonal()
    lower = np.tril(success - (own + own[:, None]) / 2, -1)
    return lower + lower.T + np.diag(own)
