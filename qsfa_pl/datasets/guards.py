"""The size limits that every reader applies before it allocates anything."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np

from qsfa_pl._files import require_no_output
from qsfa_pl._limits import format_bytes, require_memory
from qsfa_pl.errors import DataError

StrPath = str | os.PathLike[str]

# Each limit is far above any real file of its kind that a workstation could fit a model on, and
# keeps a damaged header from claiming all memory. Text and XML are lower, because they are parsed
# cell by cell. Tables have a few parts and models a few dozen; phone cameras save under 64 MP.
MAX_ARRAY_BYTES = 8 * 10**9
MAX_TEXT_BYTES = 2 * 10**9
MAX_WORKBOOK_BYTES = 500 * 10**6
MAX_WORKBOOK_CELLS = 20 * 10**6
MAX_MEMBERS = 10_000
MAX_PIXELS = 64 * 10**6

# The deflate format cannot expand one byte to more than this many.
DEFLATE_RATIO = 1032
GZIP_MAGIC = b"\x1f\x8b"
# Unpacking goes through a temporary copy of each piece, so the pieces are kept small.
_PIECE_BYTES = 1 << 22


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
    """Refuse a zip archive whose directory claims more than `limit`, or than it can hold."""
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise DataError(f"{path} has {len(members):,} parts, and the limit is {MAX_MEMBERS:,}.")
    require_size(sum(member.file_size for member in members), limit, path)
    if sum(member.compress_size for member in members) > Path(path).stat().st_size:
        raise damaged(path, "its parts claim more bytes than the file has")
    for member in members:
        ratio = {ZIP_STORED: 1, ZIP_DEFLATED: DEFLATE_RATIO}.get(member.compress_type)
        if ratio is None or member.flag_bits & 1:
            raise DataError(f"{path} is encrypted or packed in an unusual way. Save it again.")
        if member.file_size > ratio * member.compress_size:
            raise damaged(path, f"{member.filename!r} claims more bytes than it holds")


def damaged(path: StrPath, cause: object) -> DataError:
    """The error for a file that breaks the rules of its format."""
    reason = " ".join(str(cause).split())[:200].rstrip(".") or type(cause).__name__
    return DataError(f"{path} is damaged: {reason}. Fetch or save it again.")


@contextmanager
def open_binary(path: StrPath) -> Iterator[BufferedReader]:
    """Open a file to read; a missing or unreadable one is a `DataError`."""
    require_no_output(path)
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    with stream:
        yield stream


def read_exactly(stream: BufferedIOBase, size: int, path: StrPath) -> np.ndarray:
    """The rest of `stream` as bytes in an array, which must number exactly `size`."""
    data = np.empty(size, np.uint8)
    done = 0
    while done < size:
        count = stream.readinto(data[done : done + _PIECE_BYTES].data)
        if not count:
            raise damaged(path, f"it ends after {done:,} of the {size:,} bytes that it declares")
        done += count
    if stream.read(1):
        raise damaged(path, f"it holds more than the {size:,} bytes that it declares")
    return data
