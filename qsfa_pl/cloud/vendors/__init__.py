"""One file for each vendor that runs circuits in its cloud."""

import os
from pathlib import Path


def checkpoint_folder() -> Path | None:
    """Inside a Braket Hybrid Job, the folder that a restarted job gets back."""
    folder = os.environ.get("AMZN_BRAKET_CHECKPOINT_DIR")
    return Path(folder) if folder else None
