"""The tensor templates through their kernel, with no vector of the expanded length.

For the encoded powers ``A`` and an odd polynomial ``P(s) = s g(s**2)``, the transformed block is
``g(A A.T) A``. The kernel ``A A.T`` and the vector ``A x`` are powers of inner products of short
rows. So ``g`` acts once on the class states, and the weights that come out serve every point.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.direct.emulator.kernel import PowerKernel
from qsfa_pl.direct.emulator.kernel_filters import KernelFilter
from qsfa_pl.direct.templates.class_scores import TensorClassScores
from qsfa_pl.direct.templates.kronecker import TensorBlockEncode, TensorStatePrep
from qsfa_pl.emulator.blocks import amplitudes_of, block_of
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError, remembered
from qsfa_pl.linalg.arrays import is_traced
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.tensors import product, unit_rows
from qsfa_pl.templates.transforms.heralded import Flagged


def is_exact(op: TensorClassScores, polynomials: str) -> bool:
    """Whether ``g`` is the circuit's polynomial, or else the ridge filter that it imitates."""
    if polynomials != "auto":
        return polynomials == "exact"
    key = op.powers.degree, op.depth
    return remembered(op.rows, "affordable", key, lambda: _filter(op).affordable)


def solve(op: TensorClassScores, exact: bool, on_dask: bool = False) -> np.ndarray:
    """``g(A A.T)`` on the class states: a column of weights for each class."""
    if exact:
        return solve_together([op], on_dask)[0]
    return op.filter.scale * _filter(op, on_dask).solve()


def solve_together(ops: Sequence[TensorClassScores], on_dask: bool = False) -> list[np.ndarray]:
    """The exact weights of templates that differ in depth alone, for the work of the deepest."""
    deepest = _filter(max(ops, key=lambda op: op.depth), on_dask)
    return deepest.apply([(op.filter.over_x, op.depth // 2) for op in ops])


def weights_of(op: TensorClassScores, exact: bool, known: np.ndarray | None = None) -> np.ndarray:
    """The cached result of `solve` for this template. Weights that are `known` fill the cache."""
    slot, key = f"kernel weights, exact={exact}", (op.powers.degree, op.depth)
    return remembered(op.rows, slot, key, lambda: solve(op, exact) if known is None else known)


def amplitudes(op: TensorClassScores, weights: np.ndarray, points: Any) -> Any:
    """The amplitude that each column of `weights` gives each short row of `points`."""
    kernel = _kernel(op)
    if is_traced(points):  # the tiled kernel works outside the framework, and has no gradient
        return product(_against(points, kernel.rows, kernel.degree), weights.astype(float))
    return kernel.astype(weights.dtype).at(np.asarray(unit_rows(points)), weights)


def _against(points: Any, rows: np.ndarray, degree: int) -> Any:
    return product(unit_rows(points), rows.T) ** degree


def _kernel(op: TensorClassScores, on_dask: bool = False) -> PowerKernel:
    return PowerKernel(op.powers.shrink * op.rows.members.rows(), op.powers.degree, on_dask)


def _filter(op: TensorClassScores, on_dask: bool = False) -> KernelFilter:
    counts = op.rows.counts
    states = np.eye(len(counts))[op.rows.labels] / np.sqrt(counts.max())
    return KernelFilter(_kernel(op, on_dask), states, op.filter.ridge)


@amplitudes_of.register
def _of_copies(preparation: TensorStatePrep, op: Flagged, how: Evaluation) -> Any:
    """Copies of a vector go through the kernel, if they are like the template's short rows."""
    x, template = preparation.data[0], op.inner("template")
    powers = getattr(template, "powers", None)
    loaded = preparation.degree, qp.math.shape(x)[-1]
    if powers is None or loaded != (powers.degree, powers.short.shape[1]):
        raise UnsupportedError(preparation.name)
    if isinstance(template, TensorBlockEncode):
        return _against(x, powers.shrink * powers.short.rows(), powers.degree)
    if how.noise:
        raise UnsupportedError(f"{template.name} with singular value noise")
    exact = is_exact(template, how.polynomials)
    how.used.add("exact polynomials" if exact else "ideal targets")
    return amplitudes(template, weights_of(template, exact), x)


# The block is asked for only if the input is a vector of the expanded length, and then the explicit
# powers fit in memory too. The inherited rule for singular value transforms would leave out the sum
# over each class, so the template's own `block` is used.
block_of.register(TensorClassScores, block_of.dispatch(BlockTemplate))
