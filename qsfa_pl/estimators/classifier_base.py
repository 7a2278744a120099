"""The methods that the classifiers share once they are fitted."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from sklearn.base import ClassifierMixin

from qsfa_pl.backends.quote import Quote
from qsfa_pl.estimators.inputs import checked_rows, one_row
from qsfa_pl.estimators.prediction.predictor import Predictor
from qsfa_pl.estimators.reports import BasePredictor, Classification
from qsfa_pl.linalg.arrays import is_dask

Runs = TypeVar("Runs", bound=BasePredictor)
Result = TypeVar("Result")

# The emulator runs millions of circuits in a minute. Up to here their counts take little memory.
_MOST_ROWS_LOGGED = 1000


class Classifier(ClassifierMixin, Generic[Runs, Result]):
    """A classifier whose every answer comes from circuits, which its predictor runs."""

    classes_: np.ndarray

    def _predictor(self) -> Runs:
        """The fitted state with the present parameters."""
        raise NotImplementedError

    def classify(self, X: Any, *, record: bool = False) -> Result:
        """The labels, their scores and all else from one run of the circuits, and its report.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        record : bool
            Keep the result's ``record`` even for over 1,000 rows on the emulator. Any other run
            with shots always keeps it.
        """
        predictor = self._predictor()
        if is_dask(X):  # one report cannot come from lazy chunks
            raise ValueError("classify takes rows in memory. For a Dask array, use predict.")
        X = checked_rows(self, X)
        keeps_log = record or len(X) <= _MOST_ROWS_LOGGED or not predictor.backend().is_emulator
        return replace(predictor, keeps_log=keeps_log).classify(X)

    def predict(self, X: Any) -> np.ndarray:
        """The class of each row. A Dask array gives a Dask array.

        On a paid or noisy device a label can be a guess, which `classify` marks.
        """
        return self._answer(X, lambda run, *rows: run.predict(*rows), is_label=True)

    def quote(self, X: Any) -> Quote:
        """The ``circuits``, ``tasks``, ``shots``, ``cost`` and ``qubits`` of `predict`, unrun.

        It is exact for uniform shots without amplification. Where later circuits depend on earlier
        results it allows for every run that may be needed; for amplitude estimation it is an
        estimate.
        """
        predictor = self._predictor()
        return predictor.quote(predictor.backend(), checked_rows(self, X))

    def _answer(
        self, X: Any, question: Callable[[Runs, np.ndarray, int], Any], is_label: bool = False
    ) -> Any:
        """``question(predictor, rows, chunk)``: a label, or a number for each class, for each row.

        For a Dask array the result is lazy.
        """
        predictor, X = self._predictor(), checked_rows(self, X)
        if not is_dask(X):
            return question(predictor, X, 0)
        from qsfa_pl.estimators.training import distributed  # only Dask arrays need it

        predictor.device.require_free()
        shape, dtype = ((), self.classes_.dtype) if is_label else (self.classes_.shape, float)
        return distributed.map_rows(X, lambda *rows: question(predictor, *rows), shape, dtype)


class DistanceClassifier(Classifier[Predictor, Classification]):
    """A classifier that chooses a class from Frobenius distances."""

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class, with shape (n_samples, n_classes).

        It is highest for the class that `predict` gives from the same shots. In coherent mode with
        shots, it measures the denominator of each ``F_k`` too, as ``rule="distance"`` does.
        """
        return self._answer(X, Predictor.probabilities)

    def distances(self, X: Any) -> np.ndarray:
        """``F_k`` for each row and class, with shape (n_samples, n_classes)."""
        return self._answer(X, Predictor.distances)

    def decision_function(self, X: Any) -> np.ndarray:
        """Scores that are highest for the predicted class.

        For two classes, one number that is positive for the second: a difference of squared
        distances, which with exact probabilities ranks the rows as `predict_proba` does. With
        votes, it is the vote's margin.
        """
        predictor = self._predictor()
        is_binary = len(predictor.classes.labels) == 2
        if is_binary and predictor.settings.n_votes == 1:
            scores = -self._answer(X, Predictor.losses)
        else:
            scores = self._answer(X, Predictor.scores)
        return scores[:, 1] - scores[:, 0] if is_binary else scores

    def circuit(self, x: Any, label: Any) -> Any:
        """A QNode without arguments for one row and one class: to run, draw or count.

        It returns the probabilities of the test wire, and in coherent mode of (test, flag). With
        shots on a device without noise, the coherent circuit includes its amplification.
        """
        predictor = self._predictor()
        x = one_row(self, x)
        if label not in (classes := predictor.classes.labels.tolist()):
            raise ValueError(f"No class {label!r}. The classes are {classes}.")
        return predictor.circuit(x, classes.index(label))
