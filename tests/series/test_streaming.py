"""However the frames arrive, they give the statistics of their pairs and of no others."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError

from qsfa_pl import TemporalQSFA
from qsfa_pl.estimators.training.slow_model import Problem
from qsfa_pl.series import streaming
from qsfa_pl.series.frames import Frames, Variables
from qsfa_pl.series.statistics import Embedding, Statistics
from tests.series.examples import expanded, mixed, tica

X = mixed(1200, memories=(0.98, 0.9, 0.0))
SETTINGS = {"n_components": 1, "lag": 3, "delays": 2, "degree": 2}


@pytest.fixture(autouse=True, scope="module")
def small_pieces():
    """So that short series already span many pieces and tasks."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_PIECE_ENTRIES": 1, "_FEWEST_ROWS": 7, "_PIECES_IN_TASK": 4}.items():
            patch.setattr(streaming, name, value)
        yield


@given(
    lag=st.integers(1, 12),
    delays=st.integers(1, 3),
    degree=st.integers(1, 3),
    cuts=st.sets(st.integers(1, 199), max_size=8) | st.just({1, 2, 3, 5, 8, 13, 14, 15, 16}),
    gaps=st.sets(st.integers(0, 199), max_size=4),
    quiet_start=st.booleans(),
)
def test_any_chunks_with_any_gaps_give_the_covariances_of_the_whole_runs(
    lag, delays, degree, cuts, gaps, quiet_start
):
    x = X[:200, :2].copy()
    if quiet_start:  # the first batches are far away, with a tiny spread and a constant column
        x[:20] = 30 + x[:20] * [1e-9, 0]
    x[list(gaps), 0] = np.nan
    statistics = Statistics.empty(Embedding(lag, delays, degree, None), both := Variables.plain(2))
    for chunk in np.split(x, sorted(cuts)):
        statistics = statistics.including([Frames(chunk, both, "split")], continues=True)
    problem = Problem(statistics.training_set())

    runs = [run[np.isfinite(run[:, 0])] for run in np.split(x, sorted(gaps))]
    rows = [problem.features(expanded(run, delays)) for run in runs if len(run) >= lag + delays]
    first, second = np.vstack([f[:-lag] for f in rows]), np.vstack([f[lag:] for f in rows])
    both, steps = np.vstack([first, second]), second - first
    assert statistics.linear.count == len(first)
    np.testing.assert_allclose(both.std(axis=0), 1, atol=1e-9)
    np.testing.assert_allclose(problem.X.gram.dense(), both.T @ both / len(both), atol=1e-9)
    np.testing.assert_allclose(problem.Xdot.gram.dense(), steps.T @ steps / len(steps), atol=1e-9)


def test_partial_fit_starts_a_new_series_unless_it_continues():
    chunks = np.split(X, [2, 3, 400])
    joined, apart = TemporalQSFA(**SETTINGS), TemporalQSFA(**SETTINGS)
    with pytest.raises(NotFittedError, match="leave no pairs"):
        joined.partial_fit(chunks[0]).transform(X)
    for chunk in chunks[1:]:
        joined.partial_fit(chunk, continues=True, solve=chunk is chunks[-1])
    apart.partial_fit(chunks[3], solve=False).partial_fit(chunks[:3])
    assert joined.delta_values_[0] == pytest.approx(tica([X], 3, 2, 2)[0][0], rel=1e-8)
    assert apart.delta_values_[0] == pytest.approx(tica(chunks, 3, 2, 2)[0][0], rel=1e-8)
    with pytest.raises(ValueError, match="lag has changed since the first batch"):
        joined.set_params(lag=4).partial_fit(X)


def test_batches_at_a_high_degree_give_the_model_of_one_fit():
    x = np.tanh(X[:, :1] / 10)
    batches = TemporalQSFA(1, degree=24).partial_fit(x[:600], solve=False)
    found = batches.partial_fit(x[600:], continues=True, solve=False)._state.statistics
    powers = np.vander(found.reduction(x)[:, 0], 25, increasing=True)[:, 1:]
    np.testing.assert_allclose(
        found.expanded.mean, (powers[1:] + powers[:-1]).mean(0) / 2, atol=1e-9
    )


