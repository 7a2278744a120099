"""Input checks, devices and saving, for all estimators."""

import os
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from qsfa_pl.backends.backend import Backend
from qsfa_pl.estimators import distributed


class Estimator(BaseEstimator):
    """The base of this package's estimators."""

    device: Any
    random_state: Any
    max_cost: float | None
    journal: str | os.PathLike[str] | None
    _seed: int

    def _backend(self, device: Any, seed: int | None) -> Backend:
        backend = Backend(device, seed=seed)
        if backend.paid:
            return Backend(device, seed=seed, max_cost=self.max_cost, journal=self.journal)
        return backend

    def _checked(self, X: Any, reset: bool = False) -> Any:
        """`X` as a real, finite matrix. Its type stays, so that a memory map is not copied."""
        if distributed.is_dask(X):
            X = distributed.by_rows(X)
            validate_data(self, np.zeros((1, X.shape[1])), reset=reset)
            return X
        return validate_data(self, X, reset=reset)

    def _labelled(self, X: Any, y: Any, reset: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`X`, the sorted classes, and each row's class number."""
        X, y = validate_data(self, X, y, reset=reset)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        return X, classes, labels

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a file that `qsfa_pl.load` reads."""
        from qsfa_pl.estimators.storage import save

        save(self, path)


def require_two_classes(classes: np.ndarray) -> None:
    """Refuse labels that are all the same."""
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}. Give at least two.")
