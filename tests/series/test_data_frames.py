"""A data frame's times are read in one way, wherever it keeps them."""

import numpy as np
import pandas as pd
import pytest

from qsfa_pl import QSFA, QSFAClassifier, SlowMonitor, TemporalQSFA, load
from tests.series.examples import assert_same_up_to_sign, expanded, mixed, tica

X = mixed(2400, memories=(0.95, 0.7, 0.0))
HOURLY = pd.DataFrame(X, pd.date_range("2024-01-01", periods=len(X), freq="h"), list("abc"))
NIGHTS = HOURLY[HOURLY.index.hour < 4]
DATED = NIGHTS.reset_index(names="when")
WHEN, PLAIN = DATED.when.dt, DATED[list("abc")]
NIGHT, HOUR = np.divmod(np.arange(len(NIGHTS)), 4)
STRETCHES = np.split(NIGHTS.to_numpy(), 100)
SHUFFLED = np.random.default_rng(0).permutation(len(NIGHTS))
FORMS = {
    "index": NIGHTS,
    "time zone": NIGHTS.tz_localize("UTC").tz_convert("Asia/Kolkata"),
    "periods": NIGHTS.to_period("h"),
    "durations": NIGHTS.set_index(NIGHTS.index - NIGHTS.index[0]),
    "index of text": NIGHTS.set_index(NIGHTS.index.astype(str)),
    "column": DATED,
    "column of text": DATED.astype({"when": str}),
    "column of integers": DATED.astype({"when": "int64"}).rename(columns={"when": "unix_time"}),
    "compact": PLAIN.assign(TIMESTAMP_START=WHEN.strftime("%Y%m%d%H%M").astype("int64")),
    "calendar": PLAIN.assign(Year=WHEN.year, Month=WHEN.month, Day=WHEN.day, Hour=WHEN.hour),
    "date and hour": PLAIN.assign(date=WHEN.date, hour=HOUR),
    "restarts": PLAIN.set_index(pd.Index(0.5 * HOUR, name="time")),
    "MultiIndex": PLAIN.set_index([NIGHT, HOUR]),
    "time first": PLAIN.assign(time=HOUR, site=NIGHT).set_index(["time", "site"]).sort_index(),
    "run column": PLAIN.assign(run=NIGHT),
    "walkers in turn": PLAIN.assign(t=HOUR, walker=NIGHT).sort_values("t", kind="stable"),
    "units by name": PLAIN.assign(unit=[f"engine {k}" for k in NIGHT]),
    "newest first": NIGHTS[::-1],
    "shuffled": DATED.iloc[SHUFFLED],
}


@pytest.mark.parametrize("form", FORMS)
def test_the_time_cuts_the_series_and_is_no_variable(form):
    frame = FORMS[form]
    model = TemporalQSFA(1, delays=2).fit(frame)
    values, features = tica(STRETCHES, delays=2)
    assert model.delta_values_[0] == pytest.approx(values[0], rel=1e-6)
    assert model.variables_ == list("abc")
    # Each result stands in the row of its frame, whatever their order was.
    found = pd.Series(model.transform(frame)[:, 0], frame.a)[NIGHTS.a[HOUR > 0]]
    expected = np.vstack([features(expanded(one, 2)) for one in STRETCHES])[:, :1]
    assert_same_up_to_sign(found.to_numpy()[:, None], expected)


def test_polars_arrays_and_qsfa_read_the_time_too():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({name: DATED[name].to_numpy() for name in DATED})
    expected = pytest.approx(tica(STRETCHES)[0][:1], rel=1e-6)
    assert TemporalQSFA(1).fit([frame[:200], frame[200:]]).delta_values_ == expected
    assert QSFA(1).fit(NIGHTS).delta_values_ == expected
    clocked = np.column_stack([X, np.r_[:1000, 5000:6400] / 4])
    expected = pytest.approx(tica([X[:1000], X[1000:]])[0][:1], rel=1e-6)
    assert TemporalQSFA(1).fit(clocked).delta_values_ == expected


def test_columns_that_only_resemble_times_stay_variables():
    ramp = np.r_[np.linspace(-3, 0, 150), X[150:, 0] ** 2]
    pulse = np.random.default_rng(0).integers(55, 90, len(X))
    frame = HOURLY.rename(columns={"a": "T", "b": "residence_time", "c": "t"})
    frame = frame.assign(start_up=ramp, hr=pulse)
    assert TemporalQSFA(1).fit(frame).variables_ == list(frame)


