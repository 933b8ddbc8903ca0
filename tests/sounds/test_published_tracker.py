"""The random walk of Tsalaile (2008), chapter 5, and the complete method of chapter 6."""

import numpy as np
import pytest
import soundfile
from helpers import as_raw, band, f1, with_bad_span
from scipy.signal import lfilter

from mne_cyclo import PeriodicBSE, TVARTracker, metrics
from mne_cyclo.pcg.tvar_segmentation import TVARSounds, align_sounds
from mne_cyclo.simulation import simulate_chest_sounds


def random_walk(**options):
    return TVARTracker(memory=None, sfreq=4000, **options)


@pytest.mark.parametrize("method", ["kalman", "particle"])
@pytest.mark.parametrize("snr", [20, 5])
def test_the_norm_peaks_at_the_sounds_in_white_noise(method, snr):
    chest = simulate_chest_sounds(duration=8, snr=snr, noise="white", random_state=snr)
    tracker = random_walk(method=method)
    norm = tracker.fit_transform(chest.data)[0]
    assert f1(tracker.beats_.times, chest.beats.times, 0.04, delay=0) > 0.9
    peaks = [norm[a:b].max() for a, b in (chest.segments * 4000).astype(int).clip(0)]
    assert np.median(peaks) > 2 * np.median(norm)


def test_the_walk_starts_afresh_after_a_bad_span():
    chest = simulate_chest_sounds(duration=16, random_state=1)
    x = chest.data.copy()
    x[:, 20000:40000] = np.nan
    tracker = random_walk(method="particle").fit(with_bad_span(as_raw(x), 5, 5))
    outside = chest.beats.times[(chest.beats.times < 5) | (chest.beats.times > 10)]
    assert f1(tracker.beats_.times, outside, 0.04, delay=0) > 0.9
    assert np.abs(tracker.coefficients_).max() < 5


@pytest.mark.parametrize("duration", [3, 8, 30])
@pytest.mark.parametrize("kind", ["white", "brown", "narrow", "lung", "silence"])
def test_noise_has_no_heart(kind, duration):
    white = np.random.default_rng(duration).normal(size=4000 * duration)
    x = {
        "white": white,
        "brown": lfilter([1], [1, -0.99], white),
        "narrow": band(white, 4000, 40, 80),
        "lung": simulate_chest_sounds(duration=duration, random_state=duration).sources[1],
        "silence": 0 * white,
    }[kind]
    with pytest.warns(RuntimeWarning, match="No heart sounds"):
        assert len(random_walk().fit(x).sounds_) == 0


def test_aligned_sounds_mark_the_same_point_of_each_waveform(rng):
    true = 100 + np.cumsum(rng.uniform(150, 250, 20))  # in samples at 500 Hz
    lags = (np.arange(6000)[:, None] - true) / 500
    y = np.sum(np.exp(-0.5 * (lags / 0.012) ** 2) * np.cos(2 * np.pi * 60 * lags), axis=1)
    y += 0.03 * rng.normal(size=len(y))
    peaks = TVARSounds(true + rng.uniform(-7, 7, 20), np.arange(20) % 2 == 0, np.ones(20), 1.0)
    delays = align_sounds(peaks, y, np.ones(len(y), bool), 500).samples - true
    assert np.ptp(delays[::2]) < 0.3
    assert np.ptp(delays[1::2]) < 0.3
    assert np.abs(delays).max() < 7


@pytest.mark.filterwarnings("ignore:No heart sounds")
def test_the_first_sounds_of_real_hearts_are_found(recordings):
    scores = []
    for path in sorted(recordings.glob("circor/*.flac"))[::6]:
        table = np.loadtxt(path.with_suffix(".tsv"))
        labelled = table[table[:, 2] > 0]
        times = random_walk().fit(soundfile.read(path)[0]).beats_.times
        times = times[(times > labelled[0, 0]) & (times < labelled[-1, 1])]
        scores.append(f1(times, table[table[:, 2] == 1, :2].mean(1), 0.06, delay=0))
    assert np.mean(scores) > 0.7


@pytest.mark.filterwarnings("ignore:No heart sounds")
def test_tracked_beats_extract_real_hearts_from_real_lungs(recordings):
    mixing = np.array([[1, 0.5], [0.6, -1]])
    hearts, lungs = (sorted(recordings.glob(f"{name}/*.flac")) for name in ("circor", "human_lung"))
    sirs = []
    for paths in zip(hearts[:12], lungs[:12], strict=True):
        heart, lung = (soundfile.read(path)[0][:40000] for path in paths)
        n_times = min(len(heart), len(lung))
        sources = np.array(
            [band(heart, 4000, 25, 1500)[:n_times], band(lung, 4000, 80, 1500)[:n_times]]
        )
        x = mixing @ (sources / sources.std(1, keepdims=True))
        if len(beats := random_walk().fit(x[0]).beats_):
            extractor = PeriodicBSE(beats=beats, refine=False, max_iter=10000, sfreq=4000).fit(x)
            sirs.append(metrics.sir(extractor.filters_, mixing, source=0)[0])
    assert len(sirs) > 6
    assert np.quantile(sirs, 0.25) > 15
