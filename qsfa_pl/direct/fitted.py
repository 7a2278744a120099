"""What the fit of a `DirectClassifier` leaves behind, and its form in a model file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qsfa_pl.direct.expanded import Direct
from qsfa_pl.direct.scoring import Directions, Scoring
from qsfa_pl.direct.tensor import Tensor
from qsfa_pl.estimators.fitted import Gathered, State, Trained
from qsfa_pl.estimators.reports import RunReport
from qsfa_pl.estimators.saved import (
    Arrays,
    Entry,
    Saved,
    gathered_in,
    labels_in,
    labels_out,
    reduction_in,
    require,
    trained_out,
)
from qsfa_pl.polynomials._filter import is_depth

SCORINGS: dict[str, type[Scoring]] = {kind.name: kind for kind in (Direct, Tensor)}
"""By the value of the keyword ``expansion``."""


@dataclass(frozen=True)
class ScoringState(Trained[Scoring]):
    """A fitted `DirectClassifier`. Its `classes` are the labels that the model has seen."""

    classes: np.ndarray
    is_degree_raised: bool

    @classmethod
    def of(
        cls, data: Gathered, model: Scoring, classes: Any, is_degree_raised: bool
    ) -> "ScoringState":
        """The state of a model. Its fit has run no circuit."""
        steps = [*model.classical_steps, "the usual size of the scores"]
        if is_degree_raised:
            steps.append("choosing the degree on held-out rows")
        if model.accuracies:
            steps.append("choosing the depth on held-out rows")
        report = RunReport("none", "classical", 0, 0, 0, 0, 0.0, tuple(steps))
        common = data.columns, data.seed, data.training, data.labels
        return cls(*common, model, report, np.asarray(classes), is_degree_raised)

    def attributes(self) -> dict[str, Any]:
        training = self.model.training
        return super().attributes() | {
            "classes_": self.classes,
            "degree_": training.degree,
            "n_directions_": training.n_pca if isinstance(training.reduction, Directions) else None,
            "depth_": self.model.depth,
            "depth_scores_": dict(self.model.accuracies),
        }


def scoring_out(state: ScoringState) -> Saved:
    """The file holds training rows only if the circuit comes from them."""
    model = state.model
    entry, arrays = model.write()
    entry |= {"expansion": model.name, "degree": model.training.degree, "depth": model.depth}
    entry |= {"score_length": model.score_length, "accuracies": list(model.accuracies.items())}
    entry["degree_raised"] = state.is_degree_raised
    if isinstance(reduction := model.training.reduction, Directions):
        entry["directions_follow_pca"] = reduction.follows_pca
    are_stored = model.needs_rows or model.settings.encoding == "rows"
    entry, arrays = trained_out(state, "direct", entry, arrays, True, are_stored)
    return {"classes": labels_out(state.classes)} | entry, arrays


def scoring_in(common: State, entry: Entry, arrays: Arrays) -> ScoringState:
    """What `scoring_out` wrote."""
    saved, reduction = entry["direct"], reduction_in(arrays, common.columns.count)
    if "directions_follow_pca" in saved:
        follows_pca = bool(saved["directions_follow_pca"])
        reduction = Directions(**vars(reduction), follows_pca=follows_pca)
    require(saved["expansion"] in SCORINGS, "expansion")
    model = SCORINGS[saved["expansion"]].read(saved, arrays, reduction)
    model.depth, model.score_length = saved["depth"], float(saved["score_length"])
    require(is_depth(model.depth), "depth")
    require(0 <= model.score_length < np.inf, "score_length")
    model.accuracies = {int(depth): float(right) for depth, right in saved["accuracies"]}
    data = gathered_in(common, saved, arrays, model.training)
    classes = labels_in(entry["classes"])
    for labels, own in ((classes, model.training), (data.labels, data.training)):
        require(np.size(np.asarray(labels)) == len(own.counts) > 1, "classes")
        require(own.counts.min() > 0, "classes")
    return ScoringState.of(data, model, classes, bool(saved.get("degree_raised")))