def test_a_linear_pca_does_not_depend_on_the_first_batch():
    batches = [X[:300] * [50, 0, 0], X[300:]]
    model = TemporalQSFA(1, n_pca=2).partial_fit(batches[0], solve=False).partial_fit(batches[1])
    assert model.delta_values_ == pytest.approx(TemporalQSFA(1, n_pca=2).fit(batches).delta_values_)


def test_above_degree_1_a_first_batch_that_misleads_the_pca_is_refused():
    def after(first, n_pca):
        model = TemporalQSFA(1, n_pca=n_pca, degree=2).partial_fit(first, solve=False)
        return model.partial_fit(X[50:])

    with pytest.raises(ValueError, match="first batch fixes the principal axes"):
        after(X[:50] * [1e-6, 1e-6, 1e-3], n_pca=1)
    with pytest.raises(ValueError, match="fewer than n_pca=2 independent"):
        after(X[:50] * [1, 0, 0], n_pca=2)
    expected = tica([X[:50] / 100, X[50:]], degree=2)[0][0]  # all axes together lose nothing
    assert after(X[:50] / 100, n_pca=3).delta_values_[0] == pytest.approx(expected, rel=1e-7)


def test_gaps_are_refused_by_row_or_split_the_series():
    holed = X.copy()
    holed[[500, 502, 811], [1, 0, 2]] = np.nan
    model = TemporalQSFA(**SETTINGS)
    with pytest.raises(ValueError, match=r"Row 500 of series 1 .* column 1.*gaps='split'"):
        model.fit([X, holed])
    with pytest.raises(ValueError, match=r"Row 1 of X .* NaN"):
        model.partial_fit(holed[499:501], continues=True)
    runs = [X[:500], X[503:811], X[812:]]
    found = model.set_params(gaps="split").fit_transform(holed)
    assert model.delta_values_[0] == pytest.approx(tica(runs, 3, 2, 2)[0][0], rel=1e-8)
    assert np.flatnonzero(np.isnan(found)).tolist() == [500, 501, 502, 811]
    np.testing.assert_allclose(found[np.isfinite(found)], np.vstack(model.transform(runs))[:, 0])
    holed[900, 0] = np.inf
    with pytest.raises(ValueError, match=r"Row 900 of X .* infinity"):
        model.transform(holed)


def test_frames_maps_and_dask_arrays_give_the_same_model(tmp_path):
    array = pytest.importorskip("dask.array")
    single = X.astype(np.float32)
    np.save(tmp_path / "x.npy", single)
    lazy = array.from_array(single, chunks=((1, 2, 497, 0, 700), 2))
    values, _ = tica([single.astype(float)], 3, 2, 2)
    expected = TemporalQSFA(**SETTINGS).fit_transform(single)
    for one in (pd.DataFrame(single), np.load(tmp_path / "x.npy", mmap_mode="r"), lazy):
        model = TemporalQSFA(**SETTINGS).fit([one, single] if one is lazy else one)
        assert model.delta_values_[0] == pytest.approx(values[0], rel=1e-8)
        assert model.score(one) == pytest.approx(1 + (1 - values[0] / 2) ** 2)
        np.testing.assert_allclose(model.transform(one), expected, atol=1e-7)
    assert isinstance(model.inverse_transform(model.transform(lazy)), array.Array)
    single[900, 1] = np.nan
    with pytest.raises(ValueError, match="Row 900 of X"):
        model.fit(array.from_array(single, chunks=250))


def test_memory_does_not_grow_with_the_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "_FEWEST_ROWS", 500)
    peaks = []
    for n in (10_000, 100_000):
        np.save(path := tmp_path / f"{n}.npy", np.resize(X, (n, 30)).astype(np.float32))
        frames = np.load(path, mmap_mode="r")
        tracemalloc.start()
        TemporalQSFA(delays=2).partial_fit(frames, solve=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < frames.nbytes / 3
    assert peaks[1] < peaks[0] + frames.nbytes / 6
