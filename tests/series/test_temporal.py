"""TemporalQSFA against deeptime, SciPy and known signals."""

import pickle

import numpy as np
import pandas as pd
import pennylane as qp
import pytest
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from conftest import data_folder
from qsfa_pl import QSFA, TemporalQSFA, load
from qsfa_pl.errors import DataError, TimescaleWarning, TooLargeError
from qsfa_pl.templates import QRAMStatePrep
from tests.series.examples import (
    alanine,
    assert_same_up_to_sign,
    correlation,
    expanded,
    logistic_map,
    mixed,
    tica,
)

SERIES = [mixed(2000), mixed(700, seed=1) + 1, mixed(1100, seed=2)]


@pytest.mark.parametrize(("scaling", "theirs"), [(None, None), ("kinetic", "kinetic_map")])
def test_timescales_features_and_score_equal_deeptimes(scaling, theirs):
    decomposition = pytest.importorskip("deeptime.decomposition")

    def peer(series):
        estimator = decomposition.TICA(lagtime=3, dim=2, scaling=theirs)
        for x in series:
            estimator.partial_fit(x)
        return estimator.fetch_model()

    model, expected = TemporalQSFA(2, lag=3, scaling=scaling).fit(SERIES), peer(SERIES)
    other = [mixed(900, seed=3) - 2, mixed(500, seed=4)]
    np.testing.assert_allclose(model.timescales_, expected.timescales(2), rtol=1e-8)
    assert_same_up_to_sign(model.transform(other[0]), expected.transform(other[0]))
    assert model.score(SERIES) == pytest.approx(expected.score(2), rel=1e-8)
    assert model.score(other) == pytest.approx(expected.score(2, peer(other)), rel=1e-7)


@pytest.mark.parametrize("construction", ["polar", "nested"])
def test_delays_and_monomials_give_scipys_features(construction):
    series = [x[:, :2] for x in SERIES]
    model = TemporalQSFA(2, lag=2, delays=3, degree=2, construction=construction).fit(series)
    values, features = tica(series, lag=2, delays=3, degree=2)
    np.testing.assert_allclose(model.delta_values_, values[:2], rtol=1e-7)
    found = model.transform(series)
    assert [len(one) for one in found] == [len(x) for x in series]
    assert_same_up_to_sign(found[1][2:], features(expanded(series[1], 3, 2))[:, :2])
    assert (found[1][:2] == found[1][2]).all()
    with pytest.raises(ValueError, match="fewer than delays=3 rows"):
        model.transform(series[0][:2])
    assert model.n_pairs_ == sum(len(x) - 4 for x in series)
    assert model.fit_report_.circuits > 5
    assert any("triangular factor of X" in step for step in model.fit_report_.classical_steps)


@pytest.mark.parametrize("degree", [1, 2])
def test_pca_comes_between_the_delays_and_the_monomials(degree):
    stacks = expanded(SERIES[0], delays=2)
    reduced = PCA(3).fit(np.vstack([stacks[:-1], stacks[1:]])).transform(stacks)
    model = TemporalQSFA(2, delays=2, n_pca=3, degree=degree).fit(SERIES[0])
    np.testing.assert_allclose(model.delta_values_, tica([reduced], degree=degree)[0][:2], 1e-7)


def test_recovers_the_force_that_drives_the_logistic_map():
    x, force = logistic_map()
    assert correlation(TemporalQSFA(1, delays=4, degree=2).fit_transform(x), force) > 0.99


@pytest.mark.parametrize(
    ("lag", "degree", "frames"), [(10, 1, 187.8), (10, 4, 224.9), (100, 1, 219.1), (100, 4, 223.8)]
)
def test_alanine_timescales(lag, degree, frames):
    model = TemporalQSFA(1, lag=lag, degree=degree).fit(alanine())
    assert model.timescales_[0] == pytest.approx(frames, rel=1e-3)


