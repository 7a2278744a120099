"""The fitted state of each estimator, as JSON values and arrays."""

from dataclasses import asdict
from typing import Any

import numpy as np

from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.distance_base import DistanceClassifier
from qsfa_pl.estimators.matrices import Features
from qsfa_pl.estimators.parameters import check_parameters
from qsfa_pl.estimators.reports import RunReport
from qsfa_pl.estimators.slow_base import SlowEstimator
from qsfa_pl.estimators.slow_model import Problem, SlowModel
from qsfa_pl.estimators.training import Pairs, TrainingSet
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.linalg.reduction import Reduction

Arrays = dict[str, np.ndarray]
_SETTINGS = ("theta", "delta", "floor", "epsilon", "kappa_t", "encoding", "mu")


def fitted_state(step: Any) -> tuple[dict[str, Any], Arrays]:
    """What `restore_state` needs."""
    state = {"n_features": step.n_features_in_, "names": getattr(step, "feature_names_in_", None)}
    arrays: Arrays = {}
    if not isinstance(step, Estimator):
        return state | {"image_shape": step.image_shape_}, arrays
    state["seed"] = step._seed
    if isinstance(step, DistanceClassifier):
        state["classes"] = _labels_out(step.classes_)
        arrays["class_rows"] = np.vstack(step._class_rows)
        arrays["class_sizes"] = np.array([len(rows) for rows in step._class_rows])
    if isinstance(step, SlowEstimator):
        model, features = step._model, step._model.features
        state["qsfa"] = {
            "degree": features.degree,
            "shrinkage": model.problem.shrinkage,
            "map": model.settings,
            "success": model.success,
            "norm": model.norm,
            "report": asdict(step.fit_report_),
            "labels": _labels_out(step._labels),
        }
        arrays |= {"centre": features.reduction.centre, "axes": features.reduction.axes}
        arrays |= {"mean": features.mean, "scale": features.scale, "weights": model.weights}
        arrays |= {"delta_values": model.delta_values}
        arrays |= _training_out(model.problem.training, "training.")
        if step._training is not model.problem.training:
            arrays |= _training_out(step._training, "pending.")
    return state, arrays


def restore_state(step: Any, state: dict[str, Any], arrays: Arrays) -> None:
    """Make an unfitted estimator the saved one, checking that the parts fit together."""
    step.n_features_in_ = width = int(state["n_features"])
    if state["names"] is not None:
        step.feature_names_in_ = np.array(state["names"], dtype=object).reshape(width)
    if not isinstance(step, Estimator):
        step.image_shape_ = height, columns = tuple(map(int, state["image_shape"]))
        _require(height * columns == width, "image_shape")
        return
    check_parameters(step)
    step._seed = int(state["seed"])
    if isinstance(step, SlowEstimator):
        _restore_qsfa(step, state["qsfa"], arrays)
        width = step.n_components_
    if isinstance(step, DistanceClassifier):
        step.classes_ = np.asarray(_labels_in(state["classes"]))
        sizes = _array(arrays, "class_sizes", len(step.classes_), kind="i")
        rows = _array(arrays, "class_rows", sizes.sum(), None)
        _require((sizes > 0).all() and rows.shape[1] in (width, width + 1), "class_rows")
        step._class_rows = np.split(rows, np.cumsum(sizes)[:-1])


def _restore_qsfa(step: SlowEstimator, state: dict[str, Any], arrays: Arrays) -> None:
    p, degree = step.n_features_in_, int(state["degree"])
    axes = _array(arrays, "axes", *(p, None)[: arrays["axes"].ndim])
    reduction = Reduction(_array(arrays, "centre", p), axes)
    _require(1 <= degree <= len(arrays["mean"]), "degree")
    d = count_features(reduction.n_variables, degree)
    features = Features(reduction, degree, _array(arrays, "mean", d), _array(arrays, "scale", d))
    weights = _array(arrays, "weights", None, d)
    model = SlowModel(
        Problem(_training_in(arrays, "training.", features), float(state["shrinkage"])),
        features,
        {name: state["map"][name] for name in _SETTINGS},
        weights,
        _array(arrays, "delta_values", len(weights)),
        float(state["success"]),
        float(state["norm"]),
    )
    report = state["report"] | {"classical_steps": tuple(state["report"]["classical_steps"])}
    step._adopt(model, RunReport(**report), _labels_in(state["labels"]))
    if any(name.startswith("pending.") for name in arrays):
        step._training = _training_in(arrays, "pending.", features)


def _training_out(training: TrainingSet, prefix: str) -> Arrays:
    parts = {name: getattr(training, name) for name in ("rows", "labels", "moments", "row_weights")}
    if training.pairs is not None:
        parts |= {"pairs": np.array(training.pairs[:2]), "pair_weights": training.pairs.weights}
    return {prefix + name: value for name, value in parts.items() if value is not None}


def _training_in(arrays: Arrays, prefix: str, features: Features) -> TrainingSet:
    reduction, degree = features.reduction, features.degree
    if prefix + "moments" in arrays:
        size = TrainingSet(reduction, degree).basis.n_moments
        return TrainingSet(
            reduction, degree, moments=_array(arrays, prefix + "moments", None, size)
        )
    rows = _array(arrays, prefix + "rows", None, reduction.n_variables)
    labels, pairs, weights = _array(arrays, prefix + "labels", len(rows), kind="i"), None, None
    _require(labels.min() >= 0 and labels.max() < len(rows), prefix + "labels")
    if prefix + "pairs" in arrays:
        ends = _array(arrays, prefix + "pairs", 2, None, kind="i")
        _require(ends.min() >= 0 and ends.max() < len(rows), prefix + "pairs")
        pairs = Pairs(ends[0], ends[1], _array(arrays, prefix + "pair_weights", ends.shape[1]))
    if prefix + "row_weights" in arrays:
        weights = _array(arrays, prefix + "row_weights", len(rows))
    return TrainingSet(reduction, degree, rows, labels, pairs=pairs, row_weights=weights)


def _labels_out(labels: np.ndarray | None) -> dict[str, Any] | None:
    if labels is None:
        return None
    if labels.dtype.kind not in "biufUO":
        raise ValueError(f"Cannot save labels of type {labels.dtype}. Use numbers or text.")
    return {"dtype": "U" if labels.dtype.kind == "U" else labels.dtype.name, "values": labels}


def _labels_in(saved: dict[str, Any] | None) -> np.ndarray | None:
    if saved is None:
        return None
    _require(saved["dtype"] == "U" or np.dtype(saved["dtype"]).kind in "biufO", "classes")
    return np.array(saved["values"], dtype=saved["dtype"]).reshape(len(saved["values"]))


def _array(arrays: Arrays, name: str, *shape: int | None, kind: str = "f") -> np.ndarray:
    """A finite array of the given shape, in which None is any length."""
    array = arrays[name]
    fits = array.ndim == len(shape) and array.size and array.dtype.kind == kind
    fits = fits and all(want in (None, have) for want, have in zip(shape, array.shape, strict=True))
    _require(fits and np.isfinite(array).all(), name)
    return array


def _require(condition: Any, name: str) -> None:
    if not condition:
        raise ValueError(f"'{name}' does not fit the rest")
