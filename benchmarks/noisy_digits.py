"""MNIST digits from one small direct circuit, under the calibrated noise of IBM's machines.

    python benchmarks/noisy_digits.py --data DIR --cache FOLDER

It needs the extra `ibm`, and a quarter of an hour on one core. The features are those that
choose_digit_features.py has recorded. They are classical, as are the class means and the triangular
factor. The inversion and the scores are gates on a simulator. Nothing runs on hardware.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pennylane as qp
from choose_digit_features import N_IMAGES, PROBLEMS, gradient_features
from joblib import Memory
from measure import record, recorded
from scipy.stats import binomtest

from qsfa_pl import DirectClassifier
from qsfa_pl.backends import lower, route
from qsfa_pl.datasets import load_mnist

BOSTON, FEZ = "ibm.fake:boston", "ibm.fake:fez"
# For each set of digits: how many of its test images to take, and the noisy devices.
RUNS = {"017": (500, [BOSTON, FEZ]), "01234678": (300, [BOSTON])}


class Digits(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray


def load_digits(data: Path | None, digits: str, n_test: int) -> Digits:
    """The chosen features of these digits: for the training images, and the first test images."""
    [row] = [row for row in recorded("digit_features") if row["digits"].replace(" ", "") == digits]
    columns, wanted = list(map(int, row["features"].split())), list(map(int, digits))
    images, labels, test_images, test_labels = load_mnist(data)
    train = np.flatnonzero(np.isin(labels[:N_IMAGES], wanted))
    test = np.flatnonzero(np.isin(test_labels, wanted))[:n_test]
    X, X_test = (gradient_features(part)[:, columns] for part in (images[train], test_images[test]))
    return Digits(X, labels[train], X_test, test_labels[test])


def classify(split: Digits, depth: int, device: str, shots: int | None) -> dict[str, np.ndarray]:
    model = DirectClassifier(degree=1, depth=depth, device=device, shots=shots, random_state=0)
    result = model.fit(split.X, split.y).classify(split.X_test)
    return {"right": result.labels == split.y_test, "votes": result.votes / (shots or 1)}


def with_interval(right: np.ndarray) -> str:
    """An accuracy with Wilson's 95% interval."""
    low, high = binomtest(int(right.sum()), len(right)).proportion_ci(method="wilson")
    return f"{right.mean():.1%} ({100 * low:.1f} to {100 * high:.1f})"


def size(split: Digits, depth: int, shots: int) -> dict[str, object]:
    """The circuit's gates, and the price of one image at the profiles' rates."""
    model = DirectClassifier(degree=1, depth=depth, device="default.qubit").fit(split.X, split.y)
    qnode = model.circuit(split.X_test[0])
    tape = qp.workflow.construct_tape(lower(qnode))()
    price = model.set_params(device="iqm.garnet", shots=shots).quote(split.X_test[:1]).cost
    return {
        "depth": depth,
        "qubits": tape.num_wires,
        "CNOTs": [op.name for op in tape.operations].count("CNOT"),
        "CZ gates after routing on Boston": f"{route(qnode, BOSTON).circuit.count_ops()['cz']:,}",
        "fidelity there": f"{model.set_params(device=BOSTON).quote(split.X_test[:1]).fidelity:.2f}",
        "shots": f"{shots:,}",
        "one image on `iqm.garnet`": f"${price:.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="folder of the IDX files; default: download")
    parser.add_argument("--cache", type=Path, help="folder that keeps each finished run")
    parser.add_argument("--sizes", action="store_true", help="only count the circuits' gates")
    options = parser.parse_args()
    run, rows, sizes = Memory(options.cache, verbose=0).cache(classify), [], []
    for problem in PROBLEMS:
        n_test, noisy = RUNS[problem.digits]
        split, name = load_digits(options.data, problem.digits, n_test), " ".join(problem.digits)
        depths = (1, problem.depth)
        sizes += [{"digits": name, **size(split, depth, problem.shots)} for depth in depths]
        runs = [("lightning.qubit", None), *((device, problem.shots) for device in noisy)]
        for device, shots in [] if options.sizes else runs:
            shallow, deep = (run(split, depth, device, shots) for depth in depths)
            rows.append(
                {
                    "digits": name,
                    "test images": n_test,
                    "device": f"`{device}`" if shots else f"`{device}`, exact",
                    "depth 1": with_interval(shallow["right"]),
                    "deep circuit": with_interval(deep["right"]),
                    "its shots that vote": f"{deep['votes'].sum(axis=1).mean():.0%}",
                }
            )
            print(*rows[-1].values(), flush=True)
    if rows:
        record("noisy_digits", rows)
    record("digit_circuits", sizes)


if __name__ == "__main__":
    main()
