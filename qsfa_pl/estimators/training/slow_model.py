"""The matrices that QSFA runs on, and what it finds."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from qsfa_pl.circuits.qsfa import Parameters, Solution, find_slow_features
from qsfa_pl.circuits.runner import Runner
from qsfa_pl.linalg.derived import MomentRows, Shrunk, TriangularFactor
from qsfa_pl.linalg.matrices import StoredMatrix, row_slices
from qsfa_pl.linalg.threads import Keeper, kept
from qsfa_pl.qram.class_stack import LabelledRows
from qsfa_pl.qram.rounding import rounded
from qsfa_pl.qram.training_matrices import Features, Matrices
from qsfa_pl.qram.training_set import TrainingSet
from qsfa_pl.templates import Registers, SlowFeatureMap

# The zero matrix has no block encoding. An Xdot whose norm is below the root of this share gets
# that share of white noise, which is far below any threshold.
_LEAST_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class Problem(Keeper):
    """``X`` and ``Xdot`` of a training set, built when first needed and never pickled.

    With `angle_bits` they are the rounded matrices that this `encoding` stores.
    """

    training: TrainingSet = field(repr=False)
    shrinkage: float = 0.0
    pair_weights: str = "equal"
    dtype: str = "float64"
    angle_bits: int | None = None
    encoding: str = "triangular"

    @kept
    def matrices(self) -> Matrices:
        """The statistics."""
        return Matrices(self.training, self.pair_weights, self.dtype)

    @property
    def features(self) -> Features:
        """From raw rows to standardised features."""
        return self.matrices.features

    @kept
    def X(self) -> StoredMatrix:
        """The data, whose Gram matrix is ``B``."""
        return self._stored(self._plain, self.shrinkage, 1.0)

    @kept
    def _plain(self) -> StoredMatrix:
        return self.matrices.X()

    @kept
    def labelled(self) -> LabelledRows | None:
        """The data with its classes, if the pairs add up to the scatter within those."""
        training, counts = self.training, self.training.counts
        if not training.pairs_classes or (self.pair_weights != "class" and np.ptp(counts)):
            return None
        means, shares = np.array([rows.mean for rows in self.classes]), counts / counts.sum()
        return LabelledRows(self._plain, means, shares, training.labels, self.shrinkage)

    @kept
    def Xdot(self) -> StoredMatrix:
        """The derivatives. Shrinkage adds white noise, whose delta value is 2."""
        Xdot = self.matrices.Xdot()
        if not self.shrinkage and Xdot.frobenius**2 < _LEAST_NOISE:
            return self._stored(Xdot, _LEAST_NOISE, 2.0)
        return self._stored(Xdot, self.shrinkage, 2.0)

    def _stored(self, matrix: StoredMatrix, share: float, variance: float) -> StoredMatrix:
        """The matrix with this `share` of white noise, and then with rounded angles."""
        target = variance * (self.matrices.features.scale > 0)
        matrix = Shrunk(matrix, share, target) if share else matrix
        if self.angle_bits is None:
            return matrix
        if self.encoding == "triangular":
            matrix = TriangularFactor(matrix)
        return rounded(matrix, self.angle_bits)

    @kept
    def classes(self) -> list[StoredMatrix]:
        """The rows of each class."""
        return [self.matrices.of_class(k) for k in range(len(self.training.counts))]

    @kept
    def compact_classes(self) -> list[StoredMatrix]:
        """``2d`` rows for each class, with its mean and second moments."""
        return [MomentRows(rows) for rows in self.classes]


@dataclass(frozen=True)
class SlowModel(Solution):
    """What Algorithm 1 has found, with the data that it ran on."""

    problem: Problem
    features: Features

    def template(self, registers: Registers | None = None) -> SlowFeatureMap:
        """The map."""
        problem = self.problem
        return self.settings.template(problem.X, problem.Xdot, registers, problem.labelled)

    @property
    def training(self) -> TrainingSet:
        """The data that the model was fitted on."""
        return self.problem.training

    def unbuilt(self) -> Self:
        """The same model without its large matrices, which are built again when needed."""
        return replace(self, problem=replace(self.problem))

    @property
    def extracted(self) -> "Extracted":
        """The slow features as a classical function, which holds no training data."""
        return Extracted(self.features, self.weights)


def solve(
    device: Runner,
    problem: Problem,
    given: Parameters,
    default: int,
    noise: float = 0.0,
    whitened: bool = False,
) -> tuple[SlowModel, list[str]]:
    """The model that `find_slow_features` gives, and all classical steps that it took."""
    X, Xdot, labels = problem.X, problem.Xdot, problem.labelled
    found, steps = find_slow_features(device, X, Xdot, given, default, noise, whitened, labels)
    model = SlowModel(**vars(found), problem=problem, features=problem.features)
    return model, [*problem.training.classical_steps, *steps]


@dataclass(frozen=True)
class Extracted:
    """Raw rows to slow features, by the weights that tomography gave."""

    features: Features
    weights: np.ndarray

    def __call__(self, X: np.ndarray) -> np.ndarray:
        features, slow = self.features, np.empty((len(X), len(self.weights)))
        for rows in row_slices(len(X), features.reduction.n_variables):
            slow[rows] = features.project(features.reduction(X[rows]), self.weights)
        return slow
