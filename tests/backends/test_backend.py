import tracemalloc
from itertools import product

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl._progress import listening
from qsfa_pl.backends import Backend
from qsfa_pl.backends.quote import Quote
from qsfa_pl.errors import TooLargeError
from qsfa_pl.templates import FrobeniusTest, Heralded, QRAMStatePrep, Whitening
from tests.backends.circuits import assert_sampled, coins, tilted, tilted_probs

ANGLES = np.array([0.3, 1.1, 2.9])
LABELS = ["z", 3, "a", 0, -1]


def fake_manila(**options):
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    return qp.device("qiskit.remote", wires=5, backend=FakeManilaV2(), **options)


def whitened():
    QRAMStatePrep([1, 0], wires=[3])
    Heralded(Whitening([[2, 0], [0, 1]], epsilon=1e-3))
    return qp.probs(0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: "qsfa.emulator",
        lambda: "reference.qubit",  # has no profile
        lambda: qp.device("qsfa.emulator", wires=LABELS),
        lambda: qp.device("lightning.qubit"),
        lambda: qp.device("lightning.qubit", wires=LABELS),
        lambda: qp.device("default.qubit", wires=LABELS),
        lambda: qp.device("default.mixed"),
        lambda: qp.device("braket.local.qubit", wires=LABELS),
        lambda: qp.device("qiskit.aer", wires=LABELS, backend="aer_simulator_statevector"),
        lambda: qp.device("cirq.simulator", wires=LABELS).target_device,
    ],
)
def test_names_and_objects_give_the_same_answer(make):
    backend = Backend(make())
    circuits = [tilted(ANGLES), tilted(0.5), tilted(ANGLES[:1])]
    for got, angles in zip(backend.probs(circuits, None), [ANGLES, 0.5, ANGLES[:1]], strict=True):
        assert got.shape == tilted_probs(angles).shape
        np.testing.assert_allclose(got, tilted_probs(angles), atol=1e-6)
    assert not backend.paid


@pytest.mark.parametrize(
    "make",
    [
        lambda: "qsfa.emulator",
        lambda: "lightning.qubit",
        lambda: "default.qubit",
        lambda: "default.mixed",
        lambda: "qiskit.aer",
        lambda: "cirq",
        lambda: qp.device("qsfa.emulator"),
        lambda: qp.device("lightning.qubit"),
        fake_manila,
    ],
)
def test_a_seed_repeats_but_no_two_circuits_share_shots(make):
    def twice():
        qp.RZ(np.zeros(2), 0)
        return coins()

    def draw(seed):
        backend = Backend(device, seed=seed)
        return np.vstack([*backend.probs([coins, twice], 500), *backend.probs([coins], 500)])

    device = make()
    first = draw(1)
    np.testing.assert_array_equal(first, draw(1))
    assert len(np.unique(np.vstack([first, draw(2)]), axis=0)) == 8


def test_a_qiskit_devices_own_seed_is_not_reused_for_every_circuit():
    backend = Backend(qp.device("qiskit.aer", wires=3, seed_simulator=5))
    assert not np.array_equal(*backend.probs([coins, coins], 500))


def test_seeding_leaves_the_users_generators_alone():
    device, twin = (qp.device("default.qubit", seed=3) for _ in range(2))
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    for other in (device, "cirq"):
        Backend(other, seed=1).probs([coins], 10)
    np.testing.assert_array_equal(*(qp.QNode(coins, d, shots=500)() for d in (device, twin)))
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_shots_for_each_circuit_with_usage_quote_and_progress():
    backend, steps = Backend("lightning.qubit", seed=0), []
    circuits, shots = [tilted(ANGLES), coins], [7, 10**13]
    assert backend.quote(circuits, shots) == Quote(4, 0, 21 + 10**13, 0.0, 4, 1, 1.0)
    assert backend.device is None
    with listening(lambda label, done, total: steps.append((done, total))):
        few, many = backend.probs(circuits, shots)
    assert_sampled(few, tilted_probs(ANGLES), 7)
    np.testing.assert_allclose(many, 1 / 8, atol=1e-6)
    assert steps == [(0, 4), (3, 4), (4, 4)]
    usage = backend.usage
    assert (usage.circuits, usage.shots, usage.tasks, usage.qubits) == (4, 21 + 10**13, 0, 4)
    assert backend.probs([], None) == []


def test_fused_flat_and_emulated_circuits_agree_and_say_how_they_ran():
    methods = {
        "gates, repeated blocks fused": Backend("lightning.qubit"),
        "gates": Backend("lightning.qubit", fuse=False),
        "emulator, exact polynomials": Backend("qsfa.emulator"),
    }
    expected = qp.QNode(whitened, qp.device("lightning.qubit"))()
    for method, backend in methods.items():
        np.testing.assert_allclose(backend.probs([whitened], None)[0], expected, atol=1e-9)
        np.testing.assert_allclose(backend.qnode(whitened, None)(), expected, atol=1e-9)
        assert backend.usage.method == method


def test_a_tracked_lightning_device_sees_every_circuit():
    device = qp.device("lightning.qubit")
    with qp.Tracker(device) as tracker:
        [probs] = Backend(device).probs([tilted(ANGLES)], None)
    np.testing.assert_allclose(probs, tilted_probs(ANGLES), atol=1e-12)
    assert tracker.totals["executions"] == 3


