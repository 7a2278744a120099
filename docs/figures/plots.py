"""Draw the four plots of a report for the bundled digits: ``python docs/figures/plots.py``."""

from pathlib import Path

from matplotlib.figure import Figure
from sklearn.datasets import load_digits

from qsfa_pl import QSFAClassifier
from qsfa_pl.analysis import plot_confusion, plot_misread, plot_slow_features, plot_spectrum

if __name__ == "__main__":
    X, y = load_digits(return_X_y=True)
    model = QSFAClassifier(n_pca=20, degree=2, rule="frobenius").fit(X[::2], y[::2])
    X, y = X[1::2], y[1::2]
    predicted = model.predict(X)
    figure = Figure(figsize=(11, 8.4), layout="constrained")
    (a, b), (c, d) = figure.subfigures(2, 2)
    plot_slow_features(model, X, y, ax=a.add_subplot())
    plot_spectrum(model, ax=b.add_subplot())
    plot_confusion(y, predicted, ax=c.add_subplot())
    plot_misread(X, y, predicted, figure=d)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
