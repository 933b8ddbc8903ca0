"""The threads that share a loop over channels."""

import threading
import weakref

import numpy as np
import pytest
from helpers import simulated
from threadpoolctl import threadpool_info

from mne_cyclo import AAS, BCGRemover
from mne_cyclo._threads import ahead, for_each, loop_threads


def test_the_limit_on_blas_threads_is_restored():
    raw = simulated(duration=30, n_channels=4).raw
    before = threadpool_info()
    AAS(n_jobs=3).fit(raw)
    assert threadpool_info()[: len(before)] == before


def test_the_number_of_threads_does_not_change_the_result():
    raw = simulated(n_channels=32).raw
    one, three = (BCGRemover(n_jobs=n).fit_transform(raw).get_data() for n in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_a_shared_loop_keeps_its_order_and_may_be_nested():
    with loop_threads(3):
        rows = for_each(lambda i: for_each(lambda j: i * j, range(20)), range(50))
    np.testing.assert_array_equal(rows, np.outer(range(50), range(20)))


def test_an_error_in_another_thread_reaches_the_caller():
    caller = threading.get_ident()
    has_failed = threading.Event()

    def fail_elsewhere(_):
        if threading.get_ident() == caller:
            assert has_failed.wait(60)
        else:
            has_failed.set()
            raise KeyError

    with loop_threads(2), pytest.raises(KeyError):
        for_each(fail_elsewhere, range(2))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_working_ahead_keeps_the_order_and_is_one_item_ahead_at_most(n_jobs):
    begun = []
    with loop_threads(n_jobs):
        for item in ahead(lambda item: begun.append(item) or item, range(20)):
            assert begun[item] == item
            assert len(begun) <= item + 2
    assert begun == list(range(20))


def test_an_error_in_working_ahead_reaches_the_caller():
    with loop_threads(2), pytest.raises(ZeroDivisionError):
        list(ahead(lambda item: 1 / item, [2, 1, 0, 1]))


def test_a_loop_holds_no_result_while_the_helper_is_busy_elsewhere():
    is_busy, is_done = threading.Event(), threading.Event()
    caller, alive = threading.get_ident(), []

    def outer(_):
        if threading.get_ident() != caller:
            is_busy.set()
            assert is_done.wait(60)
            return
        assert is_busy.wait(60)
        references = [weakref.ref(x) for x in for_each(np.zeros, [1, 2, 3])]
        alive.append([reference() is not None for reference in references])
        is_done.set()

    with loop_threads(2):
        for_each(outer, range(2))
    assert alive == [[False] * 3]
