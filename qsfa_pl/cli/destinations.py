"""Where a command may write: never over an input, and over another file only of the same kind."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from qsfa_pl._files import is_same, is_stdout, is_stream
from qsfa_pl.storage.format import is_model

# Each kind of file shows its mark within this many bytes. A PDF has it near its end.
_HEAD_BYTES = 1 << 20


@dataclass(frozen=True)
class Kind:
    """What an option writes, and how an earlier file of that kind is known."""

    name: str
    recognises: Callable[[Path], bool]
    is_folder: bool = False
    is_appended: bool = False


def starts_with(pattern: bytes) -> Callable[[Path], bool]:
    """A test of whether the start of a file matches a regular expression."""

    def matches(path: Path) -> bool:
        with path.open("rb") as stream:
            return re.match(pattern, stream.read(_HEAD_BYTES)) is not None

    return matches


def _takes_a_reproduction(folder: Path) -> bool:
    """Whether a folder holds an earlier reproduction, or nothing that one could replace."""
    suffixes = {path.suffix for path in folder.iterdir()}
    return any(folder.glob(f"steps/{'[0-9a-f]' * 16}.json")) or not suffixes & _REPORTED


_REPORTED = {".csv", ".html", ".png"}
MODEL = Kind("a model", is_model)
REPORT = Kind("a report", starts_with(rb"(?s)<!doctype html>.{,300}default-src 'none'; img-src"))
PLOT = Kind("a plot", starts_with(rb"(?s)(\x89PNG|%PDF|%!PS|<\?xml).*Matplotlib"))
RECORD = Kind("the record of a run", starts_with(rb'(?s)\{.*"circuits": \['))
# A column that someone has added, such as the true labels, makes the table theirs.
LABELS = Kind(
    "a table of predictions",
    starts_with(
        rb'file,row,prediction(,guessed|,(score|error)_[^,\n]*|,"(score|error)_[^"]*(""[^"]*)*")*\n'
    ),
)
SERIES_TABLE = Kind("a table of results for time series", starts_with(rb"series,row,"))
# A journal whose first line was cut short is still one.
JOURNAL = Kind(
    "a journal", starts_with(rb'\{("format":"qsfa-journal"|[^\n}]*\Z)'), is_appended=True
)
REPRODUCTION = Kind("a reproduction", _takes_a_reproduction, is_folder=True)


def require_writable(outputs: list[tuple[Path, Kind]], force: bool, as_json: bool) -> None:
    """Refuse outputs that cannot be written, or that would destroy a file or one another."""
    kept = [path for path, _ in outputs if not is_same(path, os.devnull)]
    for first, second in combinations(kept, 2):
        if is_same(first, second) or (is_stdout(first) and is_stdout(second)):
            raise ValueError(f"Two outputs have the same file, {second}. Give each its own.")
    if as_json and any(map(is_stdout, kept)):
        raise ValueError("A file and --json cannot both be printed. Give the file a name.")
    for path, kind in outputs:
        if not is_stream(path):
            _require_place(path, kind, force)
        elif kind.is_folder or kind.is_appended:
            raise ValueError(f"{path} is a stream, which cannot hold {kind.name}. Give a name.")


def _require_place(path: Path, kind: Kind, force: bool) -> None:
    if kind.is_folder and path.is_file():
        raise ValueError(f"{path} is a file. Give --output a folder.")
    if not kind.is_folder:
        folder = path.resolve().parent
        if path.is_dir() or not (folder.is_dir() or kind.is_appended):
            raise ValueError(f"Cannot write {path}. Give a file name in a folder that exists.")
        if not kind.is_appended and not os.access(folder, os.W_OK):
            raise ValueError(f"Cannot write {path}: its folder is read-only. Choose another.")
    is_empty = not path.exists() or (path.is_file() and not path.stat().st_size)
    if is_empty or (force and not kind.is_appended):
        return
    remedy = "Choose another name" + ("." if kind.is_appended else ", or add --force.")
    if not kind.recognises(path):
        held = "holds tables, pictures or pages" if kind.is_folder else "exists"
        raise ValueError(f"{path} {held} and is not {kind.name}, so it is left alone. {remedy}")
    if not os.access(path, os.W_OK):
        raise ValueError(f"{path} is read-only. {remedy}")
