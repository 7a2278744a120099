"""Time and memory of a fit on 600,000 rows against one on 60,000.

python benchmarks/growth.py MNIST_FOLDER

The larger set is MNIST under ten small shifts, read from a memory map.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import process, record

from qsfa_pl.datasets import load_mnist

SHIFTS = [(0, 0), *((r, c) for r in (-1, 0, 1) for c in (-1, 0, 1) if r or c), (0, 2)]
FIT = """
import sys, numpy as np
from qsfa_pl import QSFAClassifier
X, y = np.load(sys.argv[1], mmap_mode="r"), np.load(sys.argv[2])
QSFAClassifier(36, 3, rule="frobenius").fit(X, y)
"""


def main(folder: str) -> None:
    X, y, _, _ = load_mnist(folder)
    table = []
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch, "X.npy"), Path(scratch, "y.npy")
        for shifts in (SHIFTS[:1], SHIFTS):
            images = np.vstack([np.roll(X.reshape(-1, 28, 28), s, (1, 2)) for s in shifts])
            np.save(files[0], images.reshape(-1, 784))
            np.save(files[1], np.tile(y, len(shifts)))
            rows, size = len(images), images.nbytes / 1e9
            del images
            seconds, gigabytes, _ = process(sys.executable, "-c", FIT, *files)
            figures = {"input GB": f"{size:.2f}", "seconds": f"{seconds:.1f}"}
            table.append({"rows": f"{rows:,}", **figures, "peak GB": f"{gigabytes:.2f}"})
    record("growth", table)


if __name__ == "__main__":
    main(sys.argv[1])
