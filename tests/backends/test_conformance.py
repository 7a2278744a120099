"""The same circuits on every simulator: exact, sampled, and under noise."""

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.backends import Backend
from qsfa_pl.templates import QRAMStatePrep
from tests.backends.circuits import assert_sampled

pytestmark = pytest.mark.filterwarnings("ignore:You are running a noise-free circuit")

EXACT = [
    "lightning.qubit",
    "default.qubit",
    "default.mixed",
    "braket.local",
    "braket.local.dm",
    "qiskit.aer",
    "cirq.simulator",
]
NOISY = ["noisy.depolarizing", "ibm.fake", "iqm.fake", "ionq.fake", "rigetti.fake"]
SHOTS = 2000

VECTOR = np.array([0.4, -0.1, -0.7, 0.0, 0.2, 1.5])
ROWS = np.array([[1, 0.2, -0.3], [0.8, -0.1, 0], [1.1, 0, 0.4], [-0.9, 0.5, 0.1], [-1, 0.1, -0.6]])
LABELS = np.array([0, 0, 0, 1, 1])
POINTS = np.array([[0.9, 0.1, -0.2], [-0.7, 0.4, 0.0]])

# The first feature is slow, and the data is nearly white, so both polynomials have low degrees.
TINY = np.array([[1.1, 1], [0.9, -1], [-1.1, 1], [-0.9, -1]])
TINY_LABELS = np.array([0, 0, 1, 1])
TINY_POINT = np.array([0.9, 0.5])


def frobenius(x, rows):
    return ((rows - x) ** 2).sum() / (2 * ((rows**2).sum() + len(rows) * x @ x))


def prepare():
    QRAMStatePrep(VECTOR, wires=[0, 1, 2])
    return qp.probs([1, 2, 0])


PREPARED = (np.pad(VECTOR, (0, 2)) ** 2 / (VECTOR @ VECTOR)).reshape(2, 4).T.ravel()
DISTANCES = np.array([[frobenius(x, ROWS[k == LABELS]) for k in (0, 1)] for x in POINTS])


@pytest.mark.parametrize("device", EXACT)
def test_state_preparation(device):
    backend = Backend(device, seed=0)
    np.testing.assert_allclose(backend.probs([prepare], None)[0], PREPARED, atol=1e-8, rtol=0)
    assert_sampled(backend.probs([prepare], SHOTS)[0], PREPARED, SHOTS)


@pytest.mark.parametrize("device", NOISY)
def test_state_preparation_under_noise(device):
    [probs] = Backend(device, seed=0).probs([prepare], SHOTS)
    assert np.argsort(probs)[-2:].tolist() == np.argsort(PREPARED)[-2:].tolist()


@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize("device", EXACT)
def test_qfd(device, compact):
    model = QFDClassifier(device, rule="frobenius", compact=compact, random_state=0).fit(
        ROWS, LABELS
    )
    np.testing.assert_allclose(model.distances(POINTS), DISTANCES, atol=1e-8, rtol=0)
    assert_sampled(model.set_params(shots=SHOTS).distances(POINTS), DISTANCES, SHOTS)


@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize("device", NOISY)
def test_qfd_under_noise(device, compact):
    model = QFDClassifier(device, shots=SHOTS, compact=compact, random_state=0).fit(ROWS, LABELS)
    result = model.classify(POINTS)
    assert (result.labels.tolist(), result.report.method) == ([0, 1], "noisy simulation of gates")


@pytest.fixture(scope="module")
def coherent():
    """For each class, the QSFA + QFD circuit and the emulator's P(test, flag) for it."""
    model = QSFAClassifier(
        mode="coherent", rule="frobenius", epsilon=0.2, theta=0.3, delta=4, compact=False
    )
    model.fit(TINY, TINY_LABELS)
    nodes = [model.circuit(TINY_POINT, label) for label in (0, 1)]
    return [node.func for node in nodes], np.array([node() for node in nodes])


def given_success(probs):
    return probs[..., 0b11] / (probs[..., 0b01] + probs[..., 0b11])


def test_the_coherent_reference_is_the_distance_along_the_slow_feature(coherent):
    ideal = [frobenius(TINY_POINT[:1], TINY[k == TINY_LABELS, :1]) for k in (0, 1)]
    np.testing.assert_allclose(given_success(coherent[1]), ideal, atol=0.03)


@pytest.mark.parametrize("device", EXACT)
def test_coherent_qsfa_and_qfd(device, coherent):
    circuits, expected = coherent
    backend = Backend(device, seed=0)
    np.testing.assert_allclose(backend.probs(circuits[:1], None)[0], expected[0], atol=1e-8, rtol=0)
    if not backend.profile.density_matrix:  # which takes seconds for each of these circuits
        assert_sampled(backend.probs(circuits[1:], SHOTS)[0], expected[1], SHOTS)


def test_coherent_qsfa_and_qfd_under_noise(coherent):
    from qiskit_ibm_runtime.fake_provider import FakeFez

    # Left to itself, routing spreads the circuit over more qubits than a density matrix can hold.
    device = qp.device("qiskit.remote", wires=9, backend=FakeFez(), initial_layout=list(range(9)))
    near, far = given_success(np.array(Backend(device, seed=0).probs(coherent[0], SHOTS)))
    assert near < far - 0.2
