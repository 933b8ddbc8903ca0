"""The template of the gradient artifact: the part that the scanner's timing predicts.

Allen et al. (2000) average neighbouring volumes, and with them their EEG and pulse artifact. Here
all slices are regressed on their phase, their place in the volume, and time. The coefficients are
mixtures of a few waveforms (the gradient axes, the radio-frequency pulse, vibrations), which every
channel sees. So they are reduced to low rank, which leaves the EEG almost no way in.
"""

import numpy as np

from .._typing import Array
from ..dsp.filtering import raised_cosine
from .background import cosine_freqs
from .shrinkage import narrowband_gains, pooling, spectral_gains, wiener_gain

#: A segment whose residual has this many times the median energy is an outlier, such as a pop, a
#: QRS complex or a jerk of the head. Chosen by judgement: the pulse artifact stays below it.
OUTLIER_RATIO = 8.0
#: A waveform fades in between these multiples of the largest singular value of white noise.
_FADE_IN = (1.03, 1.2)
#: Vibration is looked for above these frequencies in Hz. The pulse artifact lies below them.
VIBRATION_FROM = (15.0, 30.0)


def medians_by_kind(values: Array, kinds: Array) -> Array:
    """Return for each value, along the last axis, the median of those of its kind."""
    counts = np.bincount(kinds)
    # Each kind gets a row, which is filled up with what sorts last.
    order = np.argsort(kinds, kind="stable")
    places = np.arange(len(kinds)) - np.repeat(np.cumsum(counts) - counts, counts)
    table = np.full((*values.shape[:-1], len(counts), counts.max(initial=0)), np.inf, values.dtype)
    table[..., kinds[order], places] = values[..., order]
    return np.sort(table)[..., kinds, counts[kinds] // 2]


def trust_in_averages(changes: Array, whiten: Array, sfreq: float) -> Array:
    """Return for each frequency how far averaging has suppressed the pulse, as a weight up to 1.

    A heart that nearly keeps step with the volumes averages out more slowly than noise does. It
    then shows in ``changes``, the coefficients of one half of a scan less those of the other.
    """
    in_pulse_band = 1 - raised_cosine(cosine_freqs(len(whiten), sfreq), *VIBRATION_FROM)
    low = in_pulse_band > 0
    excess = np.zeros(len(whiten))
    white = changes @ whiten[:, low].astype(changes.dtype)
    excess[low] = np.maximum(np.mean(white**2, axis=(0, 1)) - 1, 0)
    return 1 / np.sqrt(1 + excess * in_pulse_band)


def shrink_template(coefficients: Array, sfreq: float) -> tuple[Array, Array]:
    """Reduce white coefficients, shape (n_channels, n_regressors, length), to what is artifact.

    Also return, for each frequency, how many degrees of freedom that takes from each channel.
    """
    n_channels, n_regressors, length = coefficients.shape
    # The largest waveform has up to 1e12 times the energy of chance, which needs double precision.
    rows = coefficients.reshape(-1, length).astype(float)
    chance = np.sqrt(len(rows)) + np.sqrt(length)
    energies, waveforms = np.linalg.eigh(rows.T @ rows)
    weights = raised_cosine(np.sqrt(np.maximum(energies, 0)) / chance, *_FADE_IN)
    waveforms, energies, weights = (
        waveforms.T[weights > 0],
        energies[weights > 0],
        weights[weights > 0],
    )
    amplitudes = (rows @ waveforms.T).reshape(n_channels, n_regressors, len(waveforms))
    gains = wiener_gain(np.mean(amplitudes**2, axis=0) @ pooling(energies).T, n_channels) * weights
    by_frequency = spectral_gains(waveforms, energies, 1)
    freedom = gains.sum(0) @ (waveforms**2 * by_frequency)
    freedom += weights @ by_frequency * np.maximum(0, 1 - np.sum(waveforms**2, axis=0)) / n_channels
    precision = coefficients.dtype
    template = (amplitudes * gains).astype(precision) @ (waveforms * by_frequency).astype(precision)
    # Vibration after a pause is too weak for a waveform of its own, but its spectrum is narrow.
    remainder = coefficients - template
    narrowband = narrowband_gains(remainder)
    narrowband *= raised_cosine(cosine_freqs(length, sfreq), *VIBRATION_FROM)
    remainder *= narrowband.astype(precision)
    template += remainder
    return template, freedom + narrowband.sum(0)
