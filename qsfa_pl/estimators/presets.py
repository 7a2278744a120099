"""The ``best`` preset: fixed settings for large image sets, cross-validation for the rest."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedKFold

from qsfa_pl._progress import listening, track
from qsfa_pl.errors import NoGapWarning
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.preprocessing import Deskew, GradientFeatures

_PAPER_RULE = {"weighting": "none", "rule": "frobenius"}
_DISTANCE_RULE = {"weighting": "slowness", "rule": "distance"}
IMAGE_SETTINGS = {"n_pca": 120, "degree": 2, **_DISTANCE_RULE}
"""Chosen on a validation split of MNIST; see docs/images.md."""

_FEWEST_ROWS_FOR_IMAGE_SETTINGS = 20_000
_SMALLEST_SIDE = 14
_MOST_FEATURES = 900
_MOST_ROWS = 5000
_SHRINKAGE = 0.1


def image_steps(image_shape: tuple[int, int] | None) -> list[tuple[str, Any]]:
    """The classical image features, for images large enough to have gradients."""
    if image_shape is None or min(image_shape) < _SMALLEST_SIDE:
        return []
    return [("deskew", Deskew(image_shape)), ("gradients", GradientFeatures(image_shape))]


def best_settings(
    X: np.ndarray, y: np.ndarray, image_features: bool, fixed: dict[str, Any], seed: int
) -> tuple[dict[str, Any], float | None]:
    """Settings beside the `fixed` ones, and their cross-validated accuracy if they were searched.

    `X` and `y` are training data. The search runs on the emulator, with exact probabilities.
    """
    if image_features and len(X) >= _FEWEST_ROWS_FOR_IMAGE_SETTINGS:
        return IMAGE_SETTINGS | fixed, None
    if len(X) > _MOST_ROWS:
        sample = np.random.default_rng(seed).choice(len(X), _MOST_ROWS, replace=False)
        X, y = X[sample], y[sample]
    if (largest := np.unique(y, return_counts=True)[1].max()) < 5:
        raise ValueError(
            f"Cross-validation needs a class of 5 rows, not {largest}. Use --preset paper."
        )
    names = ("n_pca", "degree", "weighting", "rule", "shrinkage", "n_components", "kappa_t")
    relevant = {name: fixed[name] for name in names if name in fixed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoGapWarning)
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        folds = list(StratifiedKFold(5, shuffle=True, random_state=seed).split(X, y))
        grid = _candidates(min(len(train) for train, _ in folds), X.shape[1], relevant)
        scores = [_score(c, X, y, folds) for c in track(grid, "Cross-validation", len(grid))]
    best = int(np.argmax(np.round(scores, 9)))
    return grid[best] | fixed, scores[best]


def _candidates(n_rows: int, n_columns: int, fixed: dict[str, Any]) -> list[dict[str, Any]]:
    """From the simplest to the largest, so that a tie goes to the simplest."""
    sizes = [None, *(n for n in (5, 10, 15, 20, 30, 40, 100) if n < min(n_rows, n_columns))]
    grid: list[tuple[int, dict[str, Any]]] = []
    for n_pca, degree, rule in product(sizes, (1, 2, 3), (_DISTANCE_RULE, _PAPER_RULE)):
        settings: dict[str, Any] = {"n_pca": n_pca, "degree": degree, **rule} | fixed
        d = count_features(settings["n_pca"] or n_columns, settings["degree"])
        settings = {"shrinkage": _SHRINKAGE * (3 * d > n_rows)} | settings
        if (d, settings) not in grid:
            grid.append((d, settings))
    grid.sort(key=lambda entry: entry[0])
    return [settings for d, settings in grid if d <= max(_MOST_FEATURES, grid[0][0])]


def _score(settings: dict[str, Any], X: np.ndarray, y: np.ndarray, folds: list[Any]) -> float:
    """Mean accuracy, or -1 for settings that this data cannot support."""
    model = QSFAClassifier(polynomials="ideal", **settings)
    try:
        with listening(lambda *_: None):
            return float(np.mean([model.fit(X[a], y[a]).score(X[b], y[b]) for a, b in folds]))
    except ValueError:
        return -1.0
