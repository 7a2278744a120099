"""Give back the memory that reading a mapped file took."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np


def release_pages(X: Any) -> None:
    """Drop a read-only map's pages from this process. They are read again when next used.

    Other arrays are left alone: a copy-on-write map would lose its changes.
    """
    while isinstance(X, np.ndarray) and not isinstance(X.base, mmap.mmap):
        X = X.base
    if isinstance(X, np.memmap) and X.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        mapping: Any = X.base
        with suppress(OSError):  # only advice, which locked pages refuse
            mapping.madvise(mmap.MADV_DONTNEED)
