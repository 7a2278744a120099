"""Progress of long work. The library stays silent unless a front end listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, int, int | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Call ``listener(description, done, total)`` as work inside the block advances."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(description: str, done: int = 0, total: int | None = None) -> None:
    """Say how far a step has come; ``total=None`` marks a step of unknown length."""
    if (listener := _listener.get()) is not None:
        listener(description, done, total)


def track(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Yield `items`, reporting each one as it is finished."""
    report(description, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        report(description, done, total)
