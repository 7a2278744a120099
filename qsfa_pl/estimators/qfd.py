"""The Quantum Frobenius Distance classifier."""

import os
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.utils.multiclass import check_classification_targets

from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits.qfd import DistanceTests, compact_row
from qsfa_pl.estimators import distributed
from qsfa_pl.estimators.base import require_two_classes
from qsfa_pl.estimators.distance_base import DistanceClassifier
from qsfa_pl.estimators.parameters import check_parameters, draw_seed
from qsfa_pl.linalg.matrices import row_slices


class QFDClassifier(DistanceClassifier):
    """Assign each point to the class with the smallest normalised mean squared distance ``F_k``.

    Each ``F_k`` is measured by a `FrobeniusTest` circuit (Algorithm 2) on `device`. The parameters
    other than `compact` may be changed after `fit`.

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
    rule : {"frobenius", "distance"}
        ``"distance"`` multiplies ``F_k`` by its denominator, leaving the mean squared distance.
    compact : bool
        Prepare one row that has the same ``F_k``, instead of all the rows of a class.
    n_votes : int
        Classify this many times, and take the majority.
    random_state : int, optional
        Fixes the shots, where the device allows it.
    adaptive : bool
        Spend the shots in stages, and only on the classes that could still win. The distances of
        the others are rougher than `shots` or `eta` would give.
    max_cost : float, optional
        US dollars that one call may spend. A paid device runs nothing without it.
    journal : path, optional
        Where the tasks of a paid device are recorded, so that an interrupted call resumes.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)

    Examples
    --------
    >>> model = QFDClassifier("lightning.qubit").fit([[1, 0], [0, 1], [-1, 0]], ["a", "a", "b"])
    >>> model.distances([[1, 0]]).round(6).tolist()
    [[0.25, 1.0]]
    """

    def __init__(
        self,
        device: Any = "qsfa.emulator",
        shots: int | None = None,
        eta: float | None = None,
        estimation: str = "sampling",
        rule: str = "frobenius",
        compact: bool = True,
        n_votes: int = 1,
        random_state: Any = None,
        *,
        adaptive: bool = False,
        max_cost: float | None = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self.device = device
        self.shots = shots
        self.eta = eta
        self.estimation = estimation
        self.rule = rule
        self.compact = compact
        self.n_votes = n_votes
        self.random_state = random_state
        self.adaptive = adaptive
        self.max_cost = max_cost
        self.journal = journal

    def fit(self, X: Any, y: Any) -> Self:
        """Store each class. No circuit runs."""
        check_parameters(self)
        self._seed = draw_seed(self.random_state)
        self._test_backend(0)
        if distributed.is_dask(X):
            if not self.compact:
                raise ValueError("A Dask fit keeps class statistics alone. Use compact=True.")
            X, classes = self._checked(X, reset=True), distributed.distinct_labels(y)
            check_classification_targets(np.repeat(classes, 3))
            rows = _compact_rows(distributed.class_totals(X, y, classes, _sums))
        else:
            X, classes, labels = self._labelled(X, y, reset=True)
            numbers = np.arange(len(classes))
            if self.compact:
                pieces = row_slices(*X.shape)
                rows = _compact_rows(sum(_sums(X[s], labels[s], numbers) for s in pieces))
            else:
                rows = [X[labels == k].astype(float) for k in numbers]
        require_two_classes(classes)
        self.classes_, self._class_rows = classes, rows
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_")

    def _tests(self, backend: Backend, X: np.ndarray) -> Iterator[DistanceTests]:
        yield self._plain_tests(backend, X.astype(float))

    def _classical_steps(self) -> list[str]:
        return [*["class means and norms"] * self.compact, "rotation angles"]


def _sums(X: np.ndarray, y: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """For each class: its count, the sum of its squared norms, and the sum of its rows."""
    parts = [X[y == label].astype(float) for label in classes]
    return np.array([[len(rows), np.square(rows).sum(), *rows.sum(axis=0)] for rows in parts])


def _compact_rows(sums: Any) -> list[np.ndarray]:
    return [compact_row(row[2:] / row[0], row[1] / row[0]).rows() for row in sums]
