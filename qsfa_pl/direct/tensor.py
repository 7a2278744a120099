"""The tensor construction: least squares with the polynomial expansion inside the circuit."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Self

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report
from qsfa_pl.circuits.constructions import Size
from qsfa_pl.direct import depth_search
from qsfa_pl.direct.emulator import kronecker
from qsfa_pl.direct.emulator.kernel_filters import DENSE, require_passes
from qsfa_pl.direct.scoring import Scores, ScoreSettings, Scoring, require_weights
from qsfa_pl.direct.templates.class_scores import TensorClassScores
from qsfa_pl.direct.templates.kronecker import TensorStatePrep
from qsfa_pl.estimators.saved import (
    Arrays,
    Entry,
    Saved,
    reduction_out,
    require,
    saved_array,
    training_in,
)
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.linalg.threads import kept
from qsfa_pl.polynomials._filter import MAX_DEPTH
from qsfa_pl.qram.powers import Interleaved, checked_degree
from qsfa_pl.qram.training_set import TooLittleDataError, TrainingSet
from qsfa_pl.qram.trees import feature_qubits
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.registers import Placement
from qsfa_pl.templates.plumbing.tensors import unit_rows

# The constants below were chosen on training rows of MNIST that were held out.
# See docs/algorithms/tensor.md.
# The constant entry of a point. The variables beside it have a mean squared length of 1, so the
# kernel of two points at an angle is about (1/2 + cos(angle) / 2) to the power of the degree.
_CONSTANT = 1.0
# Principal components keep their spread, because whitening them adds a quarter to the errors. But
# none is left this much below the one before, or a column in large units would hide all others.
_STEEPEST_FALL = 0.5
# A fixed ridge on the kernel needs a depth in proportion to n^(1/2), and the ridge at which the
# accuracy levels off fell as n^(-1/2) from 2,000 to 20,000 rows.
_DEPTH_EXPONENT = 0.75
_COPIES_OF_THE_ROWS = 6  # Alive at once: reduced, of length 1, stored, scaled, and two in between.
_TYPICAL_ROWS = 256  # Enough for the usual length of the scores, which only starts the search.


@dataclass(eq=False)
class Tensor(Scoring):
    """``expansion="tensor"``: a point is a short unit vector, its variables and a constant.

    Attributes
    ----------
    kernel_weights : ndarray of shape (n_rows, n_classes)
        What the emulator computes from the circuit. That can take minutes, so a model keeps them.
    exact_weights : bool
        Whether they come from the circuit's polynomial, or from the ridge filter that it imitates.
    """

    name = "tensor"
    needs_rows = True

    kernel_weights: np.ndarray | None = None
    exact_weights: bool = True

    def fit(self) -> None:
        """Choose the depth, and find the emulator's weights, which also give the usual scores."""
        if self.settings.depth is None:
            report("Choosing the depth")
            depth, accuracies = depth_search.search(self.norm, self.right_at)
            self.depth = self._for_all_rows(depth)
            self.accuracies = {self._for_all_rows(d): right for d, right in accuracies.items()}
        with quietly():
            op = TensorClassScores(self._rows, degree=self.training.degree, depth=self.depth)
        self.exact_weights = kronecker.is_exact(op, self.settings.polynomials)
        self.kernel_weights = kronecker.solve(op, self.exact_weights, self.settings.on_dask)
        points = self._rows.members.rows()
        typical = points[np.random.default_rng(0).permutation(len(points))[:_TYPICAL_ROWS]]
        scores = op.normalisation * kronecker.amplitudes(op, self.kernel_weights, typical)
        self.score_length = float(np.linalg.norm(scores, axis=1).mean())

    @property
    def norm(self) -> float:
        """The first depth is four times this, which in a trial is a ridge of 12 on the kernel."""
        return sqrt(min(self.training.counts.sum(), DENSE)) / 4

    def _trial(self, rest: TrainingSet, depths: list[int]) -> Scores:
        """On at most `DENSE` rows, where one eigendecomposition serves all depths."""
        labels = np.asarray(rest.labels)
        some = _some_of_each_class(labels, DENSE)
        require_weights(len(some), len(rest.counts), len(depths))
        rows = Interleaved(self._unit(rest.require_rows()[some]), labels[some])
        with quietly():
            ops = [TensorClassScores(rows, degree=rest.degree, depth=depth) for depth in depths]
        weights = np.hstack(kronecker.solve_together(ops))
        return lambda reduced: kronecker.amplitudes(ops[0], weights, self._unit(reduced))

    def _for_all_rows(self, depth: int) -> int:
        """The depth for the whole set that stands for this one in a trial."""
        growth = max(1.0, self.training.counts.sum() / DENSE) ** _DEPTH_EXPONENT
        return min(int(depth * growth) | 1, MAX_DEPTH)

    @staticmethod
    def require_room(size: Size, settings: ScoreSettings) -> None:
        """Refuse rows that do not fit in memory, or whose kernel would take too long."""
        n_rows, width = size.n_rows, size.n_variables + 1
        require_memory(
            8 * _COPIES_OF_THE_ROWS * n_rows * width,
            f"The tensor expansion of {n_rows:,} rows with {width:,} numbers",
            "Use fewer rows, or lower n_pca (--pca).",
        )
        require_passes(n_rows, width, size.degree, settings.on_dask)

    @staticmethod
    def fewest_qubits(size: Size) -> int:
        """The polynomial's wire, the stored rows, and a copy of the point for each degree."""
        return 1 + feature_qubits(size.n_rows) + size.degree * feature_qubits(size.n_variables + 1)

    @kept
    def _scales(self) -> np.ndarray:
        """The factor on each reduced variable, all of which have unit variance before it."""
        rows = self.training.require_rows()
        scales = np.ones(rows.shape[1])
        if self.training.n_pca is not None:
            spreads = _spreads(self.training.reduction)
            falls = spreads[1:] / np.where(spreads[:-1] > 0, spreads[:-1], np.inf)
            scales[1:] = np.cumprod(falls.clip(_STEEPEST_FALL))
        if not (mean_square := np.einsum("ij,ij->j", rows, rows) @ scales**2 / len(rows)):
            raise TooLittleDataError("All rows of X are the same. Give rows that differ.")
        return scales / sqrt(mean_square)

    def _unit(self, reduced: np.ndarray) -> np.ndarray:
        """The points of reduced rows."""
        constant = np.full(len(reduced), _CONSTANT)
        return unit_rows(np.column_stack([reduced * self._scales, constant]))

    @kept
    def _rows(self) -> Interleaved:
        training = self.training
        return Interleaved(self._unit(training.require_rows()), np.asarray(training.labels))

    @property
    def width(self) -> int:
        """A point holds the variables and the constant."""
        return self.training.reduction.n_variables + 1

    @property
    def classical_operations(self) -> tuple[int, int]:
        """Of the kernel method, which never expands a row either. Its solve is direct here."""
        n, n_classes = int(self.training.counts.sum()), len(self.training.counts)
        return n * n * self.width + n**3, n * (self.width + n_classes)

    @property
    def classical_steps(self) -> list[str]:
        """From raw rows to the stored ones."""
        return [*(super().classical_steps or ["standardisation"]), "scaling rows to length 1"]

    def _points(self, X: np.ndarray) -> np.ndarray:
        return self._unit(self.training.reduction(X))

    def prepare(self, points: np.ndarray, wires: Sequence[Hashable]) -> TensorStatePrep:
        """Load the copies of the points."""
        return TensorStatePrep(points, wires, degree=self.training.degree)

    def template(self, registers: Placement = None) -> TensorClassScores:
        """`TensorClassScores` on the training set. The emulator is handed the kept weights."""
        degree = self.training.degree
        op = TensorClassScores(self._rows, None, registers, degree=degree, depth=self.depth)
        kronecker.weights_of(op, self.exact_weights, self.kernel_weights)
        return op

    def write(self) -> Saved:
        """The PCA and the emulator's weights."""
        reduction = self.training.reduction
        arrays = reduction_out(reduction) | {"kernel_weights": np.asarray(self.kernel_weights)}
        if reduction.spreads is not None and reduction.scales is None:  # read from an older file
            arrays["spreads"] = reduction.spreads
        return {"exact_weights": self.exact_weights}, arrays

    @classmethod
    def read(cls, saved: Entry, arrays: Arrays, reduction: Reduction) -> Self:
        """What `write` wrote."""
        require("training.moments" not in arrays, "training.moments")
        if "spreads" in arrays:
            spreads = saved_array(arrays, "spreads", reduction.n_variables)
            reduction = replace(reduction, spreads=spreads)
        empty = TrainingSet(reduction, checked_degree(saved["degree"]))
        training = training_in(arrays, "training.", empty)
        weights = saved_array(arrays, "kernel_weights", training.counts.sum(), len(training.counts))
        is_exact = bool(saved["exact_weights"])
        return cls(training, ScoreSettings(cls), kernel_weights=weights, exact_weights=is_exact)


def _spreads(reduction: Reduction) -> np.ndarray:
    """Of the principal components. A model file may hold only the axes, which they divide."""
    if reduction.spreads is not None:
        return reduction.spreads
    lengths = np.hypot.reduce(np.abs(reduction.axes), axis=0)
    return 1 / np.where(lengths > 0, lengths, np.inf)


def _some_of_each_class(labels: np.ndarray, size: int) -> np.ndarray:
    """The places of `size` random rows, among which no class is missing."""
    shuffled = np.random.default_rng(0).permutation(len(labels))
    firsts = np.unique(labels[shuffled], return_index=True)[1]
    ordered = np.concatenate([shuffled[firsts], np.delete(shuffled, firsts)])
    return ordered[: max(size, len(firsts))]
