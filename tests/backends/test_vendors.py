"""A vendor is one file and one profile, and leans on few private parts of its SDK."""

import ast
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import qsfa_pl
from qsfa_pl.backends import Backend, BudgetError, lookup
from qsfa_pl.backends.profiles import find_profile
from qsfa_pl.cloud import vendors
from tests.backends.circuits import coins, tilted, tilted_probs
from tests.backends.ibm_stand_in import IbmStandIn

PACKAGE = Path(qsfa_pl.__file__).parent
FILES = [*(PACKAGE / "backends").rglob("*.py"), *(PACKAGE / "cloud").rglob("*.py")]
NAMES = re.compile(
    r"braket|amazon|aws|boto|ibm|qiskit|\baer\b|ionq|cirq|lightning|iqm|rigetti", re.I
)

ACME = """
from qsfa_pl.backends.vendor import Vendor, execute
from qsfa_pl.cloud.service import Outcome, Service

RESULTS = {}

class Acme(Vendor):
    service = "vendors.acme:AcmeService"

    def open(self, name, options):
        return super().open("default.qubit", options)

class AcmeService(Service):
    blocks = False

    def submit(self, entry, task):
        RESULTS[entry.token] = execute(self.device, [piece.tape(None) for piece in task])
        return entry.token

    def collect(self, entry):
        return Outcome(RESULTS[entry.task_id], cost=1.5)
"""


def code_of(path):
    """A file's syntax tree without its docstrings, which may give a vendor as a reason."""
    tree = ast.parse(path.read_text())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return tree


def test_no_generic_file_names_a_vendor():
    # OpenQASM has vendors' dialects.
    generic = [p for p in FILES if p.parent.name != "vendors" and p.name != "openqasm.py"]
    found = {path.name: NAMES.findall(ast.unparse(code_of(path))) for path in generic}
    assert {"backend.py", "profiles.py", "dispatch.py"} <= found.keys()
    assert {name: words for name, words in found.items() if words} == {}


def test_one_file_and_one_profile_add_a_vendor(tmp_path, monkeypatch, write_profile, request):
    (tmp_path / "acme.py").write_text(ACME)
    profile = write_profile('device = "acme.qpu"\nmodules = ["json"]\nprice.task = 2')
    monkeypatch.setattr(vendors, "__path__", [*vendors.__path__, str(tmp_path)])
    monkeypatch.setitem(lookup.VENDORS, "cloud.vendors.acme:Acme", {"acme.Device": "acme.qpu"})
    request.addfinalizer(lambda: sys.modules.pop(f"{vendors.__name__}.acme"))
    angles = np.array([0.3, 1.1])
    with pytest.raises(BudgetError):
        Backend(profile, max_cost=3).probs([tilted(angles)], None)
    backend = Backend(profile, max_cost=4)
    [probs] = backend.probs([tilted(angles)], None)
    np.testing.assert_allclose(probs, tilted_probs(angles), atol=1e-12)
    assert (backend.usage.tasks, backend.usage.cost) == (2, 3.0)


def test_the_private_attributes_that_we_rely_on(service, monkeypatch):
    """If an upgrade fails here, mend the vendor's file that uses the attribute."""
    from qiskit_ibm_runtime import QiskitRuntimeService

    IbmStandIn().install(monkeypatch)
    arn = find_profile("iqm.garnet").options["device_arn"]
    cloud = qp.device("braket.aws.qubit", wires=1, device_arn=arn)
    machine = QiskitRuntimeService().backend("ibm_quick")
    aer, lightning = qp.device("qiskit.aer", wires=1), qp.device("lightning.qubit")
    relied_on = [
        (cloud, "_device _noise_model _run_kwargs _s3_folder _verbatim"),
        (cloud, "_poll_interval_seconds _poll_timeout_seconds"),
        (cloud._device, "_aws_session"),
        (qp.device("braket.local.qubit", wires=1), "_device _noise_model"),
        (qp.device("qiskit.remote", wires=1, backend=machine), "_kwargs _transpile_args"),
        (machine, "_instance"),
        (aer, "_is_state_backend"),
        (aer.backend, "_target"),
        (lightning, "_mcmc _rng"),
    ]
    listed = [(owner, name) for owner, names in relied_on for name in names.split()]
    assert [name for owner, name in listed if not hasattr(owner, name)] == []

    used = {
        node.attr
        for path in FILES
        if path.parent.name == "vendors"
        for node in ast.walk(code_of(path))
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)
        if ast.unparse(node.value) != "self"
    }
    assert used == {name for _, name in listed}


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "cirq.simulator"])
def test_threads_that_share_a_device_keep_their_own_seeds(name):
    device = qp.device(name, wires=3)
    tape = qp.tape.make_qscript(coins, shots=200)()  # PennyLane records on one thread at a time

    def draw(seed):
        return Backend(device, seed=seed).qnode(coins, 200).device.execute([tape] * 4)

    alone = [draw(seed) for seed in range(8)]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = list(pool.map(draw, range(8)))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, alone)
