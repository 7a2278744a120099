"""Draw the pictures of the guides to quantum data, from their first examples on Lightning.

python docs/figures/quantum_data.py
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from qsfa_pl.analysis.page import blank

FOLDER = Path(__file__).parent


def first_example(guide: str) -> dict:
    """The names that the guide's first example defines."""
    text, names = (FOLDER.parent / "guides" / f"{guide}.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    return names


def distances() -> None:
    names, angles = first_example("quantum-data"), np.linspace(0, 1.6, 17)
    found = names["model"].classify([partial(names["chain"], angle) for angle in angles])
    ax = (figure := blank(6, 3)).add_subplot(xlabel="angle of the new state", ylabel="$F_k$")
    for k, label in enumerate(names["model"].classes_):
        ax.errorbar(angles, found.distances[:, k], found.distance_errors[:, k], label=label)
    ax.legend(frameon=False)
    figure.savefig(FOLDER / "state-distances.png")


def observables() -> None:
    model = first_example("slow-observables")["model"]
    words = [next(iter(word.pauli_rep)) for word in model.words_]
    labels = ["".join(word[wire] for wire in range(4)) for word in words]
    ax = (figure := blank(8, 2.3)).add_subplot()
    picture = ax.imshow(model.components_, cmap="RdBu_r", vmin=-0.5, vmax=0.5, aspect="auto")
    ax.set_xticks(range(len(labels)), labels, rotation=90, family="monospace", size=8)
    ax.set_yticks(range(3), [f"delta value {delta:.2f}" for delta in model.delta_values_])
    figure.colorbar(picture, label="coefficient")
    figure.savefig(FOLDER / "slow-observables.png")


if __name__ == "__main__":
    distances()
    observables()
