"""Error mitigation: what it corrects, what it costs and where it is offered."""

from functools import reduce

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QFDClassifier
from qsfa_pl.backends import Backend, TaskError, with_profile
from qsfa_pl.backends.readout_correction import corrected, nearest_distribution
from tests.backends.circuits import coins, tilted, tilted_probs
from tests.backends.stand_in import as_version_1

ANGLES = np.array([0.3, 1.1, 2.9])


def test_the_correction_inverts_unequal_errors_of_each_qubit():
    flips = [(0.02, 0.2), (0.1, 0.05), (0.0, 0.3)]
    confusion = reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in flips])
    truth = np.random.default_rng(0).dirichlet(np.ones(8), size=4)
    np.testing.assert_allclose(corrected(truth @ confusion.T, confusion.T[[0, 0, 7, 7]]), truth)


def test_the_correction_holds_where_outcomes_outnumber_shots():
    def circuit():
        for wire in range(8):
            qp.RY(np.full(16, np.arccos(0.6)), wire)
        return qp.probs(range(8))

    device = with_profile("default.mixed", calibration={"readout": 0.1}, mitigation=["readout"])
    signs = 1 - 2 * ((np.arange(256)[:, None] >> np.arange(8)) & 1)
    [unbiased] = Backend(device, seed=0).probs([circuit], 2000)
    assert (unbiased @ signs).mean() == pytest.approx(0.6, abs=0.012)  # 0.48 as measured
    assert unbiased.min() < 0


def test_negative_entries_go_to_the_nearest_distribution():
    calibrated = np.array([[0.9, 0.1], [0.1, 0.9]])
    unbiased = corrected(np.array([0.95, 0.05]), calibrated)
    np.testing.assert_allclose(unbiased, [17 / 16, -1 / 16])
    np.testing.assert_allclose(nearest_distribution(unbiased), [1, 0], atol=1e-12)
    with pytest.raises(TaskError, match="cannot be corrected"):
        corrected(np.array([0.5, 0.5]), np.full((2, 2), 0.5))


def test_ibm_calibrates_the_qubits_on_which_the_routed_circuit_ends():
    """Manila misreads its qubit 2 in a tenth of the shots, and its other qubits far more seldom."""

    def circuit():
        qp.X(0)
        qp.CNOT([0, 1])
        qp.RY(1.0, 0)
        return qp.probs([1, 0])

    truth, errors = [0, 0, np.sin(0.5) ** 2, np.cos(0.5) ** 2], {}
    for suffix in ("", "+readout"):
        device = with_profile(f"ibm.fake:manila{suffix}", options={"initial_layout": [2, 4]})
        backend = Backend(device, seed=0)
        errors[suffix] = np.abs(backend.probs([circuit], 8000)[0] - truth).max()
    assert errors["+readout"] < 0.02 < 0.06 < errors[""]
    assert backend.usage.method == "noisy simulation of gates, readout correction"
    assert (backend.usage.circuits, backend.usage.shots) == (3, 24_000)


def test_a_simulator_with_readout_errors_is_corrected_through_an_estimator():
    from qiskit_aer.noise import NoiseModel

    noise = NoiseModel()
    noise.add_all_qubit_readout_error([[0.8, 0.2], [0.2, 0.8]])
    device = qp.device("qiskit.aer", wires=3, noise_model=noise)
    model = QFDClassifier(device, shots=20_000, random_state=0).fit([[1, 0], [-1, 0]], ["a", "b"])
    np.testing.assert_allclose(model.distances([[1, 0]]), [[0.2, 0.8]], atol=0.02)
    model.set_params(device=with_profile(device, mitigation=["readout"]))
    np.testing.assert_allclose(model.distances([[1, 0]]), [[0, 1]], atol=0.02)


def test_ibm_calibration_is_quoted_and_joins_the_same_job(ibm):
    plain, backend = Backend("ibm.hardware"), Backend("ibm.hardware+readout", max_cost=30)
    before, after = (each.quote([tilted(ANGLES)], 500) for each in (plain, backend))
    assert (after.circuits, after.shots, after.tasks) == (3 + 16, 1500 + 8000, 1)
    assert after.cost == pytest.approx(before.cost + 8000 * 0.00056)
    [probs] = backend.probs([tilted(ANGLES)], 500)
    np.testing.assert_allclose(probs, tilted_probs(ANGLES), atol=0.1)
    assert (len(ibm.tasks), len(ibm.circuits(0))) == (1, 19)
    assert backend.usage.cost == pytest.approx(ibm.bill)


