"""The Quantum Frobenius Distance classifier."""

import os
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from qsfa_pl.estimators import saved
from qsfa_pl.estimators.base import RuleEstimator
from qsfa_pl.estimators.classifier_base import DistanceClassifier
from qsfa_pl.estimators.descriptions import described
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import QFDState, State
from qsfa_pl.estimators.inputs import labelled, require_two_classes
from qsfa_pl.estimators.parameters import draw_seed
from qsfa_pl.estimators.prediction.predictor import Predictor
from qsfa_pl.estimators.prediction.rules import ClassRows, prior_shares
from qsfa_pl.estimators.saved import Arrays, require, saved_array
from qsfa_pl.estimators.settings import DistanceSettings

if TYPE_CHECKING:
    from qsfa_pl.backends import SharedBudget


@described
class QFDClassifier(DistanceClassifier, RuleEstimator[QFDState]):
    """Assign each point to a class by its Frobenius distances ``F_k`` (Algorithm 2).

    Each ``F_k`` is measured by a `FrobeniusTest` circuit on `device`. By default the nearest
    centroid wins, with the classes' sizes as priors; ``rule="frobenius"`` is the paper's
    classifier. `rule_` and `priors_` say what is in use. The parameters may be changed after
    `fit`, except to ``compact=False``.

    The columns are taken as they are, so they should share one unit. `QSFAClassifier` takes any.
    Far from the origin, ``F_k`` is too small to measure. The data is then centred, except under
    the paper's rule, which gives a `PrecisionWarning`.

    Parameters
    ----------
    {device rule priors compact shots eta estimation adaptive n_votes random_state max_cost journal}

    Attributes
    ----------
    {classes_}

    Examples
    --------
    >>> model = QFDClassifier("lightning.qubit", rule="frobenius")
    >>> model = model.fit([[1, 0], [0, 1], [-1, 0]], ["a", "a", "b"])
    >>> model.distances([[1, 0]]).round(6).tolist()
    [[0.25, 1.0]]
    """

    def __init__(
        self,
        device: Any = "qsfa.emulator",
        shots: int | None = None,
        eta: float | None = None,
        estimation: str = "sampling",
        rule: str = "auto",
        compact: bool = True,
        n_votes: int = 1,
        random_state: Any = None,
        *,
        priors: Any = "auto",
        adaptive: bool = False,
        max_cost: "float | SharedBudget | None" = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any) -> Self:
        """Store each class. No circuit runs."""
        self._check_settings()
        settings, seed = DistanceSettings.of(self), draw_seed(self.random_state)
        DeviceSettings.plain(self).open(0)  # refuses a device that does not exist
        data = labelled(self, X, y)
        require_two_classes(data.classes)
        classes = ClassRows.of_data(data, settings.compact)
        prior_shares(settings.priors, classes.counts, classes.labels)
        return self._keep(QFDState(data.columns, seed, classes))

    def _predictor(self) -> Predictor:
        state, settings = self._fitted(), DistanceSettings.of(self)
        is_sampled = settings.shots is not None or settings.eta is not None
        classes = state.classes.as_measured(settings.rule, is_sampled)
        return Predictor(
            settings=settings,
            device=DeviceSettings.plain(self),
            classes=classes,
            variance=classes.variance,
            preprocessing=() if classes.origin is None else ("centring",),
            seed=self._shot_seed(),
            noise_seed=state.seed,
        )

    def _live_params(self) -> Collection[str]:
        return "device", *DistanceSettings.names()

    def _write_state(self) -> saved.Saved:
        classes = self._fitted().classes
        if self.compact or self.rule_ == "centroid":
            classes = replace(classes, rows=classes.compact_rows)
        entry, arrays = saved.classes_out(classes)
        if classes.counts is not None:
            arrays["class_counts"] = classes.counts
        if classes.centre is not None:
            arrays["class_centre"], entry["n_constant"] = classes.centre, classes.n_constant
        return entry, arrays

    @classmethod
    def _read_state(cls, common: State, entry: saved.Entry, arrays: Arrays) -> QFDState:
        width, counts = common.columns.count, None
        if "class_counts" in arrays:
            counts = saved_array(arrays, "class_counts", None, kind="i")
        elif saved_array(arrays, "class_rows", None, None).shape[1] == width:
            counts = arrays["class_sizes"]  # version 1 knows the counts only if it has all rows
        classes = saved.classes_in(entry, arrays, width, counts)
        if "class_centre" in arrays:
            centre, n_constant = saved_array(arrays, "class_centre", width), entry["n_constant"]
            require(n_constant in range(width + 1), "n_constant")
            classes = replace(classes, centre=centre, n_constant=n_constant)
        return QFDState(**vars(common), classes=classes)
