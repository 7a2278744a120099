"""The parts that estimators' states share, as JSON values and arrays. Reading checks them."""

from typing import Any

import numpy as np

from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.qram.lagged import LaggedMoments
from qsfa_pl.qram.training_matrices import Features
from qsfa_pl.qram.training_set import Pairs, Sample, TrainingSet

Arrays = dict[str, np.ndarray]


def reduction_out(reduction: Reduction) -> Arrays:
    """The arrays that reduce raw rows."""
    arrays = {"centre": reduction.centre, "axes": reduction.axes}
    if reduction.spreads is not None and reduction.scales is not None:
        arrays |= {"pca_spreads": reduction.spreads, "pca_scales": reduction.scales}
    return arrays


def reduction_in(arrays: Arrays, n_columns: int) -> Reduction:
    """The reduction that `reduction_out` wrote."""
    axes = saved_array(arrays, "axes", *(n_columns, None)[: arrays["axes"].ndim])
    centre = saved_array(arrays, "centre", n_columns)
    if "pca_scales" not in arrays:  # no PCA, or a file before version 4
        return Reduction(centre, axes)
    spreads = saved_array(arrays, "pca_spreads", axes.shape[-1])
    return Reduction(centre, axes, spreads, saved_array(arrays, "pca_scales", n_columns))


def features_out(features: Features) -> Arrays:
    """The arrays that turn raw rows into features. The degree goes in the header."""
    return reduction_out(features.reduction) | {"mean": features.mean, "scale": features.scale}


def features_in(arrays: Arrays, n_columns: int, degree: int) -> Features:
    """The features that `features_out` wrote."""
    reduction = reduction_in(arrays, n_columns)
    require(1 <= degree <= len(arrays["mean"]), "degree")
    d = count_features(reduction.n_variables, degree)
    mean, scale = saved_array(arrays, "mean", d), saved_array(arrays, "scale", d)
    return Features(reduction, degree, mean, scale)


def lagged_out(moments: LaggedMoments, prefix: str) -> Arrays:
    """The sums over the pairs of time series, without their count."""
    return {prefix + name: getattr(moments, name) for name in ("mean", "scatter", "differences")}


def lagged_in(arrays: Arrays, prefix: str, count: int, d: int) -> LaggedMoments:
    """The moments that `lagged_out` wrote, of `count` pairs with `d` features."""
    squares = (saved_array(arrays, prefix + name, d, d) for name in ("scatter", "differences"))
    return LaggedMoments(count, saved_array(arrays, prefix + "mean", d), *squares)


def training_out(training: TrainingSet, prefix: str) -> Arrays:
    """The arrays of a training set."""
    names = "rows", "labels", "moments", "row_weights", "sizes"
    parts = {name: getattr(training, name) for name in names}
    if prefix == "pending." and training.n_pca is None:
        parts |= reduction_out(training.reduction)  # later batches have moved it from the model's
    if training.pairs is not None:
        parts |= {"pairs": np.array(training.pairs[:2]), "pair_weights": training.pairs.weights}
    if training.lagged is not None:
        parts |= lagged_out(training.lagged, "") | {"n_pairs": np.array([training.lagged.count])}
    return {prefix + name: value for name, value in parts.items() if value is not None}


def training_in(arrays: Arrays, prefix: str, like: Features | TrainingSet) -> TrainingSet:
    """The training set that `training_out` wrote, with the reduction and degree of `like`."""
    reduction, degree = like.reduction, like.degree
    if prefix + "centre" in arrays:
        p = reduction.n_variables
        reduction = Reduction(
            *(saved_array(arrays, prefix + name, p) for name in ("centre", "axes"))
        )
    if prefix + "sizes" in arrays:
        sizes = saved_array(arrays, prefix + "sizes", None, kind="i")
        require(sizes.min() > 0, prefix + "sizes")
        lagged = None
        if prefix + "n_pairs" in arrays:
            [count] = saved_array(arrays, prefix + "n_pairs", 1, kind="i").tolist()
            require(count > 0 and len(sizes) == degree == 1, prefix + "n_pairs")
            lagged = lagged_in(arrays, prefix, count, reduction.n_variables)
        return TrainingSet(reduction, degree, sizes=sizes, lagged=lagged)
    if prefix + "moments" in arrays:
        size = TrainingSet(reduction, degree).basis.n_moments
        moments = saved_array(arrays, prefix + "moments", None, size)
        sample = _sample_in(arrays, prefix + "sample_", reduction.n_variables, len(moments))
        return TrainingSet(reduction, degree, moments=moments, sample=sample)
    rows = saved_array(arrays, prefix + "rows", None, reduction.n_variables)
    labels, pairs, weights = saved_array(arrays, prefix + "labels", len(rows), kind="i"), None, None
    require(labels.min() >= 0 and labels.max() < len(rows), prefix + "labels")
    if prefix + "pairs" in arrays:
        ends = saved_array(arrays, prefix + "pairs", 2, None, kind="i")
        require(ends.min() >= 0 and ends.max() < len(rows), prefix + "pairs")
        pairs = Pairs(ends[0], ends[1], saved_array(arrays, prefix + "pair_weights", ends.shape[1]))
    if prefix + "row_weights" in arrays:
        weights = saved_array(arrays, prefix + "row_weights", len(rows))
    return TrainingSet(reduction, degree, rows, labels, pairs=pairs, row_weights=weights)


def _sample_in(arrays: Arrays, prefix: str, width: int, n_classes: int) -> Sample | None:
    if prefix + "rows" not in arrays:
        return None
    rows = saved_array(arrays, prefix + "rows", None, width)
    labels = saved_array(arrays, prefix + "labels", len(rows), kind="i")
    require(labels.min() >= 0 and labels.max() < n_classes, prefix + "labels")
    return Sample(rows, labels, saved_array(arrays, prefix + "positions", len(rows), kind="i"))


def labels_out(labels: np.ndarray | None) -> dict[str, Any] | None:
    """Class labels for the header, with their type."""
    if labels is None:
        return None
    if labels.dtype.kind not in "biufUO":
        raise ValueError(f"Cannot save labels of type {labels.dtype}. Use numbers or text.")
    return {"dtype": "U" if labels.dtype.kind == "U" else labels.dtype.name, "values": labels}


def labels_in(saved: dict[str, Any] | None) -> np.ndarray | None:
    """The labels that `labels_out` wrote."""
    if saved is None:
        return None
    require(saved["dtype"] == "U" or np.dtype(saved["dtype"]).kind in "biufO", "classes")
    return np.array(saved["values"], dtype=saved["dtype"]).reshape(len(saved["values"]))


def saved_array(arrays: Arrays, name: str, *shape: int | None, kind: str = "f") -> np.ndarray:
    """A finite array of the given shape, in which None is any length."""
    array = arrays[name]
    fits = array.ndim == len(shape) and array.size and array.dtype.kind == kind
    fits = fits and all(want in (None, have) for want, have in zip(shape, array.shape, strict=True))
    require(fits and np.isfinite(array).all(), name)
    return array


def require(condition: Any, name: str) -> None:
    """Report the part `name` as damaged, unless `condition` holds."""
    if not condition:
        raise ValueError(f"'{name}' does not fit the rest")
