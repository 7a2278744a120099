"""Progress bars on stderr, and text that is safe for a terminal."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from qsfa_pl._progress import listening

# Work that ends sooner than this leaves no progress lines in a log.
_QUIET_SECONDS = 1.5
# A log gets a line this often about a step that goes on, which shows life without filling it.
_SECONDS_BETWEEN_LINES = 15


@contextmanager
def progress() -> Iterator[None]:
    """Show a bar for the current step. In a log, name each step, and say how far it has come."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console, named = Console(stderr=True), set()
    start = last_line = monotonic()
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bars = Progress(*columns, TimeElapsedColumn(), console=console, transient=True)
    tasks: dict[str, Any] = {}

    def draw(description: str, done: int, total: int | None) -> None:
        for task in bars.tasks:
            if task.description != description and (task.total is None or task.finished):
                bars.remove_task(tasks.pop(task.description))
        if description not in tasks:
            tasks[description] = bars.add_task(description, total=total)
        bars.update(tasks[description], completed=done, total=total)

    def name(description: str, done: int, total: int | None) -> None:
        nonlocal last_line
        if description not in named and monotonic() - start > _QUIET_SECONDS:
            line = f"{description}..."
        elif total and 0 < done < total and monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            line = f"{description}: {done:,} of {total:,}"
        else:
            return
        named.add(description)
        last_line = monotonic()
        console.print(line, markup=False, highlight=False)

    if console.is_terminal:
        with bars, listening(draw):
            yield
    else:
        with listening(name):
            yield


def printable(text: str) -> str:
    """`text` with nothing that a terminal would obey. Users' labels and file names end up there."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)