def test_ibm_gets_twirling_and_decoupling_as_its_own_options(unmitigated_ibm, journal):
    for suffix in ("", "+twirling", "+twirling+decoupling"):
        backend = Backend(f"ibm.hardware:quick{suffix}", max_cost=100, journal=journal)
        backend.probs([coins], 100)
    asked = unmitigated_ibm.asked
    assert asked == [(False, False), (True, False), (True, True)]  # none came from the journal
    assert backend.usage.method == "hardware, dynamical decoupling, twirling"
    assert backend.quote([coins], 100).cost == pytest.approx(3 * 1.6)
    assert Backend("ibm+twirling").quote([coins], 100).cost == pytest.approx(4.8 + 128 * 0.00056)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("iqm.garnet+readout", "same physical qubits"),
        ("qsfa.emulator+readout", "gate-level"),
        ("ibm.fake+twirling", "coherent errors"),
        ("ibm.fake+zne", "No mitigation is called 'zne'"),
        ("default.qubit+readout", "Give it shots"),
        ("iqm.garnet:other", "no machines to choose"),
    ],
)
def test_what_cannot_work_is_refused(device, message):
    with pytest.raises(ValueError, match=message):
        Backend(device).probs([coins], None)


def test_ibms_client_accepts_all_mitigation_together(ibm):
    ibm.raise_at("before", 0, ConnectionError("the request has reached the service"))
    with pytest.raises(TaskError, match="has reached the service"):
        Backend("ibm+readout+twirling+decoupling", max_cost=100).probs([tilted(ANGLES)], 500)


def test_each_job_on_ibm_has_its_own_calibration(ibm, journal):
    for angles in (ANGLES, ANGLES + 0.1, ANGLES):
        Backend("ibm+readout", max_cost=30, journal=journal).probs([tilted(angles)], 4000)
    assert [len(ibm.circuits(number)) for number in range(len(ibm.tasks))] == [3 + 2] * 2


@pytest.fixture
def placed(write_profile):
    """IBM's machine with the circuit on given qubits, as a day's calibration would choose them."""

    def profile(qubits, mitigation):
        return write_profile(
            f'device = "qiskit.remote"\nmitigation = {mitigation}\n'
            f"limits.circuits_per_task = 1\noptions.initial_layout = {qubits}"
        )

    return profile


def measured_qubits(ibm):
    """For each job that the service received, the qubit that each bit was read from."""
    circuits = [circuit for job in ibm.tasks for circuit, _ in job.pubs]
    reads = [
        {c.find_bit(g.clbits[0]).index: c.find_bit(g.qubits[0]).index for g in c.data if g.clbits}
        for c in circuits
    ]
    return [[read[bit] for bit in sorted(read)] for read in reads]


def two_of_three():
    for wire in range(2):
        qp.RY(ANGLES[:2] + wire, wire)
        qp.CNOT([wire, wire + 1])
    return qp.probs([0, 2])


@pytest.mark.parametrize("today", [[2, 3, 4], [2, 1, 0], [1, 2, 3]])
def test_a_later_calibration_on_ibm_reads_the_qubits_that_were_measured(
    ibm, journal, placed, today
):
    for qubits, mitigation in (([0, 1, 2], []), (today, ["readout"])):
        backend = Backend(placed(qubits, mitigation), max_cost=100, journal=journal)
        backend.probs([two_of_three], 4000)
    assert measured_qubits(ibm) == [[0, 2]] * 4


def test_a_job_that_resumed_on_other_qubits_of_ibm_doubts_its_correction(ibm, journal, placed):
    def run(qubits, mitigation):
        backend = Backend(placed(qubits, mitigation), max_cost=100, journal=journal)
        return backend.probs([two_of_three], 4000)

    ibm.raise_at("before", 1, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        run([0, 1, 2], ["readout"])
    for _ in range(2):  # the second time, everything comes from the journal
        with pytest.warns(UserWarning, match="same physical qubits"):
            run([2, 3, 4], ["readout"])
    run([2, 3, 4], [])  # the way out that the warning names
    assert measured_qubits(ibm) == [[0, 2], [2, 4], [0, 2], [0, 2]]


def test_an_old_ibm_journal_cannot_say_which_qubits_to_calibrate(ibm, journal, placed):
    Backend(placed([0, 1, 2], []), max_cost=100, journal=journal).probs([two_of_three], 4000)
    as_version_1(journal)
    backend = Backend(placed([2, 3, 4], ["readout"]), max_cost=100, journal=journal)
    with pytest.warns(UserWarning, match="same physical qubits"):
        backend.probs([two_of_three], 4000)
    assert len(ibm.tasks) == 4
