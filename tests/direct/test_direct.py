"""`DirectClassifier` against least squares through NumPy's SVD."""

import json
import tracemalloc
from pathlib import Path

import dask.array
import numpy as np
import pennylane as qp
import pytest
from sklearn.datasets import load_digits, load_wine
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from qsfa_pl import DirectClassifier, load, save
from qsfa_pl.direct import depth_search
from qsfa_pl.errors import DataError, TooLargeError
from tests.direct_oracles import filtered_least_squares, with_ones
from tests.oracles import blobs


def wine():
    X, y = load_wine(return_X_y=True)
    return train_test_split(StandardScaler().fit_transform(X), y, random_state=0, stratify=y)


def oracle_scores(X, y, points, depth, n_pca=None, degree=1):
    expand = make_pipeline(
        StandardScaler() if n_pca is None else PCA(n_pca),
        PolynomialFeatures(degree, include_bias=False),
        StandardScaler(),
    ).fit(X)
    weights = filtered_least_squares(with_ones(expand.transform(X)), y, depth)
    scores = np.abs(with_ones(expand.transform(points)) @ weights.T)
    return scores / np.linalg.norm(scores, axis=1, keepdims=True)


def test_check_estimator():
    check_estimator(DirectClassifier())


@pytest.mark.parametrize(("n_pca", "degree", "depth"), [(None, 1, 9), (3, 3, 101), (None, 2, 41)])
def test_scores_are_those_of_filtered_least_squares(n_pca, degree, depth):
    X, y = blobs(sizes=(10, 40, 150))
    model = DirectClassifier(n_pca, degree, depth=depth).fit(X, y)
    expected = oracle_scores(X, y, X[:30] + 0.1, depth, n_pca, degree)
    np.testing.assert_allclose(model.decision_function(X[:30] + 0.1), expected, atol=1e-9)
    np.testing.assert_allclose(model.predict_proba(X[:30] + 0.1), expected**2, atol=1e-9)


@pytest.mark.parametrize("encoding", ["triangular", "rows"])
def test_gates_give_the_emulators_votes(encoding):
    X, y = blobs(sizes=(3, 5, 4), d=3)
    model = DirectClassifier(depth=7, encoding=encoding).fit(X, y)
    emulated, circuit = model.classify(X[:3]), model.circuit(X[0])
    on_gates = model.set_params(device="lightning.qubit").classify(X[:3])
    assert emulated.report.method == "emulator, exact polynomials"
    assert on_gates.report.method.startswith("gates")
    assert on_gates.report.qubits == {"triangular": 6, "rows": 7}[encoding]
    np.testing.assert_allclose(on_gates.votes, emulated.votes, atol=1e-9, rtol=0)
    np.testing.assert_allclose(on_gates.scores, oracle_scores(X, y, X[:3], 7), atol=1e-9)
    for probs in (circuit(), model.circuit(X[0])()):
        np.testing.assert_allclose(probs[:3], emulated.votes[0], atol=1e-9, rtol=0)


def test_the_template_and_the_encoded_rows_work_in_a_circuit_of_ones_own():
    X, y = blobs(d=3)
    model = DirectClassifier(depth=5).fit(X, y)

    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        qp.StatePrep(model.encode(X[:1])[0], ["e", "f"], normalize=True)
        model.template(list("abcdef"))
        return qp.probs(list("abcdef"))

    votes = circuit()[:3]
    np.testing.assert_allclose(votes / votes.sum(), oracle_scores(X, y, X[:1], 5)[0] ** 2)


def test_a_rare_class_is_neither_favoured_nor_lost_by_the_votes():
    y = np.repeat([0, 1], [950, 50])
    X = np.random.default_rng(0).normal(size=(1000, 2)) + np.outer(y, [8, 0])
    model = DirectClassifier(depth=31, shots=2000, random_state=0).fit(X, y)
    assert model.score(X, y) > 0.99
    expected = oracle_scores(X, y, X, 31) ** 2
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=0.06)


def test_every_shot_and_round_is_counted():
    X, X_test, y, _ = wine()
    model = DirectClassifier(depth=41, shots=100, random_state=0).fit(X, y)
    amplified = model.classify(X_test)
    plain = model.set_params(amplify=False, shots=1000).classify(X_test)
    assert plain.report.queries == plain.report.shots == 1000 * len(X_test)
    for run in (amplified.report, plain.report):
        assert run.qram_queries == run.queries * (2 * 41 + 1)
    assert amplified.report.queries > 3 * amplified.report.shots
    assert plain.votes.sum() / plain.report.shots < 0.15
    assert amplified.votes.sum() / amplified.report.shots > 0.7
    assert model.quote(X_test).shots == plain.report.shots
    assert model.set_params(amplify=True, shots=100).quote(X_test).shots >= amplified.report.shots


