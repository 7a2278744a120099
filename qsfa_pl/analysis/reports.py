"""The pages of ``--report``, for ``qsfa run``, ``slow`` and ``monitor``."""

import copy
import warnings
from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qsfa_pl._files import StrPath
from qsfa_pl._progress import listening, report, track
from qsfa_pl._sampling import spread_rows
from qsfa_pl.analysis import plots
from qsfa_pl.analysis.alarms import Verdict
from qsfa_pl.analysis.page import Page, blank
from qsfa_pl.analysis.plots import PLAIN, shortened
from qsfa_pl.datasets import Series
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.errors import NoSuccessError
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM

# Enough to see a pattern in the mistakes, on a page that still opens at once.
_MOST_IMAGES = 60
_MOST_MISTAKES = 200
# What stays legible on a page that still opens at once.
_MOST_FEATURES, _MOST_SERIES, _MOST_VARIABLES = 6, 12, 10
# About two points for each pixel of a plot's width.
_MOST_POINTS = 2000
# Each lag is a fit of its own.
_LAGS = 8
# A lag must leave most of the longest series as pairs.
_LEAST_LAGS_A_SERIES = 10
# Enough rows for a correlation to two digits.
_ROWS_FOR_CORRELATION = 50_000
# Over more than this ratio, three ticks for each power of ten would crowd an axis.
_WIDEST_PLAIN_RANGE = 300
_TITLES = {"t2": "T², slow", "t2_rest": "T², others", "s2": "S², slow", "s2_rest": "S², others"}


def write_run_report(
    path: StrPath,
    classifier: Any,
    X: np.ndarray,
    truth: np.ndarray,
    predicted: np.ndarray,
    lines: dict[str, str],
    images: np.ndarray | None,
) -> None:
    """Write the printed `lines` of a run and its plots as one HTML file."""
    report("Drawing the report")
    is_direct = isinstance(classifier, DirectClassifier)
    page = Page(f"One run of {DIRECT_ALGORITHM}" if is_direct else "QSFA and QFD: one run")
    page.table(lines.items())
    if not is_direct:
        _add_slow_features(page, classifier, X, truth)
    elif classifier.depth_scores_:
        _add_depths(page, classifier.depth_scores_, classifier.depth_)
    confusion, wrong = blank(6, 5.6), np.flatnonzero(truth != predicted)
    plots.plot_confusion(truth, predicted, ax=confusion.add_subplot())
    page.picture(confusion, "The confusion matrix of the test rows.")
    if images is not None and len(wrong):
        misread = blank(*plots.misread_size(min(len(wrong), _MOST_IMAGES)))
        plots.plot_misread(images, truth, predicted, limit=_MOST_IMAGES, figure=misread)
        page.picture(misread, "The misread test images.")
    classes = [
        (label, (own := truth == label).sum(), (predicted[own] == label).sum())
        for label in plots.classes_of(truth)[0]
    ]
    page.text("Classes", "h2")
    page.table(classes, ["Class", "Test rows", "Right"])
    if len(shown := wrong[:_MOST_MISTAKES]):
        part = f": the first {len(shown)} of {len(wrong):,}" if len(shown) < len(wrong) else ""
        page.text(f"Mistakes{part}", "h2")
        rows = zip(shown + 1, truth[shown], predicted[shown], strict=True)
        page.table(rows, ["Test row", "True", "Predicted"])
    page.write(path)


def _add_slow_features(page: Page, classifier: Any, X: np.ndarray, truth: np.ndarray) -> None:
    features, spectrum = blank(7, 4.8), blank(7, 4.8)
    plots.plot_slow_features(classifier, X, truth, ax=features.add_subplot())
    page.picture(features, "The test rows under the extracted slow features, by their true class.")
    plots.plot_spectrum(classifier, ax=spectrum.add_subplot())
    page.picture(
        spectrum,
        "Directions left of theta pass the projection. The singular values were computed "
        "classically, for this picture only.",
    )


def _add_depths(page: Page, scores: dict[int, float], chosen: int) -> None:
    figure = blank(7, 4.8)
    ax = figure.add_subplot(xscale="log", xlabel="depth", ylabel="held-out accuracy")
    ax.plot(list(scores), list(scores.values()), marker="o")
    ax.axvline(chosen, color="grey", linestyle="--")
    caption = "The line is the chosen depth. These accuracies were computed classically."
    page.picture(figure, caption)


