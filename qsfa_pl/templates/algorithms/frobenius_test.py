"""The circuit that measures the Frobenius distance from a point to a class (Algorithm 2)."""

from collections.abc import Hashable
from math import prod, sqrt
from pkgutil import resolve_name
from typing import Any

import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.trees import feature_qubits, qubits
from qsfa_pl.templates.base import Parts, Template, is_circuit
from qsfa_pl.templates.data.loading import (
    largest_entry,
    levels_of,
    needs_turn,
    rotations,
    turn_angles,
)
from qsfa_pl.templates.data.queries import Levels, NormLevels, RootLevel, RowLevels
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.registers import ROLES, Placement, placed, take
from qsfa_pl.templates.plumbing.tensors import (
    as_vectors,
    is_trainable,
    is_zero,
    pad,
    tensor_or_stored,
    together,
)
from qsfa_pl.templates.transforms.heralded import Heralded


class HadamardTest(Template):
    """The wires of Algorithm 2, whether its point and its rows are arrays or circuits."""

    def __init__(
        self, *data: Any, place: Placement, shape: Any, flagged: bool, work: int, **settings: Any
    ) -> None:
        n, d = shape
        widths = 1, int(flagged), qubits(n), work, feature_qubits(d)
        wires = take(place, **dict(zip(ROLES, widths, strict=True)))
        super().__init__(*data, wires=wires, rows_shape=(n, d), widths=widths, **settings)

    @property
    def rows_shape(self) -> tuple[int, int]:
        """The numbers of rows and of features."""
        return self.hyperparameters["rows_shape"]

    @property
    def index_wires(self) -> list[Hashable]:
        """The wires that number the rows."""
        widths = self._widths()
        return list(self.wires[1 + widths["flag"] :][: widths["index"]])

    @property
    def feature_wires(self) -> list[Hashable]:
        """The wires that hold the point and the rows."""
        return list(self.wires[-self._widths()["feature"] :])

    def _widths(self) -> dict[str, int]:
        return dict(zip(ROLES, self.hyperparameters["widths"], strict=True))

    def _details(self) -> list[str]:
        return [f"rows={self.rows_shape[0]}"]


