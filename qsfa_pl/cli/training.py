"""Fit the model that the options describe."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from qsfa_pl.backends.backend import Backend
from qsfa_pl.cli.models import classifier_for
from qsfa_pl.cli.options import DeviceOptions, ModelOptions
from qsfa_pl.cli.priors import with_class_order
from qsfa_pl.cli.sources import Source
from qsfa_pl.cli.summary import Summary, model_summary
from qsfa_pl.estimators.parameters import check_parameters
from qsfa_pl.presets import build_preset, preset_settings

_STEP_NAMES = {"Deskew": "deskewing", "GradientFeatures": "gradient features"}


@dataclass
class Trained:
    """A fitted model for raw rows, and its accuracy if cross-validation chose its settings."""

    model: Any
    validation_accuracy: float | None = None

    @property
    def classifier(self) -> Any:
        """The model's last step."""
        return self.model[-1] if isinstance(self.model, Pipeline) else self.model

    @property
    def steps(self) -> list[tuple[str, Any]]:
        """The image transformers before the classifier."""
        return self.model.steps[:-1] if isinstance(self.model, Pipeline) else []

    def prepare(self, X: np.ndarray) -> np.ndarray:
        """The classifier's input for raw rows."""
        return self.model[:-1].transform(X) if self.steps else X

    def step_names(self) -> list[str]:
        """The steps before the classifier, as a report names them."""
        kinds = (type(step).__name__ for _, step in self.steps)
        return [_STEP_NAMES.get(kind, kind) for kind in kinds]

    def classical_steps(self) -> list[str]:
        """What `fit` did outside the circuits."""
        return [*self.step_names(), *self.classifier.fit_report_.classical_steps]

    def summary(self, verbose: bool = False) -> Summary:
        """The model, for JSON and as lines of text."""
        result, lines = model_summary(self.classifier, verbose)
        if self.validation_accuracy is not None:
            lines["Model"] += f"; chosen by validation ({self.validation_accuracy:.1%})"
        return result, lines


def checked_params(model: ModelOptions, devices: DeviceOptions, dry_run: bool) -> dict[str, Any]:
    """The parameters of the user and the preset, refused now if they would fail after the fit."""
    params = {"random_state": 0} | model.given() | devices.given()
    if model.preset is not None:
        params = preset_settings(model.preset, params)
    classifier = classifier_for(params)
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
