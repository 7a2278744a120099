"""SlowMonitor against the statistics' formulas, and on the Tennessee Eastman process."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from scipy.signal import lfilter
from scipy.stats import chi2
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from conftest import data_folder
from qsfa_pl import QSFA, SlowMonitor, TemporalQSFA, load
from qsfa_pl.series.limits import joint_limits, landmarks, own_limits
from tests.series.examples import expanded, mixed, tica

TRAIN, NORMAL, NEW = (mixed(4000, seed=seed) for seed in range(3))


@pytest.fixture(scope="module")
def monitor():
    estimator = TemporalQSFA(3, lag=2, delays=2, scaling="kinetic")
    return SlowMonitor(estimator, statistic="t2", false_alarms=0.05).fit(TRAIN).calibrate(NORMAL)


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
    assert (whole[:3].tolist(), set(whole[3:])) == ([0, 0, 0], {-1, 1})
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
    for seen in (TRAIN, TRAIN[-900:], [NORMAL, TRAIN]):
        with pytest.raises(ValueError, match="data that the fit has seen"):
            fresh.calibrate(seen)
    fresh.calibrate(NORMAL)
    with pytest.raises(NotFittedError, match=r"false_alarms=0\.2"):
        fresh.set_params(false_alarms=0.2).predict(NEW)
    with pytest.raises(ValueError, match="t2 needs 2 consecutive frames"):
        monitor.predict(NEW[:1])
    with pytest.raises(ValueError, match="estimator must be a TemporalQSFA"):
        SlowMonitor(QSFA()).fit(TRAIN)


def test_any_statistic_raises_an_alarm_and_they_share_the_false_ones():
    fitted = SlowMonitor(TemporalQSFA(1), false_alarms=0.04).fit(TRAIN).calibrate(NORMAL)
    above = [values > fitted.limits_[name] for name, values in fitted.statistics(NEW).items()]
    alarms = fitted.predict(NEW) == -1
    np.testing.assert_array_equal(alarms, np.any(above, axis=0))
    assert alarms.mean() == pytest.approx(0.04, abs=0.015)
    assert min(map(np.mean, above[1:])) > 0.003
    fast = NEW + 8 * np.random.default_rng(99).normal(size=(4, 4))[3]  # the source of white noise
    assert (fitted.predict(fast) == -1).mean() > 0.99
    assert (fitted.set_params(statistic="t2").predict(fast) == -1).mean() < 0.2


def test_limits_from_100_rows_give_the_rate_on_average():
    rng, freedom = np.random.default_rng(0), [2, 20, 2, 20]
    in_training = landmarks(rng.chisquare(freedom, (2000, 4)))
    samples = rng.chisquare(freedom, (600, 100, 4))
    own = [chi2.sf(own_limits(sample, 0.01), freedom) for sample in samples]
    joint = [1 - chi2.cdf(joint_limits(s, 0.01, in_training), freedom).prod() for s in samples]
    assert (np.mean(own), np.mean(joint)) == pytest.approx((0.01, 0.01), abs=0.002)


def test_a_resting_column_that_moves_and_an_overflow_are_alarms():
    train, normal, new = (
        pd.DataFrame({"a": x[:, 0], "valve": 0.1, "b": x[:, 1]}) for x in (TRAIN, NORMAL, NEW[:9])
    )
    fitted = SlowMonitor(TemporalQSFA(2), false_alarms=0.001).fit(train).calibrate(normal)
    assert (fitted.predict(new.astype("float32")) == 1).all()
    new.iloc[2, 1], new.iloc[5, 0], new.iloc[7, 2] = 0.101, 1e308, -np.inf
    assert np.flatnonzero(fitted.predict(new) == -1).tolist() == [2, 5, 7]
    assert fitted.contributions(new)[[2, 5, 7]].argmax(axis=1).tolist() == [1, 0, 2]
    assert np.flatnonzero(fitted.set_params(statistic="s2").predict(new) == -1).tolist() == [5, 7]
    with pytest.raises(ValueError, match="t2_rest is always 0"):
        fitted.set_params(statistic="t2_rest").predict(new)


def test_a_dead_sensor_leaves_the_distances_of_the_others():
    fitted, holed = SlowMonitor(TemporalQSFA(2)).fit(TRAIN), NEW[:50].copy()
    holed[:, 3] = np.nan
    found, rest = fitted.statistics(holed), TRAIN[:, :3]
    both, steps = np.vstack([rest[1:], rest[:-1]]), np.diff(rest, axis=0)
    for name, rows, covariance in (
        ("t2", holed[1:, :3] - both.mean(axis=0), np.cov(both.T, bias=True)),
        ("s2", np.diff(holed[:, :3], axis=0), steps.T @ steps / len(steps)),
    ):
        expected = np.einsum("ij,jk,ik->i", rows, np.linalg.inv(covariance), rows)
        np.testing.assert_allclose((found[name] + found[name + "_rest"])[1:], expected, rtol=1e-4)


@pytest.mark.parametrize("settings", [{"delays": 2}, {"degree": 2}, {"degree": 2, "n_pca": 4}])
def test_a_sensor_that_comes_and_goes_neither_raises_nor_hides_alarms(settings):
    fitted = SlowMonitor(TemporalQSFA(2, **settings)).fit(TRAIN).calibrate(NORMAL)
    holed = NEW[:1000].copy()
    holed[::3, 3] = np.nan
    holed[800:, 0] += 100
    marks = fitted.predict(holed)
    assert (marks[2:800] == 1).mean() > 0.97
    assert (marks[800:] == -1).all()
    assert (fitted.contributions(holed)[800:].argmax(axis=1) == 0).all()


def test_a_row_without_values_is_not_called_normal_and_is_a_gap():
    holed = NEW[:30].copy()
    holed[10] = np.nan
    fitted = SlowMonitor(TemporalQSFA(delays=2)).fit(TRAIN).calibrate(NORMAL)
    assert np.flatnonzero(fitted.predict(holed) == 0).tolist() == [0, 10, 11]
    assert np.flatnonzero(np.isnan(fitted.statistics(holed)["s2"])).tolist() == [0, 1, 10, 11, 12]


@pytest.mark.parametrize("rows", [np.s_[1000:1300], np.s_[::40]], ids=["a stretch", "glitches"])
def test_abnormal_rows_do_not_raise_the_limits(rows):
    fitted, spoilt = SlowMonitor(TemporalQSFA(2)).fit(TRAIN), NORMAL.copy()
    clean = fitted.calibrate(NORMAL).limits_
    spoilt[rows, 2] += 20 if rows.start else -9999
    with pytest.warns(UserWarning, match="unlike anything .* column 2"):
        assert fitted.calibrate(spoilt).limits_ == pytest.approx(clean, rel=0.15)
    with pytest.raises(ValueError, match=r"unlike anything .* column 1\. Calibrate on other"):
        fitted.calibrate(NORMAL + np.array([0, 500, 0, 0]))


def test_long_tails_are_normal(recwarn):
    noise = np.random.default_rng(0).standard_t(3, size=(3, 4000, 3))
    train, normal, new = lfilter([1], [1, -0.7], noise, axis=1)
    alarms = SlowMonitor(TemporalQSFA(1)).fit(train).calibrate(normal).predict(new) == -1
    assert (alarms.mean(), len(recwarn)) == (pytest.approx(0.01, abs=0.006), 0)


def test_memory_follows_the_input_and_not_the_features():
    fitted, long = SlowMonitor(TemporalQSFA(2, degree=4)).fit(TRAIN), np.tile(NEW, (50, 1))
    tracemalloc.start()
    fitted.statistics(long)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(long) * fitted.estimator_.components_.shape[1]


def test_saves_and_loads_with_or_without_limits(monitor, tmp_path):
    monitor.save(path := tmp_path / "monitor.npz")
    loaded = load(path)
    assert loaded.limits_ == monitor.limits_
    assert loaded.estimator.get_params() == monitor.estimator.get_params()
    np.testing.assert_array_equal(loaded.predict(NEW), monitor.predict(NEW))
    np.testing.assert_allclose(
        loaded.statistics(NEW)["s2_rest"], monitor.statistics(NEW)["s2_rest"]
    )
    joint = SlowMonitor(TemporalQSFA(3, lag=2, delays=2), false_alarms=0.05).fit(TRAIN)
    assert loaded.set_params(statistic="any").limits_ == joint.calibrate(NORMAL).limits_
    assert loaded.calibrate(NEW).limits_ == pytest.approx(joint.calibrate(NEW).limits_)
    loaded.fit(TRAIN).save(path)
    assert load(path).limits_ is None


def test_tennessee_eastman():
    folder, columns = data_folder("tennessee-eastman"), np.r_[:22, 41:52]
    runs = [np.loadtxt(folder / f"d{fault:02}_te.dat.gz")[:, columns] for fault in range(11)]
    train = np.loadtxt(folder / "d00.dat.gz").T[:, columns]
    alarms = (
        np.array(SlowMonitor(TemporalQSFA()).fit(train).calibrate(runs[0]).predict(runs[1:])) < 0
    )
    assert alarms[:, 160:].mean() >= 0.78
    assert alarms[:, :160].mean() <= 0.02
    fitted = SlowMonitor(TemporalQSFA(55, delays=3), statistic="t2").fit(train)
    alarms = np.array(fitted.calibrate(runs[0]).predict(runs[1:])) == -1
    expected = [100, 99, 2, 100, 100, 100, 100, 98, 1, 95]
    np.testing.assert_allclose(100 * alarms[:, 160:].mean(axis=1), expected, atol=1)
    assert alarms[:, :160].mean() == pytest.approx(0.006, abs=0.002)
    # Fault 4 is a step in the reactor's cooling water temperature, which its flow makes up for.
    assert columns[fitted.contributions(runs[4])[160:].mean(axis=0).argmax()] == 50
