"""Read the arrays of NumPy, SciPy, data frames, Dask, autograd, JAX and Torch, importing none."""

import math
import mmap
import sys
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse

from qsfa_pl._limits import require_memory
from qsfa_pl._sampling import spread_rows

# This many rows show the levels of pictures, which have at least 4 x 4 pixels.
_PICTURES, _FEWEST_PIXELS = 500, 16
# Of very large pictures, fewer are read: 32 MB at most.
_MOST_PIXELS = 1 << 22


def _is_a(value: Any, module: str, kind: str) -> bool:
    """``isinstance`` for a class of an optional package. One that is not loaded has no objects."""
    found = getattr(sys.modules.get(module), kind, None)
    return found is not None and isinstance(value, found)


def is_dask(array: Any) -> bool:
    """Whether this is a Dask array."""
    return _is_a(array, "dask.array", "Array")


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


def picture_levels(X: Any) -> tuple[float, float] | None:
    """The values of the background and of full ink, should the rows of `X` be pictures.

    The first and last pixels are corners in any shape, so they show the background. Ink is the
    extreme value on the side where the mean lies.
    """
    if X.shape[1] < _FEWEST_PIXELS:
        return None
    n_rows = max(1, min(_PICTURES, _MOST_PIXELS // X.shape[1]))
    rows = np.asarray(X[:n_rows] if is_dask(X) else X[spread_rows(len(X), n_rows)])
    with np.errstate(all="ignore"):  # The fit refuses values that overflow.
        paper = float(np.median(rows[:, [0, -1]].astype(float)))
        return paper, float(rows.max() if rows.mean(dtype=float) >= paper else rows.min())


def as_frame(values: Any) -> Any:
    """A data frame of Polars, pandas or Arrow as one of Narwhals; None for anything else."""
    if _is_a(values, "pandas", "DataFrame") and not values.columns.is_unique:
        return None  # Narwhals takes no repeated names
    frame = nw.from_native(values, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("This data frame is lazy. Pass the result of collect() or compute().")
    return frame if isinstance(frame, nw.DataFrame) else None


def _require_numbers(frame: Any, name: str) -> None:
    """Name the columns that hold dates or text, where scikit-learn would name a cell at most."""
    if dates := [column for column, dtype in frame.schema.items() if dtype.is_temporal()]:
        raise ValueError(
            f"{name} holds dates or durations in {dates}. Drop them, or make them the index of "
            "a time series. Convert them to numbers only if they are features."
        )
    for position, (column, dtype) in enumerate(frame.schema.items()):
        if name != "y" and not dtype.is_numeric():
            try:
                frame[:, position].drop_nulls().to_numpy().astype(float)
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"The column {column!r} of {name} is not numeric ({error}). Drop it, or encode "
                    "it with pandas.get_dummies or Polars' to_dummies if it holds categories."
                ) from None


def table_like(values: Any, name: str) -> Any:
    """`values` as scikit-learn's checks take them. Data frames and memory maps stay as they are."""
    if _is_a(values, "pandas", "DataFrame") and values.shape[1] and hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    if (frame := as_frame(values)) is not None:
        _require_numbers(frame, name)
        return values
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


def release_pages(X: Any) -> None:
    """Drop a read-only map's pages from this process. They are read again when next used.

    Other arrays are left alone: a copy-on-write map would lose its changes.
    """
    while isinstance(X, np.ndarray) and not isinstance(X.base, mmap.mmap):
        X = X.base
    if isinstance(X, np.memmap) and X.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        mapping: Any = X.base
        with suppress(OSError):  # only advice, which locked pages refuse
            mapping.madvise(mmap.MADV_DONTNEED)
