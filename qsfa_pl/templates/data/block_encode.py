"""Block encodings of a stored matrix."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.linalg.arrays import real_array, require_constant
from qsfa_pl.linalg.derived import TriangularFactor
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.rounding import rounded
from qsfa_pl.qram.store import as_matrix, best_mu, largest_sums, mu_of, power
from qsfa_pl.qram.trees import angles_of, feature_qubits
from qsfa_pl.templates.base import Parts, is_circuit
from qsfa_pl.templates.data.loading import (
    largest_entry,
    needs_turn,
    rotations,
    spread,
    tree_angles,
    turn_angles,
    turned,
)
from qsfa_pl.templates.data.queries import NormLevels, QRAMNorms, QRAMRows, Query, RowLevels
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, check_encoding, placed, take
from qsfa_pl.templates.plumbing.tensors import (
    is_trainable,
    is_zero,
    pad,
    scaled,
    stacked,
    tensor_or_stored,
    values_of,
)

_ZERO = "The zero matrix has no block encoding. Give it a non-zero entry."


class QRAMBlockEncode(BlockTemplate):
    r"""Apply :math:`M / \mu` on success: :math:`|x\rangle \to |Mx\rangle` (Theorem 1).

    With the Frobenius norm as :math:`\mu`, the circuit is :math:`U^\dagger V` from Corollary 1.
    With :math:`\mu_p = \sqrt{s_{2p}(M) s_{2(1-p)}(M^T)}`, it splits each entry into
    :math:`|m|^p |m|^{1-p}`, and takes two more work wires. Either way it is two QRAM queries.

    Parameters
    ----------
    M : array-like of shape (n_rows, n_features) or QRAM
        An array can be trained, with ``mu="frobenius"``.
    {registers}
    encoding : {"rows", "triangular"}
        ``"triangular"`` stores the square factor ``R`` of ``M = QR`` instead. It has the same
        singular values and right vectors on fewer qubits, but costs ``O(n d**2)`` classical work.
    mu : "frobenius", "best", float or sequence of floats
        The normalisation: the Frobenius norm; the smallest of it and :math:`\mu_p` for ``p`` in
        0, 1/4, ..., 1 or in the given sequence; or :math:`\mu_p` for one ``p``.
    angle_bits : int, optional
        Round every RY angle of the rows to a multiple of ``2 pi / 2**angle_bits``; the row norms
        get up to four bits more. `block` is then the rounded matrix, and `by_lookup` can load it
        from tables. It needs a constant `M`, and ``mu="frobenius"``.
    {wires}

    Examples
    --------
    >>> op = QRAMBlockEncode([[1, -2], [0, 2]])
    >>> op.decomposition()
    [QRAMNorms(wires=[0]), Adjoint(QRAMRows(wires=[0, 1])), SWAP(wires=[0, 1])]
    >>> print((op.normalisation * qp.matrix(op)[:2, :2].real).round(2) + 0)
    [[ 1. -2.]
     [ 0.  2.]]
    """

    own_ndims = (2,)

    def __init__(
        self,
        M: Any,
        registers: Placement = None,
        *,
        encoding: str = "rows",
        mu: str | float | Sequence[float] = "frobenius",
        angle_bits: int | None = None,
        wires: Placement = None,
    ) -> None:
        check_encoding(encoding)
        M = stacked(M)
        if angle_bits is not None:
            require_constant(M, "With angle_bits, M")
            if not (isinstance(mu, str) and mu == "frobenius"):
                raise ValueError(
                    f"angle_bits rounds the trees of the Frobenius encoding, which mu={mu!r} does "
                    "not use. Leave one of the two out."
                )
        if angle_bits is None and _can_train(M, encoding, mu):
            data, matrix, p = [_trained(M, encoding)], None, None
            n, d = data[0].shape
        else:
            data, matrix = [], as_matrix(M, "M")
            if matrix.frobenius == 0:
                raise ValueError(_ZERO)
            if encoding == "triangular":
                matrix = TriangularFactor(matrix)
            matrix, p = rounded(matrix, angle_bits), _exponent(matrix, mu)
            n, d = matrix.shape
        work = feature_qubits(n) + 2 * (p is not None)
        labels = take(placed(registers, wires), work=work, feature=feature_qubits(d))
        super().__init__(*data, wires=labels, shape=(n, d), matrix=matrix, p=p, swap=True)

    @property
    def normalisation(self) -> float:
        r""":math:`\mu`."""
        if self.data:
            return qp.math.sqrt(qp.math.sum(self.data[0] ** 2))
        return mu_of(self.hyperparameters["matrix"], self.hyperparameters["p"])

    def block(self) -> np.ndarray:
        """The stored matrix over its normalisation."""
        entries = self.data[0] if self.data else self.hyperparameters["matrix"].rows()
        return entries / self.normalisation

    def frozen(self) -> BlockTemplate:
        """The encoding of the matrix's present numbers."""
        if not self.data:
            return self
        settings = {**self.hyperparameters, "matrix": as_matrix(self.data[0], "M")}
        return self.assemble((), self.wires, settings)

    def _roles(self) -> tuple[list[Hashable], list[Hashable], list[Hashable]]:
        """The spare wires that an exponent takes, the row wires and the feature wires."""
        rows = self._row_wires()
        return list(self.wires[: self.n_work - len(rows)]), rows, self.feature_wires

    def _details(self) -> list[str]:
        return ["{}x{}".format(*self.shape)]

    def _gates(self) -> list[Operator]:
        if self.data:
            return self._trained_gates() + self._swaps()
        matrix, p = self.hyperparameters["matrix"], self.hyperparameters["p"]
        spare, rows, feature = self._roles()
        if p is None:
            first: Query = QRAMNorms.assemble((), rows, {"matrix": matrix})
            settings = {"matrix": matrix, "n_index": len(rows)}
            second: Query = QRAMRows.assemble((), rows + feature, settings)
        else:
            entries = matrix.rows()
            row_sum, column_sum = largest_sums(matrix, p)
            columns = power(np.abs(entries.T), 1 - p) / np.sqrt(column_sum)
            first = _with_remainder(columns, feature, spare[0], rows)
            signed = np.sign(entries) * power(np.abs(entries), p) / np.sqrt(row_sum)
            second = _with_remainder(signed, rows, spare[1], feature)
        return [first, qp.adjoint(second), *self._swaps()]

    def _turn(self) -> list[Any]:
        needed = bool(self.data) and needs_turn(self.data[0], largest_entry(self.data[0]))
        return turn_angles(needed, len(self.wires))

    def _trained_gates(self) -> list[Operator]:
        """The same gates from angles that can be differentiated. See `loading` for the turn."""
        _, rows, feature = self._roles()
        angles = self._turn()
        output, input_ = angles[: len(rows)], angles[len(rows) :]
        height, width = 1 << len(rows), 1 << len(feature)
        entries = qp.math.reshape(pad(pad(self.data[0], width), height, axis=0), (-1,))
        entries = qp.math.reshape(turned(scaled(entries), angles), (height, width))
        row_levels, norms = tree_angles(entries)
        first = NormLevels.of(tree_angles(norms)[0], rows)
        undone = qp.adjoint(RowLevels.of(spread(row_levels, len(rows)), rows + feature))
        # Simulators list wires by first use. Reversing keeps that order as it is without a turn.
        turn_in = rotations([-angle for angle in input_], feature)[::-1]
        return [first, *turn_in, undone, *rotations(output, rows)]

    def _parts(self, estimate: bool) -> Parts:
        spare, rows, feature = self._roles()
        if not (spare or self.data):
            return super()._parts(estimate)
        like = [self.data[0][0] if self.data else np.zeros(1)]
        first: Query = NormLevels.counted(like, rows, len(rows))
        if spare:
            first = RowLevels.counted(like, [*feature, spare[0], *rows], 1 + len(rows))
        loaded = spare[1:] + feature
        second = qp.adjoint(RowLevels.counted(like, rows + loaded, len(loaded)))
        turn = qp.RY(0.0, 0), len(self._turn())
        return [(op, 1) for op in (first, second, *self._swaps())] + [turn]


