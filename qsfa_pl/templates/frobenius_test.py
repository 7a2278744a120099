"""Algorithm 2."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.qram.trees import qubits
from qsfa_pl.templates.base import Parts, Template, quietly
from qsfa_pl.templates.block import BlockTemplate
from qsfa_pl.templates.heralded import Heralded
from qsfa_pl.templates.multiplexer import cascade_parts
from qsfa_pl.templates.registers import Registers, feature_qubits, take
from qsfa_pl.templates.state_prep import as_vectors, load, pad


class FrobeniusTest(Template):
    r"""The Hadamard test of Algorithm 2. The test wire comes out 1 with probability

    .. math:: F_k(x) = \frac{\|X_k - X(0)\|_F^2}{2 (\|X_k\|_F^2 + \|X(0)\|_F^2)},

    where :math:`X(0)` repeats the row ``x``. One KP-tree over the test, index and feature wires
    prepares :math:`|0\rangle|X(0)\rangle + |1\rangle|X_k\rangle`; its three groups of levels are
    the algorithm's three preparation steps.

    Parameters
    ----------
    x : array-like of shape (n_features,) or (batch, n_features)
        The test point. It may be zero.
    rows : array-like of shape (n_rows, n_features) or QRAM
        The class. The index register must number its rows.
    registers : Registers, optional
        Default: wires ``0, 1, ...`` for test, flag (with a map), index, work and feature.
    feature_map : SlowFeatureMap or block template, optional
        Applied to the feature register before the Hadamard gate. :math:`F_k` in the mapped space is
        then the probability of 1 on the test wire, given 1 on the flag.
    label : optional
        The class to take from a `QRAM`.

    Examples
    --------
    >>> @qp.qnode(qp.device("lightning.qubit"))
    ... def distance(x):
    ...     FrobeniusTest(x, [[1, 0], [0, 1]])
    ...     return qp.probs(0)
    >>> float(distance([1, 0])[1].round(6))
    0.25
    """

    num_params = 1
    ndim_params = (1,)

    def __init__(
        self,
        x: Any,
        rows: Any,
        registers: Registers | None = None,
        *,
        feature_map: Heralded | BlockTemplate | None = None,
        label: Hashable = None,
    ) -> None:
        (x, values), matrix = as_vectors(x), as_matrix(rows, "rows", label)
        n, d = matrix.shape
        if label is None and len(getattr(rows, "classes", ())) > 1:
            raise ValueError(f"Choose one class of the QRAM with label=: one of {rows.classes}.")
        if qp.math.shape(x)[-1] != d:
            raise ValueError(f"x has {qp.math.shape(x)[-1]} features, but the rows have {d}.")
        if matrix.frobenius == 0 and values is not None and not values.any(axis=-1).all():
            raise ValueError("x and all rows are zero, and the zero vector is no quantum state.")
        work = 0
        if feature_map is not None:
            if not isinstance(feature_map, Heralded):
                feature_map = Heralded(feature_map)
            feature_map = feature_map.nested()
            work, (_, taken) = feature_map.template.n_work, feature_map.template.shape
            if taken != d:
                raise ValueError(f"feature_map takes {taken} features, but the rows have {d}.")
        wires = take(
            registers,
            test=1,
            flag=int(feature_map is not None),
            index=qubits(n),
            work=work,
            feature=feature_qubits(d),
        )
        super().__init__(x, wires=wires, rows=matrix, feature_map=feature_map)

    @property
    def rows(self) -> StoredMatrix:
        """The class."""
        return self.hyperparameters["rows"]

    @property
    def index_wires(self) -> list[Hashable]:
        """The wires that number the rows."""
        start = 1 + (self.hyperparameters["feature_map"] is not None)
        return list(self.wires[start : start + qubits(self.rows.shape[0])])

    @property
    def feature_map(self) -> Heralded | None:
        """The map, on its wires."""
        if (op := self.hyperparameters["feature_map"]) is None:
            return None
        with quietly():
            return op.on([self.wires[1], *self.wires[2 + len(self.index_wires) :]])

    def _loaded_wires(self) -> list[Hashable]:
        feature = self.wires[-feature_qubits(self.rows.shape[1]) :]
        return [self.wires[0], *self.index_wires, *feature]

    def _after_loading(self) -> list[Operator]:
        mapped = [] if self.feature_map is None else [self.feature_map]
        return [*mapped, qp.Hadamard(self.wires[0])]

    def _gates(self) -> list[Operator]:
        (n, d), x = self.rows.shape, self.data[0]
        width = 1 << feature_qubits(d)
        half, batch = width << qubits(n), tuple(qp.math.shape(x)[:-1])
        repeated = pad(qp.math.concatenate([pad(x, width)] * n, axis=-1), half)
        rows = np.tile(pad(pad(self.rows.rows(), width).ravel(), half), (*batch, 1))
        state = qp.math.concatenate([repeated, qp.math.convert_like(rows, x)], axis=-1)
        return load(state, self._loaded_wires()) + self._after_loading()

    def _parts(self, estimate: bool) -> Parts:
        after = [(op, 1) for op in self._after_loading()]
        return cascade_parts(0, len(self._loaded_wires())) + after
