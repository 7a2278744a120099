"""The methods that the estimators of slow features share once they are fitted."""

from collections.abc import Hashable, Iterable
from typing import Any, TypeVar, cast

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.qsfa import registers_for
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.fitted import SlowState, State
from qsfa_pl.estimators.inputs import checked_rows
from qsfa_pl.linalg.arrays import is_dask
from qsfa_pl.templates import Registers, SlowFeatureMap
from qsfa_pl.templates.base import quietly

Mapped = TypeVar("Mapped", bound=State, covariant=True)
Fitted = TypeVar("Fitted", bound=SlowState, covariant=True)


class MapEstimator(Estimator[Mapped]):
    """An estimator whose state has a `SlowModel` as its ``model``."""

    @qp.capture.disable_autograph
    def registers(self, n_rows: int = 1, labels: Iterable[Hashable] | None = None) -> Registers:
        """The wires that `template` needs, beside an index over `n_rows` rows.

        They take the given wire `labels`, or else ``0, 1, ...``.
        """
        with quietly():
            return registers_for(self.template(), n_rows, labels)

    @qp.capture.disable_autograph
    def template(self, registers: Registers | None = None) -> SlowFeatureMap:
        """The fitted `SlowFeatureMap`, to place in a circuit of your own."""
        return cast(Any, self._fitted()).model.template(registers)


class SlowEstimator(MapEstimator[Fitted]):
    """An estimator whose state holds the result of QSFA on rows."""

    def encode(self, X: Any) -> np.ndarray:
        """The vectors that the circuits load for the rows of `X`: the input of `template`."""
        return self._fitted().model.features(np.asarray(checked_rows(self, X)))

    def _slow_features(self, X: Any) -> Any:
        extracted, X = self._fitted().model.extracted, checked_rows(self, X)
        if not is_dask(X):
            return extracted(X)
        from qsfa_pl.estimators.training import distributed  # only Dask arrays need it

        shape = (len(extracted.weights),)
        return distributed.map_rows(X, lambda rows, _: extracted(rows), shape, float)
