"""Fit the model that the options describe."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qsfa_pl.backends.backend import Backend
from qsfa_pl.cli.checks import steps_of
from qsfa_pl.cli.options import DeviceOptions, ModelOptions, flag_of
from qsfa_pl.cli.priors import with_class_order
from qsfa_pl.cli.sources import Source
from qsfa_pl.cli.summary import Summary, model_summary
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.parameters import check_parameters
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM
from qsfa_pl.presets import build_preset, preset_settings

_STEP_NAMES = {"Deskew": "deskewing", "GradientFeatures": "gradient features"}


@dataclass
class Trained:
    """A fitted model for raw rows, and its accuracy if cross-validation chose its settings."""

    model: Any
    validation_accuracy: float | None = None

    def classical_steps(self) -> list[str]:
        """What `fit` did outside the circuits."""
        *steps, classifier = steps_of(self.model)
        kinds = (type(step).__name__ for step in steps)
        names = [_STEP_NAMES.get(kind, kind) for kind in kinds]
        return [*names, *classifier.fit_report_.classical_steps]

    def summary(self, verbose: bool = False) -> Summary:
        """The model, for JSON and as lines of text."""
        result, lines = model_summary(steps_of(self.model)[-1], verbose)
        if self.validation_accuracy is not None:
            lines["Model"] += f"; chosen by validation ({self.validation_accuracy:.1%})"
        return result, lines


def checked_params(model: ModelOptions, devices: DeviceOptions, dry_run: bool) -> dict[str, Any]:
    """The parameters of the user and the preset, refused now if they would fail after the fit."""
    params = {"random_state": 0} | model.given() | devices.given()
    if model.preset is not None:
        params = preset_settings(model.preset, params)
    is_direct = params.get("mode") == "direct"
    classifier = configured(DirectClassifier() if is_direct else QSFAClassifier(), params)
    check_parameters(classifier)
    tests, sfa = Backend(classifier.device), Backend(params.get("sfa_device", "qsfa.emulator"))
    if not dry_run:
        tests.profile.require_installed()
    if dry_run and sfa.paid:
        raise ValueError("--dry-run needs a fitted model. Use a free --sfa-device with it.")
    if classifier.journal is not None and not (tests.paid or sfa.paid):
        raise ValueError(f"--journal records paid tasks, and {tests.name} is free. Leave it out.")
    return params


def train(source: Source, params: dict[str, Any], preset: str | None) -> Trained:
    """Fit on the training part of `source`."""
    X, y = source.X, source.y
    params = with_class_order(params, np.unique(y).tolist())
    if preset in (None, "paper") and params.get("mode") != "direct":
        # The sets that come with the paper's sizes are the paper's experiment.
        params = {"rule": "frobenius" if preset or source.defaults else "auto"} | params
    built = build_preset(preset or "paper", X, y, params, source.image_shape, source.defaults)
    return Trained(built.model.fit(X, y), built.validation_accuracy)


def configured(classifier: Any, params: dict[str, Any]) -> Any:
    """`classifier` with the options set. One that it has no use for is refused."""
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
    return classifier.set_params(**params)
