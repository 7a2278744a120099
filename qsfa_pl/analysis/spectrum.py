"""The singular values of Zdot under the step polynomial."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qsfa_pl.analysis.fitted import borrowed, slow_estimator
from qsfa_pl.analysis.plots import new_axes
from qsfa_pl.emulator.nested import all_directions
from qsfa_pl.errors import TooLargeError
from qsfa_pl.estimators.training.slow_model import SlowModel
from qsfa_pl.linalg.conditioning import bounds_from_cholesky, conditioning
from qsfa_pl.linalg.matrices import SMALL
from qsfa_pl.polynomials import StepTarget, WeightedStepTarget
from qsfa_pl.templates.base import quietly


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
    fitted = borrowed(slow_estimator(model)[0])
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
