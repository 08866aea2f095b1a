"""The map that shares work among threads."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from panelreg.support.threads import parallel_map, using_threads


def threads_that_meet(count):
    """Each task waits for all the others, so this returns only if they run together."""
    barrier = threading.Barrier(count, timeout=30)

    def meet(_):
        barrier.wait()
        return threading.get_ident()

    with using_threads(count):
        return len(set(parallel_map(meet, range(count))))


def test_results_keep_their_order():
    with using_threads(4):
        assert parallel_map(str, range(500)) == [str(each) for each in range(500)]


def test_the_threads_run_together():
    assert threads_that_meet(5) == 5


def test_one_thread_is_the_callers():
    with using_threads(1):
        assert set(parallel_map(lambda _: threading.get_ident(), range(9))) == {
            threading.get_ident()
        }


def test_a_map_inside_a_map_stays_on_its_thread():
    def inner(_):
        own = threading.get_ident()
        return set(parallel_map(lambda _: threading.get_ident(), range(9))) == {own}

    with using_threads(3):
        assert parallel_map(inner, range(6)) == [True] * 6


def test_the_first_task_to_fail_in_order_gives_the_error():
    later_failed = threading.Event()

    def fail(position):
        if position == 0:
            later_failed.wait(30)
        later_failed.set()
        raise ValueError(f"task {position}")

    with using_threads(2), pytest.raises(ValueError, match="task 0"):
        parallel_map(fail, range(2))


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_starts_its_own_threads():
    threads_that_meet(3)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(threads_that_meet, (3,)) == 3


def test_many_quick_maps_start_no_more_threads_than_allowed():
    """A caller that finishes before its helper wakes must not cause another to be started."""
    before = threading.active_count()
    with using_threads(2):
        for _ in range(5000):
            parallel_map(str, range(2))
    assert threading.active_count() <= before + 1


def test_callers_that_share_the_helpers_all_finish():
    def squares(count):
        with using_threads(2):
            return parallel_map(lambda each: each * each, range(count))

    with ThreadPoolExecutor(8) as callers:
        found = list(callers.map(squares, range(200)))
    assert found == [[each * each for each in range(count)] for count in range(200)]
