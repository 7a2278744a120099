"""Measure the preset ``small`` on MNIST's 10,000 test images.

    python benchmarks/small_preset.py MNIST_FOLDER {runs,steps,depth}

``runs`` gives the accuracy and the queries of some commands, from shots sampled on the emulator.
``steps`` shows what the whitening and the projection add to the paper's classifier, and ``depth``
what the inversion adds to the direct one. These stages choose nothing:
``choose_small_settings.py`` fixed the settings.
"""

import argparse
from typing import Any

import numpy as np
from measure import qsfa, record
from scipy.linalg import orth
from sklearn.base import clone

from qsfa_pl import from_preset
from qsfa_pl.datasets import load_mnist
from qsfa_pl.templates import Whitening

RUNS = [
    "--mode coherent",
    "--mode coherent --shrinkage 0.4 --shots 200",
    "--mode coherent --construction polar",
    "--mode direct",
    "--mode direct --angle-bits 5",
    "--mode direct --shots 30",
    "--mode direct --depth 91 --shots 30",
    "--mode direct --pca 62 --depth 141 --shots 30",
]
DEPTHS = (1, 5, 11, 21, 41, 61, 101, 201, 401)


def command(folder: str, options: str) -> dict[str, Any]:
    """The JSON of ``qsfa run mnist --preset small`` with further options."""
    return qsfa(f"run mnist --preset small {options}", folder)


def runs(folder: str) -> None:
    rows = []
    for options in RUNS:
        found = command(folder, options)
        if found["method"] != "emulator, exact polynomials":
            raise SystemExit(f"{options} did not use its real polynomials: {found['method']}")
        low, high = found["interval"]
        rows.append(
            {
                "options": f"`{options}`",
                "accuracy": f"{found['accuracy']:.2%}",
                "95% interval": f"{low:.2%} to {high:.2%}",
                "queries an image": f"{found['queries_per_row']:,.0f}",
                "shots an image": f"{found['shots'] / found['n_test']:.1f}",
            }
        )
    record("small_runs", rows)


def depth(folder: str) -> None:
    """The image features are computed once, for all depths."""
    X, y, X_test, y_test = load_mnist(folder)
    model = from_preset("small", X, y, mode="direct")
    X, X_test = model[:-1].fit_transform(X), model[:-1].transform(X_test)
    rows = []
    for value in DEPTHS:
        fitted = clone(model[-1]).set_params(depth=value).fit(X, y)
        sampled = fitted.classify(X_test)
        exact = fitted.set_params(shots=None, adaptive=False).score(X_test, y_test)
        rows.append(
            {
                "depth": value,
                "accuracy, exact probabilities": f"{exact:.2%}",
                "accuracy, shots": f"{np.mean(sampled.labels == y_test):.2%}",
                "queries an image": f"{sampled.report.qram_queries / len(y_test):,.0f}",
            }
        )
    record("small_depth", rows)


def steps(folder: str) -> None:
    """Exact distances after parts of the map, from the blocks of their real polynomials."""
    X, y, X_test, y_test = load_mnist(folder)
    model = from_preset("small", X, y, mode="coherent")
    X, X_test = model[:-1].fit_transform(X), model[:-1].transform(X_test)
    record("small_steps", step_rows(model[-1], X, y, X_test, y_test))


def step_rows(model: Any, *data: Any) -> list[dict[str, str]]:
    """The levelling of the last passes shows only beside an exact whitening."""
    own, exact = (_parts(clone(model).set_params(epsilon=e), *data) for e in (model.epsilon, 0.01))
    return [
        {
            "map before QFD": name,
            "accuracy": f"{accuracy:.2%}",
            "spread": f"{spread:.2f}",
            "spread at epsilon 0.01": f"{exact[name][1]:.2f}",
        }
        for name, (accuracy, spread) in own.items()
    ]


def _parts(model: Any, X: Any, y: Any, X_test: Any, y_test: Any) -> dict[str, tuple[float, float]]:
    """Each map's accuracy, and the ratio of its outputs' deviations, which is 1 for exact SFA."""
    fitted = model.fit(X, y)
    op, train, test = fitted.template(), fitted.encode(X), fitted.encode(X_test)
    class_rows = op.whitening.stack.class_rows
    maps = {
        "none": np.eye(train.shape[1]),
        "the whitening alone": Whitening(op.X, epsilon=fitted.epsilon).block(),
        "the projection alone, onto the span of the class means": orth(class_rows.T).T,
        "the whitening and the projection's first pass": op.whitening.block(),
        "the whole map": op.block(),
    }
    found = {}
    for name, T in maps.items():
        points, classes = test @ T.T, [train[y == k] @ T.T for k in range(10)]
        squares = np.square(points).sum(axis=1)[:, None] + [
            np.square(c).sum(1).mean() for c in classes
        ]
        overlaps = points @ np.array([c.mean(axis=0) for c in classes]).T / squares
        right = overlaps.argmax(axis=1) == y_test  # F_k is 1/2 less this overlap
        deviations = (
            np.linalg.eigvalsh(op.X.gram_times(T) @ T.T)[-np.linalg.matrix_rank(T) :] ** 0.5
        )
        found[name] = right.mean(), deviations[-1] / deviations[0]
    return found


if __name__ == "__main__":
    stages = {stage.__name__: stage for stage in (runs, steps, depth)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="the folder with MNIST's files")
    parser.add_argument("stage", choices=list(stages))
    arguments = parser.parse_args()
    stages[arguments.stage](arguments.folder)
