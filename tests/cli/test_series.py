"""``qsfa slow`` and ``qsfa monitor``, against SciPy's eigensolver and planted faults."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from scipy.signal import lfilter

from qsfa_pl import TemporalQSFA, load
from qsfa_pl.analysis.reports import _outline, timescales_by_lag
from qsfa_pl.datasets import read_series

NAMES = ["flow", "=level", "<b>heat"]


def process(seed, n=1500):
    """Three signals with timescales of 30, 6 and 1 rows, mixed."""
    noise = np.random.default_rng(seed).normal(size=(3, n))
    decays = np.exp(-1 / np.array([30, 6, 1]))
    signals = [lfilter([1], [1, -a], x) for a, x in zip(decays, noise, strict=True)]
    return np.column_stack(signals) @ [[1, 0.5, 0], [0, 1, 0.5], [0.5, 0, 1]]


def tica(series, lag):
    """The two slowest timescales in rows, and their directions."""
    early, late = np.vstack([x[:-lag] for x in series]), np.vstack([x[lag:] for x in series])
    mean = (early.mean(axis=0) + late.mean(axis=0)) / 2
    a, b = early - mean, late - mean
    values, vectors = scipy.linalg.eigh(a.T @ b + b.T @ a, a.T @ a + b.T @ b)
    return -lag / np.log(values[:-3:-1]), vectors[:, :-3:-1]


def logged(name, X):
    times = pd.date_range("2024-03-01", periods=len(X), freq="10min", name="logged")
    frame = pd.DataFrame(X, times, NAMES)
    frame.to_csv(name)
    return frame


def test_timescales_come_in_the_unit_of_the_dates(command):
    logged("a.csv", a := process(0))
    logged("b.csv", b := process(1))[NAMES[::-1]].to_csv("b.csv")
    result = command("slow a.csv b.csv --lag 2 -o out.csv --json")
    timescales, vectors = tica([a, b], 2)
    assert result["timescales"] == pytest.approx(10 * timescales, rel=1e-4)
    assert (result["time_unit"], result["columns"], command.err) == ("minutes", NAMES, "")
    table = pd.read_csv("out.csv")
    assert list(table) == ["series", "row", "time", "slow_1", "slow_2"]
    assert table.iloc[1501, :3].tolist() == ["b.csv", 2, "2024-03-01 00:10:00"]
    assert abs(np.corrcoef(table.slow_1, np.vstack([a, b]) @ vectors[:, 0])[0, 1]) > 0.9999


def test_a_saved_model_gives_the_same_features_from_another_format(command):
    X = process(0)
    rows = np.column_stack([0.5 * np.arange(len(X)), X, np.ones(len(X))])
    np.savetxt("COLVAR", rows, header="FIELDS time a b c bias", comments="#! ")
    np.save("same.npy", X)
    fitted = command("slow COLVAR --columns a,b,c --delays 2 --save m -o -")
    assert "Timescales" in command.err
    applied = command("slow same.npy --model m -o -")
    first, second = (pd.read_csv(io.StringIO(text)).slow_1 for text in (fitted, applied))
    assert first.to_numpy() == pytest.approx(second.to_numpy())
    assert first.to_numpy() == pytest.approx(load("m").transform(X)[:, 0])
    assert command("slow COLVAR --model m --columns c,a,b -o -") == fitted
    assert "the model takes 3" in command("slow COLVAR --model m --columns a", 1)
    assert "--model" in command("slow m", 1)
    assert "qsfa predict" in command("run m", 1)
    assert "is for fitting" in command("slow same.npy --model m --lag 3", 1)
    assert "qsfa slow --model" in command("monitor same.npy --model m", 1)
    assert "qsfa slow --model" in command("predict m same.npy", 1)


def test_gaps_split_the_series_at_missing_values_and_jumps_in_time(command):
    X = process(0)
    frame = logged("a.csv", X)
    frame.iloc[400, 1] = np.nan
    frame.drop(frame.index[900:1000]).to_csv("a.csv")
    assert "row 402" in command("slow a.csv", 1)
    result = command("slow a.csv --gaps split -o out.csv --json")
    assert (result["n_cuts"], command.err) == (1, "")
    expected = tica([X[:400], X[401:900], X[1000:]], 1)[0]
    assert result["timescales_in_rows"] == pytest.approx(expected, rel=1e-4)
    assert np.flatnonzero(pd.read_csv("out.csv").slow_1.isna()).tolist() == [400]
    np.save("a.npy", frame.to_numpy())
    assert "--gaps split" in command("slow a.npy", 1)


def test_series_with_different_steps_are_refused(command):
    for name, step in (("a", 1), ("b", 2)):
        np.savez(name, X=process(step), time=step * np.arange(1500))
    assert "time steps differ" in command("slow a.npz b.npz", 1)
    stated = command("slow a.npz --step 2ps --save m --json")
    assert "20 ps in a.npz:X, and 2 ps" in command("slow a.npz --model m --step 20ps", 1)
    applied = command("slow b.npz --model m --step 0.002ns --json")
    assert (applied["timescales"], applied["time_unit"]) == (stated["timescales"], "ps")
    assert stated["timescales"] == pytest.approx(2 * np.array(stated["timescales_in_rows"]))


def test_a_jump_ends_a_series_and_arrays_are_written_as_arrays(command):
    X = process(0)
    frame = logged("a.csv", X)
    frame.iloc[np.r_[:400, 450:452, 500:1500]][::-1].to_csv("a.csv")
    logged("b.csv", X[:50])
    for name in ("out.csv", "out.npy", "out.npz"):
        command(f"slow a.csv b.csv --delays 3 -o {name}")
    table = pd.read_csv("out.csv")[["slow_1", "slow_2"]]
    assert np.flatnonzero(table.slow_1.isna()).tolist() == [1000, 1001]
    np.testing.assert_allclose(np.load("out.npy"), table)
    with np.load("out.npz") as archive:
        np.testing.assert_allclose(archive["arr_1"], table[1402:])
    assert "--force" in command("slow a.csv -o out.npy", 1)
    assert "--force" in command("slow a.csv -o b.csv", 1)
    command("slow a.csv -o out.csv")


def test_angles_are_named_by_plumed_or_by_the_user(command):
    psi, d = np.angle(np.exp(0.5j * process(0)[:, 0])), process(1)[:, 2]
    header = "#! FIELDS time psi d\n#! SET min_psi -pi\n#! SET max_psi pi"
    np.savetxt("COLVAR", np.column_stack([np.arange(1500), psi, d]), header=header, comments="")
    pd.DataFrame({"psi": np.degrees(psi), "d": d}).to_csv("a.csv", index=False)
    expected = pytest.approx(tica([np.column_stack([np.sin(psi), np.cos(psi), d])], 1)[0], rel=1e-4)
    assert "--periodic" in command("slow a.csv", 1)
    for line in ("COLVAR", "a.csv --periodic PSI", "a.csv --periodic psi=360,d=none"):
        assert command(f"slow {line} --json")["timescales"] == expected


def test_the_summary_names_the_principal_components(command):
    np.save("a.npy", process(0))
    assert "2 slow features of 2 principal components, at lag 1" in command("slow a.npy --pca 2")


def test_a_model_from_a_data_frame_takes_a_file(command):
    frame = logged("a.csv", process(0)).reset_index()
    model = TemporalQSFA().fit(frame)
    model.save("m")
    assert "minutes" in command("slow a.csv --model m -o out.npy")
    np.testing.assert_allclose(np.load("out.npy"), model.transform(frame))


def test_the_report_refits_at_each_lag_and_keeps_text_as_text(command):
    logged("a.csv", X := process(0))
    command("slow a.csv --lag 2 --report r.html --save m")
    logged("short.csv", X[:300])
    page = Path("r.html").read_text()
    assert (page.count("<img"), "<b>" in page, "&lt;b&gt;heat" in page) == (2, False, True)
    lags, timescales = timescales_by_lag(load("m"), read_series("short.csv"))
    assert lags[0] < 2 < lags[-1]
    assert timescales[2, 0] == pytest.approx(tica([X[:300]], lags[2])[0][0], rel=1e-4)


def test_a_long_line_is_thinned_without_losing_its_spikes():
    values = np.random.default_rng(0).normal(size=100_001)
    values[[777, 100_000]], values[5000:6000] = (50, -50), np.nan
    assert {777, 100_000} < set(rows := _outline(values))
    assert len(rows) <= 2000


def test_the_monitor_finds_a_fault_and_its_variable(command):
    faulty = process(2)
    faulty[1000:, 1] += 30
    for name, X in (("train", process(0)), ("normal", process(1)), ("new", faulty)):
        logged(f"{name}.csv", X)
    fitting = "--train train.csv --calibrate normal.csv --components 2 --delays 2"
    result = command(f"monitor new.csv normal.csv {fitting} --save m -o out.csv --json")
    new, normal = result["series"]
    assert normal["alarm_rate"] == pytest.approx(0.01, abs=0.001)
    assert (new["alarm_runs"][-1], next(iter(new["contributions"]))) == ([1001, 1500], "=level")
    table = pd.read_csv("out.csv")[:1500]
    above = (table[list(result["limits"])] > pd.Series(result["limits"])).any(axis=1)
    assert np.isnan(table.alarm[0])
    assert (table.alarm == above)[1:].all()
    assert (table.alarm.sum(), table.top_variable[1200]) == (new["n_alarms"], "'=level")
    assert command("monitor new.csv --model m --json")["series"] == [new]
    text = command("monitor new.csv --model m --statistic s2 --contributions c.csv --report r.html")
    assert "s2 above" in text
    assert pd.read_csv("c.csv").iloc[5:, 3:].sum(axis=1).tolist() == pytest.approx(table.s2[5:])
    assert Path("r.html").read_text().count("<img") == 2
    assert "--calibrate" in command("monitor new.csv --model m --false-alarms 0.1", 1)


def test_the_monitor_judges_a_row_by_the_sensors_that_still_report(command):
    logged("train.csv", process(0)).assign(valve=1).to_csv("train.csv")
    new = logged("new.csv", process(2, 300)).assign(valve=1)
    new.iloc[200:, 3] = 0
    new.assign(flow="Bad").to_csv("new.csv")
    [found] = command("monitor new.csv --train train.csv --report r.html --json")["series"]
    assert (found["alarm_runs"][-1], found["n_judged"]) == ([201, 300], 300)
    assert found["contributions"]["valve"] > 0.9


def test_without_other_normal_data_the_limits_come_from_rows_that_the_fit_left_out(command):
    np.save("train.npy", X := process(0))
    assert "last third" in command("monitor --train train.npy --false-alarms 0.1 --save m")
    monitor = load("m")
    assert monitor.estimator_.timescales_ == pytest.approx(tica([X[:1000]], 1)[0], rel=1e-4)
    assert np.mean(monitor.predict(X[1000:]) == -1) == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("slow missing.csv", "no file missing.csv"),
        ("slow a.npy --lag 0", "--lag"),
        ("slow a.npy --lag 5000", "lag"),
        ("slow a.npy --gaps fill", "raise or split"),
        ("slow a.npy --step soon", "like 0.5 or 2ps"),
        ("slow a.npy --columns 4", "1 to 3"),
        ("slow a.npy --sheet 2", "does not apply"),
        ("slow a.npy -o a.npy", "a.npy"),
        ("slow a.npy -o x --save x", "same file"),
        ("slow a.npy --periodic 7", "The variables are"),
        ("slow a.npy --periodic 1=long", "such as 360"),
        ("slow wide.npy", "--transpose"),
        ("slow a.npy -o - --json", "both be printed"),
        ("monitor a.npy", "--train"),
        ("monitor --train a.npy", "file to watch"),
        ("monitor a.npy --train a.npy --statistic q", "t2_rest"),
        ("monitor a.npy --train a.npy --false-alarms 0.0001", "raise --false-alarms"),
    ],
)
def test_mistakes_are_named_in_one_line(command, line, message):
    np.save("a.npy", process(0))
    np.save("wide.npy", process(0, 40).T)
    assert message in (error := command(line, 1))
    assert error.count("\n") == 1


def test_a_short_record_gives_more_of_its_rows_to_the_limits(command):
    np.save("train.npy", X := process(0, 500))
    assert "last 50%" in command("monitor --train train.npy --save m")
    assert load("m").estimator_.timescales_ == pytest.approx(tica([X[:250]], 1)[0], rel=1e-4)
