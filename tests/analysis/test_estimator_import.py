"""Microsoft's resource estimator is an extra, and sends nothing unless the user asks for it."""

import os
import subprocess
import sys

import pytest

from qsfa_pl import DirectClassifier
from qsfa_pl.analysis import compare_with_classical, estimate_resources
from qsfa_pl.analysis.cost import physical
from tests.oracles import blobs

NAMES = "QDK_PYTHON_TELEMETRY", "QSHARP_PYTHON_TELEMETRY"
# The QDK's own decision, in a process that starts no thread and so cannot send anything.
PROBE = """
import runpy, sys, threading
threading.Thread.start = threading.Thread.join = lambda *args, **kwargs: None
runpy.run_path(sys.argv[1])["require_qdk"]()
print(sys.modules["qdk.telemetry"].TELEMETRY_ENABLED)
"""


@pytest.mark.parametrize(
    ("given", "is_on"),
    [({}, False), ({NAMES[0]: ""}, False), ({NAMES[0]: "off"}, False), ({NAMES[1]: "True"}, True)],
)
def test_telemetry_is_on_only_by_name(given, is_on):
    others = {name: value for name, value in os.environ.items() if name not in NAMES}
    environment = others | given | {"QSHARP_PYTHON_AI_URL": "http://127.0.0.1:9"}
    command = sys.executable, "-c", PROBE, physical.__file__
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert result.stdout.strip() == str(is_on)


def test_without_the_extra_only_physical_figures_are_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "qdk", None)
    monkeypatch.setitem(sys.modules, "qdk.qre", None)
    X, y = blobs()
    assert estimate_resources(DirectClassifier(depth=5).fit(X, y), X).map_queries == 11
    with pytest.raises(ImportError, match=r"qsfa-pl\[qdk\]"):
        estimate_resources(DirectClassifier(depth=5, angle_bits=4).fit(X, y), X)
    with pytest.raises(ImportError, match=r"qsfa-pl\[qdk\]"):
        compare_with_classical(1000, 10)