def test_dependent_constant_and_rounding_only_columns_change_nothing():
    x = SERIES[0]
    rounding = np.repeat([0.3, 0.1 + 0.2], len(x) // 2)
    padded = np.column_stack([x, x[:, 0] - 2 * x[:, 1], np.full(len(x), 7.0), rounding])
    for degree in (1, 2):
        found = TemporalQSFA(degree=degree).fit(padded).delta_values_
        np.testing.assert_allclose(found, tica([x], degree=degree)[0][:2], rtol=1e-6)


def test_a_column_that_varies_by_single_precision_rounding_changes_nothing():
    x = SERIES[0].astype(np.float32)
    ones = np.repeat([np.float32(1), np.nextafter(np.float32(1), np.float32(2))], len(x) // 2)
    found = TemporalQSFA().fit(np.column_stack([x, ones])).delta_values_
    np.testing.assert_allclose(found, tica([x.astype(float)])[0][:2], rtol=1e-6)


@pytest.mark.parametrize("settings", [{"degree": 2}, {"n_pca": 4}])
def test_offsets_and_units_change_nothing(settings):
    moved = (SERIES[0] + [1e7, 0, -1e5, 3]) * [1, 1e9, 1e-3, 1]
    expected = tica(SERIES[:1], degree=settings.get("degree", 1))[0][:2]
    np.testing.assert_allclose(TemporalQSFA(**settings).fit(moved).delta_values_, expected, 1e-6)


def test_series_without_a_pair_are_left_out_with_a_warning():
    loud = [100 * mixed(5, seed=seed) for seed in range(20)]
    with pytest.warns(TimescaleWarning, match="20 of the 21 series"):
        model = TemporalQSFA(1, lag=4, delays=2).fit([SERIES[0], *loud])
    assert model.delta_values_[0] == pytest.approx(tica(SERIES[:1], lag=4, delays=2)[0][0])
    with pytest.raises(ValueError, match="lag=4 and delays=2 leave no pairs"):
        model.fit(loud)


def test_warns_of_timescales_that_the_data_cannot_resolve():
    with pytest.warns(TimescaleWarning, match="feature 3 of 3 .* shorter than the lag of 4"):
        TemporalQSFA(3, lag=4).fit(SERIES[0])
    with pytest.warns(TimescaleWarning, match="autocorrelation -0.9.*changes sign"):
        TemporalQSFA(2).fit(mixed(memories=(0.9, -0.95)))
    totals = np.cumsum(np.random.default_rng(0).random(2000))
    with pytest.warns(TimescaleWarning, match="feature 1 of 2 .* longer than the 1,999 steps"):
        model = TemporalQSFA(2).fit(np.column_stack([totals, SERIES[0]]))
    assert model.resolved_.tolist() == [False, True]


@pytest.mark.parametrize("lag", [1, 7])
def test_qsfa_gives_the_same_delta_values_as_the_formula(lag):
    short = [x[:60] for x in SERIES]
    expected = tica(short, lag)[0][:1]
    for model in (QSFA(1, lag=lag), TemporalQSFA(1, lag=lag)):
        assert model.fit(short).delta_values_ == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_first_rows_and_the_direction_of_time_do_not_matter(degree):
    x = SERIES[0][:, :3].copy()
    x[0] = -999
    x[:, 2] = 1000.5 + 1e-5 * np.r_[np.zeros(100), mixed(1900, (0.995,))[:, 0]]
    expected = tica([(x - np.median(x, axis=0)) * [1, 1, 1e5]], degree=degree)[0][0]
    for rows in (x, x[::-1]):
        found = TemporalQSFA(1, degree=degree).fit(rows).delta_values_[0]
        assert found == pytest.approx(expected, rel=1e-4)
    x[700] = 1e9
    with pytest.raises(ValueError, match=r"Row 700 of X .* 1e\+09 in column 0"):
        TemporalQSFA(1, degree=degree).fit(x)


def test_a_periodic_column_enters_as_its_sine_and_cosine(tmp_path):
    angle = np.cumsum(np.random.default_rng(0).normal(0, 20, 3000)) % 360 - 180
    frame = pd.DataFrame({"psi": angle, "d": mixed(3000, (0.8,), seed=1)[:, 0]})
    circle = np.column_stack([np.sin(np.radians(angle)), np.cos(np.radians(angle)), frame.d])
    with pytest.raises(ValueError, match=r"'psi' wraps .* periodic={'psi': 360}"):
        TemporalQSFA(1).fit(frame)
    with pytest.raises(ValueError, match=r"periodic={0: 2 \* np.pi}"):
        TemporalQSFA(1).fit(np.radians(frame.to_numpy()) % (2 * np.pi))
    TemporalQSFA(3, delays=2, periodic={"psi": 360}).fit(frame).save(tmp_path / "model")
    model = load(tmp_path / "model")
    assert model.delta_values_ == pytest.approx(tica([circle], delays=2)[0][:3], rel=1e-6)
    assert (model.variables_, model.periodic) == (["sin(psi)", "cos(psi)", "d"], {"psi": 360})
    whole = TemporalQSFA(3, periodic={0: 360}).fit(frame)
    np.testing.assert_allclose(whole.inverse_transform(whole.transform(frame)), frame, atol=1e-6)
    line = TemporalQSFA(1, periodic={"psi": None}).fit(frame)
    assert line.delta_values_[0] == pytest.approx(tica([frame.to_numpy()])[0][0], rel=1e-6)


def test_other_columns_in_the_range_of_an_angle_are_not_refused():
    rng, smooth = np.random.default_rng(0), SERIES[0][:, 0]
    switch = 360.0 * (SERIES[0][:, 1] > 0)
    bounded = np.interp(smooth, [smooth.min(), smooth.max()], [-np.pi, np.pi])
    X = np.column_stack([switch, bounded, rng.uniform(0, 360, len(smooth))])
    assert TemporalQSFA(1).fit(X).variables_ == ["x0", "x1", "x2"]


def test_the_raw_angles_of_alanine_are_refused_or_give_its_timescale():
    with np.load(data_folder("alanine") / "dihedrals.npz") as archive:
        angles = [archive[name] for name in archive]
    with pytest.raises(ValueError, match="wraps around"):
        TemporalQSFA(1, lag=10).fit(angles)
    model = TemporalQSFA(1, lag=10, periodic=dict.fromkeys([0, 1], 2 * np.pi)).fit(angles)
    assert model.timescales_[0] == pytest.approx(187.8, rel=1e-3)


def test_a_feature_that_changes_sign_has_the_timescale_of_its_envelope():
    x = mixed(20_000, memories=(0.9, -0.8))
    with pytest.warns(TimescaleWarning, match="changes sign"):
        model = TemporalQSFA(2).fit(x)
    assert model.eigenvalues_ == pytest.approx([0.9, -0.8], abs=0.01)
    assert model.timescales_ == pytest.approx(-1 / np.log([0.9, 0.8]), rel=0.1)


@pytest.mark.filterwarnings("ignore:.*longer than the")
def test_a_conserved_quantity_has_an_endless_timescale():
    series = [np.column_stack([mixed(300, seed=k), np.full(300, k)]) for k in range(3)]
    assert TemporalQSFA(1).fit(series).timescales_[0] > 1e12
    still = [np.full((5, 1), k) for k in range(3)]
    assert TemporalQSFA(1).fit(still).timescales_[0] > 1e9


@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.TimescaleWarning")
def test_inverse_transform_is_the_regression_on_the_features():
    x = SERIES[0]
    whole = TemporalQSFA(4, scaling="kinetic").fit(x)
    np.testing.assert_allclose(whole.inverse_transform(whole.transform(x)), x, atol=1e-7)
    for settings in ({"degree": 2, "delays": 2}, {"n_pca": 3}):
        model, skip = TemporalQSFA(2, **settings).fit(x), settings.get("delays", 1) - 1
        slow, weights = model.transform(x)[skip:], np.r_[1, np.full(len(x) - skip - 2, 2), 1]
        expected = LinearRegression().fit(slow, x[skip:], sample_weight=weights).predict(slow)
        np.testing.assert_allclose(model.inverse_transform(slow), expected, atol=1e-6)
    with pytest.raises(ValueError, match=r"shape \(n_frames, 2\)"):
        model.inverse_transform(x)


def test_stands_before_a_regressor_and_keeps_a_data_frames_index():
    x, force = logistic_map()
    frame = pd.DataFrame({"x": x[:, 0]}, index=np.arange(len(x)) * 0.5)
    slow = TemporalQSFA(1, delays=4, degree=2).set_output(transform="pandas")
    assert make_pipeline(slow, LinearRegression()).fit(frame, force).score(frame, force) > 0.98
    assert slow.transform(frame).index.equals(frame.index)
    assert slow.get_feature_names_out().tolist() == ["temporalqsfa0"]
    with pytest.raises(ValueError, match="each series on its own"):
        slow.transform([frame, frame])


def test_the_template_passes_each_frame_by_its_slow_features():
    model = TemporalQSFA(2, delays=2).fit(SERIES[0])
    vectors, registers = model.encode(SERIES[0][:6]), model.registers()

    @qp.qnode(qp.device("qsfa.emulator"))
    def success():
        QRAMStatePrep(vectors, registers.feature)
        model.template(registers)
        return qp.probs(registers.flag)

    loaded = np.square(vectors).sum(axis=1) * model.template().normalisation ** 2
    expected = np.square(model.transform(SERIES[0][:6])).sum(axis=1)
    np.testing.assert_allclose(success()[:, 1] * loaded, expected, rtol=1e-3)


@pytest.mark.parametrize("settings", [{}, {"degree": 2, "n_pca": 3, "scaling": "kinetic"}])
def test_a_saved_model_answers_and_continues_alike(settings, tmp_path):
    x = SERIES[0]
    model = TemporalQSFA(2, lag=np.uint8(2), delays=np.int16(2), **settings).fit(x[:900])
    model.partial_fit(x[900:1500], continues=True, solve=False).save(tmp_path / "model.npz")
    copies = [load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))]
    for copy in copies:
        assert copy.n_pairs_ == 897
        assert copy.fit_report_ == model.fit_report_
        np.testing.assert_array_equal(copy.transform(x), model.transform(x))
        assert copy.template().normalisation == pytest.approx(model.template().normalisation)
    model.partial_fit(x[1500:], continues=True)
    for copy in copies:
        assert copy.partial_fit(x[1500:], continues=True).n_pairs_ == len(x) - 3
        np.testing.assert_allclose(copy.delta_values_, model.delta_values_, rtol=1e-9)


