"""The real braket.aws.qubit device, against a stand-in for the service."""

from functools import partial
from unittest.mock import ANY

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl.backends import Backend, BudgetError, TaskError
from qsfa_pl.backends.profiles import find_profile
from qsfa_pl.backends.quote import Quote
from qsfa_pl.errors import TooLargeError
from tests.backends.braket_stand_in import client_error
from tests.backends.circuits import assert_sampled, coins, tilted, tilted_probs

ANGLES = np.array([0.3, 1.1, 2.9])
GARNET = find_profile("iqm.garnet").options["device_arn"]


def long_circuit(n_gates, angles=0.0):
    def circuit():
        qp.RY(angles, 0)
        for _ in range(n_gates - 1):
            qp.apply(gate)
        return qp.probs(0)

    gate = qp.RZ(-1.2345678901234567e-5, 0)
    return circuit


@pytest.mark.parametrize(
    ("name", "tasks", "cost", "method"),
    [
        ("iqm.garnet", 1, 0.3 + 4000 * 0.00145, "hardware"),
        ("rigetti.cepheus", 1, 0.3 + 4000 * 0.000425, "hardware"),
        ("ionq.forte", 4, 1.2 + 4000 * 0.08, "hardware"),
        ("braket.sv1", 4, 4 * 0.075 * 3 / 60, "gates"),
    ],
)
def test_each_machine_answers_at_the_quoted_price(service, name, tasks, cost, method):
    circuits = [tilted(ANGLES), coins]  # the second has no parameter
    backend = Backend(name, max_cost=cost)
    assert backend.quote(circuits, 1000) == Quote(4, tasks, 4000, pytest.approx(cost), 4, 1, ANY)
    assert service.calls == 0
    batch, single = backend.probs(circuits, 1000)
    assert_sampled(batch, tilted_probs(ANGLES), 1000)
    assert_sampled(single, np.full(8, 1 / 8), 1000)
    usage = backend.usage
    assert (len(service.tasks), usage.tasks, usage.method) == (tasks, tasks, method)
    assert usage.cost == pytest.approx(cost)
    assert backend.device.name == "braket.aws.qubit"


def test_the_mnist_test_set_on_garnet_is_refused_whole(service):
    circuits = [tilted(np.linspace(0, 1, 10_000))] * 10
    quote = Backend("garnet").quote(circuits, 100)
    assert quote == Quote(100_000, 1000, 10_000_000, pytest.approx(14_500 + 300), 4, 1, ANY)
    with pytest.raises(BudgetError, match=r"\$14,800\.00.*budget is \$50\.00"):
        Backend("garnet", max_cost=50).probs(circuits, 100)
    assert service.calls == 0


@pytest.mark.parametrize(
    ("name", "points", "shots", "sizes"),
    [
        ("iqm.garnet", 101, 1, [(100, 100), (1, 1)]),
        ("rigetti.cepheus", 5, 50_000, [(4, 200_000), (1, 50_000)]),
        ("ionq.forte", 1, 5001, [(1, 2501), (1, 2500)]),
        ("braket.sv1", 1, 80_000, [(1, 40_000), (1, 40_000)]),
    ],
)
def test_tasks_keep_to_the_limits(service, name, points, shots, sizes):
    angles = np.full(points, 1.1)
    [probs] = Backend(name, max_cost=1000).probs([tilted(angles)], shots)
    assert [(len(task["sources"]), task["shots"]) for task in service.tasks] == sizes
    assert_sampled(probs, tilted_probs(angles), shots)


def test_tasks_keep_to_the_payload_size(service, write_profile):
    options = f'options.device_arn = "{GARNET}"\nlimits.bytes_per_task = 10_000'
    backend = Backend(write_profile(f'device = "braket.aws.qubit"\n{options}'), max_cost=2)
    backend.probs([long_circuit(100, np.zeros(4))], 10)
    assert [5000 < len(task["action"]) <= 10_000 for task in service.tasks] == [True, True]


@pytest.mark.parametrize(
    ("name", "circuit", "shots", "error", "message"),
    [
        ("ionq.forte", coins, 99, ValueError, "at least 100 shots"),
        ("ionq.forte", long_circuit(2001), 100, TooLargeError, "2,001 gates"),
        ("iqm.garnet", lambda: qp.probs(range(21)), 100, TooLargeError, "21 qubits"),
        ("iqm.garnet", coins, 10**13, TooLargeError, "fewer shots"),
        ("braket.sv1", coins, None, ValueError, "can only sample"),
    ],
)
def test_a_job_that_cannot_fit_sends_nothing(service, name, circuit, shots, error, message):
    with pytest.raises(error, match=message):
        Backend(name, max_cost=1e15).probs([coins, circuit], shots and [100, shots])
    assert service.calls == 0


def test_a_circuit_beyond_the_payload_size_sends_nothing(service, write_profile):
    options = f'options.device_arn = "{GARNET}"\nlimits.bytes_per_task = 3000'
    backend = Backend(write_profile(f'device = "braket.aws.qubit"\n{options}'), max_cost=2)
    with pytest.raises(TooLargeError, match="bytes"):
        backend.probs([coins, long_circuit(100)], 10)
    assert service.calls == 0


