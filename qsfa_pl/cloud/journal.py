"""The record on disk of every paid task: one JSON object a line, only ever appended to.

A task is written down before it is sent, so that no crash can leave a task that the journal has
never heard of. ``docs/reference/formats.md`` describes the format.
"""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from qsfa_pl.errors import DataError

VERSION = 2
_FORMAT = "qsfa-journal"
_READABLE = range(1, VERSION + 1)

Sketch = list[Any]
"""What identifies a circuit up to rounding: see `naming.Names.sketch`."""


class Entry:
    """One task, from the record of its sending.

    `results` has, for each circuit, frequencies by outcome or None for a failure.
    `place` is None for a task of version 1, and its `time` is when the file was last written.
    `job` is the outline of the call that sent it. Older journals lack that, the `sketches`, the
    `own_mitigation` that the device's options asked for, and the physical `qubits` that each
    circuit measures and its two-qubit `gates`.
    """

    def __init__(self, record: dict[str, Any], default_time: float) -> None:
        self.token: str = record["token"]
        self.circuits: list[str] = record["circuits"]
        self.measured: list[list[int]] = record["measured"]
        self.cost = float(record["cost"])
        self.time = float(record.get("time", default_time))
        self.place: dict[str, str] | None = record.get("place")
        self.job: str | None = record.get("job")
        self.sketches: list[Sketch] = [
            [str(shape), float(a), float(b), float(c)]
            for shape, a, b, c in record.get("sketches", [])
        ]
        self.own_mitigation: list[str] | None = record.get("own_mitigation")
        self.qubits = [tuple(map(int, each)) for each in record.get("qubits", [])]
        if self.qubits and len(self.qubits) != len(self.circuits):
            raise ValueError("qubits")
        self.gates = list(map(int, record.get("gates", ())))
        self.task_id: str | None = None
        self.lost = False
        self.results: list[dict[str, float] | None] | None = None


class Journal:
    """An open journal. `entries` holds its tasks by token, oldest first."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self._stream = path, stream
        self.entries: dict[str, Entry] = {}
        self._last_written = os.fstat(stream.fileno()).st_mtime
        stream.seek(0)
        first = stream.readline(1000)
        headers = [_encode({"format": _FORMAT, "version": version}) for version in _READABLE]
        if not first.endswith(b"\n") and any(header.startswith(first) for header in headers):
            stream.truncate(0)
            self._append({"format": _FORMAT, "version": VERSION})
            _sync_folder(path.parent)
            return
        self._check_header(first)
        end = len(first)
        for number, line in enumerate(stream, 2):
            if not line.endswith(b"\n"):
                # The writer died here, and so never acted on this line.
                stream.truncate(end)
                break
            try:
                self._apply(json.loads(line))
            except (ValueError, KeyError, TypeError) as error:
                raise DataError(
                    f"Line {number} of the journal {path} is damaged. "
                    "Restore the file, or choose another journal and pay for the job again."
                ) from error
            end += len(line)

    def record(self, event: str, token: str, **details: Any) -> None:
        """Add an event, and return once it is on the disk."""
        record = {"event": event, "token": token, **details}
        self._append(record)
        self._apply(record)

    def _append(self, record: dict[str, Any]) -> None:
        try:
            self._stream.write(_encode(record))
            self._stream.flush()
            os.fsync(self._stream.fileno())
        except OSError as error:
            raise DataError(
                f"Cannot write the journal {self.path}: {error.strerror}. "
                "Make room, and run the same command to resume."
            ) from error

    def _apply(self, record: dict[str, Any]) -> None:
        event, token = record["event"], record["token"]
        if event == "sending":
            self.entries[token] = Entry(record, self._last_written)
        elif event == "lost":
            self.entries[token].lost = True
        elif event == "submitted":
            self.entries[token].task_id = record["task"]
        elif event == "refused":
            del self.entries[token]
        elif event == "finished" and len(record["results"]) == len(self.entries[token].circuits):
            self.entries[token].results = record["results"]
            self.entries[token].cost = float(record["cost"])
        else:
            raise ValueError(event)

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            ours, version = header["format"] == _FORMAT, header["version"]
        except (ValueError, KeyError, TypeError):
            ours = False
        if not ours:
            raise DataError(f"{self.path} is not a qsfa journal. Choose another path.")
        if version not in _READABLE:
            raise DataError(
                f"The journal {self.path} has version {version}, and this release reads "
                f"up to {VERSION}. Upgrade qsfa-pl."
            )


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Open or create a journal, which no other run may use meanwhile."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stream = stack.enter_context(path.open("a+b"))
            stack.enter_context(FileLock(f"{path.resolve()}.lock", timeout=0))
        except Timeout as error:
            raise DataError(
                f"Another run is using the journal {path}. Wait for it, or choose another journal."
            ) from error
        except OSError as error:
            raise DataError(
                f"Cannot open the journal {path}: {error.strerror}. Choose another path."
            ) from error
        yield Journal(path, stream)


def first_tasks(path: Path) -> Iterator[Entry]:
    """A journal's tasks as they were sent, as far as it can be read. The file is left alone."""
    with suppress(OSError, ValueError, KeyError, TypeError), path.open("rb") as stream:
        stream.readline()
        for record in map(json.loads, stream):
            if record["event"] == "sending":
                yield Entry(record, 0.0)


def _encode(record: dict[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


def _sync_folder(folder: Path) -> None:
    """Make a new file's name survive a power cut, where the system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