class FrobeniusTest(HadamardTest):
    r"""The Hadamard test of Algorithm 2. The test wire comes out 1 with probability

    .. math:: F_k(x) = \frac{\|X_k - X(0)\|_F^2}{2 (\|X_k\|_F^2 + \|X(0)\|_F^2)},

    where :math:`X(0)` repeats the row ``x``. One KP-tree over the test, index and feature wires
    prepares :math:`|0\rangle|X(0)\rangle + |1\rangle|X_k\rangle`; its three groups of levels are
    the algorithm's three preparation steps, and count as three queries.

    Parameters
    ----------
    x : array-like of shape (n_features,) or (batch, n_features), or circuit
        The test point. A circuit is an operator, a list of operators or a quantum function that
        prepares it from :math:`|0\rangle`; its global phase counts. It acts on the feature wires,
        or else on those of the `StateEncoding` or `EvolutionEncoding` given as `rows`, or else on
        ``0, 1, ...``. Beside rows that are an array, an array may be zero.
    rows : array-like of shape (n_rows, n_features), QRAM, list of circuits or block encoding
        The class. The index register must number its rows. Beside an array `x`, an array can be
        trained. A block encoding takes the flag wire, as a `feature_map` does; its rows are the
        bras of the states.
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...`` for test, flag (if needed), index, work and feature.
    feature_map : SlowFeatureMap or block template, optional
        Applied to the feature register before the Hadamard gate. :math:`F_k` in the mapped space is
        then the probability of 1 on the test wire, given 1 on the flag.
    label : optional
        The class to take from a `QRAM`.
    wires : iterable, optional
        Instead of `registers`, in the order of their default.

    Examples
    --------
    >>> @qp.qnode(qp.device("lightning.qubit"))
    ... def distance(x):
    ...     FrobeniusTest(x, [[1, 0], [0, 1]])
    ...     return qp.probs(0)
    >>> float(distance([1, 0])[1].round(6))
    0.25

    The same point and rows as circuits:

    >>> @qp.qnode(qp.device("lightning.qubit"))
    ... def distance():
    ...     FrobeniusTest(qp.I(0), [qp.I(0), qp.X(0)])
    ...     return qp.probs(0)
    >>> float(distance()[1].round(6))
    0.25
    """

    own_ndims = (1, 2)

    def __init__(
        self,
        x: Any,
        rows: Any,
        registers: Placement = None,
        *,
        feature_map: Heralded | BlockTemplate | None = None,
        label: Hashable = None,
        wires: Placement = None,
    ) -> None:
        if label is None and len(getattr(rows, "classes", ())) > 1:
            raise ValueError(f"Choose one class of the QRAM with label=: one of {rows.classes}.")
        place = placed(registers, wires)
        if is_circuit([x, rows]):
            kind = resolve_name("qsfa_pl.quantum_data.circuit_test:CircuitTest")
            self._substitute = kind(x, rows, place, feature_map, label)
            return
        x, values = as_vectors(x)
        rows = tensor_or_stored(rows, "rows", label)
        n, d = rows.shape
        if qp.math.shape(x)[-1] != d:
            raise ValueError(f"x has {qp.math.shape(x)[-1]} features, but the rows have {d}.")
        data, matrix = ([x], rows) if isinstance(rows, StoredMatrix) else ([x, rows], None)
        no_rows = is_zero(rows) if matrix is None else matrix.frobenius == 0
        if no_rows and values is not None and not values.any(axis=-1).all():
            raise ValueError("x and all rows are zero, and the zero vector is no quantum state.")
        work = 0
        if feature_map is not None:
            if not isinstance(feature_map, Heralded):
                feature_map = Heralded(feature_map)
            feature_map = feature_map.nested()
            work, (_, taken) = feature_map.template.n_work, feature_map.template.shape
            if taken != d:
                raise ValueError(f"feature_map takes {taken} features, but the rows have {d}.")
        flagged = feature_map is not None
        settings = {"rows": matrix, "feature_map": feature_map}
        super().__init__(*data, place=place, shape=(n, d), flagged=flagged, work=work, **settings)

    @property
    def rows(self) -> Any:
        """The class: a `StoredMatrix`, or a tensor if it is trainable."""
        return self.data[1] if len(self.own_data) == 2 else self.hyperparameters["rows"]

    @property
    def feature_map(self) -> Heralded | None:
        """The map, on its wires."""
        if (op := self.inner("feature_map")) is None:
            return None
        return op.on([self.wires[1], *self.wires[2 + len(self.index_wires) :]])

    def _loaded_wires(self) -> list[Hashable]:
        return [self.wires[0], *self.index_wires, *self.feature_wires]

    def _turn(self) -> list[Any]:
        x, rows = self.data[0], self.rows
        if isinstance(rows, StoredMatrix):
            needed = is_trainable(x) and needs_turn(x, rows.frobenius / sqrt(prod(rows.shape)))
        else:
            beside_x = needs_turn(rows, largest_entry(x) + largest_entry(rows))
            needed = needs_turn(x, largest_entry(rows)) | beside_x
        return turn_angles(needed, len(self._loaded_wires()))

    def loaded_vector(self) -> Any:
        """The amplitudes that the tree loads, not normalised: copies of ``x``, then the rows."""
        (n, d), rows = self.rows_shape, self.rows
        x, rows = together(self.data[0], rows.rows() if isinstance(rows, StoredMatrix) else rows)
        width = 1 << feature_qubits(d)
        half = width << qubits(n)
        repeated = pad(qp.math.concatenate([pad(x, width)] * n, axis=-1), half)
        listed = pad(qp.math.reshape(pad(rows, width), (-1,)), half)
        if qp.math.ndim(x) == 2:
            listed = qp.math.stack([listed] * len(x))
        return qp.math.concatenate([repeated, listed], axis=-1)

    @property
    def steps(self) -> list[Heralded]:
        """The part that can fail."""
        return [] if (op := self.feature_map) is None else [op]

    def _wrapped(self) -> list[Template]:
        return [op.template if type(op) is Heralded else op for op in self.steps]

    def _queries(self) -> list[tuple[type[Levels], int, int]]:
        """The three preparation steps, each with the start and the end of its levels."""
        rows, end = 1 + len(self.index_wires), len(self._loaded_wires())
        return [(RootLevel, 0, 1), (NormLevels, 1, rows), (RowLevels, rows, end)]

    def _gates(self) -> list[Operator]:
        wires, turn = self._loaded_wires(), self._turn()
        levels = levels_of(self.loaded_vector(), len(wires), turn)
        tree = [kind.of(levels[start:end], wires[:end]) for kind, start, end in self._queries()]
        return [*tree, *rotations(turn, wires), *self.steps, qp.Hadamard(wires[0])]

    def _parts(self, estimate: bool) -> Parts:
        wires, (x, *trained) = self._loaded_wires(), self.own_data
        like = [x, *(rows[0] for rows in trained)]
        tree = [kind.counted(like, wires[:end], end - at) for kind, at, end in self._queries()]
        once = [(op, 1) for op in (*tree, *self.steps, qp.Hadamard(wires[0]))]
        return [*once, (qp.RY(0.0, 0), len(self._turn()))]
