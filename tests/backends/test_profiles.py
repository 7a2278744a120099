import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from qsfa_pl.backends import Backend, BudgetError, profiles, with_profile
from qsfa_pl.errors import DataError, TooLargeError
from tests.backends.braket_documents import PROGRAM_SET, capabilities
from tests.backends.braket_stand_in import QUOTA_OF_SHOTS
from tests.backends.circuits import ladder, tilted, tilted_probs

FOLDER = Path(__file__).parents[2] / "devices"


def test_every_file_is_a_profile_with_names_of_its_own():
    shipped = profiles.shipped()
    assert set(shipped) == {path.stem for path in FOLDER.glob("*.toml")}
    names = [name for p in shipped.values() for name in (p.name, *p.aliases)]
    assert len(names) == len(set(names))
    assert all(p.description and p.install and p.paid == bool(p.account) for p in shipped.values())


def test_a_wheel_finds_its_own_copy(tmp_path, monkeypatch):
    (tmp_path / "qsfa_pl" / "_devices").mkdir(parents=True)
    shutil.copy(FOLDER / "default.qubit.toml", tmp_path / "qsfa_pl" / "_devices")
    monkeypatch.setattr(profiles, "__file__", str(tmp_path / "qsfa_pl/backends/profiles.py"))
    assert list(profiles.shipped.__wrapped__()) == ["default.qubit"]


def test_arns_are_those_of_the_braket_sdk():
    from braket.devices import Devices

    current = {
        arn.value
        for vendor in ("Amazon", "IQM", "IonQ", "Rigetti")
        for arn in getattr(Devices, vendor)
        if arn.name[0] != "_"
    }
    ours = {p.options.get("device_arn") for p in profiles.shipped().values()} - {None}
    assert len(ours) == 6
    assert ours <= current


@pytest.mark.parametrize("name", ["iqm.garnet", "rigetti.cepheus", "ionq.forte", "braket.sv1"])
def test_limits_and_prices_are_those_of_the_capability_documents(name):
    profile = profiles.shipped()[name]
    document = capabilities(profile.options["device_arn"].rpartition("/")[2])
    (low, high), cost, qubits, circuits, shots = figures(document)
    limits = profile.limits
    assert (limits.min_shots, limits.max_shots) == (low, min(high, QUOTA_OF_SHOTS))
    assert (limits.qubits, limits.circuits_per_task) == (qubits, circuits)
    assert limits.shots_per_task == shots
    assert getattr(profile.price, cost["unit"]) == cost["price"]


@pytest.mark.slow  # it needs Amazon's own documents in the data folder
@pytest.mark.parametrize(
    ("machine", "file"),
    [
        ("Garnet", "iqm_garnet"),
        ("Cepheus-1-108Q", "rigetti_cepheus"),
        ("Forte-Enterprise-1", "ionq_forte_enterprise"),
        ("sv1", "sv1"),
    ],
)
def test_our_capability_documents_agree_with_amazons(machine, file, braket_dir):
    theirs = json.loads((braket_dir / f"{file}.json").read_text())
    assert figures(capabilities(machine)) == figures(theirs)


def figures(document):
    service, sets = document["service"], document["action"].get(PROGRAM_SET, {})
    return (
        service["shotsRange"],
        service["deviceCost"],
        document["paradigm"]["qubitCount"],
        sets.get("maximumExecutables", 1),
        sets.get("maximumTotalShots", 0),
    )


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ('device = "ionq.qpu"\nprice = {task = 0.5, shot = 0.01}', 0.5 + 10),
        ('device = "ionq.qpu"\nprice.least = 0', 1000 * (3 * 0.0001645 + 0.001121)),
        ('device = "qiskit.remote"\nprice.minute = 48', (3 + 0.35) * 48 / 60),
    ],
)
def test_a_users_price_is_not_mixed_with_one_that_it_replaces(write_profile, text, cost):
    quote = Backend(write_profile(text)).quote([ladder(3, 1)], 1000)
    assert quote.cost == pytest.approx(cost)


def test_a_users_profile_of_format_1():
    backend = Backend(Path(__file__).parent / "fixtures" / "profile_v1.toml")
    [probs] = backend.probs([tilted(0.8)], None)
    np.testing.assert_allclose(probs, tilted_probs(0.8), atol=1e-12)
    assert backend.name == "lettered"
    assert list(backend.device.wires) == list("abcd")


