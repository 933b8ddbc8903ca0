"""Simulated heartbeat times, and the ECG as it is recorded in a magnetic field.

The model is this package's own. Every constant was chosen by judgement. Times are in seconds.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..dsp.filtering import bandpass
from .noise import smooth_noise


class GaussianWave(NamedTuple):
    """One deflection of a waveform: its latency and SD in seconds, and its peak amplitude."""

    latency: float
    width: float
    amplitude: float


#: The breathing rate of a resting adult in Hz, about 16 breaths a minute.
BREATHING_FREQUENCY = 0.27
#: The heart rates that the simulators accept, in beats a minute.
HEART_RATE_LIMITS = (30, 200)
#: The largest SD of the RR interval that they accept, relative to its mean.
MAX_VARIABILITY = 0.3
#: The values of the simulator's ``rhythm``.
RHYTHMS = ("sinus", "bigeminy", "fibrillation")

#: Beats begin this long before the recording, in sinus rhythm and in fibrillation, and end this
#: long after it. So the edges hold partial beats, as those of a real recording do.
_SINUS_LEAD_IN = 2
_FIBRILLATION_LEAD_IN = 3
_LEAD_OUT = 1
#: More beats are drawn than the mean rate needs, so that a fast stretch cannot use them up: for
#: this many more seconds, times this factor, plus this many beats.
_SPARE_SECONDS = 4
_SPARE_FACTOR = 1.6
_SPARE_BEATS = 4

#: Heart-rate variability is a slow drift, respiratory sinus arrhythmia and white jitter. These
#: weights give a variance of about one: 0.7^2 + 0.85^2 / 2 + 0.35^2 = 0.97.
_DRIFT_WEIGHT = 0.7
_SINUS_ARRHYTHMIA_WEIGHT = 0.85
_JITTER_WEIGHT = 0.35
#: The time scale of the drift, in beats.
_DRIFT_BEATS = 12

#: An ectopic beat comes early by this fraction of the mean RR interval, but by no more than leaves
#: this coupling interval.
_PREMATURITY = 0.3
_MIN_COUPLING_INTERVAL = 0.33

#: In atrial fibrillation, an RR interval is a refractory part plus a gamma-distributed wait of this
#: shape. The two parts are fractions of the mean interval, and give an SD of 22% of it.
_REFRACTORY_FRACTION = 0.62
_WAIT_FRACTION = 0.38
_WAIT_SHAPE = 3

#: The ECG's waves at an RR interval of 1 s, relative to the R peak, with amplitudes in mV.
_P_WAVE = GaussianWave(-0.15, 0.02, 0.1)
_Q_WAVE = GaussianWave(-0.025, 0.008, -0.15)
_R_WAVE = GaussianWave(0, 0.01, 1)
_S_WAVE = GaussianWave(0.028, 0.009, -0.3)
#: Blood that flows through the magnetic field (the magnetohydrodynamic effect) raises the T wave
#: above the R wave, and adds an undershoot after it.
_T_WAVE = GaussianWave(0.24, 0.05, 1.5)
_T_UNDERSHOOT = GaussianWave(0.4, 0.05, -0.5)
#: A premature ventricular complex is wide and inverted, and has no P wave.
_VENTRICULAR_COMPLEX = (GaussianWave(0, 0.022, -1.5), GaussianWave(0.06, 0.025, 0.5))
#: The waves of one beat are computed from this long before its R peak to this long after it.
_BEFORE_R_PEAK = 0.3
_AFTER_R_PEAK = 0.8
#: The P and T waves move with the square root of the RR interval, up to this interval.
_MAX_SCALED_INTERVAL = 1.2
#: The relative change of the ECG's amplitude with breathing.
_BREATHING_MODULATION = 0.08
#: In mV: the SD of the T wave from beat to beat, the respiratory baseline wander, and the noise.
_T_WAVE_SD = 0.15
_BASELINE_WANDER = 0.3
_NOISE_SD = 0.02
_VOLTS_PER_MILLIVOLT = 1e-3
#: A burst of muscle activity is noise in this band in Hz, under a Gaussian envelope. The envelope's
#: SD in seconds, and its peak in mV, are uniform in these ranges.
_MUSCLE_BAND = (10.0, 100.0)
_BURST_WIDTHS = (0.03, 0.15)
_BURST_AMPLITUDES = (0.4, 1.2)
#: A burst is computed for this many SDs to each side.
_BURST_REACH = 4


def heartbeats(
    rng: np.random.Generator,
    rhythm: str,
    duration: float,
    rate: float,
    variability: float,
    ectopic: float,
) -> tuple[Array, Array]:
    """Return the R peaks of one of the ``RHYTHMS``, and which are ectopic."""
    if rhythm == "fibrillation":
        times = fibrillation_beats(rng, duration, rate)
        return times, np.zeros(len(times), bool)
    if rhythm == "sinus":
        return sinus_beats(rng, duration, rate, variability, ectopic)
    times, _ = sinus_beats(rng, duration, rate, variability, 0)
    is_ectopic = np.arange(len(times)) % 2 == 1
    return times - _prematurity(rate) * is_ectopic, is_ectopic


def _prematurity(rate: float) -> float:
    """Return by how many seconds an ectopic beat comes early."""
    return min(_PREMATURITY * 60 / rate, max(0, 60 / rate - _MIN_COUPLING_INTERVAL))


def sinus_beats(
    rng: np.random.Generator, duration: float, rate: float, variability: float, ectopic: float
) -> tuple[Array, Array]:
    """Return the R peaks of a sinus rhythm of ``rate`` beats a minute, and which are ectopic."""
    n_beats = _n_beats_to_draw(duration, rate)
    period = 60 / rate
    drift = smooth_noise(rng, (n_beats,), _DRIFT_BEATS)
    jitter = rng.normal(size=n_beats)
    times = np.full(n_beats, -_SINUS_LEAD_IN + rng.random() * 60 / rate)
    for i in range(1, n_beats):
        breathing = np.sin(2 * np.pi * BREATHING_FREQUENCY * times[i - 1])
        deviation = (
            _DRIFT_WEIGHT * drift[i]
            + _SINUS_ARRHYTHMIA_WEIGHT * breathing
            + _JITTER_WEIGHT * jitter[i]
        )
        times[i] = times[i - 1] + period * np.exp(variability * deviation)

    is_ectopic = rng.random(n_beats) < ectopic
    is_ectopic[1:] &= ~is_ectopic[:-1]  # never two in a row
    # The next beat stays where it was, which makes the compensatory pause.
    times[is_ectopic] -= _prematurity(rate)
    is_kept = times < duration + _LEAD_OUT
    return times[is_kept], is_ectopic[is_kept]


def fibrillation_beats(rng: np.random.Generator, duration: float, rate: float) -> Array:
    """Return the R peaks of atrial fibrillation, whose RR intervals are independent."""
    waits = rng.gamma(_WAIT_SHAPE, _WAIT_FRACTION / _WAIT_SHAPE, _n_beats_to_draw(duration, rate))
    times = np.cumsum(60 / rate * (_REFRACTORY_FRACTION + waits)) - _FIBRILLATION_LEAD_IN
    return times[times < duration + _LEAD_OUT]


def _n_beats_to_draw(duration: float, rate: float) -> int:
    return int((duration + _SPARE_SECONDS) * rate / 60 * _SPARE_FACTOR) + _SPARE_BEATS


def ecg_signal(
    rng: np.random.Generator, beats: Array, is_ectopic: Array, n_times: int, sfreq: float
) -> Array:
    """Return an ECG in volts, as a sum of Gaussian waves about each R peak."""
    ecg = np.zeros(n_times)
    intervals = np.diff(beats, append=beats[-1] + np.diff(beats[-2:]))
    for beat, interval, is_ventricular in zip(beats, intervals, is_ectopic, strict=True):
        samples = samples_between(beat - _BEFORE_R_PEAK, beat + _AFTER_R_PEAK, n_times, sfreq)
        lags = samples / sfreq - beat
        gain = 1 + _BREATHING_MODULATION * np.sin(2 * np.pi * BREATHING_FREQUENCY * beat)
        for latency, width, amplitude in _ecg_waves(rng, interval, is_ventricular):
            ecg[samples] += gain * amplitude * np.exp(-0.5 * ((lags - latency) / width) ** 2)
    breathing = np.sin(2 * np.pi * BREATHING_FREQUENCY * np.arange(n_times) / sfreq)
    noise = _NOISE_SD * rng.normal(size=n_times)
    return _VOLTS_PER_MILLIVOLT * (ecg + _BASELINE_WANDER * breathing + noise)


def muscle_bursts(rng: np.random.Generator, n_bursts: int, n_times: int, sfreq: float) -> Array:
    """Return bursts of muscle activity at random times, in volts, as an ECG lead records them."""
    envelope = np.zeros(n_times)
    for centre in rng.uniform(0, n_times / sfreq, n_bursts):
        width = rng.uniform(*_BURST_WIDTHS)
        reach = _BURST_REACH * width
        samples = samples_between(centre - reach, centre + reach, n_times, sfreq)
        shape = np.exp(-0.5 * ((samples / sfreq - centre) / width) ** 2)
        envelope[samples] += rng.uniform(*_BURST_AMPLITUDES) * shape
    noise = bandpass(rng.normal(size=n_times), sfreq, *_MUSCLE_BAND)
    return _VOLTS_PER_MILLIVOLT * envelope * noise / noise.std()


def _ecg_waves(
    rng: np.random.Generator, interval: float, is_ventricular: bool
) -> list[GaussianWave]:
    """Return the waves of one beat, which is followed by an RR interval of ``interval``."""
    stretch = np.sqrt(min(interval, _MAX_SCALED_INTERVAL))  # Bazett's formula
    p_wave = _P_WAVE._replace(latency=_P_WAVE.latency * stretch)
    t_wave = GaussianWave(
        _T_WAVE.latency * stretch,
        _T_WAVE.width * stretch,
        _T_WAVE.amplitude + _T_WAVE_SD * rng.normal(),
    )
    undershoot = _T_UNDERSHOOT._replace(latency=_T_UNDERSHOOT.latency * stretch)
    if is_ventricular:
        return [*_VENTRICULAR_COMPLEX, t_wave, undershoot]
    return [p_wave, _Q_WAVE, _R_WAVE, _S_WAVE, t_wave, undershoot]


def samples_between(start: float, stop: float, n_times: int, sfreq: float) -> Array:
    """Return the indices of the samples from ``start`` to ``stop`` that lie in the recording."""
    return np.arange(max(0, int(start * sfreq)), min(n_times, int(stop * sfreq)))
