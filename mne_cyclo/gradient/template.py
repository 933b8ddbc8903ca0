"""The template of the gradient artifact: the part that the scanner's timing predicts.

Allen et al. (2000) average neighbouring volumes, and with them their EEG and pulse artifact. Here
all slices are regressed on their phase, their place in the volume, and time. The coefficients are
mixtures of a few waveforms (the gradient axes, the radio-frequency pulse, vibrations), which every
channel sees. So they are reduced to low rank, which leaves the EEG almost no way in.
"""

import numpy as np

from .._compile import compiled
from .._typing import Array
from ..dsp.filtering import raised_cosine
from .background import cosine_freqs
from .shrinkage import narrowband_gains, pooling, spectral_gains, wiener_gain

#: A segment whose residual has this many times the median energy is an outlier, such as a pop, a
#: QRS complex or a jerk of the head. Chosen by judgement: the pulse artifact stays below it.
OUTLIER_RATIO = 8.0
#: A segment with this many times more or less energy than its kind is left out of the first fit.
_ODD_SIZE = 2.5
_MAX_PASSES = 6
_N_IMPUTATIONS = 4
#: A waveform fades in between these multiples of the largest singular value of white noise.
_FADE_IN = (1.03, 1.2)
#: Vibration is looked for above these frequencies in Hz. The pulse artifact lies below them.
VIBRATION_FROM = (15.0, 30.0)


@compiled
def _squared_distances(first: Array, second: Array) -> Array:
    distances = np.empty(len(first), np.float32)
    for n in range(len(first)):
        total, x, y = np.float32(0), first[n], second[n]
        for i in range(len(x)):
            total += (x[i] - y[i]) * (x[i] - y[i])
        distances[n] = total
    return distances


def medians_by_kind(values: Array, kinds: Array) -> Array:
    """Return for each value the median of those of its kind."""
    counts = np.bincount(kinds)
    middles = np.cumsum(counts) - (counts + 1) // 2
    order = np.argsort(values)
    order = order[np.argsort(kinds[order].astype(np.min_scalar_type(len(counts))), kind="stable")]
    return values[order[middles[kinds]]]


def robust_regression(
    segments: Array, design: Array, is_usable: Array, kinds: Array, plain: Array | None = None
) -> tuple[Array, Array]:
    """Regress one channel's segments on orthonormal regressors, so that outliers hardly count.

    Segments of the same one of ``kinds`` should have about the same size, unless that is -1.
    ``plain`` is the least-squares fit, if that is at hand.
    Returns the coefficients, shape (n_regressors, length), and each segment's residual energy.
    """
    analysis = design * is_usable
    plain = coefficients = analysis @ segments if plain is None else plain
    # A long dropout would pull the first fit so far that nothing stood out from it.
    sizes = np.einsum("nl,nl->n", segments, segments)
    counts = is_usable & (kinds >= 0)
    usual = sizes.copy()
    usual[counts] = medians_by_kind(sizes[counts], kinds[counts].astype(int))
    is_odd = (sizes * _ODD_SIZE < usual) | (sizes > _ODD_SIZE * usual)
    if is_odd.any():
        peers = ((kinds[is_odd, None] == kinds) & counts & ~is_odd).astype(np.float32)
        means = peers @ segments / peers.sum(1, keepdims=True)
        coefficients = plain - analysis[:, is_odd] @ (segments[is_odd] - means)
    for _ in range(_MAX_PASSES):
        energy = _squared_distances(segments, design.T @ coefficients)
        usual = np.median(energy[is_usable])
        outliers = np.flatnonzero((energy > OUTLIER_RATIO * usual) & is_usable)
        before = coefficients
        if not len(outliers) and is_odd.any():
            coefficients = plain
            is_odd[:] = False
        for _ in range(_N_IMPUTATIONS if len(outliers) else 0):
            excess = segments[outliers] - design[:, outliers].T @ coefficients
            energy[outliers] = np.einsum("nl,nl->n", excess, excess)
            kept = np.minimum(1, OUTLIER_RATIO * usual / np.maximum(energy[outliers], 1e-30))
            coefficients = plain - analysis[:, outliers] * (1 - kept) @ excess
        # If the outliers had moved the fit noticeably, they have hidden smaller ones.
        if np.sum((coefficients - before) ** 2) < 0.25 * usual * is_usable.sum():
            break
    return coefficients, energy


def trust_in_averages(changes: Array, whiten: Array, sfreq: float) -> Array:
    """Return for each frequency how far averaging has suppressed the pulse, as a weight up to 1.

    A heart that nearly keeps step with the volumes averages out more slowly than noise does. It
    then shows in ``changes``, the coefficients of one half of a scan less those of the other.
    """
    in_pulse_band = 1 - raised_cosine(cosine_freqs(len(whiten), sfreq), *VIBRATION_FROM)
    low = in_pulse_band > 0
    excess = np.zeros(len(whiten))
    excess[low] = np.maximum(np.mean((changes @ whiten[:, low]) ** 2, axis=(0, 1)) - 1, 0)
    return 1 / np.sqrt(1 + excess * in_pulse_band)


def shrink_template(coefficients: Array, sfreq: float) -> tuple[Array, Array]:
    """Reduce white coefficients, shape (n_channels, n_regressors, length), to what is artifact.

    Also return, for each frequency, how many degrees of freedom that takes from each channel.
    """
    n_channels, _, length = coefficients.shape
    rows = coefficients.reshape(-1, length)
    chance = np.sqrt(len(rows)) + np.sqrt(length)
    energies, waveforms = np.linalg.eigh(rows.T @ rows)
    weights = raised_cosine(np.sqrt(np.maximum(energies, 0)) / chance, *_FADE_IN)
    waveforms, energies, weights = (
        waveforms.T[weights > 0],
        energies[weights > 0],
        weights[weights > 0],
    )
    amplitudes = coefficients @ waveforms.T
    gains = wiener_gain(np.mean(amplitudes**2, axis=0) @ pooling(energies).T, n_channels) * weights
    by_frequency = spectral_gains(waveforms, energies, 1)
    freedom = gains.sum(0) @ (waveforms**2 * by_frequency)
    freedom += weights @ by_frequency * np.maximum(0, 1 - np.sum(waveforms**2, axis=0)) / n_channels
    template = amplitudes * gains @ (waveforms * by_frequency)
    # Vibration after a pause is too weak for a waveform of its own, but its spectrum is narrow.
    remainder = coefficients - template
    narrowband = narrowband_gains(remainder)
    narrowband *= raised_cosine(cosine_freqs(length, sfreq), *VIBRATION_FROM)
    return template + remainder * narrowband, freedom + narrowband.sum(0)
