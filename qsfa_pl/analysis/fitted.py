"""Reach the QSFA inside an estimator or a pipeline."""

from dataclasses import replace
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from qsfa_pl.estimators.slow_base import SlowEstimator
from qsfa_pl.estimators.slow_model import Problem, SlowModel


def slow_estimator(model: Any, X: Any = None) -> tuple[Any, Any]:
    """The fitted QSFA step of `model`, and `X` as that step receives it."""
    steps = [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
    for place, step in enumerate(steps):
        if isinstance(step, SlowEstimator):
            check_is_fitted(step)
            return step, model[:place].transform(X) if place and X is not None else X
    raise TypeError(
        "model must be a fitted QSFA or QSFAClassifier, or a Pipeline with one, not "
        f"{type(model).__name__}."
    )


def borrowed(estimator: SlowEstimator) -> SlowModel:
    """The estimator's model. Matrices that it has freed are rebuilt in a copy, and not kept."""
    model = estimator._model
    if "X" in vars(model.problem):
        return model
    return replace(model, problem=Problem(model.problem.training, model.problem.shrinkage))