def write_slow_report(
    path: StrPath,
    model: Any,
    series: Sequence[Series],
    features: Sequence[np.ndarray],
    scale: tuple[float, str],
    lines: dict[str, str],
) -> None:
    """Write the printed `lines`, the features over time and the timescales against the lag.

    `scale` is a row's time and its unit.
    """
    step, unit = scale
    lags, timescales = timescales_by_lag(model, series)
    report("Drawing the report")
    page = Page("Slow features")
    page.table(lines.items())
    _add_features(page, series, features)
    if len(lags):
        _add_timescales(page, lags * step, timescales * step, model.lag * step, unit)
    rows = []
    for k, nearest in enumerate(_nearest_variables(series, features)):
        time = f"{model.timescales_[k] * step:.4g}" + " (not resolved)" * (not model.resolved_[k])
        rows.append((f"slow feature {k + 1}", time, f"{model.eigenvalues_[k]:.4f}", nearest))
    header = ["Feature", f"Timescale ({unit})", "Autocorrelation", "Most correlated column"]
    page.table(rows, header)
    page.write(path)


def write_monitor_report(path: StrPath, verdicts: Sequence[Verdict], lines: dict[str, str]) -> None:
    """Write the printed `lines`, and each series' control charts and contributions."""
    page, shown = Page("Process monitoring"), verdicts[:_MOST_SERIES]
    page.table(lines.items())
    for verdict in track(shown, "Drawing the report", len(shown)):
        page.text(verdict.series.name, "h2")
        _add_control_charts(page, verdict)
        if shares := verdict.shares():
            _add_shares(page, shares)
    if len(shown) < len(verdicts):
        page.text(f"Only the first {len(shown)} series are drawn.")
    page.write(path)


