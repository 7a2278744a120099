"""Draw MNIST's accuracy against the QRAM queries an image, for each circuit.

    python benchmarks/accuracy_queries.py                 # draw the recorded points
    python benchmarks/accuracy_queries.py MNIST_FOLDER    # first run the commands in RUNS

All points are from the 10,000 test images, with shots sampled on the emulator. Those in RUNS use
the paper's preprocessing: 36 principal components of the pixels, at degree 3. Those on image
features come from the tables that small_preset.py records. The curves over the depth show the test
set, and choose nothing.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter
from measure import number, qsfa, record, recorded

from qsfa_pl.analysis import page
from qsfa_pl.analysis.cost.text import number_text

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "accuracy-queries.png"
# The options of `qsfa run mnist`, with their circuit and their label in the figure.
RUNS = {
    "--mode direct --preset lean --depth 201": ("direct", ""),
    "--mode direct --preset lean --depth 399": ("direct", ""),
    "--mode direct --preset lean --depth 799": ("direct", ""),
    "--mode direct --preset lean": ("direct", "lean"),
    "--mode direct --preset lean --depth 3199": ("direct", ""),
    "--mode coherent --preset lean": ("polar", "lean"),
    "--mode coherent --construction polar --eta 0.1": ("polar", "eta 0.1"),
    "--mode coherent --eta 0.1": ("nested", "eta 0.1"),
}
STYLES = {
    "direct": ("direct: least squares, not QSFA plus QFD", "#009E73", "o"),
    "stack": ("QSFA plus QFD, stack", "#CC79A7", "D"),
    "polar": ("QSFA plus QFD, polar", "#0072B2", "s"),
    "nested": ("QSFA plus QFD, nested as in the paper", "#D55E00", "^"),
}
MARKS = {
    82_332: "classical operations once trained, 82,332",
    1e7: "the paper's estimate, 1e7",
    5.8e12: "classical operations with training, 5.8e12",
}
# The label of a run on image features, and its offset in points.
NOTES = {
    "--mode direct": ("small", (8, -6)),
    "--mode direct --pca 62 --depth 141 --shots 30": ("62 components", (-10, 8)),
    "--mode direct --shots 30": ("30 shots", (-54, 0)),
    "--mode coherent": ("small", (-12, 8)),
    "--mode coherent --shrinkage 0.4 --shots 200": ("200 shots", (2, -14)),
    "--mode coherent --construction polar": ("small", (-14, 8)),
}
PAPER_ACCURACY = 0.985


def measured(options: str, folder: str) -> dict[str, str]:
    """The row of the table for one run."""
    found = qsfa(f"run mnist {options}", folder)
    row = {
        "circuit": RUNS[options][0],
        "options": f"`{options}`",
        "accuracy": f"{found['accuracy']:.2%}",
        "queries an image": number_text(found["queries_per_row"]),
        "polynomials": "ideal targets" if "ideal" in found["method"] else "real",
    }
    print(row, flush=True)
    return row


def place(row: dict[str, str], column: str = "accuracy") -> tuple[float, float]:
    """The queries and the accuracy in a row of a recorded table."""
    return number(row["queries an image"]), number(row[column])


def draw_pixels(ax: Any) -> None:
    for circuit, (label, colour, marker) in STYLES.items():
        own = [row for row in recorded("paper_preprocessing") if row["circuit"] == circuit]
        points = sorted(map(place, own))
        ax.plot(*np.reshape(points, (-1, 2)).T, marker=marker, color=colour, label=label)
        for row in own:
            _, note = RUNS[row["options"].strip("`")]
            style = {"textcoords": "offset points", "color": colour, "ha": "right"}
            ax.annotate(note, place(row), (-2, 7), **style)


def draw_image_features(ax: Any) -> None:
    curve = [place(row, "accuracy, shots") for row in recorded("small_depth")]
    _, colour, marker = STYLES["direct"]
    ax.plot(*zip(*curve, strict=True), marker=marker, markersize=4, color=colour)
    ax.annotate("depth 1", curve[0], (2, -14), textcoords="offset points", color=colour)
    for row in recorded("small_runs"):
        if (options := row["options"].strip("`")) in NOTES:
            circuit = next((name for name in ("polar", "direct") if name in options), "stack")
            _, colour, marker = STYLES[circuit]
            ax.plot(*place(row), marker=marker, markersize=8, color=colour)
            note, offset = NOTES[options]
            ax.annotate(note, place(row), offset, textcoords="offset points", color=colour)


def draw() -> None:
    figure = page.blank(9.6, 4.4)
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 5])
    left.set(title="Classical image features", xlim=(2e2, 1e8), ylim=(0.96, 0.995))
    right.set(title="The paper's preprocessing", xlim=(1e4, 1e19))
    left.set_ylabel("MNIST test accuracy, on the emulator")
    figure.supxlabel("QRAM queries an image (a query is no time step)", size="medium")
    for ax in (left, right):
        ax.set_xscale("log")
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
        ax.spines[["top", "right"]].set_visible(False)
        ax.axhline(PAPER_ACCURACY, color="0.8", linewidth=1)
    right.text(8e18, PAPER_ACCURACY - 1.4e-3, "the paper's 98.5%", color="0.4", size=9, ha="right")
    for ax, marks in ((left, {1e7: MARKS[1e7]}), (right, MARKS)):
        for queries, text in marks.items():
            ax.axvline(queries, color="0.5", linestyle=":", linewidth=1)
            ax.text(queries * 1.25, 0.9604, text, rotation=90, color="0.4", size=9)
    draw_image_features(left)
    draw_pixels(right)
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    FIGURE.write_bytes(page.png(figure))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        record("paper_preprocessing", [measured(options, sys.argv[1]) for options in RUNS])
    draw()
