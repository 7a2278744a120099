"""The slow feature map: the whitening and the projection (Algorithm 1, steps 2 and 3)."""

from collections.abc import Sequence
from math import sqrt
from pkgutil import resolve_name
from typing import Any

from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.class_stack import LabelledRows, numbered_rows
from qsfa_pl.templates.base import Template, is_circuit, quietly
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.registers import Placement, check_encoding
from qsfa_pl.templates.transforms.heralded import Heralded
from qsfa_pl.templates.transforms.map_error import epsilon_for, inner_share
from qsfa_pl.templates.transforms.projection import SlowProjection, check_step, slow_data

PROJECTIONS = {
    "polar": ("qsfa_pl.templates.transforms.polar_projection", "PolarProjection"),
    "stack": ("qsfa_pl.templates.transforms.stack_projection", "StackProjection"),
}
"""The file and the class of each other construction. They load on first use."""


class SlowFeatureMap(Heralded):
    r"""Whiten the feature register and project it onto the slow directions (Algorithm 1).

    Where the flag wire comes out 1, :math:`|x\rangle` has become
    :math:`A^+_{\le\theta,\delta} A_{\le\theta,\delta} B^{-1/2} |x\rangle`, divided by
    `normalisation`. `QSFA.template` gives this operator with the threshold found for you.

    Parameters
    ----------
    {X Xdot}
        The stack construction takes `labels` instead.
    {registers}
        Those are the flag, then the work and the feature wires.
    {theta floor kappa_t}
        It applies to `X`.
    {smallest}
        It applies to `X`.
    {encoding mu}
    epsilon : float
        The error of the whitening and of the step. The map's own `error` is larger.
    construction : {"nested", "polar", "stack"}
        ``"nested"`` is the paper's circuit. ``"polar"`` gives the same distances, in a rotated
        basis, from the `PolarFactor` of a `StackedEncoding` of `X` and `Xdot`. Its step has a
        degree that does not grow with the condition number. It removes the directions below
        `kappa_t` classically, from the stored rows. With `smallest`, the rows of `Xdot` must lie in
        the span of those of `X`, as differences of them do. ``"stack"`` needs `labels`, and takes
        by far the fewest queries. Its output has one amplitude for each class. All its fast
        directions lie just above :math:`\sqrt 2`, so it is shortest if `delta` reaches that far.
    labels : array-like of shape (n_rows,), optional
        For the stack construction, the class of each row of an array `X`. They stand for an `Xdot`
        of all pairs within classes, each with the weight of one over its class's size.
    max_error : float, optional
        Instead of `epsilon`: choose each polynomial's error so that `error` is at most this.
    wires : iterable, optional
        Instead of `registers`: the flag, the work wires, then the feature wires.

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
        Xdot: Any = None,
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
        construction: str = "nested",
        labels: Any = None,
        max_error: float | None = None,
        wires: Placement = None,
    ) -> None:
        if construction not in ("nested", "polar", "stack"):
            raise ValueError(
                f"construction must be 'nested', 'polar' or 'stack', not {construction!r}."
            )
        shared: dict[str, Any] = {"theta": theta, "delta": delta, "floor": floor}
        shared |= {"encoding": encoding, "mu": mu}
        if construction == "stack":
            X, Xdot = _stack_data(X, Xdot, labels, kappa_t, smallest)
        elif Xdot is None or labels is not None:
            raise ValueError(f"construction={construction!r} takes Xdot, and 'stack' takes labels.")
        else:
            X, Xdot = slow_data(X, Xdot, smallest, encoding=encoding, mu=mu)
            shared |= {"kappa_t": kappa_t, "smallest": smallest}
        check_step(theta, delta, floor)
        check_encoding(encoding)

        def build(epsilon: float) -> Any:
            if construction != "nested":
                kind = resolve_name(":".join(PROJECTIONS[construction]))
                return kind(X, Xdot, epsilon=epsilon, **shared)
            inner = epsilon if max_error is None else inner_share(1 / (1 + delta), epsilon)
            return SlowProjection(X, Xdot, epsilon=inner, step_epsilon=epsilon, **shared)

        with quietly():
            if max_error is not None:
                epsilon = epsilon_for(max_error, lambda tried: _map_error(build(tried)))
            projection = build(epsilon)
            both = EncodingProduct(projection, projection.whitening)
        super().__init__(both, registers, wires=wires)

    @property
    def projection(self) -> Any:
        """The projection onto the slow directions, on its wires."""
        return self.template.factors[0]

    @property
    def whitening(self) -> Any:
        """The whitening, on its wires. The other constructions whiten by their stacks."""
        return self.template.factors[1]

    @property
    def construction(self) -> str:
        """``"nested"``, ``"polar"`` or ``"stack"``."""
        return self.projection.construction

    @property
    def X(self) -> StoredMatrix:
        """The data, or None if it was given as a block encoding."""
        return getattr(self.whitening.X, "top", self.whitening.X)

    def _wrapped(self) -> list[Template]:
        return []

    def _details(self) -> list[str]:
        theta = f"theta={self.projection.hyperparameters['theta']:.3g}"
        return [theta] if self.construction == "nested" else [theta, self.construction]

    @property
    def error(self) -> float:
        r"""A bound on how far any output is from exact SFA's, for a whitened input of length 1.

        With ``T = normalisation * block()`` and the exact map ``W``, it bounds the spectral norm of
        :math:`(T - W) B^{1/2}`; with `floor`, over the largest weight. It holds if no singular
        value of :math:`\dot Z` lies within the step or below `floor`, where there is no exact map.
        The polar and the stack construction give ``W`` with its output in another basis.
        """
        return _map_error(self.projection)


def _map_error(projection: Any) -> float:
    """The error of a product: that of each factor, times the largest size of the other."""
    whitening = projection.whitening.function.epsilon
    return projection.error * (1 + whitening) + projection.largest_gain * whitening


def _stack_data(
    X: Any, Xdot: Any, labels: Any, kappa_t: float | None, smallest: float | None
) -> tuple[StoredMatrix, LabelledRows]:
    """The data and its classes. What the stack cannot give is refused."""
    if labels is None or Xdot is not None:
        raise ValueError(
            "construction='stack' needs class labels in place of Xdot. They stand for all pairs "
            "within classes (no n_derivatives), with pair_weights='class' unless the classes are "
            "of one size. For any other pairs, use construction='polar'."
        )
    if is_circuit(X) or kappa_t is not None or smallest is not None:
        raise ValueError(
            "construction='stack' takes stored rows, without kappa_t or smallest. Use "
            "construction='polar', or for ill-conditioned data an estimator's shrinkage."
        )
    if isinstance(labels, LabelledRows):
        return X, labels
    rows, numbers = numbered_rows(X, labels)
    labelled = LabelledRows.of(rows * sqrt(len(rows)), numbers)
    return labelled.data, labelled