@pytest.mark.parametrize(
    ("times", "message"), [(np.arange(len(X)) // 3, "same time"), (X[:, 2], "in no order")]
)
def test_times_that_give_no_order_are_refused(times, message):
    with pytest.raises(ValueError, match=f"column 'time'.*{message}"):
        TemporalQSFA(1).fit(HOURLY.reset_index(drop=True).assign(time=times))


def test_a_chunk_continues_only_if_its_time_does():
    model = TemporalQSFA(1, lag=2)
    for start in range(0, len(NIGHTS), 50):
        model.partial_fit(NIGHTS[start : start + 50], continues=True, solve=start == 350)
    assert model.delta_values_[0] == pytest.approx(tica(STRETCHES, lag=2)[0][0], rel=1e-6)


def test_a_model_is_not_applied_at_another_step(tmp_path):
    hourly = HOURLY.reset_index(names="when")
    SlowMonitor(TemporalQSFA(1)).fit(hourly[:1200]).calibrate(hourly[1200:]).save(tmp_path / "m")
    monitor = load(tmp_path / "m")
    for call in (monitor.predict, monitor.estimator_.transform, monitor.estimator_.partial_fit):
        with pytest.raises(ValueError, match="2 hours in X, and 1 hours in the training data"):
            call(hourly[::2])
    assert np.isnan(monitor.statistics(hourly.iloc[[0, 9]])["s2"]).all()
    assert not monitor.contributions(hourly[:5])[:, 0].any()


def test_status_words_and_masked_cells_are_gaps():
    words, mask = HOURLY.astype({"b": object}), np.zeros(X.shape, bool)
    words.iloc[[500, 900], 1], mask[[500, 900], 1] = ["Bad", "Scan Timeout"], True
    expected = tica([X[:500], X[501:900], X[901:]])[0][0]
    for holed in (words, np.ma.array(X, mask=mask)):
        assert TemporalQSFA(1, gaps="split").fit(holed).delta_values_[0] == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"'b' .* 'Bad'.*gaps='split'"):
        TemporalQSFA(1).fit(words)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("model", [TemporalQSFA, QSFAClassifier])
def test_a_column_of_text_is_named(model, dtype):
    frame = HOURLY.assign(site=pd.Series("north", HOURLY.index, dtype))
    with pytest.raises(ValueError, match="The column 'site' of X is not numeric"):
        model().fit(frame, X[:, 0] > 0)


ROW, NOISE = np.arange(len(X)), np.random.default_rng(1).uniform(size=len(X))
ORDINARY = {
    "pump": (ROW // 100 % 2) * (340 + 6 * NOISE),
    "tank": 3 * (ROW % 110) + 4 * NOISE,
    "sawtooth": 0.7 * (ROW % 110),
    "vibration": 3 * np.sin(2.8 * ROW),
    "season": np.sin(ROW / 2000),
    "energy": np.r_[ROW[:200], 200 + np.cumsum(3 * NOISE[200:])],
    "min": (20 * NOISE).round(),
    "second": (20 * NOISE).round(),
    "quarter": NOISE,
}


@pytest.mark.filterwarnings("ignore:Slow feature")
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_column_is_neither_a_time_nor_an_angle(name):
    frame = HOURLY.assign(year=HOURLY.index.year, **{name: ORDINARY[name]})
    model = TemporalQSFA(1).fit(frame)
    assert (model.variables_, model.n_pairs_) == ([*"abc", name], len(X) - 1)


def test_a_date_that_never_changes_is_not_the_time():
    serviced = pd.Timestamp("2020-01-01")
    assert TemporalQSFA(1).fit(NIGHTS.assign(serviced=serviced)).n_pairs_ == 300
    assert TemporalQSFA(1).fit(PLAIN.assign(date=serviced)).n_pairs_ == len(PLAIN) - 1


def test_a_phase_is_told_from_a_time_that_restarts():
    def fitted(ramp):
        return TemporalQSFA(1).fit(np.column_stack([X, ramp]))

    assert len(fitted(ROW % 100 / 50 - 1).variables_) == 4
    assert fitted(ROW % 100 / 50).n_pairs_ == len(X) - 24
    with pytest.raises(ValueError, match="wraps around"):
        fitted(0.05 * ROW % (2 * np.pi))
