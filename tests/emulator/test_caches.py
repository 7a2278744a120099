"""What is kept between circuits: under threads, in bounds, and not beyond a model's life."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from time import sleep

import numpy as np
import pytest

from qsfa_pl import DirectClassifier, QSFAClassifier
from qsfa_pl.circuits import fusion
from qsfa_pl.emulator.evaluation import remembered
from qsfa_pl.linalg.matrices import DenseMatrix
from qsfa_pl.templates import QRAMBlockEncode, SingularValueTransform
from tests.oracles import blobs, corner, distances, sfa

ON_GATES = {"mode": "coherent", "device": "lightning.qubit", "epsilon": 0.1, "delta": 1.0}


@pytest.mark.parametrize(
    "make",
    [
        lambda: QSFAClassifier(mode="coherent"),
        lambda: QSFAClassifier(mode="coherent", construction="polar", shots=10),
        lambda: QSFAClassifier(**ON_GATES),
        lambda: DirectClassifier(depth=5),
        lambda: DirectClassifier(depth=5, device="lightning.qubit"),
    ],
    ids=["nested", "polar", "gates", "direct", "direct on gates"],
)
def test_a_deleted_model_frees_its_training_data(make):
    X, y = blobs(sizes=(20, 20), d=2, spread=6)
    model = make().fit(X, y)
    model.predict(X[:2])
    training = model._state.training
    watched = weakref.ref(training.moments if training.rows is None else training.rows)
    del model, training
    gc.collect()
    assert watched() is None


@pytest.mark.parametrize(("options", "error"), [({"mode": "coherent"}, 1e-4), (ON_GATES, 0.1)])
def test_threaded_dask_on_cold_caches(options, error):
    dask_array = pytest.importorskip("dask.array")
    X, y = blobs(sizes=(20, 20), d=2, spread=6)
    slow = (X - X.mean(axis=0)) @ sfa(X, y)[1][:1].T
    model = QSFAClassifier(rule="frobenius", **options).fit(X, y)
    cold = pickle.loads(pickle.dumps(model))
    lazy = cold.distances(dask_array.from_array(X[:8], chunks=(1, -1)))
    found = lazy.compute(scheduler="threads", num_workers=8)
    np.testing.assert_allclose(found, distances(slow[:8], slow, y), atol=error)
    np.testing.assert_allclose(found, model.distances(X[:8]), atol=1e-10)


def test_threads_that_ask_at_once_compute_once():
    matrix, calls = DenseMatrix([[1.0]]), []

    def compute():
        calls.append(1)
        sleep(0.02)

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(lambda _: remembered(matrix, "slot", 0, compute), range(6)))
        list(threads.map(lambda _: matrix.once("key", compute), range(6)))
    assert len(calls) == 2


def test_a_slot_holds_one_result_and_goes_with_its_matrix():
    matrix = DenseMatrix([[2.0]])
    first, second = (weakref.ref(remembered(matrix, "slot", k, np.zeros(3).copy)) for k in (0, 1))
    assert (first() is None, second() is None) == (True, False)
    del matrix
    assert second() is None


def test_fused_matrices_stay_right_while_threads_evict_them(monkeypatch):
    fusion._matrices.clear()
    monkeypatch.setattr(fusion._matrices, "_Cache__maxsize", 3 * fusion._KEY_BYTES)
    rng = np.random.default_rng(0)
    encodings = [QRAMBlockEncode(rng.normal(size=(2, 2))) for _ in range(4)]
    ops = [SingularValueTransform(e, p) for e in encodings for p in ([0, 0.5], [0, 0.7])]
    with ThreadPoolExecutor(8) as threads:
        found = list(threads.map(fusion.unitary, ops * 5))
    assert len(fusion._matrices) == 2
    for matrix, expected in zip(found, [corner(op) for op in ops] * 5, strict=True):
        np.testing.assert_allclose(matrix[:2, :2], expected, atol=1e-12)


def test_answers_do_not_depend_on_what_is_cached():
    M, vectors = np.random.default_rng(0).normal(size=(2, 30, 5))
    cold, warm = DenseMatrix(M), DenseMatrix(M)
    assert None not in (warm.cholesky, warm.gram, warm.spectrum)
    for method in ("sketch", "gram_times", "energies"):
        found = getattr(warm, method)(vectors)
        np.testing.assert_array_equal(
            found, getattr(pickle.loads(pickle.dumps(cold)), method)(vectors)
        )
    np.testing.assert_allclose(warm.gram_times(vectors), vectors @ M.T @ M)
