"""Presets: named choices of a classifier and its settings, for Python and for the command."""

import warnings
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.utils import check_X_y

from qsfa_pl._progress import listening, track
from qsfa_pl.backends.backend import Backend
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.direct.depth_search import is_clearly_ahead
from qsfa_pl.errors import ChanceWarning, IgnoredSettingWarning, NoGapWarning, NoSuccessError
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.parameters import FISHER_OPTIONS, as_python, check_parameters, draw_seed
from qsfa_pl.estimators.training.gathering import MOST_SHRINKAGE, ROWS_A_FEATURE
from qsfa_pl.linalg.arrays import table_like
from qsfa_pl.linalg.images import guess_shape
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.preprocessing import Deskew, GradientFeatures

PRESETS = ("paper", "best", "lean", "small")

Steps = list[tuple[str, Any]]

_PAPER_OPTIONS = {"rule": "frobenius", "priors": None, "pair_weights": "equal", "weighting": "none"}
IMAGE_SETTINGS = {"n_pca": 120, "degree": 2, **FISHER_OPTIONS}
"""Chosen on a validation split of MNIST; see docs/guides/images.md."""

# The parameters that decide the accuracy with exact probabilities.
_SEARCHED = {"n_pca", "degree", "standardize", "shrinkage", "n_components", "kappa_t"}
_SEARCHED.update(FISHER_OPTIONS)
_PCA_SIZES = (5, 10, 15, 20, 30, 40, 100)
_FOLDS = 5
# A candidate must beat plain discriminant analysis by this many standard errors. Luck gives such a
# lead once in 160 times, and there are up to four dozen candidates.
_STANDARD_ERRORS = 2.5
# The image settings give 7,380 features, and need about `ROWS_A_FEATURE` rows for each.
_FEWEST_ROWS_FOR_IMAGE_SETTINGS = 20_000
# Two pixels for each cell of the gradient features' grid of 7.
_SMALLEST_SIDE = 14
# These keep one fit to about a second, and the standard error of an accuracy below 0.7 points.
_MOST_FEATURES = 900
_MOST_ROWS = 5000
# Plain discriminant analysis is one candidate, and the one to beat, so it may take longer.
_MOST_LINEAR_FEATURES = 4000
# Chosen on training rows of MNIST that were held out; see docs/algorithms/tensor.md.
_TENSOR_IMAGE_SETTINGS = {"n_pca": 120, "degree": 3}
# A fit with the tensor expansion takes a few seconds on this many rows, so its grid is coarser.
_MOST_TENSOR_ROWS = 1500
_TENSOR_PCA_SIZES, _TENSOR_DEGREES = (10, 30), (2, 3, 5)

LEAN: dict[str, dict[str, Any]] = {
    # On a validation split of MNIST, 600 shots lose 0.01 points of accuracy against exact
    # probabilities, and 240 shots lose 0.05.
    "direct": {"shots": 600, "adaptive": True},
    # From benchmarks/choose_lean_settings.py. See docs/results/resources.md.
    "coherent": {
        "construction": "polar",
        "epsilon": 0.1,
        "shrinkage": 0.01,
        "shots": 160,
        "adaptive": True,
    },
}
# Options that take the place of one of the preset's.
_REPLACED_BY = {"epsilon": "max_error", "shots": "eta"}

# Gradient features are so well conditioned that 30 principal components at degree 2 suffice, which
# are 496 features. benchmarks/choose_small_settings.py chose all these settings on training images.
GRADIENTS: dict[str, Any] = {"n_directions": 10, "grid": 7, "sigma": 0.4, "power": 0.3}
# With one more component, the features would need a tenth qubit, and so would the stored rows.
_N_PCA = 30
SMALL: dict[str, dict[str, Any]] = {
    "direct": {"degree": 2, "depth": 101, "shots": 90, "adaptive": True},
    "coherent": {
        "degree": 2,
        "construction": "stack",
        "epsilon": 0.2,
        "shrinkage": 0.25,
        "shots": 600,
        "adaptive": True,
    },
    # The map runs only in the fit, so it can be exact.
    "extracted": {"degree": 2, "construction": "stack", "shots": 500},
}
_SMALL_POLAR: dict[str, Any] = SMALL["coherent"] | {
    "mu": "best",
    "shrinkage": 0.1,
    "polynomials": "exact",
    "shots": 60,
}


