"""The features of a recording's cardiac cycles: their timing, and the sound in each state.

The set is this package's own. Each feature is a median or an interquartile range over the cycles,
so that a knock or a cry in a few of them changes little.
"""

import numpy as np
from scipy import signal

from .._typing import Array
from ..containers.recording import Recording
from ..dsp.audio import AUDIO_RATE, Resampler, preprocess_audio
from .cycles import STATES
from .heart_sounds import good_spans
from .segmentation import MIN_SPAN_SECONDS

# These values were chosen by judgement.

#: The bands in Hz: octaves, from the lowest heart sounds to the highest murmurs.
BANDS = ((25, 50), (50, 100), (100, 200), (200, 400), (400, 800))
#: All levels are relative to the power in this band, in Hz. Every accepted sampling rate holds it.
_REFERENCE_BAND = (25, 200)
#: A band is measured if it ends below this share of the sampling rate, where anti-aliasing begins.
_USABLE_SHARE = 0.4
#: The order of the Butterworth band-passes, which run forwards and backwards.
_FILTER_ORDER = 4
#: The lowest relative power, -120 dB, which digital silence gets.
_POWER_FLOOR = 1e-12

_TIMING_NAMES = ("heart_rate", "systole", "diastole")
#: The names of the features, in the order of ``cycle_features``.
NAMES = (
    *_TIMING_NAMES,
    *(f"{name}_iqr" for name in _TIMING_NAMES),
    *("s1_duration", "s2_duration", "s1_amplitude", "s2_amplitude"),
    *(f"{state.lower()}_power_{low}_{high}" for state in STATES for low, high in BANDS),
)


def cycle_features(channel: Recording, edges: Array) -> Array:
    """Return the features of some cycles of one channel, in the order of ``NAMES``.

    ``edges`` has a row for each cycle, which lies within one good span: the times in seconds at
    which S1, systole, S2, diastole and the next S1 begin.
    """
    s1, systole, s2, diastole = np.diff(edges).T
    timing = [60 / (edges[:, -1] - edges[:, 0]), systole, diastole]
    lower, median, upper = np.percentile(timing, [25, 50, 75], axis=1)
    durations = np.median([s1, s2], axis=1)
    return np.r_[median, upper - lower, durations, _levels(channel, edges)]


def correlation(pair: Recording) -> float:
    """Return the correlation of two channels in the band of heart sounds, or 0 if one is silent."""
    x, resampler = pair.read(), Resampler(pair.sfreq)
    products = np.zeros((2, 2))
    for span in good_spans(pair, MIN_SPAN_SECONDS):
        both = [
            _band_pass(preprocess_audio(row, resampler)[0], _REFERENCE_BAND) for row in x[:, span]
        ]
        products += np.inner(both, both)
    return float(products[0, 1] / (np.sqrt(products.diagonal().prod()) or 1.0))


def _levels(channel: Recording, edges: Array) -> Array:
    """Return the peaks of S1 and S2, then the power of each state in each band, in dB."""
    (x,) = channel.read()
    resampler = Resampler(channel.sfreq)
    by_span = []
    for start, stop in channel.spans():
        own = edges[(edges[:, 0] >= start / channel.sfreq) & (edges[:, 0] < stop / channel.sfreq)]
        if len(own):
            audio = preprocess_audio(x[start:stop], resampler)[0]
            samples = np.rint((own - start / channel.sfreq) * resampler.sfreq).astype(int)
            by_span.append(_relative_powers(audio, samples.clip(0, len(audio) - 1), channel.sfreq))
    return 10 * np.log10(np.maximum(np.median(np.vstack(by_span), axis=0), _POWER_FLOOR))


def _relative_powers(audio: Array, edges: Array, recorded_sfreq: float) -> Array:
    """Return what ``_levels`` does for each cycle, as shares of that cycle's own mean power."""
    reference = _band_pass(audio, _REFERENCE_BAND) ** 2
    peaks = [[reference[a : b + 1].max() for a, b in (row[:2], row[2:4])] for row in edges]
    powers = np.full((len(edges), len(STATES), len(BANDS)), np.nan)
    for index, band in enumerate(BANDS):
        if band[1] <= _USABLE_SHARE * recorded_sfreq:
            powers[..., index] = _means_between(_band_pass(audio, band) ** 2, edges)
    cycle_power = _means_between(reference, edges[:, [0, -1]])
    return np.hstack([peaks, powers.reshape(len(edges), -1)]) / cycle_power


def _band_pass(audio: Array, band: tuple[int, int]) -> Array:
    sos = signal.butter(_FILTER_ORDER, band, "band", fs=AUDIO_RATE, output="sos")
    return signal.sosfiltfilt(sos, audio.astype(float))


def _means_between(x: Array, edges: Array) -> Array:
    """Return the mean from each sample in a row of ``edges`` to the next, both included."""
    sums = np.r_[0, np.cumsum(x)]
    return (sums[edges[:, 1:] + 1] - sums[edges[:, :-1]]) / (np.diff(edges) + 1)
