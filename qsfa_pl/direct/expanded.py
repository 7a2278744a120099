"""The direct construction: least squares on features that were expanded classically."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from qsfa_pl._progress import track
from qsfa_pl.circuits.constructions import Size
from qsfa_pl.direct import depth_search
from qsfa_pl.direct.scoring import Scores, ScoreSettings, Scoring, require_weights
from qsfa_pl.direct.templates.class_scores import ClassScores
from qsfa_pl.emulator.blocks import block_of
from qsfa_pl.emulator.evaluation import Evaluation
from qsfa_pl.estimators.saved import (
    Arrays,
    Entry,
    Saved,
    features_in,
    features_out,
    require,
    training_in,
)
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.linalg.symmetric import Symmetric
from qsfa_pl.linalg.threads import kept
from qsfa_pl.qram.class_stack import LabelledRows
from qsfa_pl.qram.rounding import checked_bits, finer
from qsfa_pl.qram.training_matrices import Features, Matrices
from qsfa_pl.qram.training_set import Pairs, TrainingSet, require_room
from qsfa_pl.qram.trees import feature_qubits
from qsfa_pl.templates import QRAMStatePrep
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.registers import Placement

# The amplitude of success is a point's scores over its length. Beyond this many times the usual
# length, the scores grow in proportion, so the amplitude stops falling.
_LONGEST = 3.0
# Accuracy that a smaller depth may cost. Queries grow as the square of the depth, and on MNIST's
# held-out rows the last 0.2 points take more than ten times as many.
_SLACK = 0.002
# With more features, emulating the greatest depths can take minutes.
_MOST_QUICK_FEATURES = 2000
# A point is far if it is this many times as long as a typical training point. Nearer ones lose a
# label to a sign only when all their scores are small, and the label was in doubt anyway.
_FAR = 1.25


class Direct(Scoring):
    """``expansion="classical"``: a point is its standardised monomials, and a constant 1.

    The constant makes the scores sum to about 1. So few are negative, and little is lost when a
    measurement squares them.
    """

    name = "classical"
    needs_rows = False

    def fit(self) -> None:
        """Standardise the features, and choose the depth."""
        if self.settings.encoding == "rows":
            self.training.require_rows()
        self.features = self._matrices.features  # now, to refuse bad data and to be pickled
        if self.settings.depth is None:
            is_quick = self.n_features <= _MOST_QUICK_FEATURES
            found = depth_search.search(self.norm, self.right_at, _SLACK, is_quick)
            self.depth, self.accuracies = found

    def _trial(self, rest: TrainingSet, depths: list[int]) -> Scores:
        require_weights(self.n_features, len(rest.counts), len(depths))
        own = Direct(rest, replace(self.settings, encoding="triangular"))
        weights = np.vstack([*map(own.weights, track(depths, "Choosing the depth", len(depths)))])
        return lambda rows: own.features.project(rows, weights[:, :-1]) + weights[:, -1]

    @staticmethod
    def require_room(size: Size, settings: ScoreSettings) -> None:
        """Refuse a Gram matrix or class moments that do not fit in memory."""
        copies = 2 if settings.depth is None else 1  # each fold is taken out of a copy
        moments = copies * size.n_kept_moments
        require_room(size.n_variables, size.degree, size.n_kept_rows, moments, False)

    @staticmethod
    def fewest_qubits(size: Size) -> int:
        """The polynomial's wire, the stored rows under two class means, and the features."""
        d = size.n_features + 1
        return 1 + feature_qubits(2 + (size.n_rows if size.stores_rows else d)) + feature_qubits(d)

    @kept
    def _matrices(self) -> Matrices:
        """Least squares needs no pairs of rows, so a class may have only one."""
        return Matrices(replace(self.training, pairs=Pairs(*np.empty((3, 0), dtype=np.int64))))

    @kept
    def features(self) -> Features:
        """From raw rows to standardised monomials."""
        return self._matrices.features

    @kept
    def _rows(self) -> LabelledRows:
        matrices, counts, labels = self._matrices, self.training.counts, self.training.labels
        means = np.array([[*matrices.of_class(k).mean, 1.0] for k in range(len(counts))])
        return LabelledRows(_WithConstant(matrices.X()), means, counts / counts.sum(), labels)

    @property
    def norm(self) -> float:
        """The root of the mean squared length of the training points."""
        return float(np.sqrt(np.count_nonzero(self.features.scale) + 1))

    @property
    def classical_operations(self) -> tuple[int, int]:
        """Of least squares, through the smaller of its two Gram matrices."""
        counts = self.training.counts
        small, large = sorted([int(counts.sum()), self.n_features])
        return large * small**2 + small**3, self.n_features * len(counts)

    @property
    def classical_steps(self) -> list[str]:
        """From raw rows to the stored matrix."""
        steps = super().classical_steps + ["polynomial expansion"] * (self.training.degree > 1)
        steps += "standardisation", "class means"
        if self.settings.encoding == "triangular":
            steps.append("triangular factor of the data")
        if self.settings.angle_bits is not None:
            steps.append(f"rounding the angles to {self.settings.angle_bits} bits")
        return steps

    def _points(self, X: np.ndarray) -> np.ndarray:
        return np.column_stack([self.features(X), np.ones(len(X))])

    def lengths(self, points: np.ndarray) -> np.ndarray:
        """The length of each point, up to a few times the usual one."""
        return np.sqrt(np.einsum("ij,ij->i", points, points)).clip(max=_LONGEST * self.norm)

    def prepare(self, points: np.ndarray, wires: Sequence[Hashable]) -> QRAMStatePrep:
        """Load the points."""
        bits = None if self.settings.angle_bits is None else finer(self.settings.angle_bits)
        return QRAMStatePrep(points, wires, angle_bits=bits)

    # Not `kept`: these two wait for the queuing lock, and a thread that holds it may need `_rows`.
    @cached_property
    def _own_weights(self) -> np.ndarray:
        return self.weights(self.depth)

    @cached_property
    def score_length(self) -> float:
        """Of the class means' scores. A run without amplification never asks for it."""
        rows = self._rows
        return float(rows.shares @ np.linalg.norm(rows.means @ self._own_weights.T, axis=1))

    def misleading(self, points: np.ndarray, block: np.ndarray | None = None) -> np.ndarray | None:
        """Scores grow with a point's length, so only far points are checked."""
        if not (far := np.linalg.norm(points, axis=1) > _FAR * self.norm).any():
            return None
        weights = self._own_weights if block is None else block[:, : self.n_features]
        # The weights of the constant feature have a positive sum, which fixes the phase.
        scores = (points[far] @ weights.T / weights[:, -1].sum()).real
        found = np.zeros((len(points), len(weights)), dtype=bool)
        found[far] = (scores < 0) & (-scores.min(axis=1) > scores.max(axis=1))[:, None]
        return found

    def template(self, registers: Placement = None, depth: int | None = None) -> ClassScores:
        """`ClassScores` on the training set, at the model's depth or another."""
        return ClassScores(
            self._rows,
            None,
            registers,
            depth=depth or self.depth,
            encoding=self.settings.encoding,
            angle_bits=self.settings.angle_bits,
        )

    def weights(self, depth: int) -> np.ndarray:
        """The matrix that takes a point to its scores at any depth, as the emulator computes it."""
        with quietly():
            op = self.template(depth=depth)
            return op.normalisation * block_of(op, Evaluation())

    def write(self) -> Saved:
        """The standardisation. The circuit does the rest."""
        entry = {"encoding": self.settings.encoding, "angle_bits": self.settings.angle_bits}
        return entry, features_out(self.features)

    @classmethod
    def read(cls, saved: Entry, arrays: Arrays, reduction: Reduction) -> Self:
        """What `write` wrote."""
        require(saved["encoding"] in ("triangular", "rows"), "encoding")
        features = features_in(arrays, len(reduction.centre), int(saved["degree"]))
        features = replace(features, reduction=reduction)
        bits = saved.get("angle_bits")  # version 2 has exact angles only
        bits = None if bits is None else checked_bits(bits)
        settings = ScoreSettings(cls, encoding=saved["encoding"], angle_bits=bits)
        model = cls(training_in(arrays, "training.", features), settings)
        model.features = features
        return model


class _WithConstant(StoredMatrix):
    """Centred rows over the root of their number, and a constant column of length 1."""

    def __init__(self, centred: StoredMatrix) -> None:
        n, d = centred.shape
        super().__init__((n, d + 1), f"{centred.key}-constant")
        self._centred, self.has_rows = centred, centred.has_rows
        self.frobenius = float(np.hypot(centred.frobenius, 1))

    def piece(self, rows: slice) -> np.ndarray:
        piece = self._centred.piece(rows)
        return np.column_stack([piece, np.full(len(piece), self.shape[0] ** -0.5)])

    def new_gram(self) -> Symmetric:
        gram = np.pad(self._centred.new_gram().dense(), (0, 1))
        gram[-1, -1] = 1
        return Symmetric.of(gram)

    def gram_times(self, vectors: np.ndarray) -> np.ndarray:
        """The constant is orthogonal to centred columns, so it passes unchanged."""
        return np.column_stack([self._centred.gram_times(vectors[:, :-1]), vectors[:, -1]])
