"""Data frames of pandas and of Polars are read alike."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.datasets import load_iris

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier

X, Y = load_iris(return_X_y=True)
COLUMNS = dict(zip("abcd", X.T, strict=True))
HOURS = np.datetime64("2024-01-01", "us") + np.arange(150) * np.timedelta64(1, "h")
libraries = pytest.mark.parametrize("library", [pd, pl])


@libraries
@pytest.mark.parametrize("kind", [QFDClassifier, QSFAClassifier])
def test_names_are_kept_and_checked(kind, library):
    frame = library.DataFrame(COLUMNS | {"e": X[:, 0] > 5})
    labels = np.array(["x", "y", "z"])[Y]
    model = kind().fit(frame, library.Series(labels))
    array = np.column_stack([X, X[:, 0] > 5])
    assert model.feature_names_in_.tolist() == list("abcde")
    expected = kind().fit(array, labels).distances(array)
    np.testing.assert_allclose(model.distances(frame), expected, atol=1e-9)
    assert model.circuit(frame[:1], "x")()[1] == pytest.approx(expected[0, 0])
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list("edcba")])


@libraries
@pytest.mark.parametrize(
    ("column", "message"),
    [(HOURS, r"dates .*\['e'\]"), (["red"] * 150, "'e' .* not numeric"), ([None, 1] * 75, "NaN")],
)
def test_what_is_no_number_is_refused(column, message, library):
    with pytest.raises(ValueError, match=message):
        QSFAClassifier().fit(library.DataFrame(COLUMNS | {"e": column}), Y)


def test_a_lazy_frame_is_refused():
    with pytest.raises(ValueError, match="collect"):
        QSFAClassifier().fit(pl.LazyFrame(COLUMNS), Y)


@libraries
def test_a_list_of_frames_is_several_series(library):
    frame = library.DataFrame(COLUMNS)
    model = QSFA(2).fit([frame[:70], frame[70:]])
    assert model.feature_names_in_.tolist() == list("abcd")
    np.testing.assert_allclose(model.components_, QSFA(2).fit(X, lengths=[70, 80]).components_)


@libraries
def test_a_clock_is_no_slow_feature(library):
    with pytest.raises(ValueError, match="is a clock"):
        QSFA().fit(library.DataFrame(COLUMNS | {"t": np.arange(150) / 10}))


@pytest.mark.parametrize("lag", [1, 3])
def test_no_pair_spans_a_jump_of_the_index(lag):
    frame = pd.DataFrame(COLUMNS, index=HOURS + (Y > 0) * np.timedelta64(1, "h"))
    expected = QSFA(lag=lag).fit(X, lengths=[50, 100])
    np.testing.assert_allclose(QSFA(lag=lag).fit(frame).delta_values_, expected.delta_values_)
    with pytest.raises(ValueError, match="out of order"):
        QSFA(lag=lag).fit(frame.sample(frac=1, random_state=0))
