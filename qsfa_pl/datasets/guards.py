"""How every reader opens a file, and the size limits that it applies before it allocates."""

import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from qsfa_pl._files import StrPath, require_no_output
from qsfa_pl._limits import format_bytes, require_memory
from qsfa_pl.errors import DataError, TooLargeError

# Each limit is far above any real file of its kind that a workstation could fit a model on, and
# keeps a damaged header from claiming all memory. Text and XML are lower, because they are parsed
# cell by cell. Phone cameras save under 64 MP.
MAX_ARRAY_BYTES = 8 * 10**9
MAX_TEXT_BYTES = 2 * 10**9
MAX_WORKBOOK_BYTES = 500 * 10**6
MAX_WORKBOOK_CELLS = 20 * 10**6
MAX_PIXELS = 64 * 10**6

GZIP_MAGIC = b"\x1f\x8b"


def require_size(size: int, limit: int, path: StrPath) -> None:
    """Refuse a file whose contents exceed `limit` bytes, or this machine's memory."""
    if size > limit:
        # A damaged header can claim more bytes than a float holds.
        raise DataError(
            f"{path} claims {format_bytes(min(size, 10**300))} of data, and the limit is "
            f"{format_bytes(limit)}. If it is not damaged, split it into smaller files."
        )
    require_memory(size, f"Reading {path}", "Split it into smaller files.")


def check_archive(archive: ZipFile, limit: int, path: StrPath) -> None:
    """Refuse a zip archive that unpacks to more than `limit` bytes."""
    require_size(sum(member.file_size for member in archive.infolist()), limit, path)


def damaged(path: StrPath, cause: object) -> DataError:
    """The error for a file that breaks the rules of its format."""
    reason = " ".join(str(cause).split())[:200].rstrip(".") or type(cause).__name__
    return DataError(f"{path} is damaged: {reason}. Fetch or save it again.")


@contextmanager
def open_binary(path: StrPath) -> Iterator[BufferedReader]:
    """Open a file to parse. A missing, unreadable or damaged one is a `DataError`."""
    require_no_output(path)
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        with stream:
            yield stream
    except (DataError, TooLargeError):
        raise
    except Exception as error:  # libraries let through whatever their parsers raise
        if re.search("allow_pickle=False|Python objects", str(error)):
            raise DataError(
                f"{path} holds pickled Python objects, which are never loaded. Save it again with "
                ".astype(float) or .astype(str), or several series with numpy.savez(path, *series)."
            ) from error
        raise damaged(path, error) from error


def unpacked(stream: BufferedReader) -> BufferedIOBase:
    """The contents of a file that may be gzipped."""
    return gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(GZIP_MAGIC) else stream


def read_npz(path: StrPath) -> dict[str, np.ndarray]:
    """All the arrays of an ``.npz`` file, by name.

    Raises
    ------
    DataError
        If the file is missing, damaged or over the limit, or holds Python objects.
    TooLargeError
        If it is within the limit but would not fit in this machine's memory.
    """
    with open_binary(path) as stream:
        with ZipFile(stream) as archive:
            check_archive(archive, MAX_ARRAY_BYTES, path)
            # NumPy stops where an array's header tells it to, and may not reach the checksum.
            if part := archive.testzip():
                raise damaged(path, f"{part!r} has the wrong checksum")
        stream.seek(0)
        arrays = dict(np.load(stream, allow_pickle=False))
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise DataError(f"{path} is an archive, but not of NumPy arrays. Check the path.")
    return arrays
