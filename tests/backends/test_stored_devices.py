"""A model file never chooses a remote service, and a free device loads no code for paying."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone

from qsfa_pl import QFDClassifier, QSFAClassifier, SlowMonitor, TemporalQSFA, load

X, Y = np.array([[1.1, 1], [0.9, -1], [-1.1, 1], [-0.9, -1]]), [0, 0, 1, 1]


@pytest.fixture
def stored(tmp_path):
    def reload(model, **params):
        model.set_params(**params).save(tmp_path / "theirs.qsfa")
        return load(tmp_path / "theirs.qsfa")

    return reload


@pytest.mark.parametrize("device", ["ionq.simulator", "ionq.qpu", "sv1", "ibm.hardware", "file"])
def test_a_stored_service_is_refused(stored, device, ionq, service, write_profile):
    device = str(write_profile('device = "ionq.simulator"')) if device == "file" else device
    model = stored(QFDClassifier().fit(X, Y), device=device, shots=100)
    assert model.device == device
    assert model.quote(X[:1]).circuits == 2
    for run in (model.predict, lambda rows: model.circuit(rows[0], 0)()):
        model.set_params(max_cost=1000)
        with pytest.raises(ValueError, match="Only you can choose"):
            run(X[:1])
    assert (ionq.tasks, service.calls) == ([], 0)


def test_the_caller_can_name_the_same_service(stored, service):
    model = stored(QFDClassifier().fit(X, Y), device="iqm.garnet", shots=100)
    assert model.set_params(device="iqm.garnet", max_cost=1).predict(X[:1]) == [0]


@pytest.mark.parametrize("device", ["lightning", "braket.local", "iqm.fake", "reference.qubit"])
def test_a_stored_local_simulator_runs(stored, device):
    assert stored(QFDClassifier().fit(X, Y), device=device).predict(X[:1]) == [0]


@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.IgnoredSettingWarning")  # set after the fit
def test_a_stored_service_does_not_fit_either(stored, ionq):
    classifier = stored(QSFAClassifier().fit(X, Y), sfa_device="ionq.simulator", sfa_shots=10_000)
    assert classifier.predict(X[:1]) == [0]
    with pytest.raises(ValueError, match="Only you can choose"):
        clone(classifier).fit(X, Y)

    series = np.random.default_rng(0).normal(size=(400, 2))
    series[:, 0] = series[:, 0].cumsum()
    monitor = SlowMonitor(TemporalQSFA(1, epsilon=0.2)).fit(series)
    [inner] = [key for key in monitor.get_params() if key.endswith("__device")]
    with pytest.raises(ValueError, match="Only you can choose"):
        stored(monitor, **{inner: "ionq.simulator"}).fit(series)
    assert not ionq.tasks


def test_a_free_device_loads_nothing_of_the_cloud():
    program = """if True:
        import sys
        from qsfa_pl import QSFAClassifier
        X, y = [[1.1, 1], [0.9, -1], [-1.1, 1], [-0.9, -1]], [0, 0, 1, 1]
        for device in ("lightning.qubit", "braket.local", "iqm.fake"):
            QSFAClassifier(device=device, shots=100).fit(X, y).classify(X).record
        print(*(name for name in sys.modules if name.startswith("qsfa_pl.cloud")))
    """
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "\n"
