"""EEG from dipoles in a sphere of radius 1: background, alpha and visual responses, in volts."""

import numpy as np
from scipy import fft

from .._typing import Array
from .heart import slow_noise

_REFERENCE = np.array([0, 0.38, 0.92])  # about FCz
_VISUAL = np.array([[0.25, -0.62, 0.12], [-0.25, -0.62, 0.12], [0.0, -0.5, 0.42]])
#: Of the visual response, in seconds.
RESPONSE_DURATION = 0.5


def dipole_fields(electrodes: Array, places: Array, moments: Array) -> Array:
    """Give each dipole's topography with an RMS of 1, shape (n_channels, n_dipoles)."""
    rays = np.vstack([electrodes, _REFERENCE])[:, None] - places
    fields = np.sum(rays * moments, axis=2) / np.linalg.norm(rays, axis=2) ** 3
    fields = fields[:-1] - fields[-1]
    return fields / np.sqrt(np.mean(fields**2, axis=0))


def shaped_noise(rng: np.random.Generator, n_rows: int, n_times: int, gain: Array) -> Array:
    """Give noise of unit variance whose amplitude spectrum is ``gain``."""
    noise = fft.irfft(fft.rfft(rng.standard_normal((n_rows, n_times), np.float32)) * gain, n_times)
    return noise / noise.std()


def background(rng: np.random.Generator, electrodes: Array, n_times: int, sfreq: float) -> Array:
    """Give 1/f activity of 10 microvolts RMS from all over the cortex, and sensor noise."""
    places = rng.normal(size=(300, 3))
    places[:, 2] = np.abs(places[:, 2]) - 0.2
    places *= rng.uniform(0.45, 0.75, (300, 1)) / np.linalg.norm(places, axis=1, keepdims=True)
    fields = dipole_fields(electrodes, places, places + 0.4 * rng.normal(size=places.shape))
    axes, sizes, _ = np.linalg.svd(fields * rng.lognormal(0, 0.6, 300), full_matrices=False)
    mixing = axes * sizes / np.sqrt(np.sum(sizes**2) / len(axes))
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    gain = (freqs**2 + 0.5**2) ** -0.28 / np.sqrt(1 + (freqs / 35) ** 2) * (freqs > 0)
    sources = np.vstack([shaped_noise(rng, 1, n_times, gain.astype(np.float32)) for _ in sizes])
    out = (1e-5 * mixing) @ sources
    for channel in out:
        channel += 8e-7 * rng.standard_normal(n_times)
    return out


def alpha(
    rng: np.random.Generator, electrodes: Array, n_times: int, sfreq: float
) -> tuple[Array, Array, Array]:
    """Give occipital alpha that comes and goes: topographies, sources, and their envelope."""
    times, freqs = np.arange(n_times) / sfreq, fft.rfftfreq(n_times, 1 / sfreq)
    slow = slow_noise(rng, (int(times[-1] * 4) + 2,), 8)
    envelope = np.interp(times, np.arange(len(slow)) / 4, 0.15 + 1 / (1 + np.exp(-2 * slow)))
    gain = np.exp(-0.5 * ((freqs - rng.uniform(9.3, 10.7)) / 0.7) ** 2)
    fields = dipole_fields(electrodes, _VISUAL, _VISUAL + 0.2 * rng.normal(size=(3, 3)))
    return 5e-6 * fields, shaped_noise(rng, 3, n_times, gain) * envelope, envelope


def visual_response(electrodes: Array, sfreq: float) -> tuple[Array, Array]:
    """Give the topographies and time courses of an N75, a P100, an N150 and a P250."""
    times = np.arange(int(RESPONSE_DURATION * sfreq)) / sfreq
    places = np.array(
        [[0.05, -0.68, 0.05], [0.2, -0.62, 0.1], [-0.3, -0.55, 0.05], [0, -0.35, 0.5]]
    )
    fields = dipole_fields(electrodes, places, places)
    peaks = [
        (0.072, 0.01, -3e-6),
        (0.105, 0.016, 12e-6),
        (0.155, 0.022, -8e-6),
        (0.25, 0.045, 5e-6),
    ]
    waves = np.array([size * np.exp(-0.5 * ((times - t) / width) ** 2) for t, width, size in peaks])
    return fields / np.abs(fields).max(0), waves
