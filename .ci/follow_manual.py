"""Follow the manual with the installed package, each page in an empty folder of its own.

python follow_manual.py plain     # the pages that need no extra
python follow_manual.py extras    # the pages in NEED_EXTRAS
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parents[1]
# Each of these says which extra it needs, before the example that needs it.
NEED_EXTRAS = {"large-data.md", "hardware.md", "fault-tolerance.md", "crossover.md"}


def refuse_connections(event: str, arguments: tuple[object, ...]) -> None:
    """No example may contact a service, although some name one."""
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError(f"An example tried to reach the network: {arguments}")


def follow(page: Path) -> None:
    """Run the page's Python and shell blocks in their order."""
    sys.modules["example"] = module = ModuleType("example")
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for language, block in blocks:
            if language == "python":
                exec(compile(block, page.name, "exec"), vars(module))
            else:
                subprocess.run(["bash", "-ec", block], check=True)


if __name__ == "__main__":
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ |= {"MPLBACKEND": "Agg", "AWS_EC2_METADATA_DISABLED": "true"}
    sys.addaudithook(refuse_connections)
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        if (page.name in NEED_EXTRAS) == (sys.argv[1] == "extras"):
            follow(page)
