"""The counts on the manual's pages about resources, fault tolerance and crossovers.

    python benchmarks/resources.py MNIST_FOLDER STAGE

The stages ``circuits``, ``shortcuts`` and ``lookup`` run ``qsfa resources``, and ``lookup`` and
``targets`` run ``qsfa run``. ``bits`` and ``polar`` fit the first 50,000 training images and
validate on others. ``law`` holds the formula for the queries against counts. ``crossover`` uses no
data. The emulator spends all shots.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from measure import qsfa, record
from sklearn.datasets import load_digits, load_wine

from qsfa_pl import DirectClassifier, QSFAClassifier
from qsfa_pl.analysis import compare_with_classical, estimate_resources
from qsfa_pl.analysis.cost.text import number_text as text
from qsfa_pl.analysis.crossover import OURS, queries_a_point
from qsfa_pl.datasets import load_mnist
from qsfa_pl.presets import GRADIENTS, image_steps

N_FITTED = 50_000
Figures = dict[str, Callable[[Any], Any]]


def command(words: str) -> dict[str, Any]:
    return qsfa(words, sys.argv[1])


def side_by_side(name: str, results: dict[str, Any], figures: Figures) -> None:
    """A table with a column for each result."""
    rows = []
    for label, figure in figures.items():
        values = {column: figure(result) for column, result in results.items()}
        rows.append(
            {"figure": label} | {k: v if isinstance(v, str) else text(v) for k, v in values.items()}
        )
    record(name, rows)


def circuits() -> None:
    options = {
        "Iris, nested": "iris --rule frobenius",
        "Iris, polar": "iris --rule frobenius --construction polar",
        "MNIST, nested": "mnist",
        "MNIST, polar": "mnist --construction polar",
        "MNIST, lean": "mnist --preset lean",
    }
    results = {name: command(f"resources {words}") for name, words in options.items()}
    shot: Figures = {
        "qubits": lambda r: r["qubits"],
        "degree of the whitening": lambda r: r["whitening_degree"],
        "degree of the projection": lambda r: r["projection_degree"],
        "degree of the sign polynomial": lambda r: r["sign_degree"] or "none",
        "rounds that amplify the whitening alone": lambda r: r["whitening_rounds"] or "none",
        "rounds that amplify the whole circuit": lambda r: r["rounds"],
        "QRAM queries": lambda r: r["qram_queries"],
        "gates, with the QRAM compiled": lambda r: sum(r["gates"].values()),
    }
    side_by_side("resources_shot", results, shot)
    point: Figures = {
        "the paper's formula": lambda r: r["paper_formula"],
        "the book's formula": lambda r: r["book_formula"],
        "our QRAM queries, over the paper's formula": lambda r: (
            r["total_queries"] / r["paper_formula"]
        ),
        "runs of the map": lambda r: r["preparations"],
        "classical operations to train": lambda r: r["classical_training"],
        "classical operations once trained": lambda r: r["classical_prediction"],
    }
    side_by_side("resources_point", results, point)
    mnist = {name[7:]: result for name, result in results.items() if "MNIST" in name}
    mnist["direct"] = command("resources mnist --mode direct")
    leading: Figures = {}
    for design, key in (("min-depth", "least_depth"), ("min-count", "least_count")):
        leading[f"{design}: logical qubits"] = lambda c, key=key: c[key]["qubits"]
        leading[f"{design}: T-count"] = lambda c, key=key: c[key]["t_count"] * c["shots"]
        leading[f"{design}: T-depth"] = lambda c, key=key: c[key]["t_depth"] * c["shots"]
    side_by_side(
        "resources_exact_angles", {k: r["fault_tolerant"] for k, r in mnist.items()}, leading
    )


def shortcuts() -> None:
    """The nested circuit with the two shortcuts that the paper's estimate assumes."""
    kappa_t, amplitude = "--kappa-t 0.995", "--estimation amplitude"
    options = (kappa_t, amplitude, f"{kappa_t} {amplitude}")
    results = {f"`{words}`": command(f"resources mnist {words}") for words in options}
    figures: Figures = {
        "the paper's formula": lambda r: r["paper_formula"],
        "our QRAM queries": lambda r: r["total_queries"],
        "degree of the whitening": lambda r: r["whitening_degree"],
        "degree of the projection": lambda r: r["projection_degree"],
    }
    side_by_side("resources_shortcuts", results, figures)


def targets() -> None:
    """The lean preset's real polynomials beside their ideal targets, where both can be emulated."""
    lean, rows = "run mnist --mode coherent --preset lean --pca 40 --degree 2", []
    for polynomials in ("exact", "ideal"):
        run = f"{lean} --polynomials {polynomials}"
        row = {"`--polynomials`": polynomials}
        row["exact probabilities"] = f"{command(f'{run} --shots 0')['accuracy']:.2%}"
        rows.append(row | {"shots": f"{command(run)['accuracy']:.2%}"})
    record("lean_targets", rows)


