"""The heart rate as a Raw."""

import mne
import numpy as np
import pytest
from helpers import simulated
from hypothesis import given
from hypothesis import strategies as st

from mne_cyclo import Beats, find_beats


def rates_of(trace):
    return trace.get_data(reject_by_annotation="NaN")[0]


@given(st.integers(0, 999), st.floats(50, 240), st.sampled_from([1, 4, 25]))
def test_a_whole_train_is_marked_only_at_its_ends(seed, rate, sfreq):
    times = 2 + np.cumsum(60 / rate * np.random.default_rng(seed).uniform(0.94, 1.06, 60))
    beats = Beats(times, duration=times[-1] + 3)
    trace = beats.to_rate_trace(sfreq)
    assert trace.n_times == round(beats.duration * sfreq)
    assert list(trace.annotations.description) == ["BAD_no_beats"] * 2
    rates = rates_of(trace)
    is_inside = (trace.times >= times[0]) & (trace.times + 1 / sfreq <= times[-1])
    assert np.array_equal(np.isfinite(rates), is_inside)
    assert rates[is_inside] == pytest.approx(beats.at(trace.times[is_inside])["heart_rate"])


@pytest.mark.parametrize("extreme", [65, 240])
def test_a_deceleration_and_an_acceleration_are_kept(extreme):
    rates = np.interp(np.arange(200), [60, 75, 110, 125], [140, extreme, extreme, 140])
    found = rates_of(Beats(np.r_[0, np.cumsum(60 / rates)]).to_rate_trace())[:-1]
    assert sorted([found.min(), found.max()]) == pytest.approx(sorted([140, extreme]))


@pytest.mark.parametrize("rate", [70, 140, 240])
def test_lost_beats_are_marked_and_leave_no_wrong_rate(rate, tmp_path):
    period = 60 / rate
    counts = np.r_[0:20, 21:40, 39.4, 40:60, 75:120].astype(float)
    quality = np.select([counts == 90, counts == 105], [0.2, 0.8], 1)
    counts[counts == 105] += 0.3
    trace = Beats(counts * period, quality=quality).to_rate_trace()
    trace.save(tmp_path / "rate_raw.fif")
    trace = mne.io.read_raw_fif(tmp_path / "rate_raw.fif")
    found = [name.split("_")[1] for name in trace.annotations.description]
    assert found[:5] == ["missed", "extra", "missed", "doubtful", "doubtful"]
    assert trace.get_data()[0] == pytest.approx(rate)
    is_bad = np.isnan(rates_of(trace))
    assert is_bad[(np.array([20, 39.4, 67, 90, 105]) * period * 4).astype(int)].all()
    assert is_bad.mean() < 0.3


@pytest.mark.parametrize("times", [[], [3.0]])
def test_without_a_cycle_all_is_bad(times):
    trace = Beats(times, duration=10).to_rate_trace()
    assert np.isnan(trace.get_data()).all()
    assert trace.annotations.duration.sum() == 10


def test_a_wrong_sampling_rate():
    with pytest.raises(ValueError, match="sfreq"):
        Beats([1, 2]).to_rate_trace(0)


def test_an_interval_across_two_runs_gives_no_rate():
    raw = simulated(duration=30, n_channels=2, ecg=True).raw
    joined = mne.concatenate_raws([raw.copy().crop(0, 12.3), raw.copy().crop(15.1)])
    trace = find_beats(joined).to_rate_trace()
    (join,) = (own for own in trace.annotations if own["description"] == "BAD_join")
    assert join["onset"] < 12.3 < join["onset"] + join["duration"] < join["onset"] + 2.5
