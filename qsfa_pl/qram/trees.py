"""KP-trees: binary trees whose nodes hold the squared norm of the leaves below them."""

from typing import Any

import numpy as np


def qubits(size: int) -> int:
    """Qubits that address `size` things."""
    return (int(size) - 1).bit_length()


def feature_qubits(n_features: int) -> int:
    """The wires of a feature register, which has at least one."""
    return max(1, qubits(n_features))


def build(squares: np.ndarray, depth: int) -> np.ndarray:
    """Trees over the last axis. Node 1 is the root, and node ``i`` has children ``2i, 2i + 1``."""
    nodes = np.zeros((*squares.shape[:-1], 2 << depth))
    nodes[..., 1 << depth :][..., : squares.shape[-1]] = squares
    for level in reversed(range(depth)):
        children = nodes[..., 2 << level : 4 << level]
        nodes[..., 1 << level : 2 << level] = children[..., ::2] + children[..., 1::2]
    return nodes


def update(nodes: np.ndarray, leaf: int, square: float) -> np.ndarray:
    """Set one leaf, and the nodes on its path to the root. A tree that is too small is regrown."""
    if leaf >= len(nodes) // 2:
        nodes = build(leaves(nodes), qubits(leaf + 1))
    node = len(nodes) // 2 + leaf
    nodes[node] = square
    while node := node // 2:
        nodes[node] = nodes[2 * node] + nodes[2 * node + 1]
    return nodes


def leaves(nodes: np.ndarray) -> np.ndarray:
    """The lowest level."""
    return nodes[..., nodes.shape[-1] // 2 :]


def angles(nodes: np.ndarray, signs: Any = 1.0) -> list[np.ndarray]:
    """The RY angles ``2 atan2(right, left)`` of each level; the leaves carry `signs`."""
    norms = np.sqrt(nodes)
    leaves(norms)[...] *= signs
    levels = [norms[..., 2 << level : 4 << level] for level in range(qubits(norms.shape[-1]) - 1)]
    return [2 * np.arctan2(level[..., 1::2], level[..., ::2]) for level in levels]


def angles_of(values: np.ndarray, depth: int) -> list[np.ndarray]:
    """The angles of trees built over the last axis of `values`, padded with zeros."""
    largest = np.abs(values).max(axis=-1, keepdims=True)
    padded = np.zeros((*values.shape[:-1], 1 << depth))
    padded[..., : values.shape[-1]] = values / np.where(largest > 0, largest, 1)
    return angles(build(np.square(padded), depth), np.where(padded < 0, -1.0, 1.0))
