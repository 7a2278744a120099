"""Timing helpers for the benchmarks."""

import os
import subprocess
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def process(*command: object) -> Process:
    """Wall time, peak memory and output of a whole process."""
    start = perf_counter()
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
    output = child.stdout.read() if child.stdout else ""
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"Failed: {command}")
    return Process(perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, output)


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """Wall time and result of one call."""
    start = perf_counter()
    result = function()
    return perf_counter() - start, result
