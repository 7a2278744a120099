"""The parts of the estimators' fitted states, as entries of a model file's header and arrays.

Reading checks them, and fills in what older files lack.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from qsfa_pl.circuits.constructions import SLOW_MAPS
from qsfa_pl.estimators.fitted import Gathered, SlowState, State, Trained
from qsfa_pl.estimators.prediction.rules import ClassRows
from qsfa_pl.estimators.reports import RunReport
from qsfa_pl.estimators.training.slow_model import Problem, SlowModel
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.qram.lagged import LaggedMoments
from qsfa_pl.qram.rounding import checked_bits
from qsfa_pl.qram.training_matrices import Features
from qsfa_pl.qram.training_set import Pairs, Sample, TrainingSet

Entry = dict[str, Any]
Arrays = dict[str, np.ndarray]
Saved = tuple[Entry, Arrays]


def classes_out(classes: ClassRows) -> Saved:
    """The rows that QFD prepares for each class."""
    sizes = np.array([len(rows) for rows in classes.rows])
    arrays = {"class_rows": np.vstack(classes.rows), "class_sizes": sizes}
    return {"classes": labels_out(classes.labels)}, arrays


def classes_in(entry: Entry, arrays: Arrays, width: int, counts: np.ndarray | None) -> ClassRows:
    """What `classes_out` wrote, for `width` features."""
    labels = np.asarray(labels_in(entry["classes"]))
    sizes = saved_array(arrays, "class_sizes", len(labels), kind="i")
    rows = saved_array(arrays, "class_rows", sizes.sum(), None)
    require((sizes > 0).all() and rows.shape[1] in (width, width + 1), "class_rows")
    require(counts is None or (len(counts) == len(labels) and counts.min() > 0), "classes")
    return ClassRows(labels, np.split(rows, np.cumsum(sizes)[:-1]), width, counts)


def model_out(model: SlowModel) -> Saved:
    """What Algorithm 1 has found, without the data that it ran on."""
    entry = {"map": model.settings.keywords(), "success": model.success, "norm": model.norm}
    arrays = {"weights": model.weights, "delta_values": model.delta_values}
    return entry, arrays | features_out(model.features)


def model_in(entry: Entry, arrays: Arrays, problem: Problem, features: Features) -> SlowModel:
    """What `model_out` wrote. Time series before version 4 have no success and no norm."""
    weights = saved_array(arrays, "weights", None, len(features.mean))
    keywords = dict(entry["map"])
    return SlowModel(
        SLOW_MAPS[keywords.pop("construction", "nested")](**keywords),
        weights,
        saved_array(arrays, "delta_values", len(weights)),
        float(entry.get("success", np.nan)),
        float(entry.get("norm", np.nan)),
        problem,
        features,
    )


def slow_out(state: SlowState, runs_the_map: bool, are_stored: bool) -> Saved:
    """A fitted QSFA, without training rows unless prediction `runs_the_map` and needs them.

    It does if the rows themselves `are_stored` in the QRAM, or their moments are too large.
    """
    problem = state.model.problem
    found, arrays = model_out(state.model)
    entry = {
        "degree": state.model.features.degree,
        "shrinkage": problem.shrinkage,
        "pair_weights": problem.pair_weights,
        "dtype": problem.dtype,
        "angle_bits": problem.angle_bits,
        **found,
        "report": asdict(state.report),
    }
    return trained_out(state, "qsfa", entry, arrays, runs_the_map, are_stored)


def slow_in(common: State, entry: Entry, arrays: Arrays) -> SlowState:
    """What `slow_out` wrote."""
    saved = entry["qsfa"]
    features = features_in(arrays, common.columns.count, int(saved["degree"]))
    training = training_in(arrays, "training.", features)
    pair_weights = saved.get("pair_weights", "equal")  # version 1 has no other
    require(pair_weights in ("equal", "class"), "pair_weights")
    dtype = saved.get("dtype", "float64")  # nor any other precision
    require(dtype in ("float64", "float32"), "dtype")
    bits = None if saved.get("angle_bits") is None else checked_bits(saved["angle_bits"])
    stored = dtype, bits, saved["map"]["encoding"]
    problem = Problem(training, float(saved["shrinkage"]), pair_weights, *stored)
    model = model_in(saved, arrays, problem, features)
    data = gathered_in(common, saved, arrays, training)
    return SlowState(**vars(data), model=model, report=report_in(saved["report"]))


def report_in(saved: Entry) -> RunReport:
    """The report that ``asdict`` wrote."""
    return replace(RunReport(**saved), classical_steps=tuple(saved["classical_steps"]))


def trained_out(
    state: Trained[Any], key: str, entry: Entry, arrays: Arrays, is_needed: bool, are_stored: bool
) -> Saved:
    """A model's own entry and arrays, with its training set and any batches that came later.

    Those go `without_rows`, unless that leaves only their sizes and the data `is_needed`.
    """
    sets = {"training.": state.model.training}
    if state.training is not state.model.training:
        sets["pending."] = state.training
    for prefix, training in sets.items():
        bare = training.without_rows(are_stored)
        arrays = arrays | training_out(
            training if is_needed and bare.sizes is not None else bare, prefix
        )
    return {key: entry | {"labels": labels_out(state.labels)}}, arrays


def gathered_in(common: State, saved: Entry, arrays: Arrays, training: TrainingSet) -> Gathered:
    """All data so far: the model's `training` set, unless more batches are pending."""
    if any(name.startswith("pending.") for name in arrays):
        training = training_in(arrays, "pending.", training)
    return Gathered(common.columns, common.seed, training, labels_in(saved["labels"]))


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