def test_the_live_device_outranks_its_profile(service):
    def edit(document):
        document["service"].update(shotsRange=[1, 60], deviceCost={"price": 0.1, "unit": "shot"})

    service.edit = edit
    with pytest.raises(BudgetError, match=r"\$10\.30"):
        Backend("garnet", max_cost=1).probs([coins], 100)
    assert not service.tasks
    Backend("garnet", max_cost=11).probs([coins], 100)
    assert [(len(task["sources"]), task["shots"]) for task in service.tasks] == [(2, 100)]


def test_no_budget_no_task_by_any_road(service):
    device = qp.device("braket.aws.qubit", wires=4, device_arn=GARNET, aws_session=service)
    for backend in (Backend("iqm.garnet"), Backend(device)):
        assert backend.paid
        with pytest.raises(BudgetError, match=r"\$0\.45.*--max-cost"):
            backend.probs([coins], 100)
        with pytest.raises(BudgetError):
            backend.qnode(coins, 100)()
        with pytest.raises(BudgetError):
            backend.require_budget(partial(backend.quote, [coins], 100))
    assert not service.tasks


def test_a_device_object_keeps_its_settings(service):
    device = qp.device(
        "braket.aws.qubit",
        wires=["d", "c", 1, 0, "e"],
        device_arn=GARNET,
        aws_session=service,
        s3_destination_folder=("amazon-braket-mine", "qsfa"),
        tags={"grant": "42"},
    )
    [probs] = Backend(device, max_cost=5).probs([tilted(ANGLES)], 1000)
    assert_sampled(probs, tilted_probs(ANGLES), 1000)
    [task] = service.tasks
    assert (task["outputS3Bucket"], task["tags"]) == ("amazon-braket-mine", {"grant": "42"})


@pytest.mark.parametrize("into_s3", [True, False])
def test_a_program_set_is_collected_with_the_devices_own_session(service, monkeypatch, into_s3):
    monkeypatch.setattr("boto3.client", lambda name: pytest.fail("a client of another account"))
    service.sets_point_into_s3 = into_s3
    device = qp.device("braket.aws.qubit", wires=4, device_arn=GARNET, aws_session=service)
    [probs] = Backend(device, max_cost=5).probs([tilted(ANGLES)], 1000)
    assert_sampled(probs, tilted_probs(ANGLES), 1000)
    assert len(service.tasks) == 1


def test_device_parameters_reach_every_circuit_or_are_refused(service):
    from braket.device_schema import GateModelParameters
    from braket.device_schema.iqm import IqmDeviceParameters

    def garnet(parameters):
        return qp.device("braket.aws.qubit", 4, device_arn=GARNET, device_parameters=parameters)

    paradigm = GateModelParameters(qubitCount=17)
    backend = Backend(garnet(IqmDeviceParameters(paradigmParameters=paradigm)), max_cost=5)
    assert backend.quote([tilted(ANGLES)], 100).cost == pytest.approx(3 * 0.445)
    backend.probs([tilted(ANGLES)], 100)
    assert ['"qubitCount": 17' in task["deviceParameters"] for task in service.tasks] == [True] * 3
    with pytest.raises(ValueError, match="drops a dictionary"):
        Backend(garnet({"errorMitigation": []}), max_cost=5)


def test_spending_accumulates_over_calls_and_qnodes(service):
    backend = Backend("iqm.garnet", max_cost=1)
    node = backend.qnode(tilted(1.1), 100)
    backend.probs([coins], 100)
    assert_sampled(node(), tilted_probs(1.1), 100)
    for again in (node, qp.set_shots(node, 1)):
        with pytest.raises(BudgetError, match=r"\$0\.89 already spent"):
            again()
    assert len(service.tasks) == 2


def test_a_simulator_billed_by_time_stops_when_it_overruns(service):
    service.milliseconds = 60_000
    backend = Backend("braket.sv1", max_cost=0.06)
    with pytest.raises(BudgetError):
        backend.probs([tilted(np.zeros(15))], 10)
    assert len(service.tasks) == backend.profile.limits.tasks_in_flight


@pytest.mark.parametrize("budget", [-1, float("nan"), "5", True])
def test_bad_budgets(budget):
    with pytest.raises(ValueError, match="max_cost"):
        Backend("iqm.garnet", max_cost=budget)


def test_a_missing_account_is_one_line(service, monkeypatch):
    def get_device(arn):
        raise client_error("AccessDeniedException", "no\naccess")

    monkeypatch.setattr(service, "get_device", get_device)
    with pytest.raises(TaskError, match=r"^Cannot open iqm.garnet: .*AWS credentials.*$"):
        Backend("iqm.garnet", max_cost=1).probs([coins], 100)


def test_debiasing_needs_its_least_shots_and_is_named(service):
    from braket.error_mitigation import Debias

    arn, parameters = "arn:aws:braket:us-east-1::device/qpu/ionq/Forte-Enterprise-1", Debias()
    device = qp.device(
        "braket.aws.qubit",
        wires=3,
        device_arn=arn,
        device_parameters={"errorMitigation": parameters},
    )
    backend = Backend(device, max_cost=201)
    with pytest.raises(ValueError, match="at least 2500 shots"):
        backend.probs([coins], 2499)
    backend.probs([coins], 2500)
    assert (len(service.tasks), backend.usage.method) == (1, "hardware, debiasing")
