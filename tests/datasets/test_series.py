"""Time series from tables and arrays, and their clocks."""

import numpy as np
import pandas as pd
import pytest

from qsfa_pl.datasets import read_series
from qsfa_pl.errors import DataError

N = 40
X = np.random.default_rng(0).normal(size=(N, 2)).round(3)
FRAME = pd.DataFrame(X, columns=["a", "b"])
TIMES = 0.25 * np.arange(N)


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "series").write_text(text)
        [series] = read_series(tmp_path / "series", **options)
        return series

    return run


def dated(frequency, form="%Y-%m-%d %H:%M:%S", start="2024-01-30"):
    stamps = pd.date_range(start, periods=N, freq=frequency).strftime(form)
    return FRAME.assign(when=stamps).to_csv(index=False)


def spaced(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in np.column_stack(columns))


AUTUMN = pd.date_range("2024-10-26 20:00", periods=N, freq="h", tz="Europe/Berlin")
CLOCKS = {
    "named": (FRAME.assign(time=TIMES).to_csv(index=False), 0.25, None),
    "unit": (FRAME.assign(**{"Time [ms]": TIMES}).to_csv(index=False), 0.25, "ms"),
    "suffix and index": (FRAME.assign(t_ns=TIMES).to_csv(), 0.25, "ns"),
    "frame and time": (FRAME.assign(frame=range(N), time=TIMES).to_csv(index=False), 0.25, None),
    "commas": (FRAME.assign(time=TIMES).to_csv(index=False, sep=";", decimal=","), 0.25, None),
    "no header": (spaced(TIMES, X), 0.25, None),
    "PLUMED": ("#! FIELDS time a b\n#! SET min_a -pi\n" + spaced(TIMES, X), 0.25, None),
    "GROMACS": ('# gmx\n@    xaxis  label "Time (ps)"\n@TYPE xy\n' + spaced(TIMES, X), 0.25, "ps"),
    "ISO": (dated("15min"), 15, "minutes"),
    "fractions": (dated("20ms", "%Y-%m-%dT%H:%M:%S.%fZ"), 0.02, "seconds"),
    "daylight saving": (FRAME.set_index(AUTUMN).to_csv(), 1, "hours"),
    "American": (dated("3h", "%m/%d/%Y %I:%M %p"), 3, "hours"),
    "day first": (dated("D", "%d/%m/%Y"), 1, "days"),
    "German": (dated("7D", "%d.%m.%Y"), 7, "days"),
    "months": (dated("MS", "%Y-%m-%d"), 1, "months"),
    "over midnight": (dated("2h", "%H:%M"), 2, "hours"),
    "compact": (dated("h", "%Y%m%d%H%M"), 1, "hours"),
    "compact days": (dated("D", "%Y%m%d").replace("when", "DATE"), 1, "days"),
    "compact with T": (dated("30s", "%Y%m%dT%H%M%SZ"), 30, "seconds"),
    "Excel": (
        FRAME.assign(Time=(45321 + np.arange(N) / 144).round(8)).to_csv(),
        10,
        "minutes",
    ),
    "Excel's days": (FRAME.assign(Date=45321 + np.arange(N)).to_csv(index=False), 1, "days"),
    "no Excel": (FRAME.assign(time=45321 + TIMES).to_csv(index=False), 0.25, None),
    "calendar": (
        dated("h", "%Y;%m;%d;%H").replace(";", ",").replace("when", "yr,mo,dy,hr"),
        1,
        "hours",
    ),
    "working days": (dated("B", "%Y-%m-%d"), 1, "days"),
    "units": (
        FRAME.assign(time=TIMES).to_csv(index=False).replace("\n", "\nbar,1,[s]\n", 1),
        0.25,
        "s",
    ),
    "last column": (spaced(X, TIMES), 0.25, None),
    "date and time apart": (dated("2h").replace(" ", ",").replace("when", "d,h"), 2, "hours"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", CLOCKS)
def test_the_time_gives_the_step_and_is_no_variable(read, form):
    text, step, unit = CLOCKS[form]
    series = read(text)
    assert series.X.tolist() == X.tolist()
    assert (series.clock.step, series.clock.unit) == (pytest.approx(step, rel=1e-5), unit)
    assert not len(series.clock.breaks)


def test_dates_in_a_workbook(tmp_path):
    FRAME.assign(at=pd.date_range("2024-01-01", periods=N, freq="6h")).to_excel(tmp_path / "a.xlsx")
    [series] = read_series(tmp_path / "a.xlsx")
    assert (series.X.tolist(), series.clock.step, series.clock.unit) == (X.tolist(), 6, "hours")
    assert series.clock.times[5] == np.datetime64("2024-01-02T06:00")


def test_variables_are_not_taken_for_the_time(read):
    assert read(FRAME.rename(columns={"a": "T"}).to_csv(index=False)).columns == ["T", "b"]
    assert read(spaced(np.sin(0.01 * np.arange(N)), X)).clock is None
    assert read(spaced(TIMES, X), time=False).X.shape == (N, 3)
    assert read(spaced(X, TIMES), columns=["1-3"]).X.shape == (N, 3)
    assert read(spaced(X, TIMES), time="3").clock.step == 0.25


def test_jumps_are_found_and_integers_stay_exact(read):
    times = 1_700_000_000_123_456_789 + 1000 * np.r_[0:10, 15:35, 30:40]
    clock = read(FRAME.assign(time=times).to_csv(index=False)).clock
    assert (clock.step, clock.breaks.tolist()) == (1000, [10, 30])
    assert clock.labels.tolist() == times.tolist()


def test_plumeds_header_tells_periods_biases_and_walkers(read):
    header = "#! FIELDS time psi m.bias x m.rct walker\n#! SET min_psi -pi\n#! SET max_psi pi\n"
    header += "#! SET min_x -2.5\n#! SET max_x 1.5\n"
    turn, walker = np.divmod(np.arange(N), 2)
    series = read(header + spaced(turn, X[:, 0], TIMES**2, X[:, 1], TIMES**3, walker))
    assert (series.columns, series.periods) == (["psi", "x"], {0: 2 * np.pi, 1: 4})
    assert series.timing.order.tolist() == [*range(0, N, 2), *range(1, N, 2)]
    assert series.clock.breaks.tolist() == [N // 2]
    assert read(header + spaced(TIMES, X, X, 0 * TIMES), columns=["m.bias"]).columns == ["m.bias"]


def test_ambiguous_dates_need_the_user(read):
    text = "date,a\n01/01/2024,1.5\n01/02/2024,2\n01/03/2024,0\n"
    with pytest.raises(DataError, match="--day-first or --month-first"):
        read(text)
    assert read(text, day_first=True).clock.unit == "months"
    assert read(text, day_first=False).clock.unit == "days"


def test_columns_by_name_number_range_and_pattern(read):
    values = np.random.default_rng(1).normal(size=(N, 4)).round(3)
    text = "#! FIELDS time p.x p.y ene Bias\n" + spaced(TIMES, values)
    for columns, places in {"bias,p.x": [3, 0], "p.*": [0, 1], "2,4-5": [0, 2, 3]}.items():
        assert read(text, columns=[columns]).X.tolist() == values[:, places].tolist()
    assert read(text, ignore=["p.*"]).columns == ["ene", "Bias"]
    with pytest.raises(DataError, match=r"no column 'enee'. Is it 'ene'"):
        read(text, columns=["enee"])


def test_a_layout_finds_the_same_variables(read):
    layout = read(FRAME.assign(time=TIMES).to_csv(index=False)).layout
    other = read(FRAME.assign(note="x")[["note", "b", "a"]].to_csv(index=False), layout=layout)
    assert other.X.tolist() == read(spaced(X), layout=layout).X.tolist() == X.tolist()
    with pytest.raises(DataError, match="4 columns, but the training data had 3"):
        read(spaced(X, X), layout=layout)


def test_missing_values_are_refused_by_row_or_kept(read):
    text = "a,b\n1.5,2\n3,\n4,NaN\n5,6\n"
    with pytest.raises(DataError, match=r"row 3, column 'b'.*--gaps split"):
        read(text)
    assert np.isnan(read(text, allow_gaps=True).X).sum(axis=1).tolist() == [0, 1, 1, 0]
    for word in ("Bad", "I/O Timeout", "[-11059] No Good Data", "#DIV/0!", "---"):
        assert np.isnan(read(text.replace("NaN", word), allow_gaps=True).X[2, 1])
    assert read(text.replace("NaN", "Overflow"), allow_gaps=True).X[2, 1] == np.inf
    with pytest.raises(DataError, match="'12 kg' is not a number"):
        read(text.replace("NaN", "12 kg"), allow_gaps=True)
    series = read(FRAME.assign(note="fine", open="50%").to_csv(index=False))
    assert (series.columns, series.left_out, series.X[0, 2]) == (["a", "b", "open"], ["note"], 0.5)


def test_only_a_wide_file_is_transposed(read):
    for values in (X, X.T):
        assert read(spaced(values), transpose=True).X.tolist() == X.tolist()


def test_npy_stays_a_memory_map(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([TIMES, X]))
    [series] = read_series(tmp_path / "a.npy")
    assert isinstance(series.X, np.memmap)
    assert (series.X.tolist(), series.clock.step) == (X.tolist(), 0.25)


def test_npz_holds_series_or_columns(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, X[:, 0], X[:, 1])
    assert [series.X.shape for series in read_series(path)] == [(N, 1), (N, 1)]
    np.savez(path, a=X[:, 0], b=X[:, 1], t=TIMES)
    [series] = read_series(path)
    assert (series.X.tolist(), series.columns, series.clock.step) == (X.tolist(), ["a", "b"], 0.25)
    np.savez(path, first=X, second=X[:7], force=X[:, 0])
    with pytest.raises(DataError, match="--ignore"):
        read_series(path)
    assert [len(series.X) for series in read_series(path, ignore=["force"])] == [N, 7]


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.zeros((3, 4, 5)), "not a series"), (np.array([X, None], dtype=object), "pickled")],
)
def test_other_arrays_are_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(DataError, match=message):
        read_series(tmp_path / "a.npy")


def test_a_variable_of_the_layout_cannot_be_ignored(read):
    layout = read(text := FRAME.to_csv(index=False)).layout
    with pytest.raises(DataError, match="takes column 'a'"):
        read(text, layout=layout, ignore=["a"])


@pytest.mark.parametrize("rate", [64, 52, 90])
def test_times_that_are_printed_coarsely_keep_their_rate(read, rate):
    frame = pd.DataFrame({"time": np.r_[:600, 700:1000] / rate, "a": np.sin(np.arange(900))})
    clock = read(frame.round(2).to_csv(index=False)).clock
    assert (clock.step, clock.breaks.tolist()) == (pytest.approx(1 / rate, rel=0.01), [600])


def test_seconds_since_midnight_are_not_excels_days(read):
    assert read(FRAME.assign(timestamp=30_000 + np.arange(N)).to_csv()).clock.unit is None


def test_dates_that_are_not_the_time_are_left_out(read):
    series = read(dated("10s", "%Y-%m-%d %H:%M"), time=False)
    assert (series.X.tolist(), series.clock, series.left_out) == (X.tolist(), None, ["when"])