def test_adaptive_shots_keep_the_labels_for_a_fraction_of_the_shots():
    X, X_test, y, _ = wine()
    model = DirectClassifier(depth=15, random_state=0).fit(X, y)
    exact = model.predict(X_test)
    found = model.set_params(shots=1000, adaptive=True).classify(X_test)
    assert (found.labels == exact).mean() > 0.97
    assert found.report.shots < 0.1 * 1000 * len(X_test)
    np.testing.assert_array_equal(model.classify(X_test).votes, found.votes)


def test_a_point_with_a_tiny_amplitude_is_amplified_further_or_marked():
    # The second feature says nothing of the class, so a point far along it hardly ever succeeds.
    X = np.array([[a, b] for a in (-2, -1, 1, 2) for b in (-1, 1)], dtype=float)
    model = DirectClassifier(depth=15, shots=50, random_state=0).fit(X, X[:, 0] > 0)
    near, far = (model.classify([[2, b]]) for b in (0, 400))
    assert near.labels.tolist() == far.labels.tolist() == [True]
    assert far.votes.sum() > 10
    assert far.report.queries > 100 * near.report.queries
    model.fit(np.vstack([X, [[-3, 0]]]), [*(X[:, 0] > 0), False])
    lost = model.classify([[2, 0], [2, 1e12]])
    assert lost.labels.tolist() == [True, False]
    assert (lost.votes[1].sum(), lost.guessed.tolist()) == (0, [False, True])


def test_a_free_device_takes_more_shots_until_there_is_a_vote():
    X, X_test, y, y_test = wine()
    model = DirectClassifier(depth=41, shots=2, amplify=False, random_state=0).fit(X, y)
    found = model.classify(X_test)
    assert found.votes.sum(axis=1).min() > 0
    assert not found.guessed.any()
    assert found.report.shots > 4 * model.quote(X_test).shots
    assert (found.labels == y_test).mean() > 0.8


@pytest.mark.parametrize(
    ("params", "n"),
    [({}, 400), ({"device": "lightning.qubit"}, 400), ({"device": "lightning.qubit"}, 2)],
    ids=["emulator", "adjoint runs", "point by point"],
)
def test_far_points_get_the_label_of_their_signed_scores(params, n):
    X, y = blobs(sizes=(40, 40, 40))
    far = 8 * np.random.default_rng(1).normal(size=(400, 4)) * X.std(axis=0)
    rows, points = (with_ones((each - X.mean(axis=0)) / X.std(axis=0)) for each in (X, far))
    scores = points @ filtered_least_squares(rows, y, 11).T
    misled = np.abs(scores).argmax(axis=1) != scores.argmax(axis=1)
    assert misled.sum() > 20
    chosen = np.argsort(~misled)[:n]
    model = DirectClassifier(degree=1, depth=11, random_state=0, **params).fit(X, y)
    found = model.classify(far[chosen])
    np.testing.assert_array_equal(found.labels, scores[chosen].argmax(axis=1))
    assert not found.guessed.any()
    sampled = model.set_params(device="qsfa.emulator", shots=100).classify(far)
    np.testing.assert_array_equal(sampled.guessed, misled)


@pytest.mark.parametrize("device", ["qsfa.emulator", "lightning.qubit"])
def test_the_record_gives_back_each_rows_votes(device, monkeypatch):
    monkeypatch.setattr("qsfa_pl.direct.voter.row_slices", lambda n, _: [slice(0, 2), slice(2, n)])
    X, y = blobs(d=2)
    model = DirectClassifier(2, 1, depth=7, device=device, shots=40, adaptive=True, random_state=5)
    found = model.fit(X, y).classify(X[:5])
    record, votes = json.loads(json.dumps(found.record)), np.zeros((5, 3))
    for circuit in record["circuits"]:
        for outcome, count in circuit["counts"].items():
            if int(outcome, 2) < 3:
                votes[circuit["row"], int(outcome, 2)] += count
    np.testing.assert_array_equal(votes, found.votes)
    calls = sum(c["shots"] * (2 * c["rounds"] + 1) for c in record["circuits"])
    assert (calls, record["seed"]) == (found.report.queries, 5)


def test_predict_holds_no_score_for_every_row_and_class(monkeypatch):
    def pieces(n, _):
        return [slice(start, start + 1000) for start in range(0, n, 1000)]

    monkeypatch.setattr("qsfa_pl.direct.voter.row_slices", pieces)
    X = np.random.default_rng(0).normal(size=(30_000, 3))
    model = DirectClassifier(degree=1, depth=5).fit(X[:600], np.arange(600) % 60)
    tracemalloc.start()
    labels = model.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 30_000 * 60
    np.testing.assert_array_equal(labels[:2500], model.classify(X[:2500]).labels)


