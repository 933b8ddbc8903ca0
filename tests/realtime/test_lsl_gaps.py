"""Lost samples are found from time stamps, and jitter is not taken for them."""

import numpy as np
import pytest

from mne_cyclo.realtime.lsl.clock import ClockOffset
from mne_cyclo.realtime.lsl.gaps import MAX_FILL, GapFinder
from mne_cyclo.realtime.lsl.stamped import join

SFREQ = 1000
CHUNK = 20


def passed_on(numbers, stamps, patience, size=CHUNK):
    """Run samples that hold their own numbers through a finder."""
    finder = GapFinder(1, SFREQ, patience)
    blocks = []
    for start in range(0, len(numbers), size):
        blocks += finder(numbers[None, start : start + size], stamps[start : start + size])
    return join(blocks + finder.flush()), finder


def stamped_on_arrival(numbers, rng, stall=0.0):
    """Time stamps of chunks that come some milliseconds late, and once queue up in a stall."""
    ends = numbers[CHUNK - 1 :: CHUNK] / SFREQ
    lateness = rng.exponential(0.002, len(ends))
    lateness[200] += stall
    arrivals = np.maximum.accumulate(ends + lateness)
    return 100 + (arrivals[:, None] + np.arange(1 - CHUNK, 1) / SFREQ).ravel()


@pytest.mark.parametrize("patience", [0, 0.25])
@pytest.mark.parametrize("size", [1, 7, 1500])
def test_exact_stamps_give_each_lost_sample_its_place(patience, size):
    lost = np.r_[2000:2002, 2010:2300, 4000:4050]
    numbers = np.delete(np.arange(5000), lost)
    block, finder = passed_on(numbers, 100 + numbers / SFREQ, patience, size)
    assert np.array_equal(np.flatnonzero(block.is_lost), lost)
    assert np.isnan(block.data[0, lost]).all()
    assert np.array_equal(block.data[0, numbers], numbers)
    assert np.allclose(block.stamps, 100 + np.arange(5000) / SFREQ, rtol=0)
    assert finder.lost_seconds == pytest.approx(len(lost) / SFREQ)


@pytest.mark.parametrize(("patience", "stall"), [(0, 0.03), (0.25, 0.03), (0.25, 1.5)])
def test_jitter_and_a_stall_are_no_loss(rng, patience, stall):
    numbers = np.arange(60 * SFREQ)
    stamps = stamped_on_arrival(numbers, rng, stall)
    block, _ = passed_on(numbers, stamps, patience)
    assert np.array_equal(block.data[0], numbers)
    assert np.array_equal(block.stamps, stamps)


@pytest.mark.parametrize(("patience", "error"), [(0, 10), (0.25, 1)])
def test_a_loss_is_found_amid_jitter(rng, patience, error):
    numbers = np.delete(np.arange(10 * SFREQ), np.s_[5000:5100])
    block, _ = passed_on(numbers, stamped_on_arrival(numbers, rng), patience)
    assert np.argmax(block.is_lost) == 5000
    assert abs(block.is_lost.sum() - 100) <= error


def test_drift_and_corrections_of_the_clock_are_no_loss():
    numbers = np.arange(30 * SFREQ)
    stamps = 100 + numbers * 1.0002 / SFREQ + numbers // 5000 * 0.001
    assert np.array_equal(passed_on(numbers, stamps, 0.25)[0].data[0], numbers)


def test_the_clocks_offset_is_followed_in_steps_that_are_no_loss():
    numbers = np.arange(60 * SFREQ)
    times = numbers / SFREQ
    true = 100 + 1e-4 * times
    measured = true + 0.02 * (times // 5 == 3)  # one measurement on a busy network
    offset = ClockOffset()
    used = np.array([offset(*pair) for pair in zip(measured, times, strict=True)])
    assert np.abs(used - true).max() < 0.002
    assert np.array_equal(passed_on(numbers, times + used, 0.25)[0].data[0], numbers)
    assert offset(500.0, 61.0) == 500  # as when a computer has slept


def test_a_long_gap_is_counted_whole_and_filled_in_part():
    numbers = np.r_[:2000, 3_602_000:3_603_000]
    block, finder = passed_on(numbers, numbers / SFREQ, 0.25)
    assert block.is_lost.sum() == MAX_FILL * SFREQ
    assert finder.lost_seconds == pytest.approx(3600)
