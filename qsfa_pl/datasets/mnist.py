"""MNIST, which is fetched once, and other image sets stored under its file names."""

import gzip
import hashlib
import os
import re
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from platformdirs import user_cache_path

from qsfa_pl._files import StrPath, atomic_write
from qsfa_pl._progress import track
from qsfa_pl.datasets.guards import read_npz
from qsfa_pl.datasets.idx import find_idx, is_emnist, read_idx, read_idx_labels
from qsfa_pl.errors import DataError

Split = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

MIRRORS = (
    "https://ossci-datasets.s3.amazonaws.com/mnist/",
    "https://storage.googleapis.com/cvdf-datasets/mnist/",
    "https://raw.githubusercontent.com/fgnt/mnist/master/",
)

# The size and MD5 of each file once unpacked: mirrors differ in how they gzip.
FILES = {
    "train-images-idx3-ubyte": (47_040_016, "6bbc9ace898e44ae57da46a324031adb"),
    "train-labels-idx1-ubyte": (60_008, "a25bea736e30d166cdddb491f175f624"),
    "t10k-images-idx3-ubyte": (7_840_016, "2646ac647ad5339dbf082846283269ea"),
    "t10k-labels-idx1-ubyte": (10_008, "27ae3e4e09519cfbb04c329615203637"),
}

# Of silence, not of the whole download: three dead mirrors cost under a minute.
TIMEOUT_SECONDS = 15.0

_KERAS_ARRAYS = ("x_train", "y_train", "x_test", "y_test")
_TRAINING_IMAGES = re.compile(r"(.*)train-images[-.]idx3-ubyte(\.gz)?")


def load_mnist(directory: StrPath | None = None) -> Split:
    """Load MNIST, by Yann LeCun, Corinna Cortes and Christopher Burges.

    Parameters
    ----------
    directory : path, optional
        A folder with any IDX image set under the four MNIST file names, gzipped or not, or Keras's
        ``mnist.npz``. The names may have a prefix, as EMNIST's do, whose images are turned upright;
        ``FOLDER/PREFIX`` chooses among several sets. By default MNIST is downloaded once, verified
        and cached. The environment variables ``QSFA_CACHE`` and ``QSFA_MNIST_MIRRORS`` (comma
        separated) replace the cache folder and the mirrors.

    Returns
    -------
    X_train : ndarray of shape (n_train, height * width)
        One image a row, in the stored type: ``uint8`` for MNIST.
    y_train : ndarray of shape (n_train,)
    X_test : ndarray of shape (n_test, height * width)
    y_test : ndarray of shape (n_test,)

    Raises
    ------
    DataError
        If a file is missing, damaged or over the size limit, or no mirror delivers.
    """
    X_train, y_train, X_test, y_test = read_idx_set(directory)
    return X_train.reshape(len(X_train), -1), y_train, X_test.reshape(len(X_test), -1), y_test


def read_idx_set(directory: StrPath | None = None) -> Split:
    """As `load_mnist`, with the images in arrays of shape (n, height, width)."""
    folder = _fetch() if directory is None else Path(directory).expanduser()
    if archive := _find_archive(folder):
        X_train, y_train, X_test, y_test = _read_archive(archive)
    else:
        train_images, train_labels, test_images, test_labels = _find_files(folder)
        X_train, y_train = _read_pair(train_images, train_labels)
        X_test, y_test = _read_pair(test_images, test_labels)
    if X_train.shape[1:] != X_test.shape[1:]:
        raise DataError(
            f"{folder} mixes two sets: its training images have the shape {X_train.shape[1:]} and "
            f"its test images {X_test.shape[1:]}."
        )
    return X_train, y_train, X_test, y_test


def _find_archive(path: Path) -> Path | None:
    """Keras's file, if `path` is an npz file or a folder with that and no IDX set."""
    if path.is_dir() and not _prefixes(path):
        path = path / "mnist.npz"
    return path if path.suffix == ".npz" and path.is_file() else None


def _read_archive(path: Path) -> Split:
    arrays = {name.lower(): array for name, array in read_npz(path).items()}
    if missing := [name for name in _KERAS_ARRAYS if name not in arrays]:
        raise DataError(f"{path} lacks the arrays {', '.join(missing)} of Keras's mnist.npz.")
    X_train, y_train, X_test, y_test = (arrays[name] for name in _KERAS_ARRAYS)
    for X, y in ((X_train, y_train), (X_test, y_test)):
        if X.ndim != 3 or y.shape != X.shape[:1]:
            raise DataError(
                f"{path} holds arrays of the shapes {X.shape} and {y.shape}, not (images, height, "
                "width) and (images,). Give it as the data FILE instead."
            )
    return X_train, y_train, X_test, y_test


