"""Run whole QSFA and QFD circuits for MNIST images on Lightning, and compare counts and distances.

    python benchmarks/gate_votes.py MNIST_FOLDER [--images N] [--n-pca N] [--rule RULE]

The model is the preset ``small`` in coherent mode, with fewer principal components. For each of the
first test images and each digit, one circuit loads the image and the class, applies the slow
feature map with real rounds of amplitude amplification, and ends in the Hadamard test. It is
measured 10,000 times. The distances that the counts must agree with come from the emulator.

The rule ``centroid`` loads one row for a class, so its circuits have only two qubits more than the
map. The rule ``frobenius`` also needs an index register, so it takes fewer components.
"""

import argparse
import copy
import sys
from typing import Any

import numpy as np
from measure import record, timed
from scipy.stats import binomtest, combine_pvalues

from qsfa_pl import from_preset
from qsfa_pl.backends import Backend
from qsfa_pl.datasets import load_mnist

SHOTS = 10_000
# These give 54 features and 18 qubits. One more component takes two more qubits.
N_PCA = 9


def compared(model: Any, point: np.ndarray, seed: int) -> dict[str, Any]:
    """One image's counts beside the distances that the emulator gives."""
    [distances] = model.distances([point])
    gates = copy.copy(model).set_params(device="lightning.qubit", shots=SHOTS)
    circuits = [gates.circuit(point, digit).func for digit in model.classes_]
    backend = Backend("lightning.qubit", seed=seed)
    seconds, shares = timed(lambda: backend.probs(circuits, SHOTS))
    _, zeros, _, ones = np.rint(SHOTS * np.transpose(shares)).astype(int)  # of (test, flag)
    successes = zeros + ones
    p_values = [binomtest(*test).pvalue for test in zip(ones, successes, distances, strict=True)]
    measured = ones / successes
    nearest = measured.argmin()
    return {
        "answer": model.classes_[nearest],
        "qubits": backend.usage.qubits,
        "successes": f"{successes.mean() / SHOTS:.0%}",
        "its distance from counts": f"{measured[nearest]:.4f}",
        "its exact distance": f"{distances[nearest]:.4f}",
        "largest difference": f"{np.abs(measured - distances).max():.4f}",
        "p-value": f"{combine_pvalues(p_values).pvalue:.2f}",
        "seconds": f"{seconds:.0f}",
    }


def main(folder: str, images: int, n_pca: int, rule: str) -> None:
    X, y, X_test, y_test = load_mnist(folder)
    settings = {"mode": "coherent", "n_pca": n_pca, "rule": rule, "shots": None}
    model = from_preset("small", X, y, **settings).fit(X, y)
    rows = []
    for image, point in enumerate(model[:-1].transform(X_test[:images])):
        rows.append({"image": image, "digit": y_test[image]} | compared(model[-1], point, image))
        print(*rows[-1].values(), file=sys.stderr, flush=True)
    record("gate_votes", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--images", type=int, default=10)
    parser.add_argument("--n-pca", type=int, default=N_PCA)
    parser.add_argument("--rule", choices=["centroid", "frobenius"], default="centroid")
    main(**vars(parser.parse_args()))