def timescales_by_lag(model: Any, series: Sequence[Series]) -> tuple[np.ndarray, np.ndarray]:
    """Lags around the model's, and for each the slowest timescales, both in rows."""
    stretch = max(np.diff([0, *one.timing.breaks, len(one.X)]).max() for one in series)
    longest = min(max(20 * model.lag, 100), stretch // _LEAST_LAGS_A_SERIES)
    ladder = np.geomspace(max(1, model.lag // 10), max(longest, model.lag), _LAGS).round()
    count = min(model.n_components_, _MOST_FEATURES)
    # A picture must not spend money, and a threshold for one lag does not suit another.
    free = dict.fromkeys(("shots", "theta", "delta", "max_cost", "journal"))
    trial = copy.copy(model).set_params(device="qsfa.emulator", n_components=count, **free)
    lags, found = sorted({*ladder.astype(int).tolist(), model.lag}), {}
    for lag in track(lags, "Fitting at other lags", len(lags)):
        with warnings.catch_warnings(action="ignore"), listening(lambda *_: None):
            try:
                found[lag] = trial.set_params(lag=lag).fit(list(series)).timescales_[:count]
            except (ValueError, NoSuccessError):
                continue  # the plot shows that this lag gave no model by having no point there
    table = np.full((len(found), count), np.nan)
    for row, timescales in zip(table, found.values(), strict=True):
        row[: len(timescales)] = timescales
    return np.array(list(found)), table


def _nearest_variables(series: Sequence[Series], features: Sequence[np.ndarray]) -> list[str]:
    """For each feature, the column that correlates with it most, and how much."""
    share, parts = _ROWS_FOR_CORRELATION / sum(map(len, features)), []
    for one, values in zip(series, features, strict=True):
        chosen = spread_rows(len(values), ceil(share * len(values)))
        parts.append(np.hstack([values[chosen], one.X[chosen]]))
    rows = np.vstack(parts)
    rows = rows[np.isfinite(rows).all(axis=1)]
    rows -= rows.mean(axis=0)
    rows /= np.where((norms := np.linalg.norm(rows, axis=0)) > 0, norms, 1)
    count = features[0].shape[1]
    correlations = rows[:, :count].T @ rows[:, count:]
    best = np.abs(correlations).argmax(axis=1)
    return [f"{series[0].columns[j]} ({correlations[k, j]:+.2f})" for k, j in enumerate(best)]


def _outline(values: np.ndarray) -> np.ndarray:
    """The rows that draw the same line: the lowest and the highest of each short stretch."""
    if (size := -(-2 * len(values) // _MOST_POINTS)) <= 2:
        return np.arange(len(values))
    stretches = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    is_gap = np.isnan(stretches)
    ends = (
        np.where(is_gap, np.inf, stretches).argmin(1),
        np.where(is_gap, -np.inf, stretches).argmax(1),
    )
    return np.unique(np.minimum(np.array(ends) + size * np.arange(len(stretches)), len(values) - 1))


def _time_axis(ax: Axes, series: Sequence[Series]) -> np.ndarray:
    """Label the axis, and give each row's place on it. Several series go by their rows."""
    clock = series[0].clock
    if len(series) > 1 or clock is None or (np.diff(clock.times) <= 0).any():
        ax.set_xlabel("row")
        return np.arange(sum(len(one.X) for one in series)) + 1
    ax.set_xlabel(shortened(clock.name) if series[0].layout["names"] else "time", **PLAIN)
    if clock.times.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return clock.times


def _plain_ticks(axis: Axis) -> None:
    """Write 20 and 50 on a logarithmic axis, where Matplotlib would write powers of ten."""
    low, high = axis.get_view_interval()
    if high < _WIDEST_PLAIN_RANGE * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=10))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = blank(9, 0.7 + 1.5 * count)
    axes = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    for ax in axes:
        ax.margins(x=0)
    return figure, axes


def _add_features(page: Page, series: Sequence[Series], features: Sequence[np.ndarray]) -> None:
    figure, axes = _panels(min(features[0].shape[1], _MOST_FEATURES))
    times, starts = _time_axis(axes[-1], series), np.cumsum([len(one) for one in features])[:-1]
    for k, ax in enumerate(axes):
        values = np.concatenate([one[:, k] for one in features])
        rows = _outline(values)
        ax.plot(times[rows], values[rows], color=f"C{k}", lw=0.6)
        ax.set_ylabel(f"slow feature {k + 1}")
        for start in starts:
            ax.axvline(start + 0.5, color="grey", lw=0.8)
    joined = " The series follow one another, with a grey line between two." * (len(series) > 1)
    page.picture(figure, f"The slowest features over time.{joined}")


def _add_timescales(page: Page, lags: np.ndarray, times: np.ndarray, own: float, unit: str) -> None:
    figure = blank(7, 4.4)
    ax = figure.add_subplot(xscale="log", yscale="log")
    for k, column in enumerate(times.T):
        ax.plot(lags, column, marker="o", color=f"C{k}", label=f"slow feature {k + 1}")
    low, high = ax.get_ylim()
    bottom = min(low, lags[0] / 2)
    ax.fill_between(lags, bottom, lags, color="0.88", zorder=0)
    ax.axvline(own, color="grey", linestyle="--")
    ax.set_ylim(bottom, high)
    _plain_ticks(ax.xaxis)
    _plain_ticks(ax.yaxis)
    ax.set_xlabel(f"lag ({unit})", **PLAIN)
    ax.set_ylabel(f"timescale ({unit})", **PLAIN)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    page.picture(
        figure,
        "Timescales against the lag. Trust one from the lag at which it levels off; in the "
        "grey area it is shorter than the lag, and not resolved. The dashed line is the "
        "model's lag. Each point is a new fit on the emulator, with exact probabilities.",
    )


def _add_control_charts(page: Page, verdict: Verdict) -> None:
    limits = verdict.limits
    # With no other features than the slow ones, two statistics are always 0.
    names = [name for name, limit in limits.items() if limit > 0]
    figure, axes = _panels(len(names))
    times = _time_axis(axes[-1], [verdict.series])
    for name, ax in zip(names, axes, strict=True):
        values, limit = verdict.statistics[name], limits[name]
        # An infinite statistic is drawn above all others.
        values = values.clip(max=10 * values[np.isfinite(values)].max(initial=limit))
        rows = _outline(values)
        above = rows[values[rows] > limit]
        ax.plot(times[rows], values[rows], color="C0", lw=0.6)
        ax.plot(times[above], values[above], ".", color="C3", markersize=2.5)
        ax.axhline(limit, color="black", linestyle="--", lw=0.9)
        ax.set(yscale="log", ylabel=_TITLES[name] + "\n(raises alarms)" * (name == verdict.chosen))
        ax.set_ylim(bottom=max(ax.get_ylim()[0], limit / 100))
        _plain_ticks(ax.yaxis)
    page.picture(
        figure,
        "Control charts. T² measures how unusual the state is, and S² how unusual its change, "
        "for the slow features and for the others. Rows above the dashed limit are red.",
    )


def _add_shares(page: Page, shares: dict[str, float]) -> None:
    names = list(shares)[:_MOST_VARIABLES]
    figure = blank(6, 0.8 + 0.26 * len(names))
    ax = figure.add_subplot(xlabel="share (%)", ylabel="column")
    ax.barh(range(len(names)), [100 * shares[name] for name in names], color="C3")
    ax.set_yticks(range(len(names)), list(map(shortened, names)), **PLAIN)
    ax.invert_yaxis()
    page.picture(figure, "Each column's mean share of the statistics in the rows with an alarm.")
