"""Set up a classifier as the options say, fit it, and run it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from qsfa_pl._files import atomic_write
from qsfa_pl.backends.backend import Backend
from qsfa_pl.cli.options import DeviceOptions, ModelOptions, flag_of
from qsfa_pl.cli.output import progress
from qsfa_pl.cli.sources import Source
from qsfa_pl.datasets.tables.cells import parse_number
from qsfa_pl.datasets.tables.header import listing
from qsfa_pl.datasets.tables.labels import appearance, reading_order
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.parameters import check_parameters
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM
from qsfa_pl.presets import Preset, build_preset, preset_settings

_STEP_NAMES = {"deskew": "deskewing", "gradients": "gradient features"}
# What else --shots 0 must undo in a model that was saved with shots.
_EXACT = {"eta": None, "estimation": "sampling", "adaptive": False, "amplify": None, "n_votes": 1}


def checked_params(model: ModelOptions, devices: DeviceOptions, dry_run: bool) -> dict[str, Any]:
    """The parameters of the user and the preset, refused now if they would fail after the fit."""
    params = {"random_state": 0} | model.given() | devices.given()
    if model.preset is not None:
        del params["preset"]
        params = preset_settings(model.preset, params)
    classifier: Any = DirectClassifier() if params.get("mode") == "direct" else QSFAClassifier()
    _configure(classifier, params)
    check_parameters(classifier)
    tests, sfa = Backend(classifier.device), Backend(params.get("sfa_device", "qsfa.emulator"))
    if not dry_run:
        tests.profile.require_installed()
    if dry_run and sfa.paid:
        raise ValueError("--dry-run needs a fitted model. Use a free --sfa-device with it.")
    if classifier.journal is not None and not (tests.paid or sfa.paid):
        raise ValueError(f"--journal records paid tasks, and {tests.name} is free. Leave it out.")
    return params


def train(source: Source, params: dict[str, Any], preset: str | None) -> Preset:
    """Fit on the training part of `source`."""
    X, y = source.X, source.y
    params = with_class_order(params, np.unique(y).tolist())
    if preset is None and params.get("mode") != "direct":
        # The sets that come with the paper's sizes are the paper's experiment.
        params = {"rule": "frobenius" if source.defaults else "auto"} | params
    built = build_preset(preset or "paper", X, y, params, source.image_shape, source.defaults)
    built.model.fit(X, y)
    return built


def classical_steps(trained: Preset) -> list[str]:
    """What the fit did outside the circuits."""
    images = [_STEP_NAMES[name] for name, _ in trained.steps]
    return [*images, *trained.classifier.fit_report_.classical_steps]


def reconfigure(classifier: Any, devices: DeviceOptions) -> None:
    """Set the options in a saved classifier, and undo those of its own that they replace."""
    params = with_class_order(devices.given(), classifier.classes_.tolist())
    if devices.shots == 0 and devices.eta is None:
        own = classifier.get_params()
        params = {name: value for name, value in _EXACT.items() if name in own} | params
    estimation = params.get("estimation", getattr(classifier, "estimation", None))
    if estimation == "sampling" and {"shots", "eta"} & set(params):
        params = {"shots": None, "eta": None} | params
    _configure(classifier, params)


def _configure(classifier: Any, params: dict[str, Any]) -> None:
    """Set the options. One that the classifier has no use for is refused."""
    params, kind = dict(params), type(classifier).__name__
    is_direct = isinstance(classifier, DirectClassifier)
    if "mode" in params and (params["mode"] == "direct") != is_direct:
        raise ValueError(
            f"This model is a {kind}, which has no --mode {params['mode']}. Leave it out, or fit "
            "again with it."
        )
    if is_direct:
        params.pop("mode", None)
    for name in params.keys() - classifier.get_params().keys():
        if is_direct:
            reason = f"does not apply to --mode direct, which is {DIRECT_ALGORITHM}"
        elif name in DirectClassifier().get_params():
            reason = "applies only to a model fitted with --mode direct"
        else:
            reason = f"does not apply to a {kind}"
        raise ValueError(f"{flag_of(name)} {reason}. Leave it out.")
    classifier.set_params(**params)


def with_class_order(params: dict[str, Any], classes: Sequence[Any]) -> dict[str, Any]:
    """`params`, with typed priors put in the order of the estimator's `classes`."""
    if not isinstance(weights := params.get("priors"), list | dict):
        return params
    places = order = reading_order(classes)
    if isinstance(weights, dict):
        places, weights = [_place(label, classes) for label in weights], list(weights.values())
    if len(weights) != len(classes) or set(places) != set(order):
        raise ValueError(
            f"--priors must give one weight for each of the {len(classes)} classes: "
            f"{listing([str(classes[place]) for place in order])}."
        )
    return params | {"priors": [weight for _, weight in sorted(zip(places, weights, strict=True))]}


def _place(label: str, classes: Sequence[Any]) -> int:
    """The class spelled as `label`, or else the only one that looks or counts the same; or -1."""
    for key in (str, appearance, lambda text: parse_number(text, ".")):
        places = [place for place, name in enumerate(classes) if key(str(name)) == key(label)]
        if len(places) == 1 and key(label) is not None:
            return places[0]
    return -1


def transformed(model: Any, X: np.ndarray) -> Any:
    """Raw rows, as the last step of a model receives them."""
    return model[:-1].transform(X) if isinstance(model, Pipeline) and len(model) > 1 else X


def require_recordable(record: Path | None, params: dict[str, Any], dry_run: bool) -> None:
    """Refuse ``--record`` for a run that will have no counts."""
    if record is not None and (dry_run or not (params.get("shots") or params.get("eta"))):
        raise ValueError("--record saves the counts of shots. Give --shots, and no --dry-run.")


def label(classifier: Any, X: np.ndarray, record: Path | None) -> Any:
    """The result of ``classify``, after any record is saved."""
    with progress():
        found = classifier.classify(X, record=record is not None)
    if record is not None:
        with atomic_write(record) as stream:
            stream.write(json.dumps(found.record).encode() + b"\n")
    return found
