"""The tensor templates through their kernel, with no vector of the expanded length.

For the encoded powers ``A`` and an odd polynomial ``P(s) = s g(s**2)``, the transformed block is
``g(A A.T) A``. The kernel ``A A.T`` and the vector ``A x`` are powers of inner products of short
rows. So ``g`` acts once on the class states, and the weights that come out serve every point.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.direct.emulator.kernel import PowerKernel
from qsfa_pl.direct.emulator.kernel_filters import KernelFilter
from qsfa_pl.direct.templates.kronecker import TensorBlockEncode, TensorStatePrep
from qsfa_pl.direct.templates.tensor_class_scores import TensorClassScores
from qsfa_pl.emulator.amplitudes import amplitudes_of, unit_rows
from qsfa_pl.emulator.blocks import block_of
from qsfa_pl.emulator.emulation import Emulation
from qsfa_pl.emulator.evaluation import UnsupportedError, remembered
from qsfa_pl.linalg.arrays import is_traced
from qsfa_pl.qram.powers import KroneckerPowers
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.tensors import product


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


def _fits(preparation: Operator, powers: KroneckerPowers) -> bool:
    """Whether `preparation` loads the power of a vector like the short rows."""
    return (
        isinstance(preparation, TensorStatePrep)
        and preparation.degree == powers.degree
        and qp.math.shape(preparation.data[0])[-1] == powers.short.shape[1]
    )


@amplitudes_of.register
def _scores(template: TensorClassScores, preparation: Operator, emulation: Emulation) -> Any:
    if not _fits(preparation, template.powers):
        return amplitudes_of.dispatch(BlockTemplate)(template, preparation, emulation)
    if emulation.asked.noise:
        raise UnsupportedError(f"{template.name} with singular value noise")
    exact = is_exact(template, emulation.asked.polynomials)
    emulation.used.add("exact polynomials" if exact else "ideal targets")
    return amplitudes(template, weights_of(template, exact), preparation.data[0])


@amplitudes_of.register
def _encoded(template: TensorBlockEncode, preparation: Operator, emulation: Emulation) -> Any:
    powers = template.powers
    if not _fits(preparation, powers):
        return amplitudes_of.dispatch(BlockTemplate)(template, preparation, emulation)
    return _against(preparation.data[0], powers.shrink * powers.short.rows(), powers.degree)


# The block is asked for only if the input is a vector of the expanded length, and then the explicit
# powers fit in memory too. The inherited rule for singular value transforms would leave out the sum
# over each class, so the template's own `block` is used.
block_of.register(TensorClassScores, block_of.dispatch(BlockTemplate))
