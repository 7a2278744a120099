"""Choose a few gradient features of MNIST digits for a direct circuit that fits today's machines.

    python benchmarks/choose_digit_features.py --data DIR

Only training images are used, and no circuit runs: the probability of each vote comes from the
circuit's formula, mixed with uniform noise. The search wants a deep circuit that is accurate, on
features so correlated that depth 1, which inverts nothing, is clearly worse. As a control, it also
finds the features that are best for depth 1.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import record
from scipy.special import ndtr
from sklearn.pipeline import make_pipeline

from qsfa_pl import DirectClassifier
from qsfa_pl.datasets import load_mnist
from qsfa_pl.polynomials._filter import LeastSquaresFilter
from qsfa_pl.preprocessing import Deskew, GradientFeatures

N_IMAGES = 12_000  # the first half is searched, and the second half validates
STARTS, SWEEPS = 4, 3


class Problem(NamedTuple):
    """`fidelity` is a guess at the share of the deep circuit's shots that no error spoils.

    `gain` is the least lead over depth 1 that a few hundred test images can show.
    """

    digits: str
    n_features: int
    depth: int
    qubits: int
    shots: int
    fidelity: float
    gain: float


PROBLEMS = [
    Problem("017", 3, 7, 6, 1000, 0.3, 0.10),
    Problem("01234678", 7, 5, 8, 4000, 0.1, 0.15),
]


def gradient_features(images: np.ndarray) -> np.ndarray:
    """200 for each image: the gradient's strength in 8 directions, in each of 5 x 5 cells."""
    return make_pipeline(Deskew(), GradientFeatures(grid=5)).fit_transform(images)


def accuracy(Z: np.ndarray, y: np.ndarray, sets: np.ndarray, problem: Problem) -> np.ndarray:
    """The expected accuracy with each row of `sets` as the columns of `Z` that the circuit gets."""
    size, everyone = sets.shape[1], np.arange(len(Z))
    moments = (Z.T @ Z / len(Z))[sets[:, :, None], sets[:, None, :]] / size
    squares, vectors = np.linalg.eigh(moments)
    weights = LeastSquaresFilter(problem.depth).over_x(squares)
    inverse = (vectors * weights[:, None, :]) @ vectors.transpose(0, 2, 1)
    sums = np.array([Z[y == k].sum(axis=0) for k in np.unique(y)])
    class_rows = sums / np.sqrt(len(Z) * np.bincount(y).max() * size)
    points = Z.T.astype(np.float32)[sets]
    amplitudes = (class_rows[:, sets].transpose(1, 0, 2) @ inverse).astype(np.float32) @ points
    probs = amplitudes**2 / np.square(points).sum(axis=1, keepdims=True)
    votes = problem.shots * (problem.fidelity * probs + (1 - problem.fidelity) / 2**problem.qubits)
    right = votes[:, y, everyone]
    votes[:, y, everyone] = 0
    rival = votes.max(axis=1)
    return ndtr((right - rival) / np.sqrt(right + rival)).mean(axis=1)


def search(merit: Callable[[np.ndarray], np.ndarray], n_columns: int, size: int) -> list[int]:
    """Replace one feature at a time by the best other one. The column of ones always stays."""
    rng, found = np.random.default_rng(0), []
    for _ in range(STARTS):
        chosen = np.append(rng.choice(n_columns, size, replace=False), n_columns)
        for place in list(range(size)) * SWEEPS:
            sets = np.tile(chosen, (n_columns, 1))
            sets[:, place] = np.arange(n_columns)
            sets = sets[[len(set(row)) == len(row) for row in sets]]
            merits = merit(sets)
            chosen = sets[merits.argmax()]
        found.append((merits.max(), sorted(chosen[:-1].tolist())))
    return max(found)[1]


def choose(features: np.ndarray, labels: np.ndarray, problem: Problem) -> dict[str, object]:
    """A row of the table, with exact accuracies on the validation images."""
    kept = np.isin(labels, list(map(int, problem.digits)))
    X, X_valid = np.array_split(features[kept], 2)
    y, y_valid = np.array_split(np.unique(labels[kept], return_inverse=True)[1], 2)
    Z = np.column_stack([(X - X.mean(axis=0)) / X.std(axis=0), np.ones(len(X))])
    shallow = problem._replace(depth=1, fidelity=problem.fidelity ** (1 / problem.depth))

    def merit(sets: np.ndarray) -> np.ndarray:
        deep = accuracy(Z, y, sets, problem)
        return deep - np.maximum(problem.gain - (deep - accuracy(Z, y, sets, shallow)), 0)

    def validated(columns: list[int], depth: int) -> str:
        model = DirectClassifier(degree=1, depth=depth).fit(X[:, columns], y)
        return f"{model.score(X_valid[:, columns], y_valid):.1%}"

    columns = search(merit, X.shape[1], problem.n_features)
    control = search(lambda sets: accuracy(Z, y, sets, shallow), X.shape[1], problem.n_features)
    correlations = np.abs(np.corrcoef(X[:, columns].T) - np.eye(len(columns)))
    return {
        "digits": " ".join(problem.digits),
        "features": " ".join(map(str, columns)),
        "largest correlation": f"{correlations.max():.2f}",
        "depth": problem.depth,
        "accuracy": validated(columns, problem.depth),
        "at depth 1": validated(columns, 1),
        "at depth 1, on its own best features": validated(control, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="folder of the IDX files; default: download")
    images, labels, *_ = load_mnist(parser.parse_args().data)
    features = gradient_features(images[:N_IMAGES])
    record("digit_features", [choose(features, labels[:N_IMAGES], each) for each in PROBLEMS])


if __name__ == "__main__":
    main()
