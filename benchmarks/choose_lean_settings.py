"""Choose the coherent circuit's lean settings on a validation split of MNIST.

    python benchmarks/choose_lean_settings.py MNIST_FOLDER {shrinkage,epsilon}

The first 50,000 training images are fitted, and the other 10,000 validated. The test images are
not used. All figures come from the emulator.

``shrinkage`` runs PCA 36, degree 3 with ideal targets, exactly and with adaptive shots. It
classifies in extracted mode, which has the coherent circuit's distances and is much quicker.
``epsilon`` runs the coherent circuit with real polynomials, which needs the smaller PCA 40,
degree 2. The queries are those of one coherent shot.
"""

import copy
import sys
from typing import Any

import numpy as np
from measure import record

from qsfa_pl import QSFAClassifier
from qsfa_pl.datasets import load_mnist
from qsfa_pl.templates.plumbing.walk import QueryCounter

N_FITTED = 50_000
SHRINKAGES = (0.0, 0.01, 0.03, 0.1, 0.2)
SHOTS = (30, 60, 100, 160)
EPSILONS = (1e-3, 0.03, 0.1, 0.2, 0.3)


def queries_a_shot(model: QSFAClassifier, X: np.ndarray) -> float:
    """The median over some points."""
    coherent, count = copy.copy(model).set_params(mode="coherent", shots=1), QueryCounter()
    return float(np.median([count.of_tape(coherent.circuit(x, 0).construct((), {})) for x in X]))


def fits(X: np.ndarray, y: np.ndarray, name: str, values: Any, **fixed: Any) -> Any:
    """A model for each value of one parameter, from class statistics that are gathered once."""
    gathered = QSFAClassifier(construction="polar", rule="frobenius", random_state=0, **fixed)
    gathered.partial_fit(X[:-1], y[:-1], solve=False)
    for value in values:
        yield copy.copy(gathered).set_params(**{name: value}).partial_fit(X[-1:], y[-1:])


def shrinkage(X: np.ndarray, y: np.ndarray, X_held: np.ndarray, y_held: np.ndarray) -> None:
    rows = []
    for model in fits(X, y, "shrinkage", SHRINKAGES, n_pca=36, degree=3, epsilon=0.1):
        row = {"shrinkage": model.shrinkage, **figures(model, X_held, y_held)}
        for shots in SHOTS:
            model.set_params(shots=shots, adaptive=True)
            row[f"{shots} shots"] = f"{model.score(X_held, y_held):.2%}"
        rows.append(row)
    record("lean_shrinkage", rows)


def epsilon(X: np.ndarray, y: np.ndarray, X_held: np.ndarray, y_held: np.ndarray) -> None:
    fixed = {"n_pca": 40, "degree": 2, "mode": "coherent", "polynomials": "exact"}
    models = fits(X, y, "epsilon", EPSILONS, shrinkage=0.1, **fixed)
    record("lean_epsilon", [{"epsilon": m.epsilon, **figures(m, X_held, y_held)} for m in models])


def figures(model: QSFAClassifier, X_held: np.ndarray, y_held: np.ndarray) -> dict[str, str]:
    return {
        "queries a shot": f"{queries_a_shot(model, X_held[:5]):.1e}",
        "exact probabilities": f"{model.score(X_held, y_held):.2%}",
    }


if __name__ == "__main__":
    images, labels, _, _ = load_mnist(sys.argv[1])
    stage = {"shrinkage": shrinkage, "epsilon": epsilon}[sys.argv[2]]
    stage(images[:N_FITTED], labels[:N_FITTED], images[N_FITTED:], labels[N_FITTED:])
