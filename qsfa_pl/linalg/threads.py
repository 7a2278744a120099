"""Share NumPy work between as many threads as BLAS is allowed."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from threading import current_thread, main_thread
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_MOST_THREADS = 8
_WORTHWHILE = 1e7


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_thread_if(small: bool) -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: on small matrices its threads mostly wait for each other."""
    if small and current_thread() is main_thread():
        return _blas().limit(limits=1)
    return nullcontext()


def in_parallel(task: Callable[[int, int], T], work: float) -> list[T]:
    """Results of ``task(part, n_parts)`` for every part; `work` is a rough operation count.

    Each thread gets a single-threaded BLAS, so that the element-wise steps between matrix
    products use every core too.
    """
    if work < _WORTHWHILE or current_thread() is not main_thread():
        return [task(0, 1)]
    parts = min(_MOST_THREADS, min((pool["num_threads"] for pool in _blas().info()), default=1))
    if parts == 1:
        return [task(0, 1)]
    with _blas().limit(limits=1), ThreadPoolExecutor(parts) as threads:
        return list(threads.map(task, range(parts), [parts] * parts))
