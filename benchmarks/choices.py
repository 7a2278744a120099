"""Which estimator, mode and preset: accuracy and cost of each on scikit-learn's digits.

    python benchmarks/choices.py

Each model learns from three quarters of the 1,797 images and labels the rest, on the emulator. All
take 20 principal components and degree 2, and 200 adaptive shots, unless their preset sets these.
"""

import numpy as np
from measure import record
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline

from qsfa_pl import DirectClassifier, QFDClassifier, QSFAClassifier, from_preset

SIZES = {"n_pca": 20, "degree": 2}
SHOTS = {"shots": 200, "adaptive": True, "random_state": 0}
ESTIMATORS = {kind.__name__: kind for kind in (DirectClassifier, QFDClassifier, QSFAClassifier)}
PAPER, COHERENT = {"rule": "frobenius"}, {"mode": "coherent"}
STACK = COHERENT | {"construction": "stack"}

# What a user wants, the estimator or the preset, and its parameters.
CHOICES = [
    ("small circuits, for any device", "QSFAClassifier", {}),
    ("the paper's classifier", "QSFAClassifier", PAPER),
    ("settings chosen for accuracy", "best", {}),
    ("distances alone, without QSFA", "QFDClassifier", {}),
    ("the paper's whole circuit", "QSFAClassifier", PAPER | COHERENT),
    ("QSFA inside, for few queries", "lean", COHERENT),
    ("the class stack inside", "QSFAClassifier", PAPER | STACK),
    ("the same on unequal classes", "QSFAClassifier", STACK),
    ("all classes from one circuit", "DirectClassifier", {}),
    ("images: QSFA inside, for fewer", "small", COHERENT),
    ("images: the fewest queries", "small", {}),
]


def main() -> None:
    X, X_test, y, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
    rows = []
    for wish, name, params in CHOICES:
        words = [f'{key}="{value}"' for key, value in params.items()]
        if name in ESTIMATORS:
            model = ESTIMATORS[name](**params, **SHOTS, **({} if "QFD" in name else SIZES))
            call = f"{name}({', '.join(words)})"
        else:
            model = from_preset(
                name, X, y, **params, **{"best": SHOTS, "lean": SIZES}.get(name, {})
            )
            call = f'from_preset("{name}", {", ".join(["X", "y", *words])})'
        model, points = model.fit(X, y), X_test
        if isinstance(model, Pipeline):
            model, points = model[-1], model[:-1].transform(X_test)
        result = model.classify(points)
        queries = result.report.qram_queries / len(points)
        rows.append(
            {
                "you want": wish,
                "use": f"`{call}`",
                "accuracy": f"{np.mean(result.labels == y_test):.1%}",
                "qubits": result.report.qubits,
                "queries an image": f"{queries:.0e}".replace("e+0", "e").replace("e+", "e"),
            }
        )
    record("choices", rows)


if __name__ == "__main__":
    main()
