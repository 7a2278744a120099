"""Read the arrays of NumPy, SciPy, pandas, autograd, JAX and Torch, without importing any."""

import math
import sys
from typing import Any

import numpy as np
import scipy.sparse

from qsfa_pl._limits import require_memory


def _is_a(value: Any, module: str, kind: str) -> bool:
    """``isinstance`` for a class of an optional package. One that is not loaded has no objects."""
    found = getattr(sys.modules.get(module), kind, None)
    return found is not None and isinstance(value, found)


def is_in_torch_transform(value: Any) -> bool:
    """Whether `value` is a tensor inside a transform of ``torch.func``, which hides its numbers."""
    if not _is_a(value, "torch", "Tensor"):
        return False
    unwrap = getattr(sys.modules["torch"].func, "debug_unwrap", None)  # from Torch 2.7 on
    return unwrap is not None and unwrap(value, recurse=False) is not value


def is_traced(value: Any) -> bool:
    """Whether a framework is differentiating or compiling through `value`."""
    if is_in_torch_transform(value):
        return True
    if _is_a(value, "torch", "Tensor"):
        torch = sys.modules["torch"]
        has_tangent = torch.autograd.forward_ad.unpack_dual(value).tangent is not None
        return has_tangent or (value.requires_grad and torch.is_grad_enabled())
    return _is_a(value, "autograd.tracer", "Box") or _is_a(value, "jax.core", "Tracer")


def require_constant(value: Any, name: str) -> None:
    """Refuse a traced value, whose gradient would be lost."""
    if is_traced(value):
        raise ValueError(
            f"{name} must stay constant, but it is being differentiated or traced. Its values are "
            "used classically, to design the circuit. Detach it, or pass NumPy values from outside "
            "the traced function. Vectors, the rows of FrobeniusTest and the matrix of "
            "QRAMBlockEncode can be trained."
        )


def plain_array(values: Any, name: str) -> np.ndarray:
    """Any constant array-like as a dense NumPy array, of whichever type its entries have."""
    require_constant(values, name)
    if _is_a(values, "torch", "Tensor"):
        tensor = values.detach().cpu().to_dense().resolve_conj().resolve_neg()
        # NumPy has no type for some of Torch's short floats.
        return (tensor.double() if tensor.is_floating_point() else tensor).numpy()
    if scipy.sparse.issparse(values):
        return values.toarray()
    if _is_a(values, "jax.experimental.sparse", "JAXSparse"):
        return np.asarray(values.todense())
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them, or leave their rows out.")
    if isinstance(values, list | tuple) and not all(map(np.isscalar, values)):
        values = [plain_array(part, name) for part in values]
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length. Pad them to one length.") from None


def real_array(values: Any, name: str, copy: bool | None = True) -> np.ndarray:
    """`values` in float64; they must be constant, real and finite."""
    array = plain_array(values, name)
    if array.dtype == object and any(hasattr(v, "wires") or callable(v) for v in array.flat[:1]):
        raise ValueError(
            f"{name} must be an array here, not a circuit or a block encoding. For quantum data, "
            "use StateEncoding, Whitening, SlowFeatureMap or StateClassifier."
        )
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real. Store real and imaginary parts side by side.")
    if array.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates or durations. Convert them to numbers.")
    try:
        array = np.array(array, dtype=np.float64, copy=copy)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be an array of real numbers with none missing, and this "
            f"{type(values).__name__} is not: {error}. Encode or impute such entries."
        ) from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity. Remove or impute those entries.")
    return array


def _refuse_text(frame: Any, name: str) -> None:
    """Name the first column of a data frame that holds text, where pandas would name the cell."""
    for position in np.flatnonzero([dtype.kind in "OSU" for dtype in frame.dtypes]):
        try:
            frame.iloc[:, position].dropna().astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The column {frame.columns[position]!r} of {name} is not numeric ({error}). "
                "Drop it, or encode it with pandas.get_dummies if it holds categories."
            ) from None


def table_like(values: Any, name: str) -> Any:
    """`values` as scikit-learn's checks take them. Data frames and memory maps stay as they are."""
    if _is_a(values, "pandas", "DataFrame"):
        if dates := [column for column, dtype in values.dtypes.items() if dtype.kind in "mM"]:
            raise ValueError(
                f"{name} holds dates or durations in {dates}. Drop them, or make them the index of "
                "a time series. Convert them to numbers only if they are features."
            )
        if name != "y":
            _refuse_text(values, name)
        is_sparse = values.shape[1] and hasattr(values, "sparse")
        return values.sparse.to_dense() if is_sparse else values
    if values is None or isinstance(values, np.memmap) or _is_a(values, "pandas", "Series"):
        return values
    if isinstance(values, list | tuple) and not any(_is_a(v, "torch", "Tensor") for v in values):
        return values
    if scipy.sparse.issparse(values):
        size = math.prod(values.shape) * values.dtype.itemsize
        what = f"The sparse {name} of shape {values.shape}, made dense,"
        require_memory(size, what, "Reduce its columns with TruncatedSVD, or pass batches.")
    array = plain_array(values, name)
    # JAX's short floats, such as bfloat16, have no kind that NumPy knows.
    is_short_float = array.dtype.kind == "V" and "float" in array.dtype.name
    return array.astype(np.float32) if is_short_float else array
