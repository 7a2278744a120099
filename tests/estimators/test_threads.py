"""PennyLane keeps one list of recording circuits for all threads. Ours must take turns with it."""

import subprocess
import sys
from threading import Event, Thread

import pennylane as qp
from threadpoolctl import threadpool_limits

from qsfa_pl import QSFAClassifier
from qsfa_pl._progress import listening
from qsfa_pl.linalg.threads import n_threads
from qsfa_pl.templates import FrobeniusTest

# A lost race leaves PennyLane's lock held for good, so the threads get a process of their own.
THREADED = """
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from sklearn.datasets import load_wine
from qsfa_pl import DirectClassifier, QSFAClassifier

X, y = load_wine(return_X_y=True)
models = [
    QSFAClassifier(2, rule="centroid"),
    QSFAClassifier(2, rule="centroid", mode="coherent"),
    QSFAClassifier(2, rule="centroid", device="default.qubit"),
    DirectClassifier(2, depth=3, device="lightning.qubit"),
    DirectClassifier(2, depth=9),
]
alone = [model.fit(X, y).decision_function(X[:2]) for model in models]
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(6) as threads:
    together = list(threads.map(lambda model: model.decision_function(X[:2]), models * 8))
np.testing.assert_allclose(together, alone * 8, atol=1e-9)
"""


def test_predictions_in_threads_equal_those_made_alone():
    subprocess.run([sys.executable, "-W", "ignore", "-c", THREADED], check=True, timeout=200)


def test_another_threads_work_does_not_hide_gates_from_a_circuit(monkeypatch):
    op, inside, release = FrobeniusTest([1, 0], [[0, 1]]), Event(), Event()

    def slow_parts(self, estimate):
        inside.set()
        release.wait(5)
        return []

    monkeypatch.setattr(FrobeniusTest, "_parts", slow_parts)
    other = Thread(target=op.parts)
    with qp.queuing.AnnotatedQueue() as queue:
        other.start()
        inside.wait(0.2)
        qp.X(0)
        release.set()
    other.join()
    assert queue.queue == [qp.X(0)]


def test_a_fit_on_a_simulator_of_gates_may_use_every_core():
    X, y, seen = [[1.1, 1], [0.9, -1], [-1.1, 1], [-0.9, -1]], [0, 0, 1, 1], set()
    with threadpool_limits(2), listening(lambda *_: seen.add(n_threads())):
        allowed = n_threads()
        QSFAClassifier(sfa_device="lightning.qubit", epsilon=0.1).fit(X, y)
    assert seen == {allowed}
