"""A finger pulse as the source of the beats."""

import mne
import numpy as np
import pytest
from helpers import simulated
from pulse_waves import UPSTROKE_DELAY, distances, pulse_wave, with_channel
from scipy.signal import butter, sosfilt

from mne_cyclo import AAS, BCGRemover, Beats, find_beats
from mne_cyclo.evaluation.text import methods_paragraph


def heartbeats(rate, duration=60):
    intervals = 60 / rate * (1 + 0.04 * np.random.default_rng(rate).normal(size=4 * duration))
    times = np.cumsum(intervals)
    return times[times < duration - 0.8]


def beats_of(signal, sfreq):
    return find_beats(signal, sfreq, "0", verbose="warning")


@pytest.mark.parametrize(
    ("rate", "sfreq", "gain"), [(35, 250, 1), (60, 50, -1e-6), (95, 5000, -300), (80, 100, 1)]
)
def test_each_upstroke_is_found(rate, sfreq, gain):
    true = heartbeats(rate)
    beats = beats_of(gain * pulse_wave(np.arange(60 * sfreq) / sfreq, true, noise=0.05), sfreq)
    assert (beats.source, beats.reference) == ("ppg", "pulse upstroke")
    np.testing.assert_allclose(beats.times, true + UPSTROKE_DELAY, atol=0.03)


def test_a_fast_and_a_clipped_pulse_have_one_beat_in_each_cycle():
    times = np.arange(6000) / 100
    for rate, ceiling in ((180, np.inf), (70, 0.7)):
        true = heartbeats(rate)
        beats = beats_of(np.minimum(pulse_wave(times, true), ceiling), 100)
        assert len(beats) == len(true)
        # Breathing moves the point at which the rise is cut off, and so its steepest part.
        assert np.ptp(beats.times - true) < 0.1


def test_weak_ectopic_beats_are_found_and_a_lost_sensor_has_none():
    times, true = np.arange(9000) / 100, heartbeats(60, 90)
    sizes = np.ones(len(true))
    true[5::9] -= 0.35
    sizes[5::9] = 0.4
    wave = pulse_wave(times, true, sizes)
    wave[3000:5500] = np.random.default_rng(0).normal(0, 0.05, 2500)
    found = beats_of(wave, 100).times - UPSTROKE_DELAY
    assert distances(true[(true < 29) | (true > 56)], found).max() < 0.04
    assert not np.any((found > 31) & (found < 54))


@pytest.mark.parametrize("kind", ["white", "slow", "breathing", "panting", "flat"])
def test_no_beats_are_invented(kind):
    times = np.arange(6000) / 100
    noise = np.random.default_rng(0).normal(size=len(times))
    signal = {
        "white": noise,
        "slow": sosfilt(butter(4, 2, fs=100, output="sos"), noise),
        "breathing": np.sin(1.6 * times + np.sin(0.1 * times)) + 0.02 * noise,
        "panting": np.sin(3.6 * times + np.sin(0.3 * times)) + 0.02 * noise,
        "flat": np.ones(len(times)),
    }[kind]
    with pytest.warns(RuntimeWarning, match="No heartbeat was found"):
        assert not len(beats_of(signal, 100))


def test_the_waveform_decides_and_not_the_name():
    scan = simulated(duration=30, n_channels=4, ecg=True)
    raw = with_channel(scan.raw, pulse_wave(scan.raw.times, scan.beats.times), "ECG2", "ecg")
    assert find_beats(raw, source="ECG2").source == "ppg"
    assert find_beats(raw.rename_channels({"ECG": "Pulse"}), source="Pulse").source == "ecg"


@pytest.mark.parametrize(("method", "rate"), [(BCGRemover, 65), (AAS, 65), (AAS, 115)])
def test_cleaning_is_as_good_as_from_the_ecg(method, rate):
    scan = simulated(duration=60, n_channels=8, ecg=True, heart_rate=rate)
    wave = pulse_wave(scan.raw.times, scan.beats.times + 0.1, jitter=0.02)
    wave[5000:8000] = 0
    raw = with_channel(scan.raw, wave)
    errors = []
    for source in ("ecg", "PPG"):
        cleaner = method(beats=source)
        errors.append(
            np.var(cleaner.fit_transform(raw).get_data("eeg") - scan.truth.get_data("eeg"))
        )
    assert errors[1] < 1.2 * errors[0]
    paragraph = methods_paragraph(cleaner, raw.info)
    assert "finger pulse" in paragraph
    assert "mark the peak of the artifact" in paragraph


def test_a_channel_named_as_a_pulse_is_used_and_never_cleaned():
    scan = simulated(duration=30, n_channels=4)
    wave = 1e-4 * pulse_wave(scan.raw.times, scan.beats.times)
    cleaner = BCGRemover()
    cleaned = cleaner.fit_transform(with_channel(scan.raw, wave, "Pleth", "eeg"))
    assert cleaner.beats_.source == "ppg+eeg"
    np.testing.assert_array_equal(cleaned.get_data("Pleth")[0], wave)


def test_a_real_artifact_is_timed_by_itself(recordings):
    raw = mne.io.read_raw(recordings / "eeg/scanner_2ch_ecg_raw.fif", preload=True)
    r_peaks = find_beats(raw, source="ECG")
    assert r_peaks.source == "ecg"
    raw = with_channel(raw, pulse_wave(raw.times, r_peaks.times, jitter=0.02)).drop_channels("ECG")
    beats = find_beats(raw)
    assert len(beats) == len(r_peaks)
    assert np.median(np.abs(np.diff(beats.times - r_peaks.times))) < 0.01


def test_given_times_are_not_moved():
    scan = simulated(duration=30, n_channels=4)
    given = Beats(scan.beats.times[:-1] + UPSTROKE_DELAY, reference="pulse upstroke")
    np.testing.assert_array_equal(AAS(beats=given).fit(scan.raw).beats_.times, given.times)
