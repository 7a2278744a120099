"""The parts of the estimators' fitted states, as entries of the header and arrays.

What older files lack is filled in here, as they are read.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from qsfa_pl.circuits.constructions import SLOW_MAPS
from qsfa_pl.estimators.fitted import Gathered, SlowState, State, Trained
from qsfa_pl.estimators.prediction.rules import ClassRows
from qsfa_pl.estimators.reports import RunReport
from qsfa_pl.estimators.training.slow_model import Problem, SlowModel
from qsfa_pl.qram.rounding import checked_bits
from qsfa_pl.qram.saved import (
    Arrays,
    features_in,
    features_out,
    labels_in,
    labels_out,
    require,
    saved_array,
    training_in,
    training_out,
)
from qsfa_pl.qram.training_matrices import Features
from qsfa_pl.qram.training_set import TrainingSet

Entry = dict[str, Any]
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
        problem,
        features,
        SLOW_MAPS[keywords.pop("construction", "nested")](**keywords),
        weights,
        saved_array(arrays, "delta_values", len(weights)),
        float(entry.get("success", np.nan)),
        float(entry.get("norm", np.nan)),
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
