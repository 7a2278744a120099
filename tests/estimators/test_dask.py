"""A real cluster of two worker processes on loopback."""

import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from qsfa_pl import QSFA, QFDClassifier, QSFAClassifier
from tests.oracles import blobs

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
cloudpickle = pytest.importorskip("cloudpickle")

X, Y = blobs(sizes=(300, 400, 500), d=6)
LABELS = np.array(["a", "b", "c"])[Y]


@pytest.fixture(scope="module")
def client():
    if sys.version_info >= (3, 14) and cloudpickle.__version__.startswith("2."):
        pytest.skip("this cloudpickle does not support Python 3.14")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize(
    "model", [QSFAClassifier(4, 2), QSFAClassifier(mode="coherent"), QFDClassifier()]
)
def test_the_result_equals_the_local_one(client, model):
    local = model.fit(X, LABELS).classify(X)
    chunked = da.from_array(X, chunks=(250, 4))
    model.fit(chunked, da.from_array(LABELS, chunks=700))
    with distributed.get_task_stream(client) as stream:
        np.testing.assert_allclose(model.distances(chunked).compute(), local.distances, atol=1e-9)
    assert len(stream.data) >= 5
    np.testing.assert_array_equal(model.predict(chunked).compute(), local.labels)


def test_transform(client):
    chunked = da.from_array(X, chunks=(500, -1))
    np.testing.assert_allclose(
        QSFA().fit(chunked, Y).transform(chunked).compute(), QSFA().fit_transform(X, Y), atol=1e-9
    )


def test_the_choice_to_standardise_is_that_of_rows_in_memory(client):
    rows = X * [1, 1, 1, 1, 1, 1e4]
    model = QSFAClassifier(3).fit(da.from_array(rows, chunks=(250, -1)), da.from_array(LABELS))
    expected = QSFAClassifier(3, standardize=True).fit(rows, LABELS).distances(rows)
    np.testing.assert_allclose(model.distances(rows), expected, atol=1e-9)


def test_small_components_survive_chunks(client):
    times = 1.7e12 + 1e10 * np.random.default_rng(0).normal(size=len(X))
    timed = np.column_stack([X, times])
    model = QSFAClassifier(n_pca=7, standardize=False).fit(
        da.from_array(timed, chunks=(250, -1)), Y
    )
    expected = QSFAClassifier().fit(timed, Y).distances(timed)
    np.testing.assert_allclose(model.distances(timed), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_processes_that_would_crash_are_refused(monkeypatch):
    import dask

    python = SimpleNamespace(version_info=(3, 14, 0))
    monkeypatch.setattr("qsfa_pl.estimators.training.distributed.sys", python)
    monkeypatch.setattr(cloudpickle, "__version__", "2.2.1")
    chunked = da.from_array(X, chunks=(500, -1))
    with dask.config.set(scheduler="processes"), pytest.raises(ValueError, match="cloudpickle>="):
        QFDClassifier().fit(chunked, Y)
    with dask.config.set(scheduler="threads"):
        np.testing.assert_allclose(
            QSFA().fit(chunked, Y).delta_values_, QSFA().fit(X, Y).delta_values_
        )


def test_bad_data_on_a_worker_is_named(client):
    with pytest.raises(ValueError, match="NaN"):
        QSFAClassifier().fit(da.from_array(np.where(X > 5, np.nan, X), chunks=(500, -1)), Y)


def test_a_worker_lost_in_the_middle_of_a_fit(client, tmp_path):
    def read(block, block_id=None):
        # The last chunk's second reading is in the pass for the moments.
        if block_id[0] == 5:
            visits = len(list(tmp_path.iterdir()))
            (tmp_path / f"{visits}-{os.getpid()}").touch()
            if visits == 1:
                os._exit(1)
        return block

    chunked = da.from_array(X, chunks=(200, -1)).map_blocks(read, meta=np.empty((0, 0)))
    model = QSFAClassifier(4, 2, standardize=False).fit(chunked, Y)
    _, lost, again = (name.split("-")[1] for name in sorted(os.listdir(tmp_path)))
    assert lost != again
    np.testing.assert_allclose(
        model.distances(X), QSFAClassifier(4, 2).fit(X, Y).distances(X), atol=1e-9
    )


@pytest.mark.parametrize("params", [{"n_derivatives": 50}, {"compact": False}])
def test_settings_that_need_the_rows_collect_the_reduced_ones(params):
    model = QSFAClassifier(4, random_state=0, **params)
    expected = model.fit(X, Y).distances(X[:20])
    found = model.fit(da.from_array(X, chunks=(500, -1)), Y).distances(X[:20])
    np.testing.assert_allclose(found, expected, atol=1e-9)
