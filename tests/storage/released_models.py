"""Small models of every kind that a file can hold, and the questions that we ask of them.

A release that raises the format version writes its fixtures with this file::

    python tests/storage/released_models.py tests/storage/fixtures/vN

The folders of earlier versions are never written again. ``v1`` is from commit 9209322, and ``v2``
has the files of 39ed4b9. Later versions only add, so ``v3`` and ``v4`` hold only what is new.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pennylane as qp
from sklearn.pipeline import make_pipeline

import qsfa_pl
from qsfa_pl import QSFA, DirectClassifier, QFDClassifier, QSFAClassifier
from qsfa_pl.preprocessing import Deskew, GradientFeatures

FAR = 1e9


def models(X, y):
    """Each is fitted on rows of 30 columns in three classes."""
    # partial_fit keeps moments, not rows. These sizes spread them over two and three blocks.
    yield "moments-12-2", QSFAClassifier(12, 2, mode="coherent").partial_fit(X, y)
    yield "moments-8-3", QSFAClassifier(8, 3, mode="coherent").partial_fit(X, y % 2)
    pending = QSFAClassifier(3, 2).partial_fit(X[:300], y[:300])
    yield "pending", pending.partial_fit(X[300:], y[300:], solve=False)
    sampled = QSFAClassifier(4, mode="coherent", n_derivatives=60, random_state=1)
    yield "sampled-pairs", sampled.fit(X[:90], y[:90])
    yield "time-series", QSFA(2, lag=2).fit(X[:80].cumsum(axis=0), lengths=[50, 30])
    images = Deskew((5, 6)), GradientFeatures((5, 6), grid=2), QSFAClassifier(5, 2)
    yield "images", make_pipeline(*images).fit(np.abs(X[:150]), y[:150])
    # From version 2 on.
    fisher = {"rule": "centroid", "priors": "empirical", "pair_weights": "class"}
    polar = QSFAClassifier(4, mode="coherent", construction="polar", weighting="slowness", **fisher)
    yield "polar-fisher", polar.fit(X[:100], y[:100])
    yield "single-precision", QSFAClassifier(4, dtype="float32").fit(X[:90], y[:90])
    yield "priors", QFDClassifier(rule="centroid", priors="empirical").fit(X[:10], y[:10])
    yield "moments-direct", DirectClassifier(3, 2).partial_fit(X[:120], y[:120])
    yield "tensor", DirectClassifier(3, 3, depth=21, expansion="tensor").fit(X[:40], y[:40])


def models_of_version_3(X, y):
    """Rounded angles, moved origins, and the estimators of time series and of quantum data."""
    yield "rounded-direct", DirectClassifier(3, 2, depth=21, angle_bits=5).fit(X[:60], y[:60])
    polar = {"mode": "coherent", "construction": "polar", "rule": "centroid", "angle_bits": 6}
    yield "rounded-polar", QSFAClassifier(4, standardize=True, **polar).fit(X[:60], y[:60])
    pending = DirectClassifier(depth=41).partial_fit(X[:90], y[:90])
    yield "pending-direct", pending.partial_fit(3 * X[90:120] + 1, y[90:120], solve=False)
    yield "far", QFDClassifier(rule="centroid").fit(X[:10] + FAR, y[:10])
    walk = X[:, :3].cumsum(axis=0)
    temporal = qsfa_pl.TemporalQSFA(2, lag=2, delays=2)
    yield "temporal", temporal.fit([walk[:200], walk[200:400]])
    monitor = qsfa_pl.SlowMonitor(qsfa_pl.TemporalQSFA(1), false_alarms=0.2)
    yield "monitor", monitor.fit(walk[:300]).calibrate(walk[300:])
    observables = qsfa_pl.SlowObservables(1, locality=1, n_starts=20, shots=None, random_state=0)
    yield "observables", observables.fit(qp.IsingXY(1.0, [0, 1]), [0, 1])
    states = qsfa_pl.StateClassifier(rule="least_squares")
    yield "states", states.fit(states_of(X[:9]), y[:9])


def models_of_version_4(X, y):
    """Defaults that the fit chooses, the stack, files without rows, and angles in a timed log."""
    yield "chosen", QSFAClassifier(3).fit(X[:90] * np.r_[1e3, np.ones(29)], y[:90])
    stack = QSFAClassifier(4, mode="coherent", construction="stack")
    yield "moments-stack", stack.fit(X[:100], y[:100])
    yield "no-rows", QSFAClassifier(4, n_derivatives=60, random_state=1).fit(X[:90], y[:90])
    yield "moments-graded", DirectClassifier(2).fit(X[:300] + 8 * y[:300, None], y[:300])
    yield "time-series", QSFA(2, lag=2).fit(X[:80].cumsum(axis=0), lengths=[50, 30])
    yield "angles", qsfa_pl.TemporalQSFA(2, periodic={"phi": 2 * np.pi}).fit(log_of(X))
    walk = X[:, :3].cumsum(axis=0) % 7
    monitor = qsfa_pl.SlowMonitor(qsfa_pl.TemporalQSFA(1), false_alarms=0.2)
    yield "monitor", monitor.fit(walk[:300]).calibrate(walk[300:])


def log_of(X):
    times = pd.date_range("2024-01-01", periods=len(X), freq="min")
    return pd.DataFrame({"time": times, "phi": 0.3 * X[:, 0].cumsum() % (2 * np.pi), "x": X[:, 1]})


def states_of(X):
    return [[qp.RY(a, 0), qp.CNOT([0, 1]), qp.RX(b, 1)] for a, b in X[:, :2]]


def scores(model, X):
    """The scores of the classes; for two classes, their difference."""
    if len(model.classes_) > 2:
        return model.decision_function(X)
    return np.diff(model.classify(X).scores)[:, 0]


def answers(name, model, X, y):
    """Results that depend on every part of the file, the training set included."""
    if name == "time-series":
        return {"transform": model.transform(X[:6]), "block": model.template().block()}
    if name == "angles":
        return {"transform": model.transform(log_of(X)), "timescales": model.timescales_}
    if name == "far":
        return {"scores": scores(model, X[:6] + FAR)}
    if name == "temporal":
        return {
            "transform": model.transform(X[:6, :3]),
            "more": model.partial_fit(X[:, :3]).timescales_,
        }
    if name == "monitor":
        return {
            "t2": model.statistics(300 * X[:, :3])["t2"],
            "alarms": model.predict(300 * X[:, :3]),
        }
    if name == "states":
        return {"scores": model.decision_function(states_of(X[:3]))}
    if name == "observables":
        return {"matrix": qp.matrix(model.observables_[0], wire_order=[0, 1])}
    found = {"scores": scores(model, np.abs(X[:6]) if name == "images" else X[:6])}
    if name.startswith(("moments", "pending")):
        model.partial_fit(X, y % len(model.classes_))
        found["scores after a batch"] = scores(model, X[:6])
        if isinstance(model, QSFAClassifier):
            found["delta values after a batch"] = model.delta_values_
    return found


def write(folder):
    rng = np.random.default_rng(0)
    y = np.arange(630) % 3
    X = rng.normal(size=(630, 30)) * np.linspace(2, 1, 30) + rng.normal(size=(3, 30))[y]
    recorded = {"X": X[600:], "y": y[600:]}
    folder.mkdir(exist_ok=True)
    made = {"v3": models_of_version_3, "v4": models_of_version_4}.get(folder.name, models)
    for name, model in made(X[:600], y[:600]):
        qsfa_pl.save(model, folder / f"{name}.model")
        for question, answer in answers(name, model, X[600:], y[600:]).items():
            recorded[f"{name}: {question}"] = answer
    np.savez(folder / "answers.npz", **recorded)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
