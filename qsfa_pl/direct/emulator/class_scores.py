"""The block of `ClassScores`, from products with the Gram matrix alone.

For an odd polynomial ``P(s) = s g(s**2)``, the transformed block is ``A g(A.T A)``, where ``A`` is
the stack over its norm. Only its class rows are wanted, so ``g`` acts on one vector a class.
"""

import numpy as np

from qsfa_pl._progress import report
from qsfa_pl.direct.templates.class_scores import ClassScores
from qsfa_pl.emulator.blocks import block_of
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError, remembered
from qsfa_pl.linalg.lanczos import KrylovSpace


@block_of.register
def _class_scores(op: ClassScores, how: Evaluation) -> np.ndarray:
    if how.noise:
        raise UnsupportedError(f"{op.name} with singular value noise")
    data, norm = op.stack.data, op.stack.frobenius
    rows, span = op.stack.class_rows / norm, data.span
    # The class rows are means of the data's, so for wide data all happens within their span.
    matrix = data if span is None else data.narrow

    def times(vectors: np.ndarray) -> np.ndarray:
        report("Emulating the polynomial")
        return matrix.gram_times(vectors) / norm**2

    def start() -> KrylovSpace:
        return KrylovSpace(rows if span is None else span.coordinates(rows))

    def block() -> np.ndarray:
        space = remembered(data, "Krylov space", rows.tobytes(), start)
        found = space.apply(op.filter.over_x, op.depth // 2, times)
        return found if span is None else found @ span.vectors

    return remembered(data, "class scores", (rows.tobytes(), op.depth), block)
