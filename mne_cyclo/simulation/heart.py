"""Heartbeats, and the ECG as it looks in a magnet."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._typing import Array

BREATH = 0.27  # Hz


def slow_noise(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> Array:
    """Give noise of unit variance that changes over ``width`` steps of the first axis."""
    pad = int(4 * width)
    noise = gaussian_filter1d(rng.normal(size=(shape[0] + 2 * pad, *shape[1:])), width, axis=0)
    return noise[pad : pad + shape[0]] * np.sqrt(2 * np.sqrt(np.pi) * width)


def beat_times(
    rng: np.random.Generator, duration: float, rate: float, variability: float, ectopic: float
) -> tuple[Array, Array]:
    """Give R peaks in seconds, from before the start to after the end, and which are ectopic."""
    n_beats = int((duration + 4) * rate / 60 * 1.6) + 4
    wander, jitter = slow_noise(rng, (n_beats,), 12), rng.normal(size=n_beats)
    times = np.full(n_beats, -2 + rng.random() * 60 / rate)
    for i in range(1, n_beats):
        change = (
            0.7 * wander[i] + 0.85 * np.sin(2 * np.pi * BREATH * times[i - 1]) + 0.35 * jitter[i]
        )
        times[i] = times[i - 1] + 60 / rate * np.exp(variability * change)
    early = rng.random(n_beats) < ectopic
    early[1:] &= ~early[:-1]
    times -= early * min(0.3 * 60 / rate, max(0, 60 / rate - 0.33))
    return times[times < duration + 1], early[times < duration + 1]


def fibrillating_times(rng: np.random.Generator, duration: float, rate: float) -> Array:
    """Give R peaks in seconds, as ``beat_times`` does, whose intervals have no memory."""
    n_beats = int((duration + 4) * rate / 60 * 1.6) + 4
    times = np.cumsum(60 / rate * (0.62 + rng.gamma(3, 0.38 / 3, n_beats))) - 3
    return times[times < duration + 1]


def ecg_signal(
    rng: np.random.Generator, beats: Array, early: Array, n_times: int, sfreq: float
) -> Array:
    """Give an ECG in volts. Blood flowing through the field lifts its T wave above its R wave."""
    out, intervals = np.zeros(n_times), np.diff(beats, append=beats[-1] + np.diff(beats[-2:]))
    for beat, interval, is_early in zip(beats, intervals, early, strict=True):
        at = np.arange(max(0, int((beat - 0.3) * sfreq)), min(n_times, int((beat + 0.8) * sfreq)))
        pace = np.sqrt(min(interval, 1.2))
        waves = [
            (-0.15 * pace, 0.02, 0.1),
            (-0.025, 0.008, -0.15),
            (0, 0.01, 1),
            (0.028, 0.009, -0.3),
        ]
        if is_early:  # from the ventricle: wide, and the other way up
            waves = [(0, 0.022, -1.5), (0.06, 0.025, 0.5)]
        waves += [(0.24 * pace, 0.05 * pace, 1.5 + 0.15 * rng.normal()), (0.4 * pace, 0.05, -0.5)]
        size = 1 + 0.08 * np.sin(2 * np.pi * BREATH * beat)
        for lag, width, height in waves:
            out[at] += size * height * np.exp(-0.5 * ((at / sfreq - beat - lag) / width) ** 2)
    baseline = 0.3 * np.sin(2 * np.pi * BREATH * np.arange(n_times) / sfreq)
    return 1e-3 * (out + baseline + 0.02 * rng.normal(size=n_times))
