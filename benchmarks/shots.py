"""Accuracy and shots of uniform and adaptive sampling on MNIST, on the emulator.

python benchmarks/shots.py MNIST_FOLDER [validation]

With ``validation`` the last 10,000 training images are held out and used instead of the test set.
"""

import sys

import numpy as np

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.datasets import load_mnist

SEEDS = range(10)


def main(folder: str, validation: bool) -> None:
    X, y, X_test, y_test = load_mnist(folder)
    if validation:
        X, y, X_test, y_test = X[:-10_000], y[:-10_000], X[-10_000:], y[-10_000:]
    model = QSFAClassifier(36, 3).fit(X, y)
    classifier, points = QFDClassifier().fit(model.slow_features(X), y), model.slow_features(X_test)
    print(f"Exact probabilities: {classifier.score(points, y_test):.2%}\n")
    print("| sampling | accuracy, mean and deviation of 10 seeds | shots an image |\n|---|---|---|")
    for name, shots, adaptive in (
        ("uniform", 100, False),
        ("adaptive", 100, True),
        ("uniform", 20, False),
    ):
        classifier.set_params(shots=shots, adaptive=adaptive)
        runs = [classifier.set_params(random_state=seed).classify(points) for seed in SEEDS]
        right = [100 * np.mean(run.labels == y_test) for run in runs]
        used = np.mean([run.report.shots for run in runs]) / len(points)
        print(f"| {name}, {shots} | {np.mean(right):.2f} ± {np.std(right):.2f} | {used:.0f} |")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] == ["validation"])
