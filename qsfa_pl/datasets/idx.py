"""The IDX format of MNIST: a type code, big-endian sizes, then the values."""

import math
import struct
from pathlib import Path

import numpy as np

from qsfa_pl._files import StrPath
from qsfa_pl.datasets import guards
from qsfa_pl.errors import DataError

EMNIST_SHAPE = (28, 28)

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
# Images have three or four. A low limit keeps other binary files from passing as IDX.
_MAX_AXES = 8


def is_idx(head: bytes) -> bool:
    """Whether a file's first (unpacked) bytes are those of an IDX file."""
    return len(head) >= 4 and head[:2] == b"\0\0" and head[2] in _TYPES and 0 < head[3] <= _MAX_AXES


def read_idx(path: StrPath) -> np.ndarray:
    """The array in an IDX file, gzipped or not, in its stored type and shape."""
    with guards.open_binary(path) as stream:
        contents = guards.unpacked(stream)
        head = contents.read(4)
        if not is_idx(head):
            raise DataError(f"{path} is not an IDX file: it starts with {head!r}. Fetch it again.")
        sizes = contents.read(4 * head[3])
        if len(sizes) < 4 * head[3]:
            raise guards.damaged(path, "it ends inside its header")
        shape = struct.unpack(f">{head[3]}I", sizes)
        dtype = np.dtype(_TYPES[head[2]])
        size = math.prod(shape) * dtype.itemsize
        if size == 0:
            raise DataError(f"{path} holds no values: its header gives the shape {shape}.")
        guards.require_size(size, guards.MAX_ARRAY_BYTES, path)
        data = contents.read(size + 1)  # a false size only reserves pages, and fills none
    if len(data) != size:
        fault = "too long" if len(data) > size else "too short"
        raise guards.damaged(path, f"it is {fault} for the {size:,} bytes that it declares")
    values = np.frombuffer(data, dtype).reshape(shape)
    return values.astype(dtype.newbyteorder("="))


def read_idx_labels(path: StrPath, n_images: int, images_path: StrPath) -> np.ndarray:
    """The labels in an IDX file, which must have one for each image."""
    labels = read_idx(path)
    if labels.shape != (n_images,):
        raise DataError(
            f"{images_path} has {n_images:,} images, but {path} holds an array of shape "
            f"{labels.shape}, not one label for each. Use the labels that belong to it."
        )
    return labels


def find_idx(directory: Path, name: str) -> Path | None:
    """The file that goes by the MNIST name `name`, in either spelling, gzipped or not."""
    for spelling in (name, name.replace("-idx", ".idx"), name.replace(".idx", "-idx")):
        # Some unpackers put each file in a folder of its own name.
        for path in (spelling, f"{spelling}.gz", f"{spelling}/{spelling}"):
            if (directory / path).is_file():
                return directory / path
    return None


def is_emnist(path: Path) -> bool:
    """Whether a file goes by the name of EMNIST, whose images are stored transposed."""
    return path.name.lower().startswith(("emnist-", "emnist_"))