def test_votes_that_are_all_noise_are_marked(tmp_path):
    rows, labels = [[-2.0], [-1.5], [1.5], [2.0]], [0, 0, 1, 1]
    model = DirectClassifier(depth=3, shots=500, random_state=0).fit(rows, labels)
    profile = 'format = 1\ndevice = "default.mixed"\ndensity_matrix = true\n'
    for error in (0.001, 0.9):
        (path := tmp_path / f"{error}.toml").write_text(f"{profile}cnot_error = {error}")
        assert model.set_params(device=str(path)).classify([[2.0]]).guessed == [error > 0.5]


def test_a_noisy_device_is_not_amplified_unless_asked():
    X, _, y, _ = wine()
    model = DirectClassifier(3, depth=31, shots=10, device="noisy.depolarizing").fit(X, y)
    for amplify, last in ((None, "ClassScores"), (True, "Amplify")):
        circuit = model.set_params(amplify=amplify).circuit(X[0])
        assert qp.tape.make_qscript(circuit.func)().operations[-1].name == last


def test_the_depth_is_the_shallowest_that_does_well_on_held_out_rows():
    # The class lies in the small difference of two features, which a shallow filter damps.
    rng = np.random.default_rng(0)
    y, common = rng.integers(2, size=3000), rng.normal(size=3000)
    X = np.column_stack([common, common + 0.1 * (y + 0.3 * rng.normal(size=3000))])
    X = np.column_stack([X, y + 2 * rng.normal(size=3000)])
    model = DirectClassifier().fit(X, y)
    scores = model.depth_scores_
    assert scores[min(scores)] < 0.7 < 0.93 < scores[model.depth_]
    assert model.depth_ < max(scores)
    right = []
    for _, fold in depth_search.folds(model._state.training):
        rest = np.delete(np.arange(3000), fold.positions)
        found = oracle_scores(X[rest], y[rest], X[fold.positions], model.depth_)
        right += list(found.argmax(axis=1) == y[fold.positions])
    assert len(right) == 1000
    assert scores[model.depth_] == pytest.approx(np.mean(right))
    assert "choosing the depth on held-out rows" in model.fit_report_.classical_steps


def test_held_out_rows_show_overfitting():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(120, 100)), np.arange(120) % 2
    model = DirectClassifier().fit(X, y)
    assert model.score(X, y) > 0.8 > 0.65 > max(model.depth_scores_.values())


def test_a_class_of_one_row_is_never_held_out():
    X, y = blobs(sizes=(1, 20, 20))
    assert DirectClassifier().fit(X, y).depth_scores_
    assert DirectClassifier().fit([[0.0], [1.0]], [0, 1]).predict([[0.9]]).tolist() == [1]


@pytest.mark.parametrize("way", ["batches", "fit, then a batch", "dask"])
def test_batches_and_dask_give_the_model_of_one_fit(way):
    X, y = blobs(sizes=(300, 200, 100), spread=2)
    order = np.argsort(-y, kind="stable")  # so that later batches renumber the classes
    X, y = X[order], np.array(["a", "b", "c"])[y[order]]
    whole, model, points = DirectClassifier().fit(X, y), DirectClassifier(), X[::20]
    if way == "dask":
        model.fit(dask.array.from_array(X, chunks=(170, 2)), dask.array.from_array(y, chunks=90))
        points = dask.array.from_array(points, chunks=7)
    elif way == "batches":
        for rows in np.array_split(np.arange(600), 7):
            model.partial_fit(X[rows], y[rows], solve=rows[-1] in (85, 599))
    else:
        model.fit(X[:104], y[:104]).partial_fit(X[104:], y[104:])
    assert model.depth_scores_ == pytest.approx(whole.depth_scores_)
    np.testing.assert_allclose(model.predict_proba(points), whole.predict_proba(X[::20]), atol=1e-9)
    np.testing.assert_array_equal(model.predict(points), whole.predict(X[::20]))


@pytest.mark.parametrize("encoding", ["triangular", "rows"])
def test_a_saved_model_answers_and_learns_as_before(encoding, tmp_path):
    X, y = blobs()
    model = DirectClassifier(3, 1, encoding=encoding, shots=50, adaptive=True, random_state=1)
    model.fit(X[:60], y[:60]).partial_fit(X[60:90], y[60:90], solve=False)
    model.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert loaded.get_params() == model.get_params()
    assert loaded.depth_scores_ == model.depth_scores_
    np.testing.assert_array_equal(loaded.classify(X).votes, model.classify(X).votes)
    depth = loaded.set_params(shots=None, adaptive=False).partial_fit(X[90:], y[90:]).depth_
    whole = model.set_params(shots=None, adaptive=False, depth=depth).partial_fit(X[90:], y[90:])
    np.testing.assert_allclose(loaded.predict_proba(X), whole.predict_proba(X), atol=1e-9)


