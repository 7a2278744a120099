import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from qsfa_pl.backends import Backend, BudgetError, profiles
from qsfa_pl.errors import DataError
from tests.backends.circuits import tilted, tilted_probs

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


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("iqm.garnet", "iqm_garnet"),
        ("rigetti.cepheus", "rigetti_cepheus"),
        ("ionq.forte", "ionq_forte_enterprise"),
        ("braket.sv1", "sv1"),
    ],
)
def test_limits_and_prices_are_those_of_amazons_documents(name, file, braket_dir):
    document = json.loads((braket_dir / f"{file}.json").read_text())
    profile, cost = profiles.find_profile(name), document["service"]["deviceCost"]
    limits = profile.limits
    sets = document["action"].get("braket.ir.openqasm.program_set", {})
    assert [limits.min_shots, limits.max_shots] == document["service"]["shotsRange"]
    assert limits.qubits == document["paradigm"]["qubitCount"]
    assert limits.circuits_per_task == sets.get("maximumExecutables", 1)
    assert limits.shots_per_task == sets.get("maximumTotalShots", 0)
    assert getattr(profile.price, cost["unit"]) == cost["price"]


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


def test_a_missing_plugin_says_what_to_install(monkeypatch):
    monkeypatch.setattr(profiles, "installed_devices", frozenset)
    with pytest.raises(ImportError, match=r"pip install 'qsfa-pl\[cirq\]'"):
        Backend("cirq").probs([tilted(0.8)], None)
