"""The queries: the unitaries of Corollary 1, which prepare a matrix, and that for one vector."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.arrays import require_constant
from qsfa_pl.qram.rounding import checked_bits, rounded, rounded_directions
from qsfa_pl.qram.store import Snapshot, as_matrix
from qsfa_pl.qram.trees import angles_of, feature_qubits, qubits
from qsfa_pl.templates.base import Parts, Template
from qsfa_pl.templates.data.loading import cascade, load, needs_turn, spread, turn_angles
from qsfa_pl.templates.plumbing.registers import Placement, feature_wires_of, placed, take
from qsfa_pl.templates.plumbing.tensors import as_vectors


class Query(Template):
    """A KP-tree on the last wires, for each value of the first ``n_index`` wires."""

    is_query = True

    def _levels(self) -> Sequence[Any]:
        """The angles of each level, as `cascade` takes them."""
        return self.data

    def _gates(self) -> list[Operator]:
        return cascade(self._levels(), self.wires)

    def _parts(self, estimate: bool) -> Parts:
        n_index = self.hyperparameters.get("n_index", 0)
        rotations = (1 << len(self.wires)) - (1 << n_index)
        flips = rotations - (len(self.wires) - n_index)
        return [(qp.RY(0.0, 0), rotations), (qp.CNOT([0, 1]), flips)]


class QRAMNorms(Query):
    r"""The paper's :math:`V: |0\rangle \to \sum_i \|x(i)\| |i\rangle / \|X\|_F`, on the index.

    Followed by `QRAMRows`, it prepares :math:`|X\rangle`: step 1 of Algorithm 1.

    Parameters
    ----------
    data : array-like of shape (n_rows, n_features) or QRAM
        The matrix :math:`X`.
    {registers}
    label : optional
        A class of the `QRAM`, for :math:`V_k`.
    angle_bits : int, optional
        Load the norms of the matrix that `QRAMRows` and `QRAMBlockEncode` hold with their angles
        rounded to this many bits. A row whose norm rounds to zero is a zero row.
    wires : iterable, optional
        Instead of `registers`: the index wires.

    Examples
    --------
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     QRAMNorms([[3, 0], [0, -4]], wires=["index"])
    ...     return qp.probs("index")
    >>> print(circuit())
    [0.36 0.64]
    """

    def __init__(
        self,
        data: Any,
        registers: Placement = None,
        *,
        label: Hashable = None,
        angle_bits: int | None = None,
        wires: Placement = None,
    ) -> None:
        matrix = rounded(as_matrix(data, "data", label), angle_bits)
        if matrix.frobenius == 0:
            raise ValueError("The zero matrix is no quantum state. Give it a non-zero entry.")
        labels = take(placed(registers, wires), index=qubits(matrix.shape[0]))
        super().__init__(wires=labels, matrix=matrix)

    def _widths(self) -> dict[str, int]:
        return {"index": len(self.wires)}

    def _levels(self) -> list[np.ndarray]:
        matrix, depth = self.hyperparameters["matrix"], len(self.wires)
        if isinstance(matrix, Snapshot) and len(matrix.norm_angles()) == depth:
            return matrix.norm_angles()
        return angles_of(np.hypot.reduce(np.abs(matrix.rows()), axis=1), depth)


class QRAMRows(Query):
    r"""The paper's :math:`U: |i\rangle|0\rangle \to |i\rangle|x(i)\rangle`, on index and feature.

    A zero row, or an address with no row, leaves :math:`|0\rangle`. After `QRAMNorms`, it completes
    :math:`|X\rangle = \sum_{ij} X_{ij} |i\rangle |j\rangle / \|X\|_F`.

    Parameters
    ----------
    data : array-like of shape (n_rows, n_features) or QRAM
        The matrix :math:`X`.
    {registers}
    label : optional
        A class of the `QRAM`, for :math:`U_k`.
    {angle_bits}
    wires : iterable, optional
        Instead of `registers`: the index wires, then the feature wires.

    Examples
    --------
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def second_row():
    ...     qp.X("index")
    ...     QRAMRows([[1, 0], [3, -4]], wires=["index", "feature"])
    ...     return qp.probs("feature")
    >>> print(second_row())
    [0.36 0.64]
    """

    def __init__(
        self,
        data: Any,
        registers: Placement = None,
        *,
        label: Hashable = None,
        angle_bits: int | None = None,
        wires: Placement = None,
    ) -> None:
        matrix = rounded(as_matrix(data, "data", label), angle_bits)
        n, d = matrix.shape
        labels = take(placed(registers, wires), index=qubits(n), feature=feature_qubits(d))
        super().__init__(wires=labels, matrix=matrix, n_index=qubits(n))

    def _widths(self) -> dict[str, int]:
        n_index = self.hyperparameters["n_index"]
        return {"index": n_index, "feature": len(self.wires) - n_index}

    def _levels(self) -> list[np.ndarray]:
        matrix, n_index = self.hyperparameters["matrix"], self.hyperparameters["n_index"]
        if isinstance(matrix, Snapshot):
            return spread(matrix.row_angles(), n_index)
        return spread(angles_of(matrix.rows(), len(self.wires) - n_index), n_index)


class QRAMStatePrep(Query):
    r"""Prepare :math:`|x\rangle = \sum_j x_j |j\rangle / \|x\|` from :math:`|0\rangle`.

    Each level of the KP-tree of ``x`` is one multiplexed RY. On :math:`n` wires that makes
    :math:`2^n - 1` RY and :math:`2^n - n - 1` CNOT gates, with signs exact and no global phase.
    The operator is differentiable in ``x``. Where a trainable ``x`` has two neighbouring zeros,
    that takes one more RY on each wire.

    Parameters
    ----------
    x : array-like of shape (n_features,) or (batch, n_features)
        Real and not zero. It is normalised, and padded with zeros.
    wires : iterable, Registers or dict
        At least ``log2(n_features)`` wires. Of registers, the feature wires are used.
    angle_bits : int, optional
        Round every RY angle to a multiple of ``2 pi / 2**angle_bits``. The operator's data is then
        the rounded unit vector, and `by_lookup` can load it from tables. `x` must be constant.

    Examples
    --------
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     QRAMStatePrep([2, -1, 2], wires=["a", "b"])
    ...     return qp.state()
    >>> print(circuit().real.round(3) + 0)
    [ 0.667 -0.333  0.667  0.   ]
    """

    num_params = 1
    own_ndims = (1,)

    def __init__(
        self, x: Any, wires: Placement | Hashable, *, angle_bits: int | None = None
    ) -> None:
        x, values = as_vectors(x)
        labels = feature_wires_of(wires)
        length = qp.math.shape(x)[-1]
        if len(labels) < (needed := feature_qubits(length)):
            raise ValueError(f"{length} amplitudes need {needed} wires, not {len(labels)}.")
        if values is not None and not values.any(axis=-1).all():
            raise ValueError("The zero vector is no quantum state. Give x a non-zero entry.")
        if angle_bits is not None:
            require_constant(x, "With angle_bits, x")
            angle_bits = checked_bits(angle_bits)
            x = rounded_directions(np.asarray(values), angle_bits)
        super().__init__(x, wires=labels, angle_bits=angle_bits)

    def _gates(self) -> list[Operator]:
        return load(self.data[0], list(self.wires))

    def _parts(self, estimate: bool) -> Parts:
        turn = turn_angles(needs_turn(self.data[0]), len(self.wires))
        return [*super()._parts(estimate), (qp.RY(0.0, 0), len(turn))]


class Levels(Query):
    """A query that is given by its angles: the levels of a KP-tree for its last wires.

    Templates whose data can be trained decompose into these. Each subclass goes by the name of the
    public query that it stands for.
    """

    @classmethod
    def of(cls, levels: Sequence[Any], wires: Sequence[Hashable]) -> Self:
        """The query with these angles, each level as `cascade` takes it."""
        return cls.assemble(levels, wires, {"n_index": len(wires) - len(levels)})

    @classmethod
    def counted(cls, like: Sequence[Any], wires: Sequence[Hashable], depth: int) -> Self:
        """A query that is only counted. The vectors `like` give its batch and array library."""
        return cls.assemble(like if depth else (), wires, {"n_index": len(wires) - depth})

    @property
    def ndim_params(self) -> tuple[int, ...]:
        """Each level is a vector."""
        return (1,) * len(self.data)


class RootLevel(Levels):
    shown_as = "QRAMStatePrep"

    def label(self, decimals: Any = None, base_label: str | None = None, cache: Any = None) -> str:
        """The box of one wire has room for a few letters only."""
        return base_label or "Prep"


class NormLevels(Levels):
    shown_as = "QRAMNorms"


class RowLevels(Levels):
    shown_as = "QRAMRows"
