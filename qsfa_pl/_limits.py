"""Refuse work that this machine's memory cannot hold."""

from pathlib import Path

import psutil

from qsfa_pl.errors import TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    """Bytes of physical memory, or the container's limit where that is lower."""
    limits = [int(psutil.virtual_memory().total)]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def format_bytes(size: float) -> str:
    """A size in decimal units, such as ``'2.5 GB'``."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `what` needs more bytes than the machine has."""
    if size > 1 << 27 and size > (have := machine_memory()):
        raise TooLargeError(
            f"{what} would need {format_bytes(min(size, 1e300))} of memory, and this machine has "
            f"{format_bytes(have)}. {remedy}"
        )
