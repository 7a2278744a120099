"""`DirectClassifier(expansion="tensor")`, against dense kernels and scikit-learn."""

import pickle

import numpy as np
import pennylane as qp
import pytest
from sklearn.datasets import load_digits, load_wine, make_moons
from sklearn.decomposition import PCA
from sklearn.kernel_ridge import KernelRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import qsfa_pl
from qsfa_pl import DirectClassifier
from qsfa_pl.analysis import estimate_resources
from qsfa_pl.direct import tensor
from qsfa_pl.direct.emulator import kernel, kernel_filters, kronecker
from qsfa_pl.errors import DataError, TooLargeError
from tests.kernel_oracles import kernel_scores, unit

RNG = np.random.default_rng(0)
X = RNG.normal(size=(160, 3)) * [3, 2, 1] + 10
Y = np.where((X[:, 0] - 10) * (X[:, 1] - 10) > 0, "same", np.where(X[:, 2] > 10, "up", "down"))
TRAIN, TEST = slice(120), slice(120, None)


def model(**params):
    return DirectClassifier(**{"degree": 3, "depth": 61, "expansion": "tensor"} | params)


def short_rows(transformer):
    Z = transformer.fit(X[TRAIN]).transform(X)
    Z /= np.sqrt(np.square(Z[TRAIN]).sum(axis=1).mean())
    return unit(np.column_stack([Z, np.ones(len(Z))]))


def expected_scores(transformer):
    U = short_rows(transformer)
    return unit(np.abs(kernel_scores(U[TRAIN], Y[TRAIN], U[TEST], 3, 61)))


@pytest.fixture
def no_solving(monkeypatch):
    return lambda: monkeypatch.delattr(kronecker, "solve")