class Preset(NamedTuple):
    """An unfitted classifier, the image transformers before it, and its validation accuracy.

    The accuracy is None unless the settings were searched for.
    """

    classifier: Any
    steps: Steps
    validation_accuracy: float | None

    @property
    def model(self) -> Any:
        """One estimator for raw rows."""
        return Pipeline([*self.steps, ("qsfa", self.classifier)]) if self.steps else self.classifier


def from_preset(name: str, X: Any, y: Any, **params: Any) -> Any:
    """The unfitted model that ``qsfa fit FILE --preset name`` builds for this training data.

    Parameters
    ----------
    name : {"paper", "best", "lean", "small"}
        ``"paper"`` is the paper's algorithm, with ``rule="frobenius"``.
        ``"best"`` aims at accuracy: it puts classical image features in front where the rows are
        images, and chooses the other settings by cross-validation on the emulator, or for 20,000
        images or more takes those found on MNIST.
        ``"lean"`` aims at the fewest QRAM queries, and needs ``mode="coherent"`` or ``"direct"``.
        ``"small"`` is for images: classical gradient features, then the smallest circuits that
        reach the paper's accuracy on MNIST, with ``mode="direct"`` unless another is given. With
        ``mode="coherent"`` it is the paper's classifier in the stack construction, and with
        ``shots=None`` a simulator given as `device` then runs the fit too.
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
        The training data. Keep the test data out, since the settings may be chosen on these rows.
    **params
        Parameters of the classifier, which take precedence over the preset's. ``mode="direct"``
        gives a `DirectClassifier`. `random_state` is 0 unless it is given, as for the command.
        ``image_shape=(height, width)`` says that the rows are images, and None that they are not;
        by default, square images are recognised.

    Returns
    -------
    QSFAClassifier, DirectClassifier or Pipeline
        A pipeline if there are image features. Its last step, ``"qsfa"``, is the classifier.

    Notes
    -----
    Under ``"paper"`` and ``"lean"`` the command also sets a size for two of its built-in data sets:
    ``n_pca=20, degree=2`` for ``digits``, and ``n_pca=36, degree=3`` for ``mnist``.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> model = from_preset("lean", X, y, mode="direct", degree=2)
    >>> type(model).__name__, model.shots, model.adaptive
    ('DirectClassifier', 600, True)
    >>> bool(model.fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.9)
    True
    """
    X, y = check_X_y(table_like(X, "X"), table_like(y, "y"))
    shape = params.pop("image_shape") if "image_shape" in params else guess_shape(X)
    return build_preset(name, X, y, params, shape).model


