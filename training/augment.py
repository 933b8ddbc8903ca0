"""New sounds from few recordings: other speeds and stethoscopes, and what disturbs them."""

import numpy as np
from scipy import fft, signal

from mne_cyclo.dsp.audio import AUDIO_RATE
from mne_cyclo.simulation import simulate_chest_sounds
from mne_cyclo.simulation.chest import ChestSounds
from mne_cyclo.simulation.stethoscope import band_noise

Rng = np.random.Generator


def one_of(rng: Rng, items: list) -> object:
    """Draw an item."""
    return items[rng.integers(len(items))]


def between(rng: Rng, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def unit(x: np.ndarray) -> np.ndarray:
    """Scale to unit power."""
    return (x / (x.std() + 1e-12)).astype(np.float32)


def crop(rng: Rng, x: np.ndarray, n: int) -> np.ndarray:
    """Draw ``n`` samples in a row, going round if there are too few."""
    return x.take(np.arange(n) + rng.integers(max(1, len(x) - n)), mode="wrap")


def length_at(speed: float, n: int) -> int:
    """Give about as many samples as make ``n`` when they are played at a speed."""
    return fft.next_fast_len(int(n * speed), real=True)


def played(
    rng: Rng, x: np.ndarray, n: int, tilt: float = 4.0, low: float = 0.0, high: float = 0.0
) -> np.ndarray:
    """Stretch to ``n`` samples, through a random response with an SD of ``tilt`` dB and a band."""
    freqs = fft.rfftfreq(n, 1 / AUDIO_RATE)[1:]
    gain = 10 ** (np.interp(np.log2(freqs), np.linspace(4, 10, 6), rng.normal(0, tilt, 6)) / 20)
    order = rng.choice([4, 8, 8, 12])
    gain /= (1 + (low / freqs) ** order) * (1 + (freqs / (high or np.inf)) ** order)
    spectrum = fft.rfft(x * signal.get_window(("tukey", 0.004), len(x)))[: len(freqs) + 1]
    return unit(fft.irfft(spectrum * np.r_[0, gain][: len(spectrum)], n))


def swell(rng: Rng, n: int, rate: float, depth: float) -> np.ndarray:
    """Give a level that wanders ``rate`` times a second, with an SD of ``depth`` nepers."""
    n_knots = int(rate * n / AUDIO_RATE) + 2
    knots = rng.normal(0, depth, n_knots)
    return np.exp(np.interp(np.linspace(0, n_knots - 1, n), np.arange(n_knots), knots))


def noise(rng: Rng, n: int, lowest: float = 15.0) -> np.ndarray:
    """Give white or coloured noise, steady or swelling."""
    x = rng.normal(size=n)
    if rng.random() < 0.6:
        low = between(rng, lowest, 300)
        x = band_noise(rng, low, low * between(rng, 1.5, 12), n, AUDIO_RATE)
    return unit(x * swell(rng, n, rng.uniform(0.5, 3), rng.choice([0, 0, 0.4, 0.9])))


def voice(rng: Rng, n: int) -> np.ndarray:
    """Give speech or crying: bursts of a gliding pitch and its overtones."""
    pitch = between(rng, 90, 500) * swell(rng, n, 4, 0.1)
    turns = 2 * np.pi * np.cumsum(pitch) / AUDIO_RATE
    x = sum(np.sin(k * turns) * (k * pitch < 980) * rng.uniform(0.2, 1) / k for k in range(1, 7))
    return unit(x * np.clip(swell(rng, n, between(rng, 1.5, 10), 1) - 0.8, 0, 2))


def handling(rng: Rng, n: int) -> np.ndarray:
    """Give rubbing, or knocks and clicks, at random times."""
    low = between(rng, 20, 200)
    x = band_noise(rng, low, low * between(rng, 2, 10), n, AUDIO_RATE)
    if rng.random() < 0.5:
        return unit(x * swell(rng, n, between(rng, 3, 25), rng.uniform(0.7, 1.6)))
    hits = (rng.random(n) < between(rng, 0.3, 6) / AUDIO_RATE) * rng.lognormal(0, 0.7, n)
    shape = signal.get_window("hann", int(between(rng, 8, 400)))
    return unit(x * (signal.fftconvolve(hits, shape, "same") + between(rng, 0.003, 0.2)))


def hum(rng: Rng, n: int) -> np.ndarray:
    """Give mains hum or another steady tone."""
    freq = rng.choice([50, 60, between(rng, 30, 600)])
    turns = 2 * np.pi * freq * np.arange(n) / AUDIO_RATE
    return unit(np.sin(turns) + rng.random() * np.sin(3 * turns) * (freq < 300))


def simulated(rng: Rng, duration: float) -> ChestSounds:
    """Give a simulated heart and lung of any kind."""
    return simulate_chest_sounds(
        duration=duration,
        sfreq=AUDIO_RATE,
        heart_rate=between(rng, 36, 195),
        variability=rng.uniform(0, 0.12),
        rhythm="fibrillation" if rng.random() < 0.25 else "sinus",
        murmur=one_of(rng, [None, None, "systolic", "diastolic"]),
        wheezes=rng.random() < 0.35,
        crackles=rng.random() < 0.35,
        random_state=rng,
    )
