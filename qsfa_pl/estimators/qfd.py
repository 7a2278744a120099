"""The Quantum Frobenius Distance classifier."""

import os
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from qsfa_pl.estimators import saved
from qsfa_pl.estimators.base import RuleEstimator
from qsfa_pl.estimators.classifier_base import DistanceClassifier
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import QFDState, State
from qsfa_pl.estimators.inputs import labelled, require_two_classes
from qsfa_pl.estimators.parameters import draw_seed
from qsfa_pl.estimators.prediction.modes import PlainTests
from qsfa_pl.estimators.prediction.predictor import Predictor
from qsfa_pl.estimators.prediction.rules import prior_shares
from qsfa_pl.estimators.settings import DistanceSettings
from qsfa_pl.estimators.training.class_rows import ClassRows
from qsfa_pl.qram.saved import Arrays, require, saved_array

if TYPE_CHECKING:
    from qsfa_pl.backends import SharedBudget


class QFDClassifier(DistanceClassifier, RuleEstimator[QFDState]):
    """Assign each point to the class with the smallest normalised mean squared distance ``F_k``.

    Each ``F_k`` is measured by a `FrobeniusTest` circuit (Algorithm 2) on `device`. The parameters
    other than `compact` may be changed after `fit`.

    Far from the origin, ``F_k`` is too small to measure. The rules ``"distance"`` and
    ``"centroid"`` then centre the data first, and the paper's rule gives a `PrecisionWarning`.

    Parameters
    ----------
    device : str or PennyLane device
        A device's name, a profile's name or a device.
    shots : int, optional
        For each point and class; with amplitude estimation, for each of its steps. Default: exact
        probabilities.
    eta : float, optional
        Estimate each ``F_k`` to this error with probability 95%.
    estimation : {"sampling", "amplitude"}
        ``O(1 / eta**2)`` shots, or ``O(1 / eta)`` queries in deeper circuits.
    rule : {"frobenius", "distance", "centroid"}
        The paper takes the smallest ``F_k``. ``"distance"`` multiplies ``F_k`` by its denominator,
        leaving the mean squared distance to the class's rows. ``"centroid"`` prepares only the
        class's mean, so that ``F_k`` and the distance are those to the centroid.
    priors : "empirical", array-like of shape (n_classes,) or dict, optional
        Favour the classes by their shares of the training rows, or in these proportions. A list is
        in the order of `classes_`. A dictionary goes by label, and so does a pandas series whose
        index holds the labels. Default: no class is favoured.
    compact : bool
        Prepare one row that has the same ``F_k``, instead of all the rows of a class.
    n_votes : int
        Classify this many times, and take the majority.
    random_state : int, optional
        Fixes the shots, where the device allows it.
    adaptive : bool
        Spend the shots in stages, and only on the classes that could still win. The distances of
        the others are rougher than `shots` or `eta` would give.
    max_cost : float or SharedBudget, optional
        US dollars that one call may spend, or a budget that several calls and clones share. A paid
        device runs nothing without it.
    journal : path, optional
        Where the tasks of a paid device are recorded, so that an interrupted call resumes.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)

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
            mode=PlainTests(classes),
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