def test_a_users_profile_cannot_shed_the_budget(write_profile):
    arn = "arn:aws:braket:eu-north-1::device/qpu/aqt/Ibex-Q1"
    path = write_profile(f'device = "braket.aws.qubit"\n[options]\ndevice_arn = "{arn}"')
    with pytest.raises(BudgetError, match="paid device"):
        Backend(str(path)).probs([tilted(0.8)], 100)
    with pytest.raises(ValueError, match=r"under \[price\]"):
        Backend(path).quote([tilted(0.8)], 100)
    with pytest.raises(DataError, match="paid device as free"):
        Backend(write_profile('device="ionq.qpu"\nkind="simulator"\nprice={task=0, shot=0}'))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("device = ", "not valid TOML"),
        ('name = "x"', "needs a line such as device"),
        ('format = 2\ndevice = "default.qubit"', "format 2"),
        ('device = "default.qubit"\nexcat = true', "unknown key 'excat'"),
        ('device = "default.qubit"\nexact = "no"', "'exact' must be of type bool"),
        ('device = "default.qubit"\nkind = "qpu"', "'kind' must be one of"),
        ('device = "default.qubit"\n[price]\nshot = -1', "'shot' must be at least 0"),
        ('device = "default.qubit"\n[price]\nshot = nan', "'shot' must be at least 0"),
        ('device = "default.mixed"\ncnot_error = 2', "below 1"),
        ('device = "default.qubit"\ncnot_error = 0.1', "needs a density-matrix"),
    ],
)
def test_a_bad_profile_is_explained(write_profile, text, message):
    with pytest.raises(DataError, match=message):
        Backend(write_profile(text))


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("lightning.qbit", "Did you mean 'lightning.qubit'"),
        ("braket.aws.qubit", "iqm.garnet"),
        ("missing.toml", "Cannot read the profile"),
        (3, "device must be"),
    ],
)
def test_a_bad_name_is_explained(device, message):
    with pytest.raises(ValueError, match=message):
        Backend(device)


def test_an_option_that_names_a_real_machine_needs_a_budget(write_profile):
    in_file = write_profile('device = "ibm.fake"\n[options]\nbackend = "ibm_kingston"')
    for device in (in_file, with_profile("ibm.fake", options={"backend": "ibm_kingston"})):
        with pytest.raises(BudgetError, match="paid device"):
            Backend(device).probs([tilted(0.8)], 100)
    assert not Backend(with_profile("ibm.fake", options={"backend": "FakeTorino"})).paid


def test_an_option_that_names_another_machine_brings_its_price():
    arn = profiles.shipped()["ionq.forte"].options["device_arn"]
    device = with_profile("iqm.garnet", options={"device_arn": arn})
    assert Backend(device).quote([tilted(0.8)], 100).cost == pytest.approx(0.30 + 100 * 0.08)


def test_a_report_names_the_machine_that_the_options_chose():
    arn = profiles.shipped()["ionq.forte"].options["device_arn"]
    assert Backend(with_profile("iqm.garnet", options={"device_arn": arn})).name == "ionq.forte"
    real = with_profile("ibm.fake:manila", options={"backend": "ibm_kingston"})
    assert Backend(real).name == "ibm.hardware:ibm_kingston"


def test_a_users_price_and_limits_outlast_a_change_of_machine(write_profile):
    own = {"price": {"minute": 192}, "limits": {"tasks_in_flight": 1}}
    in_file = write_profile(
        'device = "ibm.hardware"\nprice.minute = 192\nlimits.tasks_in_flight = 1'
    )
    for mine in (in_file, with_profile("ibm.hardware", **own)):
        for options in ({"backend": "ibm_miami"}, {"execution": {"rep_delay": 4e-3}}):
            backend = Backend(with_profile(mine, options=options))
            assert backend.profile.limits.tasks_in_flight == 1
            seconds = 3 + 1000 * 4.1e-3  # for the task, and for each shot with its delay
            cost = backend.quote([tilted(0.8)], 1000).cost
            assert cost == pytest.approx(seconds / 60 * 192, rel=1e-3)


def test_a_machine_among_the_samplers_options_is_refused():
    with pytest.raises(ValueError, match=r"Put it in \[options\] itself"):
        with_profile("ibm.fake", options={"options": {"backend": "ibm_kingston"}})


def test_a_profile_may_start_from_a_shipped_one(write_profile):
    local = Backend(write_profile('device = "braket.local"'))
    np.testing.assert_allclose(local.probs([tilted(0.8)], None)[0], tilted_probs(0.8), atol=1e-12)
    noisy = Backend(write_profile('device = "noisy.depolarizing"\n[options]\nwires = 4')).profile
    assert (noisy.device, noisy.cnot_error) == ("default.mixed", 0.01)
    garnet = Backend(write_profile('device = "iqm.garnet"\n[price]\ntask = 1\nshot = 0.01'))
    assert garnet.profile.device == "braket.aws.qubit"
    assert garnet.quote([tilted(0.8)], 100).cost == 2


def test_braket_with_options_of_its_own_is_timed_as_the_plugin_runs_it(write_profile):
    def is_refused(device):
        """A thousand gates at the plugin's 0.7 ms, so many times that they take ten hours."""
        try:
            Backend(device).require_time([ladder(500, 500)], None, repeats=36_000 / 0.7)
        except TooLargeError:
            return True
        return False

    assert not is_refused("braket.local")
    assert not is_refused(with_profile("braket.local", options={"wires": 4}))
    own = {"backend": "braket_sv"}
    assert is_refused(with_profile("braket.local", options=own))
    assert is_refused(with_profile("braket.local", exact_options=own))
    assert not is_refused(with_profile("braket.local", options=own, seconds_per_gate=1e-5))
    for name in ("braket.local", "braket.local.qubit"):
        assert is_refused(write_profile(f'device = "{name}"\noptions.backend = "braket_sv"'))


def test_a_missing_plugin_says_what_to_install(monkeypatch):
    monkeypatch.setattr(profiles, "installed_devices", frozenset)
    with pytest.raises(ImportError, match=r"pip install 'qsfa-pl\[cirq\]'"):
        Backend("cirq").probs([tilted(0.8)], None)
