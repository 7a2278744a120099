"""Predictions in pieces of rows, and the record of their circuits."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from sklearn.neighbors import NearestCentroid

from qsfa_pl import QFDClassifier, QSFAClassifier
from tests.oracles import blobs, distances

X, Y = blobs()
POINTS = np.random.default_rng(1).normal(size=(50, 4)) * 2


@pytest.fixture
def small_pieces(monkeypatch):
    """Pieces of 20 rows against three classes."""
    monkeypatch.setattr("qsfa_pl.linalg.matrices._CHUNK_ENTRIES", 20 * 3 * 8)


def test_predict_holds_less_than_one_number_for_each_row_and_class(monkeypatch):
    rng = np.random.default_rng(0)
    rows, points = rng.normal(size=(40, 2)), rng.normal(size=(100_000, 2))
    labels = np.arange(40) % 20
    model = QFDClassifier(rule="centroid").fit(rows, labels)
    model.predict(rows)  # loads the emulator
    monkeypatch.setattr("qsfa_pl.linalg.matrices._CHUNK_ENTRIES", 1 << 19)
    tracemalloc.start()
    found = model.predict(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20 * len(points)
    assert (found == NearestCentroid().fit(rows, labels).predict(points)).all()


@pytest.mark.usefixtures("small_pieces")
def test_pieces_join_to_the_formulas_distances():
    model, expected = QFDClassifier(rule="frobenius").fit(X, Y), distances(POINTS, X, Y)
    for found in (model.distances(POINTS), -model.decision_function(POINTS)):
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("mode", ["extracted", "coherent"])
def test_all_methods_get_the_same_shots_from_a_seed_in_each_piece(mode, request):
    model = QSFAClassifier(mode=mode, rule="frobenius", shots=3, random_state=0).fit(X, Y)
    request.getfixturevalue("small_pieces")
    found = model.classify(POINTS)
    assert (model.predict(POINTS) == found.labels).all()
    assert (model.distances(POINTS) == found.distances).all()
    assert (model.predict_proba(POINTS).argmax(axis=1) == found.labels).all()
    assert (found.distances[:20] != model.distances(POINTS[[*range(20)] * 2])[20:]).any()


@pytest.mark.parametrize("device", ["qsfa.emulator", "lightning.qubit"])
def test_the_record_gives_each_distance_from_its_raw_counts(device, request):
    names = np.array(["a", "b", "c"])
    model = QFDClassifier(device, shots=40, adaptive=True, random_state=7).fit(X, names[Y])
    request.getfixturevalue("small_pieces")
    found = pickle.loads(pickle.dumps(model.classify(POINTS)))
    record, ones, shots = json.loads(json.dumps(found.record)), *np.zeros((2, 50, 3))
    for circuit in record["circuits"]:
        place = circuit["row"], "abc".index(circuit["class"])
        ones[place] += circuit["counts"].get("1", 0)
        shots[place] += sum(circuit["counts"].values())
    np.testing.assert_allclose(ones / shots, found.distances)
    assert (len(record["circuits"]), shots.sum()) == (found.report.circuits, found.report.shots)
    assert (record["device"], record["seed"]) == (device, 7)


def test_the_records_rounds_add_up_to_the_queries():
    options = {"mode": "coherent", "construction": "polar", "shots": 30, "random_state": 0}
    found = QSFAClassifier(**options).fit(X, Y).classify(POINTS[:5])
    queries = [
        c["shots"] * (2 * c["rounds"] + 1) * (2 * c.get("whitening_rounds", 0) + 1)
        for c in found.record["circuits"]
    ]
    assert sum(queries) == found.report.queries > found.report.shots


def test_the_emulator_keeps_the_counts_of_many_rows_only_if_asked():
    model, points = QFDClassifier(shots=5).fit(X, Y), np.tile(POINTS, (21, 1))
    assert model.classify(points).record is None
    assert len(model.classify(points, record=True).record["circuits"]) == 3 * 1050
    assert model.set_params(shots=None).classify(POINTS).record is None


def test_class_statistics_from_pieces_give_the_formulas_distances(monkeypatch):
    monkeypatch.setattr("qsfa_pl.linalg.matrices._CHUNK_ENTRIES", 7 * X.shape[1])
    model = QFDClassifier(rule="frobenius").fit(X, Y)
    np.testing.assert_allclose(model.distances(POINTS), distances(POINTS, X, Y), atol=1e-12)
