"""Test on real EEG and ECG. The recordings are in the folder that MNE_CYCLO_DATA names."""

import mne
import numpy as np
import pytest
from helpers import band, f1
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from mne_cyclo import (
    BCGRemover,
    LiveCleaner,
    PeriodicBSE,
    estimate_cycle_frequency,
    find_beats,
    metrics,
    remove_bcg,
    remove_gradient,
)


@pytest.fixture
def read(recordings):
    """Return a function that reads a recording by its name."""
    return lambda name: mne.io.read_raw_fif(recordings / "eeg" / f"{name}_raw.fif", preload=True)


def test_beats_from_two_eeg_channels_agree_with_the_ecg(read):
    raw = read("scanner_2ch_ecg")
    from_ecg = find_beats(raw, source="ecg")
    from_eeg = find_beats(raw, source="eeg")
    assert len(from_ecg) > 300
    assert f1(from_eeg.times, from_ecg.times) >= 0.99


@pytest.mark.parametrize("name", ["scanner_30ch", "scanner_2ch_ecg"])
def test_the_pulse_artifact_is_removed_and_a_response_is_kept(read, name):
    raw = read(name)
    cleaner = BCGRemover()
    cleaned = cleaner.fit_transform(raw)
    assert 60 * estimate_cycle_frequency(raw) == pytest.approx(cleaner.beats_.rate, rel=0.06)
    assert metrics.beat_locked_power(raw, cleaner.beats_) > 30
    assert metrics.beat_locked_power(cleaned, cleaner.beats_) < 1
    result = metrics.probe(cleaner, raw)
    assert 0.95 < result.response_kept.value < 1.03
    assert result.snr_gain.value > 2.5


def alpha_envelope(raw):
    """Return the amplitude of occipital alpha, smoothed over about a second."""
    sfreq = raw.info["sfreq"]
    alpha = band(raw.get_data(["O1", "O2"]), sfreq, 8, 13)
    return np.sqrt(gaussian_filter1d(np.mean(alpha**2, axis=0), sfreq))


def test_the_envelope_of_occipital_alpha_is_kept(read):
    raw = read("scanner_30ch")
    before = alpha_envelope(raw)
    after = alpha_envelope(remove_bcg(raw))
    strong = before > np.quantile(before, 0.75)
    assert np.corrcoef(before, after)[0, 1] > 0.98
    # The artifact has some power in this band too, so the amplitude must fall a little.
    assert 0.9 < after[strong].mean() / before[strong].mean() < 1


def test_eeg_from_outside_the_scanner_is_unchanged(read, cleaner):
    raw = read("outside_30ch")
    with pytest.warns(RuntimeWarning, match="No pulse artifact"):
        assert np.array_equal(cleaner().fit_transform(raw).get_data(), raw.get_data())


def test_the_gradient_artifact_is_refused_then_removed(read):
    raw = read("scanner_gradient")
    with pytest.raises(ValueError, match="gradient artifact"):
        remove_bcg(raw)
    cleaned = remove_gradient(raw, "volume")
    sfreq = raw.info["sfreq"]
    # The scanner runs from 28 to 149 s.
    before_scanning = band(cleaned.get_data(tmax=28), sfreq, 1, 70).std()
    while_scanning = band(cleaned.get_data(tmin=28, tmax=149), sfreq, 1, 70).std()
    assert while_scanning < 1.3 * before_scanning
    assert f1(find_beats(cleaned).times, find_beats(read("scanner_30ch")).times) > 0.97


@pytest.mark.parametrize("calibration", [60, 25], ids=["scanning", "quiet"])
@pytest.mark.filterwarnings("ignore:.*beats are doubtful")
def test_a_real_scan_is_cleaned_live(read, calibration):
    raw = read("scanner_gradient")
    cleaner = LiveCleaner(resample=256).fit(raw.copy().crop(0, calibration, include_tmax=False))
    stream = cleaner.stream()
    stream(raw.get_data(tmin=calibration, tmax=65))
    out = stream(raw.get_data(tmin=65, tmax=100))
    # Before the scanner starts, the data hold the EEG and the pulse alone.
    with_pulse = band(raw.get_data(tmax=28), raw.info["sfreq"], 1, 70).std()
    assert 0.5 * with_pulse < band(out, 256, 1, 70).std() < with_pulse
    assert np.mean(stream.flags > 0) < 0.1
    assert stream.is_scanning


@pytest.mark.parametrize(("name", "leads"), [("r01", None), ("r04", [1, 3]), ("r10", None)])
def test_the_foetus_in_abdominal_leads_agrees_with_a_scalp_electrode(recordings, name, leads):
    raw = mne.io.read_raw_fif(recordings / "ecg" / f"abdominal_{name}_raw.fif")
    truth = raw.annotations.onset
    extractor = PeriodicBSE(n_sources=2, picks=leads).fit(raw)
    assert f1(extractor.source_beats_[1].times, truth, 0.05, delay=0) >= 0.95
    # The highest peaks of the source are the foetus's, so the mother is gone from it.
    foetus = np.abs(band(extractor.transform(raw).get_data()[1], 1000, 10, 60))
    peaks = find_peaks(foetus, distance=100)[0]
    highest = peaks[np.argsort(-foetus[peaks])[: len(truth)]]
    assert f1(highest / 1000, truth, 0.05, delay=0) >= 0.9


@pytest.mark.parametrize("name", ["a02", "a06", "a29"])
def test_the_foetus_among_missing_samples_remains_of_the_mother_and_artifacts(recordings, name):
    raw = mne.io.read_raw_fif(recordings / "foetal" / f"{name}_raw.fif")
    truth = raw.annotations.onset
    extractor = PeriodicBSE(n_sources=2).fit(raw)
    assert extractor.source_labels_ == ["maternal", "foetal"]
    assert f1(extractor.source_beats_[1].times, truth, 0.05, delay=0) >= 0.95


def test_the_thoracic_leads_of_daisy_hold_no_foetus(recordings):
    leads = np.loadtxt(recordings / "ecg" / "foetal_ecg.dat")[:, 1:].T
    extractor = PeriodicBSE(n_sources=2, sfreq=250)
    assert 60 / extractor.fit(leads[:5]).periods_ == pytest.approx([81, 134], abs=2)
    with pytest.warns(RuntimeWarning, match="Only 1 of the 2 rhythms"):
        extractor.fit(leads[5:])
