"""The paper's figures from our results. Degree 2 is on the left and degree 3 on the right."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from qsfa_pl.analysis.page import blank
from qsfa_pl.analysis.reproduction.experiments import NEIGHBOURS
from qsfa_pl.analysis.reproduction.plan import Record, size_name
from qsfa_pl.analysis.reproduction.run import Results

Series = tuple[str, str, str, str]
"""The record's key, the legend's text, a colour and a line style."""

_AXES = {"d": "features d", "n": "rows n"}
_WHOLE_NUMBERS = "{x:,.0f}"
_ACCURACY = "test accuracy (%)"
_MU: list[Series] = [
    ("frobenius_X", "Frobenius, X", "C0", "-"),
    ("frobenius_Xdot", "Frobenius, Ẋ", "C0", "--"),
    ("row_l1_X", "largest row l1, X", "C1", "-"),
    ("row_l1_Xdot", "largest row l1, Ẋ", "C1", "--"),
    ("mu_half_X", "μ at p = 1/2, X", "C2", "-"),
    ("mu_half_Xdot", "μ at p = 1/2, Ẋ", "C2", "--"),
]
_KAPPA: list[Series] = [
    ("kappa_X", "κ(X)", "C0", "-"),
    ("kappa_Xdot", "κ(Ẋ)", "C0", "--"),
    ("kappa_t_X", "κt(X)", "C1", "-"),
    ("kappa_t_Xdot", "κt(Ẋ)", "C1", "--"),
]
_CLASSIFIERS: list[Series] = [
    ("accuracy", "QSFA + QFD, η = 0.1", "C0", "-"),
    ("accuracy_t", "the same with κt", "C1", "--"),
    ("accuracy_knn", f"classical SFA + {NEIGHBOURS}-NN", "C2", "-"),
]


def figures(results: Results) -> Iterator[tuple[str, Figure, str]]:
    """Each figure, between the name of its file and its caption."""
    norm, kappa = "norm / spectral norm", "condition number"
    caption = "Accuracy against dimension, beside classical SFA on the same pairs."
    yield "accuracy-dimension", _accuracy(results), caption
    caption = (
        "Candidates for μ against the number of rows; the test rows are added last. A row's "
        "l1 norm alone is no valid μ: at p = 1/2 the largest column enters too."
    )
    yield "mu-rows", _by_degree(results.rows, "n", _MU, norm), caption
    caption = "Candidates for μ against dimension."
    yield "mu-dimension", _by_degree(results.sizes, "d", _MU, norm), caption
    caption = "Condition numbers against the number of rows, null directions left out."
    yield "kappa-rows", _by_degree(results.rows, "n", _KAPPA, kappa), caption
    caption = "Condition numbers against dimension."
    yield "kappa-dimension", _by_degree(results.sizes, "d", _KAPPA, kappa), caption
    caption = "The projection ratio, from the success probability of the circuits."
    yield "projection-ratio", _ratio(results), caption
    yield "accuracy-shots", _shots(results), "Accuracy against shots, without κt or a vote."
    caption = (
        f"Accuracy against ε at {size_name(results.epsilons[0])}, with exact probabilities and "
        "the real polynomials of error ε. The table has the noise on the left."
    )
    yield "accuracy-epsilon", _epsilon(results), caption


def _lines(ax: Any, records: list[Record], x: str, series: list[Series]) -> None:
    for key, label, colour, style in series:
        across, up = (np.array([r[name] for r in records], dtype=float) for name in (x, key))
        marker = "x" if style == "--" else "o"
        ax.plot(across, up, color=colour, ls=style, marker=marker, ms=4, label=label)
    ax.grid(color="0.92")


def _panels(records: list[Record], x: str, series: list[Series], label: str) -> Figure:
    figure = blank(9, 3.9)
    for ax, degree in zip(figure.subplots(1, 2, sharey=True), (2, 3), strict=True):
        own = [record for record in records if record["degree"] == degree]
        _lines(ax, own, x, series)
        size = f", PCA {own[0]['pca']} (d = {own[0]['d']:,})" if x == "n" else ""
        ax.set(title=f"degree {degree}{size}", xlabel=_AXES[x])
        ax.xaxis.set_major_formatter(_WHOLE_NUMBERS)
        ax.locator_params("x", nbins=6)
    figure.axes[0].set_ylabel(label)
    return figure


def _with_legend(figure: Figure) -> Figure:
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside right center", frameon=False, fontsize=9)
    return figure


def _by_degree(records: list[Record], x: str, series: list[Series], label: str) -> Figure:
    figure = _panels(records, x, series, label)
    ax = figure.axes[0]
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    ax.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    return _with_legend(figure)


def _published(ax: Any, results: Results, records: list[Record], key: str, *style: str) -> None:
    points = [(r["d"], results.published(r)[key]) for r in records if key in results.published(r)]
    if points:
        ax.plot(*np.transpose(points), "*", color=style[1], ms=10, mfc="none", label=style[0])


def _accuracy(results: Results) -> Figure:
    figure = _panels(results.sizes, "d", _CLASSIFIERS, _ACCURACY)
    for ax, degree in zip(figure.axes, (2, 3), strict=True):
        own = [record for record in results.sizes if record["degree"] == degree]
        _published(ax, results, own, "accuracy", "the paper", "k")
        _published(ax, results, own, "accuracy_t", "the paper, with κt", "C3")
    return _with_legend(figure)


def _ratio(results: Results) -> Figure:
    figure = blank(7, 3.9)
    ax, slow = figure.add_subplot(), len(np.unique(results.data.y)) - 1
    d = np.linspace(slow, max(record["d"] for record in results.sizes), 200)
    ax.plot(d, np.sqrt(d / slow), color="0.6", lw=1, label=f"√(d / {slow})")
    for degree, colour in ((2, "C0"), (3, "C1")):
        own = [record for record in results.sizes if record["degree"] == degree]
        _lines(ax, own, "d", [("projection_ratio", f"degree {degree}", colour, "none")])
    _published(ax, results, results.sizes, "projection_ratio", "the paper", "k")
    ax.set(xlabel=_AXES["d"], ylabel="projection ratio |Z| / |Y|")
    return _with_legend(figure)


def _shots(results: Results) -> Figure:
    figure = blank(9, 3.9)
    whole, close = figure.subplots(1, 2)
    for record in results.table:
        shots, accuracy = np.transpose(record["shots"])
        (line,) = whole.plot(shots, accuracy, "o-", ms=4, label=size_name(record))
        close.plot(shots[shots >= 30], accuracy[shots >= 30], "o-", ms=4)
        close.axhline(record["accuracy_exact"], color=line.get_color(), ls=":", lw=1)
    whole.plot([], [], "k:", lw=1, label="exact probabilities")
    for ax, title in ((whole, "all"), (close, "from 30 shots")):
        ax.set(xscale="log", xlabel="shots for each class", title=title)
        ax.xaxis.set(major_formatter=_WHOLE_NUMBERS, minor_formatter=NullFormatter())
        ax.grid(color="0.92")
    whole.set_ylabel(_ACCURACY)
    return _with_legend(figure)


def _epsilon(results: Results) -> Figure:
    figure = blank(9, 3.9)
    series = [("extracted", "extracted", "C0", "-"), ("coherent", "coherent", "C1", "--")]
    readings = {"epsilon / kappa": "ε / κ", "epsilon": "ε"}
    for ax, reading in zip(figure.subplots(1, 2, sharex=True, sharey=True), readings, strict=True):
        _lines(ax, [r for r in results.epsilons if r["noise"] == reading], "epsilon", series)
        title = f"singular values off by {readings[reading]} of the largest"
        ax.set(xscale="log", xlabel="ε", title=title)
    figure.axes[0].set_ylabel(_ACCURACY)
    return _with_legend(figure)
