"""A journal knows a job by its machine and its mitigation, whatever the profile is called."""

import shutil
from pathlib import Path

import pennylane as qp
import pytest

from qsfa_pl import StateClassifier
from qsfa_pl.backends import Backend, TaskError, with_profile
from tests.backends.circuits import coins

DEBIASED = {"error_mitigation": {"debiasing": True}}
# Default journals that 324c85f wrote: for the two devices of the test that reads them.
EARLIER = Path(__file__).parent / "fixtures" / "earlier_names"

pytestmark = pytest.mark.filterwarnings("ignore:These circuits have run")


def run(device, journal=None, calls=1):
    backend = Backend(device, max_cost=400, journal=journal)
    for _ in range(calls):
        backend.probs([coins], 500)
    return backend.usage


@pytest.mark.parametrize("named", [False, True])
def test_a_longer_time_limit_on_ibm_repeats_only_the_stopped_task(
    ibm, write_profile, journal, named
):
    ibm.fates[2] = "SLOW"
    with pytest.raises(TaskError, match="max_execution_time"):
        run("ibm.hardware", journal if named else None, calls=3)
    longer = write_profile('device = "ibm.hardware"\noptions.max_execution_time = 20')
    usage = run(longer, journal if named else None, calls=3)
    assert len(ibm.tasks) == 4
    assert usage.cost == pytest.approx(ibm.bill)


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("fixture", "device", "options", "word"),
    [
        ("ionq", "ionq.qpu", DEBIASED, "debiasing"),
        ("unmitigated_ibm", "ibm.hardware", {"twirling": {"enable_gates": True}}, "twirling"),
    ],
)
def test_a_devices_own_mitigation_makes_another_job(
    fixture, device, options, word, named, journal, request
):
    cloud, journal = request.getfixturevalue(fixture), journal if named else None
    for tasks_before in (1, 2):
        assert word not in run(device, journal).method
        assert len(cloud.tasks) == tasks_before
        assert word in run(with_profile(device, options=options), journal).method
        assert len(cloud.tasks) == 2


def test_ibm_and_ionq_jobs_of_earlier_releases_are_not_paid_again(
    ionq, write_profile, state_folder
):
    shutil.copytree(EARLIER, state_folder / "journals")
    devices = write_profile('device = "qiskit.remote"'), with_profile("ionq.qpu", options=DEBIASED)
    for device in devices:
        assert "1 of 1 tasks from the journal" in run(device).method
    assert not ionq.tasks


def test_overlaps_that_have_run_are_not_paid_for_again(service):
    model = StateClassifier("iqm.garnet", 100, max_cost=20).fit([qp.I(0), qp.X(0)], ["a", "b"])
    model.predict([qp.RY(0.3, 0)])
    model.predict_proba([qp.RY(0.3, 0)])
    assert service.bill == pytest.approx(0.30 + 200 * 0.00145)
