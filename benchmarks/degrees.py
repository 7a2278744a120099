"""Draw MNIST's accuracy, qubits and QRAM queries against the degree of the tensor expansion.

    python benchmarks/degrees.py                              # draw the recorded points
    python benchmarks/degrees.py MNIST_FOLDER --rows 20000    # measure them anew first

Each point is PCA 50 on the first training rows, at the depth that held-out training rows choose.
It is scored on the 10,000 test images, with the lean preset's shots sampled on the emulator.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter
from measure import number, record, recorded
from scipy.stats import binomtest

from qsfa_pl.analysis import page
from qsfa_pl.analysis.cost.text import number_text

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "degrees.png"
DEGREES = range(2, 8)
N_PCA = 50


def measure(folder: str, n_rows: int) -> list[dict[str, Any]]:
    """One row for each degree."""
    from qsfa_pl import DirectClassifier
    from qsfa_pl.datasets import load_mnist
    from qsfa_pl.presets import LEAN

    X, y, X_test, y_test = load_mnist(folder)
    X, y, rows = X[:n_rows], y[:n_rows], []
    for degree in DEGREES:
        model = DirectClassifier(N_PCA, degree, expansion="tensor", random_state=0).fit(X, y)
        exact = model.score(X_test, y_test)
        found = model.set_params(**LEAN["direct"]).classify(X_test)
        test = binomtest(int((found.labels == y_test).sum()), len(y_test))
        low, high = test.proportion_ci(method="wilson")
        rows.append(
            {
                "degree": degree,
                "training images": f"{len(X):,}",
                "features": f"{model._fitted().model.n_features:,}",
                "depth": f"{model.depth_:,}",
                "qubits": len(model.template().wires),
                "queries an image": number_text(found.report.qram_queries / len(X_test)),
                "exact probabilities": f"{exact:.2%}",
                "shots": f"{test.statistic:.2%}",
                "95% interval": f"{low:.2%} to {high:.2%}",
            }
        )
        print(rows[-1], found.report.method, flush=True)
    return rows


def draw(rows: list[dict[str, str]]) -> None:
    """Three panels over the degree."""

    def column(name: str) -> np.ndarray:
        return np.array([number(row[name]) for row in rows])

    figure = page.blank(10, 3.4)
    accuracy, qubits, queries = figure.subplots(1, 3)
    degrees, shares = column("degree"), column("shots")
    intervals = np.array([[*map(number, row["95% interval"].split(" to "))] for row in rows])
    accuracy.errorbar(degrees, shares, np.abs(intervals.T - shares), marker="o", capsize=3)
    accuracy.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    accuracy.set_title("test accuracy, with 95% intervals")
    qubits.plot(degrees, column("qubits"), marker="o")
    qubits.set(title="qubits", ylim=(0, None))
    queries.semilogy(degrees, column("queries an image"), marker="o", label="QRAM queries an image")
    queries.semilogy(degrees, column("features"), "--", color="0.5", label="features")
    queries.set_title("queries, beside the dimension")
    queries.legend(frameon=False, loc="lower right")
    for ax in (accuracy, qubits, queries):
        ax.set_xlabel("degree")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.spines[["top", "right"]].set_visible(False)
    images = f"{rows[0]['training images']} training images"
    figure.suptitle(f"MNIST, {N_PCA} principal components, {images}, shots on the emulator")
    FIGURE.write_bytes(page.png(figure))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", help="MNIST's IDX files, to measure the points anew")
    parser.add_argument("--rows", type=int, default=60_000, help="training rows to use")
    options = parser.parse_args()
    if options.folder is not None:
        record("degrees", measure(options.folder, options.rows))
    draw(recorded("degrees"))


if __name__ == "__main__":
    main()
