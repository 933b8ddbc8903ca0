"""How many threads the numerical libraries use, and those that share a loop over channels.

The loops last milliseconds, and ``joblib.Parallel`` polls for its results too slowly for that: it
loses more than a second thread gains. ``benchmarks/threads.py`` compares the two.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from joblib import effective_n_jobs
from scipy import fft
from threadpoolctl import ThreadpoolController

from ._checks import check_number

#: More than any machine has cores. A larger ``n_jobs`` is a mistake.
MAX_JOBS = 1024

_controller = cache(ThreadpoolController)
#: The threads that help the calling one in a loop, and their number.
_helpers: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def _count_threads(n_jobs: int | None) -> int:
    check_number("n_jobs", n_jobs, -MAX_JOBS, MAX_JOBS, whole=True, also=[None])
    return int(effective_n_jobs(n_jobs))


@contextmanager
def threads(n_jobs: int | None = None) -> Iterator[None]:
    """Use ``n_jobs`` threads, as joblib counts them, for matrix products and Fourier transforms.

    The matrices here are small. Without a limit, idle BLAS threads spin and slow everything down.
    """
    n_threads = _count_threads(n_jobs)
    with _controller().limit(limits=n_threads, user_api="blas"), fft.set_workers(n_threads):
        yield


@contextmanager
def loop_threads(n_jobs: int | None) -> Iterator[None]:
    """Give ``n_jobs`` threads to the loops of ``for_each``, and one to each matrix product."""
    n_helpers = _count_threads(n_jobs) - 1
    with threads(1), ThreadPoolExecutor(max(1, n_helpers)) as pool:
        token = _helpers.set((pool, n_helpers))
        try:
            yield
        finally:
            _helpers.reset(token)


def for_each(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Return a function's result for each item, in order. The calls must be independent."""
    waiting = deque(enumerate(items))
    results: dict[int, _Result] = {}

    def work() -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            results[index] = function(item)

    # The caller works too, since waking a thread for every item would cost as much as it saves.
    helpers, jobs = [], [work]
    if (shared := _helpers.get()) is not None:
        pool, n_helpers = shared
        # With the context, a helper's own loops are shared with whichever threads are idle.
        n_helpers = min(n_helpers, len(waiting) - 1)
        helpers = [pool.submit(copy_context().run, lambda: jobs[0]()) for _ in range(n_helpers)]
    try:
        work()
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        jobs.clear()  # A cancelled job stays in a busy pool's queue, and must not hold the arrays.
    return [results[index] for index in range(len(results))]


def has_helpers() -> bool:
    """Tell whether the loops of ``for_each`` have more than one thread."""
    return _pool() is not None


def _pool() -> ThreadPoolExecutor | None:
    pool, n_helpers = _helpers.get() or (None, 0)
    return pool if n_helpers else None


def ahead(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Yield a function's result for each item, while a helper computes that for the next.

    It waits for that helper, so it is not for use within a loop of ``for_each``.
    """
    if (pool := _pool()) is None:
        yield from map(function, items)
        return
    futures = (pool.submit(copy_context().run, function, item) for item in items)
    current = next(futures, None)
    while current is not None:
        result, current = current.result(), next(futures, None)
        yield result


def for_chunks(function: Callable[[slice], _Result], length: int, size: int) -> list[_Result]:
    """Return a function's result for each slice of ``size`` items out of ``length``, in order."""
    return for_each(function, [slice(start, start + size) for start in range(0, length, size)])


def both(first: Callable[[], _Item], second: Callable[[], _Result]) -> tuple[_Item, _Result]:
    """Return the results of two independent functions, so that one fills the other's idle time."""
    jobs: list[Callable[[], Any]] = [first, second]
    one, other = for_each(lambda job: job(), jobs)
    return one, other
