"""MNIST, and other image sets stored under its file names."""

import re
from pathlib import Path

import numpy as np

from qsfa_pl._files import StrPath
from qsfa_pl.datasets.download import FILES, fetch_mnist
from qsfa_pl.datasets.idx import find_idx, is_emnist, read_idx, read_idx_labels
from qsfa_pl.datasets.npz import read_npz
from qsfa_pl.errors import DataError

Split = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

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
    folder = fetch_mnist() if directory is None else Path(directory).expanduser()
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
