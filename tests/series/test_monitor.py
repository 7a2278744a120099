"""SlowMonitor against the statistics' formulas, and on the Tennessee Eastman process."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from conftest import data_folder
from qsfa_pl import QSFA, SlowMonitor, TemporalQSFA, load
from tests.series.examples import expanded, mixed, tica

TRAIN, NORMAL, NEW = (mixed(4000, seed=seed) for seed in range(3))


@pytest.fixture(scope="module")
def monitor():
    estimator = TemporalQSFA(3, lag=2, delays=2, scaling="kinetic")
    return SlowMonitor(estimator, false_alarms=0.05).fit(TRAIN).calibrate(NORMAL)


def test_the_four_statistics_follow_their_formulas(monitor):
    values, features = tica([TRAIN], lag=2, delays=2)
    y = features(expanded(NEW, delays=2))
    states, moves = np.square(y), np.square(y[2:] - y[:-2]) / values
    expected = {"t2": states[:, :3], "t2_rest": states[:, 3:]}
    expected |= {"s2": moves[:, :3], "s2_rest": moves[:, 3:]}
    found = monitor.statistics(NEW)
    assert list(found) == list(expected)
    for name, terms in expected.items():
        lacking = len(NEW) - len(terms)
        assert np.isnan(found[name][:lacking]).all()
        np.testing.assert_allclose(found[name][lacking:], terms.sum(axis=1), atol=1e-3)


def test_limits_give_the_rate_of_false_alarms(monitor):
    for name, values in monitor.statistics(NORMAL).items():
        assert np.mean(values > monitor.limits_[name]) == pytest.approx(0.05, abs=1e-3)
    other = clone(monitor).set_params(statistic="s2_rest").fit(TRAIN).calibrate([NORMAL])
    whole, first = other.predict([NEW, NEW[:50]])
    assert set(whole) == {-1, 1}
    assert np.mean(whole == -1) == pytest.approx(0.05, abs=0.015)
    np.testing.assert_array_equal(first, whole[:50])


def test_a_new_level_lasts_in_t2_and_passes_in_s2(monitor):
    faulty = NEW.copy()
    faulty[2000:, 2] += 40
    found = monitor.statistics(faulty)
    above = {name: found[name] > monitor.limits_[name] for name in found}
    assert (above["t2"] | above["t2_rest"])[2000:].all()
    assert above["s2"][2000]
    assert above["s2"][2010:].mean() < 0.08


def test_contributions_follow_what_correcting_each_column_would_gain(monitor):
    stacks = expanded(TRAIN, delays=2)
    both = np.vstack([stacks[:-2], stacks[2:]])
    root = scipy.linalg.sqrtm(np.linalg.inv(np.cov(both.T)))
    white = root @ (expanded(NEW, delays=2) - both.mean(axis=0)).T
    left = np.array([np.linalg.lstsq(root[:, column::4], white)[1] for column in range(4)])
    gains = np.square(white).sum(axis=0) - left
    expected = gains / gains.sum(axis=0) * monitor.statistics(NEW)["t2"][1:]
    np.testing.assert_allclose(monitor.contributions(NEW)[1:], expected.T, atol=1e-6)


def test_contributions_to_a_change_follow_the_covariance_of_the_changes(monitor):
    steps, new = (x[2:] - x[:-2] for x in (expanded(TRAIN, delays=2), expanded(NEW, delays=2)))
    root = scipy.linalg.sqrtm(np.linalg.inv(steps.T @ steps))
    white = root @ new.T
    left = np.array([np.linalg.lstsq(root[:, column::4], white)[1] for column in range(4)])
    gains = np.square(white).sum(axis=0) - left
    expected = gains / gains.sum(axis=0) * monitor.statistics(NEW)["s2"][3:]
    np.testing.assert_allclose(monitor.contributions(NEW, "s2")[3:], expected.T, atol=1e-6)


@pytest.mark.parametrize("settings", [{"delays": 3}, {"degree": 2}, {"degree": 2, "n_pca": 3}])
def test_contributions_add_up_and_rank_any_faulty_sensor_first(settings):
    fitted = SlowMonitor(TemporalQSFA(1, **settings)).fit(TRAIN)
    for column in range(4):
        faulty = NEW[:20].copy()
        faulty[10:, column] += 100
        for name, values in fitted.statistics(faulty).items():
            parts = fitted.contributions(faulty, name)
            np.testing.assert_allclose(parts.sum(axis=1), values)
            assert parts[10].argmax() == column


def test_no_alarm_is_judged_without_limits_or_history(monitor):
    fresh = clone(monitor).fit(TRAIN)
    with pytest.raises(NotFittedError, match="calibrate"):
        fresh.predict(NEW)
    with pytest.raises(ValueError, match="at least 20 rows"):
        fresh.calibrate(NORMAL[:20])
    with pytest.warns(UserWarning, match="data that fit has seen"):
        fresh.calibrate(TRAIN)
    with pytest.raises(NotFittedError, match=r"false_alarms=0\.2"):
        fresh.set_params(false_alarms=0.2).predict(NEW)
    with pytest.raises(ValueError, match="t2 needs 2 consecutive frames"):
        monitor.predict(NEW[:1])
    with pytest.raises(ValueError, match="estimator must be a TemporalQSFA"):
        SlowMonitor(QSFA()).fit(TRAIN)


def test_says_what_it_cannot_watch():
    frame = pd.DataFrame({"a": TRAIN[:, 0], "valve": 1.0, "b": TRAIN[:, 1]})
    with pytest.warns(UserWarning, match=r"\['valve'\] are constant"):
        fitted = SlowMonitor(TemporalQSFA(2), statistic="t2_rest").fit(frame)
    with pytest.raises(ValueError, match="t2_rest is always 0"):
        fitted.calibrate(frame[:500]).predict(frame)
    assert not fitted.contributions(frame, "t2")[:, 1].any()


def test_rows_after_a_gap_lack_their_history():
    holed = NEW[:30].copy()
    holed[10, 3] = np.nan
    found = SlowMonitor(TemporalQSFA(delays=2, gaps="split")).fit(TRAIN).statistics(holed)
    assert np.flatnonzero(np.isnan(found["t2"])).tolist() == [0, 10, 11]
    assert np.flatnonzero(np.isnan(found["s2"])).tolist() == [0, 1, 10, 11, 12]


def test_saves_and_loads_with_or_without_limits(monitor, tmp_path):
    monitor.save(path := tmp_path / "monitor.npz")
    loaded = load(path)
    assert loaded.limits_ == monitor.limits_
    assert loaded.estimator.get_params() == monitor.estimator.get_params()
    np.testing.assert_array_equal(loaded.predict(NEW), monitor.predict(NEW))
    np.testing.assert_allclose(
        loaded.statistics(NEW)["s2_rest"], monitor.statistics(NEW)["s2_rest"]
    )
    loaded.fit(TRAIN).save(path)
    assert load(path).limits_ is None


def test_tennessee_eastman():
    folder, columns = data_folder("tennessee-eastman"), np.r_[:22, 41:52]
    runs = [np.loadtxt(folder / f"d{fault:02}_te.dat.gz")[:, columns] for fault in range(11)]
    fitted = SlowMonitor(TemporalQSFA(55, delays=3)).fit(
        np.loadtxt(folder / "d00.dat.gz").T[:, columns]
    )
    alarms = np.array(fitted.calibrate(runs[0]).predict(runs[1:])) == -1
    expected = [100, 99, 2, 100, 100, 100, 100, 98, 1, 95]
    np.testing.assert_allclose(100 * alarms[:, 160:].mean(axis=1), expected, atol=1)
    assert alarms[:, :160].mean() == pytest.approx(0.006, abs=0.002)
    # Fault 4 is a step in the reactor's cooling water temperature, which its flow makes up for.
    assert columns[fitted.contributions(runs[4])[160:].mean(axis=0).argmax()] == 50