def _can_train(M: Any, encoding: str, mu: Any) -> bool:
    """Whether `M` becomes the operator's data. One that is traced but cannot is refused."""
    if not is_trainable(M):
        return False
    if not (isinstance(mu, str) and mu == "frobenius"):
        require_constant(M, f"With mu={mu!r} rather than 'frobenius', M")
        return False
    values = values_of(M, "M") if encoding == "triangular" else None
    if values is not None and as_matrix(values, "M").cholesky is None:
        require_constant(M, "With encoding='triangular', an M with dependent columns")
        return False
    return True


def _trained(M: Any, encoding: str) -> Any:
    """The entries that are stored of a trainable matrix."""
    entries = tensor_or_stored(M, "M")
    if is_zero(entries):
        raise ValueError(_ZERO)
    if encoding == "rows":
        return entries
    return qp.math.T(qp.math.linalg.cholesky(qp.math.T(entries) @ entries))


def _with_remainder(
    vectors: np.ndarray, controls: list[Hashable], spare: Hashable, targets: list[Hashable]
) -> Query:
    """Load vectors no longer than 1, with what each lacks of unit length on the spare wire."""
    states = np.zeros((len(vectors), 2 << len(targets)))
    states[:, : vectors.shape[1]] = vectors
    states[:, 1 << len(targets)] = np.sqrt((1 - np.square(vectors).sum(axis=1)).clip(0))
    missing = np.zeros(((1 << len(controls)) - len(states), states.shape[1]))
    missing[:, 1 << len(targets)] = 1
    levels = angles_of(np.vstack([states, missing]), 1 + len(targets))
    return RowLevels.of(spread(levels, len(controls)), [*controls, spare, *targets])


def _exponent(matrix: StoredMatrix, mu: Any) -> float | None:
    if isinstance(mu, str):
        if mu not in ("frobenius", "best"):
            raise ValueError(f"mu must be 'frobenius', 'best' or exponents in [0, 1], not {mu!r}.")
        return None if mu == "frobenius" else best_mu(matrix)[1]
    if isinstance(mu, Real):
        largest_sums(matrix, float(mu))
        return float(mu)
    return best_mu(matrix, real_array(mu, "mu").tolist())[1]


def as_encoding(data: Any, name: str, *, trainable: bool = False, **options: Any) -> BlockTemplate:
    """A block encoding as it is, or an array's `QRAMBlockEncode` with these `options`."""
    op = data if is_circuit(data) else QRAMBlockEncode(data, **options)
    return require_block(op, name, trainable=trainable)


def refuse_angle_bits(angle_bits: int | None) -> None:
    """A block encoding that the user gives has no stored angles."""
    if angle_bits is not None:
        raise ValueError(
            "angle_bits rounds the stored angles of an array, and this template was given a block "
            "encoding. Round that encoding itself, or leave angle_bits out."
        )
