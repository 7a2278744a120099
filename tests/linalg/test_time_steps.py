"""Where the times of a series jump, and where they only jitter."""

import numpy as np
import pandas as pd
import pytest

from qsfa_pl.linalg.time_steps import is_clock, stretch_lengths, timing_of

N = 2000
K = np.arange(N)
NOISE = np.random.default_rng(0).uniform(-1, 1, N)


@pytest.mark.parametrize(
    "times",
    [
        60 * (K + 0.3 * NOISE),
        60 * (K + 0.8 * (K % 50 == 7)),
        (60 * K + 3 * NOISE).round().astype(int),
        1_700_000_000_123_456_789 + 60 * K,
    ],
    ids=["jitter", "late rows", "whole seconds", "beyond a float's digits"],
)
def test_jitter_is_no_jump(times):
    found = timing_of(times)
    assert (found.order, found.breaks.tolist(), found.is_even) == (None, [], True)
    assert found.step.size == pytest.approx(60, rel=1e-3)


@pytest.mark.parametrize(("jitter", "share"), [(0, 0.01), (0.1, 0.01), (0, 0.6)])
def test_every_missing_row_is_a_jump(jitter, share):
    kept = K[np.random.default_rng(1).random(N) > share]
    found = timing_of(kept + jitter * NOISE[kept])
    assert found.breaks.tolist() == (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()
    assert found.step.size == pytest.approx(1, rel=0.01)


def test_a_restart_a_repeat_and_a_missing_time_end_a_stretch():
    times = np.r_[0:20, 0:20, 19:30, np.nan, 31:40]
    assert timing_of(times).breaks.tolist() == [20, 40, 51, 52]


@pytest.mark.parametrize("frequency", ["B", "MS", "YS", "W"])
@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_a_calendar_is_even_by_its_own_count(frequency, zone):
    dates = pd.date_range("1990-01-03", periods=200, freq=frequency, tz=zone)
    assert not len(timing_of(dates.values).breaks)
    assert timing_of(dates.delete(70).values).breaks.tolist() == [70]


def test_rows_are_put_in_order_or_refused():
    shuffled = np.argsort(NOISE)
    assert (shuffled[timing_of(0.5 * shuffled).order] == K).all()
    assert (timing_of(K[::-1]).order == K[::-1]).all()
    turns = timing_of(K // 2, labels=K % 2)
    assert (turns.order.tolist(), turns.breaks.tolist()) == ([*K[::2], *K[1::2]], [N // 2])
    for times, message in (
        (K // 3, "same time"),
        (shuffled // 2, "same time"),
        (NOISE, "no order"),
    ):
        with pytest.raises(ValueError, match=message):
            timing_of(times)


def test_a_clock_is_told_from_a_smooth_variable():
    assert all(map(is_clock, [K, -K, (K / 3).round(2), K % 40, K + 500 * (K > 5)]))
    assert not any(map(is_clock, [np.sin(K / 300), np.cumsum(1 + NOISE), K % 4, 0 * K, K[:5]]))


def test_the_lengths_of_a_frames_stretches():
    frame = pd.DataFrame({"a": NOISE, "b": NOISE[::-1]}, pd.date_range("2024", periods=N, freq="h"))
    holed = frame.drop(frame.index[100:300])
    assert stretch_lengths([holed, frame]) == [100, N - 300, N]
    assert stretch_lengths(pd.concat({"x": frame[:50], "y": frame[50:]})) == [50, N - 50]
    assert stretch_lengths(holed.reset_index(drop=True)) == [N - 200]
    assert stretch_lengths(frame.to_numpy()) is None
    with pytest.raises(ValueError, match="'t' is a clock"):
        stretch_lengths(frame.assign(t=K))
    with pytest.raises(ValueError, match="out of order"):
        stretch_lengths(frame[::-1])
