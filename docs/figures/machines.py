"""Draw Garnet's qubits, and accuracy against fidelity: ``python docs/figures/machines.py``."""

import csv
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

from qsfa_pl import DirectClassifier
from qsfa_pl.backends.compile.placement import chip_of
from qsfa_pl.backends.profiles import Limits, find_profile

HERE = Path(__file__).parent


def garnet() -> None:
    rows = np.random.default_rng(0).normal(size=(21, 3))
    model = DirectClassifier(degree=1, depth=7, device="iqm.fake", shots=100)
    model.fit(rows, np.arange(21) % 3)
    entry = model.classify(rows[:1]).record["circuits"][0]
    chip = chip_of(find_profile("iqm.fake").calibration, 6)
    graph = nx.Graph([(a, b, {"error": 100 * error}) for a, b, error in chip.couplers])
    places = nx.kamada_kawai_layout(graph)
    figure = Figure(figsize=(5.2, 3.8), layout="constrained")
    ax = figure.subplots()
    errors = [error for *_, error in graph.edges.data("error")]
    lines = nx.draw_networkx_edges(graph, places, ax=ax, edge_color=errors, width=5)
    colours = ["orange" if qubit in entry["physical_qubits"] else "0.9" for qubit in graph]
    nx.draw_networkx_nodes(graph, places, ax=ax, node_color=colours, edgecolors="0.3")
    nx.draw_networkx_labels(graph, places, ax=ax, font_size=9)
    figure.colorbar(lines, label="error of a two-qubit gate (%)")
    ax.set_axis_off()
    figure.savefig(HERE / "garnet.png", dpi=100)


def limit() -> None:
    with (HERE.parents[1] / "benchmarks/results/noise_limit.csv").open() as file:
        rows = list(csv.DictReader(file))
    figure = Figure(figsize=(7.5, 3), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, title in zip(axes, ("accuracy", "told from noise"), strict=True):
        for key in filter(lambda key: key.startswith(title), rows[0]):
            values = [float(row[key].rstrip("%")) for row in rows]
            ax.semilogx(
                [float(row["fidelity"]) for row in rows], values, "o-", label=key[len(title) + 2 :]
            )
        ax.axvline(Limits().min_fidelity, color="0.4", ls=":", label="min_fidelity")
        ax.set(xlabel="fidelity", title=f"{title} (%)")
    axes[0].legend()
    figure.savefig(HERE / "noise-limit.png", dpi=100)


if __name__ == "__main__":
    garnet()
    limit()
