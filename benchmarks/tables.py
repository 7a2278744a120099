"""Accuracy on tables: the paper's rule, the default and ``--preset best``, beside LDA.

    python benchmarks/tables.py [--seed N]

Four tables ship with scikit-learn, one is its diabetes table cut into classes, and the rest are
generated. Each is split once, and the preset sees the training part alone. The circuits run on
the emulator, with exact probabilities.
"""

import argparse
from collections.abc import Iterator

import numpy as np
from measure import record
from sklearn import datasets
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import train_test_split

from qsfa_pl import QSFAClassifier, from_preset

Table = tuple[np.ndarray, np.ndarray]

# Name, the rows of each class, columns, and the distance between class means in deviations.
GAUSSIANS = [
    ("950 and 50", (950, 50), 2, 8.0),
    ("rare class", (1500, 60), 8, 3.0),
    ("five unequal", (700, 300, 120, 50, 30), 6, 3.5),
    ("twelve in a plane", (80,) * 12, 2, 8.0),
    ("equal means", (700, 300), 5, 0.0),
    ("close means", (600, 400), 12, 0.7),
    ("few rows", (20, 20, 20), 10, 3.0),
    ("rows near columns", (60, 60), 45, 4.0),
    ("wide", (30, 30, 30), 150, 8.0),
]


def gaussians(sizes: tuple[int, ...], d: int, distance: float, rng: np.random.Generator) -> Table:
    """Classes of unequal spread, in correlated columns whose scales span four decades."""
    y = np.repeat(np.arange(len(sizes)), sizes)
    means = rng.normal(size=(len(sizes), d)) * distance / np.sqrt(2 * d)
    X = means[y] + rng.normal(size=(len(y), d)) * rng.uniform(0.7, 1.4, len(sizes))[y, None]
    return X @ rng.normal(size=(d, d)) * 10 ** rng.uniform(-2, 2, d), y


def tables(seed: int) -> Iterator[tuple[str, Table]]:
    rng = np.random.default_rng(seed)
    for name in ("iris", "wine", "breast_cancer", "digits"):
        yield name, getattr(datasets, f"load_{name}")(return_X_y=True)
    X, progress = datasets.load_diabetes(return_X_y=True)
    yield "diabetes, three grades", (X, np.digitize(progress, [100, 250]))
    for name, *shape in GAUSSIANS:
        yield name, gaussians(*shape, rng)
    X, y = gaussians((500, 200, 100), 5, 3.0, rng)
    X /= X.std(axis=0)
    yield "skewed", (np.exp(X), y)
    yield "heavy tails", (X + rng.standard_t(2, X.shape) / 10, y)
    yield "one-hot", (np.eye(3)[np.digitize(X, [-0.5, 0.5])].reshape(len(y), -1), y)
    yield "counts", (rng.poisson(np.exp(X.clip(-3, 3))).astype(float), y)
    y = np.repeat(np.arange(5), 150)
    yield "grades on a line", (rng.normal(size=(750, 4)) + 2 * y[:, None] * [1, 0.5, 0, 0], y)
    yield "moons", datasets.make_moons(600, noise=0.25, random_state=seed)
    yield "rings", datasets.make_gaussian_quantiles(n_samples=600, n_features=3, random_state=seed)
    yield (
        "clusters, redundant columns",
        datasets.make_classification(
            1000, 12, n_informative=5, n_classes=4, weights=[0.6, 0.25, 0.1], random_state=seed
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="of the tables and their splits")
    options = parser.parse_args()
    columns, scores, rows = ("paper's rule", "default", "LDA", "best"), [], []
    for name, table in tables(options.seed):
        X, X_test, y, y_test = train_test_split(
            *table, test_size=0.4, stratify=table[1], random_state=options.seed
        )
        models = [QSFAClassifier(rule="frobenius"), QSFAClassifier(), LinearDiscriminantAnalysis()]
        models = [model.fit(X, y) for model in (*models, from_preset("best", X, y))]
        scores.append([100 * model.score(X_test, y_test) for model in models])
        rows.append([name, len(y_test), *np.round(scores[-1], 1)])
    rows.append(["**mean**", "", *np.mean(scores, axis=0).round(1)])
    header = ("table", "test rows", *columns)
    record(f"tables_seed_{options.seed}", [dict(zip(header, row, strict=True)) for row in rows])


if __name__ == "__main__":
    main()
