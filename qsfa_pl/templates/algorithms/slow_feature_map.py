"""The slow feature map: the whitening and the projection (Algorithm 1, steps 2 and 3)."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.linalg.stacked import Stacked
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.registers import Registers
from qsfa_pl.templates.transforms.heralded import Heralded
from qsfa_pl.templates.transforms.map_error import epsilon_for, inner_share
from qsfa_pl.templates.transforms.polar_projection import PolarProjection
from qsfa_pl.templates.transforms.projection import SlowProjection, check_step, slow_data
from qsfa_pl.templates.transforms.whitening import Whitening

CONSTRUCTIONS = ("nested", "polar")
Projection = SlowProjection | PolarProjection


class SlowFeatureMap(Heralded):
    r"""Whiten the feature register and project it onto the slow directions (Algorithm 1).

    Where the flag wire comes out 1, :math:`|x\rangle` has become
    :math:`A^+_{\le\theta,\delta} A_{\le\theta,\delta} B^{-1/2} |x\rangle`, divided by
    `normalisation`. `QSFA.template` gives this operator with the threshold found for you.

    Parameters
    ----------
    X, Xdot, registers, theta, delta, floor, kappa_t, smallest, encoding, mu, wires
        As in `SlowProjection`. `X` and `Xdot` may be block encodings.
    epsilon : float
        The error of the whitening and of the step. The map's own `error` is larger.
    construction : {"nested", "polar"}
        ``"nested"`` is the paper's circuit. ``"polar"`` gives the same distances, in a rotated
        basis, from the `PolarFactor` of a `StackedEncoding` of `X` and `Xdot`. Its step has a
        degree that does not grow with the condition number. It removes the directions below
        `kappa_t` classically, from the stored rows. With `smallest`, the rows of `Xdot` must lie in
        the span of those of `X`, as differences of them do.
    max_error : float, optional
        Instead of `epsilon`: choose each polynomial's error so that `error` is at most this.

    Examples
    --------
    The first feature barely changes between rows, so it is the slow one.

    >>> X = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / 2
    >>> Xdot = np.array([[0.1, 2], [-0.1, 2]]) / np.sqrt(2)
    >>> registers = layout(X, Xdot)
    >>> @qp.qnode(qp.device("qsfa.emulator"))
    ... def success(x):
    ...     QRAMStatePrep(x, registers.feature)
    ...     SlowFeatureMap(X, Xdot, registers, theta=0.5, delta=2)
    ...     return qp.probs(registers.flag)
    >>> success(np.eye(2))[:, 1].round(3).tolist()
    [0.64, 0.0]
    """

    def __init__(
        self,
        X: Any,
        Xdot: Any,
        registers: Registers | None = None,
        *,
        theta: float,
        delta: float = 0.05,
        epsilon: float = 1e-5,
        floor: float | None = None,
        kappa_t: float | None = None,
        smallest: float | None = None,
        encoding: str = "triangular",
        mu: str | float | Sequence[float] = "frobenius",
        construction: str = "nested",
        max_error: float | None = None,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        if construction not in CONSTRUCTIONS:
            raise ValueError(f"construction must be 'nested' or 'polar', not {construction!r}.")
        X, Xdot = slow_data(X, Xdot, smallest, encoding=encoding, mu=mu)
        check_step(theta, delta, floor)
        shared: dict[str, Any] = {"theta": theta, "delta": delta, "floor": floor}
        shared |= {"kappa_t": kappa_t, "smallest": smallest, "encoding": encoding, "mu": mu}

        def build(epsilon: float) -> Projection:
            if construction == "polar":
                return PolarProjection(X, Xdot, epsilon=epsilon, **shared)
            inner = epsilon if max_error is None else inner_share(1 / (1 + delta), epsilon)
            return SlowProjection(X, Xdot, epsilon=inner, step_epsilon=epsilon, **shared)

        with quietly():
            if max_error is not None:
                epsilon = epsilon_for(max_error, lambda tried: _map_error(build(tried)))
            projection = build(epsilon)
            both = EncodingProduct(projection, projection.whitening)
        super().__init__(both, registers, wires=wires)

    @property
    def projection(self) -> Projection:
        """Step 3, on its wires."""
        return self.template.factors[0]

    @property
    def whitening(self) -> Whitening:
        """Step 2, on its wires. In the polar construction it whitens by the stack."""
        return self.template.factors[1]

    @property
    def construction(self) -> str:
        """``"nested"`` or ``"polar"``."""
        return "polar" if isinstance(self.projection, PolarProjection) else "nested"

    @property
    def X(self) -> StoredMatrix:
        """The data, or None if it was given as a block encoding."""
        whitened = self.whitening.X
        return whitened.top if isinstance(whitened, Stacked) else whitened

    @property
    def error(self) -> float:
        r"""A bound on how far any output is from exact SFA's, for a whitened input of length 1.

        With ``T = normalisation * block()`` and the exact map ``W``, it bounds the spectral norm of
        :math:`(T - W) B^{1/2}`; with `floor`, over the largest weight. It holds if no singular
        value of :math:`\dot Z` lies within the step or below `floor`, where there is no exact map.
        """
        return _map_error(self.projection)


def _map_error(projection: Projection) -> float:
    """The error of a product: that of each factor, times the largest size of the other."""
    whitening = projection.whitening.function.epsilon
    return projection.error * (1 + whitening) + projection.largest_gain * whitening
