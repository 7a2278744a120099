import pytest

from tests.backends.braket_stand_in import StandIn
from tests.backends.ionq_stand_in import IonqStandIn


@pytest.fixture(autouse=True)
def state_folder(tmp_path, monkeypatch):
    """Keep default journals out of the user's home."""
    folder = tmp_path / "state"
    for module in ("call", "budget"):
        monkeypatch.setattr(f"qsfa_pl.cloud.{module}.user_state_path", lambda _: folder)
    return folder


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "journal.jsonl"


@pytest.fixture
def no_waiting(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)


@pytest.fixture
def service(tmp_path, monkeypatch):
    return StandIn(tmp_path / "service").install(monkeypatch)


@pytest.fixture
def ibm(monkeypatch, no_waiting):
    """IBM's stand-in, which needs the current client. `.ci/check-ibm` runs these tests with it."""
    pytest.importorskip("qiskit_ibm_runtime", minversion="0.48")
    from tests.backends.ibm_stand_in import IbmStandIn

    return IbmStandIn().install(monkeypatch)


@pytest.fixture
def unmitigated_ibm(ibm, monkeypatch):
    """It lists in `asked` whether each task asked for twirling and for decoupling."""
    from qiskit_ibm_runtime import SamplerV2

    ibm.asked, run = [], SamplerV2.run

    def without_them(sampler, *args, **kwargs):
        """The stand-in has no noise for them to act on."""
        twirling, decoupling = sampler.options.twirling, sampler.options.dynamical_decoupling
        ibm.asked.append((twirling.enable_gates is True, decoupling.enable is True))
        twirling.enable_gates = decoupling.enable = False
        return run(sampler, *args, **kwargs)

    monkeypatch.setattr(SamplerV2, "run", without_them)
    return ibm


@pytest.fixture
def ionq(monkeypatch, no_waiting):
    return IonqStandIn().install(monkeypatch)


@pytest.fixture
def write_profile(tmp_path):
    def write(text):
        path = tmp_path / "mine.toml"
        path.write_text(text)
        return path

    return write
