"""A fitted `DirectClassifier`, and its saved form."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qsfa_pl.direct.directions import Directions
from qsfa_pl.direct.scoring import Scoring
from qsfa_pl.direct.settings import SCORINGS
from qsfa_pl.estimators.fitted import Gathered, State, Trained
from qsfa_pl.estimators.reports import RunReport
from qsfa_pl.estimators.saved import Entry, Saved, gathered_in, trained_out
from qsfa_pl.qram.saved import Arrays, labels_in, labels_out, require
from qsfa_pl.qram.training_set import TrainingSet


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
    """A fitted direct classifier, with training rows only if its circuit comes from them."""

    def for_file(training: TrainingSet) -> TrainingSet:
        bare = training.without_rows(state.model.stores_rows)
        return training if bare.moments is None else bare

    entry, arrays = state.model.write()
    entry["degree_raised"] = state.is_degree_raised
    model = replace(state.model, training=for_file(state.model.training))
    is_solved = state.training is state.model.training
    training = model.training if is_solved else for_file(state.training)
    bare = replace(state, model=model, training=training)
    entry, arrays = trained_out(bare, "direct", entry, arrays)
    return {"classes": labels_out(state.classes)} | entry, arrays


def scoring_in(common: State, entry: Entry, arrays: Arrays) -> ScoringState:
    """What `scoring_out` wrote."""
    saved = entry["direct"]
    require(saved["expansion"] in SCORINGS, "expansion")
    model = SCORINGS[saved["expansion"]].read(saved, arrays, common.columns.count)
    data, classes = gathered_in(common, saved, arrays, model.training), labels_in(entry["classes"])
    for labels, counts in ((classes, model.training.counts), (data.labels, data.training.counts)):
        require(np.size(np.asarray(labels)) == len(counts) > 1 and counts.min() > 0, "classes")
    return ScoringState.of(data, model, classes, bool(saved.get("degree_raised")))