@parametrize_with_checks([DirectClassifier(degree=2, depth=41, expansion="tensor")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("n_pca", "transformer"), [(None, StandardScaler()), (2, PCA(2))])
def test_scores_are_those_of_the_kernel(n_pca, transformer):
    result = model(n_pca=n_pca).fit(X[TRAIN], Y[TRAIN]).classify(X[TEST])
    np.testing.assert_allclose(result.scores, expected_scores(transformer), atol=1e-8)
    assert result.report.method == "emulator, exact polynomials"
    assert "polynomial expansion" not in result.report.classical_steps


@pytest.mark.parametrize("cause", ["asked", "asked after fit", "too costly"])
def test_the_ideal_target_is_kernel_ridge_regression_and_is_named(cause, monkeypatch):
    if cause == "too costly":
        for name, value in {"DENSE": 50, "_SAMPLE": 32, "_AFFORDABLE": 1}.items():
            monkeypatch.setattr(kernel_filters, name, value)
    fitted = model(depth=63, polynomials="ideal" if cause == "asked" else "auto")
    fitted.fit(X[TRAIN], Y[TRAIN])
    if cause == "asked after fit":
        fitted.set_params(polynomials="ideal")
    U = short_rows(StandardScaler())
    oracle = KernelRidge(alpha=3 * 120 / (33**2 - 1), kernel="poly", degree=3, gamma=1, coef0=0)
    scores = oracle.fit(U[TRAIN], Y[TRAIN, None] == np.unique(Y)).predict(U[TEST])
    result = fitted.classify(X[TEST])
    np.testing.assert_allclose(result.scores, unit(np.abs(scores)), atol=1e-7)
    assert result.report.method == "emulator, ideal targets"


def test_components_of_standardised_columns_keep_their_own_spread(tmp_path):
    rows = X * [1, 1e3, 1e-2]
    model(n_pca=2, standardize=True).fit(rows[TRAIN], Y[TRAIN]).save(tmp_path / "model.npz")
    scores = qsfa_pl.load(tmp_path / "model.npz").decision_function(rows[TEST])
    expected = expected_scores(make_pipeline(StandardScaler(), PCA(2)))
    np.testing.assert_allclose(scores, expected, atol=1e-8)


def test_a_file_without_spreads_takes_them_from_the_axes(tmp_path):
    model(n_pca=2).fit(X[TRAIN], Y[TRAIN]).save(tmp_path / "model.npz")
    arrays = dict(np.load(tmp_path / "model.npz"))
    del arrays["0.pca_spreads"], arrays["0.pca_scales"]
    np.savez(tmp_path / "fewer.npz", **arrays)
    scores = qsfa_pl.load(tmp_path / "fewer.npz").decision_function(X[TEST])
    np.testing.assert_allclose(scores, expected_scores(PCA(2)), atol=1e-8)


def test_gates_give_the_emulators_votes():
    fitted = model(n_pca=1, degree=2, depth=5).fit(X[:8], Y[:8])
    emulated = fitted.classify(X[8:11])
    gates = fitted.set_params(device="lightning.qubit").classify(X[8:11])
    np.testing.assert_allclose(gates.votes, emulated.votes, atol=1e-9)
    assert "gates" in gates.report.method
    drawing = qp.draw(fitted.circuit(X[8]), level="top")()
    assert "TensorStatePrep" in drawing
    assert "TensorClassScores" in drawing


def test_shots_find_the_exact_labels_and_every_query_is_counted():
    fitted = model().fit(X[TRAIN], Y[TRAIN])
    exact = fitted.predict(X[TEST])
    result = fitted.set_params(shots=240, adaptive=True, random_state=0).classify(X[TEST])
    assert (result.labels == exact).mean() >= 0.9
    assert result.votes.sum() > 0.5 * result.report.shots  # the amplification is well aimed
    copies, encodings, class_sum = 3, 61 * (3 + 1), 1
    assert result.report.qram_queries == result.report.queries * (copies + encodings + class_sum)
    assert fitted.quote(X[TEST]).shots >= result.report.shots


@pytest.mark.parametrize("trial_rows", [2048, 100])
def test_the_depth_is_chosen_on_held_out_rows(trial_rows, monkeypatch):
    monkeypatch.setattr(tensor, "DENSE", trial_rows)
    points, y = make_moons(700, noise=0.03, random_state=0)
    fitted = model(degree=5, depth=None).fit(points[:300], y[:300])
    assert fitted.score(points[300:], y[300:]) > 0.97
    assert fitted.depth_scores_[min(fitted.depth_scores_)] < fitted.depth_scores_[fitted.depth_]
    assert min(fitted.depth_scores_) < fitted.depth_ < max(fitted.depth_scores_) / 4


@pytest.mark.parametrize(("load", "n_pca", "least"), [(load_wine, 6, 0.9), (load_digits, 20, 0.97)])
def test_accuracy_after_pca_whatever_the_units(load, n_pca, least):
    points, y = load(return_X_y=True)
    fitted = model(n_pca=n_pca, depth=None).fit(points[::2], y[::2])
    assert fitted.score(points[1::2], y[1::2]) > least


def test_batches_give_the_model_of_all_rows():
    fitted = model().partial_fit(X[:60], Y[:60], solve=False).partial_fit(X[60:120], Y[60:120])
    Z = StandardScaler().fit(X[TRAIN]).transform(X)
    Z /= np.sqrt(np.square(Z[TRAIN]).sum(axis=1).mean())
    U = unit(np.column_stack([Z, np.ones(len(Z))]))
    expected = unit(np.abs(kernel_scores(U[TRAIN], Y[TRAIN], U[TEST], 3, 61)))
    np.testing.assert_allclose(fitted.decision_function(X[TEST]), expected, atol=1e-8)


def test_batches_do_not_mix_expansions():
    fitted = DirectClassifier(degree=3, depth=5).partial_fit(X, Y)
    with pytest.raises(ValueError, match="only their moments were kept"):
        fitted.set_params(expansion="tensor").partial_fit(X, Y)


@pytest.mark.parametrize("way", ["file", "pickle"])
def test_a_saved_model_answers_without_solving_again(way, tmp_path, no_solving):
    fitted = model(n_pca=2).fit(X[TRAIN], Y[TRAIN])
    fitted.partial_fit(X[TEST], Y[TEST], solve=False)
    fitted.save(tmp_path / "model.npz")
    pickled = pickle.dumps(fitted)
    del fitted
    no_solving()
    loaded = qsfa_pl.load(tmp_path / "model.npz") if way == "file" else pickle.loads(pickled)
    np.testing.assert_allclose(
        loaded.decision_function(X[TEST]), expected_scores(PCA(2)), atol=1e-8
    )
    assert loaded._fitted().training.counts.sum() == len(X)


def test_weights_that_do_not_fit_the_rows_are_damage(tmp_path):
    model().fit(X, Y).save(tmp_path / "model.npz")
    arrays = dict(np.load(tmp_path / "model.npz"))
    [name] = [name for name in arrays if name.endswith("kernel_weights")]
    np.savez(tmp_path / "damaged.npz", **arrays | {name: arrays[name][1:]})
    with pytest.raises(DataError, match="kernel_weights"):
        qsfa_pl.load(tmp_path / "damaged.npz")


def test_a_dask_fit_gives_its_tiles_to_the_scheduler(monkeypatch):
    dask, array = pytest.importorskip("dask"), pytest.importorskip("dask.array")
    monkeypatch.setattr(kernel, "_PANEL", 50)
    for name, value in {"DENSE": 50, "_SAMPLE": 32}.items():
        monkeypatch.setattr(kernel_filters, name, value)
    tasks = []

    def scheduler(graph, keys, **options):
        tasks.extend(key for key in dict(graph) if "panel_products" in str(key))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        fitted = model().fit(array.from_array(X[TRAIN], 50), array.from_array(Y[TRAIN], 70))
        scores = fitted.decision_function(array.from_array(X[TEST], 25)).compute()
    assert len(tasks) >= 6
    np.testing.assert_allclose(scores, expected_scores(StandardScaler()), atol=1e-7)


def test_too_many_rows_are_refused_before_any_is_read():
    array = pytest.importorskip("dask.array")
    rows, labels = array.full((20_000_000, 3), np.nan), np.arange(20_000_000, dtype=np.int8) % 2
    with pytest.raises(TooLargeError, match=r"20,000,000 x 20,000,000 kernel.* hours"):
        model().fit(rows, labels)


def test_a_simulator_refuses_too_many_copies_at_fit():
    with pytest.raises(TooLargeError, match="at least 69 qubits"):
        model(degree=30, device="lightning.qubit").fit(X, Y)


def test_resources_stand_beside_the_classical_expansions():
    cost = estimate_resources(model(degree=2, depth=9).fit(X, Y), X[:20])
    largest = np.unique(Y, return_counts=True)[1].max()
    assert 64 < largest <= 128  # so 7 + 2 address wires
    ours = cost.encodings["tensor"]
    assert (ours.qram_numbers, ours.qubits, ours.queries) == (160 * 4, 9 + 2 * 2, 3)
    # A tree on t wires under c controls has (2**t - 1) 2**c rotations, and t CNOTs fewer.
    assert ours.gates == (2 * 511 - 9) + 2 * (2 * 3 * 512 - 2)
    rows = cost.encodings["classical, rows"]
    assert (rows.qram_numbers, rows.qubits, rows.queries) == (163 * 10, 8 + 4, 2)
    assert rows.gates == (2 * 255 - 8) + (2 * 15 * 256 - 4)
    assert "classical, triangular" in str(cost)
    assert cost.classical_prediction == 160 * (4 + 3)


@pytest.mark.parametrize(
    ("params", "rows", "message"),
    [
        ({"expansion": "quantum"}, X, "'classical' or 'tensor'"),
        ({"expansion": "classical", "polynomials": "ideal"}, X, "expansion='tensor'"),
        ({"polynomials": "ideal", "device": "lightning.qubit"}, X, "qsfa.emulator"),
        ({}, np.ones_like(X), "All rows of X are the same"),
    ],
)
def test_bad_input_is_named(params, rows, message):
    with pytest.raises(ValueError, match=message):
        model(**params).fit(rows, Y)
