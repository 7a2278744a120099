"""Fetch MNIST once, from the first mirror that serves the right bytes."""

import gzip
import hashlib
import os
from pathlib import Path
from urllib.parse import urlsplit

from qsfa_pl._files import atomic_write
from qsfa_pl._progress import track
from qsfa_pl.errors import DataError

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


def cache_directory() -> Path:
    """Where the downloaded files are kept."""
    if chosen := os.environ.get("QSFA_CACHE"):
        return Path(chosen).expanduser() / "mnist"
    import platformdirs

    return platformdirs.user_cache_path("qsfa-pl", appauthor=False) / "mnist"


def fetch_mnist() -> Path:
    """The cache directory, after any missing or damaged file in it has been downloaded."""
    directory = cache_directory()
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
    chosen = [url.strip() for url in os.environ.get("QSFA_MNIST_MIRRORS", "").split(",")]
    mirrors = [url for url in chosen if url] or list(MIRRORS)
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
    """The unpacked file, and the mirror that served it."""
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
