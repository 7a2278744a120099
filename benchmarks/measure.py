"""What the benchmarks share: timing, and the files that hold their results."""

import csv
import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

RESULTS = Path(__file__).parent / "results"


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


def record(name: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a table to ``results/NAME.csv``, and print it as the manual shows it.

    A test holds the manual's table to the file, so give each cell in the form for a reader.
    """
    table = [list(rows[0]), *([str(row[key]) for key in rows[0]] for row in rows)]
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(table)
    header, *body = (f"| {' | '.join(row)} |" for row in table)
    rule = "|---" * len(table[0]) + "|"
    print(f"<!-- benchmarks/results/{name}.csv -->", header, rule, *body, sep="\n")


def recorded(name: str) -> list[dict[str, str]]:
    """The rows that `record` wrote."""
    with (RESULTS / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def number(cell: str) -> float:
    """The value of a recorded cell, such as "15,959" or "98.56%"."""
    value = float(cell.replace(",", "").rstrip("%"))
    return value / 100 if cell.endswith("%") else value


def qsfa(words: str, mnist_folder: str | None = None) -> dict[str, Any]:
    """The JSON that a ``qsfa`` command prints."""
    data = ["--data", mnist_folder] if "mnist" in words else []
    command = sys.executable, "-m", "qsfa_pl", *words.split(), *data, "--json"
    return json.loads(process(*command).output)
