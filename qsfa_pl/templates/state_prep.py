"""A vector as a quantum state."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.matrices import real_array
from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates.base import Parts, Template
from qsfa_pl.templates.multiplexer import cascade, cascade_parts


class QRAMStatePrep(Template):
    r"""Prepare :math:`|x\rangle = \sum_j x_j |j\rangle / \|x\|` from :math:`|0\rangle`.

    Each level of the KP-tree of ``x`` is one multiplexed RY. On :math:`n` wires that makes
    :math:`2^n - 1` RY and :math:`2^n - n - 1` CNOT gates, with signs exact and no global phase.
    The operator is differentiable in ``x``, except where two sibling entries are both zero.

    Parameters
    ----------
    x : array-like of shape (n_features,) or (batch, n_features)
        Real and not zero. It is normalised, and padded with zeros.
    wires : iterable
        At least ``log2(n_features)`` wires, such as ``registers.feature``.

    Examples
    --------
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     QRAMStatePrep([2, -1, 2], wires=["a", "b"])
    ...     return qp.state()
    >>> np.allclose(circuit(), [2 / 3, -1 / 3, 2 / 3, 0])
    True
    """

    num_params = 1
    ndim_params = (1,)

    def __init__(self, x: Any, wires: Iterable[Hashable] | Hashable) -> None:
        x, values = as_vectors(x)
        labels = qp.wires.Wires(wires)
        needed = max(1, qubits(qp.math.shape(x)[-1]))
        if len(labels) < needed:
            raise ValueError(
                f"{qp.math.shape(x)[-1]} amplitudes need {needed} wires, not {len(labels)}."
            )
        if values is not None and not values.any(axis=-1).all():
            raise ValueError("The zero vector is no quantum state. Give x a non-zero entry.")
        super().__init__(x, wires=labels)

    def _gates(self) -> list[Operator]:
        return load(self.data[0], list(self.wires))

    def _parts(self, estimate: bool) -> Parts:
        return cascade_parts(0, len(self.wires))


def as_vectors(x: Any) -> tuple[Any, np.ndarray | None]:
    """`x` in float64, still trainable if it was, and its values unless it is being traced."""
    if isinstance(x, list | tuple) and qp.math.get_deep_interface(x) != "numpy":
        x = qp.math.stack(x)
    values = None
    if qp.math.get_interface(x) == "numpy":
        x = values = real_array(x, "x", copy=None)
    elif not qp.math.is_abstract(x):
        values = real_array(qp.math.unwrap([x])[0], "x")
        if qp.math.get_dtype_name(x) != "float64":
            x = qp.math.cast(x, "float64")
    shape = tuple(qp.math.shape(x))
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(f"x must have shape (n_features,) or (batch, n_features), not {shape}.")
    return x, values


def pad(x: Any, size: int) -> Any:
    """Extend the last axis with zeros."""
    *batch, length = qp.math.shape(x)
    zeros = qp.math.convert_like(np.zeros((*batch, size - length)), x)
    return qp.math.concatenate([x, zeros], axis=-1)


def load(x: Any, wires: list[Hashable]) -> list[Operator]:
    """The gates that prepare `x`, in whichever array library it comes."""
    nodes = pad(x, 1 << len(wires))
    largest = qp.math.max(qp.math.abs(nodes), axis=-1, keepdims=True)
    nodes = nodes / qp.math.where(largest > 0, largest, 1.0)
    levels: list[Any] = []
    for _ in wires:
        left, right = nodes[..., ::2], nodes[..., 1::2]
        # Empty subtrees get the angle 0 through a detour that keeps gradients finite.
        empty = left**2 + right**2 == 0
        left = qp.math.where(empty, 1.0, left)
        levels.insert(0, 2 * qp.math.arctan2(right, left))
        nodes = qp.math.where(empty, 0.0, qp.math.sqrt(left**2 + right**2))
    return cascade(levels, wires)
