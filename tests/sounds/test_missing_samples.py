"""What is missing in the ECG costs the audio nothing, and the reverse."""

import mne
import numpy as np
import pytest
from helpers import chest, f1

from mne_cyclo import SSALocalizer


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
