"""Draw the paper's rule beside the default on a rare class: ``python docs/figures/rules.py``."""

from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from qsfa_pl import QSFAClassifier

y = np.arange(1200) % 40 < 2
X = np.random.default_rng(0).normal(size=(1200, 2)) + np.outer(y, [3.5, 1.5])
across, up = np.meshgrid(np.linspace(-4, 7, 300), np.linspace(-4, 4.5, 200))
grid = np.column_stack([across.ravel(), up.ravel()])

figure = Figure(figsize=(8, 3.2), layout="constrained")
models = {'rule="frobenius"': QSFAClassifier(rule="frobenius"), "the default": QSFAClassifier()}
for ax, (name, model) in zip(figure.subplots(1, 2), models.items(), strict=True):
    regions = model.fit(X[::2], y[::2]).predict(grid).reshape(across.shape)
    ax.pcolormesh(across, up, regions, cmap=ListedColormap(["#dbe9f6", "#fde3c8"]))
    ax.scatter(*X[1::2].T, c=np.where(y[1::2], "C1", "C0"), s=8)
    ax.set(title=f"{name}: {model.score(X[1::2], y[1::2]):.0%} right", xticks=[], yticks=[])
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
