"""Calls in several threads leave the process's settings as they were."""

import logging
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest
from helpers import simulated
from threadpoolctl import threadpool_info

from mne_cyclo import AAS, BCGRemover
from mne_cyclo._log import warn
from mne_cyclo._threads import for_each, loop_threads


def interleave(first, second):
    """Fit so that the first cleaner starts before the second does, and also ends before it."""
    started = [threading.Event(), threading.Event()]
    first_done = threading.Event()

    class Waiting(AAS):
        def _learn(self, data):
            started[self.n_beats - 5].set()
            assert (started[1] if self.n_beats == 5 else first_done).wait(60)
            warn(f"from {self.n_beats}")
            return super()._learn(data)

    raw = simulated(duration=30, n_channels=4).raw
    with ThreadPoolExecutor(2) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        early = pool.submit(Waiting(n_beats=5, **first).fit, raw)
        assert started[0].wait(60)
        late = pool.submit(Waiting(n_beats=6, **second).fit, raw)
        early.result()
        first_done.set()
        late.result()
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [("error", "info", ["from 6"]), ("info", "error", ["from 5"]), ("error", None, ["from 6"])],
)
def test_each_thread_has_its_own_log_level(first, second, expected):
    assert interleave({"verbose": first}, {"verbose": second}) == expected
    assert mne.utils.logger.level == logging.WARNING


def test_the_limit_on_blas_threads_is_restored():
    before = threadpool_info()
    interleave({"n_jobs": 2}, {"n_jobs": 2})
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
