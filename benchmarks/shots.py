"""Accuracy and shots of uniform and adaptive sampling on MNIST, on the emulator.

python benchmarks/shots.py MNIST_FOLDER [validation]

With ``validation`` the last 10,000 training images are held out and used instead of the test set.
"""

import sys

import numpy as np
from measure import record

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.datasets import load_mnist

SEEDS = range(10)


def main(folder: str, validation: bool) -> None:
    X, y, X_test, y_test = load_mnist(folder)
    if validation:
        X, y, X_test, y_test = X[:-10_000], y[:-10_000], X[-10_000:], y[-10_000:]
    model = QSFAClassifier(36, 3, rule="frobenius").fit(X, y)
    classifier, points = (
        QFDClassifier(rule="frobenius").fit(model.slow_features(X), y),
        model.slow_features(X_test),
    )
    exact = f"{classifier.score(points, y_test):.2%}"
    rows = []
    for shots, adaptive in ((100, False), (100, True), (20, False)):
        classifier.set_params(shots=shots, adaptive=adaptive)
        runs = [classifier.set_params(random_state=seed).classify(points) for seed in SEEDS]
        right = [100 * np.mean(run.labels == y_test) for run in runs]
        used = np.mean([run.report.shots for run in runs]) / len(points)
        name = f"`shots={shots}{', adaptive=True' * adaptive}`"
        accuracy = f"{np.mean(right):.2f} ± {np.std(right):.2f}%"
        rows.append({"sampling": name, "shots an image": f"{used:,.0f}", "accuracy": accuracy})
    record("shots_validation" if validation else "shots", rows)
    print(f"Exact probabilities: {exact}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] == ["validation"])
