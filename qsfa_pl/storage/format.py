"""What marks a file as a model. The command asks this before it loads any numerical library."""

import os
from zipfile import ZipFile

FORMAT, VERSION = "qsfa-pl model", 4


def is_model(path: str | os.PathLike[str]) -> bool:
    """Whether a file is a saved model, of any version."""
    if not os.path.isfile(path):
        return False
    try:
        with ZipFile(path) as archive, archive.open("header.npy") as header:
            # The format's name comes first, after the 128 bytes of NumPy's own header.
            return FORMAT.encode() in header.read(256)
    except Exception:  # each kind of damage has its own error
        return False
