"""Threads: share NumPy work among as many as BLAS is allowed, and compute a result only once."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from threading import RLock, current_thread, main_thread
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
# Fewer operations than this take about as long as starting the threads.
_WORTHWHILE = 1e7


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def n_threads() -> int:
    """How many threads BLAS is allowed: all cores, unless ``OMP_NUM_THREADS`` says fewer."""
    # Qiskit Aer brings a BLAS of its own, which always has one thread.
    return max((pool["num_threads"] for pool in _blas().info()), default=1)


def one_thread_if(small: bool) -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: on small matrices its threads mostly wait for each other."""
    if small and current_thread() is main_thread():
        return _blas().limit(limits=1)
    return nullcontext()


def threads_for(work: float) -> int:
    """How many threads share a job of roughly this many operations."""
    return n_threads() if work >= _WORTHWHILE and current_thread() is main_thread() else 1


def map_in_threads(task: Callable[[Any], T], items: Iterable[Any], work: float) -> Iterator[T]:
    """``map(task, items)``, in order, on `threads_for` that `work`. Results come as they end.

    Each thread gets a single-threaded BLAS, so that the element-wise steps between matrix
    products use every core too.
    """
    if (size := threads_for(work)) == 1:
        yield from map(task, items)
        return
    with _blas().limit(limits=1), ThreadPoolExecutor(size) as threads:
        yield from threads.map(task, items)


def map_shared(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """``[function(item) for item in items]``, calling it once for an object that recurs."""
    distinct = {id(item): item for item in items}
    images = {key: function(item) for key, item in distinct.items()}
    return [images[id(item)] for item in items]


class Keeper:
    """An object whose derived results are computed once under threads, and are never pickled."""

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """``compute()``, or what it gave for this `key` before."""
        # setdefault is atomic, so all threads get the same lock.
        lock, results = vars(self).setdefault("_kept", (RLock(), {}))
        with lock:
            if key not in results:
                results[key] = compute()
            return results[key]

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self).copy()
        _, results = state.pop("_kept", (None, {}))
        return {name: value for name, value in state.items() if name not in results}


class kept(Generic[T]):
    """`functools.cached_property` for a `Keeper`. Assigning to it gives the value in advance.

    The library's has one lock for all instances in Python 3.11, which can deadlock, and none later,
    when every thread would compute gigabytes of its own.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: Any, kind: Any = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        name = self._compute.__name__
        return vars(owner).setdefault(name, owner.once(name, lambda: self._compute(owner)))
