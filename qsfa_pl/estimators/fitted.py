"""What `fit` leaves behind: one frozen object for each estimator."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from qsfa_pl.estimators.inputs import Columns
from qsfa_pl.estimators.prediction.rules import ClassRows
from qsfa_pl.estimators.reports import RunReport
from qsfa_pl.estimators.training.slow_model import SlowModel
from qsfa_pl.qram.training_set import TooLittleDataError, TrainingSet

Model = TypeVar("Model")


@dataclass(frozen=True)
class State:
    """The input columns, and the seed that was drawn from ``random_state``."""

    columns: Columns
    seed: int
    reason: str = field(default="", kw_only=True)
    """Why the batches so far have not given a model. Empty once there is one."""

    def attributes(self) -> dict[str, Any]:
        """The estimator's public attributes."""
        return self.columns.attributes()


Batches = TypeVar("Batches", bound=State)


def with_batch(
    earlier: State | None, data: Batches, solve: Callable[[Batches], State] | None
) -> State:
    """The state after `partial_fit`: solved if that is asked for, and once the data allows it."""
    solved = earlier if earlier is not None and not earlier.reason else None
    reason = "Call partial_fit with solve=True."
    if solve is not None:
        try:
            return solve(data)
        except TooLittleDataError as error:
            if solved is not None:
                raise  # to go on answering from an older model would hide it
            reason = str(error)
    return replace(data, reason=reason) if solved is None else replace(solved, **vars(data))


@dataclass(frozen=True)
class QFDState(State):
    """A fitted `QFDClassifier`."""

    classes: ClassRows

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"classes_": self.classes.labels}


@dataclass(frozen=True)
class Gathered(State):
    """All training data so far, and its sorted `labels` if it has any.

    In a subclass that holds a model, these may include batches that the model has not seen.
    """

    training: TrainingSet
    labels: np.ndarray | None


@dataclass(frozen=True)
class Trained(Gathered, Generic[Model]):
    """The data, the model that it gave, and a report of how."""

    model: Model
    report: RunReport

    def attributes(self) -> dict[str, Any]:
        is_scaled = self.training.reduction.is_standardized
        return super().attributes() | {"fit_report_": self.report, "standardize_": is_scaled}


@dataclass(frozen=True)
class SlowState(Trained[SlowModel]):
    """The result of QSFA."""

    def attributes(self) -> dict[str, Any]:
        model = self.model
        return super().attributes() | {
            "n_components_": len(model.weights),
            "delta_values_": model.delta_values,
            "theta_": model.settings.theta,
            "delta_": model.settings.delta,
            "epsilon_": model.settings.epsilon,
            "success_probability_": model.success,
            "slow_norm_": model.norm,
            "dtype_": model.problem.dtype,
            "pair_weights_": model.problem.pair_weights,
            "weighting_": "none" if model.settings.floor is None else "slowness",
            "shrinkage_": model.problem.shrinkage,
        }


@dataclass(frozen=True)
class TransformerState(SlowState):
    """A fitted `QSFA`."""

    def attributes(self) -> dict[str, Any]:
        features, reduction = self.model.features, self.model.features.reduction
        return super().attributes() | {
            "components_": self.model.weights * features.scale * reduction.axes,
            "mean_": reduction.restored(features.mean),
        }


@dataclass(frozen=True)
class ClassifierState(SlowState):
    """A fitted `QSFAClassifier`. Its `classes` are in slow features."""

    classes: ClassRows

    def attributes(self) -> dict[str, Any]:
        own = {"classes_": self.classes.labels, "components_": self.model.weights}
        return super().attributes() | own
