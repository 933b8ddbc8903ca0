"""Heart and lung sounds, with their truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from .._checks import check_number, check_option
from .._typing import Array
from ..containers.base import check_size
from ..rhythm.beats import Beats
from .brain import shaped_noise
from .heart import BREATH, beat_times, ecg_signal


@dataclass(frozen=True, repr=False)
class ChestSounds:
    """A simulated recording from the chest, and what it is made of.

    Attributes
    ----------
    data : ndarray, shape (n_sensors, n_times)
        What the sensors hear: ``mixing @ sources``.
    sources : ndarray, shape (2, n_times)
        The heart sound and the lung sound, each of unit variance.
    mixing : ndarray, shape (n_sensors, 2)
        How each sensor hears them.
    ecg : ndarray, shape (n_times,)
        An ECG of the same heart, in volts.
    beats : Beats
        The centre of each S1.
    second_sounds : ndarray, shape (n_sounds,)
        The centre of each S2, in seconds.
    sfreq : float
        Sampling rate in Hz.
    """

    data: Array
    sources: Array
    mixing: Array
    ecg: Array
    beats: Beats
    second_sounds: Array
    sfreq: float

    def __repr__(self) -> str:
        seconds = self.data.shape[1] / self.sfreq
        return f"<ChestSounds | {len(self.data)} sensors, {seconds:.0f} s, {len(self.beats)} beats>"


def simulate_chest_sounds(
    *,
    duration: float = 20.0,
    sfreq: float = 4000.0,
    n_sensors: int = 1,
    heart_rate: float = 72.0,
    variability: float = 0.05,
    snr: float = 5.0,
    noise: str = "lung",
    random_state: Any = None,
) -> ChestSounds:
    """Simulate heart sounds and lung sounds, mixed with no delay.

    Each heart sound is two damped tones, which change a little from beat to beat. The lung sound
    is noise from about 100 to 500 Hz that swells with each breath.

    Parameters
    ----------
    duration : float
        Length in seconds.
    sfreq : float
        Sampling rate in Hz.
    n_sensors : int
        The first is over the heart. The others hear more of the lung.
    heart_rate : float
        Beats a minute.
    variability : float
        The SD of the intervals between beats, as a share of their mean.
    snr : float
        The heart's power over the lung's at the first sensor, in dB.
    noise : "lung" | "white"
        Whether the second source is a lung sound or white noise.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    ChestSounds
        The recording and its truth.
    """
    check_number("duration", duration, 2)
    check_number("sfreq", sfreq, 500)
    check_number("n_sensors", n_sensors, 1, whole=True)
    check_number("heart_rate", heart_rate, 30, 200)
    check_number("variability", variability, 0, 0.3)
    check_number("snr", snr, -100, 100)
    check_option("noise", noise, ("lung", "white"))
    n_times, rng = round(duration * sfreq), np.random.default_rng(random_state)
    check_size(n_sensors, n_times)
    peaks, early = beat_times(rng, duration, heart_rate, variability, 0)
    period = 60 / heart_rate
    systole = min(0.32 * period**0.55 * rng.uniform(0.92, 1.08), 0.48 * period)
    first = peaks + 0.05
    second = first + systole + 0.004 * rng.normal(size=len(first))
    heart = _sounds(rng, first, rng.uniform(35, 70, 2), 0.016, n_times, sfreq)
    heart += rng.uniform(0.55, 0.9) * _sounds(
        rng, second, rng.uniform(55, 110, 2), 0.012, n_times, sfreq
    )

    if noise == "white":
        lung = rng.normal(size=n_times)
    else:
        freqs = fft.rfftfreq(n_times, 1 / sfreq)
        gain = (freqs / 100) ** 2 / np.sqrt((1 + (freqs / 100) ** 4) * (1 + (freqs / 300) ** 6))
        flow = np.sin(2 * np.pi * (BREATH * np.arange(n_times) / sfreq + rng.random()))
        lung = shaped_noise(rng, 1, n_times, gain)[0] * (0.1 + np.maximum(flow, -0.5 * flow))
    sources = np.array([(x - x.mean()) / x.std() for x in (heart, lung)])
    mixing = np.column_stack([rng.uniform(0.2, 0.6, n_sensors), rng.uniform(1.5, 2.5, n_sensors)])
    mixing[0] = 1
    mixing[:, 1] *= 10 ** (-snr / 20)
    first, second = (times[(times >= 0) & (times < n_times / sfreq)] for times in (first, second))
    beats = Beats(first, reference="S1", duration=n_times / sfreq)
    ecg = ecg_signal(rng, peaks, early, n_times, sfreq)
    return ChestSounds(mixing @ sources, sources, mixing, ecg, beats, second, float(sfreq))


def _sounds(
    rng: np.random.Generator, centres: Array, freqs: Array, width: float, n_times: int, sfreq: float
) -> Array:
    """Give a sound at each centre: two valves that close one just after the other."""
    out, phases = np.zeros(n_times), rng.random(2)
    for centre in centres:
        at = np.arange(
            max(0, int((centre - 0.1) * sfreq)), min(n_times, int((centre + 0.15) * sfreq))
        )
        breath = np.sin(2 * np.pi * BREATH * centre)
        for side, freq, phase in zip((-1, 1), freqs, phases, strict=True):
            lags = at / sfreq - centre - side * (0.01 + 0.003 * breath)
            rise = np.maximum(lags / width + 1.5, 0)
            size = (1 + 0.15 * breath + 0.1 * rng.normal()) * (0.85 - 0.15 * side)
            tone = np.sin(2 * np.pi * (freq * rng.normal(1, 0.03) * lags + phase))
            out[at] += size * rise**3 * np.exp(-2 * rise) * tone
    return out
