"""MNIST, and other image sets stored under its file names."""

from pathlib import Path

import numpy as np

from qsfa_pl.datasets.download import FILES, fetch_mnist
from qsfa_pl.datasets.guards import StrPath
from qsfa_pl.datasets.idx import find_idx, read_idx, read_idx_labels
from qsfa_pl.errors import DataError

Split = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def load_mnist(directory: StrPath | None = None) -> Split:
    """Load MNIST, by Yann LeCun, Corinna Cortes and Christopher Burges.

    Parameters
    ----------
    directory : path, optional
        A folder with any IDX image set under the four MNIST file names, gzipped or not. By default
        MNIST is downloaded once, verified and cached. The environment variables ``QSFA_CACHE`` and
        ``QSFA_MNIST_MIRRORS`` (comma separated) replace the cache folder and the mirrors.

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
    if not folder.is_dir():
        raise DataError(f"{folder} is not a folder. Give the one that holds the four IDX files.")
    paths = {name: path for name in FILES if (path := find_idx(folder, name))}
    if missing := [name for name in FILES if name not in paths]:
        raise DataError(
            f"{folder} lacks {', '.join(missing)} (gzipped or not). "
            "Give the folder that holds the four IDX files."
        )
    train_images, train_labels, test_images, test_labels = paths.values()
    X_train, y_train = _read_pair(train_images, train_labels)
    X_test, y_test = _read_pair(test_images, test_labels)
    if X_train.shape[1:] != X_test.shape[1:]:
        raise DataError(
            f"{folder} mixes two sets: its training images have the shape {X_train.shape[1:]} and "
            f"its test images {X_test.shape[1:]}."
        )
    return X_train, y_train, X_test, y_test


def _read_pair(images_path: Path, labels_path: Path) -> tuple[np.ndarray, np.ndarray]:
    images = read_idx(images_path)
    if images.ndim != 3:
        raise DataError(
            f"{images_path} holds an array of shape {images.shape}, not (images, height, width). "
            "Check that the files have not been swapped."
        )
    return images, read_idx_labels(labels_path, len(images), images_path)
