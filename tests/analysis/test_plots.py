import base64
import io
from html.parser import HTMLParser
from itertools import combinations

import numpy as np
import pytest
import scipy.linalg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from sklearn.datasets import load_wine
from sklearn.metrics import confusion_matrix
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier
from qsfa_pl.analysis import plot_confusion, plot_misread, plot_slow_features, plot_spectrum
from qsfa_pl.analysis.reports import write_run_report

X, y = load_wine(return_X_y=True)
NAMES = np.array([r"$\nosuch{$", "<script>alert(1)</script>", "_hidden"])


def singular_values(X, y):
    pairs = [a - b for k in np.unique(y) for a, b in combinations(X[y == k], 2)]
    A = np.transpose(pairs) @ pairs / len(pairs)
    return np.sqrt(scipy.linalg.eigvalsh(A, np.cov(X.T, bias=True)))


def texts(figure):
    figure.savefig(io.BytesIO(), dpi=20)
    return {text.get_text() for text in figure.findobj(Text)}


def test_slow_features_are_drawn_by_class_through_a_pipeline():
    model, ax = make_pipeline(StandardScaler(), QSFA()).fit(X, y), Figure().add_subplot()
    assert plot_slow_features(model, X, y, components=(1, 0), ax=ax) is ax
    for k, points in enumerate(ax.collections):
        np.testing.assert_allclose(points.get_offsets(), model.transform(X)[y == k, ::-1])
    assert len(ax.collections) == 3


def test_one_slow_feature_gives_histograms():
    ax = plot_slow_features(QSFAClassifier().fit(X, y > 0), X, y > 0)
    assert [sum(bar.get_height() for bar in bars) for bars in ax.containers] == [59, 119]


def test_the_spectrum_is_scipys_and_the_curve_is_the_circuits_polynomial():
    model = QSFAClassifier(rule="frobenius", epsilon=0.01).fit(X, y)
    ax = plot_spectrum(model)
    assert "X" not in vars(model._state.model.problem)
    values, passed = ax.collections[0].get_offsets().T
    np.testing.assert_allclose(values, singular_values(X, y), rtol=1e-8)
    np.testing.assert_allclose(passed, np.arange(13) < 2, atol=0.01)
    theta, curve = ax.lines
    step = model.template().projection
    grid = curve.get_xdata() / step.encoding.normalisation
    np.testing.assert_allclose(curve.get_ydata(), step.polynomial(grid), atol=1e-9)
    assert theta.get_xdata()[0] == model.theta_
    assert any("classically" in text for text in texts(ax.figure))


def test_null_directions_are_not_shown_as_slow():
    ax = plot_spectrum(QSFA().fit(np.column_stack([X, X[:, 0]]), y))
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 0], singular_values(X, y), 1e-6)


@pytest.mark.parametrize(("kappa_t", "curve"), [(None, "step polynomial"), (0.9, "ideal target")])
def test_a_large_spectrum_takes_no_eigendecomposition_unasked(monkeypatch, kappa_t, curve):
    model = QSFAClassifier(kappa_t=kappa_t, weighting="slowness").fit(X, y)
    for module in ("analysis.plots", "linalg.conditioning"):
        monkeypatch.setattr(f"qsfa_pl.{module}.SMALL", 5)
    with monkeypatch.context() as patch:
        patch.setattr("scipy.linalg.eigh", None)
        ax = plot_spectrum(model)
    assert len(ax.collections[0].get_offsets()) == 2
    assert ax.lines[1].get_label().startswith(curve)
    everything = plot_spectrum(model, full=True).collections[0].get_offsets()
    np.testing.assert_allclose(ax.collections[0].get_offsets(), everything[:2], atol=1e-3)


@pytest.mark.parametrize("n_classes", [3, 50])
def test_confusion_is_scikit_learns(n_classes):
    truth, predicted = np.random.default_rng(0).integers(n_classes, size=(2, 200))
    drawn = plot_confusion(truth, predicted).images[0].get_array()
    np.testing.assert_array_equal(drawn, confusion_matrix(truth, predicted))


def test_only_misread_images_are_shown():
    images, figure = np.random.default_rng(0).random((5, 3, 4)), Figure()
    assert plot_misread(images, [0] * 5, [0, 1, 0, 2, 3], limit=2, figure=figure) is figure
    np.testing.assert_array_equal([ax.images[0].get_array() for ax in figure.axes], images[[1, 3]])
    assert figure.get_suptitle().startswith("3 of 5 misread; the first 2")
    assert not plot_misread(images, [0] * 5, [0] * 5).axes


def test_labels_are_plain_text():
    features = plot_slow_features(QSFA().fit(X, y), X, NAMES[y])
    assert {NAMES[0], NAMES[2]} <= texts(features.figure)
    assert {NAMES[0], NAMES[2]} <= texts(plot_confusion(NAMES, NAMES[::-1]).figure)
    assert f"{NAMES[0]}\n→ {NAMES[2]}" in texts(plot_misread(np.ones((3, 4)), NAMES, NAMES[::-1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot_spectrum(QSFA()), "not fitted"),
        (lambda: plot_spectrum(QFDClassifier().fit(X, y)), "not QFDClassifier"),
        (lambda: plot_slow_features(QSFA().fit(X, y), X, components=(0, 2)), "from 0 to 1"),
        (lambda: plot_confusion([1, 2], [1]), r"y_pred must have shape \(2,\)"),
        (lambda: plot_confusion([1, 2], ["1", "2"]), "mix text and numbers"),
        (lambda: plot_misread(np.ones((2, 5)), [1, 2], [1, 1]), "height, width"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_the_run_report_is_one_file_in_which_labels_stay_text(tmp_path):
    truth, path = NAMES[y], tmp_path / "run.html"
    predicted, model = np.roll(truth, 1), QSFAClassifier().fit(X, truth)
    images = X[:, :12].reshape(-1, 3, 4)
    write_run_report(path, model, X, truth, predicted, {"Data": "<b>a&b.csv"}, images)
    found = Page(path.read_text(encoding="utf-8"))
    assert not found.tags & {"script", "b", "link"}
    assert {*NAMES, "<b>a&b.csv"} <= set(found.text)
    data = [base64.b64decode(s.removeprefix("data:image/png;base64,")) for s in found.sources]
    assert [Image.open(io.BytesIO(image)).format for image in data] == ["PNG"] * 4
