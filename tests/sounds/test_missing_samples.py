"""What is missing in the ECG costs the audio nothing, and the reverse."""

import mne
import numpy as np
import pytest
from helpers import chest, f1

from mne_cyclo import HeartLungSeparator, HeartSoundFeatures, SSALocalizer, TVARTracker


def recording(kind):
    truth = chest(duration=14, snr=10)
    lags = np.arange(truth.data.shape[1])[:, None] / 4000 - (truth.beats.times - 0.04)
    ecg = np.exp(-0.5 * (lags / 0.008) ** 2).sum(1)
    ecg += 0.01 * np.random.default_rng(0).normal(size=len(ecg))
    info = mne.create_info(["ECG", "Audio"], 4000, ["ecg", kind])
    return mne.io.RawArray([ecg, truth.data[0]], info), truth.beats.times


@pytest.mark.parametrize("is_marked", [True, False])
@pytest.mark.parametrize("gaps", [[(5, 8)], [(t, t + 0.002) for t in np.arange(0.2, 14, 0.45)]])
def test_gaps_in_the_ecg(gaps, is_marked):
    raw, beats = recording("misc")
    for start, stop in gaps:
        raw[0, round(start * 4000) : round(stop * 4000)] = np.nan
    if is_marked:
        raw.set_annotations(mne.preprocessing.annotate_nan(raw))
    localizer = SSALocalizer().fit(raw)
    assert f1(localizer.beats_.times, beats, 0.06) > 0.96
    assert localizer.naming_confidence_ > SSALocalizer(beats=None).fit(raw).naming_confidence_


@pytest.mark.parametrize("kind", ["misc", "eeg"])
def test_gaps_in_the_audio(kind):
    raw, beats = recording(kind)
    raw[1, 4 * 4000 : 13 * 4000] = np.nan
    raw.set_annotations(mne.preprocessing.annotate_nan(raw))
    localizer = SSALocalizer().fit(raw)
    assert f1(localizer.beats_.times, beats[(beats < 4) | (beats > 13)], 0.06) > 0.85
    assert localizer.naming_confidence_ > SSALocalizer(beats=None).fit(raw).naming_confidence_


def with_gap(raw, row, start, stop):
    raw = raw.copy()
    raw[row, round(start * 4000) : round(stop * 4000)] = np.nan
    return raw.set_annotations(mne.preprocessing.annotate_nan(raw))


@pytest.mark.parametrize("estimator", [HeartLungSeparator, TVARTracker])
def test_a_gap_in_the_ecg_changes_no_output(estimator):
    raw = recording("misc")[0].crop(0, 6)
    outputs = [estimator().fit_transform(own) for own in (raw, with_gap(raw, 0, 1, 5))]
    np.testing.assert_array_equal(outputs[0].get_data(), outputs[1].get_data())
    assert not len(outputs[1].annotations)


def test_a_gap_in_the_audio_is_marked_in_heart_and_lung():
    raw = recording("misc")[0].crop(0, 9)
    parts = HeartLungSeparator().fit_transform(with_gap(raw, 1, 4, 5))
    assert [(own["onset"], own["duration"]) for own in parts.annotations] == [(4, 1)]
    rates = HeartSoundFeatures().fit_transform([parts, raw, with_gap(raw, 0, 3, 6)])[:, 0]
    np.testing.assert_allclose(rates, rates[1], rtol=0.05)


@pytest.mark.parametrize("gap", [(2, 4), (0.8, 7.2)])
def test_the_first_sensor_serves_where_the_second_is_missing(gap):
    truth = chest(duration=8, n_sensors=2, n_taps=1)
    raw = mne.io.RawArray(truth.data, mne.create_info(2, 4000, "misc"))
    with pytest.warns(RuntimeWarning, match="(?i)only the first"):
        heart = HeartLungSeparator().fit_transform(with_gap(raw, 1, *gap)).get_data()[0]
    assert abs(np.corrcoef(heart[8000:16000], truth.sources[0, 8000:16000])[0, 1]) > 0.8
