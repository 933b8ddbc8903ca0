"""Simulated breathing at any age, with wheezes, rhonchi and crackles.

The recorded lungs are nearly all adults'. An infant breathes as fast as an adult's heart beats, and
its breaths are as short as a murmur. Signals are at ``AUDIO_RATE``, ``n`` is a number of samples,
and frequencies are in Hz. The ranges stand where they are drawn, and were chosen by judgement.
"""

import numpy as np
from augment import log_uniform, normalize, random_gain, resample_and_filter
from numpy.random import Generator

from mne_cyclo.dsp.audio import AUDIO_RATE
from mne_cyclo.simulation.stethoscope import band_noise


def breath_phases(rng: Generator, n: int) -> np.ndarray:
    """Draw the starts and stops of inspirations and expirations in samples, (2, n_breaths, 2)."""
    period = 60 * AUDIO_RATE / log_uniform(rng, 18, 80)
    periods = period * rng.lognormal(0, rng.uniform(0.02, 0.2), int(1.5 * n / period) + 3)
    starts = np.cumsum(periods) - periods - rng.uniform(0, period)
    turn = rng.uniform(0.3, 0.55)
    shares = np.array([[0, turn * rng.uniform(0.8, 1)], [turn, rng.uniform(turn + 0.25, 1)]])
    return starts[:, None] + periods[:, None] * shares[:, None]


def _parts(rng: Generator, spans: np.ndarray) -> np.ndarray:
    """Draw about the same part of each span. Some breaths may be left out."""
    length = rng.uniform(0.25, 1)
    shares = rng.uniform(0, 1 - length) + np.array([0, length])
    shares = np.sort(shares + rng.normal(0, 0.08, spans.shape))
    parts = spans[:, :1] + np.diff(spans) * shares
    return parts[rng.random(len(parts)) < rng.uniform(0.5, 1.5)]


def _envelope(rng: Generator, spans: np.ndarray, n: int) -> np.ndarray:
    """Return an amplitude that swells and fades in each span."""
    envelope = np.zeros(n)
    peak, exponent, log_sd = rng.uniform(0.2, 0.8), log_uniform(rng, 0.4, 2), rng.uniform(0.05, 0.5)
    for start, stop in spans:
        samples = np.arange(max(0, int(start)), min(n, int(stop)))
        progress = np.interp(samples, [start, start + peak * (stop - start), stop], [0, 0.5, 1])
        envelope[samples] = np.sin(np.pi * progress) ** exponent * rng.lognormal(0, log_sd)
    return envelope


def wheezes(rng: Generator, spans: np.ndarray, n: int) -> np.ndarray:
    """Return one to three gliding tones with harmonics. Low and rough ones are rhonchi."""
    x = np.zeros(n)
    for _ in range(rng.choice([1, 1, 2, 3])):
        parts = _parts(rng, spans)
        pitch = log_uniform(rng, 60, 800) * random_gain(rng, n, 5, rng.uniform(0.01, 0.12))
        pitch *= random_gain(rng, n, 80, log_uniform(rng, 0.003, 0.15))
        pitch *= np.exp(rng.normal(0, 0.15) * _envelope(rng, spans, n).clip(max=1.5))
        phase = (2 * np.pi * np.cumsum(pitch) / AUDIO_RATE).astype(np.float32)
        decay = rng.uniform(0.1, 1)
        tone = np.zeros(n)
        for k in range(1, int(500 / pitch.mean()) + 3):
            harmonic = np.where(k * pitch < 980, np.sin(k * phase + rng.uniform(0, 7)), 0)
            tone += harmonic * decay ** (k - 1) * rng.uniform(0.3, 1)
        x += tone * _envelope(rng, parts, n) * random_gain(rng, n, 25, rng.uniform(0, 0.6))
    return normalize(x)


def crackles(rng: Generator, spans: np.ndarray, n: int) -> np.ndarray:
    """Return fine or coarse crackles, from one or two a breath to a dense burst."""
    x = np.zeros(n + 80)
    density = log_uniform(rng, 6, 120) * _envelope(rng, _parts(rng, spans), n) / AUDIO_RATE
    pitch, damping, log_sd = log_uniform(rng, 120, 600), rng.uniform(1, 3), rng.uniform(0.3, 0.9)
    for onset in np.flatnonzero(rng.random(n) < density):
        cycles = np.arange(80) * min(pitch * rng.lognormal(0, 0.25), 800) / AUDIO_RATE
        wave = cycles * np.exp(-damping * cycles) * np.sin(2 * np.pi * (cycles + rng.random()))
        x[onset : onset + 80] += rng.lognormal(0, log_sd) * wave
    return normalize(x[:n])


def adventitious_sounds(rng: Generator, phases: np.ndarray, n: int) -> np.ndarray:
    """Return wheezes, which are mostly expiratory, crackles, which mostly are not, or both."""
    x = np.zeros(n)
    for sound, inspiratory in [(wheezes, 0.25), (crackles, 0.75)]:
        for spans, share in zip(phases, (inspiratory, 1 - inspiratory), strict=True):
            if rng.random() < 0.65 * share:
                x += log_uniform(rng, 0.3, 1) * sound(rng, spans, n)
    return normalize(x)


def breathing(rng: Generator, n: int) -> np.ndarray:
    """Return the noise of both phases of breathing over a steady floor, often with added sounds."""
    phases = breath_phases(rng, n)
    low = log_uniform(rng, 50, 250)
    high = low * log_uniform(rng, 1.2, 4)

    def noise(shift: float) -> np.ndarray:
        return band_noise(rng, low * shift, high * shift, n, AUDIO_RATE)

    x = noise(rng.lognormal(0, 0.15)) * _envelope(rng, phases[0], n)
    x += noise(rng.lognormal(0, 0.2)) * _envelope(rng, phases[1], n) * log_uniform(rng, 0.1, 2.5)
    x = normalize(x * random_gain(rng, n, log_uniform(rng, 5, 40), rng.uniform(0, 0.4)))
    x += log_uniform(rng, 0.03, 0.7) * noise(rng.uniform(0.4, 1))
    x += log_uniform(rng, 0.3, 4) * adventitious_sounds(rng, phases, n)
    return resample_and_filter(rng, x, n, gain_sd=3, lowpass=log_uniform(rng, 400, 1500))
