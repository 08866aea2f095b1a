"""How many cores a fit uses, and a map that runs on them."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from panelreg.support.arguments import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


LARGE_ROWS = 150_000


def is_large(n_rows: int) -> bool:
    """Say whether compiled loops and threads repay their start-up on this many rows."""
    return n_rows >= LARGE_ROWS


def thread_count() -> int:
    """Return the number of threads that the running fit may use."""
    if limit := _limit.get():
        return limit
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Limit the work inside to `threads` cores; None leaves the limit as it is."""
    if threads is None:
        yield
        return
    token = _limit.set(whole_number(threads, "threads", 1))
    try:
        with serial_blas():
            yield
    finally:
        _limit.reset(token)


@contextmanager
def large_work(n_rows: int, threads: int | None) -> Iterator[None]:
    """Apply the user's limit; and where rows are many, leave the cores to our own threads."""
    with using_threads(threads), serial_blas() if is_large(n_rows) else nullcontext():
        yield


class _BlasLimit:
    """BLAS has one setting for the process, so overlapping users share one limit."""

    lock = threading.Lock()
    users = 0
    limiter: Any = None


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on the calling thread: its idle workers spin, and would starve ours."""
    with _BlasLimit.lock:
        if not _BlasLimit.users:
            _BlasLimit.limiter = _blas_controller().limit(limits=1, user_api="blas")
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if not _BlasLimit.users:
                _BlasLimit.limiter.restore_original_limits()


@functools.cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401 - SciPy's own BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], worthwhile: bool = True
) -> list[Result]:
    """Apply `function` to each item, on several threads if `worthwhile`; results keep order."""
    tasks = list(items)
    workers = min(thread_count(), len(tasks)) if worthwhile else 1
    if workers <= 1:
        return [function(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    failures: dict[int, BaseException] = {}
    waiting = iter(range(len(tasks)))

    def work() -> None:
        _limit.set(1)  # so that a map inside a map starts no more threads
        while not failures and (position := next(waiting, None)) is not None:
            try:
                results[position] = function(tasks[position])
            except BaseException as error:
                failures[position] = error

    with serial_blas():
        pool = _pool(thread_count() - 1)
        helpers = [pool.submit(copy_context().run, work) for _ in range(workers - 1)]
        try:
            copy_context().run(work)
        finally:
            wait([each for each in helpers if not each.cancel()])
    if failures:
        raise failures[min(failures)]
    return results


@functools.lru_cache(maxsize=4)
def _pool(helpers: int) -> ThreadPoolExecutor:
    """Threads start on demand and are kept: starting one costs as much as a pass over a column."""
    return ThreadPoolExecutor(helpers, "panelreg")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_batches(count: int, most: int, shared: bool) -> list[slice]:
    """Cut `count` items into even batches of up to `most`; if `shared`, as many a thread."""
    workers = thread_count() if shared else 1
    n_batches = min(workers * -(-count // (workers * most)), count)
    return [slice(i * count // n_batches, (i + 1) * count // n_batches) for i in range(n_batches)]
