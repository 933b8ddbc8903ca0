"""Windows at fractional samples, decimation, detrending and robust weights."""

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from mne_cyclo.containers.recording import Recording
from mne_cyclo.containers.timeline import Timeline
from mne_cyclo.dsp.fir import correlate
from mne_cyclo.dsp.movements import window_spectra
from mne_cyclo.dsp.robust import row_medians
from mne_cyclo.dsp.trend import remove_trend
from mne_cyclo.dsp.windows import Windows

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(-30, 5), st.integers(6, 30))
def test_adding_windows_is_the_adjoint_of_cutting_them(seed, start, stop):
    rng = np.random.default_rng(seed)
    windows = Windows(rng.uniform(-50, 250, 9), start, stop)  # some lie beyond the ends
    x = rng.normal(size=(2, 200))
    shapes = rng.normal(size=(2, 9, stop - start))
    assert abs(np.sum(windows.cut(x) * shapes) - np.sum(x * windows.add(shapes, 200))) < 1e-3


@given(seeds, st.integers(-30, 5), st.integers(6, 30))
def test_windows_with_other_lags_are_those_made_anew(seed, start, stop):
    rng = np.random.default_rng(seed)
    samples, x = rng.uniform(-50, 250, 9), rng.normal(size=(2, 200))
    cut = Windows(samples, -3, 4).with_lags(start, stop).cut(x)
    np.testing.assert_array_equal(cut, Windows(samples, start, stop).cut(x))


@given(seeds, st.integers(0, 20))
def test_correlating_rows_agrees_with_numpy(seed, half):
    rng = np.random.default_rng(seed)
    x, waveforms = rng.normal(size=(3, 100)), rng.normal(size=(3, 2 * half + 1))
    expected = sum(np.correlate(*pair, "same") for pair in zip(x, waveforms, strict=True))
    np.testing.assert_allclose(correlate(x, waveforms), expected, atol=1e-4)


@given(seeds, st.integers(1, 12))
def test_row_medians_agree_with_numpy(seed, length):
    x = np.random.default_rng(seed).normal(size=(3, length))
    np.testing.assert_allclose(row_medians(x), np.median(x, axis=1))


@given(seeds, st.integers(70, 300))
def test_window_spectra_are_periodograms_of_the_detrended_windows(seed, size):
    windows = np.random.default_rng(seed).normal(size=(2, 3, size)) + 1e3 + np.arange(size)
    freqs, power = window_spectra(windows, size, (2, 30))
    expected = np.fft.rfft(signal.detrend(windows) * signal.get_window("hann", size))[..., 2:31]
    np.testing.assert_array_equal(freqs, np.arange(2, 31))
    np.testing.assert_allclose(power, np.abs(expected) ** 2, atol=1e-6)
    assert not window_spectra(np.full((1, size), 0.1), size, (2, 30))[1].any()


@given(st.floats(20, 80), st.floats(0.01, 0.28))
def test_windows_are_interpolated_at_fractional_samples(sample, freq):
    windows = Windows(np.array([sample]), -5, 6)
    cut = windows.cut(np.cos(2 * np.pi * freq * np.arange(100))[None])
    assert_close(cut[0, 0], np.cos(2 * np.pi * freq * (sample + windows.lags)), 0.01)


@given(st.floats(80, 3000), st.floats(3, 31), st.integers(0, 40))
def test_decimating_and_interpolating_preserves_the_band(sfreq, freq, extra):
    x = np.sin(2 * np.pi * freq * np.arange(int(8 * sfreq) + extra) / sfreq)[None]
    timeline = Timeline(Recording.from_array(x, sfreq))
    back = np.zeros_like(x)
    timeline.add(back, timeline.load(x, detrend=False), 1)
    middle = slice(int(3 * sfreq), int(5 * sfreq))
    assert_close(back[:, middle], x[:, middle] - x.mean(), 0.015)


@given(seeds, st.floats(80, 600))
def test_masked_samples_and_offsets_of_runs_do_not_affect_the_timeline(seed, sfreq):
    rng = np.random.default_rng(seed)
    good = np.repeat(rng.random(100) < 0.7, 20) | (rng.random(2000) < 0.02)
    edges = np.unique(np.r_[0, rng.integers(1, 2000, 4), 2000])
    x = rng.normal(size=(2, 2000))
    timeline = Timeline(Recording(x.__getitem__, np.arange(2), sfreq, good, edges))
    spoiled = np.where(
        good, x + np.repeat(rng.normal(size=len(edges) - 1) * 1e4, np.diff(edges)), np.nan
    )
    assert_close(timeline.load(spoiled), timeline.load(x), 1e-8)
    times = rng.uniform(0, 1999 / sfreq, 20)
    assert_close(timeline.to_times(timeline.to_samples(times))[0], times, 1e-12)


@given(st.integers(60, 900), st.floats(-1, 1))
def test_a_linear_drift_is_removed_up_to_the_ends(n_samples, slope):
    x = 500 + slope * np.arange(n_samples, dtype=float)[None]
    remove_trend(x, np.array([[0, n_samples]]), 100)
    assert np.abs(x).max() <= abs(slope) + 1e-6


@pytest.mark.parametrize(("freq", "gain"), [(0.02, 0), (0.27, 0.5), (2, 1)])
def test_detrending_has_the_documented_cutoff(freq, gain):
    sine = np.sin(2 * np.pi * freq * np.arange(20_000) / 100)
    x = sine[None].copy()
    remove_trend(x, np.array([[0, len(sine)]]), 100)
    assert x[0] @ sine / (sine @ sine) == pytest.approx(gain, abs=0.03)


def test_the_robust_mean_ignores_an_outlying_window(rng):
    waveform = np.hanning(20)
    x = np.tile(waveform, 40) + 0.01 * rng.normal(size=800)
    x[200:220] += 100  # This would shift a plain mean by 2.5.
    mean = Windows(np.arange(0.0, 800, 20), 0, 20).robust_mean(x[None], np.ones(800, bool))
    assert_close(mean[0], waveform, 0.02)