@pytest.mark.parametrize(
    ("params", "n", "holds_rows"),
    [
        ({}, 301, False),
        ({"degree": 3}, 41, False),  # in memory it keeps the rows, which are smaller
        ({"degree": 4}, 23, False),  # wide
        ({"encoding": "rows"}, 301, True),
        ({"expansion": "tensor"}, 41, True),
    ],
)
def test_a_file_holds_rows_only_if_the_circuit_is_made_of_them(params, n, holds_rows, tmp_path):
    X, y = (part[:n] for part in blobs(sizes=(120, 120, 120)))
    model = DirectClassifier(**params).fit(X, y)
    model.save(path := tmp_path / "model.npz")
    with np.load(path) as arrays:
        assert any(array.shape == X.shape for array in arrays.values()) == holds_rows
    np.testing.assert_allclose(load(path).predict_proba(X), model.predict_proba(X), atol=1e-9)


def test_rows_are_saved_where_their_moments_would_be_far_larger(tmp_path):
    X, y = blobs(sizes=(10, 10), d=3000)
    (model := DirectClassifier(depth=101).fit(X, y)).save(path := tmp_path / "model.npz")
    assert path.stat().st_size < 2 * X.nbytes
    np.testing.assert_allclose(load(path).predict_proba(X), model.predict_proba(X), atol=1e-9)


def test_a_loaded_model_chooses_its_depth_again_only_on_rows_that_stand_for_all(tmp_path):
    X, y = blobs(sizes=(300, 300, 300))
    first = DirectClassifier().fit(X[:200], y[:200])
    first.save(path := tmp_path / "model.npz")
    later = np.arange(200, 900)
    for rows, chooses in ((later[:5], False), (later[y[later] == 0], False), (later, True)):
        model = load(path).partial_fit(X[rows], y[rows])
        assert bool(model.depth_scores_) == chooses
        assert chooses or model.depth_ == first.depth_


def test_a_file_of_version_2_opens_with_its_pending_batch_and_held_out_rows():
    X, y = blobs()  # the file has a model of the first 90 rows, and the others unsolved
    model = load(Path(__file__).parents[1] / "storage" / "fixtures" / "v2-direct.npz")
    assert model.depth_ == 13
    expected = oracle_scores(X[:90], y[:90], X, 13, degree=2)
    np.testing.assert_allclose(model.decision_function(X), expected, atol=1e-9)
    fresh = DirectClassifier(degree=2).partial_fit(X[:90], y[:90]).partial_fit(X[90:], y[90:])
    for each in (model, fresh):
        each.partial_fit(X[:5], y[:5])
    assert model.depth_scores_ == pytest.approx(fresh.depth_scores_)


def test_a_damaged_file_is_refused(tmp_path):
    save(DirectClassifier().fit(*blobs()), path := tmp_path / "model.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"0.training.moments": arrays["0.training.moments"][:2]})
    with pytest.raises(DataError, match="damaged"):
        load(path)


def test_a_failed_fit_changes_nothing():
    X, y = blobs()
    model = DirectClassifier().fit(X, y)
    before = model.predict_proba(X)
    with pytest.raises(ValueError, match="constant"):
        model.fit(np.ones((10, 2)), np.arange(10) % 2)
    np.testing.assert_array_equal(model.predict_proba(X), before)


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"depth": 8}, ValueError, "depth must be an odd"),
        ({"amplify": "yes"}, ValueError, "amplify must be"),
        ({"adaptive": True}, ValueError, "Set shots"),
        ({"amplify": True}, ValueError, "Set shots"),
        ({"degree": 4, "n_pca": 60}, TooLargeError, "features"),
        ({"degree": 3, "n_pca": 36, "device": "lightning.qubit"}, TooLargeError, "29 qubits"),
    ],
)
def test_bad_settings_are_refused_before_the_work(params, error, message, monkeypatch):
    monkeypatch.setattr("qsfa_pl.circuits.size.machine_memory", lambda: 8e9)
    with pytest.raises(error, match=message):
        DirectClassifier(**params).fit(*load_digits(return_X_y=True))


def test_overflowing_points_are_named():
    X, y = blobs()
    with pytest.raises(ValueError, match=r"1 point.* overflow"):
        DirectClassifier(degree=2, depth=9).fit(X, y).predict(np.full((1, 4), 1e200))
