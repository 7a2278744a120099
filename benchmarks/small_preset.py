"""Measure the preset ``small`` on MNIST's 10,000 test images.

    python benchmarks/small_preset.py MNIST_FOLDER {runs,depth,braket}

``runs`` gives the accuracy and the queries of some commands, from shots sampled on the emulator.
``depth`` shows what the inversion adds. ``braket`` labels all test images from gates on Braket's
local simulator. These stages choose nothing: ``choose_small_settings.py`` fixed the settings.
"""

import argparse
import resource
from typing import Any

import numpy as np
from measure import qsfa, record
from sklearn.base import clone

from qsfa_pl import from_preset
from qsfa_pl.datasets import load_mnist

RUNS = [
    "--mode direct",
    "--mode direct --angle-bits 5",
    "--mode direct --shots 30",
    "--mode direct --depth 91 --shots 30",
    "--mode direct --pca 62 --depth 141 --shots 30",
    "--mode coherent",
]
DEPTHS = (1, 5, 11, 21, 41, 61, 101, 201, 401)
BRAKET = ["--pca 127 --degree 1 --depth 1"]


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


def braket(folder: str) -> None:
    """The time is the whole process's use of the processor, which other work disturbs little."""
    rows = []
    for options in BRAKET:
        before = _children_seconds()
        found = command(folder, f"{options} --device braket.local --shots 0")
        rows.append(
            {
                "options": f"`{options}`",
                "qubits": found["qubits"],
                "circuits": found["circuits"],
                "accuracy": f"{found['accuracy']:.2%}",
                "CPU minutes": f"{(_children_seconds() - before) / 60:.1f}",
            }
        )
    record("small_braket", rows)


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    stages = {stage.__name__: stage for stage in (runs, depth, braket)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="the folder with MNIST's files")
    parser.add_argument("stage", choices=list(stages))
    arguments = parser.parse_args()
    stages[arguments.stage](arguments.folder)
