"""Draw MNIST's accuracy against the QRAM queries an image, for the three circuits.

    python benchmarks/accuracy_queries.py                 # draw the points in accuracy_queries.csv
    python benchmarks/accuracy_queries.py MNIST_FOLDER    # run each point's command anew first

All points are PCA 36, degree 3, on the 10,000 test images, from shots sampled on the emulator. The
file gives the command of each. The direct circuit's curve shows the test set, and chooses nothing.
"""

import csv
import json
import sys
from pathlib import Path

from matplotlib.ticker import PercentFormatter
from measure import process

from qsfa_pl.analysis import page

POINTS = Path(__file__).with_suffix(".csv")
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "accuracy-queries.png"
STYLES = {
    "direct": ("direct: least squares, not QSFA plus QFD", "#009E73", "o"),
    "polar": ("QSFA plus QFD, polar", "#0072B2", "s"),
    "nested": ("QSFA plus QFD, nested as in the paper", "#D55E00", "^"),
}
MARKS = {
    82_332: "classical operations once trained, 82,332",
    1e7: "the paper's estimate, 1e7",
    5.8e12: "classical operations with training, 5.8e12",
}
PAPER_ACCURACY = 0.985


def measured(row: dict[str, str], folder: str) -> dict[str, str]:
    """A point with the figures that its command gives."""
    _, *arguments = row["command"].split()
    run = process(sys.executable, "-m", "qsfa_pl", *arguments, "--data", folder, "--json")
    found = json.loads(run.output)
    figures = {"queries": f"{found['queries_per_row']:.2e}", "accuracy": f"{found['accuracy']:.4f}"}
    print(row["command"], figures, found["method"], f"{run.seconds:.0f} s", flush=True)
    return row | figures


def draw(rows: list[dict[str, str]]) -> None:
    figure = page.blank(8.4, 4.2)
    ax = figure.add_subplot(xscale="log", xlim=(1e4, 1e19), ylim=(0.96, 0.99))
    ax.set(
        xlabel="QRAM queries an image (a query is no time step)",
        ylabel="MNIST test accuracy, on the emulator",
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.axhline(PAPER_ACCURACY, color="0.8", linewidth=1)
    ax.text(8e18, PAPER_ACCURACY - 1.2e-3, "the paper's 98.5%", color="0.4", size=9, ha="right")
    for place, text in MARKS.items():
        ax.axvline(place, color="0.5", linestyle=":", linewidth=1)
        ax.text(place * 1.25, 0.9604, text, rotation=90, color="0.4", size=9)
    for circuit, (label, colour, marker) in STYLES.items():
        own = [row for row in rows if row["circuit"] == circuit]
        points = sorted((float(row["queries"]), float(row["accuracy"]), row["note"]) for row in own)
        ax.plot(
            [p[0] for p in points], [p[1] for p in points], marker=marker, color=colour, label=label
        )
        for x, y, note in points:
            ax.annotate(note, (x, y), (-2, 7), textcoords="offset points", color=colour, ha="right")
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    FIGURE.write_bytes(page.png(figure))


def main(folder: str | None) -> None:
    with POINTS.open(newline="") as stream:
        reader = csv.DictReader(stream)
        rows = list(reader)
    if folder is not None:
        rows = [measured(row, folder) for row in rows]
        with POINTS.open("w", newline="") as stream:
            writer = csv.DictWriter(stream, reader.fieldnames, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    draw(rows)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
