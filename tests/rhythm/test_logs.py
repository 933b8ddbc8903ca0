"""Placing a scanner's log on the clock of the EEG."""

import mne
import numpy as np
import pytest
from helpers import simulated
from pulse_waves import UPSTROKE_DELAY, distances, pulse_wave

from mne_cyclo import clean_recording, find_beats, remove_gradient
from mne_cyclo.rhythm import PhysioLog

VOLUMES = np.arange(8, 84, 2.0)


def scanned(volumes=VOLUMES, **options):
    scan = simulated(**{"duration": 90, "n_channels": 6} | options)
    raw = scan.raw.copy()
    raw.annotations.append(volumes, 0, "R128")
    return raw, scan.beats.times


def log_of(beats, volumes, rate=1.0, span=(4, 86)):
    """Return a log of a span of the EEG's time, in which one second lasts ``rate`` seconds."""
    wave = pulse_wave(np.arange(*span, rate / 50), beats, jitter=0.01)
    volumes = (np.asarray(volumes) - span[0]) / rate
    return PhysioLog(name="a.log", signals=wave[None], sfreq=50, volumes=volumes)


def assert_placed(beats, true, delay=UPSTROKE_DELAY):
    assert distances(true[1:-1] + delay, beats.times).max() < 0.05
    assert abs(len(beats) - len(true)) <= 1


@pytest.mark.parametrize("logged", [VOLUMES, VOLUMES[3:], VOLUMES[:1], VOLUMES[3:4]])
@pytest.mark.parametrize("rate", [1.0, 1.004])
def test_dummy_volumes_and_drift_are_settled(logged, rate):
    raw, true = scanned()
    assert_placed(find_beats(raw, source=log_of(true, logged, rate)), true)


def test_the_right_one_of_two_scans_is_found():
    first, second = VOLUMES[:14], VOLUMES[-14:]
    raw, true = scanned(np.r_[first, second])
    assert_placed(find_beats(raw, source=log_of(true, second, span=(52, 88))), true)


def test_an_artifact_too_faint_to_detect_still_settles_it():
    raw, true = scanned(artifact_db=-14, n_channels=4)
    beats = find_beats(raw, source=log_of(true, VOLUMES[3:]))
    assert beats.source == "ppg-log"
    assert distances(beats.times, true + UPSTROKE_DELAY).max() < 0.05


def test_the_heart_places_a_log_with_no_timing_or_a_wrong_one():
    raw, true = scanned(ecg=True)
    beats = find_beats(raw, source=log_of(true, [], 500 / 496))
    assert beats.reference == "R peak"
    assert_placed(beats, true, 0)
    with pytest.warns(RuntimeWarning, match=r"a.log lies 0.9 s later"):
        assert_placed(find_beats(raw, source=log_of(true, VOLUMES[:1] + 0.9)), true, 0)


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_another_run_is_refused(seed):
    _, other = scanned(n_channels=1, random_state=seed)
    with pytest.raises(ValueError, match=r"a.log .* are not those of the recording"):
        find_beats(scanned()[0], source=log_of(other, VOLUMES))


def test_lost_samples_are_noticed():
    raw, true = scanned()
    with pytest.warns(RuntimeWarning, match="as if it had lost samples"):
        beats = find_beats(raw, source=log_of(true - 0.4 * (true > 60), VOLUMES))
    assert_placed(beats, true)


def test_what_nothing_confirms_is_said_or_refused():
    raw, true = scanned(artifact_db=None)
    with pytest.warns(RuntimeWarning, match="by its own timing alone"):
        beats = find_beats(raw, source=log_of(true, VOLUMES, 1.002))
    assert distances(beats.times, true + UPSTROKE_DELAY).max() < 0.05
    with pytest.raises(ValueError, match="fits no single scan"):
        find_beats(raw, source=log_of(true, VOLUMES[3:]))
    with pytest.raises(ValueError, match="shows no heartbeat"):
        find_beats(raw, source=log_of(np.empty(0), VOLUMES))
    with pytest.raises(ValueError, match="lies outside the recording"):
        find_beats(raw, source=log_of(true, [-500]))
    with pytest.raises(ValueError, match="For one recording, give the log"):
        find_beats(raw, source="physio")


def test_a_whole_recording_is_cleaned_from_a_log():
    scan = simulated(duration=40, sfreq=1000, n_channels=6, gradient=True)
    log = log_of(scan.beats.times, scan.volumes[2:], span=(1, 39))
    cleaning = clean_recording(scan.raw, resample=250, beats=log, return_details=True)
    assert cleaning.cleaner.beats_.source == "ppg-log+recording"
    usual = clean_recording(scan.raw, resample=250).get_data()
    removed = cleaning.with_pulse.get_data() - usual
    assert np.var(cleaning.cleaned.get_data() - usual) < 0.02 * np.var(removed)


def test_a_real_ecg_under_the_gradient_artifact(recordings):
    raw = mne.io.read_raw(recordings / "ecg/under_gradient_raw.fif", preload=True).crop(0, 90)
    cleaned = remove_gradient(raw, verbose="error")
    true = find_beats(cleaned).times
    log = PhysioLog(name="a.log", signals=raw.get_data()[:, 3000::5], sfreq=200, eeg_start=-3.0)
    beats = find_beats(cleaned, source=log)
    assert np.sum(distances(beats.times, true) > 0.03) <= 1
    assert abs(len(beats) - len(true)) <= 1
