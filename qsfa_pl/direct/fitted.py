"""A fitted `DirectClassifier`, and its saved form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qsfa_pl.direct.scoring import Scoring
from qsfa_pl.direct.settings import SCORINGS
from qsfa_pl.estimators.fitted import Gathered, State, Trained
from qsfa_pl.estimators.reports import RunReport
from qsfa_pl.estimators.saved import Entry, Saved, gathered_in, trained_out
from qsfa_pl.qram.saved import Arrays, labels_in, labels_out, require


@dataclass(frozen=True)
class ScoringState(Trained[Scoring]):
    """A fitted `DirectClassifier`. Its `classes` are the labels that the model has seen."""

    classes: np.ndarray

    @classmethod
    def of(cls, data: Gathered, model: Scoring, classes: Any) -> "ScoringState":
        """The state of a model. Its fit has run no circuit."""
        steps = [*model.classical_steps, "the usual size of the scores"]
        if model.accuracies:
            steps.append("choosing the depth on held-out rows")
        report = RunReport("none", "classical", 0, 0, 0, 0, 0.0, tuple(steps))
        return cls(**vars(data), model=model, report=report, classes=np.asarray(classes))

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {
            "classes_": self.classes,
            "degree_": self.model.training.degree,
            "depth_": self.model.depth,
            "depth_scores_": dict(self.model.accuracies),
        }


def scoring_out(state: ScoringState) -> Saved:
    """A fitted direct classifier."""
    entry, arrays = trained_out(state, "direct", *state.model.write())
    return {"classes": labels_out(state.classes)} | entry, arrays


def scoring_in(common: State, entry: Entry, arrays: Arrays) -> ScoringState:
    """What `scoring_out` wrote."""
    saved = entry["direct"]
    require(saved["expansion"] in SCORINGS, "expansion")
    model = SCORINGS[saved["expansion"]].read(saved, arrays, common.columns.count)
    data, classes = gathered_in(common, saved, arrays, model.training), labels_in(entry["classes"])
    for labels, counts in ((classes, model.training.counts), (data.labels, data.training.counts)):
        require(np.size(np.asarray(labels)) == len(counts) > 1 and counts.min() > 0, "classes")
    return ScoringState.of(data, model, classes)
