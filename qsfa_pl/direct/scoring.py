"""What the two constructions of the direct classifier share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from qsfa_pl.circuits.constructions import Size
from qsfa_pl.direct.depth_search import RightAt
from qsfa_pl.direct.directions import Directions
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.linalg.threads import Keeper
from qsfa_pl.polynomials._filter import is_depth
from qsfa_pl.qram.saved import Arrays, reduction_in, require
from qsfa_pl.qram.training_set import TrainingSet
from qsfa_pl.templates.base import Template
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.registers import Placement


@dataclass(frozen=True)
class ScoringOptions:
    """The parameters of `DirectClassifier` that shape its circuit, and whether Dask may help."""

    depth: int | None
    encoding: str
    angle_bits: int | None
    polynomials: str
    on_dask: bool


@dataclass(frozen=True, eq=False)
class Scoring(Keeper, ABC):
    """A circuit that scores all classes by least squares, with the training set that it stores.

    Attributes
    ----------
    depth : int
        The degree of the circuit's polynomial.
    known_length : float, optional
        `score_length`, where the fit or a saved model has it already.
    accuracies : dict
        On held-out rows, for each depth that was tried.
    """

    name: ClassVar[str]
    needs_rows: ClassVar[bool]
    """Whether the class moments never suffice, whatever the encoding."""

    training: TrainingSet
    depth: int = field(default=1, kw_only=True)
    known_length: float | None = field(default=None, kw_only=True)
    accuracies: dict[int, float] = field(default_factory=dict, kw_only=True)

    @classmethod
    @abstractmethod
    def fit(cls, training: TrainingSet, options: ScoringOptions) -> Self:
        """Store the training set, and choose the depth on held-out rows unless it is given."""

    @classmethod
    @abstractmethod
    def trials(cls, training: TrainingSet, options: ScoringOptions) -> tuple[float, RightAt]:
        """The first two arguments of `depth_search.search` for a training set."""

    @staticmethod
    @abstractmethod
    def require_room(size: Size, options: ScoringOptions) -> None:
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
    @abstractmethod
    def n_features(self) -> int:
        """The length of the vector that the circuit scores."""

    @property
    def width(self) -> int:
        """The length of one of the `points`. By default a point holds every feature."""
        return self.n_features

    @property
    @abstractmethod
    def classical_operations(self) -> tuple[int, int]:
        """The multiply-adds with which a classical computer trains, and then scores one point."""

    @property
    @abstractmethod
    def classical_steps(self) -> list[str]:
        """How raw rows become the points and the stored matrix, for a report."""

    @property
    def _reducing_steps(self) -> list[str]:
        """How raw rows become fewer variables, if they do."""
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

    @abstractmethod
    def lengths(self, points: np.ndarray) -> np.ndarray:
        """The length of each scored vector, by which its amplitude of success is divided."""

    @property
    def score_length(self) -> float:
        """The usual length of a point's vector of scores, from which amplification starts."""
        return self._usual_length() if self.known_length is None else self.known_length

    def _usual_length(self) -> float:
        """`score_length`, for a construction whose fit leaves it until it is needed."""
        raise NotImplementedError

    def misleading(self, points: np.ndarray, block: np.ndarray | None = None) -> np.ndarray | None:
        """The negative scores of each point whose largest score, without its sign, is one of them.

        A measurement gives such a point the very class that least squares finds least likely. The
        result is None if no point is far enough from the training data to be checked. `block` is
        the template's block up to a phase, if a simulator has measured it.
        """
        return None

    @property
    def stores_rows(self) -> bool:
        """Whether the circuit is made of the training rows themselves."""
        return self.needs_rows

    @abstractmethod
    def prepare(self, points: np.ndarray, wires: Sequence[Hashable]) -> Template:
        """The template that loads one point or a batch."""

    @abstractmethod
    def template(self, registers: Placement = None) -> BlockTemplate:
        """A template whose block, times its normalisation, takes a vector to its class scores."""

    def write(self) -> tuple[dict[str, Any], Arrays]:
        """The saved form, without the training set. A subclass adds its own part."""
        entry = {"expansion": self.name, "degree": self.training.degree, "depth": self.depth}
        if isinstance(reduction := self.training.reduction, Directions):
            entry["directions_follow_pca"] = reduction.follows_pca
        tried = list(self.accuracies.items())
        return entry | {"score_length": self.score_length, "accuracies": tried}, {}

    @classmethod
    @abstractmethod
    def read(cls, saved: dict[str, Any], arrays: Arrays, n_columns: int) -> Self:
        """What `write` wrote, with the training set from the arrays ``training.*``."""

    @staticmethod
    def _read_reduction(saved: dict[str, Any], arrays: Arrays, n_columns: int) -> Reduction:
        reduction = reduction_in(arrays, n_columns)
        if "directions_follow_pca" not in saved:
            return reduction
        return Directions(**vars(reduction), follows_pca=bool(saved["directions_follow_pca"]))

    @staticmethod
    def _read_depth(saved: dict[str, Any]) -> dict[str, Any]:
        """The fields of this class that `write` wrote."""
        require(is_depth(saved["depth"]), "depth")
        require(0 <= (length := float(saved["score_length"])) < np.inf, "score_length")
        accuracies = {int(depth): float(right) for depth, right in saved["accuracies"]}
        return {"depth": saved["depth"], "known_length": length, "accuracies": accuracies}
