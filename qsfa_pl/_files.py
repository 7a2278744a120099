"""Write a file whole or not at all, and never over a stream or a command's own input."""

import os
import re
import secrets
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from qsfa_pl.errors import DataError

# By default these end Python at once, and no ``finally`` block runs. Windows has no SIGHUP.
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_drafts: set[Path] = set()
# These name a file that is already open, which the shell may have opened for appending.
_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/\w+/fd/\d+")
_outputs: ContextVar[Sequence[Path]] = ContextVar("outputs", default=())

StrPath = str | os.PathLike[str]


def is_same(first: StrPath, second: StrPath) -> bool:
    """Whether two paths lead to one file, or will once it exists."""
    try:
        return Path(first).samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def is_stdout(path: StrPath) -> bool:
    """Whether `path` is ``-``, or leads to where the standard output goes."""
    with suppress(OSError):
        return os.fspath(path) == "-" or os.path.samestat(Path(path).stat(), os.fstat(1))
    return False


def is_stream(path: StrPath) -> bool:
    """Whether `path` is a pipe, a terminal or an open descriptor, and so cannot be replaced."""
    file = Path(path)
    is_special = file.exists() and not (file.is_file() or file.is_dir())
    return is_special or is_stdout(path) or bool(_DESCRIPTOR.fullmatch(str(file.absolute())))


@contextmanager
def reserving(outputs: Sequence[Path]) -> Iterator[None]:
    """Make `require_no_output` refuse the files that a command is going to write."""
    token = _outputs.set(outputs)
    try:
        yield
    finally:
        _outputs.reset(token)


def require_no_output(path: StrPath) -> None:
    """Refuse an input that the running command would overwrite. Every reader asks this."""
    for output in _outputs.get():
        if str(output) != "-" and Path(path).is_file() and is_same(path, output):
            raise DataError(f"{output} is an input, and would be overwritten. Choose another name.")


def is_stdout_taken() -> bool:
    """Whether the running command writes one of its files to the standard output."""
    return any(map(is_stdout, _outputs.get()))


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Open a binary file whose bytes reach `path` only if the block ends without an error."""
    target = Path(path).expanduser()
    try:
        with (_passed_on if is_stream(target) else _replacing)(target) as stream:
            yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror or error}. Choose another path."
        ) from error


@contextmanager
def _passed_on(target: Path) -> Iterator[BinaryIO]:
    """An archive's writer goes back to correct its headers, which a stream does not allow."""
    with tempfile.TemporaryFile() as draft:
        yield draft
        draft.seek(0)
        sys.stdout.flush()
        with nullcontext(sys.stdout.buffer) if is_stdout(target) else target.open("ab") as stream:
            shutil.copyfileobj(draft, stream)
            stream.flush()


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    with _removed_afterwards(draft):
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)


@contextmanager
def _removed_afterwards(draft: Path) -> Iterator[None]:
    """Remove `draft` when the block ends, even if a signal ends the process inside it.

    A handler that the program has set is left alone. Only the main thread may set one.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [s for s in _STOP_SIGNALS if is_main and signal.getsignal(s) == signal.SIG_DFL]
    _drafts.add(draft)
    for number in taken:
        signal.signal(number, _remove_drafts_and_stop)
    try:
        yield
    finally:
        _remove(draft)
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _remove(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()
    _drafts.discard(draft)


def _remove_drafts_and_stop(number: int, _frame: object) -> None:
    for draft in list(_drafts):
        _remove(draft)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