def test_a_damaged_file_is_refused(tmp_path):
    TemporalQSFA().fit(SERIES).save(path := tmp_path / "model.npz")
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | {"0.seen.linear_scatter": np.eye(3)})
    with pytest.raises(DataError, match="linear_scatter"):
        load(path)


@pytest.mark.parametrize(
    ("settings", "X", "message"),
    [
        ({"delays": 0}, SERIES, "delays must be a positive integer"),
        ({"n_components": None}, SERIES, "n_components must be a positive integer"),
        ({"scaling": "commute"}, SERIES, "scaling must be 'kinetic'"),
        ({"n_pca": 9, "delays": 2}, SERIES, "largest possible value is 8"),
        ({"n_components": 5}, SERIES, "largest possible value is 4"),
        ({}, [SERIES[0], SERIES[1][:, :3]], "Series 1 of the list: X has 3 features"),
        ({}, [x[:, 0] for x in SERIES], r"\[x\[:, None\] for x in X\]"),
        ({}, iter(SERIES), "partial_fit"),
        ({}, np.ma.masked_greater(SERIES[0], 0), "masked"),
        ({}, SERIES[0][:5], "4 pairs of frames for 4 features"),
        ({}, np.stack([SERIES[0][:50].T] * 30), r"X.transpose\(0, 2, 1\)"),
        ({"periodic": {"psi": 360}}, SERIES, "names the column 'psi'"),
        ({"construction": "stack"}, SERIES, "must be 'nested' or 'polar'"),
        ({"periodic": [0]}, SERIES, "periodic must be a dict"),
        ({}, np.ones((50, 2)), "constant"),
        ({}, SERIES[0] * 1e200, "overflow"),
    ],
)
def test_bad_input_names_its_cause(settings, X, message):
    with pytest.raises(ValueError, match=message):
        TemporalQSFA(**settings).fit(X)


@pytest.mark.parametrize(
    "settings",
    [{"degree": 5, "delays": 30}, {"degree": 2, "delays": 12, "device": "default.qubit"}],
)
def test_too_much_work_is_refused_before_the_data_is_read(settings):
    with pytest.raises(TooLargeError):
        TemporalQSFA(**settings).fit(np.full((100, 4), np.nan))


# With delays a row's features depend on the rows before it, which the checks of order forbid.
@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.TimescaleWarning")
@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.NoGapWarning")
@parametrize_with_checks([TemporalQSFA()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
