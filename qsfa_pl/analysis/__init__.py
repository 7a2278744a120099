"""Plots of a fitted model, and what its circuits would cost."""

from qsfa_pl.analysis.cost.record import Resources
from qsfa_pl.analysis.crossover import Comparison, compare_with_classical
from qsfa_pl.analysis.plots import plot_confusion, plot_misread, plot_slow_features, plot_spectrum
from qsfa_pl.analysis.resources import estimate_resources

__all__ = [
    "Comparison",
    "Resources",
    "compare_with_classical",
    "estimate_resources",
    "plot_confusion",
    "plot_misread",
    "plot_slow_features",
    "plot_spectrum",
]
