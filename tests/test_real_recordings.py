"""Real recordings, from the folder that MNE_CYCLO_DATA names."""

import mne
import numpy as np
import pytest
from helpers import band, f1
from scipy.ndimage import gaussian_filter1d

from mne_cyclo import (
    BCGRemover,
    estimate_cycle_frequency,
    find_beats,
    metrics,
    remove_bcg,
    remove_gradient,
)


@pytest.fixture
def read(recordings):
    return lambda name: mne.io.read_raw_fif(recordings / "eeg" / f"{name}_raw.fif", preload=True)


def test_beats_from_two_eeg_channels_agree_with_the_ecg(read):
    raw = read("scanner_2ch_ecg")
    ecg, eeg = (find_beats(raw, source=source) for source in ("ecg", "eeg"))
    assert len(ecg) > 300
    assert f1(eeg.times, ecg.times) >= 0.99


@pytest.mark.parametrize("name", ["scanner_30ch", "scanner_2ch_ecg"])
def test_the_pulse_goes_and_a_response_stays(read, name):
    raw, cleaner = read(name), BCGRemover()
    out = cleaner.fit_transform(raw)
    assert 60 * estimate_cycle_frequency(raw) == pytest.approx(cleaner.beats_.rate, rel=0.06)
    assert metrics.beat_locked_power(raw, cleaner.beats_) > 30
    assert metrics.beat_locked_power(out, cleaner.beats_) < 1
    result = metrics.probe(cleaner, raw)
    assert 0.95 < result.response_kept.value < 1.03
    assert result.snr_gain.value > 2.5


def test_occipital_alpha_comes_and_goes_as_before(read):
    raw = read("scanner_30ch")
    before, after = (
        gaussian_filter1d(np.mean(band(r.get_data(["O1", "O2"]), 256, 8, 13) ** 2, axis=0), 256)
        ** 0.5
        for r in (raw, remove_bcg(raw))
    )
    strong = before > np.quantile(before, 0.75)
    assert np.corrcoef(before, after)[0, 1] > 0.98
    # The artifact has some power in this band too, so a little must go.
    assert 0.9 < after[strong].mean() / before[strong].mean() < 1


def test_eeg_from_outside_the_scanner_is_left_alone(read, cleaner):
    raw = read("outside_30ch")
    with pytest.warns(RuntimeWarning, match="No pulse artifact"):
        assert np.array_equal(cleaner().fit_transform(raw).get_data(), raw.get_data())


def test_the_gradient_artifact_is_refused_then_removed(read):
    raw = read("scanner_gradient")
    with pytest.raises(ValueError, match="gradient artifact"):
        remove_bcg(raw)
    out = remove_gradient(raw, "volume")
    scanning, resting = (
        band(out.get_data(tmin=a, tmax=b), 2048, 1, 70).std() for a, b in ((28, 149), (0, 28))
    )
    assert scanning < 1.3 * resting
    assert f1(find_beats(out).times, find_beats(read("scanner_30ch")).times) > 0.97
