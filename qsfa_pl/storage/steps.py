"""One estimator or image transformer as an entry of a model file's header, and its arrays."""

import os
import warnings
from collections.abc import Mapping
from importlib import import_module
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from qsfa_pl.estimators.devices import device_objects, name_of, with_stored_devices
from qsfa_pl.estimators.fitted import State
from qsfa_pl.estimators.inputs import Columns
from qsfa_pl.estimators.parameters import check_parameters
from qsfa_pl.estimators.prediction.rules import in_class_order
from qsfa_pl.estimators.saved import Arrays, require
from qsfa_pl.preprocessing.base import ImageTransformer

# The classes that a file may name, and their modules. Those import this one to save themselves, so
# they are imported on use. An estimator here has the methods `_write_state` and `_read_state`.
_KINDS = {
    "QSFA": "estimators.qsfa",
    "DirectClassifier": "direct.classifier",
    "QFDClassifier": "estimators.qfd",
    "QSFAClassifier": "estimators.classifier",
    "TemporalQSFA": "series.temporal",
    "SlowMonitor": "series.monitor",
    "SlowObservables": "quantum_data.slow_observables",
    "StateClassifier": "quantum_data.state_classifier",
    "Deskew": "preprocessing",
    "GradientFeatures": "preprocessing",
}
# A file from someone else must not be able to spend money or name files to write.
_NEVER_SAVED = ("max_cost", "journal")


def levels_of(step: Any) -> tuple[float, float] | None:
    """The values of paper and of full ink that a fitted step saw, if its rows may be pictures."""
    return step._levels if isinstance(step, ImageTransformer) else step._state.columns.levels


def step_out(step: Any) -> tuple[dict[str, Any], Arrays]:
    """The entry and the arrays of a fitted step."""
    entry = _unfitted_out(step)
    check_is_fitted(step)
    columns = Columns.of(step)
    entry |= {"n_features": columns.count, "names": columns.names, "levels": levels_of(step)}
    if isinstance(step, ImageTransformer):
        return entry | {"image_shape": step.image_shape_}, {}
    own, arrays = step._write_state()
    devices = device_objects(step.get_params(deep=False))
    entry["inexact_devices"] = [name for name, d in devices.items() if not name_of(d)[1]]
    return entry | {"seed": step._state.seed} | own, arrays


def step_in(entry: dict[str, Any], arrays: Arrays) -> Any:
    """The fitted step that `step_out` wrote."""
    step, width, names = _unfitted_in(entry), int(entry["n_features"]), entry["names"]
    names = None if names is None else np.array(names, object).reshape(width)
    levels = entry.get("levels")  # from version 4
    columns = Columns(width, names, levels and (float(levels[0]), float(levels[1])))
    if isinstance(step, ImageTransformer):
        height, across = map(int, entry["image_shape"])
        require(height * across == width, "image_shape")
        step.__dict__.update(columns.attributes(), image_shape_=(height, across))
        step._levels = columns.levels
        return step
    check_parameters(step)
    for name in entry.get("inexact_devices", ()):  # version 1 does not record them
        warnings.warn(
            f"{name} was an object when this model was saved, and the file holds only "
            f"{entry['params'][name]!r}, without its noise or other options. Pass the object again "
            f"with set_params({name}=...).",
            stacklevel=2,
        )
    return step._keep(step._read_state(State(columns, int(entry["seed"])), entry, arrays))


def _unfitted_out(step: Any) -> dict[str, Any]:
    """The class and the parameters, among which may be another estimator."""
    kind = type(step).__name__
    if kind not in _KINDS or not type(step).__module__.startswith("qsfa_pl."):
        raise ValueError(
            f"Cannot save a {kind}. A model file holds only {', '.join(_KINDS)}. "
            "Save those steps on their own, or store the whole model with pickle or joblib."
        )
    params = {k: v for k, v in step.get_params(deep=False).items() if k not in _NEVER_SAVED}
    params |= {name: name_of(device)[0] for name, device in device_objects(params).items()}
    params |= {name: os.fspath(v) for name, v in params.items() if isinstance(v, os.PathLike)}
    params |= {name: _unfitted_out(v) for name, v in params.items() if isinstance(v, BaseEstimator)}
    if not isinstance(params.get("random_state"), Integral | None):
        params["random_state"] = None if step._state is None else step._state.seed
    if "dtype" in params:
        params["dtype"] = np.dtype(params["dtype"]).name
    if not isinstance(params.get("priors"), str | None):
        params["priors"] = in_class_order(params["priors"], step.classes_)
    if isinstance(params.get("periodic"), Mapping):  # JSON would make text of a column's number
        params["periodic"] = {"pairs": list(params["periodic"].items())}
    return {"kind": kind, "params": params}


def _unfitted_in(entry: dict[str, Any]) -> Any:
    """What `_unfitted_out` wrote. A parameter that is younger than the file keeps its default."""
    params = {k: v for k, v in entry["params"].items() if k not in _NEVER_SAVED}
    for name, value in params.items():
        if isinstance(value, dict):
            params[name] = dict(value["pairs"]) if "pairs" in value else _unfitted_in(value)
    if isinstance(params.get("image_shape"), list):
        params["image_shape"] = tuple(params["image_shape"])
    kind = getattr(import_module(f"qsfa_pl.{_KINDS[entry['kind']]}"), entry["kind"])
    return kind(**with_stored_devices(params))
