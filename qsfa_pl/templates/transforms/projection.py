"""Projections onto small singular values: Theorem 2 (iii) and Algorithm 1, step 3."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qsfa_pl.polynomials import PEAK, WEIGHTED_PEAK, StepTarget, WeightedStepTarget
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.templates.base import is_circuit, quietly
from qsfa_pl.templates.data.block_encode import as_encoding
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block, require_same_features
from qsfa_pl.templates.plumbing.registers import Placement, placed
from qsfa_pl.templates.transforms.map_error import projection_error
from qsfa_pl.templates.transforms.singular_value_transform import SingularValueTransform
from qsfa_pl.templates.transforms.whitening import Whitening


class Projection(SingularValueTransform):
    """A step polynomial at the threshold in the setting ``theta``."""

    @property
    def largest_gain(self) -> float:
        """The largest factor on a direction that passes. It is 1 after a whitening by `X` alone."""
        return 1.0

    def _details(self) -> list[str]:
        return [f"theta={self.hyperparameters['theta']:.3g}", *super()._details()]


class ThresholdProjection(Projection):
    r"""Apply :math:`M^+_{\le\theta,\delta} M_{\le\theta,\delta}` on success (Theorem 2).

    Right singular vectors of ``M`` pass if their singular value is at most `theta`, and are removed
    if it is at least ``(1 + delta) * theta``. Those between pass in part.

    Parameters
    ----------
    encoding : block template
        Of ``M``, for instance an `EncodingProduct`.
    {registers}
    theta, delta : float
        The threshold, in the units of ``M`` itself, and the relative width of the step.
    epsilon : float
        The error of the step polynomial.
    {wires}

    Examples
    --------
    >>> op = ThresholdProjection(QRAMBlockEncode([[1, 0], [0, 3]]), theta=1.5, delta=0.5)
    >>> print((qp.matrix(op)[:2, :2].real).round(2) + 0)
    [[1. 0.]
     [0. 0.]]
    """

    def __init__(
        self,
        encoding: BlockTemplate,
        registers: Placement = None,
        *,
        theta: float,
        delta: float = 0.05,
        epsilon: float = 1e-5,
        wires: Placement = None,
    ) -> None:
        encoding = require_block(encoding, "encoding")
        step = _step(encoding, theta, delta, epsilon, None)
        self._transform(encoding, step, placed(registers, wires), theta=float(theta))


class SlowProjection(Projection):
    r"""Project a whitened state onto the slow directions (Algorithm 1, step 3).

    .. math:: |z\rangle \to \dot Z^+_{\le\theta,\delta} \dot Z_{\le\theta,\delta} |z\rangle

    The encoding of :math:`\dot X` after the `Whitening` circuit encodes
    :math:`\dot Z = \dot X B^{-1/2}`, and a step polynomial transforms that. The circuits nest, so
    their degrees multiply. Nothing about :math:`\dot Z` is computed classically.

    Directions that the whitening removes have the singular value 0 in :math:`\dot Z`, and so they
    pass. So apply `Whitening` first, in an `EncodingProduct`, as `SlowFeatureMap` does.

    Parameters
    ----------
    {X Xdot registers theta floor}
    epsilon : float
        The error of the whitening inside, and of the step.
    {kappa_t}
        It applies to `X`.
    {smallest}
        It applies to `X`.
    {encoding mu}
    step_epsilon : float, optional
        Another error for the step.
    {wires}

    Examples
    --------
    The first feature changes little between rows, so only its whitened value passes.

    >>> X, Xdot = np.diag([2, 1]), np.diag([0.2, 2])
    >>> projection = SlowProjection(X, Xdot, theta=0.5, delta=2)
    >>> op = EncodingProduct(projection, Whitening(X))
    >>> print((op.normalisation * op.block()).round(3) + 0)
    [[0.5 0. ]
     [0.  0. ]]
    """

    construction = "nested"
    _shows_encoding = False

    def __init__(
        self,
        X: Any,
        Xdot: Any,
        registers: Placement = None,
        *,
        theta: float,
        delta: float = 0.05,
        epsilon: float = 1e-5,
        floor: float | None = None,
        kappa_t: float | None = None,
        smallest: float | None = None,
        encoding: str = "triangular",
        mu: str | float | Sequence[float] = "frobenius",
        step_epsilon: float | None = None,
        wires: Placement = None,
    ) -> None:
        storage: dict[str, Any] = {"encoding": encoding, "mu": mu}
        X, Xdot = slow_data(X, Xdot, smallest, **storage)
        with quietly():
            Zdot = EncodingProduct(
                as_encoding(Xdot, "Xdot", **storage),
                Whitening(X, epsilon=epsilon, kappa_t=kappa_t, smallest=smallest, **storage),
            )
        step = _step(Zdot, theta, delta, epsilon if step_epsilon is None else step_epsilon, floor)
        stored = None if is_circuit(Xdot) else Xdot
        self._transform(Zdot, step, placed(registers, wires), theta=float(theta), Xdot=stored)

    @property
    def whitening(self) -> Whitening:
        """The whitening circuit inside, on its wires."""
        return self.encoding.factors[1]

    @property
    def normalisation(self) -> float:
        """1 for the projector; with `floor`, what the weighted projector is divided by."""
        function = self.function
        if isinstance(function, WeightedStepTarget):
            return 1 / (WEIGHTED_PEAK * function.floor * self.encoding.normalisation)
        return 1.0

    @property
    def error(self) -> float:
        """A bound on the block's error over its largest weight, as in `SlowFeatureMap`."""
        step, inverse = self.function, self.whitening.function
        weighted = isinstance(step, WeightedStepTarget)
        miss = step.error_when_moved(inverse.epsilon)
        error = projection_error(step.low / step.high, inverse.epsilon, miss, weighted)
        # No block exceeds 1, and this is the least weight that the block gives a slow direction.
        lowest = WEIGHTED_PEAK * step.floor / step.low if weighted else 1.0
        if inverse.cut:
            # What the whitening leaks of the removed directions is an additive error. It passes
            # once with the input, and once for each degree of the step, times the factor of
            # Gilyen, Su, Low and Wiebe's Lemma 23.
            norm = PEAK * (1 + inverse.epsilon) + inverse.leak
            factor = np.sqrt(2 / (1 - norm**2)) if norm < 1 else np.inf
            error += inverse.leak * (1 / PEAK + factor * max(step.counted_degree, 1)) / lowest
        return float(min(error, 1 + 1 / lowest))


