"""Missed and extra beats, alone and in runs, against the beats that were taken out or put in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_cyclo import Beats
from mne_cyclo.fmri import cardiac_regressors


def sinus_intervals(seed=0, period=0.8):
    breathing = 0.04 * np.sin(1.3 * np.arange(200))
    return period * (1 + breathing + 0.015 * np.random.default_rng(seed).normal(size=200))


def assert_spans(spans, first, last):
    np.testing.assert_allclose(spans, [[first, last]])


@given(st.integers(0, 99), st.floats(0.5, 1.1), st.integers(1, 120), st.integers(1, 25))
def test_a_run_of_every_other_beat_is_missed(seed, period, first, count):
    times = np.cumsum(sinus_intervals(seed, period))
    gone = first + 2 * np.arange(count)
    beats = Beats(np.delete(times, gone))
    assert_spans(beats.missed, times[first - 1], times[gone[-1] + 1])
    assert beats.extra.shape == (0, 2)


@pytest.mark.parametrize("gone", [[50, 51], range(50, 90, 3), [50, 52, 53, 56, 58, 61, 62, 64, 69]])
def test_other_patterns_of_missed_beats(gone):
    times = np.cumsum(sinus_intervals())
    missed = Beats(np.delete(times, gone)).missed
    is_inside = ((times[:, None] > missed[:, 0]) & (times[:, None] < missed[:, 1])).any(1)
    assert is_inside[list(gone)].all()
    assert (missed[0, 0], missed[-1, 1]) == (times[gone[0] - 1], times[gone[-1] + 1])


@pytest.mark.parametrize("fraction", [0.35, 0.5])
def test_a_run_of_extra_beats(fraction):
    times = np.cumsum(sinus_intervals())
    beats = Beats(np.r_[times, times[50:90] + fraction * np.diff(times)[50:90]])
    assert_spans(beats.extra, times[50], times[90])
    assert not len(beats.missed)


@pytest.mark.parametrize(
    "factors",
    [
        np.repeat([1, 0.65, 1], [80, 40, 80]),
        np.repeat([1, 1.5, 1], [80, 40, 80]),
        np.interp(np.arange(200), [80, 88, 130, 138], [1, 0.5, 0.5, 1]),
        np.r_[np.ones(80), np.tile([2 / 3, 4 / 3], 20), np.ones(80)],
        np.tile([2 / 3, 4 / 3], 100),
    ],
    ids=["faster", "slower", "doubling", "some bigeminy", "bigeminy"],
)
def test_a_true_change_is_no_fault(factors):
    beats = Beats(np.cumsum(sinus_intervals() * factors))
    assert len(beats.missed) == len(beats.extra) == 0


@pytest.mark.parametrize("times", [[], [1], [1, 2], [1, 2, 3], [1, 2, 3, 4]])
def test_few_beats_have_no_faults(times):
    assert Beats(times).missed.shape == Beats(times).extra.shape == (0, 2)


def test_the_rows_of_a_run_are_doubtful_and_keep_the_rate():
    times = np.cumsum(sinus_intervals())
    table = cardiac_regressors(
        np.delete(times, range(51, 90, 2)), np.arange(2, 150, 2.0), verbose="error"
    )
    assert table["doubtful"].loc[times[50] : times[90]].all()
    assert not table["doubtful"].loc[: times[50]].any()
    np.testing.assert_allclose(table["heart_rate"], 75, atol=3)


def test_real_hearts_have_no_faults_until_beats_are_taken_out(recordings):
    for path in sorted(recordings.glob("*/*_beats.txt")):
        times = np.array(path.read_text().split(), float)
        if path.name != "Other2_beats.txt":  # Its table does lack beats.
            assert len(Beats(times).missed) == len(Beats(times).extra) == 0, path
        if path.parent.name == "eeg":
            missed = Beats(np.delete(times, range(41, 76, 2))).missed
            assert_spans(missed, times[40], times[76])
