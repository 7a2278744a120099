import struct

import numpy as np
import pytest


@pytest.fixture(scope="session")
def idx_bytes():
    """Encode an array as IDX; `shape` replaces the true shape in the header."""

    def encode(values, shape=None):
        values = np.asarray(values)
        code = {"u1": 8, "i1": 9, "i2": 11, "i4": 12, "f4": 13, "f8": 14}[values.dtype.str[1:]]
        shape = shape or values.shape
        header = struct.pack(f">HBB{len(shape)}I", 0, code, len(shape), *shape)
        return header + values.astype(values.dtype.newbyteorder(">")).tobytes()

    return encode


@pytest.fixture(scope="session")
def small_set():
    """A set of 5 x 4 images under MNIST's file names."""
    rng = np.random.default_rng(0)
    return {
        "train-images-idx3-ubyte": rng.integers(0, 256, (30, 5, 4), np.uint8),
        "train-labels-idx1-ubyte": rng.integers(0, 10, 30, np.uint8),
        "t10k-images-idx3-ubyte": rng.integers(0, 256, (7, 5, 4), np.uint8),
        "t10k-labels-idx1-ubyte": rng.integers(0, 10, 7, np.uint8),
    }