def _prefixes(folder: Path) -> list[str]:
    """What stands before MNIST's names in the folder's sets, such as ``emnist-digits-``."""
    matches = (_TRAINING_IMAGES.fullmatch(path.name) for path in folder.iterdir())
    return sorted({match[1] for match in matches if match})


def _find_files(path: Path) -> list[Path]:
    """The four files of the set in the folder `path`, or of the set whose names start as `path`."""
    if path.is_dir():
        folder, prefixes = path, _prefixes(path) or [""]
        if len(prefixes) > 1 and "" not in prefixes:
            names = [prefix.rstrip("-_") for prefix in prefixes]
            raise DataError(
                f"{folder} holds several sets: {', '.join(names)}. Name one after the folder, as "
                f"in --data {folder / names[0]}."
            )
    else:
        folder = path.parent
        prefixes = _prefixes(folder) if folder.is_dir() else []
        if not (prefixes := [prefix for prefix in prefixes if prefix.rstrip("-_") == path.name]):
            raise DataError(f"{path} is not a folder. Give the one that holds the four IDX files.")
    found = {
        name: find_idx(folder, name) or find_idx(folder, name.replace("t10k", "test"))
        for name in (prefixes[0] + name for name in FILES)
    }
    if missing := [name for name, file in found.items() if file is None]:
        raise DataError(
            f"{folder} lacks {', '.join(missing)} (gzipped or not). "
            "Give the folder that holds the four IDX files."
        )
    return [file for file in found.values() if file is not None]


def _read_pair(images_path: Path, labels_path: Path) -> tuple[np.ndarray, np.ndarray]:
    images = read_idx(images_path)
    if images.ndim != 3:
        raise DataError(
            f"{images_path} holds an array of shape {images.shape}, not (images, height, width). "
            "Check that the files have not been swapped."
        )
    if is_emnist(images_path):
        images = np.ascontiguousarray(images.swapaxes(1, 2))
    return images, read_idx_labels(labels_path, len(images), images_path)


def _fetch() -> Path:
    """The cache directory, after any missing or damaged file in it has been downloaded."""
    chosen = os.environ.get("QSFA_CACHE") or user_cache_path("qsfa-pl", appauthor=False)
    directory = Path(chosen).expanduser() / "mnist"
    missing = [name for name in FILES if not _is_cached(directory / name)]
    if not missing:
        return directory
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot create the cache {directory}: {error.strerror}. Set QSFA_CACHE to a folder "
            "that you can write, or give a folder with the MNIST files by --data DIR."
        ) from error
    listed = [url.strip() for url in os.environ.get("QSFA_MNIST_MIRRORS", "").split(",")]
    mirrors = [url for url in listed if url] or list(MIRRORS)
    for name in track(missing, "Downloading MNIST", len(missing)):
        data, mirror = _from_any(mirrors, name)
        with atomic_write(directory / name) as stream:
            stream.write(data)
        # Do not wait for a dead mirror again for each of the other files.
        mirrors.insert(0, mirrors.pop(mirrors.index(mirror)))
    return directory


def _is_genuine(name: str, data: bytes) -> bool:
    return hashlib.md5(data, usedforsecurity=False).hexdigest() == FILES[name][1]


def _is_cached(path: Path) -> bool:
    try:
        size = path.stat().st_size
        return size == FILES[path.name][0] and _is_genuine(path.name, path.read_bytes())
    except OSError:
        return False


def _from_any(mirrors: list[str], name: str) -> tuple[bytes, str]:
    """The unpacked file, and the first mirror that served the right bytes."""
    import requests

    failures = []
    for mirror in mirrors:
        url = f"{mirror.rstrip('/')}/{name}.gz"
        try:
            with requests.get(url, stream=True, timeout=TIMEOUT_SECONDS) as reply:
                reply.raise_for_status()
                data = gzip.GzipFile(fileobj=reply.raw).read(FILES[name][0] + 1)
        except Exception as error:  # requests, urllib3 and gzip each have their own
            reason = type(error).__name__
        else:
            if _is_genuine(name, data):
                return data, mirror
            reason = "wrong checksum"
        failures.append(f"{urlsplit(mirror).hostname or mirror}: {reason}")
    raise DataError(
        f"Cannot download MNIST's {name}.gz ({'; '.join(failures)}).\n"
        "Put the four MNIST files in a folder and give it by --data DIR, or load_mnist(DIR)."
    )
