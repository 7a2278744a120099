"""IBM's real client against a stand-in, and its fake backends. `.ci/check-ibm` runs these too."""

import numpy as np
import pennylane as qp
import pytest
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from qsfa_pl import QFDClassifier
from qsfa_pl.backends import Backend, BudgetError, TaskError, route, with_profile
from qsfa_pl.errors import TooLargeError
from tests.backends.circuits import assert_sampled, coins, ladder, tilted, tilted_probs
from tests.backends.ibm_stand_in import OPEN, PAID, Client, IbmStandIn
from tests.backends.stand_in import as_version_1

ANGLES = np.array([0.3, 1.1, 2.9])


@pytest.fixture
def one_by_one(write_profile):
    """A job for each circuit."""
    return write_profile('device = "qiskit.remote"\nlimits.circuits_per_task = 1')


def run(device, journal, max_cost=100):
    backend = Backend(device, max_cost=max_cost, journal=journal)
    assert_sampled(backend.probs([tilted(ANGLES)], 500)[0], tilted_probs(ANGLES), 500)
    return backend.usage


def places(ibm):
    return [(job.machine, job.instance) for job in ibm.tasks]


def test_the_quote_covers_an_ordinary_machine_and_the_bill_is_booked(ibm):
    circuits = [tilted(ANGLES), coins]
    quote = Backend("ibm.hardware").quote(circuits, 500)
    backend = Backend("ibm.hardware", max_cost=quote.cost)
    batch, single = backend.probs(circuits, 500)
    assert_sampled(batch, tilted_probs(ANGLES), 500)
    assert_sampled(single, np.full(8, 1 / 8), 500)
    assert backend.usage.cost == pytest.approx(ibm.bill) == 3 * 1.6
    assert (len(ibm.tasks), backend.usage.method) == (1, "hardware")


def test_a_machine_with_a_long_delay_is_refused_at_its_own_price(ibm):
    ibm.queues["ibm_miami"] = 0
    circuits = [tilted(np.linspace(0, 1, 900))]
    backend = Backend("ibm.hardware", max_cost=520)
    assert backend.quote(circuits, 1000).cost < 520
    with pytest.raises(BudgetError, match=r"would cost \$5,7\d\d\.\d\d"):  # 900,000 shots of 4 ms
        backend.probs(circuits, 1000)
    assert not ibm.tasks


def test_a_job_of_several_calls_is_refused_whole_at_the_live_price(ibm):
    ibm.queues["ibm_miami"] = 0
    model = QFDClassifier("ibm.hardware", shots=1000, n_votes=3, max_cost=30)
    model.fit([[1, 0], [-1, 0]], ["a", "b"])
    assert model.quote([[1, 1]]).cost < 30
    with pytest.raises(BudgetError, match=r"\$52\.80"):  # three jobs of 11 s
        model.predict([[1, 1]])
    assert not ibm.tasks


@pytest.mark.parametrize(
    ("options", "circuit"),
    # With the user's own price of a shot, the quote leaves the delay out.
    [("", ladder(1500, 1500)), ("options.execution.rep_delay = 0.002\nprice.shot = 5e-4", coins)],
)
def test_long_circuits_and_a_chosen_delay_are_priced(ibm, write_profile, options, circuit):
    lifted = f"limits.min_fidelity = 0\n{options}"
    path = write_profile(f'device = "qiskit.remote"\noptions.optimization_level = 0\n{lifted}')
    quoted = Backend(path).quote([circuit], 10_000).cost
    with pytest.raises(BudgetError, match="Raise max_cost") as refusal:
        Backend(path, max_cost=quoted).probs([circuit], 10_000)
    asked = float(str(refusal.value).rpartition("$")[2].partition(",")[0])
    Backend(path, max_cost=asked).probs([circuit], 10_000)
    assert quoted < round(ibm.bill, 2) <= (asked - 16) / 2 <= ibm.bill + 1.61


def test_the_advised_budget_lets_every_job_take_twice_its_estimate(ibm, one_by_one, journal):
    needed = ibm.seconds_needed
    ibm.seconds_needed = lambda number: 2 * needed(number)
    with pytest.raises(BudgetError, match="leaves room") as refusal:
        run(one_by_one, journal, max_cost=1)
    run(one_by_one, journal, float(str(refusal.value).rpartition("$")[2].partition(",")[0]))
    assert ibm.bill == pytest.approx(3 * 6 * 1.6)


@pytest.mark.parametrize("budget", [16, 25, 60])
def test_jobs_in_flight_cannot_pass_the_budget_together(ibm, one_by_one, journal, budget):
    ibm.fates = dict.fromkeys(range(3), "SLOW")
    backend = Backend(one_by_one, max_cost=budget, journal=journal)
    with pytest.raises(TaskError, match="max_execution_time"):
        backend.probs([tilted(ANGLES)], 500)
    assert len(ibm.tasks) == 3
    assert backend.usage.cost == pytest.approx(ibm.bill)
    assert budget - 3 * 1.6 < ibm.bill <= budget


