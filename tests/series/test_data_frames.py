"""A data frame's times and text columns are not passed over in silence."""

import numpy as np
import pandas as pd
import pytest

from qsfa_pl import QSFA, QSFAClassifier, SlowMonitor, TemporalQSFA
from qsfa_pl.errors import TimescaleWarning
from tests.series.examples import mixed, tica

X = mixed(2400, memories=(0.95, 0.7, 0.0))
HOURLY = pd.DataFrame(X, pd.date_range("2024-01-01", periods=len(X), freq="h"), list("abc"))
NIGHTS = HOURLY[HOURLY.index.hour < 4]


@pytest.mark.parametrize(
    "call",
    [
        TemporalQSFA(1).fit,
        TemporalQSFA(1, gaps="split").partial_fit,
        lambda frame: TemporalQSFA(1).fit([HOURLY, frame]),
        lambda frame: SlowMonitor(TemporalQSFA(1)).fit(HOURLY).calibrate(frame),
        QSFA(1).fit,
    ],
)
def test_gaps_in_the_index_give_a_warning(call):
    with pytest.warns(TimescaleWarning, match=r"99 time\(s\), first at 2024-01-02 00:00"):
        call(NIGHTS)


def test_the_advice_gives_the_slowness_within_the_stretches(recwarn):
    model = TemporalQSFA(1, gaps="split").fit(NIGHTS.asfreq("h"))
    expected, _ = tica(np.split(NIGHTS.to_numpy(), 100))
    assert model.delta_values_ == pytest.approx(expected[:1], rel=1e-6)
    assert not recwarn


@pytest.mark.parametrize("step", ["B", "MS", "15min"])
def test_an_even_calendar_gives_no_warning(step, recwarn):
    index = pd.DatetimeIndex(list(pd.date_range("1900-01-01", periods=len(X), freq=step)))
    TemporalQSFA(1).fit(HOURLY.set_index(index))
    assert not recwarn


def test_a_date_that_was_made_a_number_is_named():
    frame = HOURLY.reset_index(names="date")
    with pytest.raises(ValueError, match=r"\['date'\]. Drop them, or make them the index"):
        TemporalQSFA(1).fit(frame)
    with pytest.warns(TimescaleWarning, match="'date' rises in even steps"):
        TemporalQSFA(1).fit(frame.astype({"date": "int64"}))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("model", [TemporalQSFA, QSFAClassifier])
def test_a_column_of_text_is_named(model, dtype):
    frame = HOURLY.assign(site=pd.Series("north", HOURLY.index, dtype))
    with pytest.raises(ValueError, match="The column 'site' of X is not numeric"):
        model().fit(frame, X[:, 0] > 0)