def preset_settings(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """The `given` parameters, and those of the preset that do not depend on the data."""
    if name not in PRESETS:
        raise ValueError(f"There is no preset {name!r}. Choose from {', '.join(PRESETS)}.")
    params: dict[str, Any] = {"random_state": 0} | {k: as_python(v) for k, v in given.items()}
    if name == "small":
        params = {"mode": "direct"} | params
    if params.get("mode") != "direct" and name != "best":
        params = {"rule": "frobenius"} | params
    if name == "small":
        return _small_settings(params)
    if name == "lean" and params.get("mode") not in LEAN:
        raise ValueError(
            "--preset lean saves queries inside the circuit. Add --mode direct or --mode coherent; "
            "in Python, pass mode='direct' or mode='coherent'."
        )
    return _overridden(LEAN[params["mode"]], params) if name == "lean" else params


def _small_settings(given: dict[str, Any]) -> dict[str, Any]:
    preset = SMALL.get(given["mode"], {})
    if given["mode"] != "coherent":
        return _overridden(preset, given)
    if given.get("construction", "stack") != "stack":
        return _overridden(_SMALL_POLAR, given)
    params = _overridden(preset, given)
    # A simulator that gives exact distances from a few runs can give the fit from as few.
    is_exact = params.get("shots") is None and params.get("eta") is None
    if is_exact and "device" in params and Backend(params["device"]).returns_state:
        return {"sfa_device": params["device"]} | params
    return params


def _overridden(preset: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The `given` parameters, and those of a preset that they neither replace nor make idle."""
    kept = {name: v for name, v in preset.items() if given.get(_REPLACED_BY.get(name, "")) is None}
    params = kept | given
    is_exact = params.get("shots") is None and params.get("eta") is None
    if is_exact or params.get("estimation") == "amplitude":
        kept = {name: v for name, v in kept.items() if name not in ("adaptive", "amplify")}
    return kept | given


def build_preset(
    name: str,
    X: np.ndarray,
    y: np.ndarray,
    given: dict[str, Any],
    image_shape: tuple[int, int] | None,
    sizes: dict[str, Any] | None = None,
) -> Preset:
    """`from_preset` for checked data. `sizes` serve where the preset chooses none of its own."""
    params, steps, accuracy = preset_settings(name, given), [], None
    check_parameters(_classifier(params))  # before a search that may take a minute
    if params.get("mode") == "direct":
        # Pixels share one unit, and a table's columns seldom do.
        params = {"standardize": image_shape is None} | params
    if name == "best":
        if image_shape is not None and min(image_shape) >= _SMALLEST_SIDE:
            steps = image_steps(image_shape)
        found, accuracy = _best_settings(X, y, steps, params)
        params = found | params
    elif name == "small":
        if image_shape is None:
            raise ValueError(
                "--preset small is for images, and these rows are a table. Use --preset lean, "
                "which saves queries on any data. If the rows are images, give image_shape "
                "(--image-shape)."
            )
        steps = image_steps(image_shape, **GRADIENTS)
        # Only a very small set of images lowers the number of principal components.
        height, width = (min(side, GRADIENTS["grid"]) for side in image_shape)
        most = min(len(X) - 1, GRADIENTS["n_directions"] * height * width)
        params = {"n_pca": max(1, min(_N_PCA, most))} | params
    else:
        params = (sizes or {}) | params
    if params.get("n_pca") is None and "standardize" not in given:
        params.pop("standardize", None)  # it only acts on the PCA
    return Preset(_classifier(params), steps, accuracy)


def _classifier(params: dict[str, Any]) -> Any:
    if params.get("mode") != "direct":
        return QSFAClassifier().set_params(**params)
    return DirectClassifier().set_params(**{k: v for k, v in params.items() if k != "mode"})


def image_steps(image_shape: tuple[int, int], **gradients: Any) -> Steps:
    """The classical image features, with any settings of `GradientFeatures`."""
    features = GradientFeatures(image_shape, **gradients)
    return [("deskew", Deskew(image_shape)), ("gradients", features)]


def _best_settings(
    X: np.ndarray, y: np.ndarray, steps: Steps, fixed: dict[str, Any]
) -> tuple[dict[str, Any], float | None]:
    """Settings beside the `fixed` ones, and their validation accuracy if they were searched for.

    `X` and `y` are training data, and `steps` any `image_steps` that come before the classifier.
    The search runs on the emulator, with exact probabilities.
    """
    is_direct, is_tensor = fixed.get("mode") == "direct", fixed.get("expansion") == "tensor"
    seed = draw_seed(fixed["random_state"])
    if steps and len(X) >= _FEWEST_ROWS_FOR_IMAGE_SETTINGS:
        settings = _TENSOR_IMAGE_SETTINGS if is_tensor else IMAGE_SETTINGS
        return _sizes(settings) if is_direct else settings, None
    most = _MOST_TENSOR_ROWS if is_tensor else _MOST_ROWS
    if len(X) > most:
        sample = np.random.default_rng(seed).choice(len(X), most, replace=False)
        X, y = X[sample], y[sample]
    if steps:  # They learn nothing, so they may see the rows that are held out later.
        X = clone(Pipeline(steps)).fit_transform(X)
    with warnings.catch_warnings():
        for category in (ChanceWarning, IgnoredSettingWarning, NoGapWarning):
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        return _best_direct(X, y, fixed) if is_direct else _cross_validated(X, y, fixed, seed)


def _cross_validated(
    X: np.ndarray, y: np.ndarray, fixed: dict[str, Any], seed: int
) -> tuple[dict[str, Any], float]:
    """The most accurate candidate if it is clearly ahead of the first; some lead by luck."""
    classes, counts = np.unique(y, return_counts=True)
    if counts.max() < _FOLDS:
        raise ValueError(
            f"Cross-validation needs a class of {_FOLDS} rows, not {counts.max()}. "
            "Use the preset 'paper' (--preset paper)."
        )
    folds = list(StratifiedKFold(_FOLDS, shuffle=True, random_state=seed).split(X, y))
    n_rows = min(len(train) for train, _ in folds)
    relevant = {name: fixed[name] for name in fixed if name in _SEARCHED}
    grid = _candidates(n_rows, X.shape[1], len(classes), relevant)
    right = np.array([_right(c, X, y, folds) for c in track(grid, "Cross-validation", len(grid))])
    best = int(right.sum(axis=1).argmax())
    chosen = best if is_clearly_ahead(right[best], right[0], _STANDARD_ERRORS) else 0
    return grid[chosen], float(right[chosen].mean())


def _best_direct(
    X: np.ndarray, y: np.ndarray, fixed: dict[str, Any]
) -> tuple[dict[str, Any], float]:
    """The rows that choose the depth of `DirectClassifier` choose its size too."""
    if fixed.get("expansion") == "tensor":  # The number of features sets no limit.
        counts = [None, *(n for n in _TENSOR_PCA_SIZES if n < min(X.shape))]
        sizes = [
            {"n_pca": n_pca, "degree": degree, "expansion": "tensor"} | _sizes(fixed)
            for degree, n_pca in product(_TENSOR_DEGREES, counts)
        ]
    else:
        sizes = list(map(_sizes, _candidates(len(X), X.shape[1], len(np.unique(y)), _sizes(fixed))))
    grid = [one for place, one in enumerate(sizes) if one not in sizes[:place]]
    trials = track(grid, "Cross-validation", len(grid))
    scores = [_held_out(one, fixed.get("standardize", False), X, y) for one in trials]
    return grid[int(np.argmax(scores))], max(scores)


def _sizes(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: settings[name] for name in ("n_pca", "degree") if name in settings}


def _held_out(sizes: dict[str, Any], standardize: bool, X: np.ndarray, y: np.ndarray) -> float:
    """The direct classifier's accuracy at its chosen depth; 0 if the data cannot bear `sizes`."""
    try:
        with listening(lambda *_: None):
            scaled = standardize and sizes["n_pca"] is not None
            model: Any = DirectClassifier(**sizes, standardize=scaled).fit(X, y)
    except ValueError:
        return 0.0
    return model.depth_scores_.get(model.depth_, 0.0)


def _candidates(
    n_rows: int, n_columns: int, n_classes: int, fixed: dict[str, Any]
) -> list[dict[str, Any]]:
    """Linear discriminant analysis first, and then from the simplest to the largest."""

    def size(settings: dict[str, Any]) -> int:
        return count_features(settings["n_pca"] or n_columns, settings["degree"])

    sizes = [None, *(n for n in _PCA_SIZES if n < min(n_rows, n_columns))]
    choices: list[dict[str, Any]] = [FISHER_OPTIONS, _PAPER_OPTIONS]
    grid = [
        {"n_pca": n_pca, "degree": degree, **options} | fixed
        for n_pca, degree, options in product(sizes, (1, 2, 3), choices)
    ]
    linear, most = grid[0], max(_MOST_FEATURES, min(map(size, grid)))
    grid = [settings for settings in sorted(grid, key=size) if size(settings) <= most]
    if size(linear) <= _MOST_LINEAR_FEATURES:
        grid.insert(0, linear)
        if size(linear) < n_rows - n_classes:  # else the classes have no spread to measure
            grid.insert(0, {"shrinkage": 0.0} | linear)
    distinct = []
    for settings in grid:
        is_noisy = n_rows < ROWS_A_FEATURE * size(settings)
        if (whole := {"shrinkage": MOST_SHRINKAGE if is_noisy else 0.0} | settings) not in distinct:
            distinct.append(whole)
    return distinct


def _right(settings: dict[str, Any], X: np.ndarray, y: np.ndarray, folds: list[Any]) -> np.ndarray:
    """Which rows are classified rightly when held out; none, if the data cannot bear `settings`."""
    model, right = QSFAClassifier(polynomials="ideal", **settings), np.zeros(len(y), dtype=bool)
    try:
        with listening(lambda *_: None):
            for train, test in folds:
                right[test] = model.fit(X[train], y[train]).predict(X[test]) == y[test]
    except (ValueError, NoSuccessError):
        right[:] = False
    return right
