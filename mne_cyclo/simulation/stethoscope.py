"""The waveforms that a stethoscope hears: valves, murmurs, breath, wheezes and crackles."""

import numpy as np
from scipy import fft

from .._typing import Array
from .brain import shaped_noise
from .heart import BREATH


def valve_sounds(
    rng: np.random.Generator, centres: Array, freqs: Array, width: float, n_times: int, sfreq: float
) -> Array:
    """Give a sound at each centre: two valves that close one just after the other."""
    out, phases = np.zeros(n_times), rng.random(2)
    for centre in centres:
        at = _between(centre - 0.1, centre + 0.15, n_times, sfreq)
        breath = np.sin(2 * np.pi * BREATH * centre)
        for side, freq, phase in zip((-1, 1), freqs, phases, strict=True):
            lags = at / sfreq - centre - side * (0.01 + 0.003 * breath)
            rise = np.maximum(lags / width + 1.5, 0)
            size = (1 + 0.15 * breath + 0.1 * rng.normal()) * (0.85 - 0.15 * side)
            tone = np.sin(2 * np.pi * (freq * rng.normal(1, 0.03) * lags + phase))
            out[at] += size * rise**3 * np.exp(-2 * rise) * tone
    return out


def band_noise(
    rng: np.random.Generator, low: float, high: float, n_times: int, sfreq: float
) -> Array:
    """Give noise of unit variance that falls off gently below ``low`` and above ``high`` Hz."""
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    gain = (freqs / low) ** 2 / np.sqrt((1 + (freqs / low) ** 4) * (1 + (freqs / high) ** 6))
    return shaped_noise(rng, 1, n_times, gain)[0]


def murmur_sound(
    rng: np.random.Generator, starts: Array, stops: Array, peak: float, n_times: int, sfreq: float
) -> Array:
    """Give turbulence from each start to its stop, loudest at the share ``peak`` of the way."""
    swell = np.zeros(n_times)
    for start, stop in zip(starts, stops, strict=True):
        at = _between(start, stop, n_times, sfreq)
        way = np.interp(at / sfreq, [start, start + peak * (stop - start), stop], [0, 0.5, 1])
        swell[at] = np.sin(np.pi * way) * rng.normal(1, 0.1)
    low = rng.uniform(80, 200)
    return swell * band_noise(rng, low, low * rng.uniform(1.5, 3), n_times, sfreq)


def wheeze_sound(rng: np.random.Generator, flow: Array, sfreq: float) -> Array:
    """Give a tone and its overtone that glide with the flow of each breath out."""
    out = np.maximum(-flow, 0)
    wobble = 0.03 * np.sin(2 * np.pi * rng.uniform(0.7, 3) * np.arange(len(flow)) / sfreq)
    pitch = min(rng.uniform(150, 450), 0.18 * sfreq) * (1 + rng.uniform(-0.2, 0.2) * out + wobble)
    turns = 2 * np.pi * np.cumsum(pitch) / sfreq
    return np.clip(2 * out - 0.5, 0, 1) * (np.sin(turns) + rng.uniform(0, 0.5) * np.sin(2 * turns))


def crackle_sound(rng: np.random.Generator, flow: Array, sfreq: float) -> Array:
    """Give airways that snap open, about 15 times a second, during each breath in."""
    out, pitch = np.zeros(len(flow)), min(rng.uniform(200, 600), 0.3 * sfreq)
    for onset in rng.uniform(0, len(flow) - 1, rng.poisson(15 * len(flow) / sfreq)) / sfreq:
        if flow[int(onset * sfreq)] > 0.4:
            at = _between(onset, onset + 0.03, len(flow), sfreq)
            turns = np.maximum(at / sfreq - onset, 0) * pitch * rng.uniform(0.7, 1.3)
            out[at] += rng.lognormal(0, 0.5) * turns * np.exp(-2 * turns) * np.sin(6.28 * turns)
    return out


def _between(start: float, stop: float, n_times: int, sfreq: float) -> Array:
    return np.arange(max(0, int(start * sfreq)), min(n_times, int(stop * sfreq)))
