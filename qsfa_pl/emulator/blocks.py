"""A template's block as the emulator computes it. Each kind of template registers its own rule."""

from functools import partial, reduce, singledispatch

import numpy as np
import pennylane as qp

from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError
from qsfa_pl.emulator.metric import Basis, Metric
from qsfa_pl.templates import EncodingProduct, Heralded, SingularValueTransform
from qsfa_pl.templates.plumbing.block import AdjointBlock, BlockTemplate
from qsfa_pl.templates.plumbing.tensors import is_complex, product


@singledispatch
def block_of(op: BlockTemplate, how: Evaluation) -> np.ndarray:
    """The block, with its polynomials evaluated as `how` says, which must not be ``"auto"``.

    A template without a rule gives its plain ``block()``, which has neither targets nor noise.
    """
    if how != Evaluation() and any(op.functions()):
        raise UnsupportedError(f"{op.name} with ideal targets or noise")
    return op.block()


@block_of.register
def _product(op: EncodingProduct, how: Evaluation) -> np.ndarray:
    return reduce(product, (block_of(factor, how) for factor in op.factors))


@block_of.register
def _adjoint(op: AdjointBlock, how: Evaluation) -> np.ndarray:
    return qp.math.conj(qp.math.T(block_of(op.base, how)))


@block_of.register
def _transform(op: SingularValueTransform, how: Evaluation) -> np.ndarray:
    return op.transformed(block_of(op.encoding, how), partial(how, op.function))


@singledispatch
def metric_of(op: BlockTemplate, how: Evaluation) -> Metric:
    """The block up to a rotation of its output. A rule for this need never form the block."""
    block = block_of(op, how)
    if is_complex(block):  # on real vectors, its two parts act like two real maps
        block = qp.math.concatenate([qp.math.real(block), qp.math.imag(block)], axis=0)
    return Metric(Basis(block), np.ones(len(block)))


@metric_of.register
def _heralded(op: Heralded, how: Evaluation) -> Metric:
    return metric_of(op.template, how)
