"""Presets: named choices of a classifier and its settings, for Python and for the command."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import check_X_y

from qsfa_pl.datasets.images import guess_shape
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.parameters import as_python, check_parameters, draw_seed
from qsfa_pl.linalg.arrays import table_like
from qsfa_pl.presets.best import best_direct_settings, best_settings, image_steps
from qsfa_pl.presets.lean import lean_settings
from qsfa_pl.presets.small import small_settings, small_sizes, small_steps

PRESETS = ("paper", "best", "lean", "small")


class Preset(NamedTuple):
    """An unfitted classifier, the image transformers before it, and its validation accuracy.

    The accuracy is None unless the settings were searched for.
    """

    classifier: Any
    steps: list[tuple[str, Any]]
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
        ``"paper"`` is the paper's algorithm. ``"best"`` aims at accuracy: it puts classical image
        features in front where the rows are images, and chooses the other settings by
        cross-validation on the emulator, or for 20,000 images or more takes those found on MNIST.
        ``"lean"`` aims at the fewest QRAM queries, and needs ``mode="coherent"`` or ``"direct"``.
        ``"small"`` is for images: classical gradient features, then the smallest circuits that
        reach the paper's accuracy on MNIST, with ``mode="direct"`` (its default) or ``"coherent"``.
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
        return small_settings(params)
    return lean_settings(params) if name == "lean" else params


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
    is_direct = params.get("mode") == "direct"
    if is_direct:
        # Pixels share one unit, and a table's columns seldom do.
        params = {"standardize": image_shape is None} | params
    if name == "best":
        steps, seed = image_steps(image_shape), draw_seed(params["random_state"])
        search = best_direct_settings if is_direct else best_settings
        params, accuracy = search(X, y, steps, params, seed)
    elif name == "small":
        steps = small_steps(image_shape)
        params = small_sizes(len(X), steps[0][1].image_shape) | params
    else:
        params = (sizes or {}) | params
    if params.get("n_pca") is None and "standardize" not in given:
        params.pop("standardize", None)  # it only acts on the PCA
    return Preset(_classifier(params), steps, accuracy)


def _classifier(params: dict[str, Any]) -> Any:
    if params.get("mode") != "direct":
        return QSFAClassifier().set_params(**params)
    return DirectClassifier().set_params(**{k: v for k, v in params.items() if k != "mode"})
