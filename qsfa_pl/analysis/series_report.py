"""The pages of ``qsfa slow --report`` and ``qsfa monitor --report``."""

import copy
import os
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

from qsfa_pl._progress import listening, report, track
from qsfa_pl._sampling import spread_rows
from qsfa_pl.analysis import page
from qsfa_pl.analysis.alarms import Verdict
from qsfa_pl.analysis.plots import PLAIN, shortened
from qsfa_pl.datasets import Series
from qsfa_pl.errors import NoSuccessError

StrPath = str | os.PathLike[str]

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
_TITLES = {
    "t2": "T², slow",
    "t2_rest": "T², others",
    "s2": "S², slow",
    "s2_rest": "S², others",
}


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
    joined = " The series follow one another, with a grey line between two." * (len(series) > 1)
    figures = {f"The slowest features over time.{joined}": _features_figure(series, features)}
    if len(lags):
        caption = (
            "Timescales against the lag. Trust one from the lag at which it levels off; in the "
            "grey area it is shorter than the lag, and not resolved. The dashed line is the "
            "model's lag. Each point is a new fit on the emulator, with exact probabilities."
        )
        figures[caption] = _timescales_figure(
            lags * step, timescales * step, model.lag * step, unit
        )
    rows = [
        (
            f"slow feature {k + 1}",
            f"{timescale * step:.4g}" + " (not resolved)" * (not model.resolved_[k]),
            f"{model.eigenvalues_[k]:.4f}",
            nearest,
        )
        for k, (timescale, nearest) in enumerate(
            zip(model.timescales_, _nearest_variables(series, features), strict=True)
        )
    ]
    header = ["Feature", f"Timescale ({unit})", "Autocorrelation", "Most correlated column"]
    parts = [page.table(lines.items()), *page.pictures(figures), page.table(rows, header)]
    page.write_page(path, "Slow features", parts)


def write_monitor_report(path: StrPath, verdicts: Sequence[Verdict], lines: dict[str, str]) -> None:
    """Write the printed `lines`, and each series' control charts and contributions."""
    parts = [page.table(lines.items())]
    shown = verdicts[:_MOST_SERIES]
    for verdict in track(shown, "Drawing the report", len(shown)):
        caption = (
            "Control charts. T² measures how unusual the state is, and S² how unusual its change, "
            "for the slow features and for the others. Rows above the dashed limit are red."
        )
        figures = {caption: _control_figure(verdict)}
        if shares := verdict.shares():
            caption = "Each column's mean share of the statistics in the rows with an alarm."
            figures[caption] = _shares_figure(shares)
        parts += [page.element("h2", verdict.series.name), *page.pictures(figures)]
    if len(shown) < len(verdicts):
        parts.append(page.element("p", f"Only the first {len(shown)} series are drawn."))
    page.write_page(path, "Process monitoring", parts)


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
    figure = page.blank(9, 0.7 + 1.5 * count)
    axes = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    for ax in axes:
        ax.margins(x=0)
    return figure, axes


def _features_figure(series: Sequence[Series], features: Sequence[np.ndarray]) -> Figure:
    figure, axes = _panels(min(features[0].shape[1], _MOST_FEATURES))
    times, starts = _time_axis(axes[-1], series), np.cumsum([len(one) for one in features])[:-1]
    for k, ax in enumerate(axes):
        values = np.concatenate([one[:, k] for one in features])
        rows = _outline(values)
        ax.plot(times[rows], values[rows], color=f"C{k}", lw=0.6)
        ax.set_ylabel(f"slow feature {k + 1}")
        for start in starts:
            ax.axvline(start + 0.5, color="grey", lw=0.8)
    return figure


def _timescales_figure(lags: np.ndarray, timescales: np.ndarray, own: float, unit: str) -> Figure:
    figure = page.blank(7, 4.4)
    ax = figure.add_subplot(xscale="log", yscale="log")
    for k, column in enumerate(timescales.T):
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
    return figure


def _control_figure(verdict: Verdict) -> Figure:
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
    return figure


def _shares_figure(shares: dict[str, float]) -> Figure:
    names = list(shares)[:_MOST_VARIABLES]
    figure = page.blank(6, 0.8 + 0.26 * len(names))
    ax = figure.add_subplot(xlabel="share (%)", ylabel="column")
    ax.barh(range(len(names)), [100 * shares[name] for name in names], color="C3")
    ax.set_yticks(range(len(names)), list(map(shortened, names)), **PLAIN)
    ax.invert_yaxis()
    return figure
