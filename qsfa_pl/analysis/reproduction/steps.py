"""Finished experiments on disk, so that an interrupted reproduction resumes."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

from qsfa_pl._files import atomic_write

FORMAT = 1


class Steps:
    """One JSON file for each experiment, named by a hash of all that its result depends on.

    Attributes
    ----------
    reused, computed : int
    seconds : float
        What the experiments took, whenever they ran.
    """

    def __init__(self, folder: Path, context: dict[str, Any]) -> None:
        self._folder, self._context = folder, context
        self.reused = self.computed = 0
        self.seconds = 0.0

    def get(self, settings: dict[str, Any], compute: Callable[[], Any]) -> Any:
        """The saved result for these `settings`, or else a new one, which is saved."""
        key = json.dumps({"format": FORMAT, **self._context, **settings}, sort_keys=True)
        path = self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
        try:
            saved = json.loads(path.read_bytes())
            if saved["key"] == json.loads(key):
                result, seconds = saved["result"], float(saved["seconds"])
                self.reused, self.seconds = self.reused + 1, self.seconds + seconds
                return result
        except (OSError, ValueError, KeyError, TypeError):
            pass  # missing or damaged: the experiment can always be run again
        start, result = monotonic(), compute()
        seconds = monotonic() - start
        with atomic_write(path) as stream:
            saved = {"key": json.loads(key), "seconds": seconds, "result": result}
            stream.write(json.dumps(saved, indent=1).encode())
        self.computed, self.seconds = self.computed + 1, self.seconds + seconds
        return result
