"""Draw the package's folders by job: ``python docs/figures/architecture.py``."""

from pathlib import Path

from matplotlib import pyplot

ROWS = {
    "beside\nthe paper": [
        ["cli", "analysis", "presets", "storage", "datasets"],
        ["series", "quantum_data", "direct", "cloud", "preprocessing"],
    ],
    "the paper": [["estimators", "circuits", "templates", "polynomials", "qram"]],
    "the engine": [["backends", "emulator", "linalg"]],
}
COLOURS = ("#eeeeee", "#ffd9a8", "#cfe6ff")

figure, ax = pyplot.subplots(figsize=(8.4, 2.9), layout="constrained")
top = 0.0
for (job, rows), colour in zip(ROWS.items(), COLOURS, strict=True):
    ax.text(-0.1, top - len(rows) / 2, job, ha="right", va="center", weight="bold")
    for row in rows:
        for place, name in enumerate(row):
            width = 5 / len(row)
            corner = place * width, top - 0.95
            ax.add_patch(pyplot.Rectangle(corner, width - 0.06, 0.86, color=colour))
            ax.text((place + 0.5) * width, top - 0.52, name, ha="center", va="center")
        top -= 1
    if len(rows) > 1:
        ax.text(2.5, top - 0.35, "imports cross this line only downwards", ha="center", va="top")
        ax.plot([0, 4.94], [top - 0.25] * 2, "k--", linewidth=1)
        top -= 0.9
ax.set(xlim=(-0.9, 5), ylim=(top, 0))
ax.axis("off")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