@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit"])
def test_a_large_batch_streams_in_little_memory(name):
    rng = np.random.default_rng(0)
    points, row = rng.normal(size=(10_000, 10)), rng.normal(size=(1, 10))

    def circuit():
        FrobeniusTest(points, row)
        return qp.probs(0)

    backend = Backend(name)
    backend.probs([coins], None)
    tracemalloc.start()
    [probs] = backend.probs([circuit], None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    norms = (points**2).sum(axis=1) + (row**2).sum()
    np.testing.assert_allclose(probs[:, 1], ((points - row) ** 2).sum(axis=1) / 2 / norms)
    assert peak < 60e6


def test_a_qnode_draws_boxes_counts_gates_and_runs():
    def circuit():
        QRAMStatePrep([1, 2, 2, 4], wires=[0, 1])
        return qp.probs([1, 0])

    backend = Backend("cirq")
    node = backend.qnode(circuit, None)
    assert "QRAMStatePrep" in qp.draw(node, level="top")()
    assert set(qp.specs(node, level="device")().resources.gate_types) == {"RY", "CNOT"}
    assert backend.device is None
    np.testing.assert_allclose(node(), np.array([1, 4, 4, 16]) / 25, atol=1e-12)
    assert node.device.name == "cirq.simulator"


def test_depolarising_noise_follows_its_formula():
    def circuit():
        for _ in range(4):
            qp.CNOT([0, 1])
        return qp.probs([0, 1])

    kept = (1 - 0.01 * 16 / 15) ** 4
    expected = kept * np.array([1, 0, 0, 0]) + (1 - kept) / 4
    backend = Backend("noisy.depolarizing")
    np.testing.assert_allclose(backend.probs([circuit], None)[0], expected, atol=1e-12)
    np.testing.assert_allclose(backend.qnode(circuit, None)(), expected, atol=1e-12)
    assert backend.usage.method == "noisy simulation of gates"


def test_depolarising_noise_is_the_sum_over_pauli_errors():
    words = ["".join(pair) for pair in product("IXYZ", repeat=2)]
    paulis = [qp.pauli.string_to_pauli_word(word).matrix(wire_order=[0, 1]) for word in words]
    kraus = [np.sqrt(0.01 / 15 if k else 0.99) * pauli for k, pauli in enumerate(paulis)]

    def circuit(noisy=False):
        for pair in ([2, 0], [1, 2], [0, 1]):
            qp.RY(ANGLES, pair[0])
            qp.RX(0.7, pair[1])
            qp.CNOT(pair)
            if noisy:
                qp.QubitChannel(kraus, pair)
        qp.Hadamard(2)
        return qp.probs([0, 1, 2])

    expected = qp.QNode(circuit, qp.device("default.mixed"))(noisy=True)
    np.testing.assert_allclose(Backend("noisy").probs([circuit], None)[0], expected, atol=1e-12)


def test_a_fake_backends_noise_is_that_of_the_plugins_own_run():
    def circuit():
        qp.RX(np.pi, 0)
        for _ in range(15):
            qp.CNOT([0, 1])
        return qp.probs([0, 1])

    options = {"optimization_level": 0, "simulator": {"seed_simulator": 1}}
    [ours] = Backend(fake_manila(**options)).probs([circuit], 10_000)
    theirs = qp.QNode(circuit, fake_manila(**options), shots=10_000)()
    assert ours[3] < 0.9
    np.testing.assert_allclose(ours, np.ravel(theirs), atol=0.02)


def test_work_that_cannot_run_is_refused():
    def wide():
        return qp.probs(range(60))

    with pytest.raises(TooLargeError, match="60 qubits"):
        Backend("lightning.qubit").probs([wide], None)
    with pytest.raises(TooLargeError, match="60 qubits"):
        Backend("lightning.qubit").qnode(wide, None)()
    with pytest.raises(TooLargeError, match="wires=4"):
        Backend(qp.device("default.qubit", wires=2)).probs([tilted(0.1)], None)
    with pytest.raises(TooLargeError, match="fewer shots"):
        Backend("default.qubit").probs([coins], 10**13)
    with pytest.raises(ValueError, match=r"one qp\.probs"):
        Backend("default.qubit").probs([lambda: qp.expval(qp.Z(0))], None)


@pytest.mark.parametrize("shots", [0, -1, 2.5, True, "10", [1, 2], [None]])
def test_bad_shots(shots):
    with pytest.raises(ValueError, match="shot"):
        Backend("default.qubit").probs([coins], shots)


@pytest.mark.parametrize(("n", "cnots"), [(4, 120), (9, 146_688)])
def test_a_quote_counts_the_cnots_of_a_dense_matrix_at_once(n, cnots):
    """The counts are those of Shende, Bullock and Markov's decomposition."""
    matrix = np.linalg.qr(np.random.default_rng(0).normal(size=(2**n, 2**n, 2)) @ [1, 1j])[0]

    def circuit():
        qp.QubitUnitary(matrix, range(n))
        return qp.probs(range(n))

    assert Backend("lightning.qubit").quote([circuit], 10).two_qubit_gates == cnots
