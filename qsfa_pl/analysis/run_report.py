"""The page of ``qsfa run --report``."""

import os
from typing import Any

import numpy as np

from qsfa_pl._progress import report
from qsfa_pl.analysis import page
from qsfa_pl.analysis.plots import (
    classes_of,
    misread_size,
    plot_confusion,
    plot_misread,
    plot_slow_features,
)
from qsfa_pl.analysis.spectrum import plot_spectrum
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM

# Enough to see a pattern in the mistakes, on a page that still opens at once.
_MOST_IMAGES = 60
_MOST_MISTAKES = 200


def write_run_report(
    path: str | os.PathLike[str],
    classifier: Any,
    X: np.ndarray,
    truth: np.ndarray,
    predicted: np.ndarray,
    lines: dict[str, str],
    images: np.ndarray | None,
) -> None:
    """Write the printed `lines` of a run and its plots as one HTML file."""
    report("Drawing the report")
    wrong = np.flatnonzero(truth != predicted)
    if isinstance(classifier, DirectClassifier):
        heading, figures = f"One run of {DIRECT_ALGORITHM}", _depth_figures(classifier)
    else:
        heading, figures = "QSFA and QFD: one run", _slow_figures(classifier, X, truth)
    figures["The confusion matrix of the test rows."] = confusion = page.blank(6, 5.6)
    plot_confusion(truth, predicted, ax=confusion.add_subplot())
    if images is not None and len(wrong):
        misread = page.blank(*misread_size(min(len(wrong), _MOST_IMAGES)))
        plot_misread(images, truth, predicted, limit=_MOST_IMAGES, figure=misread)
        figures["The misread test images."] = misread
    classes = [
        (label, (own := truth == label).sum(), (predicted[own] == label).sum())
        for label in classes_of(truth)[0]
    ]
    parts = [page.table(lines.items()), *page.pictures(figures), page.element("h2", "Classes")]
    parts.append(page.table(classes, ["Class", "Test rows", "Right"]))
    if len(wrong):
        shown = wrong[:_MOST_MISTAKES]
        title = "Mistakes"
        if len(shown) < len(wrong):
            title += f": the first {len(shown)} of {len(wrong):,}"
        rows = zip(shown + 1, truth[shown], predicted[shown], strict=True)
        parts += page.element("h2", title), page.table(rows, ["Test row", "True", "Predicted"])
    page.write_page(path, heading, parts)


def _slow_figures(classifier: Any, X: np.ndarray, truth: np.ndarray) -> dict[str, Any]:
    features, spectrum = page.blank(7, 4.8), page.blank(7, 4.8)
    plot_slow_features(classifier, X, truth, ax=features.add_subplot())
    plot_spectrum(classifier, ax=spectrum.add_subplot())
    return {
        "The test rows under the extracted slow features, by their true class.": features,
        "Directions left of theta pass the projection. The singular values were computed "
        "classically, for this picture only.": spectrum,
    }


def _depth_figures(classifier: Any) -> dict[str, Any]:
    if not (scores := classifier.depth_scores_):
        return {}
    figure = page.blank(7, 4.8)
    ax = figure.add_subplot(xscale="log", xlabel="depth", ylabel="held-out accuracy")
    ax.plot(list(scores), list(scores.values()), marker="o")
    ax.axvline(classifier.depth_, color="grey", linestyle="--")
    return {"The line is the chosen depth. These accuracies were computed classically.": figure}
