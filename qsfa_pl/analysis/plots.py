"""Plots of a fitted model: its slow features, its spectrum and its mistakes."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from qsfa_pl.analysis.resources import borrowed
from qsfa_pl.datasets.tables.labels import reading_order
from qsfa_pl.emulator.directions import all_directions
from qsfa_pl.errors import TooLargeError
from qsfa_pl.estimators.slow_base import SlowEstimator
from qsfa_pl.estimators.training.slow_model import SlowModel
from qsfa_pl.linalg.conditioning import bounds_from_cholesky, conditioning
from qsfa_pl.linalg.matrices import SMALL
from qsfa_pl.polynomials import StepTarget, WeightedStepTarget
from qsfa_pl.templates.base import quietly

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# Matplotlib has ten colours in its cycle, so each further ten classes get another marker.
_MARKERS = "os^Dv"
# What stays legible in a figure of the default size: the characters of a label, the names in a
# legend or along an axis, the side of a grid of counts, and the characters along a level axis.
_LONGEST_LABEL = 24
_MOST_NAMED_CLASSES = 40
_MOST_NUMBERED_CLASSES = 20
_MOST_LEVEL_CHARACTERS = 36
# Square points that the markers of a scatter plot share, so that many rows do not make one blot.
_MARKER_AREA = 8000


def plot_slow_features(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    components: tuple[int, int] = (0, 1),
    ax: Axes | None = None,
) -> Axes:
    """Scatter rows in the plane of two slow features, coloured by class.

    A model with one slow feature gets a histogram for each class.

    Parameters
    ----------
    model : fitted QSFA or QSFAClassifier, or a Pipeline with one
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,), optional
        The classes. Up to 40 are named in a legend.
    components : pair of int
        Which columns of the slow features. Column 0 is the slowest, named "slow feature 1".
    ax : matplotlib.axes.Axes, optional
        Default: a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from qsfa_pl import QSFA
    >>> X, y = load_wine(return_X_y=True)
    >>> len(plot_slow_features(QSFA().fit(X, y), X, y).collections)
    3
    """
    estimator, X = _slow_estimator(model, X)
    features = np.asarray(estimator._slow_features(X))
    labels = np.zeros(len(features)) if y is None else _labels(y, "y", len(features))
    count = features.shape[1]
    single = count == 1 and tuple(components) == (0, 1)
    if not single and (len(components) != 2 or not all(c in range(count) for c in components)):
        raise ValueError(f"components must be two numbers from 0 to {count - 1}, not {components}.")
    ax = new_axes() if ax is None else ax
    classes, handles = classes_of(labels)[0], list[Any]()
    size = float(np.clip(_MARKER_AREA / len(features), 3, 24))
    for k, label in enumerate(classes):
        own = features[labels == label]
        style: dict[str, Any] = {"color": f"C{k % 10}", "alpha": 0.7}
        if single:
            bins = np.histogram_bin_edges(features, 40).tolist()
            handles.append(ax.hist(own[:, 0], bins, **style)[2][0])  # type: ignore[index]
        else:
            style |= {"marker": _MARKERS[k // 10 % len(_MARKERS)], "s": size, "lw": 0}
            handles.append(ax.scatter(own[:, components[0]], own[:, components[1]], **style))
    ax.set_xlabel(f"slow feature {components[0] + 1}")
    ax.set_ylabel("rows" if single else f"slow feature {components[1] + 1}")
    ax.set_title("Slow features" if y is None else "Slow features by class")
    if y is not None and len(classes) <= _MOST_NAMED_CLASSES:
        # The names go in afterwards: some releases of Matplotlib hide those that start with "_".
        legend = ax.legend(
            handles,
            ["class"] * len(handles),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=ceil(len(classes) / 14),
            markerscale=(40 / size) ** 0.5,
            frameon=False,
        )
        for text, label in zip(legend.get_texts(), classes, strict=True):
            text.set(text=shortened(label), **PLAIN)
    return ax


def plot_spectrum(model: Any, *, full: bool | None = None, ax: Axes | None = None) -> Axes:
    """Draw the singular values of ``Zdot``, with theta and the step polynomial over them.

    The singular values are computed classically, for this picture only: the fit never sees them.
    The curve is the polynomial that the gates apply. Where it is too large to design, or would
    need an eigendecomposition that `full` rules out, the curve is its target, and is named so.

    Parameters
    ----------
    model : fitted QSFA or QSFAClassifier, or a Pipeline with one
    full : bool, optional
        Show all singular values, which takes two eigendecompositions, or only those of the fitted
        slow features. Default: all, up to 1,024 features.
    ax : matplotlib.axes.Axes, optional
        Default: a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from qsfa_pl import QSFA
    >>> ax = plot_spectrum(QSFA().fit(*load_wine(return_X_y=True)))
    >>> len(ax.collections[0].get_offsets())
    13
    """
    fitted = borrowed(_slow_estimator(model)[0])
    d = len(fitted.features.mean)
    full = d <= SMALL if full is None else full
    values = _all_values(fitted) if full else np.sqrt(fitted.delta_values)
    theta, delta = fitted.settings.theta, fitted.settings.delta
    high = theta * (1 + delta)
    # A direction unrelated to the classes has the value sqrt(2). The rest is a margin.
    end = 1.06 * max(high, values.max(), 2**0.5)
    grid = np.union1d(np.linspace(0, end, 1500), np.linspace(theta, high, 200))
    step, reach, name = _step(fitted, full or d <= SMALL)
    grid = grid[grid <= reach]

    ax = new_axes() if ax is None else ax
    ax.axvspan(theta, high, color="0.92", label=f"θ to (1 + δ)θ, δ = {delta:.2g}")
    ax.axvline(theta, color="0.3", ls="--", lw=1, label=f"θ = {theta:.3g}")
    ax.plot(grid, step(grid), color="C1", label=name)
    which = f"all {len(values):,}" if full else f"the {len(values)} slowest of {d:,}"
    ax.scatter(
        values,
        step(values.clip(0, reach)),
        s=22,
        color="C0",
        zorder=3,
        label=f"singular values, {which}\n(computed classically)",
    )
    ax.set(xlim=(0, end), ylim=(-0.08, 1.08), title="The spectrum under the projection")
    ax.set(xlabel="singular value of Ż", ylabel="amplitude that passes")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, fontsize=9)
    return ax


def _all_values(model: SlowModel) -> np.ndarray:
    """Without the directions that the whitening removes, which would look slow."""
    X, Xdot = model.problem.X, model.problem.Xdot
    rank = conditioning(X, model.settings.kappa_t).rank
    values, basis = all_directions(X, Xdot, 1 / X.singular_values[-rank:])
    if basis.span is None or rank <= basis.span.size:
        return values[-rank:]
    # The last coordinate of the span stands for all the directions outside it.
    rest = np.sqrt(Xdot.narrow.dense[-1, -1] / X.narrow.dense[-1, -1])
    return np.sort(np.concatenate([values, np.full(basis.span.n_rest, rest)]))


def _step(model: SlowModel, may_decompose: bool) -> tuple[Any, float, str]:
    """The step as a function of the singular value, the end of its domain, and its name."""
    X, settings = model.problem.X, model.settings
    cheap = may_decompose or X.span is not None
    if cheap or (settings.kappa_t is None and bounds_from_cholesky(X)):
        with quietly():
            projection = model.template().projection
        try:
            polynomial = projection._polynomial
        except TooLargeError:
            pass
        else:
            name = f"step polynomial, degree {polynomial.degree:,}"
            return *settings.step_curve(projection, polynomial), name
    scale = 1e3 * settings.theta * (1 + settings.delta)  # a target's shape has no scale
    step = settings.theta / scale, 1e-3, settings.epsilon
    floor = settings.floor
    target = StepTarget(*step) if floor is None else WeightedStepTarget(floor / scale, *step)
    return lambda values: target.ideal(values / scale), np.inf, "ideal target of the polynomial"


def _slow_estimator(model: Any, X: Any = None) -> tuple[Any, Any]:
    """The fitted QSFA step of `model`, and `X` as that step receives it."""
    steps = [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
    for place, step in enumerate(steps):
        if isinstance(step, SlowEstimator):
            check_is_fitted(step)
            return step, model[:place].transform(X) if place and X is not None else X
    raise TypeError(
        "model must be a fitted QSFA or QSFAClassifier, or a Pipeline with one, not "
        f"{type(model).__name__}."
    )


def plot_confusion(y_true: Any, y_pred: Any, *, ax: Axes | None = None) -> Axes:
    """Draw how often each class (rows) was read as each class (columns).

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
    ax : matplotlib.axes.Axes, optional
        Default: a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> plot_confusion(["a", "a", "b"], ["a", "b", "b"]).images[0].get_array().tolist()
    [[1, 1], [0, 1]]
    """
    truth, predicted = _label_pair(y_true, y_pred)
    classes, numbers = classes_of(np.concatenate([truth, predicted]))
    counts = np.zeros((len(classes), len(classes)), dtype=int)
    np.add.at(counts, tuple(numbers.reshape(2, -1)), 1)
    ax = new_axes((5.4, 5)) if ax is None else ax
    shade = PowerNorm(0.4, 0, counts.max())  # a few mistakes stay visible beside a full diagonal
    image = ax.imshow(counts, cmap="Blues", norm=shade)
    if len(classes) <= _MOST_NUMBERED_CLASSES:
        size = min(10, 85 / len(classes))
        for row, column in np.argwhere(counts):
            count = counts[row, column]
            colour = "white" if shade(count) > 0.6 else "black"
            ax.text(column, row, str(count), ha="center", va="center", color=colour, size=size)
    else:
        ax.figure.colorbar(image, ax=ax, label="rows", ticks=MaxNLocator(integer=True))
    ticks = np.arange(0, len(classes), ceil(len(classes) / _MOST_NAMED_CLASSES))
    names = [shortened(label) for label in classes[ticks]]
    style: dict[str, Any] = PLAIN | {"size": min(10, 260 / len(ticks))}
    is_crowded = max(map(len, names)) * len(names) > _MOST_LEVEL_CHARACTERS
    ax.set_xticks(ticks, names, rotation=90 if is_crowded else 0, **style)
    ax.set_yticks(ticks, names, **style)
    title = f"{np.trace(counts):,} of {len(truth):,} right"
    ax.set(xlabel="predicted class", ylabel="true class", title=title)
    return ax


def plot_misread(
    images: Any, y_true: Any, y_pred: Any, *, limit: int = 40, figure: FigureBase | None = None
) -> FigureBase:
    """Show the images that were misread, each under "true class → predicted class".

    Parameters
    ----------
    images : array-like of shape (n_samples, height, width)
        Square images may also be flat, with shape (n_samples, side * side).
    y_true, y_pred : array-like of shape (n_samples,)
    limit : int
        Show the first so many.
    figure : matplotlib Figure or SubFigure, optional
        Default: a new pyplot figure.

    Returns
    -------
    matplotlib Figure or SubFigure

    Examples
    --------
    >>> [ax.get_title() for ax in plot_misread(np.eye(4), [1, 2, 3, 4], [1, 2, 8, 4]).axes]
    ['3 → 8']
    """
    truth, predicted = _label_pair(y_true, y_pred)
    pictures = np.asarray(images)
    if pictures.ndim == 2 and (side := round(pictures.shape[1] ** 0.5)) ** 2 == pictures.shape[1]:
        pictures = pictures.reshape(-1, side, side)
    if pictures.ndim != 3 or len(pictures) != len(truth):
        raise ValueError(
            f"images must have shape ({len(truth)}, height, width), not {np.shape(images)}."
        )
    if limit < 1:
        raise ValueError(f"limit must be at least 1, not {limit}.")
    wrong = np.flatnonzero(truth != predicted)
    shown = wrong[:limit]
    rows, columns = max(1, ceil(len(shown) / 10)), min(10, max(5, len(shown)))
    if figure is None:
        figure = _new_figure(misread_size(len(shown)))
    for place, number in enumerate(shown, 1):
        ax = figure.add_subplot(rows, columns, place, xticks=[], yticks=[])
        ax.imshow(pictures[number].astype(float), cmap="gray_r")
        names = shortened(truth[number]), shortened(predicted[number])
        ax.set_title(("\n→ " if len("".join(names)) > 8 else " → ").join(names), size=9, **PLAIN)
    part = f"; the first {len(shown)}" if len(shown) < len(wrong) else ""
    figure.suptitle(f"{len(wrong):,} of {len(truth):,} misread{part} (true → predicted)")
    return figure


def classes_of(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The classes, with "2" before "10" even as text, and the position of each label among them."""
    classes, positions = np.unique(labels, return_inverse=True)
    order = reading_order(classes)
    return classes[order], np.argsort(order)[positions]


