"""Choose the settings of the preset ``small`` by cross-validation on MNIST's training images.

    python benchmarks/choose_small_settings.py MNIST_FOLDER {features,direct,larger,polar,stack}

The test images are never opened. The 60,000 training images are cut into six consecutive folds,
and each is classified by a model fitted on the other five. All figures come from the emulator,
with the circuits' real polynomials.

``features`` compares gradient features, with exact probabilities. ``direct`` compares depths and
shots at 30 principal components, the most that fit on 20 qubits. ``larger`` looks for 99% with more
components. ``polar`` and ``stack`` compare settings of the paper's own classifier in those
constructions; ``stack`` uses the last fold alone. Each stage marks the cheapest setting that
reaches its target.
"""

import argparse
import copy
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measure import record
from sklearn.model_selection import KFold, ParameterGrid

from qsfa_pl import DirectClassifier, QSFAClassifier
from qsfa_pl.datasets.idx import find_idx, read_idx
from qsfa_pl.preprocessing import Deskew, GradientFeatures
from qsfa_pl.presets import GRADIENTS

N_FOLDS = 6
# The accuracy on 10,000 test images has a standard error of 0.11 points near 98.5%, and of 0.10
# near 99%. The preset must clear 98.5% by about two of them, and the larger setting 99% by one.
TARGET, LARGER_TARGET = 0.987, 0.991
# The paper's own classifier aims higher, as far as a million queries an image allow.
STACK_TARGET = 0.99
FEATURES: list[dict[str, Any]] = [
    {"n_directions": 8, "grid": 7, "sigma": 0.5, "power": 0.5},
    {"n_directions": 10, "grid": 7, "sigma": 0.5, "power": 0.5},
    {"n_directions": 10, "grid": 7, "sigma": 0.4, "power": 0.3},
    {"n_directions": 10, "grid": 7, "sigma": 0.32, "power": 0.35},
    {"n_directions": 10, "grid": 9, "sigma": 0.42, "power": 0.35},
]

Rows = list[dict[str, Any]]


def results(
    model: Any, X: np.ndarray, y: np.ndarray, fits: Any, readings: Any, folds: int
) -> Iterator[tuple[dict[str, Any], float, float]]:
    """For each fold and setting: the setting, its accuracy and its QRAM queries an image.

    `fits` is a grid of settings that need a new fit, and `readings` of those that do not. A fold's
    class statistics are gathered once.
    """
    for train, held in list(KFold(N_FOLDS).split(X))[-folds:]:
        gathered = copy.copy(model).partial_fit(X[train[:-1]], y[train[:-1]], solve=False)
        for fit in ParameterGrid(fits):
            fitted = copy.copy(gathered).set_params(**fit).partial_fit(X[train[-1:]], y[train[-1:]])
            for reading in ParameterGrid(readings):
                found = fitted.set_params(**reading).classify(X[held])
                queries = found.report.qram_queries / len(held)
                yield fit | reading, np.mean(found.labels == y[held]), queries


def validated(
    model: Any, X: np.ndarray, y: np.ndarray, fits: Any, readings: Any, folds: int = N_FOLDS
) -> Rows:
    """Each setting with its means over the last `folds` folds."""
    figures = defaultdict(list)
    for setting, *found in results(model, X, y, fits, readings, folds):
        figures[tuple(setting.items())].append(found)
    means = {setting: np.mean(found, axis=0) for setting, found in figures.items()}
    return [
        {"n_pca": model.n_pca, **dict(setting), "accuracy": accuracy, "queries": queries}
        for setting, (accuracy, queries) in means.items()
    ]


def record_choice(name: str, rows: Rows, target: float) -> None:
    """Record the settings that no cheaper one matches. Mark the cheapest to reach `target`."""
    front: Rows = []
    for row in sorted(rows, key=lambda row: row["queries"]):
        print(row)
        if not front or row["accuracy"] > front[-1]["accuracy"]:
            front.append(row)
    chosen = next((row for row in front if row["accuracy"] >= target), None)
    shown = [
        row
        | {"accuracy": f"{row['accuracy']:.2%}", "queries": f"{row['queries']:,.0f}"}
        | {"chosen": "yes" if row is chosen else ""}
        for row in front
    ]
    record(name, shown)


def direct_model(n_pca: int) -> DirectClassifier:
    return DirectClassifier(n_pca, 2, depth=81, shots=30, adaptive=True, random_state=0)


def features(upright: np.ndarray, y: np.ndarray) -> None:
    rows = []
    for settings in FEATURES:
        X = GradientFeatures(**settings).fit_transform(upright)
        [row] = validated(DirectClassifier(30, 2, depth=101), X, y, {}, {})
        rows.append(settings | {"accuracy": f"{row['accuracy']:.2%}"})
    record("small_features", rows)


def direct(X: np.ndarray, y: np.ndarray) -> None:
    grids = {"depth": [71, 81, 91, 101, 111, 121, 141]}, {"shots": [30, 90]}
    record_choice("small_direct", validated(direct_model(30), X, y, *grids), TARGET)


def larger(X: np.ndarray, y: np.ndarray) -> None:
    """43 components are the most on 21 qubits, and 62 on 23."""
    grids = {"depth": [141, 171, 211]}, {"shots": [30, 90]}
    rows = [row for n_pca in (43, 62) for row in validated(direct_model(n_pca), X, y, *grids)]
    record_choice("small_larger", rows, LARGER_TARGET)


def polar(X: np.ndarray, y: np.ndarray) -> None:
    fixed = {"construction": "polar", "mu": "best", "polynomials": "exact", "random_state": 0}
    model = QSFAClassifier(30, 2, "coherent", rule="frobenius", shots=60, adaptive=True, **fixed)
    fits = [{"shrinkage": [0.1], "epsilon": [0.2, 0.3]}, {"shrinkage": [0.08], "epsilon": [0.3]}]
    record_choice("small_coherent", validated(model, X, y, fits, {"shots": [60, 100]}), TARGET)


def stack(X: np.ndarray, y: np.ndarray) -> None:
    """With a larger epsilon or less shrinkage, the projection would have nothing left to level."""
    fixed = {"construction": "stack", "rule": "frobenius", "epsilon": 0.2, "random_state": 0}
    model = QSFAClassifier(30, 2, "coherent", shots=60, adaptive=True, **fixed)
    grids = {"shrinkage": [0.2, 0.25, 0.3, 0.4]}, {"shots": [200, 600]}
    record_choice("small_stack", validated(model, X, y, *grids, folds=1), STACK_TARGET)


def main() -> None:
    stages = {stage.__name__: stage for stage in (features, direct, larger, polar, stack)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder with MNIST's training files")
    parser.add_argument("stage", choices=list(stages))
    options = parser.parse_args()
    paths = [find_idx(options.folder, f"train-{n}-ubyte") for n in ("images-idx3", "labels-idx1")]
    if None in paths:
        parser.error(f"{options.folder} lacks MNIST's training images or labels")
    images, y = map(read_idx, paths)
    X = Deskew().fit_transform(images.reshape(len(y), -1))
    if options.stage != "features":
        X = GradientFeatures(**GRADIENTS).fit_transform(X)
    stages[options.stage](X, y)


if __name__ == "__main__":
    main()
