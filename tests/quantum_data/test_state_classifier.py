"""The phases of an Ising chain, against formulas on density matrices."""

import json
import pickle
import tracemalloc
from functools import partial

import numpy as np
import pennylane as qp
import pytest
from sklearn.model_selection import cross_val_score

from qsfa_pl import StateClassifier, load
from qsfa_pl.backends import with_profile
from qsfa_pl.errors import IgnoredSettingWarning

RULES = ["frobenius", "centroid", "least_squares"]


def ground_states(fields, seed, n=4):
    """Of the transverse-field Ising chain, each with an arbitrary global phase."""
    bonds = qp.sum(*(qp.Z(i) @ qp.Z(i + 1) for i in range(n - 1))).matrix()
    flips = qp.sum(*map(qp.X, range(n))).matrix()
    states = np.array([np.linalg.eigh(-bonds - field * flips)[1][:, 0] for field in fields])
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random((len(fields), 1)))
    return phases * states, np.where(np.array(fields) < 1, "ferromagnet", "paramagnet")


KETS, Y = ground_states([0.2, 0.4, 0.6, 1.5, 1.8, 2.1, 2.5], 0)
NEW_KETS, NEW_Y = ground_states([0.3, 0.5, 1.6, 3.0], 1)
TRAINING, NEW = ([qp.StatePrep(ket, range(4)) for ket in kets] for kets in (KETS, NEW_KETS))
# Each density matrix as one row, whose length is its Frobenius norm.
RHO, NEW_RHO = (np.array([np.outer(k, k.conj()).ravel() for k in ks]) for ks in (KETS, NEW_KETS))
CLASSES = [RHO[label == Y] for label in np.unique(Y)]
F = np.array([[np.linalg.norm(c - rho) ** 2 / (4 * len(c)) for c in CLASSES] for rho in NEW_RHO])


def scores(rule, ridge=1e-3):
    if rule == "frobenius":
        return -F
    if rule == "centroid":
        return -np.array([[np.linalg.norm(c.mean(0) - r) ** 2 for c in CLASSES] for r in NEW_RHO])
    gram, targets = RHO.conj().T @ RHO + ridge * np.eye(256), Y[:, None] == np.unique(Y)
    return (NEW_RHO @ np.linalg.solve(gram, RHO.conj().T @ targets)).real


@pytest.mark.parametrize("rule", RULES)
def test_exact_scores_are_those_of_the_density_matrices(rule):
    found = StateClassifier(rule=rule).fit(TRAINING, Y).classify(NEW)
    np.testing.assert_allclose(found.distances, F, atol=1e-7)
    np.testing.assert_allclose(found.scores, scores(rule), atol=1e-5)
    assert found.labels.tolist() == NEW_Y.tolist()
    assert found.report.circuits == 4 + 7
    assert "state vectors" in found.report.classical_steps[0]


def test_the_overlap_circuits_give_the_same_as_state_vectors():
    model = StateClassifier("qsfa.emulator", rule="centroid").fit(TRAINING, Y)
    assert model.report_.circuits == 3 + 6
    np.testing.assert_allclose(model.classify(NEW[:1]).scores, scores("centroid")[:1], atol=1e-7)
    assert model.circuit(NEW[1], 5)()[0] == pytest.approx(abs(NEW_KETS[1].conj() @ KETS[5]) ** 2)


def test_shots_agree_with_the_formula_and_with_the_quote():
    model = StateClassifier(shots=2000, rule="least_squares", ridge=0.5, random_state=0)
    price = model.quote(TRAINING, Y)
    found = model.fit(TRAINING, Y).classify(NEW)
    assert (
        (price.circuits, price.shots)
        == (model.report_.circuits, model.report_.shots)
        == (21, 42000)
    )
    assert model.quote(NEW).shots == found.report.shots == 4 * 7 * 2000
    assert found.report.qubits == 4
    assert found.labels.tolist() == NEW_Y.tolist()
    assert 0.3 < np.abs((found.distances - F) / found.distance_errors).max() < 4
    np.testing.assert_allclose(found.scores, scores("least_squares", 0.5), atol=0.03)


