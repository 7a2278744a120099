"""All classes from one circuit. This is not the paper's algorithm."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pennylane as qp

from qsfa_pl.direct import degree_search, depth_search
from qsfa_pl.direct.fitted import SCORINGS, ScoringState, scoring_in, scoring_out
from qsfa_pl.direct.scoring import Directions, ScoreSettings, Scoring
from qsfa_pl.direct.voter import Voter, VoteSettings
from qsfa_pl.errors import ChanceWarning, warn_caller
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.classifier_base import Classifier
from qsfa_pl.estimators.descriptions import described
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import Gathered, State, with_batch
from qsfa_pl.estimators.inputs import Labelled, checked_rows, labelled, one_row, require_two_classes
from qsfa_pl.estimators.parameters import COUNT, Rule, or_none
from qsfa_pl.estimators.reports import DirectClassification
from qsfa_pl.estimators.saved import (
    Arrays,
    Entry,
    Saved,
)
from qsfa_pl.estimators.settings import Expansion
from qsfa_pl.estimators.training.gathering import Plan
from qsfa_pl.linalg.arrays import is_dask
from qsfa_pl.qram.training_set import Sample, TrainingSet
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.registers import Placement

if TYPE_CHECKING:
    from qsfa_pl.backends import SharedBudget

# A model that still makes this share of the errors of guessing is near chance. For two equal
# classes that is an accuracy of 60%, which luck seldom gives on the fewest rows that are judged.
_NEAR_CHANCE, _FEWEST_ROWS = 0.8, 200


@described
class DirectClassifier(Classifier[Voter, DirectClassification], Estimator[ScoringState]):
    """Regularised least squares on the class indicators, with the training inside the circuit.

    It works in the same slow space as `QSFAClassifier`, but it is not QSFA plus QFD, and it gives
    no ``F_k``. After classical PCA, polynomial expansion and standardisation, one `ClassScores`
    circuit scores all classes, and each successful shot is a vote for one. The parameters from
    `polynomials` on may be changed after `fit`. A setting that has no effect gives an
    `IgnoredSettingWarning`.

    Parameters
    ----------
    n_pca : int, optional
        Principal components to keep. Default: no PCA.
    degree : int, optional
        Of the polynomial expansion. Least squares can mask a class that lies between two others,
        as on Iris. Default: 1, raised where held-out training rows show that. If that is not
        enough, only the directions in which the class means differ are expanded; they are found
        classically. Data on which this fails too, by a tenth of all rows, is refused.
    standardize : bool or "auto"
        Give the columns unit variance before the PCA, so that the largest unit does not rule the
        components. ``"auto"`` does so where the units differ, and leaves pixels as they are.
    depth : int, optional
        The odd degree of the circuit's polynomial. A smaller one regularises more, and queries
        grow as its square. Default: the smallest whose accuracy on held-out training rows is
        within one standard error of the best, or with the classical expansion within 0.2 points.
        Where the accuracy levels off early, far greater depths are probed too.
    encoding : {"triangular", "rows"}
        What the QRAM stores under the class means: a triangular factor of the data, or its rows.
        The tensor expansion always stores rows.
    expansion : {"classical", "tensor"}
        ``"tensor"`` expands inside the circuit, with `degree` copies of each short row. The QRAM
        does not grow with the degree, and the emulator's time grows as the square of the rows.
    angle_bits : int, optional
        Round the angles that the QRAM stores to this many bits; the row norms and the point get up
        to four more. Every device then computes with the rounded matrix, and `estimate_resources`
        prices its loading by table lookup. For the classical expansion. Default: exact angles.
    polynomials : {"auto", "exact", "ideal"}
        For the tensor expansion on the emulator: apply the circuit's polynomial, or the ridge
        filter that it imitates. ``"auto"`` is exact if that takes minutes at most.
    {device}
    shots : int, optional
        For each point, failed ones included; with `adaptive`, the most. An amplified point whose
        shots mostly fail gets up to five further runs, and on a free device a point without a vote
        gets more shots. Default: exact probabilities.
    adaptive : bool
        Spend the shots in stages, and stop when a class leads by ``sqrt(log(shots))`` standard
        errors.
    amplify : bool, optional
        With shots, amplify the success, with rounds that follow each point's results. Default:
        yes, except on hardware and noisy simulators.
    random_state : int, optional
        Fixes the shots, where the device allows it.
    {max_cost journal}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    degree_, depth_ : int
        As given or chosen.
    n_directions_ : int or None
        How many discriminant directions are expanded, if they replace the columns or components.
    standardize_ : bool
        Whether the columns were scaled before the PCA.
    depth_scores_ : dict
        The held-out accuracy of each depth that was tried; empty if none was.
    fit_report_ : RunReport
        `fit` runs no circuit. This lists its classical steps.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True)
    >>> model = DirectClassifier(depth=15, shots=200, random_state=0).fit(X[::2], y[::2])
    >>> result = model.classify(X[1::2])
    >>> bool((result.labels == y[1::2]).mean() > 0.95), result.report.method
    (True, 'emulator, exact polynomials')
    """

    _rules: ClassVar[Mapping[str, Rule]] = {"degree": or_none(COUNT)}

    degree: int | None
    expansion: str

    def __init__(
        self,
        n_pca: int | None = None,
        degree: int | None = None,
        *,
        standardize: bool | str = "auto",
        depth: int | None = None,
        encoding: str = "triangular",
        expansion: str = "classical",
        angle_bits: int | None = None,
        polynomials: str = "auto",
        device: Any = "qsfa.emulator",
        shots: int | None = None,
        adaptive: bool = False,
        amplify: bool | None = None,
        random_state: Any = None,
        max_cost: "float | SharedBudget | None" = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from an array, a memory map, a data frame or a Dask array."""
        plan = self._plan(None, is_dask(X))
        data = plan.gather(self, X, y)
        data = self._unmasked(plan, self._with_sample(data, X, y, None), X, y, None)
        return self._keep(self._solved(plan, None, data))

    def partial_fit(self, X: Any, y: Any, classes: Any = None, *, solve: bool = True) -> Self:
        """Add a batch to the class statistics. The first batch fixes the PCA.

        The degree can rise during the first 10,000 rows. Discriminant directions, once chosen,
        stay. A loaded model keeps its depth until the new batches have enough rows of every class
        to choose it again.

        Parameters
        ----------
        classes : array-like, optional
            Refuse labels other than these. Without it, new classes may come at any time.
        solve : bool
            Make the model of all batches so far, once they are enough for one. To save time, pass
            False for all batches but the last.
        """
        earlier: Any = self._state
        plan = self._plan(earlier)
        self._check_batch()
        data = plan.gather_batch(self, earlier, X, y, classes)
        counts, before = data.training.counts, () if earlier is None else earlier.training.counts
        if isinstance(data.training.reduction, Directions) and len(counts) > len(before):
            raise ValueError(
                "This model expands only the directions in which its classes differ, and this "
                "batch has a new class. Start again with shuffled rows, or pass all rows to fit."
            )
        data = self._with_sample(data, X, y, earlier)
        # A higher degree takes all rows, and this may be the last batch at which they are at hand.
        if solve or sum(before) <= depth_search.MOST_ROWS < counts.sum():
            data = self._unmasked(plan, data, X, y, earlier)
        solved = partial(self._solved, plan, getattr(earlier, "model", None))
        return self._keep(with_batch(earlier, data, solved if solve else None))

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each class's share of the votes, with shape (n_samples, n_classes). It is not calibrated.

        These are the squares of the scores.
        """
        return self._answer(X, _scores) ** 2

    def decision_function(self, X: Any) -> np.ndarray:
        """The class scores as a measurement leaves them: without signs, and of length 1 a row.

        With exact probabilities, a far point's negative scores count as 0 if they would mislead.
        For two classes, the second score less the first.
        """
        scores = self._answer(X, _scores)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def circuit(self, x: Any) -> Any:
        """A QNode without arguments for one row: to run, draw or count.

        It returns probabilities. Entry ``k`` is a vote for ``classes_[k]``, and any later entry
        is a failure. With shots, it includes the amplification of the point's first run.
        """
        return self._predictor().circuit(one_row(self, x))

    def encode(self, X: Any) -> np.ndarray:
        """The vectors that the circuit loads for the rows of `X`: the input of `template`.

        With the tensor expansion they are short: load them with `TensorStatePrep`.
        """
        return self._fitted().model.points(np.asarray(checked_rows(self, X)))

    @qp.capture.disable_autograph
    def template(self, registers: Placement = None) -> BlockTemplate:
        """The fitted `ClassScores` or `TensorClassScores`, on registers or a list of wires."""
        return self._fitted().model.template(registers)

    def _plan(self, earlier: Gathered | None, on_dask: bool = False) -> Plan[ScoreSettings]:
        """From the parameters, and what `earlier` batches chose where those leave it open."""
        self._check_settings()
        settings = ScoreSettings.of(self, circuit=SCORINGS[self.expansion], on_dask=on_dask)
        device = DeviceSettings.of(self, noise=0)
        device.open(0)  # refuses a device that does not exist
        keep_rows = settings.encoding == "rows" or settings.circuit.needs_rows
        degree = self.degree or (1 if earlier is None else earlier.training.degree)
        expansion = Expansion.of(self, degree=degree)
        if earlier is not None and isinstance(earlier.training.reduction, Directions):
            expansion = replace(expansion, n_pca=earlier.training.n_pca)
        return Plan(expansion, settings, (device,), keep_rows)

    def _unmasked(
        self, plan: Plan[ScoreSettings], data: Gathered, X: Any, y: Any, earlier: Gathered | None
    ) -> Gathered:
        """The data with its last batch `X`, expanded anew if that is open and a class is masked."""
        old = data.training
        if self.degree is not None or not depth_search.has_fair_sample(old):
            return data
        degree, axes = degree_search.search(old, plan.settings, np.asarray(data.labels))
        if degree == old.degree and axes is None:
            return data

        def narrowed(rows: np.ndarray) -> np.ndarray:
            return rows if axes is None else rows @ axes

        reduction = old.reduction if axes is None else Directions.after(old.reduction, axes)
        n_rows, expansion = int(old.counts.sum()), Expansion(reduction.n_variables, degree)
        plan = replace(plan, expansion=expansion)
        plan.require_size((n_rows, data.columns.count), 0)
        if old.rows is not None:
            new = TrainingSet(reduction, degree, narrowed(old.rows), old.labels)
        elif (batch := labelled(self, X, y)).is_dask:
            new = plan.reduced(batch, reduction)
        else:
            known = _rows_at_hand(data, earlier, batch, slice(None))
            if len(known.rows) < n_rows:
                remedy = f"with degree={degree}" if axes is None else "and pass all rows to fit"
                raise ValueError(
                    f"Degree {old.degree} masks a class, and degree {degree} does better, but the "
                    f"earlier batches have left only their moments. Start again {remedy}, or set "
                    f"degree={old.degree} to go on as it is."
                )
            order = np.argsort(known.positions)
            new = TrainingSet(reduction, degree, narrowed(known.rows)[order], known.labels[order])
        if not plan.keep_rows and (new := new.smallest()).rows is None:
            sample = depth_search.sample_of(old)
            new = replace(new, sample=sample._replace(rows=narrowed(sample.rows)))
        return replace(data, training=new)

    def _solved(
        self, plan: Plan[ScoreSettings], earlier: Scoring | None, data: Gathered
    ) -> ScoringState:
        require_two_classes(np.asarray(data.labels))
        settings, training = plan.settings, data.training
        if settings.depth is None and earlier and not depth_search.has_fair_sample(training):
            settings = replace(settings, depth=earlier.depth)
        model = settings.circuit(training, settings, settings.depth or 1)
        model.fit()
        if model.accuracies:
            _warn_if_near_chance(model.accuracies[model.depth], training.counts)
        is_raised = self.degree is None and training.degree > 1
        return ScoringState.of(data, model, data.labels, is_raised)

    def _with_sample(self, data: Gathered, X: Any, y: Any, earlier: Any) -> Gathered:
        """If there is a choice to make and only moments were kept, keep rows to hold out too."""
        training = data.training
        if (self.depth and self.degree) or training.rows is not None:
            return data
        batch = labelled(self, X, y)
        positions = np.arange(training.counts.sum() - batch.X.shape[0], training.counts.sum())
        places = np.sort(depth_search.first_to_hold_out(positions))
        sample = _rows_at_hand(data, earlier, batch, places)
        sample = sample.part(depth_search.first_to_hold_out(sample.positions))
        return replace(data, training=replace(training, sample=sample))

    def _predictor(self) -> Voter:
        state, device = self._fitted(), DeviceSettings.of(self, noise=0)
        settings, seed = VoteSettings.of(self), self._shot_seed()
        return Voter(settings, state.model, state.classes, device=device, seed=seed)

    def _live_params(self) -> Collection[str]:
        return "polynomials", "device", *VoteSettings.names()

    def _write_state(self) -> Saved:
        return scoring_out(self._fitted())

    @classmethod
    def _read_state(cls, common: State, entry: Entry, arrays: Arrays) -> ScoringState:
        return scoring_in(common, entry, arrays)


def _rows_at_hand(
    data: Gathered, earlier: Gathered | None, batch: Labelled, places: np.ndarray | slice
) -> Sample:
    """The rows that `earlier` batches can hold out, and those at some `places` of the last one."""
    reduction, classes = data.training.reduction, np.asarray(data.labels)
    end = data.training.counts.sum()
    labels = np.asarray(batch.labels)[places]
    labels = classes.searchsorted(labels if batch.is_dask else batch.classes[labels])
    positions = np.arange(end - batch.X.shape[0], end)[places]
    new = Sample(reduction(np.asarray(batch.X[places])), labels, positions)
    if earlier is None:
        return new
    rows, labels, positions = depth_search.sample_of(earlier.training)
    rows = reduction.converted(rows, earlier.training.reduction)
    old = Sample(rows, classes.searchsorted(np.asarray(earlier.labels))[labels], positions)
    return Sample(*map(np.concatenate, zip(old, new, strict=True)))


def _warn_if_near_chance(accuracy: float, counts: np.ndarray) -> None:
    guessing = counts.max() / counts.sum()
    if counts.sum() >= _FEWEST_ROWS and 1 - accuracy > _NEAR_CHANCE * (1 - guessing):
        warn_caller(
            f"This model is near chance: it is right on {accuracy:.1%} of the held-out training "
            f"rows, and always naming the largest class gives {guessing:.1%}. Try a higher degree. "
            "If the classes differ in a tiny difference between large columns, which no depth "
            "resolves, give that difference a column of its own.",
            ChanceWarning,
        )


def _scores(voter: Voter, rows: np.ndarray, chunk: int) -> np.ndarray:
    return voter.classify(rows, chunk).scores
