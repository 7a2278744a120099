"""Helpers for trainable data, which must stay in its own array library to keep its gradient."""

import sys
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import ExpectationMP, ProbabilityMP

from qsfa_pl.linalg.arrays import is_in_torch_transform, is_traced, real_array
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.templates.plumbing.capture import quietly


def is_trainable(value: Any) -> bool:
    """Whether `value` is traced, or is a ``pennylane.numpy`` array marked to be."""
    return is_traced(value) or (isinstance(value, qp.numpy.tensor) and value.requires_grad)


def values_of(tensor: Any, name: str) -> np.ndarray | None:
    """The checked numbers in a tensor, or None while it is being compiled and has none."""
    if qp.math.is_abstract(tensor) or is_in_torch_transform(tensor):
        return None
    if qp.math.get_interface(tensor) == "jax" and is_traced(tensor):
        return real_array(tensor.to_concrete_value(), name, copy=None)
    return real_array(qp.math.detach(tensor) if is_traced(tensor) else tensor, name, copy=None)


def stacked(values: Any) -> Any:
    """Nested lists that hold trainable tensors, as one tensor. Anything else is left as it is."""
    if not isinstance(values, list | tuple):
        return values
    parts = [stacked(part) for part in values]
    if not any(map(is_trainable, parts)):
        return values
    arrays = [as_tensor(part, "The list")[0] for part in parts]
    model = next(filter(is_trainable, arrays))
    return qp.math.stack([like(array, model) for array in arrays])


def widened(tensor: Any) -> Any:
    """A real tensor in double precision, or in the widest that JAX is set to allow."""
    if qp.math.get_interface(tensor) == "jax":
        return tensor.astype(float)
    is_wide = qp.math.get_dtype_name(tensor) == "float64"
    return tensor if is_wide else qp.math.cast(tensor, "float64")


def like(values: Any, model: Any) -> Any:
    """An array that arithmetic can mix with `model`. Only Torch needs a conversion for that."""
    if qp.math.get_interface(model) != "torch" or qp.math.get_interface(values) == "torch":
        return values
    array = np.asarray(values)
    kind = sys.modules["torch"].complex128 if np.iscomplexobj(array) else model.real.dtype
    return model.new_tensor(array, dtype=kind)


def together(first: Any, second: Any) -> tuple[Any, Any]:
    """Two arrays, converted where necessary so that arithmetic can mix them."""
    return like(first, second), like(second, first)


def is_complex(tensor: Any) -> bool:
    """Whether its type is complex, whatever its numbers."""
    return "complex" in str(tensor.dtype)


def product(left: Any, right: Any) -> Any:
    """``left @ right``, for any mix of constant and trainable, real and complex."""
    left, right = together(left, right)
    if is_complex(left) != is_complex(right):
        left, right = left + 0j, right + 0j
    return left @ right


def as_tensor(values: Any, name: str) -> tuple[Any, np.ndarray | None]:
    """Any real array-like as an operator's data, and its numbers unless it is being compiled."""
    values = stacked(values)
    library = qp.math.get_interface(values) if hasattr(values, "dtype") else "numpy"
    is_dense = "sparse" not in f"{type(values).__module__} {getattr(values, 'layout', '')}"
    if library not in ("autograd", "jax", "torch") or not (is_dense or is_traced(values)):
        array = real_array(values, name, copy=None)
        return array, array
    if is_complex(values):
        raise ValueError(f"{name} must be real. Store real and imaginary parts side by side.")
    tensor = widened(values if is_dense else values.to_dense())
    return tensor, values_of(tensor, name)


def as_vectors(x: Any) -> tuple[Any, np.ndarray | None]:
    """`as_tensor` for one vector or a batch of them."""
    x, values = as_tensor(x, "x")
    shape = tuple(qp.math.shape(x))
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(f"x must have shape (n_features,) or (batch, n_features), not {shape}.")
    return x, values


def tensor_or_stored(matrix: Any, name: str, label: Any = None) -> Any:
    """A trainable matrix as a tensor, for a template's data; a constant one as a `StoredMatrix`."""
    matrix = stacked(matrix)
    if not is_trainable(matrix) or label is not None:
        return as_matrix(matrix, name, label)
    tensor, _ = as_tensor(matrix, name)
    shape = tuple(qp.math.shape(tensor))
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"{name} must have shape (n_rows, n_features), not {shape}.")
    return tensor


def is_zero(tensor: Any) -> bool:
    """Whether a tensor is known to hold zeros alone."""
    values = values_of(tensor, "The matrix")
    return values is not None and not values.any()


def pad(x: Any, size: int, axis: int = -1) -> Any:
    """Extend an axis with zeros."""
    shape = list(qp.math.shape(x))
    if shape[axis] == size:
        return x
    shape[axis] = size - shape[axis]
    return qp.math.concatenate([x, like(np.zeros(shape), x)], axis=axis)


def scaled(x: Any) -> Any:
    """Vectors over their largest entries, so that squares neither overflow nor vanish.

    The factor counts as a constant, so use the result only where its length does not matter.
    A zero vector, which cannot be refused while it is being compiled, becomes NaN.
    """
    return x / qp.math.max(qp.math.abs(qp.math.detach(x)), axis=-1, keepdims=True)


def as_rows(x: Any) -> Any:
    """A vector or a batch of them, as a batch."""
    return qp.math.reshape(x, (-1, qp.math.shape(x)[-1]))


def unit_rows(x: Any) -> Any:
    """A vector or a batch of them as rows of length 1, even if their squares would overflow."""
    x = scaled(as_rows(x))
    return x / qp.math.sqrt(squared_norms(x))[:, None]


def squares(amplitudes: Any) -> Any:
    """The squared size of each entry. Unlike ``abs``, it has a gradient at 0."""
    if is_complex(amplitudes):
        return qp.math.real(amplitudes) ** 2 + qp.math.imag(amplitudes) ** 2
    return amplitudes**2


def squared_norms(vectors: Any) -> Any:
    """The squared length of the vectors on the last axis."""
    if not is_traced(vectors) and not is_complex(vectors):
        return np.einsum("...i,...i->...", vectors, vectors)
    return qp.math.sum(squares(vectors), axis=-1)


def not_negative(probs: Any) -> Any:
    """Probabilities that came from a difference, without the rounding below 0."""
    return qp.math.where(probs > 0, probs, 0.0)


def statistic(measurement: Any, probs: Any) -> Any:
    """Probabilities, an expectation or a variance, from the probabilities in its eigenbasis."""
    if isinstance(measurement, ProbabilityMP):
        return probs
    with quietly():
        values = like(np.real(measurement.eigvals()).astype(float), probs)
    mean = probs @ values
    return mean if isinstance(measurement, ExpectationMP) else probs @ values**2 - mean**2