def slow_data(X: Any, Xdot: Any, smallest: float | None, **storage: Any) -> tuple[Any, Any]:
    """Two stored matrices; or two block encodings, if either is one or `smallest` is stated."""
    if is_circuit([X, Xdot]) or smallest is not None:
        X, Xdot = as_encoding(X, "X", **storage), as_encoding(Xdot, "Xdot", **storage)
    else:
        X, Xdot = as_matrix(X, "X"), as_matrix(Xdot, "Xdot")
    require_same_features(X, Xdot, "X", "Xdot")
    return X, Xdot


def check_step(theta: float, delta: float, floor: float | None) -> None:
    """Refuse a threshold that no step can have."""
    if not (0 < theta < np.inf and 0 < delta < np.inf):
        raise ValueError(f"theta and delta must be positive, not {theta} and {delta}.")
    if floor is not None and not 0 < floor < theta:
        raise ValueError(f"floor must lie between 0 and theta = {theta}, not at {floor}.")


def _step(
    encoding: BlockTemplate, theta: float, delta: float, epsilon: float, floor: float | None
) -> StepTarget | WeightedStepTarget:
    check_step(theta, delta, floor)
    scale = encoding.normalisation
    low, high = float(theta / scale), float((1 + delta) * theta / scale)
    if floor is None:
        return StepTarget(low, high, epsilon)
    return WeightedStepTarget(float(floor / scale), low, high, epsilon)
