"""Scores are made a few channels at a time, and do not depend on how many."""

import tracemalloc

import numpy as np
import pytest

from mne_cyclo.containers.timeline import DecimatedData
from mne_cyclo.dsp.filtering import bandpass
from mne_cyclo.evaluation.scores import Scorer
from mne_cyclo.metrics.picked_eeg import PickedEEG, highpassed
from mne_cyclo.rhythm.beats import Beats

SFREQ = 250


def pulsed(rng, n_channels, duration):
    """Return channels of unequal sizes with and without a pulse, and its beats."""
    clean = rng.normal(size=(n_channels, duration * SFREQ))
    beats = np.cumsum(rng.uniform(0.8, 1.0, duration - 2))
    train = np.zeros(clean.shape[1])
    train[np.rint(beats * SFREQ).astype(int)] = 1
    pulse = np.convolve(train, np.hanning(30), "same")
    sizes = np.geomspace(1e-6, 1e-5, n_channels)[:, None]
    return sizes * (clean + pulse), sizes * (clean + 0.1 * pulse), Beats(beats)


def scores(original, cleaned, beats):
    before = PickedEEG(original, SFREQ)
    estimates = Scorer(before, beats, 0, 0).suppression(before.with_data(cleaned))
    return {name: estimate.value for name, estimate in estimates.items()}


def test_scores_do_not_depend_on_the_size_of_the_pieces(rng, monkeypatch):
    recording = pulsed(rng, 5, 60)
    whole = scores(*recording)
    monkeypatch.setattr("mne_cyclo.containers.recording._BLOCK_SAMPLES", 2 * 60 * SFREQ)
    monkeypatch.setattr("mne_cyclo.metrics.picked_eeg._MAX_SEGMENTS", 4)
    assert scores(*recording) == pytest.approx(whole, rel=1e-3)


def test_filtering_in_frames_is_filtering_the_whole(rng):
    eeg = PickedEEG(np.cumsum(rng.normal(size=(2, 300 * SFREQ)), axis=1), SFREQ)
    low, whole = eeg.bandpassed(), eeg.whole_band()
    wanted = bandpass(DecimatedData.load(eeg.recording, 120).data, 125, 1, 30) * low.timeline.good
    np.testing.assert_allclose(low.data, wanted, atol=0.01 * wanted.std())
    wanted = whole.data - bandpass(whole.data, SFREQ, 1e-9, 30)
    np.testing.assert_allclose(highpassed(whole).data, wanted, atol=0.01 * wanted.std())


def test_scoring_makes_no_copy_of_a_long_recording(rng, monkeypatch):
    monkeypatch.setattr("mne_cyclo.containers.recording._BLOCK_SAMPLES", 1)
    monkeypatch.setattr("mne_cyclo.metrics.picked_eeg._N_BEATS_KEPT", 30)
    monkeypatch.setattr("mne_cyclo.metrics.picked_eeg._MAX_SEGMENTS", 10)
    monkeypatch.setattr("mne_cyclo.metrics.cycles._N_SAMPLES", 2000)
    scores(*pulsed(rng, 2, 20))  # loads the compiled loops
    recording = pulsed(rng, 64, 300)
    tracemalloc.start()
    scores(*recording)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < recording[0].nbytes / 2
