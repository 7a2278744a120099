"""The slow feature map: the whitening and the projection (Algorithm 1, steps 2 and 3)."""

from collections.abc import Hashable, Iterable, Sequence
from math import sqrt
from pkgutil import resolve_name
from typing import Any

from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.class_stack import LabelledRows, numbered_rows
from qsfa_pl.templates.base import is_circuit, quietly
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.registers import Registers
from qsfa_pl.templates.transforms.heralded import Heralded
from qsfa_pl.templates.transforms.map_error import epsilon_for, inner_share
from qsfa_pl.templates.transforms.projection import SlowProjection, check_step, slow_data

# These load on first use.
_PROJECTIONS = {
    "polar": "qsfa_pl.templates.transforms.polar_projection:PolarProjection",
    "stack": "qsfa_pl.templates.transforms.stack_projection:StackProjection",
}


class SlowFeatureMap(Heralded):
    r"""Whiten the feature register and project it onto the slow directions (Algorithm 1).

    Where the flag wire comes out 1, :math:`|x\rangle` has become
    :math:`A^+_{\le\theta,\delta} A_{\le\theta,\delta} B^{-1/2} |x\rangle`, divided by
    `normalisation`. `QSFA.template` gives this operator with the threshold found for you.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features), QRAM or block encoding
        Centred data.
    Xdot : array-like of shape (n_pairs, n_features), QRAM or block encoding
        Differences between rows. The stack construction takes `labels` instead.
    registers : Registers, optional
        Default: wires ``0, 1, ...`` for flag, work and feature.
    theta, delta : float
        Singular values of :math:`\dot Z` up to `theta` pass, and none from ``(1 + delta) * theta``.
        With each matrix divided by the root of its length, their squares are the delta values.
    floor : float, optional
        Weigh each slow direction by the inverse of its singular value. The weights level off for
        singular values below `floor`.
    kappa_t : float, optional
        The condition threshold. Above 1, singular values of `X` below ``s_max / kappa_t`` are
        removed; up to 1, it is the share to keep.
    smallest : float, optional
        A lower bound on the singular values of `X` that are not 0, instead of `kappa_t`. Without
        it, they are computed classically.
    encoding : {"triangular", "rows"}
        Store the square factor of each matrix, or its rows.
    mu : "frobenius", "best", float or sequence of floats
        The normalisation of the encodings, which `QRAMBlockEncode` describes.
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
        labels: Any = None,
        max_error: float | None = None,
        wires: Iterable[Hashable] | None = None,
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

        def build(epsilon: float) -> Any:
            if construction != "nested":
                return resolve_name(_PROJECTIONS[construction])(X, Xdot, epsilon=epsilon, **shared)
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
        return getattr(self.projection, "construction", "nested")

    @property
    def X(self) -> StoredMatrix:
        """The data, or None if it was given as a block encoding."""
        return getattr(self.whitening.X, "top", self.whitening.X)

    def _details(self) -> list[str]:
        step = self.projection
        if self.construction == "nested":
            return [f"theta={step.function.low * step.encoding.normalisation:.3g}"]
        return [f"theta={step.hyperparameters['theta']:.3g}", self.construction]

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
