"""KP-trees as multiplexed RY rotations, with angles that can be differentiated, at zeros too.

The angle of two neighbouring leaves is their direction. Where both are zero it has no derivative,
and the gates would report a gradient of 0 for them; near zero, the gradient drowns in rounding. So
trainable data with such a pair is *turned*: the tree loads it in a rotated basis, where it has no
zeros, and one more RY on each wire rotates it back. The state is the same, and so are the CNOTs.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.templates.plumbing.tensors import is_trainable, like, pad, scaled, values_of

# A pair that is this share of the largest entry costs its gradient three digits.
_WEAK = 1e-3
# Around pi / 4 a turn spreads both sparse and constant vectors. Irregular angles keep round
# numbers from cancelling. There is one for each wire of the largest state that could be loaded.
_TURNS = np.random.default_rng(0).uniform(0.6, 1.0, 64)


def needs_turn(x: Any, others: Any = 0.0) -> Any:
    """Whether trainable vectors have a pair near zero, beside their largest entry and `others`.

    While `x` is being compiled the answer is traced too.
    """
    if not is_trainable(x):
        return False
    values = values_of(x, "x")
    sizes = qp.math.abs(x if values is None else values)
    length = qp.math.shape(sizes)[-1]
    sizes = pad(sizes, length + length % 2)
    pairs = sizes[..., ::2] + sizes[..., 1::2]
    largest = qp.math.max(sizes, axis=-1, keepdims=True) + others
    weak = qp.math.any(pairs <= _WEAK * largest)
    return weak if qp.math.is_abstract(weak) else bool(weak)


def largest_entry(tensor: Any) -> Any:
    """The size of the largest entry, as a constant."""
    values = values_of(tensor, "The matrix")
    return qp.math.max(qp.math.abs(tensor)) if values is None else float(np.abs(values).max())


def turn_angles(turn: Any, n_wires: int) -> list[Any]:
    """The angle of each wire's turn; no angles if none is needed, and zeros if that is unknown."""
    is_possible = qp.math.is_abstract(turn) or turn
    return [float(angle) * turn for angle in _TURNS[:n_wires]] if is_possible else []


def turned(x: Any, angles: Sequence[Any]) -> Any:
    """The last axis of `x` after RY by minus each angle, the first on its most significant bit."""
    *batch, size = qp.math.shape(x)
    for bit, angle in enumerate(angles):
        halves = qp.math.reshape(x, (*batch, 1 << bit, 2, -1))
        zero, one = halves[..., 0, :], halves[..., 1, :]
        cos, sin = qp.math.cos(angle / 2), qp.math.sin(angle / 2)
        x = qp.math.stack([zero * cos + one * sin, one * cos - zero * sin], axis=-2)
    return qp.math.reshape(x, (*batch, size))


def rotations(angles: Sequence[Any], wires: Sequence[Hashable]) -> list[Operator]:
    """The gates that undo `turned`."""
    return [qp.RY(angle, wire) for angle, wire in zip(angles, wires, strict=False)]


def tree_angles(nodes: Any) -> tuple[list[Any], Any]:
    """The angles of each level of the trees over the last axis, and the norms at their roots."""
    levels: list[Any] = []
    while qp.math.shape(nodes)[-1] > 1:
        left, right = nodes[..., ::2], nodes[..., 1::2]
        # Empty subtrees get the angle 0 through a detour that keeps gradients finite.
        empty = left**2 + right**2 == 0
        left = qp.math.where(empty, 1.0, left)
        levels.insert(0, 2 * qp.math.arctan2(right, left))
        nodes = qp.math.where(empty, 0.0, qp.math.sqrt(left**2 + right**2))
    return levels, nodes[..., 0]


def levels_of(x: Any, n_wires: int, turn: Sequence[Any]) -> list[Any]:
    """The angles of the tree that loads `x` after its `turn_angles`, in its own array library."""
    return tree_angles(turned(scaled(pad(x, 1 << n_wires)), turn))[0]


def load(x: Any, wires: list[Hashable]) -> list[Operator]:
    """The gates that prepare `x`."""
    turn = turn_angles(needs_turn(x), len(wires))
    return cascade(levels_of(x, len(wires), turn), wires) + rotations(turn, wires)


def cascade(levels: Sequence[Any], wires: Sequence[Hashable]) -> list[Operator]:
    """Gates that load one level after another onto the last wires, which start in ``|0>``.

    Each level is controlled by all the wires before its target, and has one angle for each of
    their values on its last axis. A first axis is a batch.
    """
    wires = list(wires)
    start = len(wires) - len(levels)
    return [
        gate
        for target, angles in enumerate(levels, start)
        for gate in _level(angles, wires[:target], wires[target])
    ]


def spread(levels: Sequence[Any], n_controls: int) -> list[Any]:
    """Turn the angles of one tree for each control value into the levels of one `cascade`."""
    return [qp.math.reshape(pad(level, 1 << n_controls, axis=0), (-1,)) for level in levels]


def _level(angles: Any, controls: list[Hashable], target: Hashable) -> list[Operator]:
    """Alternate RY and CNOT along a Gray code.

    The CNOT that would close the code, from the first control, is left out. The target starts in
    ``|0>``, where ``X RY(t) = RY(pi - t)``, so the angles make up for it.
    """
    size = 1 << len(controls)
    steps = np.arange(size)
    if controls:
        upper = steps >= size // 2
        angles = angles * like(np.where(upper, -1, 1), angles) + like(np.pi * upper, angles)
    batch = tuple(qp.math.shape(angles)[:-1])
    for bit in range(len(controls)):
        pairs = qp.math.reshape(angles, (*batch, -1, 2, 1 << bit))
        zero, one = pairs[..., 0, :], pairs[..., 1, :]
        angles = qp.math.stack([zero + one, zero - one], axis=-2) / 2
    angles = qp.math.T(qp.math.reshape(angles, (*batch, size)))
    flips = [qp.CNOT([control, target]) for control in reversed(controls)]
    gates = [qp.RY(angles[0], target)]
    for step in range(1, size):
        gates += flips[(step & -step).bit_length() - 1], qp.RY(angles[step ^ step >> 1], target)
    return gates
