"""Size the registers for the data that the templates will hold."""

from collections.abc import Hashable, Iterable
from typing import Any

import pennylane as qp

from qsfa_pl.qram.powers import checked_degree
from qsfa_pl.qram.store import QRAM
from qsfa_pl.qram.trees import feature_qubits, qubits
from qsfa_pl.templates.base import is_circuit
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Registers, allocate, check_encoding
from qsfa_pl.templates.plumbing.tensors import tensor_or_stored

_NESTING_WIRES = 4  # two products and two singular value transformations
# The polar construction nests one wire less, but stacks two encodings with up to two more. The
# Frobenius test takes a further one to record that an encoding's rows were loaded.
_ENCODING_WIRES = 2


@qp.capture.disable_autograph
def layout(
    *matrices: Any,
    n_rows: int = 1,
    encoding: str = "triangular",
    mu: str | float = "frobenius",
    labels: Iterable[Hashable] | None = None,
    degree: int | None = None,
    n_classes: int = 1,
) -> Registers:
    """Registers large enough for any template on these matrices.

    Parameters
    ----------
    *matrices : array-like of shape (n, n_features), QRAM or block encoding
        The data that the templates will hold, such as ``X, Xdot``. A block encoding is taken out of
        the circuit.
    n_rows : int
        Rows that the index register must number: those given to `FrobeniusTest` or `QRAMRows`.
        There is always room for the addresses of a `QRAM` or an encoding among the matrices.
    encoding : {"triangular", "rows"}
        How the templates store their matrices. A `QRAMBlockEncode` of a tall one needs ``"rows"``.
    mu : "frobenius", "best", float or sequence of floats
        The templates' normalisation. Any but the first takes two more work wires.
    labels : iterable, optional
        Wire labels to hand out, in the order of `Registers.wires`. Default: ``0, 1, ...``.
    degree : int, optional
        Size the registers for the tensor templates of this degree, which store the rows. For
        `TensorClassScores`, give the matrix as ``QRAM(X, y)``.
    n_classes : int
        Make room for `ClassScores` on this many classes, and for a `ReadOut` of them.

    Examples
    --------
    >>> layout([[1, 2, 3], [4, 5, 6]], n_rows=2, labels="abcdefghijk")
    Registers(feature=('j', 'k'), work=('d', 'e', 'f', 'g', 'h', 'i'), flag='b', test='a', index=('c',))
    """  # noqa: E501
    check_encoding(encoding)
    data = [_read(matrix) for matrix in matrices]
    encodings = [item for item in data if isinstance(item, BlockTemplate)]
    shapes = [item.shape for item in data if not isinstance(item, BlockTemplate)]
    if not data or n_rows < 1:
        raise ValueError("layout needs at least one matrix, and n_rows of at least 1.")
    feature = feature_qubits(data[-1].shape[1])
    if degree is not None:
        degree = checked_degree(degree)
        feature, encoding = feature * degree, "rows"
    stored = max((max(shape) if encoding == "rows" else shape[1] for shape in shapes), default=1)
    work = feature_qubits(stored) + _NESTING_WIRES + 2 * (mu != "frobenius")
    # The class rows are padded to a power of two, and one more wire takes the real part.
    work = max(work, 1 + qubits((1 << qubits(n_classes)) + stored))
    addresses = [
        item.shape[0] for item, m in zip(data, matrices, strict=True) if isinstance(m, QRAM)
    ]
    if encodings:
        own = max(op.n_work for op in encodings) * (degree or 1)
        addresses += [op.shape[0] for op in encodings]
        # The class scores sum the rows with an encoding of their own, inside one product.
        sums = 3 + feature_qubits(n_classes) + feature_qubits(max(addresses)) - feature
        work = max(max(work, own + _NESTING_WIRES) + _ENCODING_WIRES, sums)
    return allocate(feature, work, qubits(max([n_rows, n_classes, *addresses])), labels)


def _read(matrix: Any) -> Any:
    if is_circuit(matrix):
        return require_block(matrix, "Each encoding", trainable=True)
    return tensor_or_stored(matrix, "Each matrix")