def misread_size(count: int) -> tuple[float, float]:
    """Inches for so many images."""
    return 0.9 * min(10, max(5, count)), 0.4 + 1.1 * ceil(count / 10)


def new_axes(size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """Axes that ``pyplot.show`` and notebooks display."""
    return _new_figure(size).add_subplot()


def _new_figure(size: tuple[float, float]) -> FigureBase:
    from matplotlib import pyplot  # chooses a window system, which reports have no need of

    return pyplot.figure(figsize=size, layout="constrained")


def _labels(values: Any, name: str, length: int | None = None) -> np.ndarray:
    labels = np.asarray(values)
    if labels.ndim != 1 or not len(labels) or length not in (None, len(labels)):
        raise ValueError(f"{name} must have shape ({length or 'n_samples'},), not {labels.shape}.")
    return labels


def _label_pair(y_true: Any, y_pred: Any) -> tuple[np.ndarray, np.ndarray]:
    truth = _labels(y_true, "y_true")
    predicted = _labels(y_pred, "y_pred", len(truth))
    if isinstance(truth[0], str) != isinstance(predicted[0], str):
        raise ValueError(
            "y_true and y_pred mix text and numbers. Give both the same kind of label."
        )
    return truth, predicted


def shortened(label: Any) -> str:
    """A label on one line, without its middle if it is long."""
    text = "".join(c if c.isprintable() else " " for c in str(label))
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"
