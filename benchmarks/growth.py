"""Time and memory of a fit on 600,000 rows against one on 60,000.

python benchmarks/growth.py MNIST_FOLDER

The larger set is MNIST under ten small shifts, read from a memory map.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import process

from qsfa_pl.datasets import load_mnist

SHIFTS = [(0, 0), *((r, c) for r in (-1, 0, 1) for c in (-1, 0, 1) if r or c), (0, 2)]
FIT = """
import sys, numpy as np
from qsfa_pl import QSFAClassifier
QSFAClassifier(36, 3).fit(np.load(sys.argv[1], mmap_mode="r"), np.load(sys.argv[2]))
"""


def main(folder: str) -> None:
    X, y, _, _ = load_mnist(folder)
    print("| rows | input GB | seconds | peak GB |\n|---|---|---|---|")
    runs = []
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch, "X.npy"), Path(scratch, "y.npy")
        for shifts in (SHIFTS[:1], SHIFTS):
            images = np.vstack([np.roll(X.reshape(-1, 28, 28), s, (1, 2)) for s in shifts])
            np.save(files[0], images.reshape(-1, 784))
            np.save(files[1], np.tile(y, len(shifts)))
            rows, size = len(images), images.nbytes / 1e9
            del images
            seconds, gigabytes, _ = process(sys.executable, "-c", FIT, *files)
            print(f"| {rows:,} | {size:.2f} | {seconds:.1f} | {gigabytes:.2f} |", flush=True)
            runs.append(np.array([size, seconds, gigabytes]))
    ratio, growth = runs[1] / runs[0], runs[1] - runs[0]
    print(f"\nTime: {ratio[1]:.1f} times. Memory: {growth[2]:+.2f} GB; input: {growth[0]:+.2f} GB.")


if __name__ == "__main__":
    main(sys.argv[1])