def tilted(angle):
    qp.RY(angle, "a")
    qp.CNOT(["a", "b"])


ANGLES = np.linspace(0, 3, 8)
TILTED, SIDE = [partial(tilted, angle) for angle in ANGLES], ANGLES > 1.5


def test_several_calls_and_mixed_circuits_keep_each_pair_in_its_place(monkeypatch):
    monkeypatch.setattr("qsfa_pl.quantum_data.overlaps._MOST_NUMBERS", 20)
    model = StateClassifier(shots=20_000, random_state=0).fit([*TILTED, []], [*SIDE, False])
    found = model.classify([TILTED[2], [qp.X("a"), qp.X("b")], []])
    overlaps = np.cos(np.subtract.outer([ANGLES[2], np.pi, 0], [*ANGLES, 0]) / 2) ** 2
    means = [overlaps[:, np.append(SIDE, False) == side].mean(axis=1) for side in (False, True)]
    np.testing.assert_allclose(found.distances, (1 - np.transpose(means)) / 2, atol=0.005)
    assert found.report.circuits == 3 * 9


def test_it_works_with_scikit_learn_pickle_and_model_files(tmp_path):
    model = StateClassifier(shots=200, rule="least_squares", random_state=1)
    assert cross_val_score(model, TILTED, SIDE, cv=4).mean() > 0.8
    expected = model.fit(TILTED, SIDE).decision_function(TILTED)
    assert (expected > 0).tolist() == SIDE.tolist()
    model.save(tmp_path / "states.model")
    for twin in pickle.loads(pickle.dumps(model)), load(tmp_path / "states.model"):
        np.testing.assert_array_equal(twin.decision_function(TILTED), expected)
        np.testing.assert_array_equal(twin.predict_proba(TILTED), model.predict_proba(TILTED))
        assert twin.wires_ == ("a", "b")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(TILTED, SIDE).predict([qp.X("c")]), r"acts on the wires \['c'\]"),
        (lambda m: m.fit([qp.X(0), lambda: qp.probs(0)], [0, 1]), r"\[1\] .* must not measure"),
        (lambda m: m.fit([qp.X(0), qp.BitFlip(0.1, 0)], [0, 1]), "noise channel"),
        (lambda m: m.fit(KETS, Y), "qp.StatePrep"),
        (lambda m: m.fit(TILTED, [0, 1]), "2 labels for 8 states"),
        (lambda m: m.fit(TILTED, [0] * 8), "class"),
        (lambda m: m.fit(TILTED, SIDE).predict(TILTED[0]), "list of circuits"),
        (lambda m: m.set_params(rule="distance").fit(TILTED, SIDE), "rule must be"),
        (lambda m: m.fit([qp.X(0), [*map(qp.X, range(50))]], [0, 1]).predict([[]]), "would need"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(StateClassifier())


def test_states_too_wide_to_read_are_refused_before_a_device_is_paid():
    model = StateClassifier("rigetti.cepheus", 100).fit([[], [*map(qp.X, range(50))]], [0, 1])
    with pytest.raises(ValueError, match="outcomes of 50 wires"):
        model.quote([[]])


def test_a_ridge_without_least_squares_is_reported():
    with pytest.warns(IgnoredSettingWarning, match="ridge"):
        StateClassifier(ridge=0.1).fit(TILTED, SIDE)


@pytest.mark.parametrize("rule", RULES)
def test_probabilities_of_orthogonal_classes_are_those_of_a_measurement(rule):
    model = StateClassifier(rule=rule).fit([[], qp.X(1), qp.X(0)], list("abc"))
    new = [qp.StatePrep([0.6, 0.8j, 0, 0], [0, 1]), qp.X(0), [qp.X(0), qp.X(1)]]
    expected = [[0.36, 0.64, 0], [0, 0, 1], [1 / 3] * 3]
    np.testing.assert_allclose(model.predict_proba(new), expected, atol=1e-3)


def test_probabilities_add_up_to_one_and_agree_with_the_labels():
    model = StateClassifier(rule="least_squares").fit(TILTED, np.arange(8) // 3)
    assert (model.classify(TILTED).scores < 0).any()
    found = model.predict_proba(TILTED)
    assert found.min() == 0
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_array_equal(found.argmax(axis=1), model.predict(TILTED))


def test_counts_that_a_fully_mixed_state_gives_are_reported():
    model = StateClassifier(shots=400, random_state=0).fit([qp.I([0, 1]), qp.X(0)], [0, 1])
    found = model.classify([[qp.H(0), qp.H(1)], qp.X(0), qp.X(1)])
    assert found.guessed.tolist() == [True, False, True]  # the last one overlaps with nothing


def test_the_default_fit_holds_nothing_for_each_pair_of_states():
    n = 1500
    states = [qp.RY(angle, 0) for angle in np.linspace(0, 3, n)]
    tracemalloc.start()
    StateClassifier().fit(states, np.arange(n) < n / 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * n * n


def test_overlaps_in_pieces_give_the_distances_of_the_formula(monkeypatch):
    monkeypatch.setattr(
        "qsfa_pl.quantum_data.overlaps.row_slices", lambda n, _: [slice(2), slice(2, n)]
    )
    angles = np.array([0.0, 0.5, 1.0, 2.5, 3.0])
    states, overlaps = [qp.RY(a, 0) for a in angles], np.cos((angles[:, None] - angles) / 2) ** 2
    found = StateClassifier(rule="centroid").fit(states, angles > 2).classify(states)
    np.testing.assert_allclose(found.distances[:, 1], (1 - overlaps[:, 3:].mean(axis=1)) / 2)
    own = overlaps[3:, 3:].mean()
    np.testing.assert_allclose(found.scores[:, 1], 2 * overlaps[:, 3:].mean(axis=1) - 1 - own)


def test_wires_that_are_numpy_integers_are_sorted_and_saved(tmp_path):
    states = [[qp.RY(angle, wire) for wire in np.arange(2)[::-1]] for angle in (0.1, 0.2, 2.9)]
    StateClassifier().fit(states, [0, 0, 1]).save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert (loaded.wires_, loaded.predict(states).tolist()) == ((0, 1), [0, 0, 1])


def test_the_record_has_the_counts_of_every_pair():
    model = StateClassifier(shots=50, random_state=3).fit([qp.I(0), qp.X(0)], ["up", "down"])
    record = json.loads(json.dumps(model.classify([qp.RY(0.0, 0), qp.X(0)]).record))
    found = {(c["row"], c["state"], c["class"]): c["counts"] for c in record["circuits"]}
    assert record["seed"] == 3
    assert found == {
        (0, 0, "up"): {"0": 50},
        (0, 1, "down"): {"1": 50},
        (1, 0, "up"): {"1": 50},
        (1, 1, "down"): {"0": 50},
    }


def test_readout_correction_does_not_fade_where_outcomes_outnumber_shots():
    """The nearest distribution would take the noise of 1,023 other outcomes off each overlap."""
    aer, n = pytest.importorskip("qiskit_aer"), 10
    noise = aer.noise.NoiseModel()
    noise.add_all_qubit_readout_error(aer.noise.ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    device = qp.device("qiskit.remote", wires=n, backend=aer.AerSimulator(noise_model=noise))
    model = StateClassifier(with_profile(device, mitigation=["readout"]), 20, random_state=0)
    up, down = ([qp.RY(angle, w) for w in range(n)] for angle in (0.0, np.pi))
    scores = model.fit([up, down], [0, 1]).classify([up] * 100).scores
    assert 1 + 2 * scores[:, 0].mean() == pytest.approx(1, abs=0.1)  # Faded, it would be 0.77.


def test_a_free_device_takes_shots_until_it_sees_an_overlap():
    model = StateClassifier(shots=20, random_state=0)
    model.fit([[qp.I(0), qp.I(1)], qp.X(0)], ["a", "b"])
    faint = [qp.X(0), qp.RY(np.pi - 0.05, 1)]  # Its overlaps are 0 and sin(0.025)**2.
    result = model.classify([faint, qp.I(0), qp.X(1)])
    assert (result.labels[:2].tolist(), result.guessed.tolist()) == (["b", "a"], [0, 0, 1])
