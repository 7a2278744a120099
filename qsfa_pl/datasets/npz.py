"""Read NumPy archives, with no pickle."""

from zipfile import ZipFile

import numpy as np

from qsfa_pl._files import StrPath
from qsfa_pl.datasets import guards
from qsfa_pl.errors import DataError


def read_npz(path: StrPath) -> dict[str, np.ndarray]:
    """All the arrays of an ``.npz`` file, by name.

    Raises
    ------
    DataError
        If the file is missing, damaged or over the limit, or holds Python objects.
    TooLargeError
        If it is within the limit but would not fit in this machine's memory.
    """
    with guards.open_binary(path) as stream:
        with ZipFile(stream) as archive:
            guards.check_archive(archive, guards.MAX_ARRAY_BYTES, path)
            # NumPy stops where an array's header tells it to, and may not reach the checksum.
            if part := archive.testzip():
                raise guards.damaged(path, f"{part!r} has the wrong checksum")
        stream.seek(0)
        arrays = dict(np.load(stream, allow_pickle=False))
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise DataError(f"{path} is an archive, but not of NumPy arrays. Check the path.")
    return arrays
