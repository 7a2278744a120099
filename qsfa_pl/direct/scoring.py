"""What the two constructions of the direct classifier share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from qsfa_pl._limits import require_memory
from qsfa_pl.circuits.constructions import Size
from qsfa_pl.direct.depth_search import folds
from qsfa_pl.estimators.saved import Arrays, Entry, Saved
from qsfa_pl.estimators.settings import Settings
from qsfa_pl.linalg.matrices import row_slices
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.linalg.threads import Keeper
from qsfa_pl.qram.training_set import TooLittleDataError, TrainingSet
from qsfa_pl.templates.base import Template
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.registers import Placement

# The weights of all depths, one by one and stacked, and the two scaled copies that are applied.
_COPIES_OF_THE_WEIGHTS = 4

Scores = Callable[[np.ndarray], np.ndarray]
"""Gives each reduced row the scores of all classes, for one depth after another."""


@dataclass(frozen=True)
class ScoreSettings(Settings):
    """The parameters of `DirectClassifier` that shape its circuit, and whether Dask may help."""

    circuit: type["Scoring"]
    depth: int | None = None
    encoding: str = "triangular"
    angle_bits: int | None = None
    polynomials: str = "auto"
    on_dask: bool = False

    def require_room(self, size: Size, spectral: bool) -> None:
        """Refuse a fit that is too large. No device needs eigenvectors for this circuit."""
        self.circuit.require_room(size, self)


@dataclass(frozen=True)
class Directions(Reduction):
    """A reduction to Fisher's discriminant directions, of the columns or of their PCA."""

    follows_pca: bool = False

    @classmethod
    def after(cls, first: Reduction, axes: np.ndarray) -> "Directions":
        """The reduction `first`, and then these `axes`, which give unit variance."""
        is_matrix = first.axes.ndim == 2
        both = first.axes @ axes if is_matrix else first.axes[:, None] * axes
        scales = np.ones(len(both)) if first.scales is None else first.scales
        follows_pca = getattr(first, "follows_pca", is_matrix)
        return cls(first.centre, both, np.ones(axes.shape[1]), scales, follows_pca)

    def misses(self, X: np.ndarray) -> bool:
        """Never: the directions that were dropped are meant to hold most of the variance."""
        return False


@dataclass(eq=False)
class Scoring(Keeper, ABC):
    """A circuit that scores all classes by least squares, with the training set that it stores.

    Attributes
    ----------
    depth : int
        The degree of the circuit's polynomial.
    accuracies : dict
        On held-out rows, for each depth that was tried.
    """

    name: ClassVar[str]
    needs_rows: ClassVar[bool]
    """Whether the class moments never suffice, whatever the encoding."""

    training: TrainingSet
    settings: ScoreSettings
    depth: int = 1
    accuracies: dict[int, float] = field(default_factory=dict)

    @abstractmethod
    def fit(self) -> None:
        """Store the training set, and choose the depth on held-out rows unless it is given."""

    @property
    @abstractmethod
    def norm(self) -> float:
        """The unit of the depths that `depth_search.search` tries."""

    def right_at(self, depths: list[int]) -> np.ndarray:
        """By held-out row and depth: whether the true class has the largest score, without sign.

        With many classes the scores are far larger than the data, so a few rows come at a time.
        """
        shape = len(depths), len(self.training.counts)
        right = [np.empty((0, len(depths)), dtype=bool)]
        for rest, fold in folds(self.training):
            with suppress(TooLittleDataError):  # all that varies was held out
                scores = self._trial(rest, depths)
                for piece in row_slices(len(fold.rows), shape[0] * shape[1]):
                    labels = np.abs(scores(fold.rows[piece])).reshape(-1, *shape).argmax(axis=2)
                    right.append(labels == fold.labels[piece, None])
                del scores  # so that two folds' matrices are never in memory together
        return np.vstack(right)

    @abstractmethod
    def _trial(self, rest: TrainingSet, depths: list[int]) -> Scores:
        """Train on the `rest` of the training set at each depth."""

    @staticmethod
    @abstractmethod
    def require_room(size: Size, settings: ScoreSettings) -> None:
        """Refuse a fit that is too large for this machine."""

    @staticmethod
    @abstractmethod
    def fewest_qubits(size: Size) -> int:
        """Of the circuit for data of this size."""

    @classmethod
    def smallest_circuit(cls, size: Size) -> tuple[str, int]:
        """A clause that describes the circuit, and the fewest qubits that it has."""
        qubits = cls.fewest_qubits(size)
        return f"The direct circuit on this data has at least {qubits} qubits", qubits

    @property
    def n_features(self) -> int:
        """The distinct monomials that the circuit scores, and the constant."""
        return self.training.n_features + 1

    @property
    def width(self) -> int:
        """The length of one of the `points`. By default a point holds every feature."""
        return self.n_features

    @property
    @abstractmethod
    def classical_operations(self) -> tuple[int, int]:
        """The multiply-adds with which a classical computer trains, and then scores one point."""

    @property
    def classical_steps(self) -> list[str]:
        """For a report: how raw rows become fewer variables, if they do. A subclass goes on."""
        if isinstance(reduction := self.training.reduction, Directions):
            return ["PCA"] * reduction.follows_pca + ["Fisher's discriminant directions"]
        return ["PCA"] * (self.training.n_pca is not None)

    def points(self, X: np.ndarray) -> np.ndarray:
        """What the QRAM holds for raw rows."""
        with np.errstate(over="ignore", invalid="ignore"):
            points = self._points(X)
        if (bad := ~np.isfinite(points).all(axis=1)).any():
            raise ValueError(f"The features of {bad.sum()} point(s) overflow. Rescale X.")
        return points

    @abstractmethod
    def _points(self, X: np.ndarray) -> np.ndarray:
        """`points`, unchecked."""

    def lengths(self, points: np.ndarray) -> np.ndarray:
        """The length of each scored vector, by which its amplitude of success is divided."""
        return np.ones(len(points))

    @cached_property
    def score_length(self) -> float:
        """The usual length of a point's vector of scores, from which amplification starts."""
        raise NotImplementedError

    def misleading(self, points: np.ndarray, block: np.ndarray | None = None) -> np.ndarray | None:
        """The negative scores of each point whose largest score, without its sign, is one of them.

        A measurement gives such a point the very class that least squares finds least likely. The
        result is None if no point is far enough from the training data to be checked. `block` is
        the template's block up to a phase, if a simulator has measured it.
        """
        return None

    @abstractmethod
    def prepare(self, points: np.ndarray, wires: Sequence[Hashable]) -> Template:
        """The template that loads one point or a batch."""

    @abstractmethod
    def template(self, registers: Placement = None) -> BlockTemplate:
        """A template whose block, times its normalisation, takes a vector to its class scores."""

    @abstractmethod
    def write(self) -> Saved:
        """What a model file holds for this construction alone."""

    @classmethod
    @abstractmethod
    def read(cls, saved: Entry, arrays: Arrays, reduction: Reduction) -> Self:
        """What `write` wrote, with the training set from the arrays ``training.*``."""


def require_weights(length: int, n_classes: int, n_depths: int) -> None:
    """Refuse a trial whose weights, a vector for each class and depth, do not fit in memory."""
    size = 8 * _COPIES_OF_THE_WEIGHTS * length * n_classes * n_depths
    require_memory(size, f"Choosing the depth for {n_classes:,} classes", "Give depth (--depth).")