def test_a_users_own_time_limit_holds_within_the_budget(ibm, write_profile, tmp_path):
    path = write_profile('device = "qiskit.remote"\noptions.max_execution_time = 100')
    run(path, tmp_path / "rich", max_cost=float("inf"))
    run(path, tmp_path / "poor", max_cost=17)
    assert [job.cap for job in ibm.tasks] == [100, 10]


@pytest.mark.parametrize(("fate", "reason"), [("FAILED", "is warm"), ("CANCELLED", "cancelled")])
def test_a_failed_job_counts_at_its_usage(ibm, one_by_one, journal, fate, reason):
    ibm.fates[1] = fate
    with pytest.raises(TaskError, match=reason):
        run(one_by_one, journal)
    assert run(one_by_one, journal).cost == pytest.approx(ibm.bill)
    assert len(ibm.tasks) == 4


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("moment", ["before", "after"])
@pytest.mark.parametrize("first", [("ibm_quick", OPEN), ("ibm_miami", PAID)])
def test_a_resume_keeps_to_its_machine_and_instance(
    ibm, one_by_one, journal, first, moment, version
):
    ibm.queues[first[0]] = 0
    ibm.raise_at(moment, 1, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        run(one_by_one, journal)
    if version == 1:
        as_version_1(journal)
    ibm.queues[first[0]] = 99
    assert run(one_by_one, journal).cost == pytest.approx(ibm.bill)
    assert places(ibm) == [first] * 3


def test_a_journal_of_version_1_keeps_its_split_of_many_shots(ibm, write_profile):
    released = write_profile(
        'device="qiskit.remote"\nname="ibm.hardware"\nlimits.max_shots=100_000'
    )
    ibm.fates[0] = "SLOW"  # so that the stand-in need not draw these shots
    ibm.raise_at("poll", 0, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        Backend(released, max_cost=1000).probs([coins], 150_000)
    with pytest.raises(TaskError, match="Task 0 failed"):
        Backend("ibm.hardware", max_cost=1000).probs([coins], 150_000)
    assert [job.shots for job in ibm.tasks] == [75_000]


def test_later_calls_and_other_widths_keep_to_the_first_machine(ibm):
    backend = Backend("ibm.hardware", max_cost=100)
    backend.probs([coins], 10)
    ibm.queues["ibm_miami"] = 0
    backend.probs([tilted(0.3)], 10)
    assert places(ibm) == [("ibm_quick", OPEN)] * 2


def test_a_later_readout_calibration_goes_to_the_machine_of_its_results(ibm, journal):
    run("ibm.hardware", journal)
    ibm.queues["ibm_miami"] = 0
    run("ibm.hardware+readout", journal, max_cost=1000)
    assert places(ibm) == [("ibm_quick", OPEN)] * 2


def test_a_resume_stops_where_its_instance_has_gone(ibm, one_by_one, journal):
    ibm.raise_at("after", 0, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        run(one_by_one, journal)
    del ibm.instances[OPEN]
    with pytest.raises(TaskError, match="began on ibm_quick"):
        run(one_by_one, journal)
    assert len(ibm.tasks) == 1


def test_a_profile_chooses_machine_instance_and_tags(ibm, write_profile, journal):
    options = f'backend = "ibm_quick"\ninstance = "{PAID}"\nenvironment.job_tags = ["grant"]'
    run(write_profile(f'device = "qiskit.remote"\n[options]\n{options}'), journal)
    assert (places(ibm), ibm.tasks[0].tags[0]) == ([("ibm_quick", PAID)], "grant")


def test_a_job_that_the_client_posted_twice_is_paid_once(ibm, journal):
    ibm.fates[0] = "DOUBLED"
    assert run("ibm.hardware", journal).cost == pytest.approx(ibm.bill) == 3 * 1.6


def refusing(status):
    def refuse(*args, **kwargs):
        raise RequestsApiError("no", status)

    return refuse


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_twin_that_finished_before_it_was_cancelled_counts(
    ibm, journal, monkeypatch, interrupted
):
    monkeypatch.setattr(Client, "job_cancel", refusing(409))
    ibm.fates[0] = "DOUBLED"
    if interrupted:
        ibm.raise_at("after", 0, KeyboardInterrupt())
        with pytest.raises(KeyboardInterrupt):
            run("ibm.hardware", journal)
    assert run("ibm.hardware", journal).cost == pytest.approx(ibm.bill) == 2 * 3 * 1.6


def test_a_result_without_its_usage_is_delivered_and_counts_at_its_limit(ibm, journal, monkeypatch):
    monkeypatch.setattr(Client, "job_metadata", refusing(500))
    assert run("ibm.hardware", journal).cost == pytest.approx(ibm.tasks[0].cap * 1.6)


def test_the_old_client_sends_nothing_to_hardware(monkeypatch):
    pytest.importorskip("pennylane_qiskit", reason="only its pin brings the old client")
    service = IbmStandIn().install(monkeypatch)
    machine = QiskitRuntimeService().backend("ibm_quick")
    monkeypatch.setattr(Client, "list_backends", lambda *_: pytest.fail("IBM was contacted"))
    for device in ("ibm.hardware", qp.device("qiskit.remote", wires=3, backend=machine)):
        backend = Backend(device, max_cost=100)
        assert backend.quote([coins], 100).cost > 0
        with pytest.raises(ImportError, match=r"2027-01-01.*qsfa-pl\[ibm\]"):
            backend.probs([coins], 100)
    assert not service.tasks


def test_ibm_is_judged_by_its_live_calibration_and_recorded_as_routed(ibm):
    backend = Backend(with_profile("ibm", options={"optimization_level": 0}), max_cost=100)
    assert backend.quote([ladder(1200, 1200)], 100).fidelity > 0.05  # on Kingston
    with pytest.raises(TooLargeError, match="only noise"):  # the stand-in is the older Manila
        backend.probs([ladder(1200, 1200)], 100)
    assert not ibm.tasks

    log = backend.keep_log()
    backend.probs([tilted(0.3)], 100)
    record, [(circuit, _)] = log.record(), ibm.tasks[0].pubs
    [entry] = record["circuits"]
    read = {
        circuit.find_bit(m.clbits[0]).index: m.qubits[0]
        for m in circuit.get_instructions("measure")
    }
    assert entry["physical_qubits"] == [circuit.find_bit(read[bit]).index for bit in (1, 2, 0)]
    assert (entry["tasks"], entry["two_qubit_gates"]) == (["0"], circuit.count_ops()["cx"])
    assert record["machine"] == "ibm_quick"
    assert not any(secret in str(record) for secret in ("made-up", "crn:"))


@pytest.mark.parametrize(
    ("twirling", "executed"),
    [
        ({"enable_gates": True}, 64),
        ({"enable_measure": True, "shots_per_randomization": 8}, 16),
        ({"enable_gates": True, "num_randomizations": 4}, 12),
        ({"enable_gates": False}, 10),
    ],
)
def test_ibms_own_option_for_twirling_is_priced(twirling, executed):
    own = with_profile("ibm.hardware", options={"twirling": twirling})
    quote = Backend(own).quote([tilted(np.zeros(1000))], 10)
    assert quote.cost == pytest.approx(4.8 + 1000 * executed * 0.00056)


def test_a_name_chooses_the_machine(ibm, journal):
    run("ibm.hardware:ibm_miami", journal)
    assert places(ibm) == [("ibm_miami", PAID)]
    assert Backend("ibm:miami").quote([coins], 1000).cost == pytest.approx((3 + 4.1) * 1.6)


@pytest.mark.parametrize("name", ["manila", "ibm_manila", "FakeManilaV2"])
def test_a_name_chooses_the_snapshot(name):
    backend = Backend(f"ibm.fake:{name}")
    backend.probs([coins], 10)
    assert (backend.device.backend.name, backend.paid) == ("fake_manila", False)


def test_an_unknown_snapshot_names_a_near_one_and_the_extra():
    with pytest.raises(TaskError, match=r"did you mean 'torino'.*qsfa-pl\[ibm\]"):
        Backend("ibm.fake:turino").probs([coins], 10)


def test_a_job_takes_ten_million_shots_in_any_number_of_circuits():
    backend = Backend("ibm.hardware")
    assert backend.quote([coins], 10_000_000).tasks == 1
    assert backend.quote([tilted(np.zeros(1000))], 10_000).tasks == 1
    assert backend.quote([tilted(np.zeros(1001))], 10_000).tasks == 2


def test_a_job_that_ibm_would_stop_after_three_hours_is_refused(ibm):
    ibm.queues["ibm_miami"] = 0
    with pytest.raises(TooLargeError, match="shots_per_task"):
        Backend("ibm.hardware", max_cost=1e6).probs([coins], 3_000_000)
    assert not ibm.tasks


def test_a_fake_backend_is_noisy_and_repeats_with_a_seed(write_profile):
    path = write_profile('device = "qiskit.remote"\noptions.backend = "FakeManilaV2"')
    first, again = (Backend(path, seed=1).probs([tilted(ANGLES)], 4000)[0] for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert 0.01 < np.abs(first - tilted_probs(ANGLES)).max() < 0.2


def test_a_symmetric_circuit_lands_on_the_same_qubits_of_a_snapshot_every_time():
    """A line of qubits and its mirror image are equally good for this circuit."""
    bonds = 2 * [(0, 1), (2, 3), (4, 5), (1, 2), (3, 4)]
    gates = [gate for bond in bonds for gate in (qp.IsingXY(2.0, bond), qp.IsingZZ(0.8, bond))]

    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        for gate in gates:
            qp.apply(gate)
        return qp.probs(range(6))

    routed = (route(circuit, "ibm.fake").circuit for _ in range(20))
    layouts = {tuple(each.layout.final_index_layout()) for each in routed}
    assert len(layouts) == 1


def test_ibm_fake_classifies():
    model = QFDClassifier("ibm.fake", shots=500, random_state=0).fit([[1, 0], [-1, 0]], ["a", "b"])
    result = model.classify([[2, 1], [-1, 1]])
    assert list(result.labels) == ["a", "b"]
    assert result.report.method == "noisy simulation of gates"