def lookup() -> None:
    small = "mnist --preset small --angle-bits 5"
    options = {
        "direct": "--mode direct",
        "direct, 30 shots": "--mode direct --shots 30",
        "direct, training rows": "--mode direct --block-encoding rows",
    }
    results = {}
    for name, words in options.items():
        cost = command(f"resources {small} {words}")
        results[name] = cost["fault_tolerant"]["lookup"] | {
            "queries": cost["total_queries"],
            "accuracy": command(f"run {small} {words}")["accuracy"],
        }
    figures: Figures = {
        "accuracy on the test images": lambda r: f"{r['accuracy']:.2%}",
        "QRAM queries": lambda r: r["queries"],
        "logical qubits": lambda r: r["qubits"],
        "Toffoli gates": lambda r: r["toffolis_per_row"],
        "Toffoli gates, erasing by a second lookup": lambda r: r["built_toffolis_per_row"],
        "T gates": lambda r: r["t_gates_per_row"],
        "Clifford gates": lambda r: r["cliffords_per_row"],
        "physical qubits": lambda r: r["physical"]["qubits"],
        "hours, without the Clifford gates": lambda r: r["physical"]["hours_per_row"],
    }
    side_by_side("lookup_mnist", results, figures)
    names = "lookup width", "logical qubits", "Toffoli gates an image"
    widths = [
        dict(zip(names, map(text, w.values()), strict=True)) for w in results["direct"]["widths"]
    ]
    record("lookup_widths", widths)


def features() -> tuple[np.ndarray, np.ndarray]:
    """The training images as the preset small gives them to its classifier."""
    X, y, _, _ = load_mnist(sys.argv[1])
    for _, step in image_steps((28, 28), **GRADIENTS):
        X = step.fit_transform(X)
    return X, y


def bits() -> None:
    (X, y), rows = features(), []
    for angle_bits in (None, 8, 6, 5, 4, 3):
        model = DirectClassifier(30, 2, depth=101, angle_bits=angle_bits, random_state=0)
        model.fit(X[:N_FITTED], y[:N_FITTED])
        row = {"bits": angle_bits or "exact"}
        row["exact probabilities"] = f"{model.score(X[N_FITTED:], y[N_FITTED:]):.2%}"
        for shots in (90, 30):
            model.set_params(shots=shots, adaptive=True)
            row[f"{shots} shots"] = f"{model.score(X[N_FITTED:], y[N_FITTED:]):.2%}"
            cost = estimate_resources(model, X[N_FITTED:]).fault_tolerant.lookup
            row[f"Toffoli gates, {shots} shots"] = text(cost.toffolis_per_row) if cost else "none"
        rows.append(row)
    record("lookup_bits", rows)


def polar() -> None:
    (X, y), rows = features(), []
    settings = {"construction": "polar", "mode": "coherent", "shrinkage": 0.1, "epsilon": 0.2}
    settings["rule"] = "frobenius"
    held = slice(N_FITTED, None, 5)
    for angle_bits in (None, 6, 5):
        model = QSFAClassifier(n_pca=30, degree=2, shots=30, adaptive=True, random_state=0)
        model.set_params(angle_bits=angle_bits, **settings).fit(X[:N_FITTED], y[:N_FITTED])
        cost = estimate_resources(model, X[held])
        lookup = cost.fault_tolerant.lookup
        figures = {
            "logical qubits": lookup and lookup.qubits,
            "Toffoli gates": lookup and lookup.toffolis_per_row,
            "T gates": lookup and lookup.t_gates_per_row,
            "hours": lookup and lookup.physical.hours_per_row,
        }
        row = {"bits": angle_bits or "exact", "accuracy": f"{model.score(X[held], y[held]):.2%}"}
        row["QRAM queries"] = text(cost.total_queries)
        rows.append(row | {name: text(n) if n else "none" for name, n in figures.items()})
    record("lookup_polar", rows)


def law() -> None:
    rows = []
    for name, (X, y), sizes, depths in [
        ("wine", load_wine(return_X_y=True), (None, 1), (15, 41)),
        ("digits", load_digits(return_X_y=True), (10, 2), (31, 61)),
        ("MNIST", features(), (30, 2), (51, 101, 201)),
    ]:
        for depth in depths:
            model = DirectClassifier(*sizes, depth=depth, shots=90, adaptive=True, random_state=0)
            counted = estimate_resources(model.fit(X, y), X).total_queries
            formula = queries_a_point(depth, len(model.classes_))
            rows.append(
                {
                    "data": name,
                    "depth": depth,
                    "queries counted": text(counted),
                    "formula": text(formula),
                }
            )
    record("crossover_law", rows)


def crossover() -> None:
    results = {
        "like MNIST": compare_with_classical(60_000, 496, 10, 2, 10_000),
        "wide, one point": compare_with_classical(10**9, 10**6, 10, 10, 1),
        "wide, 10,000 points": compare_with_classical(10**9, 10**6, 10, 10, 10_000),
    }
    figures: Figures = {
        "rows": lambda r: r.task.n_rows,
        "features": lambda r: r.task.n_features,
        "condition number": lambda r: r.task.condition,
        "points to classify": lambda r: r.task.n_points,
    }
    for method in results["like MNIST"].seconds:
        figures[f"seconds, {method}"] = lambda r, method=method: r.seconds[method]
    for form in OURS:
        figures[f"rows from which a {form} wins"] = lambda r, f=form: (
            r.crossovers[f]["all"] or "never"
        )
    figures["best speed-up with a free QRAM"] = lambda r: r.best_speed_ups["free QRAM"]
    side_by_side("crossover", results, figures)
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    for ax, result in zip(figure.subplots(1, 2), results.values(), strict=False):
        result.plot(ax)
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "crossover.png", dpi=80)


if __name__ == "__main__":
    stages = circuits, shortcuts, targets, lookup, bits, polar, law, crossover
    {stage.__name__: stage for stage in stages}[sys.argv[2]]()
