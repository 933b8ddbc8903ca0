"""Wheezes and crackles stay in the lung, and the quality speaks for the lung too."""

import numpy as np
import pytest
import soundfile
from scipy import signal

from mne_cyclo import HeartLungSeparator
from mne_cyclo.pcg.separation_quality import mask_with_quality
from mne_cyclo.simulation import simulate_chest_sounds
from mne_cyclo.simulation.stethoscope import band_noise, crackle_sound, wheeze_sound

SFREQ = 4000
N_TIMES = 8 * SFREQ


def in_lung_band(signals):
    sos = signal.butter(4, [200, 1000], "band", fs=SFREQ, output="sos")
    return signal.sosfiltfilt(sos, signals)


def simulated_heart():
    heart = simulate_chest_sounds(duration=8, heart_rate=140, random_state=0).sources[0]
    return heart / heart.std()


@pytest.mark.parametrize("added", [wheeze_sound, crackle_sound])
@pytest.mark.parametrize("breaths_per_minute", [20, 45, 60])
def test_quick_breaths_stay_in_the_lung_with_no_warning(breaths_per_minute, added, rng):
    flow = np.sin(2 * np.pi * breaths_per_minute / 60 * np.arange(N_TIMES) / SFREQ)
    sound = added(rng, flow, SFREQ)
    lung = band_noise(rng, 150, 450, N_TIMES, SFREQ) * (flow.clip(0) ** 2 + 0.05)
    lung = lung / lung.std() + 0.5 * sound / sound.std()
    separator = HeartLungSeparator(sfreq=SFREQ)
    kept = separator.fit_transform(lung + 0.05 * simulated_heart())[1]
    error, whole = in_lung_band([kept - lung, lung]).var(1)
    assert error < 0.02 * whole
    assert separator.quality_ > 0.8


def test_real_wheezes_and_crackles_stay_in_the_lung(recordings):
    shares, n_warned = [], 0
    paths = sorted(recordings.glob("breaths/*.flac"))
    for path in paths:
        x = soundfile.read(path)[0]
        heart, quality = mask_with_quality(x, [slice(0, len(x))], SFREQ)
        n_warned += quality < 0.5
        whole, lung = in_lung_band([x, x - heart]) ** 2
        spans = SFREQ * np.loadtxt(path.with_suffix(".tsv"), usecols=(0, 1), ndmin=2)
        shares += [lung[a:b].sum() / whole[a:b].sum() for a, b in spans.astype(int)]
    assert np.median(shares) > 0.95
    assert np.mean(np.less(shares, 0.5)) < 0.05
    assert n_warned <= 0.1 * len(paths)
