"""What a model's circuits cost: in queries, in gates, and beside the classical method."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline

from qsfa_pl._sampling import spread_rows
from qsfa_pl.analysis.cost import shots
from qsfa_pl.analysis.cost.lookup import Pricing
from qsfa_pl.analysis.cost.physical import SurfaceCode
from qsfa_pl.analysis.cost.record import Resources
from qsfa_pl.analysis.fitted import borrowed
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.errors import IgnoredSettingWarning
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.inputs import checked_rows
from qsfa_pl.estimators.qsfa import QSFA
from qsfa_pl.series.monitor import SlowMonitor
from qsfa_pl.series.temporal import TemporalQSFA
from qsfa_pl.templates.data.lookup import checked_width

_MOST_POINTS = 50  # On MNIST their mean cost then has a standard error of about 5%.
# With adaptive shots, the few points near a boundary take many times the usual number. On MNIST
# this many points fix the mean to about 3%, where 1,000 leave 10%.
_MOST_DIRECT_POINTS = 5000


def estimate_resources(
    model: Any,
    X: Any = None,
    *,
    lookup_width: int | None = None,
    error_rate: float = SurfaceCode.error_rate,
    cycle_time: float = SurfaceCode.cycle_time,
) -> Resources:
    """Count what a model's circuits take: to classify a point, or to measure the slow features.

    No gate is built. The shots, retries included, are those that ``qsfa.emulator`` spends, whatever
    the model's own device. A `QSFAClassifier` is counted in coherent mode, whatever its own.

    Parameters
    ----------
    model : fitted estimator, or a Pipeline with one
        A `QSFAClassifier`, `DirectClassifier`, `QSFA`, `TemporalQSFA` or `SlowMonitor`. It is not
        changed. Without ``shots`` or ``eta``, the first takes the paper's ``eta=0.1``, the second
        the shots of ``--preset lean``, and the others enough for a correlation of 0.99.
    X : array-like of shape (n_samples, n_features)
        For a classifier, points to classify; a sample of up to 50 is used (direct: 5,000). The
        circuit that is counted has the median number of rounds, and tests the class with the most
        rows.
    lookup_width : int, optional
        For a model with ``angle_bits``, the qubits that a table lookup may use. More of them save
        Toffoli gates. Default: as many as keep the circuit within 1,000 logical qubits.
    error_rate, cycle_time : float
        For such a model's physical qubits and hours: the error rate of a physical operation, at
        most 0.001, and the seconds of one surface-code cycle. These need the extra ``qdk``.

    Returns
    -------
    Resources

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from qsfa_pl import DirectClassifier
    >>> X, y = load_wine(return_X_y=True)
    >>> cost = estimate_resources(DirectClassifier(depth=15, angle_bits=5).fit(X, y), X)
    >>> cost.qubits, cost.map_queries, cost.fault_tolerant.lookup.qubits < 1000
    (10, 31, True)
    """
    width = None if lookup_width is None else checked_width(lookup_width)
    pricing = Pricing(width, SurfaceCode(error_rate, cycle_time))
    cost = _count(model, X, pricing)
    if pricing != Pricing() and cost.fault_tolerant.lookup is None:
        warnings.warn(
            "lookup_width, error_rate and cycle_time have no effect: they price a loader of "
            "rounded angles. Fit a classifier with angle_bits.",
            IgnoredSettingWarning,
            stacklevel=2,
        )
    return cost


def _count(model: Any, X: Any, pricing: Pricing) -> Resources:
    match model:
        case Pipeline(steps=steps):  # its last step with circuits, on the rows that reach that
            ours = [place for place, (_, step) in enumerate(steps) if isinstance(step, Estimator)]
            place = max(ours, default=len(model) - 1)
            if place and X is not None and is_classifier(model[place]):
                X = model[:place].transform(X)
            return _count(model[place], X, pricing)
        case QSFAClassifier():
            return shots.of_distances(model, _spread(model, X, _MOST_POINTS), pricing)
        case DirectClassifier():
            return shots.of_votes(model, _spread(model, X, _MOST_DIRECT_POINTS), pricing)
        case QSFA():
            slow = borrowed(model)
            return shots.of_tomography(model, slow, int(slow.training.counts.sum()), pricing)
        case TemporalQSFA():
            series = model._fitted().model
            return shots.of_tomography(model, series, series.statistics.linear.count, pricing)
        case SlowMonitor():
            return _count(model._fitted().estimator, X, pricing)
    raise TypeError(
        "model must be a fitted QSFAClassifier, DirectClassifier, QSFA, TemporalQSFA or "
        f"SlowMonitor, or a Pipeline with one, not {type(model).__name__}."
    )


def _spread(model: Any, X: Any, most: int) -> np.ndarray:
    """At most this many rows, from all over `X`."""
    if X is None:
        raise ValueError("A classifier's shots depend on the points. Pass some as X.")
    X = checked_rows(model, X)
    return np.asarray(X[spread_rows(X.shape[0], most)])
